"""The candidate plans: cheapest chains through the graph of measured terms.

The paper's L_c, L^int and L are read off the best chain, and plain exact sampling is the chain of one node.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from multileap.estimator.evidence import FEWEST_SAMPLES, Evidence, Statistics
from multileap.estimator.ladder import COUPLED_SCHEMES, Ladder
from multileap.estimator.plans import Plan
from multileap.estimator.summary import Array
from multileap.estimator.terms import Node, Term

Chain = tuple[Term, ...]

# Trial values for the seconds that a plan will take. Small ones favour samples already drawn, and large ones the
# least sum of sqrt(V C).
_PRICES = (1e-3, 0.3, 30.0, 1e6)


def known_statistics(evidence: Evidence, ladder: Ladder) -> dict[Term, Statistics]:
    """The measured terms, and those whose figures can be borrowed: a pair's two paths, or a pair without control."""
    borrowed: dict[Term, tuple[Term, str]] = {}

    def offer(term: Term, donor: Term, series: str) -> None:
        is_new = term not in evidence.summaries and ladder.allows(term)
        if is_new and (term not in borrowed or evidence.drawn(donor) > evidence.drawn(borrowed[term][0])):
            borrowed[term] = (donor, series)

    for donor in evidence.statistics:
        base = ladder.own_term(donor.fine)
        same_control = base.control == donor.control or donor.control != "adjoint"
        offer(base, donor, "fine" if same_control else "fine_plain")
        if ladder.plain_exact is not None and donor.fine.is_exact:
            offer(ladder.plain_exact, donor, "fine_plain")
        if donor.coarse is not None:
            offer(ladder.own_term(donor.fine, donor.coarse), donor, "plain")
            if same_control:
                offer(ladder.own_term(donor.coarse), donor, "coarse")
    statistics = dict(evidence.statistics)
    for term, source in borrowed.items():
        statistics[term] = replace(evidence.marginal(*source), cost=evidence.cost(term))
    return statistics


def increments_at(node: Node, evidence: Evidence, ladder: Ladder) -> Chain:
    """The node's last two increments within its own scheme, or nothing if they are not measured."""
    if node.level is None or node.level < 2:
        return ()
    below, lowest = (replace(node, level=node.level - drop) for drop in (1, 2))
    pair = (ladder.scout(node, below), ladder.scout(below, lowest))
    return pair if all(term in evidence.statistics for term in pair) else ()


def candidate_plans(
    evidence: Evidence, ladder: Ladder, statistics: Mapping[Term, Statistics], tolerance: Array
) -> list[Plan]:
    own = [
        term
        for term in statistics
        if ladder.allows(term) and term in (ladder.own_term(term.fine, term.coarse), ladder.plain_exact)
    ]
    if _control_is_wasted(evidence, ladder):
        own.remove(ladder.own_term(ladder.exact))
    scouts = [term for term in evidence.statistics if term == ladder.scout(term.fine, term.coarse)]
    references = _references(evidence, ladder)
    deepest = max((node.level or 0 for node in references), default=0)
    scale = (evidence.quantile / np.maximum(tolerance, 1e-60)) ** 2
    burdens = {
        term: (
            float((figures.variance_bound(figures.count) * scale).max()),
            float((figures.floor * scale).max()),
        )
        for term, figures in statistics.items()
    }
    exact_alone = ladder.scout(ladder.exact)
    plans: dict[Plan, None] = {}
    for price in _PRICES:
        lengths = {term: _length(statistics[term], *burdens[term], price) for term in statistics}
        for top, estimate in cheapest_chains(None, own, lengths).items():
            if top is None or not ladder.may_end_at(top):
                continue
            checks: dict[Node | None, Chain] = {top: ()}
            if ladder.stops_at_a_leap:
                checks = cheapest_chains(top if top.scheme in COUPLED_SCHEMES else None, scouts, lengths)
            for node, (increments, bias_check) in references.items():
                if node in checks and (node == top or node.level in (None, deepest)):
                    label = "estimated" if bias_check == "exact" and checks[node] else bias_check
                    plans[Plan(estimate, checks[node], increments, label)] = None
            if ladder.stops_at_a_leap and exact_alone in evidence.statistics:
                plans[Plan(estimate, (exact_alone,), (), "estimated")] = None
    return list(plans)


def _control_is_wasted(evidence: Evidence, ladder: Ladder) -> bool:
    """On exact paths, judged with and without it on the same paths: across two samples, luck would decide."""
    controlled, plain = ladder.own_term(ladder.exact), ladder.plain_exact
    if plain is None or not ladder.allows(controlled) or not {controlled, plain} <= evidence.statistics.keys():
        return False
    left, whole = (evidence.summaries[controlled].side(series)[1] for series in ("fine", "fine_plain"))
    is_wasted = left * evidence.cost(controlled) >= whole * evidence.cost(plain)
    return bool(is_wasted.all()) and evidence.drawn(plain) >= evidence.drawn(controlled)


def _references(evidence: Evidence, ladder: Ladder) -> dict[Node, tuple[Chain, str]]:
    """The nodes whose distance from the truth is known or can be extrapolated."""
    references: dict[Node, tuple[Chain, str]] = {}
    for node in dict.fromkeys(term.fine for term in evidence.statistics):
        if node.is_exact:
            references[node] = ((), "exact")
        elif increments := increments_at(node, evidence, ladder):
            is_sure = ladder.resolves(increments[0]) and ladder.method.bias_rule == "measured"
            references[node] = (increments, "estimated" if is_sure else "unverified")
    return references


def _length(figures: Statistics, variance: float, floor: float, price: float) -> float:
    """Work still to do plus priced variance, at the best count. Summed over a chain, this is its Lagrangian."""
    best = math.sqrt(price * variance / figures.cost) + (2 * price * floor / figures.cost) ** (1 / 3)
    count = max(best, figures.drawn, FEWEST_SAMPLES)
    return figures.cost * (count - figures.drawn) + price * (variance + floor / count) / count


def cheapest_chains(
    start: Node | None, terms: Iterable[Term], lengths: Mapping[Term, float]
) -> dict[Node | None, Chain]:
    """From `start` to every node that the terms reach. They only lead to finer nodes, so one pass is enough."""
    best: dict[Node | None, tuple[float, Chain]] = {start: (0.0, ())}
    for term in sorted(terms, key=lambda term: math.inf if term.fine.level is None else term.fine.level):
        if term.coarse in best:
            length, chain = best[term.coarse]
            if term.fine not in best or length + lengths[term] < best[term.fine][0]:
                best[term.fine] = (length + lengths[term], (*chain, term))
    return {node: chain for node, (_, chain) in best.items()}
