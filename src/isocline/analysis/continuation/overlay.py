"""Attractors that continuation has not reached, found by simulation along the parameter."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isocline._errors import InputError
from isocline.analysis.conservation import Totals
from isocline.analysis.continuation.branches import EquilibriumBranch
from isocline.analysis.continuation.collocation import FlowCycle
from isocline.analysis.continuation.cyclic import Periodic
from isocline.analysis.continuation.families import Families, Family
from isocline.analysis.continuation.map_cycles import MapCycle
from isocline.analysis.continuation.mesh import Mesh
from isocline.analysis.continuation.sweep import Sweep
from isocline.analysis.cycles import find_cycle
from isocline.analysis.survey import Survey, Window
from isocline.engine import work
from isocline.engine.orbits import Orbits
from isocline.engine.system import System, difference
from isocline.engine.track import follow

NEUTRAL = "there are neutral cycles, of every size, which are not followed"
_MOST_ADOPTED, _LONGEST_MAP_CYCLE = 6, 8


@dataclass(frozen=True)
class Overlay:
    shares: np.ndarray
    extremes: np.ndarray  # (state, orbit, peak) in u, padded with NaN
    unsettled: np.ndarray  # shares at which an orbit was still changing, far from any stable branch


def simulate_along(sweep: Sweep, branches: list[EquilibriumBranch], families: Families) -> Overlay:
    """Stable cycles that belong to no known family are handed to `families`; what is left over is returned."""
    free = sweep.n - len(sweep.totals)
    nothing, tried = Overlay(np.empty(0), np.empty((sweep.n, 0, 0)), np.empty(0)), list[float]()
    if not sweep.is_map and free < 2:
        return nothing
    planar = not sweep.is_map and free == 2
    work.report("Simulating along the parameter", 0)
    survey = Survey(sweep.system, _starts(sweep, branches, 24 if planar else 300))
    among, (earlier, peaks) = np.arange(len(survey.going)), np.zeros((2, sweep.n, len(survey.going)))
    for transient in (600, 3000) if planar else (3000, 6000):
        survey.run(among, transient)
        among = among[survey.going[among] & ~survey.at_rest(among)]
        if not among.size:
            return nothing
        window = survey.watch(among, 400 if planar else 240 if sweep.is_map else 1600)
        shares, swing = survey.orbits.u[-1, among], window.swing.max(axis=0)
        dropped = survey.drop_fading(among, window)
        moving = survey.going[among] & ((window.swing[1] > 1e-3) & (window.turns[1] >= 2)).any(axis=0)
        new = moving & ~_on_family(families.found, shares, window)
        steady = (
            (np.abs(swing - earlier[:, among]) <= 0.01 * swing + 1e-4).all(axis=0)
            & ~_creeps(families.found, branches, shares)
            & ~window.drifts
            & ~dropped
        )
        level = np.abs(difference(window.high.max(axis=0), peaks[:, among])) <= 0.3 * swing + 1e-3
        peaks[:, among] = window.high.max(axis=0)
        earlier[:, among], last, among = swing, among, among[new | dropped]
    among = last
    for _ in range(_MOST_ADOPTED):
        periodic = np.flatnonzero(new & steady & _repeats(sweep, window) & ~np.isin(shares, tried))
        if not periodic.size:
            break
        tried.append(shares[k := periodic[int(len(periodic) * ((0.5 + 0.618 * len(tried)) % 1))]])
        seed = _cycle_from(sweep, survey.orbits.u[:, among[k]])
        if seed and families.adopt(seed):
            new &= (shares != shares[k]) & ~_on_family(families.found, shares, window)
    if planar and any(gap.reason == NEUTRAL for gap in sweep.gaps):
        return nothing
    if not planar and (doubtful := new & ~steady & ~dropped).any():
        steady[doubtful] = survey.e_foldings(among[doubtful], 2400 if sweep.is_map else 4800) > 8
        steady &= survey.going[among] & ~(
            (window.high[1] > -np.inf) & (survey.orbits.u[: sweep.n, among] < window.low.min(axis=0) - 50)
        ).any(axis=0)
    steady &= level.all(axis=0)
    keep, unsettled = new & steady, new & ~steady & ~_near_a_stable_branch(branches, families.found, shares)
    return Overlay(shares[keep], window.extremes[:, keep], np.setdiff1d(shares[unsettled], shares[keep]))


def _starts(sweep: Sweep, branches: list[EquilibriumBranch], count: int) -> np.ndarray:
    """At each value: the model's start, a point near it, and one beside each unstable equilibrium."""
    random, shares = np.random.default_rng(9), (np.arange(count) + 0.5) / count
    starts = [
        np.vstack([sweep.centre[:, None] + spread * random.normal(size=(sweep.n, count)), shares]) for spread in (0, 1)
    ]
    for branch in branches[:30]:
        z, turning = branch.along.z, (branch.along.rates[:, :1] > 0).any(axis=1)
        if np.isfinite(z[: sweep.n, 0]).sum() > (not sweep.is_map) and turning.any():
            nearest = np.abs(z[-1, turning][:, None] - shares).argmin(axis=0)
            beside = z[:, turning][:, nearest] + 0.03 * random.normal(size=(len(z), count))
            beside[-1] = shares
            starts.append(beside[:, np.abs(z[-1, turning][nearest] - shares) < 0.012])
    points = np.hstack(starts)
    for _ in range(8 * bool(len(sweep.totals))):
        points = sweep.totals.restore(points)
    return points


