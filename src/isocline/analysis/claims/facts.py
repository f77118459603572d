"""What is true of a model at many parameter values, in the names that claims use.

The positive equilibria of all trials are sought at once, from a few seeds each. A fact is a number, 1 or 0 for true
or false, and NaN where it is unknown. So few seeds can miss an equilibrium, and failures are tried again with more.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from isocline._errors import InputError
from isocline.analysis.claims.logic import FALSE, LOCAL, TRUE, UNKNOWN, WORDS, Claim
from isocline.analysis.continuation.linearisation import Linearisation
from isocline.analysis.continuation.sweep import Sweep
from isocline.analysis.persistence.verdict import persistence
from isocline.analysis.stability_maps.cells import ScatteredCells
from isocline.engine import work
from isocline.model.expr import ONE
from isocline.model.model import Model, definition_of

Values = dict[str, Any]
_FEW_SEEDS, _MANY_SEEDS = 3, 40  # the least for each trial: at first, and on looking again
_RETRIED = 200  # failures that are looked at again first
_MOSTLY_REAL = 0.9  # if more than this share of them stand, the rest are left as they are
_RUNNING_OFF = 100  # the |log density| of an equilibrium that is about to leave the search's reach
_ROUNDED_TRACE = 1e-9  # of the eigenvalues' sizes: a smaller trace has no known sign
_PER_STABLE = 100  # the code for a trial's equilibria is their number, and this much for each stable one


@dataclass(frozen=True)
class PosedClaim:
    """A claim, with the model that it is about and the conditions under which it is made."""

    model: Model
    claim: Claim
    given: Claim | None

    @property
    def names(self) -> set[str]:
        return self.claim.names | (self.given.names if self.given else set())

    @property
    def is_local(self) -> bool:
        """Whether it speaks of one equilibrium, and so is asked of each positive one in turn."""
        return not self.names.isdisjoint((*definition_of(self.model).states, *(f"#{word}" for word in LOCAL)))

    def unknowing(self, parameters: Mapping[str, Any]) -> Values:
        unknown = (*definition_of(self.model).states, *(f"#{word}" for word in WORDS))
        return {**self.model.parameters, **dict.fromkeys(unknown, np.nan), **parameters}

    def applies(self, values: Values) -> Any:
        return self.given.truth(values) if self.given else TRUE

    def with_persistence(self, values: Values, parameters: Mapping[str, np.ndarray], owners: np.ndarray) -> Values:
        """Verdicts are slow, so they are sought only where the answer hangs on them."""
        if "#persistent" not in self.names:
            return values
        verdicts = np.full(owners.max(initial=-1) + 1, np.nan)
        applies, holds = self.applies(values), self.claim.truth(values)
        open_ = (applies != FALSE) & ((applies == UNKNOWN) | (holds == UNKNOWN))
        for done, k in enumerate(wanted := np.unique(owners[np.broadcast_to(open_, owners.shape)])):
            with work.part_of("Testing persistence", done / len(wanted)):
                verdicts[k] = persists(self.model, {name: row[k] for name, row in parameters.items()})
        return values | {"#persistent": verdicts[owners]}


def persists(model: Model, parameters: Mapping[str, float]) -> float:
    try:
        return {"persistent": 1.0, "not-persistent": 0.0}.get(persistence(model.set(parameters)).verdict, np.nan)
    except InputError:
        return np.nan


@dataclass(frozen=True)
class TrialOutcomes:
    """For each point: whether the conditions and the claim are true, and a code for what its equilibria are like."""

    applies: np.ndarray
    holds: np.ndarray
    kind: np.ndarray
    farthest: np.ndarray  # the largest |log density| of an equilibrium


def try_points(question: PosedClaim, sweep: Sweep, points: np.ndarray) -> TrialOutcomes:
    """`points` has a row of values for each axis. A failure may be an equilibrium missed, so it is looked at again."""
    found = _tried(question, sweep, points, _FEW_SEEDS)
    failing = np.flatnonzero(found.applies & (found.holds == FALSE))
    plain = PosedClaim(question.model, Claim("==", sides=(ONE, ONE)), None)
    for part in np.split(failing, [_RETRIED]):
        if not part.size:
            break
        # An equilibrium that runs off as a parameter nears some value leaves the search's reach just before it.
        nudge = 1e-3 * np.random.default_rng(2).uniform(0.5, 1, (len(points), 1)) * np.abs(points[:, part])
        beside = _tried(plain, sweep, np.hstack([points[:, part] + nudge, points[:, part] - nudge]), _FEW_SEEDS)
        again = _tried(plain if "#persistent" in question.names else question, sweep, points[:, part], _MANY_SEEDS)
        if "#persistent" not in question.names:
            found.applies[part], found.holds[part] = again.applies, again.holds
        has_more = beside.kind.reshape(2, -1) % _PER_STABLE > again.kind % _PER_STABLE
        is_beyond = has_more & (beside.farthest.reshape(2, -1) > _RUNNING_OFF)
        found.holds[part[is_beyond.any(axis=0)]] = UNKNOWN
        if (found.holds[part] == FALSE).mean() > _MOSTLY_REAL:
            break
    return found


def _tried(question: PosedClaim, sweep: Sweep, points: np.ndarray, seeds: int) -> TrialOutcomes:
    count, n = points.shape[1], sweep.n
    parameters = {axis.name: row for axis, row in zip(sweep.axes, points, strict=True)}
    cells = ScatteredCells(
        sweep, np.array([axis.share(parameters[axis.name]) for axis in sweep.axes]), inside_only=True, seeds=seeds
    )
    face = cells.faces.get(np.ones(n, dtype=bool).tobytes())
    slots = [np.flatnonzero(face.count > slot) for slot in range(len(face.u))] if face else []
    owners = np.concatenate([np.empty(0, dtype=int), *slots])
    local: Values = {f"#{word}": np.empty(0) for word in ("stable", *LOCAL)}
    farthest = np.zeros(count)
    if face and owners.size:
        z = np.hstack([cells.points(face, slot, own) for slot, own in enumerate(slots)])
        local = _at_equilibria(sweep, z)
        np.maximum.at(farthest, owners, np.abs(z[:n]).max(axis=0))
    positive = np.where(cells.loose | ~cells.defined(owners), np.nan, np.bincount(owners, minlength=count))
    sure, doubtful = (
        np.bincount(owners, flags, count) for flags in (local["#stable"] == 1, np.isnan(local["#stable"]))
    )
    stable = np.select([sure > 0, (doubtful > 0) | np.isnan(positive)], [1.0, np.nan], 0.0)
    whole = {"#positive_equilibria": positive, "#coexists": np.minimum(positive, 1), "#stable": stable}
    # A local claim has a row for each equilibrium, and then one for each trial that has none.
    rows = np.append(owners, np.setdiff1d(np.arange(count), owners)) if question.is_local else np.arange(count)
    values = question.unknowing({name: row[rows] for name, row in (parameters | whole).items()})
    if question.is_local:
        padding = {"#stable": stable[rows[len(owners) :]]}
        nothing = np.full(len(rows) - len(owners), np.nan)
        values |= {name: np.append(row, padding.get(name, nothing)) for name, row in local.items()}
    values = question.with_persistence(values, parameters, rows)
    applies, truth = (np.broadcast_to(t, rows.shape) for t in (question.applies(values), question.claim.truth(values)))
    # A claim about equilibria says nothing where there are none.
    met = (applies == TRUE) & ~((truth == UNKNOWN) & (positive[rows] == 0) & question.is_local)
    holds = np.full(count, TRUE)
    np.minimum.at(holds, rows[met], truth[met])
    codes = np.nan_to_num(positive + _PER_STABLE * sure, nan=-_PER_STABLE)
    return TrialOutcomes(np.bincount(rows, met, count) > 0, holds, codes, farthest)


def _at_equilibria(sweep: Sweep, z: np.ndarray) -> Values:
    at, system = Linearisation(sweep, z), sweep.system
    verdict, leading, values = at.verdict, at.leading, at.own
    with np.errstate(all="ignore"):
        x = system.to_states(z)[: sweep.n]
        x = np.where(np.isinf(x) | ((x == 0) & ~system.signed[: sweep.n, None]), np.nan, x)
        trace = values.sum(axis=1).real
        return dict(zip(system.names, x, strict=True)) | {
            "#stable": np.where(verdict == 0, np.nan, verdict < 0),
            "#trace": np.where(np.abs(trace) > _ROUNDED_TRACE * np.abs(values).sum(axis=1), trace, np.nan),
            "#determinant": values.prod(axis=1).real,
            "#return_time": np.select([verdict < 0, verdict > 0], [-1 / leading, np.inf], np.nan),
            "#oscillatory": np.where(at.exists, values[:, 0].imag != 0, np.nan),
        }
