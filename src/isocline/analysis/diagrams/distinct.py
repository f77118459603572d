"""Each bifurcation once, though every branch that meets it shows it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from isocline.analysis.continuation.branches import EquilibriumBranch, vanishing
from isocline.analysis.continuation.cycles.families import Family
from isocline.analysis.continuation.equilibrium_curve import Spot
from isocline.analysis.continuation.events import Event
from isocline.analysis.continuation.sweep import Sweep
from isocline.engine.system import difference

_SAME_SHARE = 1e-7  # of the range, between two sightings of one bifurcation
_SAME_STATE, _SAME_PEAK = 1e-6, 1e-2  # in u. A cycle's peak is only the highest point of its mesh
_AT_THE_TIP, _BESIDE_THE_TIP = 1e-8, 1e-4  # in share and in u: a fold this near a pitchfork is its side branch turning
_MEETS_SHARE, _MEETS_STATE = 1e-8, 1e-3  # how near an invasion the invader's own branch ends
_SQUARE = 1.7  # the distance goes as the invader's density to the power 1 at a plain invasion, and 2 at a pitchfork


def distinct_events(sweep: Sweep, branches: list[EquilibriumBranch], families: list[Family]) -> list[tuple[int, Event]]:
    """Each with the position of its branch, counting the families after the equilibria."""
    kept: list[tuple[int, Event]] = []
    for k, events in enumerate([branch.events for branch in branches] + [family.events for family in families]):
        for event in events:
            twin = next((i for i, (_, other) in enumerate(kept) if _is_same(event, other)), None)
            if twin is None:
                kept.append((k, _as_pitchfork(sweep, event, branches)))
            else:
                kept[twin] = _better_of(kept[twin], (k, event))
    tips = [event.z for _, event in kept if event.type == "pitchfork"]
    return [(k, event) for k, event in kept if event.type != "fold" or all(_is_apart(event.z, tip) for tip in tips)]


def _better_of(first: tuple[int, Event], second: tuple[int, Event]) -> tuple[int, Event]:
    """The branch that runs straight through the point locates it best."""
    if second[1].invaders is not None:
        k, best = first
    else:
        k, best = max(first, second, key=lambda pair: np.abs(pair[1].point.slope).max())
    return k, replace(best, changes_stability=second[1].changes_stability or first[1].changes_stability)


def _is_apart(z: np.ndarray, tip: np.ndarray) -> bool:
    return np.abs(difference(z, tip)).max() > _BESIDE_THE_TIP or abs(z[-1] - tip[-1]) > _AT_THE_TIP


def _is_same(a: Event, b: Event) -> bool:
    """Two branches that cross both show the crossing."""
    if a.type != b.type or abs(a.z[-1] - b.z[-1]) > _SAME_SHARE or not np.array_equal(a.invaders, b.invaders):  # type: ignore[arg-type]
        return False
    near = _SAME_PEAK if a.of_cycle else _SAME_STATE
    return bool(np.abs(difference(a.z, b.z)).max() < near and np.isclose(a.period or 0, b.period or 0))


def _as_pitchfork(sweep: Sweep, event: Event, branches: list[EquilibriumBranch]) -> Event:
    """An invader whose density grows as the square root of the distance makes half a pitchfork."""
    if event.invaders is None or event.of_cycle:
        return event
    for branch in branches:
        for outward in ([spot.turned() for spot in branch.path.points[1::-1]], branch.path.points[-2:]):
            if _ends_as_a_square_root(sweep, event, *outward):
                return replace(event, type="pitchfork")
    return event


def _ends_as_a_square_root(sweep: Sweep, invasion: Event, before: Spot, last: Spot) -> bool:
    """Whether the branch with these two last points loses the invaders at the invasion, and in that way."""
    falling = vanishing(sweep, last)
    ends_there = abs(last.z[-1] - invasion.z[-1]) < _MEETS_SHARE and falling[invasion.invaders].all()
    if not (ends_there and before.slope[0] * last.slope[0] > 0):
        return False
    if not np.abs(difference(np.where(falling, -np.inf, last.z), invasion.z)).max() < _MEETS_STATE:
        return False
    fall = (before.z - np.nan_to_num(last.z))[invasion.invaders].min()
    return np.log(before.slope[0] / last.slope[0]) > _SQUARE * fall
