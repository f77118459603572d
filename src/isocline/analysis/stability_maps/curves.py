"""The curves and special points of a stability map. They are seeded from a grid of their own."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isocline.analysis.common.result import Frozen, named_state, read_only
from isocline.analysis.continuation.equilibrium_curve import Spot, smooth
from isocline.analysis.continuation.linearisation import DEGENERATE, Linearisation
from isocline.analysis.continuation.loop import Path
from isocline.analysis.continuation.sweep import Sweep
from isocline.analysis.kinds.delay.elasticity import elasticities
from isocline.analysis.stability_maps.cells import Cells, FaceRoots
from isocline.analysis.stability_maps.global_curves import GlobalCurve, global_curves
from isocline.analysis.stability_maps.local_curves import Test, Traced, tests, trace_boundaries, turning
from isocline.analysis.stability_maps.root_curves import trace_roots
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
    elasticity: Frozen[np.ndarray] | None = None  # of the frequency to each parameter, for a delay model

    def __repr__(self) -> str:
        return f"<{self.type} curve>"


@dataclass(frozen=True, eq=False)
class SpecialPoint:
    type: str
    at: Frozen[float]
    state: Frozen[float]


def seed_grid(sweep: Sweep) -> Cells:
    return Cells(sweep, _SHARES, _SHARES)


class Curves:
    """Those found so far."""

    def __init__(self, sweep: Sweep) -> None:
        self.sweep, self.traced = sweep, list[Traced]()

    def search(self, cells: Cells) -> list[np.ndarray]:
        """Add the curves that cross `cells`. Returns points along the folds among them."""
        before = len(self.traced)
        for k, face in enumerate(cells.faces.values()):
            work.report("Following bifurcation curves", k / len(cells.faces))
            self.traced += _on_face(cells, face, self.traced)
        return [smooth(curve.path, 8) for curve in self.traced[before:] if curve.kind == "fold"]

    def points(self) -> tuple[SpecialPoint, ...]:
        sweep, special = self.sweep, list[tuple[str, np.ndarray]]()
        for kind, z in (point for curve in self.traced for point in curve.special):
            if not any(kind == other and np.abs(difference(z, at)).max() < 1e-4 for other, at in special):
                special.append((kind, z))
        return tuple(
            SpecialPoint(kind, Frozen(sweep.values(z[-2:])), named_state(sweep.system, z)) for kind, z in special
        )

    def completed(self) -> tuple[BifurcationCurve, ...]:
        """With the curves of cycles, which set out from the others."""
        of_cycles = [] if self.sweep.system.is_delayed else global_curves(self.sweep, self.traced)
        return (*(_local(self.sweep, c) for c in self.traced), *(_global(self.sweep, c) for c in of_cycles))


class _Seeding:
    """The roots of one face over a square grid, each with the nearest root in each next cell."""

    def __init__(self, cells: Cells, face: FaceRoots) -> None:
        size = len(cells.x)
        slots, owners = np.nonzero(np.arange(len(face.u))[:, None] < face.count)
        self.z = z = np.hstack([cells.points(face, slot, owners[slots == slot]) for slot in range(len(face.u))])
        index = np.full(face.u.shape[::2], -1)
        index[slots, owners] = np.arange(len(slots))
        self.pairs, self.twinless = [], np.zeros(len(slots), dtype=bool)
        for down, across in ((0, 1), (0, -1), (1, 0), (-1, 0)):
            rows, columns, move = owners // size + down, owners % size + across, down * size + across
            here = np.flatnonzero((rows >= 0) & (rows < size) & (columns >= 0) & (columns < size))
            others = index[:, owners[here] + move]
            gaps = np.where(others >= 0, np.abs(difference(z[:-2, others], z[:-2, None, here])).max(axis=0), np.inf)
            nearest = others[gaps.argmin(axis=0), np.arange(len(here))]
            self.pairs.append((here[nearest >= 0], nearest[nearest >= 0]))
            self.twinless[here] |= face.count[owners[here]] > face.count[owners[here] + move] + 1
        # Where a root runs off to zero or infinity its tests change sign too, but without passing through zero.
        own = z[:-2][face.present]
        self.moderate = np.abs(own - np.median(own, axis=1, keepdims=True)).max(axis=0, initial=0) < 40

    def changes(self, values: np.ndarray) -> np.ndarray:
        """The roots at which `values` differ in sign from a neighbour's, and lie nearer to zero."""
        seeded = np.zeros(len(values), dtype=bool)
        for here, nearest in self.pairs:
            seeded[here] |= (values[here] * values[nearest] < 0) & (np.abs(values[here]) <= np.abs(values[nearest]))
        return seeded & self.moderate

    def narrowed(self, sweep: Sweep, values: np.ndarray, test: Test, seeded: np.ndarray) -> np.ndarray:
        """The `seeded` roots, moved by bisection to where the test turns. Beside a pole, Newton's method is lost."""
        other = np.arange(len(values))
        for here, nearest in self.pairs:
            other[here] = np.where(values[here] * values[nearest] < 0, nearest, other[here])
        near, far = self.z[:, seeded], self.z[-2:, other[seeded]]
        for _ in range(8 * seeded.any()):
            middle = (near[-2:] + far) / 2
            z, kept = sweep.bound.descend(np.vstack([near[:-2], middle]), 1e-12, 1e-6)
            kept &= (np.isfinite(z) == np.isfinite(near)).all(axis=0)
            if kept.any():
                kept[kept] = test(Linearisation(sweep, z[:, kept], roots=0)) * values[seeded][kept] > 0
            near, far = np.where(kept, z, near), np.where(kept, far, middle)
        return near


