"""The answer to whether the populations persist."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from isocline.analysis.common import wording
from isocline.analysis.common.result import Frozen, Result, beside
from isocline.analysis.kinds import kind_of
from isocline.analysis.persistence.exclusion import CycleTest
from isocline.analysis.persistence.origin import Origin

_MOST_ROWS = 24


@dataclass(frozen=True, eq=False, kw_only=True)
class Invasion:
    """How fast a rare `invader` grows at one resident of the boundary; for a map, its multiplier in a generation.

    On a cycle or chaos, `state` and `rate` are means. `rate` is None where it is infinite, or depends on which of
    several rare species is rarer.
    """

    state: Frozen[float]
    type: str
    period: float | None
    invader: str
    rate: float | None
    error: float | None
    invades: bool | None
    _resident: str


@dataclass(frozen=True)
class Community:
    """A node of the invasion graph. `at_origin` marks a direction at a singular origin."""

    species: tuple[str, ...]
    at_origin: bool
    invaded: bool
    leads_to: tuple[int, ...]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Persistence(Result):
    """`verdict` is persistent, not-persistent or undecided. `sampled` lists what in it was not proved."""

    verdict: str
    reason: str
    witness: Frozen[float] | None = None
    lost: tuple[str, ...] = ()  # from the witness
    criterion: str | None = None
    weights: Frozen[float] | None = None
    sampled: tuple[str, ...] = ()
    invasion: tuple[Invasion, ...] = ()
    graph: tuple[Community, ...] = ()
    origin: Origin | None = None
    cycles: CycleTest | None = None

    def _table(self) -> list[dict[str, Any]]:
        fields = ("type", "period", "invader", "rate", "error", "invades")
        return [beside(row.state, {name: getattr(row, name) for name in fields}) for row in self.invasion]

    def _rows(self) -> list[list[str]]:
        rows = [["at", "invader", kind_of(self.model).words.invasion_rate, "invades"]]
        for row in self.invasion:
            rate = wording.number(row.rate, 6)
            if row.error is not None:
                rate += f" ± {wording.number(row.error, 1)}"
            rows.append([row._resident, row.invader, rate, {True: "yes", False: "no", None: "undecided"}[row.invades]])
        return rows

    def _direction_rows(self) -> list[list[str]]:
        if not self.origin or not self.origin.singular or not self.origin.directions:
            return []
        words = {True: "yes", False: "no", None: "undecided"}
        return [["direction at the origin", "mu", "attracts", "leads"]] + [
            [wording.point(d.direction), wording.number(d.mu, 6), words[d.attracting], "in" if d.inward else "out"]
            for d in self.origin.directions
        ]

    def _verdict(self) -> str:
        return f"{self.verdict.replace('-', ' ').capitalize()}: {self.reason}."

    def _sentences(self) -> list[str]:
        sentences = [self._verdict()]
        if self.sampled:
            sentences.append(f"Sampled, and not proved: {'; '.join(self.sampled)}.")
        if self.origin and self.origin.singular:
            sentences.append(f"The rates have no derivative at the origin. {self.origin.description}")
        if self.cycles:
            sentences.append(str(self.cycles))
        return sentences

    def __str__(self) -> str:
        rows = self._rows()
        table = wording.table(rows[: _MOST_ROWS + 1]) if len(rows) > 1 else ""
        if len(rows) > _MOST_ROWS + 1:
            table += f"\n... and {len(rows) - 1 - _MOST_ROWS:,} more, which --json lists."
        return "\n\n".join(filter(None, [table, wording.table(self._direction_rows()), "\n".join(self._sentences())]))
