"""The way in for an analysis that wants the fates of a few chosen starts, whatever the kind of model.

Nothing is followed here. `route_for` chooses between `fates`, which follows many points side by side, and
`delayed_fates`, which follows one history at a time. Both confirm what they find, and enter it in one catalogue.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from isocline.analysis.attractors.catalogue import Catalogue
from isocline.analysis.attractors.delayed_fates import MOST_STEPS, ConstantHistories, DelayedFate
from isocline.analysis.attractors.fates import Fates
from isocline.analysis.attractors.limit_sets import LimitSet
from isocline.analysis.attractors.neutral_families import NeutralFamily
from isocline.analysis.attractors.results import Attractor
from isocline.analysis.common.starts import coordinates
from isocline.analysis.equilibria.study import Study
from isocline.analysis.kinds import for_kind, kind_of
from isocline.analysis.kinds.delay.kind import Delay
from isocline.analysis.kinds.flow.kind import Flow
from isocline.analysis.kinds.kind import Kind
from isocline.analysis.kinds.map.kind import Map

_LEAST_STEPS = 10_000  # for a history, however many the undecided ones before it have used up


class FromPoints:
    def __init__(self, study: Study) -> None:
        self.study = study

    def from_the_start(self, catalogue: Catalogue) -> Attractor:
        fates = Fates(catalogue, self.study.start_u[:, None]).settle("Following the orbit")
        entry, orbit = catalogue.entries[fates.labels[0]], fates.orbits
        if isinstance(entry, NeutralFamily):
            return catalogue.member(entry, orbit.u[:, 0], orbit.time[0], orbit.stiff[0])
        return catalogue.attractor(fates.labels[0])

    def labels(self, catalogue: Catalogue, starts: np.ndarray, effort: float, task: str) -> np.ndarray:
        return Fates(catalogue, starts, effort=effort).settle(task).labels


class FromHistories:
    def __init__(self, study: Study) -> None:
        self.study = study

    def from_the_start(self, catalogue: Catalogue) -> Attractor:
        return DelayedFate(catalogue, self.study.delayed_orbit()).settle().attractor

    def labels(self, catalogue: Catalogue, starts: np.ndarray, effort: float, task: str) -> np.ndarray:
        labels, spare = [], 4 * effort * MOST_STEPS
        for orbit in ConstantHistories(self.study.dynamics).orbits(starts):
            label = DelayedFate(catalogue, orbit).settle(max(spare / 4, _LEAST_STEPS)).label
            if catalogue.attractor(label).type == "undecided":
                spare -= orbit.steps
            labels.append(label)
        return np.array(labels)


def route_for(study: Study) -> FromPoints | FromHistories:
    routes: dict[type[Kind], type[FromPoints | FromHistories]] = {
        Flow: FromPoints,
        Map: FromPoints,
        Delay: FromHistories,
    }
    return for_kind(study.system, routes)(study)


def settle(study: Study, catalogue: Catalogue, starts: np.ndarray, effort: float, task: str) -> np.ndarray:
    """Each start's position in the catalogue. With delays, a start is a constant history."""
    if not starts.size:
        return np.empty(0, dtype=int)
    return route_for(study).labels(catalogue, starts, effort, task)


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
