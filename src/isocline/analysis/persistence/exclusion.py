"""Ruling out cycles of a flow in a box: Bendixson and Dulac in the plane, Li and Muldowney above it.

Where the flow shrinks every area, no closed orbit can lie, since the least area that it spans would have to shrink
(Li and Muldowney 1993).

Each criterion has free coefficients in which it is linear, so the best are found by linear programming. The bound is
the greatest value found by sampling the box and climbing from the worst points. That is no proof.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from isocline.analysis.common import wording
from isocline.analysis.common.result import Frozen
from isocline.analysis.common.starts import Box, shares_of, within
from isocline.analysis.equilibria.study import Study
from isocline.analysis.kinds import kind_of
from isocline.engine.system import System
from isocline.model import printing
from isocline.model.calculus import derivatives
from isocline.model.expr import ZERO, Expr, evaluate, walk

Rows = Callable[[np.ndarray], np.ndarray]  # from points (state, point) to (point, row, coefficient)
_SAMPLES = 3000
_EDGE = 1e-9  # the least share of the box that is sampled
_CANCELLED = 1e-14  # a sum below this share of its terms is rounding
_MOST_PROGRAMS, _VIOLATION = 12, 1e-7  # linear programs are solved until no row exceeds the optimum by more
_MOST_FACTORS, _HIGHEST_POWER = 6, 30.0  # of a Dulac function
_HEAVIEST = 1e4  # the largest ratio of weights in a norm


@dataclass(frozen=True, eq=False, kw_only=True)
class CycleTest:
    """Cycles are `excluded` from the box if `bound`, the test's greatest value, is negative. It is reached `at`."""

    excluded: bool
    criterion: str
    using: str
    box: Frozen[tuple[float, float]]
    bound: float
    at: Frozen[float]

    def __str__(self) -> str:
        where, bound = wording.spans(self.box), wording.number(self.bound, 3)
        if self.excluded:
            test = f"{self.criterion} with {self.using}"
            return f"No cycle lies wholly within {where}: by {test}, at most {bound} wherever sampled."
        at = wording.point(self.at, digits=3)
        return f"{self.criterion} does not rule out cycles with {where}: at best it reaches {bound}, at {at}."


