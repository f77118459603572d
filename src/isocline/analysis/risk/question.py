"""A question about extinction risk, checked and turned into a plan for the runs."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from isocline._errors import InputError
from isocline.analysis.common.conservation import conserved_totals
from isocline.analysis.common.starts import by_state, coordinates
from isocline.analysis.equilibria.equilibria import finite_centre
from isocline.analysis.equilibria.study import Study
from isocline.analysis.risk.noise import Noise
from isocline.engine import forcing
from isocline.engine.noise.ensembles import MOST_STEPS, Plan
from isocline.engine.noise.steppers import RARE
from isocline.engine.system import System
from isocline.model.expr import COMPARISONS, walk
from isocline.model.model import to_number

_USUAL_THRESHOLD = 0.01  # of the start
_FEWEST_STEPS = 40  # so that longer steps, which show the error, still fit into the time


def _refuse_shared_totals(system: System, u: np.ndarray) -> None:
    """One species whose births balance its deaths is no such total."""
    totals = conserved_totals(system, finite_centre(u))
    for total, weights in zip(totals.describe(), totals.weights, strict=True):
        if np.count_nonzero(weights) > 1:
            raise InputError(
                f"this model conserves {total}, which independent births and deaths would not. "
                "Use the total to remove one state, as in S = max(1 - I, 0)."
            )


def _moments(system: System, until: float) -> tuple[np.ndarray, bool]:
    """The times at which the forcing of a flow turns or switches, and whether the rates are free of switches."""
    if not system.is_forced or system.is_map or system.is_delayed:
        return np.empty(0), True
    rates = system.equations.rates
    is_smooth = not any(node.op in ("where", "pick", "min", "max", *COMPARISONS) for node in walk(rates))
    return forcing.moments(rates, system.values, until), is_smooth


@dataclass(frozen=True)
class Question:
    until: float
    noise: Noise
    threshold: Any
    runs: int
    steps: int
    seed: int

    def plan(self, study: Study, where: str) -> tuple[Plan, dict[str, float], dict[str, float]]:
        """With the start and the thresholds by name. All that can be wrong with the question shows here."""
        system, size, start = study.system, self.noise.size, dict(study.start)
        if size is not None:
            _refuse_shared_totals(system, coordinates(system, start))
            for name in (name for name, x in start.items() if 0 < x * size < 0.5):
                raise InputError(
                    f"{name} starts with {start[name] * size:.2g} individuals{where}. Give a larger size or start."
                )
            start = {name: round(x * size) / size for name, x in start.items()}
        limits = self._thresholds(study, start, where)
        levels = system.to_coordinates(np.array([limits.get(name, math.nan) for name in study.model.states]))
        # Whole individuals that sit exactly on the threshold have reached it.
        levels, u = levels + 1e-12 * (size is not None), coordinates(system, start)
        own = u[: system.species]
        rare = np.where(np.isfinite(own), own, own.min(where=np.isfinite(own), initial=0)) - RARE
        moments, is_smooth = _moments(system, self.until)
        plan = Plan(
            self.until,
            self._longest_step(system, moments, is_smooth),
            self.noise.correlation,
            size,
            u,
            levels,
            np.fmin(rare, np.where(np.isfinite(levels), levels, np.nan)),
            self.runs,
            self.seed,
            () if is_smooth else tuple(moments.tolist()),
        )
        return plan, start, limits

    def _thresholds(self, study: Study, start: dict[str, float], where: str) -> dict[str, float]:
        system, given = study.system, self.threshold
        present = [name for name, signed in zip(start, system.signed, strict=False) if start[name] > 0 and not signed]
        if isinstance(given, Mapping):
            named = by_state(system, given, "threshold", "0.01").items()
            limits = {name: to_number(value, f"the threshold of {name}") for name, value in named}
        elif given is None:
            limits = {name: 0.0 if self.noise.size else _USUAL_THRESHOLD * start[name] for name in present}
        else:
            limits = dict.fromkeys(present, to_number(given, "threshold"))
        for name, limit in limits.items():
            if limit < 0 and not system.signed[system.names.index(name)]:
                raise InputError(
                    f"the threshold of {name} is {limit:g}, which a population never reaches. Give 0 or more."
                )
            if limit >= start[name]:
                raise InputError(
                    f"the threshold of {name}, {limit:g}, is not below its start, {start[name]:g}{where}. Lower it, "
                    f"raise the start, or give each species its own threshold (--threshold {name}=...)."
                )
        if not limits:
            if isinstance(given, Mapping):
                raise InputError("the thresholds name no species. Name one, or leave them out.")
            for name in (name for name, signed in zip(start, system.signed, strict=False) if signed):
                raise InputError(
                    f"{name} may be negative, so it is no population and needs a threshold of its own. Give one by "
                    f"name, below its start of {start[name]:g}{where} (--threshold {name}=...)."
                )
            raise InputError("no population is present at the start, so none can be lost. Give a positive start.")
        return {name: limits[name] for name in start if name in limits}

    def _longest_step(self, system: System, moments: np.ndarray, is_smooth: bool) -> float:
        correlation, gaps = self.noise.correlation, np.diff(moments)
        # Where the forcing only touches zero, rounding makes several moments of one.
        pulse = gaps.min(where=gaps > 1e-7 * moments[1:] * is_smooth, initial=math.inf)
        step = min(self.until / max(self.steps, _FEWEST_STEPS), correlation / 5 or math.inf, pulse / 10)
        if not system.is_map and self.until / step > MOST_STEPS / 2:
            cause = "the correlation time" if step == correlation / 5 else "a pulse of the forcing"
            raise InputError(
                f"{cause} is too short to follow until t = {self.until:g}. Lengthen it, or shorten the time."
            )
        return step
