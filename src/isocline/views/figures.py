"""A result's figure as the bytes of a file, drawn without a window and without touching the user's own figures."""

from __future__ import annotations

import io
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from isocline.analysis.result import Result
from isocline.views.plots import plot
from isocline.views.style import FIGURE_SIZE, SETTINGS

_NO_DATE: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def render_figure(result: Result, file_format: str, size: tuple[float, float] = FIGURE_SIZE) -> bytes:
    with matplotlib.rc_context(SETTINGS):
        figure = Figure(figsize=size, layout="constrained")
        plot(result, figure.subplots())
        buffer = io.BytesIO()
        figure.savefig(buffer, format=file_format, bbox_inches="tight", metadata=_NO_DATE.get(file_format))
    return buffer.getvalue()
