"""Where a paper's module records its claims and figures."""

from __future__ import annotations

import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure

import isocline
from isocline.analysis.common.reproduction import PaperClaim, PaperFigure
from isocline.analysis.common.result import Frozen
from isocline.engine import work

BLUE, RED, GREEN, GREY, PALE = "#0072B2", "#D55E00", "#009E73", "#777777", "#BBCCEE"
_MARGIN = 0.045  # half the width of a contour's label, as a share of its panel


class Notebook:
    def __init__(self, paper: str, quick: bool, steps: int) -> None:
        """`steps` is about how many claims and figures there will be."""
        self.paper, self.quick, self.steps = paper, quick, steps
        self.claims: list[PaperClaim] = []
        self.figures: list[PaperFigure] = []

    def grid(self, full: int) -> int:
        return max(8, full // 4) if self.quick else full

    def _step(self) -> Any:
        return work.part_of(f"Reproducing {self.paper}", min(0.99, (len(self.claims) + len(self.figures)) / self.steps))

    def claim(
        self,
        where: str,
        claim: str,
        holds: Any,
        evidence: str,
        correction: Any = None,
        scan: Any = False,
        counterexample: Any = None,
        **numbers: float,
    ) -> None:
        """`holds` is None if it cannot be checked. Each of the `numbers` fills its name in braces in the evidence."""
        verdict = "not checkable" if holds is None else "holds" if holds else "fails"
        with self._step():
            self.claims.append(
                PaperClaim(
                    where=where,
                    claim=claim,
                    verdict=verdict,
                    evidence=evidence.format(**{name: f"{x:.6g}" for name, x in numbers.items()}),
                    numbers=Frozen({name: float(x) for name, x in numbers.items()}),
                    correction=correction if verdict == "fails" else None,
                    counterexample=Frozen(counterexample) if counterexample and verdict == "fails" else None,
                    scan=scan and verdict == "fails",
                )
            )

    def test(
        self,
        where: str,
        claim: str,
        model: isocline.Model,
        formula: str,
        given: str | None = None,
        instead: str | None = None,
        scan: bool = False,
        trials: int = 1000,
        **arguments: Any,
    ) -> None:
        """A claim for `isocline.check`. If it fails, `instead` is checked too, and shown only if that holds."""
        arguments |= {"given": given, "trials": trials // (2 if self.quick and trials <= 1000 else 1)}
        with self._step():
            found = isocline.check(model, formula, **arguments)
            mended = found.holds is False and instead and isocline.check(model, instead, **arguments)
        asked = f"For {model.name}, '{formula}'" + (f" given '{given}'" if given else "")
        if example := found.counterexample:
            facts = ", ".join(f"{k} = {x:.5g}" for k, x in (found.facts or {}).items() if isinstance(x, float))
            outcome = f"fails in {found.failures} of {found.trials} trials, as at {values(example)}, where {facts}"
        else:
            outcome = f"met {'no' if found.holds else 'no confirmed'} counter-example in {found.trials} trials"
        correction = f"'{instead}', which passed {mended.trials} trials." if mended and mended.holds else None
        self.claim(where, claim, found.holds, f"{asked} {outcome}.", correction, scan, example)

    @contextmanager
    def figure(self, name: str, caption: str, rows: int, columns: int, size: float = 3.1) -> Iterator[list[Axes]]:
        """The panels' legends are gathered into one, below them."""
        figure = Figure(figsize=(max(6.4, size * columns + 0.3), size * rows + 0.9), layout="constrained")
        with self._step():
            yield list(figure.subplots(rows, columns, squeeze=False).ravel())
        entries: dict[str, Any] = {}
        for ax in figure.axes:
            ax.set_box_aspect(None)
            entries |= dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
            if legend := ax.get_legend():
                labels = (" ".join(text.get_text().split()).partition(" of period")[0] for text in legend.get_texts())
                entries |= dict(zip(labels, legend.legend_handles, strict=True))
                legend.remove()
        if entries:
            place: dict[str, Any] = {"loc": "outside lower center", "ncols": min(4, max(2, columns + 1))}
            figure.legend(entries.values(), entries, frameon=False, fontsize=8.5, **place)
        figure.suptitle(caption.partition(". ")[0].rstrip("."), fontsize=11, fontweight="bold", wrap=True)
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=50 if self.quick else 130)
        self.figures.append(PaperFigure(file=f"{self.paper}-{name}.png", caption=caption, _png=buffer.getvalue()))


def values(named: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {x:.8g}" for name, x in named.items())


def titled(ax: Axes, text: str) -> None:
    ax.set_title(text, fontsize=9, loc="left")


def label_contours(ax: Axes, contours: ContourSet) -> None:
    """Each level once, where it is furthest from the frame and the other labels. Set the axes' scales first."""
    to_shares, placed = ax.transData - ax.transAxes, list[np.ndarray]()
    lines = [
        (level, to_shares.transform(path.vertices))
        for level, path in zip(contours.levels, contours.get_paths(), strict=True)
    ]
    lines = [(level, points[(np.abs(points - 0.5) < 0.5 - _MARGIN).all(axis=1)]) for level, points in lines]
    for level, points in sorted(lines, key=lambda line: len(line[1])):  # short lines have least choice
        room = 0.5 - np.abs(points - 0.5).max(axis=1)
        for other in placed:
            room = np.minimum(room, np.abs(points - other).max(axis=1) - _MARGIN)
        others = np.vstack([np.full((1, 2), np.inf), *(line for own, line in lines if own != level)])
        clearance = np.linalg.norm(points[:, None] - others, axis=2).min(axis=1)
        if (room >= _MARGIN).any():
            placed.append(points[np.where(room >= _MARGIN, np.minimum(clearance, _MARGIN) + room / 100, -1).argmax()])
            backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.8}
            look: dict[str, Any] = {"color": BLUE, "fontsize": 8, "ha": "center", "va": "center", "bbox": backing}
            across, up = placed[-1]
            ax.text(across, up, f"{level:g}", transform=ax.transAxes, **look)


def inside(model: isocline.Model) -> list[Any]:
    """The equilibria with every species present, by rising density of the first."""
    found = [e for e in isocline.equilibria(model).equilibria if None not in e.log10_state.values()]
    return sorted(found, key=lambda e: e.log10_state[model.states[0]] or 0)


def first(model: isocline.Model, parameter: str, ends: Sequence[float], *kinds: str) -> list[float]:
    """Where each kind of bifurcation first occurs."""
    points = isocline.bifurcations(model, parameter, ends).points
    return [min((p.value for p in points if p.type == kind), default=float("nan")) for kind in kinds]


def kept(basins: Any) -> float:
    """The share of starts that keep every species."""
    return sum(a.share for a in basins.attractors if not a.extinct and a.type not in ("undecided", "explosion"))


def near(x: float, target: float, tolerance: float = 1e-5) -> bool:
    return abs(x - target) <= tolerance * abs(target)
