"""The Jacobian at a point of rest, whether there is one, and how far its eigenvalues can be trusted.

Where several species are absent, as at the origin of a ratio-dependent model, or where the rates have a corner, the
slopes may depend on the side from which the point is approached. So they are taken from several sides and compared.
An eigenvalue has a sign only if it is larger than what the errors of the point and of rounding could make of zero.
"""

from __future__ import annotations

import numpy as np

from isocline.analysis.common.tolerances import ALL_BUT_ABSENT
from isocline.analysis.kinds import kind_of
from isocline.analysis.numerics.newton import decompose, noise
from isocline.analysis.numerics.spectrum import Spectrum
from isocline.engine.system import System

_STEEP = 2.0**20  # an order of approach that hugs a face
_STAYS_ABSENT = 1e-9  # an absent species' change, as a share of its largest slope, that counts as none
_SAME_LIMIT = 1e-8  # the relative difference allowed between two orders of approach
_NUDGE, _SAME_SLOPE = 1e-10, 1e-4  # a step in u to each side of a corner, and a change that smooth rates stay under
_SHARE_OF_TURNOVER = 1e-3  # the least scale against which slopes are compared
_MOST_DOUBT = 1e-2  # in u: the furthest that a point is moved to try its eigenvalues
_ROUNDING = 2e-15  # of an entry of the Jacobian, about ten units in its last place
_TRIALS, _MARGIN = 4, 8  # so few random trials may fall short of the worst error, which the factor makes up for


def jacobians(system: System, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Jacobian at each point, and whether it exists: it must have one finite limit from every side."""
    n = system.dynamic
    matrices, changes = system.tangent(u)
    matrices, changes, absent = matrices[:, :n, :n], changes[:n], np.isneginf(u[:n])
    exists = np.isfinite(matrices).all(axis=(1, 2))
    rows = np.abs(np.nan_to_num(matrices, posinf=0, neginf=0)).max(axis=2, keepdims=True)
    exists &= (~absent | (np.abs(changes) <= _STAYS_ABSENT * rows[:, :, 0].T)).all(axis=0)
    exists &= kind_of(system).has_jacobian(system, u)

    # At a fold or a Hopf point the diagonal vanishes, while the gains and losses that it is made of do not.
    turnover = np.zeros(u.shape[1])
    if system.equations.has_corners:
        turnover = np.nan_to_num(system.balance(u).turnover[:n], posinf=0).max(axis=0, where=~absent, initial=0)

    def compare(among: np.ndarray, others: np.ndarray, tolerance: float) -> None:
        own, others = matrices[among], others[:, :n, :n]
        # Entries that link absent species carry the model's units, so only the diagonal gives a scale.
        scale = (np.abs(np.einsum("pii->pi", own)).max(axis=1) + _SHARE_OF_TURNOVER * turnover[among])[:, None, None]
        with np.errstate(invalid="ignore", over="ignore"):
            exists[among] &= (np.abs(others - own) <= tolerance * (np.abs(own) + scale) + 1e-300).all(axis=(1, 2))

    for j in range(n):
        if (among := absent[j] & (absent.sum(axis=0) > 1)).any():
            alone = np.arange(system.n) == j
            for approach in (np.where(alone, _STEEP, 1.0), np.where(alone, 1.0, _STEEP)):
                compare(among, system.tangent(u[:, among], approach=approach)[0], _SAME_LIMIT)
        if system.equations.has_corners:
            for nudge in (_NUDGE, -_NUDGE):
                beside = u[:, ~absent[j]] + nudge * np.eye(system.n)[:, [j]]
                compare(~absent[j], system.tangent(beside)[0], _SAME_SLOPE)
    return matrices, exists


def decoupled(matrices: np.ndarray, absent: np.ndarray) -> np.ndarray:
    """Drop the effect of absent species on the rest. It changes no eigenvalue, and its size can be anything."""
    effect = ~absent.T[:, :, None] & absent.T[:, None, :]
    one_way = ~(matrices * effect.transpose(0, 2, 1)).any(axis=(1, 2))
    return np.where(effect & one_way[:, None, None], 0, matrices)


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
        alone = np.where(np.arange(system.n)[:, None] == i, ALL_BUT_ABSENT, u[:, absent[i]])
        turnover[i, absent[i]] = system.balance(alone).turnover[i]
    turnover = np.nan_to_num(turnover.T, posinf=0)[:, :, None]
    slopes = np.nan_to_num(balance.slopes, posinf=0, neginf=0)
    _, singular, directions = decompose(u, slopes)
    by_rounding = noise(u, slopes)[:, None] / np.maximum(singular, 1e-100)  # along each of the directions
    doubt = np.minimum(by_rounding, np.minimum(uncertainty, _MOST_DOUBT)[:, None])
    values = eigenvalues(0.0, 0.0)
    errors = np.zeros(values.shape)
    for _ in range(_TRIALS):
        shift = np.einsum("pk,pkn->np", doubt * random.uniform(-1, 1, doubt.shape), directions)
        moved = eigenvalues(shift, _ROUNDING * random.uniform(-1, 1, (len(values), system.n, system.n)))
        errors = np.maximum(errors, np.abs(values[:, :, None] - moved[:, None, :]).min(axis=2))
    errors = _MARGIN * errors + 2 * _ROUNDING * np.abs(values)
    kind = kind_of(system)
    found = [kind.spectrum(own, error, neutral) for own, error in zip(values, errors, strict=True)]
    return kind.whole_spectra(system, u, found, neutral)


def reactivity(system: System, u: np.ndarray, matrix: np.ndarray, weights: np.ndarray) -> float | None:
    """The fastest initial growth of a disturbance that keeps the conserved totals, in the model's own units."""
    units = system.log_units(u)
    with np.errstate(all="ignore"):
        true = np.sign(matrix) * np.exp(np.log(np.abs(matrix)) + units[:, None] - units[None, :])
        basis = np.linalg.svd(weights)[2][len(weights) :].T if len(weights) else np.eye(system.n)
        if not (np.abs(true) < 1e300).all() or not basis.size:
            return None
        value = kind_of(system).reactivity((basis.T @ true @ basis)[None])
    return value if value is not None and np.isfinite(value) else None
