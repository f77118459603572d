"""The curves of a phase plane: isoclines, and the manifolds of saddles.

An isocline is the zero contour of one rate on a mesh, made exact by bisection. Close to a saddle its manifolds lie
along its eigenvectors, so an orbit that starts a small step along one traces the manifold: forward in time the
unstable one, and backward the stable one (Parker and Chua 1989).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from contourpy import contour_generator

from isocline.analysis.common.result import Frozen, named_series, read_only
from isocline.analysis.common.starts import Box, shares_of, within
from isocline.analysis.equilibria.rest_points import RestPoint
from isocline.analysis.kinds import kind_of
from isocline.engine.orbits import Orbits
from isocline.engine.system import System
from isocline.engine.track import Track, follow

# Cells of the mesh to an axis, halvings of a cell, and the residual above which a change of sign is a pole or a jump.
_FINE, _ROUGH = (400, 44, 1e-6), (100, 24, 1e-4)
_OFF_THE_SADDLE = 1e-6  # so near that the manifold is still its eigenvector
_LONGEST = 4  # box widths of a manifold that are drawn
_BROKEN = 0.05  # of the box: points of a map's manifold that lie farther apart no longer make a curve
_LEAST_EDGE = 12  # vertices; a shorter outline surrounds only a few cells


@dataclass(frozen=True, eq=False)
class Isocline:
    """One branch of the curve on which `state` does not change."""

    state: str
    points: Frozen[np.ndarray]


@dataclass(frozen=True, eq=False)
class Separatrix:
    """`kind` is stable or unstable for a branch of the manifold of `saddle`, or else basin-edge."""

    kind: str
    saddle: Frozen[float] | None
    points: Frozen[np.ndarray]


def isoclines(system: System, box: Box, is_rough: bool = False) -> list[Isocline]:
    """Every branch in the box, the axes included."""
    # Lines crowd toward the lower edges, where a branch can run closer to an axis than a cell is wide.
    cells, halvings, tolerance = _ROUGH if is_rough else _FINE
    shares = np.concatenate([np.geomspace(1e-12, 1e-3, 19), (np.arange(cells) + 0.618) / cells, [1]])
    axes = [within(box[name], shares) for name in system.names]

    def place(indices: np.ndarray) -> np.ndarray:
        return np.array(
            [np.interp(index, np.arange(len(shares)), axis) for index, axis in zip(indices, axes, strict=True)]
        )

    mesh = system.to_coordinates(np.array(np.meshgrid(*axes)).reshape(2, -1))
    balance, found = system.balance(mesh), []
    for i, name in enumerate(system.names):
        if box[name][0] == 0:
            edge = np.array([np.zeros(len(shares)) if j == i else axes[j] for j in range(2)])
            if not system.balance(system.to_coordinates(edge)).residual[i].any():
                ends = {
                    other: read_only(np.array((0.0, 0.0) if other == name else box[other])) for other in system.names
                }
                found.append(Isocline(name, Frozen(ends)))
        level = np.ma.masked_invalid(
            np.where(balance.allowed, np.tanh(balance.residual[i]), np.nan).reshape(len(shares), -1)
        )
        for line in contour_generator(z=level, line_type="Separate", corner_mask=False).lines(0):
            # Each vertex lies on a mesh edge; bisection there makes it exact, and exposes a sign change at a pole.
            vertices = np.asarray(line).T
            low, high = np.floor(vertices + 1e-9), np.ceil(vertices - 1e-9)
            side = np.sign(system.balance(system.to_coordinates(place(low))).residual[i])
            for _ in range(halvings):
                middle = (low + high) / 2
                residual = system.balance(system.to_coordinates(place(middle))).residual[i]
                same_side = np.sign(residual) == side
                low, high = np.where(same_side, middle, low), np.where(same_side, high, middle)
            exact = np.abs(residual) < tolerance
            for piece in np.split(np.arange(len(exact)), np.flatnonzero(np.diff(exact)) + 1):
                if len(piece) > 1 and exact[piece[0]]:
                    points = zip(system.names, map(read_only, place(middle[:, piece])), strict=True)
                    found.append(Isocline(name, Frozen(points)))
    return found


def flow_manifolds(system: System, saddle: RestPoint, box: Box) -> list[Separatrix]:
    """The branches that enter the interior."""
    kind, found = kind_of(system), []
    for value, step in _departures(system, saddle, box):
        backward = bool(value < 0)
        track = _flowed(system, _displaced(saddle.u, step[:, None]), _tops(system, box), backward)
        points = named_series(system, _shortened(system, kind.path(track), box, np.inf))
        found.append(Separatrix("stable" if backward else "unstable", saddle.state, points))
    return found


def map_manifolds(system: System, saddle: RestPoint, box: Box) -> list[Separatrix]:
    """The unstable branches that enter the interior. A map cannot be run backward, so it gives no stable ones."""
    found = []
    for value, step in _departures(system, saddle, box):
        if abs(value) < 1:
            continue
        # The images of a segment that reaches to its own next image on this side join up into the whole branch.
        alternates = value < 0
        stretch = np.geomspace(1, value**2 if alternates else value, 200, endpoint=False)
        path = _iterated(system, _displaced(saddle.u, np.outer(step, stretch)), alternates)
        points = named_series(system, _shortened(system, path, box, _BROKEN))
        found.append(Separatrix("unstable", saddle.state, points))
    return found


def _tops(system: System, box: Box) -> np.ndarray:
    return np.array([box[name][1] for name in system.names])


def _departures(system: System, saddle: RestPoint, box: Box) -> Iterator[tuple[float, np.ndarray]]:
    """Each eigenvalue, with each small step along its eigenvector that leads into the interior."""
    values, vectors = np.linalg.eig(np.nan_to_num(system.tangent(saddle.u[:, None])[0][0]))
    absent, tops = np.isneginf(saddle.u), _tops(system, box)
    for value, vector in zip(values.real, vectors.real.T, strict=True):
        vector = vector / np.abs(np.where(absent, vector / tops, vector)).max()
        for step in (_OFF_THE_SADDLE * vector, -_OFF_THE_SADDLE * vector):
            if not (step[absent] <= 0).any():
                yield value, step


def _displaced(u: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """For an absent species a step is a density, and for the others a change of u."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(np.isneginf(u)[:, None], np.log(steps), u[:, None] + steps)


