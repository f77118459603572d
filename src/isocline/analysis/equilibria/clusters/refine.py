"""Each doubtful root of the search, replaced by the roots that really lie there: none, one or several.

Around each, reduction.py finds all the roots in a window, with a hundred digits. The window is wide enough to hold
whatever the search may have merged, so other doubtful roots inside it need no look of their own.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isocline.analysis.equilibria.clusters.equations import MP, Budget, PreciseEquations, Unresolved
from isocline.analysis.equilibria.clusters.reduction import Block, ReducedCurve, Root, roots_near
from isocline.analysis.equilibria.search import IsolatedRoot
from isocline.analysis.kinds import kind_of
from isocline.analysis.numerics.newton import DOUBTFUL, Problem, noise
from isocline.analysis.numerics.spectrum import Eigenvalue
from isocline.engine import work
from isocline.engine.system import difference

_OPERATIONS = 4e6  # for one model: about ten seconds
_WINDOW, _WIDEST = 0.03, 0.6  # of the first look: doubles part roots that are further off, and a density is 0 at -1
_NARROWING, _LOOKS = 0.03, 5  # of the window, each time that the equations are not smooth in it
_UNNOTICED, _WIDEST_FLAT = 1e-13, 100  # a residual that doubles take for zero, and how far a window follows it
_MERGED = 4  # the search takes roots for one within this many times their uncertainty
_MISFIT = 100  # in units of the noise of doubles; a true root, once rounded to them, has about 1
_UNSURE = 1e-40  # the relative error of a repeated eigenvalue, in a hundred digits; that of a simple one is its square


@dataclass(frozen=True)
class _Window:
    """What was found around one doubtful root, and along which curves."""

    equations: PreciseEquations
    curves: list[ReducedCurve]
    rests: list[IsolatedRoot]

    def covers(self, rest: IsolatedRoot) -> bool:
        if not np.array_equal(np.flatnonzero(np.isfinite(rest.u)), self.equations.present):
            return False
        point, reach = self.equations.point_at(rest.u), _MERGED * rest.uncertainty
        inner = [c for c in self.curves if abs(point[c.column]) + reach * (1 + point[c.column]) <= c.window]
        return any(curve.distance(point) <= 2 * rest.uncertainty for curve in inner)


def refined(
    problem: Problem, rests: list[IsolatedRoot], blurs: list[np.ndarray]
) -> tuple[list[IsolatedRoot], list[bool]]:
    """The isolated roots, and whether each blur was resolved into such.

    A blur is a set of points at which the equations hold to rounding, and which form no long line.
    A root that cannot be refined is kept as it is, and marked as unresolved.
    """
    sure = [rest for rest in rests if rest.uncertainty < DOUBTFUL]
    doubtful = sorted((rest for rest in rests if rest.uncertainty >= DOUBTFUL), key=lambda rest: -rest.uncertainty)
    budget, windows, left = Budget(_OPERATIONS), list[_Window](), []
    resolved = []
    for points in blurs:
        sizes = np.where(np.isfinite(points), points, 0).sum(axis=0)
        densest = points[:, sizes.argmax()]  # its window reaches furthest
        try:
            windows.append(_around(problem, IsolatedRoot(densest, _WIDEST), budget))
            resolved.append(True)
        except Unresolved:
            resolved.append(False)
    for k, rest in enumerate(doubtful):
        work.report("Refining equilibria", k / len(doubtful))
        if any(window.covers(rest) for window in windows):
            continue
        try:
            windows.append(_around(problem, rest, budget))
        except Unresolved:
            left.append(replace(rest, unresolved=rest.uncertainty))
    found = list(sure)
    for rest in [*(rest for window in windows for rest in window.rests), *left]:
        if not any(_is_same(rest, known) for known in found):
            found.append(rest)
    return found, resolved


def _is_same(a: IsolatedRoot, b: IsolatedRoot) -> bool:
    return bool(np.abs(difference(a.u, b.u)).max() <= 2 * (a.uncertainty + b.uncertainty))


def _resolution(u: np.ndarray) -> float:
    """Points closer than this are a few roundings apart, once their logarithms are doubles."""
    return 2e-15 * (4 + float(np.abs(u[np.isfinite(u)]).max(initial=0)))


def _around(problem: Problem, rest: IsolatedRoot, budget: Budget) -> _Window:
    budget.spend(1000)
    equations = PreciseEquations(problem, rest.u, budget)
    indices = tuple(range(len(equations.present)))
    block, resolution = Block(equations, indices, indices), _resolution(rest.u)
    roots, curves = _in_a_smooth_window(block, min(_MERGED * rest.uncertainty, _WIDEST), resolution)
    # Near its invasion threshold, a density can change manyfold before doubles notice.
    while any(_is_flat(curve) and curve.window < _WIDEST_FLAT for curve in curves):
        try:
            roots, curves = roots_near(block, equations.origin, 10 * curves[0].window, resolution)
        except Unresolved:
            break
    kept = [root for root in roots if _is_equilibrium(problem, equations.coordinates(root.point, root.width))]
    return _Window(equations, curves, [_described(block, root) for root in kept])


def _in_a_smooth_window(block: Block, least: float, resolution: float) -> tuple[list[Root], list[ReducedCurve]]:
    """The window narrows until the equations are smooth in it, but must hold all that the search may have merged."""
    for window in sorted({max(least, _WINDOW * _NARROWING**k) for k in range(_LOOKS)}, reverse=True):
        try:
            return roots_near(block, block.equations.origin, window, resolution)
        except Unresolved:
            continue
    raise Unresolved


def _is_flat(curve: ReducedCurve) -> bool:
    return bool(min(abs(curve.values[0]), abs(curve.values[-1])) < _UNNOTICED)


def _is_equilibrium(problem: Problem, u: np.ndarray) -> bool:
    """The absent species must be at rest too, and the model's requirements met."""
    if np.isnan(u).any():
        return False
    residual, slopes = problem(u[:, None])
    misfit = np.abs(residual[0, : len(u)][np.isneginf(u)]).max(initial=0)
    return bool(misfit <= _MISFIT * noise(u[:, None], slopes)[0] and problem.system.balance(u[:, None]).allowed[0])


