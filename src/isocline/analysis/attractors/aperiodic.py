"""Invariant circles and chaos, told apart by the Lyapunov exponents of a long orbit (Benettin et al. 1980).

Leave out the exponents that are zero in any case, for the flow's own direction and the conserved totals. If the
largest of the rest is positive, that is chaos. If it is zero and the others negative, the orbit winds round an
invariant circle. If none is negative, or more are zero, nothing attracts and the oscillation is neutral.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from isocline.analysis.attractors.limit_sets import LimitSet, cycle_set, outline
from isocline.analysis.attractors.neutral_families import REASON_OF, RECURRENT
from isocline.analysis.attractors.results import Attractor
from isocline.analysis.attractors.transverse import rare_throughout
from isocline.analysis.common.conservation import Totals
from isocline.analysis.kinds import kind_of
from isocline.analysis.numerics import variation
from isocline.analysis.numerics.cycles import extent
from isocline.engine.lanes import Status
from isocline.engine.system import System
from isocline.engine.track import Track, follow

# In e-foldings over the whole orbit. Shear alone gives about log(duration), so up to 15 is no sign of growth or decay.
_ZERO, _CLEAR = 15.0, 40.0
RETURN_CHANCE = 1e-3  # a species that declines beside chaos is lost once it has less chance than this to return
_FITFUL_DEPTH = 700.0  # in e-foldings: where that takes more, few orbits can be followed so far
FITFUL = "the decline is so fitful that a recovery cannot be ruled out"
STEADY = 0.3  # the halves of an orbit that has stopped changing its ways differ in range by less than this share
STEADY_TORUS = 1e-2  # a quasi-periodic orbit fills its range evenly, so more is asked of it
_STEADY_NEUTRAL = 1e-6  # and more still where a neutral oscillation could be a very slow spiral
_NO_CHANGE = 1e-13  # of the Jacobian: a change of volume that is only rounding
_FLAT = 1e-11  # of its widest spread: an orbit that spreads less in some direction lies in a subspace
_PUSH, _STRAYED = 1e-8, 1e-5  # off that subspace: an orbit that goes from the one to the other is repelled
_FEWEST_LINKS = 500  # over which exponents are averaged
PATIENCE_PARTS = 50  # chaos may have leaks, so an orbit must stay on it for one such part of the long orbit's length
_WIDEST_GAP, _LEAST_RADIUS = 0.5, 1e-3  # in a cloud's scale: halves further apart are not one set

Lookup = Callable[[np.ndarray], LimitSet | None]  # the aperiodic set that an orbit ends on, if it has been found before


def is_steady(u: np.ndarray, tolerance: float) -> bool:
    """Whether the two halves of an orbit span the same range."""
    first, second = np.array_split(u, 2, axis=1)
    size = extent(u)
    return bool(
        size.max() > 1e-6 and (size - np.minimum(extent(first), extent(second)) <= tolerance * size + 1e-8).all()
    )


def preserves_volume(system: System, u: np.ndarray) -> bool:
    """Whether volumes in the logarithms never change, at points scattered around the orbit `u` and on its face."""
    present, random = np.isfinite(u[:, -1]), np.random.default_rng(10)
    points = u[:, random.integers(u.shape[1], size=200)] + random.normal(size=(len(u), 200))
    matrices = np.nan_to_num(system.tangent(points)[0][:, present][:, :, present], posinf=0, neginf=0)
    change = kind_of(system).volume_change(matrices)
    return bool((np.abs(change) <= _NO_CHANGE * np.abs(matrices).max(axis=(1, 2))).all())


def repelling_subspace(u: np.ndarray, pushed: Callable[[float], np.ndarray]) -> np.ndarray | None:
    """A basis of the subspace that holds the orbit `u`, if the orbit `pushed` off it by so much strays.

    Identical patches that start alike stay alike to the last bit, where rounding would end any other unstable motion.
    """
    centre = u.mean(axis=1, keepdims=True)
    directions, spreads, _ = np.linalg.svd((u - centre)[:, :: 1 + u.shape[1] // 1000], full_matrices=False)
    if not (flat := spreads < _FLAT * spreads[0]).any():
        return None
    later = np.array_split(pushed(_PUSH), 2, axis=1)[1]
    if np.isfinite(later).all():
        offsets = np.abs(directions[:, flat].T @ (later - centre)).max(axis=0)
        if np.median(offsets) < _STRAYED:
            return None
    return directions[:, ~flat]


def _pushed(track: Track, present: np.ndarray, size: float) -> np.ndarray:
    orbit = track.restart(track.u[:, -1] + size * np.random.default_rng(14).normal(size=len(track.u)), -1)
    return follow(orbit, steps=len(track.time) // 2).u[present]


def find_aperiodic(short: Track, totals: Totals, known: Lookup) -> LimitSet | None:
    """Follow the end of `short` for long, and name what it keeps doing. None if it is still changing its ways.

    If some species stay too rare to matter for long, and cannot invade, it is the set without them that is named.
    Orbits beside such a set are slow to be recognised and come here again and again, so a `known` one is reused.
    """
    system, present = short.system, variation.present_on(short)
    dimension = int(present.sum()) - len(totals)
    if dimension < kind_of(system).least_chaotic_dimension or not is_steady(short.u, STEADY):
        return None
    steps = min(kind_of(system).effort.long_orbit, 10_000_000 // system.n**2)
    orbit = short.restart(short.u[:, -1], -1, tolerance=1e-9)
    orbit.time[:] = 0
    track = follow(orbit, steps=steps)
    if track.status != Status.RUNNING or len(track.time) < steps / 4:
        return None
    if without := _without_the_rare(track, totals, known):
        face, rare = without
        if not (drift := face.drift(rare)) or not drift.invades:
            return face
    return _named(track, totals) if is_steady(track.u, STEADY) else None


def _without_the_rare(track: Track, totals: Totals, known: Lookup) -> tuple[LimitSet, np.ndarray] | None:
    """The aperiodic set of the others, if some species are too rare to matter for a sixteenth of the track."""
    for part in np.array_split(track.u, 16, axis=1)[::-1]:
        if (rare := rare_throughout(track.system, part)).any():
            others = follow(track.restart(np.where(rare, -np.inf, part[:, -1]), -1), steps=20_000)
            face = known(others.u) or find_aperiodic(others, totals, known)
            return (face, rare) if face and not face.attractor.period else None
    return None


def _named(track: Track, totals: Totals) -> LimitSet | None:
    system, present = track.system, variation.present_on(track)
    if cycle := kind_of(system).long_cycle(track, totals):
        return cycle_set(cycle)
    matrices = kind_of(system).propagators(track)[0]
    if len(matrices) < _FEWEST_LINKS or not np.isfinite(matrices).all():
        return None
    noise = kind_of(system).least_stretch
    rates = own = variation.exponents(matrices, track.duration, noise)
    if (basis := repelling_subspace(track.u[present], partial(_pushed, track, present))) is not None:
        own = variation.exponents(basis.T @ matrices @ basis, track.duration, noise)
    trivial = len(totals) + kind_of(system).trivial_multipliers
    kind = _kind(own, track, trivial) if len(own.values) > trivial else None
    if kind is None:
        return None
    cloud = kind_of(system).cloud(track)
    radius = covering_radius(system, cloud)
    if radius is None:
        return None
    attractor = replace(
        outline(system, kind, cloud, track.u),
        stable=None if kind == "neutral" else basis is None,
        _repels=basis is not None,
        lyapunov=tuple(rates.values[rates.resolved].tolist()),
        lyapunov_error=float(rates.errors[0]),
        reason=REASON_OF[RECURRENT] if kind == "neutral" else None,
    )
    patience = track.duration / PATIENCE_PARTS if kind == "chaos" or basis is not None else 0.0
    return _with_invaders(LimitSet(system, attractor, cloud, radius, track, patience=patience))


def _with_invaders(found: LimitSet) -> LimitSet:
    """With the exponents of the species that it lacks, and what they mean for its stability."""
    track, attractor, lost = found.track, found.attractor, found.lost
    assert track and attractor.lyapunov is not None
    if (
        not lost.any()
        or (invading := kind_of(found.system).invasion(track, lost)) is None
        or not (drift := found.drift(lost))
    ):
        return found
    outside = [drift.rate, *variation.exponents(invading, track.duration).values[1:].tolist()]
    attractor = replace(attractor, lyapunov=tuple(sorted([*attractor.lyapunov, *outside], reverse=True)))
    if attractor.stable and not drift.declines:
        attractor = replace(attractor, stable=False if drift.invades else None)
    if attractor.type == "chaos" and drift.declines and drift.depth(RETURN_CHANCE) > _FITFUL_DEPTH:
        attractor = replace(attractor, reason=FITFUL)
    return replace(found, attractor=attractor)


def is_chaotic(rates: variation.Exponents, k: int) -> bool:
    """Whether this exponent is clearly positive, and still so at the end."""
    value = rates.values[k]
    return bool(value * rates.duration > _CLEAR and value > 4 * rates.errors[k] and rates.late[k] > 0.1 * value)


def _kind(rates: variation.Exponents, track: Track, trivial: int) -> str | None:
    free = np.sort(np.argsort(np.abs(rates.values))[trivial:])
    folds = rates.values[free] * track.duration
    if is_chaotic(rates, int(free[0])):
        return "chaos"
    zero = np.abs(folds) < (_CLEAR if preserves_volume(track.system, track.u) else _ZERO)
    if not zero[0] or not (zero | (folds < -_CLEAR)).all() or not is_steady(track.u, STEADY_TORUS):
        return None
    if zero.sum() > 1 or len(zero) == 1:
        first, second = np.array_split(track.u, 2, axis=1)
        drift = np.abs(extent(first) - extent(second)).max() / extent(track.u).max()
        may_spiral = len(zero) <= 2 and not preserves_volume(track.system, track.u)
        allowed = _STEADY_NEUTRAL if may_spiral else STEADY_TORUS
        return "neutral" if drift < allowed else None
    return "invariant-circle"


def covering_radius(system: System, cloud: np.ndarray) -> float | None:
    """How near the cloud another orbit on the same set stays; None if its two halves do not cover each other."""
    halves = np.array_split(cloud, 2, axis=1)
    reach = []
    for own, other in (halves, halves[::-1]):
        half = LimitSet(system, Attractor(model=system.model, type=""), own, 1.0)
        reach.append(np.quantile(half.distance(other[:, :: 1 + other.shape[1] // 4000], bound=10.0), 0.97))
    if max(reach) > _WIDEST_GAP or max(reach) > 10 * min(reach) + _LEAST_RADIUS:
        return None
    return float(max(1.5 * max(reach), _LEAST_RADIUS))
