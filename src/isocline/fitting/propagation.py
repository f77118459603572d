"""From a fitted response to the fate of the populations, with the fit's uncertainty carried along."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from isocline._errors import InputError, IsoclineError
from isocline.analysis.common import wording
from isocline.analysis.common.arguments import whole_number
from isocline.analysis.common.intervals import wilson
from isocline.analysis.common.result import Frozen, Result, beside, read_only
from isocline.analysis.continuation.sweep import optional_axis
from isocline.analysis.equilibria.study import Study
from isocline.analysis.stability_maps.stability_map import StabilityMap, stability_map
from isocline.engine.system import Axis
from isocline.fitting.curves import MORTALITY
from isocline.fitting.draws import OUTCOMES, by_limits, is_unstable_below, outcomes, thresholds
from isocline.fitting.estimate import bootstrap, with_infinities
from isocline.fitting.matching import Match, choose_response
from isocline.fitting.results import Fit, Fitted, spelled_infinities
from isocline.model.model import Model, check_is_model, definition_of
from isocline.model.syntax import normal_name

_MOST_DRAWS, _FEWEST_ROWS = 20_000, 8


@dataclass(frozen=True)
class Chance:
    """The share of the draws, and its 95% interval from their number alone."""

    probability: float
    interval: tuple[float, float]


@dataclass(frozen=True, eq=False, kw_only=True)
class Threshold:
    """Where coexistence turns unstable along `parameter`. Infinite beyond the `range`; NaN if there is none at all."""

    parameter: str
    range: tuple[float, float]
    unstable: str  # above or below
    estimate: float
    interval: tuple[float, float]
    values: np.ndarray

    def _said(self, value: float) -> str:
        if math.isinf(value):
            return f"{'beyond' if value > 0 else 'below'} {wording.number(self.range[value > 0])}"
        return wording.number(value)

    def _sentences(self) -> list[str]:
        name, values = self.parameter, self.values
        if np.isnan(values).all():
            return [f"No draw has a stable or unstable coexistence with {wording.spans({name: self.range})}."]
        low, high = map(self._said, self.interval)
        at = f"{self.unstable} {name} = {self._said(self.estimate)}"
        if math.isinf(self.estimate):
            is_beyond = (self.estimate > 0) == (self.unstable == "above")
            at = f"{'nowhere' if is_beyond else 'everywhere'} in the range of {name}"
        best = "The best fit has no coexistence" if math.isnan(self.estimate) else f"Coexistence is unstable {at}"
        odd = {
            "changes only beyond the range, if at all": np.isposinf(values),
            "changes only below the range, if at all": np.isneginf(values),
            "has no equilibrium in the range, and those draws are left out of the interval": np.isnan(values),
        }
        return [f"{best} (95% of draws: {low} to {high})."] + [
            f"In {wording.percent(mask.mean())} of draws it {what}." for what, mask in odd.items() if mask.any()
        ]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Propagation(Result):
    """`model` holds the best estimates. `outcome` gives for each draw its position among `chances`."""

    response: str
    estimates: Frozen[float]
    start: Frozen[float]
    draws: Frozen[np.ndarray]
    outcome: np.ndarray
    chances: Frozen[Chance]
    lost: Frozen[Chance]
    threshold: Threshold | None
    notes: tuple[str, ...]
    _map: StabilityMap | None

    def to_dict(self) -> dict[str, Any]:
        whole = super().to_dict()
        whole["estimates"] = spelled_infinities(self.estimates)
        whole["draws"] = spelled_infinities({name: values.tolist() for name, values in self.draws.items()})
        if found := self.threshold:
            ends = {"estimate": found.estimate, "interval": found.interval, "values": found.values.tolist()}
            whole["threshold"] |= spelled_infinities(ends)
        return whole

    def _table(self) -> dict[str, Any]:
        others = {"outcome": np.array(OUTCOMES)[self.outcome]}
        return beside(self.draws, others | ({"threshold": self.threshold.values} if self.threshold else {}))

    def _rows(self) -> list[list[str]]:
        shown = [(name, c) for name, c in self.chances.items() if c.probability or name in OUTCOMES[:3]]
        shown[3:3] = [(f"  {name} lost", c) for name, c in self.lost.items() if c.probability]
        return [["outcome", "probability", "error from the number of draws"]] + [
            [name, wording.percent(c.probability), " to ".join(map(wording.percent, c.interval))] for name, c in shown
        ]

    def _sentences(self) -> list[str]:
        estimates = wording.point(self.estimates)
        return [
            f"{len(self.outcome):,} draws of {self.response} ({estimates}), from {wording.point(self.start)}.",
            *(self.threshold._sentences() if self.threshold else ()),
            *self.notes,
        ]

    def __str__(self) -> str:
        return "\n".join([wording.table(self._rows()), "", *self._sentences()])


def propagate(
    model: Model,
    fit: Fit,
    response: str | None = None,
    *,
    names: Mapping[str, str] | None = None,
    along: str | None = None,
    range: Sequence[float] | None = None,
    draws: int | None = None,
    start: Mapping[str, float] | None = None,
    seed: int = 0,
) -> Propagation:
    """The chances of stable coexistence, cycles and loss of a species, given what the feeding trials leave uncertain.

    The model takes the fitted parameters under their own names, or under `names`, as in {'a': 'attack'}. It must use
    the trials' units. `response` is by default the best of those fitted that the model contains. With `along`, also the
    interval for the value of that parameter at which coexistence turns unstable. A parameter that was fixed in the fit
    has that value in the model and in every draw.
    """
    check_is_model(model)
    if not isinstance(fit, Fit):
        raise InputError("propagate takes a model and the result of isocline.fit(...).")
    count = whole_number((200 if model.kind == "delay" else 1000) if draws is None else draws, "draws", 20)
    if count > _MOST_DRAWS or _rows_with_predators(fit) < _FEWEST_ROWS:
        raise InputError(
            f"the bootstrap needs at least {_FEWEST_ROWS} rows of trials, and at most {_MOST_DRAWS:,} draws."
        )
    if not isinstance(names or {}, Mapping):
        raise InputError("names must map fitted parameters to the model's, as in names={'a': 'attack'}.")
    renamed = {normal_name(old): normal_name(new) for old, new in (names or {}).items()}
    match = choose_response(model, fit, response, renamed)
    fitted = fit.fits[match.response]
    found = fitted._estimate
    own = {name: renamed.get(name, name) for name in found.likelihood.curve.free}
    notes = [*match.notes, *_replaced(model, [*own.values(), *match.carried]), *_held(fit, match)]
    model = model.set(dict(zip(own.values(), _best(fitted, match), strict=True)) | match.carried)
    if (axis := optional_axis(model, along, range)) and axis.name in (*own.values(), *match.carried):
        raise InputError(
            f"{axis.name} is set by the fit, so it cannot be swept. Choose another, such as the carrying capacity."
        )
    begin = Study(model, start=start).start
    drawn, sound = with_infinities(found, bootstrap(found, count, whole_number(seed, "seed", 0)))
    cloud = dict(zip(own.values(), drawn.T, strict=True))
    cloud |= {name: np.full(count, value) for name, value in match.carried.items()}
    sound &= np.isfinite(list(cloud.values())).any(axis=0)  # draws are followed along their finite parameters
    outcome, lost = np.full(count, OUTCOMES.index("undecided")), np.zeros((len(model.states), count), dtype=bool)
    for rows, each, values in by_limits(model, cloud, sound):
        outcome[rows], lost[:, rows] = outcomes(each, values, start or {})
    threshold = _threshold(model, cloud, sound, axis) if axis else None
    return Propagation(
        model=model,
        response=match.response,
        estimates=Frozen({mine: fitted.parameters[name] for name, mine in own.items()} | match.carried),
        start=Frozen(begin),
        draws=Frozen({name: read_only(values) for name, values in cloud.items()}),
        outcome=read_only(outcome),
        chances=Frozen({name: _chance(outcome == k) for k, name in enumerate(OUTCOMES)}),
        lost=Frozen(zip(model.states, map(_chance, lost), strict=True)),
        threshold=threshold,
        notes=(*notes, *_cautions({name: cloud[name] for name in own.values()}, sound, fit), *fit._file_notes),
        _map=_map_under(model, cloud, fitted, own),
    )


def _rows_with_predators(fit: Fit) -> int:
    return int((~fit._trials.is_control).sum())


def _best(fitted: Fitted, match: Match) -> np.ndarray:
    """The estimates of the response's free parameters."""
    found, response = fitted._estimate, match.response
    curve = found.likelihood.curve
    if not curve.free:
        raise InputError(f"every parameter of {response} is fixed, so there is no uncertainty to carry. Free one.")
    (best,), (is_sound,) = with_infinities(found, curve.values(found.x)[None, : len(curve.free)])
    if not is_sound or not np.isfinite([*best, *match.carried.values()]).any():
        raise InputError(f"the best fit of {response} is a limit without a formula. Use a simpler response.")
    return best


