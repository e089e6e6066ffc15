"""The adaptive loop: pilot, plan, draw a step of the way, and plan again, until the measured error is met.

It asks for chunks and is told their sums. It reads no clock and sees no chunk that it did not ask for, so replaying
it over a store gives the same digits as the run that filled the store.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from multileap.estimator.chains import candidate_plans, known_statistics
from multileap.estimator.context import context_of
from multileap.estimator.evidence import Evidence
from multileap.estimator.explain import Verdict, outcome_of
from multileap.estimator.ladder import Ladder
from multileap.estimator.outcome import Outcome
from multileap.estimator.pilot import Pilot
from multileap.estimator.plans import Assessment, Assessor
from multileap.estimator.settings import Settings
from multileap.estimator.stability import Stability
from multileap.estimator.summary import Array, Summary
from multileap.estimator.terms import Chunk, Term
from multileap.model.network import Problem

Round = dict[Term, float]  # the count that each term should reach

VERIFICATION_SECONDS = 60.0  # a check this cheap is made without being asked for
_LONGEST_PILOT_SECONDS = 600.0  # past this, a tolerance that no plan meets is given up
_PILOT_SHARE = 0.15  # of a plan's cost, spent looking for a cheaper one
_GROWTH = 4.0  # continuation: a round does this many times the work so far, which about halves the error
_SMALLEST_ROUND_SECONDS = 0.1
_HIDDEN_BIAS_SAFETY = 1.5
_ZERO_VALUE_SECONDS = 20.0  # how long a relative tolerance waits for a value to stand out from 0


class Estimator(Protocol):
    def requests(self) -> Iterator[tuple[Chunk, float]]:
        """The next round's chunks with their nominal seconds; none when finished. Record them all first."""

    def record(self, chunk: Chunk, summary: Summary) -> None:
        """In the order requested within a term, and in any order across terms."""

    def remaining_seconds(self) -> float:
        """The forecast of nominal CPU seconds still to draw."""

    def outcome(self) -> Outcome | None:
        """What there is so far, if anything."""


def make_estimator(problem: Problem, stability: Stability, settings: Settings, replicate: int) -> Estimator:
    kind = AdaptiveEstimator if settings.samples is None else FixedCountEstimator
    return kind(problem, stability, settings, replicate)


