"""The plot of work against TOL."""

from __future__ import annotations

from pathlib import Path

from matplotlib.axes import Axes

from benchmarks.cases import CASES, CURVES, QUESTIONS, Question
from benchmarks.judging import projections
from benchmarks.records import Record, Records
from benchmarks.solvers import SOLVERS
from multileap.report import style

_TOOLS = list(dict.fromkeys(solver.tool for solver in SOLVERS))


def save_figure(records: Records, path: Path) -> bool:
    """False if no curve has been measured."""
    curves = {name: record for name in CURVES if (record := records.get(f"curves/{name}"))}
    if not curves:
        return False
    with style.styled():
        figure, panels = style.panels(len(curves), height=3.2)
        for axes, (name, record) in zip(panels, curves.items(), strict=True):
            _draw(axes, records, QUESTIONS[name], [run for run in record["runs"] if run["converged"]])
        panels[0].set_ylabel("CPU seconds")
        lines = {line.get_label(): line for axes in panels for line in axes.get_lines()}
        style.legend(figure, [(line, str(text)) for text, line in lines.items()])
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=130)
    return True


def _draw(axes: Axes, records: Records, question: Question, runs: list[Record]) -> None:
    tols = [run["tol"] for run in runs]
    own = style.COLOURS[0]
    axes.loglog(tols, [run["process_seconds"] for run in runs], "o-", color=own, label="multileap, whole process")
    axes.loglog(tols, [run["cpu_seconds"] for run in runs], ".:", color=own, label="multileap, sampling alone")
    tightest = min(tols, default=question.tol)
    drawn = set()
    for seconds, peer in projections(records, question.case, question.observe, tightest):
        # Each tool's best exact setting, and the one best approximate setting of all.
        kind = peer["tool"] if peer["is_exact"] else "approximate"
        if kind in drawn or not (peer["is_exact"] or question.any_peer):
            continue
        drawn.add(kind)
        colour = style.COLOURS[1 + _TOOLS.index(peer["tool"])]
        text = f"{peer['tool']}, {'exact' if peer['is_exact'] else peer['setting']} (projected)"
        times = [seconds * (tightest / tol) ** 2 for tol in tols]
        axes.loglog(tols, times, "--" if peer["is_exact"] else "-.", color=colour, label=text)
    axes.set(title=f"{CASES[question.case].title}, {question.observe}", xlabel="TOL")
    axes.set_xticks(tols, [f"{tol:g}" for tol in tols])
    axes.minorticks_off()
    axes.invert_xaxis()
