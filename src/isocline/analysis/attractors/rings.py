"""Rings around a focus in the plane, inside which the fate of every orbit is known from a single turn.

Orbits of a planar flow cannot cross. So where the return map on a ray moves every point the same way, all of them
end on the next cycle or equilibrium in that direction, however slowly (Poincare-Bendixson). Near a Hopf point that
saves thousands of turns.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isocline.analysis.common.tolerances import CLOSED_ORBIT
from isocline.analysis.equilibria.rest_points import RestPoint
from isocline.analysis.equilibria.results import CENTRE
from isocline.analysis.numerics.returns import next_return
from isocline.engine.orbits import Orbits
from isocline.engine.system import System
from isocline.engine.track import follow

_RADII = np.concatenate([np.geomspace(1e-4, 0.1, 70, endpoint=False), np.geomspace(0.1, 8, 150)])
_RETURN_ERROR = 3e-11  # in u, of one turn: a smaller drift has no known sign
_DIP, _IN_DOUBT = 0.6, 2  # a drift below this share of its neighbour's dips toward zero, and gets this for a sign
_BESIDE_THE_CENTRE = 0.02  # an inward drift must begin within this radius, or a small cycle could lie inside it


@dataclass(frozen=True, eq=False)
class Ring:
    """Between two polygons in u. Orbits end on the cycle near `towards`, or if that is None, as the centre decides."""

    centre: RestPoint
    inner: np.ndarray | None
    outer: np.ndarray
    towards: np.ndarray | None

    def contains(self, u: np.ndarray) -> np.ndarray:
        return _inside(self.outer, u) & (True if self.inner is None else ~_inside(self.inner, u))


def _inside(polygon: np.ndarray, u: np.ndarray) -> np.ndarray:
    """By the parity of the edges above each point."""
    order = np.argsort(u[0])
    x, y, odd = u[0, order], u[1, order], np.zeros(u.shape[1], dtype=bool)
    for (x0, y0), (x1, y1) in zip(polygon.T, np.roll(polygon, -1, axis=1).T, strict=True):
        span = slice(*np.searchsorted(x, sorted((x0, x1))))
        if span.start < span.stop:
            odd[span] ^= y[span] < y0 + (x[span] - x0) * ((y1 - y0) / (x1 - x0))
    inside = np.empty_like(odd)
    inside[order] = odd & np.isfinite(y)
    return inside


def _signs(drift: np.ndarray, closed: float) -> np.ndarray:
    """For each radius: 1 outward, -1 inward, 0 if the orbit is `closed` to within its error, or else in doubt."""
    signs = np.sign(drift) * (np.abs(drift) > _RETURN_ERROR / _RADII[: len(drift)] + closed)
    # Two cycles could hide between neighbouring radii, where the drift dips toward zero without changing sign.
    size = np.abs(drift)
    dips = (size[1:-1] < np.minimum(size[:-2], size[2:])) & (size[1:-1] < _DIP * np.maximum(size[:-2], size[2:]))
    signs[1:-1][dips & (signs[:-2] == signs[2:]) & (signs[1:-1] != 0)] = _IN_DOUBT
    return signs


def _leads_in(run: np.ndarray, signs: np.ndarray) -> bool:
    """Whether this run of radii, the first that drifts at all, leads to the centre."""
    return bool(signs[run[0]] == -1 and _RADII[run[0]] < _BESIDE_THE_CENTRE and len(run) > 3)


def rings_around(system: System, centre: RestPoint, others: list[RestPoint], backward: bool) -> list[Ring]:
    starts = centre.u[:, None] + np.outer([0, 1], _RADII)
    sideways = np.sign(system.motion(starts)[0]) * (-1 if backward else 1)
    back = next_return(
        Orbits(system, starts, 1e-12, backward=backward), starts, np.outer([1, 0], sideways), most_steps=400
    )
    radius = back.u[1] - centre.u[1]
    with np.errstate(invalid="ignore"):
        sound = (radius > 0) & (sideways == sideways[0]) & (np.diff(radius, prepend=0) > -1e-9)
    count = int(np.cumprod(sound).sum())
    drift = (radius / _RADII - 1)[:count]
    signs = _signs(drift, CLOSED_ORBIT if centre.type == CENTRE else 0)
    runs = [run for run in np.split(np.arange(count), np.flatnonzero(np.diff(signs)) + 1) if run.size]

    def turn(k: int) -> np.ndarray:
        track = follow(Orbits(system, starts[:, k], backward=backward), back.time[k])
        return track.at(track.subdivided(max(1, 400 // len(track.time))))

    def ring(first: int | None, last: int, towards: np.ndarray | None) -> list[Ring]:
        found = Ring(centre, None if first is None else turn(first), turn(last), towards)
        return [] if any(found.contains(e.u[:, None])[0] for e in others) else [found]

    rings = []
    settles = centre.stable is None or centre.stable != backward
    inward = next((run for run in runs if signs[run[0]]), None)
    if centre.type == CENTRE and runs and not signs[0]:
        rings += ring(None, runs[0][-1], None)
    elif settles and inward is not None and _leads_in(inward, signs):
        rings += ring(None, inward[-2], None)
    for outward, inward in zip(runs, runs[1:], strict=False):
        if signs[outward[0]] == 1 and signs[inward[0]] == -1:
            share = drift[outward[-1]] / (drift[outward[-1]] - drift[inward[0]])
            guess = starts[:, outward[-1]] + share * (starts[:, inward[0]] - starts[:, outward[-1]])
            rings += ring(outward[min(1, len(outward) - 1)], inward[max(0, len(inward) - 2)], guess)
    return rings
