"""Closed forms compared with the numerical answers.

The two come by independent routes, so a slip in the algebra shows as a disagreement at some sampled parameter values.
A wrong state or condition of existence discards the form. A wrong Jacobian or condition of stability loses only that.
"""

from __future__ import annotations

import contextlib
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from isocline._errors import InputError
from isocline.analysis.claims.forms import ClosedForm, Formula
from isocline.analysis.equilibria.equilibria import rests_of
from isocline.analysis.equilibria.rest_points import RestPoint
from isocline.analysis.kinds import kind_of
from isocline.engine import work
from isocline.engine.system import System
from isocline.model.calculus import derivatives
from isocline.model.expr import evaluate, state
from isocline.model.formula import read_formula
from isocline.model.model import definition_of, ranges_of, undelayed

_SAMPLES, _DRAWS = 40, 3000  # sets of parameter values that are checked, and those they are chosen from
_SAME_STATE, _SAME_JACOBIAN = 1e-6, 1e-5  # relative differences between a formula and the numerical answer
_EXISTENCE_TIE, _STABILITY_TIE = 1e-7, 1e-6  # a condition with a smaller relative margin is too close to call
_EXTREME = 200  # a |log density| beyond which the formulas fail in doubles
Sample = tuple[dict[str, float], list[RestPoint]]


