"""What the page asks for. Each request carries the whole view, so the server remembers nothing."""

from __future__ import annotations

import base64
import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from isocline._errors import InputError
from isocline.analysis.analyze import analyze
from isocline.analysis.basins.basins import Basins, affordable_layout, find_basins
from isocline.analysis.basins.layout import lay_out
from isocline.analysis.common.result import Record
from isocline.analysis.common.starts import is_logarithmic
from isocline.analysis.diagrams.bifurcations import bifurcations
from isocline.analysis.equilibria.study import Study
from isocline.analysis.persistence.verdict import judge
from isocline.analysis.portraits.portrait import Portrait, draw_portrait, sketch_portrait
from isocline.analysis.portraits.portrait import portrait as find_portrait
from isocline.analysis.simulation.simulate import run_simulation
from isocline.analysis.stability_maps.stability_map import stability_map
from isocline.explorer.scene import scene
from isocline.model.model import Model, bundled_models, current_text, definition_of, ranges_of, starts_of, to_number
from isocline.views import files
from isocline.views.basin_plot import draw_basins
from isocline.views.diagram_plot import draw_diagram
from isocline.views.map_plot import draw_map
from isocline.views.plots import check_drawable
from isocline.views.portrait_plot import draw_portrait as draw_plane
from isocline.views.series_plot import draw_live_simulation
from isocline.views.style import Legend

Answer = dict[str, Any]
_LARGEST = 1e307  # of a slider's values, so that its length is still a double
_kept = threading.local()
_parsed = lru_cache(maxsize=8)(Model)


@dataclass(frozen=True)
class View:
    asked: Mapping[str, Any]

    def part(self, key: str, kind: type) -> Any:
        if not isinstance(value := self.asked.get(key) or kind(), kind):
            raise InputError(f"'{key}' has the wrong form. Reload the page.")
        return value

    def spans(self, key: str) -> dict[str, Any]:
        """A part that gives two ends for each name."""
        for name, ends in self.part(key, dict).items():
            if not isinstance(ends, list) or [isinstance(end, int | float | str) for end in ends] != [True, True]:
                raise InputError(f"the range of {name[:40]} must be two numbers. Reload the page.")
        return self.part(key, dict)

    @cached_property
    def model(self) -> Model:
        return _parsed(self.part("text", str), name=self.part("name", str)[:80] or "model").set(
            self.part("values", dict)
        )

    @cached_property
    def study(self) -> Study:
        return Study(self.model, self.part("start", dict), self.spans("box"))

    @cached_property
    def whole(self) -> Model:
        """With the page's start in its text, since a conserved total follows that."""
        start = {name: x for name, x in self.study.given_start.items() if name in self.part("start", dict)}
        return Model(current_text(self.model, start), name=self.model.name)

    @property
    def axes(self) -> tuple[str, ...]:
        names = tuple(map(str, self.part("axes", list))) or self.model.states[:2]
        if len(set(names) & set(self.model.states)) != min(2, len(self.model.states)) or len(names) > 2:
            raise InputError("the two axes must be different states. Choose another.")
        return names

    @property
    def plane(self) -> tuple[str, ...] | None:
        return self.axes if len(self.model.states) > 2 else None

    @property
    def until(self) -> float:
        return to_number(self.asked.get("until", 100), "the time")

    def sweep(self) -> Record:
        names, ranges = [str(name) for name in self.part("sweep", list)[:2]], self.spans("ranges")
        if len(names) == 2:
            box, grid = {name: ranges.get(name, ()) for name in names}, 40 if self.model.kind == "delay" else 160
            return stability_map(self.whole, *names, box=box, grid=grid)
        return bifurcations(self.whole, (names or [""])[0], ranges.get((names or [""])[0]))


