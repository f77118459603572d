"""A model's expressions in as many digits as wanted. Numbers are read as the decimals that they print as."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from isocline.model.expr import LEAVES, Expr, fold

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": operator.add, "sub": operator.sub, "mul": operator.mul, "div": operator.truediv, "neg": operator.neg,
    "pow": operator.pow, "abs": abs, "min": min, "max": max, "gt": operator.gt, "ge": operator.ge, "eq": operator.eq,
    "where": lambda c, a, b: a if c else b, "pick": lambda z, a, b: a if z > 0 else b,
}  # fmt: skip
# These need as many working digits as their last argument has before its point, so a huge one would never finish.
_COSTLY = frozenset({"exp", "expm1", "pow", "sin", "cos", "tan", "sinh", "cosh", "tanh"})
_MOST_BITS = 5000


def evaluate(mp: Any, roots: Sequence[Expr], values: Mapping[str, Any]) -> list[Any]:
    """Values in the mpmath context `mp`; NaN where there is no real one."""

    def visit(node: Expr, args: list[Any]) -> Any:
        if node.op in LEAVES:
            return mp.mpf(repr(node.value)) if node.op == "const" else values[node.value]
        if node.op in _COSTLY and mp.isfinite(args[-1]) and mp.mag(args[-1]) > _MOST_BITS:
            return mp.nan
        try:
            value = (_OPERATIONS.get(node.op) or getattr(mp, node.op))(*args)
        except ZeroDivisionError:
            return mp.nan
        return mp.nan if isinstance(value, mp.mpc) else mp.mpf(value)

    return fold(roots, visit)