class _Box:
    def __init__(self, system: System, box: Box, landmarks: np.ndarray) -> None:
        self.system, self.box, self.random = system, box, np.random.default_rng(17)
        shares = self.random.random((system.n, _SAMPLES))
        # Extremes tend to lie on the walls, and rates change fastest near the axes.
        kind = self.random.choice(4, shares.shape, p=[0.55, 0.25, 0.1, 0.1])
        self.shares = np.clip(np.choose(kind, [shares, _EDGE**shares, 0 * shares, 1 + 0 * shares]), _EDGE, 1)
        # A feature too narrow to be hit by chance is most likely to matter at an equilibrium.
        with np.errstate(all="ignore"):
            marks = np.array([shares_of(box[name], row) for name, row in zip(system.names, landmarks, strict=True)])
        marks = np.repeat(marks[:, ((marks >= 0) & (marks <= 1)).all(axis=0)][:, :20], 40, axis=1)
        reach = np.resize([0, *np.geomspace(1e-7, 0.03, 39)], marks.shape[1])
        marks = np.clip(marks + reach * self.random.normal(size=marks.shape), _EDGE, 1)
        self.shares = np.hstack([self.shares, marks])
        self.has_holes = not system.balance(system.to_coordinates(self.points(self.shares))).allowed.all()

    def points(self, shares: np.ndarray) -> np.ndarray:
        return np.array([within(self.box[name], row) for name, row in zip(self.system.names, shares, strict=True)])

    def values(self, roots: list[Expr], x: np.ndarray) -> np.ndarray:
        values = self.system.values | dict(zip(self.system.names, x, strict=True))
        return np.array(np.broadcast_arrays(x[0], *evaluate(roots, values))[1:])

    def worst(self, test: Callable[[np.ndarray], np.ndarray]) -> tuple[float, np.ndarray]:
        """The greatest value and its place, which joins the samples. Where the test has no value, it fails."""

        def value(shares: np.ndarray) -> np.ndarray:
            with np.errstate(all="ignore"):
                return np.nan_to_num(test(self.points(shares)), nan=np.inf, posinf=np.inf)

        best = self.shares[:, np.argsort(-value(self.shares))[:8]]
        for spread in np.geomspace(0.3, 1e-4, 14):
            moves = spread * self.random.normal(size=(*best.shape, 16)) * (np.arange(16) > 0)
            tried = np.clip(best[:, :, None] + moves * np.where(np.arange(16) % 2, 1, 3 * best[:, :, None]), _EDGE, 1)
            found = value(tried.reshape(len(best), -1)).reshape(-1, 16)
            best = tried[:, np.arange(len(found)), found.argmax(axis=1)]
        self.shares = np.hstack([self.shares, best])
        return float(found.max()), self.points(best)[:, found.max(axis=1).argmax()]

    def coefficients(self, rows: Rows, bounds: list[tuple[float, float]]) -> np.ndarray:
        """Those that make every row most negative, each against its own size. Rows are added as they are violated."""
        from scipy.optimize import linprog

        with np.errstate(all="ignore"):
            table = rows(self.points(self.shares)).reshape(-1, len(bounds))
            table = table / np.abs(table).max(axis=1, keepdims=True)
        table = table[np.isfinite(table).all(axis=1)]
        chosen, found = np.arange(0, len(table), 1 + len(table) // 100), np.array([high for _, high in bounds])
        if not len(table):
            return found
        for _ in range(_MOST_PROGRAMS):
            limits = np.column_stack([table[chosen], -np.ones(len(chosen))])
            best = linprog(np.eye(len(bounds) + 1)[-1], limits, np.zeros(len(chosen)), bounds=[*bounds, (-1, None)])
            if best.status:
                break
            found, excess = best.x[:-1], table @ best.x[:-1] - best.x[-1]
            if excess.max() < _VIOLATION:
                break
            chosen = np.union1d(chosen, np.argsort(-excess)[:60])
        return found


Trial = tuple[float, np.ndarray, str]  # the bound, its place, and what was used


def exclude_cycles(study: Study) -> CycleTest | None:
    """None where the criteria do not apply: to one species, maps, delays, jumps, or a region with holes."""
    system, box = study.system, study.box
    if system.n < 2 or not kind_of(system).is_simple(2) or system.equations.region is not ZERO:
        return None
    rests = np.array([e.u for e in study.rest_points]).reshape(-1, system.n).T
    space = _Box(system, box, system.to_states(rests))
    if space.has_holes:
        return None
    bound, at, using = min(_dulac(space) if system.n == 2 else _compound(space), key=lambda trial: trial[0])
    return CycleTest(
        excluded=bound < 0,
        criterion="Bendixson-Dulac" if system.n == 2 else "Li-Muldowney",
        using=using,
        box=Frozen(box),
        bound=bound,
        at=Frozen(zip(system.names, at.tolist(), strict=True)),
    )


def _dulac(space: _Box) -> list[Trial]:
    """div(B*f)/B keeps one sign, for B a product of powers of the populations and of the model's denominators."""
    system = space.system
    states, rates, x = system.equations.states, system.equations.rates, space.points(space.shares)
    below = [node.args[1] for node in walk(system.prepared(system.written[:2])) if node.op == "div"]
    factors = [f for f in dict.fromkeys([*states, *below]) if not f.is_fixed and (space.values([f], x) > 0).all()]
    factors = factors[:_MOST_FACTORS]
    slopes = [derivatives(factors, state) for state in states]
    terms = [system.equations.jacobian[0][0] + system.equations.jacobian[1][1]]
    terms += [(a * rates[0] + b * rates[1]) / factor for factor, a, b in zip(factors, *slopes, strict=True)]

    def trial(powers: np.ndarray) -> Trial:
        def test(x: np.ndarray) -> np.ndarray:
            parts = powers[:, None] * space.values(terms, x)
            total = parts.sum(axis=0)
            # Terms that cancel exactly, as Lotka and Volterra's do, leave rounding of either sign.
            return np.where(np.abs(total) < _CANCELLED * np.abs(parts).sum(axis=0), 0.0, total)

        texts = printing.written([f ** float(k) for f, k in zip(factors, powers[1:] * powers[0], strict=True) if k])
        reversal = " and time reversed" if powers[0] < 0 else ""
        return *space.worst(test), f"B = {'*'.join(texts) or 1}{reversal}"

    found = []
    for simple in ((-1, -1), (0, 0)):
        found.append(trial(np.array([1, *(simple[states.index(f)] if f in states else 0 for f in factors)])))
        if found[-1][0] < 0:
            return found[-1:]
    # The direction of time, and how many factors to use. A repeat gains from the worst points found since.
    attempts = [(1.0, 2), (-1.0, 2), (1.0, _MOST_FACTORS)]
    if len(factors) > 2:
        attempts += [(-1.0, _MOST_FACTORS), (1.0, _MOST_FACTORS)]
    for sign, used in attempts:
        limits = [(-_HIGHEST_POWER, _HIGHEST_POWER) if k < used else (0.0, 0.0) for k in range(len(factors))]
        found.append(trial(space.coefficients(lambda x: space.values(terms, x).T, [(sign, sign), *limits]).round(3)))
        if found[-1][0] < 0:
            return found[-1:]
    return found


def second_compound(matrices: np.ndarray) -> np.ndarray:
    """The additive compound, which moves areas as the matrices (point, n, n) move lengths."""
    i, j = np.array(list(combinations(range(matrices.shape[1]), 2))).T
    rows, columns = (i[:, None], j[:, None]), (i[None], j[None])
    parts = [
        (-1) ** (a + b) * matrices[:, rows[a], columns[b]] * (rows[1 - a] == columns[1 - b])
        for a in (0, 1)
        for b in (0, 1)
    ]
    return np.sum(parts, axis=0)


def _compound(space: _Box) -> list[Trial]:
    """A logarithmic norm of the second compound is negative: weighted rows or columns, in densities or logarithms."""
    system, found = space.system, list[Trial]()
    entries = [entry for row in system.equations.jacobian for entry in row]

    def dominant(x: np.ndarray, logarithmic: bool, columns: bool) -> np.ndarray:
        if logarithmic:
            jacobians = system.tangent(system.to_coordinates(x))[0]
        else:
            jacobians = space.values(entries, x).T.reshape(-1, system.n, system.n)
        compound = second_compound(jacobians.transpose(0, 2, 1) if columns else jacobians)
        return np.where(np.eye(compound.shape[1], dtype=bool), compound, np.abs(compound))

    for logarithmic, columns in ((False, True), (False, False), (True, True), (True, False)):

        def rows(x: np.ndarray, logarithmic: bool = logarithmic, columns: bool = columns) -> np.ndarray:
            return dominant(x, logarithmic, columns)

        pairs = system.n * (system.n - 1) // 2
        for weights in (np.ones(pairs), space.coefficients(rows, [(1, _HEAVIEST)] * pairs)):
            bound, at = space.worst(lambda x, w=weights: (rows(x) @ w / w).max(axis=1))  # type: ignore[misc]
            using = f"the {'columns' if columns else 'rows'} of the second compound"
            if np.ptp(weights):
                using += f" weighted by {', '.join(wording.number(w / weights.min(), 3) for w in weights)}"
            if logarithmic:
                using += ", in logarithms"
            found.append((bound, at, using))
            if bound < 0:
                return found[-1:]
    return found
