"""The bifurcation diagram along one parameter."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isocline.analysis import wording
from isocline.analysis.continuation import amplitudes
from isocline.analysis.continuation.branches import EquilibriumBranch, equilibria_at, equilibrium_branches, vanishing
from isocline.analysis.continuation.cyclic import Periodic, extend
from isocline.analysis.continuation.events import Event
from isocline.analysis.continuation.families import SEEN, Families, Family
from isocline.analysis.continuation.overlay import simulate_along
from isocline.analysis.continuation.sweep import Gap, Sweep, make_axis
from isocline.analysis.delay.elasticity import elasticities
from isocline.analysis.result import Frozen, Result, beside, log10_states, named_state, read_only
from isocline.engine.system import difference
from isocline.model.model import Model

Series = Frozen[np.ndarray]
_MOST_ROWS = 24


@dataclass(frozen=True, eq=False, kw_only=True)
class Branch:
    """Equilibria or cycles along a curve, with an entry of each series for each of `values`.

    `stable` is None at a bifurcation, and where it is neutral or unknown. `ends` say how the branch begins and ends.
    """

    kind: str
    extinct: tuple[str, ...]
    ends: tuple[str, str]
    values: np.ndarray
    stable: tuple[bool | None, ...]
    states: Series | None = None
    log10_states: Series | None = None
    unstable_roots: tuple[int | None, ...] | None = None  # among the species present
    period: np.ndarray | None = None
    min: Series | None = None
    max: Series | None = None
    multipliers: tuple[tuple[complex, ...], ...] | None = None
    _points: Series | None = None  # of a map's cycle: (values, period)

    def __repr__(self) -> str:
        return f"<branch of {self.kind}: {' to '.join(map(wording.number, (self.values.min(), self.values.max())))}>"


@dataclass(frozen=True, eq=False, kw_only=True)
class Bifurcation:
    """`state` is the equilibrium, the saddle of a loop, or the point of a cycle where its first species peaks."""

    type: str
    value: float
    state: Frozen[float]
    branch: int
    of_cycle: bool
    changes_stability: bool
    period: float | None = None
    criticality: str | None = None
    invaders: tuple[str, ...] | None = None
    saddles: tuple[Frozen[float], ...] | None = None
    unstable_roots: tuple[int, int] | None = None  # among the species present, below and above a Hopf point
    elasticity: Frozen[float] | None = None  # of a Hopf point's frequency to each parameter, for a delay model
    _peaks: Frozen[float] | None = None

    def __repr__(self) -> str:
        return f"<{self.type} at {wording.number(self.value, 7)}>"

    def _detail(self) -> str:
        parts = [f"{wording.listed(self.invaders)} can invade on one side"] if self.invaders else []
        parts += [self.criticality] if self.criticality else []
        if self.period and (self.of_cycle or self.type == "hopf"):
            parts.append(f"{'of a cycle of ' * self.of_cycle}period {wording.number(self.period, 6)}")
        if self.elasticity and self.unstable_roots:
            parts.append("unstable roots go from {} to {}".format(*self.unstable_roots))
        return ", ".join(parts)


@dataclass(frozen=True, eq=False)
class Simulated:
    """Peaks and troughs (for a map, points) of attractors on no branch, with their parameter `values`, by state."""

    values: Series
    states: Series


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Bifurcations(Result):
    parameter: str
    range: tuple[float, float]
    logarithmic: bool
    branches: tuple[Branch, ...]
    points: tuple[Bifurcation, ...]
    simulated: Simulated
    gaps: tuple[Gap, ...]

    def _table(self) -> list[dict[str, Any]]:
        rows = []
        for k, branch in enumerate(self.branches):
            marks = {point.value: point.type for point in self.points if point.branch == k}
            for i, value in enumerate(branch.values):
                own = {self.parameter: value} | {
                    name: series[i] for name, series in (branch.states or Frozen()).items()
                }
                others = {
                    "branch": k,
                    "kind": branch.kind,
                    "stable": branch.stable[i],
                    "bifurcation": marks.get(value, ""),
                }
                for end, table in (("min", branch.min), ("max", branch.max)):
                    others |= {f"{end} {name}": series[i] for name, series in (table or Frozen()).items()}
                rows.append(beside(own, others | ({} if branch.period is None else {"period": branch.period[i]})))
        return rows

    def _rows(self) -> list[list[str]]:
        rows = [[self.parameter, "type", "at", "detail"]]
        return rows + [[wording.number(p.value, 7), p.type, wording.point(p.state), p._detail()] for p in self.points]

    def _sentences(self) -> list[str]:
        cycles = sum(branch.kind == "cycle" for branch in self.branches)
        counts = [wording.counted(len(self.branches) - cycles, "branch", "branches") + " of equilibria"]
        counts += [
            wording.counted(cycles, "family", "families") + " of cycles",
            wording.counted(len(self.points), "bifurcation"),
        ]
        sentences = [f"With {wording.spans({self.parameter: self.range})}: {wording.listed(counts)}."]
        for branch in self.branches:
            for end, value in zip(branch.ends, branch.values[[0, -1]], strict=True):
                if end.startswith("runs"):
                    sentences.append(f"A branch of equilibria {end} at {self.parameter} = {wording.number(value, 6)}.")
        if (seen := np.concatenate(list(self.simulated.values.values()))).size:
            where = wording.spans({self.parameter: (seen.min(), seen.max())})
            sentences.append(f"Simulation finds further oscillations, on no branch, at places with {where}.")
        for point in [point for point in self.points if point.elasticity][:4]:
            at = f"{self.parameter} = {wording.number(point.value, 7)}"
            sentences.append(f"For the oscillation born at {at}, {wording.elasticities(point.elasticity or {})}.")
        if self.model.kind == "delay" and (cycles or seen.size):
            sentences.append("With delays, cycles are simulated: unstable ones and their bifurcations are not found.")
        return list(dict.fromkeys(sentences)) + gap_sentences(self.gaps)

    def _story(self) -> list[str]:
        """The changes of stability, in one sentence; then the rest."""
        changes = [f"{p.type} at {wording.number(p.value, 7)}" for p in self.points if p.changes_stability]
        listing = wording.listed(changes[:8] + [f"{len(changes) - 8} more"] * (len(changes) > 8))
        return [f"Along {self.parameter}, stability changes by {listing}."] * bool(changes) + self._sentences()

    def __str__(self) -> str:
        rows = self._rows()
        # Of many points, those of equilibria and of the shortest cycles are printed.
        order = sorted(range(len(self.points)), key=lambda k: (self.points[k].period or 0) * self.points[k].of_cycle)
        listing = [wording.table([rows[0], *(rows[k + 1] for k in sorted(order[:_MOST_ROWS]))])] if order else []
        listing += [f"... and {len(order) - _MOST_ROWS} more, of longer cycles, which --json lists."] * (
            len(order) > _MOST_ROWS
        )
        return "\n".join([*listing, *[""] * bool(listing), *self._sentences()])


def gap_sentences(gaps: Sequence[Gap]) -> list[str]:
    sentences = []
    for reason in dict.fromkeys(gap.reason for gap in gaps):
        places = [wording.point(gap.at) for gap in gaps if gap.reason == reason]
        more = f"; and {len(places) - 4} more" * (len(places) > 4)
        sentences.append(f"Incomplete: {reason} ({'; '.join(places[:4])}{more}).")
    return sentences


def bifurcations(model: Model, parameter: str, range: Sequence[float] | None = None) -> Bifurcations:
    """How equilibria and cycles change as `parameter` runs over `range`, by default its range in the model.

    Branches are sought across the whole range, so the parameter's own value plays no part. Cycles are followed from
    each Hopf point, flip and invasion, and from simulations; those of a delay model are only simulated. Whatever could
    not be followed is listed in `gaps`.

    >>> model = Model("dN/dt = N*(1 - N) - H; H = 0 in [0, 1]")
    >>> [(point.type, round(point.value, 9)) for point in bifurcations(model, "H").points]
    [('fold', 0.25)]
    """
    axis = make_axis(model, parameter, range)
    sweep = Sweep(model, [axis])
    branches = equilibrium_branches(sweep)
    if sweep.system.is_delayed:
        followed, (cycles, simulated) = list[Family](), _simulated_cycles(sweep, branches)
    else:
        followed, simulated = _followed_cycles(sweep, branches)
        cycles = [_cycles(sweep, family) for family in followed]
    return Bifurcations(
        model=model,
        parameter=axis.name,
        range=(axis.low, axis.high),
        logarithmic=axis.logarithmic,
        branches=(*(_equilibria(sweep, branch) for branch in branches), *cycles),
        points=_points(sweep, branches, followed),
        simulated=simulated,
        gaps=tuple(sorted(sweep.gaps, key=lambda gap: gap.at[axis.name])),
    )


def _followed_cycles(sweep: Sweep, branches: list[EquilibriumBranch]) -> tuple[list[Family], Simulated]:
    local = [event for branch in branches for event in branch.events]
    steady = [event for event in local if event.type in ("fold", "transcritical")]
    families = Families(sweep, lambda shares: equilibria_at(branches, shares[0]), steady)
    families.offer(local)
    families.run()
    overlay = simulate_along(sweep, branches, families)
    for share in overlay.unsettled[:: 1 + len(overlay.unsettled) // 8]:
        sweep.note(np.array([share]), "a simulated orbit had not settled, and no stable branch is known")
    shares, seen = np.broadcast_to(overlay.shares[:, None], overlay.extremes.shape[1:]), ~np.isnan(overlay.extremes)
    turns = [(shares[kept], u[kept]) for u, kept in zip(overlay.extremes, seen, strict=True)]
    return families.whole(), _simulated(sweep, turns)


def _simulated(sweep: Sweep, turns: list[tuple[np.ndarray, np.ndarray]]) -> Simulated:
    """From the shares and the coordinates of each state's peaks and troughs."""
    values, states = {}, {}
    for i, (name, (shares, u)) in enumerate(zip(sweep.model.states, turns, strict=False)):
        values[name] = read_only(sweep.axes[0].value(shares))
        states[name] = read_only(sweep.system.to_states(np.tile(u, (sweep.n, 1)))[i])
    return Simulated(Frozen(values), Frozen(states))


