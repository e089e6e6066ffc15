"""Which terms to try next. The estimator decides whether they are worth their cost."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from multileap.estimator.chains import cheapest_chains, increments_at
from multileap.estimator.evidence import Evidence
from multileap.estimator.ladder import COUPLED_SCHEMES, Ladder
from multileap.estimator.plans import Assessment
from multileap.estimator.settings import DEEPEST_LEVEL
from multileap.estimator.summary import Array
from multileap.estimator.terms import Node, Term

_ROUND_SECONDS = 0.02  # rungs cheaper than this are tried together
_TRIFLING_SECONDS = 0.25  # an exact pilot this cheap is always preferred to leap levels
_EXACT_PREFERENCE = 1.3
_DROPS = (2, 5, 8)  # how many levels below a node its partners are tried
_SKIPS = (2, 3, 4)  # likewise for the paper's methods, on runs long enough to leave its neighbouring levels
_SECONDS_WORTH_SKIPPING = 1.0


class Pilot:
    def __init__(self, evidence: Evidence, ladder: Ladder) -> None:
        self._evidence = evidence
        self._ladder = ladder

    def _untried(self, terms: Iterable[Term]) -> list[Term]:
        return [term for term in dict.fromkeys(terms) if term not in self._evidence.summaries]

    def _rungs_up_to(self, level: int) -> list[Term]:
        levels = range(self._ladder.coarsest, min(level, DEEPEST_LEVEL) + 1)
        return self._untried(term for each in levels for term in self._ladder.rungs(each))

    def _height(self) -> int:
        """The level up to which every rung has been tried."""
        level = self._ladder.coarsest
        while level <= DEEPEST_LEVEL and not self._untried(self._ladder.rungs(level)):
            level += 1
        return level - 1

    def climb(self) -> list[Term]:
        """The ladder's next rungs."""
        ladder, height = self._ladder, self._height()
        interface = ladder.method.interface_level
        level = max(height + 1, ladder.coarsest + 2, ladder.finest or 0, interface + 1 if interface else 0)
        if ladder.finest is not None and height >= ladder.finest + 2:
            return []
        while level < DEEPEST_LEVEL and self._evidence.pilot_seconds(self._rungs_up_to(level + 1)) < _ROUND_SECONDS:
            level += 1
        return self._rungs_up_to(level) + self._uncoupled_bases(level)

    def _uncoupled_bases(self, level: int) -> list[Term]:
        ladder = self._ladder
        if ladder.scheme is None or ladder.scheme in COUPLED_SCHEMES:
            return []
        levels = range(ladder.coarsest, level + 1) if ladder.finest is None else [ladder.finest]
        return self._untried(ladder.own_term(ladder.node(ladder.scheme, each)) for each in levels)

    def towards_verification(self, tolerance: Array) -> list[Term]:
        """The next terms on the way to a plan whose bias is measured, and small enough."""
        ladder = self._ladder
        if ladder.method.name == "exact":
            return self._untried([ladder.own_term(ladder.exact)])
        if ladder.method.name == "unbiased":
            return self._exact_top()
        exact = self._untried([ladder.scout(ladder.exact)])
        if ladder.method.name == "auto":
            leaps = self._resolving_levels()
            return leaps if self._prefers(leaps, exact) else exact
        resolving = ladder.stability.resolving_level
        if resolving is not None and self._height() < (level := max(resolving, ladder.finest or 0)):
            rungs = self._rungs_up_to(level)
            if level <= DEEPEST_LEVEL and ladder.resolves(rungs[-1]) and self._prefers(rungs, exact):
                return rungs + self._uncoupled_bases(level)
        return self._exact_check(tolerance)

    def _prefers(self, leaps: list[Term], exact: list[Term]) -> bool:
        seconds = self._evidence.pilot_seconds(exact)
        return bool(leaps) and seconds > max(_TRIFLING_SECONDS, _EXACT_PREFERENCE * self._evidence.pilot_seconds(leaps))

    def _resolving_levels(self) -> list[Term]:
        """The coarsest untried level that may stand in for the truth, with the increments that show it."""
        ladder, resolving = self._ladder, self._ladder.stability.resolving_level
        for level in range(resolving or DEEPEST_LEVEL + 1, DEEPEST_LEVEL + 1):
            top, below, lowest = (ladder.node("explicit", level - drop) for drop in range(3))
            if not ladder.resolves(ladder.scout(top, below)):
                break
            base = [ladder.scout(lowest)] if level == resolving else []
            if terms := self._untried([*base, ladder.scout(below, lowest), ladder.scout(top, below)]):
                return terms
        return []

    def _exact_top(self) -> list[Term]:
        ladder = self._ladder
        first = max(
            self._level_as_costly(ladder.exact) - _DROPS[0],
            ladder.coarsest,
            ladder.method.interface_level or 0,
        )
        for level in range(first, DEEPEST_LEVEL + 1) if ladder.finest is None else [ladder.finest]:
            top = ladder.own_term(ladder.exact, ladder.rungs(level)[-1].fine)
            if terms := self._rungs_up_to(level) + self._untried([top]):
                return terms
        return []

    def _exact_check(self, tolerance: Array) -> list[Term]:
        """Couple an exact path to the ladder's top if that looks good enough, and otherwise climb."""
        ladder, height = self._ladder, self._height()
        level = height if ladder.finest is None else ladder.finest
        if height < max(level, ladder.coarsest + 2):
            return self.climb()
        if ladder.scheme is not None and ladder.scheme not in COUPLED_SCHEMES:
            return self._untried([ladder.scout(ladder.exact)]) or self.climb()
        tops = [rung.fine for rung in reversed(ladder.rungs(level)) if ladder.may_end_at(rung.fine)]
        checks = self._untried(ladder.scout(ladder.exact, top) for top in tops)
        if ladder.finest is not None:
            return checks
        rungs = self.climb()
        alone = self._untried([ladder.scout(ladder.exact)])  # checks every level at once, and deeper may be worse
        if alone and self._evidence.pilot_seconds(alone) < self._evidence.pilot_seconds(rungs) / 2:
            return alone
        is_resolved = any(ladder.resolves(rung) for rung in ladder.rungs(level))
        climbing_is_free = self._evidence.pilot_seconds(rungs) < 0.05 * self._evidence.pilot_seconds(checks[:1])
        if rungs and (is_resolved or climbing_is_free):
            return rungs
        return [check for check in checks if self._looks_unbiased(check.coarse, tolerance)][:1] or rungs

    def _looks_unbiased(self, node: Node | None, tolerance: Array) -> bool:
        """By the way round through an earlier check if there is one, or else by the last increment."""
        statistics = self._evidence.statistics
        scouts = [term for term in statistics if term == self._ladder.scout(term.fine, term.coarse)]
        signs = dict.fromkeys(increments_at(node, self._evidence, self._ladder)[:1] if node else (), 1)
        for check in (term for term in scouts if term.fine.is_exact and term.coarse is not None):
            ways = cheapest_chains(check.coarse, scouts, dict.fromkeys(scouts, 1.0))
            if node in ways:
                signs = {check: 1, **dict.fromkeys(ways[node], -1)}
        bias = sum(sign * statistics[term].mean for term, sign in signs.items())
        noise = np.sqrt(sum(statistics[term].variance_of_mean for term in signs))
        return bool((np.abs(bias) - noise <= 0.4 * tolerance).all())

    def improvements(self, best: Assessment) -> list[list[Term]]:
        """Groups of terms that might give a cheaper plan than `best`, the likeliest first."""
        ladder, plan = self._ladder, best.plan
        if ladder.method.name in ("exact", "unbiased"):
            return self._other_exact_tops(plan.estimate[-1]) if ladder.method.name == "unbiased" else []
        is_verified = plan.bias_check != "unverified"
        deeper = self.towards_verification(best.tolerance) if is_verified else self.climb()
        is_bias_bound = bool((best.sure_bias > 0.15 * best.tolerance).any())
        if ladder.stops_at_a_leap:
            top = plan.estimate[-1].fine
            groups = [deeper] if is_bias_bound and (top.level or 0) >= self._height() - 1 else []
            checking = sum(count * best.figures[t].cost for t, count in best.targets.items() if t not in plan.estimate)
            if is_verified and checking > 0.2 * best.total_seconds:
                direct = [ladder.scout(ladder.exact, top)] if top.scheme in COUPLED_SCHEMES else []
                groups += [self._untried([ladder.scout(ladder.exact)]), self._untried(direct), deeper]
            if best.remaining_seconds > _SECONDS_WORTH_SKIPPING:
                groups.insert(0, [term for drop in _SKIPS for term in self._skips(plan.estimate, drop)])
            return [group for group in groups if group]
        groups = [deeper] if is_bias_bound else []
        for drop in _DROPS:
            groups += [self._partner(term.fine, drop) for term in plan.estimate]
        if plan.bias_check == "exact":
            groups += [self._partner(ladder.exact, 0), self._resolving_levels()]
        elif is_verified:
            groups.append(self._untried([ladder.scout(ladder.exact)]))
        return [group for group in groups if group]

    def _skips(self, chain: tuple[Term, ...], drop: int) -> list[Term]:
        """Couplings across several levels, which pay where the variance has stopped falling."""
        method = self._ladder.method
        if method.name == "single" or method.level is not None or method.interface_level is not None:
            return []
        nodes = {term.fine.level or 0: term.fine for term in chain}
        top = chain[-1].fine
        if (above := (top.level or 0) + 1) <= self._height():  # less bias leaves more room for noise
            nodes[above] = self._ladder.node(top.scheme, above)
        pairs = ((node, nodes.get(level - drop)) for level, node in nodes.items())
        return self._untried(self._ladder.scout(fine, coarse) for fine, coarse in pairs if coarse is not None)

    def _partner(self, node: Node, drop: int) -> list[Term]:
        ladder = self._ladder
        level = max(self._level_as_costly(node) - drop, ladder.coarsest)
        return self._untried([ladder.scout(node, ladder.cheapest_node(level))] if level != node.level else [])

    def _other_exact_tops(self, top: Term) -> list[list[Term]]:
        ladder, now = self._ladder, top.coarse.level or 0 if top.coarse else 0
        lowest = max(ladder.coarsest, ladder.method.interface_level or 0)
        levels = [level for level in (now - 2, now + 2) if level >= lowest and ladder.finest is None]
        tops = {level: ladder.own_term(ladder.exact, ladder.rungs(level)[-1].fine) for level in levels}
        return [terms for level, term in tops.items() if (terms := self._rungs_up_to(level) + self._untried([term]))]

    def _level_as_costly(self, node: Node) -> int:
        """The node's own level, or for an exact path the deepest that costs no more than half as much."""
        if node.level is not None:
            return node.level
        level, forecast = self._ladder.coarsest, self._ladder.context.forecast
        while level < DEEPEST_LEVEL and 2 * forecast(Term(self._ladder.cheapest_node(level + 1))) <= forecast(
            Term(node)
        ):
            level += 1
        return level
