"""The study's estimates by trial, and the measurements that several sections read from them."""

from __future__ import annotations

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean

import numpy as np

from multileap.estimator.outcome import TermReport
from multileap.estimator.summary import Summary
from multileap.report import describe
from multileap.report.study.design import Trial
from multileap.run.results import Estimate


class Results:
    def __init__(self, trials: Iterable[Trial], estimates: Sequence[Estimate]) -> None:
        """`estimates` are in the order of the trials, and then of their replicates."""
        queue = iter(estimates)
        self._estimates = {
            trial.arguments: list(itertools.islice(queue, trial.replicates)) for trial in trials
        }
        self.seed = estimates[0].job.seed

    def __getitem__(self, trial: Trial) -> Sequence[Estimate]:
        return self._estimates[trial.arguments][: trial.replicates]

    def values(self, trial: Trial) -> list[float]:
        return [estimate.field("value").item() for estimate in self[trial]]

    def work(self, trial: Trial) -> float:
        """The paper's W: the mean work of the terms that are summed into the estimate."""
        return fmean(sum(term.summary.tally("work") for term in chain(each)) for each in self[trial])

    def whole_work(self, trial: Trial) -> float:
        """With the pilot and the checks of the bias."""
        return fmean(map(describe.work, self[trial]))

    def finest_levels(self, trial: Trial) -> list[int]:
        return [chain(estimate)[-1].term.fine.level or 0 for estimate in self[trial]]

    def levels(self, trial: Trial, replicates: int | None = None) -> dict[int, Summary]:
        """The estimate's terms by their fine level, pooled over all replicates or over the first few."""
        pooled = defaultdict(list)
        for report in (report for estimate in self[trial][:replicates] for report in chain(estimate)):
            pooled[report.term.fine.level or 0].append(report.summary)
        return {level: functools.reduce(Summary.merged, pooled[level]) for level in sorted(pooled)}


def chain(estimate: Estimate) -> list[TermReport]:
    return [report for report in estimate.terms if report.role == "estimate"]


def plain_variance(summary: Summary) -> float:
    """Without the control, if the term has one."""
    return summary.side("plain")[1].item()


def standard_error(summaries: Iterable[Summary]) -> float:
    """Of the sum of the means."""
    return sum(summary.variance.item() / summary.count for summary in summaries) ** 0.5


def cost(summary: Summary) -> float:
    return summary.tally("work") / summary.count


def log_slope(curve: Mapping[float, float]) -> float:
    """The power p of a least-squares fit of y = c x^p."""
    return float(np.polyfit(np.log(list(curve)), np.log(np.abs(list(curve.values()))), 1)[0])