def _simulated_cycles(sweep: Sweep, branches: list[EquilibriumBranch]) -> tuple[list[Branch], Simulated]:
    found = amplitudes.sightings(sweep, branches)
    chains = amplitudes.families(found)
    rest = [sighting for seen in found for sighting in seen if not any(sighting in chain for chain in chains)]
    turns = [
        (np.array([s.share for s in rest for _ in s.turns[i]]), np.array([u for s in rest for u in s.turns[i]]))
        for i in range(sweep.n)
    ]
    births = [e for branch in branches for e in branch.events if e.criticality == "supercritical"]
    return [_sampled_cycles(sweep, chain, births) for chain in chains], _simulated(sweep, turns)


def _sampled_cycles(sweep: Sweep, chain: list[amplitudes.Sighting], births: list[Event]) -> Branch:
    """A chain of simulated cycles, drawn out to the Hopf point at either end from which it springs."""
    cycles, shares, ends = [s.attractor for s in chain], [s.share for s in chain], [SEEN, SEEN]
    for end, way in ((0, -1), (-1, 1)):
        last = cycles[end]
        assert last.period and last.min and last.max
        for event in (e for e in births if 0 < way * (e.z[-1] - shares[end]) < 1.01 / amplitudes.SAMPLES):
            state = named_state(sweep.system, event.z)
            inside = all(0.8 * last.min[name] <= x <= 1.25 * last.max[name] or x < 0 for name, x in state.items())
            if inside and event.changes_stability and abs((event.period or 0) / last.period - 1) < 0.25:
                place, ends[end] = len(cycles) * (way > 0), "born in a hopf bifurcation"
                cycles.insert(place, replace(last, stable=None, period=event.period, min=state, max=state))
                shares.insert(place, event.z[-1])
                break
    low, high = (np.array([list((getattr(c, end) or {}).values()) for c in cycles]).T for end in ("min", "max"))
    return Branch(
        kind="cycle",
        extinct=cycles[0].extinct,
        ends=(ends[0], ends[1]),
        values=read_only(sweep.axes[0].value(np.array(shares))),
        stable=tuple(cycle.stable for cycle in cycles),
        period=read_only(np.array([cycle.period for cycle in cycles])),
        min=_series(sweep, low),
        max=_series(sweep, high),
    )


