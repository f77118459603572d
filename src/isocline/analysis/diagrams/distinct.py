"""Each bifurcation once, though every branch that meets it shows it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from isocline.analysis.continuation.branches import EquilibriumBranch, vanishing
from isocline.analysis.continuation.cycles.families import Family
from isocline.analysis.continuation.events import Event
from isocline.analysis.continuation.sweep import Sweep
from isocline.engine.system import difference


def distinct_events(sweep: Sweep, branches: list[EquilibriumBranch], families: list[Family]) -> list[tuple[int, Event]]:
    """Each with the position of its branch, counting the families after the equilibria."""
    kept: list[tuple[int, Event]] = []
    for k, events in enumerate([branch.events for branch in branches] + [family.events for family in families]):
        for event in events:
            twin = next((i for i, (_, other) in enumerate(kept) if _is_same(event, other)), None)
            if twin is None:
                kept.append((k, _as_pitchfork(sweep, event, branches)))
            else:  # the branch that runs straight through the point locates it best
                best = max(kept[twin], (k, event), key=lambda pair: np.abs(pair[1].point.slope).max())
                best = kept[twin] if event.invaders is not None else best
                kept[twin] = (
                    best[0],
                    replace(best[1], changes_stability=event.changes_stability or kept[twin][1].changes_stability),
                )
    tips = [e.z for _, e in kept if e.type == "pitchfork"]
    return [
        (k, e)
        for k, e in kept
        if e.type != "fold" or all(np.abs(difference(e.z, z)).max() > 1e-4 or abs(e.z[-1] - z[-1]) > 1e-8 for z in tips)
    ]


def _is_same(a: Event, b: Event) -> bool:
    """Two branches that cross both show the crossing."""
    if a.type != b.type or abs(a.z[-1] - b.z[-1]) > 1e-7 or not np.array_equal(a.invaders, b.invaders):  # type: ignore[arg-type]
        return False
    return bool(
        np.abs(difference(a.z, b.z)).max() < (1e-2 if a.of_cycle else 1e-6) and np.isclose(a.period or 0, b.period or 0)
    )


def _as_pitchfork(sweep: Sweep, event: Event, branches: list[EquilibriumBranch]) -> Event:
    """An invader whose density grows as the square root of the distance makes half a pitchfork."""
    if event.invaders is None or event.of_cycle:
        return event
    for branch in branches:
        for outward in ([spot.turned() for spot in branch.path.points[1::-1]], branch.path.points[-2:]):
            before, last = outward
            falling = vanishing(sweep, last)
            if (
                abs(last.z[-1] - event.z[-1]) < 1e-8
                and falling[event.invaders].all()
                and before.slope[0] * last.slope[0] > 0
            ):
                meets = np.abs(difference(np.where(falling, -np.inf, last.z), event.z)).max() < 1e-3
                if (
                    meets
                    and np.log(before.slope[0] / last.slope[0])
                    > 1.7 * (before.z - np.nan_to_num(last.z))[event.invaders].min()
                ):
                    return replace(event, type="pitchfork")
    return event
