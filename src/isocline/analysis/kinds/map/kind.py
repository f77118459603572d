"""Difference equations: time is in generations, and a disturbance grows where an eigenvalue lies beyond 1 in size."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from isocline._errors import InputError
from isocline.analysis.common.conservation import Totals
from isocline.analysis.common.tolerances import SAME_POINT
from isocline.analysis.kinds.effort import Effort, Sifting
from isocline.analysis.kinds.kind import Kind, Rounding
from isocline.analysis.kinds.map import cycles
from isocline.analysis.kinds.words import Words
from isocline.analysis.numerics.cycles import Cycle
from isocline.analysis.numerics.variation import LEAST_EXPONENT
from isocline.engine.system import System
from isocline.engine.track import Track

MOST_GENERATIONS = 10_000_000
LONGEST_UNSTABLE_CYCLE = 4  # that a portrait seeks
_RESONANT = 1e-6
_NAMES = {"cycle-fold": "fold", "period-doubling": "flip", "torus": "neimark-sacker"}
_SIFTING = Sifting(
    scouts=12,
    rough_runs=(100, 300),
    long_runs=(2400, 6000),
    watch=240,
    further_watches=2,
    test_for_chaos=2400,
    most_peaks=8,
)


class Map(Kind):
    effort = Effort(
        settling_steps=200,
        long_orbit=2**18,
        rough_stride=2,
        steps_before_a_chaos_test=0,
        witness_doublings=17,
        drawn_steps=60,
        traps_on_a_cycle=2,
        sifting=_SIFTING,
    )
    words = Words(
        eigenvalue_digits=7,
        invasion_rate="multiplier",
        on_a_switch="",
        unstable_cycles=f"Unstable cycles were sought up to period {LONGEST_UNSTABLE_CYCLE}.",
    )
    neutral, trivial_multipliers, least_chaotic_dimension = 1, 0, 1
    least_stretch, least_multiplier = 0.0, 0.0
    cycle_form = "points"
    pair_crossing, real_crossings = "neimark-sacker", {"fold": 1, "flip": -1}

    # Time

    def on_the_clock(self, time: Any, rounding: Rounding = np.round) -> Any:
        return rounding(time)

    def period(self, length: float) -> float:
        return round(length)

    def check_times(self, until: float, times: np.ndarray | None = None) -> None:
        if until % 1 or until > MOST_GENERATIONS:
            raise InputError(
                f"until is {until:g}. A map needs a whole number of generations, at most {MOST_GENERATIONS:,}."
            )
        if times is not None and (times % 1).any():
            raise InputError("times must be whole numbers for a map.")

    def even_times(self, until: float) -> np.ndarray:
        return np.arange(until + 1)

    def breaks(self, system: System, until: float) -> np.ndarray:
        return np.empty(0)

    def first_leg(self, usual: float, time_scale: Callable[[], float]) -> float:
        return max(64.0, usual // 1)

    def time_to_show(self, wanted: float | None, opening: Any, of_cycle: bool = False) -> float:
        time = 150 if wanted is None else max(wanted, 40 if of_cycle else 0)
        return float(np.clip(np.ceil(float(f"{time:.2g}")), 20, 2000))

    # Orbits

    def points_at(self, track: Any, times: np.ndarray) -> np.ndarray:
        return track.u[:, np.searchsorted(track.time, times, "right") - 1]

    def path(self, track: Track) -> np.ndarray:
        return track.u

    def cloud(self, track: Track) -> np.ndarray:
        return track.u

    def over_time(self, track: Track, cloud: np.ndarray, period: float | None, count: int) -> np.ndarray:
        return cloud[:, :count] if period else cloud[:, -count:]

    def image(self, system: System, u: np.ndarray) -> np.ndarray:
        return system.motion(u)

    def change(self, system: System, x: np.ndarray) -> np.ndarray:
        return system.to_states(system.motion(system.to_coordinates(x))) - x

    # Small disturbances at rest

    def growth(self, eigenvalues: Any) -> Any:
        return abs(eigenvalues) - 1

    def exponent(self, eigenvalues: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(np.abs(eigenvalues))

    def exponent_of_growth(self, growth: float) -> float:
        return np.log1p(growth)

    def exponent_error(self, turnover: np.ndarray) -> float:
        return 1e-12

    def quoted_rate(self, exponent: float, error: float) -> tuple[float, float]:
        factor = exponent if exponent == math.inf else math.exp(min(exponent, 700))
        return factor, error * factor

    def return_time(self, exponent: float) -> float | None:
        """Beddington, Free and Lawton (1976), eq. 21."""
        return -1 / math.expm1(exponent) if exponent < 0 else None

    def swings(self, eigenvalues: np.ndarray) -> np.ndarray:
        return (eigenvalues.imag != 0) | (eigenvalues.real < 0)

    def reactivity(self, matrices: np.ndarray) -> float | None:
        with np.errstate(divide="ignore"):
            return float(np.log(np.linalg.norm(matrices, 2, axis=(1, 2)).max()))

    # Small disturbances along an orbit

    def propagators(
        self, track: Track, until: float | None = None, cuts: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        return cycles.propagators(track), track.time

    def invasion(self, track: Track, invaders: np.ndarray, until: float | None = None) -> np.ndarray | None:
        matrices, changes = track.system.tangent(track.u[:, :-1])
        matrices = matrices[:, invaders][:, :, invaders]
        return matrices if np.isfinite(matrices).all() and not changes[invaders].any() else None

    def volume_change(self, matrices: np.ndarray) -> np.ndarray:
        return np.abs(np.linalg.det(matrices)) - 1

    def without_curvature(self, matrices: np.ndarray, drift: np.ndarray) -> np.ndarray:
        return matrices

    # Cycles

    def _confirm_cycle(self, track: Track, totals: Totals) -> Cycle | None:
        return cycles.find_cycle(track, totals)

    def long_cycle(self, track: Track, totals: Totals) -> Cycle | None:
        return self.find_cycle(track, totals)

    def outline_of(self, cycle: Cycle) -> tuple[np.ndarray, np.ndarray | None, float]:
        return cycle.track.u[:, :-1], None, SAME_POINT

    def settled_multipliers(self, values: np.ndarray) -> np.ndarray:
        return values

    def lyapunov(self, multipliers: np.ndarray, period: float) -> tuple[float, ...] | None:
        return tuple(np.sort(np.maximum(self.exponent(multipliers) / period, LEAST_EXPONENT))[::-1].tolist())

    # Bifurcations

    def oscillation_born(self, eigenvalue: complex, is_complex: bool) -> tuple[str, float | None] | None:
        if is_complex:
            return "neimark-sacker", None
        return ("flip", 1) if eigenvalue.real < 0 else None

    def pair_gap(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return a * b - 1

    def cycle_bifurcation(self, name: str) -> str:
        return _NAMES.get(name, name)

    def harmonics(self, eigenvalue: complex) -> tuple[complex, complex, complex]:
        return 1, eigenvalue**2, eigenvalue.conjugate()

    def is_resonant(self, eigenvalue: complex) -> bool:
        return bool(eigenvalue.imag) and min(abs(eigenvalue**3 - 1), abs(eigenvalue**4 - 1)) < _RESONANT
