"""Phase planes, phase lines and cobwebs."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from isocline.analysis.common.starts import is_logarithmic, shares_of
from isocline.analysis.portraits.portrait import FlowField, Portrait
from isocline.views import style
from isocline.views.style import FAINT, INK, LINES, Legend

LARGEST_DRAWN = 1e300  # Matplotlib's margins and ticks overflow a little beyond
_SEPARATRICES = {
    "stable": ("stable manifold", {"color": LINES[2], "linewidth": 1.6, "linestyle": (0, (5, 1.5))}),
    "unstable": ("unstable manifold", {"color": LINES[3], "linewidth": 1.2, "linestyle": (0, (4, 1.2, 1, 1.2))}),
    "basin-edge": ("edge of a basin", {"color": LINES[2], "linewidth": 1.4}),
}


def draw_portrait(result: Portrait, ax: Axes, legend: Legend) -> None:
    if len(result.axes) == 1 and result.flow:
        (_cobweb if result.model.kind == "map" else _phase_line)(result, result.flow, ax, legend)
        return
    x, y = result.axes
    style.frame(ax, result.axes, result.box)
    style.label_axes(ax, x, y)
    if result.flow:
        _arrows(result, result.flow, ax)
    for curve in result.isoclines:
        on_axis = not curve.points[curve.state].any()
        first = curve.state == x
        look = {"color": LINES[not first], "linewidth": 2.4 if on_axis else 1.7, "zorder": 3, "clip_on": not on_axis}
        legend.line(ax, f"isocline of {curve.state}", curve.points[x], curve.points[y], **look)
    for separatrix in result.separatrices:
        label, look = _SEPARATRICES[separatrix.kind]
        legend.line(ax, label, separatrix.points[x], separatrix.points[y], zorder=4, **look)
    marker = "." if result.model.kind == "map" else ""
    legend.line(
        ax,
        "orbit from the start",
        result.orbit[x],
        result.orbit[y],
        color="#707070",
        linewidth=0.6,
        marker=marker,
        markersize=3,
        zorder=2,
    )
    legend.line(
        ax,
        "start",
        result.orbit[x][:1],
        result.orbit[y][:1],
        color=INK,
        marker="x",
        linestyle="",
        markersize=5,
        zorder=5,
    )
    for attractor in result.cycles + result.other_attractors:
        style.trace_attractor(ax, legend, attractor, result.axes)
    style.mark_in_plane(ax, legend, result.equilibria, result.axes)


def _arrows(result: Portrait, flow: FlowField, ax: Axes) -> None:
    """Arrows of one length, in the coordinates of the axes so that they point true on any scale."""
    places, ways = [], []
    for name in result.axes:
        low, high = result.box[name]
        places.append(shares_of((low, high), flow.at[name]))
        ways.append(
            flow.change[name] / (flow.at[name] * np.log(high / low) if is_logarithmic(low, high) else high - low)
        )
    with np.errstate(all="ignore"):
        across, up = np.array(ways) / np.hypot(*ways) * 0.028
    ax.quiver(
        *places,
        across,
        up,
        transform=ax.transAxes,
        angles="uv",
        scale=1,
        scale_units="width",
        pivot="middle",
        color=FAINT,
        width=0.0025,
        headwidth=4.5,
        zorder=1,
    )
    ax.set_box_aspect(1)


def _phase_line(result: Portrait, flow: FlowField, ax: Axes, legend: Legend) -> None:
    (name,) = result.axes
    x, rate = flow.at[name], np.where(np.abs(flow.change[name]) > LARGEST_DRAWN, np.nan, flow.change[name])
    style.frame(ax, result.axes, result.box)
    style.label_axes(ax, name, f"d{name}/dt")
    ax.axhline(0, color=INK, linewidth=0.8)
    legend.line(ax, "rate of change", x, rate, color=LINES[0], linewidth=1.8)
    # The steep fall beyond the last equilibrium would otherwise flatten everything of interest.
    last = max((e.state[name] for e in result.equilibria if e.state[name] <= x[-1]), default=0)
    if reach := np.nan_to_num(np.abs(rate[x <= last]), posinf=0).max(initial=0):
        low, high = ax.get_ylim()
        ax.set_ylim(max(low, -2 * reach), min(high, 2 * reach))
    signs = np.nan_to_num(np.sign(rate))
    for stretch in np.split(np.arange(len(x)), np.flatnonzero(np.diff(signs)) + 1):
        if len(stretch) > 25 and signs[stretch[0]]:
            ax.plot(x[stretch[len(stretch) // 2]], 0, marker=">" if signs[stretch[0]] > 0 else "<", color=INK)
    style.mark_equilibria(ax, legend, [(e, e.state[name], 0) for e in result.equilibria])


def _cobweb(result: Portrait, flow: FlowField, ax: Axes, legend: Legend) -> None:
    (name,) = result.axes
    x, following = flow.at[name], flow.at[name] + flow.change[name]
    low, high = result.box[name]
    peak = np.nan_to_num(following, posinf=0).max()
    style.frame(ax, ["x", "y"], {"x": (low, high), "y": (low, max(high, min(1.05 * peak, 3 * high)))})
    style.label_axes(ax, f"{name}[t]", f"{name}[t+1]")
    legend.line(ax, "next generation", x, following, color=LINES[0], linewidth=1.8, zorder=3)
    legend.line(ax, "no change", x, x, color=INK, linewidth=0.8, linestyle="--")
    steps = np.repeat(result.orbit[name], 2)
    legend.line(ax, "orbit from the start", steps[:-1], steps[1:], color=LINES[1], linewidth=0.6, zorder=2)
    for cycle in result.cycles:
        if cycle.stable and cycle._points:
            steps = np.repeat(np.resize(cycle._points[name], len(cycle._points[name]) + 1), 2)
            legend.line(
                ax, "stable " + cycle._shape(brief=True), steps[:-1], steps[1:], color=INK, linewidth=1.8, zorder=4
            )
        elif cycle._points:
            points = cycle._points[name]
            legend.line(
                ax,
                "unstable cycle",
                points,
                np.roll(points, -1),
                color=INK,
                linestyle="",
                marker="^",
                markersize=5,
                markerfacecolor="white",
                zorder=4,
            )
    style.mark_equilibria(ax, legend, [(e, e.state[name], e.state[name]) for e in result.equilibria])
