"""Closed forms for the equilibria and their stability, each checked against the numerical answers."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from isocline._errors import InputError
from isocline.analysis import wording
from isocline.analysis.equilibria import Equilibrium, equilibria
from isocline.analysis.result import Frozen, Result
from isocline.engine import work
from isocline.engine.system import System
from isocline.model.calculus import derivatives
from isocline.model.expr import COMPARISONS, Expr, evaluate, state, walk
from isocline.model.formula import read_formula
from isocline.model.model import Model, check_is_model
from isocline.symbolic.limited import ask, packed

_MOST_STATES, _SAMPLES = 6, 40
Sample = tuple[dict[str, float], list[Equilibrium]]


@dataclass(frozen=True)
class Formula:
    """`text` is in the model language. In it, J_12 is an entry of the Jacobian."""

    text: str
    latex: str


@dataclass(frozen=True, eq=False, kw_only=True)
class ClosedForm:
    """One equilibrium. Its other formulas may use the state `through`, which has a formula or solves `equation`.

    It exists where all of `exists` hold, and is then stable where all of `stable` do. None means not found.
    """

    present: tuple[str, ...]
    state: Frozen[Formula]
    through: str | None
    equation: Formula | None
    exists: tuple[Formula, ...]
    jacobian: tuple[tuple[Formula, ...], ...] | None
    stable: tuple[Formula, ...] | None
    _is_regime: bool = False  # of one side of a max, min or abs

    def _lines(self, form: str) -> list[list[str]]:
        def all_of(conditions: tuple[Formula, ...]) -> str:
            texts = [getattr(c, form) for c in conditions]
            return "never" if "0 > 1" in texts else (" and " if form == "text" else r",\quad ").join(texts) or "always"

        lines = [[f"{self.through} solves", getattr(self.equation, form)]] if self.equation else []
        names = sorted(self.state, key=lambda name: name != self.through)
        lines += [[f"{name} =", getattr(self.state[name], form)] for name in names]
        lines.append(["exists:", all_of(self.exists)])
        if self.jacobian and form == "latex":
            rows = r" \\ ".join(" & ".join(entry.latex for entry in row) for row in self.jacobian)
            lines.append(["Jacobian:", rf"\begin{{pmatrix}} {rows} \end{{pmatrix}}"])
        elif self.jacobian:
            lines += [
                ["Jacobian:" * (not i), f"[{', '.join(e.text for e in row)}]"] for i, row in enumerate(self.jacobian)
            ]
        return [*lines, ["stable:", "no closed form" if self.stable is None else all_of(self.stable)]]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Conditions(Result):
    """`complete` says that the formulas gave every equilibrium found at the `samples` sets of parameter values."""

    equilibria: tuple[ClosedForm, ...]
    complete: bool
    samples: int
    notes: tuple[str, ...]
    _form: str = "text"

    def _title(self, found: ClosedForm) -> str:
        if len(found.present) == len(self.model.states):
            return "All present"
        return f"Only {wording.listed(found.present)}" if found.present else "All absent"

    def _table(self) -> list[dict[str, Any]]:
        return [
            {"equilibrium": k, "present": " ".join(e.present), "what": what, "formula": text}
            for k, e in enumerate(self.equilibria, 1)
            for what, text in e._lines("text")
        ]

    def __str__(self) -> str:
        blocks = [
            "\n".join([self._title(e), *("  " + line for line in wording.table(e._lines(self._form)).splitlines())])
            for e in self.equilibria
        ]
        return "\n\n".join([*blocks, "\n".join(self.notes)])


def conditions(model: Model, *, time_limit: float = 20) -> Conditions:
    """Formulas for each equilibrium, its Jacobian, and the conditions for it to exist and to be stable.

    The algebra stops after `time_limit` seconds, and the result says what it did not find. Parameters are taken to be
    positive, unless their value or range is not.

    >>> [c.text for c in conditions(isocline.load("bda-malthus")).equilibria[-1].stable]
    ['e*w > h']
    """
    check_is_model(model)
    first = list(equilibria(model).equilibria)
    system, definition = System(model), model._undelayed()._definition
    ranges, names = model._ranges(), [name.replace("[t-", "_lag").rstrip("]") for name in system.names]
    signed = [name for name, x in model.parameters.items() if min(x, *ranges.get(name, (0,))) < 0]
    signed += [name for name, flag in zip(names, system.signed, strict=True) if flag]
    question = packed(definition.rates)
    obstacle = _obstacle(system, definition.rates, names)
    for node in question["nodes"]:
        node[1] = names[system.names.index(node[1])] if node[0] == "state" else node[1]
    choices = [(True,) if flag else (False, True) for flag in system.signed[: system.species]]
    faces = [[face[owner] for owner in system.owners] for face in sorted(product(*choices), key=sum)]
    asked = {"formulas": question, "states": names, "signed": signed, "faces": faces, "kind": model.kind}
    work.report("Doing the algebra", 0)
    answers, is_finished = ([], True) if obstacle else ask("conditions", asked, time_limit)
    merged: dict[int, dict[str, Any]] = {}
    for answer in answers:
        merged.setdefault(answer["key"], {}).update(answer)
    forms = [_closed_form(answer, names, system.species) for answer in merged.values()]
    verifier = _Verifier(system, names)
    samples = [(dict(model.parameters), first), *(verifier.samples(forms) if forms else ())]
    kept, explained = [], set[Equilibrium]()
    for form in forms:
        checked, matched = verifier.verified(form, samples)
        if checked and (not matched <= explained):
            kept.append(checked)
            explained |= matched
    missed = {
        tuple(name for name, x in e.log10_state.items() if x is not None)
        for _, found in samples
        for e in found
        if e not in explained
    }
    notes = [obstacle] if obstacle else []
    for present in sorted(missed):
        which = f"with {wording.listed(present)} present" if present else "at the origin"
        notes.append(f"No closed form was found for some equilibria {which}. 'equilibria' gives their numbers.")
    if not is_finished:
        notes.append(f"The algebra was stopped after {time_limit:g} s. A longer time limit may give more.")
    if model.kind == "delay":
        notes.append("With delays, stability has no closed form of this kind. Use 'bifurcations' or 'check'.")
    if any(form._is_regime for form in kept):
        notes.append("Each side of a max, min or abs is listed apart, and 'exists' includes being on that side.")
    if kept:
        exceptions = [name for name in signed if name in model.parameters]
        notes.append(
            f"Parameters are taken as positive{f', except {wording.listed(exceptions)}' * bool(exceptions)}. "
            f"Every formula agrees with the numerical answers at {len(samples)} sets of their values."
        )
    return Conditions(
        model=model, equilibria=tuple(kept), complete=not missed, samples=len(samples), notes=tuple(notes)
    )


def _obstacle(system: System, rates: tuple[Expr, ...], names: list[str]) -> str | None:
    if system.n > _MOST_STATES:
        return f"Closed forms are sought for up to {_MOST_STATES} states, and this model has {system.n}."
    if any(node.op in ("where", *COMPARISONS) or node.op == "const" and np.isinf(node.value) for node in walk(rates)):
        return "Closed forms are not sought where the rates jump or hold inf. Write each regime as a model of its own."
    if set(names) & set(system.model.parameters):
        return f"The name {min(set(names) & set(system.model.parameters))} is needed for a lag. Rename it."
    return None


def _closed_form(answer: Mapping[str, Any], names: list[str], species: int) -> ClosedForm:
    def formulas(items: Any) -> Any:
        return None if items is None else tuple(Formula(**item) for item in items)

    return ClosedForm(
        present=tuple(name for name, there in zip(names[:species], answer["present"], strict=False) if there),
        state=Frozen({name: Formula(**item) for name, item in answer["state"].items() if name in names[:species]}),
        through=answer["through"],
        equation=answer["equation"] and Formula(**answer["equation"]),
        exists=formulas(answer["exists"]),
        jacobian=tuple(map(formulas, answer["jacobian"])) if "jacobian" in answer else None,
        _is_regime=answer["regime"],
        stable=formulas(answer.get("stable")),
    )


class _Verifier:
    """It reads the very text that the user is shown."""

    def __init__(self, system: System, names: list[str]) -> None:
        self.system, self.model, self.names = system, system.model, names
        self.read = cache(lambda text: read_formula(text)[0])
        rates = self.model._undelayed()._definition.rates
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

    def samples(self, forms: list[ClosedForm]) -> list[Sample]:
        """Chosen so that each condition is seen both true and false, wherever the draws allow."""
        random, ranges, drawn = np.random.default_rng(7), self.model._ranges(), {}
        for name, x in self.model.parameters.items():
            wide = (x or 1) * np.exp(random.normal(size=3000) * random.choice([0.3, 1.2], 3000))
            wide = wide if np.isfinite(x) else np.exp(random.normal(size=3000))
            drawn[name] = (
                np.where(random.random(3000) < 0.5, random.uniform(*ranges[name], 3000), wide)
                if name in ranges and np.isfinite(ranges[name]).all()
                else wide
            )
        chosen: list[int] = []
        for form in forms[::-1]:
            with contextlib.suppress(InputError):
                margins = self.margins(
                    form.exists + tuple(c for c in form.stable or () if "J_" not in c.text),
                    self.with_state(form, drawn),
                )
                signs = np.array([np.broadcast_to(margin > 0, 3000) for margin in (*margins, 1)])
                chosen += np.unique(signs, axis=1, return_index=True)[1].tolist()[::-1][:10]
        samples = []
        for done, k in enumerate(list(dict.fromkeys([*chosen, *range(_SAMPLES)]))[: _SAMPLES - 1]):
            work.report("Checking the formulas", done / _SAMPLES)
            values = {name: float(row[k]) for name, row in drawn.items()}
            with contextlib.suppress(InputError):
                samples.append((values, list(equilibria(self.model.set(values)).equilibria)))
        return samples

    def verified(self, form: ClosedForm, samples: list[Sample]) -> tuple[ClosedForm | None, set[Equilibrium]]:
        """The form without whatever disagrees, and the numerical equilibria that it accounts for."""
        matched: set[Equilibrium] = set()
        try:
            for values, found in samples:
                own = [
                    e
                    for e in found
                    if not e.extent
                    and form.present == tuple(n for n, u in zip(self.model.states, e._u, strict=False) if u > -np.inf)
                ]
                if any(np.abs(e._u[np.isfinite(e._u)]).max(initial=0) > 200 for e in own):
                    matched |= set(own) if len(own) == 1 else set()  # too extreme for the formulas in doubles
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
        self, form: ClosedForm, values: dict[str, float], own: list[Equilibrium]
    ) -> list[tuple[Equilibrium, Any]] | None:
        """None if the formulas are wrong here."""

        def agrees(e: Equilibrium, at: Mapping[str, float]) -> bool:
            return all(np.isclose(at[name], x, 1e-6, 1e-12 * (x <= 0)) for name, x in e.state.items())

        if form.equation and form.through:
            pairs = []
            for e in own:
                x = e.state[self.model.states[self.system.owners[self.names.index(form.through)]]]
                at = self.with_state(form, values, x)
                sides = [self.value(form.equation.text[:-4], at | {form.through: x * k}) for k in (1 - 1e-6, 1 + 1e-6)]
                if sides[0] * sides[1] <= 0 and agrees(e, at):
                    if min(self.margins(form.exists, at), default=1) < -1e-7:
                        return None
                    pairs.append((e, at))
            return pairs
        at = self.with_state(form, values)
        margins, pairs = self.margins(form.exists, at), [(e, at) for e in own if agrees(e, at)]
        if form._is_regime and not all(margin > 0 for margin in margins):
            return []
        is_clear = not any(abs(margin) < 1e-7 for margin in margins) and not any(
            abs(at[n]) > 1e80 or 0 < abs(at[n]) < 1e-80 for n in self.names
        )
        is_excluded = not pairs and not all(
            evaluate(
                self.model._undelayed()._definition.requirements,
                at | dict(zip(self.system.names, map(at.get, self.names), strict=True)),
            )
        )
        return None if is_clear and not is_excluded and all(margin > 0 for margin in margins) != bool(pairs) else pairs

    def _with_sound_stability(self, form: ClosedForm, e: Equilibrium, at: Mapping[str, float]) -> ClosedForm:
        if not form.jacobian:
            return form
        matrix = np.array([[self.value(entry.text, at) for entry in row] for row in form.jacobian], dtype=float)
        point = {**at, **dict(zip(self.system.names, map(at.get, self.names), strict=True))}
        direct = np.array(evaluate(self.slopes, point), dtype=float).reshape(matrix.shape).T
        is_right = e.eigenvalues is not None and np.isfinite(matrix).all()
        if is_right and e.eigenvalues:
            size = np.abs(e.eigenvalues).max() + self.system.is_map + 1e-300
            is_right = np.allclose(
                np.poly(np.linalg.eigvals(matrix) / size), np.poly(np.array(e.eigenvalues) / size), 0, 1e-5
            )
            is_right &= bool((np.abs(matrix - direct) <= 1e-5 * (np.abs(direct) + size)).all(where=np.isfinite(direct)))
        if not is_right:
            return replace(form, jacobian=None, stable=None)
        entries = {f"J_{i + 1}{j + 1}": entry for (i, j), entry in np.ndenumerate(matrix)}
        margins = self.margins(form.stable or (), {**at, **entries})
        is_clear = (
            form.stable is not None and e.stable is not None and not any(abs(margin) < 1e-6 for margin in margins)
        )
        return replace(form, stable=None) if is_clear and all(margin > 0 for margin in margins) != e.stable else form
