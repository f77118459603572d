"""A model as an .ode file that XPPAUT runs to the same orbit."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Mapping

from isocline._errors import InputError
from isocline.model.definition import Definition
from isocline.model.expr import TIME, ZERO, Expr, apply, evaluate, fold, parameter, rebuild, state, substitute, walk
from isocline.model.printing import number
from isocline.model.rewriting import at_infinity
from isocline.model.xpp import signs
from isocline.model.xpp.formulas import FUNCTIONS, UNSUPPORTED

_TAKEN = {*FUNCTIONS, *UNSUPPORTED, "t", "pi", "delay", "sum", "of", "if", "then", "else", "not", "start", "end"}
_SIGNS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "pow": "^", "gt": ">", "ge": ">=", "eq": "=="}
_LEVELS = {"add": 1, "sub": 1, "mul": 2, "div": 2}
_LONGEST_NAME, _LONGEST_FORMULA = 9, 100
Text = tuple[str, int]


def to_ode(definition: Definition, values: Mapping[str, float], start: Mapping[str, float]) -> str:
    return _Writer(definition, values, start).text()


class _Writer:
    def __init__(self, definition: Definition, values: Mapping[str, float], start: Mapping[str, float]) -> None:
        self.definition, self.values = definition, values
        self.start = {
            name: start[definition.species[k]] for name, k in zip(definition.states, definition.owners, strict=True)
        }
        self.names: dict[str, str] = {}
        self.notes: list[str] = []
        self.fixed: list[str] = []
        self.integrals: dict[Expr, Expr] = {}
        for name in (*definition.states, *values):
            self.name(name)

    def name(self, own: str) -> str:
        """XPP ignores case, and takes only short names in ASCII."""
        if own not in self.names:
            letters = "".join(c if c.isascii() else unicodedata.name(c, "x").split()[-1].lower() for c in own)
            stem = re.sub(r"^[\d_]+|\W", "", letters.replace("[t-", "_"))[:_LONGEST_NAME] or "x"
            taken = _TAKEN | {name.lower() for name in self.names.values()}
            options = (stem, *(f"{stem[: _LONGEST_NAME - 4]}_{k}" for k in range(2, 1000)))
            self.names[own] = next(
                name for name in options if name.lower() not in taken and not re.match("arg[0-9]", name)
            )
            if self.names[own] != own and " " not in own:
                self.notes.append(f"{self.names[own]} is {own}")
        return self.names[own]

    def _plain_past(self, roots: list[Expr]) -> list[Expr]:
        """XPP can delay nothing but a state, so each integral becomes one, and each delay moves inward."""

        def earlier(value: Expr, lag: Expr) -> Expr:
            moved = {n: apply("delay", n.args[0], n.args[1] + lag) for n in walk([value]) if n.op == "delay"}
            moved |= {n: apply("delay", n, lag) for n in walk([value]) if n.op == "state"}
            return substitute([value], moved | {TIME: TIME - lag})[0]

        def visit(node: Expr, args: list[Expr]) -> Expr:
            if node.op == "delay":
                return earlier(*args)
            if node.op != "integral":
                return rebuild(node, args)
            if self.definition.histories or "time" in node.uses:
                raise InputError("an integral can be written for XPP only with a constant history, and without t.")
            total = state(f"total {len(self.integrals) + 1}")
            self.integrals[total] = args[0] - earlier(*args)
            at_rest: list[Expr] = fold(
                [args[0] * args[1]], lambda n, parts: parts[0] if n.op == "delay" else rebuild(n, parts)
            )
            self.start[total.value] = float(evaluate(at_rest, {**self.values, **self.start})[0])
            self.notes.append(f"{self.name(total.value)} is an integral: its start suits these values alone")
            return total

        return fold(roots, visit)

    def _held_at_zero(self) -> list[Expr]:
        definition = self.definition
        lows = {name: evaluate([low], self.values)[0] for name, (low, _) in definition.ranges.items()}
        falling = signs.may_turn_negative(definition, self.values, [name for name, low in lows.items() if low < 0])
        return [
            rate
            if name not in falling or definition.is_delayed
            else apply("pick", ZERO if definition.is_map else state(name), rate, apply("max", rate, 0))
            for name, rate in zip(definition.states, definition.rates, strict=True)
        ]

    def formulas(self, roots: list[Expr], named: Mapping[Expr, str] | None) -> list[str]:
        """With `named`, those parts and any long ones become fixed quantities."""

        def visit(node: Expr, parts: list[Text]) -> Text:
            text, level = self._write(node, parts)
            if named is not None and parts and (node in named or len(text) > _LONGEST_FORMULA):
                name = self.name(named.get(node, f"part {len(self.fixed) + 1}"))
                self.fixed.append(f"{name}={text}")
                return name, 4
            return text, level

        return [text for text, _ in fold(roots, visit)]

    def _write(self, node: Expr, parts: list[Text]) -> Text:
        def inside(k: int, least: int) -> str:
            return parts[k][0] if parts[k][1] >= least else f"({parts[k][0]})"

        op = node.op
        if op == "const":
            return number(max(-1e300, min(1e300, node.value))), 0 if node.value < 0 else 4
        if not parts:
            return "t" if op == "time" else self.name(node.value), 4
        if op in _SIGNS:
            level = _LEVELS.get(op, 3)
            first = parts[0][0] if level == 1 else inside(0, 4 if level == 3 else 2)
            return first + _SIGNS[op] + inside(1, level + 1), level if level < 3 or op == "pow" else 0
        if op == "neg":
            return "-" + inside(0, 2), 0
        if op in ("where", "pick"):
            test = parts[0][0] if op == "where" else f"{inside(0, 4)}>0"
            return f"if({test})then({parts[1][0]})else({parts[2][0]})", 0
        return f"{'ln' if op == 'log' else op}({','.join(text for text, _ in parts)})", 4

    def text(self) -> str:
        definition = self.definition
        infinite = {parameter(name): math.copysign(1, x) for name, x in self.values.items() if math.isinf(x)}
        meanings = {
            name: value for name, value in definition.meanings.items() if value.args and "integral" not in value.uses
        }
        count = len(definition.states)
        plain = self._plain_past(at_infinity([*self._held_at_zero(), *meanings.values()], infinite))
        rates = self.formulas(
            plain[:count] + list(self.integrals.values()), dict(zip(plain[count:], meanings, strict=True))
        )
        left = "{}(t+1)=" if definition.is_map else "{}'="
        equations = [left.format(self.name(name)) + rate for name, rate in zip(self.start, rates, strict=True)]
        starts = [f"{self.name(name)}(0)={number(x)}{self._history(name)}" for name, x in self.start.items()]
        parameters = [f"par {self.name(name)}={number(x)}" for name, x in self.values.items() if math.isfinite(x)]
        notes = self.notes + [f"{symbol.value} is infinite, and the limit is taken" for symbol in infinite]
        notes += ["XPP does not check the model's 'require'"] * bool(definition.requirements)
        comments = [f"# {note}".encode("ascii", "backslashreplace").decode() for note in notes]
        return "\n".join([*comments, *parameters, *self.fixed, *equations, *starts, self._options(), "done", ""])

    def _history(self, name: str) -> str:
        """XPP starts at the leading number, and takes the whole formula as the history."""
        past = self.definition.histories.get(name)
        return f"*0+({self.formulas([past], None)[0]})" if past else ""

    def _options(self) -> str:
        method = "meth=discrete" if self.definition.is_map else "meth=cvode, dt=0.05, toler=1e-10, atoler=1e-14"
        if self.definition.is_forced and not self.definition.is_map:  # a free step would pass over a pulse
            method = "meth=rungekutta, dt=0.001, nout=50"
        if lags := evaluate([lag for lag, _, _ in self.definition.delays], self.values):
            method = f"meth=rungekutta, dt=0.0002, nout=250, delay={number(float(f'{2 * sum(set(lags)) + 1:.3g}'))}"
        return f"@ total=100, bound=1e30, maxstor=100000, {method}"
