"""Functional responses from feeding trials."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from isocline._errors import ComputationError, InputError
from isocline.analysis.common import wording
from isocline.analysis.common.result import Frozen
from isocline.engine import work
from isocline.fitting.curves import MORTALITY, ResponseCurve
from isocline.fitting.estimate import Estimate, estimate, is_identifiable
from isocline.fitting.fixing import probed, read_fixed
from isocline.fitting.groups import compare
from isocline.fitting.likelihood import Likelihood
from isocline.fitting.results import Fit, Fitted, aicc
from isocline.fitting.table import spans
from isocline.fitting.trials import Reading, Request, Trials, read_trials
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
    by: str | Sequence[str] | None = None,
    sheet: str | None = None,
    where: Mapping[str, Any] | None = None,
    skip_missing: bool = False,
    controls: Mapping[str, Any] | Literal[False] | None = None,
    fix: Mapping[str, float] | None = None,
) -> Fit:
    """Fit functional responses to feeding trials by maximum likelihood. No starting values are needed.

    `design` is 'replaced', 'depleted' or 'parasitoid'. Columns with usual names are found; name any others.
    `responses` are built-in names or formulas in N and P; by default, every built-in one that the trials can inform.
    `by` names one or more columns of groups, and `sheet` picks among a file's sheets or data frames.
    `where` keeps some rows, as in {'sex': 'F', 'day': '<= 200'}, and `skip_missing` drops those that lack a value.
    Trials with no predator estimate the prey's own mortality. `controls` marks them as `where` would, if the file's
    columns do not, and False says that no label does. `fix` holds parameters at given values, as in {'h': 0}.
    The result's `notes` name every row and column that was left out.

    >>> trials = {"prey": [5, 10, 20, 40], "eaten": [1, 2, 4, 8]}
    >>> found = fit(trials, design="replaced", time=2, responses="holling2").fits["holling2"]
    >>> round(found.parameters["a"], 6), found.parameters["h"]
    (0.1, 0.0)
    """
    asked = {"prey": prey, "predators": predators, "eaten": eaten, "time": time, "replicates": replicates}
    named = _each(responses)
    curves = [ResponseCurve(given) for given in dict.fromkeys(named or RESPONSES)]
    if len({curve.name for curve in curves}) < len(curves):
        raise InputError("two of the responses have the same name. Remove or rename one.")
    fixed = read_fixed(fix, dict.fromkeys([*(name for curve in curves for name in curve.arguments), MORTALITY]))
    grouping = list(dict.fromkeys(map(str, _each(by))))
    request = Request(
        design=design,
        columns=asked,
        by=grouping,
        where=where,
        controls=controls,
        skip_missing=skip_missing,
        sheet=sheet,
    )
    reading = _with_controls_settled(read_trials(data, request), fixed)
    pooled = _fit_all(reading, curves, fixed, bool(named))
    pooled = replace(pooled, notes=(*pooled.notes, *reading.notes))
    return _with_groups(pooled, reading, ", ".join(grouping), curves, fixed, bool(named)) if grouping else pooled


def _each(given: Any) -> list[Any]:
    """None, one or several, as a list."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]


def _with_controls_settled(reading: Reading, fixed: Mapping[str, float]) -> Reading:
    """The trials without their controls, if those have nothing to tell; and a note of what they are used for."""
    is_control = reading.trials.is_control
    if not is_control.any():
        return reading
    died, given = reading.trials.eaten[is_control] @ reading.trials.replicates[is_control], fixed.get(MORTALITY)
    places = spans(reading.places[is_control].tolist())
    if given is None and died:
        note = (
            f"In the controls, which have no predator, {wording.number(died, 6)} prey died. Their own {MORTALITY}, "
            f"per prey and unit of time, is fitted with each response and acts in every trial. Control rows: {places}."
        )
        return replace(reading, notes=[*reading.notes, note])
    why = f"The prey's own {MORTALITY} is fixed" if given is not None else "No prey died without a predator"
    warning = "Warning: " * bool(died and not given)
    note = f"{warning}{why}, so the rows of controls are left out: {places}."
    return replace(reading.only(~is_control), notes=[*reading.notes, note])


def _with_groups(
    pooled: Fit, reading: Reading, by: str, curves: list[ResponseCurve], fixed: Mapping[str, float], were_asked: bool
) -> Fit:
    """A group that cannot be fitted is named in the notes, unless none can."""
    groups, failures = {}, {}
    for label, members in reading.groups.items():
        try:
            groups[label] = group = _fit_all(reading.only(members), curves, fixed, were_asked)
        except InputError as error:
            failures[label] = error
            continue
        if pooled.controls and not group.controls:
            note = "Warning: this group has no controls, so all its losses are put down to the predators."
            groups[label] = replace(group, notes=(*group.notes, note), _file_notes=(*group._file_notes, note))
    if not groups:
        label = next(iter(failures))
        raise InputError(f"where {by} is {label}, {failures[label]}")
    notes = [f"Warning: the group {by} = {label} is in the pooled fit only: {why}" for label, why in failures.items()]
    served = np.sum(list(reading.groups.values()), axis=0)
    if (served > 1).any():
        notes.append("Controls that belong to no one group serve each group that they could belong to.")
    verdict = () if failures else compare(pooled, groups, bool((served != 1).any()))
    return replace(pooled, by=by, groups=Frozen(groups), notes=(*pooled.notes, *notes), _verdict=verdict)


