"""The cost of one sample: by level and coupling, and against the other schemes for stiff networks."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from multileap.report import style
from multileap.report.study import charts
from multileap.report.study.charts import RECIPE_COLOURS, SCHEME_LOOKS, WORK_UNIT
from multileap.report.study.design import RECIPES, SINGLE_SCHEMES, Example
from multileap.report.study.results import Results, chain, cost
from multileap.report.study.section import Comparison, Section, listed, table

_RECIPES = ("literal", "default")
_CONSTANTS = {"gamma": ("C_ii", "C_i"), "eta": ("C_ie", "C_i"), "beta": ("C_ee", "C_P")}
_SCHEME_NAMES = {"implicit": "split-step implicit", "drift_implicit": "drift-implicit", "rock": "tau-ROCK"}


def sample_costs(examples: Sequence[Example], results: Results) -> Section:
    section = Section(
        "Cost per sample",
        "Counted work in nominal seconds, the adjoint control included. The first point of a curve is a single "
        "path, and the others are pairs. The table has nominal nanoseconds per step near the explicit limit: "
        "C_P explicit, C_i implicit, and C_ii, C_ie, C_ee for the pairs.",
    )
    figure, grid = style.panels(len(examples), height=3.0)
    rows = []
    for axes, example in zip(grid, examples, strict=True):
        for recipe, (scheme, look) in itertools.product(_RECIPES, SCHEME_LOOKS.items()):
            costs = {n: cost(term) for n, term in results.levels(example.ladder(recipe, scheme)).items()}
            charts.curve(axes, costs, f"{RECIPES[recipe]}, {scheme}", RECIPE_COLOURS[recipe], **look)
        axes.set(title=example.title, ylabel=WORK_UNIT)
        charts.logarithmic(axes, "y")
        charts.level_axis(axes)
        steps = {recipe: _step_costs(example, results, recipe) for recipe in _RECIPES}
        rows += [
            [example.title, RECIPES[recipe], *(1e9 * c for c in steps[recipe].values())]
            for recipe in _RECIPES
        ]
        for name, (pair, single) in _CONSTANTS.items():
            ours = {recipe: costs[pair] / costs[single] for recipe, costs in steps.items()}
            paper = example.published.constants[name]
            section.comparisons.append(Comparison(example, f"{name} = {pair} / {single}", paper, ours))
        literal = steps["literal"]
        section.findings.append(
            f"{example.title}: an implicit step costs {literal['C_i'] / literal['C_P']:.1f} explicit ones under the "
            "literal recipe. A pair makes one and a half solves per fine step, and up to three times the Poisson "
            "draws. So gamma lies between 1.5 and 3, nearer to 1.5 the more the solve costs; such ratios belong to "
            "the implementation, not to the method."
        )
    section.figures["cost"] = charts.finish(figure, "Both examples", "cost per sample")
    section.tables["step_costs"] = table(("example", "recipe", *literal), rows, labels=2)
    return section


def _step_costs(example: Example, results: Results, recipe: str) -> dict[str, float]:
    limit = example.stability.coarsest_explicit

    def per_step(method: str, level: int) -> float:
        return cost(results.levels(example.ladder(recipe, method))[level]) / 2**level

    return {
        "C_P": per_step("explicit", limit),
        "C_i": per_step("hybrid", limit),
        "C_ii": per_step("implicit", limit + 1),
        "C_ie": per_step("hybrid", limit + 1),
        "C_ee": per_step("explicit", limit + 1),
    }


def against_rock(examples: Sequence[Example], results: Results) -> Section:
    section = Section(
        "Single paths against tau-ROCK",
        "Counted work in nominal seconds per path, without a control. tau-ROCK has its default stage number and "
        "damping, which follow from the stiffness.",
    )
    for example in (example for example in examples if example.against_rock):
        levels = example.sizes.rock_levels
        steps = [example.problem.times[-1] / 2**level for level in levels]
        terms = {s: [chain(results[example.paths(s, n)][0])[0] for n in levels] for s in SINGLE_SCHEMES}
        costs = {scheme: [cost(report.summary) for report in reports] for scheme, reports in terms.items()}
        stages = [report.term.fine.stages for report in terms["rock"]]
        ratios = [rock / own for rock, own in zip(costs["rock"], costs["implicit"], strict=True)]
        figure, (axes,) = style.panels(1, height=2.8)
        for index, (scheme, values) in enumerate(costs.items()):
            charts.curve(
                axes, dict(zip(steps, values, strict=True)), _SCHEME_NAMES[scheme], **charts.look_of(index)
            )
        axes.set(xlabel="step", ylabel=WORK_UNIT)
        charts.logarithmic(axes, "x", "y")
        section.figures[f"rock_{example.model}"] = charts.finish(
            figure, example.title, "cost of a single path"
        )
        columns = (
            "level",
            "step",
            *(_SCHEME_NAMES[scheme] for scheme in costs),
            "stages",
            "tau-ROCK / split-step",
        )
        rows = zip(levels, steps, *costs.values(), stages, ratios, strict=True)
        section.tables[f"rock_{example.model}"] = table(columns, rows, labels=0)
        quantity = f"cost of tau-ROCK / split-step, level {levels[0]}"
        section.comparisons.append(Comparison(example, quantity, "above 1", {"plain": ratios[0]}))
        section.findings.append(
            f"{example.title}: on levels {listed(levels)} tau-ROCK takes {listed(stages)} stages, and costs "
            f"{listed(ratios, 2)} times as much as the split step. The paper finds it dearer, most of all at long steps."
        )
    return section
