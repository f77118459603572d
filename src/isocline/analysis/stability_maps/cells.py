"""Every equilibrium in every cell of a grid of two parameters.

A coarse grid is searched from many starts. Finer cells start from a neighbour's roots, and wherever two neighbours
disagree on their number, each tries the other's, until none learns anything new. That works because an equilibrium
moves smoothly with the parameters, except where it is born or lost, and there the number changes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from isocline.analysis.common.masks import patterns
from isocline.analysis.continuation.branches import scatter, sensitivity
from isocline.analysis.continuation.linearisation import Linearisation
from isocline.analysis.continuation.sweep import Sweep
from isocline.engine import work

_COARSE, _BATCH, _MOST_ROOTS = 64, 2**16, 64
_NEIGHBOURS = ((0, 1), (1, 0), (1, 1), (1, -1))
_ISOLATED = 1e-9  # a root whose equations respond less than this to some move may be one of a line
_LIKE_ROOT = 0.05  # in u: the roots of two nearby cells that differ by less are taken as one equilibrium
_FARTHEST = 9e5  # in u: a root beyond this has run off


def _even_below(k: Any) -> Any:
    return k & ~1


class FaceRoots:
    """The roots on one face: `u` is (slot, present state, cell), and the first `count` slots of a cell are filled."""

    def __init__(self, present: np.ndarray, cells: int) -> None:
        self.present, self.count = present, np.zeros(cells, dtype=np.int8)
        self.u = np.zeros((0, int(present.sum()), cells))

    def add(self, cells: np.ndarray, u: np.ndarray, reach: np.ndarray) -> np.ndarray:
        """Keep the roots that are new. Returns the cells that gained one."""
        gained = []
        while cells.size:
            fresh = self.count[cells] < _MOST_ROOTS
            for slot, known in enumerate(self.u):
                fresh &= (self.count[cells] <= slot) | (
                    np.abs(known.take(cells, axis=1) - u).max(axis=0, initial=0) > reach
                )
            cells, u, reach = cells[fresh], u.compress(fresh, axis=1), reach[fresh]
            chosen, first = np.unique(cells, return_index=True)
            if self.count[chosen].max(initial=-1) >= len(self.u):
                self.u = np.concatenate([self.u, np.zeros((1, *self.u.shape[1:]))])
            self.u[self.count[chosen], :, chosen] = u[:, first].T
            self.count[chosen] += 1
            gained.append(chosen)
            cells, u, reach = np.delete(cells, first), np.delete(u, first, axis=1), np.delete(reach, first)
        return np.concatenate([*gained, cells])


@dataclass(frozen=True)
class Judged:
    """Roots of one face in `cells`, with what their eigenvalues say."""

    present: np.ndarray
    cells: np.ndarray
    z: np.ndarray
    verdict: np.ndarray  # -1 stable, 1 unstable, 0 neutral or unknown
    leading: np.ndarray  # of positive equilibria only
    oscillates: np.ndarray  # loses stability, within its face, by swinging
    unstable: np.ndarray  # eigenvalues within the face


class Cells:
    """Cells are numbered row by row. `loose` marks those with a positive root that is not clearly isolated."""

    least_seeds, seed_budget = 3, 20_000

    def __init__(self, sweep: Sweep, x: np.ndarray, y: np.ndarray, guide: Cells | None = None, tiles: int = 1) -> None:
        """`guide` is another grid over the same ranges, whose roots are tried first. `tiles` share their seeds."""
        self.sweep, self.x, self.y, self.shape = sweep, x, y, (len(y), len(x))
        self.n = sweep.n
        self.faces: dict[bytes, FaceRoots] = {}
        self.loose = np.zeros(len(x) * len(y), dtype=bool)
        self._random = np.random.default_rng(11)
        coarse, budget = _COARSE / min(tiles, 4) ** 0.5, self.seed_budget // min(tiles, 4)
        stride = 2 ** max(0, int(np.ceil(np.log2(max(self.shape) / coarse)))) if guide else 1
        first = self._lattice(stride).ravel()
        if guide:
            self._from_guide(guide, first)
        each = int(np.clip(budget // (len(first) * 2**sweep.system.species), 1 if guide else self.least_seeds, 200))
        if not guide:  # then nothing yet gives the scale of the roots
            self._from_scratch(np.repeat(first, each), None)
        self._from_scratch(np.repeat(first, each), self._sample())
        self._spread(stride)
        if guide and stride > 1:
            self._drop_idle_faces(guide)
        while (stride := stride // 2) >= 1:
            work.report("Solving the cells", 0.7 / stride**2)
            self._refine(stride)

    def _from_guide(self, guide: Cells, cells: np.ndarray) -> None:
        """Start each cell from the roots of the guide's nearest."""
        across, down = (
            np.abs(theirs[:, None] - own).argmin(axis=0)
            for theirs, own in zip((guide.x, guide.y), self.shares(cells), strict=True)
        )
        nearest = down * len(guide.x) + across
        for face in guide.faces.values():
            for slot in range(len(face.u)):
                has = face.count[nearest] > slot
                roots = guide.points(face, slot, nearest[has])[: self.n]
                self.solve(cells[has], np.vstack([roots, self.shares(cells[has])]))

    def _refine(self, stride: int) -> None:
        """Solve the cells that lie between those of the lattice twice as coarse: those in an odd row or column."""
        lattice = self._lattice(stride)
        rows, columns = np.nonzero((np.indices(lattice.shape) % 2).any(axis=0))
        last_row, last_column = (_even_below(size - 1) for size in lattice.shape)
        before = lattice[_even_below(rows), _even_below(columns)]
        after = lattice[np.minimum(_even_below(rows + 1), last_row), np.minimum(_even_below(columns + 1), last_column)]
        for face in list(self.faces.values()):
            self._inherit(face, before, lattice[rows, columns], after)
        self._spread(stride)

    def _drop_idle_faces(self, guide: Cells) -> None:
        """A boundary equilibrium only names a region where it is stable or oscillates, and most never do."""
        wanted = self._telling_faces() | guide.telling_faces
        self.faces = {key: face for key, face in self.faces.items() if key in wanted}

    def _telling_faces(self) -> set[bytes]:
        return {
            r.present.tobytes() for r in self.judged() if r.present.all() or (r.verdict < 0).any() or r.oscillates.any()
        }

    @cached_property
    def telling_faces(self) -> set[bytes]:
        """Of a guide, which no longer changes."""
        return self._telling_faces()

    def _lattice(self, stride: int) -> np.ndarray:
        return np.arange(len(self.loose)).reshape(self.shape)[::stride, ::stride]

    def shares(self, cells: np.ndarray) -> np.ndarray:
        return np.array([self.x[cells % len(self.x)], self.y[cells // len(self.x)]])

    def points(self, face: FaceRoots, slot: int, cells: np.ndarray, at: np.ndarray | None = None) -> np.ndarray:
        z = np.full((self.sweep.system.n, len(cells)), -np.inf)
        z[: self.n][face.present], z[self.n :] = face.u[slot][:, cells], self.shares(cells if at is None else at)
        return z

    def filled(self) -> Iterator[tuple[FaceRoots, int, np.ndarray]]:
        """Each slot of each face, with the cells that hold a root in it."""
        for face in self.faces.values():
            for slot in range(len(face.u)):
                yield face, slot, np.flatnonzero(face.count > slot)

    def _sample(self) -> np.ndarray:
        """Some of the roots known, to give the scale of others."""
        parts = [self.points(face, slot, has[:: 1 + len(has) // 100])[: self.n] for face, slot, has in self.filled()]
        return np.hstack([self.sweep.centre[:, None], *parts])

    def _from_scratch(self, cells: np.ndarray, known: np.ndarray | None) -> None:
        for part in np.array_split(cells, 1 + len(cells) * 2**self.sweep.system.species // (2 * _BATCH)):
            seeds = scatter(self.sweep, self.shares(part), known, self._random)
            self.solve(np.resize(part, seeds.shape[1]), seeds)

    def solve(self, cells: np.ndarray, seeds: np.ndarray, damping: float = 1e-3) -> np.ndarray:
        """Keep the roots reached from `seeds`. Returns the cells that gained one."""
        z, found = self.sweep.bound.descend(seeds, 1e-12, damping)
        found &= np.abs(z[: self.n]).max(axis=0, where=np.isfinite(z[: self.n]), initial=0) < _FARTHEST
        cells, z, gained = cells[found], z.compress(found, axis=1), [cells[:0]]
        for present, members in patterns(np.isfinite(z[: self.n])):
            strength = sensitivity(self.sweep, z.take(members, axis=1))
            isolated = strength > _ISOLATED
            self.loose[cells[members[~isolated]]] |= bool(present.all())
            members, u = members[isolated], z[: self.n][present].take(members[isolated], axis=1)
            if members.size:
                face = self.faces.get(present.tobytes()) or self.faces.setdefault(
                    present.tobytes(), FaceRoots(present, len(self.loose))
                )
                reach = 1e-9 + 2e-12 * (4 + np.abs(u).max(axis=0, initial=0)) / strength[isolated]
                gained.append(face.add(cells[members], u, reach))
        return np.concatenate(gained)

    def _inherit(self, face: FaceRoots, sources: np.ndarray, targets: np.ndarray, opposite: np.ndarray) -> np.ndarray:
        """Start each target from its source's roots, or halfway to the like roots of the cell `opposite`."""
        gained = [targets[:0]]
        for slot in range(len(face.u)):
            has = np.flatnonzero(face.count[sources] > slot)
            for part in np.array_split(has, 1 + len(has) // _BATCH) if has.size else ():
                seeds = self.points(face, slot, sources[part], targets[part])
                for roots in face.u:
                    gap = roots.take(opposite[part], axis=1) - face.u[slot].take(sources[part], axis=1)
                    seeds[: self.n][face.present] += gap / 2 * (np.abs(gap).max(axis=0, initial=0) < _LIKE_ROOT)
                gained.append(self.solve(targets[part], seeds, 1e-10))
        return np.concatenate(gained)

    def _spread(self, stride: int) -> None:
        """Pass roots between neighbours that differ in their number, until none gains one."""
        lattice = self._lattice(stride)
        pairs = []
        for down, across in _NEIGHBOURS:
            first = lattice[: len(lattice) - down, max(0, -across) : lattice.shape[1] - max(0, across)]
            pairs.append((first, lattice[down:, max(0, across) : lattice.shape[1] - max(0, -across)]))
        for face in list(self.faces.values()):
            differing = [(a[unlike], b[unlike]) for a, b in pairs if (unlike := face.count[a] != face.count[b]).any()]
            front = (
                np.unique(np.concatenate([cells for pair in differing for cells in pair]))
                if differing
                else lattice[:0, 0]
            )
            while front.size:
                sources, targets = self._with_neighbours(front, stride)
                unlike = face.count[sources] != face.count[targets]
                sources, targets = sources[unlike], targets[unlike]
                gained = self._inherit(face, sources, targets, sources)
                front = np.unique(np.concatenate([gained, sources[np.isin(targets, gained)]]))

    def _with_neighbours(self, cells: np.ndarray, stride: int) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of one of the cells and one of its eight neighbours on the lattice."""
        rows, columns = np.divmod(cells, self.shape[1])
        moves = stride * np.array([*_NEIGHBOURS, *(-np.array(_NEIGHBOURS))]).T[:, :, None]
        rows, columns = rows + moves[0], columns + moves[1]
        inside = (rows >= 0) & (rows < self.shape[0]) & (columns >= 0) & (columns < self.shape[1])
        return np.broadcast_to(cells, inside.shape)[inside], (rows * self.shape[1] + columns)[inside]

    def try_near(self, z: np.ndarray) -> None:
        """Start the cells around each point from it: along a fold, that reaches wedges thinner than a cell."""
        for row, own in ((-2, self.x), (-1, self.y)):
            margin = np.diff(own).max(initial=0) or 1
            z = z[:, (z[row] > own[0] - margin) & (z[row] < own[-1] + margin)]
        if not z.size:
            return
        rows, columns = np.searchsorted(self.y, z[-1]), np.searchsorted(self.x, z[-2])
        for down, across in ((0, 0), (0, 1), (1, 0), (1, 1)):
            row, column = np.clip(rows - down, 0, len(self.y) - 1), np.clip(columns - across, 0, len(self.x) - 1)
            cells = row * len(self.x) + column
            self.solve(cells, np.vstack([z[: self.n], self.shares(cells)]))
        self._spread(1)

    def defined(self, solved: np.ndarray) -> np.ndarray:
        """Where the rates have a value at some densities, as they surely do in the `solved` cells."""
        defined = np.isin(np.arange(len(self.loose)), solved)
        for offset in (0.0, -3.0, 3.0, -20.0):
            doubtful = np.flatnonzero(~defined)
            z = np.vstack([np.tile(self.sweep.centre[:, None] + offset, len(doubtful)), self.shares(doubtful)])
            defined[doubtful] = ~np.isnan(self.sweep.system.balance(z).residual).any(axis=0)
        return defined

    def judged(self) -> Iterator[Judged]:
        for face, slot, has in self.filled():
            for cells in np.array_split(has, 1 + len(has) // _BATCH):
                at = Linearisation(self.sweep, self.points(face, slot, cells))
                growing = at.rates > at.error[:, None]
                swings = self.sweep.kind.swings(at.own)
                oscillates = (growing & swings).any(axis=1) | (growing.sum(axis=1) == 2)
                leading = at.leading if face.present.all() else np.full(len(cells), np.nan)
                yield Judged(face.present, cells, at.z, at.verdict, leading, oscillates, at.unstable)


class ScatteredCells(Cells):
    """A row of cells for each column of `drawn`, which holds shares. Along a row may run one more axis."""

    seed_budget = 2000

    def __init__(
        self, sweep: Sweep, drawn: np.ndarray, columns: int = 1, inside_only: bool = False, seeds: int = 3
    ) -> None:
        self.drawn, self.inside_only, self.least_seeds = drawn, inside_only, seeds
        super().__init__(sweep, np.linspace(0, 1, columns), np.arange(drawn.shape[1]))

    def shares(self, cells: np.ndarray) -> np.ndarray:
        rows, columns = np.divmod(cells, len(self.x))
        return np.vstack([self.drawn[:, rows], self.x[columns]])[: len(self.sweep.axes)]

    def solve(self, cells: np.ndarray, seeds: np.ndarray, damping: float = 1e-3) -> np.ndarray:
        kept = np.isfinite(seeds).all(axis=0) | (not self.inside_only)
        return super().solve(cells[kept], seeds[:, kept], damping) if kept.any() else cells[:0]
