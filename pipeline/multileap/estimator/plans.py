"""A plan is a telescoping sum with the terms that measure its bias. Assessing it gives its error and its cost."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from multileap.estimator.allocation import samples_per_term
from multileap.estimator.evidence import FEWEST_SAMPLES, Evidence, Statistics, inflation
from multileap.estimator.settings import Settings
from multileap.estimator.summary import Array
from multileap.estimator.terms import Node, Term

_LEAST_EFFORT_SECONDS = 0.05  # where samples are this cheap, take more than the fewest
_MOST_FOR_EFFORT = 1024
_NEGLIGIBLE = 0.1  # of the tolerance
_OUTLIERS_WANTED = 4
_RARE_FIRINGS_WANTED = 8
# Past the last increment, first-order convergence leaves as much again. These shares of it are added for safety.
_SAFETY = {"estimated": 0.25, "unverified": 1.0}
_WITHOUT_DECAY = 8.0


@dataclass(frozen=True)
class Plan:
    estimate: tuple[Term, ...]
    # From the estimate's finest node up to the reference; from nothing, if that node cannot be coupled.
    check: tuple[Term, ...]
    # For a reference that is a leap level: its increment over the level below, and that level's own.
    increments: tuple[Term, ...]
    bias_check: str

    @property
    def reference(self) -> Node:
        return (self.check or self.estimate)[-1].fine

    @property
    def terms(self) -> tuple[Term, ...]:
        return tuple(dict.fromkeys((*self.estimate, *self.check, *self.increments)))

    @property
    def links(self) -> list[tuple[Term, Term]]:
        """Neighbours that share a node."""
        pairs = itertools.pairwise((*self.estimate, *self.check))
        return [(lower, upper) for lower, upper in pairs if upper.coarse == lower.fine]


@dataclass(frozen=True)
class Assessment:
    plan: Plan
    value: Array
    statistical_error: Array
    bias: Array
    sure_bias: Array  # the part that more samples will not take away
    tolerance: Array
    is_met: bool
    targets: dict[
        Term, float
    ]  # sample counts that should meet the tolerance, or come as near as is worthwhile
    is_feasible: bool
    remaining_seconds: float
    total_seconds: float

    @property
    def error(self) -> Array:
        return self.statistical_error + self.bias


class Assessor:
    """Assesses plans against one round's statistics."""

    def __init__(
        self,
        evidence: Evidence,
        statistics: Mapping[Term, Statistics],
        settings: Settings,
        least_tolerance: Array,
    ) -> None:
        self._evidence = evidence
        self._statistics = statistics
        self._settings = settings
        self._least_tolerance = least_tolerance
        self._noise = {term: figures.variance_of_mean for term, figures in statistics.items()}
        self._inconsistencies: dict[tuple[Term, Term], tuple[Array, Array]] = {}

    def assess(self, plan: Plan, hidden: Array | float = 0.0) -> Assessment:
        """`hidden` is bias known from elsewhere."""
        quantile, split = self._evidence.quantile, self._settings.method.split
        weights = self._weights(plan)
        value = self._sum(plan.estimate)
        deviation = np.sqrt(sum(weight**2 * self._noise[term] for term, weight in weights.items()))
        tolerance = self._tolerance(np.abs(value))
        hoped_for = self._tolerance(np.abs(value) + deviation)  # a value near 0 may be no more than noise
        rare_bias, rare_count = self._rare_channels(plan, hoped_for)
        bias, sure_bias = (part + hidden + rare_bias for part in self._bias(plan))
        error = quantile * deviation
        allowed = self._allowed_deviation(hoped_for, deviation, bias, sure_bias)
        is_feasible = bool(((allowed > 0) | (error + bias <= tolerance)).all())
        # Against a bias that will not go, there is no point in a much smaller statistical error.
        allowed = np.where(allowed > 0, allowed, np.maximum(hoped_for, bias / 3) / quantile)
        least = {term: max(self._least_count(term, len(weights), hoped_for), rare_count) for term in weights}
        targets = self._targets(weights, least, allowed)
        is_met = bool((error + bias <= tolerance).all())
        if split is not None:
            is_met &= bool(((error <= split * tolerance) & (bias <= (1 - split) * tolerance)).all())
        figures = self._statistics
        is_met &= all(figures[term].drawn >= count for term, count in least.items())
        if is_met:
            targets = {term: figures[term].drawn for term in targets}
        return Assessment(
            plan=plan,
            value=value,
            statistical_error=error,
            bias=bias,
            sure_bias=sure_bias,
            tolerance=tolerance,
            is_met=is_met,
            targets=targets,
            is_feasible=is_feasible,
            remaining_seconds=sum(
                (count - figures[t].drawn) * figures[t].cost for t, count in targets.items()
            ),
            total_seconds=sum(count * figures[term].cost for term, count in targets.items()),
        )

    def _sum(self, terms: tuple[Term, ...]) -> Array:
        return sum((self._statistics[term].mean for term in terms), np.zeros_like(self._least_tolerance))

    def _deviation(self, terms: tuple[Term, ...]) -> Array:
        return np.sqrt(sum((self._noise[term] for term in terms), np.zeros_like(self._least_tolerance)))

    def _tolerance(self, size: Array) -> Array:
        rtol = self._settings.rtol or 0.0
        return np.maximum(self._least_tolerance, rtol / (1 + rtol) * size)  # the truth may be the smaller

    def _weights(self, plan: Plan) -> dict[Term, float]:
        """How often each term's noise enters the error: the last increment stands for the remainder too."""
        weights = dict.fromkeys((*plan.estimate, *plan.check), 1.0)
        for increment in plan.increments[:1]:
            counts_twice = increment in weights and self._settings.method.bias_rule == "measured"
            weights[increment] = 2.0 if counts_twice else 1.0
        return weights

    def _bias(self, plan: Plan) -> tuple[Array, Array]:
        """The bias as measured, and what is left of it when its noise is taken off."""
        measured_by = (*plan.check, *plan.increments[:1])
        measured = self._sum(measured_by)
        if plan.check and plan.check[0].coarse is None:
            measured, measured_by = measured - self._sum(plan.estimate), (*measured_by, *plan.estimate)
        bias = np.abs(measured)
        sure = np.maximum(bias - self._deviation(measured_by), 0)
        if plan.increments and self._settings.method.bias_rule == "measured":
            margin, sure_margin = self._remainder_margin(plan)
            bias, sure = bias + margin, sure + sure_margin
        for link in plan.links:
            if all(self._statistics[term].drawn for term in link):
                if link not in self._inconsistencies:
                    self._inconsistencies[link] = self._evidence.inconsistency(*link)
                gap, allowance = self._inconsistencies[link]
                bias, sure = bias + np.maximum(gap - allowance, 0), sure + np.maximum(gap - 3 * allowance, 0)
        return bias, sure

    def _remainder_margin(self, plan: Plan) -> tuple[Array, Array]:
        """How far the bias past the reference may be from its last increment, given how the increments fall."""
        last, before = (self._statistics[term].mean for term in plan.increments)
        last_noise, noise_before = (np.sqrt(self._noise[term]) for term in plan.increments)
        curvature = np.maximum(np.abs(before - 2 * last) - 2 * np.hypot(noise_before, 2 * last_noise), 0)
        decays = np.abs(last) - 2 * last_noise <= 0.8 * (np.abs(before) + 2 * noise_before)
        share = np.where(decays, _SAFETY[plan.bias_check], _WITHOUT_DECAY)
        return share * np.abs(last) + curvature, share * np.maximum(np.abs(last) - last_noise, 0) + curvature

    def _rare_channels(self, plan: Plan, tolerance: Array) -> tuple[Array, float]:
        """A rare channel is either sampled until it is seen, or its whole effect is counted as bias."""
        fewest = min(self._statistics[term].count for term in (*plan.estimate, *plan.check))
        bias, count = np.zeros_like(tolerance), 0.0
        for risk in self._evidence.context.rare_risks:
            needed = _RARE_FIRINGS_WANTED / risk.firings
            if (risk.effect > 2 * _NEGLIGIBLE * tolerance).any():
                count = max(count, needed)
            elif fewest < needed:
                bias += risk.effect
        return bias, count

    def _allowed_deviation(self, tolerance: Array, deviation: Array, bias: Array, sure_bias: Array) -> Array:
        """The optimal split: noise gets all that the bias leaves. The unsure part of the bias shrinks with it."""
        quantile, split = self._evidence.quantile, self._settings.method.split
        unsure = (bias - sure_bias) / np.maximum(deviation, 1e-300)
        if split is None:
            return (tolerance - sure_bias) / (quantile + unsure)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.fmin(split * tolerance / quantile, ((1 - split) * tolerance - sure_bias) / unsure)

    def _least_count(self, term: Term, term_count: int, tolerance: Array) -> float:
        figures = self._statistics[term]
        count = min(max(_LEAST_EFFORT_SECONDS / term_count / figures.cost, FEWEST_SAMPLES), _MOST_FOR_EFFORT)
        # With kurtosis k, the variance rests on about count / k outliers.
        matters = (
            self._evidence.quantile * np.sqrt(figures.variance / figures.count) > _NEGLIGIBLE * tolerance
        )
        return math.floor(max(count, _OUTLIERS_WANTED * figures.kurtosis[matters].max(initial=0)))

    def _targets(
        self, weights: dict[Term, float], least: dict[Term, float], allowed: Array
    ) -> dict[Term, float]:
        figures = [self._statistics[term] for term in weights]
        squares = np.square(list(weights.values()))[:, None]
        variances = squares * [each.variance for each in figures]
        floors = squares * [each.floor for each in figures]
        kurtoses, costs = (
            np.array([each.kurtosis for each in figures]),
            np.array([each.cost for each in figures]),
        )
        fewest = np.array(
            [max(each.drawn, least[term]) for term, each in zip(weights, figures, strict=True)], float
        )
        budget = np.clip(allowed, 1e-60, 1e60) ** 2
        rough = samples_per_term(variances, floors, costs, fewest, budget)
        counts = samples_per_term(
            variances * inflation(kurtoses, rough[:, None]), floors, costs, fewest, budget
        )
        return dict(zip(weights, counts.tolist(), strict=True))
