"""Elementary functions on whole vectors. LLVM would call the C library one lane at a time.

All are good to a few units in the last place. `exp` gives 0 below exp(-707), so that no subnormal number slows a loop.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Callable, Sequence

from isocline.engine.tracer import (
    Operand,
    Value,
    has_tables,
    intrinsic,
    lift,
    look_up,
    maximum,
    minimum,
    multiply_add,
    where,
)

_ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, which is left in the low bits
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_EXP_LEAST, _EXP_MOST = -707.0, 709.782712893384
ONE_BITS, _ROOT_HALF_BITS = 0x3FF0000000000000, 0x3FE6A09E667F3BCD
# The Chebyshev interpolant of (exp(r) - 1 - r)/r^2 for |r| <= log(2)/2. It leaves exp(r) an error of 1e-17.
_EXP_TAIL = (
    0.5000000000000001, 0.16666666666666669, 0.04166666666662413, 0.008333333333330062, 0.0013888888917213717,
    0.00019841269863053618, 2.4801521295954376e-05, 2.7557268459997064e-06, 2.7620088445409746e-07,
    2.510038549551032e-08,
)  # fmt: skip
_SHORT_TAIL = (
    0.5,
    0.16666666665301144,
    0.041666666664959766,
    0.008333449724528355,
    0.0013889034377693012,
)  # to log(2)/32
# The bits of 2^(k/16), less those that k itself will add.
_SIXTEENTHS = [int.from_bytes(struct.pack(">d", 2 ** (k / 16))) - (k << 48) for k in range(16)]


def is_finite(x: Value) -> Value:
    return abs(x) < math.inf


def is_nan(x: Value) -> Value:
    return x.differs(x)


def with_sign(size: Operand, of: Value) -> Value:
    return intrinsic("copysign", size, of)


def polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    total = lift(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = multiply_add(total, x, coefficient)
    return total


def _exp_parts(x: Value, doublings: Operand = 0) -> tuple[Value, Value]:
    """(q, s) with exp(x) * 2^doublings = 2*s*(1 + q). The factor 2 keeps s finite up to the last double."""
    shifted = multiply_add(x, 1 / math.log(2), _ROUNDER)
    k = shifted - _ROUNDER
    r = multiply_add(k, -_LN2_LOW, multiply_add(k, -_LN2_HIGH, x))
    q = multiply_add(r * r, polynomial(r, _EXP_TAIL), r)
    return q, (((shifted + doublings).reinterpret("bits") + 1022) << 52).reinterpret("vec")


def exp(x: Value) -> Value:
    q, half = _exp_parts(minimum(maximum(x, _EXP_LEAST), _EXP_MOST + 0.01))
    return where(x < _EXP_LEAST, 0.0, multiply_add(q, 2.0, 2.0) * half)


def density(u: Value) -> Value:
    """exp(u) for u below 709, in fewer instructions. Its error is that of rounding u itself."""
    bits, tail = (4, _SHORT_TAIL) if has_tables() else (0, _EXP_TAIL)
    shifted = multiply_add(u, 2**bits / math.log(2), _ROUNDER)
    r = multiply_add(shifted - _ROUNDER, -math.log(2) / 2**bits, u)
    whole = shifted.reinterpret("bits")
    scale = (whole << (52 - bits)) + (look_up(_SIXTEENTHS, whole) if bits else ONE_BITS)
    return where(u < _EXP_LEAST, 0.0, polynomial(r, (1.0, 1.0, *tail)) * scale.reinterpret("vec"))


def expm1(x: Value) -> Value:
    q, half = _exp_parts(minimum(maximum(x, -60.0), _EXP_MOST + 0.01))
    return multiply_add(q, half, half - 0.5) * 2.0


def _log_parts(x: Value) -> tuple[Value, Value]:
    """(k, log m) with x = m * 2^k and m between sqrt(1/2) and sqrt(2), for a positive finite x."""
    small = x < 1e-300
    bits = where(small, x * 2.0**64, x).reinterpret("bits") + (ONE_BITS - _ROOT_HALF_BITS)
    k = ((bits >> 52) | 0x4330000000000000).reinterpret("vec") - where(small, 2.0**52 + 1087, 2.0**52 + 1023)
    f = ((bits & (2**52 - 1)) + _ROOT_HALF_BITS).reinterpret("vec") - 1.0
    s = f / (f + 2.0)
    square = s * s
    tail = square * polynomial(square, [2 / n for n in range(3, 23, 2)])
    return k, multiply_add(s, tail - f, f)


def log(x: Value) -> Value:
    k, rest = _log_parts(x)
    result = multiply_add(k, _LN2_HIGH, multiply_add(k, _LN2_LOW, rest))
    return where(x > 0, where(x < math.inf, result, x), where(x.equals(0), -math.inf, math.nan))


def log1p(x: Value) -> Value:
    whole = x + 1.0
    return log(whole) + where((whole > 0) & (whole < 1e17), (x - (whole - 1.0)) / whole, 0.0)


def sign_of_power(base: Value, exponent: Value) -> Value:
    """1 or -1, or NaN for a fractional power of a negative base."""
    halved = minimum(abs(exponent), 2.0**51) * 0.5
    odd = abs(halved - ((halved + 2.0**52) - 2.0**52))
    return where(base < 0, where(odd.equals(0), 1.0, where(odd.equals(0.5), -1.0, math.nan)), 1.0)


def power(base: Value, exponent: Value) -> Value:
    size = abs(base)
    k, rest = _log_parts(size)
    # exponent*k is formed exactly from two halves, so that a huge or tiny base costs no accuracy.
    high = (exponent.reinterpret("bits") & -(2**26)).reinterpret("vec")
    whole = (high * k + _ROUNDER) - _ROUNDER
    fraction = (high * k - whole) + (exponent - high) * k
    q, half = _exp_parts(multiply_add(fraction, math.log(2), exponent * rest), whole)
    rough = exponent * where(size.equals(0), -math.inf, where(size < math.inf, k * math.log(2) + rest, size))
    outside = where(rough > 0, math.inf, where(rough < 0, 0.0, math.nan))
    inside = (rough >= _EXP_LEAST) & (rough <= _EXP_MOST)
    result = where(inside, multiply_add(q, 2.0, 2.0) * half, outside) * sign_of_power(base, exponent)
    return where(exponent.equals(0) | base.equals(1), 1.0, result)


def sqrt(x: Value) -> Value:
    return intrinsic("sqrt", x)


def tanh(x: Value) -> Value:
    grown = expm1(minimum(abs(x), 20.0) * 2.0)
    return with_sign(grown / (grown + 2.0), x)


def sinh(x: Value) -> Value:
    grown = expm1(abs(x))
    return with_sign(0.5 * (grown + where(grown > 1e17, 1.0, grown / (grown + 1.0))), x)


def cosh(x: Value) -> Value:
    grown = exp(abs(x))
    return 0.5 * (grown + 1.0 / grown)


def asinh(x: Value) -> Value:
    size = abs(x)
    square = size * size
    huge = size > 1e100
    return with_sign(
        log1p(where(huge, size, size + square / (sqrt(square + 1.0) + 1.0))) + where(huge, math.log(2), 0.0), x
    )


def rough_power(x: Value, exponent: Value) -> Value:
    """x^exponent within about 6%, for x in [1e-30, 1e30] and |exponent| <= 1: enough to choose a step."""
    binary_log = ((x.reinterpret("bits") >> 32) | 0x4330000000000000).reinterpret("vec") - (2.0**52 + 1023 * 2.0**20)
    return (multiply_add(binary_log, exponent, 2.0**52 + 1023 * 2.0**20).reinterpret("bits") << 32).reinterpret("vec")


UNARY: dict[str, Callable[[Value], Value]] = {
    "exp": exp, "expm1": expm1, "log": log, "log1p": log1p, "tanh": tanh, "sinh": sinh, "cosh": cosh,
    # Rare in population models, and hard to reduce accurately, so these are left to the C library.
    "sin": lambda x: intrinsic("sin", x), "cos": lambda x: intrinsic("cos", x),
    "tan": lambda x: intrinsic("tan", x), "atan": lambda x: intrinsic("atan", x),
}  # fmt: skip
