"""Every non-negative equilibrium, with its stability.

search.py finds the roots. Those that are not isolated are traced by continua.py, those that doubles leave in doubt are
refined in clusters/, and rest_points.py gives each its type.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isocline._errors import InputError
from isocline.analysis.common import wording
from isocline.analysis.common.conservation import Totals, conserved_totals
from isocline.analysis.common.starts import rough_start
from isocline.analysis.equilibria import continua
from isocline.analysis.equilibria.rest_points import (
    RestPoint,
    describe_line,
    describe_points,
    on_line,
    with_elasticities,
)
from isocline.analysis.equilibria.results import ConservedTotal, Equilibria, Search
from isocline.analysis.equilibria.search import MOST_EQUILIBRIA, Findings, IsolatedRoot, search
from isocline.analysis.kinds import kind_of
from isocline.analysis.numerics.newton import DOUBTFUL, Problem
from isocline.engine.descent import REACH
from isocline.engine.system import System
from isocline.model.expr import ZERO
from isocline.model.model import Model


def equilibria(model: Model) -> Equilibria:
    """Every state at which no population changes, on the boundary or inside, at any magnitude.

    The return time is -1/max Re(eigenvalue) for a flow, and 1/(1 - max|eigenvalue|) generations for a map (Beddington,
    Free & Lawton 1976, eq. 21). The reactivity is the fastest initial growth rate of a small disturbance. The search
    samples; `search` says how far it went. Forced models have no equilibria, and are refused.

    >>> [e.state["N"] for e in equilibria(Model("dN/dt = N*(1 - N/4)")).equilibria if e.stable]
    [4.0]
    """
    return rests_of(model).result


@dataclass(frozen=True)
class Rests:
    """The outcome of a search: for further work, and as the user sees it."""

    points: tuple[RestPoint, ...]
    result: Equilibria


def rests_of(model: Model) -> Rests:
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


def find_equilibria(system: System, totals: Totals) -> Rests:
    problem, centre = Problem(system, totals), finite_centre(rough_start(system))
    _refuse_undefined_rates(system, centre)
    findings = search(problem, centre)
    rests, lines = _told_apart(problem, findings, centre)
    found = [describe_line(problem, line) for line in lines] + [on_line(e, lines) for e in _isolated(problem, rests)]
    found = with_elasticities(totals.bound, found)
    refined = {rest.u.tobytes() for rest in rests if rest.eigenvalues}
    found.sort(key=lambda e: _order(e.u, e.u.tobytes() in refined))
    sums = zip(totals.describe(), () if totals.values is None else totals.values, strict=False)
    result = Equilibria(
        model=system.model,
        equilibria=tuple(e.shown() for e in found),
        conserved=tuple(ConservedTotal(total, float(f"{value:.14g}")) for total, value in sums),
        search=_how_far(system, findings),
    )
    return Rests(tuple(found), result)


def _refuse_undefined_rates(system: System, centre: np.ndarray) -> None:
    anywhere = centre[:, None] + np.random.default_rng(6).normal(size=(system.n, 512)) * np.geomspace(0.01, 50, 512)
    if (undefined := np.isnan(system.balance(anywhere).residual).all(axis=1)).any():
        name = system.names[int(undefined.argmax())]
        raise InputError(
            f"the rate of {name} has no value at any density tried. Check its roots, logarithms and powers."
        )


def _how_far(system: System, findings: Findings) -> Search:
    decades = round(REACH / math.log(10), -4)
    description = f"Searched {wording.counted(len(findings.faces), 'combination')} of present and absent species from "
    description += f"{findings.starts:,} starts, at all magnitudes; "
    description += "the last round found nothing new." if findings.saturated else "INCOMPLETE: there are probably more."
    if system.equations.region is not ZERO:
        description += kind_of(system).words.on_a_switch
    return Search(len(findings.faces), findings.starts, (-decades, decades), findings.saturated, description)


def _order(u: np.ndarray, is_refined: bool) -> tuple[Any, ...]:
    """By face, then by densities, without the digits in which equal ones differ by rounding."""
    return np.isfinite(u).sum(), tuple(np.isneginf(u)), tuple(u.round(14 if is_refined else 9))


def _told_apart(
    problem: Problem, findings: Findings, centre: np.ndarray
) -> tuple[list[IsolatedRoot], list[continua.Continuum]]:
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


def _isolated(problem: Problem, rests: list[IsolatedRoot]) -> list[RestPoint]:
    if not rests:
        return []
    u, uncertainty = np.array([rest.u for rest in rests]).T, np.array([rest.uncertainty for rest in rests])
    points = describe_points(problem.system, problem.totals, u, uncertainty, [rest.eigenvalues for rest in rests])
    return [
        replace(e, unresolved=float(f"{rest.unresolved:.1g}")) if rest.unresolved else e
        for e, rest in zip(points, rests, strict=True)
    ]
