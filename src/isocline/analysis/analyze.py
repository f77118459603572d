"""The whole answer at once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from isocline._errors import InputError
from isocline.analysis.attractors.attractor import find_attractor
from isocline.analysis.attractors.results import Attractor
from isocline.analysis.basins.basins import Basins, affordable_layout, catalogued_basins
from isocline.analysis.basins.layout import Grid
from isocline.analysis.common import wording
from isocline.analysis.common.result import HeldState, Result, plain
from isocline.analysis.continuation.sweep import optional_axis
from isocline.analysis.diagrams import margins
from isocline.analysis.diagrams.bifurcations import bifurcations
from isocline.analysis.diagrams.margins import Margin
from isocline.analysis.diagrams.results import Bifurcations
from isocline.analysis.equilibria.results import Equilibria
from isocline.analysis.equilibria.study import Study
from isocline.analysis.kinds import kind_of
from isocline.analysis.persistence.results import Persistence
from isocline.analysis.persistence.verdict import judge
from isocline.analysis.portraits.portrait import Portrait, draw_portrait
from isocline.analysis.resilience.measures import measure
from isocline.analysis.resilience.results import Resilience, persists
from isocline.analysis.simulation.simulate import Simulation, run_simulation
from isocline.engine.system import difference
from isocline.model.model import Model

if TYPE_CHECKING:
    import xarray as xr

_FORCED_UNTIL = 100
_PARTS = ("equilibria", "attractor", "basins", "portrait", "simulate", "bifurcations", "persistence", "resilience")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Analysis(Result):
    """Each answer under its verb's name. A forced model has only `simulate`; the rest are None."""

    summary: str
    equilibria: Equilibria | None = None
    attractor: Attractor | None = None
    basins: Basins | None = None
    portrait: Portrait | None = None
    bifurcations: Bifurcations | None = None
    persistence: Persistence | None = None
    resilience: Resilience | None = None
    margins: tuple[Margin, ...] = ()
    simulate: Simulation

    def to_dict(self) -> dict[str, Any]:
        """Each answer as its own verb gives it, and the summary."""
        answers = {name: part.to_dict() for name in _PARTS if (part := getattr(self, name))}
        return self._origin() | {"summary": self.summary, "margins": plain(self.margins)} | answers

    def _find_held(self) -> tuple[HeldState, ...]:
        parts = filter(None, (getattr(self, name) for name in reversed(_PARTS)))
        found = {held.state: held for part in parts for held in part.held_at_zero}
        return tuple(found[name] for name in self.model.states if name in found)

    def to_xarray(self) -> xr.Dataset:
        """The basins."""
        if self.basins is None:
            raise InputError("a forced model has no basins to store as a grid. Write its simulation as .csv.")
        return self.basins.to_xarray()

    def _table(self) -> Any:
        return (self.equilibria or self.simulate)._table()

    def __str__(self) -> str:
        shown = self.equilibria or self.simulate
        listing = "\n".join([wording.table(shown._rows()), *([] if self.equilibria else self.simulate._sentences())])
        return f"{self.summary}\n\n{listing}" if not self.equilibria or self.equilibria.equilibria else self.summary


