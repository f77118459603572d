"""The curves and special points of a stability map.

They are seeded from a grid of their own and then followed, so they are exact however coarse the user's grid is.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isocline.analysis.common.result import Frozen, named_state, read_only
from isocline.analysis.continuation.equilibrium_curve import Spot, smooth
from isocline.analysis.continuation.linearisation import DEGENERATE, Linearisation
from isocline.analysis.continuation.loop import Path
from isocline.analysis.continuation.sweep import Sweep
from isocline.analysis.kinds.delay.elasticity import elasticities
from isocline.analysis.stability_maps.by_kind import curve_methods
from isocline.analysis.stability_maps.cells import Cells, FaceRoots
from isocline.analysis.stability_maps.global_curves import GlobalCurve
from isocline.analysis.stability_maps.local_curves import PAIR_CROSSINGS, TestKey, Traced, trace_boundaries, turning
from isocline.analysis.stability_maps.seeding import Seeding
from isocline.engine import work
from isocline.engine.system import difference

_SAME_SPECIAL_POINT = 1e-4  # in u and in shares: each curve through such a point finds it anew
# Uneven, so that nodes miss round values, and with some close to each end of a range.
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
            if not any(
                kind == other and np.abs(difference(z, at)).max() < _SAME_SPECIAL_POINT for other, at in special
            ):
                special.append((kind, z))
        return tuple(
            SpecialPoint(kind, Frozen(sweep.values(z[-2:])), named_state(sweep.system, z)) for kind, z in special
        )

    def completed(self) -> tuple[BifurcationCurve, ...]:
        """With the curves of cycles, which set out from the others."""
        of_cycles = curve_methods(self.sweep).cycle_curves(self.traced)
        return (*(_local(self.sweep, c) for c in self.traced), *(_global(self.sweep, c) for c in of_cycles))


def _on_face(cells: Cells, face: FaceRoots, earlier: list[Traced]) -> list[Traced]:
    """Seed where a test changes sign between cells, or where a root has no twin in the next."""
    sweep, seeding = cells.sweep, Seeding(cells, face)
    methods = curve_methods(sweep)
    at, found = Linearisation(sweep, seeding.z, roots=0), list[Traced]()

    def known(key: TestKey) -> list[Path[Spot]]:
        # By the kind that was sought: a crossing is found as a fold, and renamed afterwards.
        return [
            c.path
            for c in earlier
            if (c.curve.kind, c.invaders) == key and np.array_equal(c.curve.present, np.flatnonzero(face.present))
        ]

    for key, test in methods.tests(at).items():
        values = np.where(at.exists, test(at), np.nan)
        if np.isnan(values).all():
            continue
        values[np.abs(at.rates).min(axis=1, initial=np.inf) < at.error] = np.nan
        seeded = seeding.changes(values) | (seeding.twinless & seeding.moderate & at.exists & (key[0] == "fold"))
        if key[0] in PAIR_CROSSINGS:
            seeded &= turning(at) > -0.5 * np.abs(at.own).max(axis=1) ** 2
        ends = [end for curve in found for kind, end in curve.special if kind == "bogdanov-takens" and key[0] == "hopf"]
        seeds = seeding.narrowed(sweep, values, test, seeded) if key[0] == "transcritical" else seeding.z[:, seeded]
        for curve in trace_boundaries(sweep, key, test, seeds, ends, known(key)):
            if curve.kind == "fold":
                curve.special += [("bogdanov-takens", z) for z in methods.double_zeros(curve)]
            found.append(curve)
    return found + methods.root_curves(seeding, known(("hopf", ())))


def _at(sweep: Sweep, shares: np.ndarray) -> Frozen[np.ndarray]:
    return Frozen({axis.name: read_only(axis.value(row)) for axis, row in zip(sweep.axes, shares, strict=True)})


def _local(sweep: Sweep, curve: Traced) -> BifurcationCurve:
    z, states = curve.z, sweep.model.states
    at, roots = Linearisation(sweep, z, checked=False, roots=3), np.array([spot.root for spot in curve.path.points])
    rates = np.column_stack([at.rates, *map(at.invasion, at.invaders)])
    paired = curve.kind in PAIR_CROSSINGS
    others = np.take_along_axis(rates, np.argsort(np.abs(rates), axis=1), axis=1)[:, 1 + paired :]
    period = _hopf_periods(at, roots) if curve.kind == "hopf" else None
    elasticity = elasticities(sweep.bound, z, roots) if roots.any() else {}
    return BifurcationCurve(
        type=curve.kind,
        at=_at(sweep, z[-2:]),
        extinct=tuple(name for name, u in zip(states, z[:, 0], strict=False) if np.isneginf(u)),
        invaders=tuple(name for i, name in enumerate(states) if i in curve.invaders) or None,
        changes_stability=tuple(not row.any() for row in others > at.error[:, None]),
        criticality=None if curve.cubic is None else _criticality(curve.cubic),
        period=None if period is None else read_only(period),
        elasticity=Frozen({name: read_only(row) for name, row in elasticity.items()}) or None,
    )


def _hopf_periods(at: Linearisation, roots: np.ndarray) -> np.ndarray:
    """From the `roots` that the curve followed, if it did, and otherwise from the critical pair of eigenvalues."""
    frequency = roots.imag if roots.any() else np.sqrt(np.maximum(turning(at), 0)) / 2
    with np.errstate(divide="ignore"):
        return 2 * np.pi / frequency


def _criticality(cubic: np.ndarray) -> tuple[str, ...]:
    """Where the coefficient could not be computed, it is taken from the nearest points."""
    known = np.flatnonzero(np.isfinite(cubic))
    filled = np.interp(np.arange(len(cubic)), known, cubic[known]) if known.size else np.zeros(len(cubic))
    words = {-1: "supercritical", 1: "subcritical", 0: "degenerate"}
    return tuple(words[int(sign)] for sign in np.sign(filled) * (np.abs(filled) > DEGENERATE))


def _global(sweep: Sweep, curve: GlobalCurve) -> BifurcationCurve:
    extinct = tuple(name for i, name in enumerate(sweep.model.states) if i not in curve.present)
    period = read_only(curve.periods) if curve.kind == "cycle-fold" else None
    return BifurcationCurve(type=curve.kind, at=_at(sweep, curve.shares), extinct=extinct, period=period)
