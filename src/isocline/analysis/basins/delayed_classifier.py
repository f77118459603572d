"""Labelling many constant histories: a few go first, one by one, and the rest side by side."""

from __future__ import annotations

import math

import numpy as np

from isocline.analysis.attractors.catalogue import Catalogue
from isocline.analysis.attractors.delayed_fates import MOST_STEPS, ConstantHistories, DelayedFate
from isocline.analysis.basins.layout import Layout
from isocline.analysis.equilibria.study import Study
from isocline.engine import work
from isocline.engine.delay.orbit import DelayedOrbit

_SCOUTS, _BATCH = 8, 64
_SHARED_STEPS, _LEAST_STEPS = 12_000_000, 20_000  # for all the orbits that match nothing known, and for each
_STEP_COST, _ORBIT_COST = 200, 500_000  # in evaluations of a flow's rates


class DelayedClassifier:
    """The counterpart of `Classifier`."""

    chunk, side_by_side = 1024, False
    ample_grid: int | None = None

    def __init__(self, study: Study, layout: Layout) -> None:
        self.catalogue = Catalogue.of(study, layout.totals)
        self._histories, self._needed, self._spare = ConstantHistories(study.dynamics), 0, _SHARED_STEPS
        starts = layout.starts(np.random.default_rng(5).integers(math.prod(layout.shape), size=_SCOUTS))
        scouts = [self._alone(orbit) for orbit in self._histories.orbits(starts[:, ~np.isnan(starts).any(axis=0)])]
        self.cost_per_start = _ORBIT_COST + _STEP_COST * float(np.median([fate.orbit.steps for fate in scouts] or [0]))

    @staticmethod
    def fewest_affordable(layout: Layout) -> int | None:
        """Histories are dear even along a single axis."""
        return layout.shape[0] // 8

    def _alone(self, orbit: DelayedOrbit) -> DelayedFate:
        known = len(self.catalogue.entries)
        fate = DelayedFate(self.catalogue, orbit).settle(np.clip(self._spare / 6, self._usual_steps(), MOST_STEPS))
        if self.catalogue.attractor(fate.label).type == "undecided":
            self._spare -= orbit.steps
        elif len(self.catalogue.entries) == known:
            self._needed = max(self._needed, orbit.steps)
        return fate

    def _usual_steps(self) -> int:
        return max(_LEAST_STEPS, 3 * self._needed)

    def label(self, starts: np.ndarray) -> np.ndarray:
        labels = []
        for first in range(0, starts.shape[1], _BATCH):
            work.report("Following histories", first / starts.shape[1])
            labels += self._batch(starts[:, first : first + _BATCH])
        return np.array(labels)

    def _batch(self, starts: np.ndarray) -> list[int]:
        fates, steps = (
            [DelayedFate(self.catalogue, orbit) for orbit in self._histories.orbits(starts)],
            self._usual_steps(),
        )

        def job(first: int, stop: int) -> None:
            for fate in fates[first:stop]:
                fate.settle(steps, discover=False)

        # Short orbits spend their time in Python, where threads only get in each other's way.
        work.in_chunks(job, len(fates), 1 if self._needed > 5000 else len(fates))
        again = list(self._histories.orbits(starts))
        return [fate.label if fate.label >= 0 else self._alone(again[k]).label for k, fate in enumerate(fates)]
