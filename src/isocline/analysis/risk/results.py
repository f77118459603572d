"""Extinction risk, as the user sees it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from isocline.analysis.common import wording
from isocline.analysis.common.intervals import wilson
from isocline.analysis.common.result import Along, Frozen, Result, beside, read_only
from isocline.analysis.kinds import kind_of
from isocline.analysis.risk.accuracy import TOLERANCE, tolerance_for


@dataclass(frozen=True)
class Times:
    """Of the runs that lost it. `median_of_all` is the time by which half of all runs had, if they ever had."""

    mean: float
    quantile_05: float
    median: float
    quantile_95: float
    median_of_all: float | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Loss:
    """The chance of having fallen to `threshold`, by the end and at each time. `unknown` runs stopped before it did.

    Intervals are Wilson's 95%, with the unknown runs counted as lost for the upper end. They cover chance alone.
    `step_error` is how far steps of finite length may have moved the risk: 0 for a map, and None if it is not known.
    """

    threshold: float | None
    probability: float
    interval: tuple[float, float]
    lost: int
    unknown: int
    times: Times | None
    over_time: np.ndarray
    low: np.ndarray
    high: np.ndarray
    step_error: float | None = None

    @classmethod
    def counted(
        cls, threshold: float | None, runs: int, crossed: np.ndarray, stopped: np.ndarray, time: np.ndarray
    ) -> Loss:
        """From the times at which runs lost it, and at which others ended early."""
        ranked = np.sort(crossed)
        lost, unknown = (
            np.searchsorted(ranked, time, side="right"),
            np.searchsorted(np.sort(stopped), time, side="right"),
        )
        low, high, times = wilson(lost, runs)[0], wilson(lost + unknown, runs)[1], None
        if lost[-1]:
            early, median, late = np.quantile(ranked[: lost[-1]], [0.05, 0.5, 0.95]).tolist()
            half = float(ranked[(runs - 1) // 2]) if len(ranked) > (runs - 1) // 2 else None
            times = Times(float(ranked[: lost[-1]].mean()), early, median, late, half)
        return cls(
            threshold=threshold,
            probability=float(lost[-1] / runs),
            interval=(float(low[-1]), float(high[-1])),
            lost=int(lost[-1]),
            unknown=int(unknown[-1]),
            times=times,
            over_time=read_only(lost / runs),
            low=read_only(low),
            high=read_only(high),
        )

    def _chance(self) -> str:
        low, high = (wording.number(x, 3) for x in self.interval)
        return f"{wording.number(self.probability, 3)} ({low} to {high})"


def _largest_error(part: Risk | Ensemble) -> float | None:
    errors = [loss.step_error for loss in (*part.species.values(), part.any) if loss.step_error is not None]
    return max(errors, default=None)


@dataclass(frozen=True, eq=False, kw_only=True)
class Ensemble:
    """The runs at one `value` of the parameter that is swept."""

    value: float
    species: Frozen[Loss]
    any: Loss
    unfinished: Frozen[int]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Risk(Result):
    """`any` is the loss of whichever species goes first. `unfinished` counts the runs that stopped early, by reason."""

    until: float
    time: np.ndarray
    species: Frozen[Loss]
    any: Loss
    unfinished: Frozen[int]
    runs: int
    seed: int
    steps: float  # of a run, on average
    start: Frozen[float]
    noise: Frozen[float]
    correlation: float
    multiplicative: bool
    size: float | None
    births: Frozen[str] | None
    deaths: Frozen[str] | None
    conventions: tuple[str, ...]
    along: Along[Ensemble] | None = None

    def _losses(self, part: Risk | Ensemble) -> dict[str, Loss]:
        return dict(part.species) | ({"any species": part.any} if len(part.species) > 1 else {})

    def _table(self) -> Any:
        if self.along:
            return [
                beside(
                    {self.along.parameter: part.value},
                    {
                        "species": name,
                        "probability": loss.probability,
                        "low": loss.interval[0],
                        "high": loss.interval[1],
                    }
                    | {"unknown": loss.unknown, "median time": loss.times and loss.times.median}
                    | {"step error": loss.step_error},
                )
                for part in self.along.slices
                for name, loss in self._losses(part).items()
            ]
        columns = {"t": self.time}
        for name, loss in self._losses(self).items():
            columns |= {name: loss.over_time, f"{name} low": loss.low, f"{name} high": loss.high}
        errors = {f"{name} step error": loss.step_error for name, loss in self._losses(self).items()}
        return columns | {name: np.full(len(self.time), error, dtype=float) for name, error in errors.items()}

    def _rows(self) -> list[list[str]]:
        """A map has no steps, and so no column for their error, which is the last."""
        rows = self._rows_along(self.along) if self.along else self._rows_of_species()
        return [row[:-1] for row in rows] if self.model.kind == "map" else rows

    def _rows_along(self, along: Along[Ensemble]) -> list[list[str]]:
        rows = [[along.parameter, *(f"risk to {name}" for name in self._losses(self)), "step error"]]
        for part in along.slices:
            chances = [loss._chance() for loss in self._losses(part).values()]
            rows.append([wording.number(part.value, 6), *chances, wording.number(_largest_error(part), 2)])
        return rows

    def _rows_of_species(self) -> list[list[str]]:
        rows = [["species", "threshold", "risk (95% interval)", "median time if lost", "5% to 95%", "step error"]]
        for name, loss in self._losses(self).items():
            times = loss.times
            spread = (
                f"{wording.number(times.quantile_05, 3)} to {wording.number(times.quantile_95, 3)}" if times else "-"
            )
            rows.append(
                [
                    name,
                    wording.number(loss.threshold),
                    loss._chance(),
                    wording.number(times.median if times else None, 3),
                    spread,
                    wording.number(loss.step_error, 2),
                ]
            )
        return rows

    def _sentences(self) -> list[str]:
        whence = "the model's start" if self.along else wording.point(self.start)
        end = wording.number(self.until)
        sentences = [f"Risk is the share of {self.runs:,} runs from {whence} that fell to the threshold by t = {end}."]
        sentences += self._about_steps()
        parts: list[tuple[str, Frozen[int]]] = [("", self.unfinished)]
        if self.along:
            parts = [
                (f" at {self.along.parameter} = {wording.number(p.value)}", p.unfinished) for p in self.along.slices
            ]
        for where, unfinished in parts:
            for reason, count in unfinished.items():
                sentences.append(
                    f"Unfinished{where}: in {wording.counted(count, 'run')} {reason}. This widens the intervals."
                )
        return sentences + list(self.conventions)

    def _worst_error(self) -> float | None:
        """Of what the table shows."""
        errors = map(_largest_error, self.along.slices if self.along else [self])
        return max((error for error in errors if error is not None), default=None)

    def _about_steps(self) -> list[str]:
        if self.model.kind == "map":
            return []
        if (worst := self._worst_error()) is None:
            return [
                "Unchecked: the checkpoint holds runs by an earlier method, which could be biased by long steps or by "
                "how it read births and deaths. Choose a new folder to make them anew."
            ]
        sentences = ["The interval covers chance. The step error is how far the length of the steps may move the risk."]
        if worst <= TOLERANCE:
            return sentences
        effort, where = kind_of(self.model).effort, ""
        if self.along:
            values = [wording.number(p.value) for p in self.along.slices if (_largest_error(p) or 0) > TOLERANCE]
            where = f" at {self.along.parameter} = {', '.join(values)}"
        if worst <= tolerance_for(effort, self.runs):
            return [
                *sentences,
                f"So few runs cannot show that it is under {TOLERANCE}{where}. Ask for {effort.noisy_runs:,}.",
            ]
        return [
            *sentences,
            f"Inexact{where}: the step error could not be brought under {TOLERANCE}, and may be more than is shown. "
            "Shorten the time, or raise --steps.",
        ]

    def __str__(self) -> str:
        return "\n".join([wording.table(self._rows()), "", *self._sentences()])