def analyze(
    model: Model,
    *,
    start: Mapping[str, float] | None = None,
    box: Mapping[str, Sequence[float]] | None = None,
    grid: Grid | None = None,
    until: float | None = None,
    seed: int = 0,
    along: str | None = None,
    range: Sequence[float] | None = None,
) -> Analysis:
    """Equilibria, outcomes and their basins, persistence, resilience, a portrait and a time series, summed up in words.

    The arguments are those of `basins` and `simulate`. By default the time series is long enough to show the outcome.
    With `along`, the bifurcation diagram of that parameter over `range` is added.

    >>> print(analyze(Model("dN/dt = N*(1 - N); N(0) = 0.1")).summary.splitlines()[0])
    One outcome, from every start: a steady state at N = 1.
    """
    study = Study(model, start=start, box=box)
    diagram = bifurcations(model, axis.name, range) if (axis := optional_axis(model, along, range)) else None
    course = None if until is None else run_simulation(study, until)
    if study.system.is_forced:
        course = course or run_simulation(study, _FORCED_UNTIL)
        summary = (
            "The model is forced (its rates use t), so it has no equilibria, and its attractors and basins are not "
        )
        summary += f"sought. This is its course from {wording.point(study.start)}; 'until' sets for how long."
        return _with_held_states(Analysis(model=model, summary=summary, simulate=course))
    layout, classifier = affordable_layout(study, box, grid, None, seed)
    catalogued = catalogued_basins(study, layout, classifier)
    basins = catalogued.basins
    verdict = (
        None
        if study.system.signed.all()
        else judge(study, seed, classifier.catalogue if not len(study.totals) else None)
    )
    measures = measure(study, layout, classifier, seed, catalogued)
    fate = find_attractor(study)
    drawn = tuple(basins.axes) if basins.axes and len(basins.axes) == 2 else None
    portrait = draw_portrait(study, basins, drawn)
    summary_lines, nearest = _summary(study.equilibria, basins, fate, portrait), []
    summary_lines[1:1] = [verdict._verdict()] if verdict else []
    summary_lines += filter(None, [a._headline() for a in measures.attractors if persists(a)][:3])
    summary_lines += [
        f"The basin in which {a._losses()} is riddled: a shock however small can lead elsewhere."
        for a in measures.attractors
        if a.extinct and a.shock and not a.shock.size
    ]
    if resting := margins.reference(study, fate):
        nearest = margins.margins(study, resting)
        summary_lines += margins.sentences(study, resting, nearest)
    found = Analysis(
        model=model,
        summary="\n".join(summary_lines + (diagram._story() if diagram else [])),
        bifurcations=diagram,
        persistence=verdict,
        resilience=measures,
        margins=tuple(nearest),
        equilibria=study.equilibria,
        attractor=fate,
        basins=basins,
        portrait=portrait,
        simulate=course or run_simulation(study, _telling_time(study, fate)),
    )
    return _with_held_states(found)


def _with_held_states(found: Analysis) -> Analysis:
    """Straight after the outcome, since a state that was meant to turn negative makes all the rest wrong."""
    outcome, *rest = found.summary.splitlines()
    return replace(found, summary="\n".join([outcome, *found._notices(), *rest]))


def _summary(equilibria: Equilibria, basins: Basins, fate: Attractor, portrait: Portrait) -> list[str]:
    sentences = [*basins._sentences(), fate._sentence(), *equilibria._sentences()]
    reached = [a.state for a in basins.attractors]
    missed = [e for e in equilibria.equilibria if e.stable and e.state not in reached]
    if missed and not any(a.type in ("neutral", "undecided") for a in basins.attractors):
        places = "; ".join(wording.point(e.state, e.log10_state) for e in missed[:3])
        sentences.append(f"Stable, but reached by none of these starts: {places}{'; and more' * (len(missed) > 3)}.")
    if kind_of(equilibria.model).is_simple(2):
        for cycle in portrait.cycles:
            if not cycle.stable and not cycle.extinct:
                sentences.append(f"An unstable cycle of period {wording.number(cycle.period)} parts two outcomes.")
    return sentences + [equilibria.search.description] * (not equilibria.search.saturated)


def _telling_time(study: Study, fate: Attractor) -> float:
    """Long enough for the orbit to arrive and show what it then does, and short enough to be read."""
    system = study.system
    track = study.opening(1500)
    x = system.to_states(track.u)
    if fate.period:
        slowest = max((abs(z) for z in fate.multipliers or () if abs(z) < 1 - 1e-6), default=0.0)
        time = min(8 - 4 / np.log(slowest + 1e-9), 40) * fate.period
    elif fate.state:
        target = np.array(list(fate.state.values()))[:, None]
        away = np.abs(x[: system.species] - target)
        last = np.flatnonzero(
            (away >= 0.003 * away.max(axis=1, keepdims=True)).any(axis=0, where=away.any(axis=1, keepdims=True))
        )
        time = 1.3 * track.time[min(last[-1] + 1, len(track.time) - 1)] if last.size else 5 * (fate.return_time or 1)
    elif fate.type == "explosion":
        grown = np.flatnonzero((difference(track.u, track.u[:, :1]) > 12).any(axis=0))
        time = track.time[grown[0] if grown.size else -1]
    else:
        time = None
    return kind_of(system).time_to_show(time, track, of_cycle=bool(fate.period))
