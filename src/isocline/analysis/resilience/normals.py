"""Turning a fatal shock toward the normal of the basin's edge.

The nearest point of a smooth edge is where the shock is at right angles to it. So the edge is located along a few rays
beside the shock, a plane is fitted through those points, and the shock is turned toward the plane's nearest point,
by whichever of several angles does best. This is steepest descent with a line search, from fates alone. A random
search would need ever more trials as the species grow in number.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from isocline.analysis.resilience.proposals import Trials, unit
from isocline.analysis.resilience.searches import SiteSearch

_CUTS, _ROUNDS = 3, 4  # each round cuts every bracket in four
_ANGLES = np.array([0, 0.1, 0.25, 0.5, 1, 2])  # as shares of the way to the plane's nearest point
_REACHES = (0.03, 0.1, 0.3, 1, np.inf)  # how far along an oscillation to move the shock, in its own size


@dataclass(frozen=True, eq=False)
class Verdicts:
    """Shocks as they were tried, where each led, and whether that is known to be elsewhere."""

    points: np.ndarray
    steps: np.ndarray
    labels: np.ndarray
    fatal: np.ndarray


Trier = Callable[[list[SiteSearch], list[Trials]], list[Verdicts]]


def turn_to_normals(leads: list[SiteSearch], width: float, trier: Trier) -> None:
    """Improve each lead once. The rays beside it differ by `width` of its size."""
    if not leads:
        return
    stencils = [_stencil(lead, width) for lead in leads]
    edges = _edges(leads, stencils, (1 - 5 * width, 1 + 3 * width), trier)
    turned = [_turned(lead, rays, edge) for lead, rays, edge in zip(leads, stencils, edges, strict=True)]
    _edges(leads, turned, (1 - 5 * width, 1), trier)


def _stencil(lead: SiteSearch, width: float) -> Trials:
    """The lead's own ray, then one with more of each species."""
    assert lead.step is not None
    nudges = np.column_stack([np.zeros(len(lead.step)), np.eye(len(lead.step))[:, lead.movable]])
    points = np.full(nudges.shape[1], lead.point)
    return points, lead.admitted(points, lead.step[:, None] + width * lead.radius * nudges)


def _edges(leads: list[SiteSearch], rays: list[Trials], bracket: tuple[float, float], trier: Trier) -> list[np.ndarray]:
    """The multiple of each step at which it turns fatal; an end of the bracket, if it does not within it."""
    lows, length = [np.full(len(points), bracket[0]) for points, _ in rays], bracket[1] - bracket[0]
    for _ in range(_ROUNDS):
        length /= _CUTS + 1
        offsets = length * np.arange(1, _CUTS + 1)
        trials = [
            (np.repeat(points, _CUTS), np.repeat(steps, _CUTS, axis=1) * (low[:, None] + offsets).ravel())
            for (points, steps), low in zip(rays, lows, strict=True)
        ]
        for low, verdicts in zip(lows, trier(leads, trials), strict=True):
            low += length * np.cumprod(~verdicts.fatal.reshape(-1, _CUTS), axis=1).sum(axis=1)
    return [low + length / 2 for low in lows]


def _turned(lead: SiteSearch, stencil: Trials, multiples: np.ndarray) -> Trials:
    """Steps as long as the lead's, turned toward the normal; on an oscillation also from points nearer the plane."""
    site, (points, steps) = lead.site, stencil
    edge = lead.admitted(points, steps * multiples) / lead.radius  # from here on, in units of the lead's size
    normal = np.linalg.lstsq(edge.T, np.ones(len(points)), rcond=1e-9)[0]  # the plane is normal.step = 1
    # The nearest point that is allowed: species that run out are held there, and the others go further.
    nearest = normal[:, None] / max(normal @ normal, 1e-300)
    for stretch in np.geomspace(1, 30, 60):
        target = lead.admitted(points[:1], stretch * nearest * lead.radius) / lead.radius
        if normal @ target[:, 0] >= 1 - 1e-6:
            break
    turned = edge[:, :1] + (target - edge[:, :1]) * _ANGLES
    at = np.full(len(_ANGLES), points[0])
    if site.count > 1:
        units = lead.units(points[:1])
        moved = (site.x - site.x[:, points[:1]]) / np.where(units > 0, units, np.inf)
        gain, away = normal @ moved, np.hypot.reduce(np.abs(moved))
        others = np.unique([np.where(away <= reach * lead.radius, gain, -np.inf).argmax() for reach in _REACHES])
        turned, at = np.hstack([turned, np.tile(turned[:, [3]], len(others))]), np.append(at, others)
    return at, lead.radius * unit(lead.admitted(at, lead.radius * turned))
