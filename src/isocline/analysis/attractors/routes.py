"""The fates of a few chosen starts, and points of an attractor, alike for flows, maps and delays."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from isocline.analysis.attractors.catalogue import Catalogue
from isocline.analysis.attractors.delayed_fates import MOST_STEPS, DelayedFate
from isocline.analysis.attractors.fates import Fates
from isocline.analysis.attractors.limit_sets import LimitSet
from isocline.analysis.common.starts import coordinates
from isocline.analysis.equilibria.study import Study
from isocline.analysis.kinds import kind_of
from isocline.engine.delay.history import constant_pasts
from isocline.engine.delay.orbit import DelayedOrbit


def settle(study: Study, catalogue: Catalogue, starts: np.ndarray, effort: float, task: str) -> np.ndarray:
    """Each start's position in the catalogue. With delays, a start is a constant history."""
    if not starts.size:
        return np.empty(0, dtype=int)
    if not study.system.is_delayed:
        return Fates(catalogue, starts, effort=effort).settle(task).labels
    dynamics, labels, spare = study.dynamics, [], 4 * effort * MOST_STEPS
    breaks = dynamics.breaks(np.zeros(1), math.inf)
    for past in constant_pasts(dynamics, starts):
        fate = DelayedFate(catalogue, DelayedOrbit(dynamics, past, 1e-8, breaks)).settle(max(spare / 4, 10_000))
        spare -= fate.orbit.steps * (catalogue.attractor(fate.label).type == "undecided")
        labels.append(fate.label)
    return np.array(labels)


def rounded(study: Study, densities: Mapping[str, np.ndarray]) -> np.ndarray:
    """In u, with two digits each, so that a start can be quoted."""
    return coordinates(study.system, {name: [float(f"{x:.2g}") for x in row] for name, row in densities.items()})


def over_time(found: LimitSet, count: int) -> np.ndarray:
    """Points of an attractor at even times, or all those of a map's cycle."""
    period = found.attractor.period
    if found.orbit:
        course = found.orbit.branch(found.orbit.past, 1e-9).run(period or math.inf, math.inf if period else 10_000)
        points = course.at(np.linspace(0, course.time[-1], count, endpoint=False))
        return np.where(found.lost[: len(points), None], -np.inf, points)
    if found.track is None:
        return found.cloud[:, :count] if period else found.cloud[:, -count:]
    return kind_of(found.system).over_time(found.track, found.cloud, period, count)
