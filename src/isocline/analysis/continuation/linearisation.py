"""Linear and weakly nonlinear behaviour at equilibria of one face, for many parameter values at once.

On a face the Jacobian is block triangular. So its eigenvalues are those of the species that are present, and those of
each group of absent ones, which say whether that group can invade. A delay model has characteristic roots instead.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isocline.analysis.common.feeding import groups
from isocline.analysis.common.tolerances import ROUNDED_RATE
from isocline.analysis.continuation.sweep import Sweep
from isocline.analysis.equilibria.stability import jacobians
from isocline.analysis.kinds.delay.characteristic import Characteristic
from isocline.analysis.kinds.delay.roots import MOST_UNSTABLE, Roots, rightmost
from isocline.engine import work

A_LINE = "stability changes across a whole line of equilibria, which is not followed"
CROWDED = f"more than {MOST_UNSTABLE} roots are unstable from here on, and the crossings of further ones are not listed"

DEGENERATE = 1e-7  # a cubic coefficient below this share of its terms has no known sign
_ROUNDED_CUBIC = 1e-8  # nor has one below this times the largest |u|, with which rounding grows
_STEPS = (1e-3, 1e-4, 2e-5)  # for derivatives of the Jacobian: the first that reaches no corner of the rates
_ASIDE, _STAYS_ASIDE = 0.2, 0.05  # on a line of equilibria, a point moved along it finds one close by


def eigenvalues(matrices: np.ndarray) -> np.ndarray:
    """Of many small matrices. One and two rows have closed forms that are a hundred times faster than LAPACK."""
    matrices = np.nan_to_num(matrices, posinf=0, neginf=0)
    if matrices.shape[1] <= 1:
        return np.einsum("pii->pi", matrices) + 0j
    if matrices.shape[1] > 2:
        found = np.empty(matrices.shape[:2], dtype=complex)

        def job(first: int, stop: int) -> None:
            found[first:stop] = np.linalg.eigvals(matrices[first:stop])

        work.in_chunks(job, len(found), 8192)
        return found
    (a, b), (c, d) = matrices.transpose(1, 2, 0)
    with np.errstate(all="ignore"):
        mean, square = (a + d) / 2, ((a - d) / 2) ** 2 + b * c
        root = np.sqrt(np.abs(square))
        large = mean + np.copysign(root, mean)
        small = np.where(large == 0, 0, (a * d - b * c) / large)
        return np.where(square < 0, [mean + 1j * root, mean - 1j * root], [large, small]).T


class Linearisation:
    """At the points `z`, which share a face. Values are NaN where there is no Jacobian.

    For a delay model the eigenvalues are the rightmost roots, padded with NaN: the unstable ones and at least `roots`
    in all. With `roots` 0 they are those for a constant past, which are cheaper and pass through zero with them.
    """

    def __new__(cls, sweep: Sweep, z: np.ndarray, checked: bool = True, roots: int = 1) -> Linearisation:
        if not sweep.system.is_delayed:
            return super().__new__(cls)
        return super().__new__(_RightmostRoots if roots else _ConstantPast)

    def __init__(self, sweep: Sweep, z: np.ndarray, checked: bool = True, roots: int = 1) -> None:
        self.sweep, self.z = sweep, z
        self.present = np.isfinite(z[: sweep.n, 0])
        if checked:
            self.matrices, self.exists = jacobians(sweep.system, z)
        else:
            self.matrices = sweep.system.tangent(z)[0][:, : sweep.n, : sweep.n]
            self.exists = np.ones(z.shape[1], dtype=bool)

    def block(self, states: np.ndarray) -> np.ndarray:
        return self.matrices[:, states][:, :, states]

    @cached_property
    def characteristic(self) -> Characteristic:
        return Characteristic.at(self.sweep.system, self.z)

    def _within_the_face(self) -> np.ndarray:
        return eigenvalues(self.block(self.present))

    def _links(self) -> np.ndarray:
        """Zero wherever one state does not act on another."""
        return self.matrices

    def _scale(self) -> np.ndarray:
        """Of the terms that make up a growth rate."""
        with np.errstate(invalid="ignore"):
            diagonal = np.abs(np.einsum("pii->pi", self.matrices)).max(axis=1)
            within = np.abs(self.block(self.present)).max(axis=(1, 2), initial=self.sweep.kind.neutral)
            return np.maximum(diagonal, within)

    def _count_unstable(self) -> np.ndarray:
        return (self.rates > self.error[:, None]).sum(axis=1)

    def _judge(self) -> np.ndarray:
        return np.where(np.abs(self.leading) > self.error, np.sign(self.leading), 0).astype(int)

    @cached_property
    def own(self) -> np.ndarray:
        """The eigenvalues within the face, least stable first, without those of conserved totals."""
        values = self._within_the_face()
        if len(self.sweep.totals):
            fixed = self.sweep.totals.rank_on(np.flatnonzero(self.present))
            free = np.sort(np.argsort(np.abs(values - self.sweep.kind.neutral))[:, fixed:], axis=1)
            values = np.take_along_axis(values, free, axis=1)
        return np.take_along_axis(values, np.argsort(-self.sweep.kind.growth(values), kind="stable"), axis=1)

    @cached_property
    def rates(self) -> np.ndarray:
        return np.where(self.exists[:, None], self.sweep.kind.growth(self.own), np.nan)

    @cached_property
    def invaders(self) -> list[np.ndarray]:
        absent = np.flatnonzero(~self.present)
        linked = self._links()
        return [absent[group] for group in groups((linked[self.exists] != 0).any(axis=0)[np.ix_(absent, absent)])]

    def invading(self, group: np.ndarray) -> np.ndarray:
        """The eigenvalues of a rare group; for a delay model, the rightmost."""
        return eigenvalues(self.block(group))

    def invasion(self, group: np.ndarray) -> np.ndarray:
        return np.where(self.exists, self.sweep.kind.growth(self.invading(group)).max(axis=1), np.nan)

    @cached_property
    def error(self) -> np.ndarray:
        """A growth rate smaller than this may be rounding."""
        depth = np.abs(self.z[: self.sweep.n][self.present]).max(axis=0, initial=0)
        return ROUNDED_RATE * self._scale() * (4 + depth)

    @cached_property
    def unstable(self) -> np.ndarray:
        """How many eigenvalues within the face grow; -1 where that is not known."""
        return np.where(self.exists, self._count_unstable(), -1)

    def covering(self) -> Linearisation:
        """With as many roots at every point as are unstable at any, so that each can be watched crossing."""
        return self

    @cached_property
    def leading(self) -> np.ndarray:
        """The largest growth rate of any disturbance."""
        rates = np.column_stack(
            [self.rates[:, :1], *map(self.invasion, self.invaders), np.full(len(self.exists), -np.inf)]
        )
        return np.where(self.exists & np.isfinite(largest := rates.max(axis=1)), largest, np.nan)

    @cached_property
    def verdict(self) -> np.ndarray:
        """-1 for stable, 1 for unstable, 0 for neutral or unknown."""
        return self._judge()


class _ConstantPast(Linearisation):
    """Of a delay model, with the eigenvalues for a constant past."""

    def _links(self) -> np.ndarray:
        return np.abs(self.characteristic.matrices).sum(axis=1)

    def _scale(self) -> np.ndarray:
        """Echoes that cancel for a constant past still round."""
        return np.maximum(super()._scale(), self.characteristic.within(self.present).size)


class _RightmostRoots(_ConstantPast):
    """Of a delay model, with the roots of its characteristic equation."""

    def __init__(self, sweep: Sweep, z: np.ndarray, checked: bool = True, roots: int = 1) -> None:
        super().__init__(sweep, z, checked)
        self._wanted, self._invading = roots + len(sweep.totals), dict[bytes, np.ndarray]()

    @cached_property
    def _roots(self) -> Roots:
        return rightmost(self.characteristic.within(self.present), self._wanted, guesses=self.sweep.guesses)

    def _within_the_face(self) -> np.ndarray:
        if not self.present.any():
            return super()._within_the_face()
        values = self._roots.values
        missing = max(0, self._wanted - values.shape[1])
        return np.pad(values, ((0, 0), (0, missing)), constant_values=np.nan)

    def invading(self, group: np.ndarray) -> np.ndarray:
        if (key := group.tobytes()) not in self._invading:
            values = rightmost(self.characteristic.within(group), 1, False, self.sweep.guesses).values
            self._invading[key] = np.column_stack([values, np.full(len(values), np.nan)])[:, :1]
        return self._invading[key]

    def _count_unstable(self) -> np.ndarray:
        counts = super()._count_unstable()
        if not self.present.any():
            return counts
        return np.where(self._roots.floor < 0, counts, self._roots.unstable)

    def covering(self) -> Linearisation:
        if self.unstable.max() <= 0:
            return self
        if (crowded := self.unstable > MOST_UNSTABLE).any():
            self.sweep.note(self.z[self.sweep.n :, np.where(crowded, self.unstable, np.inf).argmin()], CROWDED)
        return Linearisation(self.sweep, self.z, roots=min(int(self.unstable.max()) + 2, MOST_UNSTABLE))

    def _judge(self) -> np.ndarray:
        if not (invaded := self._surely_invaded()).any():
            return super()._judge()
        verdict = np.ones(len(invaded), dtype=int)
        if not invaded.all():
            verdict[~invaded] = Linearisation(self.sweep, self.z[:, ~invaded]).verdict
        return verdict

    def _surely_invaded(self) -> np.ndarray:
        """An odd number of growing directions for a constant past means a positive real root, without a search."""
        invaded = np.zeros(len(self.exists), dtype=bool)
        for group in self.invaders:
            rates = eigenvalues(self.block(group)).real
            clear = (np.abs(rates) > 1e3 * self.error[:, None] + 1e-9 * self.characteristic.size[:, None]).all(axis=1)
            invaded |= self.exists & clear & ((rates > 0).sum(axis=1) % 2 == 1)
        return invaded


def on_a_line(sweep: Sweep, z: np.ndarray, tolerance: float = 1e-9) -> bool:
    """Whether equilibria stretch away from `z` at its very parameter value."""
    present = np.flatnonzero(np.isfinite(z[: sweep.n]))
    aside = np.tile(z[:, None], 2)
    aside[present] += np.outer(
        np.linalg.svd(sweep.bound.balance(z[:, None]).slopes[0][:, present])[2][-1], [_ASIDE, -_ASIDE]
    )
    reached, found = sweep.bound.descend(aside, tolerance)
    distances = np.abs(reached[present] - aside[present]).max(axis=0)
    return bool((found & (distances < _STAYS_ASIDE)).all())


@dataclass(frozen=True)
class NormalForm:
    """Coefficients at a critical eigenvalue, relative to the terms summed. Near zero they have no sign."""

    quadratic: float
    cubic: float  # negative where the bifurcation is supercritical

    @property
    def criticality(self) -> str:
        if self.cubic < -DEGENERATE:
            return "supercritical"
        return "subcritical" if self.cubic > DEGENERATE else "degenerate"


def normal_form(sweep: Sweep, z: np.ndarray, eigenvalue: complex) -> NormalForm:
    """By the projection formulas in Kuznetsov, Elements of Applied Bifurcation Theory, section 5.4.

    The cubic one is the first Lyapunov coefficient at a Hopf point, and its counterpart at a flip or a torus of a map.
    """
    if (own := sweep.kind.lyapunov_coefficient(sweep.system, z, eigenvalue)) is not None:
        return NormalForm(1.0, own)
    present = np.flatnonzero(np.isfinite(z[: sweep.n]))
    weights = (
        sweep.totals.weights[:, present] * np.exp(sweep.system.log_units(z)[present]) if len(sweep.totals) else None
    )
    basis = np.eye(len(present)) if weights is None else np.linalg.svd(weights)[2][sweep.totals.rank_on(present) :].T
    size, step = basis.shape[1], next((step for step in _STEPS if not is_beside_a_kink(sweep, z, 4 * step)), None)
    if step is None:
        return NormalForm(1.0, 0.0)

    def along(directions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The Jacobian, and its first and second derivatives along each row."""
        shifts = np.multiply.outer(step * np.array([-2, -1, 0, 1, 2]), directions).reshape(-1, size)
        found = (basis.T @ _plain_jacobians(sweep, z, present, basis @ shifts.T) @ basis).reshape(5, -1, size, size)
        first, second = (np.tensordot(np.array(w) / 12, found, 1) for w in ([1, -8, 0, 8, -1], [-1, 16, -30, 16, -1]))
        return found[2, 0], first / step, second / step**2

    matrix, hessian, _ = along(np.eye(size))
    values, vectors = np.linalg.eig(matrix)
    k = np.abs(values - eigenvalue).argmin()
    value, q = values[k], vectors[:, k] + 0j
    p = np.linalg.svd((matrix - value * np.eye(size)).T)[2][-1].conj()
    aa, bb, plus, minus = along(np.array([q.real, q.imag, q.real + q.imag, q.real - q.imag]))[2]

    def bilinear(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.tensordot(a, hessian, 1) @ b

    def resolve(shift: complex, vector: np.ndarray) -> np.ndarray:
        return np.linalg.lstsq(shift * np.eye(size) - matrix, vector, rcond=1e-12)[0]

    rest, double, turn = sweep.kind.harmonics(value)
    terms = [(aa - bb + 0.5j * (plus - minus)) @ q.conj(), 2 * bilinear(q, resolve(rest, bilinear(q, q.conj())))]
    terms = [*terms, bilinear(q.conj(), resolve(double, bilinear(q, q)))]
    with np.errstate(all="ignore"):
        parts = turn * (np.array(terms) @ p) / (p @ q)
        cubic = parts.sum().real / (np.abs(parts).sum() + 0.01 * abs(value))
        quadratic = abs(p @ bilinear(q, q)) / (np.abs(hessian).max() + np.abs(aa).max() + np.abs(matrix).max())
    if sweep.kind.is_resonant(value) or abs(cubic) < _ROUNDED_CUBIC * np.abs(z[present]).max():
        return NormalForm(float(quadratic), 0.0)
    return NormalForm(float(quadratic), float(np.nan_to_num(cubic)))


def is_beside_a_kink(sweep: Sweep, z: np.ndarray, distance: float) -> bool:
    around = z[:, None] + distance * np.hstack([np.eye(len(z), sweep.n), -np.eye(len(z), sweep.n)])
    return bool(sweep.switches.kinks_along(around).size)


def _plain_jacobians(sweep: Sweep, z: np.ndarray, present: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """In densities over their units at `z`, where a conserved total is a flat surface, at points shifted in those."""
    system, signed = sweep.system, sweep.system.signed[present, None]
    points, u = np.repeat(z[:, None], shifts.shape[1], axis=1), z[present, None]
    small = np.where(signed, u, 0)
    points[present] = np.where(signed, np.arcsinh(np.sinh(small) + shifts * np.cosh(small)), u + np.log1p(shifts))
    matrices, changes = system.tangent(points)
    matrices, base = matrices[:, present][:, :, present], system.log_units(z[:, None])
    matrices = sweep.kind.without_curvature(matrices, changes[present] * np.where(signed, np.tanh(points[present]), 1))
    before, after = ((system.log_units(at) - base)[present].T for at in (points, sweep.kind.image(system, points)))
    return np.nan_to_num(matrices * np.exp(after[:, :, None] - before[:, None, :]), posinf=0, neginf=0)
