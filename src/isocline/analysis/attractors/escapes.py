"""Certain extinction and certain explosion.

A low density proves nothing: troughs of 1e-300 are ordinary. A species is lost only when the others have come to rest
and its own course, followed for a billion e-foldings, meets nothing that would turn it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isocline.analysis.attractors.extreme_densities import extremes_of
from isocline.analysis.common.conservation import Totals
from isocline.analysis.common.tolerances import AT_REST, ROUNDED_RATE
from isocline.analysis.equilibria.stability import jacobians
from isocline.analysis.kinds import kind_of
from isocline.analysis.numerics.newton import Problem, polish
from isocline.engine.system import System, difference

_DISTANCES = (1e9, 30.0, 1.0, 3.0, 10.0, 100.0, 300.0, 1e3, 1e4, 1e6)  # the most telling come first
_BALANCED = 1e-4  # of its gains and losses: a species whose net rate is smaller is at rest
_POWER_LAW = 0.02  # how closely a leg's move must match that of a power law
_SAME_RATE = 1e-3  # relative: a rate that changes less along the course lasts
_SAME_SPEED = 1e-4  # relative: species whose speeds differ less fall together
_BESIDE = 0.02  # how far the others may lie from the equilibrium that they are taken to rest at
_STEADY_FALL = 0.05  # relative: how much the rate of a steady fall may change from leg to leg
_RARER = 50.0  # the e-foldings by which rare species are lowered, to see whether they matter
_NO_EFFECT, _NO_EFFECT_ON_PACE = 1e-5, 1e-6  # of a rate's turnover, and of the rare species' own pace


@dataclass(frozen=True)
class Leg:
    """Where some orbits were at the start and end of a stretch of time, which began at `early` and ended at `late`."""

    before: np.ndarray
    after: np.ndarray
    early: np.ndarray
    late: np.ndarray
    direction: int = 1

    def __getitem__(self, among: np.ndarray) -> Leg:
        among = np.flatnonzero(among) if among.dtype == bool else among
        before, after = self.before.take(among, axis=1), self.after.take(among, axis=1)  # which keeps rows contiguous
        return Leg(before, after, self.early[among], self.late[among], self.direction)

    @property
    def moved(self) -> np.ndarray:
        return np.nan_to_num(difference(self.after, self.before), posinf=1e300, neginf=0)


def heading_away(system: System, leg: Leg) -> np.ndarray:
    """For each state of each orbit: -1 if it is certain to fall for ever, 1 to rise for ever, otherwise 0."""
    verdict = np.zeros(leg.after.shape, dtype=int)
    moving = np.abs(leg.moved) > AT_REST
    with np.errstate(all="ignore"):
        rate = leg.direction * system.velocity(leg.after)
        mean = leg.moved / (leg.late - leg.early)
        consistent = (rate * mean > 0) & (np.abs(rate) < 2 * np.abs(mean))
        in_reach = np.abs(leg.after) < _DISTANCES[0] / 1e4
        among = np.flatnonzero(moving.any(axis=0) & (in_reach & consistent | ~moving).all(axis=0))
        if not among.size:
            return verdict
        leg, moving, rate = leg[among], moving[:, among], rate[:, among]
        slack = _BALANCED * np.nan_to_num(system.balance(leg.after).turnover, posinf=0)
        # A power law keeps rate*time fixed. It slows for ever, so only its sign can be asked to last.
        power_law = np.abs(rate * leg.late * np.log(leg.late / leg.early) / leg.moved - 1) < _POWER_LAW
        course = _snapped(np.where(moving, rate, 0) / np.abs(np.where(moving, rate, 0)).max(axis=0))
        # What the movers still do to the rest must be slight: beside its own turnover, or over the time left.
        slight = slack + 1e-6 * np.abs(rate).min(axis=0, where=moving, initial=np.inf)
        sure = np.flatnonzero((~moving | (np.abs(course) > 1e-6)).all(axis=0))
        for distance in _DISTANCES:
            there = leg.after[:, sure] + distance * course[:, sure]
            ahead = leg.direction * system.velocity(there)
            now, change = rate[:, sure], np.abs(ahead - rate[:, sure])
            lasts = (change <= _SAME_RATE * np.abs(now)) | (power_law[:, sure] & (ahead * np.sign(now) >= 0))
            lasts |= system.signed[:, None] & (distance > 300) & ~np.isfinite(ahead)
            rests = (change <= slight[:, sure]) & ((distance < _DISTANCES[0]) | (np.abs(ahead) <= slack[:, sure]))
            # A species driven ever harder is at rest if it stays in balance, unless the movers' rates hang on that.
            balanced = np.abs(system.balance(there).residual[: system.n]) < _BALANCED
            rests |= balanced & (~moving | (np.abs(rate) > 100 * slack))[:, sure].all(axis=0)
            sure = sure[np.where(moving[:, sure], lasts, rests).all(axis=0)]
    signs = np.sign(course[:, sure]).astype(int)
    limits = np.where((signs < 0) & ~system.signed[:, None], -np.inf, leg.after[:, sure])
    falls = (np.isneginf(limits) == (signs != 0)).all(axis=0, where=np.isfinite(leg.after[:, sure]))
    signs[:, falls] *= _stays_lost(system, limits[:, falls], signs[:, falls] < 0, leg.direction)
    verdict[:, among[sure]] = signs
    return verdict


def rests_on_rounding(system: System, u: np.ndarray, falling: np.ndarray) -> np.ndarray:
    """Which orbits show a fall that rounding may have made, so that it must not be extrapolated.

    Either the rate is all rounding, or a state that the fall may hang on is held at zero although it gains.
    """
    with np.errstate(all="ignore"):
        balance = system.balance(u)
        residual = balance.residual[: system.n]
        held = extremes_of(system).held_at_zero(u, balance)
        return (held | falling & (np.abs(residual) < ROUNDED_RATE) & (balance.turnover > 0)).any(axis=0)


def _snapped(course: np.ndarray) -> np.ndarray:
    """Make nearly equal speeds equal: such species fall together, in a fixed ratio."""
    course = course.copy()
    for i in range(len(course)):
        for j in range(i):
            course[i] = np.where(np.abs(course[i] - course[j]) < _SAME_SPEED * np.abs(course[j]), course[j], course[i])
    return course


def _stays_lost(system: System, limits: np.ndarray, falling: np.ndarray, direction: int) -> np.ndarray:
    """Whether the rest are beside a true equilibrium that neither repels them nor lets the falling species back in."""
    if not limits.size:
        return np.ones(0, dtype=bool)
    keys = np.vstack([np.nan_to_num(limits, neginf=-1e300).clip(-1e9, 1e9).round(3), falling])
    _, first, back = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    limits, falling = limits[:, first], falling[:, first]
    rest, misfit = polish(Problem(system, Totals(system, np.empty((0, system.n))), held=True), limits, rounds=12)
    stays = (misfit <= 1) & (np.abs(difference(rest, limits)).max(axis=0) < _BESIDE)
    matrices, exists = jacobians(system, rest)
    diagonals = np.nan_to_num(np.einsum("pii->pi", matrices), posinf=0, neginf=0)
    errors = 1e-14 * np.abs(diagonals).max(axis=1, initial=kind_of(system).neutral)
    for states, doubt in ((falling, 1), (np.isfinite(limits), 1e8)):
        block = states[: system.dynamic].T[:, :, None] & states[: system.dynamic].T[:, None, :]
        values = np.linalg.eigvals(np.where(block & exists[:, None, None], matrices, 0))
        stays &= (direction * kind_of(system).growth(values)).max(axis=1) <= doubt * errors
    return stays[back.ravel()]


def sunk_at_a_singularity(system: System, leg: Leg, earlier_rate: np.ndarray, depth: float) -> np.ndarray:
    """Species falling steadily, far below every equilibrium, toward a face where the rates have no derivative.

    There neither a straight course nor an invasion rate need exist, as when their ratio keeps oscillating.
    """
    rate = leg.moved / (leg.late - leg.early)
    sunk = (leg.after < -depth) & np.isfinite(leg.after) & (np.abs(rate - earlier_rate) < -_STEADY_FALL * rate)
    sunk &= ~system.signed[:, None]
    among = np.flatnonzero(sunk.any(axis=0) & (sunk | (np.abs(leg.moved) < depth / 100)).all(axis=0))
    singular = np.zeros(sunk.shape[1], dtype=bool)
    if among.size:
        singular[among] = ~jacobians(system, np.where(sunk, -np.inf, leg.after)[:, among])[1]
    return sunk & singular


def is_negligible(system: System, u: np.ndarray, rare: np.ndarray) -> np.ndarray:
    """Whether the `rare` species are so rare that making them rarer still changes no rate."""
    with np.errstate(all="ignore"):
        rate = system.velocity(u)
        rarer = u - _RARER * rare[:, None]
        change = np.abs((limit := system.velocity(rarer)) - rate)
        own_pace = np.abs(rate).min(axis=0, where=rare[:, None] & np.isfinite(u), initial=1e300)
        turnover = np.minimum(*(np.nan_to_num(system.balance(v).turnover, posinf=0) for v in (u, rarer)))
        # A species that is held up by its own density is not rare, however small that effect beside its turnover.
        is_own_doing = rare[:, None] & (change > np.maximum(0.3 * np.abs(limit), 1e-12 * turnover))
        return ((change <= _NO_EFFECT * turnover + _NO_EFFECT_ON_PACE * own_pace) & ~is_own_doing).all(axis=0)


def keeps_growing(system: System, u: np.ndarray, huge: np.ndarray, direction: int) -> np.ndarray:
    """Which of the `huge` species go on growing however far the present course is followed.

    One whose enemy is climbing out of a trough does not: it is on an upswing of an oscillation.
    """
    signed, outward = system.signed[:, None], extremes_of(system).outward
    with np.errstate(all="ignore"):
        course = np.nan_to_num(outward(u, direction), posinf=1e100, neginf=-1e100) * np.where(signed, np.sign(u), 1)
        course = _snapped(course / (np.abs(course).max(axis=0) + 1e-300))
        climbs = np.where((course > 0) & np.isfinite(u) & ~signed, -u / course, 0)  # until each is out of its trough
        beyond = np.clip(10 * climbs.max(axis=0), 1e13, 1e280)
        for distance in (0, 1e2, 1e4, 1e6, 1e9, 1e13, beyond) if not signed.any() else (0, 1e2):
            huge = huge & ~(outward(u + distance * course, direction) < 0)
    return huge
