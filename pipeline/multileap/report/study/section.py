"""What each part of the study contributes to the page."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from matplotlib.figure import Figure

from multileap.report.study.design import Example
from multileap.report.tables import Table
from multileap.report.wording import number

Cell = str | float | None


@dataclass(frozen=True)
class Comparison:
    """A row of the side-by-side table."""

    example: Example
    quantity: str
    paper: Cell
    ours: Mapping[str, Cell]  # by recipe


@dataclass
class Section:
    title: str
    method: str  # how it was measured, and in which unit
    findings: list[str] = field(default_factory=list)  # every number in them is measured or published
    comparisons: list[Comparison] = field(default_factory=list)
    figures: dict[str, Figure] = field(default_factory=dict)  # by file name
    tables: dict[str, Table] = field(default_factory=dict)


def table(columns: Sequence[str], rows: Iterable[Sequence[Cell]], labels: int = 1) -> Table:
    """The first `labels` columns name the row, and the others hold numbers."""
    texts = [[cell if isinstance(cell, str) else number(cell) for cell in row] for row in rows]
    return Table(columns, texts, numeric=columns[labels:])


def listed(values: Iterable[float], digits: int = 3) -> str:
    return ", ".join(number(value, digits) for value in values)
