"""The public Model, and where its text comes from."""

from __future__ import annotations

import math
import os
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from types import MappingProxyType
from typing import Any

from isocline._errors import InputError, ModelError, did_you_mean
from isocline.model import latex
from isocline.model import text as model_text
from isocline.model.definition import Definition, define
from isocline.model.delays import NearRest, with_means_at_zero
from isocline.model.expr import Expr, evaluate
from isocline.model.printing import number
from isocline.model.syntax import Source, normal_name
from isocline.model.xpp.reading import from_ode

_BUNDLED = Path(__file__).parent / "bundled"


class Model:
    """A population model and its parameter values. It never changes; `set` returns another.

    >>> model = Model("dN/dt = r*N*(1 - N/K); r = 1; K = 10")
    >>> model.set(K=6).parameters["K"]
    6.0
    """

    __slots__ = ("_definition", "_values")

    def __init__(self, text: str, *, name: str = "model") -> None:
        if not isinstance(text, str):
            raise InputError("Model takes the text of a model. To read a file, use isocline.load(path).")
        self._definition: Definition = define(Source(name, model_text.tidy(text, name)))
        self._values: dict[str, float] = dict(self._definition.defaults)
        self._check_values()

    @property
    def text(self) -> str:
        return self._definition.declared.source.text

    @property
    def name(self) -> str:
        """The bundled name, or the file's name without its folder and extension."""
        return Path(self._definition.declared.source.name).name.removesuffix(".model").removesuffix(".ode")

    @property
    def kind(self) -> str:
        """'flow', 'map' or 'delay'."""
        return "map" if self._definition.is_map else "delay" if self._definition.is_delayed else "flow"

    @property
    def states(self) -> tuple[str, ...]:
        return self._definition.species

    @property
    def parameters(self) -> Mapping[str, float]:
        return MappingProxyType(self._values)

    def set(self, values: Mapping[str, float | str] | None = None, /, **named: float | str) -> Model:
        """The same model with other parameter values. Use the mapping for names that Python reserves."""
        if values is not None and not isinstance(values, Mapping):
            raise InputError("set takes names and values: model.set(K=6), or model.set({'lambda': 0.3}).")
        changed = dict(self._values)
        for given, value in {**(values or {}), **named}.items():
            name = normal_name(str(given))
            if name not in changed:
                raise InputError(not_a_parameter(self, name))
            changed[name] = to_number(value, name)
        model = Model.__new__(Model)
        model._definition, model._values = self._definition, changed
        model._check_values()
        return model

    def __repr__(self) -> str:
        values = "".join(f", {name}={value:g}" for name, value in self._values.items())
        return f"<Model {self.name}: {self.kind} of {' '.join(self.states)}{values}>"

    def _repr_latex_(self) -> str:
        return latex.equations(self._definition.declared, self._values)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self.text, self._definition.declared.source.name, self._values)

    def _check_values(self) -> None:
        declared = self._definition.declared
        for name, (low, high) in ranges_of(self).items():
            if not low < high:
                statement = (declared.values | declared.boxes)[name]
                raise declared.error(
                    f"the range of '{name}' is [{low:g}, {high:g}]. Put the lower end first.", statement
                )
        for delay, statement, node in self._definition.delays:
            if not (length := numbers_for(self, [delay])[0]) >= 0:
                problem = f"this delay is {length:g}, which looks into the future. A delay must not be negative."
                raise declared.error(problem, statement, node)
            if math.isinf(length):
                raise declared.error("this delay is infinite. Give it a finite length.", statement, node)


# What the rest of the package needs of a model. These are functions, so that they are no part of its public face.


def definition_of(model: Model) -> Definition:
    return model._definition


def undelayed(model: Model) -> Model:
    """With a constant past, which is exact where every delay is zero."""
    if not model._definition.is_delayed:
        return model
    near, count = (
        NearRest(with_means_at_zero(model._definition.rates + model._definition.requirements)),
        len(model.states),
    )
    parts = tuple(near.at_rest(near.roots))
    return redefined(model, replace(model._definition, rates=parts[:count], requirements=parts[count:]))


def ranges_of(model: Model) -> dict[str, tuple[float, float]]:
    ends = {name: numbers_for(model, pair) for name, pair in model._definition.ranges.items()}
    return {name: (low, high) for name, (low, high) in ends.items()}


def starts_of(model: Model) -> dict[str, float]:
    return dict(zip(model._definition.starts, numbers_for(model, model._definition.starts.values()), strict=True))


