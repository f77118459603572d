"""A functional response as the fitter sees it: its parameters, their natural sizes, and its algebraic form."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from isocline._errors import InputError, did_you_mean
from isocline.model.calculus import derivatives, per_capita
from isocline.model.expr import ONE, ZERO, Expr, evaluate, fold, parameter, state, walk
from isocline.model.formula import read_formula
from isocline.model.responses import RESPONSES
from isocline.model.rewriting import without_cancellation

N, P = state("N"), state("P")
MOST_PARAMETERS = 6
Powers = dict[Expr, Expr]  # a sum of powers of N: the coefficient of each exponent


class Curve:
    """Its coordinates are the logarithms of the parameters, which are positive; but an exponent is taken as it is."""

    def __init__(self, given: str) -> None:
        """`given` is a built-in name, a formula in N and P, or 'name = formula'."""
        if not isinstance(given, str):
            raise InputError("a response is a name such as 'holling2', or a formula such as 'a*N/(1 + a*h*N)'.")
        key = given.strip().lower().replace("_", "-")
        if built_in := RESPONSES.get(key):
            self.name, self.formula = key, built_in.formula
        elif re.fullmatch(r"[\w -]+", given) and not re.search(r"\bN\b", given):
            raise InputError(
                f"there is no response '{given}'.{did_you_mean(key, RESPONSES)} 'isocline responses' lists them."
            )
        else:
            named = re.fullmatch(r"\s*([^\W\d][\w-]*)\s*(?:\(N(?:, *P)?\))?\s*=(?!=)(.*)", given)
            self.name, self.formula = (named[1], named[2].strip()) if named else (given.strip(),) * 2
        self.rate, self.names = read_formula(self.formula, ("N", "P"))
        if built_in:
            self.names = tuple(name for name in built_in.arguments if name in self.names)
        if not self.rate.depends_on(N) or not 0 < len(self.names) <= MOST_PARAMETERS:
            raise InputError(
                f"the response '{self.formula}' must use N for prey (and P for predators), and have from 1 to "
                f"{MOST_PARAMETERS} parameters."
            )
        self.symbols = [parameter(name) for name in self.names]
        exponents = [node.args[1] for node in walk([self.rate]) if node.op == "pow"]
        self.is_exponent = np.array([any(e.depends_on(symbol) for e in exponents) for symbol in self.symbols])
        self.has_interference = self.rate.depends_on(P)

    def values(self, x: np.ndarray) -> np.ndarray:
        """Parameters from coordinates, along the last axis."""
        with np.errstate(over="ignore"):
            return np.where(self.is_exponent, x, np.exp(x))

    def with_slopes(self, roots: Sequence[Expr]) -> list[Expr]:
        """The roots, and then their derivatives by each coordinate in turn."""
        slopes = [
            slope if is_exponent else slope * symbol
            for symbol, is_exponent in zip(self.symbols, self.is_exponent, strict=True)
            for slope in derivatives(roots, symbol)
        ]
        return [*roots, *slopes]

    @cached_property
    def risk(self) -> Expr:
        """The rate at which one predator takes a given prey."""
        return per_capita(without_cancellation([self.rate])[0], N)

    @cached_property
    def wait(self) -> Powers | None:
        """1/risk as a sum of powers of N, if it is one. Depletion then has a closed form."""
        return _powers(self.risk, inverted=True)

    def centre(self, typical: Mapping[str, float], rate: float, exponent: float) -> np.ndarray:
        """Coordinates at which the response is about `rate`, and the terms of every sum are of one size.

        This is dimensional analysis, so it follows any change of units. A size is a logarithm, linear in them.
        """
        count, balances = len(self.names), []
        values = {**typical, **dict.fromkeys(self.names, exponent)}
        unit = np.eye(count + 1)

        def size(node: Expr, parts: list[np.ndarray]) -> np.ndarray:
            if node in self.symbols and not self.is_exponent[k := self.symbols.index(node)]:
                return unit[k]
            if not parts:
                return unit[-1] * np.log(np.clip(abs(evaluate([node], values)[0]) or 1, 1e-300, 1e300))
            if node.op in ("mul", "div"):
                return parts[0] + (parts[1] if node.op == "mul" else -parts[1])
            if node.op == "pow":
                return parts[0] * np.nan_to_num(evaluate([node.args[1]], values)[0])
            if node.op in ("neg", "abs", "where", "pick"):
                return parts[len(parts) > 1]
            if len(parts) == 1:
                balances.append(parts[0])
                return 0 * unit[-1]
            if ZERO not in node.args:
                balances.append(parts[0] - parts[1])
            larger = max((part for part, arg in zip(parts, node.args, strict=True) if arg is not ZERO), key=_standing)
            return larger * (node.op not in ("gt", "ge", "eq"))

        system = np.array([fold([self.rate], size)[0] - unit[-1] * np.log(rate), *balances])
        return np.where(self.is_exponent, exponent, np.linalg.lstsq(system[:, :-1], -system[:, -1])[0])


def _standing(size: np.ndarray) -> tuple[bool, float]:
    return not size[:-1].any(), size[-1]


def _powers(node: Expr, inverted: bool = False, depth: int = 0) -> Powers | None:
    if not node.depends_on(N):
        return {ZERO: 1 / node if inverted else node}
    sign, op = -1 if inverted else 1, node.op
    if node is N:
        return {ONE * sign: ONE}
    if op == "pow" and node.args[0] is N and not node.args[1].depends_on(N):
        return {node.args[1] * sign: ONE}
    if op not in (("mul", "div") if inverted else ("mul", "div", "add", "sub")) or depth > 30:
        return None
    first = _powers(node.args[0], inverted, depth + 1)
    second = _powers(node.args[1], inverted != (op == "div"), depth + 1)
    if first is None or second is None or len(first) * len(second) > 16:
        return None
    if op in ("add", "sub"):
        terms = [*first.items(), *((e, -c if op == "sub" else c) for e, c in second.items())]
    else:
        terms = [(e + f, c * d) for e, c in first.items() for f, d in second.items()]
    total: Powers = {}
    for exponent, coefficient in terms:
        total[exponent] = total.get(exponent, ZERO) + coefficient
    return total
