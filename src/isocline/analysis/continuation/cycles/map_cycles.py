"""Cycles of a map, with every point an unknown so that long and unstable ones stay well conditioned."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isocline.analysis.continuation.cycles.curve import CycleCurve, Linearised, Row
from isocline.analysis.continuation.cycles.periodic import Periodic
from isocline.analysis.continuation.sweep import Sweep
from isocline.analysis.numerics import variation
from isocline.engine.track import Track


@dataclass(frozen=True, eq=False)
class MapCycle(Periodic):
    """`y` is (period, states)."""

    @classmethod
    def through(cls, sweep: Sweep, z: np.ndarray) -> MapCycle:
        """From its points, heading toward a larger parameter."""
        present, axes = np.flatnonzero(np.isfinite(z[: sweep.n, 0])), len(sweep.axes)
        jacobians = sweep.system.tangent(z)[0][:, : sweep.n, : sweep.n]
        return cls(
            sweep, present, z[present].T, z[sweep.n :, 0], z.shape[1], 0 * z[present].T, np.eye(axes)[0], 0.0, jacobians
        )

    @property
    def weights(self) -> np.ndarray:
        return np.full(len(self.y), 1 / len(self.y))

    @property
    def raw_multipliers(self) -> np.ndarray:
        return variation.multipliers(np.nan_to_num(self.propagators(self.present), posinf=0, neginf=0))

    def propagators(self, group: np.ndarray) -> np.ndarray:
        return self.jacobians[:, group][:, :, group]

    def extremes(self) -> tuple[np.ndarray, np.ndarray]:
        return self.y.min(axis=0), self.y.max(axis=0)

    def asymmetry(self) -> np.ndarray:
        return (self.y - np.roll(self.y, len(self.y) // 2, axis=0)) / 2

    def may_be_doubled(self) -> bool:
        return round(self.period) % 2 == 0

    def period_can_become(self, period: float) -> bool:
        return round(self.period) == round(period)

    @property
    def generations(self) -> np.ndarray:
        return self.z


class MapCycles(CycleCurve[MapCycle]):
    most_points, most_unstable_points = 500, 40
    settling_passes, longest_adopted = 1, 8

    @staticmethod
    def from_track(sweep: Sweep, track: Track, period: float, share: float) -> MapCycle:
        points = track.u[:, :-1]
        return MapCycle.through(sweep, np.vstack([points, np.full(points.shape[1], share)]))

    def linearise(self, guess: MapCycle, leaks: np.ndarray) -> Linearised | None:
        system, present, (links, size) = self.sweep.system, guess.present, guess.y.shape
        matrices, following = system.tangent(guess.z)[0], system.motion(guess.z)
        if (np.isfinite(following) != np.isfinite(guess.z)).any():
            return None
        gap = following[present].T - np.roll(guess.y, -1, axis=0)
        rows = matrices[:, present]
        parts = [
            rows[:, :, present],
            np.zeros((links, size, 1)),
            rows[:, :, self.sweep.n :],
            np.tile(leaks, (links, 1, 1)),
        ]
        onward = np.concatenate([*parts, gap[:, :, None]], axis=2)
        inside = np.tile(np.eye(size, onward.shape[2]), (links, 1, 1))
        return Linearised(inside, onward, matrices[:, : self.sweep.n, : self.sweep.n])

    def conditions(self, guess: MapCycle, base: MapCycle, linear: Linearised) -> list[Row]:
        return [(0.0, np.eye(len(guess.shares) + 1)[0], 0.0)]
