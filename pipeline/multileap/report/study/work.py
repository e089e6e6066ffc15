"""Work against the tolerance for each method, and what the hybrid estimator gains over the explicit one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from multileap.report import describe, style
from multileap.report.study import charts
from multileap.report.study.design import METHODS, RECIPES, Example, methods_of
from multileap.report.study.results import Results, log_slope
from multileap.report.study.section import Cell, Comparison, Section, table
from multileap.report.wording import number

Curves = Mapping[str, Mapping[float, float]]  # work by method and tolerance


def work_against_tolerance(examples: Sequence[Example], results: Results) -> Section:
    section = Section(
        "Work against the tolerance",
        "The work W of the estimate's own terms, as in the paper: its figures are MATLAB seconds and ours nominal "
        "seconds, so only ratios and rates compare. A rate is the p of a fit of W = c TOL^-p. The pilot and the "
        "checks come on top, and the last column has the whole at the tightest tolerance run.",
    )
    for example in examples:
        tolerances = example.sizes.work_tolerances
        curves: dict[str, Curves] = {"paper": example.published.work}
        for recipe in RECIPES:
            curves[recipe] = {
                method: {tol: results.work(example.work(recipe, method, tol)) for tol in tolerances}
                for method in methods_of(recipe)
            }
        section.figures[f"work_{example.model}"] = _figure(example, curves)
        shown = sorted({*tolerances, *example.published.work["implicit"]}, reverse=True)
        rows: list[list[Cell]] = []
        for recipe, methods in curves.items():
            for method, work in methods.items():
                whole = (
                    results.whole_work(example.work(recipe, method, min(work))) if recipe in RECIPES else None
                )
                name = [example.title, RECIPES.get(recipe, recipe), METHODS[method]]
                rows.append([*name, *map(work.get, shown), -log_slope(work), whole])
        columns = ("example", "recipe", "method", *(f"TOL {tol}" for tol in shown), "rate", "whole")
        section.tables[f"work_{example.model}"] = table(columns, rows, labels=3)
        section.comparisons += _comparisons(example, results, curves)
        section.findings += _findings(example, results, curves)
    return section


def _comparisons(example: Example, results: Results, curves: Mapping[str, Curves]) -> list[Comparison]:
    tol, rows = min(example.sizes.work_tolerances), []
    for method in ("explicit", "single"):
        ratios = {
            recipe: work[method][tol] / work["implicit"][tol]
            for recipe, work in curves.items()
            if tol in work[method]
        }
        quantity = f"W {METHODS[method]} / implicit, TOL {tol}"
        rows.append(Comparison(example, quantity, ratios.pop("paper", None), ratios))
    for method in ("explicit", "implicit", "single"):
        rates = {recipe: -log_slope(work[method]) for recipe, work in curves.items()}
        rows.append(Comparison(example, f"rate of W, {METHODS[method]}", rates.pop("paper"), rates))
    whole = {recipe: results.whole_work(example.work(recipe, "hybrid", tol)) for recipe in RECIPES}
    return [*rows, Comparison(example, f"whole work of hybrid, TOL {tol} (nominal s)", None, whole)]


def _findings(example: Example, results: Results, curves: Mapping[str, Curves]) -> list[str]:
    tol = min(example.sizes.work_tolerances)

    def plan(recipe: str, method: str) -> str:
        trial = example.work(recipe, method, tol)
        return f"{number(results.work(trial), 2)} s on {describe.plan(results[trial][0])}"

    auto = example.work("default", "auto", tol)
    implicit = results.levels(example.work("literal", "implicit", tol), replicates=1)
    base = implicit[min(implicit)].tally("work") / sum(term.tally("work") for term in implicit.values())
    return [
        f"{example.title}, literal recipe at TOL {tol}: explicit spends {plan('literal', 'explicit')}, implicit "
        f"{plan('literal', 'implicit')}, and plain Monte Carlo {plan('literal', 'single')}. The pairs are "
        f"{1 - base:.0%} of the implicit estimator's work, so the ratios follow their extrapolated variances and L. "
        "L moves in whole steps, which makes a rate over a few tolerances rough.",
        f"{example.title}, default: auto spends {plan('default', 'auto')}, and {number(results.whole_work(auto), 2)} s "
        f"in all. Its rate is {number(-log_slope(curves['default']['auto']), 2)}: with the adjoint control, the "
        "fewest samples that the estimator accepts set the work, and not the tolerance.",
    ]


def _figure(example: Example, curves: Mapping[str, Curves]) -> Figure:
    figure, grid = style.panels(len(curves), columns=4, height=3.0)
    for axes, (recipe, methods) in zip(grid, curves.items(), strict=True):
        for index, (method, label) in enumerate(METHODS.items()):
            # Where hybrid needs no explicit level it is the implicit estimator, which must show through.
            look = (
                {"markerfacecolor": "none", "markersize": 7, "linestyle": "--"} if method == "hybrid" else {}
            )
            charts.curve(axes, methods.get(method, {}), label, **charts.look_of(index), **look)
        unit = charts.WORK_UNIT if recipe in RECIPES else "MATLAB seconds"
        axes.set(title=RECIPES.get(recipe, recipe), xlabel="TOL", ylabel=unit)
        charts.logarithmic(axes, "x")
    charts.logarithmic(grid[0], "y")
    charts.logarithmic_together(grid[1:])
    return charts.finish(figure, example.title, "work against the tolerance")


def hybrid_gain(examples: Sequence[Example], results: Results) -> Section:
    section = Section(
        "Hybrid against explicit",
        "Nominal seconds with control=none, the levels and the interface being each estimator's own choice. W is "
        "the work of the estimate's terms, and the whole has the pilot and the checks of the bias as well.",
    )
    variants = {
        RECIPES["literal"]: ("literal", None),
        "default": ("plain", None),
        "default, verify=false": ("plain", False),
    }
    rows: list[list[Cell]] = []
    for example in examples:
        tol, paper, gains = example.sizes.gain_tolerance, example.published.hybrid_gain, {}
        for name, (recipe, verify) in variants.items():
            explicit, hybrid = (
                example.work(recipe, method, tol, verify=verify) for method in ("explicit", "hybrid")
            )
            own, whole = ([work(explicit), work(hybrid)] for work in (results.work, results.whole_work))
            gains[name] = whole[0] / whole[1]
            plans = [describe.plan(results[trial][0]) for trial in (explicit, hybrid)]
            rows.append([example.title, name, *plans, tol, *own, own[0] / own[1], *whole, gains[name], paper])
        ours = {"literal": gains[RECIPES["literal"]], "plain": gains["default"]}
        section.comparisons.append(
            Comparison(example, f"whole work, explicit / hybrid, TOL {tol}", paper, ours)
        )
        section.findings.append(
            f"{example.title}: in whole work hybrid gains a factor "
            + "; ".join(f"{number(gain, 2)} ({name})" for name, gain in gains.items())
            + f". The paper's {paper} is for a forced interface at TOL {min(example.published.interface_work)}."
        )
    columns = (
        "example",
        "recipe",
        "explicit's levels",
        "hybrid's levels",
        "TOL",
        "W explicit",
        "W hybrid",
        "ratio",
    )
    section.tables["hybrid_gain"] = table(
        (*columns, "whole explicit", "whole hybrid", "whole ratio", "paper"), rows, labels=4
    )
    return section
