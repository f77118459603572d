"""The look that all figures share. Colours are from Okabe and Ito's and Paul Tol's colour-blind safe sets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from textwrap import wrap
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from isocline.analysis.attractors.results import Attractor
from isocline.analysis.common.starts import is_logarithmic
from isocline.analysis.equilibria.results import CENTRE, Equilibrium

LINES = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
FILLS = ("#BBCCEE", "#FFE0A3", "#A8DDC8", "#F2B8C6", "#CCEEFF", "#D9C2E9", "#EEEEBB", "#C9B18F")
UNDECIDED, FAINT, INK = "#9A9A9A", "#B4B4B4", "#1A1A1A"
FIGURE_SIZE = (7.2, 4.6)

_MARKS: dict[str, dict[str, Any]] = {
    "stable equilibrium": {"marker": "o", "markerfacecolor": INK},
    "unstable equilibrium": {"marker": "o", "markerfacecolor": "white"},
    "saddle": {"marker": "o", "fillstyle": "left", "markerfacecolor": INK, "markerfacecoloralt": "white"},
    "centre": {"marker": "D", "markerfacecolor": "white"},
    "equilibrium, stability undecided": {"marker": "s", "markerfacecolor": FAINT},
}


class Legend:
    """Entries in the order first drawn, set beside the axes so that they cover no data."""

    def __init__(self) -> None:
        self.entries: dict[str, Artist] = {}

    def add(self, label: str, handle: Artist) -> None:
        self.entries.setdefault(label, handle)

    def line(self, ax: Axes, label: str, x: Any, y: Any, **style: Any) -> None:
        self.add(label, ax.plot(x, y, **style)[0])

    def draw(self, beside: Axes | Figure) -> None:
        if self.entries:
            place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "borderaxespad": 0}
            if isinstance(beside, Figure):
                place = {"loc": "outside right upper"}
            # Blanks stand in at first, since Matplotlib would hide a name that starts with an underscore.
            legend = beside.legend(
                list(self.entries.values()), [" "] * len(self.entries), frameon=False, fontsize=8.5, **place
            )
            for text, label in zip(legend.get_texts(), self.entries, strict=True):
                text.set(text=_wrapped(label), parse_math=False, usetex=False)


def _wrapped(label: str) -> str:
    lines = wrap(label.replace(" = ", "\0=\0"), 30, max_lines=3, placeholder=" …")
    return "\n".join(lines).replace("\0", " ")


def label_axes(ax: Axes, x: str, y: str) -> None:
    ax.set_xlabel(x, parse_math=False, usetex=False)
    ax.set_ylabel(y, parse_math=False, usetex=False)
    ax.spines[["top", "right"]].set_visible(False)


def frame(ax: Axes, names: Sequence[str], box: Mapping[str, tuple[float, float]]) -> None:
    for name, axis in zip(names, "xy", strict=False):
        ax.set(**{f"{axis}scale": "log" if is_logarithmic(*box[name]) else "linear", f"{axis}lim": box[name]})


def density(state: Mapping[str, float], name: str) -> float:
    """At rest, a lag such as N[t-1] or N(t - 2) equals its species."""
    return state[name.partition("[")[0].partition("(")[0]]


def mark_of(e: Equilibrium) -> str:
    if e.type == CENTRE:
        return "centre"
    if e.stable is None:
        return "equilibrium, stability undecided"
    return "stable equilibrium" if e.stable else "saddle" if e.type.startswith("saddle") else "unstable equilibrium"


def mark_equilibria(
    ax: Axes, legend: Legend, marks: Sequence[tuple[Equilibrium, float, float]], inside: bool = True
) -> None:
    """Markers may overhang the axes, where so many equilibria lie; with `inside`, those out of view are left out."""
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    for label, style in _MARKS.items():
        points = [(x, y) for e, x, y in marks if mark_of(e) == label and not e.extent and np.isfinite([x, y]).all()]
        points = [(x, y) for x, y in points if not inside or (left <= x <= right and bottom <= y <= top)]
        if points:
            level = 7 if label.startswith("stable") else 6
            legend.line(
                ax,
                label,
                *zip(*points, strict=True),
                linestyle="",
                markersize=7.5,
                markeredgecolor=INK,
                zorder=level,
                clip_on=False,
                **style,
            )


def mark_in_plane(
    ax: Axes, legend: Legend, equilibria: Sequence[Equilibrium], names: Sequence[str], inside: bool = True
) -> None:
    x, y = names
    for e in equilibria:
        if e._points:
            seen = (np.abs(e._points[x]) < 1e100) & (np.abs(e._points[y]) < 1e100)
            legend.line(
                ax,
                e.type,
                e._points[x][seen],
                e._points[y][seen],
                color=INK,
                linewidth=4,
                zorder=4,
                scalex=False,
                scaley=False,
            )
    mark_equilibria(ax, legend, [(e, density(e.state, x), density(e.state, y)) for e in equilibria], inside)


def trace_attractor(
    ax: Axes, legend: Legend, attractor: Attractor, names: Sequence[str], label: str | None = None
) -> None:
    """A cycle as a closed curve or as its points; a circle or chaos as a cloud or a tangle."""
    if not attractor._points:
        return
    x, y = (attractor._points[name] for name in names)
    unstable = attractor.stable is False
    label = label or attractor._label()
    style: dict[str, Any]
    if attractor.model.kind == "map" and attractor.period:
        shape = "^vP*X"[int(attractor.period) % 5]
        style = {
            "linestyle": "",
            "marker": shape,
            "markersize": 6,
            "markerfacecolor": "white" if unstable else INK,
            "markeredgewidth": 0.8,
        }
    elif attractor.model.kind == "map":
        style = {"linestyle": "", "marker": ".", "markersize": 1.5, "markeredgewidth": 0, "rasterized": True}
        legend.line(ax, label, [], [], color=INK, linestyle=(0, (1, 1)), linewidth=2.5)
    elif attractor.period:
        style = {"linewidth": 2, "linestyle": (0, (3, 1.5)) if unstable else "-"}
    else:
        x, y, style = x[:5000], y[:5000], {"linewidth": 0.35, "rasterized": True}
    legend.line(ax, label, x, y, color=INK, zorder=5, **style)


def cell_edges(centres: np.ndarray, ends: tuple[float, float]) -> np.ndarray:
    middles = np.sqrt(centres[1:] * centres[:-1]) if is_logarithmic(*ends) else (centres[1:] + centres[:-1]) / 2
    return np.concatenate([ends[:1], middles, ends[1:]])