class AdaptiveEstimator:
    def __init__(self, problem: Problem, stability: Stability, settings: Settings, replicate: int) -> None:
        self._settings = settings
        self._context = context_of(problem, stability)
        self._evidence = Evidence(self._context, settings.confidence, replicate)
        self._ladder = Ladder(self._context, settings)
        self._pilot = Pilot(self._evidence, self._ladder)
        self._least_tolerance = np.full(math.prod(self._context.shape), settings.tol or 0.0)
        self._tolerance = np.full_like(self._least_tolerance, settings.tol or np.inf)
        self._asked: dict[Term, None] = {}
        self._chosen: Assessment | None = None
        self._verdict = Verdict()
        self._exploring_seconds = 0.0
        self._remaining = 0.0

    def requests(self) -> Iterator[tuple[Chunk, float]]:
        self._evidence.refresh(self._asked)
        self._remaining = 0.0
        wanted = self._next_round()
        self._verdict.is_finished = not wanted
        self._asked |= dict.fromkeys(wanted)
        costs = {term: self._evidence.cost(term) for term in wanted}
        self._remaining = max(self._remaining, self._seconds(wanted))
        queues = [self._chunks(term, count) for term, count in wanted.items()]
        return ((chunk, chunk.size * costs[chunk.term]) for queue in reversed(queues) for chunk in queue)

    def record(self, chunk: Chunk, summary: Summary) -> None:
        self._evidence.record(chunk, summary)
        self._remaining -= summary.tally("work")

    def remaining_seconds(self) -> float:
        return 0.0 if self._verdict.is_finished else max(self._remaining, 0.0)

    def outcome(self) -> Outcome | None:
        chosen = self._chosen
        if not self._verdict.is_finished:
            self._evidence.refresh(self._asked)
            drawn = [each for each in self._assess() if all(map(self._evidence.drawn, each.plan.terms))]
            chosen = min(drawn, key=_relative_error, default=None)
        return None if chosen is None else outcome_of(chosen, self._verdict, self._evidence, self._settings)

    def _chunks(self, term: Term, count: float) -> Iterator[Chunk]:
        return self._evidence.chunks_up_to(term, count)

    def _seconds(self, wanted: Round) -> float:
        evidence = self._evidence
        counts = {term: max(count, evidence.chunk_size(term, 0)) for term, count in wanted.items()}
        return sum((count - evidence.drawn(term)) * evidence.cost(term) for term, count in counts.items())

    def _assess(self) -> list[Assessment]:
        statistics = known_statistics(self._evidence, self._ladder)
        assessor = Assessor(self._evidence, statistics, self._settings, self._least_tolerance)
        plans = candidate_plans(self._evidence, self._ladder, statistics, self._planning_tolerance())
        verified = [assessor.assess(plan) for plan in plans if plan.bias_check != "unverified"]
        if verified and self._verdict.is_verifying:
            return verified
        surest = min(verified, key=_relative_error, default=None)
        unverified = []
        for plan in (plan for plan in plans if plan.bias_check == "unverified"):
            guess = (
                self._context.hidden_bias(plan.reference)
                if self._settings.method.bias_rule == "measured"
                else None
            )
            hidden = 0.0 if guess is None else _HIDDEN_BIAS_SAFETY * np.abs(guess.ravel())
            assessment = assessor.assess(plan, hidden)
            if surest is not None:  # even a rough check overrules the guess
                shortfall = np.abs(assessment.value - surest.value) - surest.error - assessment.error
                assessment = assessor.assess(plan, hidden + np.maximum(shortfall, 0))
            unverified.append(assessment)
        return verified + unverified

    def _planning_tolerance(self) -> Array:
        """With a relative tolerance, the finest path drawn so far gives the size of the values."""
        if self._settings.rtol is not None and self._evidence.statistics:
            finest = max(self._evidence.statistics, key=self._evidence.cost)
            figures = self._evidence.marginal(finest, "fine")
            size = np.abs(figures.mean) + np.sqrt(figures.variance_of_mean)
            return np.maximum(self._least_tolerance, self._settings.rtol * size)
        return self._least_tolerance

    def _next_round(self) -> Round:
        settings = self._settings
        must_verify = settings.verify or settings.method.name in ("exact", "unbiased")
        may_verify = must_verify or (settings.verify is None and settings.method.bias_rule == "measured")
        self._verdict.is_verifying = may_verify
        assessments = self._assess()
        verified = _cheapest([each for each in assessments if each.plan.bias_check != "unverified"])
        probes = [] if verified else self._pilot.towards_verification(self._planning_tolerance())
        to_verify = verified.remaining_seconds if verified else self._evidence.pilot_seconds(probes)
        self._verdict.check_seconds = to_verify
        spent = self._evidence.spent
        is_affordable = spent + to_verify <= VERIFICATION_SECONDS or to_verify <= spent / 2
        if not (must_verify or (may_verify and is_affordable)):
            if verified and may_verify and (exploration := self._explore(verified)):
                return exploration
            self._verdict.is_verifying = False
            if (wanted := self._without_check(to_verify if may_verify else math.inf, verified)) is not None:
                return wanted
            self._verdict.is_verifying = True
        if verified:
            return self._pursue(verified)
        self._remaining = to_verify
        if probes:
            return self._first_glimpse(to_verify) or dict.fromkeys(probes, 1)
        return self._come_close(assessments)

    def _without_check(self, to_verify: float, verified: Assessment | None) -> Round | None:
        """The next round of an unverified estimate, or None if verifying is the better way after all."""
        assessments = self._assess()
        best = _cheapest(
            assessments
            if math.isinf(to_verify)
            else [a for a in assessments if a.plan.bias_check == "unverified"]
        )
        if best is not None:
            costs_less_than_the_rest = to_verify - best.remaining_seconds <= best.total_seconds
            return None if costs_less_than_the_rest else self._pursue(best)
        rungs = self._pilot.climb()
        seconds = self._evidence.pilot_seconds(rungs)
        has_no_cheap_check = verified is None and to_verify > _LONGEST_PILOT_SECONDS
        if rungs and seconds <= min(_PILOT_SHARE * to_verify / 2, VERIFICATION_SECONDS / 2) + 1:
            return dict.fromkeys(rungs, 1)
        if rungs and has_no_cheap_check and not assessments:
            return dict.fromkeys(rungs, 1)
        return self._come_close(assessments) if has_no_cheap_check else None

    def _first_glimpse(self, pilot_seconds: float) -> Round:
        """Before a long pilot, a few coarse levels: a run that is stopped then has something to show."""
        is_worthwhile = (
            pilot_seconds > 2 and not self._evidence.summaries and self._settings.method.name != "exact"
        )
        rungs = self._pilot.climb() if is_worthwhile else []
        return dict.fromkeys(rungs, 1) if self._evidence.pilot_seconds(rungs) < 0.05 * pilot_seconds else {}

    def _pursue(self, best: Assessment) -> Round:
        self._chosen, self._remaining = best, best.remaining_seconds
        if best.is_met:
            return {}
        if self._abandon_zero_values(best):
            return self._next_round()
        return self._explore(best) or self._step_towards(best) or self._one_more_chunk(best)

    def _explore(self, best: Assessment) -> Round:
        self._remaining = best.remaining_seconds
        if best.remaining_seconds < _SMALLEST_ROUND_SECONDS:
            return {}
        for terms in self._pilot.improvements(best):
            seconds = self._evidence.pilot_seconds(terms)
            if self._exploring_seconds + seconds <= _PILOT_SHARE * best.remaining_seconds:
                self._exploring_seconds += seconds
                return dict.fromkeys(terms, 1)
        return {}

    def _step_towards(self, best: Assessment) -> Round:
        """The counts for a looser tolerance on the way, so that early, rough variances commit little work."""
        allowed = max(_GROWTH * (best.total_seconds - best.remaining_seconds), _SMALLEST_ROUND_SECONDS)
        share = 1.0 if best.remaining_seconds <= allowed else min(allowed / best.total_seconds, 1 / _GROWTH)
        drawn = self._evidence.drawn
        wanted = {term: share * count for term, count in best.targets.items() if share * count > drawn(term)}
        return wanted or {
            term: min(count, 2 * drawn(term)) for term, count in best.targets.items() if count > drawn(term)
        }

    def _one_more_chunk(self, best: Assessment) -> Round:
        """For when the forecast is met and the measurement, by a hair, is not."""
        return {term: self._evidence.drawn(term) + 1 for term in best.targets}

    def _abandon_zero_values(self, best: Assessment) -> bool:
        """No number of samples gives 0 to a relative tolerance."""
        hopeless = (
            (np.abs(best.value) <= best.error) & (best.error > best.tolerance) & (self._least_tolerance == 0)
        )
        if self._evidence.spent < _ZERO_VALUE_SECONDS or not hopeless.any():
            return False
        self._least_tolerance = np.where(hopeless, 1e50, self._least_tolerance)
        self._verdict.has_zero_values = True
        return True

    def _come_close(self, assessments: list[Assessment]) -> Round:
        """No plan can meet the tolerance: finish the one with the least bias, as far as that is of use."""
        self._chosen = best = min(assessments, key=_relative_error, default=None)
        if best is None:
            raise self._verdict.nothing_usable(self._evidence)
        is_drawn = all(map(self._evidence.drawn, best.plan.terms))
        return {} if is_drawn and best.remaining_seconds > VERIFICATION_SECONDS else self._step_towards(best)


