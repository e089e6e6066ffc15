"""The finest level L and the samples N_l against the tolerance, with and without the paper's control."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from statistics import median_low

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from multileap.estimator.summary import Summary
from multileap.report import style
from multileap.report.study import charts
from multileap.report.study.charts import RECIPE_COLOURS, SCHEME_LOOKS
from multileap.report.study.convergence import Ladder
from multileap.report.study.design import RECIPES, Example
from multileap.report.study.results import Results, chain, plain_variance
from multileap.report.study.section import Comparison, Section, listed, table
from multileap.report.wording import number

_CONTROLS = {"none": "no control", "time_change": "time-change control"}


def finest_levels(examples: Sequence[Example], results: Results) -> Section:
    section = Section(
        "The finest level",
        "The literal recipe takes the first level whose extrapolated increment is below TOL / 2. The default "
        "measures the bias, and takes the level at which the whole run costs least.",
    )
    figure, grid = style.panels(len(examples), height=3.0)
    rows = []
    for axes, example in zip(grid, examples, strict=True):
        tolerances = example.sizes.work_tolerances
        for scheme, look in SCHEME_LOOKS.items():
            paper = example.published.finest_level.get(scheme, {})
            ours = {
                recipe: {
                    t: median_low(results.finest_levels(example.work(recipe, scheme, t))) for t in tolerances
                }
                for recipe in RECIPES
            }
            for recipe, levels in {"paper": paper, **ours}.items():
                charts.curve(
                    axes, levels, f"{RECIPES.get(recipe, recipe)}, {scheme}", RECIPE_COLOURS[recipe], **look
                )
            for tol in sorted({*paper, *tolerances}, reverse=True):
                rows.append(
                    [example.title, scheme, tol, paper.get(tol), *(ours[r].get(tol) for r in RECIPES)]
                )
            tol = min(tolerances)
            at_tol = {recipe: levels[tol] for recipe, levels in ours.items()}
            section.comparisons.append(Comparison(example, f"L, {scheme}, TOL {tol}", paper.get(tol), at_tol))
        axes.set(title=example.title, xlabel="TOL", ylabel="L")
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        charts.logarithmic(axes, "x")
        section.findings += _published_levels(example, results) if example.published.finest_level else []
    section.figures["finest_level"] = charts.finish(figure, "Both examples", "the finest level against TOL")
    section.tables["finest_level"] = table(
        ("example", "scheme", "TOL", "paper", *RECIPES.values()), rows, labels=2
    )
    return section


def _published_levels(example: Example, results: Results) -> list[str]:
    ladder, paper = Ladder(example, results, "default"), example.published.finest_level["implicit"]
    by_rule = [
        next((level for level, step in ladder.increments.items() if abs(step) < tol / 2), math.nan)
        for tol in paper
    ]
    explicit = Ladder(example, results, "default", "explicit")
    return [
        f"{example.title}: at TOL {listed(paper)} the paper's implicit L is {listed(paper.values())}. Its rule gives "
        f"{listed(by_rule)} on the increments measured here without clipping. The paper's levels are then off by "
        f"{listed((abs(ladder.biases[level]) / tol for tol, level in paper.items()), 2)} times TOL, where the rule "
        "allows 0.5.",
        f"{example.title}: the largest explicit increment measured is "
        f"{max(map(abs, explicit.increments.values())):.1g}, so any stable explicit level meets these tolerances. "
        "A pilot without a control sees only noise there, and that noise sets the literal recipe's explicit L.",
    ]


def sample_counts(examples: Sequence[Example], results: Results) -> Section:
    section = Section(
        "Samples per level, and the control variate",
        "The multilevel implicit estimator under the literal recipe, first replicate. Samples come in whole "
        "chunks, so a count is up to a quarter above the optimum.",
    )
    rows = []
    for example in examples:
        section.figures[f"samples_{example.model}"] = _figure(example, results)
        for tol, control in itertools.product(example.sizes.work_tolerances, _CONTROLS):
            paper = dict(enumerate(example.published.samples.get(control, {}).get(tol, ())))
            ours = _counts(example, results, tol, control)
            rows += [
                [example.title, control, tol, n, paper.get(n), ours.get(n)] for n in sorted({*paper, *ours})
            ]
        _add_gains(section, example, results)
    section.tables["samples"] = table(
        ("example", "control", "TOL", "level", "paper", RECIPES["literal"]), rows, 2
    )
    return section


def _counts(example: Example, results: Results, tol: float, control: str) -> dict[int, int]:
    terms = results.levels(example.work("literal", "implicit", tol, control=control), replicates=1)
    return {level: summary.count for level, summary in terms.items()}


def _variance_gain(summary: Summary) -> float:
    left = summary.variance.item()
    return plain_variance(summary) / left if left else math.inf


def _add_gains(section: Section, example: Example, results: Results) -> None:
    tol, paper = min(example.sizes.work_tolerances), example.published.control_gain
    plain, controlled = (example.work("literal", "implicit", tol, control=control) for control in _CONTROLS)
    before, after = (chain(results[trial][0])[0].summary for trial in (plain, controlled))
    fewer, time_change = before.count / after.count, _variance_gain(after)
    adjoint = _variance_gain(results.levels(example.ladder("default", "implicit"))[0])
    # What is left of such a variance is rounding, and its digits would mean nothing.
    gains = [number(gain, 2) if gain < 1e12 else "over 1e12" for gain in (time_change, adjoint)]
    section.comparisons += [
        Comparison(example, f"control: fewer samples on level 0, TOL {tol}", paper, {"literal": fewer}),
        Comparison(
            example, "control: less variance on level 0", None, {"literal": gains[0], "default": gains[1]}
        ),
    ]
    share = before.tally("work") / sum(report.summary.tally("work") for report in chain(results[plain][0]))
    section.findings.append(
        f"{example.title}: the time-change control divides the variance of level 0 by {gains[0]}, and its samples at "
        f"TOL {tol} by {number(fewer, 2)}{f' (the paper: {paper})' if paper else ''}; N_0 goes with the square root "
        f"of the variance, down to the pilot's count. Level 0 was only {share:.0%} of the work, so the whole gains a "
        f"factor {results.work(plain) / results.work(controlled):.2f}. The default's adjoint control acts on every level."
    )


def _figure(example: Example, results: Results) -> Figure:
    figure, grid = style.panels(len(_CONTROLS), height=2.8)
    for axes, (control, title) in zip(grid, _CONTROLS.items(), strict=True):
        for index, tol in enumerate(example.sizes.work_tolerances):
            look = charts.look_of(index)
            charts.curve(axes, _counts(example, results, tol, control), f"TOL {tol}", **look)
            paper = dict(enumerate(example.published.samples.get(control, {}).get(tol, ())))
            charts.curve(axes, paper, f"paper, TOL {tol}", look["colour"], marker="x", ls=":")
        axes.set(title=title, ylabel="samples N_l")
        charts.level_axis(axes)
    charts.logarithmic_together(grid)
    return charts.finish(figure, example.title, "samples per level under the literal recipe")
