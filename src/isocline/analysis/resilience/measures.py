"""Every measure of every attractor.

The share of starts in a basin is its basin stability (Menck, Heitzig, Marwan and Kurths 2013). The local measures come
from `recovery`, the times from `convergence`, and the fatal shocks from `shocks`. A search there never quite empties a
species, so whole removals are tried here, and the smaller of the two is reported.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from isocline.analysis.attractors.catalogue import Catalogue
from isocline.analysis.attractors.limit_sets import LimitSet
from isocline.analysis.basins.basins import Basins, CataloguedBasins, catalogued_basins
from isocline.analysis.basins.labelling import AnyClassifier
from isocline.analysis.basins.layout import Layout
from isocline.analysis.common.intervals import wilson
from isocline.analysis.common.result import Frozen
from isocline.analysis.equilibria.roles import roles
from isocline.analysis.equilibria.study import Study
from isocline.analysis.kinds import kind_of
from isocline.analysis.resilience import recovery
from isocline.analysis.resilience.convergence import convergence
from isocline.analysis.resilience.results import Resilience, Resilient, Shock, ShockSearch, SpeciesShocks, persists
from isocline.analysis.resilience.searches import KEPT_TOTAL, Site, SiteSearch
from isocline.analysis.resilience.shocks import FARTHEST, Shocker, shocker_for

_MOST_MEASURED = 8  # attractors, largest share first
_TIMED = 101  # starts in each basin
_CLEARLY_SMALLER = 0.999  # an undecided shock casts doubt on the fatal one only below this share of its size


def measure(
    study: Study, layout: Layout, classifier: AnyClassifier, seed: int, found: CataloguedBasins | None = None
) -> Resilience:
    found = found or catalogued_basins(study, layout, classifier)
    basins, labels, catalogue = found.basins, found.entries, classifier.catalogue
    entries = [catalogue.entries[label] for label in labels]
    sets = {
        k: entry
        for k, entry in enumerate(entries[:_MOST_MEASURED])
        if isinstance(entry, LimitSet) and entry.attractor.type != "neutral"
    }
    # A shock to totals that each start sets for itself would never be undone.
    held = layout.totals.values is not None or not len(layout.totals)
    shocked = {k: entry for k, entry in sets.items() if held and entry.attractor.stable is not False}
    shocks, search = {}, None
    if shocked:
        shocker = shocker_for(classifier, seed)
        sites = {k: shocker.site(study, labels[k], entry) for k, entry in shocked.items()}
        shocks, search = _shocks(study, shocker, sites), _coverage(shocker, sites.values())
    random, attractors = np.random.default_rng(seed), []
    for k, attractor in enumerate(basins.attractors):
        fields = {field.name: getattr(attractor, field.name) for field in dataclasses.fields(attractor)}
        if k in sets:
            cells = np.flatnonzero(basins.labels.ravel() == k)
            cells = random.permutation(cells)[: _TIMED // kind_of(study.system).effort.timed_starts_divisor]
            fields |= _local(study, sets[k]) | shocks.get(k, {})
            fields["convergence"] = convergence(study, sets[k], layout.starts(cells))
        attractors.append(Resilient(**fields, share_interval=_share_interval(basins, k)))
    return Resilience(
        model=study.model,
        attractors=tuple(attractors),
        persisting=float(min(1, sum(a.share or 0 for a in attractors if persists(a)))),
        box=basins.box,
        starts=basins.starts,
        search=search,
        _basins=basins,
    )


def _local(study: Study, found: LimitSet) -> dict[str, Any]:
    attractor, totals = found.attractor, study.totals
    if attractor.type == "point" and attractor.return_time is None and attractor.stable is None:
        return {}
    peak = recovery.amplification(found, totals) or (None, None)
    return {
        "return_time": recovery.return_time(attractor, totals.rank_on(np.flatnonzero(~found.lost[: study.system.n]))),
        "reactivity": recovery.reactivity(found, totals),
        "amplification": peak[0],
        "amplification_time": peak[1],
    }


def _share_interval(basins: Basins, k: int) -> tuple[float, float]:
    """For a sample, Wilson's 95%. On a grid, an edge may lie anywhere between centres. Undecided starts widen both."""
    labels, own = basins.labels, basins.labels == k
    open_ = np.isin(labels, [j for j, a in enumerate(basins.attractors) if a.type == "undecided" and j != k])
    if not basins.axes:
        surely, at_most = wilson(int(own.sum()), basins.starts), wilson(int((own | open_).sum()), basins.starts)
        return surely[0].item(), at_most[1].item()
    marks = np.where(labels < 0, np.nan, own)
    edge = sum(np.nansum(np.abs(np.diff(marks, axis=axis))) for axis in np.arange(labels.ndim)) / 2
    low, high = np.clip(np.array([own.sum() - edge, (own | open_).sum() + edge]) / basins.starts, 0, 1)
    return float(low), float(high)


