"""Bifurcation curves of equilibria in two parameters, and the points where they change their nature."""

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

_NUDGE = 1e-6
REAL_PAIR = "the frequency falls to zero"
Test = Callable[[Linearisation], np.ndarray]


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


def tests(at: Linearisation) -> dict[tuple[str, tuple[int, ...]], Test]:
    """By the kind of bifurcation, and the invading states if any: a function that changes sign there."""
    found: dict[tuple[str, tuple[int, ...]], Test] = {("fold", ()): _steady}
    if not at.sweep.system.is_delayed:  # whose Hopf curves each follow a root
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
            gradient = (
                np.where(
                    np.isfinite(up - down),
                    (up - down) / 2,
                    np.where(np.isfinite(up), up - values[:, :1], values[:, :1] - down),
                )
                / _NUDGE
            )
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
        if self.kind in ("hopf", "neimark-sacker") and self.turning_at(points[-1]) <= 0:
            return REAL_PAIR
        if (
            len(points) > 8
            and np.ptp([spot.shares for spot in points[-8:]], axis=0).max()
            < 1e-6 * np.abs(difference(points[-1].z, points[-8].z)).max()
        ):
            return ASYMPTOTE
        if np.abs(difference(points[-1].z, points[0].z)).max() > 100:
            return ASYMPTOTE
        return super().ending(points)

    def turning_at(self, spot: Spot) -> float:
        return float(turning(Linearisation(self.sweep, spot.z[:, None], checked=False))[0])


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
    key: tuple[str, tuple[int, ...]],
    test: Test,
    seeds: np.ndarray,
    ends: Sequence[np.ndarray],
    known: Sequence[Path[Spot]],
) -> list[Traced]:
    """Every curve of one kind, beyond those `known`, that passes near the `seeds` or ends at one of `ends`.

    All are of one face.
    """
    kind, paths = key[0], list[Path[Spot]]()
    projected = False  # whether the last seed tried led to a point of such a curve

    def trace(seed: np.ndarray) -> Path[Spot] | None:
        nonlocal projected
        projected = False
        for crossing in (False, True)[: 1 + (kind == "fold")]:
            curve = Boundary(sweep, seed, kind, test, crossing)
            z = curve.project(seed) if curve.is_isolated else None
            if z is None or (not crossing and kind == "fold" and _is_flat(curve, z)):
                continue
            projected = True
            if any(lies_on(path, z[:, None])[0] for path in (*known, *paths)) or not (start := curve.start(z)):
                return None
            if (
                curve.ending([start])
                or np.abs(start.slope).max() < 1e-6
                or not Linearisation(sweep, z[:, None]).exists[0]
            ):
                return None
            if curve.present.size and _notes_a_line(sweep, z):
                projected = False  # and so no other point of the line is tried
                return None
            path = curve.both_ways(start)
            return path if np.ptp([spot.shares for spot in path.points], axis=0).max() > 1e-5 else None
        return None

    for _ in range(60):
        if not seeds.size:
            break
        seed, seeds = seeds[:, seeds.shape[1] // 2], np.delete(seeds, seeds.shape[1] // 2, axis=1)
        if path := trace(seed):
            paths.append(path)
            seeds = seeds[:, ~close_to(smooth(path, 4), seeds, 0.03, 0.5)]
        else:
            seeds = seeds[:, ~close_to(seed[:, None], seeds, 0.07, 0.5 if projected else np.inf)]
    for end in ends:
        if any(lies_on(path, end[:, None])[0] for path in paths):
            continue
        curve = Boundary(sweep, end, kind, test)
        start = curve.start(end)
        beside = [
            spot
            for step in (1e-3, -1e-3)
            if start and (spot := curve.advance(start, step)) and not curve.ending([spot])
        ]
        if beside and (path := trace(beside[0].z)):
            paths.append(path)
        elif not (beside and projected):
            sweep.note(end[-2:], f"the {kind} curve from this Bogdanov-Takens point {loop.LOST}")
    if seeds.size:
        sweep.note(seeds[-2:, 0], f"there may be more {kind} curves than could be followed")
    return [examine(sweep, Traced(kind, key[1], path)) for path in paths]


def _notes_a_line(sweep: Sweep, z: np.ndarray) -> bool:
    # Where smaller faces have lines, larger ones have planes. There a test has a multiple zero, which is blurred.
    is_noted = sweep.has_noted(A_LINE)
    if (found := on_a_line(sweep, z, 1e-4 if is_noted else 1e-9)) and not is_noted:
        sweep.note(z[-2:], A_LINE)
    return found


def _is_flat(curve: Boundary, z: np.ndarray) -> bool:
    return bool(np.linalg.svd(EquilibriumCurve.equations(curve, z)[1], compute_uv=False)[-1] < 1e-5)


def close_to(line: np.ndarray, z: np.ndarray, in_shares: float, in_states: float) -> np.ndarray:
    free = np.isfinite(line[:, 0])
    limits = np.append(np.full(free.sum() - 2, in_states), [in_shares] * 2)[:, None, None]
    return (np.abs(line[free][:, None, :] - z[free][:, :, None]) < limits).all(axis=0).any(axis=1)


def critical_eigenvalue(at: Linearisation, kind: str) -> complex:
    values = at.own[0]
    if kind in ("hopf", "neimark-sacker"):
        return complex(values[np.where(values.imag > 0, np.abs(at.rates[0]), np.inf).argmin()])
    return complex(values[np.abs(values - at.sweep.kind.real_crossings[kind]).argmin()])


def examine(sweep: Sweep, traced: Traced) -> Traced:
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

    def zeros(test: Callable[[Spot], float], values: np.ndarray, error: float) -> list[np.ndarray]:
        found = crossings(path, values, error, test, 1e-10)[0]
        return [
            c.point.z
            for c in found
            if abs(test(c.point)) < 1e-4 * np.abs(values[[int(c.bracket[0]), int(np.ceil(c.bracket[1]))]]).max()
        ]

    if curve.crossing:
        middle = path.points[len(path.points) // 2]
        flat = normal_form(sweep, middle.z, critical_eigenvalue(at(middle), kind)).quadratic < 1e-6
        traced.kind = "pitchfork" if flat else "transcritical"
    elif kind == "fold":
        traced.special += [("cusp", z) for z in _cusps(path)]
    elif kind != "transcritical":
        traced.cubic = np.array([cubic(spot) for spot in path.points])
        traced.cubic[[k for k, end in zip((0, -1), path.ends, strict=True) if end == REAL_PAIR]] = np.nan
        # Down an asymptote the coefficient is what is left of large terms that cancel.
        traced.cubic[[not _is_moving(spot) for spot in path.points]] = np.nan
        if kind == "hopf":
            traced.special += [("bautin", z) for z in zeros(cubic, traced.cubic, 100 * DEGENERATE)]
    if kind == "hopf":
        traced.special += [("bogdanov-takens", z) for z in _where_the_frequency_vanishes(curve, path)]
    if (
        traced.kind == "fold"
        and not sweep.system.is_map
        and at(path.points[0]).own.shape[1] + sweep.system.is_delayed > 1
    ):

        def second(spot: Spot) -> float:
            """Zero where the root at zero is double."""
            if sweep.system.is_delayed:
                block = at(spot).characteristic.within(curve.present)
                z = 1e-4j / (block.span + 1 / block.size)
                order = 1 + sweep.totals.rank_on(curve.present)
                return float((block.determinant(np.zeros(1, dtype=int), z) / z ** (order - 1)).imag[0] / abs(z[0]))
            return float(np.poly(at(spot).own[0]).real[-2])

        traced.special += [
            ("bogdanov-takens", z) for z in zeros(second, np.array([second(spot) for spot in path.points]), 0.0)
        ]
    return traced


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
    return bool(np.abs(spot.slope).max() > 1e-4)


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