def _obstacle(curve: ResponseCurve, trials: Trials) -> str | None:
    is_informed = is_identifiable(Likelihood(curve, trials))
    if curve.has_interference and len(np.unique(trials.predators[~trials.is_control])) == 1:
        # Unless it is the interference that has been fixed.
        unfixed = Likelihood(ResponseCurve(curve.given), trials.only(~trials.is_control))
        if not (curve.fixed and is_informed and not is_identifiable(unfixed)):
            return "interference needs trials at two or more predator densities"
    return None if is_informed else "the densities tried cannot tell the parameters apart"


def _refusal(curve: ResponseCurve, reading: Reading, reason: str) -> InputError:
    trials, remedy = reading.trials, "Add trials at other densities, or choose a simpler response."
    if reason.startswith("interference"):
        remedy = f"Predators are {reading.columns['predators']!r}: {trials.predators.max():g} in every row. {remedy}"
    elif curve.name not in RESPONSES:
        remedy = f"They are {wording.listed(curve.free)}. Merge any that act only as a product. {remedy}"
    return InputError(f"cannot fit {curve.name}: {reason}. {remedy}")


def _estimates(
    reading: Reading, curves: list[ResponseCurve], were_asked: bool
) -> tuple[dict[str, Estimate], list[str]]:
    """Each response that can be fitted, and notes of the others."""
    found, skipped = dict[str, Estimate](), dict[str, list[str]]()
    for k, curve in enumerate(sorted(curves, key=lambda curve: len(curve.names))):
        work.report("Fitting", k / len(curves))
        if (reason := _obstacle(curve, reading.trials)) and were_asked:
            raise _refusal(curve, reading, reason)
        try:
            if not reason:
                found[curve.name] = estimate(curve, reading.trials, found.values())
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
    return found, [f"Not fitted, since {reason}: {', '.join(names)}." for reason, names in skipped.items()]


def _prepared(
    curves: list[ResponseCurve], fixed: Mapping[str, float], trials: Trials, were_asked: bool
) -> tuple[list[ResponseCurve], list[str]]:
    """The curves with their fixed values and the prey's mortality, and notes of any that those values undo."""
    ready, refusals = [], []
    for curve in curves:
        try:
            ready.append(ResponseCurve(curve.given, fixed, bool(trials.is_control.any())))
        except InputError as error:
            refusals.append(error)
    if refusals and (were_asked or not any(curve.fixed for curve in ready)):
        raise refusals[0]
    return ready, [f"Not fitted: {str(error).partition('. ')[0].rstrip('.')}." for error in refusals]


def _fit_all(reading: Reading, curves: list[ResponseCurve], fixed: Mapping[str, float], were_asked: bool) -> Fit:
    trials = reading.trials
    if not trials.eaten[~trials.is_control].any():
        raise InputError("no prey was eaten, so there is nothing to fit.")
    curves, undone = _prepared(curves, fixed, trials, were_asked)
    found, unfitted = _estimates(reading, curves, were_asked)
    count = int(trials.replicates.sum())
    order = sorted(found, key=lambda name: round(aicc(found[name].loglik, len(found[name].x), count), 6))
    ranked = [found[name] for name in order]
    weights = [_weights(ranked, count, scale) for scale in (1, np.fmax(1, ranked[0].dispersion))]
    fits = Frozen(zip(order, map(_fitted, ranked, [count] * len(order), *weights), strict=True))
    notes = [sentence for name, fitted in fits.items() for sentence in _remarks(name, fitted)]
    notes += [*_coinciding([each.likelihood.curve for each in ranked]), *undone, *unfitted]
    return Fit(
        source=reading.source,
        design=trials.design,
        columns=Frozen(reading.columns),
        rows=len(trials),
        trials=count,
        controls=int(trials.replicates @ trials.is_control),
        fits=fits,
        best=order[0],
        by=None,
        groups=Frozen(),
        notes=tuple(notes),
        _trials=trials,
        _file_notes=tuple(reading.notes),
    )


def _coinciding(curves: list[ResponseCurve]) -> list[str]:
    """Fixing a parameter can make one response of several, which then counts more than once among the weights."""
    alike: dict[tuple[Any, ...], list[ResponseCurve]] = {}
    for curve in curves:
        alike.setdefault((curve.free, *(f"{x:.9g}" for x in probed(curve.rate))), []).append(curve)
    return [
        f"With the fixed values, {wording.listed(curve.name for curve in same)} are one curve: add up their weights."
        for same in alike.values()
        if len(same) > 1 and any(set(curve.fixed) & set(curve.arguments) for curve in same)
    ]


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

    parameters = dict(zip(curve.names, values.tolist(), strict=True)) | curve.fixed
    order = [name for name in dict.fromkeys((*curve.arguments, MORTALITY)) if name in parameters]

    def intervals(ends: np.ndarray) -> Frozen[tuple[float, float]]:
        estimated = dict(zip(curve.names, map(tuple, curve.values(ends).T.tolist()), strict=True))
        return Frozen({name: estimated.get(name, (parameters[name],) * 2) for name in order})

    return Fitted(
        formula=curve.formula,
        expression=written(substitute(filled, rounded))[0],
        limit=written([limit])[0] if limit else None,
        parameters=Frozen({name: parameters[name] for name in order}),
        fixed=tuple(curve.fixed),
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
    at = dict(zip(curve.names, curve.values(found.x), strict=True)) | likelihood.densities
    there, here = evaluate([limit, curve.rate], at)
    return limit if limit is not curve.rate and np.isfinite(there).all() and np.allclose(there, here, 1e-6, 0) else None


def _remarks(name: str, fitted: Fitted) -> list[str]:
    free = fitted._estimate.likelihood.curve.free
    remarks, limits = [], {p: fitted.parameters[p] for p in fitted.boundary if p in free}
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
