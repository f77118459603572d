"""From points to their confirmed attractors, for a single orbit of a flow or a map, or for a million side by side.

Orbits run in legs of growing length. One is retired when it has arrived at an attractor of the catalogue (see
`arrivals`), when it enters a trap, or when it stops. Those that match nothing are looked at closely, and so the
catalogue grows. `delayed_fates` does the same for a history, and `routes` chooses between the two. `rough_runs` is
quicker and varies the parameters, but confirms nothing.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from isocline.analysis.attractors.arrivals import Arrivals
from isocline.analysis.attractors.catalogue import Catalogue
from isocline.analysis.attractors.escapes import Leg, heading_away, rests_on_rounding, sunk_at_a_singularity
from isocline.analysis.attractors.extreme_densities import extremes_of
from isocline.analysis.attractors.limit_sets import lost_names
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
from isocline.analysis.common.tolerances import AT_REST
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
LATEST_TIME = 1e280  # legs keep growing, and must end before the clock overflows
_MOST_LEGS = 400
_USUAL_OPERATIONS = 300  # in one evaluation of the rates: a longer model is allowed fewer evaluations
_FEW_ORBITS = 64  # fewer are all followed precisely
# Most orbits are retired early and need little accuracy. Those that linger, in steps, are near something delicate.
_LINGERING, _LONG_LINGERING = 400, 5000
_WORTH_RINGS, _WORTH_A_THOROUGH_LOOK = 2000, 1000  # the steps after which these dearer searches are tried
_CHEAP_LEG, _DEAR_LEG = 50, 1000  # in steps: the one may grow faster, and the other waits for the slower orbits
_TRAVELLING = 1e-3  # an orbit whose every species moves this far in a leg is still on its way
# A return is a rise of so many e-foldings, from a trough so deep, and deeper than the last by this factor.
_RETURN, _DEEP_TROUGH, _DEEPER = 200, 300, 1.6
_MOST_RETURNS = 5  # after these the swings are taken to widen for good


def effort_for(cost: float, count: int) -> float:
    """The effort at which each of `count` orbits may take this many evaluations of the rates."""
    return cost / _allowance(count)


def _allowance(count: int) -> float:
    return float(np.clip(_SHARED_COST / count, _LEAST_COST, _MOST_COST))


def _next_end(until: float, times: np.ndarray, steps: float) -> float:
    """Of the next leg, for orbits now at `times` whose last took `steps`. It stays while too many lag behind."""
    if np.median(times) >= until or (times.max() >= until and steps < _DEAR_LEG):
        return until * (4 if steps < _CHEAP_LEG else 2)
    return until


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
        self.labels, self._arrivals = np.full(count, -1), Arrivals(catalogue, count)
        self._away, self._rate = np.zeros(starts.shape, dtype=np.int8), np.zeros(starts.shape)
        self._taken = np.zeros(starts.shape, dtype=bool)  # the species whose fall was extrapolated
        self.next_look = 40.0  # the steps after which an orbit that matches nothing is looked at closely
        self.stiff_on_the_way = False

    def settle(self, task: str = "Following orbits") -> Fates:
        orbits = self.orbits
        usual = self.catalogue.usual_time * (1 if len(self.traps.labels) else 0.25)
        until = kind_of(self.system).first_leg(usual, self._time_scale)
        typical, active = 0.0, self._not_at_rest()
        for _ in range(_MOST_LEGS if active.size else 0):
            orbits.tolerance, most = self._tolerance(typical), self._most_cost(active.size)
            work.report(task, 1 - active.size / len(self.labels))
            active, leg, steps = self._run_leg(active, until, most)
            if not active.size:
                break
            typical = float(np.median(orbits.steps[active]))
            self._judge(active, leg, typical)
            self._retire_spent(active, leg, (orbits.cost[active] >= most) | (until > LATEST_TIME))
            if not (active := self._open(active)).size:
                break
            until = _next_end(until, orbits.time[active], float(np.median(steps)))
        self._give_up(self._open(active))
        if not orbits.backward:
            self._explain_stops()
        return self

    def _open(self, among: np.ndarray) -> np.ndarray:
        return among[self.labels[among] < 0]

    def _tolerance(self, typical_steps: float) -> float:
        if len(self.labels) < _FEW_ORBITS or typical_steps > _LONG_LINGERING:
            return PRECISE
        return 1e-9 if typical_steps > _LINGERING else 1e-6

    def _most_cost(self, count: int) -> float:
        """The limit of work for each orbit, while `count` are open."""
        most = self.effort * _allowance(count) / max(1, self.system.equations.operations / _USUAL_OPERATIONS)
        return max(most, 3 * self.catalogue.needed_cost)

    def _run_leg(self, active: np.ndarray, until: float, most_cost: float) -> tuple[np.ndarray, Leg, np.ndarray]:
        """Run on, and retire the orbits that stop. Returns the others, their leg, and the steps that it took each."""
        orbits, totals = self.orbits, self.catalogue.totals
        at, before = orbits.at(active), orbits.u.take(active, axis=1)
        early, steps = orbits.time[active], orbits.steps[active]
        affordable = np.minimum((most_cost - orbits.cost[at]) / orbits.step_cost(active) + 1, 7 * steps + 2000)
        last_step = orbits.steps.copy()
        last_step[at] += np.maximum(affordable, 1)
        orbits.run(until, steps=last_step, among=active, traps=self.traps.boxes)
        going = self._retire_stopped(active)
        active = active[going]
        if active.size and len(totals):
            orbits.u[:, active] = totals.restore(orbits.u[:, active])
        before, after = before.compress(going, axis=1), orbits.u.take(active, axis=1)
        leg = Leg(before, after, early[going], orbits.time[active], -1 if orbits.backward else 1)
        return active, leg, orbits.steps[active] - steps[going]

    def _judge(self, active: np.ndarray, leg: Leg, typical_steps: float) -> None:
        """Label the orbits whose fate this leg has shown."""
        # Any orbit turns stiff once it has come to rest, so only those still on their way count.
        travelling = np.abs(leg.moved).min(axis=0, where=np.isfinite(leg.after), initial=1) > _TRAVELLING
        self.stiff_on_the_way |= bool((self.orbits.stiff[active] & travelling).sum() > len(self.labels) / 2)
        if typical_steps > _WORTH_RINGS or any(e.type == CENTRE for e in self.catalogue.known):
            self.catalogue.survey_rings()
        self._recognise(active, leg)
        self._follow_escapes(active, leg)
        self._watch_swings(active, leg)

    def _retire_spent(self, active: np.ndarray, leg: Leg, at_the_limit: np.ndarray) -> None:
        if (spent := at_the_limit & (self.labels[active] < 0)).any():
            self.labels[active[spent]] = self.catalogue.likely_losses(leg[spent])
            self._give_up(self._open(active[spent]))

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
            self.labels[group[members]] = self.catalogue.explosion(pattern[:n], pattern[n:])

    def _give_up(self, group: np.ndarray) -> None:
        for status in np.unique(self.orbits.status[group]):
            self._leave_undecided(group[self.orbits.status[group] == status], REASONS[Status(status)])

    def _leave_undecided(self, group: np.ndarray, reason: str) -> None:
        if group.size:
            self.labels[group] = self.catalogue.undecided(reason)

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
            if (others := stopped[~ran_away]).size:
                self._leave_undecided(others[extremes_of(system).crawled(self.orbits.u[:, others])], _CRAWLING)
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
            self.labels[group] = self.catalogue.runaway(end)

    def _recognise(self, active: np.ndarray, leg: Leg) -> None:
        catalogue, orbits = self.catalogue, self.orbits
        near = catalogue.recognise(leg)
        random = np.random.default_rng(len(active))

        def investigate(suspects: np.ndarray, look: Callable[[int], bool]) -> float:
            """Look at unrecognised orbits until two have yielded nothing. Returns the steps that the last had taken."""
            failures: list[float] = []
            while len(failures) < 2 and (strangers := np.flatnonzero((near < 0) & suspects)).size:
                k, first = int(random.choice(strangers)), len(catalogue.entries)
                suspects[k] = False
                if look(k):
                    near[near < 0] = catalogue.recognise(leg[near < 0], first)
                elif near[k] < 0:
                    failures.append(orbits.steps[active[k]])
                if len(catalogue.entries) > first and (near[k] < 0 or catalogue.attractor(near[k]).type == "neutral"):
                    failures.append(0.0)
            return max(failures, default=0.0)

        def watch(k: int) -> bool:
            steps, stiff = orbits.steps[active[k]], orbits.stiff[active[k]]
            return catalogue.discover(
                leg.after[:, k], leg.late[k], steps, stiff, thorough=steps >= _WORTH_A_THOROUGH_LOOK
            )

        still = np.abs(leg.moved).max(axis=0) < AT_REST
        investigate(still.copy(), lambda k: catalogue.discover_rest(leg.after[:, k]))
        # Watching is costly, so after a failure the orbits must first run twice as long again.
        self.next_look = max(self.next_look, 2 * investigate(orbits.steps[active] >= self.next_look, watch))
        sure = self._arrivals.after_leg(active, near, leg.late)
        self.labels[active[sure]] = near[sure]

    def _watch_swings(self, active: np.ndarray, leg: Leg) -> None:
        """Give up on orbits that keep returning from ever deeper troughs, as on a heteroclinic cycle."""
        depth = np.where((leg.moved > _RETURN) & np.isfinite(leg.before), -leg.before, 0).max(axis=0)
        deeper = (depth > _DEEP_TROUGH) & (depth > _DEEPER * self._deepest[active])
        self._deepest[active[deeper]] = depth[deeper]
        self._deeper_returns[active[deeper]] += 1
        self._leave_undecided(self._open(active[self._deeper_returns[active] >= _MOST_RETURNS]), WIDENING)

    def _follow_escapes(self, active: np.ndarray, leg: Leg) -> None:
        open_ = (self.labels[active] < 0) & (leg.late > leg.early)
        active, leg, system = active[open_], leg[open_], self.system
        away = heading_away(system, leg)
        sure = np.where((away == self._away[:, active]).all(axis=0), away, 0)
        sunk = sunk_at_a_singularity(system, leg, self._rate[:, active], self.depth)
        lost = ((sure < 0) | sunk) & ~system.signed[:, None]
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
