"""Bifurcation curves of equilibria in two parameters, and the points where they change their nature.

Each bifurcation has a test: a function of the eigenvalues that changes sign there. The equations of an equilibrium
with that test set to zero leave one degree of freedom, so their solutions form a curve, which is followed from a seed.
Cusp, Bautin and Bogdanov-Takens points are zeros of a second test along it (Kuznetsov 2004).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from isocline.analysis.continuation import loop
from isocline.analysis.continuation.equilibrium_curve import ASYMPTOTE, SWITCH, EquilibriumCurve, Spot, lies_on, smooth
from isocline.analysis.continuation.linearisation import (
    A_LINE,
    DEGENERATE,
    Linearisation,
    is_beside_a_kink,
    normal_form,
    on_a_line,
)
from isocline.analysis.continuation.loop import Path, crossings
from isocline.analysis.continuation.sweep import Sweep
from isocline.engine.system import difference

_NUDGE = 1e-6  # for the slopes of a test, by central differences
_MOST_SEEDS = 60  # tried for one kind of curve on one face; any left over make a gap
_FAR_OFF = 100  # in u: states that have moved this far along a curve are running off to zero or infinity
_MOVING = 1e-4  # the least slope of the parameters along a curve that is not an asymptote
_FLAT = 1e-5  # a singular value below which branches cross, and do not turn
_SYMMETRIC = 1e-6  # a quadratic term below which a crossing is a pitchfork
_TRUE_ZERO = 1e-4  # of a test's size on either side: more is left at a pole or a jump
LEAST_SLOPE, LEAST_EXTENT = 1e-6, 1e-5  # in shares of the ranges: a curve with less is a point on the map
SEED_REACH = 0.03, 0.5  # in shares (over a cell of the seed grid) and in u: seeds this near a curve lead to it
PAIR_CROSSINGS = ("hopf", "neimark-sacker")
REAL_PAIR = "the frequency falls to zero"
Test = Callable[[Linearisation], np.ndarray]
TestKey = tuple[str, tuple[int, ...]]  # the kind of bifurcation, and the invading states if any


def _nearest_zero(factors: np.ndarray) -> np.ndarray:
    """The size of the least factor with the sign of the product: smooth wherever just one factor vanishes."""
    if not factors.shape[1]:
        return np.full(len(factors), np.nan)
    return np.abs(factors).min(axis=1) * np.sign(np.exp(1j * np.angle(factors).sum(axis=1)).real)


def _nearest_to(value: int, at: Linearisation) -> np.ndarray:
    return _nearest_zero(at.own - value)


def _pairs(at: Linearisation) -> tuple[np.ndarray, np.ndarray]:
    """For each two eigenvalues: what vanishes when they cross together, and what is positive if they are complex."""
    a, b = (at.own[:, k] for k in np.triu_indices(at.own.shape[1], 1))
    return at.sweep.kind.pair_gap(a, b), -((a - b) ** 2).real


def _steady(at: Linearisation) -> np.ndarray:
    """A product, since near a Bogdanov-Takens point neither of the two small eigenvalues is smooth."""
    return (at.own - at.sweep.kind.neutral).prod(axis=1).real if at.own.shape[1] else np.full(len(at.own), np.nan)


def tests(at: Linearisation) -> dict[TestKey, Test]:
    """For each bifurcation, a function that changes sign there."""
    found: dict[TestKey, Test] = {("fold", ()): _steady}
    found[at.sweep.kind.pair_crossing, ()] = lambda at: _nearest_zero(_pairs(at)[0])
    for name, value in at.sweep.kind.real_crossings.items():
        found.setdefault((name, ()), partial(_nearest_to, value))
    for group in at.invaders:
        found["transcritical", tuple(group)] = lambda at, group=group: at.invasion(group)  # type: ignore[misc]
    return found


def turning(at: Linearisation) -> np.ndarray:
    """Positive where the critical pair is complex. Beyond that, the curve is one of neutral saddles."""
    vanishing, complexity = _pairs(at)
    return np.take_along_axis(complexity, np.abs(vanishing).argmin(axis=1)[:, None], axis=1)[:, 0]


class Boundary(EquilibriumCurve):
    """Equilibria at which `test` is zero. With `crossing`, those where two branches cross instead of one turning."""

    tolerance, widest, least_step, most_points = 1e-9, 1 / 40, 1e-7, 600

    def __init__(self, sweep: Sweep, z: np.ndarray, kind: str, test: Test, crossing: bool = False) -> None:
        super().__init__(sweep, z, (0, 1))
        self.kind, self.test, self.crossing = kind, test, crossing
        self._stencil = np.zeros((len(z), 2 * len(self.free) + 1))
        self._stencil[self.free, 1:] = _NUDGE * np.hstack([np.eye(len(self.free)), -np.eye(len(self.free))])

    def equations(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        residual, jacobian = super().equations(z)
        if not np.isfinite(jacobian).all():
            return np.append(residual, np.nan), np.vstack([jacobian, np.zeros(len(self.free))])
        points = z[:, None] + self._stencil
        values = self.test(Linearisation(self.sweep, points, checked=False, roots=0))[None]
        if self.crossing:
            # There the balance has no slope in one direction, so that equation gives way to one for its slopes.
            left = np.linalg.svd(jacobian[:, : len(self.present)])[0]
            slopes = self.sweep.bound.balance(points).slopes[:, self.rows][:, :, self.sweep.n :]
            values = np.vstack([values, (left[:, -1] @ slopes).T])
            residual, jacobian = left[:, :-1].T @ residual, left[:, :-1].T @ jacobian
        with np.errstate(all="ignore"):
            up, down = np.split(values[:, 1:], 2, axis=1)
            one_sided = np.where(np.isfinite(up), up - values[:, :1], values[:, :1] - down)
            gradient = np.where(np.isfinite(up - down), (up - down) / 2, one_sided) / _NUDGE
            scale = np.linalg.norm(gradient, axis=1) + (1e-3 if self.crossing else 0)
            return np.append(residual, values[:, 0] / scale), np.vstack([jacobian, gradient / scale[:, None]])

    def project(self, z: np.ndarray) -> np.ndarray | None:
        """The nearest point of the curve, by Gauss-Newton."""
        z = z.copy()
        for _ in range(25):
            residual, jacobian = self.equations(z)
            if not (np.isfinite(residual).all() and np.isfinite(jacobian).all()):
                return None
            change = np.linalg.lstsq(jacobian, residual, rcond=1e-7 if self.crossing else 1e-13)[0]
            z[self.free] -= change / max(1, np.abs(change[-2:]).max() / 0.05)
            if np.abs(change).max() < 1e-9:
                return z if np.abs(residual).max() < 1e-7 and np.abs(z[-2:] - 0.5).max() < 0.5 else None
        return None

    def _truly_crosses(self, base: Spot, step: float) -> bool:
        return True

    def ending(self, points: list[Spot]) -> str | None:
        if self.kind in PAIR_CROSSINGS and self.turning_at(points[-1]) <= 0:
            return REAL_PAIR
        if _has_stalled(points) or np.abs(difference(points[-1].z, points[0].z)).max() > _FAR_OFF:
            return ASYMPTOTE
        return super().ending(points)

    def turning_at(self, spot: Spot) -> float:
        return float(turning(Linearisation(self.sweep, spot.z[:, None], checked=False))[0])


def _has_stalled(points: list[Spot]) -> bool:
    """Whether the last steps moved the states a million times as far as the parameters."""
    if len(points) <= 8:
        return False
    in_shares = np.ptp([spot.shares for spot in points[-8:]], axis=0).max()
    return bool(in_shares < 1e-6 * np.abs(difference(points[-1].z, points[-8].z)).max())


def has_extent(path: Path[Spot]) -> bool:
    return bool(np.ptp([spot.shares for spot in path.points], axis=0).max() > LEAST_EXTENT)


@dataclass(eq=False)
class Traced:
    kind: str
    invaders: tuple[int, ...]
    path: Path[Spot]
    cubic: np.ndarray | None = None  # at each point: negative where the bifurcation is supercritical
    special: list[tuple[str, np.ndarray]] = field(default_factory=list)

    @property
    def curve(self) -> Boundary:
        assert isinstance(self.path.curve, Boundary)
        return self.path.curve

    @property
    def z(self) -> np.ndarray:
        return np.array([spot.z for spot in self.path.points]).T


def trace_boundaries(
    sweep: Sweep,
    key: TestKey,
    test: Test,
    seeds: np.ndarray,
    ends: Sequence[np.ndarray],
    known: Sequence[Path[Spot]],
) -> list[Traced]:
    """Every curve of one kind, beyond those `known`, that passes near the `seeds` or ends at one of `ends`.

    All are of one face.
    """
    tracer = _Tracer(sweep, key[0], test, known)
    left = tracer.from_seeds(seeds)
    for end in ends:
        tracer.from_end(end)
    if left.size:
        sweep.note(left[-2:, 0], f"there may be more {key[0]} curves than could be followed")
    return [examine(sweep, Traced(*key, path)) for path in tracer.paths]


class _Tracer:
    """Collects the `paths` of one kind of curve, each once."""

    def __init__(self, sweep: Sweep, kind: str, test: Test, known: Sequence[Path[Spot]]) -> None:
        self.sweep, self.kind, self.test, self.known = sweep, kind, test, known
        self.paths: list[Path[Spot]] = []
        self.projected = False  # whether the last seed tried led to a point of such a curve

    def from_seeds(self, seeds: np.ndarray) -> np.ndarray:
        """Returns those that were neither tried nor explained."""
        for _ in range(_MOST_SEEDS):
            if not seeds.size:
                break
            middle = seeds.shape[1] // 2
            seed, seeds = seeds[:, middle], np.delete(seeds, middle, axis=1)
            if path := self._trace(seed):
                self.paths.append(path)
                seeds = seeds[:, ~close_to(smooth(path, 4), seeds, *SEED_REACH)]
            else:
                seeds = seeds[:, ~close_to(seed[:, None], seeds, 0.07, 0.5 if self.projected else np.inf)]
        return seeds

    def from_end(self, end: np.ndarray) -> None:
        """A Hopf curve leaves a Bogdanov-Takens point on one side only."""
        if any(lies_on(path, end[:, None])[0] for path in self.paths):
            return
        curve = Boundary(self.sweep, end, self.kind, self.test)
        start = curve.start(end)
        beside = [
            spot
            for step in (1e-3, -1e-3)
            if start and (spot := curve.advance(start, step)) and not curve.ending([spot])
        ]
        if beside and (path := self._trace(beside[0].z)):
            self.paths.append(path)
        elif not (beside and self.projected):
            self.sweep.note(end[-2:], f"the {self.kind} curve from this Bogdanov-Takens point {loop.LOST}")

    def _trace(self, seed: np.ndarray) -> Path[Spot] | None:
        self.projected = False
        is_fold = self.kind == "fold"  # whose test also vanishes where two branches cross
        for crossing in (False, True) if is_fold else (False,):
            curve = Boundary(self.sweep, seed, self.kind, self.test, crossing)
            z = curve.project(seed) if curve.is_isolated else None
            if z is None or (is_fold and not crossing and _is_flat(curve, z)):
                continue
            self.projected = True
            return self._new_path(curve, z)
        return None

    def _new_path(self, curve: Boundary, z: np.ndarray) -> Path[Spot] | None:
        if any(lies_on(path, z[:, None])[0] for path in (*self.known, *self.paths)):
            return None
        start = curve.start(z)
        if not start or curve.ending([start]) or np.abs(start.slope).max() < LEAST_SLOPE:
            return None
        if not Linearisation(self.sweep, z[:, None]).exists[0]:
            return None
        if curve.present.size and _notes_a_line(self.sweep, z):
            self.projected = False  # and so no other point of the line is tried
            return None
        path = curve.both_ways(start)
        return path if has_extent(path) else None


def _notes_a_line(sweep: Sweep, z: np.ndarray) -> bool:
    # Where smaller faces have lines, larger ones have planes. There a test has a multiple zero, which is blurred.
    is_noted = sweep.has_noted(A_LINE)
    if (found := on_a_line(sweep, z, 1e-4 if is_noted else 1e-9)) and not is_noted:
        sweep.note(z[-2:], A_LINE)
    return found


def _is_flat(curve: Boundary, z: np.ndarray) -> bool:
    return bool(np.linalg.svd(EquilibriumCurve.equations(curve, z)[1], compute_uv=False)[-1] < _FLAT)


def close_to(line: np.ndarray, z: np.ndarray, in_shares: float, in_states: float) -> np.ndarray:
    free = np.isfinite(line[:, 0])
    limits = np.append(np.full(free.sum() - 2, in_states), [in_shares] * 2)[:, None, None]
    return (np.abs(line[free][:, None, :] - z[free][:, :, None]) < limits).all(axis=0).any(axis=1)


def critical_eigenvalue(at: Linearisation, kind: str) -> complex:
    values = at.own[0]
    if kind in PAIR_CROSSINGS:
        return complex(values[np.where(values.imag > 0, np.abs(at.rates[0]), np.inf).argmin()])
    return complex(values[np.abs(values - at.sweep.kind.real_crossings[kind]).argmin()])


def examine(sweep: Sweep, traced: Traced) -> Traced:
    """Note where the curve was lost, and add its criticality and special points."""
    curve = traced.curve
    if REAL_PAIR in traced.path.ends:
        traced.path = _trimmed(curve, traced.path)
    path, kind = traced.path, traced.kind
    for end, spot in zip(path.ends, (path.points[0], path.points[-1]), strict=True):
        if end in (loop.LOST, loop.TOO_LONG, SWITCH) and _is_moving(spot):
            sweep.note(spot.shares, f"a {kind} curve {end}")

    def at(spot: Spot) -> Linearisation:
        return Linearisation(sweep, spot.z[:, None], checked=False, roots=0)

    def cubic(spot: Spot) -> float:
        return normal_form(sweep, spot.z, spot.root or critical_eigenvalue(at(spot), kind)).cubic

    if curve.crossing:
        middle = path.points[len(path.points) // 2]
        flat = normal_form(sweep, middle.z, critical_eigenvalue(at(middle), kind)).quadratic < _SYMMETRIC
        traced.kind = "pitchfork" if flat else "transcritical"
    elif kind == "fold":
        traced.special += [("cusp", z) for z in _cusps(path)]
    elif kind != "transcritical":
        traced.cubic = np.array([cubic(spot) for spot in path.points])
        traced.cubic[[k for k, end in zip((0, -1), path.ends, strict=True) if end == REAL_PAIR]] = np.nan
        # Down an asymptote the coefficient is what is left of large terms that cancel.
        traced.cubic[[not _is_moving(spot) for spot in path.points]] = np.nan
        if kind == "hopf":
            traced.special += [("bautin", z) for z in zeros_along(path, cubic, traced.cubic, 100 * DEGENERATE)]
    if kind == "hopf":
        traced.special += [("bogdanov-takens", z) for z in _where_the_frequency_vanishes(curve, path)]
    return traced


def zeros_along(path: Path[Spot], test: Callable[[Spot], float], values: np.ndarray, error: float) -> list[np.ndarray]:
    """Where the test, which has these `values` at the points of the path, passes through zero."""
    found = []
    for crossing in crossings(path, values, error, test, 1e-10)[0]:
        either_side = values[[int(crossing.bracket[0]), int(np.ceil(crossing.bracket[1]))]]
        if abs(test(crossing.point)) < _TRUE_ZERO * np.abs(either_side).max():
            found.append(crossing.point.z)
    return found


def _where_the_frequency_vanishes(curve: Boundary, path: Path[Spot]) -> list[np.ndarray]:
    """The ends of a Hopf curve at which it does. At a corner of the rates it may instead jump to zero."""
    found = []
    for end, spot in zip(path.ends, (path.points[0], path.points[-1]), strict=True):
        if end == REAL_PAIR and _is_moving(spot):
            if is_beside_a_kink(curve.sweep, spot.z, 1e-5):
                curve.sweep.note(spot.shares, "a hopf curve ends at a corner of the rates")
            else:
                found.append(spot.z)
    return found


def _is_moving(spot: Spot) -> bool:
    """False down an asymptote, where the states run off while the parameters stand still."""
    return bool(np.abs(spot.slope).max() > _MOVING)


def _trimmed(curve: Boundary, path: Path[Spot]) -> Path[Spot]:
    """The path without its last step among neutral saddles, ending exactly where they begin."""
    points = list(path.points)
    for crossing in crossings(
        path, np.array([curve.turning_at(spot) for spot in points]), 0.0, curve.turning_at, 1e-11
    )[0]:
        if crossing.position < 1 and path.ends[0] == REAL_PAIR:
            points[0] = crossing.point
        elif crossing.position > len(points) - 2:
            points[-1] = crossing.point
    return loop.joining(curve, points, path.ends)


def _cusps(path: Path[Spot]) -> list[np.ndarray]:
    """At a cusp the curve, seen in the parameters alone, stops and goes back the way it came."""
    found = []
    for k, (a, b) in enumerate(zip(path.points, path.points[1:], strict=False)):
        if a.slope @ b.slope < 0 and min(np.abs(a.slope).max(), np.abs(b.slope).max()) > 1e-9:
            piece, way = Path(path.curve, [a, b], path.steps[k : k + 1], ("", "")), a.slope / np.linalg.norm(a.slope)

            def onward(spot: Spot, way: np.ndarray = way) -> float:
                return float(spot.slope @ way)

            for crossing in crossings(piece, np.array([onward(a), onward(b)]), 0.0, onward, 1e-9)[0]:
                if np.abs(crossing.point.slope).max() < 1e-3 * np.abs(a.slope - b.slope).max():
                    found.append(crossing.point.z)
    return found