def _replaced(model: Model, names: list[str]) -> Iterator[str]:
    if changed := [name for name in names if model.parameters[name] != definition_of(model).defaults[name]]:
        yield f"The value set for {wording.listed(changed)} is replaced by the fitted one."


def _held(fit: Fit, match: Match) -> Iterator[str]:
    fitted = fit.fits[match.response]
    curve = fitted._estimate.likelihood.curve
    if fixed := {name: value for name, value in curve.fixed.items() if name in curve.arguments}:
        yield f"Fixed in the fit, and so in every draw: {wording.point(fixed)}."
    if idle := {name: None for other in fit.fits.values() for name in other.fixed if name not in curve.fixed}:
        yield f"Warning: {match.response} has no {wording.listed(idle)}, so fixing that has no effect."
    if MORTALITY in fitted.parameters and MORTALITY not in curve.arguments:
        rate = wording.number(fitted.parameters[MORTALITY])
        yield f"The prey's own mortality in the trials, {rate}, is allowed for, but is not put into the model."


def _cautions(cloud: Mapping[str, np.ndarray], sound: np.ndarray, fit: Fit) -> Iterator[str]:
    for name, values in cloud.items():
        if share := (np.isinf(values) & sound).mean():
            yield f"In {wording.percent(share)} of draws {name} is infinite, and its limit is used."
    if share := (~sound).mean():
        yield f"In {wording.percent(share)} of draws the response is at a limit with no formula, and so undecided."
    if (rows := _rows_with_predators(fit)) < 25:
        yield f"With only {rows} rows to resample, the uncertainty is likely to be understated."
    if fit.groups:
        yield "The groups are pooled. For one of them, pass fit.groups[name]."


