"""The built-in responses, listed."""

from __future__ import annotations

from dataclasses import dataclass

from isocline.analysis.common import wording
from isocline.analysis.common.result import Frozen, Record
from isocline.model.responses import MEANINGS, RESPONSES


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Responses(Record):
    responses: Frozen[Frozen[str]]
    meanings: Frozen[str]

    def _table(self) -> list[dict[str, str]]:
        return [{"name": name} | about for name, about in self.responses.items()]

    def _rows(self) -> list[list[str]]:
        return [["in a model", "prey taken by one predator in a unit of time", "source"]] + [
            list(about.values()) for about in self.responses.values()
        ]

    def _sentences(self) -> list[str]:
        return [f"{name}: {meaning}" for name, meaning in self.meanings.items()]

    def __str__(self) -> str:
        return "\n".join([wording.table(self._rows()), "", *self._sentences()])


def responses() -> Responses:
    """The functional responses that model text can call and `fit` can fit, with their formulas and sources.

    >>> responses().responses["holling2"]["formula"]
    'a*N/(1 + a*h*N)'
    """
    listed = {name: Frozen(call=r.call, formula=r.formula, source=r.source) for name, r in RESPONSES.items()}
    return Responses(responses=Frozen(listed), meanings=Frozen(MEANINGS))
