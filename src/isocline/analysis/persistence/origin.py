"""The origin: along which directions all populations can shrink or grow together.

Where the rates have no derivative there, their part H of degree one stands in for the Jacobian. The shares V of the
species then have a motion of their own, whose equilibria are the directions with H(V) = mu*V. All species die out
together along one that attracts the shares while the whole shrinks. This is the blow-up of a singular point.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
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

_ROUNDED_ENTRY = 1e-12  # of a unit eigenvector, which counts as zero
_SAME_RATE = 1e-10  # relative: of two eigenvalues this close, neither is known to lead
_DEPTH, _AGREEMENT = 1e5, 1e-7  # H must match the rates this many e-foldings down, to this share of its size
_PULL = 1.37  # times the size of H: no round number, so that its eigenvalue can be told from the others
_ERROR_AT_REST, _ERROR_OF_A_MEAN = 1e-11, 1e-3  # in the growth of the whole, as shares of the pull
_STARTS, _EFFORT = 24, 0.02  # for the orbits of the shares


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


def examine_origin(study: Study) -> tuple[Origin | None, list[Resident]]:
    """None if the origin is no equilibrium. Where H does not exist, `attracts` is left for orbits to decide.

    With it come the residents among the shares, but only if they account for everything that happens there.
    """
    system = study.system
    e = next((e for e in study.rest_points if np.isneginf(e.u).all()), None)
    if e is None:
        return None, []
    if system.is_delayed or system.n > system.species:
        if e.eigenvalues is None:
            return _unexamined("With delays or lags, its directions are not sought."), []
        return Origin(singular=False, attracts=e.stable), []
    if e.eigenvalues is not None:
        return Origin(singular=False, attracts=e.stable, directions=_eigenvectors(system)), []
    parts = degree_one(system.prepared(system.written[: system.n]), system.values)
    blow_up = _MapBlowUp if system.is_map else _FlowBlowUp
    if parts is None or not blow_up(system, parts).is_the_limit():
        return _unexamined("The rates have no part of degree one there."), []
    texts = Frozen(zip(system.names, printing.written(parts), strict=True))
    try:
        origin, residents = _directions(blow_up(system, parts))
    except InputError:
        origin, residents = _unexamined("Its directions were not found."), []
    return replace(origin, homogeneous_part=texts), residents


def _unexamined(why: str) -> Origin:
    return Origin(singular=True, attracts=None, description=why)


def _eigenvectors(system: System) -> tuple[Direction, ...]:
    values, vectors = np.linalg.eig(system.tangent(np.full((system.n, 1), -np.inf))[0][0])
    sizes, found = kind_of(system).growth(values) + kind_of(system).neutral, []
    for k in np.flatnonzero(values.imag == 0):
        vector = vectors[:, k].real * np.sign(max(vectors[:, k].real, key=abs))
        if (vector > -_ROUNDED_ENTRY).all():
            others = np.delete(sizes, k).max(initial=-np.inf)
            attracting = None if np.isclose(sizes[k], others, _SAME_RATE, 0) else bool(sizes[k] > others)
            found.append(_direction(system, np.where(vector < _ROUNDED_ENTRY, 0, vector), values[k].real, attracting))
    return tuple(found)


def _direction(system: System, vector: np.ndarray, mu: float, attracting: bool | None) -> Direction:
    unit = Frozen(zip(system.names, (vector / np.linalg.norm(vector)).tolist(), strict=True))
    return Direction(unit, float(mu), attracting, bool(mu < kind_of(system).neutral))


@dataclass(frozen=True, eq=False)
class _BlowUp(ABC):
    """H, as one of `parts` for each state, and the motion that it gives the shares."""

    system: System
    parts: list[Expr]

    def values(self, x: np.ndarray) -> np.ndarray:
        """H at columns of shares, in which a missing species is all but missing, so that 0/0 takes its limit."""
        states = dict(zip(self.system.names, np.maximum(x, 1e-100), strict=True))
        return np.array(np.broadcast_arrays(x[0], *evaluate(self.parts, self.system.values | states))[1:])

    def is_the_limit(self) -> bool:
        """Whether the model's own rates come to H close to the origin."""
        logs = np.random.default_rng(15).normal(size=(self.system.n, 60)) * 2
        per_head = self.values(np.exp(logs)) / np.exp(logs)
        with np.errstate(all="ignore"):
            found, expected = self._per_head(logs - _DEPTH), self._as_applied(per_head)
            return bool((np.abs(found - expected) <= _AGREEMENT * np.abs(expected).max(axis=0) + 1e-300).all())

    def shares_model(self, pace: float) -> Model:
        """The motion of the shares. Where their sum could stray from 1, a pull of strength `pace` keeps it there."""
        numbers = {parameter(name): const(value) for name, value in self.system.values.items()}
        return Model("\n".join(self._equations(substitute(self.parts, numbers), pace)))

    def growth(self, u: np.ndarray) -> np.ndarray:
        """Of the whole, in the logarithm."""
        return self._exponent(self.values(np.exp(u)).sum(axis=0))

    @abstractmethod
    def mu(self, growth: float) -> float:
        """From the growth of the whole along a direction."""

    @abstractmethod
    def _exponent(self, mu: np.ndarray) -> np.ndarray:
        """The inverse of `mu`."""

    @abstractmethod
    def _per_head(self, u: np.ndarray) -> np.ndarray:
        """The model's right-hand sides, each over its own density."""

    @abstractmethod
    def _as_applied(self, per_head: np.ndarray) -> np.ndarray:
        """What the model makes of such values."""

    @abstractmethod
    def _equations(self, parts: list[Expr], pace: float) -> list[str]: ...


