"""The lines of an .ode file, sorted by what they declare."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from isocline.model.syntax import Source
from isocline.model.xpp.formulas import NAME, NUMBER, Unreadable

_REFUSED = {
    "w": "wiener (noise; use 'isocline risk')", "g": "global (events)", "m": "markov", "t": "table", "v": "volterra",
    "sp": "special", "so": "solv (algebraic equations)", "e": "export", "op": "options",
}  # fmt: skip
_IDLE = {"se": "set", "b": "bdry", "on": "only"}
_SHAPES = {
    "flow": rf"({NAME})'|[dD]({NAME})/[dD][tT]", "map": rf"({NAME})\([tT]\+1\)", "start": rf"({NAME})\(0\)",
    "held": rf"!({NAME})", "fixed": f"({NAME})", "function": rf"({NAME})\(({NAME}(?:,{NAME})*)\)",
}  # fmt: skip
_RANGE = r"\[[^\]]*\.\.[^\]]*\]"
_MOST_COPIES, _MOST_STATEMENTS = 200, 3000


@dataclass(frozen=True)
class OdeStatement:
    """`kind` is one of _SHAPES, or parameter, init, array start, aux or comment."""

    kind: str
    line: int
    name: str
    right: str
    arguments: tuple[str, ...] = ()


@dataclass
class OdeFile:
    source: Source
    statements: list[OdeStatement] = field(default_factory=list)
    options: dict[str, tuple[str, int]] = field(default_factory=dict)  # each with its line
    warnings: list[str] = field(default_factory=list)

    def warn(self, line: int, text: str) -> None:
        self.warnings.append(f"line {line}: {text}")

    def of(self, *kinds: str) -> list[OdeStatement]:
        return [statement for statement in self.statements if statement.kind in kinds]

    def leading_number(self, line: int, name: str, text: str, quiet: bool = False) -> str:
        """XPP reads no further than that, and says nothing."""
        number = re.match(rf"[+-]?{NUMBER}", text)
        value = number[0].lstrip("+") if number else "0"
        if not quiet and (not number or text[number.end() :].strip(";")):
            self.warn(line, f"XPP reads '{name}={text}' as {value}, and so does isocline. Write the number out.")
        return value


def read_statements(source: Source) -> OdeFile:
    found, line = OdeFile(source), 1
    try:
        for line, text in _lines(source):
            if re.fullmatch(r"[dD]\w*(\s*#.*)?", text):
                break
            is_array_start = re.match(rf"{NAME}{_RANGE}\(0\)", text)
            for copy in _copies(text):
                _sort(found, line, copy)
                if is_array_start:
                    found.statements[-1] = replace(found.statements[-1], kind="array start")
            if len(found.statements) > _MOST_STATEMENTS:
                raise Unreadable(f"the file grows past the limit of {_MOST_STATEMENTS} statements here.")
    except Unreadable as error:
        raise source.error(str(error), line, 1) from None
    return found


def _lines(source: Source) -> Iterator[tuple[int, str]]:
    """With continuations joined, and the lines of a % block repeated."""
    block: list[tuple[int, str]] = []
    span, pending, first = None, "", 1
    for number, raw in enumerate(source.text.split("\n"), 1):
        text, first = pending + raw.strip(), first if pending else number
        if pending := text[:-1] if text.endswith("\\") and not text.startswith("#") else "":
            continue
        if text.startswith("%") and not span:
            if not (span := _span(text)):
                raise source.error(f"a block opens with %[1..3], and has at most {_MOST_COPIES} copies.", number, 1)
        elif text.startswith("%") and span:
            yield from ((line, _indexed(each, j, source, line)) for j in span for line, each in block)
            span, block = None, []
        elif span:
            block += [(first, text)] * bool(text)
        elif text:
            yield first, text
    if span:
        raise source.error(
            "the % block is never closed. End it with a line that holds %.", block[0][0] if block else 1, 1
        )


def _span(text: str) -> range | None:
    ends = re.search(r"\[\s*(\d{1,6})\s*\.\.\s*(\d{1,6})\s*\]", text)
    return range(int(ends[1]), int(ends[2]) + 1) if ends and int(ends[2]) - int(ends[1]) < _MOST_COPIES else None


def _copies(text: str) -> list[str]:
    code = text.partition("#")[0]
    if text[0] in '#"' or not re.search(r"\[[^\]]*\.\.", code):
        return [text]
    if not (span := _span(code)):
        raise Unreadable(
            f"an array runs between two whole numbers, as in x[1..3], with at most {_MOST_COPIES} members."
        )
    if len(set(re.findall(_RANGE, code))) > 1:
        raise Unreadable("a line can run over only one range. Write the others with j, as in y[j+1].")
    return [_indexed(re.sub(_RANGE, "[j]", text), j) for j in span]


def _indexed(text: str, j: int, source: Source | None = None, line: int = 1) -> str:
    """XPP makes something of any index, such as j of [j/2] and 2 of [2*j]. Only those that mean what they say pass."""

    def value(index: re.Match[str]) -> str:
        if re.fullmatch(r"\s*[+-]?\d{1,9}\s*", index[1]):
            return str(int(index[1]))
        if form := re.fullmatch(r"j\s*(?:([-+*])\s*(\d{1,9})\s*)?", index[1]):
            amount = int(form[2] or 0)
            return str({"-": j - amount, "*": j * amount}.get(form[1], j + amount))
        problem = (
            f"XPP does not read the index [{index[1]}] as it is written. Use [j], [j+2], [j-2] or [j*2], with a small "
            "j and a whole number, and do other arithmetic outside the brackets, as in [j]/2."
        )
        raise source.error(problem, line, 1) if source else Unreadable(problem)

    code, mark, remark = text.partition("#")
    return text if text[0] == '"' else re.sub(r"\[([^\]]*)\]", value, code) + mark + remark


def _sort(found: OdeFile, line: int, text: str) -> None:
    if re.match(r"#include\b", text):
        raise Unreadable("#include is not supported. Paste that file in.")
    if text[0] in '#"':
        found.statements.append(OdeStatement("comment", line, "", text.lstrip('#" ')))
        return
    code, _, remark = text.partition("#")
    if text[0] == "@":
        _options(found, line, code[1:])
    elif keyword := re.match(rf"({NAME})\s+(?=[A-Za-z_0-9{{]|[+-]?\d)(?!\d*\.?\d*\s*$)", code):
        if re.search(r"\w=", remark) and keyword[1][0] in "pPiI":
            found.warn(line, f"XPP also reads what follows the #; here '{remark.strip()[:40]}' is a comment.")
        _keyword(found, line, keyword[1].lower(), code[keyword.end() :])
    else:
        found.statements.append(_definition(line, code))


def _definition(line: int, code: str) -> OdeStatement:
    left, equals, right = code.partition("=")
    left, right = re.sub(r"\s+", "", left), right.strip().rstrip(";")
    if left == "0" or re.fullmatch(rf"{NAME}\([tT]\)", left) and re.search(r"int[{\[]", right):
        raise Unreadable(f"{'algebraic' if left == '0' else 'integral'} equations are not supported.")
    for kind, shape in _SHAPES.items() if equals else ():
        if match := re.fullmatch(shape, left, re.ASCII):
            arguments = tuple(match[2].split(",")) if kind == "function" else ()
            return OdeStatement(kind, line, match[1] or match[2], right, arguments)
    raise Unreadable("this line is no XPP statement. Write x'=..., par a=1, init x=1, or begin a comment with #.")


def _keyword(found: OdeFile, line: int, word: str, rest: str) -> None:
    if idle := next((name for start, name in _IDLE.items() if word.startswith(start)), None):
        found.warn(line, f"'{idle}' has no part in a plain run, and is kept as a comment.")
        found.statements.append(OdeStatement("comment", line, "", f"{word} {rest}"))
    elif word[0] == "a":
        name, _, right = rest.partition("=")
        found.statements.append(OdeStatement("aux", line, re.sub(r"\W", "_", name.strip()), right.strip()))
    elif word[0] in "pin":
        for item in filter(None, re.split(r"[\s,;]+", re.sub(r"\s*=\s*", "=", rest))):
            name, _, value = item.partition("=")
            if not re.fullmatch(NAME, name := name.removesuffix("(0)"), re.ASCII):
                raise Unreadable(f"cannot read '{item}'. Write name=number, with commas between.")
            number = found.leading_number(line, name, value)
            found.statements.append(OdeStatement("init" if word[0] == "i" else "parameter", line, name, number))
    else:
        what = next((name for start, name in _REFUSED.items() if word.startswith(start)), f"'{word}'")
        raise Unreadable(f"{what} is not supported. Remove the line, or rewrite the model without it.")


def _options(found: OdeFile, line: int, text: str) -> None:
    items = [item for item in re.split(r"[\s,]+", text) if item]
    lost = items[:1] if text[:1].strip() else []
    if re.search(r"\b(meth\w*|delay|t0)(\s+=|=\s)", text.lower()) or re.match(
        r"(meth|delay|t0)", "".join(lost).lower()
    ):
        found.warn(line, "XPP ignores an option that touches the @ or has blanks around =, and so does isocline.")
    for item in items[len(lost) :]:
        key, _, value = item.lower().partition("=")
        if key and value:
            found.options["meth" if key.startswith("meth") else key] = value, line
