"""The measures of resilience, as the user sees them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from isocline.analysis.attractors.results import Attractor
from isocline.analysis.basins.basins import Basins
from isocline.analysis.common import wording
from isocline.analysis.common.result import Along, Frozen, Result, beside
from isocline.analysis.resilience.convergence import Convergence

_RIDDLED = "any, however small: the basin is riddled"
_LEAST_NAMED = 0.005  # a species with a smaller part in the direction of a shock is left out of its description


@dataclass(frozen=True, eq=False, kw_only=True)
class Shock:
    """A sudden `change` of the densities `at` a point of the attractor, after which the orbit ends in `outcome`.

    `size` and the unit `direction` are in densities, or for a proportional shock in shares of each density.
    `undecided` counts the smaller shocks tried whose orbits had no known fate. A `size` of 0 means that a shock below
    rounding was fatal: the basin is riddled.
    """

    size: float
    direction: Frozen[float]
    change: Frozen[float]
    at: Frozen[float]
    outcome: str
    extinct: tuple[str, ...]
    undecided: int = 0
    _removal: bool = False

    def _sized_words(self, proportional: bool) -> str:
        size = f"{wording.number(100 * self.size, 3)}%" if proportional else wording.number(self.size)
        return f"{size}: {self._words(proportional)}" if self.size else _RIDDLED

    def _words(self, proportional: bool = False) -> str:
        if not self.size:
            return _RIDDLED
        named = [
            name
            for name, change in self.change.items()
            if abs(self.direction[name]) > _LEAST_NAMED or (self._removal and change)
        ]
        words = ", ".join(self._change_of(name, proportional) for name in named)
        return f"{words} ({self.undecided} smaller ones undecided)" if self.undecided else words

    def _change_of(self, name: str, proportional: bool) -> str:
        change = self.change[name]
        if self._removal and change == -self.at[name]:
            return f"all {name} removed"
        way = "up" if change > 0 else "down"
        if proportional:
            return f"{name} {way} {wording.number(100 * abs(change / self.at[name]), 3)}%"
        return f"{name} {way} {wording.number(abs(change))}"


@dataclass(frozen=True, eq=False)
class SpeciesShocks:
    """The smallest fatal fall and rise of one species alone; None where none was found."""

    decrease: Shock | None
    increase: Shock | None


@dataclass(frozen=True, kw_only=True)
class ShockSearch:
    """What the search covered, over all attractors: so many `shocks`, of up to `reach` times the box or the density.

    A face is a choice of which absent species a shock brings in, so an attractor that lacks k species has 2^k.
    """

    shocks: int
    faces: int
    faces_tried: int
    reach: float

    def _words(self, shocked: list[Resilient]) -> str:
        words = f"fatal shocks are the smallest of {self.shocks:,} tried, up to {self.reach:g} times the box"
        if any(a.extinct for a in shocked):
            share = "all" if self.faces_tried == self.faces else f"{self.faces_tried:,} of the"
            words += f", with {share} {self.faces:,} choices of which absent species to bring in"
        words += "; a thin part of another basin could lie nearer"
        if any(a.type == "chaos" for a in shocked):
            words += ", and chaos may have rare points where far less is fatal"
        return words


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Resilient(Attractor):
    """An attractor with its measures. Those that do not apply to it are None."""

    share_interval: tuple[float, float]
    reactivity: float | None = None
    amplification: float | None = None
    amplification_time: float | None = None
    shock: Shock | None = None
    proportional_shock: Shock | None = None
    species_shocks: Frozen[SpeciesShocks] | None = None
    edge_distance: float | None = None
    axis_distance: Frozen[float] | None = None
    convergence: Convergence | None = None

    def _measures(self) -> list[list[str]]:
        low, high = (wording.number(100 * share, 3) for share in self.share_interval)
        rows = [["share of starts", f"{wording.number(100 * (self.share or 0), 3)}% ({low}% to {high}%)"]]
        rows += [
            [name, wording.number(x)]
            for name, x in (("return time", self.return_time), ("reactivity", self.reactivity))
            if x is not None
        ]
        if self.amplification is not None:
            peak = f"{wording.number(self.amplification)}-fold at t = {wording.number(self.amplification_time)}"
            rows.append(["amplification", peak if self.amplification_time else "none"])
        if self.convergence:
            median, most = (
                wording.number(x, 3) if x is not None else "unknown"
                for x in (self.convergence.median, self.convergence.quantile_90)
            )
            times = f"median {median}, nine in ten by {most}"
            if self.convergence.unfinished:
                times += f"; {self.convergence.unfinished} of {self.convergence.starts} unfinished"
            rows.append(["convergence time", times])
        if self.axis_distance is not None:
            rows += self._shock_rows()
        elif self.stable is False:
            rows.append(["smallest fatal shock", "any, however small: it is unstable"])
        return rows

    def _shock_rows(self) -> list[list[str]]:
        rows = []
        for name, shock, proportional in (("", self.shock, False), (", proportional", self.proportional_shock, True)):
            rows.append([f"smallest fatal shock{name}", shock._sized_words(proportional) if shock else "none found"])
        for name, pair in (self.species_shocks or Frozen()).items():
            ways = dict.fromkeys(shock._words() for shock in (pair.decrease, pair.increase) if shock)
            rows.append([f"  of {name} alone", "; or ".join(ways) or "none found"])
        edge = "none found" if self.edge_distance is None else wording.number(self.edge_distance)
        rows.append(["distance to the basin's edge", edge])
        if self.axis_distance:
            rows.append(["least densities", wording.point(self.axis_distance, self.log10_min)])
        return rows

    def _row(self) -> dict[str, Any]:
        row = self._table()[0] | {"share low": self.share_interval[0], "share high": self.share_interval[1]}
        row |= {
            name.replace("_", " "): getattr(self, name)
            for name in ("reactivity", "amplification", "amplification_time", "edge_distance")
        }
        row |= {
            "shock": self.shock and self.shock.size,
            "proportional shock": self.proportional_shock and self.proportional_shock.size,
        }
        for name, pair in (self.species_shocks or Frozen()).items():
            row |= {
                f"fatal {way} of {name}": (shock := getattr(pair, way)) and shock.size
                for way in ("decrease", "increase")
            }
        return row | {"median convergence time": self.convergence and self.convergence.median}

    def _headline(self) -> str:
        """For the summary of an analysis."""
        parts = []
        if self.return_time is not None:
            parts.append(f"its return time is {wording.number(self.return_time, 3)}")
        if self.amplification_time:
            parts.append(f"a small disturbance can first grow {wording.number(self.amplification, 3)}-fold")
        if self.shock and not self.shock.size:
            parts.append("its basin is riddled, so that a shock however small can end it")
        elif shock := self.proportional_shock:
            fatal = "only the removal of a species was found to end it"
            parts.append(fatal if shock._removal else f"the smallest fatal shock is {shock._words(True)}")
        return f"Resilience of the {self._shape(brief=True)}: {'; '.join(parts)}." if parts else ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Slice:
    """The measures at one `value`. `persisting` is the share of starts that keep every species and stay bounded."""

    value: float
    attractors: tuple[Resilient, ...]
    persisting: float
    _axes: Frozen[np.ndarray] | None  # these three are those of its basins
    _sample: Frozen[np.ndarray] | None
    _labels: np.ndarray


def persists(attractor: Attractor) -> bool:
    return not attractor.extinct and attractor.type not in ("undecided", "explosion")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Resilience(Result):
    """`attractors` are those of the model's own parameter values, largest share first."""

    attractors: tuple[Resilient, ...]
    persisting: float
    box: Frozen[tuple[float, float]]
    starts: int
    along: Along[Slice] | None = None
    search: ShockSearch | None = None
    _basins: Basins

    def _table(self) -> list[dict[str, Any]]:
        if not self.along:
            return [a._row() for a in self.attractors]
        name = self.along.parameter
        return [beside({name: part.value}, a._row()) for part in self.along.slices for a in part.attractors]

    def _rows(self) -> list[list[str]]:
        """Along a parameter, the attractor with most starts among those that keep every species."""
        assert self.along
        rows = [
            [self.along.parameter, "persisting", "on", "return time", "amplification", "fatal shock", "proportional"]
        ]
        for part in self.along.slices:
            cells = ["-"] * 5
            if a := next(filter(persists, part.attractors), None):
                sizes = (a.return_time, a.amplification, a.shock and a.shock.size)
                share = f"{wording.number(100 * a.proportional_shock.size, 3)}%" if a.proportional_shock else "-"
                cells = [a.type, *(wording.number(x) for x in sizes), share]  # type: ignore[arg-type]
            open_ = sum(a.share or 0 for a in part.attractors if a.type == "undecided")
            persisting = wording.percent(part.persisting)
            if open_:
                persisting += f" ({wording.percent(open_)} undecided)"
            rows.append([wording.number(part.value, 6), persisting, *cells])
        return rows

    def _side_by_side(self) -> list[list[str]]:
        shown = [{row[0]: row[1] for row in a._measures()} | {"": a._phrase(brief=True)} for a in self.attractors[:4]]
        names = dict.fromkeys(["", *(name for column in sorted(shown, key=len, reverse=True) for name in column)])
        return [[name, *(column.get(name, "-") for column in shown)] for name in names]

    def _sentences(self) -> list[str]:
        kept = f"{wording.percent(self.persisting)} of starts keep every species."
        sentences = [] if self.along else [kept]
        sentences += self._basins._sentences()[-1:]
        if self.along and any(a.shock and not a.shock.size for part in self.along.slices for a in part.attractors):
            sentences.append("A fatal shock of 0 means that the basin is riddled.")
        if self.search:
            words = self.search._words([a for a in self.attractors if a.axis_distance is not None])
            where = f"at the model's own {self.along.parameter}, " if self.along else ""
            sentences.append(wording.sentence(where + words))
        return sentences

    def __str__(self) -> str:
        if self.along:
            return "\n".join([wording.table(self._rows()), "", *self._sentences()])
        blocks = [
            f"{a._phrase()}\n{wording.table([['  ' + name, text] for name, text in a._measures()])}"
            for a in self.attractors[:8]
        ]
        if len(self.attractors) > 8:
            blocks.append(f"... and {len(self.attractors) - 8} more, which --json lists.")
        return "\n\n".join([*blocks, "\n".join(self._sentences())])
