"""What a Jacobian says about a point at rest. This is the one place where flows, maps and delays differ in that."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from isocline.analysis.kinds.delay.characteristic import UNKNOWN, Characteristic
from isocline.analysis.kinds.delay.roots import rightmost
from isocline.analysis.numerics.newton import decompose, noise
from isocline.engine.system import System

_LISTED = 6  # roots of a delay model
_STEEP = 2.0**20  # an order of approach that hugs a face


def growth(system: System, eigenvalues: np.ndarray) -> np.ndarray:
    """Negative for each eigenvalue that damps a disturbance. Minus its inverse is the return time."""
    return np.abs(eigenvalues) - 1 if system.is_map else eigenvalues.real


def in_order(system: System, eigenvalues: np.ndarray) -> tuple[complex, ...]:
    return tuple(complex(z) for z in eigenvalues[np.lexsort((-eigenvalues.imag, -growth(system, eigenvalues)))])


def jacobians(system: System, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Jacobian at each point, and whether it exists: it must have one finite limit from every side."""
    n = system.dynamic
    matrices, changes = system.tangent(u)
    matrices, changes, absent = matrices[:, :n, :n], changes[:n], np.isneginf(u[:n])
    exists = np.isfinite(matrices).all(axis=(1, 2))
    rows = np.abs(np.nan_to_num(matrices, posinf=0, neginf=0)).max(axis=2, keepdims=True)
    exists &= (~absent | (np.abs(changes) <= 1e-9 * rows[:, :, 0].T)).all(axis=0)
    if system.is_delayed:
        exists &= np.isfinite(system.echoes(u)[0]).all(axis=(1, 2, 3))

    # At a fold or a Hopf point the diagonal vanishes, while the gains and losses that it is made of do not.
    turnover = np.zeros(u.shape[1])
    if system.equations.has_corners:
        turnover = np.nan_to_num(system.balance(u).turnover[:n], posinf=0).max(axis=0, where=~absent, initial=0)

    def compare(among: np.ndarray, others: np.ndarray, tolerance: float) -> None:
        own, others = matrices[among], others[:, :n, :n]
        # Entries that link absent species carry the model's units, so only the diagonal gives a scale.
        scale = (np.abs(np.einsum("pii->pi", own)).max(axis=1) + 1e-3 * turnover[among])[:, None, None]
        with np.errstate(invalid="ignore", over="ignore"):
            exists[among] &= (np.abs(others - own) <= tolerance * (np.abs(own) + scale) + 1e-300).all(axis=(1, 2))

    for j in range(n):
        if (among := absent[j] & (absent.sum(axis=0) > 1)).any():
            alone = np.arange(system.n) == j
            for approach in (np.where(alone, _STEEP, 1.0), np.where(alone, 1.0, _STEEP)):
                compare(among, system.tangent(u[:, among], approach=approach)[0], 1e-8)
        if system.equations.has_corners:
            for nudge in (1e-10, -1e-10):
                compare(~absent[j], system.tangent(u[:, ~absent[j]] + nudge * np.eye(system.n)[:, [j]])[0], 1e-4)
    return matrices, exists


def decoupled(matrices: np.ndarray, absent: np.ndarray) -> np.ndarray:
    """Drop the effect of absent species on the rest. It changes no eigenvalue, and its size can be anything."""
    effect = ~absent.T[:, :, None] & absent.T[:, None, :]
    one_way = ~(matrices * effect.transpose(0, 2, 1)).any(axis=(1, 2))
    return np.where(effect & one_way[:, None, None], 0, matrices)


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


def spectra(system: System, u: np.ndarray, uncertainty: np.ndarray, neutral: int = 0) -> list[Spectrum]:
    """The spectrum at each point, leaving out `neutral` directions that are known to be so.

    An eigenvalue's error is estimated by moving the point within its uncertainty and the entries within their rounding.
    """
    absent, random = np.isneginf(u), np.random.default_rng(3)

    def eigenvalues(shift: np.ndarray | float, rounding: np.ndarray | float) -> np.ndarray:
        matrices = decoupled(np.nan_to_num(system.tangent(u + shift)[0], posinf=0, neginf=0), absent)
        matrices = matrices * (1 + rounding) + np.eye(system.n) * rounding * turnover
        return np.linalg.eigvals(matrices).astype(complex)

    balance = system.balance(u)
    turnover = balance.turnover.copy()
    for i in np.flatnonzero(absent.any(axis=1)):  # an absent species' own terms, without what other absent ones add
        alone = np.where(np.arange(system.n)[:, None] == i, -1e4, u[:, absent[i]])
        turnover[i, absent[i]] = system.balance(alone).turnover[i]
    turnover = np.nan_to_num(turnover.T, posinf=0)[:, :, None]
    slopes = np.nan_to_num(balance.slopes, posinf=0, neginf=0)
    _, singular, directions = decompose(u, slopes)
    doubt = np.minimum(noise(u, slopes)[:, None] / np.maximum(singular, 1e-100), np.minimum(uncertainty, 1e-2)[:, None])
    values = eigenvalues(0.0, 0.0)
    errors = np.zeros(values.shape)
    for _ in range(4):
        shift = np.einsum("pk,pkn->np", doubt * random.uniform(-1, 1, doubt.shape), directions)
        moved = eigenvalues(shift, 2e-15 * random.uniform(-1, 1, (len(values), system.n, system.n)))
        errors = np.maximum(errors, np.abs(values[:, :, None] - moved[:, None, :]).min(axis=2))
    errors = 8 * errors + 4e-15 * np.abs(values)
    found = [_spectrum(system, *pair, neutral) for pair in zip(values, errors, strict=True)]
    return _delayed(system, u, found, neutral) if system.is_delayed else found


