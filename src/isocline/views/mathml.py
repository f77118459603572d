"""A model's statements as MathML, which browsers typeset without scripts, fonts or a network."""

from __future__ import annotations

import re
import unicodedata
from html import escape

from isocline.model.model import Model, definition_of
from isocline.model.responses import FUNCTIONS
from isocline.model.syntax import GREEK, Node

_LETTERS = {name: unicodedata.lookup(f"GREEK SMALL LETTER {name.replace('lambda', 'lamda')}") for name in GREEK}
_LETTERS |= {
    name.title(): _LETTERS[name].upper()
    for name in ("gamma", "delta", "theta", "lambda", "sigma", "phi", "psi", "omega")
}
_LETTERS["inf"] = "∞"
_SIGNS = {"-": "−", "<=": "≤", ">=": "≥", "!=": "≠", "==": "="}


def typeset(model: Model) -> list[tuple[str, str]]:
    """Each equation, definition and requirement as a `math` element, with its comment as plain text."""
    declared, lines = definition_of(model).declared, []
    defined = {name: s for name, s in (declared.values | declared.functions).items() if name not in model.parameters}
    for name, statement in (declared.equations | defined).items():
        assert statement.right
        if name in declared.equations and not declared.is_map:
            left = f"<mfrac>{_row('<mi>d</mi>', _name(name))}<mrow><mi>d</mi><mi>t</mi></mrow></mfrac>"
        else:
            left = _math(statement.left)
        lines.append((_row(left, _sign("="), _math(statement.right)), statement.comment))
    lines += [(_row("<mtext>provided that&#160;</mtext>", _math(s.left)), s.comment) for s in declared.requirements]
    return [(f'<math displaystyle="true">{line}</math>', comment) for line, comment in lines]


def _row(*parts: str) -> str:
    return f"<mrow>{''.join(parts)}</mrow>"


def _sign(text: str) -> str:
    return f"<mo>{escape(_SIGNS.get(text, text))}</mo>"


def _function(name: str) -> str:
    return f"<mi>{name}</mi>" if name in FUNCTIONS else _name(name) if name else ""


def _name(name: str) -> str:
    if match := re.fullmatch(r"([^_]+)_(.+)|(\D+)(\d+)", name):
        base, index = (part for part in match.groups() if part)
        return f"<msub>{_name(base)}{f'<mn>{escape(index)}</mn>' if index.isdigit() else _name(index)}</msub>"
    return f"<mi>{escape(_LETTERS.get(name, name))}</mi>"


def _bare(node: Node) -> Node:
    return _bare(node.parts[0]) if node.kind == "group" else node


def _math(node: Node) -> str:
    if node.kind == "number":
        digits, _, power = node.text.lower().partition("e")
        scale = f"<mo>×</mo><msup><mn>10</mn><mn>{power.lstrip('+').replace('-', '−')}</mn></msup>" if power else ""
        return _row(f"<mn>{digits}</mn>", scale)
    if node.kind == "name":
        return _name(node.text)
    if node.kind == "product":
        return _product(node)
    if node.kind == "power":
        base = _math(node.parts[0])
        base = _row("<mo>(</mo>", base, "<mo>)</mo>") if node.parts[0].kind == "number" and "<msup>" in base else base
        return f"<msup>{base}{_math(_bare(node.parts[1]))}</msup>"
    parts = [_math(part) for part in node.parts]
    if node.kind == "negative":
        return _row(_sign("-"), parts[0])
    if node.kind == "index":
        return f"<msub>{_name(node.text)}{parts[0]}</msub>"
    if node.kind == "call" and node.text == "sqrt":
        return f"<msqrt>{parts[0]}</msqrt>"
    if node.kind in ("call", "group"):
        return _row(_function(node.text), _row("<mo>(</mo>", "<mo>,</mo>".join(parts), "<mo>)</mo>"))
    return _row(parts[0], *(_sign(op) + part for op, part in zip(node.operators, parts[1:], strict=True)))


def _product(node: Node) -> str:
    """Everything before a '/' goes above its bar; factors after the divisor follow the fraction."""
    done, run = "", [node.parts[0]]
    for operator, part in zip(node.operators, node.parts[1:], strict=True):
        if operator == "*":
            run.append(part)
            continue
        sign = ""
        if not done and run[0].kind == "negative":
            sign, run[0] = _sign("-"), run[0].parts[0]
        above = _math(_bare(run[0])) if len(run) == 1 else _factors(run) if run else _row(done)
        done = (done + "<mo>⋅</mo>" if done and run else sign) + f"<mfrac>{above}{_math(_bare(part))}</mfrac>"
        run = []
    return _row(done, "<mo>⋅</mo>" * bool(done and run), _factors(run))


def _factors(nodes: list[Node]) -> str:
    parts = []
    for k, node in enumerate(nodes):
        first = node.parts[0] if node.kind == "power" else node
        if k:
            parts.append("<mo>⋅</mo>" if first.kind in ("number", "negative") else '<mspace width="0.17em"></mspace>')
        parts.append(_row("<mo>(</mo>", _math(node), "<mo>)</mo>") if k and node.kind == "negative" else _math(node))
    return _row(*parts)
