"""One self-contained HTML page for a result."""

from __future__ import annotations

import base64
from dataclasses import dataclass, field

from jinja2 import Environment, PackageLoader, StrictUndefined

from isocline._version import __version__
from isocline.analysis.analyze import Analysis
from isocline.analysis.attractors.results import Attractor
from isocline.analysis.basins.basins import Basins
from isocline.analysis.claims.check import Check
from isocline.analysis.claims.forms import Conditions
from isocline.analysis.common import wording
from isocline.analysis.common.reproduction import Reproduction
from isocline.analysis.common.result import Record, Result
from isocline.analysis.diagrams.results import Bifurcations
from isocline.analysis.equilibria.results import Equilibria
from isocline.analysis.persistence.results import Persistence
from isocline.analysis.portraits.portrait import Portrait
from isocline.analysis.resilience.results import Resilience
from isocline.analysis.risk.results import Risk
from isocline.analysis.simulation.simulate import Simulation
from isocline.analysis.stability_maps.stability_map import StabilityMap
from isocline.fitting.behaviour import Derivation
from isocline.fitting.listing import Responses
from isocline.fitting.propagation import Propagation
from isocline.fitting.results import Fit
from isocline.model.model import Model, definition_of
from isocline.views.figures import render_figure
from isocline.views.mathml import typeset


@dataclass
class Section:
    title: str
    rows: list[list[str]] = field(default_factory=list)  # the first is the heading
    figure: str = ""
    notes: list[str] = field(default_factory=list)
    more_rows: list[list[str]] = field(default_factory=list)


def render_report(result: Record) -> str:
    environment = Environment(loader=PackageLoader("isocline.views", "."), autoescape=True, undefined=StrictUndefined)
    page = environment.get_template("report.html.j2", globals={"version": __version__})
    if not isinstance(result, Result):
        title, summary, sections = _without_model(result)
        return page.render(title=title, model=None, description=[], summary=summary, sections=sections)
    model, parts, summary = result.model, [result], result._notices()
    if isinstance(result, Analysis):
        candidates = (
            result.equilibria,
            result.portrait,
            result.basins,
            result.persistence,
            result.resilience,
            result.attractor,
            result.simulate,
            result.bifurcations,
        )
        parts, summary = [part for part in candidates if part], result.summary.splitlines()
    return page.render(
        title=model.name,
        model=model,
        description=_description(model),
        summary=summary,
        equations=typeset(model),
        parameters=_parameters(model),
        sections=[_section(part, alone=len(parts) == 1) for part in parts],
    )


def _without_model(result: Record) -> tuple[str, list[str], list[Section]]:
    if isinstance(result, Fit):
        formulas = [["response", "formula"], *([name, fitted.formula] for name, fitted in result.fits.items())]
        whole = Section("Fits", result._rows(), _image(result), result._sentences() + result._comparison(), formulas)
        groups = [Section(f"{result.by} = {k}", g._rows(), _image(g), g._sentences()) for k, g in result.groups.items()]
        return f"Functional responses: {result.source}", result._opening(), [whole, *groups]
    if isinstance(result, Reproduction):
        figures = [
            Section(
                title, figure="data:image/png;base64," + base64.b64encode(f._png).decode(), notes=[more] * bool(more)
            )
            for f in result.figures
            for title, _, more in [f.caption.partition(". ")]
        ]
        return (
            result.paper,
            [result._tally(), result.citation, *result.notes],
            [Section("Claims", result._rows()), *figures],
        )
    assert isinstance(result, Derivation | Responses)
    scheme = result.scheme.splitlines() if isinstance(result, Derivation) else []
    return "Functional responses", scheme, [Section("Formulas", result._rows(), notes=result._sentences())]


def _description(model: Model) -> list[str]:
    """The comment lines that open the model's text."""
    lines = []
    for line in model.text.strip().splitlines():
        if not line.lstrip().startswith("#"):
            break
        lines.append(line.strip().lstrip("#").strip())
    return lines


def _parameters(model: Model) -> list[list[str]]:
    definition, rows = definition_of(model), [["parameter", "value", "meaning"]]
    for name, value in model.parameters.items():
        default = definition.defaults[name]
        changed = "" if value == default else f" (the text has {wording.number(default, 10)})"
        rows.append([name, wording.number(value, 10) + changed, definition.declared.values[name].comment])
    return rows if any(row[2] for row in rows[1:]) else [row[:2] for row in rows]


def _image(result: Record, height: float = 4.6) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(render_figure(result, "svg", (7.2, height))).decode()


def _section(result: Result, alone: bool) -> Section:
    if isinstance(result, Equilibria):
        meaning = "The return time is the time in which a small disturbance shrinks by a factor e"
        if result.model.kind == "map":
            meaning = "The return time is 1/(1 − the largest modulus of an eigenvalue), in generations"
        if result.model.kind == "delay":
            meaning += ". Of the infinitely many characteristic roots, those with the largest real parts are listed."
        else:
            meaning += ". A positive reactivity means that some small disturbance grows at first, in the model's units."
        return Section(
            "Equilibria", result._rows(), notes=[*result._sentences() * alone, meaning, result.search.description]
        )
    if isinstance(result, Portrait):
        title = "Phase portrait" if len(result.axes) == 2 else "Cobweb" if result.model.kind == "map" else "Phase line"
        return Section(title, figure=_image(result), notes=[result.note] * bool(result.note))
    if isinstance(result, Basins):
        return Section(
            "Outcomes and their basins", result._rows(), _image(result), result._sentences()[0 if alone else -1 :]
        )
    if isinstance(result, Attractor):
        figure = _image(result) if alone and result._points else ""
        return Section("Where the start leads", [[], *result._details()], figure, [result._sentence()])
    if isinstance(result, Bifurcations):
        return Section(f"Bifurcations along {result.parameter}", result._rows(), _image(result), result._sentences())
    if isinstance(result, StabilityMap):
        return Section("Stability map", result._rows(), _image(result), result._sentences())
    if isinstance(result, Persistence):
        return Section(
            "Persistence", result._rows(), _image(result, 3.2), result._sentences(), result._direction_rows()
        )
    if isinstance(result, Resilience):
        figure = _image(result) if alone else ""
        return Section(
            "Resilience",
            result._rows() if result.along else result._side_by_side(),
            figure,
            result._sentences() * alone,
        )
    if isinstance(result, Risk):
        return Section("Extinction risk", result._rows(), _image(result, 3.6), result._sentences())
    if isinstance(result, Check):
        given = f", given {result.given}" if result.given else ""
        return Section(f"Claim: {result.claim}{given}", result._rows(), notes=result._sentences())
    if isinstance(result, Conditions):
        rows = [
            [result._title(e) * (not k), *line] for e in result.equilibria for k, line in enumerate(e._lines("text"))
        ]
        return Section("Closed forms", [[], *rows], notes=list(result.notes))
    if isinstance(result, Propagation):
        return Section("From the fit to the populations", result._rows(), _image(result), result._sentences())
    assert isinstance(result, Simulation)
    notes = [f"From {wording.point(result.start)}.", *result._sentences()]
    return Section("Time series", result._rows(), _image(result, 3.2), notes)
