"""The samples drawn so far, read with guards against false confidence. Arrays here are flat over the outputs."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from multileap.estimator.context import Context
from multileap.estimator.grids import level_below
from multileap.estimator.summary import Array, Summary
from multileap.estimator.terms import Chunk, Term
from multileap.kernels.lanes import WIDTH

FEWEST_SAMPLES = WIDTH
_FIRST_CHUNK_SECONDS = 0.003
_LARGEST_FIRST_CHUNK = 1024
_LARGEST_CHUNK_SECONDS = 1.0
_CHUNKS_PER_DOUBLING = 4


@dataclass(frozen=True)
class Statistics:
    count: int  # the samples behind these figures
    drawn: int  # those of the term itself: 0 if the figures are borrowed from a related term
    mean: Array
    variance: Array
    kurtosis: Array
    floor: Array  # over count^2: the variance of the mean that outcomes not yet seen could hide
    cost: float

    def variance_bound(self, count: float) -> Array:
        return self.variance * inflation(self.kurtosis, count)

    @property
    def variance_of_mean(self) -> Array:
        return (self.variance_bound(self.count) + self.floor / self.count) / self.count


def inflation(kurtosis: Array, count: Array | float) -> Array:
    """Two standard errors of a sample variance, and more for few samples, whose kurtosis is too low as well."""
    return (1 + 2 * np.sqrt(kurtosis / count)) * (1 + FEWEST_SAMPLES / count)


class Evidence:
    def __init__(self, context: Context, confidence: float, replicate: int) -> None:
        self.context = context
        self.replicate = replicate
        self.quantile = max(-NormalDist().inv_cdf((1 - confidence) / 2), 1e-9)
        # An outcome not seen in n samples may still have probability log(1 / alpha) / n.
        self._unseen = (math.log(1 - confidence) / self.quantile) ** 2
        self.summaries: dict[Term, Summary] = {}
        self.statistics: dict[Term, Statistics] = {}  # of the terms that can be used
        self.spent = 0.0
        self._chunks: dict[Term, int] = {}
        self._changed: dict[Term, None] = {}

    def record(self, chunk: Chunk, summary: Summary) -> None:
        term = chunk.term
        self.summaries[term] = self.summaries[term].merged(summary) if term in self.summaries else summary
        self._chunks[term] = chunk.index + 1
        self._changed[term] = None

    def refresh(self, order: Iterable[Term]) -> None:
        """Take in what was recorded. Terms are kept in `order`, not in that of their chunks' arrival."""
        self.summaries = {term: self.summaries[term] for term in order if term in self.summaries}
        measured = {term: self._measure(term) for term in self._changed if not self.has_failed(term)}
        known = self.statistics | measured
        self.statistics = {term: known[term] for term in self.summaries if not self.has_failed(term)}
        self.spent = sum(summary.tally("work") for summary in self.summaries.values())
        self._changed.clear()

    def has_failed(self, term: Term) -> bool:
        summary = self.summaries.get(term)
        return summary is not None and bool(
            summary.tally("diverged") or summary.tally("unsolved") or not np.isfinite(summary.sum_fourth).all()
        )

    def drawn(self, term: Term) -> int:
        return self.summaries[term].count if term in self.summaries else 0

    def cost(self, term: Term) -> float:
        return self.statistics[term].cost if term in self.statistics else self.context.forecast(term)

    def pilot_seconds(self, terms: Iterable[Term]) -> float:
        return sum(self.chunk_size(term, 0) * self.cost(term) for term in terms)

    def chunk_size(self, term: Term, index: int) -> int:
        """Fixed by the problem alone, so that every tolerance, method and cluster cuts a term in the same places."""
        seconds = self.context.forecast(term)
        first = min(max(1 << level_below(_FIRST_CHUNK_SECONDS / seconds), FEWEST_SAMPLES), _LARGEST_FIRST_CHUNK)
        doublings = max(index // _CHUNKS_PER_DOUBLING - 1, 0)
        return first << min(doublings, level_below(_LARGEST_CHUNK_SECONDS / seconds / first))

    def chunks_up_to(self, term: Term, count: float, *, exactly: bool = False) -> Iterator[Chunk]:
        """Those still to draw. This reads the position now, and may be consumed while they are recorded."""

        def chunks(index: int, drawn: int) -> Iterator[Chunk]:
            while drawn < count:
                size = self.chunk_size(term, index)
                yield Chunk(term, self.replicate, index, min(size, int(count) - drawn) if exactly else size)
                index, drawn = index + 1, drawn + size

        return chunks(self._chunks.get(term, 0), self.drawn(term))

    def _measure(self, term: Term) -> Statistics:
        summary = self.summaries[term]
        return Statistics(
            count=summary.count,
            drawn=summary.count,
            mean=summary.mean.ravel(),
            variance=summary.variance.ravel(),
            kurtosis=np.nan_to_num(summary.kurtosis.ravel(), nan=3, posinf=3),
            floor=self._floor(summary, "fine", is_coupled=term.coarse is not None),
            cost=summary.tally("work") / summary.count,
        )

    def _floor(self, summary: Summary, series: str, *, is_coupled: bool) -> Array:
        """An unseen outcome is a jump of g, or what the control leaves of one firing, or a pair coming apart."""
        plain, left = (summary.side(name)[1].ravel() for name in ("fine_plain", series))
        unexplained = np.divide(left, plain, out=np.ones_like(left), where=left < plain)
        sizes = self.context.outcome_sizes
        square = np.maximum(sizes.beyond_control(summary.count) ** 2, sizes.by_firing**2 * unexplained)
        return self._unseen * (np.maximum(square, 2 * left) if is_coupled else square)

    def with_unseen(self, figures: Statistics, sizes: Array) -> Statistics:
        """The figures, if outcomes of these sizes may also be still to come."""
        return replace(figures, floor=np.maximum(figures.floor, self._unseen * sizes**2))

    def marginal(self, donor: Term, series: str) -> Statistics:
        """The figures of one of the donor's side series, for a term that has no samples of its own."""
        summary = self.summaries[donor]
        mean, variance = (values.ravel() for values in summary.side(series))
        own = self.statistics[donor]
        if series == "plain":
            floor = self._floor(summary, "fine_plain", is_coupled=donor.coarse is not None)
            return replace(own, drawn=0, variance=variance, floor=floor)
        floor = self._floor(summary, series, is_coupled=False)
        return replace(own, drawn=0, mean=mean, variance=variance, kurtosis=np.full_like(mean, 3), floor=floor)

    def inconsistency(self, lower: Term, upper: Term) -> tuple[Array, Array]:
        """The node that two terms share has one law: the gap between their means for it, and Giles's allowance."""
        below, above = self.marginal(lower, "fine"), self.marginal(upper, "coarse")
        allowance = 3 * (np.sqrt(below.variance_of_mean) + np.sqrt(above.variance_of_mean))
        return np.abs(below.mean - above.mean), allowance + 1e-9 * np.abs(below.mean)
