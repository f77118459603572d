"""Labelling many starts: a few scouts go first, so that the rest can be retired early.

The scouts fill the catalogue, and show how long orbits take and whether they are stiff. Where there are starts enough
to repay it, traps are then built around the attractors that they reached.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from isocline.analysis.attractors.aperiodic import FITFUL
from isocline.analysis.attractors.catalogue import Catalogue
from isocline.analysis.attractors.fates import Fates, Traps
from isocline.analysis.basins.layout import Layout
from isocline.analysis.basins.traps import build_traps
from isocline.analysis.common.starts import coordinates
from isocline.analysis.equilibria.study import Study

_SCOUTS = 128
_WORTH_SCOUTING, _WORTH_TRAPS = 1500, 8000  # the numbers of starts that repay each
_TOO_DEAR_FOR_TRAPS = 1e6  # in evaluations of the rates for one orbit, since testing traps takes thousands of orbits


class Classifier:
    """Ready for `layout`, or for another grid or sample of the same box."""

    chunk, side_by_side = 2**14, True  # larger chunks outgrow the cache
    ample_grid: int | None = 256  # for two species, where the work allows; None leaves the layout's own default

    def __init__(self, study: Study, layout: Layout) -> None:
        self.catalogue = catalogue = Catalogue.of(study, layout.totals)
        self.traps: Traps | None = None
        self._scouts: Fates | None = None
        count = math.prod(layout.shape)
        starts = layout.starts(np.random.default_rng(5).integers(count, size=_SCOUTS))
        starts = starts[:, ~np.isnan(starts).any(axis=0)]
        if count < _WORTH_SCOUTING or not starts.size:
            return
        scouts = Fates(catalogue, starts, effort=0.5).settle("Finding the attractors")
        ends = [catalogue.attractor(label) for label in scouts.labels]
        # A fitful loss takes whatever work it is given, so it says nothing of how much is needed.
        decided = np.array([end.type != "undecided" and end.reason != FITFUL for end in ends])
        catalogue.stiff, catalogue.needed_cost = scouts.stiff_on_the_way, scouts.orbits.cost[decided].max(initial=0)
        if decided.any() and not catalogue.has_rings:  # a ring decides an orbit at once, so legs should start short
            catalogue.usual_time = float(np.median(scouts.orbits.time[decided]))
        if count > _WORTH_TRAPS and not len(layout.totals) and np.mean(scouts.orbits.cost) < _TOO_DEAR_FOR_TRAPS:
            counts = np.bincount(scouts.labels)
            tops = coordinates(study.system, {name: high for name, (_, high) in study.box.items()})
            self.traps = build_traps(catalogue, [int(k) for k in np.argsort(-counts) if counts[k]], tops)
        self._scouts, self._starts = scouts, starts

    @staticmethod
    def fewest_affordable(layout: Layout) -> int | None:
        """The count of samples, or along an axis, to which a layout may be thinned. None if it is cheap as it is."""
        if len(layout.box) <= 1:
            return None
        return layout.shape[0] // 8 if layout.sample else 16

    @cached_property
    def cost_per_start(self) -> float:
        """In evaluations of the rates; 1 where the layout was too small to be worth finding out."""
        if self._scouts is None:
            return 1.0
        scouts = self._scouts
        if self.traps and len(self.traps.labels):
            scouts = Fates(self.catalogue, self._starts, self.traps, effort=0.1).settle("Finding the attractors")
        return float(scouts.orbits.cost.mean()) * max(1, self.catalogue.system.equations.operations / 30) + 1

    def label(self, starts: np.ndarray) -> np.ndarray:
        """Each start's position in the catalogue."""
        return Fates(self.catalogue, starts, self.traps).settle("Following starts").labels
