"""Which of the fitted responses a model contains."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from isocline._errors import InputError, did_you_mean
from isocline.analysis.common import wording
from isocline.fitting.curves import ResponseCurve
from isocline.fitting.results import Fit
from isocline.model.calculus import derivatives
from isocline.model.expr import evaluate, parameter, walk
from isocline.model.model import Model, definition_of, undelayed


@dataclass(frozen=True)
class Match:
    response: str
    carried: dict[str, float]  # the fixed values, under the model's names for them
    notes: list[str]


def choose_response(model: Model, fit: Fit, response: str | None, renamed: Mapping[str, str]) -> Match:
    curves = {name: fitted._estimate.likelihood.curve for name, fitted in fit.fits.items()}
    if unknown := renamed.keys() - {name for curve in curves.values() for name in curve.arguments}:
        raise InputError(f"no fitted response has a parameter '{min(unknown)}'. Write the fitted name first: a=attack.")
    if response is not None:
        response = response if response in curves else str(response).lower().replace("_", "-")
        if response not in curves:
            raise InputError(
                f"'{response}' was not fitted.{did_you_mean(response, curves)} Choose from {', '.join(curves)}."
            )
        curves = {response: curves[response]}
    forms = {name: _form_in(model, curve, renamed) for name, curve in curves.items()}
    if matching := {name: form for name, form in forms.items() if form}:
        chosen = max(matching, key=lambda name: (len(matching[name].free), len(curves[name].fixed)))
        carried = {renamed.get(p, p): x for p, x in curves[chosen].fixed.items() if p in matching[chosen].free}
        weight, best = fit.fits[chosen].weight_corrected, fit.best
        poor = f"Warning: the trials give {chosen} a weight of only {weight:.2g}; they favour {best}."
        return Match(chosen, carried, [poor] * (weight < 0.05 * fit.fits[best].weight_corrected))
    if response is None and len(curves) > 1:
        raise InputError(
            "the model contains none of the fitted responses. Call one in it with the fitted names, as in "
            "holling2(N, a, h); give other names with --name a=attack, or names=; or name the response."
        )
    ((chosen, curve),) = curves.items()
    own = [renamed.get(name, name) for name in curve.arguments]
    if missing := [name for name in own if name not in model.parameters]:
        raise InputError(
            f"{chosen} has the parameter {missing[0]}, and the model has not. Add it, or say what the model calls "
            f"it with --name {missing[0]}=..., or names=."
        )
    carried = {renamed.get(name, name): curve.fixed[name] for name in _shared(model, curve, renamed)}
    names = wording.listed(own)
    return Match(
        chosen, carried, [f"Warning: the model does not seem to use {names} through {curve.formula} alone. Check it."]
    )


def _shared(model: Model, curve: ResponseCurve, renamed: Mapping[str, str]) -> list[str]:
    """The fixed parameters that the model has a name for."""
    return [name for name in curve.arguments if name in curve.fixed and renamed.get(name, name) in model.parameters]


def _form_in(model: Model, curve: ResponseCurve, renamed: Mapping[str, str]) -> ResponseCurve | None:
    """The response as the model has it: a fixed parameter may be there by name, or be written into the formula."""
    shared = _shared(model, curve, renamed)
    forms = [ResponseCurve(curve.given, {name: x for name, x in curve.fixed.items() if name not in shared})]
    if shared:
        forms.append(ResponseCurve(curve.given, curve.fixed))
    return next((f for f in forms if f.free and _is_in(model, f, [renamed.get(p, p) for p in f.free])), None)


def _is_in(model: Model, curve: ResponseCurve, own: list[str]) -> bool:
    """Whether the rates depend on these parameters only through the response, however that is spelled."""
    if len(set(own)) < len(own) or not set(own) <= model.parameters.keys():
        return False
    definition, random = definition_of(undelayed(model)), np.random.default_rng(3)
    values = dict(model.parameters) | {name: random.uniform(0.4, 1.3, 6) for name in (*definition.states, *own, "t")}
    symbols = [parameter(name) for name in own]
    slopes = np.array([_rows(derivatives(definition.rates, symbol), values) for symbol in symbols])
    if not np.nan_to_num(slopes).any(axis=(1, 2)).all():
        return False
    # A density may be rescaled, as in N/area, but not squared or divided by another.
    nodes = [n for n in walk(definition.rates) if "state" in n.uses and not any(map(n.depends_on, symbols))]
    densities = [values[name] for name in definition.states]
    candidates = [
        (i, row)
        for row in _rows(nodes, values)
        for i, x in enumerate(densities)
        if _is_level(row / x) and (row > 0).all()
    ][:30]
    wanted = [derivatives([curve.rate], symbol)[0] for symbol in curve.symbols]
    fitted = {name: values[mine] for name, mine in zip(curve.names, own, strict=True)}
    for (i, prey), (j, predators) in product(candidates, [*candidates, (-1, np.ones(6))]):
        if i == j:
            continue
        direction = _rows(wanted, fitted | {"N": prey, "P": predators})[:, None]
        with np.errstate(all="ignore"):
            factor = (slopes * direction).sum(axis=0) / (direction**2).sum(axis=0)
            is_parallel = np.abs(slopes - factor * direction).max() < 1e-9 * np.abs(slopes).max()
        # The prey must lose it; in a flow, once for each predator. A map wraps it in a survival function.
        is_taken = (factor[i] < 0).all() and (
            _is_level(factor[i] / predators) or (model.kind == "map" and len(own) > 1)
        )
        if is_parallel and is_taken:
            return True
    return False


def _is_level(rows: np.ndarray) -> bool:
    return bool(np.allclose(rows, rows[..., :1], 1e-9, 0))


def _rows(roots: Sequence[Any], values: Mapping[str, Any]) -> np.ndarray:
    return np.array([np.broadcast_to(row, 6) for row in evaluate(roots, values)])