def _threshold(model: Model, cloud: Mapping[str, np.ndarray], sound: np.ndarray, axis: Axis) -> Threshold:
    best = {name: np.array([model.parameters[name]]) for name in cloud if math.isfinite(model.parameters[name])}
    way, values = -1 if is_unstable_below(model, best, axis) else 1, np.full(len(sound), np.nan)
    for rows, each, finite in by_limits(model, cloud, sound):
        values[rows] = thresholds(each, finite, axis, way)
    known = np.sort(values[~np.isnan(values)])
    tail = max(0, int(0.025 * (len(known) + 1)) - 1)
    return Threshold(
        parameter=axis.name,
        range=(axis.low, axis.high),
        unstable="above" if way > 0 else "below",
        estimate=float(thresholds(model, best, axis, way)[0]),
        interval=(float(known[tail]), float(known[-1 - tail])) if known.size else (math.nan, math.nan),
        values=read_only(values),
    )


def _chance(happened: np.ndarray) -> Chance:
    low, high = wilson(int(happened.sum()), len(happened))
    return Chance(float(happened.mean()), (float(low), float(high)))


def _map_under(
    model: Model, cloud: Mapping[str, np.ndarray], fitted: Fitted, own: Mapping[str, str]
) -> StabilityMap | None:
    """Over the last two fitted parameters that are not at a limit, where the best estimates hold for the rest."""
    ranked = sorted(own.items(), key=lambda pair: pair[0] not in fitted.boundary)
    box = {}
    for _, name in [pair for pair in ranked if math.isfinite(model.parameters[pair[1]])][-2:]:
        low, high = np.quantile(np.append(cloud[name][np.isfinite(cloud[name])], model.parameters[name]), [0.01, 0.99])
        high = min(high, 30 * np.median(cloud[name])) if low > 0 and np.median(cloud[name]) > high / 1e9 else high
        margin = 0.6 * (high - low)
        box[name] = (max(low - margin, 0) if low > 0 else low - margin, high + margin)
    with contextlib.suppress(IsoclineError):
        if len(box) == 2:
            return stability_map(model, *box, box=box, grid=48 if model.kind == "delay" else 128)
    return None
