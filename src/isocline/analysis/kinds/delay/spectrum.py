"""The stability of a delay model at rest, from its rightmost characteristic roots."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isocline.analysis.kinds.delay.characteristic import UNKNOWN, Characteristic
from isocline.analysis.kinds.delay.roots import rightmost
from isocline.analysis.kinds.kind import Kind
from isocline.analysis.numerics.spectrum import Spectrum
from isocline.engine.system import System

_LISTED = 6  # roots


@dataclass(frozen=True)
class DelayedSpectrum(Spectrum):
    """Nearly all of infinitely many roots are damped and complex, so the rightmost gives the name."""

    bounded: bool  # whether all roots that are not listed are known to be damped

    @property
    def stable(self) -> bool | None:
        return False if self.unstable else super().stable if self.signs.size else self.bounded or None

    @property
    def type(self) -> str:
        if not self.signs.size:
            return {True: "stable", False: "unstable", None: "undecided"}[self.stable]
        if not self.signs.all():
            return "non-hyperbolic"
        if self.free[self.free.real.argmax()].imag:
            return f"{'stable' if self.stable else 'unstable'} focus"
        if self.stable:
            return "stable node"
        return "saddle" if self.signs.min() < 0 or self.free.imag.any() else "unstable node"


def with_delays(kind: Kind, system: System, u: np.ndarray, steady: list[Spectrum], neutral: int) -> list[Spectrum]:
    """Zero is a root exactly where it is an eigenvalue for a constant past, whose errors are better known."""
    roots, found = rightmost(Characteristic.at(system, u), _LISTED + neutral), list[Spectrum]()
    for values, errors, floor, unstable, own in zip(
        roots.values, roots.errors, roots.floor, roots.unstable, steady, strict=True
    ):
        values, errors = values[np.isfinite(values)], 30 * errors[np.isfinite(values)]
        passes_zero = bool(values.size) and values.real.min() <= errors.max()
        if passes_zero:
            values[np.argsort(np.abs(values))[: own.eigenvalues.count(0)]] = 0
        whole = kind.spectrum(values, errors, neutral * passes_zero)
        listed = whole.eigenvalues[: _LISTED + (len(values) > _LISTED and whole.eigenvalues[_LISTED - 1].imag > 0)]
        count = whole.unstable if floor < 0 else None if unstable == UNKNOWN else int(unstable)
        found.append(DelayedSpectrum(listed, whole.free, whole.signs, whole.return_time, count, bool(floor < 0)))
    return found
