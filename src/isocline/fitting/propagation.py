"""From a fitted response to the fate of the populations, with the fit's uncertainty carried along."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from isocline._errors import InputError, IsoclineError, did_you_mean
from isocline.analysis import wording
from isocline.analysis.continuation.sweep import make_axis
from isocline.analysis.intervals import wilson
from isocline.analysis.layout import whole_number
from isocline.analysis.result import Frozen, Result, beside, read_only
from isocline.analysis.stability_map import StabilityMap, stability_map
from isocline.analysis.study import Study
from isocline.fitting.curves import Curve
from isocline.fitting.draws import OUTCOMES, outcomes, thresholds
from isocline.fitting.estimate import bootstrap
from isocline.fitting.results import Fit, Fitted, spelled_infinities
from isocline.model.calculus import derivatives
from isocline.model.expr import evaluate, parameter, walk
from isocline.model.model import Model, check_is_model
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
        at = f"at {name} {'= ' * math.isfinite(self.estimate)}{self._said(self.estimate)}"
        best = "The best fit has no coexistence" if math.isnan(self.estimate) else f"Coexistence turns unstable {at}"
        odd = {
            "is still stable at the top of the range": np.isposinf(values),
            "is already unstable at the bottom of the range": np.isneginf(values),
            "has no equilibrium in the range, and those draws are left out of the interval": np.isnan(values),
        }
        return [f"{best} (95% of draws: {low} to {high})."] + [
            f"In {wording.percent(mask.mean())} of draws it {what}." for what, mask in odd.items() if mask.any()
        ]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Propagation(Result):
    """`model` holds the best estimates. `outcome` gives for each draw its position among `chances`."""

    response: str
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
        estimates = wording.point({name: self.model.parameters[name] for name in self.draws})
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
    interval for the value of that parameter at which coexistence turns unstable.
    """
    check_is_model(model)
    if not isinstance(fit, Fit):
        raise InputError("propagate takes a model and the result of isocline.fit(...).")
    count = whole_number((200 if model.kind == "delay" else 1000) if draws is None else draws, "draws", 20)
    if count > _MOST_DRAWS or fit.rows < _FEWEST_ROWS:
        raise InputError(
            f"the bootstrap needs at least {_FEWEST_ROWS} rows of trials, and at most {_MOST_DRAWS:,} draws."
        )
    if not isinstance(names or {}, Mapping):
        raise InputError("names must map fitted parameters to the model's, as in names={'a': 'attack'}.")
    renamed = {normal_name(old): normal_name(new) for old, new in (names or {}).items()}
    response, notes = _choose(model, fit, response, renamed)
    found = fit.fits[response]._estimate
    curve = found.likelihood.curve
    own = [renamed.get(name, name) for name in curve.names]
    model = model.set(dict(zip(own, curve.values(found.x), strict=True)))
    if along is None and range is not None:
        raise InputError("a range needs a parameter to sweep. Name one with --along, or along= in Python.")
    if (axis := None if along is None else make_axis(model, along, range)) and axis.name in own:
        raise InputError(
            f"{axis.name} is fitted, so it cannot be swept. Choose another, such as the carrying capacity."
        )
    begin = Study(model, start=start).start
    cloud = dict(zip(own, bootstrap(found, count, whole_number(seed, "seed", 0)).T, strict=True))
    outcome, lost = outcomes(model, cloud, start or {})
    threshold = None
    if axis:
        best, *rest = thresholds(model, {k: np.append(model.parameters[k], v) for k, v in cloud.items()}, axis)
        values = np.array(rest)
        known = np.sort(values[~np.isnan(values)])
        tail = max(0, int(0.025 * (len(known) + 1)) - 1)
        ends = (float(known[tail]), float(known[-1 - tail])) if known.size else (math.nan, math.nan)
        threshold = Threshold(
            parameter=axis.name,
            range=(axis.low, axis.high),
            estimate=float(best),
            interval=ends,
            values=read_only(values),
        )
    if fit.rows < 25:
        notes.append(f"With only {fit.rows} rows to resample, the uncertainty is likely to be understated.")
    if fit.groups:
        notes.append("The groups are pooled. For one of them, pass fit.groups[name].")
    return Propagation(
        model=model,
        response=response,
        start=Frozen(begin),
        draws=Frozen({name: read_only(values) for name, values in cloud.items()}),
        outcome=read_only(outcome),
        chances=Frozen({name: _chance(outcome == k) for k, name in enumerate(OUTCOMES)}),
        lost=Frozen(zip(model.states, map(_chance, lost), strict=True)),
        threshold=threshold,
        notes=tuple(notes),
        _map=_map_under(model, cloud, fit.fits[response], own),
    )


def _chance(happened: np.ndarray) -> Chance:
    low, high = wilson(int(happened.sum()), len(happened))
    return Chance(float(happened.mean()), (float(low), float(high)))


