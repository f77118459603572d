"""Delay equations: a flow whose state is a whole stretch of past, and which so has infinitely many eigenvalues.

Its `System` holds the equations for a constant past. So its equilibria are a flow's, but not their stability.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from isocline.analysis.kinds.delay.characteristic import Characteristic
from isocline.analysis.kinds.delay.criticality import first_lyapunov
from isocline.analysis.kinds.delay.elasticity import elasticities
from isocline.analysis.kinds.delay.roots import rightmost
from isocline.analysis.kinds.delay.spectrum import with_delays
from isocline.analysis.kinds.effort import Effort
from isocline.analysis.kinds.flow.kind import Flow
from isocline.analysis.kinds.words import Words
from isocline.analysis.numerics.spectrum import Eigenvalue, Spectrum
from isocline.engine.system import System


class Delay(Flow):
    effort = Effort(
        basin_grid=(256, 32),
        basin_samples=128,
        longest_side=512,
        portrait_grid=6,
        portrait_samples=8,
        boundary_starts=8,
        starts_for_held_states=4,
        timed_starts_divisor=9,
        map_grid=(128, 20),
        tile_side=(128, 20),
        most_cells=512**2,
        resilience_samples=128,
        resilience_grid=None,
        claim_trials=2000,
        chunks_side_by_side=False,
        noisy_runs=1000,
        noisy_steps=40_000,
    )
    words = Words(
        eigenvalues="rightmost roots",
        last_measure="unstable_roots",
        for_its_kind=" for a delay model",
        starts="constant histories, ",
        at_zero="; an orbit of a delay model stops there",
        projection="With delays this is a projection, in which orbits may cross. "
        "It has no isoclines or unstable cycles.",
        cycles_in_a_diagram="With delays, cycles are simulated: unstable ones and their bifurcations are not found.",
    )
    least_chaotic_dimension = 1
    cycle_form = "simulated"

    def reactivity(self, matrices: np.ndarray) -> float | None:
        """It would depend on how a disturbance of the past is measured."""
        return None

    def has_jacobian(self, system: System, u: np.ndarray) -> np.ndarray:
        return np.isfinite(system.echoes(u)[0]).all(axis=(1, 2, 3))

    def links(self, system: System, u: np.ndarray) -> np.ndarray:
        return np.abs(system.echoes(u)[0]).sum(axis=1)

    def eigenvalues_among(self, system: System, u: np.ndarray, matrix: np.ndarray, states: np.ndarray) -> np.ndarray:
        return rightmost(Characteristic.at(system, u[:, None]).within(states), 1, False).values[0]

    def sharpened(self, rough: Spectrum, known: Sequence[Eigenvalue]) -> Spectrum:
        """Those that are known belong to a constant past."""
        return rough

    def whole_spectra(self, system: System, u: np.ndarray, found: list[Spectrum], fixed: int) -> list[Spectrum]:
        return with_delays(self, system, u, found, fixed)

    def elasticities(self, bound: System, z: np.ndarray, roots: np.ndarray) -> dict[str, np.ndarray] | None:
        return elasticities(bound, z, roots)

    def lyapunov_coefficient(self, system: System, z: np.ndarray, eigenvalue: complex) -> float | None:
        return first_lyapunov(system, z, abs(eigenvalue.imag)) if eigenvalue.imag else None
