"""One orbit in pieces of bounded length: from a point, as in a flow or a map, or from a whole stretch of past."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from isocline.analysis.attractors.fates import REASONS, overdrawn
from isocline.analysis.equilibria import held
from isocline.analysis.equilibria.study import Study
from isocline.analysis.kinds import for_kind, kind_of
from isocline.analysis.kinds.delay.kind import Delay
from isocline.analysis.kinds.flow.kind import Flow
from isocline.analysis.kinds.map.kind import Map
from isocline.analysis.simulation.sampling import SamplerOfTurns, TimeChooser
from isocline.engine import work
from isocline.engine.delay.past import Course
from isocline.engine.lanes import Status
from isocline.engine.orbits import Orbits
from isocline.engine.track import Track, follow

MOST_STEPS = 20_000_000
_PIECE = 20_000  # steps that are held in memory at once
_SHORT_OF_A_BREAK = 2e-15  # of its time: a few roundings, so that no stage is evaluated on the wrong side of a jump


@dataclass(frozen=True)
class Stop:
    time: float
    reason: str


class Follower(ABC):
    """`held` names the states that have been held at zero so far."""

    sampler: type[TimeChooser] = SamplerOfTurns  # where the caller gives no times

    def __init__(self, study: Study, until: float) -> None:
        self.system, self.until, self.held = study.system, until, set[str]()

    @abstractmethod
    def pieces(self) -> Iterator[Track | Course]: ...

    @abstractmethod
    def stop(self) -> Stop | None:
        """When and why the pieces ended early, if they did."""

    def _stop_at(self, time: float, status: Status) -> Stop | None:
        if status == Status.EXPLODED:
            return Stop(time, "the populations explode")
        if status == Status.RUNNING:
            return None if time >= self.until else Stop(time, f"the limit of {MOST_STEPS:,} steps is reached")
        return Stop(time, REASONS[status])


class _FromAPoint(Follower):
    def __init__(self, study: Study, until: float) -> None:
        super().__init__(study, until)
        self.orbit = Orbits(study.system, study.start_u)

    def pieces(self) -> Iterator[Track]:
        """None spans a turn or a jump of the forcing."""
        orbit, breaks = self.orbit, kind_of(self.system).breaks(self.system, self.until)
        firsts, lasts = [0, *breaks * (1 + _SHORT_OF_A_BREAK)], [*breaks * (1 - _SHORT_OF_A_BREAK), self.until]
        for first, last in zip(firsts, lasts, strict=True):
            orbit.time[:], orbit.step[:] = first, min(orbit.step[0], last - first)
            while orbit.time[0] < last:
                work.report("Simulating", orbit.time[0] / self.until)
                track = follow(orbit, last, steps=_PIECE)
                yield track
                self.held |= {self.system.names[i] for i in np.flatnonzero(held.held_along(track).any(axis=1))}
                if orbit.status[0] != Status.RUNNING or orbit.steps[0] > MOST_STEPS:
                    return

    def stop(self) -> Stop | None:
        return self._stop_at(float(self.orbit.time[0]), Status(self.orbit.status[0]))


class _ByGenerations(_FromAPoint):
    sampler = TimeChooser  # nothing lies between two generations


class _FromAPast(Follower):
    def __init__(self, study: Study, until: float) -> None:
        super().__init__(study, until)
        self.orbit = study.delayed_orbit(until)

    def pieces(self) -> Iterator[Course]:
        orbit = self.orbit
        while orbit.time < self.until and orbit.status == Status.RUNNING and orbit.steps < MOST_STEPS:
            work.report("Simulating", orbit.time / self.until)
            before = orbit.time
            course = orbit.run(self.until, steps=_PIECE)
            # An orbit that stops at once has only its start to show.
            yield course.since(before) if orbit.time > before else Course.still(orbit.u, before)
        self.held |= held.overdrawn_states(orbit)

    def stop(self) -> Stop | None:
        time, status = float(self.orbit.time), Status(self.orbit.status)
        return Stop(time, overdrawn(self.orbit)) if status == Status.OVERDRAWN else self._stop_at(time, status)


def follower_for(study: Study, until: float) -> Follower:
    followers: dict[type, type[Follower]] = {Flow: _FromAPoint, Map: _ByGenerations, Delay: _FromAPast}
    return for_kind(study.system, followers)(study, until)