class FixedCountEstimator(AdaptiveEstimator):
    """A given number of paths of one node. A leap's bias is measured for no more than about as much work again."""

    def __init__(self, problem: Problem, stability: Stability, settings: Settings, replicate: int) -> None:
        super().__init__(problem, stability, settings, replicate)
        ladder = self._ladder
        node = ladder.exact if ladder.finest is None else ladder.node(settings.method.scheme, ladder.finest)
        self._term, self._count = ladder.own_term(node), settings.samples or 0

    def _chunks(self, term: Term, count: float) -> Iterator[Chunk]:
        return self._evidence.chunks_up_to(term, count, exactly=term == self._term)

    def _next_round(self) -> Round:
        evidence = self._evidence
        if not evidence.drawn(self._term):
            return {self._term: self._count}
        if evidence.has_failed(self._term):
            raise self._verdict.nothing_usable(evidence)
        own = evidence.statistics[self._term]
        self._least_tolerance = 2 * evidence.quantile * np.sqrt(own.variance_of_mean) + 1e-12 * np.abs(
            own.mean
        )
        wanted = {term: count for term, count in super()._next_round().items() if term != self._term}
        is_pilot = not all(map(evidence.drawn, wanted))
        return wanted if is_pilot or evidence.spent < 2 * own.count * own.cost + 0.5 else {}

    def _explore(self, best: Assessment) -> Round:
        return {}


def _cheapest(assessments: list[Assessment]) -> Assessment | None:
    feasible = (each for each in assessments if each.is_feasible)
    return min(
        feasible,
        key=lambda each: (not each.is_met, each.remaining_seconds, _relative_error(each)),
        default=None,
    )


def _relative_error(assessment: Assessment) -> float:
    return float((assessment.error / np.maximum(assessment.tolerance, 1e-60)).max())
