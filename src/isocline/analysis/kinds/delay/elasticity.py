"""How the frequency of a characteristic root answers to each parameter."""

from __future__ import annotations

import math

import numpy as np

from isocline.analysis.kinds.delay.characteristic import Characteristic
from isocline.engine.system import System

_NUDGE = 1e-6


def elasticities(bound: System, z: np.ndarray, roots: np.ndarray) -> dict[str, np.ndarray]:
    """d log(frequency) / d log(parameter) for one root at each equilibrium `z`, which moves with the parameter.

    `bound` holds any conserved totals. The value is NaN where the root or the equilibrium cannot be followed.
    """
    found = {}
    for name, value in bound.model.parameters.items():
        frequencies = []
        for factor in (math.exp(_NUDGE), math.exp(-_NUDGE)):
            system, start = bound.with_values({name: value * factor}), z.copy()
            for k, axis in enumerate(bound.axes, bound.dynamic):
                if axis.name == name:
                    start[k] = axis.share(axis.value(z[k]) * factor)
            moved, resting = system.descend(start, 1e-14, 1e-12)
            frequencies.append(np.where(resting, Characteristic.at(system, moved).polished(roots).imag, np.nan))
        with np.errstate(all="ignore"):
            found[name] = np.round(np.log(frequencies[0] / frequencies[1]) / (2 * _NUDGE), 6) + 0.0
    return found