def _canvas() -> tuple[Axes, Legend]:
    """Each thread keeps its Axes, since a new one takes a tenth of the time that a redraw may."""
    if not hasattr(_kept, "ax"):
        _kept.ax = Figure().add_axes((0, 0, 1, 1))
    ax = _kept.ax
    for artist in (*ax.lines, *ax.collections, *ax.texts):
        artist.remove()
    ax.set(xscale="linear", yscale="linear", xlim=(0, 1), ylim=(0, 1), autoscale_on=True)
    ax.relim()
    return ax, Legend()


def describe(view: View) -> Answer:
    model, parameters = view.model, []
    for name, value in model.parameters.items():
        size = min(abs(value), _LARGEST) if 0 < abs(value) < math.inf else 0.5
        low, high = ranges_of(model).get(name, (-3 * size if value < 0 else 0.015 * size * (value > 0), 3 * size))
        low, high = (low, high) if math.isfinite(high - low) else (0, 3 * size)
        parameters.append(
            {"name": name, "value": value if math.isfinite(value) else str(value), "low": low, "high": high}
            | {"log": is_logarithmic(low, high), "meaning": definition_of(model).declared.values[name].comment}
            | {"ranged": name in ranges_of(model)}
        )
    is_forced = definition_of(model).is_forced
    return {
        "states": model.states,
        "starts": {name: str(x) for name, x in starts_of(model).items()},
        "forced": is_forced,
        "conserves": not is_forced and bool(len(Study(model).totals)),
        "parameters": parameters,
    }


def bundled(view: View) -> Answer:
    if (name := view.part("name", str)) not in bundled_models():
        raise InputError(f"there is no bundled model '{name[:40]}'.")
    return {"text": bundled_models()[name].read_text("utf-8")}


def sketch(view: View) -> Answer:
    """All that can be had at once: equilibria, isoclines and one orbit."""
    study = view.study
    found = {"start": study.start}
    if study.system.is_forced:
        return found | {"summary": ["The model is forced (its rates use t), so it has a time series and no more."]}
    rests = study.equilibria
    return found | {"plane": _plane(sketch_portrait(study, view.plane)), "equilibria": rests._rows()}


def series(view: View) -> Answer:
    course = run_simulation(view.study, view.until)
    ax, legend = _canvas()
    draw_live_simulation(course, ax, legend, view.until, bool(view.study.system.signed.any()))
    return scene(ax, legend) | {"note": " ".join([*course._sentences(), *course._notices()])}


def _plane(portrait: Portrait, basins: Basins | None = None) -> Answer:
    check_drawable(portrait.box)
    ax, legend = _canvas()
    if basins:
        draw_basins(basins, ax, legend, marked=False, by_fate=True)
        if len(portrait.model.states) == 1:  # the strip stands behind a curve, whatever that one's height
            ax.collections[0].set_transform(ax.get_xaxis_transform())
            for line in list(ax.lines):
                line.remove()
            ax.set_autoscaley_on(True)
            ax.relim()
    draw_plane(portrait, ax, legend)
    return scene(ax, legend) | {"box": portrait.box}


def _basins(view: View, study: Study, is_fine: bool) -> Basins:
    box = {name: study.box[name] for name in (view.plane or view.model.states)}
    is_delayed = study.system.is_delayed
    if is_fine and len(view.model.states) <= 2:
        return find_basins(study, *affordable_layout(study, box, None, None, 0))
    return find_basins(study, lay_out(study, box, ((28, 72), (5, 14))[is_delayed][is_fine], None, 0))


def coarse(view: View) -> Answer:
    """Rough basins, in a box that holds the attractors. The page's own box is kept unless it fits badly."""
    study = Study(view.model, view.part("start", dict))
    wanted = draw_portrait(study, _basins(view, study, False), view.plane, outline=True).box
    box = {name: wanted[name] for name in view.model.states}
    for name, (low, high) in view.study.given_box.items():
        is_fit = low <= box[name][0] and box[name][1] <= high and np.ptp(box[name]) > 0.4 * (high - low)
        box[name] = (low, high) if is_fit and name in view.spans("box") else box[name]
    study = Study(view.model, view.part("start", dict), box)
    basins = _basins(view, study, False)
    return {"plane": _plane(draw_portrait(study, basins, view.plane, outline=True), basins), "box": box}


