"""What `equilibria` returns."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from isocline.analysis.common import wording
from isocline.analysis.common.result import Frozen, HeldState, Result, beside
from isocline.analysis.kinds import kind_of

NO_JACOBIAN, CENTRE, LINE = "no Jacobian", "centre", "line of equilibria"
Extent = Frozen[tuple[float, float]]
_SATURATED = 0.999e300  # the entries of a Jacobian stop at 1e300


@dataclass(frozen=True, eq=False, kw_only=True)
class Equilibrium:
    """One equilibrium, or a line of them of which `state` is one point.

    `stable` is None when the case is neutral or undecided. A line has its `extent`, and the stretches of it that are
    `attracting`. For a delay model `eigenvalues` are the rightmost roots, and `elasticities` give for each complex one
    d log(frequency) / d log(parameter). If `unresolved` is given, the point may stand for several equilibria within
    that share of its densities, or for none.
    """

    state: Frozen[float]
    log10_state: Frozen[float | None]
    type: str
    stable: bool | None = None
    eigenvalues: tuple[complex, ...] | None = None
    return_time: float | None = None
    reactivity: float | None = None
    unstable_roots: int | None = None
    elasticities: tuple[Frozen[float] | None, ...] | None = None
    extent: Extent | None = None
    attracting: tuple[Extent, ...] | None = None
    unresolved: float | None = None
    _is_interior: bool
    _points: Frozen[np.ndarray] | None = None

    def __repr__(self) -> str:
        return f"<{self.type} at {wording.point(self.state, self.log10_state)}>"


@dataclass(frozen=True)
class Search:
    """How far the search went. It is thorough, but not a proof; `saturated` is False if it was cut short."""

    faces: int
    starts: int
    log10_range: tuple[float, float]
    saturated: bool
    description: str


@dataclass(frozen=True)
class ConservedTotal:
    total: str
    value: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Equilibria(Result):
    equilibria: tuple[Equilibrium, ...]
    conserved: tuple[ConservedTotal, ...]
    search: Search

    def _table(self) -> list[dict[str, Any]]:
        rows, last = [], kind_of(self.model).words.last_measure
        for e in self.equilibria:
            others = {"type": e.type, "stable": e.stable, "return time": e.return_time, "reactivity": e.reactivity}
            others[last.replace("_", " ")] = getattr(e, last)
            for k, z in enumerate(e.eigenvalues or (), 1):
                others |= {f"eigenvalue {k} re": z.real, f"eigenvalue {k} im": z.imag}
            rows.append(beside(e.state, others | {f"log10 {name}": log for name, log in e.log10_state.items()}))
        return rows

    def _find_held(self) -> tuple[HeldState, ...]:
        from isocline.analysis.equilibria.held import Scope, held_within

        # With no equilibrium at all, the reason may lie on orbits that never rest.
        return held_within(self.model, Scope(resting=self.model.states, box=None if self.equilibria else {}))

    def _digits(self, least: int) -> int:
        """As many as it takes to print no two points alike."""
        points = [e for e in self.equilibria if not e.extent]
        for digits in range(least, 16):
            if len({wording.point(e.state, e.log10_state, digits) for e in points}) == len(points):
                return digits + (digits > least)
        return 16

    def _rows(self) -> list[list[str]]:
        words = kind_of(self.model).words
        measures = [words.eigenvalues, "return time", words.last_measure.replace("_", " ")]
        rows, digits = [[*self.model.states, "type", *measures]], self._digits(6)
        for e in self.equilibria:
            state = [wording.number(value, digits, e.log10_state[name]) for name, value in e.state.items()]
            roots = wording.complex_numbers(e.eigenvalues, words.eigenvalue_digits)
            last = getattr(e, words.last_measure)
            rows.append([*state, e.type, roots, wording.number(e.return_time), wording.number(last)])
        return rows

    def _sentences(self) -> list[str]:
        points = [e for e in self.equilibria if LINE not in e.type and not e.extent]
        stable, digits = [e for e in points if e.stable], self._digits(4)
        sentences = [
            f"The total {c.total} is conserved; equilibria are at its starting value, {wording.number(c.value, 6)}."
            for c in self.conserved
        ]
        if points or not self.equilibria:
            sentences.append(_count(points))
        for e in stable[:6]:
            at = wording.point(e.state, e.log10_state, digits)
            returns = "" if e.return_time is None else f", with return time {wording.number(e.return_time)}"
            sentences.append(f"The equilibrium at {at} is stable{returns}.")
        sentences += [line for e in points[-3:] if e._is_interior for line in _oscillations(e)]
        if any(abs(z) >= _SATURATED for e in points for z in e.eigenvalues or ()):
            sentences.append("An eigenvalue shown as 1e+300 may be larger still, and its return time shorter.")
        odd = [e for e in self.equilibria if e.extent or (e in points and (e.stable is None or e.eigenvalues == ()))]
        return sentences + [_remark(e, digits) for e in odd[:6]] + _doubts(self.equilibria)

    def __str__(self) -> str:
        listing = [wording.table(self._rows()), ""] if self.equilibria else []
        return "\n".join([*listing, *self._sentences(), self.search.description])


def _count(points: Sequence[Equilibrium]) -> str:
    stable = sum(bool(e.stable) for e in points)
    verdict = "known to be stable" if any(e.stable is None for e in points) else "stable"
    count = wording.counted(len(points), "equilibrium", "equilibria")
    if len(points) > 1:
        how_many = wording.counted(stable, "is", "are") if stable else "none is"
        return wording.sentence(f"{count}, of which {how_many} {verdict}")
    if points:
        return wording.sentence(f"{count}, which {'is' if stable else 'is not'} {verdict}")
    return wording.sentence(count)


def _fate(growth: float) -> str:
    if growth > 0:
        return "grows"
    return "fades" if growth < 0 else "lasts"


def _oscillations(e: Equilibrium) -> list[str]:
    """Of a delay model: what sets the period of each growing oscillation, or else of the one that fades last."""
    pairs = [(z, row) for z, row in zip(e.eigenvalues or (), e.elasticities or (), strict=False) if z.imag > 0 and row]
    return [
        f"At {wording.point(e.state, e.log10_state)} an oscillation of period {wording.number(2 * math.pi / z.imag)} "
        f"{_fate(z.real)}; {wording.elasticities(row)}."
        for z, row in pairs
        if z.real > 0 or z == (e.eigenvalues or ())[0]
    ]


def _doubts(equilibria: Sequence[Equilibrium]) -> list[str]:
    doubtful = [e for e in equilibria if e.unresolved]
    sentences = [
        f"The point at {wording.point(e.state, e.log10_state)} is unresolved: it may be one equilibrium, several "
        f"within a relative distance of {wording.number(e.unresolved)}, or a near miss."
        for e in doubtful[:3]
    ]
    if len(doubtful) > 3:
        sentences.append(wording.sentence(f"so {'is' if len(doubtful) == 4 else 'are'} {len(doubtful) - 3:,} more"))
    return sentences


def _remark(e: Equilibrium, digits: int) -> str:
    at = wording.point(e.state, e.log10_state, digits)
    if e.extent:
        stretches = ", or ".join(map(wording.spans, e.attracting or ()))
        attracts = ""
        if stretches:
            attracts = f"; it attracts for {stretches}"
        elif e.attracting is not None:
            attracts = "; no part attracts"
        return f"There is a {e.type} with {wording.spans(e.extent)}{attracts}."
    if e.type == CENTRE:
        return f"The equilibrium at {at} is a centre: populations circle it for ever, at the amplitude they start with."
    if e.eigenvalues == ():
        return f"The rightmost roots at {at} lie too close together to be confirmed one by one."
    if e.type == NO_JACOBIAN:
        return f"The rates have no derivative at {at}, so eigenvalues cannot tell whether it attracts."
    return f"The equilibrium at {at} is on the edge of stability, where eigenvalues cannot tell whether it attracts."
