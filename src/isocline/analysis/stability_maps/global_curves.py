"""Curves on which the cycles of a planar flow end: in a loop through saddles, or in a fold.

No eigenvalue of an equilibrium shows these. So cycles are followed away from a Hopf curve in one parameter until they
fold or end, and that cycle is then followed in both, under one more condition. At a fold its multiplier is 1, which in
the plane means that the divergence averages zero. A loop is a cycle of very long, fixed period (Kuznetsov 2004).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from isocline.analysis.continuation import loop
from isocline.analysis.continuation.branches import scatter
from isocline.analysis.continuation.cycles.collocation import FlowCycle, FlowCycles
from isocline.analysis.continuation.cycles.curve import Linearised, Row
from isocline.analysis.continuation.cycles.families import Families
from isocline.analysis.continuation.equilibrium_curve import Spot
from isocline.analysis.continuation.events import Event
from isocline.analysis.continuation.linearisation import DEGENERATE, Linearisation
from isocline.analysis.continuation.loop import follow
from isocline.analysis.continuation.sweep import Sweep
from isocline.analysis.stability_maps.local_curves import Traced, critical_eigenvalue
from isocline.engine import work
from isocline.engine.system import difference

_WORK = 250_000  # for each curve, in the units of CycleCurve.work
_SMALL = 0.01  # a cycle that has shrunk to this has all but reached the point where its curve is born
_STARTS_HERE = 0.05  # of the ranges: a curve that comes this near a special point is the one born there
_CYCLE_ENDS = ("cycle-fold", "homoclinic", "heteroclinic")


@dataclass(frozen=True)
class GlobalCurve:
    kind: str
    present: np.ndarray
    shares: np.ndarray  # (2, points)
    periods: np.ndarray
    ends: tuple[str, str]

    def holds(self, kind: str, present: np.ndarray, shares: np.ndarray) -> bool:
        if (self.kind == "cycle-fold") != (kind == "cycle-fold") or not np.array_equal(self.present, present):
            return False
        chords, offsets = np.diff(self.shares), shares[:, None] - self.shares[:, :-1]
        along = np.clip((offsets * chords).sum(axis=0) / ((chords**2).sum(axis=0) + 1e-300), 0, 1)
        return bool((np.hypot(*(offsets - along * chords)) < 0.1 * np.hypot(*chords) + 1e-4).any())


class _ConstrainedCycles(FlowCycles):
    """Cycles with one more condition, in two parameters."""

    least_step, most_points, widest, tolerance = 1e-4, 200, 1 / 24, 1e-6

    def __init__(self, sweep: Sweep) -> None:
        super().__init__(sweep, (0, 1))

    def longest(self, point: FlowCycle) -> float:
        return min(1.0, 0.4 * point.norm(point.swing))

    def ending(self, points: list[FlowCycle]) -> str | None:
        last = points[-1]
        if len(points) > 2 and last.norm(last.swing) < min(_SMALL, points[-2].norm(points[-2].swing)):
            return "shrinks to a point"
        if len(points) > 3 and (max(np.abs(p.slope).max() for p in points[-3:]) < 3e-4 or np.abs(last.y).max() > 3000):
            return "asymptote"
        return loop.TOO_LONG if self.work > _WORK else None


class _Folds(_ConstrainedCycles):
    def conditions(self, guess: FlowCycle, base: FlowCycle, linear: Linearised) -> list[Row]:
        """The multiplier is 1: the divergence averages zero."""
        system, z, present = self.sweep.system, guess.z, guess.present
        directions = np.eye(len(z))[[*present, -2, -1]]
        points = np.hstack([z + 1e-5 * way * direction[:, None] for direction in directions for way in (1, -1)])
        traces = system.tangent(points)[0][:, present, present].sum(axis=1).reshape(len(directions), 2, -1)
        slopes = guess.period * guess.weights.ravel() * (traces[:, 0] - traces[:, 1]) / 2e-5
        value = guess.period * guess.mean(linear.jacobians[:, present, present]).sum()
        fold = slopes[:-2].T.reshape(guess.y.shape), np.append(value, slopes[-2:].sum(axis=1)), float(value)
        return [*super().conditions(guess, base, linear), fold]


class _Loops(_ConstrainedCycles):
    """A loop is stood in for by a cycle so long that a longer one would lie at the same parameter values."""

    def conditions(self, guess: FlowCycle, base: FlowCycle, linear: Linearised) -> list[Row]:
        return [*super().conditions(guess, base, linear), (0.0, np.eye(3)[0], 0.0)]

    def prepared(self, point: FlowCycle) -> FlowCycle:
        if point not in self._adapted:
            self._adapted[point] = self._retimed(point) or super().prepared(point)
        return self._adapted[point]

    def _retimed(self, point: FlowCycle) -> FlowCycle | None:
        """Lengthen or shorten the period, as the saddle gets slower or faster, until its effect is about 1e-7."""
        across = FlowCycles(self.sweep, (int(np.abs(point.slope).argmin()),))
        across.tolerance = self.tolerance
        moved = across.advance(replace(point, direction=0 * point.y, slope=np.zeros(2), stretch=1.0), 0.0)
        for _ in range(8):
            if moved is None:
                break
            effect = np.log(np.abs(moved.slope).max() / abs(moved.stretch) + 1e-300)
            if -19 < effect < -13:
                break
            change = float(np.clip(np.log(16 / max(-effect, 1)), -0.2, 0.2))
            moved = across.advance(moved, change / moved.stretch) or across.advance(moved, change / moved.stretch / 3)
        self.work += across.work
        if moved is None:
            return None
        return self.unit(replace(moved, direction=point.on(moved.mesh).direction, slope=point.slope, stretch=0.0))


def global_curves(sweep: Sweep, boundaries: list[Traced]) -> list[GlobalCurve]:
    """Cycles are followed away from points of each Hopf curve; where they fold or end, that curve is followed."""
    found: list[GlobalCurve] = []
    hopfs = [
        b for b in boundaries if b.kind == "hopf" and np.isfinite(b.z[: sweep.n, 0]).sum() - len(sweep.totals) == 2
    ]
    probes = [(hopf, k, source) for hopf in hopfs for k, source in _probe_points(hopf)]
    for done, (hopf, k, source) in enumerate(probes):
        work.report("Following the edges of cycles", done / len(probes))
        spot = hopf.path.at(k)
        if spot is None or (source is not None and _starts_at(found, source)):
            continue
        axis = int(np.abs(spot.slope).argmin())
        for event in _cycle_ends(sweep, spot, axis):
            if any(c.holds(event.type, event.point.present, event.z[-2:]) for c in found):
                continue
            for new in _follow_edge(sweep, event, 1 - axis):  # it may get further than an earlier attempt did
                found = [c for c in found if not new.holds(c.kind, c.present, c.shares[:, len(c.periods) // 2])]
                found.append(new)
    _note_gaps(sweep, hopfs, found)
    return found


def _cycle_ends(sweep: Sweep, spot: Spot, axis: int) -> list[Event]:
    """Where the cycles born at a Hopf point fold or end, as one parameter changes."""
    families = Families(sweep, lambda shares: _resting(sweep, shares, spot.z), [], axis, effort=0.015)
    value = critical_eigenvalue(Linearisation(sweep, spot.z[:, None], checked=False), "hopf")
    noted = len(sweep.gaps)
    origin = Event("hopf", spot.z, 0, spot, False, eigenvalue=value)
    if families.sets_out(origin):
        families.grow(origin, 0)
    del sweep.gaps[noted:]  # a probe is only a means of finding curves
    return [event for family in families.found for event in family.events if event.type in _CYCLE_ENDS]


def _note_gaps(sweep: Sweep, hopfs: list[Traced], found: list[GlobalCurve]) -> None:
    for curve in found:
        for end, shares in zip(curve.ends, curve.shares.T[[0, -1]], strict=True):
            if end in (loop.LOST, loop.TOO_LONG):
                sweep.note(shares, f"a {curve.kind} curve {end}")
    for z in (z for hopf in hopfs for kind, z in hopf.special if kind != "cusp"):
        if not _starts_at(found, z):
            sweep.note(z[-2:], "the curve of loops or cycle folds that starts here was not found")


def _starts_at(curves: list[GlobalCurve], z: np.ndarray) -> bool:
    return any(np.hypot(*(curve.shares - z[-2:, None])).min() < _STARTS_HERE for curve in curves)


def _probe_points(hopf: Traced) -> list[tuple[float, np.ndarray | None]]:
    """Positions on the curve: beside each special point, which comes with them, and along each stretch between."""
    assert hopf.cubic is not None
    length = np.cumsum(np.hypot(*np.diff(hopf.z[-2:], prepend=hopf.z[-2:, :1])))
    signs = np.sign(hopf.cubic) * (np.abs(hopf.cubic) > DEGENERATE)
    chosen: list[int] = []
    for run in np.split(np.arange(len(signs)), np.flatnonzero(np.diff(np.nan_to_num(signs))) + 1):
        if abs(signs[run[0]]) == 1:
            span = length[run[-1]] - length[run[0]]
            parts = np.array([0.5, 0.12, 0.88] if span > 0.1 else [0.5])
            chosen += np.searchsorted(length, length[run[0]] + parts * span).clip(run[0], run[-1]).tolist()
    beside: list[tuple[float, np.ndarray | None]] = []
    for _, z in hopf.special:  # a curve starts at each, and may stay out of reach of the other probes
        here = length[np.abs(difference(hopf.z, z[:, None])).max(axis=0).argmin()]
        places = here + np.outer([0.03, 0.008, 0.002], [-1, 1]).ravel()
        beside += [
            (float(k), z)
            for k in np.interp(places[(places > 0) & (places < length[-1])], length, np.arange(len(length)))
        ]
    return beside + [(k, None) for k in dict.fromkeys(chosen)]


def _resting(sweep: Sweep, shares: np.ndarray, near: np.ndarray) -> list[np.ndarray]:
    z, found = sweep.bound.descend(
        scatter(sweep, np.tile(shares[:, None], 150), near[:, None], np.random.default_rng(12))
    )
    z = z[:, found]
    return list(z[:, np.unique(z.round(3), axis=1, return_index=True)[1]].T) if z.size else []


def _follow_edge(sweep: Sweep, event: Event, axis: int) -> list[GlobalCurve]:
    kind = _Folds if event.type == "cycle-fold" else _Loops
    seed = replace(event.point, direction=0 * event.point.y, slope=np.eye(2)[axis], stretch=0.0)
    start = kind(sweep).advance(seed, 0.0, (axis, float(seed.shares[axis])))
    if start is None:
        sweep.note(seed.shares, f"a {event.type} curve {loop.LOST}")
        return []
    halves = [
        follow(
            kind(sweep),
            replace(start, direction=way * start.direction, slope=way * start.slope, stretch=way * start.stretch),
            0.03,
        )
        for way in (-1, 1)
    ]
    points = halves[0].points[:0:-1] + halves[1].points
    shares, periods = np.array([p.shares for p in points]).T, np.array([p.period for p in points])
    return [GlobalCurve(event.type, start.present, shares, periods, (halves[0].ends[1], halves[1].ends[1]))]
