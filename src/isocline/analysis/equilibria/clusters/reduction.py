"""All the roots near a point at which the Jacobian is nearly singular.

This is the reduction of Lyapunov and Schmidt. With one equation set aside, the others define a curve, and the roots
are the zeros along it of the one set aside. If the others are nearly singular too, they define several curves, whose
starting points are found in the same way.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebfit, chebval

from isocline.analysis.equilibria.clusters.equations import MP, NEGLIGIBLE, Numbers, Point, PreciseEquations, Unresolved
from isocline.analysis.equilibria.clusters.zeros import DEGREE, NODES, Interpolant

_REGULAR = 1e-4  # the least singular value of equations whose root has no close neighbour
_CONTRACTION = 0.3  # towards a cluster, Newton's steps shrink by no more than half; towards one root, far faster
_CONVERGED = MP.mpf(10) ** -60  # a step this small leaves an error of about its square
_CHOICES = 4  # of the equation to set aside, before giving up
_ZOOM = 30  # a closer look spans this many widths of a multiple root


@dataclass(frozen=True)
class Root:
    point: Point
    width: float = 0.0  # within which other roots cannot be told from it
    is_multiple: bool = False


@dataclass(frozen=True)
class Block:
    """Some of the equations, and as many unknowns for which they are solved."""

    equations: PreciseEquations
    rows: tuple[int, ...]
    columns: tuple[int, ...]

    def without(self, row: int, column: int) -> Block:
        rows, columns = tuple(i for i in self.rows if i != row), tuple(j for j in self.columns if j != column)
        return Block(self.equations, rows, columns)

    def singular_values(self, slopes: list[list[Any]]) -> np.ndarray:
        matrix = np.array([[float(slopes[i][j]) for j in self.columns] for i in self.rows]).clip(-1e100, 1e100)
        return np.linalg.svd(matrix, compute_uv=False) if self.rows else np.ones(1)

    def step(self, slopes: list[list[Any]], misfit: Sequence[Any]) -> list[Any]:
        """The change of every unknown that removes `misfit` from these equations, to first order."""
        change = [MP.zero] * len(misfit)
        if any(misfit[i] for i in self.rows):
            self.equations.budget.spend(len(self.rows) ** 3 + 30)
            matrix = MP.matrix([[slopes[i][j] for j in self.columns] for i in self.rows])
            try:
                solution = MP.lu_solve(matrix, [-misfit[i] for i in self.rows])
            except (ZeroDivisionError, TypeError):  # mpmath raises the second for a column of zeros
                raise Unresolved from None
            for j, value in zip(self.columns, solution, strict=True):
                change[j] = value
        return change

    def solve(self, point: Point, numbers: Numbers | None = None) -> Point:
        """Newton's method, which must head for one root from its first step."""
        last = MP.inf
        while self.rows and last > _CONVERGED:
            residuals, slopes = self.equations(point, numbers)
            if all(abs(residuals[i]) < NEGLIGIBLE / 1e6 for i in self.rows):
                break
            change = self.step(slopes, residuals)
            size = max(map(abs, change))
            if size > _CONTRACTION * min(last, 1):
                raise Unresolved
            point, last = _moved(point, change), size
        return point


