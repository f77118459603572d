"""Will these populations persist? Equilibria, stability, cycles and basins, straight from a model's equations.

Only the names listed here are public. They are imported on first use, so that the command starts quickly.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from isocline._errors import ComputationError, InputError, IsoclineError, ModelError
from isocline._version import __version__

if TYPE_CHECKING:
    from isocline.analysis.analyze import analyze
    from isocline.analysis.attractors.attractor import attractor
    from isocline.analysis.basins.basins import basins
    from isocline.analysis.claims.check import check
    from isocline.analysis.claims.conditions import conditions
    from isocline.analysis.diagrams.bifurcations import bifurcations
    from isocline.analysis.equilibria.equilibria import equilibria
    from isocline.analysis.persistence.verdict import persistence
    from isocline.analysis.portraits.portrait import portrait
    from isocline.analysis.resilience.along import resilience
    from isocline.analysis.risk.ensemble import extinction_risk
    from isocline.analysis.simulation.simulate import simulate
    from isocline.analysis.stability_maps.stability_map import stability_map
    from isocline.fitting.behaviour import derive
    from isocline.fitting.fit import fit
    from isocline.fitting.listing import responses
    from isocline.fitting.propagation import propagate
    from isocline.model.model import Model, load
    from isocline.papers.reproduce import reproduce
    from isocline.views.files import save
    from isocline.views.plots import plot

_HOMES = {
    "Model": "model.model",
    "load": "model.model",
    "analyze": "analysis.analyze",
    "attractor": "analysis.attractors.attractor",
    "basins": "analysis.basins.basins",
    "bifurcations": "analysis.diagrams.bifurcations",
    "stability_map": "analysis.stability_maps.stability_map",
    "equilibria": "analysis.equilibria.equilibria",
    "persistence": "analysis.persistence.verdict",
    "portrait": "analysis.portraits.portrait",
    "resilience": "analysis.resilience.along",
    "extinction_risk": "analysis.risk.ensemble",
    "simulate": "analysis.simulation.simulate",
    "fit": "fitting.fit",
    "derive": "fitting.behaviour",
    "responses": "fitting.listing",
    "propagate": "fitting.propagation",
    "check": "analysis.claims.check",
    "conditions": "analysis.claims.conditions",
    "reproduce": "papers.reproduce",
    "plot": "views.plots",
    "save": "views.files",
}

__all__ = [
    "ComputationError",
    "InputError",
    "IsoclineError",
    "Model",
    "ModelError",
    "__version__",
    "analyze",
    "attractor",
    "basins",
    "bifurcations",
    "check",
    "conditions",
    "derive",
    "equilibria",
    "extinction_risk",
    "fit",
    "load",
    "persistence",
    "plot",
    "portrait",
    "propagate",
    "reproduce",
    "resilience",
    "responses",
    "save",
    "simulate",
    "stability_map",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'isocline' has no attribute '{name}'")
    return getattr(import_module(f"isocline.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
