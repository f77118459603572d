"""Boxes around attractors in which an orbit's fate is already certain, so that it need not be followed further.

An attractor draws in all that is near enough. How near is found by trial: boxes grow for as long as every start
sampled from a wider box reaches it, and no rival lies inside. That is a test with a margin, and no proof.
"""

from __future__ import annotations

import numpy as np

from isocline.analysis.attractors.catalogue import Catalogue
from isocline.analysis.attractors.fates import Fates, Traps
from isocline.analysis.attractors.limit_sets import LimitSet

_STAGES = ((0.005, 0.02), (0.04, 0.07, 0.11, 0.17, 0.25, 0.37, 0.55, 0.8))  # half-widths in u
_MARGIN = 1.6  # a box is tested at this many times the size at which it is used
_MOST_BOXES = 24


def build_traps(catalogue: Catalogue, labels: list[int], tops: np.ndarray) -> Traps:
    """The largest boxes from which every sampled start, followed to its end, reaches the attractor inside.

    `tops` is the highest u of interest for each species. Chaos gets no box, since its basin may be full of holes.
    """
    sites = [(label, entry, centre) for label in labels for entry, centre in _sites(catalogue, label)][:_MOST_BOXES]
    safe: dict[int, float] = {}

    def traps() -> Traps:
        boxes = [_box(*sites[k][1:], size, tops) for k, size in safe.items()]
        return Traps(np.array(boxes).reshape(-1, 2, len(tops)), np.array([sites[k][0] for k in safe], dtype=int))

    # Small boxes go first, so that they shorten the test of the larger ones.
    growing = list(range(len(sites)))
    for sizes in _STAGES:
        if not growing:
            break
        boxes = np.array([[_box(*sites[k][1:], _MARGIN * size, tops) for size in sizes] for k in growing])
        fates = Fates(catalogue, _samples(boxes), traps(), effort=0.1).settle("Mapping the attractors' surroundings")
        reached = fates.labels.reshape(len(growing), len(sizes), -1)
        for k, ends, tested in zip(growing, reached, boxes, strict=True):
            label, entry, _ = sites[k]
            if passed := int(np.cumprod((ends == label).all(axis=1) & ~_holds_another(catalogue, entry, tested)).sum()):
                safe[k] = sizes[passed - 1]
        growing = [k for k in growing if safe.get(k) == sizes[-1]]
    return traps()


def _samples(boxes: np.ndarray) -> np.ndarray:
    """For each box, starts at its corners, on its walls and inside. A lost species is drawn from ever rarer values."""
    n = boxes.shape[-1]
    shares = np.random.default_rng(4).uniform(-1, 1, (*boxes.shape[:2], 24 * n, n))
    shares[:, :, : 12 * n] /= np.abs(shares[:, :, : 12 * n]).max(axis=3, keepdims=True)
    shares[:, :, : 4 * n] = np.sign(shares[:, :, : 4 * n])
    low, high = boxes[:, :, None, 0], boxes[:, :, None, 1]
    with np.errstate(invalid="ignore"):
        starts = np.where(
            np.isfinite(low), (low + high) / 2 + shares * (high - low) / 2, high - 1.5 * (1 - shares) ** 3
        )
    return starts.reshape(-1, n).T


def _sites(catalogue: Catalogue, label: int) -> list[tuple[LimitSet, np.ndarray]]:
    entry = catalogue.entries[label]
    if not isinstance(entry, LimitSet) or entry.patience or entry.must_approach or entry.attractor.type == "neutral":
        return []
    points = entry.cloud[:, np.isfinite(entry.cloud[~entry.lost]).all(axis=0)]
    count = min(points.shape[1], catalogue.kind.effort.traps_on_a_cycle)
    return [(entry, points[:, k * points.shape[1] // count]) for k in range(count)]


def _box(entry: LimitSet, centre: np.ndarray, size: float, tops: np.ndarray) -> np.ndarray:
    reach = size * np.clip(entry.scale, 0.3, 1)
    rare = tops + np.log(size / 2) if entry.lost.any() and entry.resists(entry.lost) else -np.inf
    return np.array([centre - reach, np.where(entry.lost, rare, centre + reach)])


def _holds_another(catalogue: Catalogue, own: LimitSet, boxes: np.ndarray) -> np.ndarray:
    """Whether each box holds a rival attractor, whose basin could be too small for the samples to hit."""
    rivals = [
        e.cloud[:, :: 1 + e.cloud.shape[1] // 256]
        for e in catalogue.entries
        if isinstance(e, LimitSet) and e is not own and e.attractor.stable is not False
    ]
    rivals += [e.u[:, None] for e in catalogue.known if e.stable is None]
    points = np.hstack([*rivals, np.empty((catalogue.system.n, 0))]).T
    return np.array([((points >= low) & (points <= high)).all(axis=1).any() for low, high in boxes])
