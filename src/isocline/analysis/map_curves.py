"""The curves and special points of a stability map. They are seeded from a grid of their own, not from the user's."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isocline.analysis.cells import Cells, FaceRoots
from isocline.analysis.continuation.boundaries import Traced, tests, trace_boundaries, turning
from isocline.analysis.continuation.global_curves import GlobalCurve, global_curves
from isocline.analysis.continuation.implicit import smooth
from isocline.analysis.continuation.local import DEGENERATE, Linearisation
from isocline.analysis.continuation.sweep import Sweep
from isocline.analysis.result import Frozen, named_state, read_only
from isocline.engine import work
from isocline.engine.system import difference

_SHARES = np.concatenate([[1e-4, 0.005], (np.arange(44) + 0.618) / 44.2, [1 - 1e-4]])


@dataclass(frozen=True, eq=False, kw_only=True)
class BifurcationCurve:
    """`at` holds each parameter along the curve. Series that do not apply to its type are None."""

    type: str
    at: Frozen[np.ndarray]
    extinct: tuple[str, ...]
    invaders: tuple[str, ...] | None = None
    changes_stability: tuple[bool, ...] | None = None
    criticality: tuple[str, ...] | None = None
    period: np.ndarray | None = None

    def __repr__(self) -> str:
        return f"<{self.type} curve>"


@dataclass(frozen=True, eq=False)
class SpecialPoint:
    type: str
    at: Frozen[float]
    state: Frozen[float]


def seed_grid(sweep: Sweep) -> Cells:
    return Cells(sweep, _SHARES, _SHARES)


def find_curves(cells: Cells) -> tuple[tuple[BifurcationCurve, ...], tuple[SpecialPoint, ...], list[np.ndarray]]:
    """The curves, their special points, and starts on both sides of every fold."""
    sweep, traced = cells.sweep, list[Traced]()
    for k, face in enumerate(cells.faces.values()):
        work.report("Following bifurcation curves", k / len(cells.faces))
        traced += _on_face(cells, face)
    special: list[tuple[str, np.ndarray]] = []
    for kind, z in (point for curve in traced for point in curve.special):
        if not any(kind == other and np.abs(difference(z, at)).max() < 1e-4 for other, at in special):
            special.append((kind, z))
    points = tuple(
        SpecialPoint(kind, Frozen(sweep.values(z[-2:])), named_state(sweep.system, z)) for kind, z in special
    )
    curves = [_local(sweep, curve) for curve in traced] + [
        _global(sweep, curve) for curve in global_curves(sweep, traced)
    ]
    return tuple(curves), points, [smooth(curve.path, 8) for curve in traced if curve.kind == "fold"]


def _on_face(cells: Cells, face: FaceRoots) -> list[Traced]:
    """Seed where a test differs in sign from that of the nearest root in the next cell, or where a root has no twin."""
    sweep, size = cells.sweep, len(_SHARES)
    slots, owners = np.nonzero(np.arange(len(face.u))[:, None] < face.count)
    z = np.hstack([cells.points(face, slot, owners[slots == slot]) for slot in range(len(face.u))])
    at, index = Linearisation(sweep, z), np.full(face.u.shape[::2], -1)
    index[slots, owners] = np.arange(len(slots))
    found: list[Traced] = []
    for key, test in tests(at).items():
        values = np.where(at.exists, test(at), np.nan)
        if np.isnan(values).all():
            continue
        values[np.abs(at.rates).min(axis=1, initial=np.inf) < at.error] = np.nan
        seeded = np.zeros(len(slots), dtype=bool)
        for down, across in ((0, 1), (0, -1), (1, 0), (-1, 0)):
            rows, columns, move = owners // size + down, owners % size + across, down * size + across
            here = np.flatnonzero((rows >= 0) & (rows < size) & (columns >= 0) & (columns < size))
            others = index[:, owners[here] + move]
            gaps = np.where(others >= 0, np.abs(difference(z[:-2, others], z[:-2, None, here])).max(axis=0), np.inf)
            nearest = others[gaps.argmin(axis=0), np.arange(len(here))]
            seeded[here] |= (
                (nearest >= 0)
                & (values[here] * values[nearest] < 0)
                & (np.abs(values[here]) <= np.abs(values[nearest]))
            )
            if key[0] == "fold":
                seeded[here] |= (face.count[owners[here]] > face.count[owners[here] + move] + 1) & at.exists[here]
        # Where a root runs off to zero or infinity its tests change sign too, but without passing through zero.
        seeded &= (
            np.abs(z[:-2][face.present] - np.median(z[:-2][face.present], axis=1, keepdims=True)).max(axis=0, initial=0)
            < 40
        )
        if key[0] in ("hopf", "neimark-sacker"):
            seeded &= turning(at) > -0.5 * np.abs(at.own).max(axis=1) ** 2
        ends = [end for curve in found for kind, end in curve.special if kind == "bogdanov-takens" and key[0] == "hopf"]
        found += trace_boundaries(sweep, key, test, z[:, seeded], ends)
    return found


def _at(sweep: Sweep, shares: np.ndarray) -> Frozen[np.ndarray]:
    return Frozen({axis.name: read_only(axis.value(row)) for axis, row in zip(sweep.axes, shares, strict=True)})


def _local(sweep: Sweep, curve: Traced) -> BifurcationCurve:
    z, states = curve.z, sweep.model.states
    at = Linearisation(sweep, z, checked=False)
    rates = np.column_stack([at.rates, *map(at.invasion, at.invaders)])
    paired = curve.kind in ("hopf", "neimark-sacker")
    others = np.take_along_axis(rates, np.argsort(np.abs(rates), axis=1), axis=1)[:, 1 + paired :]
    words = {-1: "supercritical", 1: "subcritical", 0: "degenerate"}
    signs = None
    if curve.cubic is not None:  # where it could not be computed, that of the nearest point
        known = np.flatnonzero(np.isfinite(curve.cubic))
        cubic = np.interp(np.arange(len(curve.cubic)), known, curve.cubic[known]) if known.size else 0 * z[-1]
        signs = np.sign(cubic) * (np.abs(cubic) > DEGENERATE)
    with np.errstate(divide="ignore"):
        period = 4 * np.pi / np.sqrt(np.maximum(turning(at), 0)) if curve.kind == "hopf" else None
    return BifurcationCurve(
        type=curve.kind,
        at=_at(sweep, z[-2:]),
        extinct=tuple(name for name, u in zip(states, z[:, 0], strict=False) if np.isneginf(u)),
        invaders=tuple(name for i, name in enumerate(states) if i in curve.invaders) or None,
        changes_stability=tuple(bool(row.all()) for row in others <= at.error[:, None]),
        criticality=None if signs is None else tuple(words[int(sign)] for sign in signs),
        period=None if period is None else read_only(period),
    )


def _global(sweep: Sweep, curve: GlobalCurve) -> BifurcationCurve:
    extinct = tuple(name for i, name in enumerate(sweep.model.states) if i not in curve.present)
    period = read_only(curve.periods) if curve.kind == "cycle-fold" else None
    return BifurcationCurve(type=curve.kind, at=_at(sweep, curve.shares), extinct=extinct, period=period)
