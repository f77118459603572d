"""A second look wherever the cells of a stability map change and no known curve says why.

A region that fits between the nodes of the curves' own grid shows only in the user's, and there a tile may have met
one of its equilibria, or none. Whatever change is left without a curve afterwards is a gap.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from isocline.analysis.continuation.branches import asymptote
from isocline.analysis.continuation.equilibrium_curve import ASYMPTOTE, OUTSIDE, SWITCH, EquilibriumCurve, smooth
from isocline.analysis.stability_maps.cells import Cells
from isocline.analysis.stability_maps.curves import Curves
from isocline.analysis.stability_maps.regions import UNDEFINED
from isocline.analysis.stability_maps.tiles import Mosaic

_MOST_IDLE, _MOST_LOOKS = 6, 100  # a look is idle at a threshold, or where a root leaves through infinity
_SMALL = 0.08  # of each range: a few cells of the curves' grid
_BLOCKS = 64  # to an axis; changes in blocks that touch belong to one edge
_AROUND = np.arange(-4, 5)
_MOST_EXPLAINED = 8  # edges whose cause is traced
_MARKS_ALONG_A_SIDE = 6  # gaps on an edge as long as the map is wide


@dataclass(frozen=True)
class _RegionBorder:
    """Pairs of neighbouring cells that differ, numbered row by row. `inside` is on the rarer side."""

    inside: np.ndarray
    outside: np.ndarray


def look_again(mosaic: Mosaic, curves: Curves) -> None:
    _search_along_edges(mosaic, curves)
    for rank, edge in enumerate(_unexplained(mosaic, curves)):
        _note_gap(mosaic, curves, edge, explain=rank < _MOST_EXPLAINED)


def _search_along_edges(mosaic: Mosaic, curves: Curves) -> None:
    seen, idle, edges = list[np.ndarray](), 0, _unexplained(mosaic, curves)
    while edges and idle < _MOST_IDLE:
        edge = _shares(mosaic, edges.pop().inside)
        centre = edge[:, edge.shape[1] // 2]
        if any((edge == other[:, None]).all(axis=0).any() for other in seen):
            continue
        if len(seen) == _MOST_LOOKS:
            curves.sweep.note(centre, "there are more small regions than could be examined, and cells may be wrong")
            return
        seen.append(centre)
        known, window = len(curves.traced), _window(mosaic, centre)
        hints = curves.search(window)
        if hints or (np.ptp(edge, axis=1).max() < _SMALL and _is_doubtful(mosaic, edge, window)):
            reach = np.hstack([edge, *(fold[-2:] for fold in hints)])
            margin = 0.002 if hints else _SMALL
            roots = [window.points(*slot) for slot in window.filled()]
            mosaic.redo(reach.min(axis=1) - margin, reach.max(axis=1) + margin, hints + roots)
        if len(curves.traced) > known:
            edges = _unexplained(mosaic, curves)
        else:
            idle += 1


def _shares(mosaic: Mosaic, cells: np.ndarray) -> np.ndarray:
    rows, columns = np.divmod(cells, len(mosaic.tiles.x))
    return np.array([mosaic.tiles.x[columns], mosaic.tiles.y[rows]])


def _note_gap(mosaic: Mosaic, curves: Curves, edge: _RegionBorder, explain: bool) -> None:
    middle = len(edge.inside) // 2
    pair = np.array([edge.inside[middle], edge.outside[middle]])
    labels = sorted({list(mosaic.words["region"])[k] for k in mosaic.grids["region"].ravel()[pair]})
    if UNDEFINED in labels:  # which says itself why the region ends
        return
    change = "the number of positive equilibria changes"
    if len(labels) == 2:
        change = f"'{labels[0]}' borders on '{labels[1]}'"
    cause = _cause(mosaic, curves, pair) if explain else None
    reason = f"{change} where no curve was found" + (f": an equilibrium {cause}" if cause else "")
    between = (_shares(mosaic, edge.inside) + _shares(mosaic, edge.outside)) / 2
    marks = 1 + int(_MARKS_ALONG_A_SIDE * np.ptp(between, axis=1).max())
    for k in ((np.arange(marks) + 0.5) / marks * between.shape[1]).astype(int):
        curves.sweep.note(between[:, k], reason)


def _cause(mosaic: Mosaic, curves: Curves, pair: np.ndarray) -> str | None:
    """How a positive equilibrium of one cell ends on its way to the other, if it is in no bifurcation."""
    sweep, shares = curves.sweep, _shares(mosaic, pair)
    axis = int(np.ptp(shares, axis=1).argmax())
    states = mosaic.grids["state"].reshape(sweep.system.species, -1)[:, pair]
    for z in np.vstack([sweep.system.to_coordinates(states[sweep.system.owners]), shares]).T:
        if not np.isfinite(z).all():
            continue
        curve = EquilibriumCurve(sweep, z, [axis])
        if not curve.is_isolated or not (start := curve.start(z)):
            continue
        path = curve.both_ways(start)
        for end, spot in zip(path.ends, (path.points[0].turned(), path.points[-1]), strict=True):
            if shares[axis].min() - 1e-6 <= spot.shares[axis] <= shares[axis].max() + 1e-6:
                if end == ASYMPTOTE:
                    return asymptote(sweep, spot)
                if end in (SWITCH, OUTSIDE):
                    return end
    return None


def _window(mosaic: Mosaic, centre: np.ndarray) -> Cells:
    """A small grid about a cell, at least as fine as the user's."""
    tiles, sides = mosaic.tiles, []
    for own, middle in zip((tiles.x, tiles.y), centre, strict=True):
        step = np.abs(own - middle).min(where=own != middle, initial=0.008)
        side = middle + step * _AROUND
        sides.append(side + step * (np.sum(side < 0) - np.sum(side > 1)))
    return Cells(tiles.guide.sweep, sides[0], sides[1], tiles.guide, tiles=4)  # a quarter of the seeds will do


