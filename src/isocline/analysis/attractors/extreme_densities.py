"""How an orbit behaves at extreme densities, which is not the same for smooth motion as for the jumps of a map.

A smooth orbit can blow up in finite time, stall the solver, or be held at zero by it. A map can do none of these.
"""

from __future__ import annotations

import numpy as np

from isocline.analysis.common.tolerances import ROUNDED_RATE
from isocline.engine.system import Balance, System, difference

_NUDGE, _SMOOTH_BEND = 1e-4, 1e-6  # smooth rates then bend by about 1e-8 of their turnover, and a corner by 1e-4
_SPEEDING = 1.05  # a rate per head that rises by this factor in one e-folding has not levelled off


class Smooth:
    def __init__(self, system: System) -> None:
        self.system = system

    def outward(self, u: np.ndarray, direction: int) -> np.ndarray:
        """How fast each state grows; for one of either sign, in size."""
        return direction * self.system.motion(u) * np.where(self.system.signed[:, None], np.sign(u), 1)

    def swinging(self, sizes: np.ndarray) -> np.ndarray:
        """The series in which the swings of a growing orbit are counted."""
        return sizes

    def speeds_itself(self, u: np.ndarray) -> np.ndarray:
        """Which populations grow the faster per head the more there are, as they do before a blow-up."""
        system = self.system
        with np.errstate(all="ignore"):
            rates = system.velocity(u[:, None] + np.eye(system.n, system.n + 1))
        return (np.diag(rates) > _SPEEDING * rates[:, -1]) & (rates[:, -1] > 0) & ~system.signed

    def held_at_zero(self, u: np.ndarray, balance: Balance) -> np.ndarray:
        """The states that lie at zero although they gain: the engine lets one go only once its gains are clear."""
        return np.isneginf(u) & np.isposinf(balance.turnover) & (balance.residual[: self.system.n] > ROUNDED_RATE)

    def crawled(self, u: np.ndarray) -> np.ndarray:
        """Which orbits stopped although the rates have no pole, edge, jump or corner there, by second differences."""
        system = self.system
        with np.errstate(all="ignore"):
            rate, turnover = system.motion(u), system.balance(u).turnover
            smooth = (np.isfinite(rate) & np.isfinite(turnover) & np.isfinite(u)).all(axis=0)
            for step in _NUDGE * np.eye(system.n)[:, :, None]:
                bend = system.motion(u + step) + system.motion(u - step) - 2 * rate
                smooth &= (np.abs(bend) <= _SMOOTH_BEND * turnover).all(axis=0)
        return smooth


class Jumping:
    """The same questions, for a map."""

    def __init__(self, system: System) -> None:
        self.system = system

    def outward(self, u: np.ndarray, direction: int) -> np.ndarray:
        signed = self.system.signed[:, None]
        after, before = (np.where(signed, np.abs(v), v) for v in (self.system.motion(u), u))
        return difference(after, before)

    def swinging(self, sizes: np.ndarray) -> np.ndarray:
        return difference(sizes[:, 1:], sizes[:, :-1])

    def speeds_itself(self, u: np.ndarray) -> np.ndarray:
        return np.zeros(len(u), dtype=bool)

    def held_at_zero(self, u: np.ndarray, balance: Balance) -> np.ndarray:
        return np.zeros(u.shape, dtype=bool)

    def crawled(self, u: np.ndarray) -> np.ndarray:
        return np.zeros(u.shape[1], dtype=bool)


def extremes_of(system: System) -> Smooth | Jumping:
    return Jumping(system) if system.is_map else Smooth(system)