def _choose(model: Model, fit: Fit, response: str | None, renamed: Mapping[str, str]) -> tuple[str, list[str]]:
    curves = {name: fitted._estimate.likelihood.curve for name, fitted in fit.fits.items()}
    if unknown := renamed.keys() - {name for curve in curves.values() for name in curve.names}:
        raise InputError(f"no fitted response has a parameter '{min(unknown)}'. Write the fitted name first: a=attack.")
    if response is not None:
        response = response if response in curves else str(response).lower().replace("_", "-")
        if response not in curves:
            raise InputError(
                f"'{response}' was not fitted.{did_you_mean(response, curves)} Choose from {', '.join(curves)}."
            )
        curves = {response: curves[response]}
    owns = {name: [renamed.get(p, p) for p in curve.names] for name, curve in curves.items()}
    matching = [name for name, curve in curves.items() if _is_in(model, curve, owns[name])]
    if matching:
        chosen = max(matching, key=lambda name: len(owns[name]))
        weight, best = fit.fits[chosen].weight_corrected, fit.best
        poor = f"Warning: the trials give {chosen} a weight of only {weight:.2g}; they favour {best}."
        return chosen, [poor] * (weight < 0.05 * fit.fits[best].weight_corrected)
    if response is None and len(curves) > 1:
        raise InputError(
            "the model contains none of the fitted responses. Call one in it with the fitted names, as in "
            "holling2(N, a, h); give other names with --name a=attack, or names=; or name the response."
        )
    ((chosen, own),) = owns.items()
    if missing := [name for name in own if name not in model.parameters]:
        raise InputError(
            f"{chosen} has the parameter {missing[0]}, and the model has not. Add it, or say what the model calls "
            f"it with --name {missing[0]}=..., or names=."
        )
    formula = curves[chosen].formula
    return chosen, [f"Warning: the model does not seem to use {wording.listed(own)} through {formula} alone. Check it."]


def _is_in(model: Model, curve: Curve, own: list[str]) -> bool:
    """Whether the rates depend on these parameters only through the response, however that is spelled."""
    if len(set(own)) < len(own) or not set(own) <= model.parameters.keys():
        return False
    definition, random = model._undelayed()._definition, np.random.default_rng(3)
    values = dict(model.parameters) | {name: random.uniform(0.4, 1.3, 6) for name in (*definition.states, *own, "t")}
    symbols = [parameter(name) for name in own]
    slopes = np.array([_rows(derivatives(definition.rates, symbol), values) for symbol in symbols])
    if not np.nan_to_num(slopes).any(axis=(1, 2)).all():
        return False
    # A density may be rescaled, as in N/area, but not squared or divided by another.
    nodes = [n for n in walk(definition.rates) if "state" in n.uses and not any(map(n.depends_on, symbols))]
    densities = [values[name] for name in definition.states]
    candidates = [row for row in _rows(nodes, values) if any(_is_level(row / x) for x in densities)][:20]
    wanted = [derivatives([curve.rate], symbol)[0] for symbol in curve.symbols]
    fitted = {name: values[mine] for name, mine in zip(curve.names, own, strict=True)}
    for prey, predators in product(candidates, repeat=2):
        direction = _rows(wanted, fitted | {"N": prey, "P": predators})[:, None]
        with np.errstate(all="ignore"):
            factor = (slopes * direction).sum(axis=0) / (direction**2).sum(axis=0)
            is_parallel = np.abs(slopes - factor * direction).max() < 1e-9 * np.abs(slopes).max()
        # Any dependence on a single parameter is parallel, so then the whole term must be the response times P.
        if is_parallel and (len(own) > 1 or _is_level(factor / predators)):
            return True
    return False


def _is_level(rows: np.ndarray) -> bool:
    return bool(np.allclose(rows, rows[..., :1], 1e-9, 0))


def _rows(roots: Sequence[Any], values: Mapping[str, Any]) -> np.ndarray:
    return np.array([np.broadcast_to(row, 6) for row in evaluate(roots, values)])


def _map_under(model: Model, cloud: Mapping[str, np.ndarray], fitted: Fitted, own: list[str]) -> StabilityMap | None:
    """Over the last two fitted parameters that are not at a limit, where the best estimates hold for the rest."""
    ranked = sorted(zip(fitted.parameters, own, strict=True), key=lambda pair: pair[0] not in fitted.boundary)
    box = {}
    for _, name in ranked[-2:]:
        low, high = np.quantile(np.append(cloud[name], model.parameters[name]), [0.01, 0.99])
        high = min(high, 30 * np.median(cloud[name])) if low > 0 and np.median(cloud[name]) > high / 1e9 else high
        margin = 0.6 * (high - low)
        box[name] = (max(low - margin, 0) if low > 0 else low - margin, high + margin)
    with contextlib.suppress(IsoclineError):
        if len(box) == 2:
            return stability_map(model, *box, box=box, grid=48 if model.kind == "delay" else 128)
    return None
