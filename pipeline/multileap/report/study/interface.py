"""The interface level L^int: work, samples and cost per level against it, and the three couplings' differences."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from multileap.estimator.sampling import Sampler
from multileap.estimator.summary import Array
from multileap.estimator.terms import Term
from multileap.report import style
from multileap.report.study import charts
from multileap.report.study.design import RECIPES, Example
from multileap.report.study.results import Results, chain
from multileap.report.study.section import Cell, Comparison, Section, listed, table
from multileap.report.style import GREY
from multileap.report.wording import number

_RECIPES = ("literal", "plain")
_PAIRS = 1000  # as in the paper
_COUPLINGS = {
    "implicit": "implicit / implicit",
    "hybrid": "explicit / implicit",
    "explicit": "explicit / explicit",
}


def interface_levels(examples: Sequence[Example], results: Results) -> Section:
    section = Section(
        "The interface level",
        "The hybrid estimator from level 0 with L^int fixed and no control. W is in MATLAB seconds for the paper, "
        "and in nominal seconds here. The figures show the first replicate at the tightest tolerance.",
    )
    rows: list[list[Cell]] = []
    for example in examples:
        published, tolerances = example.published, example.sizes.interface_tolerances
        # The explicit estimator's work, and the hybrid's by interface.
        work = {("paper", t): (published.work["explicit"][t], w) for t, w in published.interface_work.items()}
        for recipe, tol in itertools.product(_RECIPES, tolerances):
            hybrid = {
                level: results.work(example.interface(recipe, level, tol)) for level in example.interfaces
            }
            work[recipe, tol] = results.work(example.work(recipe, "explicit", tol)), hybrid
        for (recipe, tol), (explicit, by_level) in work.items():
            name = [example.title, RECIPES.get(recipe, recipe), tol]
            rows += [[*name, level, own, explicit, explicit / own] for level, own in by_level.items()]
        tightest = {
            recipe: (tol, *work[recipe, tol]) for recipe, tol in sorted(work, key=lambda key: -key[1])
        }
        section.comparisons += _comparisons(example, tightest)
        section.findings += [_finding(example, results, recipe) for recipe in _RECIPES]
        section.figures[f"interface_{example.model}"] = _interface_figure(example, results)
    columns = ("example", "recipe", "TOL", "L^int", "W hybrid", "W explicit", "explicit / hybrid")
    section.tables["interface"] = table(columns, rows, labels=2)
    return section


def _comparisons(
    example: Example, work: Mapping[str, tuple[float, float, Mapping[int, float]]]
) -> list[Comparison]:
    best: dict[str, Cell] = {}
    gain: dict[str, Cell] = {}
    for recipe, (tol, explicit, hybrid) in work.items():
        level = best[recipe] = min(hybrid, key=hybrid.__getitem__)
        gain[recipe] = f"{number(explicit / hybrid[level], 2)} (TOL {tol})"
    return [
        Comparison(example, "best L^int, when one is forced", best.pop("paper"), best),
        Comparison(example, "W explicit / hybrid with that L^int", gain.pop("paper"), gain),
    ]


def _finding(example: Example, results: Results, recipe: str) -> str:
    tol, interface = min(example.sizes.interface_tolerances), example.interfaces[0]
    terms = results.levels(example.interface(recipe, interface, tol), replicates=1)
    work = {level: summary.tally("work") for level, summary in terms.items()}
    below = sum(seconds for level, seconds in work.items() if level < interface)
    explicit = results.levels(example.work(recipe, "explicit", tol), replicates=1)
    return (
        f"{example.title}, {RECIPES[recipe]}, TOL {tol}: with L^int = {interface} the implicit levels take "
        f"{number(below, 2)} s, and levels {interface} to {max(terms)} take {number(sum(work.values()) - below, 2)} s. "
        f"The explicit estimator has {number(explicit[min(explicit)].tally('work'), 2)} s of single paths on level "
        f"{min(explicit)} in place of the implicit levels, and {number(sum(s.tally('work') for s in explicit.values()), 2)} s in all."
    )


def _interface_figure(example: Example, results: Results) -> Figure:
    tol = min(example.sizes.interface_tolerances)
    figure, grid = style.panels(3 * len(_RECIPES), height=2.6)
    for row, recipe in enumerate(_RECIPES):
        total, samples, cost = grid[3 * row : 3 * row + 3]
        for index, level in enumerate(example.interfaces):
            terms = results.levels(example.interface(recipe, level, tol), replicates=1)
            work = {each: summary.tally("work") for each, summary in terms.items()}
            label, look = f"L^int = {level}", charts.look_of(index)
            total.bar(str(level), sum(work.values()), 0.6, color=look["colour"])
            charts.curve(samples, {each: summary.count for each, summary in terms.items()}, label, **look)
            charts.curve(cost, work, label, **look)
        explicit = results.work(example.work(recipe, "explicit", tol))
        total.axhline(explicit, color=GREY, linestyle="--", label="multilevel explicit")
        total.set(title=f"{RECIPES[recipe]}: work", xlabel="L^int", ylabel=charts.WORK_UNIT)
        total.grid(visible=False, axis="x")
        samples.set(title="samples per level", ylabel="samples N_l")
        cost.set(title="work per level", ylabel=charts.WORK_UNIT, ylim=(0, None))
        charts.logarithmic(samples, "y")
        charts.level_axis(samples)
        charts.level_axis(cost)
    return charts.finish(figure, example.title, f"the interface level, at TOL {tol}")


def couplings(examples: Sequence[Example], results: Results) -> Section:
    section = Section(
        "The three couplings",
        f"The difference of g between the paths of {_PAIRS} pairs under the literal recipe, one level past the "
        "explicit limit. These pairs are drawn on the spot, since the store keeps only sums.",
    )
    figure, grid = style.panels(len(examples), height=2.8)
    rows: list[list[Cell]] = []
    for axes, example in zip(grid, examples, strict=True):
        level = example.stability.coarsest_explicit + 1
        differences = _differences(example, results, level)
        for index, (name, values) in enumerate(differences.items()):
            outcomes, counts = np.unique(values, return_counts=True)
            axes.bar(
                outcomes + 0.27 * (index - 1), counts / _PAIRS, 0.27, color=style.COLOURS[index], label=name
            )
            rows.append([example.title, name, level, values.var(ddof=1), np.mean(values == 0)])
        axes.set(title=f"{example.title}, level {level}", ylabel="share of the pairs")
        charts.level_axis(axes, "fine path less coarse path")
        style.log_scale(axes, "y", [0.7 / _PAIRS, 1])
        variances = {name: values.var(ddof=1) for name, values in differences.items()}
        section.findings.append(
            f"{example.title}: in the order of the table the variances are {listed(variances.values(), 2)}. The least "
            f"is that of {min(variances, key=variances.__getitem__)}; the paper finds implicit / implicit least."
        )
    section.figures["couplings"] = charts.finish(
        figure, "Both examples", "the differences within coupled pairs"
    )
    section.tables["couplings"] = table(
        ("example", "coupling", "level", "variance", "share equal"), rows, labels=2
    )
    return section


def _differences(example: Example, results: Results, level: int) -> dict[str, Array]:
    sampler, differences = Sampler(example.problem, example.stability), {}
    for method, name in _COUPLINGS.items():
        terms = (report.term for report in chain(results[example.ladder("literal", method)][0]))
        term = next(term for term in terms if term.fine.level == level)
        fine, coarse = sampler.coupled_trajectories(
            Term(term.fine, term.coarse, "none"), _PAIRS, results.seed
        )
        differences[name] = (fine - coarse).ravel()
    return differences
