"""Fitted responses, side by side."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from isocline.analysis.common import wording
from isocline.analysis.common.result import Frozen, Record, plain
from isocline.fitting.estimate import Estimate
from isocline.fitting.trials import DESIGNS, Trials

OVERDISPERSED = 1.5
Intervals = Frozen[tuple[float, float]]


def spelled_infinities(value: Any) -> Any:
    """JSON has no infinity, and null would not tell a limit from a value that is unknown."""
    if isinstance(value, dict):
        return {name: spelled_infinities(item) for name, item in value.items()}
    if isinstance(value, tuple | list):
        return [spelled_infinities(item) for item in value]
    return str(value) if isinstance(value, float) and math.isinf(value) else plain(value)


@dataclass(frozen=True, eq=False, kw_only=True)
class Fitted:
    """One response. A parameter in `boundary` is 0 or infinite; one that the trials leave open is NaN.

    `limit` is the formula that remains there. `expression` has the numbers filled in; where parameters reach their
    limits only together, very small and large numbers stand for them. A parameter in `fixed` was given, and its
    intervals are that value alone. Where prey died in controls, `parameters` ends with their own `mortality`.
    """

    formula: str
    expression: str
    limit: str | None
    parameters: Frozen[float]
    boundary: tuple[str, ...]
    fixed: tuple[str, ...]
    ci95: Intervals
    ci95_corrected: Intervals
    loglik: float
    aicc: float
    weight: float
    weight_corrected: float
    dispersion: float
    _estimate: Estimate

    def __repr__(self) -> str:
        return f"<{self.formula} with {wording.point(self.parameters)}>"

    def _shown(self, corrected: bool) -> str:
        intervals = self.ci95_corrected if corrected else self.ci95
        shown = []
        for name, value in self.parameters.items():
            if name in self.fixed:
                shown.append(f"{name} = {wording.number(value, 8)} (fixed)")
            else:
                shown.append(
                    "{} = {} ({} to {})".format(name, *(wording.number(x, 3) for x in (value, *intervals[name])))
                )
        return ", ".join(shown)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Record):
    """`fits` are in order of AICc. With groups, they are of all the trials pooled.

    `rows` and `trials` include the `controls` that were used. Several columns in `by`, and their labels in `groups`,
    are joined by commas.
    """

    source: str
    design: str
    columns: Frozen[str | float]
    rows: int
    trials: int
    controls: int
    fits: Frozen[Fitted]
    best: str
    by: str | None
    groups: Frozen[Fit]
    notes: tuple[str, ...]
    _trials: Trials
    _file_notes: tuple[str, ...]  # how the file was read, which bears on all that follows from the fit
    _verdict: tuple[str, ...] = ()  # whether the groups differ

    def to_dict(self) -> dict[str, Any]:
        whole = super().to_dict()
        for name, fitted in self.fits.items():
            for field in ("parameters", "ci95", "ci95_corrected"):
                whole["fits"][name][field] = spelled_infinities(getattr(fitted, field))
        return whole | {"groups": {label: group.to_dict() for label, group in self.groups.items()}}

    @property
    def _is_overdispersed(self) -> bool:
        return self.fits[self.best].dispersion > OVERDISPERSED

    def _table(self) -> list[dict[str, Any]]:
        rows = [
            {"response": name, "formula": f.formula, "parameter": parameter, "estimate": value}
            | dict(zip(("low", "high"), f.ci95[parameter], strict=True))
            | dict(zip(("low_corrected", "high_corrected"), f.ci95_corrected[parameter], strict=True))
            | {field: getattr(f, field) for field in ("loglik", "aicc", "weight", "weight_corrected", "dispersion")}
            for name, f in self.fits.items()
            for parameter, value in f.parameters.items()
        ]
        if not self.groups:
            return rows
        grouped = [{"group": label} | row for label, group in self.groups.items() for row in group._table()]
        return [{"group": None} | row for row in rows] + grouped

    def _rows(self) -> list[list[str]]:
        corrected, least = self._is_overdispersed, self.fits[self.best].aicc
        mark = "*" * corrected
        return [["response", "ΔAICc", f"weight{mark}", "dispersion", f"estimates (95% intervals{mark})"]] + [
            [
                name,
                f"{abs(f.aicc - least):.1f}" if math.isfinite(f.aicc) else "-",
                f"{f.weight_corrected if corrected else f.weight:.2f}",
                wording.number(f.dispersion, 3),
                f._shown(corrected),
            ]
            for name, f in self.fits.items()
        ]

    def _counted(self) -> str:
        return f"{self.trials:,} trials" + f" ({self.controls:,} of them controls)" * bool(self.controls)

    def _opening(self) -> list[str]:
        chosen = [
            f"{role} = {choice if isinstance(choice, str) else wording.number(choice, 8) + ' in every row'}"
            for role, choice in self.columns.items()
            if role != "replicates" or choice != 1
        ]
        means = f", as {self.rows:,} means" * (self.rows != self.trials)
        return [
            f"{self._counted()} from {self.source}{means}; {DESIGNS[self.design]}.",
            f"Read as: {'; '.join(chosen)}.",
        ]

    def _sentences(self) -> list[str]:
        best = self.fits[self.best]
        sentences = [f"Best by AICc: {self.best}, {best.formula}."]
        if self._is_overdispersed:
            sentences.append(
                f"* Warning: the counts scatter {wording.number(best.dispersion, 3)} times as much as chance alone "
                "would make them. The intervals and weights shown allow for that; ΔAICc does not."
            )
        return [*sentences, *self.notes]

    def _comparison(self) -> list[str]:
        return list(self._verdict)

    def __str__(self) -> str:
        lines = [*self._opening(), "", *["All groups together"] * bool(self.groups)]
        lines += [wording.table(self._rows()), "", *self._sentences()]
        for label, group in self.groups.items():
            lines += ["", f"{self.by} = {label}: {group._counted()}", wording.table(group._rows())]
            lines += ["", *group._sentences()]
        return "\n".join(lines + [f"\n{sentence}" for sentence in self._comparison()])


def aicc(loglik: float, parameters: int, trials: int) -> float:
    spare = trials - parameters - 1
    return -2 * loglik + 2 * parameters + 2 * parameters * (parameters + 1) / spare if spare > 0 else math.inf
