"""The noise that the caller asks for: checked, turned into equations, and put into words."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from isocline._errors import InputError
from isocline.analysis.common import wording
from isocline.analysis.common.result import Frozen
from isocline.engine.noise.rates import Scheme
from isocline.engine.system import Axis, System
from isocline.model import events, noisy, printing
from isocline.model.calculus import derivatives, switches
from isocline.model.expr import COMPARISONS, ZERO, Expr, evaluate, parameter
from isocline.model.model import Model, definition_of, not_a_parameter, to_number
from isocline.model.syntax import normal_name

_WIDEST_IN_THE_LOGARITHM = 10  # the limit on a lognormal parameter's standard deviation
_WORTH_A_WARNING = 1e-6  # the share of the time in which noise turns a parameter's sign
_ALMOST_NONE = 1e-9  # stands in for an absent species, so that the terms it enters show their signs


def _amount(value: Any, what: str) -> float:
    if not 0 <= (number := to_number(value, what)) < math.inf:
        raise InputError(f"{what} is {number:g}, but cannot be negative or infinite. Give 0 for none.")
    return number


def _noisy_at_zero(system: System) -> tuple[int, ...]:
    """The populations whose noise goes on at zero, as that of a harvest or of immigration does.

    It is tried at one arbitrary point. Where that misses it, the runs take more steps to the same answer.
    """
    equations, found = system.equations, []
    point = system.values | {name: 0.7 + 0.1 * math.sqrt(k) for k, name in enumerate(("t", *system.names))}
    point |= {share.value: 0.0 for share in equations.swept}
    for i, name in enumerate(system.names):
        pushes = [derivatives([equations.rates[i]], share)[0] for share in equations.swept]
        values = {key: np.float64(value) for key, value in (point | {name: 0.0}).items()}
        if not equations.stays_absent[i] and 0 < np.abs(evaluate(pushes, values)).sum() < math.inf:
            found.append(i)
    return tuple(found)


@dataclass(frozen=True)
class Noise:
    """In continuous time. Maps and delay models have their own below."""

    spreads: Frozen[float]
    correlation: float
    multiplicative: bool
    size: float | None

    @classmethod
    def checked(cls, model: Model, noise: Any, correlation: Any, multiplicative: bool, size: Any) -> Noise:
        if noise is not None and not isinstance(noise, Mapping):
            raise InputError("noise must map parameters to standard deviations, as in noise={'r': 0.2}.")
        spreads = {}
        for given, spread in (noise or {}).items():
            if (name := normal_name(str(given))) not in model.parameters:
                raise InputError(not_a_parameter(model, name, "given noise"))
            if not any(rate.depends_on(parameter(name)) for rate in definition_of(model).rates):
                raise InputError(f"no rate depends on {name}, so noise in it would do nothing. Choose another.")
            spreads[name] = _amount(spread, f"the noise in {name}")
        if not spreads and size is None:
            raise InputError(
                "there is no noise. Give a parameter's (--noise r=0.2), a system size for demographic noise "
                "(--size 100), or both."
            )
        if size is not None:
            size = cls._checked_size(size)
        if (correlation := _amount(correlation, "the correlation time")) and not spreads:
            raise InputError("a correlation time is for noise in a parameter. Give that too (--noise r=0.2).")
        return cls(Frozen(spreads), correlation, bool(multiplicative), size)

    @classmethod
    def _checked_size(cls, given: Any) -> float:
        if not 0 < (size := to_number(given, "size")) < math.inf:
            raise InputError(f"size is {size:g}. Give the positive number of individuals in one unit of density.")
        return size

    @property
    def is_white(self) -> bool:
        return not self.correlation and any(self.spreads.values())

    def axes(self, model: Model) -> list[Axis]:
        """On each, a share of 1 is one standard deviation."""
        axes = []
        for name, spread in ((name, spread) for name, spread in self.spreads.items() if spread):
            value = model.parameters[name]
            if math.isinf(value) or (self.multiplicative and not value):
                raise InputError(f"{name} is {value:g}, so this noise could not change it. Set another value.")
            if self.multiplicative and not self.is_white:
                if spread > _WIDEST_IN_THE_LOGARITHM:
                    raise InputError(
                        f"multiplicative noise is in the logarithm, where {spread:g} is beyond the limit of "
                        f"{_WIDEST_IN_THE_LOGARITHM}."
                    )
                median = value * math.exp(-(spread**2) / 2)
                axes.append(Axis(name, median, median * math.exp(spread), True))
            else:
                axes.append(Axis(name, value, value + spread * (abs(value) if self.multiplicative else 1), False))
        return axes

    def scheme(self, system: System) -> Scheme:
        equations, white = system.equations, self.is_white
        if self.size is not None and system.signed[: system.dynamic].any():
            raise InputError("demographic noise counts individuals, but a state of this model may be negative.")
        for axis, share in zip(system.axes, equations.swept, strict=True):
            if white and all(slope is ZERO for slope in derivatives(equations.rates, share)):
                raise InputError(
                    f"{axis.name} only sets a threshold, which white noise cannot move. Give --correlation."
                )
        parts = () if self.size is None else self._events(system)
        plain = _noisy_at_zero(system) if white and self.size is None else ()
        return Scheme(equations, system.species, white, self.size is not None, parts, plain)

    def _events(self, system: System) -> tuple[tuple[Expr, ...], ...]:
        """For each species, the terms of its rate that count as births or as deaths."""
        rates = zip(system.names, definition_of(system.model).rates, strict=True)
        return tuple(tuple(system.accurate(events.terms(rate, name), ())) for name, rate in rates)

    def reading(
        self, model: Model, start: Mapping[str, float], every_bracket: bool
    ) -> tuple[Frozen[str] | None, Frozen[str] | None]:
        """Each species' births and deaths, by the signs of its terms at the start.

        `every_bracket` was multiplied out for the runs in a checkpoint of the first method.
        """
        if self.size is None:
            return None, None
        values = {**model.parameters, **{name: x or _ALMOST_NONE for name, x in start.items()}, "t": 0.0}
        births, deaths = {}, {}
        for name, rate in zip(model.states, definition_of(model).rates, strict=True):
            terms = events.multiplied_out(rate) if every_bracket else events.terms(rate, name)
            signs = [x < 0 or (x == 0 and t.op == "neg") for t, x in zip(terms, evaluate(terms, values), strict=True)]
            gains = sum((t for t, lost in zip(terms, signs, strict=True) if not lost), start=ZERO)
            losses = sum((-t for t, lost in zip(terms, signs, strict=True) if lost), start=ZERO)
            births[name], deaths[name] = printing.written([gains, losses])
        return Frozen(births), Frozen(deaths)

    def in_words(self, model: Model, births: Frozen[str] | None, deaths: Frozen[str] | None) -> list[str]:
        sentences = [self._parameter(model, name, spread) for name, spread in self.spreads.items() if spread]
        if self.size is not None:
            individuals = "individual" if self.size == 1 else "individuals"
            sentences.append(f"One unit of density is {wording.number(self.size)} {individuals}.")
            if births and deaths:
                sentences += [
                    f"{name} is born at the rate {births[name]}, and dies at {deaths[name]}." for name in births
                ]
            else:
                sentences.append("Each generation is a Poisson number around what the map gives.")
        if self.is_white and switches(definition_of(model).rates, COMPARISONS):
            sentences.append(
                "The rates have a switch. White noise across a large jump, or a narrow band of fast rates, "
                "can leave more than the step error shows; compare with more steps."
            )
        return sentences

    def _parameter(self, model: Model, name: str, spread: float) -> str:
        value, size = model.parameters[name], wording.number(spread)
        if self.is_white:
            sense = "Stratonovich" if noisy.remembered(definition_of(model), name) else "Ito"
            relative = f" times {name}" if self.multiplicative else ""
            return f"{name} has white noise of intensity {size}{relative}, in {sense}'s sense."
        memory = (
            f"a correlation time of {wording.number(self.correlation)}" if self.correlation else "no autocorrelation"
        )
        if self.multiplicative:
            return f"{name} is lognormal around its mean, with a deviation of {size} in the logarithm and {memory}."
        flipped = NormalDist().cdf(-abs(value) / spread)
        sentence = f"{name} is normal with a standard deviation of {size} and {memory}."
        if value and flipped > _WORTH_A_WARNING:
            share = wording.percent(flipped)
            sentence += f" It has the opposite sign {share} of the time; --multiplicative avoids that."
        return sentence


class GenerationNoise(Noise):
    """A parameter is drawn once a generation, and so is the number of individuals, with no births or deaths."""

    @property
    def is_white(self) -> bool:
        return False

    def _events(self, system: System) -> tuple[tuple[Expr, ...], ...]:
        return ()

    def reading(self, model: Model, start: Mapping[str, float], every_bracket: bool) -> tuple[None, None]:
        return None, None


class DelayedNoise(Noise):
    """In the parameters only."""

    @classmethod
    def _checked_size(cls, given: Any) -> float:
        super()._checked_size(given)
        raise InputError("demographic noise needs each individual's past, which a delay model lacks. Use --noise.")
