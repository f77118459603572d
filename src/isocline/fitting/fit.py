"""Functional responses from feeding trials."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from isocline._errors import ComputationError, InputError
from isocline.analysis import wording
from isocline.analysis.result import Frozen
from isocline.engine import work
from isocline.fitting.curves import Curve
from isocline.fitting.estimate import Estimate, estimate, is_identifiable
from isocline.fitting.likelihood import Likelihood
from isocline.fitting.results import Fit, Fitted, aicc
from isocline.fitting.trials import Reading, Trials, read_trials
from isocline.model.expr import ZERO, Expr, const, evaluate, substitute, walk
from isocline.model.printing import written
from isocline.model.responses import RESPONSES
from isocline.model.rewriting import at_infinity

if TYPE_CHECKING:
    import pandas as pd


def fit(
    data: str | os.PathLike[str] | pd.DataFrame,
    *,
    design: str | None = None,
    prey: str | None = None,
    predators: str | float | None = None,
    eaten: str | None = None,
    time: str | float | None = None,
    replicates: str | float | None = None,
    responses: str | Sequence[str] | None = None,
    by: str | None = None,
    sheet: str | None = None,
) -> Fit:
    """Fit functional responses to feeding trials by maximum likelihood. No starting values are needed.

    `design` is 'replaced', 'depleted' or 'parasitoid'. Columns with usual names are found; name any others.
    `responses` are built-in names or formulas in N and P; by default, every built-in one that the trials can inform.
    `by` names a column of groups, and `sheet` picks among a file's sheets or data frames.

    >>> trials = {"prey": [5, 10, 20, 40], "eaten": [1, 2, 4, 8]}
    >>> found = fit(trials, design="replaced", time=2, responses="holling2").fits["holling2"]
    >>> round(found.parameters["a"], 6), found.parameters["h"]
    (0.1, 0.0)
    """
    asked = {"prey": prey, "predators": predators, "eaten": eaten, "time": time, "replicates": replicates}
    named = [responses] if isinstance(responses, str) else list(responses or ())
    curves = [Curve(given) for given in dict.fromkeys(named or RESPONSES)]
    if len({curve.name for curve in curves}) < len(curves):
        raise InputError("two of the responses have the same name. Remove or rename one.")
    reading = read_trials(data, design, asked, by, sheet)
    groups = {}
    for label in dict.fromkeys(reading.groups or ()):
        part = reading.trials.only(np.array(reading.groups) == label)
        try:
            groups[label] = _fit_all(replace(reading, trials=part, notes=[]), curves, bool(named))
        except InputError as error:
            raise InputError(f"where {by} is {label}, {error}") from None
    return replace(_fit_all(reading, curves, bool(named)), by=by, groups=Frozen(groups))


def _obstacle(curve: Curve, trials: Trials) -> str | None:
    if curve.has_interference and len(np.unique(trials.predators)) == 1:
        return "interference needs trials at two or more predator densities"
    if not is_identifiable(Likelihood(curve, trials)):
        return "the densities tried cannot tell the parameters apart"
    return None


def _fit_all(reading: Reading, curves: list[Curve], were_asked: bool) -> Fit:
    trials, found, skipped = reading.trials, dict[str, Estimate](), dict[str, list[str]]()
    if not trials.eaten.any():
        raise InputError("no prey was eaten, so there is nothing to fit. Remove these rows.")
    for k, curve in enumerate(sorted(curves, key=lambda curve: len(curve.names))):
        work.report("Fitting", k / len(curves))
        if (reason := _obstacle(curve, trials)) and were_asked:
            level = f" Predators are {reading.columns['predators']!r}: {trials.predators[0]:g} in every row."
            remedy = "Add trials at other densities, or choose a simpler response."
            if curve.name not in RESPONSES and not reason.startswith("interference"):
                remedy = f"They are {wording.listed(curve.names)}. Merge any that act only as a product. {remedy}"
            raise InputError(f"cannot fit {curve.name}: {reason}.{level * reason.startswith('interference')} {remedy}")
        try:
            if not reason:
                found[curve.name] = estimate(curve, trials, found.values())
        except ComputationError as error:
            if were_asked:
                raise
            reason = str(error).partition(". ")[0].rstrip(".")
        if reason:
            skipped.setdefault(reason, []).append(curve.name)
    if not found:
        raise InputError(
            "the trials cannot inform any response. Add trials in which some prey, but not all, are eaten."
        )
    count = int(trials.replicates.sum())
    order = sorted(found, key=lambda name: round(aicc(found[name].loglik, len(found[name].x), count), 6))
    ranked = [found[name] for name in order]
    weights = [_weights(ranked, count, scale) for scale in (1, np.fmax(1, ranked[0].dispersion))]
    fits = Frozen(zip(order, map(_fitted, ranked, [count] * len(order), *weights), strict=True))
    notes = [sentence for name, fitted in fits.items() for sentence in _remarks(name, fitted)]
    notes += [f"Not fitted, since {reason}: {', '.join(names)}." for reason, names in skipped.items()]
    return Fit(
        source=reading.source,
        design=trials.design,
        columns=Frozen(reading.columns),
        rows=len(trials),
        trials=count,
        fits=fits,
        best=order[0],
        by=None,
        groups=Frozen(),
        notes=(*notes, *reading.notes),
        _trials=trials,
    )


def _weights(found: list[Estimate], trials: int, scale: float) -> np.ndarray:
    scores = np.array([aicc(e.loglik / scale, len(e.x), trials) for e in found])
    if np.isinf(scores).all():
        return np.full(len(found), np.nan)
    relative = np.exp((scores.min() - scores) / 2)
    return relative / relative.sum()


def _fitted(found: Estimate, trials: int, weight: float, corrected: float) -> Fitted:
    curve, (low, high) = found.likelihood.curve, found.at_limit
    values = curve.values(np.select([low & high, low, high], [np.nan, -np.inf, np.inf], found.x))
    limit = _limit(found, values)
    numbers = {symbol: const(x) for symbol, x in zip(curve.symbols, curve.values(found.x), strict=True)}
    filled = substitute([limit or curve.rate], numbers)
    rounded = {node: const(float(f"{node.value:.7g}")) for node in walk(filled) if node.op == "const"}

    def intervals(ends: np.ndarray) -> Frozen[tuple[float, float]]:
        return Frozen(zip(curve.names, map(tuple, curve.values(ends).T.tolist()), strict=True))

    return Fitted(
        formula=curve.formula,
        expression=written(substitute(filled, rounded))[0],
        limit=written([limit])[0] if limit else None,
        parameters=Frozen(zip(curve.names, values.tolist(), strict=True)),
        boundary=tuple(name for name, is_limit in zip(curve.names, low != high, strict=True) if is_limit),
        ci95=intervals(found.ends[0]),
        ci95_corrected=intervals(found.ends[-1]),
        loglik=found.loglik,
        aicc=aicc(found.loglik, len(found.x), trials),
        weight=float(weight),
        weight_corrected=float(corrected),
        dispersion=found.dispersion,
        _estimate=found,
    )


def _limit(found: Estimate, values: np.ndarray) -> Expr | None:
    """The formula that the response tends to, if each parameter can go to its limit on its own."""
    likelihood, curve = found.likelihood, found.likelihood.curve
    pairs = list(zip(curve.symbols, values, found.at_limit[0] | found.at_limit[1], strict=True))
    zeros = {symbol: ZERO for symbol, x, is_limit in pairs if is_limit and x == 0}
    (limit,) = at_infinity(
        substitute([curve.rate], zeros), {symbol: np.sign(x) for symbol, x, _ in pairs if np.isinf(x)}
    )
    at = dict(zip(curve.names, curve.values(found.x), strict=True)) | {"N": likelihood.prey, "P": likelihood.predators}
    there, here = evaluate([limit, curve.rate], at)
    return limit if limit is not curve.rate and np.isfinite(there).all() and np.allclose(there, here, 1e-6, 0) else None


def _remarks(name: str, fitted: Fitted) -> list[str]:
    remarks, limits = [], {p: fitted.parameters[p] for p in fitted.boundary}
    if any(map(math.isinf, limits.values())) or (limits and not fitted.limit and len(limits) > 1):
        form = f": {fitted.limit}" if fitted.limit else ", which has no formula of its own"
        remarks.append(f"For {name} the best fit is a limit, {wording.point(limits)}{form}.")
    if name not in RESPONSES and (zeros := [p for p, value in limits.items() if value == 0]):
        remarks.append(
            f"In {name}, {wording.listed(zeros)} stopped at 0: parameters are kept positive. Try a minus sign."
        )
    if unknown := [p for p, value in fitted.parameters.items() if math.isnan(value)]:
        remarks.append(f"For {name} any value of {wording.listed(unknown)} fits as well as any other.")
    if fitted._estimate.is_rough:
        remarks.append(f"Warning: depletion under {name} could not be integrated precisely. Treat its fit as rough.")
    return remarks