def numbers_for(model: Model, expressions: Iterable[Expr]) -> list[float]:
    return [float(value) for value in evaluate(list(expressions), model._values)]


def redefined(model: Model, definition: Definition, values: Mapping[str, float] | None = None) -> Model:
    """A model that is derived from `model`, and keeps its text."""
    other = model.set()
    other._definition, other._values = definition, model._values | dict(values or {})
    return other


def not_a_parameter(model: Model, name: str, purpose: str = "set") -> str:
    listed = f"The parameters are {', '.join(model._values)}." if model._values else "The model has no parameters."
    if name in model.states:
        remedy = "Give its starting value with --start, or start= in Python." if purpose == "set" else listed
        return f"'{name}' is a state, not a parameter. {remedy}"
    if model._definition.declared.declares(name):
        return f"'{name}' is computed from other names, so it cannot be {purpose}. {listed}"
    return f"unknown parameter '{name}'.{did_you_mean(name, model._values)} {listed}"


def unused_parameters(model: Model) -> list[str]:
    """Parameters that nothing mentions, as when N0 is written for N(0)."""
    declared = model._definition.declared
    tables = (
        declared.equations,
        declared.values,
        declared.functions,
        declared.starts,
        declared.histories,
        declared.boxes,
    )
    nodes = [node for table in tables for s in table.values() for node in (s.right, *(s.bounds or ())) if node]
    used = {part.text for node in nodes + [s.left for s in declared.requirements] for part in node.descend()}
    return [name for name in model._values if name not in used]


def current_text(model: Model, start: Mapping[str, float] | None = None) -> str:
    """The text, with the present values and any `start` written in."""
    lines, declared, start = model.text.split("\n"), model._definition.declared, start or {}
    changes = [(declared.values[name], x) for name, x in model._values.items() if x != model._definition.defaults[name]]
    changes += [(declared.starts[name], x) for name, x in start.items() if name in declared.starts]
    for statement, value in sorted(changes, key=lambda change: -change[0].left.column):
        k, column = statement.line - 1, statement.left.column - 1
        old = re.compile(r"=\s*(.*?)\s*(\bin\s*\[|[;#]|$)").search(model_text.plain_operators(lines[k]), column)
        assert old
        lines[k] = lines[k][: old.start(1)] + number(value) + lines[k][old.end(1) :]
    return "\n".join(lines + [f"{name}(0) = {number(x)}" for name, x in start.items() if name not in declared.starts])


def check_is_model(given: object) -> None:
    if not isinstance(given, Model):
        raise InputError("expected a Model. Make one with isocline.load(path or name) or isocline.Model(text).")


def _restore(text: str, name: str, values: dict[str, float]) -> Model:
    return Model(text, name=name).set(values)


def to_number(value: Any, name: str) -> float:
    """A float from a number, or from text such as '1/3' or 'inf' read by the model grammar."""
    try:
        if isinstance(value, str):
            if any(c in value for c in ";#\n"):
                raise ValueError(value)
            value = define(Source(name, f"x' = 0; value = {model_text.tidy(value, name)}")).defaults["value"]
        result = float(value)
    except (ModelError, KeyError, TypeError, ValueError, OverflowError):
        result = math.nan
    if math.isnan(result):
        raise InputError(f"{name} must be a number, such as 6, 0.25 or 1e-3, not {str(value)[:40]!r}.")
    return result


def bundled_models() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUNDLED.glob("*.model"), key=lambda path: path.stem)}


def load(source: str | os.PathLike[str]) -> Model:
    """Read a model from a .model or XPPAUT .ode file, or take a bundled one by name. A file comes first.

    >>> load("group-defence").states
    ('x', 'y')
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError("load takes a path, or the name of a bundled model.")
    name, bundled = os.fspath(source), bundled_models()
    if not os.path.isfile(name) and name in bundled:
        return Model(model_text.read(bundled[name]), name=name)
    if not os.path.exists(name):
        if "=" in name:
            raise InputError("this looks like a model's text. Save it in a file, or use isocline.Model(text).")
        hint = did_you_mean(Path(name).stem, bundled)
        if os.path.isfile(name + ".model"):
            hint = f" Did you mean '{name}.model'?"
        raise InputError(f"there is no file or bundled model '{name}'.{hint} 'isocline models' lists the bundled ones.")
    if name.lower().endswith(".ode"):
        text, remarks = from_ode(Source(name, model_text.tidy(model_text.read(Path(name)), name)))
        for remark in remarks:
            warnings.warn(f"{name}, {remark}", stacklevel=2)
        return Model(text, name=name)
    return Model(model_text.read(Path(name)), name=name)
