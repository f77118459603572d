"""Results as files. The extension picks the format, and a file is either written whole or left as it was."""

from __future__ import annotations

import io
import json
import os
from pathlib import Path
from typing import Any

from isocline._errors import InputError
from isocline._files import write_whole
from isocline.analysis.common.result import Record
from isocline.analysis.equilibria.study import Study
from isocline.model.model import Model, current_text, definition_of
from isocline.model.xpp.writing import to_ode

FORMATS = ("png", "svg", "pdf", "csv", "json", "nc", "html")


def to_json(result: Record) -> str:
    return json.dumps(result.to_dict(), allow_nan=False)


def check_destination(path: Path, has_grid: bool, drawn: bool = True) -> None:
    """Refuse a path that could not be written, so that no work is lost on it."""
    if path.suffix.lower()[1:] not in FORMATS:
        raise InputError(f"cannot tell the format of '{path}'. End its name with one of: .{', .'.join(FORMATS)}")
    if path.suffix.lower() == ".nc" and not has_grid:
        raise InputError(f"'{path}': netCDF is for grids, and this result is none. Use .csv or .json.")
    if path.suffix.lower()[1:] in FORMATS[:3] and not drawn:
        raise InputError(f"'{path}': this result has no figure. Use .html, .csv or .json.")
    if os.path.isdir(path):
        raise InputError(f"'{path}' is a folder. Choose another name.")
    if path.name.lower() == "checkpoint.json" and any(path.parent.glob("chunk-*.npz")):
        raise InputError(f"'{path}' holds the question of that checkpoint. Choose another name.")
    if not os.path.isdir(path.parent):
        raise InputError(f"cannot write '{path}': there is no folder '{path.parent}'. Create it first.")
    if not os.access(path.parent, os.W_OK) or (os.path.exists(path) and not os.access(path, os.W_OK)):
        raise InputError(f"cannot write '{path}': permission denied. Choose another place.")


def model_file(model: Model, suffix: str) -> str:
    if suffix.lower() not in (".model", ".ode"):
        raise InputError(f"a model is saved as .model or .ode, not as '{suffix}'. Change the name's ending.")
    if suffix.lower() == ".model":
        return current_text(model)
    return to_ode(definition_of(model), model.parameters, Study(model).start)


def save(result: Record | Model, path: str | os.PathLike[str]) -> None:
    """Write a result as a figure (.png, .svg, .pdf), a table (.csv), .json, a grid (.nc) or a report (.html).

    A model is written with its present values, as .model or as XPPAUT's .ode.
    """
    if isinstance(result, Model) and isinstance(path, str | os.PathLike):
        return write_whole(Path(path), model_file(result, Path(path).suffix).encode())
    if not isinstance(result, Record) or not isinstance(path, str | os.PathLike):
        raise InputError("save takes a result and a path: isocline.save(isocline.basins(model), 'basins.png').")
    path = Path(path)
    check_destination(path, hasattr(result, "to_xarray"))
    return write_whole(path, render(result, path.suffix.lower()[1:]))


def render(result: Record, file_format: str) -> bytes:
    if file_format == "json":
        return (to_json(result) + "\n").encode()
    if file_format == "csv":
        text = _inert(result.to_frame()).to_csv(index=False, lineterminator="\n")
        return text.encode("ascii" if text.isascii() else "utf-8-sig")  # Excel needs the mark to read Greek names
    if file_format == "nc":
        buffer = io.BytesIO()
        result.to_xarray().to_netcdf(buffer, engine="h5netcdf")  # type: ignore[attr-defined]
        return buffer.getvalue()
    if file_format == "html":
        from isocline.views.report import render_report

        return render_report(result).encode(errors="replace")
    from isocline.views.figures import render_figure

    return render_figure(result, file_format)


def _inert(frame: Any) -> Any:
    """A spreadsheet would run text that begins like a formula. A leading apostrophe keeps it as text."""

    def quoted(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@") and cell != "-" else cell

    texts = frame.select_dtypes(include=["object", "string"]).columns
    return frame.assign(**{name: frame[name].map(quoted) for name in texts})
