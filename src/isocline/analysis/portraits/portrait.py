"""The phase portrait, or for one species the phase line or cobweb."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isocline._errors import InputError
from isocline.analysis.attractors.delayed_oscillations import lagged_name
from isocline.analysis.attractors.results import Attractor
from isocline.analysis.basins.basins import Basins, find_basins
from isocline.analysis.basins.layout import lay_out
from isocline.analysis.common import wording
from isocline.analysis.common.result import Frozen, Result, beside, named_series, read_only
from isocline.analysis.common.starts import Box, by_state, round_up, within
from isocline.analysis.equilibria.results import Equilibrium
from isocline.analysis.equilibria.study import Study
from isocline.analysis.kinds import kind_of
from isocline.analysis.portraits import curves
from isocline.analysis.portraits.cycle_search import map_cycles, planar_cycles
from isocline.engine.orbits import Orbits
from isocline.engine.system import System
from isocline.engine.track import follow
from isocline.model.model import Model


@dataclass(frozen=True, eq=False)
class Flow:
    """At each point of `at`, the rate of change, or a map's change in one generation."""

    at: Frozen[np.ndarray]
    change: Frozen[np.ndarray]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Portrait(Result):
    """With delays or beyond two states, a projection on `axes`: no isoclines, flow, separatrices or unstable cycles."""

    axes: tuple[str, ...]
    box: Frozen[tuple[float, float]]
    isoclines: tuple[curves.Isocline, ...]
    equilibria: tuple[Equilibrium, ...]
    separatrices: tuple[curves.Separatrix, ...]
    cycles: tuple[Attractor, ...]
    other_attractors: tuple[Attractor, ...]  # invariant circles and chaos
    flow: Flow | None
    orbit: Frozen[np.ndarray]  # from the start
    note: str

    def _table(self) -> list[dict[str, Any]]:
        drawn = [(f"isocline of {c.state}", c.points) for c in self.isoclines]
        drawn += [(f"{c.kind} separatrix", c.points) for c in self.separatrices]
        drawn += [
            (f"{'stable' if a.stable else 'unstable'} {a.type}", a._points or Frozen())
            for a in self.cycles + self.other_attractors
        ]
        drawn += [(e.type, Frozen({name: np.array([x]) for name, x in e.state.items()})) for e in self.equilibria]
        return [
            beside(dict(zip(points, point, strict=True)), {"curve": k, "kind": kind})
            for k, (kind, points) in enumerate([*drawn, ("orbit", self.orbit)])
            for point in zip(*points.values(), strict=True)
        ]

    def __str__(self) -> str:
        rows = [[e.type, wording.point(e.state, e.log10_state)] for e in self.equilibria]
        for cycle in self.cycles + self.other_attractors:
            spans = ", ".join(f"{name} {span}" for name, span in cycle._ranges().items())
            rows.append([cycle._label(), spans])
        counts = wording.counted(len(self.isoclines), "isocline branch", "isocline branches")
        counts += " and " + wording.counted(len(self.separatrices), "separatrix", "separatrices")
        found = [wording.sentence(f"{counts} with {wording.spans(self.box)}")] * (
            self.flow is not None and len(self.axes) == 2
        )
        return "\n".join([wording.table(rows) or "No equilibria or cycles.", "", *found, self.note]).strip()


def portrait(
    model: Model,
    *,
    box: Mapping[str, Sequence[float]] | None = None,
    axes: Sequence[str] | None = None,
    start: Mapping[str, float] | None = None,
) -> Portrait:
    """Isoclines, flow, equilibria, separatrices, and stable and unstable cycles, with the orbit from `start`.

    `axes` names the two states to draw. Unless `box` or the model fixes them, the ranges hold every attractor found.

    >>> logistic = Model("dN/dt = N*(1 - N)")
    >>> [e.type for e in portrait(logistic).equilibria]
    ['unstable node', 'stable node']
    """
    study = Study(model, start=start, box=box)
    chosen = _chosen_axes(study.system, axes, box)
    effort = kind_of(study.system).effort
    grid, samples = (effort.portrait_grid, None) if study.system.species <= 2 else (None, effort.portrait_samples)
    return draw_portrait(study, find_basins(study, lay_out(study, None, grid, samples, 0)), chosen)


def _chosen_axes(system: System, axes: Sequence[str] | None, box: Mapping[str, Any] | None) -> tuple[str, ...] | None:
    if axes is None:
        return (
            tuple(name for name in system.names if name in by_state(system, box, "box", ""))
            if len(box or ()) == 2
            else None
        )
    names = () if isinstance(axes, str) else tuple(by_state(system, dict.fromkeys(axes), "axes", ""))
    if len(names) != min(2, system.species):
        wanted = "2 different states" if system.species > 1 else "one state"
        raise InputError(f"axes must name {wanted}, out of {', '.join(system.model.states)}.")
    return names if len(names) == 2 else None


def sketch_portrait(study: Study, axes: tuple[str, ...] | None = None) -> Portrait:
    """Only what needs no search for attractors."""
    return draw_portrait(study, None, axes, outline=True)


