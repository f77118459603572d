"""A model with some parameters set free, each over a checked range."""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from isocline._errors import InputError
from isocline.analysis.common import wording
from isocline.analysis.common.arguments import whole_number
from isocline.analysis.common.conservation import Totals
from isocline.analysis.common.starts import is_logarithmic, rough_start
from isocline.analysis.continuation.switches import Switches
from isocline.analysis.equilibria.equilibria import finite_centre, totals_of
from isocline.analysis.kinds import kind_of
from isocline.analysis.kinds.delay.roots import Guesses
from isocline.engine.system import Axis, System
from isocline.model.expr import evaluate, parameter
from isocline.model.model import Model, check_is_model, definition_of, not_a_parameter, ranges_of, to_number
from isocline.model.syntax import normal_name

_MOST_STATIONS = 1000
_NARROWEST = 1e-9  # of its ends' size: a narrower range counts as empty
_A_PARAMETER = "a parameter to sweep. Name one with --along, or along= in Python."


@dataclass(frozen=True)
class Gap:
    """Something that could not be followed or decided, at these parameter values."""

    at: dict[str, float]
    reason: str


def gap_sentences(gaps: Sequence[Gap]) -> list[str]:
    sentences = []
    for reason in dict.fromkeys(gap.reason for gap in gaps):
        places = [wording.point(gap.at) for gap in gaps if gap.reason == reason]
        more = f"; and {len(places) - 4} more" if len(places) > 4 else ""
        sentences.append(f"Incomplete: {reason} ({'; '.join(places[:4])}{more}).")
    return sentences


def make_axis(model: Model, parameter: Any, ends: Any = None, flag: str = "--range 1:10") -> Axis:
    check_is_model(model)
    name = normal_name(str(parameter))
    if name not in model.parameters:
        raise InputError(not_a_parameter(model, name, "swept"))
    if ends is None and (ends := ranges_of(model).get(name)) is None:
        raise InputError(f"{name} has no range. Give one ({flag}), or write {name} = ... in [low, high] in the model.")
    if isinstance(ends, str) or np.ndim(ends) != 1 or len(ends) != 2:
        raise InputError(f"the range of {name} must be a pair (low, high).")
    low, high = (to_number(end, f"an end of the range of {name}") for end in ends)
    if fault := _fault_of_range(low, high):
        raise InputError(
            f"the range of {name}, {low:g} to {high:g}, is {fault}. Give two finite ends, the lower first."
        )
    return Axis(name, low, high, is_logarithmic(low, high))


def _fault_of_range(low: float, high: float) -> str | None:
    if not math.isfinite(high - low):
        return "not finite"
    if high < low:
        return "reversed"
    return None if high - low > _NARROWEST * max(abs(low), abs(high)) else "empty"


def optional_axis(model: Model, along: Any, ends: Any) -> Axis | None:
    if along is None and ends is not None:
        raise InputError(f"a range needs {_A_PARAMETER}")
    return None if along is None else make_axis(model, along, ends)


def stations(model: Model, along: Any, ends: Any, values: Any, usual: int) -> tuple[Axis | None, np.ndarray]:
    """The values of a parameter at which to repeat a question: those listed, or a count of them over its range."""
    if along is None:
        if ends is not None or values is not None:
            raise InputError(f"a range or values need {_A_PARAMETER}")
        return None, np.empty(0)
    listed = np.ndim(values) == 1
    count = len(values) if listed else whole_number(usual if values is None else values, "values", 2)
    if not 0 < count <= _MOST_STATIONS or (listed and ends is not None):
        raise InputError(f"give from 1 to {_MOST_STATIONS} values, or a count of them and a range, but not both.")
    if not listed:
        axis = make_axis(model, along, ends)
        return axis, np.array([float(f"{x:.12g}") for x in axis.value(np.linspace(0, 1, count))])
    name = make_axis(model, along, (0, 1)).name
    places = np.unique([to_number(value, f"a value of {name}") for value in values])
    if not np.isfinite(places).all():
        raise InputError(f"the values of {name} must be finite.")
    return Axis(name, places[0], places[-1], is_logarithmic(places[0], places[-1])), places


