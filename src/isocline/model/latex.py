"""A model's equations in LaTeX, which is what notebooks typeset."""

from __future__ import annotations

import re
from collections.abc import Mapping

from isocline.model.declarations import Declarations
from isocline.model.responses import FUNCTIONS
from isocline.model.syntax import GREEK, Node

_SIGNS = {"<=": r"\le", ">=": r"\ge", "!=": r"\ne", "==": "="}


def equations(declared: Declarations, values: Mapping[str, float]) -> str:
    defined = {name: s for name, s in (declared.values | declared.functions).items() if name not in values}
    lines = []
    for name, statement in (declared.equations | defined).items():
        is_rate = name in declared.equations and not declared.is_map
        assert statement.right
        lines.append(
            (rf"\frac{{d{_name(name)}}}{{dt}}" if is_rate else _math(statement.left)) + f" &= {_math(statement.right)}"
        )
    lines += [rf"& \text{{provided that }} {_math(statement.left)}" for statement in declared.requirements]
    numbers = [f"{_name(name)} = {_number(f'{x:.6g}')}" for name, x in values.items()]
    lines += ["& " + r",\quad ".join(numbers[k : k + 6]) for k in range(0, len(numbers), 6)]
    return r"$$\begin{aligned}" + r" \\ ".join(lines) + r"\end{aligned}$$"


def _number(text: str) -> str:
    return re.sub(r"[eE]\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text).replace("inf", r"\infty")


def _name(name: str) -> str:
    if name not in FUNCTIONS and (match := re.fullmatch(r"([^_]+)_(.+)|([^\W\d_]+)(\d+)", name)):
        base, index = (part for part in match.groups() if part)
        return f"{{{_name(base)}}}_{{{_name(index)}}}"
    if name in (*GREEK, "inf"):
        return rf"{{\{name.replace('inf', 'infty')}}}"
    return name if len(name) == 1 and name != "_" else r"\mathrm{" + name.replace("_", r"\_") + "}"


def _bare(node: Node) -> str:
    return _math(node.parts[0] if node.kind == "group" else node)


def _math(node: Node) -> str:
    if node.kind in ("number", "name"):
        return (_number if node.kind == "number" else _name)(node.text)
    if node.kind == "power":
        return f"{{{_math(node.parts[0])}}}^{{{_bare(node.parts[1])}}}"
    if node.kind == "product":
        factors = [node.parts[0]]
        for operator, part in zip(node.operators, node.parts[1:], strict=True):
            over = Node("product", 1, parts=tuple(factors), operators=("*",) * (len(factors) - 1))
            factors = (
                [*factors, part]
                if operator == "*"
                else [Node("fraction", 1, parts=(over if factors[1:] else factors[0], part))]
            )
        texts = [rf"\left({_math(f)}\right)" if k and f.kind == "negative" else _math(f) for k, f in enumerate(factors)]
        return "".join(
            (r" \cdot " if text.lstrip("{")[0] in "0123456789." else r"\,") * bool(k) + text
            for k, text in enumerate(texts)
        )
    if node.kind == "fraction":
        return r"\frac{" + "}{".join(map(_bare, node.parts)) + "}"
    parts = list(map(_math, node.parts))
    if node.kind == "negative":
        return f"-{parts[0]}"
    if node.kind == "index":
        return f"{{{_name(node.text)}}}_{{{parts[0]}}}"
    if node.kind in ("call", "group"):
        return (_name(node.text) if node.text else "") + rf"\left({', '.join(parts)}\right)"
    return parts[0] + "".join(
        f" {_SIGNS.get(op, op)} {part}" for op, part in zip(node.operators, parts[1:], strict=True)
    )
