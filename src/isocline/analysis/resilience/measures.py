"""Every measure of every attractor."""

from __future__ import annotations

import dataclasses
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from isocline.analysis.basins import Basins, find_basins
from isocline.analysis.catalogue import Catalogue
from isocline.analysis.intervals import wilson
from isocline.analysis.labelling import AnyClassifier
from isocline.analysis.layout import Layout
from isocline.analysis.limit_sets import LimitSet
from isocline.analysis.resilience import recovery
from isocline.analysis.resilience.results import Resilience, Resilient, Shock, SpeciesShocks, persists
from isocline.analysis.resilience.shocks import FARTHEST, Search, Shocker, Site, directions_keeping, site_of
from isocline.analysis.result import Frozen
from isocline.analysis.roles import roles
from isocline.analysis.study import Study

_MOST_MEASURED, _TIMED = 8, 101


def measure(
    study: Study, layout: Layout, classifier: AnyClassifier, seed: int, basins: Basins | None = None
) -> Resilience:
    basins, catalogue = basins or find_basins(study, layout, classifier), classifier.catalogue
    entries = [catalogue.entries[label] for label in basins._entries]
    sets = {
        k: entry
        for k, entry in enumerate(entries[:_MOST_MEASURED])
        if isinstance(entry, LimitSet) and entry.attractor.type != "neutral"
    }
    # A shock to totals that each start sets for itself would never be undone.
    held = layout.totals.values is not None or not len(layout.totals)
    shocked = {k: entry for k, entry in sets.items() if held and entry.attractor.stable is not False}
    sites = {k: site_of(study, basins._entries[k], entry) for k, entry in shocked.items()}
    shocks = _shocks(study, Shocker(classifier, seed), sites) if sites else {}
    random, attractors = np.random.default_rng(seed), []
    for k, attractor in enumerate(basins.attractors):
        fields = {field.name: getattr(attractor, field.name) for field in dataclasses.fields(attractor)}
        if k in sets:
            cells = np.flatnonzero(basins.labels.ravel() == k)
            cells = random.permutation(cells)[: _TIMED // (9 if study.system.is_delayed else 1)]
            fields |= _local(study, sets[k]) | shocks.get(k, {})
            fields["convergence"] = recovery.convergence(study, sets[k], layout.starts(cells))
        attractors.append(Resilient(**fields, share_interval=_share_interval(basins, k)))
    return Resilience(
        model=study.model,
        attractors=tuple(attractors),
        persisting=float(min(1, sum(a.share or 0 for a in attractors if persists(a)))),
        box=basins.box,
        starts=basins.starts,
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
        return wilson(int(own.sum()), basins.starts)[0].item(), wilson(int((own | open_).sum()), basins.starts)[
            1
        ].item()
    marks = np.where(labels < 0, np.nan, own)
    edge = sum(np.nansum(np.abs(np.diff(marks, axis=axis))) for axis in np.arange(labels.ndim)) / 2
    low, high = np.clip(np.array([own.sum() - edge, (own | open_).sum() + edge]) / basins.starts, 0, 1)
    return float(low), float(high)


def _shocks(study: Study, shocker: Shocker, sites: dict[int, Site]) -> dict[int, dict[str, Any]]:
    system, n, totals = study.system, study.system.species, study.totals
    widths = np.array([max(abs(low), abs(high)) for low, high in study.box.values()])
    free = [int(i) for i in np.arange(n) if not totals.weights[:, i].any()]
    plans = {}
    for k, site in sites.items():
        units = np.abs(site.x).max(axis=1)
        bases = [directions_keeping(totals, n, np.ones(n)), directions_keeping(totals, n, units)]
        whole = [Search(site, bases[0], False, FARTHEST * widths.max()), Search(site, bases[1], True, FARTHEST)]
        if len(totals) and site.u.shape[1] > 1:  # shares of densities that change would not keep the totals
            whole[1].basis = bases[1][:, :0]
        single = {
            (i, way): Search(site, way * np.eye(n)[:, [i]], False, FARTHEST * widths[i], True)
            for i in free
            for way in (-1, 1)
        }
        plans[k] = whole, single
    shocker.run([s for whole, single in plans.values() for s in (*whole, *single.values()) if s.basis.size])
    who, found = roles(study), {}
    for k, (whole, single) in plans.items():
        removals = _removals(study, shocker, sites[k])

        def smallest(search: Search, others: list[Search]) -> Shock | None:
            return _described(study, shocker.catalogue, who, search, others)

        alone = {
            system.names[i]: SpeciesShocks(
                smallest(single[i, -1], [r for r in removals if np.flatnonzero(r.change).tolist() == [i]]),
                smallest(single[i, 1], []),
            )
            for i in free
        }
        least = shocker.catalogue.attractor(sites[k].label).min or Frozen()
        found[k] = {
            "shock": smallest(whole[0], removals),
            "proportional_shock": smallest(whole[1], removals),
            "species_shocks": Frozen(alone),
            "edge_distance": whole[0].radius if whole[0].direction is not None else None,
            "axis_distance": Frozen((name, x) for i, (name, x) in enumerate(least.items()) if not system.signed[i]),
        }
    return found


def _removals(study: Study, shocker: Shocker, site: Site) -> list[Search]:
    """Taking away all of some species where they are rarest, wherever that is fatal. The rest make up any totals."""
    weights, shocks = study.totals.weights[:, : len(site.x)], []
    species = [i for i, x in enumerate(site.x) if x.max() > 0 and not study.system.signed[i]]
    for size in sorted({1, 2, 3, len(species)}):
        for gone in map(list, combinations(species, size)):
            x = site.x[:, point := int(np.linalg.norm(site.x[gone], axis=0).argmin())]
            is_gone = np.isin(np.arange(len(x)), gone)
            change = -x * is_gone
            if len(weights):
                change += ~is_gone * np.linalg.lstsq(weights * ~is_gone, -weights @ change)[0]
            is_kept = np.abs(weights @ change) <= 1e-9 * np.abs(weights) @ np.abs(change)
            if change.any() and is_kept.all() and ((x + change >= 0) | study.system.signed[: len(x)]).all():
                shocks.append((point, change))
    if not shocks:
        return []
    points, changes = map(np.array, zip(*shocks, strict=True))
    labels = shocker.labels([(site, points, site.x[:, points] + changes.T)])[0]
    return [
        Search(site, change[:, None], False, 1.0, True, point, change, 1.0, int(label))
        for (point, change), label in zip(shocks, labels, strict=True)
        if label != site.label and shocker.catalogue.attractor(label).type != "undecided"
    ]


def _described(
    study: Study, catalogue: Catalogue, who: Frozen[str], search: Search, removals: list[Search]
) -> Shock | None:
    """The best shock of the search, or a removal if that is smaller."""

    def scaled(shock: Search) -> np.ndarray:
        with np.errstate(all="ignore"):
            units = np.abs(shock.site.x[:, shock.point]) if search.proportional else 1
            return np.where(shock.change == 0, 0, shock.change / units)

    sizes = [search.radius] + [float(np.linalg.norm(scaled(removal))) for removal in removals]
    best, size = [search, *removals][int(np.argmin(sizes))], min(sizes)
    if best.direction is None:
        return None

    def named(values: np.ndarray) -> Frozen[float]:
        return Frozen(zip(study.model.states, (values + 0.0).tolist(), strict=True))

    outcome = replace(catalogue.attractor(best.outcome), _roles=who)
    return Shock(
        size=size,
        direction=named(scaled(best) / size),
        change=named(best.change),
        at=named(best.site.x[:, best.point]),
        outcome=outcome._phrase(),
        extinct=outcome.extinct,
        undecided=sum(radius < 0.999 * size for radius in search.doubts),
        _removal=best is not search,
    )
