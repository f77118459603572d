"""The equations of rest around one point, with a hundred digits."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np
from scipy.linalg import qr

from isocline.analysis.kinds import kind_of
from isocline.analysis.numerics.digits import evaluate
from isocline.analysis.numerics.newton import Problem
from isocline.model import expr
from isocline.model.calculus import derivatives, per_capita, vanishes_with
from isocline.model.model import definition_of, undelayed

MP = mpmath.MPContext()
MP.dps = 100
NEGLIGIBLE = MP.mpf(10) ** -85  # of an equation whose terms are about 1; the last digits are left to rounding

Point = tuple[Any, ...]  # for each present state, its distance from the centre in units of its own size
Numbers = Mapping[str, Any]

# A double keeps any 15 digits that are typed. One that was computed, such as 1/3, seldom prints in 12 or fewer.
_TYPED_DIGITS, _SHORT_DIGITS = 15, 12
_ROUNDING = 3 * np.finfo(float).eps  # of a computed number, after a few operations
_ALMOST_ABSENT = MP.mpf(10) ** -1000  # stands in for zero where that gives 0/0
_AT_REST = 1e-9  # a root of the doubles misses by far less, unless a limit at zero came out differently here


class Unresolved(Exception):
    """The equations are not smooth or not regular enough here, or the work allowed is spent."""


@dataclass
class Budget:
    operations: float

    def spend(self, operations: float) -> None:
        self.operations -= operations
        if self.operations < 0:
            raise Unresolved


class PreciseEquations:
    """As many equations as there are present states, each scaled by the size of its terms."""

    def __init__(self, problem: Problem, u: np.ndarray, budget: Budget) -> None:
        system = self.system = problem.system
        self.budget, self.present = budget, np.flatnonzero(np.isfinite(u))
        self.states = [system.equations.states[i] for i in self.present]
        self.units = [MP.exp(log) for log in system.log_units(u)[self.present]]
        self.centre = [
            MP.mpf(system.to_states(u)[i]) if system.signed[i] else unit
            for i, unit in zip(self.present, self.units, strict=True)
        ]
        # The kernels' own rates are rewritten for doubles, and so are only good to about 1e-12.
        rates = system.prepared(definition_of(undelayed(system.model)).rates)
        self.changes = [rates[i] - kind_of(system).neutral * x for i, x in zip(self.present, self.states, strict=True)]
        turnover = system.balance(u[:, None]).turnover[self.present, 0]
        self.scales = [MP.mpf(size) for size in np.where(np.isfinite(turnover) & (turnover > 0), turnover, 1).tolist()]
        self.rows, self.totals = list(self.changes), problem.totals.rank_on(self.present)
        for k, (i, x) in enumerate(zip(self.present, self.states, strict=True)):
            if system.signed[i] or not vanishes_with(self.rows[k], x):
                self.scales[k] *= self.units[k]
            else:  # a rare species' window may reach past zero, which must not count as a root
                self.rows[k] = per_capita(self.rows[k], x)
        if self.totals:
            self._bind(problem)
        self._name_numbers()
        self.slopes = [slope for x in self.states for slope in derivatives(self.rows, x)]
        self._effort = len(expr.walk([*self.rows, *self.slopes]))
        self.origin: Point = (MP.zero,) * len(self.states)
        self._take_limits([system.names[i] for i in np.flatnonzero(np.isneginf(u))])

    def _bind(self, problem: Problem) -> None:
        """A conserved total takes the place of the rate that it makes redundant."""
        weights, values = problem.totals.weights[:, self.present], problem.totals.values
        if values is None:
            raise Unresolved
        laws = qr(weights.T, pivoting=True)[2][: self.totals]
        for law, row in zip(laws, qr(weights[laws], pivoting=True)[2], strict=False):
            total = sum((float(w) * x for w, x in zip(weights[law], self.states, strict=True)), start=expr.ZERO)
            short = float(f"{values[law]:.{_SHORT_DIGITS}g}")  # the start has been through its logarithm
            self.rows[row] = total - (short if math.isclose(short, values[law], rel_tol=1e-14) else values[law])
            self.scales[row] = MP.fdot(np.abs(weights[law]).tolist(), self.units)

    def _name_numbers(self) -> None:
        """Give each number a name under which it can be varied, and list those that have been rounded."""
        nodes = expr.walk([*self.rows, *self.changes])
        typed = {float(text) for text in re.findall(r"\d*\.?\d+(?:[eE][+-]?\d+)?", self.system.model.text)}

        def is_rounded(value: float) -> bool:
            return float(f"{value:.{_TYPED_DIGITS if abs(value) in typed else _SHORT_DIGITS}g}") != value

        values = {node.value: float(self.system.values[node.value]) for node in nodes if node.op == "parameter"}
        constants = [node for node in nodes if node.op == "const" and is_rounded(node.value)]
        named = {node: expr.parameter(f"number {node.value}") for node in constants}
        values |= {symbol.value: node.value for node, symbol in named.items()}
        self.rows, self.changes = expr.substitute(self.rows, named), expr.substitute(self.changes, named)
        self.numbers = {name: MP.mpf(repr(value)) for name, value in values.items()}
        self.rounded = [name for name, value in values.items() if is_rounded(value)]

    def _take_limits(self, absent: list[str]) -> None:
        for density in (MP.zero, _ALMOST_ABSENT):
            self.numbers |= dict.fromkeys(absent, density)
            try:
                if max(map(abs, self(self.origin)[0])) < _AT_REST:
                    return
            except Unresolved:
                continue
        raise Unresolved

    def _evaluate(self, parts: Sequence[expr.Expr], point: Point, numbers: Numbers | None) -> list[Any]:
        self.budget.spend(self._effort)
        states = dict(zip((x.value for x in self.states), self.densities(point), strict=True))
        found = evaluate(MP, parts, {**(numbers or self.numbers), **states})
        if not all(map(MP.isfinite, found)):
            raise Unresolved
        return found

    def __call__(self, point: Point, numbers: Numbers | None = None) -> tuple[list[Any], list[list[Any]]]:
        """The residuals, and their slopes row by row."""
        n, found = len(point), self._evaluate([*self.rows, *self.slopes], point, numbers)
        slopes = [[found[n + j * n + i] * self.units[j] / self.scales[i] for j in range(n)] for i in range(n)]
        return [found[i] / self.scales[i] for i in range(n)], slopes

    def densities(self, point: Point) -> list[Any]:
        return [x + unit * step for x, unit, step in zip(self.centre, self.units, point, strict=True)]

    def point_at(self, u: np.ndarray) -> np.ndarray:
        """The inverse of `coordinates`, in doubles."""
        densities = (
            MP.sinh(u[i]) * self.system.sizes[i] if self.system.signed[i] else MP.exp(u[i]) for i in self.present
        )
        return np.array([float((x - c) / unit) for x, c, unit in zip(densities, self.centre, self.units, strict=True)])

    def coordinates(self, point: Point, width: float) -> np.ndarray:
        """The point in u. A population that is not clearly positive, given the point's `width`, is NaN."""
        u = np.full(self.system.n, -np.inf)
        for i, x, unit in zip(self.present, self.densities(point), self.units, strict=True):
            if self.system.signed[i]:
                u[i] = MP.asinh(x / self.system.sizes[i])
            else:
                u[i] = MP.log(x) if x > 2 * width * unit else np.nan
        return u

    def roundings(self) -> Iterator[Numbers]:
        """The numbers, with each rounded one in turn moved by its error."""
        for name in self.rounded:
            yield self.numbers | {name: self.numbers[name] * (MP.one + _ROUNDING)}

    def eigenvalues(self, point: Point, numbers: Numbers | None = None) -> list[Any]:
        """Among the present states, without those that the totals fix. A map's are less 1."""
        n = len(point)
        found = self._evaluate([d for x in self.states for d in derivatives(self.changes, x)], point, numbers)
        if n == 1:
            return found[self.totals :]
        self.budget.spend(50 * n**3)
        matrix = MP.matrix([[found[j * n + i] * self.units[j] / self.units[i] for j in range(n)] for i in range(n)])
        try:
            return sorted(MP.eig(matrix, left=False, right=False), key=abs)[self.totals :]
        except RuntimeError:  # the QR iteration did not converge
            raise Unresolved from None
