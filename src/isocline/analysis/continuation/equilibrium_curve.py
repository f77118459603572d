"""Curves of equilibria: one equation fewer than there are free coordinates.

These are the steps that `loop.follow` takes along a branch. The determinant of the Jacobian bordered by the tangent
keeps its sign through a fold and changes it where another curve crosses (Allgower and Georg 1990), which tells the two
apart. In logarithms a species never reaches zero, so a branch that loses one runs off along an asymptote.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from isocline.analysis.continuation.loop import Curve, Path, Pin, follow, joining
from isocline.analysis.continuation.sweep import Sweep
from isocline.analysis.numerics import hermite
from isocline.engine.system import difference

CLOSED, ASYMPTOTE, OUTSIDE = "closes on itself", "asymptote", "leaves the region that the model requires"
SWITCH = "ends at a switch in the rates"
_LEAP = 1e3  # a point this many steps off its prediction lies on another curve, beyond a jump in the rates
_MOST_CHANGE, _MOST_TURN = 0.08, 0.15  # in one step: of the Jacobian, and of the tangent in radians
_TOO_BOLD = 3.0  # a strain that has the step taken again, much shorter
_EXACT = 5e-16  # a residual that is all rounding, so that a correction could only magnify it
_SOLVED, _UNSOLVED = 1e-7, 1e-6  # residuals: of the curve's own equations at a point, and of any where there is none
_STILL, _ALMOST_STILL = 1e-10, 1e-7  # the parameter's part of the tangent on an asymptote; and on one that is stuck
_DEEPEST = 2e5  # in |u|: a curve that gets this far is on an asymptote
_COINCIDE = 1e-7  # points this close are one
_MOSTLY_KNOWN = 0.9  # a path with this share of its points on a known one is that one


@dataclass(frozen=True, eq=False)
class Spot:
    """A point on a curve, its unit tangent, and the derivatives of the curve's equations by the free coordinates."""

    z: np.ndarray
    tangent: np.ndarray
    jacobian: np.ndarray
    orientation: float  # changes sign where another curve crosses
    n: int
    root: complex = 0j  # the characteristic root that a Hopf curve of a delay model follows

    @property
    def shares(self) -> np.ndarray:
        return self.z[self.n :]

    @property
    def slope(self) -> np.ndarray:
        return self.tangent[self.n :]

    def turned(self) -> Spot:
        return replace(self, tangent=-self.tangent, orientation=-self.orientation)