class ReducedCurve:
    """Where the `others` hold, as the unknown `column` moves by up to `window` from `start`."""

    def __init__(self, others: Block, row: int, column: int, start: Root, window: float) -> None:
        self.others, self.row, self.column, self.start, self.window = others, row, column, start, window
        equations = others.equations
        self.is_straight = not any(equations.rows[i].depends_on(equations.states[column]) for i in others.rows)
        if start.is_multiple and not self.is_straight:
            raise Unresolved
        self.points = {MP.zero: start.point}
        for node in sorted(NODES, key=abs)[1:]:
            self.points[node] = self.at(node)

    def at(self, place: Any) -> Point:
        nearest = min(self.points, key=lambda known: abs(known - place))
        point, distance = self.points[nearest], (place - nearest) * self.window
        change = [MP.zero] * len(point)
        if not self.is_straight:
            slopes = self.others.equations(point)[1]
            change = self.others.step(slopes, [row[self.column] * distance for row in slopes])
        change[self.column] = distance
        return _moved(point, change) if self.is_straight else self.others.solve(_moved(point, change))

    @cached_property
    def values(self) -> list[Any]:
        """Of the equation set aside, at the NODES."""
        return [self.others.equations(self.points[node])[0][self.row] for node in NODES]

    def distance(self, point: np.ndarray) -> float:
        """Of a point from the curve, in doubles; infinite beyond its ends."""
        place = (point[self.column] - float(self.start.point[self.column])) / self.window
        if abs(place) > 1:
            return math.inf
        return float(np.abs(chebval(place, self._series) - point).max())

    @cached_property
    def _series(self) -> np.ndarray:
        course = np.array([self.points[node] for node in NODES], dtype=float)
        return chebfit(np.array(NODES, dtype=float), course, DEGREE)

    def noise(self, place: Any) -> Any:
        """How far the rounding of the model's numbers could move the equation set aside."""
        equations, total = self.others.equations, MP.zero
        if not equations.rounded and not self.start.is_multiple:
            return total
        point = self.at(place)
        residuals, slopes = equations(point)
        for numbers in equations.roundings():
            moved = [new - old for new, old in zip(equations(point, numbers)[0], residuals, strict=True)]
            carried = 0 if self.start.is_multiple else MP.fdot(slopes[self.row], self.others.step(slopes, moved))
            total += abs(moved[self.row] + carried)
        if self.start.is_multiple:  # the other unknowns are then only known to its width
            total += self.start.width * sum(abs(slopes[self.row][j]) for j in self.others.columns)
        return total


def roots_near(
    block: Block, point: Point, window: float, resolution: float, is_inner: bool = False
) -> tuple[list[Root], list[ReducedCurve]]:
    """The roots within about `window` of `point`, and the curves searched. Roots within `resolution` are one."""
    slopes = block.equations(point)[1]
    if is_inner and block.singular_values(slopes)[-1] > _REGULAR:
        return [Root(block.solve(point))], []

    def regularity(choice: tuple[int, int]) -> tuple[float, bool]:
        singular = block.without(*choice).singular_values(slopes)
        return float(np.log(singular + 1e-30).sum()), choice[0] == choice[1]

    for row, column in sorted(product(block.rows, block.columns), key=regularity, reverse=True)[:_CHOICES]:
        others = block.without(row, column)
        try:
            starts, _ = roots_near(others, point, window, resolution, is_inner=True)
            curves = [ReducedCurve(others, row, column, start, window) for start in starts]
            return [root for curve in curves for root in _roots_along(block, curve, resolution, is_inner)], curves
        except Unresolved:
            continue
    raise Unresolved


def _roots_along(block: Block, curve: ReducedCurve, resolution: float, is_inner: bool) -> list[Root]:
    block.equations.budget.spend(20 * DEGREE**2)
    function, start, found = Interpolant(curve.values), curve.start, []
    zeros = function.zeros(curve.noise, MP.mpf(resolution) / curve.window)
    # Complex zeros may turn real as an outer unknown moves, and so start curves that are not seen from here.
    if is_inner and function.has_complex_zeros and not (len(zeros) == 1 and zeros[0].is_multiple):
        raise Unresolved
    for zero in zeros:
        point, width = curve.at(zero.place), float(zero.width * curve.window)
        is_blurred = function.error > max(10 * NEGLIGIBLE, curve.noise(zero.place)) and width > 3 * resolution
        if is_blurred and _ZOOM * zero.width < 0.5:  # by the interpolation, which a narrower window improves
            middle = Root(point, start.width, start.is_multiple)
            closer = ReducedCurve(curve.others, curve.row, curve.column, middle, _ZOOM * width)
            found += _roots_along(block, closer, resolution, is_inner)
        elif zero.is_multiple or start.is_multiple:
            found.append(Root(point, max(width, start.width), True))
        else:
            found.append(Root(block.solve(point), max(width, start.width)))
    return found


def _moved(point: Point, change: Sequence[Any]) -> Point:
    return tuple(x + step for x, step in zip(point, change, strict=True))