class _FlowBlowUp(_BlowUp):
    def mu(self, growth: float) -> float:
        return growth

    def _exponent(self, mu: np.ndarray) -> np.ndarray:
        return mu

    def _per_head(self, u: np.ndarray) -> np.ndarray:
        return self.system.motion(u)

    def _as_applied(self, per_head: np.ndarray) -> np.ndarray:
        return per_head

    def _equations(self, parts: list[Expr], pace: float) -> list[str]:
        states = self.system.equations.states
        whole, growth = sum(states, start=ZERO), sum(parts, start=ZERO)
        rates = [part - x * (growth / whole - pace * (1 - whole)) for x, part in zip(states, parts, strict=True)]
        return [f"{x.value}' = {text}" for x, text in zip(states, printing.written(rates), strict=True)]


class _MapBlowUp(_BlowUp):
    def mu(self, growth: float) -> float:
        return float(np.exp(growth))

    def _exponent(self, mu: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(mu, 0))

    def _per_head(self, u: np.ndarray) -> np.ndarray:
        return np.exp(difference(self.system.motion(u), u))

    def _as_applied(self, per_head: np.ndarray) -> np.ndarray:
        return np.maximum(per_head, 0)

    def _equations(self, parts: list[Expr], pace: float) -> list[str]:
        growth = sum(parts, start=ZERO)
        texts = printing.written([part / growth for part in parts])
        return [f"{x.value}[t+1] = {text}" for x, text in zip(self.system.equations.states, texts, strict=True)]


def _directions(blow_up: _BlowUp) -> tuple[Origin, list[Resident]]:
    system, random = blow_up.system, np.random.default_rng(16)
    x = random.dirichlet(np.full(system.n, 0.7), _STARTS).T
    pace = _PULL * float(np.abs(blow_up.values(x)).sum(axis=0).max()) or 1.0
    shares = Study(blow_up.shares_model(pace))
    resting = [e for e in shares.rest_points if np.isfinite(e.u).any()]

    def sized(resident: Resident, points: np.ndarray, error: float) -> Resident:
        mean = float(blow_up.growth(points).mean())
        return replace(resident, size=(mean - error, mean + error))

    directions = [_described(blow_up, e, pace) for e in resting]
    isolated = [e for e in resting if not e.extent]
    residents = [sized(at_equilibrium(shares.system, e), e.u[:, None], _ERROR_AT_REST * pace) for e in isolated]
    complete, sinks_oscillating = len(isolated) == len(resting), False
    if not kind_of(system).is_simple(system.n):  # the shares may also keep oscillating
        catalogue = Catalogue.of(shares)
        missing = (random.random(x.shape) < 0.25) & (x < x.max(axis=0))
        starts = np.log(x) + np.where(missing, -np.inf, 0)
        for label in np.unique(settle(shares, catalogue, starts, _EFFORT, "Following directions at the origin")):
            entry = catalogue.entries[label]
            if not isinstance(entry, LimitSet):
                complete = False
            elif entry.attractor.type != "point":
                resident = sized(on_attractor(entry), over_time(entry, 4000), _ERROR_OF_A_MEAN * pace)
                residents.append(resident)
                if entry.attractor.stable and resident.size and resident.size[1] < 0:
                    sinks_oscillating = True
    clear = complete and all(_is_left(r) or _is_saddle(r, directions) for r in residents)
    attracts, description = _conclusion(directions, sinks_oscillating, clear)
    origin = Origin(singular=True, attracts=attracts, directions=tuple(directions), description=description)
    return origin, residents if complete else []


def _conclusion(directions: list[Direction], sinks_oscillating: bool, clear: bool) -> tuple[bool | None, str]:
    """Whether the origin attracts, and why. It is `clear` if orbits are known to leave every resident."""
    if sink := next((d for d in directions if d.attracting and d.inward), None):
        return True, f"All species can die out together, along {wording.point(sink.direction, digits=3)}."
    if sinks_oscillating:
        return True, "All species can die out together, while their shares oscillate."
    no_sink = "No direction there both attracts and leads inward."
    return (False, no_sink) if clear else (None, f"{no_sink} Not all is decided.")


def _is_left(resident: Resident) -> bool:
    """Whether the whole surely grows there, or the share of a missing species does."""
    return resident.size is not None and bool(resident.size[0] > 0 or (resident.low > 0).any())


def _is_saddle(resident: Resident, directions: list[Direction]) -> bool:
    """Whether the shares leave it, so that only a set of starts without volume can follow it inward."""
    unit = np.exp(resident.u) / np.linalg.norm(np.exp(resident.u))
    return any(d.attracting is False and np.allclose(list(d.direction.values()), unit) for d in directions)


def _described(blow_up: _BlowUp, e: RestPoint, pace: float) -> Direction:
    system, mu = blow_up.system, blow_up.mu(blow_up.growth(e.u[:, None])[0])
    found = _direction(system, np.exp(e.u), mu, e.stable)
    if e.eigenvalues is None:
        return found
    values = list(e.eigenvalues)
    values.remove(min(values, key=lambda z: abs(z + pace * (1 - kind_of(system).neutral))))  # that of the pull
    return replace(found, eigenvalues=tuple(values))
