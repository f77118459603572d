"""Expressions as a shared graph: equal expressions are one object, so common parts are computed once.

The graph keeps the user's own order of operations. Constructors fold constants and drop zeros and ones, no more.
"""

from __future__ import annotations

import math
import threading
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


def _truth(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b))


# Comparisons give 1 or 0. "where" is the user's `if`; "pick" is the same choice made by a derivative or a clamp,
# which is continuous and so needs no locating in time.
NUMERIC: dict[str, Callable[..., Any]] = {
    "add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide, "neg": np.negative, "pow": np.power,
    "exp": np.exp, "expm1": np.expm1, "log": np.log, "log1p": np.log1p, "abs": np.abs,
    "min": np.minimum, "max": np.maximum, "sin": np.sin, "cos": np.cos, "tan": np.tan, "atan": np.arctan,
    "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh,
    "gt": _truth(np.greater), "ge": _truth(np.greater_equal), "eq": _truth(np.equal),
    "where": lambda c, a, b: np.where(np.isnan(c), np.nan, np.where(c != 0, a, b)),
    "pick": lambda z, a, b: np.where(z > 0, a, b),
}  # fmt: skip
PAST = ("delay", "integral")
COMPARISONS = frozenset({"gt", "ge", "eq"})
LEAVES = frozenset({"const", "state", "parameter", "time"})


class Expr:
    """One node. `value` is a constant's number or a symbol's name; `uses` holds the kinds and symbols beneath."""

    __slots__ = ("__weakref__", "args", "op", "uses", "value")
    op: str
    args: tuple[Expr, ...]
    value: Any
    uses: frozenset[str]

    def __add__(self, other: Expr | float) -> Expr:
        return apply("add", self, other)

    def __radd__(self, other: float) -> Expr:
        return apply("add", other, self)

    def __sub__(self, other: Expr | float) -> Expr:
        return apply("sub", self, other)

    def __rsub__(self, other: float) -> Expr:
        return apply("sub", other, self)

    def __mul__(self, other: Expr | float) -> Expr:
        return apply("mul", self, other)

    def __rmul__(self, other: float) -> Expr:
        return apply("mul", other, self)

    def __truediv__(self, other: Expr | float) -> Expr:
        return apply("div", self, other)

    def __rtruediv__(self, other: float) -> Expr:
        return apply("div", other, self)

    def __pow__(self, other: Expr | float) -> Expr:
        return apply("pow", self, other)

    def __neg__(self) -> Expr:
        return apply("neg", self)

    def __repr__(self) -> str:
        return str(self.value) if self.op in LEAVES else f"{self.op}(...)"

    def depends_on(self, symbol: Expr) -> bool:
        return f"{symbol.op} {symbol.value}" in self.uses

    @property
    def is_fixed(self) -> bool:
        """True when parameters alone decide the value."""
        return self.uses.isdisjoint(("state", "time"))


_nodes: weakref.WeakValueDictionary[tuple[Any, ...], Expr] = weakref.WeakValueDictionary()
_nodes_lock = threading.Lock()


def _node(op: str, args: tuple[Expr, ...] = (), value: Any = None) -> Expr:
    key = (op, repr(value), *map(id, args))
    with _nodes_lock:
        node = _nodes.get(key)
        if node is None:
            node = _nodes[key] = Expr()
            node.op, node.args, node.value = op, args, value
            if op in LEAVES:
                node.uses = frozenset() if op == "const" else frozenset({op, f"{op} {value}"})
            else:
                node.uses = frozenset({op}.intersection(PAST)).union(*(a.uses for a in args))
    return node


def const(value: float) -> Expr:
    return _node("const", value=float(value) + 0.0)


def state(name: str) -> Expr:
    return _node("state", value=name)


def parameter(name: str) -> Expr:
    return _node("parameter", value=name)


TIME = _node("time", value="t")
ZERO, ONE, INFINITY = const(0), const(1), const(math.inf)


def apply(op: str, *operands: Expr | float) -> Expr:
    """The node `op(*operands)`, with constants folded."""
    args = tuple(a if isinstance(a, Expr) else const(a) for a in operands)
    if op in NUMERIC and all(a.op == "const" for a in args):
        with np.errstate(all="ignore"):
            return const(NUMERIC[op](*(a.value for a in args)))
    return _shortcut(op, args) or _node(op, args)


def _shortcut(op: str, args: tuple[Expr, ...]) -> Expr | None:
    a, b = args[0], args[-1]
    if op == "add":
        return b if a is ZERO else a if b is ZERO else None
    if op == "sub":
        return a if b is ZERO else -b if a is ZERO else ZERO if a is b else None
    if op == "mul":
        return ZERO if ZERO in (a, b) else b if a is ONE else a if b is ONE else None
    if op == "div":
        return a if b is ONE or a is ZERO else None
    if op == "pow":
        return ONE if b is ZERO else a if b is ONE else None
    if op == "neg" and a.op == "neg":
        return a.args[0]
    if op in ("where", "pick"):
        if args[1] is b:
            return b
        if a.op == "const" and not math.isnan(a.value):
            return args[1] if (a.value > 0 if op == "pick" else a.value != 0) else b
    return None


def walk(roots: Iterable[Expr], stop: Callable[[Expr], bool] | None = None) -> list[Expr]:
    """Every node once, each after its arguments. Nothing beneath a node that `stop` accepts is visited."""
    order: list[Expr] = []
    seen: set[Expr] = set()
    pending = [(root, False) for root in reversed(list(roots))]
    while pending:
        node, ready = pending.pop()
        if ready:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            pending.append((node, True))
            if not (stop and stop(node)):
                pending.extend((a, False) for a in reversed(node.args))
    return order


def fold(
    roots: Sequence[Expr], visit: Callable[[Expr, list[T]], T], stop: Callable[[Expr], bool] | None = None
) -> list[T]:
    """Compute `visit(node, results of its arguments)` from the leaves up. A stopped node gets no arguments."""
    done: dict[Expr, T] = {}
    for node in walk(roots, stop):
        done[node] = visit(node, [] if stop and stop(node) else [done[a] for a in node.args])
    return [done[root] for root in roots]


def rebuild(node: Expr, args: Sequence[Expr]) -> Expr:
    return apply(node.op, *args) if args else node


def substitute(roots: Sequence[Expr], replacements: Mapping[Expr, Expr]) -> list[Expr]:
    return fold(roots, lambda node, args: replacements.get(node) or rebuild(node, args), replacements.__contains__)


def evaluate(roots: Sequence[Expr], values: Mapping[str, Any]) -> list[Any]:
    """Values in plain NumPy arithmetic; `values` gives a number or an array for each name."""

    def visit(node: Expr, args: list[Any]) -> Any:
        if node.op == "const":
            return node.value
        return values[node.value] if node.op in LEAVES else NUMERIC[node.op](*args)

    with np.errstate(all="ignore"):
        return fold(roots, visit)
