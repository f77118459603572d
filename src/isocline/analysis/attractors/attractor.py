"""Where one start leads."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from isocline.analysis.attractors.catalogue import Catalogue
from isocline.analysis.attractors.results import Attractor
from isocline.analysis.attractors.routes import route_for
from isocline.analysis.common.result import Frozen
from isocline.analysis.equilibria.roles import roles
from isocline.analysis.equilibria.study import Study
from isocline.model.model import Model


def attractor(model: Model, *, start: Mapping[str, float] | None = None) -> Attractor:
    """What the populations do in the long run from `start`, which defaults to the model's own.

    A point or a cycle is confirmed by its eigenvalues or multipliers, and chaos by Lyapunov exponents, so a slow
    passage is never taken for an attractor. What cannot be confirmed is `undecided`, with a `reason`.
    Forced models are refused.

    >>> attractor(Model("N[t+1] = N*exp(2.4*(1 - N)); N(0) = 0.5")).period
    2
    """
    return find_attractor(Study(model, start=start))


def find_attractor(study: Study) -> Attractor:
    found = route_for(study).from_the_start(Catalogue.of(study))
    return replace(found, start=Frozen(study.start), _roles=roles(study))