def _is_doubtful(mosaic: Mosaic, edge: np.ndarray, window: Cells) -> bool:
    """Whether the edge meets a seam, or the window holds more equilibria than any cell beside it."""
    tiles = mosaic.tiles
    columns, rows = np.searchsorted(tiles.x, edge[0]), np.searchsorted(tiles.y, edge[1])
    for own, starts in ((rows, {tile[0] for tile in tiles.chunks}), (columns, {tile[2] for tile in tiles.chunks})):
        if np.isin([own, own + 1], list(starts - {0})).any():
            return True
    most = max((face.count.max() for face in window.faces.values() if face.present.all()), default=0)
    around = mosaic.grids["positive_equilibria"][
        max(rows.min() - 1, 0) : rows.max() + 2, max(columns.min() - 1, 0) : columns.max() + 2
    ]
    return bool(most > around.max())


def _unexplained(mosaic: Mosaic, curves: Curves) -> list[_RegionBorder]:
    """The edges that no curve follows. The shortest come last."""
    x, y = mosaic.tiles.x, mosaic.tiles.y
    kinds = (mosaic.grids["region"].astype(np.int32) << 7 | mosaic.grids["positive_equilibria"]).ravel()
    grid, crossed = kinds.reshape(len(y), len(x)), _crossed(x, y, curves).ravel()
    rows, columns = np.nonzero(grid[:, 1:] != grid[:, :-1])
    left, upper = rows * len(x) + columns, np.flatnonzero(grid[1:] != grid[:-1])
    first, second = np.hstack([[left, left + 1], [upper, upper + len(x)]])
    counts = np.bincount(kinds)
    pairs = np.where(counts[kinds[first]] < counts[kinds[second]], [first, second], [second, first])
    pairs = pairs[:, ~crossed[pairs].any(axis=0)]
    cells, others = pairs[:, np.unique(pairs[0], return_index=True)[1]]
    blocks = np.array([cells % len(x), cells // len(x)]) // -(-np.array([[len(x)], [len(y)]]) // _BLOCKS)
    sides = kinds[cells].astype(np.int64) << 32 | kinds[others]
    edges = [_RegionBorder(cells[members], others[members]) for members in _touching(np.vstack([sides, blocks]))]
    return sorted(edges, key=lambda edge: -len(edge.inside))


def _crossed(x: np.ndarray, y: np.ndarray, curves: Curves) -> np.ndarray:
    """The cells with a curve between them and a neighbour."""
    crossed = np.zeros((len(y) + 2, len(x) + 2), dtype=bool)
    for curve in curves.traced:
        across, down = smooth(curve.path, 4 + min(max(len(x), len(y)), 4096) // 16)[-2:]
        rows, columns = np.searchsorted(y, down), np.searchsorted(x, across)
        for i, j in product((0, 1), repeat=2):
            crossed[rows + i, columns + j] = True
    return crossed[1:-1, 1:-1]


def _touching(places: np.ndarray) -> Iterator[list[int]]:
    """Groups of the columns (kind, across, down) that are of one kind and linked through neighbours."""
    members: dict[tuple[int, ...], list[int]] = {}
    for k, place in enumerate(places.T.tolist()):
        members.setdefault(tuple(place), []).append(k)
    while members:
        group, front = list[int](), [next(iter(members))]
        while front:
            kind, across, down = place = front.pop()
            if place in members:
                group += members.pop(place)
                front += [(kind, across + i, down + j) for i in (-1, 0, 1) for j in (-1, 0, 1)]
        yield sorted(group)
