"""What the populations do from the model's start, in every cell of a stability map.

`attractors/fates.py` follows many starts at one set of parameter values, so its orbits share a catalogue of confirmed
attractors. Here there is one start and every cell has values of its own, so nothing can be shared, and confirming an
attractor for each would be too slow. Only the type of outcome is found, from rough runs of growing length: a steady
state rests on an equilibrium of its cell, an oscillation keeps its peaks level, and in chaos a small disturbance
grows. No cycle is confirmed by Newton's method. What fits none of these stays undecided.

With delays, the cells are followed one at a time.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from isocline._errors import InputError
from isocline.analysis.attractors.attractor import attractor
from isocline.analysis.attractors.rough_runs import Survey, Window
from isocline.analysis.common.masks import patterns
from isocline.analysis.diagrams.delayed_overlay import DelayedRuns
from isocline.analysis.equilibria.study import Study
from isocline.analysis.kinds import kind_of
from isocline.analysis.stability_maps.cells import Cells
from isocline.engine import work
from isocline.engine.lanes import Status
from isocline.engine.system import difference
from isocline.model.expr import evaluate
from isocline.model.model import definition_of

KINDS = ("undecided", "steady state", "oscillation", "chaos", "explosion")
UNDECIDED, STEADY, OSCILLATION, CHAOS, EXPLOSION = range(5)
TYPES = {"point": STEADY, "chaos": CHAOS, "explosion": EXPLOSION, "undecided": UNDECIDED}  # any other oscillates
_BATCH = 16384
_RUNS = (400, 400, 1200, 4000, 12000)  # steps; each run takes only the orbits that are still undecided
_ON_A_ROOT = 1e-3  # in u

# Swings in u: a state with less than the first is still, and an oscillation needs one with more than the second.
_STILL, _SWINGING = 1e-4, 2e-3

# How far the peaks may shift between runs, as a share of the swing: on a cycle, where they never quite repeat (as on
# an invariant circle), and for a test for chaos to be worth making.
_LEVEL, _NEARLY_LEVEL, _BOUNDED = 3e-4, 1e-2, 0.3

# E-foldings of a disturbance: the most on a regular orbit in a short run and in a long one, and the least in chaos.
_REGULAR_SOON, _REGULAR, _CHAOTIC = 0.5, 3, 10


def outcomes_from_start(cells: Cells, study: Study, given: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
    """For each cell its position in KINDS, and which states are lost there (state, cell)."""
    if cells.sweep.system.is_delayed:
        return _outcomes_with_delays(cells, given)
    own = definition_of(study.model).starts
    start = {name: x for name, x in study.start.items() if name in given or name not in own}
    count = len(cells.loose)
    kinds, lost = np.zeros(count, dtype=int), np.zeros((cells.sweep.n, count), dtype=bool)
    for part in np.array_split(np.arange(count), 1 + count // _BATCH):
        work.report("Following orbits", part[0] / count)
        z = _starts(cells, part, start)
        possible = ~np.isnan(z).any(axis=0) & (z < np.inf).all(axis=0)
        kinds[part[possible]], lost[:, part[possible]] = _classify(
            Survey(cells.sweep.system, z[:, possible]), cells, part[possible]
        )
    return kinds, lost


def _outcomes_with_delays(cells: Cells, start: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
    """The same as `outcomes_from_start`, orbit by orbit."""
    trials, names = DelayedRuns(cells.sweep, start), cells.sweep.model.states

    def outcome(cell: int) -> tuple[int, list[bool]]:
        try:
            study = trials.at(cells.shares(np.array([cell]))[:, 0])
            fate = trials.follow(study) if study.dynamics.span else None
            found = fate.attractor if fate else attractor(study.model, start=start)
        except InputError:
            return UNDECIDED, [False] * len(names)
        if fate and fate.leg and found.type == "undecided":
            if fate.is_chaotic():
                return CHAOS, fate.leg.lost.tolist()
            if fate.is_level:
                return OSCILLATION, fate.leg.lost.tolist()
            return UNDECIDED, [False] * len(fate.leg.lost)
        return TYPES.get(found.type, OSCILLATION), [name in found.extinct for name in names]

    found, lost = zip(*work.each("Following orbits", len(cells.loose), outcome), strict=True)
    return np.array(found), np.array(lost).T


def _starts(cells: Cells, part: np.ndarray, start: dict[str, float]) -> np.ndarray:
    """The model's own start where it has one, since that may depend on the parameters; otherwise `start`."""
    system, shares = cells.sweep.system, cells.shares(part)
    values = system.values | {axis.name: axis.value(share) for axis, share in zip(system.axes, shares, strict=True)}
    own = definition_of(system.model).starts
    x = [
        evaluate([own[name]], values)[0] if name in own and name not in start else start[name]
        for name in system.model.states
    ]
    return np.vstack(
        [system.to_coordinates(np.array([np.broadcast_to(x[i], len(part)) for i in system.owners])), shares]
    )


