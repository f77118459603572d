"""The grammar: text in, statements out. Nothing in a model is ever run as Python."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

from lark import Lark, Token, Transformer, UnexpectedCharacters, UnexpectedToken, v_args

from isocline._errors import ModelError
from isocline.model.text import plain_operators

MOST_NESTING = 40
GREEK = (
    "alpha", "beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "iota", "kappa", "lambda", "mu", "nu", "xi",
    "pi", "rho", "sigma", "tau", "phi", "chi", "psi", "omega",
)  # fmt: skip
NEUTRAL_DELAY = (
    "a delayed derivative makes a neutral delay equation, which is not supported. Only states and defined names "
    "can be delayed, as in N(t - T)."
)

_RAISED_DIGITS, _RAISED_LETTERS = "⁰¹²³⁴⁵⁶⁷⁸⁹", "ᵃᵇᶜᵈᵉᶠᵍʰⁱʲᵏˡᵐⁿᵒᵖʳˢᵗᵘᵛʷˣʸᶻᵝᵞᵟᶿᵠ"
_RAISED = _RAISED_DIGITS + _RAISED_LETTERS
_GRAMMAR = rf"""
statement: expr "=" expr [range]            -> assignment
         | NAME "'" "=" expr                -> primed
         | expr range                       -> box
         | "history" NAME "=" expr          -> history
         | "require" expr                   -> requirement
range: "in" "[" expr "," expr "]"
?expr: sum | sum (COMPARE sum)+             -> compare
?sum: product | product (SIGN product)+
?product: unary | unary (TIMES unary)+
?unary: power | SIGN unary                  -> signed
?power: atom | atom _POWER unary | atom RAISED -> raised
?atom: NUMBER                               -> number
     | NAME                                 -> name
     | NAME "(" expr ("," expr)* ")"        -> call
     | NAME "[" expr "]"                    -> index
     | "(" expr ")"                         -> group
SIGN: "+" | "-"
TIMES: /\*(?!\*)|\//
_POWER: "^" | "**"
COMPARE: /<=|>=|==|!=|[<>≤≥≠]/
RAISED: /[⁺⁻]?([{_RAISED_DIGITS}]+|[{_RAISED_LETTERS}])/
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?/
NAME: /[^\W\d{_RAISED}½¼¾](?:[^\W{_RAISED}½¼¾]|[\u0300-\u036f])*|∞/
%ignore /\s+/
"""


@dataclass(frozen=True)
class Node:
    """A piece of a statement. `text` is a name or a number; for a chain, `operators` stand between the parts."""

    kind: str
    column: int
    text: str = ""
    parts: tuple[Node, ...] = ()
    operators: tuple[str, ...] = ()
    depth: int = 1

    def descend(self) -> Iterator[Node]:
        yield self
        for part in self.parts:
            yield from part.descend()


@dataclass(frozen=True)
class Statement:
    """`kind` is assignment, primed, box, history or requirement."""

    kind: str
    left: Node
    right: Node | None
    bounds: tuple[Node, Node] | None
    line: int = 0
    comment: str = ""


@dataclass(frozen=True)
class Source:
    """A model's text and where it came from, for messages."""

    name: str
    text: str

    def error(self, problem: str, line: int, column: int) -> ModelError:
        return ModelError(problem, self.name, line, column, self.text.split("\n")[line - 1])


def normal_name(name: str) -> str:
    """One spelling for names that look alike: the micro sign and mu, a PDF's italic letters and plain ones."""
    return "inf" if name == "∞" else unicodedata.normalize("NFKC", str(name))


def _branch(kind: str, column: int | None, parts: Any, text: str = "", operators: Any = ()) -> Node:
    return Node(kind, column or 1, text, tuple(parts), tuple(operators), 1 + max((p.depth for p in parts), default=0))


def _chain(kind: str, items: tuple[Any, ...]) -> Node:
    spelling = {"≤": "<=", "≥": ">=", "≠": "!="}
    return _branch(kind, items[0].column, items[::2], operators=[spelling.get(op, str(op)) for op in items[1::2]])


@v_args(inline=True)
class _ToNodes(Transformer[Token, Statement]):
    def number(self, token: Token) -> Node:
        return _branch("number", token.column, (), str(token))

    def name(self, token: Token) -> Node:
        return _branch("name", token.column, (), normal_name(token))

    def call(self, token: Token, *arguments: Node) -> Node:
        return _branch("call", token.column, arguments, normal_name(token))

    def index(self, token: Token, when: Node) -> Node:
        return _branch("index", token.column, [when], normal_name(token))

    def group(self, inner: Node) -> Node:
        return _branch("group", inner.column, [inner])

    def signed(self, sign: Token, operand: Node) -> Node:
        return _branch("negative", sign.column, [operand]) if sign == "-" else operand

    def power(self, base: Node, exponent: Node) -> Node:
        return _branch("power", base.column, [base, exponent])

    def raised(self, base: Node, token: Token) -> Node:
        exponent = _branch(
            "number" if token[-1] in _RAISED_DIGITS else "name", token.column, (), normal_name(token.lstrip("⁺⁻"))
        )
        return self.power(base, _branch("negative", token.column, [exponent]) if token[0] == "⁻" else exponent)

    def sum(self, *items: Any) -> Node:
        return _chain("sum", items)

    def product(self, *items: Any) -> Node:
        return _chain("product", items)

    def compare(self, *items: Any) -> Node:
        return _chain("compare", items)

    def range(self, low: Node, high: Node) -> tuple[Node, Node]:
        return low, high

    def assignment(self, left: Node, right: Node, bounds: tuple[Node, Node] | None) -> Statement:
        return Statement("assignment", left, right, bounds)

    def primed(self, token: Token, right: Node) -> Statement:
        return Statement("primed", self.name(token), right, None)

    def box(self, left: Node, bounds: tuple[Node, Node]) -> Statement:
        return Statement("box", left, None, bounds)

    def history(self, token: Token, right: Node) -> Statement:
        return Statement("history", self.name(token), right, None)

    def requirement(self, condition: Node) -> Statement:
        return Statement("requirement", condition, None, None)


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, start="statement", parser="lalr", lexer="basic", transformer=_ToNodes())


