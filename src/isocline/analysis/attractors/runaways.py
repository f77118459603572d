"""What an orbit was doing when it left the range in which orbits are followed.

Leaving it proves little. A density of 1e100 may be an explosion or the top of a swing, and a trough of exp(-1e12) may
be a widening swing or the doing of a rival that explodes. So the orbit is followed on with the limits lifted, and its
record is read: it is called an explosion, or a widening swing, only where the record shows one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isocline.analysis.attractors.escapes import keeps_growing
from isocline.analysis.attractors.extreme_densities import extremes_of
from isocline.analysis.attractors.limit_sets import lost_names
from isocline.analysis.common import wording
from isocline.engine.lanes import Status
from isocline.engine.orbits import Orbits
from isocline.engine.system import System, difference
from isocline.engine.track import follow

WIDENING = "the swings keep widening, to ever deeper troughs"
OUT_OF_RANGE = "a density becomes too large or too small to be followed"
BOUNDLESS = 230.0  # orbits are followed to 1e100 times the largest equilibrium or start
LIFTED_LIMITS, FURTHER_STEPS = (-1e250, 1e5), 4000
# In e-foldings above the largest start and equilibrium. A state of either sign cannot be followed through zero from
# much beyond 1e11 times its range.
_HUGE, _HUGE_SIGNED = 115.0, 25.0
_MOST_RESTARTS = 12  # in a blow-up the clock stalls, and each fresh one resolves fourteen more decades
_DEEP = 1e4  # in e-foldings: a species this far down, and still falling beside an explosion, is lost
_SWING = 1.0  # in e-foldings: anything less is no rise or fall
_JOINS_IN = 1e-3  # a state that grows at this share of the fastest rate takes part in an explosion
_RIPPLE, _MANY_SWINGS = 0.01, 6  # growth through more swings than these, of at least this size, is no single upswing


@dataclass(frozen=True)
class Runaway:
    """An explosion of the `growing` states, or if there are none, the `reason` for no verdict."""

    growing: tuple[bool, ...] = ()
    lost: tuple[bool, ...] = ()
    reason: str | None = None


def huge_states(system: System, u: np.ndarray, level: float) -> np.ndarray:
    """Which coordinates are far beyond `level`, that of the largest start and equilibrium."""
    signed = system.signed[:, None]
    return np.where(signed, np.abs(u) > level + _HUGE_SIGNED, u > level + _HUGE)


def explosions(system: System, u: np.ndarray, level: float, direction: int) -> tuple[np.ndarray, ...]:
    """For orbits that blew up or passed the ceiling at `u`: whether that lasts, who is lost, and who grows."""
    signed = system.signed[:, None]
    huge = np.nan_to_num(np.where(signed, np.abs(u), u), neginf=0) > level + _HUGE
    with np.errstate(all="ignore"):
        rate = direction * np.nan_to_num(system.velocity(u), posinf=1e300) * np.where(signed, np.sign(u), 1)
        growing = (rate > _JOINS_IN * rate.max(axis=0)) | huge
    huge |= growing & ~huge.any(axis=0)
    kept = keeps_growing(system, u, huge, direction)
    lasting = kept.any(axis=0) & (kept | ~huge | signed).all(axis=0)
    lost = np.isneginf(u) | (u < -level - BOUNDLESS) & (rate < 0) & ~growing
    return lasting, lost & ~signed, growing


def follow_runaway(system: System, start: np.ndarray, stop: Orbits, k: int, level: float) -> Runaway:
    """For orbit `k` of `stop`, which set out from `start`."""
    past = follow(Orbits(system, start, 1e-8, limits=stop.limits), steps=min(2 * stop.steps[k] + 100, 20_000))
    if past.u.max() < level + _SWING and widens(system, past.u):
        return Runaway(reason=WIDENING)  # nothing has grown, as on a heteroclinic cycle
    u = stop.u[:, [k]] if past.status == Status.RUNNING else past.u[:, -1:]
    dropped = np.zeros(system.n, dtype=bool)
    for _ in range(_MOST_RESTARTS):
        further = follow(Orbits(system, u[:, -1], 1e-8, limits=LIFTED_LIMITS), steps=FURTHER_STEPS)
        if dropped.any() and (system.velocity(np.where(dropped[:, None], -_DEEP, further.u))[dropped] > 0).any():
            break  # it would have turned
        u = np.hstack([u, further.u])
        if further.status == Status.EXPLODED and u[:, -1].max() < LIFTED_LIMITS[1]:
            lasting, lost, growing = (part[..., 0] for part in explosions(system, u[:, -1:], level, 1))
            if lasting:
                return Runaway(tuple(growing.tolist()), tuple(lost.tolist()))
        elif (sunk := np.isfinite(u[:, -1]) & (u[:, -1] < LIFTED_LIMITS[0])).any():
            if widens(system, np.hstack([past.u, u])):
                break
            u[sunk, -1] = -np.inf  # what has only fallen, and so far, must not hide what the rest do
            dropped |= sunk
        else:
            break
    return read_runaway(system, past.u, u, level)


def read_runaway(system: System, past: np.ndarray, u: np.ndarray, level: float) -> Runaway:
    """From the orbit's `past`, and its course `u` beyond the limits."""
    whole = np.hstack([past, u])
    if (growing := _exploding(system, whole, level)).any():
        sunk = (u[:, -1] < -_DEEP) & (u[:, -1] <= whole.min(axis=1)) & ~system.signed
        return Runaway(tuple(growing.tolist()), tuple(sunk.tolist()))
    huge = huge_states(system, u[:, -1:], level)[:, 0]
    if (shooting := huge & extremes_of(system).speeds_itself(u[:, -1] - 100 * huge)).any():
        return Runaway(
            reason=f"{_named(system, shooting, 'shoot')} up as if to blow up in finite time, "
            "too far to tell whether anything catches up"
        )
    if widens(system, whole):
        return Runaway(reason=WIDENING)
    if huge.any():
        return Runaway(reason=f"{_named(system, huge, 'grow')} too large to be followed")
    if (deep := np.isfinite(u[:, 0]) & (u[:, 0] < -_DEEP) & ~system.signed).any():
        return Runaway(reason=f"{_named(system, deep, 'fall')} too low to be followed")
    return Runaway(reason=OUT_OF_RANGE)