def _flowed(system: System, start: np.ndarray, tops: np.ndarray, backward: bool) -> Track:
    ceiling = system.to_coordinates(1000 * tops).max()
    return follow(Orbits(system, start, 1e-9, backward=backward, limits=(-max(1e4, ceiling), ceiling)), steps=550)


def _iterated(system: System, segment: np.ndarray, alternates: bool) -> np.ndarray:
    pieces = [segment]
    for _ in range(200):
        segment = system.motion(system.motion(segment)) if alternates else system.motion(segment)
        pieces.append(segment)
    return np.hstack(pieces)


def _shortened(system: System, path: np.ndarray, box: Box, longest_stride: float) -> np.ndarray:
    """The path until it is long enough or breaks up, without points that the eye could not tell apart."""
    with np.errstate(invalid="ignore"):
        shown = np.clip(
            [shares_of(box[name], x) for name, x in zip(system.names, system.to_states(path), strict=True)], -1, 2
        )
        strides = np.hypot(*np.diff(shown))
    broken = np.cumsum(~(strides < longest_stride)) > 0
    length = np.concatenate([[0], np.cumsum(np.where(broken, np.inf, strides))])
    kept = np.flatnonzero(length < _LONGEST)
    return path[:, np.union1d(np.unique((length[kept] * 1000).astype(int), return_index=True)[1], kept[-1:])]


def basin_edges(axes: Frozen[np.ndarray], labels: np.ndarray, outcomes: list[int]) -> list[Separatrix]:
    """The boundaries between the given outcomes, to the resolution of the grid."""
    edges, (x, y) = [], axes.values()
    for k, label in enumerate(outcomes[:-1]):
        inside = np.ma.masked_array((labels == label).astype(float), ~np.isin(labels, outcomes[k:]))
        for line in contour_generator(x, y, inside, line_type="Separate").lines(0.5):
            if len(line) > _LEAST_EDGE:
                edges.append(
                    Separatrix("basin-edge", None, Frozen(zip(axes, map(read_only, np.asarray(line).T), strict=True)))
                )
    return edges
