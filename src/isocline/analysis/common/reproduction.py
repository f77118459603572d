"""A paper's figures, and its claims with their verdicts."""

from __future__ import annotations

from dataclasses import dataclass
from textwrap import fill

from isocline.analysis.common.result import Frozen, Record

VERDICTS = ("holds", "fails", "not checkable")


@dataclass(frozen=True, kw_only=True)
class PaperClaim:
    """`numbers` are those in the `evidence`. `scan` marks a fault that may lie in the scanned text alone."""

    where: str
    claim: str
    verdict: str
    evidence: str
    numbers: Frozen[float]
    correction: str | None = None
    counterexample: Frozen[float] | None = None
    scan: bool = False

    def _findings(self) -> str:
        parts = [self.evidence, self.correction and f"Correction: {self.correction}"]
        return " ".join(filter(None, [*parts, "The fault may be the scan's." * self.scan]))


@dataclass(frozen=True, kw_only=True)
class PaperFigure:
    file: str
    caption: str
    _png: bytes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reproduction(Record):
    paper: str
    citation: str
    notes: tuple[str, ...]
    figures: tuple[PaperFigure, ...]
    claims: tuple[PaperClaim, ...]

    def _rows(self) -> list[list[str]]:
        return [["where", "claim", "verdict", "findings"]] + [
            [c.where, c.claim, c.verdict, c._findings()] for c in self.claims
        ]

    def _tally(self) -> str:
        holds, fails, open_ = (sum(c.verdict == verdict for c in self.claims) for verdict in VERDICTS)
        return f"Of {len(self.claims)} claims, {holds} hold, {fails} fail and {open_} cannot be checked."

    def __str__(self) -> str:
        lines = [self.citation, self._tally(), ""]
        for claim in self.claims:
            lines.append(fill(f"{claim.verdict:<15}{claim.where}: {claim.claim}", 110, subsequent_indent=" " * 15))
        return "\n".join(lines)
