"""Conserved totals: weighted sums of the states that never change, such as S + I in a closed epidemic."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isocline.analysis.common import wording
from isocline.engine.system import System
from isocline.model.expr import parameter
from isocline.model.model import definition_of, numbers_for


@dataclass(frozen=True, eq=False)
class Totals:
    """`weights @ x == values`. With `values` None, each orbit keeps its own totals."""

    system: System
    weights: np.ndarray  # (laws, n)
    values: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.weights)

    def rank_on(self, states: np.ndarray | list[int]) -> int:
        """How many directions the totals fix among the states with these indices."""
        weights = self.weights[:, states]
        return int(np.linalg.matrix_rank(weights != 0)) if weights.size else 0

    def through(self, u: np.ndarray) -> Totals:
        return Totals(self.system, self.weights, self.weights @ np.nan_to_num(self.system.to_states(u)))

    @cached_property
    def bound(self) -> System:
        """The system with a further equation for each total. In a sweep, a total follows the model's own start."""
        system = self.system
        if self.values is None or not len(self):
            return system
        values, constraints = {}, []
        starts = definition_of(system.model).starts if system.axes else {}
        for k, (weights, value) in enumerate(zip(self.weights, self.values, strict=True)):
            values[f"total {k}"], excess = value, -parameter(f"total {k}")
            for i in np.flatnonzero(weights):
                values[f"weight {k} {i}"], amount = weights[i], system.equations.states[i]
                if (start := starts.get(system.names[i])) and any(
                    start.depends_on(parameter(a.name)) for a in system.axes
                ):
                    values[f"total {k}"] -= weights[i] * numbers_for(system.model, [start])[0]
                    amount -= system.prepared([start])[0]
                excess += parameter(f"weight {k} {i}") * amount
            constraints.append(excess)
        return system.constrained(constraints, values)

    def restore(self, u: np.ndarray) -> np.ndarray:
        """Undo the slight drift of a long integration."""
        if self.bound is self.system:
            return u
        balance, n = self.bound.balance(u), self.system.n
        error, slopes = balance.residual[n:], np.nan_to_num(balance.slopes[:, n:], posinf=0, neginf=0)
        slopes[:, :, self.system.dynamic :] = 0
        return u - (np.linalg.pinv(slopes) @ np.nan_to_num(error.T, posinf=0, neginf=0)[:, :, None])[:, :, 0].T

    def admissible(self, starts: np.ndarray) -> np.ndarray:
        """The starts moved onto the totals, without those that cannot be or that the model excludes."""
        for _ in range(30 * bool(len(self))):
            starts = self.restore(starts)
        balance = self.bound.balance(starts)
        return starts[:, balance.allowed & (np.abs(balance.residual[self.system.n :]) < 1e-10).all(axis=0)]

    def describe(self) -> list[str]:
        sums = []
        for weights in self.weights:
            terms = [
                (w, wording.number(abs(w), 6), name) for w, name in zip(weights, self.system.names, strict=True) if w
            ]
            text = "".join(
                f" {'+' if w > 0 else '-'} {'' if size == '1' else size + '*'}{name}" for w, size, name in terms
            )
            sums.append(text.removeprefix(" + ").strip())
        return sums


def conserved_totals(system: System, centre: np.ndarray) -> Totals:
    """Find the weights from the rates at points near `centre`, then confirm them over forty decades."""
    n, random = system.n, np.random.default_rng(1)
    none = Totals(system, np.empty((0, n)))
    near, near_size = _changes(system, centre[:, None] + random.normal(size=(n, 20 * n + 40)) * 2)
    if near.shape[1] < 2 * n:
        return none
    columns = np.median(near_size, axis=1) + (np.median(near_size, axis=1) == 0) * (near_size.max(axis=1) + 1e-300)
    columns[~near_size.any(axis=1)] = 1
    scaled = near / columns[:, None] / ((near_size / columns[:, None]).max(axis=0) + 1e-300)
    left, singular, _ = np.linalg.svd(scaled, full_matrices=False)
    weights = _echelon(left[:, singular < 1e-11].T) / columns
    if not len(weights):
        return none
    weights /= np.array([row[np.flatnonzero(row)[0]] for row in weights])[:, None]
    weights = np.array([[_shortest(w) for w in row] for row in weights])
    far, far_size = _changes(system, centre[:, None] + random.uniform(-46, 46, (n, 600)) * random.uniform(0, 1, 600))
    weights = weights[(np.abs(weights @ far) <= 1e-11 * (np.abs(weights) @ far_size)).all(axis=1)]
    if system.is_delayed:  # what is on its way from one state to another counts too, so it must cancel in every echo
        points = centre[:, None] + random.normal(size=(n, 20))
        slopes, units = system.echoes(points)[0], np.exp(system.log_units(points)).T
        terms = np.nan_to_num(weights[:, None, None, :, None] * units[:, None, :, None] * slopes, posinf=0, neginf=0)
        weights = weights[(np.abs(terms.sum(axis=3)) <= 1e-11 * np.abs(terms).sum(axis=3)).all(axis=(1, 2, 3))]
    return Totals(system, weights)


def _shortest(weight: float) -> float:
    short = float(f"{weight:.8g}")
    return short if abs(short - weight) < 1e-12 * abs(weight) else weight


def _changes(system: System, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each state's change and its gain + loss, in the model's units, at those points where all are finite."""
    balance = system.balance(u)
    with np.errstate(all="ignore"):
        size = balance.turnover * np.where(system.signed[:, None], system.sizes[:, None], np.exp(u))
        change = size * np.tanh(balance.residual / 2)
    usable = np.isfinite(change).all(axis=0)
    return change[:, usable], size[:, usable]


def _echelon(rows: np.ndarray) -> np.ndarray:
    """Reduced row echelon form, which gives each total as few states as possible."""
    rows, done = rows.copy(), 0
    for column in range(rows.shape[1]):
        if done < len(rows) and np.abs(rows[done:, column]).max() > 1e-7:
            pivot = done + np.abs(rows[done:, column]).argmax()
            rows[[done, pivot]] = rows[[pivot, done]]
            rows[done] /= rows[done, column]
            rows -= np.outer(rows[:, column] * (np.arange(len(rows)) != done), rows[done])
            done += 1
    return np.where(np.abs(rows) < 1e-10, 0, rows)