def _names(sweep: Sweep, states: Any) -> tuple[str, ...]:
    return tuple(name for i, name in enumerate(sweep.model.states) if i in states)


def _series(sweep: Sweep, rows: np.ndarray) -> Series:
    return Frozen(zip(sweep.model.states, map(read_only, rows), strict=False))


def _merged(
    points: list[Any], verdicts: list[Any], events: list[Event], pick: Any
) -> tuple[list[Any], list[bool | None]]:
    """A path's points with its bifurcations among them."""
    inner = [event for event in events if not event.saddles]
    order = np.argsort([*range(len(points)), *(event.position for event in inner)], kind="stable")
    points, verdicts = points + [pick(event) for event in inner], verdicts + [None] * len(inner)
    return [points[k] for k in order], [verdicts[k] for k in order]


def _equilibria(sweep: Sweep, branch: EquilibriumBranch) -> Branch:
    verdicts = [{-1: True, 1: False}.get(verdict) for verdict in branch.along.verdict]
    points, stable = _merged(list(branch.along.z.T), verdicts, branch.events, lambda event: event.z)
    counts = [None if count < 0 else int(count) for count in branch.along.unstable]
    z = np.array(points).T
    return Branch(
        kind="equilibrium",
        extinct=_names(sweep, np.flatnonzero(np.isneginf(z[:, 0]))),
        ends=branch.path.ends,
        values=read_only(sweep.axes[0].value(z[-1])),
        stable=tuple(stable),
        states=_series(sweep, sweep.system.to_states(z)),
        log10_states=_series(sweep, log10_states(sweep.system, z)),
        unstable_roots=tuple(_merged(counts, counts, branch.events, lambda event: None)[0]),
    )


