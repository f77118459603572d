"""Which species is the predator, so that a summary can say so."""

from __future__ import annotations

import numpy as np

from isocline.analysis.common.result import Frozen
from isocline.analysis.common.starts import coordinates, within
from isocline.analysis.equilibria.study import Study

_TYPICAL = 0.3  # of the way across the box
_RARE = 5  # e-foldings below that, where the prey is not yet crowded


def roles(study: Study) -> Frozen[str]:
    """Of two species, the predator declines alone and gains from the other, which grows alone and loses by it."""
    system = study.system
    if system.n != 2 or system.species != 2 or system.signed.any() or not all(system.equations.stays_absent):
        return Frozen()
    typical = coordinates(system, {name: within(ends, _TYPICAL) for name, ends in study.box.items()})
    for prey, predator in ((0, 1), (1, 0)):
        points = np.tile(typical[:, None], 4)
        points[prey, 1] = points[predator, 2] = -np.inf
        points[:, 3] = np.where(np.arange(2) == prey, typical - _RARE, -np.inf)
        both, without_prey, without_predator, rare_prey = system.velocity(points).T
        if (
            without_prey[predator] < min(0, both[predator])
            and both[prey] < without_predator[prey]
            and rare_prey[prey] > 0
        ):
            return Frozen({system.names[prey]: "prey", system.names[predator]: "predator"})
    return Frozen()
