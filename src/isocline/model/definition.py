"""From declarations to expression graphs: names resolved, functions expanded, lags and delays checked."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from graphlib import CycleError, TopologicalSorter

from isocline._errors import ModelError, did_you_mean
from isocline.model import expr
from isocline.model.calculus import derivatives
from isocline.model.declarations import Declarations, declare, spelled
from isocline.model.delays import MOST_ECHOES, MOST_NESTED_INTEGRALS, NearRest, TooManyDelays
from isocline.model.expr import ONE, PAST, TIME, ZERO, Expr, apply, const, substitute, walk
from isocline.model.responses import FUNCTIONS
from isocline.model.syntax import NEUTRAL_DELAY, Node, Source, Statement, parse

MOST_OPERATIONS = 2000
MOST_LAGGED_STATES = 20

_ARITY = dict.fromkeys("exp log ln log10 sqrt abs sin cos tan atan sinh cosh tanh heaviside sign".split(), 1)  # noqa: SIM905
_ARITY |= {"min": 2, "max": 2, "if": 3, "integral": 2}
CONSTANTS = {"t": TIME, "pi": const(math.pi), "π": const(math.pi), "inf": expr.INFINITY}
_OPERATORS = {"+": "add", "-": "sub", "*": "mul", "/": "div"}


@dataclass(frozen=True, eq=False)
class Definition:
    """What a model's text says, whatever the parameter values. `states` are the species, then a map's lags."""

    declared: Declarations
    species: tuple[str, ...]
    states: tuple[str, ...]
    owners: tuple[int, ...]  # for each state, the species whose present or past value it is
    rates: tuple[Expr, ...]
    meanings: dict[str, Expr]  # of every name
    defaults: dict[str, float]
    ranges: dict[str, tuple[Expr, Expr]]  # of parameters and of states
    starts: dict[str, Expr]
    histories: dict[str, Expr]
    requirements: tuple[Expr, ...]
    delays: tuple[tuple[Expr, Statement, Node], ...]

    @property
    def is_map(self) -> bool:
        return self.declared.is_map

    @property
    def is_delayed(self) -> bool:
        return any(not rate.uses.isdisjoint(PAST) for rate in self.rates + self.requirements)

    @property
    def is_forced(self) -> bool:
        return any("time" in rate.uses for rate in self.rates + self.requirements)


def define(source: Source) -> Definition:
    return _Resolver(declare(source, parse(source))).definition()


class _Resolver:
    def __init__(self, declared: Declarations) -> None:
        self.declared = declared
        self.meanings: dict[str, Expr] = {name: expr.state(name) for name in declared.equations}
        self.functions: dict[str, Expr] = {}
        self.defaults: dict[str, float] = {}
        self.lags: dict[Expr, tuple[str, int]] = {expr.state(name): (name, 0) for name in declared.equations}
        self.delays: list[tuple[Expr, Statement, Node]] = []
        self.statement = next(iter(declared.equations.values()))
        self.work = 0

    def error(self, problem: str, node: Node | None = None) -> ModelError:
        return self.declared.error(problem, self.statement, node)

    def definition(self) -> Definition:
        declared = self.declared
        for name in self._dependency_order():
            self._define(name)
        rates = [self._whole(statement) for statement in declared.equations.values()]
        requirements = tuple(map(self._requirement, declared.requirements))
        self._check_size([*rates, *requirements])
        self._check_delays([*rates, *requirements])
        ranges = {n: self._range(s) for n, s in (declared.values | declared.boxes).items() if s.bounds}
        starts = {name: self._fixed(s, s.right, "a starting value") for name, s in declared.starts.items()}
        histories = {name: self._history(statement) for name, statement in declared.histories.items()}
        starts = {name: substitute([past], {TIME: ZERO})[0] for name, past in histories.items()} | starts
        species = tuple(declared.equations)
        lagged = sorted((species.index(name), lag) for name, lag in self.lags.values() if lag)
        return Definition(
            declared,
            species,
            states=species + tuple(self._lag(species[i], lag).value for i, lag in lagged),
            owners=(*range(len(species)), *(i for i, _ in lagged)),
            rates=(*rates, *(self._lag(species[i], lag - 1) for i, lag in lagged)),
            meanings=self.meanings,
            defaults={name: self.defaults[name] for name in declared.values if name in self.defaults},
            ranges=ranges,
            starts=starts,
            histories=histories,
            requirements=requirements,
            delays=tuple(self.delays),
        )

    def _mentioned(self, statement: Statement) -> list[str]:
        assert statement.right
        own = {part.text for part in statement.left.parts}
        names = (n.text for n in statement.right.descend() if n.kind in ("name", "call", "index"))
        return [name for name in names if name not in own and self.declared.declares(name)]

    def _dependency_order(self) -> list[str]:
        named = self.declared.values | self.declared.functions
        needs = {name: [m for m in self._mentioned(s) if m in named] for name, s in named.items()}
        try:
            return list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            circle = error.args[1][::-1]
            self.statement = named[circle[0]]
            problem = f"circular definition: {' needs '.join(circle[:12])}. Give one of them a value or an equation."
            raise self.error(problem) from None

    def _define(self, name: str) -> None:
        if statement := self.declared.functions.get(name):
            arguments = {part.text: _argument(name, k) for k, part in enumerate(statement.left.parts)}
            self.functions[name] = self._whole(statement, arguments)
            return
        statement = self.declared.values[name]
        value = self._whole(statement)
        if value.op == "const" and not self._mentioned(statement):
            self.defaults[name] = value.value
            value = expr.parameter(name)
        elif statement.bounds:
            raise self.error(f"'{name}' is computed from other names, so it has no range. Remove 'in [...]'.")
        self.meanings[name] = value

    def _whole(self, statement: Statement, arguments: Mapping[str, Expr] | None = None) -> Expr:
        assert statement.right
        self.statement = statement
        return self._build(statement.right, arguments or {})

    def _fixed(self, statement: Statement, node: Node | None, what: str) -> Expr:
        assert node
        self.statement = statement
        value = self._build(node, {})
        if not value.is_fixed:
            raise self.error(f"{what} cannot depend on states or time. Use numbers and parameters.", node)
        return value

    def _range(self, statement: Statement) -> tuple[Expr, Expr]:
        assert statement.bounds
        low, high = (self._fixed(statement, node, "a range") for node in statement.bounds)
        return low, high

    def _history(self, statement: Statement) -> Expr:
        value = self._whole(statement)
        if not self.delays:
            raise self.error(f"only a delay model has a history. Write {statement.left.text}(0) = ... instead.")
        if not value.uses.isdisjoint(("state", *PAST)):
            raise self.error(
                "a history cannot depend on states or delays. Use t, numbers and parameters.", statement.right
            )
        return value

    def _requirement(self, statement: Statement) -> Expr:
        self.statement = statement
        if not any(node.kind == "compare" for node in statement.left.descend()):
            raise self.error("'require' needs a comparison, such as: require N > 0")
        return self._build(statement.left, {})

    def _check_size(self, roots: list[Expr]) -> None:
        size = len(walk(roots))
        self.work += size
        if size > MOST_OPERATIONS or self.work > 50 * MOST_OPERATIONS:
            raise self.error(f"the model grows past the limit of {MOST_OPERATIONS} operations here. Simplify it.")

    def _check_delays(self, roots: list[Expr]) -> None:
        if not self.delays:
            return
        try:
            self._check_size(NearRest(roots).roots)
        except TooManyDelays:
            _, self.statement, node = self.delays[-1]
            limits = f"{MOST_ECHOES} different delays, counting their sums, and integrals {MOST_NESTED_INTEGRALS} deep"
            raise self.error(f"a model may have at most {limits}. Merge or drop some.", node) from None

    def _build(self, node: Node, scope: Mapping[str, Expr]) -> Expr:
        if node.kind == "name":
            return self._look_up(node, scope)
        parts = [self._build(part, scope) for part in node.parts]
        if node.kind == "number":
            value = const(float(node.text))
            if value is ZERO and node.text.lower().partition("e")[0].strip("0."):
                raise self.error("this number is too small for a double (about 1e-308). Change the units.", node)
        elif node.kind == "call":
            value = self._call(node, parts, scope)
        elif node.kind == "index":
            value = self._earlier_generation(node, parts[0], scope)
        else:
            value = _combine(node, parts)
        if value.op == "const" and math.isnan(value.value):
            raise self.error("this has no value (such as 0/0, or the root of a negative number). Correct it.", node)
        if (
            value.op == "const"
            and math.isinf(value.value)
            and not any(math.isinf(p.value or 0) for p in _consts(parts))
        ):
            raise self.error("this is infinite, or too large for a double (1e308). For infinity, write inf.", node)
        return value

    def _look_up(self, node: Node, scope: Mapping[str, Expr]) -> Expr:
        name = node.text
        if value := scope.get(name) or self.meanings.get(name) or CONSTANTS.get(name):
            return value
        if name in self.functions or name in _ARITY:
            raise self.error(f"'{name}' is a function. Give its arguments: {name}(...).", node)
        if name.startswith("d") and name[1:] in self.declared.equations:
            if self.statement.right and any(
                n.kind == "call" and n.text == "dt" for n in self.statement.right.descend()
            ):
                raise self.error(NEUTRAL_DELAY, node)
            raise self.error("a derivative cannot stand on the right. Name that rate, and use the name.", node)
        known = {*scope, *self.declared.equations, *self.declared.values}
        pairs = [(name[:k], name[k:]) for k in range(1, min(len(name), 30))]
        product = next((f"{a}*{b}" for a, b in pairs if a in known and b in known), None)
        hint = f" Did you mean '{product}'?" if product else did_you_mean(name, known)
        remedy = "For Euler's number write exp(...); otherwise give" if name == "e" else "If it is new, give"
        raise self.error(f"unknown name '{name}'.{hint} {remedy} it a value ({name} = ...) or an equation.", node)

    def _call(self, node: Node, parts: list[Expr], scope: Mapping[str, Expr]) -> Expr:
        name = node.text
        if name in scope or name in self.meanings or name in CONSTANTS:
            return self._delayed(node, parts, scope)
        if name in self.functions:
            self._check_arity(node, len(self.declared.functions[name].left.parts))
            self._check_size([self.functions[name], *parts])
            return substitute([self.functions[name]], {_argument(name, k): part for k, part in enumerate(parts)})[0]
        if name == "dt" or (name.startswith("d") and name[1:] in self.declared.equations):
            raise self.error(NEUTRAL_DELAY, node)
        if response := FUNCTIONS.get(name):
            if len(parts) != len(response.arguments):
                raise self.error(f"'{name}' is called as {response.call}. Check the arguments.", node)
            formula = parse(Source(name, f"f = {response.formula}"))[0].right
            assert formula
            try:
                return self._build(formula, dict(zip(response.arguments, parts, strict=True)))
            except ModelError as error:
                raise self.error(f"in {response.call} = {response.formula}, {error.problem}", node) from None
        if name not in _ARITY:
            hint = did_you_mean(name, [*_ARITY, *self.functions, *FUNCTIONS])
            raise self.error(f"unknown function '{name}'.{hint} If it is new, define it: {name}(x) = ...", node)
        if name in ("min", "max") and len(parts) > 2:
            return reduce(lambda a, b: apply(name, a, b), parts)
        self._check_arity(node, _ARITY[name])
        return self._past("integral", node, *parts) if name == "integral" else _built_in(name, parts)

    def _check_arity(self, node: Node, count: int) -> None:
        if len(node.parts) != count:
            wanted = f"{count} argument{'s' * (count > 1)}"
            raise self.error(f"'{node.text}' takes {wanted}, not {len(node.parts)}. Check the commas.", node)

    def _delayed(self, node: Node, parts: list[Expr], scope: Mapping[str, Expr]) -> Expr:
        name, when = node.text, parts[0]
        value = self._look_up(node, scope)
        if len(parts) == 1 and when is TIME and not value.is_fixed:
            return value
        if when is ZERO and name in self.declared.equations:
            raise self.error(f"{name}(0) cannot be used in an expression. Make it a parameter, and use that.", node)
        if len(parts) > 1 or value.is_fixed or not any(part.text == "t" for part in node.parts[0].descend()):
            raise self.error(f"'{name}' is not a function. To multiply, write '{name}*(...)'.", node)
        if self.declared.is_map:
            raise self.error(f"a map takes its past in square brackets. Write {name}[t-1].", node)
        if not when.uses.isdisjoint(("state", *PAST)) or derivatives([when], TIME)[0] is not ONE:
            raise self.error(f"{_varying(when)} Write {name}(t - T), with T made of parameters.", node)
        return self._past("delay", node, value, -substitute([when], {TIME: ZERO})[0])

    def _past(self, op: str, node: Node, value: Expr, delay: Expr) -> Expr:
        if self.declared.is_map:
            raise self.error("a map has no integral. Add up the lags: N[t] + N[t-1].", node)
        if not delay.is_fixed:
            raise self.error(f"{_varying(delay)} Make it of numbers and parameters.", node)
        self.delays.append((delay, self.statement, node))
        if op == "delay" and value.uses.isdisjoint(("state", "integral")):
            return substitute([value], {TIME: TIME - delay})[0]
        return value * delay if value.is_fixed else apply(op, value, delay)

    def _earlier_generation(self, node: Node, when: Expr, scope: Mapping[str, Expr]) -> Expr:
        value = self._look_up(node, scope)
        if value.is_fixed or not any(part.text == "t" for part in node.parts[0].descend()):
            raise self.error(f"square brackets are for lags, as in N[t-1]. To multiply, write {node.text}*(...).", node)
        if not self.declared.is_map:
            raise self.error(f"a differential equation takes its past in round brackets: {node.text}(t - T).", node)
        shift = substitute([when], {TIME: ZERO})[0]
        if shift.op != "const" or not shift.value.is_integer() or derivatives([when], TIME)[0] is not ONE:
            raise self.error(f"a lag must be a whole number, written out: {node.text}[t-2].", node)
        if shift.value > 0:
            raise self.error(f"{spelled(node)} lies in the future. Name its right side, and use that name.", node)
        if node.text in scope and shift is not ZERO:
            raise self.error("a function's argument has no past. Pass the lagged value in instead.", node)
        self._check_size([value])
        earlier = {TIME: TIME + shift}
        for used in walk([value]):
            if used in self.lags:
                name, lag = self.lags[used]
                earlier[used] = self._lag(name, lag - int(shift.value), node)
        return substitute([value], earlier)[0]

    def _lag(self, name: str, lag: int, node: Node | None = None) -> Expr:
        value = expr.state(name)
        for k in range(1, lag + 1):
            value = expr.state(f"{name}[t-{k}]")
            self.lags[value] = name, k
            if len(self.lags) > len(self.declared.equations) + MOST_LAGGED_STATES:
                raise self.error(f"the lags of all species may add up to {MOST_LAGGED_STATES}. Shorten them.", node)
        return value


def _varying(delay: Expr) -> str:
    return f"this delay is {'state' if 'state' in delay.uses else 'time'}-dependent, but a delay must be constant."


def _consts(parts: list[Expr]) -> list[Expr]:
    return [part for part in parts if part.op == "const"]


def _argument(function: str, position: int) -> Expr:
    return expr.state(f"{function}#{position}")


def _combine(node: Node, parts: list[Expr]) -> Expr:
    if node.kind == "power":
        return parts[0] ** parts[1]
    if node.kind == "compare":
        return reduce(Expr.__mul__, map(_comparison, node.operators, parts, parts[1:]))
    value = -parts[0] if node.kind == "negative" else parts[0]
    for operator, part in zip(node.operators, parts[1:], strict=True):
        value = apply(_OPERATORS[operator], value, part)
    return value


def _comparison(operator: str, a: Expr, b: Expr) -> Expr:
    if operator in ("==", "!="):
        return apply("eq", a, b) if operator == "==" else 1 - apply("eq", a, b)
    return apply("ge" if "=" in operator else "gt", *((a, b) if ">" in operator else (b, a)))


def _built_in(name: str, parts: list[Expr]) -> Expr:
    z = parts[0]
    if name == "sqrt":
        return z**0.5
    if name == "log10":
        return const(math.log10(z.value)) if z.op == "const" and z.value > 0 else apply("log", z) / math.log(10)
    if name == "heaviside":
        return apply("ge", z, 0)
    if name == "sign":
        return apply("gt", z, 0) - apply("gt", 0, z)
    return apply({"ln": "log", "if": "where"}.get(name, name), *parts)
