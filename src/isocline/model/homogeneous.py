"""What is left of a rate when all populations shrink together."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from isocline.model.calculus import derivatives
from isocline.model.expr import COMPARISONS, ONE, ZERO, Expr, apply, const, evaluate, fold, walk

Leading = tuple[Expr, float]  # coefficient * size^order
_NOTHING: Leading = ZERO, math.inf
_SAME = 1e-12


class _NoPower(Exception):
    """The expression behaves like no power of the size."""


def degree_one(rates: Sequence[Expr], values: Mapping[str, float]) -> list[Expr] | None:
    """H, the limit of f(s*x)/s as s falls to 0, for these parameter values. None if that is not finite."""
    try:
        parts = _Orders(values).of(rates)
    except _NoPower:
        return None
    if any(order < 1 - _SAME for _, order in parts):
        return None
    return [part if order < 1 + _SAME else ZERO for part, order in parts]


class _Orders:
    def __init__(self, values: Mapping[str, float]) -> None:
        self.values, self.depth = values, 0

    def of(self, roots: Sequence[Expr]) -> list[Leading]:
        return fold(roots, self._visit, lambda node: node.is_fixed)

    def _number(self, node: Expr) -> float:
        return float(evaluate([node], self.values)[0])

    def _visit(self, node: Expr, parts: list[Leading]) -> Leading:
        if not parts:
            return (node, 1) if node.op == "state" else (node, 0) if self._number(node) else _NOTHING
        op, (a, first), (b, second) = node.op, parts[0], parts[-1]
        if op in ("add", "sub", "neg"):
            return self._checked(node, self._sum(op, parts), a)
        if op == "mul":
            return _NOTHING if _NOTHING in parts else (a * b, first + second)
        if op == "div" and b is not ZERO:
            return a / b, first - second
        if op == "pow" and b.is_fixed and (second == 0 or b is ZERO) and node.args[1].is_fixed:
            return (ONE, 0) if b is ZERO else (a**b, first * self._number(b))
        if op in ("where", "pick") and a.is_fixed:
            return parts[1 if (self._number(a) > 0 if op == "pick" else self._number(a) != 0) else 2]
        if op in ("max", "min", "abs", "where", "pick", *COMPARISONS):
            return self._branch(op, parts)
        if op == "exp" and first < 0 and self._is_negative(a):
            return _NOTHING
        if op in ("tanh", "atan") and first < 0:
            return (apply("gt", a, 0) - apply("gt", 0, a)) * (1 if op == "tanh" else math.pi / 2), 0
        if min(first, second) < 0 or op == "div" or (op in ("log", "pow") and first > 0):
            raise _NoPower
        return self._checked(node, (apply(op, *(part if order == 0 else ZERO for part, order in parts)), 0), ONE)

    def _sum(self, op: str, parts: list[Leading]) -> Leading:
        least = min(order for _, order in parts)
        return apply(op, *(part if order <= least + _SAME else ZERO for part, order in parts)), least

    def _samples(self, roots: list[Expr]) -> list[np.ndarray]:
        names, random = [node.value for node in walk(roots) if node.op == "state"], np.random.default_rng(0)
        return evaluate(roots, {**self.values, **{name: np.exp(3 * random.normal(size=40)) for name in names}})

    def _is_negative(self, node: Expr) -> bool:
        return bool(np.all(self._samples([node])[0] < 0))

    def _checked(self, node: Expr, found: Leading, term: Expr) -> Leading:
        """Where leading constants cancel, as in 1 - exp(-a*P), Euler's identity gives the next term."""
        if found[1] != 0 or not found[0].is_fixed:
            return _NOTHING if found[0] is ZERO and not math.isfinite(found[1]) else found
        if abs(self._number(found[0])) > 1e-14 * np.max(np.abs(self._samples([term])[0])):
            return found
        if self.depth > 3:
            raise _NoPower
        self.depth += 1
        states = [x for x in walk([node]) if x.op == "state"]
        part, order = self.of([sum((x * derivatives([node], x)[0] for x in states), start=ZERO)])[0]
        self.depth -= 1
        return _NOTHING if part is ZERO else (part / const(order), order)

    def _branch(self, op: str, parts: list[Leading]) -> Leading:
        if op == "abs":
            return apply(op, parts[0][0]), parts[0][1]
        if op in ("where", "pick"):
            least = min(parts[1][1], parts[2][1])
            return apply(op, parts[0][0], *(c if order <= least + _SAME else ZERO for c, order in parts[1:])), least
        excess = self._sum("sub", parts)[0]
        if op in COMPARISONS:
            outcome = apply(op, excess, 0)
            outcome = const(self._number(outcome)) if outcome.is_fixed else outcome
            return _NOTHING if outcome is ZERO else (outcome, 0)
        if (below := self._is_negative(excess)) or self._is_negative(-excess):
            return parts[below == (op == "max")]
        return self._sum(op, parts)
