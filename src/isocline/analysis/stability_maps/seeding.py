"""Where to set out along a bifurcation curve.

A test is continuous along a sheet of equilibria. So where its sign differs between an equilibrium and the nearest one
in the next cell, a curve passes between them. Where a cell has two more equilibria than the next, a fold does.
"""

from __future__ import annotations

import numpy as np

from isocline.analysis.continuation.linearisation import Linearisation
from isocline.analysis.continuation.sweep import Sweep
from isocline.analysis.stability_maps.cells import Cells, FaceRoots
from isocline.analysis.stability_maps.local_curves import Test
from isocline.engine.system import difference

_MODERATE = 40  # in u, from the median: a root farther out is taken to be running off
_HALVINGS = 8  # of a cell, before Newton's method takes over


class Seeding:
    """The roots of one face over a square grid, each with the nearest root in each next cell."""

    def __init__(self, cells: Cells, face: FaceRoots) -> None:
        self.present, size = face.present, len(cells.x)
        slots, owners = np.nonzero(np.arange(len(face.u))[:, None] < face.count)
        self.z = z = np.hstack([cells.points(face, slot, owners[slots == slot]) for slot in range(len(face.u))])
        index = np.full(face.u.shape[::2], -1)
        index[slots, owners] = np.arange(len(slots))
        self.pairs, self.twinless = [], np.zeros(len(slots), dtype=bool)
        for down, across in ((0, 1), (0, -1), (1, 0), (-1, 0)):
            rows, columns, move = owners // size + down, owners % size + across, down * size + across
            here = np.flatnonzero((rows >= 0) & (rows < size) & (columns >= 0) & (columns < size))
            others = index[:, owners[here] + move]
            gaps = np.where(others >= 0, np.abs(difference(z[:-2, others], z[:-2, None, here])).max(axis=0), np.inf)
            nearest = others[gaps.argmin(axis=0), np.arange(len(here))]
            self.pairs.append((here[nearest >= 0], nearest[nearest >= 0]))
            self.twinless[here] |= face.count[owners[here]] > face.count[owners[here] + move] + 1
        # Where a root runs off to zero or infinity its tests change sign too, but without passing through zero.
        own = z[:-2][face.present]
        self.moderate = np.abs(own - np.median(own, axis=1, keepdims=True)).max(axis=0, initial=0) < _MODERATE

    def changes(self, values: np.ndarray) -> np.ndarray:
        """The roots at which `values` differ in sign from a neighbour's, and lie nearer to zero."""
        seeded = np.zeros(len(values), dtype=bool)
        for here, nearest in self.pairs:
            seeded[here] |= (values[here] * values[nearest] < 0) & (np.abs(values[here]) <= np.abs(values[nearest]))
        return seeded & self.moderate

    def narrowed(self, sweep: Sweep, values: np.ndarray, test: Test, seeded: np.ndarray) -> np.ndarray:
        """The `seeded` roots, moved by bisection to where the test turns. Beside a pole, Newton's method is lost."""
        other = np.arange(len(values))
        for here, nearest in self.pairs:
            other[here] = np.where(values[here] * values[nearest] < 0, nearest, other[here])
        near, far = self.z[:, seeded], self.z[-2:, other[seeded]]
        for _ in range(_HALVINGS if seeded.any() else 0):
            middle = (near[-2:] + far) / 2
            z, kept = sweep.bound.descend(np.vstack([near[:-2], middle]), 1e-12, 1e-6)
            kept &= (np.isfinite(z) == np.isfinite(near)).all(axis=0)
            if kept.any():
                kept[kept] = test(Linearisation(sweep, z[:, kept], roots=0)) * values[seeded][kept] > 0
            near, far = np.where(kept, z, near), np.where(kept, far, middle)
        return near
