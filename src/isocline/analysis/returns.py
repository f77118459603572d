"""Returns of a flow to a plane across its path."""

from __future__ import annotations

import numpy as np

from isocline.engine.lanes import Status
from isocline.engine.orbits import Orbits
from isocline.engine.system import System, difference

CLOSED = 1e-7  # an orbit is closed if it misses its start by this share of its size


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


def closes(system: System, u: np.ndarray, fading: np.ndarray | None = None) -> np.ndarray:
    """Which orbits come back to their start. Species in `fading` need only have declined by then."""
    fading = np.zeros(system.n, dtype=bool) if fading is None else fading
    normal = np.nan_to_num(system.motion(u)) * ~fading[:, None]
    normal /= np.abs(normal).max(axis=0) + 1e-300
    orbits, active = Orbits(system, u), np.flatnonzero(normal.any(axis=0))
    size, crossings, closed = np.zeros(u.shape[1]), np.zeros(u.shape[1]), np.zeros(u.shape[1], dtype=bool)
    for _ in range(3000):
        if not active.size:
            break
        before, time = orbits.u[:, active], orbits.time[active]
        orbits.run(1e300, steps=orbits.steps + 1, among=active)
        anchor, across, after = u[:, active], normal[:, active], orbits.u[:, active]
        size[active] = np.maximum(size[active], np.abs(difference(after, anchor)[~fading]).max(axis=0))
        if (hit := (height(before, anchor, across) < 0) & (height(after, anchor, across) >= 0)).any():
            group = active[hit]
            back = cross(Orbits(system, before[:, hit]), orbits.time[group] - time[hit], anchor[:, hit], across[:, hit])
            gap = difference(back.u, anchor[:, hit])
            closed[group] = (np.abs(gap[~fading]).max(axis=0) < CLOSED * size[group] + 3e-10) & (gap[fading] <= 0).all(
                axis=0
            )
            crossings[group] += 1
        active = active[~closed[active] & (crossings[active] < 3) & (orbits.status[active] == Status.RUNNING)]
    return closed & (size > 1e-7)
