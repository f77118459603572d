"""Equilibria that are not isolated: true lines of them, told apart from equations that only hold in a limit.

From a root at which the slopes are singular, the set of roots is followed both ways along each singular direction: a
step ahead, then Newton's method at right angles to it. This is pseudo-arclength continuation (Keller 1977).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isocline.analysis.numerics.newton import Problem, decompose, noise, polish
from isocline.engine.system import difference

_FAR = 1500.0  # in u: where a walk ends, beyond the whole range of a double
_SHORT = 0.6  # in doubles, a root of multiplicity 13 is a third as wide
_MOST_LINES = 8  # on one face
_SINGULAR = 1000  # a singular value under this many times the noise of doubles is a direction of the set
_MOST_STRIDES, _FIRST_STRIDE, _LEAST_STRIDE = 400, 0.05, 1e-7  # a walk that needs a shorter one has reached an end
_MOST_CORRECTION = 0.1  # of the stride; more could land on another line
_BEYOND, _CREEPING = 0.5, 1e4  # this far past its end, a misfit under this many times the noise shows a limit
_BESIDE, _BOW = 0.01, 0.1  # a point is on a line within this distance, and this share of the nearest chord


@dataclass(frozen=True)
class Continuum:
    dimension: int
    points: np.ndarray  # a line's are in order along it
    middle: np.ndarray


def is_short(line: Continuum) -> bool:
    """Whether it may be no more than one wide cluster of roots."""
    return bool(np.abs(difference(line.points, line.middle[:, None])).max() < _SHORT)


def trace(problem: Problem, loose: np.ndarray, centre: np.ndarray) -> list[Continuum]:
    """The continua through the non-isolated roots `loose`, all of one face.

    At a threshold (a predator that exactly breaks even) the residual only tends to zero with a density, and is below
    rounding on a whole half-line. Walking along shows which it is: such a residual creeps back up.
    """
    found: list[Continuum] = []
    for _ in range(_MOST_LINES):
        if not loose.size:
            break
        off_centre = np.abs(np.where(np.isfinite(loose), loose - centre[:, None], 0)).max(axis=0)
        middle = loose[:, [off_centre.argmin()]]
        slopes = problem(middle)[1]
        _, singular, right = decompose(middle, slopes)
        dimension = max(1, int((singular[0] < _SINGULAR * noise(middle, slopes)).sum()))
        directions = right[0, -dimension:].T
        paths, creeps = _walk(problem, np.tile(middle, 2 * dimension), np.hstack([directions, -directions]))
        if creeps:
            break
        if dimension > 1:
            return [*found, Continuum(dimension, np.hstack([loose, *paths]), middle[:, 0])]
        line = np.hstack([paths[1][:, :0:-1], paths[0]])
        found.append(Continuum(1, line, middle[:, 0]))
        loose = loose[:, ~_along(line, loose)]
    return found


def _walk(problem: Problem, u: np.ndarray, heading: np.ndarray) -> tuple[list[np.ndarray], bool]:
    """Follow the zero set from each column. Returns the paths, and whether any ended by creeping away from zero."""
    origin, count = u.copy(), u.shape[1]
    paths, stride = [[point] for point in origin.T], np.full(count, _FIRST_STRIDE)
    going = np.ones(count, dtype=bool)
    for _ in range(_MOST_STRIDES):
        guess = u + stride * heading
        trial, misfit = polish(problem, guess, heading, rounds=8)
        good = going & (misfit <= 1) & (np.abs(difference(trial, guess)).max(axis=0) < _MOST_CORRECTION * stride)
        good &= problem.system.balance(trial).allowed
        moved = difference(trial, u)
        # A step that reached the set but turned too sharply still shows which way the set runs.
        heading = np.where(
            going & (misfit <= 1) & moved.any(axis=0),
            moved / np.maximum(np.linalg.norm(moved, axis=0), 1e-300),
            heading,
        )
        u = np.where(good, trial, u)
        for k in np.flatnonzero(good):
            paths[k].append(u[:, k])
        distance = np.abs(difference(u, origin)).max(axis=0)
        stride = np.where(good, np.minimum(1.5 * stride, 0.1 + 0.15 * distance), stride / 3)
        going &= (distance < _FAR) & (stride > _LEAST_STRIDE)
        if not going.any():
            break
    beyond, misfit = polish(problem, u + _BEYOND * heading, heading, rounds=8)
    creeping = (stride <= _LEAST_STRIDE) & (misfit > 1) & (misfit < _CREEPING) & problem.system.balance(beyond).allowed
    return [np.array(path).T for path in paths], bool(creeping.any())


def _along(line: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Which points lie on the line, or so far out that the walk never came there."""
    present = np.isfinite(line[:, 0])
    line, points = line[present], points[present]
    on = np.abs(points).max(axis=0) > _FAR / 2
    for a, b in zip(line.T[:-1], line.T[1:], strict=True):
        share = np.clip((b - a) @ (points - a[:, None]) / max((b - a) @ (b - a), 1e-300), 0, 1)
        distance = np.linalg.norm(points - a[:, None] - np.outer(b - a, share), axis=0)
        on |= distance < _BESIDE + _BOW * np.linalg.norm(b - a)
    return on
