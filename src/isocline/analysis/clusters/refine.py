"""Each doubtful root of the search, replaced by the roots that really lie there: none, one or several."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isocline.analysis.clusters.equations import MP, Budget, Equations, Unresolved
from isocline.analysis.clusters.reduction import Block, Root, roots_near
from isocline.analysis.newton import DOUBTFUL, Problem, noise
from isocline.analysis.search import Rest, is_blur
from isocline.analysis.spectrum import Eigenvalue
from isocline.engine import work
from isocline.engine.system import difference

_OPERATIONS = 4e6  # for one model: about ten seconds
_WINDOW, _WIDEST = 0.03, 0.6  # doubles part roots that are further off than the first; a density is 0 at -1
_MERGED = 4  # the search takes roots for one within this many times their uncertainty
_MISFIT = 100  # in units of the noise of doubles; a true root, once rounded to them, has about 1
_UNSURE = 1e-40  # of the largest eigenvalue: the error of a double one, in a hundred digits


@dataclass(frozen=True)
class _Found:
    rest: Rest
    width: float
    centre: np.ndarray  # of the window in which it was found
    window: float


def refined(problem: Problem, rests: list[Rest], loose: list[np.ndarray]) -> tuple[list[Rest], list[np.ndarray]]:
    """The isolated roots, and those groups of `loose` ones that have not turned out to be isolated.

    A root that cannot be refined is kept as it is, and marked as unresolved.
    """
    sure = [rest for rest in rests if rest.uncertainty < DOUBTFUL]
    doubtful = sorted((rest for rest in rests if rest.uncertainty >= DOUBTFUL), key=lambda rest: -rest.uncertainty)
    budget, found, left = Budget(_OPERATIONS), list[_Found](), []
    continua = [points for points in loose if not is_blur(points)]
    for points in filter(is_blur, loose):
        try:
            found += _around(problem, Rest(np.median(points, axis=1), _WIDEST), budget)
        except Unresolved:
            continua.append(points)
    for k, rest in enumerate(doubtful):
        work.report("Refining equilibria", k / len(doubtful))
        if any(_covers(known, rest) for known in found):
            continue
        try:
            found += _around(problem, rest, budget)
        except Unresolved:
            left.append(replace(rest, unresolved=rest.uncertainty))
    distinct = [new for k, new in enumerate(found) if not any(_is_same(new, known) for known in found[:k])]
    fresh = [f.rest for f in distinct if not any(_gap(f.rest.u, rest.u) <= DOUBTFUL for rest in sure)]
    left = [rest for rest in left if not any(_gap(rest.u, new.u) <= rest.uncertainty for new in fresh)]
    return sure + fresh + left, continua


def _gap(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.abs(difference(a, b)).max())


def _covers(known: _Found, rest: Rest) -> bool:
    reach = _gap(known.centre, rest.u) + _MERGED * rest.uncertainty
    return _gap(known.rest.u, rest.u) <= 2 * rest.uncertainty and reach <= known.window


def _is_same(a: _Found, b: _Found) -> bool:
    is_multiple = a.rest.eigenvalues is None or b.rest.eigenvalues is None
    return _gap(a.rest.u, b.rest.u) <= (a.width + b.width if is_multiple else _resolution(a.rest.u) / 2)


def _resolution(u: np.ndarray) -> float:
    """Points closer than this are a few roundings apart, once their logarithms are doubles."""
    return 2e-15 * (4 + float(np.abs(u[np.isfinite(u)]).max(initial=0)))


def _around(problem: Problem, rest: Rest, budget: Budget) -> list[_Found]:
    """The window narrows until the equations are smooth in it, but must hold all that the search may have merged."""
    budget.spend(1000)
    equations = Equations(problem, rest.u, budget)
    indices = tuple(range(len(equations.present)))
    block, least = Block(equations, indices, indices), min(_MERGED * rest.uncertainty, _WIDEST)
    for window in sorted({max(least, _WINDOW * 0.03**k) for k in range(5)}, reverse=True):
        try:
            roots = roots_near(block, equations.origin, window, _resolution(rest.u))
        except Unresolved:
            continue
        kept = [root for root in roots if _is_equilibrium(problem, equations.coordinates(root.point))]
        return [_Found(_described(block, root), root.width, rest.u, window) for root in kept]
    raise Unresolved


def _is_equilibrium(problem: Problem, u: np.ndarray) -> bool:
    """The absent species must be at rest too, and the model's requirements met."""
    if np.isnan(u).any():
        return False
    residual, slopes = problem(u[:, None])
    misfit = np.abs(residual[0, : len(u)][np.isneginf(u)]).max(initial=0)
    return bool(misfit <= _MISFIT * noise(u[:, None], slopes)[0] and problem.system.balance(u[:, None]).allowed[0])


def _described(block: Block, root: Root) -> Rest:
    u = block.equations.coordinates(root.point)
    resolution = _resolution(u)
    if not root.is_multiple:
        return Rest(u, resolution / 8, _eigenvalues(block, root))
    return Rest(u, max(root.width, resolution), unresolved=root.width if root.width > 10 * resolution else 0.0)


def _eigenvalues(block: Block, root: Root) -> tuple[Eigenvalue, ...]:
    """The error of each is how far the rounding of the model's numbers moves it."""
    equations, is_map = block.equations, block.equations.system.is_map

    def growth(z: Any) -> Any:
        return abs(z + 1) - 1 if is_map else z.real

    values = equations.eigenvalues(root.point)
    floor = _UNSURE * max(map(abs, values), default=MP.zero)
    errors, turn_errors = [floor] * len(values), [floor] * len(values)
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
            complex(z.real + int(is_map), z.imag if abs(z.imag) > turn_error else 0),
            float(growth(z)) if abs(growth(z)) > error else 0.0,
        )
        for z, error, turn_error in zip(values, errors, turn_errors, strict=True)
    )
