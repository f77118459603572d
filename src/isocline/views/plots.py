"""One figure for each kind of result."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from isocline._errors import InputError
from isocline.analysis.analyze import Analysis
from isocline.analysis.attractors.results import Attractor
from isocline.analysis.basins.basins import Basins
from isocline.analysis.common.result import Record, Result
from isocline.analysis.diagrams.results import Bifurcations
from isocline.analysis.equilibria.results import Equilibria
from isocline.analysis.persistence.results import Persistence
from isocline.analysis.portraits.portrait import Portrait
from isocline.analysis.resilience.results import Resilience, Resilient
from isocline.analysis.risk.results import Risk
from isocline.analysis.simulation.simulate import Simulation
from isocline.analysis.stability_maps.stability_map import StabilityMap
from isocline.fitting.propagation import Propagation
from isocline.fitting.results import Fit
from isocline.views import style
from isocline.views.basin_plot import draw_basins
from isocline.views.diagram_plot import draw_diagram
from isocline.views.fit_plot import draw_fit, draw_propagation
from isocline.views.map_plot import draw_map
from isocline.views.persistence_plot import draw_invasion_graph
from isocline.views.portrait_plot import LARGEST_DRAWN, draw_portrait
from isocline.views.resilience_plot import draw_resilience
from isocline.views.risk_plot import draw_risk
from isocline.views.series_plot import draw_simulation
from isocline.views.style import INK, Legend


def plot(result: Record, ax: Axes | None = None, *, state: str | None = None) -> Axes:
    """Draw a result with Matplotlib, on `ax` or in a new figure, and return the Axes.

    `state` picks the species that a bifurcation diagram shows.
    """
    if isinstance(result, Record) and type(result) not in _DRAWERS:
        raise InputError("this result has no figure. Print it, or save it as .html, .csv or .json.")
    if type(result) not in _DRAWERS:
        raise InputError("plot takes a result, such as isocline.portrait(model) or isocline.basins(model).")
    states = result.model.states if isinstance(result, Result) else ("its states",)
    if state is not None and not (isinstance(result, Bifurcations) and state in states):
        raise InputError(f"state is for bifurcation diagrams, and must be one of {', '.join(states)}.")
    check_drawable(getattr(result.portrait if isinstance(result, Analysis) else result, "box", {}))
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=style.FIGURE_SIZE, layout="constrained")[1]
    legend = Legend()
    _DRAWERS[type(result)](result, ax, legend, *[state] * bool(state))
    legend.draw(ax)
    return ax


def check_drawable(box: Mapping[str, Sequence[float]]) -> None:
    for name, ends in box.items():
        if max(map(abs, ends)) > LARGEST_DRAWN:
            raise InputError(
                f"the axis of {name} would pass {LARGEST_DRAWN:g}, which cannot be drawn. Measure {name} in larger "
                "units, or give it a smaller box."
            )


def _draw_equilibria(result: Equilibria, ax: Axes, legend: Legend) -> None:
    names = result.model.states[:2]
    check_drawable({name: [0, *(e.state[name] for e in result.equilibria if e.state[name] < np.inf)] for name in names})
    if len(names) == 1:
        ax.axhline(0, color=INK, linewidth=0.8)
        style.mark_equilibria(ax, legend, [(e, e.state[names[0]], 0) for e in result.equilibria], inside=False)
        _on_a_line(ax, names[0])
        return
    style.mark_in_plane(ax, legend, result.equilibria, names, inside=False)
    style.label_axes(ax, *names)


def _on_a_line(ax: Axes, name: str) -> None:
    style.label_axes(ax, name, "")
    ax.set(yticks=[], box_aspect=0.2)
    ax.spines["left"].set_visible(False)


def _draw_attractor(result: Attractor, ax: Axes, legend: Legend) -> None:
    if not result._points:
        ax.text(
            0.5, 0.5, result._sentence(), ha="center", va="center", wrap=True, parse_math=False, transform=ax.transAxes
        )
        ax.set_axis_off()
        return
    names = sorted(result._points, key=lambda name: name in result.extinct)[:2]
    if len(names) == 2 and not result.state:
        style.trace_attractor(ax, legend, result, names, result._phrase(brief=True))
        style.label_axes(ax, *names)
        return
    x = result._points[names[0]]
    if len(names) == 2:
        y = result._points[names[1]]
        style.label_axes(ax, *names)
    elif result.model.kind == "map":
        x, y = (x, np.roll(x, -1)) if len(x) == (result.period or 1) else (x[:-1], x[1:])
        style.label_axes(ax, f"{names[0]}[t]", f"{names[0]}[t+1]")
    else:
        y = np.zeros(len(x))
        _on_a_line(ax, names[0])
    legend.line(
        ax,
        result._phrase(brief=True),
        x,
        y,
        color=INK,
        linestyle="",
        marker="o",
        markersize=7 if len(x) < 100 else 1.5,
        rasterized=len(x) > 100,
    )


def _draw_analysis(result: Analysis, ax: Axes, legend: Legend) -> None:
    if result.portrait is None or result.basins is None:
        draw_simulation(result.simulate, ax, legend)
        return
    if len(result.model.states) == 2 and result.basins.axes and len(result.basins.attractors) > 1:
        draw_basins(result.basins, ax, legend, marked=False)
    draw_portrait(result.portrait, ax, legend)


_DRAWERS: dict[type, Callable[..., None]] = {
    Analysis: _draw_analysis,
    Attractor: _draw_attractor,
    Resilient: _draw_attractor,
    Basins: draw_basins,
    Bifurcations: draw_diagram,
    StabilityMap: draw_map,
    Equilibria: _draw_equilibria,
    Portrait: draw_portrait,
    Simulation: draw_simulation,
    Persistence: draw_invasion_graph,
    Resilience: draw_resilience,
    Risk: draw_risk,
    Fit: draw_fit,
    Propagation: draw_propagation,
}