def _classify(survey: Survey, cells: Cells, part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    n, kinds = survey.n, np.zeros(len(part), dtype=int)
    among, earlier = np.arange(len(part)), np.zeros((n, len(part)))
    for steps in _RUNS:
        survey.run(among, steps * cells.sweep.kind.effort.rough_stride)
        among = among[survey.going[among]]
        resting = survey.at_rest(among) & _on_a_root(cells, part[among], survey.orbits.u[:n, among])
        kinds[among[resting]] = STEADY
        if not (among := among[~resting]).size:
            break
        window = survey.watch(among, min(steps, 1200) // 2)
        kinds[among] = _kinds_in_motion(survey, among, window, earlier[:, among], steps, len(cells.sweep.totals))
        earlier[:, among] = window.high.max(axis=0)
        among = among[kinds[among] == UNDECIDED]
    kinds[~survey.going] = np.where(survey.orbits.status[~survey.going] == Status.EXPLODED, EXPLOSION, UNDECIDED)
    return kinds, np.isneginf(survey.orbits.u[:n]) & (kinds != UNDECIDED)


def _kinds_in_motion(
    survey: Survey, among: np.ndarray, window: Window, earlier: np.ndarray, steps: int, totals: int
) -> np.ndarray:
    """Of orbits that are not at rest after a run of `steps`. `earlier` holds their peaks after the run before."""
    dropped, swing = survey.drop_fading(among, window), window.swing.max(axis=0)
    present = np.isfinite(survey.orbits.u[: survey.n, among])
    each_turns = ((window.turns.min(axis=0) >= 2) | (swing < _STILL) | ~present).all(axis=0)
    oscillates = each_turns & (swing * present > _SWINGING).any(axis=0) & ~dropped
    shift = np.abs(difference(window.high.max(axis=0), earlier)) / (np.minimum(swing, 3) + 1e-2)

    def keeps_within(limit: float) -> np.ndarray:
        return oscillates & (shift < limit).all(axis=0, where=present)

    level = keeps_within(_LEVEL)
    wanders = keeps_within(_NEARLY_LEVEL) & ~window.drifts & (steps == _RUNS[-1])
    bounded = keeps_within(_BOUNDED) & (steps >= kind_of(survey.system).effort.steps_before_a_chaos_test)
    # A flow needs three species for chaos. Otherwise level peaks prove nothing, as chaos has a steady range too.
    simple = np.maximum(present.sum(axis=0) - totals, 1) < kind_of(survey.system).least_chaotic_dimension
    kinds = np.where(level & simple, OSCILLATION, UNDECIDED)
    if (tested := bounded & ~simple).any():
        folds = survey.e_foldings(among[tested], min(2 * steps, 6000))
        most = _REGULAR_SOON if steps < 4000 else _REGULAR
        regular = np.where(level[tested], folds < most, wanders[tested] & (folds < _REGULAR))
        kinds[tested] = np.select([folds > _CHAOTIC, regular], [CHAOS, OSCILLATION], UNDECIDED)
        lost_meanwhile = (np.isfinite(survey.orbits.u[: survey.n, among]) != present).any(axis=0)
        kinds[lost_meanwhile] = UNDECIDED
    return kinds


def _on_a_root(cells: Cells, part: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Near an equilibrium of the cell, and so not merely slow. Where species are lost, they may be held at zero."""
    on = np.isneginf(u).any(axis=0) | cells.loose[part]
    for present, members in patterns(np.isfinite(u)):
        if face := cells.faces.get(present.tobytes()):
            for slot, roots in enumerate(face.u):
                gaps = np.abs(roots[:, part[members]] - u[present][:, members]).max(axis=0, initial=0)
                on[members] |= (face.count[part[members]] > slot) & (gaps < _ON_A_ROOT)
    return on
