"""The exceptions that isocline raises on purpose."""

from __future__ import annotations

from collections.abc import Iterable
from difflib import get_close_matches


class IsoclineError(Exception):
    """Base of every error that isocline raises on purpose."""


class InputError(IsoclineError, ValueError):
    """The model or an argument is at fault. The command exits with status 2."""


class ComputationError(IsoclineError):
    """The input was understood, but no answer could be computed. The command exits with status 1."""


class ModelError(InputError):
    """A mistake at a known place in a model's text. `line` and `column` count from 1."""

    def __init__(self, problem: str, source: str, line: int, column: int, line_text: str = "") -> None:
        super().__init__(problem, source, line, column, line_text)
        self.problem, self.source, self.line, self.column = problem, source, line, column
        self._line_text = line_text

    def __str__(self) -> str:
        heading = f"{self.source}:{self.line}:{self.column}: {self.problem}"
        if not self._line_text.strip():
            return heading
        first = max(0, self.column - 61)
        excerpt = "".join(c if c.isprintable() else " " for c in self._line_text[first : first + 100])
        return f"{heading}\n    {excerpt.rstrip()}\n    {' ' * (self.column - 1 - first)}^"


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or nothing when none is near."""
    names = sorted(known)
    near = [k for k in names if k.lower() == name.lower()] or get_close_matches(name, names, n=1, cutoff=0.6)
    return f" Did you mean '{near[0]}'?" if near else ""
