"""What the pipeline needs of an estimator.

An estimator asks for chunks and is told their sums. It reads no clock and sees no chunk that it did not ask for, so
replaying it over a store gives the same digits as the run that filled the store.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol

from multileap.estimator.adaptive import AdaptiveEstimator, FixedCountEstimator
from multileap.estimator.outcome import Outcome
from multileap.estimator.settings import Settings
from multileap.estimator.stability import Stability
from multileap.estimator.summary import Summary
from multileap.estimator.terms import Chunk
from multileap.model.network import Problem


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
    if settings.method.bias_rule == "extrapolated" and settings.samples is None:
        from multileap.estimator.literal import LiteralEstimator

        return LiteralEstimator(problem, stability, settings, replicate)
    kind = AdaptiveEstimator if settings.samples is None else FixedCountEstimator
    return kind(problem, stability, settings, replicate)
