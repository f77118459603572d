"""An XPP formula rewritten in the model language, with the brackets that XPP's own precedence implies."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass

NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
NAME = r"[A-Za-z_]\w*"
_TOKEN = re.compile(rf"{NUMBER}|[iI]'|{NAME}|\*\*|[<>=!]=|.", re.ASCII)
# Comparisons bind as tightly as powers, & as a product and | as a sum. All group from the left.
_BINDING = {"+": 1, "-": 1, "|": 1, "*": 2, "/": 2, "&": 2} | dict.fromkeys(
    ("^", "**", "<", ">", "<=", ">=", "==", "!="), 3
)
_SAME = ("sin", "cos", "tan", "atan", "sinh", "cosh", "tanh", "exp", "log", "log10", "sqrt", "abs", "sign")
FUNCTIONS = {name: f"{name}({{}})" for name in _SAME} | {
    "ln": "log({})",
    "heav": "heaviside({})",
    "max": "max({}, {})",
    "min": "min({}, {})",
    "asin": "(2*atan(({0})/(1 + sqrt(1 - ({0})^2))))",
    "acos": "(pi/2 - 2*atan(({0})/(1 + sqrt(1 - ({0})^2))))",
}
UNSUPPORTED = {
    *("ran", "normal", "poisson", "mod", "flr", "ceil", "atan2", "erf", "erfc", "lgamma", "besselj", "bessely"),
    *("besseli", "shift", "ishift", "del_shft", "hom_bcs", "set", "int"),
}
_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_DEEPEST = 40


class Unreadable(Exception):
    """The caller adds the line."""


@dataclass(frozen=True)
class _Text:
    text: str
    level: int = _ATOM
    is_truth: bool = False

    def inside(self, least: int) -> str:
        return self.text if self.level >= least else f"({self.text})"

    @property
    def truth(self) -> str:
        return self.text if self.is_truth else f"({self.text} != 0)"


def translate(formula: str, name_of: Callable[[str, str], str]) -> str:
    """`name_of(name, use)` gives our spelling of a name, whose use is 'value', 'call' or 'delay'."""
    reader = _FormulaReader(_TOKEN.findall(re.sub(r"\s+", "", formula)), name_of)
    result = reader.expression(1)
    if reader.tokens:
        raise Unreadable(f"unexpected '{reader.tokens[0]}' in the formula. Check its operators and brackets.")
    return result.text


class _FormulaReader:
    def __init__(self, tokens: list[str], name_of: Callable[[str, str], str], depth: int = 0) -> None:
        self.tokens, self.name_of, self.depth = tokens, name_of, depth
        self.is_in_sum = False

    def take(self, wanted: str | None = None) -> str:
        if not self.tokens or (wanted and self.tokens[0].lower() != wanted):
            raise Unreadable(f"the formula lacks {f'a {wanted!r}' if wanted else 'its end'}. Complete it.")
        return self.tokens.pop(0)

    def expression(self, least: int) -> _Text:
        self.depth += 1
        if self.depth > 2 * _DEEPEST:
            raise Unreadable("this formula is nested too deeply. Give its parts names.")
        left = self.operand(least)
        while self.tokens and _BINDING.get(self.tokens[0], 0) >= least:
            operator = self.take()
            left = _joined(operator, left, self.expression(_BINDING[operator] + 1))
        self.depth -= 1
        return left

    def operand(self, least: int) -> _Text:
        token = self.take()
        if token in "+-":
            inner = self.expression(max(3, least))
            return inner if token == "+" else _Text("-" + inner.inside(_POWER), _SUM)
        if token == "(":
            inner = self.expression(1)
            self.take(")")
            return inner
        if re.fullmatch(NUMBER, token):
            return _Text(token)
        if not re.fullmatch(NAME, token, re.ASCII):
            raise Unreadable(f"unexpected '{token}' in the formula. Check its operators and brackets.")
        if token.lower() == "not" and self.tokens[:1] == ["("]:
            return self.negation(least)
        return self.call(token) if self.tokens[:1] == ["("] else _Text(self.name_of(token, "value"))

    def negation(self, least: int) -> _Text:
        """XPP's not is no function: it binds like a leading minus, and takes no operator that binds as tightly."""
        if least > _BINDING["*"]:
            raise Unreadable(
                "XPP miscalculates a 'not' straight after * / & ^, a comparison or a leading minus. Write (not(...))."
            )
        return _Text(f"({self.expression(3).text} == 0)", is_truth=True)

    def arguments(self) -> list[_Text]:
        self.take("(")
        found = [self.expression(1)]
        while self.tokens[:1] == [","]:
            self.take()
            found.append(self.expression(1))
        self.take(")")
        return found

    def call(self, name: str) -> _Text:
        key = name.lower()
        if key == "delay":
            self.take("(")
            state = self.name_of(self.take(), "delay")
            self.take(",")
            lag = self.expression(1)
            self.take(")")
            return _Text(f"{state}(t - {lag.inside(_PRODUCT)})")
        own = self.name_of(name, "call") if key not in (*FUNCTIONS, "if", "sum") else None
        parts = self.arguments()
        texts = [part.text for part in parts]
        if own:
            return _Text(f"{own}({', '.join(texts)})")
        if len(parts) != (wanted := 2 if key in ("max", "min", "sum") else 1):
            raise Unreadable(f"{key} takes {wanted} argument{'s' * (wanted > 1)}. Check the commas.")
        if key == "sum":
            return self.total(*texts)
        if key == "if":
            for word in ("then", "else"):
                self.take(word)
                texts += [part.text for part in self.arguments()]
            return _Text(f"if({', '.join(texts)})")
        return _Text(FUNCTIONS[key].format(*texts))

    def total(self, low: str, high: str) -> _Text:
        if not (re.fullmatch(r"\d{1,4} \d{1,4}", f"{low} {high}") and 0 <= int(high) - int(low) < 100):
            raise Unreadable("sum is supported with up to 100 terms, between two whole numbers. Write them out.")
        if self.is_in_sum:
            raise Unreadable("XPP has one i' for all sums, so one inside another goes wrong. Write the inner one out.")
        self.take("of")
        self.is_in_sum = True
        body, terms = self.tokens, []
        for k in range(int(low), int(high) + 1):
            self.tokens = [str(k) if token.lower() == "i'" else token for token in body]
            terms.append(self.arguments()[0].inside(_PRODUCT))
            if sum(map(len, terms)) > 20_000:
                raise Unreadable("this sum is too long. Simplify it.")
        self.tokens, self.is_in_sum = body[len(body) - len(self.tokens) :], False
        return _Text(" + ".join(terms), _SUM)


def _joined(operator: str, left: _Text, right: _Text) -> _Text:
    if operator in "+-":
        return _Text(f"{left.text} {operator} {right.inside(_PRODUCT)}", _SUM)
    if operator in ("*", "/"):
        is_negation = re.fullmatch(r"-[\w.^*/]+", left.text)
        return _Text(
            f"{left.inside(_SUM if is_negation else _PRODUCT)}{operator}{right.inside(_POWER)}",
            _SUM if is_negation else _PRODUCT,
        )
    if operator in ("^", "**"):
        return _Text(f"{left.inside(_ATOM)}^{right.inside(_ATOM)}", _POWER)
    if operator in "&|":
        return _Text(f"{'min' if operator == '&' else 'max'}({left.truth}, {right.truth})", is_truth=True)
    return _Text(f"({left.text} {operator} {right.text})", is_truth=True)
