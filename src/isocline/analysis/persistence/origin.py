"""The origin: along which directions all populations can shrink or grow together.

Where the rates have no derivative there, their part H of degree one stands in for the Jacobian. The shares V of the
species then have a motion of their own, whose equilibria are the directions with H(V) = mu*V.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from isocline._errors import InputError
from isocline.analysis.attractors.catalogue import Catalogue
from isocline.analysis.attractors.limit_sets import LimitSet
from isocline.analysis.attractors.routes import over_time, settle
from isocline.analysis.common import wording
from isocline.analysis.common.result import Frozen
from isocline.analysis.equilibria.rest_points import RestPoint
from isocline.analysis.equilibria.study import Study
from isocline.analysis.kinds import kind_of
from isocline.analysis.persistence.residents import Resident, at_equilibrium, on_attractor
from isocline.engine.system import System, difference
from isocline.model import printing
from isocline.model.expr import ZERO, Expr, const, evaluate, parameter, substitute
from isocline.model.homogeneous import degree_one
from isocline.model.model import Model


@dataclass(frozen=True, eq=False)
class Direction:
    """`mu` is the common rate of growth along it, or a map's multiplier. `attracting` concerns the shares alone."""

    direction: Frozen[float]
    mu: float
    attracting: bool | None
    inward: bool
    eigenvalues: tuple[complex, ...] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Origin:
    """`attracts` says whether an open set of starts with every species present dies out altogether."""

    singular: bool
    attracts: bool | None
    directions: tuple[Direction, ...] = ()
    homogeneous_part: Frozen[str] | None = None
    description: str = ""
    _residents: tuple[Resident, ...] = ()  # empty unless they account for everything that happens there


def examine_origin(study: Study) -> Origin | None:
    """None if the origin is no equilibrium. Where H does not exist, `attracts` is left for orbits to decide."""
    system = study.system
    e = next((e for e in study.rest_points if np.isneginf(e.u).all()), None)
    if e is None:
        return None
    if e.eigenvalues is not None:
        plain = not system.is_delayed and system.n == system.species
        return Origin(singular=False, attracts=e.stable, directions=_eigenvectors(system) if plain else ())
    if system.is_delayed or system.n > system.species:
        return Origin(singular=True, attracts=None, description="With delays or lags, its directions are not sought.")
    parts = degree_one(system.prepared(system.written[: system.n]), system.values)
    if parts is None or not _is_the_limit(system, parts):
        return Origin(singular=True, attracts=None, description="The rates have no part of degree one there.")
    texts = Frozen(zip(system.names, printing.written(parts), strict=True))
    try:
        return replace(_directions(system, parts), homogeneous_part=texts)
    except InputError:
        return Origin(
            singular=True, attracts=None, homogeneous_part=texts, description="Its directions were not found."
        )


def _eigenvectors(system: System) -> tuple[Direction, ...]:
    values, vectors = np.linalg.eig(system.tangent(np.full((system.n, 1), -np.inf))[0][0])
    sizes, found = kind_of(system).growth(values) + kind_of(system).neutral, []
    for k in np.flatnonzero(values.imag == 0):
        vector = vectors[:, k].real * np.sign(max(vectors[:, k].real, key=abs))
        if (vector > -1e-12).all():
            others = np.delete(sizes, k).max(initial=-np.inf)
            attracting = None if np.isclose(sizes[k], others, 1e-10, 0) else bool(sizes[k] > others)
            found.append(_direction(system, np.where(vector < 1e-12, 0, vector), values[k].real, attracting))
    return tuple(found)


def _direction(system: System, vector: np.ndarray, mu: float, attracting: bool | None) -> Direction:
    unit = Frozen(zip(system.names, (vector / np.linalg.norm(vector)).tolist(), strict=True))
    return Direction(unit, float(mu), attracting, bool(mu < kind_of(system).neutral))


def _values(system: System, parts: list[Expr], x: np.ndarray) -> np.ndarray:
    """H at columns of shares, in which a missing species is all but missing, so that 0/0 takes its limit."""
    states = dict(zip(system.names, np.maximum(x, 1e-100), strict=True))
    return np.array(np.broadcast_arrays(x[0], *evaluate(parts, system.values | states))[1:])


