"""How the curves of a stability map are found for each kind of model. The choice is made once, in `curve_methods`."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from isocline.analysis.continuation.equilibrium_curve import Spot
from isocline.analysis.continuation.linearisation import Linearisation
from isocline.analysis.continuation.loop import Path
from isocline.analysis.continuation.sweep import Sweep
from isocline.analysis.kinds import for_kind
from isocline.analysis.kinds.delay.kind import Delay
from isocline.analysis.kinds.flow.kind import Flow
from isocline.analysis.kinds.kind import Kind
from isocline.analysis.kinds.map.kind import Map
from isocline.analysis.stability_maps.global_curves import GlobalCurve, global_curves
from isocline.analysis.stability_maps.local_curves import Test, TestKey, Traced, tests, zeros_along
from isocline.analysis.stability_maps.root_curves import trace_roots
from isocline.analysis.stability_maps.seeding import Seeding


class CurveMethods:
    """Curves on which a test of the Jacobian vanishes. For a map, these are all that is sought."""

    def __init__(self, sweep: Sweep) -> None:
        self.sweep = sweep

    def tests(self, at: Linearisation) -> dict[TestKey, Test]:
        return tests(at)

    def double_zeros(self, fold: Traced) -> list[np.ndarray]:
        """The Bogdanov-Takens points of a fold curve."""
        return []

    def root_curves(self, seeding: Seeding, known: Sequence[Path[Spot]]) -> list[Traced]:
        """Hopf curves that no test finds, beyond those `known`."""
        return []

    def cycle_curves(self, traced: list[Traced]) -> list[GlobalCurve]:
        return []

    def _at(self, spot: Spot) -> Linearisation:
        return Linearisation(self.sweep, spot.z[:, None], checked=False, roots=0)


class _FlowMethods(CurveMethods):
    def double_zeros(self, fold: Traced) -> list[np.ndarray]:
        """There the linear term of the characteristic polynomial vanishes too."""
        if self._at(fold.path.points[0]).own.shape[1] < 2:
            return []
        return _zeros(fold.path, lambda spot: float(np.poly(self._at(spot).own[0]).real[-2]))

    def cycle_curves(self, traced: list[Traced]) -> list[GlobalCurve]:
        return global_curves(self.sweep, traced)


class _DelayMethods(CurveMethods):
    def tests(self, at: Linearisation) -> dict[TestKey, Test]:
        """The Jacobian for a constant past says nothing of Hopf curves, which each follow a root instead."""
        return {key: test for key, test in tests(at).items() if key[0] != "hopf"}

    def double_zeros(self, fold: Traced) -> list[np.ndarray]:
        """There the characteristic function has no slope at zero. With a delay, one state is enough for that."""
        if not self._at(fold.path.points[0]).own.shape[1]:
            return []
        present = fold.curve.present

        def slope_at_zero(spot: Spot) -> float:
            block = self._at(spot).characteristic.within(present)
            z = 1e-4j / (block.span + 1 / block.size)
            order = 1 + self.sweep.totals.rank_on(present)
            return float((block.determinant(np.zeros(1, dtype=int), z) / z ** (order - 1)).imag[0] / abs(z[0]))

        return _zeros(fold.path, slope_at_zero)

    def root_curves(self, seeding: Seeding, known: Sequence[Path[Spot]]) -> list[Traced]:
        if not seeding.present.any():
            return []
        at = Linearisation(self.sweep, seeding.z).covering()
        crosses = np.column_stack([seeding.changes(rates) for rates in at.rates.T])
        point, k = np.nonzero(crosses & (at.own.imag > 0))
        return trace_roots(self.sweep, seeding.z[:, point], at.own[point, k], known)


def _zeros(path: Path[Spot], test: Callable[[Spot], float]) -> list[np.ndarray]:
    return zeros_along(path, test, np.array([test(spot) for spot in path.points]), 0.0)


_METHODS: dict[type[Kind], type[CurveMethods]] = {Flow: _FlowMethods, Map: CurveMethods, Delay: _DelayMethods}


def curve_methods(sweep: Sweep) -> CurveMethods:
    return for_kind(sweep.system, _METHODS)(sweep)
