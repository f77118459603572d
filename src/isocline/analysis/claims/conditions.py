"""Closed forms for the equilibria and their stability, each checked against the numerical answers.

The algebra is done by `symbolic`, under a time limit, for each set of species that may be present. A formula is kept
only if it agrees with the numerical equilibria at sampled parameter values, and accounts for one that no other does.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from isocline.analysis.claims.forms import ClosedForm, Conditions, Formula
from isocline.analysis.claims.verifier import Verifier
from isocline.analysis.common import wording
from isocline.analysis.common.result import Frozen
from isocline.analysis.equilibria.equilibria import rests_of, totals_of
from isocline.analysis.equilibria.rest_points import RestPoint
from isocline.analysis.equilibria.search import communities
from isocline.engine import work
from isocline.engine.system import System
from isocline.model.expr import COMPARISONS, Expr, parameter, walk
from isocline.model.model import Model, check_is_model, definition_of, ranges_of, undelayed
from isocline.model.rewriting import at_infinity
from isocline.symbolic.limited import ask, packed

_MOST_STATES = 6


def conditions(model: Model, *, time_limit: float = 20) -> Conditions:
    """Formulas for each equilibrium, its Jacobian, and the conditions for it to exist and to be stable.

    The algebra stops after `time_limit` seconds, and the result says what it did not find. Parameters are taken to be
    positive, unless their value or range is not.

    >>> [c.text for c in conditions(isocline.load("bda-malthus")).equilibria[-1].stable]
    ['e*w > h']
    """
    check_is_model(model)
    first = list(rests_of(model).points)
    system = System(model)
    ranges, names = ranges_of(model), [name.replace("[t-", "_lag").rstrip("]") for name in system.names]
    signed = [name for name, x in model.parameters.items() if min(x, *ranges.get(name, (0,))) < 0]
    signed += [name for name, flag in zip(names, system.signed, strict=True) if flag]
    forms, obstacle, is_finished = _by_algebra(system, names, signed, time_limit)
    verifier = Verifier(system, names)
    samples = [(dict(model.parameters), first), *(verifier.samples(forms, time_limit) if forms else ())]
    kept, explained = [], set[RestPoint]()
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
        but = f", except {wording.listed(exceptions)}" if exceptions else ""
        notes.append(
            f"Parameters are taken as positive{but}. "
            f"Every formula agrees with the numerical answers at {len(samples)} sets of their values."
        )
    return Conditions(
        model=model, equilibria=tuple(kept), complete=not missed, samples=len(samples), notes=tuple(notes)
    )


def _by_algebra(
    system: System, names: list[str], signed: list[str], time_limit: float
) -> tuple[list[ClosedForm], str | None, bool]:
    """The forms, as yet unchecked; why none were sought, if so; and whether the algebra finished in time."""
    model = system.model
    definition = definition_of(undelayed(model))
    infinite = {parameter(name): np.sign(x) for name, x in model.parameters.items() if np.isinf(x)}
    parts = at_infinity([*definition.rates, *(gap for r in definition.requirements for gap in _gaps(r))], infinite)
    question, obstacle = packed(parts), _obstacle(system, parts, names)
    for node in question["nodes"]:
        node[1] = names[system.names.index(node[1])] if node[0] == "state" else node[1]
    faces = [[face[owner] for owner in system.owners] for face in sorted(communities(system), key=sum)]
    asked = {"formulas": question, "states": names, "signed": signed, "faces": faces, "kind": model.kind}
    work.report("Doing the algebra", 0)
    answers, is_finished = ([], True) if obstacle else ask("conditions", asked, time_limit)
    merged: dict[int, dict[str, Any]] = {}
    for answer in answers:
        merged.setdefault(answer["key"], {}).update(answer)
    return [_closed_form(answer, names, system.species) for answer in merged.values()], obstacle, is_finished


def _gaps(requirement: Expr) -> list[Expr]:
    """What must be positive. Any other form is left as it is, and so is refused as a jump."""
    if requirement.op == "mul" and all(part.op in ("mul", *COMPARISONS) for part in requirement.args):
        return [gap for part in requirement.args for gap in _gaps(part)]
    return [requirement.args[0] - requirement.args[1] if requirement.op in ("gt", "ge") else requirement]


def _obstacle(system: System, rates: list[Expr], names: list[str]) -> str | None:
    if system.n > _MOST_STATES:
        return f"Closed forms are sought for up to {_MOST_STATES} states, and this model has {system.n}."
    if any(node.op in ("where", *COMPARISONS) or node.op == "const" and np.isinf(node.value) for node in walk(rates)):
        return "Closed forms are not sought where the rates jump or hold inf. Write each regime as a model of its own."
    if len(totals := totals_of(system)):
        return f"The model conserves {wording.listed(totals.describe())}. Use that to remove a state, and ask again."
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