class EquilibriumCurve(Curve[Spot]):
    """The equilibria on the face of `z`, as the axes in `varying` change."""

    tolerance = 1e-11

    def __init__(self, sweep: Sweep, z: np.ndarray, varying: Iterable[int]) -> None:
        self.sweep, self.present = sweep, np.flatnonzero(np.isfinite(z[: sweep.n]))
        self.free = np.concatenate([self.present, sweep.n + np.array(list(varying))])
        self.rows = self._independent_rows(z)
        self._index = np.ix_(self.rows, self.free)
        self._undefined = self._forbidden = False

    def _independent_rows(self, z: np.ndarray) -> np.ndarray:
        """A conserved total stands in for the rate of its busiest state, which the others then imply."""
        sweep, balance = self.sweep, self.sweep.bound.balance(z[:, None])
        slopes = np.nan_to_num(balance.slopes[0], posinf=0, neginf=0)[:, self.free]
        with np.errstate(divide="ignore"):
            flux = np.log(balance.turnover[self.present, 0]) + sweep.system.log_units(z)[self.present]
        rows: list[int] = []
        for row in [*range(len(z), len(slopes)), *self.present[np.argsort(flux)]]:
            if len(rows) < len(self.present) and np.linalg.matrix_rank(slopes[[*rows, row]], 1e-10) > len(rows):
                rows.append(row)
        return np.array(rows, dtype=int)

    @property
    def is_isolated(self) -> bool:
        return len(self.rows) == len(self.present)

    def equations(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        balance = self.sweep.bound.balance(z[:, None])
        residual = balance.residual[:, 0]
        self._undefined, self._forbidden = not np.abs(residual).max() < _UNSOLVED, not balance.allowed[0]
        return residual[self.rows], balance.slopes[0][self._index]

    def start(self, z: np.ndarray) -> Spot | None:
        jacobian = self.equations(z)[1]
        if not np.isfinite(jacobian).all():
            return None
        tangent = np.zeros(len(z))
        tangent[self.free] = np.linalg.svd(jacobian)[2][-1] if jacobian.size else 1
        return self.advance(Spot(z, tangent, jacobian, 0.0, self.sweep.n), 0.0)

    def advance(self, base: Spot, step: float, pin: Pin | None = None) -> Spot | None:
        z, along = base.z + step * base.tangent, base.tangent[self.free]
        across, last = along, np.inf
        if pin:
            z[base.n + pin[0]], across = pin[1], (self.free == base.n + pin[0]) * 1.0
        for _ in range(10):
            residual, jacobian = self.equations(z)
            misfit = np.abs(residual).max(initial=0)
            change = 0 * along if misfit < _EXACT else _solve(np.vstack([jacobian, across]), np.append(residual, 0))
            size = np.abs(change).max() / (1 + np.abs(z[self.free]).max())
            converged = size < self.tolerance and misfit < _SOLVED
            # Close to a crossing of curves, rounding keeps the corrections from shrinking.
            stalled = size > last / 2 and misfit < 1e-3 * self.tolerance
            settled = converged or stalled
            if not (settled or size < last):
                return None
            z[self.free] -= change * (across == 0 if pin else 1)
            if settled:
                return None if self._undefined or self._forbidden else self._spot(z, jacobian, along)
            last = size
        return None

    def between(self, a: Spot, b: Spot, step: float, part: float) -> Spot | None:
        """From a cubic through both points: a straight guess could fall on another curve that crosses this one."""
        z = _cubic(np.array([a.z, b.z]), np.array([a.tangent, b.tangent]), np.array([part]))[0]
        heading = (1 - part) * a.tangent + part * b.tangent
        return self.advance(replace(a, z=z, tangent=heading / np.linalg.norm(heading)), 0.0)

    def _spot(self, z: np.ndarray, jacobian: np.ndarray, along: np.ndarray) -> Spot | None:
        bordered, tangent = np.vstack([jacobian, along]), np.zeros(len(z))
        direction = _solve(bordered, np.append(np.zeros(len(jacobian)), 1))
        tangent[self.free] = (
            direction / np.linalg.norm(direction) if np.isfinite(direction).all() and direction.any() else along
        )
        orientation = (
            np.sign(np.linalg.det(bordered)) if len(bordered) == len(along) and np.isfinite(bordered).all() else 0.0
        )
        return Spot(z, tangent, jacobian, float(orientation), self.sweep.n)

    def distance(self, base: Spot, point: Spot) -> float:
        return float(difference(point.z, base.z) @ base.tangent)

    def strain(self, base: Spot, point: Spot, step: float) -> float:
        switched = self.sweep.switches.separate(base.z, point.z)
        if step < 10 * self.least_step:  # a corner of the rates, which no shorter step would smooth
            leaps = np.abs(difference(point.z, base.z)).max() > _LEAP * step
            return np.inf if switched and leaps else 0.0
        if switched:  # only the shortest step tells a small jump from a bend
            return _TOO_BOLD
        # The slopes of log(gain/loss) have no units, and stay fixed wherever nothing happens.
        before, after = (spot.jacobian[: len(self.rows), : len(self.present)] for spot in (base, point))
        change = (np.abs(after - before) / (1 + np.abs(before))).max(initial=0) / _MOST_CHANGE
        drift = np.linalg.norm(difference(point.z, base.z) - step * base.tangent) / step
        turn = max(np.linalg.norm(point.tangent - base.tangent), 2 * drift) / _MOST_TURN
        strain = max(change, turn, np.abs(point.shares - base.shares).max() / (1.5 * self.widest))
        if strain <= 1 and base.orientation * point.orientation < 0 and not self._truly_crosses(base, step):
            return _TOO_BOLD
        return float(strain)

    def _truly_crosses(self, base: Spot, step: float) -> bool:
        """Whether the curve runs straight through. If two curves only nearly touch, it turns aside on a closer look."""
        while step > 1e-7:
            step /= 2
            middle = self.advance(base, step)
            if middle is None or np.linalg.norm(middle.tangent - base.tangent) > 0.2:
                return step < 1e-6
            base = middle if middle.orientation == base.orientation else base
        return True

    def ending(self, points: list[Spot]) -> str | None:
        if len(points) <= 2:
            return None
        before, last = points[-2:]
        moved = np.abs(difference(last.z, before.z)).max()
        still = max(np.abs(before.slope).max(), np.abs(last.slope).max()) < _STILL
        if (still and moved > 0.1) or np.abs(last.z[self.present]).max(initial=0) > _DEEPEST:
            return ASYMPTOTE
        return CLOSED if len(points) > 6 and self._steps_over(before, last, points[0]) else None

    def _steps_over(self, before: Spot, last: Spot, first: Spot) -> bool:
        """Whether the step from `before` to `last` passes through `first`, heading the same way."""
        reach = self.distance(before, first)
        if not 0 < reach <= self.distance(before, last):
            return False
        is_near = np.abs(difference(first.z, before.z)).max() < 2 * reach
        if not is_near or (back := self.advance(before, reach)) is None:
            return False
        return bool(np.abs(difference(back.z, first.z)).max() < _COINCIDE and back.tangent @ first.tangent > 0)

    def stuck(self, point: Spot) -> str:
        if self.sweep.switches.separate(point.z, point.z + 10 * self.least_step * point.tangent):
            return SWITCH
        # Far down an asymptote, rounding can take over before the parameter has quite stopped.
        return ASYMPTOTE if np.abs(point.slope).max() < _ALMOST_STILL else super().stuck(point)

    def onto_switch(self, last: Spot) -> np.ndarray:
        """Where a curve that has stopped just short of a switch meets it."""
        before, beyond = 0.0, 10 * self.least_step
        for _ in range(20):
            middle = (before + beyond) / 2
            if self.sweep.switches.separate(last.z, last.z + middle * last.tangent):
                beyond = middle
            else:
                before = middle
        return last.z + before * last.tangent

    def both_ways(self, start: Spot) -> Path[Spot]:
        ahead = follow(self, start, 0.01)
        if ahead.ends[1] == CLOSED:
            points, ends = [*ahead.points[:-1], start], (CLOSED, CLOSED)
        else:
            end = self._why(ahead)
            behind = follow(self, start.turned(), 0.01)
            points = [spot.turned() for spot in behind.points[:0:-1]] + ahead.points
            ends = self._why(behind), end
        return joining(self, points, ends)

    def _why(self, path: Path[Spot]) -> str:
        last = path.points[-1]
        beyond = self.sweep.bound.balance((last.z + 1e-6 * last.tangent)[:, None])
        return path.ends[1] if beyond.allowed[0] or np.abs(last.shares - 0.5).max() > 0.5 - 1e-9 else OUTSIDE


def _solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    if not (np.isfinite(matrix).all() and np.isfinite(right).all()):
        return np.full(matrix.shape[1], np.nan)
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:  # singular, or with more equations than unknowns
        return np.linalg.lstsq(matrix, right, rcond=1e-12)[0]


def smooth(path: Path[Spot], parts: int) -> np.ndarray:
    """Points along the path in z, by cubic interpolation."""
    z, tangents = (np.array([getattr(spot, name) for spot in path.points]) for name in ("z", "tangent"))
    return np.vstack([_cubic(z, tangents, np.arange(parts) / parts), z[-1:]]).T


def _cubic(z: np.ndarray, tangents: np.ndarray, parts: np.ndarray) -> np.ndarray:
    x, chord = parts[:, None, None], difference(z[1:], z[:-1])
    length = np.linalg.norm(chord, axis=1, keepdims=True)
    points = hermite.cubic(x, z[:-1], chord, length * tangents[:-1], length * tangents[1:])
    return points.transpose(1, 0, 2).reshape(-1, z.shape[1])


def lies_on(path: Path[Spot], z: np.ndarray) -> np.ndarray:
    """Which of the points `z`, all on the path's face, lie on the path or on the asymptotes that continue it."""
    free = np.isfinite(path.points[0].z)
    line, z = smooth(path, 4)[free], z[free]
    chords = np.diff(line)
    squares = (chords**2).sum(axis=0) + 1e-300
    on = np.abs(z - line[:, :1]).max(axis=0) < _COINCIDE
    for part in np.array_split(np.arange(z.shape[1]), 1 + z.shape[1] * line.shape[1] // 200_000):
        offsets = z[:, part, None] - line[:, None, :-1]
        shares = np.clip((offsets * chords[:, None]).sum(axis=0) / squares, 0, 1)
        on[part] |= (((offsets - shares * chords[:, None]) ** 2).sum(axis=0) < 1e-4 * squares + 1e-14).any(axis=1)
    for end, spot in zip(path.ends, (path.points[0].turned(), path.points[-1]), strict=True):
        if end == ASYMPTOTE:
            offsets = z - spot.z[free, None]
            along = spot.tangent[free] @ offsets
            on |= (along > 0) & (
                np.linalg.norm(offsets - np.outer(spot.tangent[free], along), axis=0) < 0.01 * along + 1e-3
            )
    return on


def cover(
    seeds: np.ndarray, trace: Callable[[np.ndarray], Path[Spot] | None], known: list[Path[Spot]], most: int
) -> bool:
    """Add paths to `known` until every seed, all of one face, lies on one. False if `most` tries were not enough."""
    for path in known:
        seeds = seeds[:, ~lies_on(path, seeds)]
    for _ in range(most):
        if not seeds.size:
            break
        seed, seeds = seeds[:, 0], seeds[:, 1:]
        if found := trace(seed):
            seeds, z = seeds[:, ~lies_on(found, seeds)], smooth(found, 1)
            # Beside a corner a seed can seem to lie off a path that is known already.
            if all(lies_on(path, z).mean() < _MOSTLY_KNOWN for path in known):
                known.append(found)
    return not seeds.size