def _on_face(cells: Cells, face: FaceRoots, earlier: list[Traced]) -> list[Traced]:
    """Seed where a test changes sign between cells, or where a root has no twin in the next."""
    sweep, seeding = cells.sweep, _Seeding(cells, face)
    at, found = Linearisation(sweep, seeding.z, roots=0), list[Traced]()

    def known(key: tuple[str, tuple[int, ...]]) -> list[Path[Spot]]:
        # By the kind that was sought: a crossing is found as a fold, and renamed afterwards.
        return [
            c.path
            for c in earlier
            if (c.curve.kind, c.invaders) == key and np.array_equal(c.curve.present, np.flatnonzero(face.present))
        ]

    for key, test in tests(at).items():
        values = np.where(at.exists, test(at), np.nan)
        if np.isnan(values).all():
            continue
        values[np.abs(at.rates).min(axis=1, initial=np.inf) < at.error] = np.nan
        seeded = seeding.changes(values) | (seeding.twinless & seeding.moderate & at.exists & (key[0] == "fold"))
        if key[0] in ("hopf", "neimark-sacker"):
            seeded &= turning(at) > -0.5 * np.abs(at.own).max(axis=1) ** 2
        ends = [end for curve in found for kind, end in curve.special if kind == "bogdanov-takens" and key[0] == "hopf"]
        seeds = seeding.narrowed(sweep, values, test, seeded) if key[0] == "transcritical" else seeding.z[:, seeded]
        found += trace_boundaries(sweep, key, test, seeds, ends, known(key))
    if sweep.system.is_delayed and face.present.any():
        at = Linearisation(sweep, seeding.z).covering()
        point, k = np.nonzero(np.column_stack([seeding.changes(rates) for rates in at.rates.T]) & (at.own.imag > 0))
        found += trace_roots(sweep, seeding.z[:, point], at.own[point, k], known(("hopf", ())))
    return found


def _at(sweep: Sweep, shares: np.ndarray) -> Frozen[np.ndarray]:
    return Frozen({axis.name: read_only(axis.value(row)) for axis, row in zip(sweep.axes, shares, strict=True)})


def _local(sweep: Sweep, curve: Traced) -> BifurcationCurve:
    z, states = curve.z, sweep.model.states
    at, roots = Linearisation(sweep, z, checked=False, roots=3), np.array([spot.root for spot in curve.path.points])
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
        frequency = roots.imag if roots.any() else np.sqrt(np.maximum(turning(at), 0)) / 2 if paired else None
        period = 2 * np.pi / frequency if curve.kind == "hopf" and frequency is not None else None
    elasticity = elasticities(sweep.bound, z, roots) if roots.any() else {}
    return BifurcationCurve(
        type=curve.kind,
        at=_at(sweep, z[-2:]),
        extinct=tuple(name for name, u in zip(states, z[:, 0], strict=False) if np.isneginf(u)),
        invaders=tuple(name for i, name in enumerate(states) if i in curve.invaders) or None,
        changes_stability=tuple(not row.any() for row in others > at.error[:, None]),
        criticality=None if signs is None else tuple(words[int(sign)] for sign in signs),
        period=None if period is None else read_only(period),
        elasticity=Frozen({name: read_only(row) for name, row in elasticity.items()}) or None,
    )


def _global(sweep: Sweep, curve: GlobalCurve) -> BifurcationCurve:
    extinct = tuple(name for i, name in enumerate(sweep.model.states) if i not in curve.present)
    period = read_only(curve.periods) if curve.kind == "cycle-fold" else None
    return BifurcationCurve(type=curve.kind, at=_at(sweep, curve.shares), extinct=extinct, period=period)
