"""Many independent estimates: whether they are normal, and how often they miss the tolerance."""

from __future__ import annotations

import collections
import itertools
import math
from collections.abc import Sequence
from statistics import fmean

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import stats

from multileap.estimator.summary import Array
from multileap.report import style
from multileap.report.study import charts
from multileap.report.study.charts import RECIPE_COLOURS
from multileap.report.study.convergence import Ladder
from multileap.report.study.design import RECIPES, Example
from multileap.report.study.results import Results
from multileap.report.study.section import Cell, Comparison, Section, table
from multileap.report.style import GREY
from multileap.report.wording import number

_RECIPES = ("literal", "default")


def coverage(examples: Sequence[Example], results: Results) -> Section:
    section = Section(
        "Normality, and misses of the tolerance",
        "Independent runs of method=paper and of the default, each with its own pilot, against the exact value. At "
        "95% confidence 5 in 100 may miss. A Shapiro-Wilk p-value below 0.05 speaks against a normal law.",
    )
    rows: list[list[Cell]] = []
    for example in examples:
        tolerances, tightest = example.sizes.coverage_tolerances, min(example.sizes.coverage_tolerances)
        for recipe, tol in itertools.product(_RECIPES, tolerances):
            errors = _errors(example, results, recipe, tol)
            unmet = sum(not estimate.converged for estimate in results[example.coverage(recipe, tol)])
            counts = [len(errors), _misses(errors, tol), unmet]
            rows.append(
                [example.title, RECIPES[recipe], tol, *counts, errors.mean(), errors.std(ddof=1), _p(errors)]
            )
        last = {recipe: _errors(example, results, recipe, tightest) for recipe in _RECIPES}
        missed = {recipe: f"{_misses(errors, tightest)} of {len(errors)}" for recipe, errors in last.items()}
        claim = "over 5%" if tightest == min(example.published.interface_work) else "5% at most"
        section.comparisons += [
            Comparison(example, f"misses of TOL {tightest}", claim, missed),
            Comparison(
                example, f"Shapiro-Wilk p, TOL {tightest}", "normal", {r: _p(e) for r, e in last.items()}
            ),
        ]
        section.findings += [
            _by_finest_level(example, results, tightest),
            _default(example, results, tightest),
        ]
        section.figures[f"normality_{example.model}"] = _normality_figure(example, last, tightest)
    section.figures["errors"] = _error_figure(examples, results)
    columns = ("example", "recipe", "TOL", "runs", "misses", "reported as not met", "mean error", "std. dev.")
    section.tables["coverage"] = table((*columns, "Shapiro-Wilk p"), rows, labels=2)
    return section


def _errors(example: Example, results: Results, recipe: str, tol: float) -> Array:
    return np.array(results.values(example.coverage(recipe, tol))) - example.exact


def _misses(errors: Array, tol: float) -> int:
    return int((np.abs(errors) > tol).sum())


def _p(errors: Array) -> float:
    return (
        float(stats.shapiro(errors / errors.std()).pvalue) if len(errors) > 2 and errors.std() else math.nan
    )


def _by_finest_level(example: Example, results: Results, tol: float) -> str:
    groups = collections.defaultdict(list)
    levels = results.finest_levels(example.coverage("literal", tol))
    for level, error in zip(levels, _errors(example, results, "literal", tol), strict=True):
        groups[level].append(error)
    biases = Ladder(example, results, "literal").biases
    parts = [
        f"L = {level} in {len(errors)} (mean error {fmean(errors):.2g}, bias of that level {number(biases.get(level), 2)})"
        for level, errors in sorted(groups.items())
    ]
    residuals = np.concatenate([np.subtract(errors, fmean(errors)) for errors in groups.values()])
    return (
        f"{example.title}, literal recipe at TOL {tol}: the pilots chose {'; '.join(parts)}. The paper chooses L once "
        f"for all its runs. About the mean of each L, the Shapiro-Wilk p-value is {number(_p(residuals), 2)}."
    )


def _default(example: Example, results: Results, tol: float) -> str:
    errors, estimates = _errors(example, results, "default", tol), results[example.coverage("default", tol)]
    bounds = np.array([estimate.field("error").item() for estimate in estimates])
    verified = sum(estimate.bias_check != "unverified" for estimate in estimates)
    return (
        f"{example.title}, default at TOL {tol}: {verified} of {len(errors)} results are verified. The largest error is "
        f"{number(np.abs(errors).max(), 2)}, and {(np.abs(errors) > bounds).sum()} lie outside their own bound, whose "
        f"mean is {number(bounds.mean(), 2)}."
    )


def _normality_figure(example: Example, errors: dict[str, Array], tol: float) -> Figure:
    figure, grid = style.panels(2 * len(errors), columns=2, height=2.3)
    for row, (recipe, values) in enumerate(errors.items()):
        histogram, quantiles = grid[2 * row : 2 * row + 2]
        histogram.hist(values, bins=15, color=RECIPE_COLOURS[recipe])
        histogram.set(
            title=f"{RECIPES[recipe]}: histogram", xlabel="estimate less exact value", ylabel="runs"
        )
        histogram.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        (normal, ordered), (slope, intercept, _) = stats.probplot(values)
        quantiles.plot(normal, intercept + slope * normal, color=GREY)
        quantiles.plot(normal, ordered, "o", color=RECIPE_COLOURS[recipe], markersize=3)
        title = f"QQ plot; Shapiro-Wilk p = {number(_p(values), 2)}"
        quantiles.set(title=title, xlabel="normal quantile", ylabel="estimate less exact value")
        for axis in (histogram.xaxis, quantiles.yaxis):
            axis.set_major_locator(MaxNLocator(5))
            axis.set_major_formatter(lambda value, _: number(round(value, 14)))
    return charts.finish(figure, example.title, f"{len(values)} estimates at TOL {tol}")


def _error_figure(examples: Sequence[Example], results: Results) -> Figure:
    figure, grid = style.panels(len(examples), height=3.6)
    for axes, example in zip(grid, examples, strict=True):
        tolerances = example.sizes.coverage_tolerances
        charts.curve(axes, {tol: tol for tol in tolerances}, "error = TOL", "black", marker="")
        for (index, recipe), tol in itertools.product(enumerate(_RECIPES), tolerances):
            errors, place = _errors(example, results, recipe, tol), tol * 1.1 ** (2 * index - 1)
            colour = RECIPE_COLOURS[recipe]
            axes.plot(
                [place] * len(errors), np.abs(errors), ".", color=colour, alpha=0.5, label=RECIPES[recipe]
            )
            share = f"{_misses(errors, tol) / len(errors):.0%}"
            axes.text(place, 1.01, share, color=colour, ha="center", transform=axes.get_xaxis_transform())
        axes.set_title(example.title, pad=16)
        axes.set(xlabel="TOL", ylabel="|estimate less exact value|")
        charts.logarithmic(axes, "x", "y")
    return charts.finish(figure, "Both examples", "error against TOL, with the share of misses on top")
