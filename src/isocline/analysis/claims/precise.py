"""A counter-example tried again: by the full search for equilibria, and then with 50 digits.

The quick trials can miss an equilibrium, or round a small growth rate to the wrong sign. Here each equilibrium is
refined by Newton's method until rounding cannot decide a fact. If one does not converge, the truth is unknown.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import mpmath
import numpy as np

from isocline.analysis.claims.facts import PosedClaim, Values, persists
from isocline.analysis.claims.logic import FALSE, TRUE, UNKNOWN
from isocline.analysis.equilibria.rest_points import RestPoint
from isocline.analysis.equilibria.study import Study
from isocline.analysis.kinds import kind_of
from isocline.analysis.kinds.kind import Kind
from isocline.analysis.numerics.digits import evaluate
from isocline.model.calculus import derivatives
from isocline.model.expr import state
from isocline.model.model import definition_of, undelayed

_MP = mpmath.MPContext()
_MP.dps = 50
_DOUBT, _DOUBT_IN_DOUBLES = 1e-25, 1e-9  # a relative growth rate with no known sign: about half the digits
_CONVERGED = 1e-30  # a relative step of Newton's method, far below that doubt
_STRAYED = 1e-4  # a longer step means that the search's point was not this equilibrium


def confirm(question: PosedClaim, parameters: Mapping[str, float]) -> tuple[float, list[Values]]:
    """The truth of the claim at these values, and the facts wherever it is false."""
    study = Study(question.model.set(parameters))
    inside = [e for e in study.rest_points if np.isfinite(e.u).all()]
    refined = [_refined(study, e) for e in inside if not e.extent]
    if not study.equilibria.search.saturated or len(refined) < len(inside) or None in refined:
        return UNKNOWN, []
    each = [facts for facts in refined if facts]
    stable = [facts["#stable"] for facts in each]
    whole = question.unknowing(parameters) | {
        "#positive_equilibria": float(len(each)),
        "#coexists": float(bool(each)),
        "#stable": _any_of(stable),
        "#persistent": persists(question.model, parameters) if "#persistent" in question.names else np.nan,
    }
    cases = [whole | facts for facts in each] if question.is_local and each else [whole]
    cases = [case for case in cases if question.applies(case) == TRUE]
    truths = [float(question.claim.truth(case)) for case in cases]
    return min(truths, default=TRUE), [case for case, truth in zip(cases, truths, strict=True) if truth == FALSE]


def _any_of(facts: list[float]) -> float:
    """Each is 1, 0, or NaN if it is unknown."""
    if 1 in facts:
        return 1.0
    return np.nan if np.isnan(facts).any() else 0.0


def _refined(study: Study, e: RestPoint) -> Values | None:
    """None if Newton's method does not converge on it. The steps are relative, since densities may be extreme."""
    system, names = study.system, study.system.names
    rates, n = definition_of(undelayed(study.model)).rates, len(names)
    slopes = [slope for name in names for slope in derivatives(rates, state(name))]
    values = {name: _MP.mpf(repr(float(x))) for name, x in study.model.parameters.items()}
    plain = system.to_states(e.u)
    x = [_MP.mpf(plain[i]) if system.signed[i] else _MP.exp(e.u[i]) for i in range(n)]
    units = [_MP.mpf(system.sizes[i]) if system.signed[i] else x[i] for i in range(n)]
    totals = _MP.matrix([[w * unit for w, unit in zip(row, units, strict=True)] for row in study.totals.weights] or 0)
    for _ in range(8):
        found = evaluate(_MP, [*rates, *slopes], values | dict(zip(names, x, strict=True)))
        if not all(map(_MP.isfinite, found)):
            return None
        jacobian = _MP.matrix([[found[n + j * n + i] * units[j] / units[i] for j in range(n)] for i in range(n)])
        misfit = _MP.matrix([(found[i] - x[i] * kind_of(system).neutral) / units[i] for i in range(n)])
        matrix = jacobian - _MP.eye(n) * kind_of(system).neutral
        normal = matrix.T * matrix + (totals.T * totals if len(study.totals) else 0)
        try:
            step = _MP.lu_solve(normal, matrix.T * misfit) if len(study.totals) else _MP.lu_solve(matrix, misfit)
        except ZeroDivisionError:
            return None
        x = [x[i] - step[i] * units[i] for i in range(n)]
        if _MP.norm(step) > _STRAYED:
            return None
        if _MP.norm(step) < _CONVERGED:
            held = {
                name: float(v) if v == 0 or 1e-300 < abs(v) < 1e300 else np.nan
                for name, v in zip(names, x, strict=True)
            }
            return held | _stability(study, e, jacobian)
    return None


def _stability(study: Study, e: RestPoint, jacobian: Any) -> Values:
    kind = kind_of(study.system)
    if study.system.is_delayed:  # whose roots are not the Jacobian's, and are known only in doubles
        return _facts(e.eigenvalues or (), kind, _DOUBT_IN_DOUBLES)
    return _facts(_eigenvalues(jacobian, study), kind, _DOUBT)


def _eigenvalues(jacobian: Any, study: Study) -> list[Any]:
    roots = [jacobian[0, 0]] if jacobian.rows == 1 else _MP.eig(jacobian, left=False, right=False)
    return sorted(roots, key=lambda z: abs(z - kind_of(study.system).neutral))[len(study.totals) :]


def _facts(roots: Sequence[Any], kind: Kind, doubt: float) -> Values:
    if not roots:
        return {"#stable": np.nan}
    leading, size = max(roots, key=kind.growth), max(map(abs, roots))
    growth = kind.growth(leading)
    is_clear, rate = abs(growth) > doubt * (kind.neutral or abs(leading) + size * doubt), float(growth)
    return_time = -1 / rate if rate < 0 else np.inf
    return {
        "#stable": float(rate < 0) if is_clear else np.nan,
        "#trace": float(_MP.chop(sum(roots).real / size, doubt) * size) if size else 0.0,
        "#determinant": float(_MP.fprod(roots).real),
        "#return_time": return_time if is_clear else np.nan,
        "#oscillatory": float(abs(leading.imag) > 1e-20 * abs(leading)),
    }
