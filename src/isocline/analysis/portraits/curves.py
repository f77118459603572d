"""The curves of a phase plane: isoclines, and the manifolds of saddles."""

from __future__ import annotations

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

_CELLS = 400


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
    cells, halvings = (100, 24) if is_rough else (_CELLS, 44)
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
                low, high = (
                    np.where(np.sign(residual) == side, middle, low),
                    np.where(np.sign(residual) == side, high, middle),
                )
            exact = np.abs(residual) < (1e-4 if is_rough else 1e-6)
            for piece in np.split(np.arange(len(exact)), np.flatnonzero(np.diff(exact)) + 1):
                if len(piece) > 1 and exact[piece[0]]:
                    points = zip(system.names, map(read_only, place(middle[:, piece])), strict=True)
                    found.append(Isocline(name, Frozen(points)))
    return found


def manifolds(system: System, saddle: RestPoint, box: Box) -> list[Separatrix]:
    """The branches that enter the interior. A map cannot be run backward, so it gives its unstable ones only."""
    u = saddle.u
    values, vectors = np.linalg.eig(np.nan_to_num(system.tangent(u[:, None])[0][0]))
    tops = np.array([box[name][1] for name in system.names])
    absent, found = np.isneginf(u), []
    for value, vector in zip(values.real, vectors.real.T, strict=True):
        backward = bool(kind_of(system).growth(np.array(value)) < 0)
        if backward and system.is_map:
            continue
        vector = vector / np.abs(np.where(absent, vector / tops, vector)).max()
        for step in (1e-6 * vector, -1e-6 * vector):
            if (step[absent] <= 0).any():
                continue
            stretch = (
                np.geomspace(1, value**2 if value < 0 else value, 200, endpoint=False) if system.is_map else np.ones(1)
            )
            with np.errstate(invalid="ignore", divide="ignore"):
                starts = np.where(
                    absent[:, None], np.log(np.outer(step, stretch)), u[:, None] + np.outer(step, stretch)
                )
            path = (
                _iterated(system, starts, value < 0)
                if system.is_map
                else kind_of(system).path(_flowed(system, starts, tops, backward))
            )
            points = named_series(system, _shortened(system, path, box))
            found.append(Separatrix("stable" if backward else "unstable", saddle.state, points))
    return found


def _flowed(system: System, start: np.ndarray, tops: np.ndarray, backward: bool) -> Track:
    ceiling = system.to_coordinates(1000 * tops).max()
    return follow(Orbits(system, start, 1e-9, backward=backward, limits=(-max(1e4, ceiling), ceiling)), steps=550)


def _iterated(system: System, segment: np.ndarray, alternates: bool) -> np.ndarray:
    pieces = [segment]
    for _ in range(200):
        segment = system.motion(system.motion(segment)) if alternates else system.motion(segment)
        pieces.append(segment)
    return np.hstack(pieces)


def _shortened(system: System, path: np.ndarray, box: Box) -> np.ndarray:
    """The path until it has covered four box widths or breaks up, without points that the eye could not tell apart."""
    with np.errstate(invalid="ignore"):
        shown = np.clip(
            [shares_of(box[name], x) for name, x in zip(system.names, system.to_states(path), strict=True)], -1, 2
        )
        strides = np.hypot(*np.diff(shown))
    broken = np.cumsum(~(strides < (0.05 if system.is_map else np.inf))) > 0
    length = np.concatenate([[0], np.cumsum(np.where(broken, np.inf, strides))])
    kept = np.flatnonzero(length < 4)
    return path[:, np.union1d(np.unique((length[kept] * 1000).astype(int), return_index=True)[1], kept[-1:])]


def basin_edges(axes: Frozen[np.ndarray], labels: np.ndarray, outcomes: list[int]) -> list[Separatrix]:
    """The boundaries between the given outcomes, to the resolution of the grid."""
    edges, (x, y) = [], axes.values()
    for k, label in enumerate(outcomes[:-1]):
        inside = np.ma.masked_array((labels == label).astype(float), ~np.isin(labels, outcomes[k:]))
        for line in contour_generator(x, y, inside, line_type="Separate").lines(0.5):
            if len(line) > 12:
                edges.append(
                    Separatrix("basin-edge", None, Frozen(zip(axes, map(read_only, np.asarray(line).T), strict=True)))
                )
    return edges
