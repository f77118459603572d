"""Every non-negative equilibrium, with its stability."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isocline._errors import InputError
from isocline.analysis.common import wording
from isocline.analysis.common.conservation import Totals, conserved_totals
from isocline.analysis.common.result import Frozen, HeldState, Result, beside, named_logs, named_series, named_state
from isocline.analysis.common.starts import rough_start
from isocline.analysis.equilibria import continua
from isocline.analysis.equilibria.search import MOST_EQUILIBRIA, Findings, Rest, search
from isocline.analysis.equilibria.stability import Eigenvalue, Spectrum, jacobians, reactivity, sharpened, spectra
from isocline.analysis.kinds.delay.elasticity import elasticities
from isocline.analysis.numerics.newton import DOUBTFUL, Problem, polish
from isocline.analysis.numerics.returns import closes
from isocline.engine.descent import REACH
from isocline.engine.orbits import Orbits
from isocline.engine.system import System, difference
from isocline.model.expr import ZERO
from isocline.model.model import Model

NO_JACOBIAN, CENTRE, LINE = "no Jacobian", "centre", "line of equilibria"
_SATURATED = 0.999e300  # the entries of a Jacobian stop at 1e300
Extent = Frozen[tuple[float, float]]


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
    _u: np.ndarray
    _spectrum: Spectrum | None = None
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
        rows = []
        for e in self.equilibria:
            others = {"type": e.type, "stable": e.stable, "return time": e.return_time, "reactivity": e.reactivity}
            if self.model.kind == "delay":
                others["unstable roots"] = e.unstable_roots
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
        delayed = self.model.kind == "delay"
        measures = (
            ["rightmost roots", "return time", "unstable roots"]
            if delayed
            else ["eigenvalues", "return time", "reactivity"]
        )
        rows, digits = [[*self.model.states, "type", *measures]], self._digits(6)
        for e in self.equilibria:
            state = [wording.number(value, digits, e.log10_state[name]) for name, value in e.state.items()]
            roots = wording.complex_numbers(e.eigenvalues, 7 if self.model.kind == "map" else 4)
            last = e.unstable_roots if delayed else e.reactivity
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
            certain = "known to be " * any(e.stable is None for e in points)
            if len(points) > 1:
                verdict = (
                    f", of which {wording.counted(len(stable), 'is', 'are') if stable else 'none is'} {certain}stable"
                )
            else:
                verdict = f", which is {'' if stable else 'not '}{certain}stable" * len(points)
            sentences.append(wording.sentence(wording.counted(len(points), "equilibrium", "equilibria") + verdict))
        for e in stable[:6]:
            at = wording.point(e.state, e.log10_state, digits)
            returns = f", with return time {wording.number(e.return_time)}" * (e.return_time is not None)
            sentences.append(f"The equilibrium at {at} is stable{returns}.")
        sentences += [line for e in points[-3:] if np.isfinite(e._u).all() for line in _oscillations(e)]
        if any(abs(z) >= _SATURATED for e in points for z in e.eigenvalues or ()):
            sentences.append("An eigenvalue shown as 1e+300 may be larger still, and its return time shorter.")
        odd = [e for e in self.equilibria if e.extent or (e in points and (e.stable is None or e.eigenvalues == ()))]
        return sentences + [_remark(e, digits) for e in odd[:6]] + _doubts(self.equilibria)

    def __str__(self) -> str:
        listing = [wording.table(self._rows()), ""] if self.equilibria else []
        return "\n".join([*listing, *self._sentences(), self.search.description])


def _oscillations(e: Equilibrium) -> list[str]:
    """Of a delay model: what sets the period of each growing oscillation, or else of the one that fades last."""
    pairs = [(z, row) for z, row in zip(e.eigenvalues or (), e.elasticities or (), strict=False) if z.imag > 0 and row]
    return [
        f"At {wording.point(e.state, e.log10_state)} an oscillation of period {wording.number(2 * math.pi / z.imag)} "
        f"{'grows' if z.real > 0 else 'fades' if z.real < 0 else 'lasts'}; {wording.elasticities(row)}."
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
        attracts = (
            f"; it attracts for {stretches}" if stretches else "" if e.attracting is None else "; no part attracts"
        )
        return f"There is a {e.type} with {wording.spans(e.extent)}{attracts}."
    if e.type == CENTRE:
        return f"The equilibrium at {at} is a centre: populations circle it for ever, at the amplitude they start with."
    if e.eigenvalues == ():
        return f"The rightmost roots at {at} lie too close together to be confirmed one by one."
    if e.type == NO_JACOBIAN:
        return f"The rates have no derivative at {at}, so eigenvalues cannot tell whether it attracts."
    return f"The equilibrium at {at} is on the edge of stability, where eigenvalues cannot tell whether it attracts."


def equilibria(model: Model) -> Equilibria:
    """Every state at which no population changes, on the boundary or inside, at any magnitude.

    The return time is -1/max Re(eigenvalue) for a flow, and 1/(1 - max|eigenvalue|) generations for a map (Beddington,
    Free & Lawton 1976, eq. 21). The reactivity is the fastest initial growth rate of a small disturbance. The search
    samples; `search` says how far it went. Forced models have no equilibria, and are refused.

    >>> [e.state["N"] for e in equilibria(Model("dN/dt = N*(1 - N/4)")).equilibria if e.stable]
    [4.0]
    """
    system = System(model)
    centre = rough_start(system)
    return find_equilibria(system, totals_of(system).through(centre))


def totals_of(system: System) -> Totals:
    if system.is_forced:
        raise InputError(
            f"{system.model.name} is forced (its rates use t), so it has no equilibria, and its attractors and basins "
            "depend on the starting time. Use simulate, or replace the forcing by its mean."
        )
    return conserved_totals(system, finite_centre(rough_start(system)))


def finite_centre(u: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(u), u, u[np.isfinite(u)].mean() if np.isfinite(u).any() else 0.0)


def find_equilibria(system: System, totals: Totals) -> Equilibria:
    problem, centre = Problem(system, totals), finite_centre(rough_start(system))
    anywhere = centre[:, None] + np.random.default_rng(6).normal(size=(system.n, 512)) * np.geomspace(0.01, 50, 512)
    if (undefined := np.isnan(system.balance(anywhere).residual).all(axis=1)).any():
        name = system.names[int(undefined.argmax())]
        raise InputError(
            f"the rate of {name} has no value at any density tried. Check its roots, logarithms and powers."
        )
    findings = search(problem, centre)
    rests, lines = _told_apart(problem, findings, centre)
    found = [_line(problem, line) for line in lines] + [_on_line(e, lines) for e in _isolated(problem, rests)]
    if system.is_delayed:
        found = _with_elasticities(totals.bound, found)
    refined = {rest.u.tobytes() for rest in rests if rest.eigenvalues}
    found.sort(key=lambda e: _order(e._u, e._u.tobytes() in refined))
    sums = zip(totals.describe(), () if totals.values is None else totals.values, strict=False)
    decades = round(REACH / math.log(10), -4)
    description = f"Searched {wording.counted(len(findings.faces), 'combination')} of present and absent species from "
    description += f"{findings.starts:,} starts, at all magnitudes; "
    description += "the last round found nothing new." if findings.saturated else "INCOMPLETE: there are probably more."
    if system.equations.region is not ZERO and not system.is_map:
        description += " States that are only held on a switch in the rates were not sought."
    return Equilibria(
        model=system.model,
        equilibria=tuple(found),
        conserved=tuple(ConservedTotal(total, float(f"{value:.14g}")) for total, value in sums),
        search=Search(len(findings.faces), findings.starts, (-decades, decades), findings.saturated, description),
    )


def _order(u: np.ndarray, is_refined: bool) -> tuple[Any, ...]:
    """By face, then by densities, without the digits in which equal ones differ by rounding."""
    return np.isfinite(u).sum(), tuple(np.isneginf(u)), tuple(u.round(14 if is_refined else 9))


def _told_apart(
    problem: Problem, findings: Findings, centre: np.ndarray
) -> tuple[list[Rest], list[continua.Continuum]]:
    """The isolated roots and the continua. More digits are used where doubles leave a doubt."""
    rests, lines, blurs = findings.rests, [], []
    for points in (np.array(face.loose).T for face in findings.faces if face.loose):
        traced = continua.trace(problem, points, centre)
        if traced and not all(continua.is_short(line) for line in traced):
            lines += traced
        else:
            blurs.append((points, traced))
    if len(rests) < MOST_EQUILIBRIA and (blurs or any(rest.uncertainty >= DOUBTFUL for rest in rests)):
        from isocline.analysis.equilibria.clusters.refine import refined  # few models need it, and it is slow to import

        rests, resolved = refined(problem, rests, [points for points, _ in blurs])
        blurs = [blur for blur, is_resolved in zip(blurs, resolved, strict=True) if not is_resolved]
    return rests, lines + [line for _, traced in blurs for line in traced]


def _isolated(problem: Problem, rests: list[Rest]) -> list[Equilibrium]:
    if not rests:
        return []
    u, uncertainty = np.array([rest.u for rest in rests]).T, np.array([rest.uncertainty for rest in rests])
    points = describe_points(problem.system, problem.totals, u, uncertainty, [rest.eigenvalues for rest in rests])
    return [
        replace(e, unresolved=float(f"{rest.unresolved:.1g}")) if rest.unresolved else e
        for e, rest in zip(points, rests, strict=True)
    ]


def describe_points(
    system: System,
    totals: Totals,
    u: np.ndarray,
    uncertainty: np.ndarray,
    known: Sequence[Sequence[Eigenvalue] | None] = (),
) -> list[Equilibrium]:
    """`known` gives for each point any eigenvalues that have been found with more digits."""
    u = np.where(system.signed[:, None] & (np.abs(u) <= 4 * uncertainty), 0.0, u)
    matrices, exists = jacobians(system, u)
    described = []
    for k, spectrum in enumerate(spectra(system, u, uncertainty, len(totals))):
        at = u[:, k]
        if known and (better := known[k]) and not system.is_delayed:
            spectrum = sharpened(system, spectrum, better)
        e = Equilibrium(state=named_state(system, at), log10_state=named_logs(system, at), type=NO_JACOBIAN, _u=at)
        if exists[k]:
            e = replace(
                e,
                type=CENTRE if _is_centre(system, at, matrices[k], spectrum) else spectrum.type,
                stable=spectrum.stable,
                eigenvalues=spectrum.eigenvalues,
                return_time=spectrum.return_time,
                unstable_roots=spectrum.unstable,
                _spectrum=spectrum,
            )
            if system.n == 1 and not (system.is_map or system.is_delayed):
                e = replace(e, reactivity=spectrum.eigenvalues[0].real)
            elif not system.is_delayed:
                e = replace(e, reactivity=reactivity(system, at, matrices[k], totals.weights))
        described.append(e)
    return described


def _with_elasticities(bound: System, found: list[Equilibrium]) -> list[Equilibrium]:
    places = [(e, k) for e in found if not e.extent for k, z in enumerate(e.eigenvalues or ()) if z.imag]
    if not places:
        return found
    roots = np.array([(e.eigenvalues or ())[k] for e, k in places])
    table = elasticities(bound, np.array([e._u for e, _ in places]).T, roots)
    rows = {place: Frozen((name, float(row[i])) for name, row in table.items()) for i, place in enumerate(places)}
    return [
        replace(e, elasticities=tuple(rows.get((e, k)) for k in range(len(e.eigenvalues)))) if e.eigenvalues else e
        for e in found
    ]


def _is_centre(system: System, u: np.ndarray, matrix: np.ndarray, spectrum: Spectrum) -> bool:
    """Imaginary eigenvalues also occur at a Hopf point; only at a centre do the orbits nearby close."""
    marginal = spectrum.free[spectrum.signs == 0]
    if (
        system.is_map
        or system.is_delayed
        or spectrum.stable is not None
        or len(marginal) != 2
        or not marginal.imag.all()
    ):
        return False
    values, vectors = np.linalg.eig(matrix)
    vector = vectors[:, np.abs(values - marginal[0]).argmin()] * np.isfinite(u)
    if not vector.any():
        return False
    vector = (vector / vector[np.abs(vector).argmax()]).real
    orbits = Orbits(system, u[:, None] + np.outer(vector, [0.03, 0.1]))
    orbits.run(30 / np.abs(spectrum.free.real[spectrum.signs < 0]).min(initial=math.inf), steps=50_000)
    return bool(closes(system, orbits.u).all())


def _on_line(e: Equilibrium, lines: list[continua.Continuum]) -> Equilibrium:
    """An equilibrium on a face may be where a line of them from inside ends."""
    absent = np.isneginf(e._u)
    for line in lines:
        same = np.abs(difference(line.points[~absent], e._u[~absent, None])).max(axis=0, initial=0) < 1e-6
        if (
            same
            & (line.points[absent] < line.middle[absent, None] - 100).all(
                axis=0, where=np.isfinite(line.middle[absent, None])
            )
        ).any():
            return replace(e, type=f"end of a {LINE}", stable=None if e.stable else e.stable, return_time=None)
    return e


def _line(problem: Problem, line: continua.Continuum) -> Equilibrium:
    system = problem.system
    middle = describe_points(system, problem.totals, line.middle[:, None], np.array([1e-13]))[0]
    middle = replace(middle, stable=None, return_time=None, reactivity=None, extent=_extent(system, line.points, line))
    if line.dimension > 1:
        return replace(middle, type=f"{line.dimension}-dimensional surface of equilibria")

    def attracts(u: np.ndarray) -> np.ndarray:
        across = spectra(system, u, np.full(u.shape[1], 1e-13), len(problem.totals) + 1)
        return np.array([bool(s.stable) for s in across]) & jacobians(system, u)[1]

    # Far out, a rate that vanishes with a density is lost in rounding, so the verdict is carried over from nearer in.
    points = line.points
    near = np.flatnonzero(np.abs(difference(points, line.middle[:, None])).max(axis=0) < 25)
    verdicts = np.zeros(points.shape[1], dtype=bool)
    verdicts[near[0] : near[-1] + 1] = attracts(points[:, near[0] : near[-1] + 1])
    verdicts[: near[0]], verdicts[near[-1] :] = verdicts[near[0]], verdicts[near[-1]]
    edges = np.flatnonzero(np.diff(verdicts))
    before, after = points[:, edges], points[:, edges + 1]
    for _ in range(30 if edges.size else 0):
        between = polish(problem, (before + after) / 2)[0]
        same = attracts(between) == verdicts[edges]
        before, after = np.where(same, between, before), np.where(same, after, between)
    pieces = np.split(points, edges + 1, axis=1)
    stretches = [
        _extent(system, np.hstack([piece, before[:, max(k - 1, 0) : k + 1]]), line)
        for k, (piece, verdict) in enumerate(zip(pieces, verdicts[[0, *(edges + 1)]], strict=True))
        if verdict
    ]
    repelling = all(s.stable is False for s in spectra(system, points[:, near], np.full(len(near), 1e-13)))
    return replace(
        middle,
        type=LINE,
        attracting=tuple(stretches) if stretches or repelling else None,
        _points=named_series(system, points),
    )


def _extent(system: System, points: np.ndarray, line: continua.Continuum) -> Extent:
    away = difference(points, line.middle[:, None])
    ends = system.to_states(np.where(np.abs(away) > 300, np.copysign(np.inf, away), points))
    spans = zip(system.model.states, ends.min(axis=1), ends.max(axis=1), strict=False)
    return Frozen({name: (float(f"{low:.8g}"), float(f"{high:.8g}")) for name, low, high in spans})
