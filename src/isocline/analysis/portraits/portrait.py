"""The phase portrait, or for one species the phase line or cobweb.

The attractors are those of a coarse map of basins. What can be drawn beside them depends on the kind of model, and
each kind has a class of layers below.
"""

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
from isocline.analysis.equilibria.rest_points import RestPoint
from isocline.analysis.equilibria.results import Equilibrium
from isocline.analysis.equilibria.study import Study
from isocline.analysis.kinds import for_kind, kind_of
from isocline.analysis.kinds.delay.kind import Delay
from isocline.analysis.kinds.flow.kind import Flow
from isocline.analysis.kinds.kind import Kind
from isocline.analysis.kinds.map.kind import Map
from isocline.analysis.portraits import curves
from isocline.analysis.portraits.cycle_search import map_cycles, planar_cycles
from isocline.engine.orbits import Orbits
from isocline.engine.system import System
from isocline.engine.track import follow
from isocline.model.model import Model

_SAME_CYCLE = 1e-4  # relative difference in the period and in every peak
_COARSEST_EDGES = 32**2  # starts: from fewer, the edges of basins are found again on a finer grid


@dataclass(frozen=True, eq=False)
class FlowField:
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
    flow: FlowField | None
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
        is_plane = self.flow is not None and len(self.axes) == 2
        found = [wording.sentence(f"{counts} with {wording.spans(self.box)}")] if is_plane else []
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
        if len(box or ()) != 2:
            return None
        return tuple(name for name in system.names if name in by_state(system, box, "box", ""))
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
    layers = for_kind(system, _LAYERS)(study)
    orbit = layers.orbit()
    box = _holding(study, cycles + others, orbit)
    if not outline and (more := layers.cycles(box)):
        cycles += [a for a in more if not any(_same_cycle(a, b) for b in cycles)]
        box = _holding(study, cycles + others, orbit)
    return Portrait(
        model=study.model,
        axes=axes or tuple(orbit)[:2],
        box=Frozen({name: box.get(name, box[system.names[0]]) for name in orbit}),
        isoclines=tuple(layers.isoclines(box, outline)) if system.n == 2 else (),
        equilibria=resting,
        separatrices=tuple(layers.separatrices(basins, box)) if basins and system.n == 2 and not outline else (),
        cycles=tuple(cycles),
        other_attractors=tuple(others),
        flow=layers.flow(box) if system.n <= 2 else None,
        orbit=orbit,
        note=_note(system, basins) if basins else "",
    )


class _Layers:
    """What a portrait shows beside the attractors. These defaults hold where a point decides the future."""

    def __init__(self, study: Study) -> None:
        self.study, self.system = study, study.system

    def orbit(self) -> Frozen[np.ndarray]:
        kind = kind_of(self.system)
        track = follow(Orbits(self.system, self.study.start_u, 1e-9), steps=kind.effort.drawn_steps)
        return named_series(self.system, kind.path(track))

    def isoclines(self, box: Box, is_rough: bool) -> list[curves.Isocline]:
        return curves.isoclines(self.system, box, is_rough)

    def flow(self, box: Box) -> FlowField | None:
        return _flow(self.system, box)

    def cycles(self, box: Box) -> list[Attractor]:
        """Stable or not, where there is a way to seek them."""
        return []

    def separatrices(self, basins: Basins, box: Box) -> list[curves.Separatrix]:
        return []

    @property
    def saddles(self) -> list[RestPoint]:
        return [e for e in self.study.rest_points if e.type == "saddle"]


class _FlowLayers(_Layers):
    def cycles(self, box: Box) -> list[Attractor]:
        return planar_cycles(self.study, box) if self.system.n == 2 else []

    def separatrices(self, basins: Basins, box: Box) -> list[curves.Separatrix]:
        found = [branch for e in self.saddles for branch in curves.flow_manifolds(self.system, e, box)]
        # Basins that are parted at a point without a Jacobian have no manifold that could be followed.
        if any(e.eigenvalues is None for e in self.study.rest_points) and not any(s.kind == "stable" for s in found):
            found += _basin_edges(self.study, basins, box)
        return found


class _MapLayers(_Layers):
    def cycles(self, box: Box) -> list[Attractor]:
        return map_cycles(self.study, box) if self.system.n <= 2 else []

    def separatrices(self, basins: Basins, box: Box) -> list[curves.Separatrix]:
        """The edges of the basins stand in for the stable manifolds."""
        found = [branch for e in self.saddles for branch in curves.map_manifolds(self.system, e, box)]
        return found + _basin_edges(self.study, basins, box)


class _DelayLayers(_Layers):
    """The rates at a point depend on the past, so only orbits can be drawn."""

    def orbit(self) -> Frozen[np.ndarray]:
        """A lone species is drawn against its own past."""
        system, dynamics, course = self.system, self.study.dynamics, self.study.opening(300)
        times = np.unique(np.maximum(course.subdivided(2), 0))
        orbit = named_series(system, course.at(times))
        if system.n > 1:
            return orbit
        earlier = system.to_states(course.at(times - dynamics.span))[0]
        return Frozen(orbit | {lagged_name(dynamics): read_only(earlier)})

    def isoclines(self, box: Box, is_rough: bool) -> list[curves.Isocline]:
        return []

    def flow(self, box: Box) -> FlowField | None:
        return None


_LAYERS: dict[type[Kind], type[_Layers]] = {Flow: _FlowLayers, Map: _MapLayers, Delay: _DelayLayers}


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
    return all(math.isclose(x, y, rel_tol=_SAME_CYCLE) for x, y in pairs)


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


def _basin_edges(study: Study, basins: Basins, box: Box) -> list[curves.Separatrix]:
    if study.system.species != 2 or sum(a.type != "undecided" for a in basins.attractors) < 2:
        return []
    if basins.starts < _COARSEST_EDGES or basins.box != box:
        study = study.within(box)
        basins = find_basins(study, lay_out(study, None, 200, None, 0))
    outcomes = [k for k, a in enumerate(basins.attractors) if a.type != "undecided"]
    return curves.basin_edges(basins.axes or Frozen(), basins.labels, outcomes)


def _flow(system: System, box: Box) -> FlowField:
    shares = np.linspace(1e-9, 1, 801) if system.n == 1 else (np.arange(18) + 0.5) / 18
    x = np.array(np.meshgrid(*(within(box[name], shares) for name in system.names))).reshape(system.n, -1)
    u = system.to_coordinates(x)
    with np.errstate(all="ignore"):
        change = kind_of(system).change(system, x)
    change[:, ~system.balance(u).allowed] = np.nan
    return FlowField(*(Frozen(zip(system.names, map(read_only, rows), strict=True)) for rows in (x, change)))