def _delayed(system: System, u: np.ndarray, steady: list[Spectrum], neutral: int) -> list[Spectrum]:
    """Zero is a root exactly where it is an eigenvalue for a constant past, whose errors are better known."""
    roots, found = rightmost(Characteristic.at(system, u), _LISTED + neutral), list[Spectrum]()
    for values, errors, floor, unstable, own in zip(
        roots.values, roots.errors, roots.floor, roots.unstable, steady, strict=True
    ):
        values, errors = values[np.isfinite(values)], 30 * errors[np.isfinite(values)]
        passes_zero = bool(values.size) and values.real.min() <= errors.max()
        if passes_zero:
            values[np.argsort(np.abs(values))[: own.eigenvalues.count(0)]] = 0
        whole = _spectrum(system, values, errors, neutral * passes_zero)
        listed = whole.eigenvalues[: _LISTED + (len(values) > _LISTED and whole.eigenvalues[_LISTED - 1].imag > 0)]
        count = whole.unstable if floor < 0 else None if unstable == UNKNOWN else int(unstable)
        found.append(DelayedSpectrum(listed, whole.free, whole.signs, whole.return_time, count, bool(floor < 0)))
    return found


def _spectrum(system: System, values: np.ndarray, errors: np.ndarray, neutral: int) -> Spectrum:
    rest = float(system.is_map)
    values = np.where(np.abs(values.real) > errors, values.real, 0) + 1j * values.imag * (np.abs(values.imag) > errors)
    order = np.argsort(np.abs(values - rest))
    values[order[:neutral]] = rest
    values[np.abs(values - rest) <= errors] = rest
    free, rates = values[order[neutral:]], growth(system, values[order[neutral:]])
    signs = np.sign(rates) * (np.abs(rates) > errors[order[neutral:]])
    returns = signs.size and (signs < 0).all()
    return_time = -1 / float(rates.max()) if returns else None
    return Spectrum(in_order(system, values), free, signs, return_time, int((signs > 0).sum()))


def sharpened(system: System, rough: Spectrum, known: Sequence[Eigenvalue]) -> Spectrum:
    """The spectrum with each of the `known` eigenvalues in place of its nearest. Not for delay models."""
    free, rates = rough.free.copy(), growth(system, rough.free) * np.abs(rough.signs)
    unmatched = list(range(len(free)))
    for better in known[: len(free)]:
        k = unmatched.pop(int(np.abs(free[unmatched] - better.value).argmin()))
        is_zero = not better.growth and not better.value.imag and not system.is_map
        free[k], rates[k] = 0 if is_zero else better.value, better.growth
    fixed = np.full(len(rough.eigenvalues) - len(free), float(system.is_map))
    return_time = -1 / float(rates.max()) if rates.size and (rates < 0).all() else None
    return Spectrum(in_order(system, np.append(free, fixed)), free, np.sign(rates), return_time, int((rates > 0).sum()))


def reactivity(system: System, u: np.ndarray, matrix: np.ndarray, weights: np.ndarray) -> float | None:
    """The fastest initial growth of a disturbance that keeps the conserved totals, in the model's own units."""
    units = system.log_units(u)
    with np.errstate(all="ignore"):
        true = np.sign(matrix) * np.exp(np.log(np.abs(matrix)) + units[:, None] - units[None, :])
        basis = np.linalg.svd(weights)[2][len(weights) :].T if len(weights) else np.eye(system.n)
        if not (np.abs(true) < 1e300).all() or not basis.size:
            return None
        true = basis.T @ true @ basis
        value = np.log(np.linalg.norm(true, 2)) if system.is_map else np.linalg.eigvalsh((true + true.T) / 2)[-1]
    return float(value) if np.isfinite(value) else None