class Sweep:
    """Points `z` have a row for each state, then one for each axis, which holds its share from 0 to 1."""

    def __init__(self, model: Model, axes: Sequence[Axis], around: Totals | None = None) -> None:
        """`around` are the totals at the model's own values, for a sweep that only sets out from those."""
        self.axes, self.gaps = tuple(axes), list[Gap]()
        self.guesses: Guesses = {}
        samples = [around.system] if around is not None else self._usable(model)
        self.model = samples[0].model
        self.system = System(self.model, axes)
        self.n, self.kind = self.system.dynamic, kind_of(self.system)
        self.centre = finite_centre(rough_start(samples[0]))
        laws = [around] if around is not None else [totals_of(sample) for sample in samples]
        common = min(laws, key=len)
        if any(len(law) == len(common) and not np.allclose(law.weights, common.weights, 1e-9, 0) for law in laws):
            raise InputError(
                f"the conserved total {common.describe()[0]} changes with the swept parameter. "
                "Use the total to remove one state from the model, and sweep that."
            )
        weights = np.pad(common.weights, ((0, 0), (0, len(axes))))
        values = (around or Totals(samples[0], common.weights).through(rough_start(samples[0]))).values
        self.totals = Totals(self.system, weights, values)

    def _usable(self, model: Model) -> list[System]:
        """The model at a few inner values, so that nothing depends on the swept parameters' own."""
        lagged = [
            a for a in self.axes if any(d.depends_on(parameter(a.name)) for d, _, _ in definition_of(model).delays)
        ]
        for corner in product(*((axis.low, axis.high) for axis in lagged)):
            at = {axis.name: value for axis, value in zip(lagged, corner, strict=True)}
            delays = evaluate([delay for delay, _, _ in definition_of(model).delays], {**model.parameters, **at})
            if not all(0 <= delay < math.inf for delay in delays):
                fault = "negative, and looks into the future" if min(delays) < 0 else "not finite"
                raise InputError(f"at {wording.point(at)} a delay is {fault}. Choose another range.")
        systems, faults = [], []
        shares = (0.5618, 0.2361, 0.8541, 0.0902, 0.9656, 0.4164, 0.7082)
        for k in range(len(shares)):
            try:
                systems.append(
                    System(model.set({a.name: a.value(shares[(k - i) % 7]) for i, a in enumerate(self.axes)}))
                )
                rough_start(systems[-1])
            except InputError as error:
                faults.append(error)
        if faults and (not systems or len(self.axes) == 1):
            ranges = wording.spans({axis.name: (axis.low, axis.high) for axis in self.axes})
            fault = str(faults[0]).removesuffix(" Choose other values.")
            raise InputError(f"the model is undefined with {ranges}: {fault} Choose another range.")
        return systems[:3]

    @cached_property
    def bound(self) -> System:
        return self.totals.bound

    @cached_property
    def switches(self) -> Switches:
        return Switches(self.system)

    def afresh(self) -> Sweep:
        """The same sweep without what it has learnt, so that nothing depends on the order of the work."""
        other = copy(self)
        other.gaps, other.guesses = [], {}
        return other

    def values(self, shares: np.ndarray) -> dict[str, float]:
        return {axis.name: float(axis.value(share)) for axis, share in zip(self.axes, shares, strict=True)}

    def has_noted(self, reason: str) -> bool:
        return any(gap.reason == reason for gap in self.gaps)

    def note(self, shares: np.ndarray, reason: str) -> None:
        gap = Gap(self.values(shares), reason)
        same = (g for g in self.gaps if g.reason == reason)
        if not any(np.allclose(list(g.at.values()), list(gap.at.values()), 1e-6, 0) for g in same):
            self.gaps.append(gap)
