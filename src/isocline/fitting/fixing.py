"""A response with some of its parameters held at given values."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from isocline._errors import InputError, did_you_mean
from isocline.analysis.common import wording
from isocline.model.expr import ZERO, Expr, const, evaluate, parameter, substitute, walk
from isocline.model.rewriting import at_infinity, without_cancellation
from isocline.model.syntax import normal_name
from isocline.model.text import plain_operators

# A limit stands if the formula, this near to it, agrees this well. Its error is of the order of the distance.
_NEAR, _AGREES = 1e-8, 1e-4


def read_fixed(fix: Any, known: Collection[str]) -> dict[str, float]:
    if not isinstance(fix or {}, Mapping):
        raise InputError("fix must map parameters to their values, as in fix={'h': 0}.")
    fixed = {}
    for given, value in (fix or {}).items():
        if (name := normal_name(str(given))) not in known:
            raise InputError(
                f"no response has a parameter '{name}' to fix.{did_you_mean(name, known)} "
                f"They have {wording.listed(known)}."
            )
        try:
            fixed[name] = float(plain_operators(value) if isinstance(value, str) else value)
        except (TypeError, ValueError):
            fixed[name] = math.nan
        if math.isnan(fixed[name]):
            raise InputError(f"{name} must be fixed at a number, not at '{value}'.")
    return fixed


def probed(rate: Expr, values: Mapping[str, float] | None = None) -> np.ndarray:
    """The response at a few ordinary points, which are the same for any formula with the same names."""
    names = [node.value for node in walk([rate]) if node.op in ("state", "parameter")]
    points = {name: np.random.default_rng(list(name.encode())).uniform(1.1, 2, 8) for name in names}
    return np.broadcast_to(evaluate([rate], points | dict(values or {}))[0], 8)


def with_fixed(rate: Expr, fixed: Mapping[str, float]) -> Expr | None:
    """The response at those values, or its limit there, as Ivlev's is a*N at h = 0. None if it has neither."""
    if not fixed:
        return rate
    near = {name: np.clip(x, -1 / _NEAR, 1 / _NEAR) if math.isinf(x) else x or _NEAR for name, x in fixed.items()}
    (steady,) = without_cancellation([rate])
    wanted = probed(steady, near)
    finite = {parameter(name): const(x) for name, x in fixed.items() if math.isfinite(x)}
    infinite = {parameter(name): math.copysign(1, x) for name, x in fixed.items() if math.isinf(x)}
    zeros = [symbol for symbol, value in finite.items() if value is ZERO]
    if not zeros and not infinite:
        return substitute([rate], finite)[0]
    (plain,) = at_infinity(substitute([rate], finite), infinite)
    inverted = substitute([steady], finite | {symbol: 1 / symbol for symbol in zeros})
    (limit,) = at_infinity(inverted, infinite | dict.fromkeys(zeros, 1.0))
    return next((form for form in (plain, limit) if np.allclose(probed(form), wanted, _AGREES, 0, True)), None)
