"""Bifurcations as the analysis holds them, and their detection along a branch of equilibria."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isocline.analysis.continuation.equilibrium_curve import Spot
from isocline.analysis.continuation.linearisation import A_LINE, Linearisation, eigenvalues, normal_form, on_a_line
from isocline.analysis.continuation.loop import Crossing, Path, crossings, joining
from isocline.analysis.continuation.sweep import Sweep
from isocline.analysis.kinds.delay.characteristic import Characteristic
from isocline.analysis.kinds.delay.roots import MOST_UNSTABLE

_MOST_CUTS = 1500

COHORTS = "cycles in which some classes are empty are born here; they are simulated, but not followed"
SWINGING = "an absent species' equations turn unstable by oscillating around zero"
UNLOCATED = "a change of stability could not be located"
ABRUPT = "stability changes abruptly, at a corner of the rates or where they all vanish"


@dataclass(frozen=True, eq=False)
class Event:
    """A bifurcation at `z`, which is the fractional index `position` of its path. For a cycle, `z` is a point on it."""

    type: str
    z: np.ndarray
    position: float
    point: Any
    changes_stability: bool
    period: float | None = None
    criticality: str | None = None
    invaders: np.ndarray | None = None
    eigenvalue: complex | None = None
    of_cycle: bool = False
    saddles: tuple[np.ndarray, ...] = ()
    unstable: tuple[int, int] | None = None  # roots within the face, below and above a Hopf point


def local_events(sweep: Sweep, path: Path[Spot], along: Linearisation) -> list[Event]:
    """Each growth rate in turn is the test, so a neutral saddle can never pass for a bifurcation."""
    events: list[Event] = []

    def at(spot: Spot, k: int = 0) -> Linearisation:
        return Linearisation(sweep, spot.z[:, None], checked=False, roots=k + 1)

    def locate(values: np.ndarray, test: Any) -> list[Crossing[Spot]]:
        found, missed = crossings(path, values, along.error, test)
        for spot in missed:
            sweep.note(spot.shares, UNLOCATED)
        smooth = []
        for crossing in found:
            low, high = crossing.bracket
            if (
                abs(test(crossing.point))
                < 1e-3 * np.abs(values[[math.floor(low), math.ceil(high)]]).max() + along.error[int(low)]
            ):
                smooth.append(crossing)
            else:
                sweep.note(crossing.point.shares, ABRUPT)
        return smooth

    for k in range(along.rates.shape[1]):
        # The second of a pair crosses with the first.
        second = along.own[:, k].imag < 0
        if (second | np.isnan(along.rates[:, k])).all():
            continue
        for crossing in locate(along.rates[:, k], lambda spot, k=k: at(spot, k).rates[0, k]):
            here = at(crossing.point, k + 5)
            if here.own[0, k].imag >= 0 and (event := _classify(sweep, path, crossing, here, k)):
                events.append(_counted(event, along, here, crossing, k))
    for group in along.invaders:
        for crossing in locate(along.invasion(group), lambda spot, group=group: at(spot).invasion(group)[0]):
            here = at(crossing.point)
            changes = _is_decisive(here, 1)
            if sweep.system.is_delayed and here.invading(group)[0, 0].imag:
                sweep.note(crossing.point.shares, SWINGING)
                continue
            if sweep.system.is_map and (np.abs(eigenvalues(here.block(group))) > 1 - 1e-6).sum() > 1:
                sweep.note(crossing.point.shares, COHORTS)
            events.append(
                Event("transcritical", crossing.point.z, crossing.position, crossing.point, changes, invaders=group)
            )
    if sweep.system.is_delayed:
        _check_counts(sweep, along, events)
    return sorted(events, key=lambda event: event.position)


def _check_counts(sweep: Sweep, along: Linearisation, events: list[Event]) -> None:
    """Every change in the number of unstable roots must have been accounted for."""
    counts, places = along.unstable, np.array([event.position for event in events if event.invaders is None])
    for k in np.flatnonzero((np.diff(counts) != 0) & (np.maximum(counts[:-1], counts[1:]) <= MOST_UNSTABLE)):
        if min(counts[k], counts[k + 1]) < 0 and along.exists[k : k + 2].all():
            sweep.note(along.z[sweep.n :, k], "the characteristic roots could not be confirmed")
        elif along.exists[k : k + 2].all() and 0 < k < len(counts) - 2:
            nearby = (np.abs(places - k - 0.5) <= 1.5).sum()
            if abs(counts[k + 1] - counts[k]) > max(2 * nearby, 1):
                sweep.note(along.z[sweep.n :, k], UNLOCATED)


def _counted(event: Event, along: Linearisation, here: Linearisation, crossing: Crossing[Spot], k: int) -> Event:
    if event.type != "hopf":
        return event
    first = crossing.bracket[0]
    grows = along.rates[round(first), k] < 0 if first % 1 == 0 else along.rates[math.ceil(crossing.bracket[1]), k] > 0
    # In identical patches several pairs cross as one.
    twins = np.abs(here.own[0].real + 1j * np.abs(here.own[0].imag) - here.own[0, k]) < 1e-6 * abs(here.own[0, k])
    fewer = int((here.rates[0, ~twins] > 0).sum())
    counts = fewer, fewer + int(twins.sum())
    if twins.sum() > 2 and here.sweep.system.is_delayed:
        event = replace(event, criticality="degenerate", changes_stability=_is_decisive(here, int(twins.sum())))
    return replace(event, unstable=counts if grows == (crossing.point.slope.sum() > 0) else counts[::-1])


def resolved(sweep: Sweep, path: Path[Spot]) -> tuple[Path[Spot], Linearisation]:
    """The path and its eigenvalues. As a delay changes, roots can come and go within a step, so it is cut finer."""
    z = np.array([spot.z for spot in path.points]).T
    if sweep.system.is_delayed and (present := np.isfinite(z[: sweep.n, 0])).any():
        block = Characteristic.at(sweep.system, z).within(present)
        fastest = np.nan_to_num(block.highest_frequency(np.zeros(len(block))), posinf=0)
        turns = np.abs(np.diff(block.lengths.sum(axis=2), axis=0)).max(axis=1) * np.maximum(fastest[:-1], fastest[1:])
        parts = np.ceil(turns / max(0.7, turns.sum() / _MOST_CUTS)).astype(int)
        if (parts > 1).any():
            places = [k + j / max(count, 1) for k, count in enumerate(parts) for j in range(max(count, 1))]
            path = joining(path.curve, [*filter(None, map(path.at, places)), path.points[-1]], path.ends)
            z = np.array([spot.z for spot in path.points]).T
    return path, Linearisation(sweep, z).covering()


def _is_decisive(here: Linearisation, critical: int) -> bool:
    """Whether every growth rate is negative but the `critical` ones nearest zero."""
    rates = np.concatenate([here.rates[0], *map(here.invasion, here.invaders)])
    return not (rates[np.argsort(np.abs(rates))][critical:] > here.error[0]).any()


def _classify(sweep: Sweep, path: Path[Spot], crossing: Crossing[Spot], here: Linearisation, k: int) -> Event | None:
    spot, value = crossing.point, complex(here.own[0, k])
    turning = (
        abs(value.imag) > 1e-7 * np.abs(here.block(here.present)).max()
        or abs(value.imag) > 1e3 * abs(here.rates[0, k]) + 1e-300
    )
    event = Event("fold", spot.z, crossing.position, spot, _is_decisive(here, 1 + turning), eigenvalue=value)
    if born := sweep.kind.oscillation_born(value, turning):
        kind, period = born
        return replace(event, type=kind, period=period, criticality=normal_form(sweep, spot.z, value).criticality)
    before, after = map(path.at, crossing.bracket)
    if before and after and before.orientation == after.orientation:
        return event
    if before and after and before.slope @ after.slope < 0:  # the tip of a pitchfork, which its trunk reports
        return None
    beside = path.at(crossing.position + (1e-4 if crossing.position % 1 < 0.5 else -1e-4)) or spot
    if np.linalg.svd(beside.jacobian, compute_uv=False)[-1] > 1e-3:
        sweep.note(spot.shares, ABRUPT)
        return None
    z = _crossing_point(sweep, path, crossing, k)
    if on_a_line(sweep, z):
        sweep.note(spot.shares, A_LINE)
        return None
    return replace(event, z=z, type="pitchfork" if normal_form(sweep, z, value).quadratic < 1e-6 else "transcritical")


def _crossing_point(sweep: Sweep, path: Path[Spot], crossing: Crossing[Spot], k: int) -> np.ndarray:
    """Where two branches cross, rounding blurs them over 1e-8; so the point is interpolated from either side."""
    base = replace(crossing.point, tangent=path.points[round(crossing.position)].tangent)
    width = 0.05 * path.steps[min(int(crossing.position), len(path.steps) - 1)]
    origin = path.points[int(crossing.position)]
    middle = path.curve.distance(origin, base)
    spots = [path.curve.advance(origin, middle + offset * width) for offset in (-2, -1, 1, 2)]
    if not all(spots):
        return base.z
    z = np.array([spot.z for spot in spots if spot]).T
    rates, free = Linearisation(sweep, z, checked=False, roots=k + 1).rates[:, k], np.isfinite(base.z)
    if abs(np.sign(np.diff(rates)).sum()) < 3:
        return base.z
    refined = base.z.copy()
    refined[free] = np.polynomial.polynomial.polyfit(rates / np.abs(rates).max(), z[free].T, 3)[0]
    return refined if np.abs(refined[free] - base.z[free]).max() < width else base.z
