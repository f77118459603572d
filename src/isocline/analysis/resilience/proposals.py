"""Which shocks to try. Each method returns the points of the attractor that they strike, and their steps.

The search goes from coarse to fine: rays in all directions at all sizes, then many directions at about the best size,
then small changes to the best shock. A proposal only decides where to look, since every shock is then followed.
"""

from __future__ import annotations

import math
from itertools import combinations

import numpy as np

from isocline.analysis.resilience.searches import LEAST_LEFT, SiteSearch

Trials = tuple[np.ndarray, np.ndarray]
_GOLDEN = 0.618034  # its multiples spread evenly over a cycle, however many are taken
_SLIGHT = 1e-100  # a step that only the absence of a species can cut short


def joined(parts: list[Trials]) -> Trials:
    return np.concatenate([points for points, _ in parts]), np.hstack([steps for _, steps in parts])


def unit(steps: np.ndarray) -> np.ndarray:
    sizes = np.hypot.reduce(np.abs(steps))  # which, unlike a sum of squares, does not underflow in a trough
    return steps / np.where(sizes > 0, sizes, 1)


class Proposer:
    """Where orbits are costly, `thrift` says how many times fewer shocks are tried."""

    def __init__(self, seed: int, thrift: int) -> None:
        self.random, self.thrift = np.random.default_rng(seed), thrift

    def far_and_wide(self, search: SiteSearch) -> Trials:
        """Rays in all directions, each at radii of every size."""
        count = search.site.count
        directions = self._compass(search)
        # Each direction at a few points, and between them all at many.
        each = min(count, max(1, (24 if directions.shape[1] <= 2 else 3) // self.thrift))
        spacing = _GOLDEN if directions.shape[1] > 1 else 1 / each
        points = (np.arange(directions.shape[1] * each) * spacing % 1 * count).astype(int)
        if each == count:
            points = np.tile(np.arange(count), directions.shape[1])
        directions = unit(search.admitted(points, _SLIGHT * np.repeat(directions, each, axis=1)))
        radii = self._ladders(search, points, directions)
        return np.repeat(points, radii.shape[1]), np.repeat(directions, radii.shape[1], axis=1) * radii.ravel()

    def _compass(self, search: SiteSearch) -> np.ndarray:
        axes = np.eye(len(search.movable))[:, search.movable]
        if search.way:
            return search.way * axes
        if search.freedom == 1:
            return np.hstack([axes[:, :1], -axes[:, :1]]) if axes.shape[1] == 1 else np.hstack([axes, -axes])
        if axes.shape[1] == 2:
            turns = np.arange(24 // self.thrift * 2) * math.pi / (24 // self.thrift) + 0.03
            return axes @ np.array([np.cos(turns), np.sin(turns)])
        return self._on_faces(search, 20 * search.freedom // self.thrift)

    def _ladders(self, search: SiteSearch, points: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """(ray, rung). A ray that ends where a species runs out has its rungs crowd toward that end."""
        site, change = search.site, directions * search.units(points)
        with np.errstate(all="ignore"):
            room = np.where((change < 0) & ~site.signed[:, None], -site.x[:, points] / change, np.inf).min(axis=0)
        rungs = 6
        if self.thrift == 1:
            rungs = 36 if len(points) <= 2 else 12
        inward = np.concatenate(
            [
                np.geomspace(1e-3, 0.1, rungs // 4),
                np.linspace(0.2, 0.9, rungs // 2),
                1 - np.geomspace(3e-2, LEAST_LEFT, rungs // 4),
            ]
        )
        outward = search.reach * np.geomspace(1e-5, 1, len(inward))
        return np.where(room[:, None] < search.reach, room[:, None] * inward, outward)

    def _on_faces(self, search: SiteSearch, count: int) -> np.ndarray:
        """Directions that bring in each choice of absent species in turn, and move all or a few of those present."""
        site, random = search.site, self.random
        absent = np.flatnonzero(site.absent & search.movable)
        directions = random.normal(size=(len(site.x), count))
        # The present species are more often lowered, since that is what lets a rival in.
        directions = np.where(random.random(count) < 0.5, -np.abs(directions), directions)
        directions *= random.random(directions.shape) < random.choice([0.5, 1, 1], count)
        directions[absent] = 0
        for k, face in enumerate(self._faces(absent, count)):
            directions[face, k] = np.abs(random.normal(size=len(face))) * random.choice([0.3, 1, 1])
        return unit(directions * search.movable[:, None])

    def _faces(self, absent: np.ndarray, count: int) -> list[list[int]]:
        """`count` choices among the absent species: half of them single ones, and the rest smallest first."""
        if not absent.size:
            return []
        singles = [[int(i)] for i in absent]
        several = [list(face) for size in range(2, len(absent) + 1) for face in combinations(absent.tolist(), size)]
        others = [[], *several[-1:], *several[:-1]]
        return [singles[k // 2 % len(singles)] if k % 2 else others[k // 2 % len(others)] for k in range(count)]

    def all_around(self, search: SiteSearch) -> Trials:
        """Many directions, each at one radius near the best so far, to find the other basins that come as close."""
        faces = 2 ** int((search.site.absent & search.movable).sum())
        count = max(60 * search.freedom * min(search.site.count, 2), 2 * min(faces, 512)) // self.thrift
        if search.step is None:
            radii = search.reach * 10 ** self.random.uniform(-4, 0, count)
        else:
            radii = search.radius * self.random.uniform(0.7, 1.3, count)
        return self.random.integers(search.site.count, size=count), self._on_faces(search, count) * radii

    def tiny(self, search: SiteSearch) -> Trials:
        """For chaos: shocks at many points, from the size of the best down to below rounding."""
        site, count = search.site, 96 // self.thrift
        points = self.random.integers(site.count, size=count)
        directions = self.random.normal(size=(len(site.x), count))
        directions = np.where(site.absent[:, None] | bool(search.way), np.abs(directions), directions)
        units = search.units(points)
        least = 0.1 * unit(directions) * (search.way or 1) * site.rounding(points) / np.where(units > 0, units, 1)
        between = unit(least) * min(search.radius, search.reach) * 10 ** self.random.uniform(-6, 0, count)
        return points, np.where(np.arange(count) % 2, between, least)

    def closer(self, search: SiteSearch) -> Trials:
        """The best ray a little shorter, and others beside it."""
        assert search.step is not None
        site, spread, direction = search.site, 0.7 * math.sqrt(search.gap), search.step[:, None] / search.radius
        turnable = not search.way and search.freedom > 1
        rays = 0
        if turnable:
            rays = 10 * min(search.freedom, 3) // self.thrift
        elif site.count > 1:  # only the point that is struck can vary
            rays = 12 // self.thrift
        points, directions = self._points_near(search, rays, spread), np.tile(direction, rays)
        if turnable:
            turns = self.random.normal(size=directions.shape) * spread * self.random.random(rays)
            # Most keep to the face of the best, or few would stay as good with many species absent.
            turns *= (direction != 0) | (self.random.random(turns.shape) < 1 / max(1, (direction == 0).sum()))
            directions = unit(search.admitted(points, search.radius * (directions + turns)))
        own, beside = 1 - search.gap * np.arange(1, 8) / 8, 1 - search.gap * np.array([0.03, 0.2, 0.6])
        return joined(
            [
                (np.full(len(own), search.point), search.step[:, None] * own),
                (np.tile(points, len(beside)), search.radius * np.hstack([directions * share for share in beside])),
            ]
        )

    def _points_near(self, search: SiteSearch, count: int, spread: float) -> np.ndarray:
        site = search.site
        away = np.linalg.norm(
            (site.x - site.x[:, [search.point]]) / (np.ptp(site.x, axis=1, keepdims=True) + 1e-300), axis=0
        )
        nearest = np.argsort(away)[: max(3, int(0.5 * spread * len(away)))]
        return self.random.choice(nearest, count)
