"""An .ode file as model text. Each statement keeps its line, so that a later message points into the user's file."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from dataclasses import replace

from isocline._errors import ModelError
from isocline.model.declarations import RESERVED
from isocline.model.definition import Definition, define
from isocline.model.expr import evaluate
from isocline.model.printing import number
from isocline.model.syntax import Source
from isocline.model.xpp import signs
from isocline.model.xpp.formulas import FUNCTIONS, NUMBER, UNSUPPORTED, Unreadable, translate
from isocline.model.xpp.statements import OdeFile, OdeStatement, read_statements

_NAMING = ("flow", "map", "parameter", "held", "fixed", "function")
_STARTING = ("init", "start", "array start")


def from_ode(source: Source) -> tuple[str, list[str]]:
    """The model text, and warnings of whatever XPP reads in a way that its author may not have meant."""
    ode = read_statements(source)
    text = _Translation(ode).text()
    warnings = list(dict.fromkeys(ode.warnings))
    return text + "".join(f"# Warning, {warning}\n" for warning in warnings), warnings


class _Translation:
    def __init__(self, ode: OdeFile) -> None:
        self.ode, self.declared = ode, dict[str, OdeStatement]()
        self.delayed: dict[str, int] = {}  # each with a line that delays it
        self.uses_time = False
        for statement in ode.of(*_NAMING):
            key = statement.name.lower()
            if key in (*FUNCTIONS, "t", "pi", "delay", "sum", "if", "then", "else", "not"):
                raise self.error(f"'{statement.name}' is XPP's own word. Choose another name.", statement.line)
            if earlier := self.declared.get(key):
                problem = f"'{statement.name}' is declared twice (XPP ignores case; see line {earlier.line})."
                raise self.error(f"{problem} Rename one.", statement.line)
            self.declared[key] = statement
        self.states = {statement.name.lower(): statement for statement in ode.of("flow", "map")}
        self.is_map = bool(ode.of("map")) or ode.options.get("meth", ("",))[0].startswith("d")
        self.starts = dict.fromkeys(self.states, "0")
        self.written: dict[str, OdeStatement] = {}  # x(0)=..., which is also the history
        for statement in ode.of("init", "start") + ode.of("array start"):
            if (key := statement.name.lower()) not in self.states:
                raise self.error(f"'{statement.name}' has a start but no equation. Remove it.", statement.line)
            if statement.kind == "array start":
                self.starts[key] = self._array_start(statement)
                continue
            self.starts[key] = ode.leading_number(statement.line, key, re.sub(r"\s", "", statement.right), quiet=True)
            self.written |= {key: statement} if statement.kind == "start" else {}

    def _array_start(self, statement: OdeStatement) -> str:
        """Unlike x(0)=..., x[1..3](0)=... is a whole formula. XPP works it out last, so it overrides other starts."""
        values = {given.name.lower(): given.right for given in self.ode.of("parameter")} | {"pi": "pi"}

        def number_of(name: str, use: str) -> str:
            if use != "value" or name.lower() not in values:
                raise Unreadable(f"the start of an array may use only numbers and parameters, not '{name}'.")
            return f"({values[name.lower()]})"

        try:
            text = f"x' = 0; value = {translate(statement.right, number_of)}"
        except Unreadable as error:
            raise self.error(str(error), statement.line) from None
        try:
            return number(define(Source(self.ode.source.name, text)).defaults["value"])
        except ModelError as error:
            raise self.error(error.problem, statement.line) from None

    def error(self, problem: str, line: int) -> ModelError:
        return self.ode.source.error(problem, line, 1)

    def spelled(self, name: str) -> str:
        own = self.declared[name.lower()].name if name.lower() in self.declared else name
        return own + "_" * (own in RESERVED or own == "heaviside")

    def formula(self, statement: OdeStatement) -> str:
        arguments = {name.lower(): name + "_" * (name.lower() in RESERVED) for name in statement.arguments}

        def name_of(name: str, use: str) -> str:
            key = name.lower()
            if use == "value" and (key in arguments or key in ("t", "pi")):
                self.uses_time |= key == "t" and key not in arguments and statement.kind != "aux"
                return arguments.get(key, key)
            if not (meaning := self.declared.get(key)):
                if key in UNSUPPORTED:
                    raise Unreadable(f"{key} is not supported. Rewrite the formula without it.")
                if any(aux.name.lower() == key for aux in self.ode.of("aux")):
                    raise Unreadable(f"'{name}' is aux, and so only for output. Define it as {name}=... too.")
                raise Unreadable(f"unknown name '{name}'. Declare it, as in: par {name}=1")
            if (meaning.kind == "function") != (use == "call"):
                raise Unreadable(f"'{name}' is {'not ' * (use == 'call')}a function. Check its brackets.")
            if use == "delay":
                if self.is_map:
                    raise Unreadable("delay is not supported in a map. Add a state that holds the last value.")
                if key not in self.states:
                    raise Unreadable(f"XPP delays only states, and '{name}' is none. Delay the states in it.")
                self.delayed.setdefault(key, statement.line)
            if statement.kind == "held" and key in self.states:
                self.ode.warn(statement.line, f"!{statement.name} keeps the starting value of {name}.")
                return f"({self.starts[key]})"
            if statement.kind == meaning.kind == "fixed" and meaning.line > statement.line:
                self.ode.warn(
                    statement.line, f"XPP would use a stale {name}, defined later; isocline uses its value now."
                )
            return self.spelled(name)

        if re.search(r"\w\s+[\w.]", statement.right):
            self.ode.warn(statement.line, "XPP drops the blanks in a formula, and so joins two words or numbers here.")
        try:
            return translate(statement.right, name_of)
        except Unreadable as error:
            raise self.error(str(error), statement.line) from None

    def _statement(self, statement: OdeStatement) -> str:
        kind, name = statement.kind, self.spelled(statement.name)
        if kind == "comment":
            return f"# {statement.right}".rstrip()
        if kind == "parameter":
            return f"{name} = {statement.right}"
        if kind in ("flow", "map"):
            name = f"{name}[t+1]" if self.is_map else f"d{name}/dt"
        elif kind == "function":
            name += f"({', '.join(a + '_' * (a.lower() in RESERVED) for a in statement.arguments)})"
        elif kind == "aux":
            twins = [aux.line for aux in self.ode.of("aux") if aux.name == statement.name]
            is_taken = (
                name.lower() in (*self.declared, *FUNCTIONS, *RESERVED) or len(twins) > 1 or not name.isidentifier()
            )
            name = f"aux{statement.line}_{statement.name}" if is_taken else name
        try:
            return f"{name} = {self.formula(statement)}"
        except ModelError as error:
            if kind != "aux":
                raise
            self.ode.warn(statement.line, f"aux {statement.name} is only output, and is left out: {error.problem}")
            return ""

    def text(self) -> str:
        ode, lines = self.ode, defaultdict[int, list[str]](list)
        for statement in ode.statements:
            if statement.kind not in _STARTING:
                lines[statement.line].append(self._statement(statement))
        last = {statement.name.lower(): statement.line for statement in ode.of("flow", "map") + ode.of(*_STARTING)}
        for key, line in last.items():
            lines[line] += self._start(key)
        self._check_options()
        rows = ["; ".join(lines[k]) for k in range(1, max(lines, default=0) + 1)]
        text = "\n".join(rows) + "\n"
        return text + "".join(f"{line}\n" for line in self._ranges(self._defined(text)))

    def _start(self, key: str) -> list[str]:
        name, written = self.spelled(key), self.written.get(key)
        lines = [f"{name}(0) = {self.starts[key]}"]
        if key not in self.delayed:
            if written:
                self.ode.leading_number(written.line, f"{written.name}(0)", re.sub(r"\s", "", written.right))
        elif not written:
            if float(self.starts[key]):
                self.ode.warn(
                    self.delayed[key],
                    f"after 'init', the history of {name} is 0. For a constant one, write {name}(0)=...",
                )
            lines.append(f"history {name} = 0")
        elif not re.fullmatch(rf"[+-]?{NUMBER}", written.right):
            lines.append(f"history {name} = {self.formula(replace(written, kind='aux'))}")
        return lines

    def _check_options(self) -> None:
        options = self.ode.options
        if "fold" in options:
            raise self.error("@ fold (states on a circle) is not supported. Remove it.", options["fold"][1])
        if "t0" in options and not re.fullmatch(r"[0.]+", options["t0"][0]):
            if self.uses_time:
                raise self.error("@ t0 is not supported where rates use t. Add it to t in them.", options["t0"][1])
            self.ode.warn(options["t0"][1], "isocline counts time from 0, and not from t0.")
        if self.delayed and "delay" not in options:
            self.ode.warn(
                min(self.delayed.values()), "without '@ delay=' XPP takes every lag as 0; isocline uses the lags."
            )

    def _defined(self, text: str) -> Definition:
        try:
            return define(Source(self.ode.source.name, text))
        except ModelError as error:
            raise self.error(error.problem, min(error.line, self.ode.source.text.count("\n") + 1)) from None

    def _ranges(self, definition: Definition) -> list[str]:
        values, start = definition.defaults, {self.spelled(key): float(x) for key, x in self.starts.items()}
        signed = {name for name, x in start.items() if x < 0}
        longest = max((float(x) for x in evaluate([d for d, _, _ in definition.delays], values)), default=0.0)
        for name, past in definition.histories.items():
            signed |= {name for k in range(50) if evaluate([past], values | {"t": -longest * k / 49})[0] < 0}
        excused = signs.overshoots_only(definition, values, start) if self.is_map else set()
        while more := signs.may_turn_negative(definition, values, signed) - excused:
            signed |= more
        lines = []
        for name in (name for name in definition.species if name in signed):
            if start[name] > 0:
                remedy = "If it is one, convert the file and remove its range."
                self.ode.warn(
                    definition.declared.equations[name].line,
                    f"{name} can turn negative, so it is not taken as a population. {remedy}",
                )
            reach = f"{float(f'{2 * max(abs(start[name]), 1):.1g}'):g}"
            low, high = self._window(name) or (f"-{reach}", reach)
            lines.append(f"{name} in [{low}, {high}]  # it can turn negative, so it is no population")
        return lines

    def _window(self, name: str) -> tuple[str, str] | None:
        """The ends of XPP's plot, if this state is on one of its axes and they reach below zero."""
        options = {key: value for key, (value, _) in self.ode.options.items()}
        for axis in "xy":
            low, high = options.get(f"{axis}lo", ""), options.get(f"{axis}hi", "")
            is_plotted = name.lower() in (options.get(f"{axis}p"), options.get(f"{axis}plot"))
            is_read = is_plotted and re.fullmatch(rf"-{NUMBER} -?{NUMBER}", f"{low} {high}")
            if is_read and -math.inf < float(low) < min(0, float(high)) and float(high) < math.inf:
                return low, high
        return None
