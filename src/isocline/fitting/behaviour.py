"""A functional response derived from what predators spend their time on, after Ruxton, Gurney and de Roos (1992)."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from isocline._errors import ComputationError, InputError
from isocline.analysis.common import wording
from isocline.analysis.common.result import Record
from isocline.model import text as model_text
from isocline.model.expr import ZERO, Expr, evaluate, parameter
from isocline.model.formula import read_formula
from isocline.model.syntax import normal_name
from isocline.symbolic.limited import ask, packed

_MOST_STATES, _MOST_TRANSITIONS = 10, 40
_TERM = re.compile(r"\s*([1-3])?\s*\*?\s*([^\W\d]\w*)\s*")
_EXAMPLE = "Write a transition and its rate, as in: S + N -> H, a"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Derivation(Record):
    """Uptake by one predator, as model text. `equation` fixes the share of predators in the first of `states`."""

    scheme: str
    states: tuple[str, ...]
    prey: str
    predators: str
    rates: tuple[str, ...]
    exact: str | None
    weak: str
    equation: str | None
    note: str

    def _table(self) -> list[dict[str, Any]]:
        return [dict(zip(("form", "uptake"), row, strict=True)) for row in self._rows()[1:]]

    def _rows(self) -> list[list[str]]:
        arguments = f"({self.prey}, {self.predators})"
        forms = {"exact": self.exact, "weak": self.weak}
        return [["form", "uptake by one predator"], *([k + arguments, text] for k, text in forms.items() if text)]

    def _sentences(self) -> list[str]:
        share = f"The share of predators in {self.states[0]} solves {self.equation}."
        return [*[share] * bool(self.equation), self.note]

    def __str__(self) -> str:
        lines = [f"{left} = {right}" for left, right in self._rows()[1:]]
        return "\n".join([*lines, *(f"# {sentence}" for sentence in self._sentences())])


@dataclass(frozen=True)
class _Transition:
    before: Counter[str]
    after: Counter[str]
    rate: Expr
    names: tuple[str, ...]


def derive(
    scheme: str | os.PathLike[str], *, prey: str | None = None, predators: str = "P", time_limit: float = 20
) -> Derivation:
    """The functional response that follows from transitions among activities, when these are fast.

    `scheme` is a file or text with one transition and its rate on each line. By mass action, 'S + S -> 2 W, k'
    happens k*S^2 times in a unit of time. `prey` is by default N or F, or else the one name that is never produced.

    >>> derive("S + N -> H, a; H -> S, 1/h").exact
    'N*a/(N*a*h + 1)'
    """
    text = _text_of(scheme)
    transitions = _parse(text)
    prey, predators = _prey(transitions, prey), normal_name(predators)
    states = list(dict.fromkeys(name for t in transitions for name in (*t.before, *t.after) if name != prey))
    rates = tuple(dict.fromkeys(name for t in transitions for name in t.names if name not in (prey, predators)))
    if clash := [name for name in (*rates, predators) if name in states] + [predators] * (predators == prey):
        raise InputError(f"'{clash[0]}' has two meanings among states, rates and all predators together. Rename one.")
    if not predators.isidentifier() or not 0 < len(states) <= _MOST_STATES:
        raise InputError(f"a scheme has from 1 to {_MOST_STATES} states, and a plain name for the predators.")
    kinetics = _Kinetics(transitions, states, prey, predators)
    random = np.random.default_rng(5)
    points = [{name: np.exp(random.normal()) for name in (*rates, prey, predators)} for _ in range(4)]
    uptakes = [kinetics.uptake_at_rest(point) for point in points]
    question = {"formulas": packed(kinetics.steady), "states": states, "prey": prey, "total": predators}
    answers, is_complete = ask("schemes", question, time_limit)
    if not answers:
        raise ComputationError(f"no form was found in {time_limit:g} s. Raise the time limit, or merge some states.")
    weak = answers[0]["weak"]
    if not kinetics.is_first_order(weak, points[0]):
        raise ComputationError("the weak form does not agree with the transitions. Check that no state is a dead end.")
    exact = next((a for a in answers if "exact" in a and np.allclose(_at(a["exact"], points), uptakes, 1e-7, 0)), {})
    implicit = [a for a in answers[1:] if "exact" not in a]
    lacking = "" if exact else f"No exact closed form was found{' in the time allowed' * (not is_complete)}. "
    return Derivation(
        scheme=text,
        states=tuple(states),
        prey=prey,
        predators=predators,
        rates=rates,
        exact=exact.get("exact"),
        weak=weak,
        equation=exact.get("equation") or (implicit[0]["equation"] if len(implicit) == 1 else None),
        note=f"{lacking}The weak form holds to first order in {predators}. Checked by integrating the transitions.",
    )


def _at(formula: str, points: list[dict[str, float]]) -> np.ndarray:
    expression = read_formula(formula)[0]
    return np.array([evaluate([expression], point)[0] for point in points])


def _text_of(scheme: Any) -> str:
    if not isinstance(scheme, str | os.PathLike):
        raise InputError(f"derive takes a scheme's text or its path. {_EXAMPLE}")
    if isinstance(scheme, str) and re.search(">|→|\n", scheme):
        return model_text.tidy(scheme, "the scheme")
    return model_text.tidy(model_text.read(Path(scheme)), os.fspath(scheme))


def _parse(text: str) -> list[_Transition]:
    transitions = []
    for number, line in enumerate(text.split("\n"), 1):
        for piece in filter(str.strip, model_text.plain_operators(line).partition("#")[0].split(";")):
            parts = re.fullmatch(r"(.+?)(?:-+>|→)([^,:@]+)[,:@](.+)", piece)
            sides = (
                [[_TERM.fullmatch(term) for term in side.split("+")] for side in parts.groups()[:2]] if parts else []
            )
            if not parts or not all(term for side in sides for term in side):
                raise InputError(f"line {number}: cannot read {piece.strip()[:60]!r}. {_EXAMPLE}")
            before, after = (
                Counter(normal_name(term[2]) for term in side if term for _ in range(int(term[1] or 1)))
                for side in sides
            )
            try:
                transitions.append(_Transition(before, after, *read_formula(parts[3])))
            except InputError as error:
                raise InputError(f"line {number}: {error}") from None
    if not 0 < len(transitions) <= _MOST_TRANSITIONS:
        raise InputError(f"a scheme has from 1 to {_MOST_TRANSITIONS} transitions. {_EXAMPLE}")
    return transitions


def _prey(transitions: list[_Transition], given: str | None) -> str:
    used = list(dict.fromkeys(name for t in transitions for name in t.before if t.before[name] > t.after[name]))
    never_made = [name for name in used if not any(t.after[name] > t.before[name] for t in transitions)]
    usual = [name for name in ("N", "F") if name in used]
    likely = [normal_name(given)] if given else usual[: 1 if "N" in never_made else 2] or never_made
    if len(likely) != 1 or likely[0] not in used:
        raise InputError(
            "cannot tell what is eaten. One transition must use it up, as S + N -> H does. "
            "Name it with --prey, or prey=."
        )
    return likely[0]


class _Kinetics:
    """Each state's name stands for its share of all the predators."""

    def __init__(self, transitions: list[_Transition], states: list[str], prey: str, predators: str) -> None:
        self.states, self.predators = states, predators
        changes = np.array([[t.after[name] - t.before[name] for name in states] for t in transitions])
        self.sizes = _predators_in_each(changes, states)
        fluxes = []
        for t in transitions:
            if not (meeting := t.before.total() - t.before[prey]):
                raise InputError("a transition has no predator on its left. Begin each with an activity state.")
            flux = t.rate * parameter(predators) ** (meeting - 1)
            for name in t.before.elements():
                flux = flux * parameter(name)
            fluxes.append(flux)
        self.flows = [sum((f * float(k) for f, k in zip(fluxes, row, strict=True)), ZERO) for row in changes.T]
        self.uptake = sum(
            (f * (t.before[prey] - t.after[prey]) for f, t in zip(fluxes, transitions, strict=True)), ZERO
        )
        whole = sum((parameter(name) * float(size) for name, size in zip(states, self.sizes, strict=True)), ZERO)
        self.steady = [self.uptake, whole - 1, *self.flows[1:]]
        if stuck := [name for name, row in zip(states, changes.T, strict=True) if row.any() and row.min() >= 0]:
            raise InputError(
                f"predators never leave {wording.listed(stuck)}. Add a way back: {stuck[0]} -> {states[0]}, rate"
            )

    def uptake_at_rest(self, values: Mapping[str, float]) -> float:
        def at(roots: list[Expr], shares: np.ndarray) -> list[Any]:
            return evaluate(roots, {**values, **dict(zip(self.states, shares, strict=True))})

        ends = []
        for start in (np.eye(len(self.states))[0], np.ones(len(self.states))):
            path = solve_ivp(
                lambda _, x: at(self.flows, x), (0, 1e6), start / (start @ self.sizes), "LSODA", rtol=1e-10, atol=1e-14
            )
            ends.append(at([self.uptake], path.y[:, -1])[0] if path.success else np.nan)
        if not (ends[0] > 1e-9 and np.isclose(ends[0], ends[1], 1e-6, 0)):
            raise InputError(
                "the activities do not settle to one steady state in which prey are eaten. "
                "Check that rates are positive, and that every state leads back to searching."
            )
        return float(ends[0])

    def is_first_order(self, formula: str, values: dict[str, float]) -> bool:
        """The error must fall a hundredfold when the predators fall tenfold."""
        points = [values | {self.predators: density} for density in (1e-3, 1e-4)]
        uptakes = [self.uptake_at_rest(point) for point in points]
        errors = np.abs(_at(formula, points) / uptakes - 1)
        needs_company = uptakes[1] < uptakes[0] / 5  # then the first order is all that there is
        return bool(errors[1] < errors[0] / (5 if needs_company else 30) + 1e-8)


def _predators_in_each(changes: np.ndarray, states: list[str]) -> np.ndarray:
    """One, or more in a state such as a fighting pair. The transitions must neither make nor lose predators."""
    if not changes.sum(axis=1).any():
        return np.ones(len(states))
    sizes = np.linalg.svd(changes)[2][-1]
    sizes = np.round(sizes / (sizes[np.abs(sizes).argmin()] or np.nan), 6)
    if not (np.all(sizes >= 1) and np.all(sizes % 1 == 0)) or (changes @ sizes).any():
        raise InputError(
            "the transitions make or lose predators. Count those on both sides of each, as in S + S -> 2 W; "
            "and let one kind of prey alone be used up."
        )
    return sizes
