"""The eigenvalues at a point of rest, each with the sign of its growth as far as rounding lets it be known."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Eigenvalue:
    """One that is known better than doubles could tell. A map's may round to 1, so its growth is given too."""

    value: complex
    growth: float  # 0 where rounding could decide its sign


@dataclass(frozen=True)
class Spectrum:
    eigenvalues: tuple[complex, ...]
    free: np.ndarray  # those not fixed by a conserved total
    signs: np.ndarray  # of their growth: -1, 1, or 0 where rounding could decide it
    return_time: float | None
    unstable: int | None  # how many grow

    @property
    def stable(self) -> bool | None:
        return False if (self.signs > 0).any() else True if self.signs.size and (self.signs < 0).all() else None

    @property
    def type(self) -> str:
        if not self.signs.size or not self.signs.all():
            return "non-hyperbolic"
        turning = bool(self.free.imag.any())
        if self.signs.min() < self.signs.max():
            return "saddle-focus" if turning else "saddle"
        return f"{'stable' if self.stable else 'unstable'} {'focus' if turning else 'node'}"
