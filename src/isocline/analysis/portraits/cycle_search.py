"""The cycles of a model with one or two states, whether or not they attract.

In a planar flow an unstable cycle attracts when time runs backward, so orbits find it. A map cannot be run backward,
but its cycles of period p are fixed points of its p-th iterate, which Newton's method finds whatever their stability.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from isocline.analysis.attractors.catalogue import Catalogue
from isocline.analysis.attractors.fates import Fates
from isocline.analysis.attractors.limit_sets import LimitSet, cycle_set
from isocline.analysis.attractors.results import Attractor
from isocline.analysis.common.starts import Box, within
from isocline.analysis.equilibria.study import Study
from isocline.analysis.kinds.map.cycles import refine_map_cycle
from isocline.analysis.kinds.map.kind import LONGEST_UNSTABLE_CYCLE
from isocline.engine.system import System, difference

_NEAR_RETURN = 0.5  # in u: a start that misses itself by more is not worth refining
_MOST_REFINED = 40  # starts for each period, the nearest to returning first


def _mesh(system: System, box: Box, count: int) -> np.ndarray:
    axes = [within(box[name], (np.arange(count) + 0.5) / count) for name in system.names]
    return system.to_coordinates(np.array(np.meshgrid(*axes)))


def planar_cycles(study: Study, box: Box) -> list[Attractor]:
    """A planar cycle surrounds an equilibrium, and attracts either forward or backward in time.

    So starts on rays from the equilibria, and over the box, are followed both ways.
    """
    system, known = study.system, list(study.rest_points)
    middles = [e.u for e in known if np.isfinite(e.u).all() and e.type != "saddle"]
    if not middles or len(study.totals):
        return []
    rays = np.hstack([np.outer(way, np.geomspace(1e-3, 3, 24)) for way in ((0, 1), (0, -1), (1, 0))])
    starts = np.hstack([_mesh(system, box, 8).reshape(2, -1), *(u[:, None] + rays for u in middles[:20])])
    found: list[Attractor] = []
    for backward in (False, True):
        catalogue = Catalogue(system, study.totals, known, backward)
        catalogue.survey_rings()
        Fates(catalogue, starts, effort=0.015).settle("Looking for cycles")
        cycles = [e.attractor for e in catalogue.entries if isinstance(e, LimitSet) and e.attractor.type == "cycle"]
        found += map(_forward_in_time, cycles) if backward else cycles
    return found


def _forward_in_time(cycle: Attractor) -> Attractor:
    assert cycle.multipliers
    return replace(
        cycle, stable=False, multipliers=tuple(1 / max(z.real, 1e-300) + 0j for z in reversed(cycle.multipliers))
    )


def map_cycles(study: Study, box: Box) -> list[Attractor]:
    """Newton's method from the cells of a mesh that come nearest to returning."""
    system = study.system
    mesh = _mesh(system, box, 96 if system.n == 2 else 2048)
    starts = mesh.reshape(system.n, -1)
    u, found = system.motion(starts), list[LimitSet]()
    for period in range(2, LONGEST_UNSTABLE_CYCLE + 1):
        u = system.motion(u)
        gap = np.nan_to_num(np.abs(difference(u, starts)).max(axis=0), nan=np.inf, posinf=np.inf)
        for cell in _nearest_returns(gap.reshape(mesh.shape[1:])):
            cycle = refine_map_cycle(system, starts[:, cell], period, study.totals)
            if not cycle or cycle.stable is None:
                continue
            if all(s.distance(cycle.track.u[:, :1])[0] > s.radius for s in found):
                found.append(cycle_set(cycle))
    return [s.attractor for s in found]


def _nearest_returns(gap: np.ndarray) -> list[int]:
    """The cells whose gap is small, and no larger than any neighbour's."""
    is_least = np.all([gap <= np.roll(gap, way, axis) for way in (1, -1) for axis in range(gap.ndim)], axis=0)
    cells = np.flatnonzero(is_least & (gap < _NEAR_RETURN)).tolist()
    return sorted(cells, key=gap.ravel().__getitem__)[:_MOST_REFINED]