def draw_portrait(
    study: Study, basins: Basins | None, axes: tuple[str, ...] | None = None, outline: bool = False
) -> Portrait:
    """An `outline` has no separatrices or unstable cycles."""
    system, resting, known = study.system, study.equilibria.equilibria, basins.attractors if basins else ()
    cycles = [replace(a, share=None) for a in known if a.type == "cycle"]
    others = [replace(a, share=None) for a in known if a.type in ("invariant-circle", "chaos")]
    orbit = _orbit(study)
    box, solid = _holding(study, cycles + others, orbit), not system.is_delayed
    if solid and not outline and (system.n == 2 or (system.n == 1 and system.is_map)):
        more = map_cycles(study, box) if system.is_map else planar_cycles(study, box)
        cycles += [a for a in more if not any(_same_cycle(a, b) for b in cycles)]
        box = _holding(study, cycles + others, orbit)
    return Portrait(
        model=study.model,
        axes=axes or tuple(orbit)[:2],
        box=Frozen({name: box.get(name, box[system.names[0]]) for name in orbit}),
        isoclines=tuple(curves.isoclines(system, box, outline)) if solid and system.n == 2 else (),
        equilibria=resting,
        separatrices=tuple(_separatrices(study, basins, box))
        if basins and solid and system.n == 2 and not outline
        else (),
        cycles=tuple(cycles),
        other_attractors=tuple(others),
        flow=_flow(system, box) if solid and system.n <= 2 else None,
        orbit=orbit,
        note=_note(system, basins) if basins else "",
    )


def _orbit(study: Study) -> Frozen[np.ndarray]:
    """A lone species with a delay is drawn against its own past."""
    system = study.system
    if not system.is_delayed:
        track = follow(Orbits(system, study.start_u, 1e-9), steps=kind_of(system).effort.drawn_steps)
        return named_series(system, kind_of(system).path(track))
    course = study.opening(300)
    times = np.unique(np.maximum(course.subdivided(2), 0))
    orbit = named_series(system, course.at(times))
    if system.n > 1:
        return orbit
    earlier = system.to_states(course.at(times - study.dynamics.span))[0]
    return Frozen(orbit | {lagged_name(study.dynamics): read_only(earlier)})


def _note(system: System, basins: Basins) -> str:
    words = kind_of(system).words
    beyond_two = "Beyond two states this is a projection, without isoclines, separatrices or unstable cycles."
    note = words.projection or (beyond_two if system.n > 2 else words.unstable_cycles)
    if any(a.type == "undecided" for a in basins.attractors):
        note += " Some starts were left undecided, so an attractor may be missing."
    return note.strip()


def _same_cycle(a: Attractor, b: Attractor) -> bool:
    assert a.period and b.period and a.max and b.max
    pairs = [(a.period, b.period), *zip(a.max.values(), b.max.values(), strict=True)]
    return all(math.isclose(x, y, rel_tol=1e-4) for x, y in pairs)


def _holding(study: Study, attractors: list[Attractor], orbit: Frozen[np.ndarray]) -> Box:
    box = dict(study.box)
    for name, (low, high) in box.items():
        peak = max((a.max[name] for a in attractors if a.max and a.max[name] < 1e290), default=0)
        if orbit[name].argmax() < 0.9 * len(orbit[name]) and orbit[name].max() < 1e6 * high:  # unless it runs away
            peak = max(peak, float(orbit[name].max()))
        if name not in study.given_box and peak > 0.97 * high:
            box[name] = low, round_up(1.05 * peak)
    return {
        name: box[study.system.names[owner]]
        for name, owner in zip(study.system.names, study.system.owners, strict=True)
    }


def _separatrices(study: Study, basins: Basins, box: Box) -> list[curves.Separatrix]:
    system, resting = study.system, study.rest_points
    found = [branch for e in resting if e.type == "saddle" for branch in curves.manifolds(system, e, box)]
    # A map's basins, and those parted at a point without a Jacobian, have no manifold that could be followed.
    hidden = system.is_map or any(e.eigenvalues is None for e in resting) and not any(s.kind == "stable" for s in found)
    if hidden and system.species == 2 and sum(a.type != "undecided" for a in basins.attractors) > 1:
        if basins.starts < 32**2 or basins.box != box:
            study = study.within(box)
            basins = find_basins(study, lay_out(study, None, 200, None, 0))
        outcomes = [k for k, a in enumerate(basins.attractors) if a.type != "undecided"]
        found += curves.basin_edges(basins.axes or Frozen(), basins.labels, outcomes)
    return found


def _flow(system: System, box: Box) -> Flow:
    shares = np.linspace(1e-9, 1, 801) if system.n == 1 else (np.arange(18) + 0.5) / 18
    x = np.array(np.meshgrid(*(within(box[name], shares) for name in system.names))).reshape(system.n, -1)
    u = system.to_coordinates(x)
    with np.errstate(all="ignore"):
        change = kind_of(system).change(system, x)
    change[:, ~system.balance(u).allowed] = np.nan
    return Flow(*(Frozen(zip(system.names, map(read_only, rows), strict=True)) for rows in (x, change)))
