"""The Hopf curves of a delay model. Each follows one root, so it runs straight through where others cross it.

There are infinitely many characteristic roots, so no one test covers them all. Each point of a curve instead carries
its own root, which is polished at the next point, and the test is that root's real part.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from isocline.analysis.continuation.equilibrium_curve import Spot, lies_on, smooth
from isocline.analysis.continuation.linearisation import Linearisation
from isocline.analysis.continuation.loop import Path, Pin
from isocline.analysis.continuation.sweep import Sweep
from isocline.analysis.kinds.delay.characteristic import Characteristic
from isocline.analysis.stability_maps.local_curves import (
    LEAST_SLOPE,
    SEED_REACH,
    Boundary,
    Traced,
    close_to,
    examine,
    has_extent,
)

STANDSTILL = "the oscillation slows to a standstill"
_MOST_TRIES = 120  # any seeds left over make a gap
_MOST_TURN = 1.5  # radians over one delay, in one step: about a quarter of the way to the next root
_LIKE_SEED, _SAME_ROOT = 0.02, 1e-3  # relative differences: for a seed's root, and for one that is on a curve


class RootCurve(Boundary):
    """Equilibria at which the root that each spot carries is imaginary."""

    def __init__(self, sweep: Sweep, z: np.ndarray, root: complex) -> None:
        super().__init__(sweep, z, "hopf", self._growth)
        self.root = root

    def _growth(self, at: Linearisation) -> np.ndarray:
        roots = at.characteristic.within(self.present).polished(np.full(at.z.shape[1], self.root))
        turning = roots.imag > 1e-6 * np.abs(roots)
        self.root = complex(roots[0]) if turning[0] else self.root
        return np.where(turning, roots.real, np.nan)

    def advance(self, base: Spot, step: float, pin: Pin | None = None) -> Spot | None:
        self.root = base.root or self.root
        spot = super().advance(base, step, pin)
        return spot and replace(spot, root=self.root)

    def _phases(self, *spots: Spot) -> tuple[np.ndarray, np.ndarray]:
        block = Characteristic.at(self.sweep.system, np.column_stack([spot.z for spot in spots])).within(self.present)
        return block.span, block.size

    def strain(self, base: Spot, point: Spot, step: float) -> float:
        """Neighbouring roots are a full turn apart over one delay, so no step may come near that."""
        spans, (before, after) = self._phases(base, point)[0], (base.root.imag, point.root.imag)
        turn = max(abs(after - before) * spans.max(), np.ptp(spans) * before) / _MOST_TURN
        return max(super().strain(base, point, step), float(turn))

    def turning_at(self, spot: Spot) -> float:
        return spot.root.imag

    def stuck(self, point: Spot) -> str:
        span, size = self._phases(point)
        return STANDSTILL if point.root.imag * (span[0] + 1 / size[0]) < 0.05 else super().stuck(point)


def _on(path: Path[Spot], z: np.ndarray, roots: np.ndarray, near: np.ndarray, slack: float) -> np.ndarray:
    """Which of the points `near` the path have its frequency there too."""
    shares = np.array([spot.shares for spot in path.points]).T
    nearest = np.abs(shares[:, :, None] - z[-2:, None, :]).max(axis=0).argmin(axis=0)
    frequencies = np.array([spot.root.imag for spot in path.points])
    steps = np.abs(np.gradient(frequencies))
    return near & (np.abs(frequencies[nearest] - roots.imag) < slack * roots.imag + steps[nearest])


def trace_roots(sweep: Sweep, seeds: np.ndarray, roots: np.ndarray, known: Sequence[Path[Spot]]) -> list[Traced]:
    """The curve of each of the `roots`, which lie near the imaginary axis at the `seeds`, all of one face."""
    paths: list[Path[Spot]] = []
    for _ in range(_MOST_TRIES):
        if not roots.size:
            break
        k = int(np.argsort(np.abs(roots.real) / roots.imag)[len(roots) // 4])
        curve = RootCurve(sweep, seeds[:, k], complex(roots[k]))
        z = curve.project(seeds[:, k]) if curve.is_isolated else None
        here, done = np.array([curve.root]), close_to(seeds[:, [k]], seeds, *SEED_REACH)
        done &= np.abs(roots - roots[k]) < _LIKE_SEED * abs(roots[k])
        if z is not None and not any(
            _on(p, z[:, None], here, lies_on(p, z[:, None]), _SAME_ROOT)[0] for p in (*known, *paths)
        ):
            start = curve.start(z)
            path = curve.both_ways(start) if start and np.abs(start.slope).max() > LEAST_SLOPE else None
            if path and has_extent(path):
                paths.append(path)
                done |= _on(path, seeds, roots, close_to(smooth(path, 4), seeds, *SEED_REACH), _LIKE_SEED)
        seeds, roots = seeds[:, ~done], roots[~done]
    if roots.size:
        sweep.note(seeds[-2:, 0], "there may be more hopf curves than could be followed")
    return [examine(sweep, Traced("hopf", (), path)) for path in paths]
