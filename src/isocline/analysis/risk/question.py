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
from isocline.analysis.risk.methods import method_for
from isocline.analysis.risk.noise import Noise
from isocline.engine.noise.ensembles import Plan
from isocline.engine.noise.steppers import RARE
from isocline.engine.system import System
from isocline.model.model import to_number

_USUAL_THRESHOLD = 0.01  # of the start
_FEWEST_STEPS = 40  # so that longer steps, which show the error, still fit into the time
_STEPS_IN_A_CORRELATION, _STEPS_IN_A_PULSE = 5, 10  # at the least, so that neither is stepped over
_SAME_MOMENT = 1e-7  # of the time. Where a smooth forcing only touches zero, rounding makes several moments of one
_ON_THE_THRESHOLD = 1e-12  # in u. Whole individuals that sit exactly on the threshold have reached it


def _refuse_shared_totals(system: System, u: np.ndarray) -> None:
    """One species whose births balance its deaths is no such total."""
    totals = conserved_totals(system, finite_centre(u))
    for total, weights in zip(totals.describe(), totals.weights, strict=True):
        if np.count_nonzero(weights) > 1:
            raise InputError(
                f"this model conserves {total}, which independent births and deaths would not. "
                "Use the total to remove one state, as in S = max(1 - I, 0)."
            )


@dataclass(frozen=True)
class RiskQuestion:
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
        if size is not None:
            levels = levels + _ON_THE_THRESHOLD
        u = coordinates(system, start)
        own = u[: system.species]
        rare = np.where(np.isfinite(own), own, own.min(where=np.isfinite(own), initial=0)) - RARE
        moments, is_smooth = method_for(system).forcing(system, self.until)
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
        gaps = np.diff(moments)
        rounding = _SAME_MOMENT * moments[1:] if is_smooth else 0.0
        pulse = gaps.min(where=gaps > rounding, initial=math.inf)
        for_the_noise = self.noise.correlation / _STEPS_IN_A_CORRELATION
        step = min(self.until / max(self.steps, _FEWEST_STEPS), for_the_noise or math.inf, pulse / _STEPS_IN_A_PULSE)
        cause = "the correlation time" if step == for_the_noise else "a pulse of the forcing"
        method_for(system).check_step(self.until, step, cause)
        return step
