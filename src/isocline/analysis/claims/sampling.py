"""Where to try a claim: all over the ranges, and close to where it or the model changes.

Between two points that differ lies a boundary, which bisection finds without knowing its shape.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from isocline.analysis.claims.facts import PosedClaim
from isocline.analysis.claims.logic import FALSE
from isocline.engine.system import Axis

_MOST_DRAWN = 3_000_000  # conditions that so many draws hardly meet get fewer trials


class Sampler:
    """Points have a row for each axis."""

    def __init__(self, question: PosedClaim, axes: Sequence[Axis], seed: int) -> None:
        self.question, self.axes, self.random = question, axes, np.random.default_rng(seed)

    def values(self, points: np.ndarray) -> dict[str, np.ndarray]:
        return self.question.unknowing({axis.name: row for axis, row in zip(self.axes, points, strict=True)})

    def possible(self, points: np.ndarray) -> np.ndarray:
        """Those in the ranges that the parameters alone do not rule out."""
        low, high = np.array([(axis.low, axis.high) for axis in self.axes]).T[:, :, None]
        inside = ((points >= low) & (points <= high)).all(axis=0)
        return points[:, inside & (self.question.applies(self.values(points)) != FALSE)]

    def scattered(self, count: int) -> np.ndarray:
        """Each value is drawn evenly or, as often, evenly in its logarithm."""
        found, drawn = [np.empty((len(self.axes), 0))], 0
        while sum(part.shape[1] for part in found) < count and drawn < _MOST_DRAWN:
            size = min(max(count, 2 * drawn), 500_000)
            rows = []
            for axis in self.axes:
                shares, least = self.random.random(size), axis.low or axis.high / 100
                even = axis.low + shares * (axis.high - axis.low)
                by_ratio = least * (axis.high / least) ** shares if axis.low >= 0 else even
                rows.append(np.where(self.random.random(size) < 0.5, even, by_ratio))
            found.append(self.possible(np.array(rows)))
            drawn += size
        return np.hstack(found)[:, :count]

    def near_the_claim(self, points: np.ndarray, count: int) -> np.ndarray:
        """On both sides of where each comparison of parameters turns, from 10% away down to 0.001%."""
        question = self.question
        claims = [*question.claim.comparisons(), *(question.given.comparisons() if question.given else ())]
        claims = [claim for claim in claims if claim.op != "==" and claim.names <= question.model.parameters.keys()]
        found = [points[:, :0]]
        for claim in claims:

            def sign(at: np.ndarray, margin: Callable = claim.margin) -> np.ndarray:
                return np.broadcast_to(margin(self.values(at)) > 0, at.shape[1])

            others = np.array([axis.value(self.random.random(4 * count)) for axis in self.axes])
            pool = np.hstack([points, others])
            a, b = (pool[:, k] for k in self.unlike(sign(pool), 2 * count // len(claims)))
            near, far, side = a, b, sign(a)
            for _ in range(24):
                middle = (near + far) / 2
                same = sign(middle) == side
                near, far = np.where(same, middle, near), np.where(same, far, middle)
            offset = self.random.choice([-1, 1], a.shape[1]) * 10 ** self.random.uniform(-5, -1, a.shape[1])
            found.append(self.possible(near + offset * (b - a)))
        return self.random.permutation(np.hstack(found), axis=1)[:, :count]

    def unlike(self, kinds: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of positions of different kinds, with every kind as likely as any other."""
        _, which, sizes = np.unique(kinds, return_inverse=True, return_counts=True)
        if not kinds.size:
            return which, which
        chances = 1 / sizes[which]
        a, b = self.random.choice(len(kinds), (2, 3 * count), p=chances / chances.sum())
        differ = kinds[a] != kinds[b]
        return a[differ][:count], b[differ][:count]
