"""The bifurcation diagram along one parameter.

The branches of equilibria come first, with their bifurcations. Cycles are followed from those, and simulation looks
for what is left. The rest of this file turns the findings into the result that users see.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from isocline.analysis.common.result import Frozen, log10_states, named_state, read_only
from isocline.analysis.continuation.branches import EquilibriumBranch, equilibria_at, equilibrium_branches
from isocline.analysis.continuation.cycles.families import SEEN, Families, Family
from isocline.analysis.continuation.cycles.periodic import Periodic, extend
from isocline.analysis.continuation.events import Event
from isocline.analysis.continuation.sweep import Sweep, make_axis
from isocline.analysis.diagrams import delayed_overlay
from isocline.analysis.diagrams.distinct import distinct_events
from isocline.analysis.diagrams.overlay import Ending, Overlay, simulate_along
from isocline.analysis.diagrams.results import (
    Bifurcation,
    Bifurcations,
    Branch,
    Coverage,
    OtherAttractor,
    Series,
    Simulated,
)
from isocline.model.model import Model

_ONLY_SIMULATED = "Other attractors were sought {}; one that none of those reaches is missed."
_FOLLOWED_AND_SIMULATED = (
    "Cycles were followed from the bifurcations, and other attractors were sought {}; "
    "one that neither leads to is missed."
)
_PERIOD_SINCE_BIRTH = 0.25  # the share by which a simulated cycle's period may differ from that at its Hopf point
_ROUNDED_ZERO = 1e-12  # a signed state this small is reported as 0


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
        followed, (cycles, overlay) = list[Family](), _simulated_cycles(sweep, branches)
        method = _ONLY_SIMULATED
    else:
        followed, overlay = _followed_cycles(sweep, branches)
        cycles = [_cycles(sweep, family) for family in followed]
        method = _FOLLOWED_AND_SIMULATED
    points = [_point(sweep, event, k) for k, event in distinct_events(sweep, branches, followed)]
    return Bifurcations(
        model=model,
        parameter=axis.name,
        range=(axis.low, axis.high),
        logarithmic=axis.logarithmic,
        branches=(*(_equilibria(sweep, branch) for branch in branches), *cycles),
        points=tuple(sorted(points, key=lambda point: point.value)),
        simulated=_simulated(sweep, overlay),
        other_attractors=_other_attractors(sweep, overlay.endings),
        search=_coverage(sweep, overlay, method),
        gaps=tuple(sorted(sweep.gaps, key=lambda gap: gap.at[axis.name])),
    )


def _followed_cycles(sweep: Sweep, branches: list[EquilibriumBranch]) -> tuple[list[Family], Overlay]:
    local = [event for branch in branches for event in branch.events]
    steady = [event for event in local if event.type in ("fold", "transcritical")]
    families = Families(sweep, lambda shares: equilibria_at(branches, shares[0]), steady)
    families.offer(local)
    families.run()
    overlay = simulate_along(sweep, branches, families)
    return families.whole(), overlay


def _simulated_cycles(sweep: Sweep, branches: list[EquilibriumBranch]) -> tuple[list[Branch], Overlay]:
    chains, overlay = delayed_overlay.simulate_along(sweep, branches)
    births = [e for branch in branches for e in branch.events if e.criticality == "supercritical"]
    return [_sampled_cycles(sweep, chain, births) for chain in chains], overlay


def _simulated(sweep: Sweep, overlay: Overlay) -> Simulated:
    values, states = {}, {}
    for i, name in enumerate(sweep.model.states):
        shares = np.concatenate([[], *(np.full(len(turns[i]), share) for share, turns in overlay.turns)])
        u = np.concatenate([[], *(turns[i] for _, turns in overlay.turns)])
        values[name] = read_only(sweep.axes[0].value(shares[~np.isnan(u)]))
        states[name] = read_only(sweep.system.to_states(np.tile(u[~np.isnan(u)], (sweep.n, 1)))[i])
    return Simulated(Frozen(values), Frozen(states))


def _other_attractors(sweep: Sweep, endings: list[Ending]) -> tuple[OtherAttractor, ...]:
    alike: dict[tuple[str, tuple[str, ...]], list[np.ndarray]] = {}
    for ending in endings:
        is_point = ending.attractor.type == "point"
        alike.setdefault((ending.attractor.type, ending.attractor.extinct if is_point else ()), []).append(ending.z)
    found = []
    for (kind, extinct), parts in alike.items():
        z = np.hstack(parts)
        # By rising value, and once for all the orbits that ended alike there.
        keys = np.vstack([z[-1], z[: sweep.n].round(2)]) if kind == "point" else z[-1:]
        z = z[:, np.unique(keys, axis=1, return_index=True)[1]]
        states = _series(sweep, sweep.system.to_states(z)) if kind == "point" else None
        found.append(OtherAttractor(kind, extinct, read_only(sweep.axes[0].value(z[-1])), states))
    return tuple(found)


def _coverage(sweep: Sweep, overlay: Overlay, method: str) -> Coverage:
    if not overlay.starts:
        return Coverage(0, 0, "Equilibria were sought from random starts across the range; there can be no cycles.")
    simulated = f"from {overlay.starts:,} starts at {overlay.values} values of {sweep.axes[0].name}"
    return Coverage(overlay.values, overlay.starts, method.format(simulated))


def _sampled_cycles(sweep: Sweep, chain: list[delayed_overlay.Sighting], births: list[Event]) -> Branch:
    """A chain of simulated cycles, drawn out to the Hopf point at either end from which it springs."""
    cycles, shares, ends = [s.attractor for s in chain], [s.share for s in chain], [SEEN, SEEN]
    for end, way in ((0, -1), (-1, 1)):
        last = cycles[end]
        assert last.period and last.min and last.max
        for event in (e for e in births if 0 < way * (e.z[-1] - shares[end]) < 1.01 / delayed_overlay.SAMPLES):
            state = named_state(sweep.system, event.z)
            inside = all(0.8 * last.min[name] <= x <= 1.25 * last.max[name] or x < 0 for name, x in state.items())
            if inside and event.changes_stability and abs((event.period or 0) / last.period - 1) < _PERIOD_SINCE_BIRTH:
                place = len(cycles) if way > 0 else 0
                ends[end] = "born in a hopf bifurcation"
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
    periods = np.array([sweep.kind.period(point.period) for point in points])
    return Branch(
        kind="cycle",
        extinct=_names(sweep, np.flatnonzero(np.isneginf(points[0].z[:, 0]))),
        ends=path.ends,
        values=read_only(sweep.axes[0].value(np.array([point.shares[0] for point in points]))),
        stable=tuple(stable),
        period=read_only(periods),
        min=_series(sweep, low),
        max=_series(sweep, high),
        multipliers=tuple(multipliers),
        _points=_generations(sweep, points),
    )


def _generations(sweep: Sweep, cycles: list[Any]) -> Series | None:
    z = [cycle.generations for cycle in cycles]
    return None if z[0] is None else _series(sweep, sweep.system.to_states(np.stack(z, axis=1)))


def _multipliers(cycle: Periodic) -> tuple[complex, ...]:
    invading = np.exp(np.minimum(cycle.growth[len(cycle.multipliers) :], 700))
    values = np.concatenate(
        [cycle.multipliers, np.ones(len(cycle.present) - len(cycle.multipliers)), invading[np.isfinite(invading)]]
    )
    return tuple(complex(z) for z in values[np.argsort(-np.abs(values), kind="stable")])


def _point(sweep: Sweep, event: Event, branch: int) -> Bifurcation:
    system, z = sweep.system, event.z
    z = np.where(system.signed & (np.abs(z) < _ROUNDED_ZERO), 0.0, z)
    elasticity = None
    if event.type == "hopf":
        rows = sweep.kind.elasticities(sweep.bound, event.z[:, None], np.array([event.eigenvalue]))
        elasticity = None if rows is None else Frozen({name: float(row[0]) for name, row in rows.items()})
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
