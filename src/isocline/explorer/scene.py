"""A Matplotlib plot as plain shapes for the page's canvas.

Rendering an image takes too long to follow a slider. Reading the shapes off the Axes keeps one set of plots for both.
Positions are shares of the axes, from 0 to 1.
"""

from __future__ import annotations

import base64
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import to_hex
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.quiver import Quiver
from matplotlib.ticker import MaxNLocator

from isocline.analysis.common import wording
from isocline.analysis.simulation.swings import outermost
from isocline.views.style import Legend

_MOST_POINTS = 6000


def scene(ax: Axes, legend: Legend) -> dict[str, Any]:
    axes = [
        _axis(ax.get_xlabel(), ax.get_xlim(), ax.get_xscale()),
        _axis(ax.get_ylabel(), ax.get_ylim(), ax.get_yscale()),
    ]
    lines = sorted((line for line in ax.lines if np.size(line.get_xdata())), key=Artist.get_zorder)
    return {
        "x": axes[0],
        "y": axes[1],
        "raster": next((_raster(ax, part) for part in ax.collections if isinstance(part, QuadMesh)), None),
        "arrows": next((_rounded([q.X, q.Y, q.U, q.V]) for q in ax.collections if isinstance(q, Quiver)), None),
        "lines": [_look(line) | {"points": _points(ax, line)} for line in lines],
        "legend": [{"label": label.strip()} | _look(handle) for label, handle in legend.entries.items()],
    }


def _axis(name: str, ends: tuple[float, float], scale: str) -> dict[str, Any]:
    is_log = scale == "log"
    low, high = np.log10(ends) if is_log else ends
    marks = np.array(MaxNLocator(6, steps=[1, 2, 5, 10], integer=is_log).tick_values(low, high))
    shares = (marks - low) / (high - low)
    labels = [wording.number(10.0**x if is_log else 0 if abs(x) < 1e-9 * (high - low) else x, 6) for x in marks]
    ticks = [[float(share), label] for share, label in zip(shares, labels, strict=True) if -1e-9 <= share <= 1 + 1e-9]
    return {"name": name, "low": float(ends[0]), "high": float(ends[1]), "log": is_log, "ticks": ticks}


def _rounded(rows: Any) -> list[Any]:
    return np.ma.masked_invalid(
        np.clip(np.ma.filled(np.ma.array(rows, dtype=float), np.nan), -50, 50).round(4)
    ).tolist()


def _shares(ax: Axes, artist: Artist, points: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return (artist.get_transform() - ax.transAxes).transform(points)


def _points(ax: Axes, line: Line2D) -> list[Any]:
    points = np.asarray(line.get_xydata())
    if len(points) > _MOST_POINTS:  # every so many points could all fall on one phase of a cycle
        stretches = np.arange(len(points)) * (_MOST_POINTS // 4) // len(points)
        points = points[outermost(points.T, stretches)]
    return _rounded(_shares(ax, line, points).T)


def _raster(ax: Axes, mesh: QuadMesh) -> dict[str, Any]:
    """Its cells are even on the axes' own scales."""
    colours, corners = np.asarray(mesh.get_array()), np.asarray(mesh.get_coordinates())
    return {
        "width": colours.shape[1],
        "height": colours.shape[0],
        "corners": _rounded(_shares(ax, mesh, corners[[0, -1], [0, -1]])),
        "pixels": base64.b64encode((255 * colours[::-1]).round().astype(np.uint8).tobytes()).decode(),
    }


def _look(artist: Artist) -> dict[str, Any]:
    if isinstance(artist, Patch):
        return {"patch": to_hex(artist.get_facecolor())}
    assert isinstance(artist, Line2D)
    style, marker = artist.get_linestyle(), str(artist.get_marker())
    return {
        "colour": to_hex(artist.get_color()),
        "width": 0 if style in ("None", "") else artist.get_linewidth(),
        "dashes": {"--": [5, 2], "-.": [4, 1.5, 1, 1.5], ":": [1, 2]}.get(str(style), []),
        "marker": None if marker in ("None", "") else marker,
        "size": artist.get_markersize(),
        "fill": to_hex(artist.get_markerfacecolor()) if artist.get_markerfacecolor() != "none" else "#ffffff",
        "half": artist.get_fillstyle() == "left",
        "clip": artist.get_clip_on(),
    }
