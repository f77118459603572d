"""What the analyses ask of a kind of model.

A kind holds no state. It answers for time, for small disturbances, for cycles and for bifurcations, and says how much
work is affordable. What is written here holds wherever a point decides the future; the rest each kind supplies.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np

from isocline.analysis.common.conservation import Totals
from isocline.analysis.kinds.effort import Effort
from isocline.analysis.kinds.words import Words
from isocline.analysis.numerics.cycles import Cycle
from isocline.analysis.numerics.spectrum import Eigenvalue, Spectrum
from isocline.engine.system import System
from isocline.engine.track import Track

Rounding = Callable[[Any], Any]
CycleForm = Literal["curve", "points", "simulated"]


class Kind(ABC):
    effort: Effort
    words: Words
    neutral: int  # the eigenvalue of a disturbance that stays as it is
    trivial_multipliers: int  # of every cycle: a flow's has one, along its own direction
    least_chaotic_dimension: int
    least_stretch: float  # a disturbance that shrinks more than this in one link is lost in the error of the link
    least_multiplier: float  # and so is a multiplier below this
    cycle_form: CycleForm  # how a family of cycles is held as a parameter changes
    pair_crossing: str  # the bifurcation in which two complex eigenvalues start to grow
    real_crossings: dict[str, int]  # those of one real eigenvalue, each with its value there

    def is_simple(self, dimension: int) -> bool:
        """Whether orbits have no room to pass each other, so that all end in points and loops (Poincare-Bendixson)."""
        return max(dimension, 1) < self.least_chaotic_dimension

    # Time

    @abstractmethod
    def on_the_clock(self, time: Any, rounding: Rounding = np.round) -> Any:
        """A time at which the model has a state."""

    @abstractmethod
    def period(self, length: float) -> float:
        """A period, as a result gives it."""

    @abstractmethod
    def check_times(self, until: float, times: np.ndarray | None = None) -> None:
        """Refuse the user's times, if the model has no state at them."""

    @abstractmethod
    def even_times(self, until: float) -> np.ndarray:
        """Those that a simulation reports."""

    @abstractmethod
    def breaks(self, system: System, until: float) -> np.ndarray:
        """The times that no step may cross."""

    @abstractmethod
    def first_leg(self, usual: float, time_scale: Callable[[], float]) -> float:
        """How long orbits run before they are first looked at. `usual` is what others have needed, or 0."""

    @abstractmethod
    def time_to_show(self, wanted: float | None, opening: Any, of_cycle: bool = False) -> float:
        """A readable length for a time series near the one `wanted`; failing that, from the `opening` of the orbit."""

    # Orbits

    @abstractmethod
    def points_at(self, track: Any, times: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def path(self, track: Track) -> np.ndarray:
        """Points of the track, close enough together to be drawn."""

    @abstractmethod
    def cloud(self, track: Track) -> np.ndarray:
        """Points of a long track, spread evenly in time."""

    @abstractmethod
    def over_time(self, track: Track, cloud: np.ndarray, period: float | None, count: int) -> np.ndarray:
        """About `count` points of an attractor, over which a mean in time can be taken."""

    @abstractmethod
    def image(self, system: System, u: np.ndarray) -> np.ndarray:
        """The points to which the Jacobians at `u` carry a disturbance."""

    @abstractmethod
    def change(self, system: System, x: np.ndarray) -> np.ndarray:
        """Of the densities `x`, in a unit of time."""

    # Small disturbances at rest

    @abstractmethod
    def growth(self, eigenvalues: Any) -> Any:
        """Negative for each eigenvalue that damps a disturbance. Minus its inverse is the return time."""

    @abstractmethod
    def exponent(self, eigenvalues: np.ndarray) -> np.ndarray:
        """The rate at which the logarithm of a disturbance grows."""

    @abstractmethod
    def exponent_of_growth(self, growth: float) -> float: ...

    @abstractmethod
    def exponent_error(self, turnover: np.ndarray) -> float:
        """The size by which rounding moves the exponent of species with these gains and losses per head."""

    @abstractmethod
    def quoted_rate(self, exponent: float, error: float) -> tuple[float, float]:
        """An invader's exponent and its error, as ecologists quote them."""

    @abstractmethod
    def return_time(self, exponent: float) -> float | None: ...

    @abstractmethod
    def swings(self, eigenvalues: np.ndarray) -> np.ndarray:
        """Whether each makes a disturbance oscillate."""

    @abstractmethod
    def reactivity(self, matrices: np.ndarray) -> float | None:
        """The fastest growth of a disturbance's length under any of these Jacobians (Neubert and Caswell 1997)."""

    def has_jacobian(self, system: System, u: np.ndarray) -> np.ndarray:
        """Any condition on each point beyond that on its `System.tangent`."""
        return np.ones(u.shape[1], dtype=bool)

    def links(self, system: System, u: np.ndarray) -> np.ndarray:
        """(point, state, state): zero wherever the second state does not act on the first."""
        return system.tangent(u)[0]

    def eigenvalues_among(self, system: System, u: np.ndarray, matrix: np.ndarray, states: np.ndarray) -> np.ndarray:
        """At least the leading ones, of some states at the point `u` whose Jacobian is `matrix`."""
        return np.linalg.eigvals(matrix[np.ix_(states, states)])

    def spectrum(self, values: np.ndarray, errors: np.ndarray, fixed: int) -> Spectrum:
        """From eigenvalues with their errors, of which conserved totals make `fixed` neutral."""
        real = np.where(np.abs(values.real) > errors, values.real, 0)
        values = real + 1j * values.imag * (np.abs(values.imag) > errors)
        order = np.argsort(np.abs(values - self.neutral))
        values[order[:fixed]] = self.neutral
        values[np.abs(values - self.neutral) <= errors] = self.neutral
        free = values[order[fixed:]]
        rates = self.growth(free)
        return self._summed_up(values, free, rates * (np.abs(rates) > errors[order[fixed:]]))

    def sharpened(self, rough: Spectrum, known: Sequence[Eigenvalue]) -> Spectrum:
        """The spectrum with each of the `known` eigenvalues in place of its nearest."""
        free, rates = rough.free.copy(), self.growth(rough.free) * np.abs(rough.signs)
        unmatched = list(range(len(free)))
        for better in known[: len(free)]:
            k = unmatched.pop(int(np.abs(free[unmatched] - better.value).argmin()))
            is_zero = not better.growth and not better.value.imag and not self.neutral
            free[k], rates[k] = 0 if is_zero else better.value, better.growth
        fixed = np.full(len(rough.eigenvalues) - len(free), float(self.neutral))
        return self._summed_up(np.append(free, fixed), free, rates)

    def _summed_up(self, values: np.ndarray, free: np.ndarray, rates: np.ndarray) -> Spectrum:
        """`rates` are the growth of the `free` values, and 0 where rounding could decide its sign."""
        least_stable_first = values[np.lexsort((-values.imag, -self.growth(values)))]
        return_time = -1 / float(rates.max()) if rates.size and (rates < 0).all() else None
        return Spectrum(
            tuple(map(complex, least_stable_first)), free, np.sign(rates), return_time, int((rates > 0).sum())
        )

    def whole_spectra(self, system: System, u: np.ndarray, found: list[Spectrum], fixed: int) -> list[Spectrum]:
        """From those `found` for the Jacobians at `u`, where these are not the whole story."""
        return found

    def elasticities(self, bound: System, z: np.ndarray, roots: np.ndarray) -> dict[str, np.ndarray] | None:
        """Of the frequency of a root at each point, by parameter; None where results do not give them."""
        return None

    # Small disturbances along an orbit

    @abstractmethod
    def propagators(
        self, track: Track, until: float | None = None, cuts: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Matrices that carry a disturbance of the present species from each of the returned times to the next."""

    @abstractmethod
    def invasion(self, track: Track, invaders: np.ndarray, until: float | None = None) -> np.ndarray | None:
        """The propagators of rare `invaders` along the track, or None where the rates have no such derivative."""

    @abstractmethod
    def volume_change(self, matrices: np.ndarray) -> np.ndarray:
        """Zero for each Jacobian that keeps volumes as they are."""

    @abstractmethod
    def without_curvature(self, matrices: np.ndarray, drift: np.ndarray) -> np.ndarray:
        """Jacobians in u, without what the bend of the coordinates adds where each state moves at `drift`."""

    # Cycles

    def find_cycle(self, track: Track, totals: Totals) -> Cycle | None:
        """A stable cycle that the track seems to approach, or the neutral one that it lies on."""
        return self._confirm_cycle(track, totals) if len(track.time) >= 8 else None

    @abstractmethod
    def _confirm_cycle(self, track: Track, totals: Totals) -> Cycle | None: ...

    @abstractmethod
    def long_cycle(self, track: Track, totals: Totals) -> Cycle | None:
        """One that only a long orbit shows, and that would otherwise pass for an invariant circle."""

    @abstractmethod
    def outline_of(self, cycle: Cycle) -> tuple[np.ndarray, np.ndarray | None, float]:
        """Points that cover a cycle, any further ones at its extremes, and how near them an orbit on it stays."""

    @abstractmethod
    def settled_multipliers(self, values: np.ndarray) -> np.ndarray:
        """Without what is only rounding."""

    @abstractmethod
    def lyapunov(self, multipliers: np.ndarray, period: float) -> tuple[float, ...] | None:
        """The exponents of a point or a cycle, where results give them."""

    # Bifurcations

    @abstractmethod
    def oscillation_born(self, eigenvalue: complex, is_complex: bool) -> tuple[str, float | None] | None:
        """The name and period of the bifurcation at which this eigenvalue crosses; None if nothing oscillates."""

    @abstractmethod
    def pair_gap(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Zero where two eigenvalues cross together."""

    @abstractmethod
    def cycle_bifurcation(self, name: str) -> str:
        """This kind's name for what a flow's cycle undergoes."""

    @abstractmethod
    def harmonics(self, eigenvalue: complex) -> tuple[complex, complex, complex]:
        """For a normal form: the eigenvalues of the mean and of the second harmonic, and the factor that turns back."""

    def is_resonant(self, eigenvalue: complex) -> bool:
        """Whether a further harmonic falls on this eigenvalue, so that the usual normal form fails."""
        return False

    def lyapunov_coefficient(self, system: System, z: np.ndarray, eigenvalue: complex) -> float | None:
        """The cubic term of the normal form, where the Jacobian and its derivatives do not give it."""
        return None
