"""The search for equilibria: every face of the non-negative cone, from starts spread over all magnitudes.

On a face, a fixed set of species is present, and Newton's method works on the logarithms of their densities, so it
cannot leave the face and no unit matters. Starts come in rounds, each around the roots known so far, and a face is
closed once a round adds nothing to it. That is thorough but no proof, so `Findings` says whether all were closed.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import product

import numpy as np

from isocline.analysis.numerics.newton import Problem, persevere, polish, spread
from isocline.analysis.numerics.spectrum import Eigenvalue
from isocline.engine import work
from isocline.engine.system import System, difference

MOST_EQUILIBRIA = 4096
_MOST_STARTS = 400_000
_BATCH = 8192
_MOST_STALLED = 256  # of a batch, that are tried again
_ROUNDS = 12
_FIRST_ROUND = 6000  # starts, shared among the faces
_FEWEST_ON_A_FACE, _MOST_AT_FIRST, _MOST_ON_A_FACE = 16, 1000, 8000  # starts in one round
_FEW_FACES = 64  # as of six species: each can then be afforded a third round
_RADII = np.array([1.0, 3, 3, 8, 8, 25, 25, 50, 200, 1500])  # in u: how far a start may lie from a known density
_LATER_RADII = np.concatenate([_RADII, [0.1, 0.3, 0.3, 1, 1, 1, 2, 2, 3]])  # nearer, once the scales are known
_TWIN_DECADES = -4, 0.7  # log10 of the distances in u at which a root's close neighbour is sought
_SAME_ROOT = 1e-11  # in u, beyond twice the uncertainties of the two
# Decimals of u in which points must differ to be worth the next stage each.
_BEFORE_POLISH, _BEFORE_RETRY, _AS_ROOTS = 7, 2, 10


@dataclass(frozen=True)
class IsolatedRoot:
    """One isolated root."""

    u: np.ndarray
    uncertainty: float
    eigenvalues: tuple[Eigenvalue, ...] | None = None  # of its present states, if it is simple and has been refined
    unresolved: float = 0.0  # if not 0, it may stand for several roots within this distance, or for none


@dataclass
class Face:
    """The roots found where exactly the states in `present` are."""

    present: np.ndarray
    roots: np.ndarray  # (n, count)
    uncertainty: np.ndarray
    loose: list[np.ndarray] = field(default_factory=list)  # roots that are not isolated

    def add(self, u: np.ndarray, uncertainty: float) -> bool:
        """Keep an isolated root if it is new."""
        gaps = np.abs(difference(self.roots, u[:, None])).max(axis=0)
        if len(gaps) > MOST_EQUILIBRIA or (gaps <= 2 * (self.uncertainty + uncertainty) + _SAME_ROOT).any():
            return False
        self.roots, self.uncertainty = np.column_stack([self.roots, u]), np.append(self.uncertainty, uncertainty)
        return True


@dataclass(frozen=True)
class Findings:
    faces: list[Face]
    starts: int
    saturated: bool  # a last round of fresh starts found nothing new

    @property
    def rests(self) -> list[IsolatedRoot]:
        every = [
            IsolatedRoot(u, error)
            for face in self.faces
            for u, error in zip(face.roots.T, face.uncertainty, strict=True)
        ]
        return every[:MOST_EQUILIBRIA]


def communities(system: System) -> list[tuple[bool, ...]]:
    """Every choice of the species that are present. A state of either sign always is."""
    return list(product(*((True,) if signed else (False, True) for signed in system.signed[: system.species])))


def all_faces(system: System) -> list[Face]:
    patterns = (np.array(present)[system.owners] for present in communities(system))
    return [Face(present, np.empty((system.dynamic, 0)), np.empty(0)) for present in patterns]


def search(problem: Problem, centre: np.ndarray) -> Findings:
    """Rounds of starts: first far and wide around `centre`, then around and between the roots found so far."""
    system, random = problem.system, np.random.default_rng(2)
    faces = all_faces(system)
    by_pattern = {face.present.tobytes(): face for face in faces}
    each = int(np.clip(_FIRST_ROUND // len(faces), _FEWEST_ON_A_FACE, _MOST_AT_FIRST))
    # The first round only learns the scales, so every face gets a second, and a third where there are few.
    rounds_for_all = 3 if len(faces) <= _FEW_FACES else 2
    starts, open_faces = 0, faces
    for turn in range(_ROUNDS):
        known = np.hstack([face.roots for face in faces])
        if not open_faces or starts > _MOST_STARTS or known.shape[1] > MOST_EQUILIBRIA:
            break
        pools = [row[np.isfinite(row)] if np.isfinite(row).any() else centre[[i]] for i, row in enumerate(known)]
        seeds = np.hstack([seeds_on(face, pools, each, turn == 0, random) for face in open_faces])
        if system.n > system.species:
            seeds = seeds[system.owners]
        fruitful = set()
        for first in range(0, seeds.shape[1], _BATCH):
            work.report("Searching for equilibria", 1 - 0.6 ** (turn + first / seeds.shape[1]))
            for u, uncertainty in _roots(problem, seeds[:, first : first + _BATCH]):
                face = by_pattern[np.isfinite(u).tobytes()]
                if np.isinf(uncertainty):
                    face.loose.append(u)
                elif face.add(u, uncertainty):
                    fruitful.add(id(face))
        starts += seeds.shape[1]
        if turn + 1 >= rounds_for_all:
            open_faces = [face for face in open_faces if id(face) in fruitful]
            each = min(2 * each, _MOST_ON_A_FACE)
    return Findings(faces, starts, not open_faces)


def seeds_on(face: Face, pools: list[np.ndarray], count: int, first: bool, random: np.random.Generator) -> np.ndarray:
    n = len(pools)
    if not face.present.any():
        return np.full((n, 1), -np.inf)
    middles = np.array(
        [pool[(shares * len(pool)).astype(int)] for pool, shares in zip(pools, random.random((n, count)), strict=True)]
    )
    radii = random.choice(_RADII if first else _LATER_RADII, count)
    seeds = middles + radii * random.uniform(-1, 1, (n, count))
    seeds[:, ::4] = middles[:, ::4] + radii[::4] * random.uniform(-1, 1, radii[::4].shape)  # all rare, or all dense
    if found := face.roots.shape[1]:  # a twin, as near a fold, lies close by
        near = max(count // 2, 4 * found)
        roots = face.roots[:, np.arange(near) % found]
        seeds = np.hstack([seeds, roots + 10 ** random.uniform(*_TWIN_DECADES, near) * random.normal(size=(n, near))])
    return np.where(face.present[:, None], seeds, -np.inf)


def _roots(problem: Problem, seeds: np.ndarray) -> list[tuple[np.ndarray, float]]:
    u, close = problem.totals.bound.descend(seeds)
    u, misfit = polish(problem, _distinct(u[:, close], _BEFORE_POLISH))
    stalled = _distinct(u[:, (misfit > 1) & np.isfinite(misfit)], _BEFORE_RETRY)[:, :_MOST_STALLED]
    u = np.hstack([u[:, misfit <= 1], persevere(problem, stalled)])
    u = _distinct(u[:, problem.system.balance(u).allowed], _AS_ROOTS)
    return list(zip(u.T, spread(problem, u), strict=True))


def _distinct(u: np.ndarray, decimals: int) -> np.ndarray:
    return u[:, np.unique(u.round(decimals), axis=1, return_index=True)[1]] if u.size else u