def _cycles(sweep: Sweep, family: Family) -> Branch:
    path = family.path
    points, stable = _merged(
        path.points, [point.stable for point in path.points], family.events, lambda event: event.point
    )
    multipliers = [*map(_multipliers, points)]
    if family.birth:
        points, stable, multipliers = [family.birth, *points], [None, *stable], [(), *multipliers]
    extremes = np.array([point.extremes() for point in points])
    low, high = (sweep.system.to_states(extend(sweep, points[0].present, extremes[:, k], np.zeros(1))) for k in (0, 1))
    periods = np.array([point.period for point in points])
    return Branch(
        kind="cycle",
        extinct=_names(sweep, np.flatnonzero(np.isneginf(points[0].z[:, 0]))),
        ends=path.ends,
        values=read_only(sweep.axes[0].value(np.array([point.shares[0] for point in points]))),
        stable=tuple(stable),
        period=read_only(periods.round().astype(int) if sweep.is_map else periods),
        min=_series(sweep, low),
        max=_series(sweep, high),
        multipliers=tuple(multipliers),
        _points=_series(sweep, sweep.system.to_states(np.stack([p.z for p in points], axis=1)))
        if sweep.is_map
        else None,
    )


def _multipliers(cycle: Periodic) -> tuple[complex, ...]:
    invading = np.exp(np.minimum(cycle.growth[len(cycle.multipliers) :], 700))
    values = np.concatenate(
        [cycle.multipliers, np.ones(len(cycle.present) - len(cycle.multipliers)), invading[np.isfinite(invading)]]
    )
    return tuple(complex(z) for z in values[np.argsort(-np.abs(values), kind="stable")])


