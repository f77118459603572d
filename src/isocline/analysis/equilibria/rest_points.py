"""Equilibria in their working form: with their coordinates and their spectrum, which the user does not see."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from isocline.analysis.common.conservation import Totals
from isocline.analysis.common.result import Frozen, named_logs, named_series, named_state
from isocline.analysis.equilibria import continua
from isocline.analysis.equilibria.results import CENTRE, LINE, NO_JACOBIAN, Equilibrium, Extent
from isocline.analysis.equilibria.stability import jacobians, reactivity, spectra
from isocline.analysis.kinds import kind_of
from isocline.analysis.numerics.newton import Problem, polish
from isocline.analysis.numerics.returns import closes
from isocline.analysis.numerics.spectrum import Eigenvalue, Spectrum
from isocline.engine.orbits import Orbits
from isocline.engine.system import System, difference

_AT_ZERO = 4  # a state of either sign within this many times its uncertainty of zero is zero
_CIRCLES = 0.03, 0.1  # in u: how far from a possible centre the orbits start that must close
_SETTLING = 30  # e-foldings of the slowest damped direction, before they are tried
_SAME_END, _TOWARDS_A_FACE = 1e-6, 100  # in u: a line's end matches a point, with its absent species this far down
_UNCERTAINTY = 1e-13  # in u, of a point on a line
_NEAR = 25  # in u from the middle of a line. Further out, a rate that vanishes with a density is lost in rounding
_BISECTIONS = 30  # for the place where a line starts to attract
_ENDLESS = 300  # in u: a line that gets this far from its middle goes on to zero or to infinity


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RestPoint(Equilibrium):
    u: np.ndarray
    spectrum: Spectrum | None = None  # None where there is no Jacobian

    @classmethod
    def at(cls, system: System, u: np.ndarray) -> RestPoint:
        """Before anything is known of its stability."""
        state, logs = named_state(system, u), named_logs(system, u)
        return cls(state=state, log10_state=logs, type=NO_JACOBIAN, u=u, _is_interior=bool(np.isfinite(u).all()))

    @property
    def line(self) -> Frozen[np.ndarray] | None:
        """For a line of equilibria, densities along it."""
        return self._points

    def shown(self) -> Equilibrium:
        return Equilibrium(**{field.name: getattr(self, field.name) for field in fields(Equilibrium)})


def describe_points(
    system: System,
    totals: Totals,
    u: np.ndarray,
    uncertainty: np.ndarray,
    known: Sequence[Sequence[Eigenvalue] | None] = (),
) -> list[RestPoint]:
    """`known` gives for each point any eigenvalues that have been found with more digits."""
    u = np.where(system.signed[:, None] & (np.abs(u) <= _AT_ZERO * uncertainty), 0.0, u)
    matrices, exists = jacobians(system, u)
    described = []
    for k, spectrum in enumerate(spectra(system, u, uncertainty, len(totals))):
        at = u[:, k]
        if known and (better := known[k]):
            spectrum = kind_of(system).sharpened(spectrum, better)
        e = RestPoint.at(system, at)
        if exists[k]:
            e = replace(
                e,
                type=CENTRE if _is_centre(system, at, matrices[k], spectrum) else spectrum.type,
                stable=spectrum.stable,
                eigenvalues=spectrum.eigenvalues,
                return_time=spectrum.return_time,
                unstable_roots=spectrum.unstable,
                spectrum=spectrum,
            )
            if system.n == 1 and kind_of(system).is_simple(1):  # on a line, disturbances cannot turn
                e = replace(e, reactivity=spectrum.eigenvalues[0].real)
            else:
                e = replace(e, reactivity=reactivity(system, at, matrices[k], totals.weights))
        described.append(e)
    return described


def with_elasticities(bound: System, found: list[RestPoint]) -> list[RestPoint]:
    places = [(e, k) for e in found if not e.extent for k, z in enumerate(e.eigenvalues or ()) if z.imag]
    if not places:
        return found
    roots = np.array([(e.eigenvalues or ())[k] for e, k in places])
    if (table := kind_of(bound).elasticities(bound, np.array([e.u for e, _ in places]).T, roots)) is None:
        return found
    rows = {place: Frozen((name, float(row[i])) for name, row in table.items()) for i, place in enumerate(places)}
    return [
        replace(e, elasticities=tuple(rows.get((e, k)) for k in range(len(e.eigenvalues)))) if e.eigenvalues else e
        for e in found
    ]


def _is_centre(system: System, u: np.ndarray, matrix: np.ndarray, spectrum: Spectrum) -> bool:
    """Imaginary eigenvalues also occur at a Hopf point; only at a centre do the orbits nearby close."""
    marginal = spectrum.free[spectrum.signs == 0]
    is_one_pair = len(marginal) == 2 and marginal.imag.all()
    if not kind_of(system).is_simple(2) or spectrum.stable is not None or not is_one_pair:
        return False
    values, vectors = np.linalg.eig(matrix)
    vector = vectors[:, np.abs(values - marginal[0]).argmin()] * np.isfinite(u)
    if not vector.any():
        return False
    vector = (vector / vector[np.abs(vector).argmax()]).real
    orbits = Orbits(system, u[:, None] + np.outer(vector, _CIRCLES))
    orbits.run(_SETTLING / np.abs(spectrum.free.real[spectrum.signs < 0]).min(initial=math.inf), steps=50_000)
    return bool(closes(system, orbits.u).all())


def on_line(e: RestPoint, lines: list[continua.Continuum]) -> RestPoint:
    """An equilibrium on a face may be where a line of them from inside ends."""
    absent = np.isneginf(e.u)
    for line in lines:
        same = np.abs(difference(line.points[~absent], e.u[~absent, None])).max(axis=0, initial=0) < _SAME_END
        middle = line.middle[absent, None]
        vanishing = (line.points[absent] < middle - _TOWARDS_A_FACE).all(axis=0, where=np.isfinite(middle))
        if (same & vanishing).any():
            return replace(e, type=f"end of a {LINE}", stable=None if e.stable else e.stable, return_time=None)
    return e


def describe_line(problem: Problem, line: continua.Continuum) -> RestPoint:
    system = problem.system
    middle = describe_points(system, problem.totals, line.middle[:, None], np.array([_UNCERTAINTY]))[0]
    middle = replace(middle, stable=None, return_time=None, reactivity=None, extent=_extent(system, line.points, line))
    if line.dimension > 1:
        return replace(middle, type=f"{line.dimension}-dimensional surface of equilibria")

    def attracts(u: np.ndarray) -> np.ndarray:
        across = spectra(system, u, np.full(u.shape[1], _UNCERTAINTY), len(problem.totals) + 1)
        return np.array([bool(s.stable) for s in across]) & jacobians(system, u)[1]

    # Far out, the verdict is carried over from nearer in.
    points = line.points
    near = np.flatnonzero(np.abs(difference(points, line.middle[:, None])).max(axis=0) < _NEAR)
    verdicts = np.zeros(points.shape[1], dtype=bool)
    verdicts[near[0] : near[-1] + 1] = attracts(points[:, near[0] : near[-1] + 1])
    verdicts[: near[0]], verdicts[near[-1] :] = verdicts[near[0]], verdicts[near[-1]]
    edges = np.flatnonzero(np.diff(verdicts))
    before, after = points[:, edges], points[:, edges + 1]
    for _ in range(_BISECTIONS if edges.size else 0):
        between = polish(problem, (before + after) / 2)[0]
        same = attracts(between) == verdicts[edges]
        before, after = np.where(same, between, before), np.where(same, after, between)
    pieces = np.split(points, edges + 1, axis=1)
    stretches = [
        _extent(system, np.hstack([piece, before[:, max(k - 1, 0) : k + 1]]), line)
        for k, (piece, verdict) in enumerate(zip(pieces, verdicts[[0, *(edges + 1)]], strict=True))
        if verdict
    ]
    repelling = all(s.stable is False for s in spectra(system, points[:, near], np.full(len(near), _UNCERTAINTY)))
    return replace(
        middle,
        type=LINE,
        attracting=tuple(stretches) if stretches or repelling else None,
        _points=named_series(system, points),
    )


def _extent(system: System, points: np.ndarray, line: continua.Continuum) -> Extent:
    away = difference(points, line.middle[:, None])
    ends = system.to_states(np.where(np.abs(away) > _ENDLESS, np.copysign(np.inf, away), points))
    spans = zip(system.model.states, ends.min(axis=1), ends.max(axis=1), strict=False)
    return Frozen({name: (float(f"{low:.8g}"), float(f"{high:.8g}")) for name, low, high in spans})
