"""Every real zero of a smooth function on [-1, 1], with those that its errors cannot part counted as one.

The function is replaced by its interpolant at Chebyshev's points. By Rolle's theorem a polynomial is monotone between
the zeros of its derivative, so going down from the highest derivative finds all the zeros of each by bisection.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any

from isocline.analysis.equilibria.clusters.equations import MP, NEGLIGIBLE, Unresolved

DEGREE = 16
NODES = [MP.sinpi(MP.mpf(k) / DEGREE) for k in range(-DEGREE // 2, DEGREE // 2 + 1)]
_SMOOTH = 1e-8  # the interpolant's error as a share of the function; a corner leaves far more
_BISECTIONS = 70  # to 1e-21, well below what a double can hold

Polynomial = list[Any]  # the highest power first


@dataclass(frozen=True)
class Zero:
    place: Any
    width: Any  # how far from there the function stays within its error
    is_multiple: bool


class Interpolant:
    def __init__(self, values: Sequence[Any]) -> None:
        """`values` are those at the NODES."""
        powers, size = _through_nodes(values), max(map(abs, values))
        self.error = 10 * (abs(powers[0]) + abs(powers[1])) / 2 ** (DEGREE - 2) + NEGLIGIBLE
        if self.error > _SMOOTH * size:
            raise Unresolved
        while abs(powers[0]) < NEGLIGIBLE / DEGREE:
            powers = powers[1:]
        self.derivatives = [powers]
        while len(last := self.derivatives[-1]) > 1:
            self.derivatives.append([c * (len(last) - 1 - k) for k, c in enumerate(last[:-1])])
        self.crossings: list[list[Any]] = [[]]  # of each derivative
        for derivative in self.derivatives[-2::-1]:
            self.crossings.insert(0, _crossings(derivative, self.crossings[0]))

    def zeros(self, noise: Callable[[Any], Any], resolution: Any) -> list[Zero]:
        """`noise(place)` is the function's own error. Zeros nearer to each other than `resolution` are one."""
        landmarks = []
        for place, order in sorted((x, order) for order, places in enumerate(self.crossings) for x in places):
            value = self._at(place)
            blur = max(abs(self._at(place + way * resolution) - value) for way in (-1, 1))
            tolerance = self.error + blur + noise(place)
            landmarks.append((order == 0 or abs(value) <= tolerance, order, place, tolerance))
        # Every turning point is a landmark, so the function is within its error all along a run of them that vanish.
        runs = [list(run) for vanishes, run in groupby(landmarks, key=lambda mark: mark[0]) if vanishes]
        return [self._zero([mark[1:] for mark in run]) for run in runs]

    def _zero(self, run: list[tuple[int, Any, Any]]) -> Zero:
        _, place, tolerance = max(run)  # the last derivative to vanish does so at the mean of the zeros that merged
        terms = [abs(self._at(place, k)) / MP.factorial(k) for k in range(1, len(self.derivatives))]
        # How far each term of the Taylor series alone stays within the tolerance.
        reaches = [MP.root(tolerance / term, k) if term else MP.inf for k, term in enumerate(terms, 1)]
        linear, *curved = reaches or [MP.inf]
        width = max(min([linear, *curved]), *(abs(other - place) for _, other, _ in run))
        turns = any(order == 1 for order, _, _ in run)
        return Zero(place, width, turns or 2 * linear >= min(curved, default=MP.inf))

    def _at(self, place: Any, order: int = 0) -> Any:
        return _horner(self.derivatives[order], place)

    @property
    def has_complex_zeros(self) -> bool:
        """With only real zeros nearby, each derivative has one fewer than the last."""
        count = len(self.crossings[0])
        return not count or any(len(places) > max(count - k, 0) for k, places in enumerate(self.crossings))


def _horner(powers: Polynomial, x: Any) -> Any:
    value = powers[0]
    for coefficient in powers[1:]:
        value = value * x + coefficient
    return value


def _through_nodes(values: Sequence[Any]) -> Polynomial:
    """Newton's divided differences, multiplied out."""
    table = list(values)
    for order in range(1, len(table)):
        for k in range(len(table) - 1, order - 1, -1):
            table[k] = (table[k] - table[k - 1]) / (NODES[k] - NODES[k - order])
    powers = table[-1:]
    for node, difference in zip(NODES[-2::-1], table[-2::-1], strict=True):
        powers = [a - node * b for a, b in zip([*powers, difference], [0, *powers], strict=True)]
    return powers


def _crossings(powers: Polynomial, turns: list[Any]) -> list[Any]:
    found = []
    for low, high in pairwise([-MP.one, *turns, MP.one]):
        rises = _horner(powers, high) > 0
        if (_horner(powers, low) > 0) == rises:
            continue
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (low, middle) if (_horner(powers, middle) > 0) == rises else (middle, high)
        found.append((low + high) / 2)
    return found