def parse(source: Source) -> list[Statement]:
    statements = []
    for number, line in enumerate(source.text.split("\n"), 1):
        code, _, comment = plain_operators(line).partition("#")
        comment = line[len(code) + 1 :].strip()
        for piece in re.finditer(r"[^;]+", code):
            if piece[0].strip():
                found = _parse_statement(source, number, piece[0], piece.start())
                statements.append(Statement(found.kind, found.left, found.right, found.bounds, number, comment))
    return statements


def _parse_statement(source: Source, line: int, code: str, offset: int) -> Statement:
    _check_brackets(source, line, code, offset)
    code = " " * offset + code
    try:
        statement: Any = _parser().parse(code)
    except UnexpectedCharacters as error:
        raise source.error(_explain_character(error.char), line, error.column) from None
    except UnexpectedToken as error:
        at_end = error.token.type == "$END"
        column = len(code.rstrip()) + 1 if at_end else error.column
        problem = _explain_token(code[: column - 1].strip(), "" if at_end else str(error.token), code[column - 1 :])
        raise source.error(problem, line, column) from None
    for node in (statement.left, statement.right, *(statement.bounds or ())):
        if node and node.depth > 4 * MOST_NESTING:
            raise source.error("this expression is nested too deeply. Give its parts names.", line, node.column)
    return statement


def _check_brackets(source: Source, line: int, code: str, offset: int) -> None:
    opened: list[tuple[str, int]] = []
    for match in re.finditer(r"[][()]", code):
        bracket, column = match[0], offset + match.start() + 1
        if bracket in "([":
            opened.append((bracket, column))
            if len(opened) > MOST_NESTING:
                problem = f"brackets nest deeper than the limit of {MOST_NESTING}. Give the inner parts names."
                raise source.error(problem, line, column)
        elif not opened or opened.pop()[0] + bracket not in ("()", "[]"):
            raise source.error(
                f"this '{bracket}' has no matching opening bracket. Add one, or remove it.", line, column
            )
    if opened:
        problem = f"this '{opened[-1][0]}' is never closed. Close it on the same line; a statement cannot run on."
        raise source.error(problem, line, opened[-1][1])


def _explain_character(character: str) -> str:
    remedies = {
        "{": "Group with round brackets.", "√": "Write sqrt(...).", "|": "Write abs(...).", ":": "Define with '='.",
        "&": "Multiply conditions to require both: (a > 0)*(b > 0).", "%": "Comments start with '#'.",
        "\\": "Write plain names and operators, not LaTeX.", ".": "Names cannot contain a dot; multiply with '*'.",
        "\ufffd": "Save the file as UTF-8.", "½": "Write 1/2.",
    }  # fmt: skip
    shown = f"'{character}'" if character.isprintable() else f"the character U+{ord(character):04X}"
    return f"{shown} has no meaning in a model. " + remedies.get(character, "Remove it, or put it after a '#'.")


def _explain_token(before: str, token: str, rest: str) -> str:
    forms = "Write an equation (dN/dt = ...), a parameter (K = 10) or a start (N(0) = 5); comments start with '#'."
    last = re.search(r"([\w.]+|\S)$", before)
    previous = last[0] if last else ""
    if token in ("in", "require", "history") and ("=" in before or not before) or previous in ("require", "history"):
        return f"'{token if token in ('in', 'require', 'history') else previous}' is a reserved word. Rename it."
    if "=" in before and (re.match(r"'\s*\(", rest) or (token == "(" and re.search(r"/\s*dt\s*\)$", before))):
        return NEUTRAL_DELAY
    if "=" not in before + rest:
        return f"this is not a statement. {forms}"
    if not token:
        return "the statement ends too soon. Finish it on this line; a statement cannot run on."
    if token == "," and re.match(r",[0-9]", rest) and previous.isdigit():
        return "unexpected ','. Write decimals with a point, and large numbers without separators."
    if token in (",", "="):
        return f"unexpected '{token}'. Put each statement on a line of its own, or ';' between them."
    if token == "[":
        return "square brackets are for ranges and N[t+1] only. Group with round brackets."
    if "=" in before and re.match(r"[\w(.]", token) and re.search(rf"[\w.){_RAISED}]$", previous):
        if previous[0].isdigit() and token[0].isdigit():
            return f"two numbers in a row. Write '{previous}{token}' or '{previous}*{token}'."
        return f"an operator is missing. To multiply, write '{previous}*{token}'."
    return f"unexpected '{token}'. " + ("A value is missing before it." if "=" in before else forms)
