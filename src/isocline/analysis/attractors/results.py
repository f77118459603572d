"""What an orbit ends in, as the user sees it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from isocline.analysis.common import wording
from isocline.analysis.common.result import Frozen, Result
from isocline.analysis.numerics.variation import LEAST_EXPONENT
from isocline.model.model import ranges_of


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Attractor(Result):
    """`type` is point, cycle, invariant-circle, chaos, neutral, explosion or undecided.

    Fields that do not apply are None. `stable` is False for a saddle that only special starts reach, or if a lost
    species could invade when brought back. It is None where that is neutral or unknown.
    """

    type: str
    extinct: tuple[str, ...] = ()
    share: float | None = None
    stable: bool | None = None
    state: Frozen[float] | None = None
    log10_state: Frozen[float | None] | None = None
    return_time: float | None = None
    period: float | None = None
    min: Frozen[float] | None = None
    max: Frozen[float] | None = None
    log10_min: Frozen[float | None] | None = None
    multipliers: tuple[complex, ...] | None = None
    lyapunov: tuple[float, ...] | None = None
    lyapunov_error: float | None = None  # the standard error of the largest exponent, where it is an average
    unbounded: tuple[str, ...] | None = None
    reason: str | None = None
    start: Frozen[float] | None = None
    _points: Frozen[np.ndarray] | None = None
    _roles: Frozen[str] | None = None
    _ambiguous: bool = False
    _repels: bool = False  # among the species that are present

    def _losses(self) -> str:
        if len(self.extinct) == len(self.model.states) > 1:
            return "all species die out"
        names = [
            f"the {self._roles[name]} {name}" if name in (self._roles or ()) and self._roles else name
            for name in self.extinct
        ]
        return f"{wording.listed(names)} {'dies' if len(names) == 1 else 'die'} out"

    def _phrase(self, brief: bool = False) -> str:
        """A few words for a sentence, or fewer for a legend."""
        losses = self._losses() if self.extinct else ""
        if self.type == "undecided":
            return "undecided" if brief else f"undecided ({self.reason})"
        if self.type == "explosion":
            names = self.unbounded or ("the populations",)
            growth = f"{wording.listed(names)} {'grows' if len(self.unbounded or ()) == 1 else 'grow'} without bound"
            if any(ranges_of(self.model).get(name, (0,))[0] < 0 for name in names):
                growth += " in size, upward or downward"
            return growth + (f" and {losses}" if losses else "")
        if len(self.extinct) == len(self.model.states):
            return losses
        what = self._shape(brief)
        if self._ambiguous and self._points and not self.state:
            left = [name for name in self.model.states if name not in self.extinct]
            peak = self._points[left[0]].argmax()
            what += f" through {wording.point({name: self._points[name][peak] for name in left})}"
        return f"{losses} ({what})" if losses else what

    def _shape(self, brief: bool) -> str:
        unstable = "unstable " if self._repels or (self.stable is False and not self.extinct and not self.state) else ""
        article = "an " if unstable else "a "
        a = unstable if brief else article + unstable
        if self.state:
            left = {name: value for name, value in self.state.items() if name not in self.extinct}
            at = wording.point(left, self.log10_state, 12 if self._ambiguous else 4)
            return f"leaving {at}" if self.extinct and not self._repels else f"{a}steady state at {at}"
        if self.type == "cycle":
            digits = 7 if isinstance(self.period, int) else 4
            return f"{a}cycle of period {wording.number(self.period, digits)}"
        if self.type == "chaos" and self.lyapunov:
            exponent = "" if brief else f" with Lyapunov exponent {wording.number(self.lyapunov[0], 2)}"
            return f"{unstable}chaos{exponent}"
        if self.type == "invariant-circle":
            return f"{a}quasi-periodic oscillation"
        return f"{a}neutral cycle of period {wording.number(self.period)}" if self.period else str(self.reason)

    def _label(self) -> str:
        """Its shape and its stability, for a legend or a table."""
        shape = self._shape(brief=True).removeprefix("unstable ")
        if self.stable is False:
            return f"unstable {shape}"
        return f"stable {shape}" if self.type == "cycle" else shape

    def _details(self) -> list[list[str]]:
        rows = [["type", self.type]]
        if self.extinct:
            rows.append(["extinct", ", ".join(self.extinct)])
        if self.stable is False:
            rows.append(
                [
                    "stable",
                    "no" if self._repels or not self.extinct else "no: a lost species could invade if brought back",
                ]
            )
        if self.type == "chaos" and self.reason:
            rows.append(["doubt", self.reason])
        if self.state:
            rows.append(["state", wording.point(self.state, self.log10_state)])
        rows += [
            [label, wording.number(value, 7)]
            for label, value in (("return time", self.return_time), ("period", self.period))
            if value
        ]
        rows += [[f"range of {name}", span] for name, span in self._ranges().items()]
        if self.multipliers:
            rows.append(["multipliers", wording.complex_numbers(self.multipliers)])
        if self.lyapunov:
            error = f" (the first ± {wording.number(self.lyapunov_error, 1)})" if self.lyapunov_error else ""
            shown = [
                "-inf" if self.model.kind == "map" and x <= LEAST_EXPONENT else wording.number(x, 3)
                for x in self.lyapunov
            ]
            rows.append(["Lyapunov exponents", ", ".join(shown) + error])
        return rows

    def _ranges(self) -> dict[str, str]:
        if self.state or not self.min or not self.max:
            return {}
        lows = {name: wording.number(low, 4, (self.log10_min or Frozen()).get(name)) for name, low in self.min.items()}
        return {
            name: f"{low} to {wording.number(self.max[name])}" for name, low in lows.items() if name not in self.extinct
        }

    def _table(self) -> list[dict[str, Any]]:
        row: dict[str, Any] = {"type": self.type, "extinct": " ".join(self.extinct), "share": self.share}
        row |= {
            "period": self.period,
            "return time": self.return_time,
            "largest Lyapunov exponent": (self.lyapunov or [None])[0],
        }
        for name in self.model.states:
            row |= {
                f"{end} {name}": (values or Frozen()).get(name)
                for end, values in (("min", self.min), ("max", self.max))
            }
        return [row | {"outcome": self._phrase()}]

    def _sentence(self) -> str:
        return f"{f'From {wording.point(self.start)}' if self.start else 'Outcome'}: {self._phrase()}."

    def __str__(self) -> str:
        return f"{wording.table(self._details())}\n\n{self._sentence()}"
