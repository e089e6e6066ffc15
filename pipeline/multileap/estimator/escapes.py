"""Rare paths that ordinary reactions carry far from the rest, as when a population dies out or a switch flips.

Cheap leap paths show those that one path in a thousand takes. Rarer ones show once the noise is turned up.
"""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from multileap.errors import InputError
from multileap.estimator.costs import path_seconds
from multileap.estimator.dynamics import Dynamics
from multileap.estimator.rare import RareRisk
from multileap.estimator.resolution import has_linear_rates
from multileap.estimator.sampling import Sampler
from multileap.estimator.stability import Stability
from multileap.estimator.summary import Array
from multileap.estimator.terms import Node
from multileap.kernels.tables import Tables, noisier

_PATHS = 2048
_SECONDS = 0.04
_MOST_SECONDS = 0.4  # for the coarsest level worth trying
_NOISE_FACTOR = 2.0
_CHANCE_SAFETY = 10.0  # a chance carried back from noisier paths is right only in its exponent
_NEGLIGIBLE = 0.2  # of the tolerance
_NORMAL = NormalDist()


@dataclass(frozen=True)
class Escapes:
    """Flat over the outputs, and 0 where none was found."""

    size: Array
    effect: Array  # on the mean, at most

    def split(self, tolerance: Array) -> tuple[Array, Array]:
        """The sizes of those that samples must rule out, and the effects of those small enough to count as bias."""
        matters = self.effect > _NEGLIGIBLE * tolerance
        return self.size * matters, self.effect * ~matters


def far_outcomes(dynamics: Dynamics, stability: Stability, least_steps: Array) -> list[RareRisk]:
    if _PATHS * stability.exact_path_seconds < _SECONDS:  # the estimate itself will draw about as many exact paths
        return []
    values = _probe(dynamics, stability, dynamics.tables)
    distances = _far_distances(values, least_steps, tail=0.1, deviations=10)
    counts, effects = np.count_nonzero(distances, axis=1), 2 * distances.mean(axis=1)
    return [RareRisk(count / _PATHS, effects * (counts == count)) for count in np.unique(counts[counts > 0])]


def escapes(dynamics: Dynamics, stability: Stability, least_steps: Array) -> Escapes:
    """With k times the variance, an outcome z standard deviations out comes to lie z / sqrt(k) out."""
    if has_linear_rates(dynamics):  # then there is no second mode
        return Escapes(*np.zeros((2, len(least_steps))))
    values = _probe(dynamics, stability, noisier(dynamics.tables, _NOISE_FACTOR))
    distances = _far_distances(values, _NOISE_FACTOR * least_steps, tail=0.25, deviations=5)
    ranks = range(1, np.count_nonzero(distances, axis=1).max() + 1)
    chances = np.diff([0, *(_NORMAL.cdf(_NOISE_FACTOR**0.5 * _NORMAL.inv_cdf(rank / _PATHS)) for rank in ranks)])
    farthest = -np.sort(-distances, axis=1)[:, : len(ranks)]
    effect = farthest @ chances
    return Escapes(size=farthest**2 @ chances / np.maximum(effect, 1e-300), effect=_CHANCE_SAFETY * effect)


def _far_distances(values: Array, least_steps: Array, tail: float, deviations: float) -> Array:
    """From the median, or 0 within that many standard deviations. These are measured without the two tails."""
    low, middle, high = np.quantile(values, [tail, 0.5, 1 - tail], axis=1, keepdims=True)
    deviation = np.maximum((high - low) / (2 * _NORMAL.inv_cdf(1 - tail)), least_steps[:, None])
    distances = np.abs(values - middle)
    return distances * (distances > deviations * deviation)


def _probe(dynamics: Dynamics, stability: Stability, tables: Tables) -> Array:
    """g as [output, path]; all 0 if such paths are too dear, or fail."""
    node = _probe_node(dynamics, stability)
    try:
        probe = node and Sampler(dynamics.problem, stability).probe(node, _PATHS, tables, 4 * _MOST_SECONDS)
    except InputError:  # if the model itself has this fault, its own paths will report it
        probe = None
    return probe[0] if probe else np.zeros((np.prod(dynamics.shape), _PATHS))


def _probe_node(dynamics: Dynamics, stability: Stability) -> Node | None:
    """The finest that a short probe affords."""
    levels = range(stability.coarsest_implicit + 10, stability.coarsest_implicit + 1, -1)
    nodes = [Node("explicit" if level > stability.coarsest_explicit else "implicit", level) for level in levels]
    seconds = [_PATHS * path_seconds(dynamics, stability, node) for node in nodes]
    fitting = (node for node, cost in zip(nodes, seconds, strict=True) if cost <= _SECONDS)
    return next(fitting, nodes[-1] if seconds[-1] <= _MOST_SECONDS else None)
