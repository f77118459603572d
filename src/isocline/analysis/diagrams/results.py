"""What `bifurcations` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from isocline.analysis.common import wording
from isocline.analysis.common.result import Frozen, Result, beside
from isocline.analysis.continuation.sweep import Gap, gap_sentences
from isocline.analysis.kinds import kind_of

Series = Frozen[np.ndarray]
_MOST_ROWS = 24


@dataclass(frozen=True, eq=False, kw_only=True)
class Branch:
    """Equilibria or cycles along a curve, with an entry of each series for each of `values`.

    `stable` is None at a bifurcation, and where it is neutral or unknown. `ends` say how the branch begins and ends.
    """

    kind: str
    extinct: tuple[str, ...]
    ends: tuple[str, str]
    values: np.ndarray
    stable: tuple[bool | None, ...]
    states: Series | None = None
    log10_states: Series | None = None
    unstable_roots: tuple[int | None, ...] | None = None  # among the species present
    period: np.ndarray | None = None
    min: Series | None = None
    max: Series | None = None
    multipliers: tuple[tuple[complex, ...], ...] | None = None
    _points: Series | None = None  # of a map's cycle: (values, period)

    def __repr__(self) -> str:
        return f"<branch of {self.kind}: {' to '.join(map(wording.number, (self.values.min(), self.values.max())))}>"


@dataclass(frozen=True, eq=False, kw_only=True)
class Bifurcation:
    """`state` is the equilibrium, the saddle of a loop, or the point of a cycle where its first species peaks."""

    type: str
    value: float
    state: Frozen[float]
    branch: int
    of_cycle: bool
    changes_stability: bool
    period: float | None = None
    criticality: str | None = None
    invaders: tuple[str, ...] | None = None
    saddles: tuple[Frozen[float], ...] | None = None
    unstable_roots: tuple[int, int] | None = None  # among the species present, below and above a Hopf point
    elasticity: Frozen[float] | None = None  # of a Hopf point's frequency to each parameter, for a delay model
    _peaks: Frozen[float] | None = None

    def __repr__(self) -> str:
        return f"<{self.type} at {wording.number(self.value, 7)}>"

    def _detail(self) -> str:
        parts = [f"{wording.listed(self.invaders)} can invade on one side"] if self.invaders else []
        parts += ["the branch ends at a switch in the rates"] * (self.type == "boundary")
        parts += [self.criticality] if self.criticality else []
        if self.period and (self.of_cycle or self.type == "hopf"):
            parts.append(f"{'of a cycle of ' * self.of_cycle}period {wording.number(self.period, 6)}")
        if self.elasticity and self.unstable_roots:
            parts.append("unstable roots go from {} to {}".format(*self.unstable_roots))
        return ", ".join(parts)


@dataclass(frozen=True, eq=False)
class Simulated:
    """Peaks and troughs (for a map, points) of attractors on no branch, with their parameter `values`, by state."""

    values: Series
    states: Series


@dataclass(frozen=True, eq=False)
class OtherAttractor:
    """A `point` that no stable branch shows, or an `explosion`, with the parameter `values` at which it was reached."""

    type: str
    extinct: tuple[str, ...]
    values: np.ndarray
    states: Series | None


@dataclass(frozen=True)
class Coverage:
    """At how many parameter values, and from how many starts in all, orbits were simulated."""

    values: int
    starts: int
    description: str


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Bifurcations(Result):
    parameter: str
    range: tuple[float, float]
    logarithmic: bool
    branches: tuple[Branch, ...]
    points: tuple[Bifurcation, ...]
    simulated: Simulated
    other_attractors: tuple[OtherAttractor, ...]
    search: Coverage
    gaps: tuple[Gap, ...]

    def _table(self) -> list[dict[str, Any]]:
        rows = []
        for k, branch in enumerate(self.branches):
            marks = {point.value: point.type for point in self.points if point.branch == k}
            for i, value in enumerate(branch.values):
                own = {self.parameter: value} | {
                    name: series[i] for name, series in (branch.states or Frozen()).items()
                }
                others = {
                    "branch": k,
                    "kind": branch.kind,
                    "stable": branch.stable[i],
                    "bifurcation": marks.get(value, ""),
                }
                for end, table in (("min", branch.min), ("max", branch.max)):
                    others |= {f"{end} {name}": series[i] for name, series in (table or Frozen()).items()}
                rows.append(beside(own, others | ({} if branch.period is None else {"period": branch.period[i]})))
        return rows

    def _rows(self) -> list[list[str]]:
        rows = [[self.parameter, "type", "at", "detail"]]
        return rows + [[wording.number(p.value, 7), p.type, wording.point(p.state), p._detail()] for p in self.points]

    def _sentences(self) -> list[str]:
        cycles = sum(branch.kind == "cycle" for branch in self.branches)
        counts = [wording.counted(len(self.branches) - cycles, "branch", "branches") + " of equilibria"]
        counts += [
            wording.counted(cycles, "family", "families") + " of cycles",
            wording.counted(len(self.points), "bifurcation"),
        ]
        sentences = [f"With {wording.spans({self.parameter: self.range})}: {wording.listed(counts)}."]
        for branch in self.branches:
            for end, value in zip(branch.ends, branch.values[[0, -1]], strict=True):
                if end.startswith("runs"):
                    sentences.append(f"A branch of equilibria {end} at {self.parameter} = {wording.number(value, 6)}.")
        if (seen := np.concatenate(list(self.simulated.values.values()))).size:
            where = wording.spans({self.parameter: (seen.min(), seen.max())})
            sentences.append(f"Simulation finds further oscillations, on no branch, at places with {where}.")
        sentences += map(self._other_sentence, self.other_attractors)
        for point in [point for point in self.points if point.elasticity][:4]:
            at = f"{self.parameter} = {wording.number(point.value, 7)}"
            sentences.append(f"For the oscillation born at {at}, {wording.elasticities(point.elasticity or {})}.")
        if (left_out := kind_of(self.model).words.cycles_in_a_diagram) and (cycles or seen.size):
            sentences.append(left_out)
        return [*dict.fromkeys(sentences), self.search.description, *gap_sentences(self.gaps)]

    def _other_sentence(self, other: OtherAttractor) -> str:
        where = f"at places with {wording.spans({self.parameter: (other.values[0], other.values[-1])})}"
        if other.type == "explosion":
            return f"From some starts the populations grow without bound, {where}."
        without = f" without {wording.listed(other.extinct)}" if other.extinct else ""
        return f"Some starts end in a steady state{without} that no stable branch shows, {where}."

    def _story(self) -> list[str]:
        """The changes of stability, in one sentence; then the rest."""
        changes = [f"{p.type} at {wording.number(p.value, 7)}" for p in self.points if p.changes_stability]
        listing = wording.listed(changes[:8] + [f"{len(changes) - 8} more"] * (len(changes) > 8))
        return [f"Along {self.parameter}, stability changes by {listing}."] * bool(changes) + self._sentences()

    def __str__(self) -> str:
        rows = self._rows()
        # Of many points, those of equilibria and of the shortest cycles are printed.
        order = sorted(range(len(self.points)), key=lambda k: (self.points[k].period or 0) * self.points[k].of_cycle)
        listing = [wording.table([rows[0], *(rows[k + 1] for k in sorted(order[:_MOST_ROWS]))])] if order else []
        listing += [f"... and {len(order) - _MOST_ROWS} more, of longer cycles, which --json lists."] * (
            len(order) > _MOST_ROWS
        )
        return "\n".join([*listing, *[""] * bool(listing), *self._sentences()])