def _described(block: Block, root: Root) -> IsolatedRoot:
    u = block.equations.coordinates(root.point, root.width)
    resolution = _resolution(u)
    if not root.is_multiple:
        return IsolatedRoot(u, resolution / 8, _eigenvalues(block, root))
    return IsolatedRoot(u, max(root.width, resolution), unresolved=root.width if root.width > 10 * resolution else 0.0)


def _eigenvalues(block: Block, root: Root) -> tuple[Eigenvalue, ...]:
    """The error of each is how far the rounding of the model's numbers moves it."""
    equations, kind = block.equations, kind_of(block.equations.system)

    def growth(z: Any) -> Any:
        return kind.growth(z + kind.neutral)

    values = equations.eigenvalues(root.point)
    largest = max(map(abs, values), default=MP.zero)
    errors, turn_errors = [_UNSURE * abs(z) + _UNSURE**2 * largest for z in values], [_UNSURE * largest] * len(values)
    for numbers in equations.roundings():
        residuals, slopes = equations(root.point, numbers)
        point = tuple(x + step for x, step in zip(root.point, block.step(slopes, residuals), strict=True))
        moved = equations.eigenvalues(point, numbers)
        for k, z in enumerate(values):
            _, nearest = min((abs(other - z), i) for i, other in enumerate(moved))
            errors[k] += abs(growth(moved[nearest]) - growth(z))
            turn_errors[k] += abs(moved[nearest].imag - z.imag)
    return tuple(
        Eigenvalue(
            complex(z.real + kind.neutral, z.imag if abs(z.imag) > turn_error else 0),
            float(growth(z)) if abs(growth(z)) > error else 0.0,
        )
        for z, error, turn_error in zip(values, errors, turn_errors, strict=True)
    )
