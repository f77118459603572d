"""Closed forms, as a result."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from isocline.analysis.common import wording
from isocline.analysis.common.result import Frozen, Result


@dataclass(frozen=True)
class Formula:
    """`text` is in the model language. In it, J_12 is an entry of the Jacobian."""

    text: str
    latex: str


@dataclass(frozen=True, eq=False, kw_only=True)
class ClosedForm:
    """One equilibrium. Its other formulas may use the state `through`, which has a formula or solves `equation`.

    It exists where all of `exists` hold, and is then stable where all of `stable` do. None means not found.
    """

    present: tuple[str, ...]
    state: Frozen[Formula]
    through: str | None
    equation: Formula | None
    exists: tuple[Formula, ...]
    jacobian: tuple[tuple[Formula, ...], ...] | None
    stable: tuple[Formula, ...] | None
    _is_regime: bool = False  # of one side of a max, min or abs

    def _lines(self, form: str) -> list[list[str]]:
        def all_of(conditions: tuple[Formula, ...]) -> str:
            texts = [getattr(c, form) for c in conditions]
            if "0 > 1" in texts:
                return "never"
            return (" and " if form == "text" else r",\quad ").join(texts) or "always"

        lines = [[f"{self.through} solves", getattr(self.equation, form)]] if self.equation else []
        names = sorted(self.state, key=lambda name: name != self.through)
        lines += [[f"{name} =", getattr(self.state[name], form)] for name in names]
        rooted = f"for each real root, {all_of(self.exists)}".removesuffix(", always")
        lines.append(["exists:", rooted if self.equation else all_of(self.exists)])
        if self.jacobian and form == "latex":
            rows = r" \\ ".join(" & ".join(entry.latex for entry in row) for row in self.jacobian)
            lines.append(["Jacobian:", rf"\begin{{pmatrix}} {rows} \end{{pmatrix}}"])
        elif self.jacobian:
            lines += [
                ["" if i else "Jacobian:", f"[{', '.join(e.text for e in row)}]"] for i, row in enumerate(self.jacobian)
            ]
        return [*lines, ["stable:", "no closed form" if self.stable is None else all_of(self.stable)]]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Conditions(Result):
    """`complete` says that the formulas gave every equilibrium found at the `samples` sets of parameter values."""

    equilibria: tuple[ClosedForm, ...]
    complete: bool
    samples: int
    notes: tuple[str, ...]
    _form: str = "text"

    def _title(self, found: ClosedForm) -> str:
        if len(found.present) == len(self.model.states):
            return "All present"
        return f"Only {wording.listed(found.present)}" if found.present else "All absent"

    def _table(self) -> list[dict[str, Any]]:
        return [
            {"equilibrium": k, "present": " ".join(e.present), "what": what, "formula": text}
            for k, e in enumerate(self.equilibria, 1)
            for what, text in e._lines("text")
        ]

    def __str__(self) -> str:
        blocks = [
            "\n".join([self._title(e), *("  " + line for line in wording.table(e._lines(self._form)).splitlines())])
            for e in self.equilibria
        ]
        return "\n\n".join([*blocks, "\n".join(self.notes)])