def _named(system: System, states: np.ndarray, verb: str) -> str:
    names = lost_names(system, np.isin(system.owners, system.owners[states]))
    ending = "s" if len(names) == 1 else ""
    return f"{wording.listed(names)} {verb}{ending}"


def _exploding(system: System, u: np.ndarray, level: float) -> np.ndarray:
    """The states that grow for good: they are huge, their troughs rise with their peaks, and nothing gains on them."""
    signed, nobody = system.signed, np.zeros(len(u), dtype=bool)
    sizes = np.where(signed[:, None], np.abs(u), u)
    if u.shape[1] < 8:
        return nobody
    *_, earlier, later = np.array_split(sizes, 4, axis=1)
    rising = difference(later.max(axis=1), earlier.max(axis=1)) > _SWING
    growing = rising & huge_states(system, later, level).any(axis=1)
    if not (growing & ~signed).any():
        return growing if not (rising & ~signed).any() else nobody
    lasting = huge_states(system, later, level).all(axis=1) & (later.min(axis=1) > earlier.min(axis=1))
    # An enemy that climbs out of a trough, or faster than they grow, will end the rise.
    climbing = rising & ~signed & ~lasting
    gaps = [difference(part[growing][:, None], part[growing][None]) for part in (earlier, later)]
    gaining = (gaps[1].max(axis=2) > gaps[0].max(axis=2) + _SWING) & (gaps[1][:, :, -1] < 0)
    if climbing.any() or gaining.any():
        return nobody
    # Growth that has lasted through many swings is no single upswing. Other growth must bear extrapolation.
    late = extremes_of(system).swinging(np.hstack([earlier, later]))
    oscillates = max(len(_swings(row, _RIPPLE)) for row in late) > _MANY_SWINGS
    lasts = oscillates or (keeps_growing(system, u[:, -1:], growing[:, None], 1)[:, 0] == growing).all()
    return growing if lasts else nobody


def _swings(row: np.ndarray, least: float) -> np.ndarray:
    """The sizes of a series' rises and falls, in order, of those above `least`."""
    steps = np.diff(row[np.isfinite(row)])
    if not (steps := steps[steps != 0]).size:
        return steps
    turns = np.flatnonzero(np.diff(steps > 0, prepend=steps[0] < 0))
    sizes = np.abs(np.add.reduceat(steps, turns))
    return sizes[sizes > least]


def widens(system: System, u: np.ndarray) -> bool:
    """Whether some population has swung to and fro, and most widely of late."""
    swings = (_swings(row, _SWING) for row in u[~system.signed])
    return any(len(sizes) >= 3 and sizes[-2:].max() > 2 * sizes[0] for sizes in swings)