def _on_family(families: list[Family], shares: np.ndarray, window: Window) -> np.ndarray:
    """Whether each orbit spans the same range as a cycle that is known to be stable at its parameter value."""
    on, seen = np.zeros(len(shares), dtype=bool), np.array([window.low.min(axis=0), window.high.max(axis=0)])
    for family in families:
        points = family.path.points
        ranges = [np.array(point.extremes()) for point in points]
        for k, (a, b) in enumerate(zip(points, points[1:], strict=False)):
            between = np.flatnonzero(
                (shares >= min(a.shares[0], b.shares[0])) & (shares <= max(a.shares[0], b.shares[0]))
            )
            changes = [e for e in family.events if k <= e.position < k + 1 and e.invaders is None]
            first, second = ((np.abs(point.multipliers) < 1 + 1e-6).all() for point in (a, b))
            if not between.size or not (first or second or changes):
                continue
            if len(changes) == 1 and changes[0].type not in ("cycle-fold", "fold") and not changes[0].saddles:
                between = between[((shares[between] - changes[0].z[-1]) * (b.shares[0] - a.shares[0]) < 0) == first]
            between = between[np.isfinite(seen[1][:, between]).sum(axis=0) == len(a.present)]
            slack = 0.01 * np.ptp(ranges[k], axis=0)[:, None] + 5e-4
            low, high = (pick(ranges[k], ranges[k + 1])[:, :, None] for pick in (np.minimum, np.maximum))
            own = seen[:, a.present][:, :, between]
            on[between] |= ((own >= low - slack) & (own <= high + slack)).all(axis=(0, 1))
    return on


def _repeats(sweep: Sweep, window: Window) -> np.ndarray:
    """Whether an orbit keeps coming back to a few values."""
    values = np.sort(np.nan_to_num(window.extremes, nan=1e9, neginf=-1e9), axis=2)
    distinct = (np.diff(values, axis=2) > 3e-3 * window.swing[1][:, :, None] + 1e-9).sum(axis=2)
    busiest = np.where(window.swing[1] > 1e-3, distinct, 0).max(axis=0)
    return busiest < np.minimum(_LONGEST_MAP_CYCLE if sweep.is_map else 16, 0.7 * window.turns.sum(axis=0).max(axis=0))


def _near_a_stable_branch(branches: list[EquilibriumBranch], families: list[Family], shares: np.ndarray) -> np.ndarray:
    """Where a stable branch is known, a slow spiral is only on its way there."""
    stable = [branch.along.z[-1, branch.along.verdict < 0] for branch in branches]
    stable += [np.array([p.shares[0] for p in family.path.points if p.stable]) for family in families]
    return (np.abs(np.concatenate([*stable, [np.inf]])[:, None] - shares) < 0.03).any(axis=0)


def _cycle_from(sweep: Sweep, z: np.ndarray) -> Periodic | None:
    try:
        system = System(sweep.model.set(sweep.values(z[sweep.n :])))
    except InputError:
        return None
    u = np.where(z[: sweep.n] < sweep.centre - 200, -np.inf, z[: sweep.n]) if system.is_map else z[: sweep.n]
    totals = Totals(system, sweep.totals.weights[:, : sweep.n]).through(u)
    cycle = find_cycle(follow(Orbits(system, u), steps=200 if system.is_map else 3000), totals)
    if cycle and cycle.stable is None and not system.is_map and all(gap.reason != NEUTRAL for gap in sweep.gaps):
        sweep.note(z[sweep.n :], NEUTRAL)
    if not cycle or not cycle.stable or (np.isfinite(cycle.track.u) != np.isfinite(cycle.track.u[:, :1])).any():
        return None
    if system.is_map:
        points = cycle.track.u[:, :-1]
        return MapCycle.through(sweep, np.vstack([points, np.full(points.shape[1], z[-1])]))
    edges = cycle.track.time[cycle.track.time < 0.999 * cycle.period]
    mesh = Mesh(np.append(edges[:: 1 + len(edges) // 300] / cycle.period, 1))
    points = cycle.track.at(mesh.times.ravel() * cycle.period)
    return FlowCycle.guessed(sweep, mesh, np.vstack([points, np.full(points.shape[1], z[-1])]), cycle.period)


def _creeps(families: list[Family], branches: list[EquilibriumBranch], shares: np.ndarray) -> np.ndarray:
    """Right beside a change of stability, an orbit approaches its branch too slowly to show any drift."""
    groups = [family.events for family in families] + [branch.events for branch in branches]
    events = [e for group in groups for e in group if e.changes_stability]
    places = np.array([e.z[-1] for e in events if e.type != "neimark-sacker" and e.type != "torus"] + [np.inf])
    return (np.abs(places[:, None] - shares) < 0.02).any(axis=0)
