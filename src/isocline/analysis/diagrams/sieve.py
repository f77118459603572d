"""Many orbits along a parameter, sifted until only those are left that the diagram does not account for.

Most soon come to rest, reach a known cycle or join another orbit, so short runs and rough looks drop them. The few
that remain run longer and are watched closely.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isocline.analysis.attractors.rough_runs import Survey, Window
from isocline.analysis.continuation.sweep import Sweep
from isocline.analysis.diagrams.known import Known
from isocline.analysis.kinds.effort import Sifting
from isocline.engine.system import difference

_TWINS = 0.02  # of their swing: orbits whose ranges differ by less have met
_MOST_AT_A_VALUE = 3  # orbits that are watched closely; the most unlike are chosen
_CHAOTIC = 8  # e-foldings of a disturbance
_LEAST_SWING = 1e-3  # in u: a state that moves less does not oscillate
_SAME_SWING, _SAME_LEVEL = 0.01, 0.3  # of its swing: how much a settled orbit's swing, and its peaks, may still change
_CRASH = 50  # e-foldings below the troughs that were watched
_SAME_PEAK = 3e-3  # of the swing: peaks that differ by less are one value


# In the plane there is no chaos, and orbits settle soon.
PLANAR = Sifting(values=96, scouts=12, rough_runs=(160, 320), long_runs=(300, 3000), watch=400, test_for_chaos=0)


@dataclass(frozen=True)
class Leftovers:
    """Orbits that are still moving, on no known family. Arrays run over them."""

    z: np.ndarray
    spans: np.ndarray  # (low or high end, state, orbit)
    extremes: np.ndarray  # (state, orbit, peak), padded with NaN
    settled: np.ndarray  # on an oscillation whose range has stopped changing, or on chaos
    repeats: np.ndarray  # keeps coming back to a few values

    @property
    def shares(self) -> np.ndarray:
        return self.z[-1]


def sift(sweep: Sweep, survey: Survey, known: Known, plan: Sifting) -> Leftovers | None:
    among = np.arange(len(survey.going))
    for steps in plan.rough_runs:
        if not (among := _still_moving(survey, known, among, steps)).size:
            return None
        window, shares = _rough_look(survey, among, steps), survey.orbits.u[-1, among]
        changed = survey.drop_fading(among, window)
        spans = np.array([window.low[1], window.high[1]])
        unknown = np.flatnonzero(changed | ~known.on_a_family(shares, _spans(window)))
        most = _MOST_AT_A_VALUE if steps == plan.rough_runs[-1] else len(among)
        among = among[unknown[_most_unlike(shares[unknown], spans[:, :, unknown], most)]]
    return _watch(sweep, survey, among, known, plan)


def _still_moving(survey: Survey, known: Known, among: np.ndarray, steps: int) -> np.ndarray:
    if not among.size:
        return among
    survey.run(among, steps)
    among = among[survey.going[among] & ~survey.at_rest(among)]
    return among[~known.beside_a_stable_state(survey.orbits.u[:, among])]


def _spans(window: Window) -> np.ndarray:
    return np.array([window.low.min(axis=0), window.high.max(axis=0)])


def _rough_look(survey: Survey, among: np.ndarray, steps: int) -> Window:
    """A window from the steps alone, without the peaks between them."""
    lows, highs, turns = [], [], []
    for batch in np.array_split(among, 1 + len(among) * steps * survey.n // 1_000_000):
        halves = np.stack(np.split(survey.orbits.trace(batch, steps)[1][: survey.n, 1:], 2, axis=1))
        rises = halves[:, :, 1:] > halves[:, :, :-1]
        lows.append(halves.min(axis=2))
        highs.append(halves.max(axis=2))
        turns.append((rises[:, :, 1:] != rises[:, :, :-1]).sum(axis=2))
    return Window(np.dstack(lows), np.dstack(highs), np.dstack(turns), np.empty((survey.n, len(among), 0)))


def _most_unlike(shares: np.ndarray, spans: np.ndarray, most: int) -> np.ndarray:
    """At each value the first orbit, then again and again the one that differs most from all those chosen."""
    values, first, value_of = np.unique(shares, return_index=True, return_inverse=True)
    swing = np.nan_to_num(difference(spans[1], spans[0]), posinf=1e3)
    chosen, distance, latest = np.zeros(len(shares), dtype=bool), np.full(len(shares), np.inf), first
    chosen[first] = True
    for _ in range(most - 1):
        twin = latest[value_of]
        apart = np.abs(difference(spans, spans[:, :, twin])) / (np.maximum(swing, swing[:, twin]) + 0.05)
        distance = np.minimum(distance, apart.max(axis=(0, 1)))
        order = np.lexsort((-distance, value_of))
        latest = order[np.searchsorted(value_of[order], np.arange(len(values)))]
        if not (unlike := latest[distance[latest] > _TWINS]).size:
            break
        chosen[unlike] = True
    return np.flatnonzero(chosen)


def _watch(sweep: Sweep, survey: Survey, among: np.ndarray, known: Known, plan: Sifting) -> Leftovers | None:
    """Two long runs, each with a close look at its end. An orbit has settled if the two looks agree."""
    if not (among := _still_moving(survey, known, among, plan.long_runs[0])).size:
        return None
    window = survey.watch(among, plan.watch)
    earlier = np.zeros((2, sweep.n, len(survey.going)))
    earlier[:, :, among] = window.swing.max(axis=0), window.high.max(axis=0)
    unknown = survey.drop_fading(among, window) | ~known.on_a_family(survey.orbits.u[-1, among], _spans(window))
    if not (among := _still_moving(survey, known, among[unknown], plan.long_runs[1])).size:
        return None

    window, shares = survey.watch(among, plan.watch), survey.orbits.u[-1, among]
    changed, spans, swing = survey.drop_fading(among, window), _spans(window), window.swing.max(axis=0)
    earlier_swing, earlier_peaks = earlier[:, :, among]
    unknown = ~known.on_a_family(shares, spans)
    oscillates = unknown & ~changed & ((window.swing[1] > _LEAST_SWING) & (window.turns[1] >= 2)).any(axis=0)
    same_swing = (np.abs(swing - earlier_swing) <= _SAME_SWING * swing + 1e-4).all(axis=0)
    settled = oscillates & same_swing & ~window.drifts & ~known.creeping(shares, spans)
    if plan.test_for_chaos and (doubtful := oscillates & ~settled & survey.going[among]).any():
        settled[doubtful] = survey.e_foldings(among[doubtful], plan.test_for_chaos) > _CHAOTIC
    crashed = (spans[1] > -np.inf) & (survey.orbits.u[: sweep.n, among] < spans[0] - _CRASH)
    level = np.abs(difference(spans[1], earlier_peaks)) <= _SAME_LEVEL * swing + 1e-3
    settled &= ~crashed.any(axis=0) & level.all(axis=0)

    extremes, left = window.extremes, unknown & survey.going[among]
    more = [survey.watch(among, extremes.shape[2]).extremes for _ in range(plan.further_watches)]
    extremes = np.concatenate([extremes, *more], axis=2)
    z, repeats = survey.orbits.u[:, among[left]], _repeats(window, plan.most_peaks)
    return Leftovers(z, spans[:, :, left], extremes[:, left], settled[left], repeats[left])


def _repeats(window: Window, most: int) -> np.ndarray:
    values = np.sort(np.nan_to_num(window.extremes, nan=1e9, neginf=-1e9), axis=2)
    distinct = (np.diff(values, axis=2) > _SAME_PEAK * window.swing[1][:, :, None] + 1e-9).sum(axis=2)
    busiest = np.where(window.swing[1] > _LEAST_SWING, distinct, 0).max(axis=0)
    return busiest < np.minimum(most, 0.7 * window.turns.sum(axis=0).max(axis=0))
