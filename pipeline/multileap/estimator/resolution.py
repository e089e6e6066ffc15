"""The least amount by which an outcome that no sample has shown could move each output."""

from __future__ import annotations

import numpy as np

from multileap.estimator.dynamics import Dynamics
from multileap.estimator.summary import Array
from multileap.kernels.derivatives import gradient
from multileap.model.expression import COMPARISONS, TIME, Call, Expr, Number, call, fold, symbols, walk

_MOST_STEPS_TRIED = 16


def outcome_sizes(dynamics: Dynamics, states: Array) -> tuple[Array, Array]:
    """As [observable, time] near `states` [time, variable]: the change by one firing, and across a discontinuity."""
    times = np.array(dynamics.problem.times)
    states = np.where(dynamics.tables.floors == 0, np.maximum(np.round(states), 0), states)
    assigned = {name for event in dynamics.problem.network.events for name, _ in event.assignments}
    moves = [*dynamics.compiled.changes, *([(dynamics.compiled.index[name], 1)] for name in sorted(assigned))]
    touching: dict[str, list[int]] = {}
    for index, move in enumerate(moves):
        for variable, _ in move:
            touching.setdefault(dynamics.compiled.names[variable], []).append(index)
    by_firing, by_jump = np.zeros((2, *dynamics.shape))
    for row, observable in enumerate(dynamics.problem.observables):
        expression = observable.expression
        relevant = sorted({index for name in symbols(expression) for index in touching.get(name, ())})
        if not relevant:
            continue
        shifts = np.zeros((len(relevant), 1, dynamics.tables.variable_count))
        for shift, index in zip(shifts, relevant, strict=True):
            for variable, amount in moves[index]:
                shift[0, variable] = amount
        with np.errstate(all="ignore"):
            moved = dynamics.value_of(expression, states + 1 + shifts, times)
            change = np.abs(moved - dynamics.value_of(expression, states + 1, times))
        by_firing[row] = np.where(np.isfinite(change), change, 0).max(axis=0)
        by_jump[row] = _jump(dynamics, expression, states + 1, times)
        if not _is_linear(expression):  # flat here need not mean flat elsewhere
            by_firing[row, (by_firing[row] == 0) & (by_jump[row] == 0)] = 1
    return by_firing * (times > 0), by_jump * (times > 0)


def _is_linear(expression: Expr) -> bool:
    return all(
        set(symbols(slope)) <= {TIME.name} for slope in gradient(expression, smooth_steps=True).values()
    )


def _jump(dynamics: Dynamics, expression: Expr, states: Array, times: Array) -> Array:
    """The range of the expression as its comparisons and floors are tipped one way or the other."""
    steps = [
        node
        for node in walk(expression)
        if isinstance(node, Call) and node.op in (*COMPARISONS, "floor") and set(symbols(node)) - {TIME.name}
    ]

    def tipped(up: set[Call]) -> Array:
        def visit(node: Expr, args: list[Expr]) -> Expr:
            if not isinstance(node, Call):
                return node
            if node in steps:
                return call("add", node, node in up) if node.op == "floor" else Number(float(node in up))
            return call(node.op, *args)

        return dynamics.value_of(fold(expression, visit), states, times)

    choices = [set(), set(steps), *({*steps} - {step} for step in steps[:_MOST_STEPS_TRIED])]
    values = np.nan_to_num([tipped(choice) for choice in choices], posinf=0, neginf=0)
    return np.ptp(values, axis=0)
