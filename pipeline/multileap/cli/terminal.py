"""Printing. Every string is taken as plain text: never as markup, and with control codes spelled out."""

from __future__ import annotations

import contextlib
import sys
from typing import TYPE_CHECKING

from multileap.report.wording import printable

if TYPE_CHECKING:
    from rich.console import RenderableType

    from multileap.report.tables import Table


def show(text: str = "", style: str = "") -> None:
    """A line of the result, on standard output."""
    from rich.text import Text

    _render(Text(printable(text), style=style))


def show_table(table: Table, rest: str = "") -> None:
    """`rest` says where to find the rows that were left out."""
    import rich.table
    from rich.text import Text

    grid = rich.table.Table(box=None, pad_edge=False, header_style="dim", show_header=any(table.columns))
    for column in table.columns:
        grid.add_column(Text(printable(column)), justify="right" if column in table.numeric else "left")
    for row in table.rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    _render(grid)
    if table.left_out:
        show(f"... and {table.left_out:,} more{rest}", "dim")


def tell(message: str) -> None:
    """A message on standard error. A run is worth more than its messages, so a failure here is let pass."""
    with contextlib.suppress(OSError):
        print("\n".join(map(printable, message.split("\n"))), file=sys.stderr, flush=True)


def _render(content: RenderableType) -> None:
    from rich.console import Console

    # Wide enough for anything: a terminal may fold a long line, but no digit is ever cut off.
    console = Console(width=100_000)
    with console.capture() as capture:
        console.print(content)
    print("\n".join(line.rstrip() for line in capture.get().splitlines()), flush=True)
