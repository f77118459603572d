"""Certain extinction and certain explosion.

A low density proves nothing: troughs of 1e-300 are ordinary. A species is lost only when the others have come to rest
and its own course, followed for a billion e-foldings, meets nothing that would turn it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isocline.analysis.equilibria import Equilibrium
from isocline.analysis.spectrum import growth, jacobians
from isocline.engine.system import System, difference

_DISTANCES = (1e9, 30.0, 1.0, 3.0, 10.0, 100.0, 300.0, 1e3, 1e4, 1e6)  # the most telling come first
_AT_REST = 1e-4


@dataclass(frozen=True)
class Leg:
    """Where some orbits were at the start and end of a stretch of time, which began at `early` and ended at `late`."""

    before: np.ndarray
    after: np.ndarray
    early: np.ndarray
    late: np.ndarray
    direction: int = 1

    def __getitem__(self, among: np.ndarray) -> Leg:
        return Leg(self.before[:, among], self.after[:, among], self.early[among], self.late[among], self.direction)

    @property
    def moved(self) -> np.ndarray:
        return np.nan_to_num(difference(self.after, self.before), posinf=1e300, neginf=0)


def heading_away(system: System, leg: Leg, known: list[Equilibrium]) -> np.ndarray:
    """For each state of each orbit: -1 if it is certain to fall for ever, 1 to rise for ever, otherwise 0."""
    verdict = np.zeros(leg.after.shape, dtype=int)
    moving = np.abs(leg.moved) > _AT_REST
    with np.errstate(all="ignore"):
        rate = leg.direction * system.velocity(leg.after)
        mean = leg.moved / (leg.late - leg.early)
        consistent = (rate * mean > 0) & (np.abs(rate) < 2 * np.abs(mean))
        in_reach = np.abs(leg.after) < _DISTANCES[0] / 1e4
        among = np.flatnonzero(moving.any(axis=0) & (in_reach & consistent | ~moving).all(axis=0))
        if not among.size:
            return verdict
        leg, moving, rate = leg[among], moving[:, among], rate[:, among]
        slack = 1e-5 * np.nan_to_num(system.balance(leg.after).turnover, posinf=0) + 1e-6 / leg.late
        # A power law keeps rate*time fixed. It slows for ever, so only its sign can be asked to last.
        power_law = np.abs(rate * leg.late * np.log(leg.late / leg.early) / leg.moved - 1) < 0.02
        course = _snapped(np.where(moving, rate, 0) / np.abs(np.where(moving, rate, 0)).max(axis=0))
        sure = np.flatnonzero(np.where(moving, np.abs(course) > 1e-6, np.abs(rate) <= 10 * slack).all(axis=0))
        for distance in _DISTANCES:
            ahead = leg.direction * system.velocity(leg.after[:, sure] + distance * course[:, sure])
            now, change = rate[:, sure], np.abs(ahead - rate[:, sure])
            lasts = (change <= 1e-3 * np.abs(now)) | (power_law[:, sure] & (ahead * np.sign(now) >= 0))
            lasts |= system.signed[:, None] & (distance > 300) & ~np.isfinite(ahead)
            sure = sure[np.where(moving[:, sure], lasts, change <= 10 * slack[:, sure]).all(axis=0)]
    signs = np.sign(course[:, sure]).astype(int)
    verdict[:, among[sure]] = signs * ~_would_invade(system, leg.after[:, sure], signs, known, leg.direction)
    return verdict


def _snapped(course: np.ndarray) -> np.ndarray:
    """Make nearly equal speeds equal: such species fall together, in a fixed ratio."""
    course = course.copy()
    for i in range(len(course)):
        for j in range(i):
            course[i] = np.where(np.abs(course[i] - course[j]) < 1e-4 * np.abs(course[j]), course[j], course[i])
    return course


def _would_invade(
    system: System, u: np.ndarray, signs: np.ndarray, known: list[Equilibrium], direction: int
) -> np.ndarray:
    """Whether the falling species can invade the equilibrium that the rest have nearly, but not quite, reached."""
    invades = np.zeros(u.shape[1], dtype=bool)
    limit = np.where(signs < 0, -np.inf, u)
    for e in known:
        if e.stable is False and direction > 0 and np.isneginf(e._u).any():
            there = np.flatnonzero(np.abs(difference(limit, e._u[:, None])).max(axis=0, initial=0) < 1e-2)
            for falling, members in patterns(signs[:, there] < 0):
                block = system.tangent(e._u[:, None])[0][0][falling][:, falling]
                invades[there[members]] = growth(system, np.linalg.eigvals(block)).max(initial=0) > 0
    return invades


def sunk_at_a_singularity(system: System, leg: Leg, earlier_rate: np.ndarray, depth: float) -> np.ndarray:
    """Species falling steadily, far below every equilibrium, toward a face where the rates have no derivative.

    There neither a straight course nor an invasion rate need exist, as when their ratio keeps oscillating.
    """
    rate = leg.moved / (leg.late - leg.early)
    sunk = (leg.after < -depth) & np.isfinite(leg.after) & (np.abs(rate - earlier_rate) < -0.05 * rate)
    sunk &= ~system.signed[:, None]
    among = np.flatnonzero(sunk.any(axis=0) & (sunk | (np.abs(leg.moved) < depth / 100)).all(axis=0))
    singular = np.zeros(sunk.shape[1], dtype=bool)
    if among.size:
        singular[among] = ~jacobians(system, np.where(sunk, -np.inf, leg.after)[:, among])[1]
    return sunk & singular


def is_negligible(system: System, u: np.ndarray, rare: np.ndarray, duration: np.ndarray) -> np.ndarray:
    """Whether the `rare` species are so rare that making them rarer still changes no rate."""
    with np.errstate(all="ignore"):
        change = np.abs(system.velocity(u - 50.0 * rare[:, None]) - system.velocity(u))
        return (change <= 1e-5 * np.nan_to_num(system.balance(u).turnover, posinf=0) + 1e-6 / duration).all(axis=0)


def patterns(masks: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each distinct column of a table of truth values, with the columns that equal it."""
    codes = (masks.astype(np.int64) << np.arange(len(masks))[:, None]).sum(axis=0)
    return [
        (masks[:, first], np.flatnonzero(codes == codes[first])) for first in np.unique(codes, return_index=True)[1]
    ]
