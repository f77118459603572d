"""Numbers of unlimited range, with infinitesimals: mantissa * exp(exponent) * epsilon^order.

The exponent lets a density be 1e-561. An absent species is epsilon, so that P^-m at P = 0, or N/(N + P) at the origin,
comes out as its limit from inside the positive cone. Only the leading power of epsilon is kept.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from isocline.engine import vecmath
from isocline.engine.tracer import Operand, Value, lift, subroutine, where

_SAME_ORDER = 1e-8
_LOG_ORDER = -1e-6  # log(epsilon) is infinite, yet less so than any power that a model would hold
_EXP_ORDER = 1e12  # exp(-1/epsilon) is smaller than any power


@dataclass(frozen=True)
class Wide:
    mantissa: Operand
    exponent: Operand = 0.0
    order: Operand = 0.0

    @property
    def parts(self) -> tuple[Operand, Operand, Operand]:
        return self.mantissa, self.exponent, self.order

    @property
    def is_double(self) -> bool:
        return not isinstance(self.exponent, Value) and not isinstance(self.order, Value)

    def __add__(self, other: Wide) -> Wide:
        if self.is_double and other.is_double:
            return Wide(self.mantissa + other.mantissa)
        return Wide(*_add(*self.parts, *other.parts))

    def __neg__(self) -> Wide:
        return Wide(-self.mantissa, self.exponent, self.order)

    def __sub__(self, other: Wide) -> Wide:
        return self + -other

    def __mul__(self, other: Wide) -> Wide:
        return Wide(self.mantissa * other.mantissa, self.exponent + other.exponent, self.order + other.order)

    def __truediv__(self, other: Wide) -> Wide:
        return Wide(lift(self.mantissa) / other.mantissa, self.exponent - other.exponent, self.order - other.order)

    def __pow__(self, power: Wide) -> Wide:
        return Wide(*_power(*self.parts, power.double()))

    def double(self) -> Value:
        """The nearest double: 0 for an infinitesimal, infinite beyond the range."""
        return lift(self.mantissa) if self.is_double else _double(*self.parts)[0]

    def logarithm(self) -> Value:
        """The logarithm as a double."""
        size = _log(self.mantissa)[0] + self.exponent
        return where(self.vanishes(), -math.inf, where(self.is_infinite() & (size < math.inf), math.inf, size))

    def vanishes(self) -> Value:
        return lift(self.mantissa).equals(0) | (
            (lift(self.order) > _SAME_ORDER) & vecmath.is_finite(lift(self.mantissa))
        )

    def is_infinite(self) -> Value:
        return (lift(self.order) < -_SAME_ORDER) & lift(self.mantissa).differs(0)


def choose(condition: Value, chosen: Wide, otherwise: Wide) -> Wide:
    pairs = zip(chosen.parts, otherwise.parts, strict=True)
    return Wide(*(a if a is b else where(condition, a, b) for a, b in pairs))


def function(name: str, x: Wide) -> Wide:
    """An elementary function, with its leading behaviour kept where the argument is tiny or huge."""
    value = x.double()
    if name == "exp":
        order = where(vecmath.is_finite(value), 0.0, vecmath.with_sign(_EXP_ORDER, -value))
        return Wide(where(vecmath.is_nan(value), value, 1.0), where(vecmath.is_finite(value), value, 0.0), order)
    if name == "log":
        size = x.logarithm()
        endless = (abs(size) > 1e308) & lift(x.mantissa).differs(0)
        return choose(endless, Wide(vecmath.with_sign(1.0, size), 0.0, _LOG_ORDER), Wide(size))
    result = Wide(_ELEMENTARY[name](value)[0])
    if name in ("expm1", "sinh", "cosh"):
        size = value if name == "expm1" else abs(value)
        factor = {"expm1": 1.0, "cosh": 0.5, "sinh": vecmath.with_sign(0.5, value)}[name]
        result = choose(size > 40, function("exp", Wide(size)) * Wide(factor), result)  # type: ignore[arg-type]
    if name == "log1p":
        result = choose(value > 1e17, function("log", x), result)
    return result if name in ("cos", "cosh") else choose(abs(value) < 1e-17, x, result)


def _called(name: str) -> Callable[..., list[Value]]:
    def elementary(x: Value) -> list[Value]:
        return [vecmath.UNARY[name](x)]

    elementary.__name__ = name
    return subroutine(elementary)


_ELEMENTARY = {name: _called(name) for name in vecmath.UNARY}
_exp, _log = _ELEMENTARY["exp"], _ELEMENTARY["log"]


@subroutine
def _add(m1: Value, e1: Value, o1: Value, m2: Value, e2: Value, o2: Value) -> list[Value]:
    gap = where(o2 - o1 > _SAME_ORDER, math.inf, where(o1 - o2 > _SAME_ORDER, -math.inf, e1 - e2))
    gap = where(m2.equals(0), math.inf, where(m1.equals(0), -math.inf, gap))
    first = gap >= 0
    scale = _exp(where(abs(gap) > 740, -math.inf, -abs(gap)))[0]
    return [where(first, m1, m2) + where(first, m2, m1) * scale, where(first, e1, e2), where(first, o1, o2)]


@subroutine
def _double(m: Value, e: Value, o: Value) -> list[Value]:
    half = _exp(where(o > _SAME_ORDER, -math.inf, where(o < -_SAME_ORDER, math.inf, e * 0.5)))[0]
    return [where(m.equals(0), 0.0, m * half * half)]


@subroutine
def _power(m: Value, e: Value, o: Value, p: Value) -> list[Value]:
    size = where(p.equals(0), 0.0, p * (e + _log(abs(m))[0]))
    finite = vecmath.is_finite(size)
    mantissa = where(finite, 1.0, _exp(size)[0]) * vecmath.sign_of_power(m, p)
    return [mantissa, where(finite, size, 0.0), where(finite & o.differs(0), p * o, 0.0)]