def _shocks(study: Study, shocker: Shocker, sites: dict[int, Site]) -> dict[int, dict[str, Any]]:
    system, n = study.system, study.system.species
    widths = np.array([max(abs(low), abs(high)) for low, high in study.box.values()])
    free = [int(i) for i in np.arange(n) if not study.totals.weights[:, i].any()]
    plans = {}
    for k, site in sites.items():
        whole = [
            SiteSearch(site, np.ones(n, dtype=bool), False, FARTHEST * widths.max()),
            SiteSearch(site, ~site.absent, True, FARTHEST),
        ]
        single = {
            (i, way): SiteSearch(site, np.arange(n) == i, False, FARTHEST * widths[i], way)
            for i in free
            for way in (-1, 1)
        }
        plans[k] = whole, single
    shocker.run([s for whole, single in plans.values() for s in (*whole, *single.values()) if s.freedom])
    smallest, found = partial(_described, study, shocker.catalogue, roles(study)), {}
    for k, (whole, single) in plans.items():
        removals = _removals(shocker, sites[k])
        alone = {
            system.names[i]: SpeciesShocks(
                smallest(single[i, -1], [r for r in removals if np.flatnonzero(r.change).tolist() == [i]]),
                smallest(single[i, 1], []),
            )
            for i in free
        }
        least, edge = shocker.catalogue.attractor(sites[k].label).min or Frozen(), smallest(whole[0], [])
        found[k] = {
            "shock": smallest(whole[0], removals),
            "proportional_shock": smallest(whole[1], removals),
            "species_shocks": Frozen(alone),
            "edge_distance": edge and edge.size,
            "axis_distance": Frozen((name, x) for i, (name, x) in enumerate(least.items()) if not system.signed[i]),
        }
    return found


def _removals(shocker: Shocker, site: Site) -> list[SiteSearch]:
    """Taking away all of some species where they are rarest, wherever that is fatal. The rest make up any totals.

    Any choice may matter, since stages and patches refill one another, so the smaller choices go first.
    """
    species, found = np.flatnonzero(site.x.any(axis=1) & ~site.signed).tolist(), list[SiteSearch]()
    for size in range(1, len(species) + 1):
        # With no totals to make up, a removal that holds a fatal one is larger in every measure.
        fatal = [] if len(site.totals) else [set(np.flatnonzero(r.change)) for r in found]
        choices = [list(gone) for gone in combinations(species, size) if not any(f <= set(gone) for f in fatal)]
        if not (shocks := [shock for gone in choices if (shock := _removal(site, gone))]):
            continue
        points, changes = map(np.array, zip(*shocks, strict=True))
        labels = shocker.outcomes([(site, points, changes.T)])[0].tolist()
        found += [
            SiteSearch(site, change != 0, False, 1.0).branch(point, change, label)
            for (point, change), label in zip(shocks, labels, strict=True)
            if label != site.label and shocker.catalogue.attractor(label).type != "undecided"
        ]
    return found


def _removal(site: Site, gone: list[int]) -> tuple[int, np.ndarray] | None:
    """The point and the change of density, unless the totals cannot be made up."""
    weights, is_gone = site.totals, np.isin(np.arange(len(site.x)), gone)
    amounts = np.hypot.reduce(site.x[gone], axis=0)
    x = site.x[:, point := int(np.where(amounts > 0, amounts, np.inf).argmin())]
    change = -x * is_gone
    if len(weights):
        change += ~is_gone * np.linalg.lstsq(weights * ~is_gone, -weights @ change)[0]
    is_kept = np.abs(weights @ change) <= KEPT_TOTAL * np.abs(weights) @ np.abs(change)
    return (point, change) if is_kept.all() and ((x + change >= 0) | site.signed).all() else None


def _described(
    study: Study, catalogue: Catalogue, who: Frozen[str], search: SiteSearch, removals: list[SiteSearch]
) -> Shock | None:
    """The best shock of the search, or a removal if that is smaller. In a riddled basin its size is 0."""
    offers = [(search, search.step)] if search.step is not None else []
    if not search.is_below_rounding:
        offers += [(removal, search.in_own_units(removal)) for removal in removals]
    if not (offers := [offer for offer in offers if np.isfinite(offer[1]).all()]):
        return None
    best, step = min(offers, key=lambda offer: math.hypot(*offer[1]))
    size = 0.0 if search.is_below_rounding else math.hypot(*step)

    def named(values: np.ndarray) -> Frozen[float]:
        return Frozen(zip(study.model.states, (values + 0.0).tolist(), strict=True))

    outcome = replace(catalogue.attractor(best.outcome), _roles=who)
    return Shock(
        size=size,
        direction=named(step / math.hypot(*step)),
        change=named(best.change * bool(size)),
        at=named(best.site.x[:, best.point]),
        outcome=outcome._phrase(),
        extinct=outcome.extinct,
        undecided=sum(radius < _CLEARLY_SMALLER * size for radius in search.doubts),
        _removal=best is not search,
    )


def _coverage(shocker: Shocker, sites: Collection[Site]) -> ShockSearch:
    return ShockSearch(
        shocks=shocker.tried,
        faces=sum(2 ** int(site.absent.sum()) for site in sites),
        faces_tried=sum(len(shocker.faces[site]) for site in sites),
        reach=FARTHEST,
    )
