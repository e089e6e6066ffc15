"""Channels too rare for a small sample to have seen, and how much they matter.

A few paths measure how often each channel fires. The rare ones are then sped up, a group of like rarity at a time,
until about one fires per path. The shift in the outputs, scaled back, is what a sample without them would miss.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from multileap.errors import InputError
from multileap.estimator.costs import path_seconds
from multileap.estimator.dynamics import Dynamics
from multileap.estimator.sampling import Sampler
from multileap.estimator.stability import Stability
from multileap.estimator.summary import Array
from multileap.estimator.terms import EXACT, Node
from multileap.kernels.lanes import WIDTH

_RARE = 0.2  # firings per path
_RAREST = 1e-12
_GROUP_RATIO = 30
_PROBE_SECONDS = 0.02
_LONGEST_PROBE_SECONDS = 0.5


@dataclass(frozen=True)
class RareRisk:
    firings: float  # per path, of the whole group
    effect: Array  # on each output's mean, flat


def rare_risks(dynamics: Dynamics, stability: Stability) -> list[RareRisk]:
    node = _probe_node(dynamics, stability)
    if node is None or not (stability.mean_firings < _RARE).any():
        return []
    count = WIDTH * int(np.clip(_PROBE_SECONDS / path_seconds(dynamics, stability, node) / WIDTH, 1, 64))
    sampler = Sampler(dynamics.problem, stability)
    usual = sampler.probe(node, count, np.ones(dynamics.tables.channel_count), 20 * _LONGEST_PROBE_SECONDS)
    if usual is None:
        return []
    values, firings = usual
    is_rare = (firings > _RAREST) & (firings < _RARE)
    groups = np.where(is_rare, np.log(_RARE / np.maximum(firings, _RAREST)) // np.log(_GROUP_RATIO), -1)
    risks = []
    for group in np.unique(groups[is_rare]):
        total = float(firings[groups == group].sum())
        if total >= _RARE:  # together they are not rare
            continue
        try:
            hastened = sampler.probe(
                node, count, np.where(groups == group, 1 / total, 1), 4 * _LONGEST_PROBE_SECONDS
            )
        except InputError:  # a fault of the hastened model, which the user did not ask about
            hastened = None
        # A firing that sets off more work than a probe can follow may change anything.
        shift = 1 + np.abs(values).max(axis=1) if hastened is None else _sure_shift(values, hastened[0])
        if shift.any():
            risks.append(RareRisk(total, 2 * total * shift))  # twice, as a third of those paths had no firing
    return risks


def _sure_shift(usual: Array, hastened: Array) -> Array:
    noise = np.sqrt((usual.var(axis=1) + hastened.var(axis=1)) / usual.shape[1])
    shift = np.abs(hastened.mean(axis=1) - usual.mean(axis=1))
    return np.where(shift > 4 * noise, shift, 0)


def _probe_node(dynamics: Dynamics, stability: Stability) -> Node | None:
    levels = range(stability.coarsest_implicit + 7, stability.coarsest_implicit + 1, -1)
    for node in (EXACT, *(Node("implicit", level) for level in levels)):
        if WIDTH * path_seconds(dynamics, stability, node) <= _LONGEST_PROBE_SECONDS / (
            5 if node.is_exact else 1
        ):
            return node
    return None
