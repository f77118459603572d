"""Where one start leads."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from isocline.analysis.attractors.catalogue import Catalogue, Family
from isocline.analysis.attractors.delayed_fates import DelayedFate
from isocline.analysis.attractors.fates import Fates
from isocline.analysis.attractors.results import Attractor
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
    catalogue = Catalogue(study.system, study.totals, list(study.rest_points))
    if study.system.is_delayed:
        found = DelayedFate(catalogue, study.delayed_orbit()).settle().attractor
    else:
        fates = Fates(catalogue, study.start_u[:, None]).settle("Following the orbit")
        entry, orbit = catalogue.entries[fates.labels[0]], fates.orbits
        if isinstance(entry, Family):
            found = catalogue.member(entry, orbit.u[:, 0], orbit.time[0], orbit.stiff[0])
        else:
            found = catalogue.attractor(fates.labels[0])
    return replace(found, start=Frozen(study.start), _roles=roles(study))
