"""The one route from a start to its attractor, for a single orbit or for a million.

Orbits run in legs of growing length. An orbit is retired when it has been near the same confirmed attractor at the
end of two legs in a row, when it enters a trap, or when it stops. Those that match nothing are looked at closely.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from isocline.analysis.attractors.catalogue import Catalogue
from isocline.analysis.attractors.escapes import Leg, heading_away, is_smooth, rests_on_rounding, sunk_at_a_singularity
from isocline.analysis.attractors.limit_sets import LimitSet, lost_names
from isocline.analysis.attractors.runaways import (
    BOUNDLESS,
    OUT_OF_RANGE,
    WIDENING,
    Runaway,
    explosions,
    follow_runaway,
    huge_states,
)
from isocline.analysis.common import wording
from isocline.analysis.common.masks import patterns
from isocline.analysis.equilibria.results import CENTRE
from isocline.analysis.kinds import kind_of
from isocline.engine import work
from isocline.engine.delay.orbit import DelayedOrbit
from isocline.engine.lanes import Status
from isocline.engine.orbits import PRECISE, Orbits
from isocline.engine.system import difference

REASONS = {
    Status.OUTSIDE: "the orbit leaves the region that the model requires",
    Status.UNDEFINED: "the orbit reaches a state where the rates are undefined or infinite",
    Status.TOO_DEEP: OUT_OF_RANGE,
    Status.SLIDING: "the orbit slides along a switch in the rates",
    Status.SPENT: "a single delay spans more steps than the limit of 100,000",
    Status.RUNNING: "the orbit had not settled when the limit of work was reached",
}
ROUNDING = "the orbit's fate hangs on rates that are lost in rounding"
_CRAWLING = "the steps became too short to go on, although the rates are finite and smooth there"
OVERDRAWN = "would turn negative"
# The limit of work, in evaluations of the rates: for one orbit at most, at least, and for all open ones together.
_MOST_COST, _LEAST_COST, _SHARED_COST = 2e7, 4e4, 3e8
_MOST_FOLLOWED = 48  # of orbits that left the range alike and yet end differently


def effort_for(cost: float, count: int) -> float:
    """The effort at which each of `count` orbits may take this many evaluations of the rates."""
    return cost / _allowance(count)


def _allowance(count: int) -> float:
    return float(np.clip(_SHARED_COST / count, _LEAST_COST, _MOST_COST))


def overdrawn(orbit: DelayedOrbit) -> str:
    names = wording.listed(np.array(orbit.dynamics.system.names)[orbit.culprits].tolist())
    if not orbit.dynamics.stages[orbit.culprits].any():
        return f"{names} reaches zero in finite time, where a delay model stops"
    return (
        f"{names} {OVERDRAWN}, losing members that it never had. "
        "Start a stage with the survivors of those that entered it during the history"
    )


@dataclass(frozen=True)
class Traps:
    """Boxes in u, (count, 2, n), each known to lie in the basin of its label."""

    boxes: np.ndarray
    labels: np.ndarray


class Fates:
    """After `settle`, `labels` holds each start's position in the catalogue, and `orbits` where it was retired."""

    def __init__(
        self, catalogue: Catalogue, starts: np.ndarray, traps: Traps | None = None, effort: float = 1.0
    ) -> None:
        self.catalogue, self.system, self.effort = catalogue, catalogue.system, effort
        self.traps = traps or Traps(np.empty((0, 2, self.system.n)), np.empty(0, dtype=int))
        self.starts, count = starts, starts.shape[1]
        landmarks = np.hstack([starts, *(e.u[:, None] for e in catalogue.known)])
        landmarks[self.system.signed] = np.abs(landmarks[self.system.signed])
        landmarks[~np.isfinite(landmarks)] = 0
        self.depth, self.level = 1e4 - 10 * landmarks.min(initial=0), 1.5 * landmarks.max(initial=0)
        self.orbits = Orbits(
            self.system,
            starts,
            stiff=catalogue.stiff,
            backward=catalogue.backward,
            limits=(-1e12, self.level + BOUNDLESS),
        )
        self._deepest, self._deeper_returns = np.zeros(count), np.zeros(count, dtype=np.int8)
        self.labels, self._near, self._since = np.full(count, -1), np.full(count, -1), np.zeros(count)
        self._away, self._rate = np.zeros(starts.shape, dtype=np.int8), np.zeros(starts.shape)
        self._taken = np.zeros(starts.shape, dtype=bool)  # the species whose fall was extrapolated
        self.next_look = 40.0  # the steps after which an orbit that matches nothing is looked at closely
        self.stiff_on_the_way = False

    def settle(self, task: str = "Following orbits") -> Fates:
        orbits = self.orbits
        usual = self.catalogue.usual_time * (1 if len(self.traps.labels) else 0.25)
        until = kind_of(self.system).first_leg(usual, self._time_scale)
        typical, active = 0.0, self._not_at_rest()
        for _ in range(400 if active.size else 0):
            # Most orbits are retired early and need little accuracy. Those that linger are near something delicate.
            orbits.tolerance = PRECISE if len(self.labels) < 64 or typical > 5000 else 1e-9 if typical > 400 else 1e-6
            most = self.effort * _allowance(active.size)
            most = max(most / max(1, self.system.equations.operations / 300), 3 * self.catalogue.needed_cost)
            at, before = orbits.at(active), orbits.u.take(active, axis=1)
            early, steps = orbits.time[active], orbits.steps[active]
            affordable = np.minimum((most - orbits.cost[at]) / orbits.step_cost(active) + 1, 7 * steps + 2000)
            work.report(task, 1 - active.size / len(self.labels))
            last_step = orbits.steps.copy()
            last_step[at] += np.maximum(affordable, 1)
            orbits.run(until, steps=last_step, among=active, traps=self.traps.boxes)
            going = self._retire_stopped(active)
            if not (active := active[going]).size:
                break
            if len(self.catalogue.totals):
                orbits.u[:, active] = self.catalogue.totals.restore(orbits.u[:, active])
            leg = Leg(
                before.compress(going, axis=1),
                orbits.u.take(active, axis=1),
                early[going],
                orbits.time[active],
                -1 if orbits.backward else 1,
            )
            cost, typical = np.median(orbits.steps[active] - steps[going]), float(np.median(orbits.steps[active]))
            # Any orbit turns stiff once it has come to rest, so only those still on their way count.
            travelling = np.abs(leg.moved).min(axis=0, where=np.isfinite(leg.after), initial=1) > 1e-3
            self.stiff_on_the_way |= bool((orbits.stiff[active] & travelling).sum() > len(self.labels) / 2)
            if typical > 2000 or any(e.type == CENTRE for e in self.catalogue.known):
                self.catalogue.survey_rings()
            self._recognise(active, leg)
            self._follow_escapes(active, leg)
            self._watch_swings(active, leg)
            if (spent := (self.labels[active] < 0) & ((orbits.cost[active] >= most) | (until > 1e280))).any():
                self.labels[active[spent]] = self.catalogue.likely_losses(leg[spent])
                self._give_up(active[spent & (self.labels[active] < 0)])
            if not (active := active[self.labels[active] < 0]).size:
                break
            if np.median(orbits.time[active]) >= until or orbits.time[active].max() >= until and cost < 1000:
                until *= 4 if cost < 50 else 2
        self._give_up(active[self.labels[active] < 0])
        if not orbits.backward:
            self._explain_stops()
        return self

    def _not_at_rest(self) -> np.ndarray:
        """Label the starts on a repelling equilibrium, before rounding carries them off. Returns the others."""
        u = self.orbits.u
        for e in self.catalogue.known:
            first = np.flatnonzero(np.isfinite(e.u))[:1]
            if e.stable is not True and not e.extent and first.size:
                slack = 1e-14 * (4 + np.abs(e.u[np.isfinite(e.u)]).max())
                near = np.flatnonzero(np.abs(u[first[0]] - e.u[first[0]]) < slack)
                if (there := near[np.abs(difference(u[:, near], e.u[:, None])).max(axis=0) < slack]).size:
                    self.labels[there] = self.catalogue.label_of_point(e)
        return np.flatnonzero(self.labels < 0)

    def _time_scale(self) -> float:
        sample = self.orbits.u[:, :: 1 + len(self.labels) // 256]
        pace = np.nan_to_num(self.system.balance(sample).turnover, posinf=0).max(axis=0)
        return float(1 / np.median(np.minimum(pace[pace > 0], 1e300))) if pace.any() else 1.0

    def _retire_stopped(self, active: np.ndarray) -> np.ndarray:
        status = self.orbits.status[active]
        trapped = status >= Status.TRAPPED
        self.labels[active[trapped]] = self.traps.labels.take(status[trapped] - Status.TRAPPED)
        if (exploded := active[status == Status.EXPLODED]).size:
            direction = -1 if self.orbits.backward else 1
            lasting, lost, growing = explosions(self.system, self.orbits.u[:, exploded], self.level, direction)
            self._explode(exploded[lasting], lost[:, lasting], growing[:, lasting])
            self.orbits.status[exploded[~lasting]] = Status.TOO_DEEP
        self._give_up(active[(status != Status.RUNNING) & (self.labels[active] < 0)])
        return status == Status.RUNNING

    def _explode(self, group: np.ndarray, lost: np.ndarray, growing: np.ndarray) -> None:
        n = self.system.n
        for pattern, members in patterns(np.vstack([lost & ~self.system.signed[:, None], growing])):
            self.labels[group[members]] = self.catalogue.ending("explosion", pattern[:n], unbounded=pattern[n:])

    def _give_up(self, group: np.ndarray) -> None:
        for status in np.unique(self.orbits.status[group]):
            self._leave_undecided(group[self.orbits.status[group] == status], REASONS[Status(status)])

    def _leave_undecided(self, group: np.ndarray, reason: str) -> None:
        if group.size:
            self.labels[group] = self.catalogue.ending("undecided", np.zeros(self.system.n, dtype=bool), reason)

    def _explain_stops(self) -> None:
        """The engine says only where it stopped an orbit. Find out what the orbit was doing."""
        system, status = self.system, self.orbits.status
        stuck = (status == Status.UNDEFINED) | (status == Status.SLIDING)
        if (stopped := np.flatnonzero(stuck | (status == Status.TOO_DEEP))).size:
            u = self.orbits.u[:, stopped]
            huge, deep = huge_states(system, u, self.level), np.isfinite(u) & (u < -self.depth)
            ran_away = huge.any(axis=0) | ~stuck[stopped]
            for _, members in patterns(np.vstack([huge, deep])[:, ran_away]):
                self._label_runaways(stopped[ran_away][members])
            if not system.is_map and (others := stopped[~ran_away]).size:
                self._leave_undecided(others[is_smooth(system, self.orbits.u[:, others])], _CRAWLING)
        if (outside := np.flatnonzero(status == Status.OUTSIDE)).size:
            # Those that were taken to the limit of their fall never left the region themselves.
            taken = self._taken[:, outside]
            for gone, members in patterns(taken):
                if names := lost_names(system, gone):
                    tend = f"{wording.listed(names)} {'tends' if len(names) == 1 else 'tend'}"
                    self._leave_undecided(outside[members], f"{tend} to zero, which the model's requirements exclude")

    def _label_runaways(self, alike: np.ndarray) -> None:
        """Orbits that left the range in the same way. If a few of them end alike, so do the rest."""

        def followed(k: int) -> Runaway:
            return follow_runaway(self.system, self.starts[:, k], self.orbits, k, self.level)

        ends = {k: followed(k) for k in alike[:: max(1, len(alike) // 3)].tolist()}
        if len(kinds := set(ends.values())) == 1:
            groups = [(alike, kinds.pop())]
        elif len(alike) <= _MOST_FOLLOWED:
            groups = [(np.array([k]), ends.get(k) or followed(k)) for k in alike.tolist()]
        else:
            groups = [(alike, Runaway(reason=OUT_OF_RANGE))]
        for group, end in groups:
            if end.reason is None:
                self.labels[group] = self.catalogue.ending("explosion", np.array(end.lost), None, np.array(end.growing))
            else:
                self._leave_undecided(group, end.reason)

    def _recognise(self, active: np.ndarray, leg: Leg) -> None:
        catalogue, orbits = self.catalogue, self.orbits
        near = catalogue.recognise(leg)
        random = np.random.default_rng(len(active))

        def investigate(suspects: np.ndarray, look: Callable[[int], bool]) -> float:
            """Look at unrecognised orbits until two have yielded nothing. Returns the steps that the last had taken."""
            failures: list[float] = []
            while len(failures) < 2 and (strangers := np.flatnonzero((near < 0) & suspects)).size:
                suspects[k := int(random.choice(strangers))], first = False, len(catalogue.entries)
                if look(k):
                    near[near < 0] = catalogue.recognise(leg[near < 0], first)
                elif near[k] < 0:
                    failures.append(orbits.steps[active[k]])
                if len(catalogue.entries) > first and (near[k] < 0 or catalogue.attractor(near[k]).type == "neutral"):
                    failures.append(0.0)
            return max(failures, default=0.0)

        def watch(k: int) -> bool:
            steps, stiff = orbits.steps[active[k]], orbits.stiff[active[k]]
            return catalogue.discover(leg.after[:, k], leg.late[k], steps, stiff, thorough=steps >= 1000)

        still = np.abs(leg.moved).max(axis=0) < 1e-4
        investigate(still.copy(), lambda k: catalogue.discover_rest(leg.after[:, k]))
        # Watching is costly, so after a failure the orbits must first run twice as long again.
        self.next_look = max(self.next_look, 2 * investigate(orbits.steps[active] >= self.next_look, watch))
        again = (near >= 0) & (near == self._near[active])
        self._near[active], self._since[active] = near, np.where(again, self._since[active], leg.late)
        patience = np.array([e.patience if isinstance(e, LimitSet) else 0 for e in catalogue.entries] + [0])
        sure = again & (leg.late - self._since[active] >= patience[near])
        self.labels[active[sure]] = near[sure]

    def _watch_swings(self, active: np.ndarray, leg: Leg) -> None:
        """Give up on orbits that keep returning from ever deeper troughs, as on a heteroclinic cycle."""
        depth = np.where((leg.moved > 200) & np.isfinite(leg.before), -leg.before, 0).max(axis=0)
        deeper = (depth > 300) & (depth > 1.6 * self._deepest[active])
        self._deepest[active[deeper]] = depth[deeper]
        self._deeper_returns[active[deeper]] += 1
        self._leave_undecided(active[(self._deeper_returns[active] >= 5) & (self.labels[active] < 0)], WIDENING)

    def _follow_escapes(self, active: np.ndarray, leg: Leg) -> None:
        open_ = (self.labels[active] < 0) & (leg.late > leg.early)
        active, leg, system = active[open_], leg[open_], self.system
        away = heading_away(system, leg)
        sure = np.where((away == self._away[:, active]).all(axis=0), away, 0)
        lost = ((sure < 0) | sunk_at_a_singularity(system, leg, self._rate[:, active], self.depth)) & ~system.signed[
            :, None
        ]
        if (losing := np.flatnonzero(lost.any(axis=0))).size:
            doubtful = losing[rests_on_rounding(system, leg.after[:, losing], lost[:, losing])]
            self._leave_undecided(active[doubtful], ROUNDING)
            lost[:, doubtful], sure[:, doubtful] = False, 0
            self._taken[:, active] |= lost
        self._away[:, active], self._rate[:, active] = away, leg.moved / (leg.late - leg.early)
        self.orbits.u[:, active] = np.where(lost, -np.inf, leg.after)
        self.orbits.step[active[lost.any(axis=0)]] = 0
        growing = (sure != 0) & ~lost
        exploding = growing.any(axis=0)
        self._explode(active[exploding], np.isneginf(self.orbits.u[:, active[exploding]]), growing[:, exploding])
