"""The sample path, and how the mean and the variance of the increments fall from level to level."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from multileap.estimator.literal import PILOT_LEVELS
from multileap.estimator.sampling import Sampler
from multileap.estimator.stability import analyse
from multileap.estimator.summary import Summary
from multileap.estimator.terms import EXACT
from multileap.model.load import load_model
from multileap.report import style
from multileap.report.study import charts
from multileap.report.study.charts import RECIPE_COLOURS, SCHEME_LOOKS
from multileap.report.study.design import RECIPES, Example
from multileap.report.study.results import Results, log_slope, plain_variance, standard_error
from multileap.report.study.section import Comparison, Section, listed, table
from multileap.report.wording import number

_PATH_POINTS = 400
_RECIPES = ("literal", "default")


def sample_path(examples: Sequence[Example], results: Results) -> Section:
    section = Section("The examples", "One exact path, and the stability analysis along the noise-free path.")
    for example in examples:
        stability, published = example.stability, example.published
        for quantity, paper, ours in (
            ("explicit stability limit", published.explicit_step_limit, stability.explicit_step_limit),
            ("coarsest stable explicit level", published.coarsest_explicit, stability.coarsest_explicit),
        ):
            section.comparisons.append(Comparison(example, quantity, paper, dict.fromkeys(RECIPES, ours)))
        section.findings.append(
            f"{example.title} is the shipped model {example.model}, with E[{example.problem.observables[0].name}] "
            f"= {example.exact} at time {example.problem.times[-1]}. An exact path has about "
            f"{number(stability.events_per_path, 2)} events."
        )
        if example.path:
            section.figures[f"path_{example.model}"] = _path_figure(example, results.seed)
    return section


def _path_figure(example: Example, seed: int) -> Figure:
    times = np.linspace(0, example.problem.times[-1], _PATH_POINTS + 1)[1:].tolist()
    problem = load_model(example.model).problem(observe=list(example.path), time=times)
    counts = Sampler(problem, analyse(problem)).trajectories(EXACT, 1, seed)[..., 0]
    figure, grid = style.panels(len(example.path), height=2.2)
    for axes, species, count in zip(grid, example.path, counts, strict=True):
        axes.step(times, count, where="post", color=RECIPE_COLOURS["default"], linewidth=0.8)
        axes.set(title=species, xlabel="time", ylabel="molecules")
    return charts.finish(figure, example.title, "one exact path")


class Ladder:
    """The pooled terms of one scheme, from its coarsest level up."""

    def __init__(self, example: Example, results: Results, recipe: str, scheme: str = "implicit") -> None:
        self.terms = results.levels(example.ladder(recipe, scheme))
        pairs = dict(list(self.terms.items())[1:])
        self.increments = {level: summary.mean.item() for level, summary in pairs.items()}
        self.variances = {level: plain_variance(summary) for level, summary in pairs.items()}
        means = itertools.accumulate(summary.mean.item() for summary in self.terms.values())
        self.biases = {level: mean - example.exact for level, mean in zip(self.terms, means, strict=True)}

    def up_to(self, level: int) -> list[Summary]:
        return [summary for each, summary in self.terms.items() if each <= level]

    def extrapolated_variances(self) -> dict[int, float]:
        """The straight line through the first levels."""
        levels = list(self.variances)
        first = levels[:PILOT_LEVELS]
        line = np.polyfit(first, np.log([self.variances[level] for level in first]), 1)
        return dict(zip(levels, np.exp(np.polyval(line, levels)).tolist(), strict=True))


def order(by_level: Mapping[int, float]) -> float:
    """The power of the step h, over the first levels."""
    return log_slope({2.0**-level: by_level[level] for level in list(by_level)[:PILOT_LEVELS]})


def convergence(examples: Sequence[Example], results: Results) -> Section:
    section = Section(
        "Weak and variance convergence",
        "Every level is measured; only the dotted lines are extrapolated. Means use the adjoint control, which "
        "does not change them, and variances are those without it. Bars are two standard errors.",
    )
    rows = []
    for example in examples:
        ladders = {key: Ladder(example, results, *key) for key in itertools.product(_RECIPES, SCHEME_LOOKS)}
        implicit = {recipe: ladders[recipe, "implicit"] for recipe in _RECIPES}
        section.figures[f"convergence_{example.model}"] = _figure(example, ladders)
        section.comparisons += _comparisons(example, ladders)
        section.findings += [_clipping(example, implicit), _extrapolation(example, implicit["literal"])]
        if "explicit" in example.published.variances:
            section.findings.append(_explicit_variances(example, ladders["literal", "explicit"]))
        for (recipe, scheme), ladder in ladders.items():
            paper = example.published.variances.get(scheme, {})
            for level, term in ladder.terms.items():
                mean = [number(term.mean.item(), 6), standard_error([term]), ladder.biases[level]]
                variance = [plain_variance(term), paper.get(level)]
                rows.append([example.title, RECIPES[recipe], scheme, level, term.count, *mean, *variance])
    columns = ("example", "recipe", "scheme", "level", "samples", "mean", "std. error", "bias")
    section.tables["levels"] = table((*columns, "variance", "paper's variance"), rows, labels=3)
    return section


def _comparisons(example: Example, ladders: Mapping[tuple[str, str], Ladder]) -> list[Comparison]:
    def row(quantity: str, paper: str | float | None, literal: float, default: float) -> Comparison:
        return Comparison(
            example, quantity, paper, {"literal": literal, "plain": default, "default": default}
        )

    rows, claim = [], "about 1" if example.published.variances else None
    for scheme, level in (("implicit", 1), ("explicit", example.stability.coarsest_explicit + 1)):
        paper = example.published.variances.get(scheme, {}).get(level)
        ours = (ladders[recipe, scheme].variances[level] for recipe in _RECIPES)
        rows.append(row(f"V_{level}, {scheme}, before any control", paper, *ours))
    implicit, levels = [ladders[recipe, "implicit"] for recipe in _RECIPES], f"levels 1 to {PILOT_LEVELS}"
    return [
        *rows,
        row(f"weak order, {levels}", claim, *(order(ladder.increments) for ladder in implicit)),
        row(f"order of the variance, {levels}", claim, *(order(ladder.variances) for ladder in implicit)),
    ]


def _clipping(example: Example, ladders: Mapping[str, Ladder]) -> str:
    literal, default = ladders["literal"], ladders["default"]
    gaps = {level: abs(literal.biases[level] - default.biases[level]) for level in literal.biases}
    level = max(gaps, key=gaps.__getitem__)
    noise = standard_error([*literal.up_to(level), *default.up_to(level)])
    if gaps[level] < 4 * noise + 1e-3:
        return f"{example.title}: clipping and the fixed Newton count move no level's mean by more than {gaps[level]:.1g}."
    paper = example.published.variances.get("implicit", {}).get(1)
    return (
        f"{example.title}: a count that is clipped at 0 creates molecules. With clipping, level {level} is off by "
        f"{literal.biases[level]:.2g}, and without by {default.biases[level]:.2g}. V_1 is {literal.variances[1]:.3g} "
        f"with clipping and {default.variances[1]:.2g} without"
        + (f"; the paper has {paper}." if paper else ".")
    )


def _extrapolation(example: Example, ladder: Ladder) -> str:
    line = ladder.extrapolated_variances()
    ratios = {level: ladder.variances[level] / line[level] for level in line}
    level = max(ratios, key=lambda level: abs(np.log(ratios[level])))
    return (
        f"{example.title}: under the literal recipe the first variances are "
        f"{listed(list(ladder.variances.values())[:PILOT_LEVELS])}. The line through them is furthest off on level "
        f"{level}, with {line[level]:.2g} against a measured {ladder.variances[level]:.2g}."
    )


def _explicit_variances(example: Example, ladder: Ladder) -> str:
    paper = [example.published.variances["explicit"].get(level, np.nan) for level in ladder.variances]
    stiffness = example.problem.times[-1] / 2 ** min(ladder.terms) / example.stability.explicit_step_limit
    return (
        f"{example.title}: the explicit variances on levels {listed(ladder.variances)} are "
        f"{listed(ladder.variances.values(), 2)}, and the paper's {listed(paper, 2)}. Level {min(ladder.terms)} "
        f"takes {stiffness:.0%} of the longest stable step, where the scheme inflates the fast noise. The paper "
        "says too little of its pilot to tell why its figures differ."
    )


def _figure(example: Example, ladders: Mapping[tuple[str, str], Ladder]) -> Figure:
    figure, (weak, variance, bias) = style.panels(3, height=3.0)
    for (recipe, scheme), ladder in ladders.items():
        if scheme == "explicit" and recipe == "literal":
            continue  # the table has it; here it would only cover the default's
        label, colour, look = f"{RECIPES[recipe]}, {scheme}", RECIPE_COLOURS[recipe], SCHEME_LOOKS[scheme]
        charts.curve(variance, ladder.variances, label, colour, **look)
        errors = [standard_error([ladder.terms[level]]) for level in ladder.increments]
        _sizes(weak, ladder.increments, errors, label, colour, look)
        _sizes(
            bias, ladder.biases, [standard_error(ladder.up_to(n)) for n in ladder.biases], label, colour, look
        )
    line = ladders["literal", "implicit"].extrapolated_variances()
    charts.curve(variance, line, "literal recipe, extrapolated", RECIPE_COLOURS["literal"], marker="", ls=":")
    for paper in example.published.variances.values():
        charts.curve(variance, paper, "paper, extrapolated", RECIPE_COLOURS["paper"], marker="x", ls=":")
    for axes, title in (
        (weak, "|mean of the increment|"),
        (variance, "variance V_l"),
        (bias, "|bias of the level|"),
    ):
        axes.set_title(title)
        charts.logarithmic(axes, "y")
        charts.level_axis(axes)
    return charts.finish(figure, example.title, "convergence")


def _sizes(
    axes: Axes,
    values: Mapping[int, float],
    errors: Sequence[float],
    label: str,
    colour: str,
    look: Mapping[str, str],
) -> None:
    sizes, reach = np.abs(list(values.values())), 2 * np.array(errors)
    charts.curve(axes, dict(zip(values, sizes, strict=True)), label, colour, **look)
    axes.vlines(list(values), np.maximum(sizes - reach, 1e-300), sizes + reach, color=colour, linewidth=0.8)