class Verifier:
    """It reads the very text that the user is shown."""

    def __init__(self, system: System, names: list[str]) -> None:
        self.system, self.model, self.names = system, system.model, names
        self.read = cache(lambda text: read_formula(text)[0])
        rates = definition_of(undelayed(self.model)).rates
        self.slopes = [slope for name in system.names for slope in derivatives(rates, state(name))]

    def value(self, text: str, values: Mapping[str, Any]) -> Any:
        return evaluate([self.read(text)], values)[0]

    def margins(self, conditions: tuple[Formula, ...], values: Mapping[str, Any]) -> list[Any]:
        sides = [[self.value(side, values) for side in c.text.split(" > ")] for c in conditions]
        with np.errstate(all="ignore"):
            return [np.divide(a - b, np.abs(a) + np.abs(b)) for a, b in sides]

    def with_state(self, form: ClosedForm, values: Mapping[str, Any], through: Any = np.nan) -> dict[str, Any]:
        values = {**values, **dict.fromkeys(self.names, through)}
        for name in sorted(form.state, key=lambda name: name != form.through):
            values[name] = self.value(form.state[name].text, values)
        return values | {name: values[self.names[k]] for name, k in zip(self.names, self.system.owners, strict=True)}

    def samples(self, forms: list[ClosedForm], seconds: float) -> list[Sample]:
        """Chosen so that each condition is seen both true and false, wherever the draws allow."""
        random, ranges, drawn = np.random.default_rng(7), ranges_of(self.model), {}
        for name, x in self.model.parameters.items():
            wide = (x or 1) * np.exp(random.normal(size=_DRAWS) * random.choice([0.3, 1.2], _DRAWS))
            drawn[name] = (
                np.where(random.random(_DRAWS) < 0.5, random.uniform(*ranges[name], _DRAWS), wide)
                if name in ranges and np.isfinite([x, *ranges[name]]).all()
                else wide
            )
        chosen: list[int] = []
        for form in forms[::-1]:
            with contextlib.suppress(InputError):
                margins = self.margins(
                    form.exists + tuple(c for c in form.stable or () if "J_" not in c.text),
                    self.with_state(form, drawn),
                )
                signs = np.array([np.broadcast_to(margin > 0, _DRAWS) for margin in (*margins, 1)])
                chosen += np.unique(signs, axis=1, return_index=True)[1].tolist()[::-1][:10]
        samples: list[Sample] = []
        deadline = time.monotonic() + float(seconds)
        for done, k in enumerate(list(dict.fromkeys([*chosen, *range(_SAMPLES)]))[: _SAMPLES - 1]):
            if time.monotonic() > deadline and len(samples) >= 3:
                break
            work.report("Checking the formulas", done / _SAMPLES)
            values = {name: float(row[k]) for name, row in drawn.items()}
            with contextlib.suppress(InputError):
                samples.append((values, list(rests_of(self.model.set(values)).points)))
        return samples

    def verified(self, form: ClosedForm, samples: list[Sample]) -> tuple[ClosedForm | None, set[RestPoint]]:
        """The form without whatever disagrees, and the numerical equilibria that it accounts for."""
        matched: set[RestPoint] = set()
        try:
            for values, found in samples:
                own = [
                    e
                    for e in found
                    if not e.extent
                    and form.present == tuple(n for n, u in zip(self.model.states, e.u, strict=False) if u > -np.inf)
                ]
                if any(np.abs(e.u[np.isfinite(e.u)]).max(initial=0) > _EXTREME for e in own):
                    matched |= set(own) if len(own) == 1 else set()
                    continue
                if (pairs := self._matches(form, values, own)) is None:
                    return None, set()
                for e, at in pairs:
                    matched.add(e)
                    form = self._with_sound_stability(form, e, at)
        except InputError:  # a formula past the size that can be read back
            return None, set()
        return form, matched

    def _matches(
        self, form: ClosedForm, values: dict[str, float], own: list[RestPoint]
    ) -> list[tuple[RestPoint, Any]] | None:
        """None if the formulas are wrong here."""

        def agrees(e: RestPoint, at: Mapping[str, float]) -> bool:
            return all(np.isclose(at[name], x, _SAME_STATE, 1e-12 * (x <= 0)) for name, x in e.state.items())

        if form.equation and form.through:
            pairs = []
            for e in own:
                x = e.state[self.model.states[self.system.owners[self.names.index(form.through)]]]
                at = self.with_state(form, values, x)
                sides = [
                    self.value(form.equation.text[:-4], at | {form.through: x * k})
                    for k in (1 - _SAME_STATE, 1 + _SAME_STATE)
                ]
                if sides[0] * sides[1] <= 0 and agrees(e, at):
                    if min(self.margins(form.exists, at), default=1) < -_EXISTENCE_TIE:
                        return None
                    pairs.append((e, at))
            return pairs
        at = self.with_state(form, values)
        margins, pairs = self.margins(form.exists, at), [(e, at) for e in own if agrees(e, at)]
        if form._is_regime and not all(margin > 0 for margin in margins):
            return []
        is_tie = any(abs(margin) < _EXISTENCE_TIE for margin in margins)
        is_extreme = any(abs(at[n]) > 1e80 or 0 < abs(at[n]) < 1e-80 for n in self.names)
        is_excluded = not pairs and not self._is_allowed(at)
        if is_tie or is_extreme or is_excluded:
            return pairs
        return pairs if all(margin > 0 for margin in margins) == bool(pairs) else None

    def _is_allowed(self, at: Mapping[str, Any]) -> bool:
        return all(evaluate(definition_of(undelayed(self.model)).requirements, self._in_model_names(at)))

    def _in_model_names(self, at: Mapping[str, Any]) -> dict[str, Any]:
        return {**at, **dict(zip(self.system.names, map(at.get, self.names), strict=True))}

    def _with_sound_stability(self, form: ClosedForm, e: RestPoint, at: Mapping[str, float]) -> ClosedForm:
        if not form.jacobian:
            return form
        matrix = np.array([[self.value(entry.text, at) for entry in row] for row in form.jacobian], dtype=float)
        direct = np.array(evaluate(self.slopes, self._in_model_names(at)), dtype=float).reshape(matrix.shape).T
        is_right = e.eigenvalues is not None and np.isfinite(matrix).all()
        if is_right and e.eigenvalues:
            size = np.abs(e.eigenvalues).max() + kind_of(self.system).neutral + 1e-300
            is_right = np.allclose(
                np.poly(np.linalg.eigvals(matrix) / size), np.poly(np.array(e.eigenvalues) / size), 0, _SAME_JACOBIAN
            )
            is_close = np.abs(matrix - direct) <= _SAME_JACOBIAN * (np.abs(direct) + size)
            is_right &= bool(is_close.all(where=np.isfinite(direct)))
        if not is_right:
            return replace(form, jacobian=None, stable=None)
        entries = {f"J_{i + 1}{j + 1}": entry for (i, j), entry in np.ndenumerate(matrix)}
        margins = self.margins(form.stable or (), {**at, **entries})
        if form.stable is None or e.stable is None or any(abs(margin) < _STABILITY_TIE for margin in margins):
            return form
        return form if all(margin > 0 for margin in margins) == e.stable else replace(form, stable=None)
