"""The study's page, its figure and CSV files, and its main tables as Markdown."""

from __future__ import annotations

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path

from multileap.report import style
from multileap.report.page import template
from multileap.report.study import allocation, convergence, costs, coverage, interface, work
from multileap.report.study.design import RECIPES, Study
from multileap.report.study.results import Results
from multileap.report.study.section import Section, table
from multileap.report.tables import Table
from multileap.report.wording import MISSING
from multileap.run.files import replace_file, writing_to
from multileap.run.folder import stored_versions

PAGE = "study.html"

_SECTIONS = (
    convergence.sample_path,
    convergence.convergence,
    allocation.finest_levels,
    allocation.sample_counts,
    costs.sample_costs,
    work.work_against_tolerance,
    work.hybrid_gain,
    interface.interface_levels,
    interface.couplings,
    coverage.coverage,
    costs.against_rock,
)


def write_study(study: Study, results: Results, directory: Path, command: str) -> str:
    """Write the page with figures/ and tables/ beside it, and return the main tables as Markdown."""
    with style.styled():
        sections = [section(study.examples, results) for section in _SECTIONS]
    summaries = _side_by_side(study, sections)
    tables = {f"side_by_side_{example.model}": summaries[example.title] for example in study.examples}
    files = {}
    for section in sections:
        tables |= section.tables
        files |= {f"figures/{name}.svg": style.as_svg(figure) for name, figure in section.figures.items()}
    files |= {f"tables/{name}.csv": _csv(content) for name, content in tables.items()}
    page = template("study/page.html").render(
        study=study,
        command=command,
        summaries=summaries,
        sections=sections,
        versions=stored_versions(directory),
    )
    with writing_to(directory):
        for name, content in {**files, PAGE: page.encode()}.items():
            replace_file(directory / name, content)
    shown = {**summaries, "Hybrid against explicit": tables["hybrid_gain"]}
    return "\n\n".join(f"### {title}\n\n{markdown(content)}" for title, content in shown.items())


def _side_by_side(study: Study, sections: Sequence[Section]) -> Mapping[str, Table]:
    rows = [row for section in sections for row in section.comparisons]
    return {
        example.title: table(
            ("quantity", "paper", *RECIPES.values()),
            (
                [row.quantity, row.paper, *map(row.ours.get, RECIPES)]
                for row in rows
                if row.example is example
            ),
        )
        for example in study.examples
    }


def markdown(content: Table) -> str:
    rule = ["--:" if column in content.numeric else "---" for column in content.columns]
    return "\n".join(f"| {' | '.join(row)} |" for row in (content.columns, rule, *content.rows))


def _csv(content: Table) -> bytes:
    text = io.StringIO()
    rows = (["" if cell == MISSING else cell for cell in row] for row in content.rows)
    csv.writer(text).writerows([content.columns, *rows])
    return text.getvalue().encode()
