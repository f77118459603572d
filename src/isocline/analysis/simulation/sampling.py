"""The times that a simulation keeps of each piece of its orbit."""

from __future__ import annotations

import numpy as np

from isocline.analysis.simulation import swings
from isocline.engine.delay.past import Course
from isocline.engine.track import Track

# To bound the size of the result: once this many points are added, only turns are kept, and then only the outermost.
_MOST_STEP_POINTS, _MOST_TURNS = 200_000, 1_000_000
_BEFORE, _AFTER = 1e-14, 4e-16  # a piece also answers for the times that rounding, or a break, leaves just outside it


class TimeChooser:
    """Keeps the `wanted` times."""

    def __init__(self, wanted: np.ndarray) -> None:
        self.wanted = wanted

    def times(self, track: Track | Course) -> np.ndarray:
        first = np.searchsorted(self.wanted, track.time[0] * (1 - _BEFORE))
        return self.wanted[first : np.searchsorted(self.wanted, track.time[-1] * (1 + _AFTER), "right")]


class SamplerOfTurns(TimeChooser):
    """Even times alone could all fall on one phase of a cycle, so steps, peaks and troughs are added."""

    added = 0

    def times(self, track: Track | Course) -> np.ndarray:
        own, turns = super().times(track), track.turning_times()
        if self.added < _MOST_STEP_POINTS:
            self.added += 2 * len(track.time)
            return np.concatenate([own, track.subdivided(2), turns])
        turns = np.sort(np.append(turns, track.time[-1]))  # at a jump of the forcing, a state turns between pieces
        if self.added >= _MOST_TURNS:  # the highest peak and the lowest trough between two even times stand for all
            turns = turns[swings.outermost(track.at(turns), np.searchsorted(self.wanted, turns))]
        self.added += len(turns)
        return np.concatenate([own, turns])
