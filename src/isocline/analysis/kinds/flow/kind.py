"""Differential equations: time is continuous, and a disturbance grows where an eigenvalue has a positive real part."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from isocline.analysis.common.conservation import Totals
from isocline.analysis.kinds.effort import Effort
from isocline.analysis.kinds.flow import cycles, disturbances
from isocline.analysis.kinds.kind import CycleForm, Kind, Rounding
from isocline.analysis.kinds.words import Words
from isocline.analysis.numerics.cycles import Cycle, evenly_along
from isocline.engine import forcing
from isocline.engine.system import System
from isocline.engine.track import Track

_EVEN_TIMES = 1001
_ROUNDED_MULTIPLIER = 1e-14  # what is left of a stronger contraction is rounding, sign and all


class Flow(Kind):
    effort, words = Effort(), Words()
    neutral, trivial_multipliers, least_chaotic_dimension = 0, 1, 3
    least_stretch, least_multiplier = 1e-7, 1e-13
    cycle_form: CycleForm = "curve"
    pair_crossing, real_crossings = "hopf", {"fold": 0}

    # Time

    def on_the_clock(self, time: Any, rounding: Rounding = np.round) -> Any:
        return time

    def period(self, length: float) -> float:
        return float(length)

    def check_times(self, until: float, times: np.ndarray | None = None) -> None:
        """Any will do."""

    def even_times(self, until: float) -> np.ndarray:
        return np.linspace(0, until, _EVEN_TIMES)

    def breaks(self, system: System, until: float) -> np.ndarray:
        parts = [*system.equations.rates, *system.equations.requirements]
        return forcing.moments(parts, system.values, until) if system.is_forced else np.empty(0)

    def first_leg(self, usual: float, time_scale: Callable[[], float]) -> float:
        return usual or 100 * time_scale()

    def time_to_show(self, wanted: float | None, opening: Any, of_cycle: bool = False) -> float:
        time = opening.time[min(900, len(opening.time) - 1)] if wanted is None else wanted
        return float(f"{max(time, 0):.2g}") or 1.0

    # Orbits

    def points_at(self, track: Any, times: np.ndarray) -> np.ndarray:
        return track.at(times)

    def path(self, track: Track) -> np.ndarray:
        return track.at(track.subdivided(6))

    def cloud(self, track: Track) -> np.ndarray:
        return track.at(np.linspace(0, track.duration, 2 * len(track.time)))

    def over_time(self, track: Track, cloud: np.ndarray, period: float | None, count: int) -> np.ndarray:
        return track.at(track.time[0] + np.linspace(0, period or track.duration, count, endpoint=False))

    def image(self, system: System, u: np.ndarray) -> np.ndarray:
        return u

    def change(self, system: System, x: np.ndarray) -> np.ndarray:
        u = system.to_coordinates(x)
        return system.motion(u) * np.exp(system.log_units(u))

    # Small disturbances at rest

    def growth(self, eigenvalues: Any) -> Any:
        return eigenvalues.real

    def exponent(self, eigenvalues: np.ndarray) -> np.ndarray:
        return eigenvalues.real

    def exponent_of_growth(self, growth: float) -> float:
        return growth

    def exponent_error(self, turnover: np.ndarray) -> float:
        return 1e-12 * np.nan_to_num(turnover, posinf=0).min()

    def quoted_rate(self, exponent: float, error: float) -> tuple[float, float]:
        return exponent, error

    def return_time(self, exponent: float) -> float | None:
        return -1 / exponent if -math.inf < exponent < 0 else None

    def swings(self, eigenvalues: np.ndarray) -> np.ndarray:
        return eigenvalues.imag != 0

    def reactivity(self, matrices: np.ndarray) -> float | None:
        return float(np.linalg.eigvalsh((matrices + matrices.transpose(0, 2, 1)) / 2).max())

    # Small disturbances along an orbit

    def propagators(
        self, track: Track, until: float | None = None, cuts: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        return disturbances.propagators(track, until, cuts)

    def invasion(self, track: Track, invaders: np.ndarray, until: float | None = None) -> np.ndarray | None:
        return disturbances.invasion(track, invaders, until)

    def volume_change(self, matrices: np.ndarray) -> np.ndarray:
        return np.einsum("pii->p", matrices)

    def without_curvature(self, matrices: np.ndarray, drift: np.ndarray) -> np.ndarray:
        return matrices + drift.T[:, :, None] * np.eye(len(drift))

    # Cycles

    def _confirm_cycle(self, track: Track, totals: Totals) -> Cycle | None:
        return cycles.find_cycle(track, totals)

    def long_cycle(self, track: Track, totals: Totals) -> Cycle | None:
        return None

    def outline_of(self, cycle: Cycle) -> tuple[np.ndarray, np.ndarray | None, float]:
        track = cycle.track
        times = np.minimum(track.subdivided(max(1, min(8, 8000 // len(track.time)))), cycle.period)
        cloud, radius = evenly_along(track.at, times)
        return cloud, track.at(np.append(times, track.turning_times(outermost=True))), radius

    def settled_multipliers(self, values: np.ndarray) -> np.ndarray:
        return np.where(np.abs(values) < _ROUNDED_MULTIPLIER, np.abs(values), values)

    def lyapunov(self, multipliers: np.ndarray, period: float) -> tuple[float, ...] | None:
        return None

    # Bifurcations

    def oscillation_born(self, eigenvalue: complex, is_complex: bool) -> tuple[str, float | None] | None:
        return ("hopf", 2 * math.pi / (eigenvalue.imag or 1)) if is_complex else None

    def pair_gap(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return a + b

    def cycle_bifurcation(self, name: str) -> str:
        return name

    def harmonics(self, eigenvalue: complex) -> tuple[complex, complex, complex]:
        return 0, 2 * eigenvalue, 1
