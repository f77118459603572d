"""Sort statements by what they declare, and refuse those that contradict one another."""

from __future__ import annotations

from dataclasses import dataclass, field

from isocline._errors import ModelError, did_you_mean
from isocline.model.syntax import Node, Source, Statement

MOST_SPECIES = 10
RESERVED = frozenset({"t", "pi", "inf", "in", "require", "history"})


@dataclass
class Declarations:
    """Statements by the name that they declare, in the order written."""

    source: Source
    is_map: bool = False
    equations: dict[str, Statement] = field(default_factory=dict)
    values: dict[str, Statement] = field(default_factory=dict)  # parameters and defined names
    functions: dict[str, Statement] = field(default_factory=dict)
    starts: dict[str, Statement] = field(default_factory=dict)
    histories: dict[str, Statement] = field(default_factory=dict)
    boxes: dict[str, Statement] = field(default_factory=dict)
    requirements: list[Statement] = field(default_factory=list)

    def error(self, problem: str, statement: Statement, node: Node | None = None) -> ModelError:
        return self.source.error(problem, statement.line, (node or statement.left).column)

    def declares(self, name: str) -> bool:
        return name in self.equations or name in self.values or name in self.functions


def declare(source: Source, statements: list[Statement]) -> Declarations:
    found = Declarations(source)
    for statement in statements:
        if statement.kind == "requirement":
            found.requirements.append(statement)
            continue
        role, name = _role(found, statement)
        if name in RESERVED:
            meaning = " (it is time)" if name == "t" else ""
            raise found.error(f"'{name}' is reserved{meaning}. Choose another name.", statement)
        if statement.bounds and role not in ("values", "boxes"):
            raise found.error(f"a range cannot follow this statement. Write '{name} in [...]' on its own.", statement)
        if role in ("flow", "map"):
            _check_equation(found, statement, role == "map")
            role = "equations"
        table = getattr(found, role)
        if name in table:
            raise found.error(f"'{name}' is given twice (first on line {table[name].line}). Remove one.", statement)
        table[name] = statement
    _check_consistency(found)
    return found


def _role(found: Declarations, statement: Statement) -> tuple[str, str]:
    left = statement.left
    if statement.kind == "box" and left.kind == "name":
        return "boxes", left.text
    if statement.kind in ("primed", "history"):
        return ("flow" if statement.kind == "primed" else "histories"), left.text
    shape = spelled(left)
    if statement.kind == "assignment":
        if left.kind == "name":
            return "values", left.text
        if left.operators == ("/",) and shape.startswith("d") and shape.endswith("/dt"):
            top = left.parts[0]
            if top.kind == "name" and top.text[1:].isidentifier():
                return "flow", top.text[1:]
        if left.kind == "index" and shape.endswith(("[t+1]", "[1+t]")):
            return "map", left.text
        if left.kind in ("call", "index") and shape[len(left.text) + 1 : -1] in ("0", "0.0", "0."):
            return "starts", left.text
        if left.kind == "call" and all(part.kind == "name" for part in left.parts):
            return "functions", left.text
        if left.kind in ("call", "index"):
            remedy = f"Write a map as {left.text}[t+1] = ..., and a start as {left.text}(0) = ..."
            raise found.error(f"this left side is not understood. {remedy}", statement)
    problem = "this left side is not understood. Write dN/dt = ..., N[t+1] = ..., N(0) = ..., or a name = ..."
    raise found.error(problem, statement)


def spelled(node: Node) -> str:
    """Simple expressions written out without spaces, for recognising left sides; anything else is '?'."""
    inner = [spelled(part) for part in node.parts]
    if node.kind in ("call", "index"):
        return node.text + ("({})" if node.kind == "call" else "[{}]").format(",".join(inner))
    if node.operators:
        return inner[0] + "".join(op + part for op, part in zip(node.operators, inner[1:], strict=True))
    return node.text or "?"


def _check_equation(found: Declarations, statement: Statement, is_map: bool) -> None:
    if found.equations and is_map != found.is_map:
        line = next(iter(found.equations.values())).line
        kinds = ("a differential equation", "a map")
        problem = f"this is {kinds[is_map]}, but line {line} is {kinds[found.is_map]}. Write all equations one way."
        raise found.error(problem, statement)
    if len(found.equations) == MOST_SPECIES:
        raise found.error(f"a model may have at most {MOST_SPECIES} species. Merge or drop some.", statement)
    found.is_map = is_map


def equation_for(found: Declarations, name: str) -> str:
    return f"{name}[t+1] = ..." if found.is_map else f"d{name}/dt = ..."


def _check_consistency(found: Declarations) -> None:
    if not found.equations:
        raise found.source.error("the model has no equation. Add one, such as dN/dt = r*N or N[t+1] = R*N.", 1, 1)
    for name, statement in (found.values | found.functions).items():
        if name in found.equations:
            raise found.error(f"'{name}' is a state. To give its starting value, write {name}(0) = ...", statement)
        if name in found.values and name in found.functions:
            raise found.error(f"'{name}' is both a value and a function. Rename one.", statement)
    for name, statement in (found.starts | found.histories | found.boxes).items():
        if name in found.values and name in found.boxes:
            raise found.error(f"a parameter's range follows its value. Write {name} = ... in [...].", statement)
        if name not in found.equations:
            hint = did_you_mean(name, found.equations)
            raise found.error(f"the state '{name}' has no equation.{hint} Add {equation_for(found, name)}", statement)
    for name, statement in found.functions.items():
        arguments = [part.text for part in statement.left.parts]
        if len(set(arguments)) < len(arguments):
            raise found.error(f"two arguments of '{name}' have the same name. Rename one.", statement)
