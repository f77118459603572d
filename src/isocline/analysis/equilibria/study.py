"""What several questions about one model share, computed once and only when needed."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property

import numpy as np

from isocline.analysis.common import starts
from isocline.analysis.common.conservation import Totals
from isocline.analysis.equilibria.equilibria import Rests, find_equilibria, totals_of
from isocline.analysis.equilibria.rest_points import RestPoint
from isocline.analysis.equilibria.results import Equilibria
from isocline.engine.delay.dynamics import Dynamics
from isocline.engine.delay.history import given_past
from isocline.engine.delay.orbit import DelayedOrbit
from isocline.engine.delay.past import Course
from isocline.engine.orbits import PRECISE, Orbits
from isocline.engine.system import System
from isocline.engine.track import Track, follow
from isocline.model.expr import Expr
from isocline.model.model import Model, definition_of, starts_of

ROUGH_LIMITS = -1e4, 700  # in u, of an orbit that is only looked at: all but absent, and nearly the largest double
_MODEST = 1e-9  # the tolerance of such an orbit


class Study:
    """A model with the caller's start and box, if any. Bad ones are refused here, before any work is done."""

    def __init__(
        self, model: Model, start: Mapping[str, float] | None = None, box: Mapping[str, Sequence[float]] | None = None
    ) -> None:
        self.system = System(model)
        self.model, self._overridden = model, set(starts.by_state(self.system, start, "start", "1.5"))
        self.given_start, self.given_box = starts.known_start(self.system, start), starts.known_box(self.system, box)

    def within(self, box: starts.Box) -> Study:
        """The same study in another box, keeping what has been computed."""
        other = copy(self)
        other.box = box
        return other

    def starting(self, start: Mapping[str, float]) -> Study:
        """The same study from another start, which must have the same conserved totals."""
        other = copy(self)
        other.start, other._overridden = dict(start), set(start)
        return other

    def with_values(self, values: Mapping[str, float]) -> Study:
        """Of a delay model: enough of a study to follow its orbits with other parameter values, and soon made."""
        other = copy(self)
        other.model, other.system = self.model.set(values), self.system.with_values(values)
        other.system.model, other.dynamics = other.model, self.dynamics.of(other.system)
        other.start = self.start | {k: x for k, x in starts_of(other.model).items() if k not in self._overridden}
        return other

    @cached_property
    def totals(self) -> Totals:
        """The conserved totals, at their values at the start."""
        return totals_of(self.system).through(self._rough_start)

    @cached_property
    def _rough_start(self) -> np.ndarray:
        rough = dict(zip(self.model.states, self.system.to_states(starts.rough_start(self.system)), strict=False))
        return starts.coordinates(self.system, rough | self.given_start)

    @cached_property
    def _rests(self) -> Rests:
        return find_equilibria(self.system, self.totals)

    @property
    def equilibria(self) -> Equilibria:
        return self._rests.result

    @property
    def rest_points(self) -> tuple[RestPoint, ...]:
        return self._rests.points

    @cached_property
    def resting(self) -> np.ndarray:
        """The isolated equilibria, in u."""
        return np.array([e.u for e in self.rest_points if not e.extent]).reshape(-1, self.system.n).T

    @cached_property
    def box(self) -> starts.Box:
        box = dict(self.given_box)
        if len(box) < self.system.species:
            resting = np.empty((self.system.n, 0)) if self.system.is_forced else self.resting
            box = starts.box_around(self.system, resting) | box
        return {name: box[name] for name in self.model.states}

    @cached_property
    def start(self) -> dict[str, float]:
        start = dict(self.given_start)
        if len(start) < self.system.species:
            if not self.system.is_forced and len(self.totals):  # the equilibria were found at this start's totals
                densities = self.system.to_states(self._rough_start).tolist()
                start = dict(zip(self.model.states, densities, strict=False)) | start
            else:
                start = starts.generic_point(self.system, self.box) | start
        return {name: start[name] for name in self.model.states}

    @cached_property
    def dynamics(self) -> Dynamics:
        return Dynamics(self.system)

    @property
    def histories(self) -> dict[str, Expr]:
        """A species that the caller starts has that value as its whole history."""
        return {
            name: past for name, past in definition_of(self.model).histories.items() if name not in self._overridden
        }

    def delayed_orbit(self, until: float = math.inf, tolerance: float = PRECISE) -> DelayedOrbit:
        for name, value in self.start.items():
            starts.check_density(self.system, name, value, "the start")
        past, jumps = given_past(self.dynamics, self.start_u, self.histories)
        return DelayedOrbit(self.dynamics, past, tolerance, self.dynamics.breaks(jumps, until))

    def opening(self, steps: int) -> Track | Course:
        """The first steps from the start, with a modest accuracy."""
        if self.system.is_delayed:
            orbit = self.delayed_orbit(tolerance=_MODEST)
            orbit.limits = ROUGH_LIMITS
            return orbit.run(math.inf, steps)
        return follow(Orbits(self.system, self.start_u, _MODEST, limits=ROUGH_LIMITS), steps=steps)

    @property
    def start_u(self) -> np.ndarray:
        return starts.coordinates(self.system, self.start)
