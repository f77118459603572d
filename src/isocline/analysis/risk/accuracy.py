"""The error that steps of finite length leave in a risk, and whether shorter ones are called for.

The runs are made at level 0, with long steps, and again at each further level with steps a quarter as long. If the
error is in proportion to the step, what remains of it is a third of the change from the level before (Richardson's
rule). It mostly falls faster, and is then less. Chance also moves the risk, so twice its standard error is added.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from isocline.analysis.chunked.records import Stored
from isocline.analysis.kinds.effort import Effort

REFINEMENT = 4
TOLERANCE = 0.01  # the half-width of the interval of 10,000 runs, at its widest
LAST_LEVEL = 5


def coarseness(level: int) -> float:
    return float(REFINEMENT) ** (1 - level)


def tolerance_for(effort: Effort, runs: int) -> float:
    """Fewer runs than usual can show less, and shorter steps would not change that."""
    return TOLERANCE * math.sqrt(max(effort.noisy_runs / runs, 1.0))


def step_error(fine: Sequence[Stored], coarse: Sequence[Stored], time: np.ndarray) -> float:
    """From the chunks of one loss at two levels. It covers the risk at each of `time`."""

    def joined(parts: Sequence[Stored], key: str) -> np.ndarray:
        return np.concatenate([part[key] for part in parts])

    now, before = (np.searchsorted(np.sort(joined(parts, "lost")), time, side="right") for parts in (fine, coarse))
    # A run may meet the same noise at both levels. Only those that end differently add chance to the change.
    differs = joined(fine, "which") != joined(coarse, "which")
    change, chance = np.abs(now - before), math.sqrt(differs.sum() + 1)
    return min(float(max(change.max(), change[-1] + 2 * chance)) / (REFINEMENT - 1) / len(differs), 1.0)
