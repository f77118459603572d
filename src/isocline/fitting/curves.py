"""A functional response as the fitter sees it: its parameters, their natural sizes, and its algebraic form."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from isocline._errors import InputError, did_you_mean
from isocline.analysis.common import wording
from isocline.fitting.fixing import probed, with_fixed
from isocline.model.calculus import derivatives, per_capita
from isocline.model.expr import ONE, ZERO, Expr, const, evaluate, fold, parameter, state, substitute, walk
from isocline.model.formula import read_formula
from isocline.model.responses import RESPONSES
from isocline.model.rewriting import without_cancellation

N, P = state("N"), state("P")
MOST_PARAMETERS = 6
MORTALITY = "mortality"
Powers = dict[Expr, Expr]  # a sum of powers of N: the coefficient of each exponent


class ResponseCurve:
    """Its coordinates are the logarithms of the parameters, which are positive; but an exponent is taken as it is.

    `whole` is the formula as written, in its `arguments`. `rate` has the `fixed` values filled in, which leaves the
    `free` ones. `names` are the coordinates: those, and last the prey's own `mortality` if it is to be estimated.
    """

    def __init__(self, given: str, fix: Mapping[str, float] | None = None, fits_mortality: bool = False) -> None:
        """`given` is a built-in name, a formula in N and P, or 'name = formula'. `fix` may hold others' names too."""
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
        self.given = given
        self.whole, self.arguments = read_formula(self.formula, ("N", "P"))
        if built_in:
            self.arguments = tuple(name for name in built_in.arguments if name in self.arguments)
        if not self.whole.depends_on(N) or not 0 < len(self.arguments) <= MOST_PARAMETERS:
            raise InputError(
                f"the response '{self.formula}' must use N for prey (and P for predators), and have from 1 to "
                f"{MOST_PARAMETERS} parameters."
            )
        self._exponents = [node.args[1] for node in walk([self.whole]) if node.op == "pow"]
        self.fixed = {name: fix[name] for name in (*self.arguments, MORTALITY) if fix and name in fix}
        self.rate = self._at_fixed_values()
        self.free = tuple(name for name in self.arguments if name not in self.fixed)
        self.fits_mortality = fits_mortality
        self.mortality = self._own_mortality()
        self.names = self.free + (MORTALITY,) * fits_mortality
        self.symbols = [parameter(name) for name in self.names]
        self.is_exponent = np.array([self._is_exponent(name) for name in self.names], dtype=bool)
        self.has_interference = self.rate.depends_on(P)

    def _is_exponent(self, name: str) -> bool:
        return any(exponent.depends_on(parameter(name)) for exponent in self._exponents)

    def _at_fixed_values(self) -> Expr:
        for name, value in self.fixed.items():
            if value < 0 and not self._is_exponent(name):
                raise InputError(
                    f"{name} cannot be fixed at {wording.number(value)}: only an exponent may be negative."
                )
        own = {name: value for name, value in self.fixed.items() if name in self.arguments}
        rate = with_fixed(self.whole, own)
        if rate is None or rate is ZERO or np.isinf(probed(rate)).all():
            raise InputError(f"with {wording.point(own)}, {self.name} is zero or undefined. Fix another value.")
        return rate

    def _own_mortality(self) -> Expr:
        if MORTALITY in self.arguments:
            if self.fits_mortality:
                raise InputError(f"the controls estimate '{MORTALITY}'. Call the parameter of {self.name} otherwise.")
            return ZERO
        if math.isinf(self.fixed.get(MORTALITY, 0)):
            raise InputError(f"{MORTALITY} must be fixed at a finite rate.")
        return parameter(MORTALITY) if self.fits_mortality else const(self.fixed.get(MORTALITY, 0))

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
        """The rate at which a given prey is lost, for each predator present."""
        return per_capita(without_cancellation([self.rate])[0], N) + self.mortality / P

    @cached_property
    def wait(self) -> Powers | None:
        """1/risk as a sum of powers of N, if it is one. Depletion then has a closed form."""
        return _powers(self.risk, inverted=True)

    def centre(self, typical: Mapping[str, float], rate: float, exponent: float) -> np.ndarray:
        """The free coordinates at which the response is about `rate`, and the terms of every sum are of one size.

        This is dimensional analysis, so it follows any change of units. A size is a logarithm, linear in them.
        """
        balances, symbols = [], [parameter(name) for name in self.arguments]
        is_exponent = [self._is_exponent(name) for name in self.arguments]
        values = {**typical, **dict.fromkeys(self.arguments, exponent)}
        unit = np.eye(len(symbols) + 1)
        # Of the fixed values only the exponents bear on the units of the others.
        powers = {parameter(k): const(x) for k, x in self.fixed.items() if self._is_exponent(k) and math.isfinite(x)}

        def size(node: Expr, parts: list[np.ndarray]) -> np.ndarray:
            if node in symbols and not is_exponent[k := symbols.index(node)]:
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

        system = np.array([fold(substitute([self.whole], powers), size)[0] - unit[-1] * np.log(rate), *balances])
        sizes = np.where(is_exponent, exponent, np.linalg.lstsq(system[:, :-1], -system[:, -1])[0])
        return sizes[[name in self.free for name in self.arguments]]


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
