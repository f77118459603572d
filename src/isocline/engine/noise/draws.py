"""Random numbers in every lane. Each run has a stream of its own, so no result depends on lanes or threads."""

from __future__ import annotations

import math

from isocline.engine import vecmath
from isocline.engine.tracer import Value, Variable, lift, loop, maximum, multiply_add, when, where

_GOLDEN, _FIRST, _SECOND = (k - 2**64 for k in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))
_SINE = [(-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(7)]
_COUNTED_BELOW = 60.0  # a Poisson number with a larger mean is drawn from its expansion


def _share(bits: Value) -> Value:
    """From 52 random bits to a number strictly between 0 and 1."""
    return (bits | vecmath.ONE_BITS).reinterpret("vec") - (1 - 2.0**-53)


def rounded(x: Value) -> Value:
    """To the nearest whole number."""
    return where(abs(x) < 2.0**51, (x + 1.5 * 2.0**52) - 1.5 * 2.0**52, x)


class Stream:
    """SplitMix64, by Steele, Lea and Flood. It moves on only in the lanes that use the draw."""

    def __init__(self, key: Value) -> None:
        self.state = Variable(key, "bits")

    def _bits(self, among: Value | None) -> Value:
        z = self.state.value + _GOLDEN
        self.state.value = z if among is None else where(among, z, self.state.value)
        z = (z ^ (z >> 30)) * _FIRST
        z = (z ^ (z >> 27)) * _SECOND
        return z ^ (z >> 31)

    def uniform(self, among: Value | None = None) -> Value:
        return _share(self._bits(among) >> 12)

    def _polar(self, among: Value | None) -> tuple[Value, Value, Value]:
        """Box and Muller's radius from 40 bits, the angle in half turns from 24, and the bits."""
        bits = self._bits(among)
        turn = _share((bits & (2**24 - 1)) << 28) - (0.5 - 2.0**-25)
        return vecmath.sqrt(-2.0 * vecmath.log(_share(((bits >> 24) << 12) | 2**11))), turn, bits

    def normal(self, among: Value | None = None) -> Value:
        radius, turn, _ = self._polar(among)
        return radius * turn * vecmath.polynomial(turn * turn, _SINE)

    def two_normals(self) -> tuple[Value, Value]:
        """Independent ones. The angle covers half the circle, and its last bit says which half."""
        radius, turn, bits = self._polar(None)
        sine = turn * vecmath.polynomial(turn * turn, _SINE)
        cosine = vecmath.with_sign(vecmath.sqrt(abs(1.0 - sine * sine)), (bits << 63).reinterpret("vec"))
        return radius * sine, radius * cosine

    def count_near(self, mean: Value, variance: Value, among: Value) -> Value:
        """A whole number with this mean and variance, and with the skew of births less deaths."""
        z = self.normal(among)
        spread = vecmath.sqrt(maximum(variance - 1 / 12 - 1 / 18 * (mean / variance) * (mean / variance), 0.0))
        return rounded(multiply_add(spread, z, mean) + mean / variance * multiply_add(z, z, -1.0) * (1 / 6))

    def poisson(self, mean: Value, among: Value) -> Value:
        few, result = among & (mean < _COUNTED_BELOW), Variable(0.0)
        with when((among & ~few).any()):
            result.value = where(few, 0.0, maximum(self.count_near(mean, mean, among & ~few), 0.0))
        with when(few.any()):
            term, k = Variable(vecmath.exp(-mean)), Variable(0.0)
            left = Variable(where(few, self.uniform(few) - term.value, lift(-1.0)))
            with loop() as go_on_while:
                going = (left.value > 0) & (k.value < 4 * _COUNTED_BELOW)
                go_on_while(going.any())
                k.value += 1.0
                result.value = where(going, k.value, result.value)
                term.value *= mean / k.value
                left.value -= term.value
        return result.value
