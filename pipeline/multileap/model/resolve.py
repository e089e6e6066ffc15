"""From a description to the network that is simulated."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable

from multileap.errors import InputError
from multileap.model import limits
from multileap.model.description import Reaction
from multileap.model.events import resolve_events
from multileap.model.expression import Expr, Number, operands
from multileap.model.messages import at, listing
from multileap.model.network import Channel, Network, Variable
from multileap.model.scope import Scope, is_whole


def resolve(scope: Scope) -> tuple[Network, list[str]]:
    """The network, and the interpretations that it took."""
    description = scope.description
    limits.check(len(description.species), limits.SPECIES, "species")
    limits.check(len(description.reactions), limits.REACTIONS, "reactions")
    variables = tuple(Variable(name, scope.start(name), name in scope.counts) for name in scope.state)
    notes = list(scope.notes)
    channels = _channels(scope, notes)
    return Network(variables, tuple(channels), resolve_events(scope, notes)), notes


def _channels(scope: Scope, notes: list[str]) -> list[Channel]:
    channels, idle = [], []
    for reaction in scope.description.reactions:
        with at(reaction.place):
            _check_rate(reaction.rate, scope)
            net = _net_change(reaction, scope)
            channel = _channel(reaction.name, net.items(), reaction.law, scope)
            if channel.change:
                channels.append(channel)
            else:
                idle.append(reaction.name)
    if idle:
        notes.append(f"Left out because they change no count: {listing(idle)}.")
    return channels


def _check_rate(rate: Expr | None, scope: Scope) -> None:
    value = rate and scope.resolve(rate)
    if isinstance(value, Number) and value.value < 0:
        raise InputError(f"the rate is negative ({value.value:g})")


def _net_change(reaction: Reaction, scope: Scope) -> dict[str, int]:
    net: Counter[str] = Counter()
    for sign, side in ((-1, reaction.reactants), (1, reaction.products)):
        for species, stoichiometry in side:
            amount = scope.resolve(stoichiometry)
            if not isinstance(amount, Number):
                raise InputError(f"variable stoichiometry (of {species}) is not supported")
            if species not in scope.counts:  # Its amount only tells on which side a fixed species is.
                net[species] += sign * (amount.value > 0)
                continue
            if not is_whole(amount.value):
                raise InputError(f"fractional stoichiometry ({amount.value:g} {species}) is not supported")
            limits.check(abs(amount.value), limits.STOICHIOMETRY, f"molecules of {species} in one reaction")
            net[species] += sign * round(amount.value)
    return {species: change for species, change in net.items() if change}


def _channel(name: str, net: Iterable[tuple[str, int]], law: Expr, scope: Scope) -> Channel:
    propensity = scope.resolve(law)
    constant, *factors = operands("mul", propensity)
    if isinstance(constant, Number) and not math.isfinite(constant.value):
        raise InputError(f"the rate is {constant.value}, not a finite number")
    if isinstance(constant, Number) and constant.value < 0 and not factors:
        raise InputError(f"the rate is negative ({constant.value:g})")
    return Channel(name, tuple(item for item in net if item[0] in scope.counts), propensity)
