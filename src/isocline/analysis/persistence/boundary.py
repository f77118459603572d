"""Starts on every face and all over the interior, and what becomes of them.

A species that is absent stays so, and orbits from a face therefore find what attracts within it. Unstable equilibria
come from the search for equilibria. Unstable cycles are not found.
"""

from __future__ import annotations

from functools import cached_property
from itertools import product

import numpy as np

from isocline.analysis.attractors.catalogue import Catalogue
from isocline.analysis.attractors.limit_sets import LimitSet
from isocline.analysis.attractors.results import Attractor
from isocline.analysis.attractors.routes import rounded, settle
from isocline.analysis.common.starts import coordinates, within
from isocline.analysis.equilibria.search import communities
from isocline.analysis.equilibria.study import Study
from isocline.analysis.kinds import kind_of
from isocline.analysis.persistence.residents import Resident, at_equilibrium, on_attractor

FARTHEST = 30.0  # the largest start, in widths of the box
_NEAREST = 1e-6  # the least wide start, in the same units
_EFFORT = 0.05
# A loss per head that grows this many times between two depths, in e-foldings below the box, is taken to have no bound.
_STEEPENING, _DEPTHS = 3, (30, 3000)


class Exploration:
    def __init__(self, study: Study, seed: int, catalogue: Catalogue | None = None) -> None:
        self.study, self.system, self.random = study, study.system, np.random.default_rng(seed)
        self.catalogue = catalogue or Catalogue.of(study)
        self.tops = coordinates(study.system, {name: high for name, (_, high) in study.box.items()})
        self.count = kind_of(study.system).effort.boundary_starts
        self.face_starts = 0

    def scattered(self, count: int, wide: bool) -> np.ndarray:
        """In the box, or if `wide`, from a millionth of it to far beyond. Drawn by name, whatever the states' order."""
        densities = {}
        for name in sorted(self.study.box):
            low, high = self.study.box[name]
            shares = self.random.uniform(0.01, 1, count)
            spread = high * np.where(shares < 0.5, _NEAREST ** (2 * shares), FARTHEST ** (2 * shares - 1))
            densities[name] = spread if wide and low >= 0 else within((low, high), shares)
        return rounded(self.study, densities)

    def outcomes(self, starts: np.ndarray, task: str) -> list[Attractor]:
        return [self.catalogue.attractor(k) for k in settle(self.study, self.catalogue, starts, _EFFORT, task)]

    @cached_property
    def on_faces(self) -> tuple[list[Resident], list[Attractor]]:
        """The residents of the boundary, and the outcomes there that are none: explosions, and what is undecided."""
        system, known = self.system, self.study.rest_points
        partial = [face for face in communities(system) if not all(face)]
        faces = np.array(partial, dtype=bool).reshape(-1, system.species)
        each = int(np.clip(8 * self.count // max(len(faces), 1), 1, self.count // 8))
        present = np.repeat(faces, 2 * each, axis=0).T[system.owners]
        half = present.shape[1] // 2
        points = np.stack([self.scattered(half, False), self.scattered(half, True)], axis=2).reshape(system.n, -1)
        starts = self.study.totals.admissible(np.where(present, points, -np.inf))
        labels = np.unique(settle(self.study, self.catalogue, starts, _EFFORT, "Following starts on the boundary"))
        self.face_starts = starts.shape[1]
        residents = [at_equilibrium(system, e) for e in known if np.isneginf(e.u).any()]
        others = []
        for entry in (self.catalogue.entries[label] for label in labels):
            found = entry if isinstance(entry, Attractor) else entry.attractor
            if not isinstance(entry, LimitSet) or found.type == "neutral":
                others.append(found)
            elif found.extinct and found.type != "point":
                residents.append(on_attractor(entry))
        return residents, others

    def beside(self, residents: list[Resident]) -> np.ndarray:
        """Starts with every species present, ever closer to each resident."""
        starts = [np.empty((self.system.n, 0))]
        for resident, depth in product(residents, np.log([1e-2, 1e-4, 1e-8, 1e-16])):
            if resident.size:
                u = np.where(resident.present, resident.u, depth) + self.tops.min() + depth
            else:
                u = np.where(resident.present, resident.u, self.tops + depth)
            starts.append(u[:, None])
        x = self.system.to_states(np.hstack(starts))
        return rounded(self.study, dict(zip(self.study.model.states, x, strict=False)))

    def sinking(self) -> tuple[np.ndarray, np.ndarray]:
        """The species that can reach zero in finite time, and starts from which one does."""
        system, found = self.system, []
        points = self.scattered(64, False)
        able = np.zeros(system.n, dtype=bool)
        for i in np.flatnonzero(~system.signed[: system.species]):
            own = (system.owners == i)[:, None]
            with np.errstate(all="ignore"):
                near, nearer = (system.velocity(np.where(own, self.tops[i] - depth, points))[i] for depth in _DEPTHS)
            falls = np.isneginf(nearer) | ((near < 0) & (nearer < _STEEPENING * near))
            able[i] = falls.any()
            found += [np.where(own, self.tops[i] - depth, points)[:, falls][:, :2] for depth in (4.6, 14, 30)]
        x = system.to_states(np.hstack([points[:, :0], *found]))
        return able, rounded(self.study, dict(zip(self.study.model.states, x, strict=False)))
