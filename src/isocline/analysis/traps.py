"""Boxes around attractors in which an orbit's fate is already certain, so that it need not be followed further."""

from __future__ import annotations

import numpy as np

from isocline.analysis.catalogue import Catalogue
from isocline.analysis.fates import Fates, Traps
from isocline.analysis.limit_sets import LimitSet

_SIZES = 0.6 ** np.arange(-1, 11) * 0.5
_MARGIN = 1.6  # a box is tested at this many times the size at which it is used
_MOST_BOXES = 24


def build_traps(catalogue: Catalogue, labels: list[int], tops: np.ndarray) -> Traps:
    """The largest boxes from which every sampled start, followed to its end, reaches the attractor inside.

    `tops` is the highest u of interest for each species. Chaos gets no box, since its basin may be full of holes.
    """
    n, random = catalogue.system.n, np.random.default_rng(4)
    sites = [(label, entry, centre) for label in labels for entry, centre in _sites(catalogue, label)][:_MOST_BOXES]
    if not sites:
        return Traps(np.empty((0, 2, n)), np.empty(0, dtype=int))
    each = 24 * n
    shares = random.uniform(-1, 1, (len(sites), len(_SIZES), each, n))
    shares[:, :, : each // 2] /= np.abs(shares[:, :, : each // 2]).max(axis=3, keepdims=True)
    shares[:, :, : each // 4] = np.sign(shares[:, :, : each // 4])
    tested = np.array([[_box(entry, centre, _MARGIN * size, tops) for size in _SIZES] for _, entry, centre in sites])
    low, high = tested[:, :, None, 0], tested[:, :, None, 1]
    with np.errstate(invalid="ignore"):
        starts = np.where(
            np.isfinite(low), (low + high) / 2 + shares * (high - low) / 2, high - 1.5 * (1 - shares) ** 3
        )
    reached = (
        Fates(catalogue, starts.reshape(-1, n).T, effort=0.1).settle("Mapping the attractors' surroundings").labels
    )
    boxes, owners = [], []
    for (label, entry, centre), fates, frames in zip(
        sites, reached.reshape(len(sites), len(_SIZES), each), tested, strict=True
    ):
        safe = (fates == label).all(axis=1) & ~_holds_another(catalogue, entry, frames)
        if (largest := len(safe) - int(np.cumprod(safe[::-1]).sum())) < len(safe):
            boxes.append(_box(entry, centre, _SIZES[largest], tops))
            owners.append(label)
    return Traps(np.array(boxes).reshape(-1, 2, n), np.array(owners, dtype=int))


def _sites(catalogue: Catalogue, label: int) -> list[tuple[LimitSet, np.ndarray]]:
    entry = catalogue.entries[label]
    if not isinstance(entry, LimitSet) or not entry.attractor.stable or entry.attractor.type == "chaos":
        return []
    if entry.lost.any() and not entry.resists(entry.lost):
        return []
    points = entry.cloud[:, np.isfinite(entry.cloud[~entry.lost]).all(axis=0)]
    count = min(points.shape[1], 2 if catalogue.system.is_map else 6)
    return [(entry, points[:, k * points.shape[1] // count]) for k in range(count)]


def _box(entry: LimitSet, centre: np.ndarray, size: float, tops: np.ndarray) -> np.ndarray:
    reach = size * np.clip(entry.scale, 0.3, 1)
    return np.array([centre - reach, np.where(entry.lost, tops + np.log(size / 2), centre + reach)])


def _holds_another(catalogue: Catalogue, own: LimitSet, boxes: np.ndarray) -> np.ndarray:
    """Whether each box holds a rival attractor, whose basin could be too small for the samples to hit."""
    rivals = [
        e.cloud[:, :: 1 + e.cloud.shape[1] // 256]
        for e in catalogue.entries
        if isinstance(e, LimitSet) and e is not own and e.attractor.stable is not False
    ]
    rivals += [e._u[:, None] for e in catalogue.known if e.stable is None]
    points = np.hstack([*rivals, np.empty((catalogue.system.n, 0))]).T
    return ((points >= boxes[:, None, 0]) & (points <= boxes[:, None, 1])).all(axis=2).any(axis=1)
