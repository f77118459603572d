"""Continua of points or of closed orbits, of which each start reaches a member of its own.

No member attracts, so being near one says nothing. An orbit belongs by what it does itself: it rests, or it closes.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isocline.analysis.attractors.escapes import Leg, is_negligible
from isocline.analysis.attractors.limit_sets import lost_names
from isocline.analysis.attractors.results import Attractor
from isocline.analysis.common.conservation import Totals
from isocline.analysis.common.tolerances import SADDLE_STAY
from isocline.analysis.equilibria.stability import decoupled
from isocline.analysis.kinds import kind_of
from isocline.analysis.numerics.newton import Problem
from isocline.analysis.numerics.returns import closes
from isocline.engine.system import System

POINTS, CYCLES, RECURRENT = "points", "cycles", "recurrent"  # the last keep volumes, so that nothing can attract
REASON_OF = {
    POINTS: "a steady state set by the start",
    CYCLES: "neutral cycles, of a size set by the start",
    RECURRENT: "neutral oscillations, of a size set by the start",
}
SLOW_SPIRAL = 0.02  # a neutral cycle smaller than this cannot be told from a slow approach to the point inside it
_STILL = 1e-5  # of the move over a leg and of the residual: stricter than AT_REST, as no Newton step confirms it
_NO_GROWTH = 1e-4  # an eigenvalue below this share of the Jacobian is taken for the zero along the continuum
_WIDEST_SWING = 200  # in e-foldings: an orbit that moves further in one leg may be escaping


@dataclass(eq=False)
class NeutralFamily:
    attractor: Attractor
    lost: np.ndarray
    form: str  # POINTS, CYCLES or RECURRENT

    @classmethod
    def of(cls, system: System, lost: np.ndarray, form: str) -> NeutralFamily:
        extinct = lost_names(system, lost)
        return cls(Attractor(model=system.model, type="neutral", extinct=extinct, reason=REASON_OF[form]), lost, form)

    def holds(self, system: System, totals: Totals, leg: Leg, recurrence_time: float) -> np.ndarray:
        """Which orbits are on a member at the end of this leg."""
        u = leg.after
        inside = np.isfinite(u[~self.lost]).all(axis=0)
        if self.form == CYCLES:
            if self.lost.any():
                inside &= is_negligible(system, u, self.lost)
            inside[inside] = closes(system, u[:, inside], self.lost)
            return inside
        inside &= np.isneginf(u[self.lost]).all(axis=0)
        if self.form == RECURRENT:
            bounded = (np.abs(leg.moved) < _WIDEST_SWING).all(axis=0)
            return inside & bounded & (leg.late > recurrence_time)
        inside &= np.abs(leg.moved).max(axis=0) < _STILL
        u, waited = u[:, inside], (leg.late - leg.early)[inside]
        inside[inside] = _rests(system, totals, u) & _stays(system, u, ~self.lost, waited)
        return inside


def _rests(system: System, totals: Totals, u: np.ndarray) -> np.ndarray:
    residuals = Problem(system, Totals(system, totals.weights), held=True)(u)[0]
    return np.abs(residuals).max(axis=1) < _STILL


def _stays(system: System, u: np.ndarray, present: np.ndarray, waited: np.ndarray) -> np.ndarray:
    """Whether no disturbance grows at each point, or the orbit has `waited` there too long to be only passing."""
    matrices = np.nan_to_num(decoupled(system.tangent(u)[0], np.isneginf(u)), posinf=0, neginf=0)
    matrices = matrices[:, present][:, :, present]
    fastest = kind_of(system).growth(np.linalg.eigvals(matrices)).max(axis=1, initial=-1)
    size = np.abs(matrices).max(axis=(1, 2), initial=0)
    return (fastest <= _NO_GROWTH * size) | (fastest * waited > SADDLE_STAY)
