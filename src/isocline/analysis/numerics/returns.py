"""Returns of a flow to a plane across its path."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isocline.analysis.common.tolerances import CLOSED_ORBIT
from isocline.engine.lanes import Status
from isocline.engine.orbits import Orbits
from isocline.engine.system import System, difference

_BURST = 25


@dataclass(frozen=True)
class Returns:
    """Where and when each orbit came back (NaN if it did not), and how far it had been."""

    u: np.ndarray
    time: np.ndarray
    size: np.ndarray


def height(u: np.ndarray, anchor: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """How far each point lies beyond the plane through `anchor`."""
    with np.errstate(invalid="ignore"):
        return np.where(normal == 0, 0, difference(u, anchor) * normal).sum(axis=0)


def cross(before: Orbits, span: np.ndarray, anchor: np.ndarray, normal: np.ndarray) -> Orbits:
    """Advance orbits that will cross the plane within `span` exactly onto it."""
    system, sign = before.system, -1 if before.backward else 1
    early, late, moment = np.zeros_like(span), span.copy(), span / 2
    for _ in range(40):
        there = Orbits(system, before.u, before.tolerance, stiff=before.stiff, backward=before.backward)
        there.step[:] = moment
        there.run(moment, steps=2000)
        miss = height(there.u, anchor, normal)
        early, late = np.where(miss < 0, moment, early), np.where(miss < 0, late, moment)
        with np.errstate(all="ignore"):
            better = moment - miss / (sign * system.motion(there.u) * normal).sum(axis=0)
        settled = (np.abs(better - moment) <= 1e-11 * span) | (np.abs(miss) < 1e-14) | (late - early < 1e-13 * span)
        if settled.all():
            break
        moment = np.where(settled, moment, np.where((better >= early) & (better <= late), better, (early + late) / 2))
    there.time += before.time
    return there


def next_return(orbits: Orbits, anchor: np.ndarray, normal: np.ndarray, most_steps: int) -> Returns:
    """Advance each orbit until it next comes through the plane at `anchor` from behind."""
    count, system = len(orbits.time), orbits.system
    u, time, size = np.full(anchor.shape, np.nan), np.full(count, np.nan), np.zeros(count)
    active = np.flatnonzero(normal.any(axis=0))
    for _ in range(most_steps // _BURST):
        if not active.size:
            break
        times, points = orbits.trace(active, _BURST)
        origin, across = anchor[:, None, active], normal[:, None, active]
        heights = height(points, origin, across)
        through = (heights[:-1] < 0) & (heights[1:] >= 0)
        size[active] = np.maximum(
            size[active], np.abs(difference(points, origin)).max(axis=(0, 1), where=across != 0, initial=0)
        )
        hit = np.flatnonzero(through.any(axis=0))
        step, group = through.argmax(axis=0)[hit], active[hit]
        u[:, group], time[group] = points[:, step, hit], times[step, hit]
        orbits.u[:, group], orbits.time[group] = points[:, step + 1, hit], times[step + 1, hit]
        active = active[np.isnan(time[active]) & (orbits.status[active] == Status.RUNNING)]
    back = np.isfinite(time)
    last = Orbits(system, u[:, back], orbits.tolerance, time=time[back], backward=orbits.backward)
    exact = cross(last, (orbits.time - time)[back], anchor[:, back], normal[:, back])
    u[:, back], time[back] = exact.u, exact.time
    return Returns(u, time, size)


def closes(system: System, u: np.ndarray, fading: np.ndarray | None = None) -> np.ndarray:
    """Which orbits come back to their start. Species in `fading` need only have declined by then."""
    fading = np.zeros(system.n, dtype=bool) if fading is None else fading
    normal = np.nan_to_num(system.motion(u)) * ~fading[:, None]
    normal /= np.abs(normal).max(axis=0) + 1e-300
    orbits, closed = Orbits(system, u), np.zeros(u.shape[1], dtype=bool)
    for _ in range(3):  # a winding orbit meets the plane elsewhere too
        back = next_return(orbits, u, normal, most_steps=1000)
        gap = difference(back.u, u)
        near = np.abs(gap[~fading]).max(axis=0) < CLOSED_ORBIT * back.size + 3e-10
        closed |= near & (gap[fading] <= 0).all(axis=0) & (back.size > 1e-7)
        normal = normal * (~closed & np.isfinite(back.time))
    return closed
