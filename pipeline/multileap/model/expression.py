"""Expression trees over a small set of primitive operations, with constants folded as they are built.

Readers reduce every other function to these, so the kernels need to know no more. A truth value is 0 or 1.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Number:
    value: float


@dataclass(frozen=True, slots=True)
class Symbol:
    name: str


@dataclass(frozen=True, slots=True)
class Call:
    """An operation on arguments. Build one with `call`."""

    op: str
    args: tuple[Expr, ...]
    _hash: int = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_hash", hash((self.op, self.args)))

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        # String hashes differ between processes, so the cached one must not travel.
        return Call, (self.op, self.args)


Expr = Number | Symbol | Call

ZERO = Number(0.0)
ONE = Number(1.0)
TIME = Symbol("<time>")  # No model can spell this name, so an SBML parameter called `time` stays distinct.


def _log_gamma(x: Any) -> Any:
    from scipy.special import gammaln

    return gammaln(x)


OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": lambda *terms: functools.reduce(np.add, terms),
    "mul": lambda *factors: functools.reduce(np.multiply, factors),
    "sub": np.subtract,
    "div": np.divide,
    "pow": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "lt": lambda a, b: np.less(a, b) * 1.0,
    "le": lambda a, b: np.less_equal(a, b) * 1.0,
    "eq": lambda a, b: np.equal(a, b) * 1.0,
    "select": lambda condition, a, b: np.where(np.not_equal(condition, 0), a, b),
    "abs": np.abs,
    "floor": np.floor,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "atan": np.arctan,
    "tanh": np.tanh,
    "lgamma": _log_gamma,
}
COMPARISONS = ("lt", "le", "eq")


def call(op: str, *arguments: Expr | float) -> Expr:
    """Apply a primitive operation. Sums and products come out flat, with their one constant first."""
    args = tuple(a if isinstance(a, Number | Symbol | Call) else Number(float(a)) for a in arguments)
    if op in ("add", "mul"):
        return _flat(op, args)
    if op == "select" and isinstance(args[0], Number):
        return args[1] if args[0].value != 0 else args[2]
    if op == "select" and args[1] == args[2]:
        return args[1]
    values = [a.value for a in args if isinstance(a, Number)]
    if len(values) == len(args):
        with np.errstate(all="ignore"):
            return Number(float(OPERATIONS[op](*values)))
    if (op == "sub" and args[1] == ZERO) or (op in ("div", "pow") and args[1] == ONE):
        return args[0]
    if op == "div" and args[0] == ZERO:
        return ZERO
    return Call(op, args)


def _flat(op: str, args: tuple[Expr, ...]) -> Expr:
    neutral = 0.0 if op == "add" else 1.0
    constant, rest = neutral, []
    for arg in args:
        for part in arg.args if isinstance(arg, Call) and arg.op == op else (arg,):
            if isinstance(part, Number):
                constant = constant + part.value if op == "add" else constant * part.value
            else:
                rest.append(part)
    if not rest or (op == "mul" and constant == 0):
        return Number(constant)
    parts = rest if constant == neutral else [Number(constant), *rest]
    return parts[0] if len(parts) == 1 else Call(op, tuple(parts))


def walk(*roots: Expr) -> Iterator[Expr]:
    """Yield each distinct subexpression once, arguments before the call that uses them."""
    seen: set[Expr] = set()
    stack = [(root, False) for root in reversed(roots)]
    while stack:
        node, expanded = stack.pop()
        if node in seen:
            continue
        if isinstance(node, Call) and not expanded:
            stack.append((node, True))
            stack.extend((arg, False) for arg in reversed(node.args))
        else:
            seen.add(node)
            yield node


def fold(root: Expr, visit: Callable[[Expr, list[T]], T]) -> T:
    """Reduce a tree from its leaves up: `visit` gets a node and the results for its arguments."""
    results: dict[Expr, T] = {}
    for node in walk(root):
        results[node] = visit(node, [results[arg] for arg in node.args] if isinstance(node, Call) else [])
    return results[root]


def symbols(*roots: Expr) -> list[str]:
    """The names that the expressions use, in order of first use."""
    return [node.name for node in walk(*roots) if isinstance(node, Symbol)]


def substitute(root: Expr, replacements: Mapping[str, Expr]) -> Expr:
    def visit(node: Expr, args: list[Expr]) -> Expr:
        if isinstance(node, Call):
            return call(node.op, *args)
        return replacements.get(node.name, node) if isinstance(node, Symbol) else node

    return fold(root, visit)


def evaluate(root: Expr, values: Mapping[str, Any]) -> Any:
    """The expression's value, for numbers or NumPy arrays given by name."""

    def visit(node: Expr, args: list[Any]) -> Any:
        if isinstance(node, Call):
            return OPERATIONS[node.op](*args)
        return values[node.name] if isinstance(node, Symbol) else node.value

    with np.errstate(all="ignore"):
        return fold(root, visit)
