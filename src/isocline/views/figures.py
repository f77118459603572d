"""A result's figure as the bytes of a file, drawn without a window and without touching the user's own figures."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from isocline._locks import fork_safe_lock
from isocline.analysis.common.result import Record
from isocline.analysis.diagrams.results import Bifurcations
from isocline.analysis.resilience.results import Resilience
from isocline.views.diagram_plot import draw_diagram
from isocline.views.plots import plot
from isocline.views.resilience_plot import draw_panels
from isocline.views.style import FIGURE_SIZE, Legend

_NO_DATE: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_DPI = 200
_SETTINGS: dict[Any, Any] = {"pdf.fonttype": 42, "svg.hashsalt": "isocline", "agg.path.chunksize": 20000}
_drawing = fork_safe_lock()  # Matplotlib's settings and its parser of labels are shared by all threads


@contextmanager
def _own_settings() -> Iterator[None]:
    """These have no argument of savefig. `rc_context` would also undo whatever another thread had set meanwhile."""
    before = {name: matplotlib.rcParams[name] for name in _SETTINGS}
    matplotlib.rcParams.update(_SETTINGS)
    try:
        yield
    finally:
        matplotlib.rcParams.update(before)


def _panels(result: Bifurcations, figure: Figure) -> None:
    """One diagram for each species, with one legend for all."""
    names, legend = result.model.states, Legend()
    figure.set_size_inches(figure.get_figwidth(), max(figure.get_figheight(), 2.5 * len(names)))
    panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for name, ax in zip(names, panels, strict=True):
        draw_diagram(result, ax, legend, name)
        ax.label_outer()
    legend.draw(figure)


def render_figure(result: Record, file_format: str, size: tuple[float, float] = FIGURE_SIZE) -> bytes:
    with _drawing:
        figure = Figure(figsize=size, layout="constrained")
        if isinstance(result, Bifurcations):
            _panels(result, figure)
        elif isinstance(result, Resilience) and result.along:
            draw_panels(result, figure)
        else:
            plot(result, figure.subplots())
        buffer = io.BytesIO()
        with _own_settings():
            figure.savefig(
                buffer, format=file_format, dpi=_DPI, bbox_inches="tight", metadata=_NO_DATE.get(file_format)
            )
    return buffer.getvalue()
