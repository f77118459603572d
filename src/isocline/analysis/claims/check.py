"""A claim about a model, put to many trials.

A false claim often fails only in a thin strip, beside where the claim or the model changes. So the trials are
scattered first and then crowded there. A failure counts as a counter-example only once `precise` has confirmed it,
and its values are then rounded as far as they still fail. That no trial fails is no proof.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isocline._errors import InputError
from isocline.analysis.claims.facts import PosedClaim, TrialOutcomes, Values, try_points
from isocline.analysis.claims.logic import FACTS, FALSE, TRUE, UNKNOWN, read_claim
from isocline.analysis.claims.precise import confirm
from isocline.analysis.claims.sampling import Sampler
from isocline.analysis.common import wording
from isocline.analysis.common.arguments import whole_number
from isocline.analysis.common.result import Frozen, Result
from isocline.analysis.continuation.sweep import Sweep, make_axis
from isocline.analysis.equilibria.study import Study
from isocline.analysis.kinds import kind_of
from isocline.engine import work
from isocline.engine.system import Axis
from isocline.model.model import Model, check_is_model, definition_of, ranges_of
from isocline.model.printing import number
from isocline.model.syntax import normal_name

MOST_TRIALS, _MOST_AXES, _MOST_CONFIRMED, _BATCH = 1_000_000, 24, 12, 20_000
_PERSISTENCE_TRIALS = 60  # by default, since each verdict is slow
_HALVINGS = 4  # of the way between two trials whose equilibria are unlike


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Check(Result):
    """`holds` is True if no trial failed, which is no proof; and None if some failed but none was confirmed."""

    claim: str
    given: str | None
    holds: bool | None
    trials: int
    failures: int
    undecided: int
    without_equilibrium: int  # left out, since the claim is about one
    conserved: Frozen[float]
    box: Frozen[tuple[float, float]]
    counterexample: Frozen[float] | None
    facts: Frozen[float | bool | None] | None  # at the counter-example

    def _rows(self) -> list[list[str]]:
        example = self.counterexample
        rows = [["parameter", "tried", *(["counter-example"] if example else [])]]
        for name, value in self.model.parameters.items():
            tried = " to ".join(map(number, self.box.get(name, (value,))))
            rows.append([name, tried, *([number(example.get(name, value))] if example else [])])
        return rows

    def _sentences(self) -> list[str]:
        if self.counterexample is not None:
            settings = ",".join(f"{name}={number(x)}" for name, x in self.counterexample.items())
            words = {True: "true", False: "false", None: "undecided"}
            facts = (
                f"{name} = {wording.number(x, 6)}" if isinstance(x, float) else f"{name} is {words[x]}"
                for name, x in (self.facts or Frozen()).items()
            )
            sentences = [
                f"The claim fails, in {self.failures:,} of {self.trials:,} trials. A counter-example:",
                f"--set {settings}" if settings else "the model's own values",
                f"There {wording.listed(facts)}. Its equilibria were confirmed with 50 digits.",
            ]
        elif self.holds:
            noun = "trials" if self.trials > 1 else "trial"
            sentences = [f"No counter-example in {self.trials:,} {noun}. That is no proof."]
        else:
            sentences = [f"Undecided: {self.failures:,} of {self.trials:,} trials failed, but none could be confirmed."]
        if self.undecided:
            sentences.append(f"{self.undecided:,} more trials were too close to call, or undecided.")
        if self.without_equilibrium:
            sentences.append(
                f"{self.without_equilibrium:,} more had no positive equilibrium. 'coexists' tests for one."
            )
        if self.conserved:
            sentences.append(f"The starting values fix {wording.point(self.conserved)}. Give others to change that.")
        return sentences

    def __str__(self) -> str:
        held = wording.point({name: x for name, x in self.model.parameters.items() if name not in self.box}, digits=8)
        tried = "; ".join(filter(None, [wording.spans(self.box), held and f"held at {held}"]))
        return "\n".join([*self._sentences(), *([f"Tried: {tried}."] if tried else [])])


def check(
    model: Model,
    claim: str,
    *,
    given: str | None = None,
    box: Mapping[str, Sequence[float]] | None = None,
    fixed: Sequence[str] = (),
    trials: int | None = None,
    seed: int = 0,
) -> Check:
    """Look for parameter values at which a claim is false.

    A claim compares parameters and quantities at a positive equilibrium, and may use `coexists`, `stable`,
    `positive_equilibria` and `persistent`, joined by `and`, `or`, `not`, `implies` and `iff`. Every parameter with a
    range, in the model or in `box`, is varied, unless it is named in `fixed` or was changed with `set`.

    >>> check(isocline.load("ricker"), "stable iff r < 2").holds
    True
    >>> check(isocline.load("ricker"), "stable iff r < 2.5").counterexample
    {'r': 2.4}
    """
    check_is_model(model)
    if definition_of(model).is_forced:
        raise InputError(f"{model.name} is forced (its rates use t), so it has no equilibria to make claims about.")
    conditions = None if given is None else read_claim(model, given, "the condition")
    question, axes = _ranges(PosedClaim(model, read_claim(model, claim, "the claim"), conditions), box, fixed)
    if model.kind == "delay" and question.names & {"#trace", "#determinant"}:
        raise InputError(
            "a delay model has no one Jacobian, and so no trace or determinant. Use stable or return_time."
        )
    usual = _PERSISTENCE_TRIALS if "#persistent" in question.names else kind_of(model).effort.claim_trials
    if (count := whole_number(usual if trials is None else trials, "trials")) > MOST_TRIALS:
        raise InputError(f"there may be at most {MOST_TRIALS:,} trials. Ask for fewer.")
    search = _CounterexampleSearch(question, axes, whole_number(seed, "seed", 0))
    return _outcome(search, count, claim, given)


def _outcome(search: _CounterexampleSearch, count: int, claim: str, given: str | None) -> Check:
    question, axes = search.question, search.axes
    points, found = search.run(count)
    failing, decided = found.applies & (found.holds == FALSE), found.applies & (found.holds != UNKNOWN)
    if not found.applies.any():
        also = " and had a positive equilibrium" if question.is_local else ""
        raise InputError(
            f"no trial met the conditions{also}, so nothing was tested. "
            f"Varied were: {', '.join(axis.name for axis in axes) or 'none'}; --box gives or changes a range. "
            "An equality can only fix a parameter at a number."
        )
    example, facts, cleared = search.counterexample(points[:, failing])
    if not decided.any() or (cleared == decided.sum() and example is None and not axes):
        raise InputError("the claim was undecided in every trial. It may sit on a tie, or have no value there.")
    failures = int(failing.sum()) - cleared
    is_unconfirmed = example is None and failures != 0
    defaults = definition_of(question.model).defaults
    changed = {name: x for name, x in question.model.parameters.items() if x != defaults[name]}
    totals = Study(search.sweep.model if search.sweep else question.model).totals
    return Check(
        model=question.model,
        claim=claim,
        given=given,
        holds=None if is_unconfirmed else example is None,
        trials=int(decided.sum()),
        failures=failures,
        undecided=int((found.applies & ~decided).sum()),
        without_equilibrium=int((~found.applies & (found.kind == 0)).sum()) if question.is_local else 0,
        conserved=Frozen({} if totals.values is None else zip(totals.describe(), totals.values.tolist(), strict=True)),
        box=Frozen({axis.name: (axis.low, axis.high) for axis in axes}),
        counterexample=None if example is None else Frozen(changed | example),
        facts=None if example is None else _named(question, facts),
    )


def _ranges(question: PosedClaim, box: Any, fixed: Any) -> tuple[PosedClaim, list[Axis]]:
    model = question.model
    if not isinstance(box or {}, Mapping):
        raise InputError("box must map parameters to ranges, as in box={'K': (1, 10)}.")
    held = {make_axis(model, name, (0, 1)).name for name in ([fixed] if isinstance(fixed, str) else fixed)}
    asked = {normal_name(str(name)): ends for name, ends in (box or {}).items()}
    for part in question.given.conjuncts() if question.given else ():
        sides = {side.op: side.value for side in part.sides}
        if part.op == "==" and sides.keys() == {"parameter", "const"} and sides["parameter"] in model.parameters:
            if sides["parameter"] in held and model.parameters[sides["parameter"]] != sides["const"]:
                raise InputError(f"{sides['parameter']} is given two different values. Remove one.")
            model = model.set({sides["parameter"]: sides["const"]})
            held.add(sides["parameter"])
    if both := held & asked.keys():
        raise InputError(f"{min(both)} is given both a value and a range. Remove one.")
    held |= {name for name, value in model.parameters.items() if value != definition_of(model).defaults[name]}
    names = [name for name in model.parameters if name in ranges_of(model) and name not in held]
    axes = [make_axis(model, name, asked.get(name), f"--box {name}=1:10") for name in dict.fromkeys([*names, *asked])]
    if len(axes) > _MOST_AXES:
        raise InputError(f"{len(axes)} parameters have ranges, and at most {_MOST_AXES} can vary. Fix some with --set.")
    if not axes and not held:
        raise InputError("no parameter has a range. Give one (--box K=1:10), or write K = ... in [low, high].")
    return replace(question, model=model), axes


class _CounterexampleSearch:
    def __init__(self, question: PosedClaim, axes: list[Axis], seed: int) -> None:
        self.question, self.axes, self.sampler = question, axes, Sampler(question, axes, seed)
        self.sweep = Sweep(question.model, axes) if axes else None

    def judge(self, points: np.ndarray) -> TrialOutcomes:
        if not self.sweep:
            truth = confirm(self.question, {})[0]
            applies = self.question.applies(self.question.unknowing({})) != FALSE
            return TrialOutcomes(np.full(1, applies), np.full(1, truth), *np.zeros((2, 1)))
        parts = [TrialOutcomes(np.zeros(0, dtype=bool), *np.zeros((3, 0)))]
        for first in range(0, points.shape[1], _BATCH):
            work.report("Trying the claim", first / points.shape[1])
            parts.append(try_points(self.question, self.sweep, points[:, first : first + _BATCH]))
        return _joined(parts)

    def run(self, count: int) -> tuple[np.ndarray, TrialOutcomes]:
        """Half are scattered, and a quarter each lie near the claim's own boundaries and near the model's."""
        if not self.sweep:
            return np.empty((0, 1)), self.judge(np.empty((0, 1)))
        sampler = self.sampler
        points = sampler.scattered(count - count // 2)
        points = np.hstack([points, sampler.near_the_claim(points, count // 4)])
        tried, found = [points], [self.judge(points)]
        a, b = sampler.unlike(found[0].kind, (count - points.shape[1]) // _HALVINGS)
        near, far, kind = points[:, a], points[:, b], found[0].kind[a]
        for _ in range(_HALVINGS if a.size else 0):
            tried.append(middle := (near + far) / 2)
            found.append(self.judge(middle))
            near, far = np.where(found[-1].kind == kind, middle, near), np.where(found[-1].kind == kind, far, middle)
        if points.size and (left := count - sum(part.shape[1] for part in tried)) > 0:
            tried.append(sampler.scattered(left))
            found.append(self.judge(tried[-1]))
        return np.hstack(tried), _joined(found)

    def counterexample(self, failing: np.ndarray) -> tuple[dict[str, float] | None, Values, int]:
        """With its facts, and how many of the failures turned out to be none."""
        cleared = 0
        for point in failing.T[:_MOST_CONFIRMED]:
            truth, cases = confirm(self.question, self._named(point))
            cleared += truth == TRUE
            if truth == FALSE:
                short = self._named(self._shortened(failing[:, :8] if self.sweep else failing, point))
                again, better = confirm(self.question, short)
                return (short, better[0], cleared) if again == FALSE else (self._named(point), cases[0], cleared)
        return None, {}, cleared

    def _named(self, point: np.ndarray) -> dict[str, float]:
        return {axis.name: float(x) for axis, x in zip(self.axes, point, strict=True)}

    def _shortened(self, others: np.ndarray, point: np.ndarray) -> np.ndarray:
        """Each value in turn becomes the model's own, or as short a decimal as still fails."""
        if "#persistent" in self.question.names:  # whose trials are slow
            points, passes, digits = np.column_stack([point]), 1, [1, 2]
        else:
            points, passes, digits = np.column_stack([point, others]), 2, [1, 2, 3, 4, 6, 8]
        lengths = np.zeros(points.shape)
        for k, axis in list(enumerate(self.axes)) * passes:
            usual = self.question.model.parameters[axis.name]
            options = np.array([[usual, *(float(f"{x:.{d}g}") for d in digits), x] for x in points[k]])
            tried = np.repeat(points, options.shape[1], axis=1)
            tried[k] = options.ravel()
            inside = (tried[k] >= axis.low) & (tried[k] <= axis.high) & (tried[k] != 0)
            unchanged = slice(options.shape[1] - 1, None, options.shape[1])  # these are known to fail
            inside[unchanged] = False
            found, fails = self.judge(tried[:, inside]), np.zeros(options.size, dtype=bool)
            fails[inside] = found.applies & (found.holds == FALSE)
            fails[unchanged] = True
            lengths[k] = choice = fails.reshape(options.shape).argmax(axis=1)
            points[k] = options[np.arange(len(options)), choice]
        return points[:, (lengths**2).sum(axis=0).argmin()]


def _joined(parts: list[TrialOutcomes]) -> TrialOutcomes:
    return TrialOutcomes(
        *(np.concatenate(field) for field in zip(*(vars(part).values() for part in parts), strict=True))
    )


def _named(question: PosedClaim, facts: Values) -> Frozen[float | bool | None]:
    shown = ["#positive_equilibria", "#stable", *sorted(question.names - question.model.parameters.keys())]
    found: dict[str, float | bool | None] = {}
    for name in shown:
        value, word = float(facts[name]), name.lstrip("#")
        is_fact = name[0] == "#" and word in (*FACTS, "oscillatory")
        if np.isnan(value):
            found[word] = None
        else:
            found[word] = bool(value) if is_fact else value
    return Frozen(found)
