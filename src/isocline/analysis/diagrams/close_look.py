"""One simulated orbit of a sweep, followed at its own parameter value as `attractor` would follow it."""

from __future__ import annotations

import numpy as np

from isocline._errors import InputError
from isocline.analysis.attractors.catalogue import Catalogue
from isocline.analysis.attractors.fates import Fates
from isocline.analysis.attractors.limit_sets import LimitSet
from isocline.analysis.attractors.results import Attractor
from isocline.analysis.common.conservation import Totals
from isocline.analysis.continuation.cycles.families import CURVES
from isocline.analysis.continuation.cycles.periodic import Periodic
from isocline.analysis.continuation.sweep import Sweep
from isocline.analysis.equilibria.equilibria import find_equilibria
from isocline.engine.orbits import Orbits
from isocline.engine.system import System
from isocline.engine.track import Track, follow

NEUTRAL = "there are neutral cycles, of every size, which are not followed"
_EFFORT = 0.03  # of what `attractor` may spend
_EMPTY = 200  # e-foldings below its start, at which a map's class is all but empty


def _at_its_value(sweep: Sweep, z: np.ndarray) -> tuple[np.ndarray, Totals] | None:
    try:
        system = System(sweep.model.set(sweep.values(z[sweep.n :])))
    except InputError:
        return None
    return z[: sweep.n], Totals(system, sweep.totals.weights[:, : sweep.n]).through(z[: sweep.n])


def cycle_under(sweep: Sweep, z: np.ndarray) -> Periodic | None:
    """The stable cycle on which an orbit seems to have settled, as the seed of its family."""
    if (found := _at_its_value(sweep, z)) is None:
        return None
    u, totals = found
    if sweep.system.is_map:
        u = np.where(u < sweep.centre - _EMPTY, -np.inf, u)
    cycle = sweep.kind.find_cycle(follow(Orbits(totals.system, u), steps=sweep.kind.effort.settling_steps), totals)
    if cycle and cycle.stable is None and not sweep.system.is_map:
        note_neutral(sweep, z)
    return seed_of(sweep, cycle.track, cycle.period, z[-1]) if cycle and cycle.stable else None


def note_neutral(sweep: Sweep, z: np.ndarray) -> None:
    if not sweep.has_noted(NEUTRAL):
        sweep.note(z[sweep.n :], NEUTRAL)


def fate_of(sweep: Sweep, z: np.ndarray) -> tuple[Attractor, list[LimitSet]] | None:
    """Where the orbit from `z` ends, and every attractor met there. None where the model is undefined."""
    if (found := _at_its_value(sweep, z)) is None:
        return None
    u, totals = found
    catalogue = Catalogue(totals.system, totals, list(find_equilibria(totals.system, totals).points))
    catalogue.survey_rings()  # in the plane this finds the cycles around each focus, however weakly they attract
    label = Fates(catalogue, u[:, None], effort=_EFFORT).settle("Simulating along the parameter").labels[0]
    return catalogue.attractor(label), [entry for entry in catalogue.entries if isinstance(entry, LimitSet)]


def seed_of(sweep: Sweep, track: Track, period: float, share: float) -> Periodic | None:
    """A cycle in the form that continuation takes. There is none for one whose classes are empty by turns."""
    if (np.isfinite(track.u) != np.isfinite(track.u[:, :1])).any():
        return None
    return CURVES[sweep.kind.cycle_form].from_track(sweep, track, period, share)