def _is_the_limit(system: System, parts: list[Expr]) -> bool:
    logs = np.random.default_rng(15).normal(size=(system.n, 60)) * 2
    expected, u = _values(system, parts, np.exp(logs)) / np.exp(logs), logs - 1e5
    with np.errstate(all="ignore"):
        found = np.exp(difference(system.motion(u), u)) if system.is_map else system.motion(u)
        expected = np.maximum(expected, 0) if system.is_map else expected
        return bool((np.abs(found - expected) <= 1e-7 * np.abs(expected).max(axis=0) + 1e-300).all())


def _shares_model(system: System, parts: list[Expr], pace: float) -> Model:
    """The motion of the shares, with a pull of strength `pace` that keeps their sum at 1."""
    states = system.equations.states
    parts = substitute(parts, {parameter(name): const(value) for name, value in system.values.items()})
    whole, growth = sum(states, start=ZERO), sum(parts, start=ZERO)
    if system.is_map:
        rates = [part / growth for part in parts]
    else:
        rates = [part - x * (growth / whole - pace * (1 - whole)) for x, part in zip(states, parts, strict=True)]
    left = "{}[t+1] = " if system.is_map else "{}' = "
    return Model(
        "\n".join(left.format(x.value) + text for x, text in zip(states, printing.written(rates), strict=True))
    )


def _directions(system: System, parts: list[Expr]) -> Origin:
    random = np.random.default_rng(16)
    x = random.dirichlet(np.full(system.n, 0.7), 24).T
    pace = 1.37 * float(np.abs(_values(system, parts, x)).sum(axis=0).max()) or 1.0
    shares = Study(_shares_model(system, parts, pace))
    resting = [e for e in shares.rest_points if np.isfinite(e.u).any()]

    def growth(u: np.ndarray) -> np.ndarray:
        """Of the whole, in the logarithm."""
        total = _values(system, parts, np.exp(u)).sum(axis=0)
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(total, 0)) if system.is_map else total

    def sized(resident: Resident, points: np.ndarray, error: float) -> Resident:
        mean = float(growth(points).mean())
        return replace(resident, size=(mean - error, mean + error))

    directions = [_described(system, e, growth(e.u[:, None])[0], pace) for e in resting]
    residents = [sized(at_equilibrium(shares.system, e), e.u[:, None], 1e-11 * pace) for e in resting if not e.extent]
    complete, sinks = len(residents) == len(resting), [bool(d.attracting and d.inward) for d in directions]
    if not kind_of(system).is_simple(system.n):  # the shares may also keep oscillating
        catalogue = Catalogue(shares.system, shares.totals, list(shares.rest_points))
        starts = np.log(x) + np.where((random.random(x.shape) < 0.25) & (x < x.max(axis=0)), -np.inf, 0)
        for label in np.unique(settle(shares, catalogue, starts, 0.02, "Following directions at the origin")):
            entry = catalogue.entries[label]
            complete &= isinstance(entry, LimitSet)
            if isinstance(entry, LimitSet) and entry.attractor.type != "point":
                residents.append(sized(on_attractor(entry), over_time(entry, 4000), 1e-3 * pace))
                sinks.append(bool(entry.attractor.stable) and (residents[-1].size or (0, 0))[1] < 0)
    clear = complete and all(
        r.size and (r.size[0] > 0 or (r.low > 0).any()) or _is_saddle(r, directions) for r in residents
    )
    attracts = True if any(sinks) else False if clear else None
    sink = next((d for d in directions if d.attracting and d.inward), None)
    if sink:
        description = f"All species can die out together, along {wording.point(sink.direction, digits=3)}."
    elif attracts:
        description = "All species can die out together, while their shares oscillate."
    else:
        description = "No direction there both attracts and leads inward." + " Not all is decided." * (not clear)
    return Origin(
        singular=True,
        attracts=attracts,
        directions=tuple(directions),
        description=description,
        _residents=tuple(residents) if complete else (),
    )


def _is_saddle(resident: Resident, directions: list[Direction]) -> bool:
    """Whether the shares leave it, so that only a set of starts without volume can follow it inward."""
    unit = np.exp(resident.u) / np.linalg.norm(np.exp(resident.u))
    return any(d.attracting is False and np.allclose(list(d.direction.values()), unit) for d in directions)


def _described(system: System, e: RestPoint, growth: float, pace: float) -> Direction:
    found = _direction(system, np.exp(e.u), np.exp(growth) if system.is_map else growth, e.stable)
    if e.eigenvalues is None:
        return found
    values = list(e.eigenvalues)
    values.remove(min(values, key=lambda z: abs(z + pace * (1 - kind_of(system).neutral))))  # that of the pull
    return replace(found, eigenvalues=tuple(values))