def _points(sweep: Sweep, branches: list[EquilibriumBranch], families: list[Family]) -> tuple[Bifurcation, ...]:
    kept: list[tuple[int, Event]] = []
    for k, events in enumerate([branch.events for branch in branches] + [family.events for family in families]):
        for event in events:
            twin = next((i for i, (_, other) in enumerate(kept) if _is_same(event, other)), None)
            if twin is None:
                kept.append((k, _as_pitchfork(sweep, event, branches)))
            else:  # the branch that runs straight through the point locates it best
                best = max(kept[twin], (k, event), key=lambda pair: np.abs(pair[1].point.slope).max())
                best = kept[twin] if event.invaders is not None else best
                kept[twin] = (
                    best[0],
                    replace(best[1], changes_stability=event.changes_stability or kept[twin][1].changes_stability),
                )
    tips = [e.z for _, e in kept if e.type == "pitchfork"]
    kept = [
        (k, e)
        for k, e in kept
        if e.type != "fold" or all(np.abs(difference(e.z, z)).max() > 1e-4 or abs(e.z[-1] - z[-1]) > 1e-8 for z in tips)
    ]
    return tuple(sorted((describe(sweep, event, k) for k, event in kept), key=lambda point: point.value))


def _is_same(a: Event, b: Event) -> bool:
    """Two branches that cross both show the crossing."""
    if a.type != b.type or abs(a.z[-1] - b.z[-1]) > 1e-7 or not np.array_equal(a.invaders, b.invaders):  # type: ignore[arg-type]
        return False
    return bool(
        np.abs(difference(a.z, b.z)).max() < (1e-2 if a.of_cycle else 1e-6) and np.isclose(a.period or 0, b.period or 0)
    )


def _as_pitchfork(sweep: Sweep, event: Event, branches: list[EquilibriumBranch]) -> Event:
    """An invader whose density grows as the square root of the distance makes half a pitchfork."""
    if event.invaders is None or event.of_cycle:
        return event
    for branch in branches:
        for outward in ([spot.turned() for spot in branch.path.points[1::-1]], branch.path.points[-2:]):
            before, last = outward
            falling = vanishing(sweep, last)
            if (
                abs(last.z[-1] - event.z[-1]) < 1e-8
                and falling[event.invaders].all()
                and before.slope[0] * last.slope[0] > 0
            ):
                meets = np.abs(difference(np.where(falling, -np.inf, last.z), event.z)).max() < 1e-3
                if (
                    meets
                    and np.log(before.slope[0] / last.slope[0])
                    > 1.7 * (before.z - np.nan_to_num(last.z))[event.invaders].min()
                ):
                    return replace(event, type="pitchfork")
    return event


def describe(sweep: Sweep, event: Event, branch: int) -> Bifurcation:
    system, z = sweep.system, event.z
    z = np.where(system.signed & (np.abs(z) < 1e-12), 0.0, z)
    elasticity = None
    if system.is_delayed and event.type == "hopf":
        rows = elasticities(sweep.bound, event.z[:, None], np.array([event.eigenvalue]))
        elasticity = Frozen({name: float(row[0]) for name, row in rows.items()})
    return Bifurcation(
        unstable_roots=event.unstable,
        elasticity=elasticity,
        type=event.type,
        value=float(sweep.axes[0].value(event.z[-1])),
        state=named_state(system, z),
        branch=branch,
        of_cycle=event.of_cycle,
        changes_stability=event.changes_stability,
        period=event.period,
        criticality=event.criticality,
        invaders=None if event.invaders is None else _names(sweep, event.invaders),
        saddles=tuple(named_state(system, saddle) for saddle in event.saddles) or None,
        _peaks=named_state(system, event.point.z.max(axis=1)) if event.of_cycle else None,
    )