def fine(view: View) -> Answer:
    study = view.study
    basins = _basins(view, study, True)
    portrait = draw_portrait(study, basins, view.plane)
    return {
        "plane": _plane(portrait, basins),
        "summary": [*basins._sentences(), *basins._notices(), *[portrait.note] * bool(portrait.note)],
    }


def verdict(view: View) -> Answer:
    return {"verdict": None if view.study.system.signed.all() else judge(view.study, 0)._verdict()}


def sweep(view: View) -> Answer:
    found: Any = view.sweep()
    ax, legend = _canvas()
    if len(view.part("sweep", list)) > 1:
        draw_map(found, ax, legend)
    else:
        draw_diagram(found, ax, legend, view.axes[0])
    return {"scene": scene(ax, legend), "sentences": [*found._sentences(), *found._notices()]}


def download(view: View) -> Answer:
    what = view.part("what", str)
    if what in ("model", "ode"):
        content = files.model_file(view.whole, f".{what}").encode()
    elif what == "diagram":
        content = files.render(view.sweep(), "png")
    elif what in ("figure", "report"):
        box = {name: ends for name, ends in view.spans("box").items() if name in view.axes or not view.plane}
        start = view.part("start", dict)
        if what == "figure" and view.plane and not view.study.system.is_forced:
            result: Record = find_portrait(view.model, axes=view.plane, box=box, start=start)
        else:
            result = analyze(view.model, start=start, box=box or None, until=view.until)
        content = files.render(result, "png" if what == "figure" else "html")
    else:
        raise InputError("that cannot be saved. Choose the model, the figure or the report.")
    return {"content": base64.b64encode(content).decode()}


def python(view: View) -> Answer:
    study = view.study
    box = {name: study.box[name] for name in view.axes}
    text = view.whole.text.strip().replace("\\", "\\\\").replace('"', '\\"')
    lines = ["import isocline", "from matplotlib import pyplot", "", f'model = isocline.Model("""\n{text}\n""")']
    lines += [f"start = {study.start}", f"isocline.plot(isocline.simulate(model, {view.until:g}, start=start))"]
    if not study.system.is_forced:
        held = {name: x for name, x in study.start.items() if name not in box}
        slice_ = f", grid=72, start={held}" * bool(held)
        lines += [
            f"box = {box}",
            "print(isocline.equilibria(model))",
            f"basins = isocline.basins(model, box=box{slice_})",
        ]
        axes, over = f", axes={list(box)}" * bool(held), ", isocline.plot(basins)" * (len(box) == 2)
        lines += ["print(basins)", f"isocline.plot(isocline.portrait(model, box=box, start=start{axes}){over})"]
        ranges = {str(name): tuple(view.spans("ranges").get(name, ())) for name in view.part("sweep", list)[:2]}
        if len(ranges) == 2:
            lines.append("isocline.plot(isocline.stability_map(model, {!r}, {!r}, box={}))".format(*ranges, ranges))
        elif ranges:
            lines.append("isocline.plot(isocline.bifurcations(model, {!r}, {}))".format(*next(iter(ranges.items()))))
    return {"code": "\n".join([*lines, "pyplot.show()", ""])}


# Each lane runs one request at a time, and a newer one ends the one before.
LANES: dict[str, tuple[str, Callable[[View], Answer]]] = {
    answer.__name__: (lane, answer)
    for lane, answers in {
        "quick": (describe, bundled, sketch, series),
        "plane": (coarse, fine, verdict),
        "sweep": (sweep,),
        "files": (download, python),
    }.items()
    for answer in answers
}
