"""Every branch of equilibria along one parameter, connected to another or not.

Newton's method from random starts, on every face and all over the range, lands on branches. A root that lies on no
known branch is followed both ways. The search is repeated around what it has found, until a round adds nothing.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from isocline.analysis.common import wording
from isocline.analysis.common.masks import patterns
from isocline.analysis.continuation import loop
from isocline.analysis.continuation.equilibrium_bifurcations import local_events, resolved
from isocline.analysis.continuation.equilibrium_curve import ASYMPTOTE, SWITCH, EquilibriumCurve, Spot, cover, smooth
from isocline.analysis.continuation.events import Event
from isocline.analysis.continuation.linearisation import Linearisation
from isocline.analysis.continuation.loop import Path
from isocline.analysis.continuation.sweep import Sweep
from isocline.analysis.equilibria.search import all_faces, seeds_on
from isocline.analysis.equilibria.stability import jacobians
from isocline.engine import work

MOST_BRANCHES = 300
NOT_ISOLATED = "the equilibria here form a line or a surface, and are not followed"

_MOST_ROUNDS = 8
_DEEPEST_ROOT = 1e5  # in |u|: a root beyond this is far down an asymptote
# In `sensitivity`: a root above the first is followed, one below the second is on a line.
_ISOLATED, _LOOSE = 1e-7, 1e-9
_MANY_LOOSE, _LOOSE_SPREAD = 20, 0.02  # loose roots at so many values, this far apart, are not just one bifurcation
_MOVES = 1e-3  # of the tangent's largest part: along an asymptote, a state with a smaller one stays finite


@dataclass(eq=False)
class EquilibriumBranch:
    path: Path[Spot]
    along: Linearisation
    events: list[Event]


def scatter(sweep: Sweep, shares: np.ndarray, known: np.ndarray | None, random: np.random.Generator) -> np.ndarray:
    """Starts on every face for each column of `shares`: far and wide, or around the `known` points."""
    faces, rows = all_faces(sweep.system), range(sweep.n)
    pools = [known[i][np.isfinite(known[i])] if known is not None else np.empty(0) for i in rows]
    pools = [pool if pool.size else sweep.centre[[i]] for i, pool in enumerate(pools)]
    seeds = []
    for face in faces:
        u = seeds_on(face, pools, shares.shape[1], known is None, random)[sweep.system.owners]
        seeds.append(np.vstack([np.broadcast_to(u, (sweep.n, shares.shape[1])), shares]))
    return np.hstack(seeds)


def sensitivity(sweep: Sweep, z: np.ndarray) -> np.ndarray:
    """The least singular value of the balance within the face. Near zero, a root is not clearly isolated."""
    present = np.isfinite(z[: sweep.n, 0])
    slopes = np.nan_to_num(sweep.bound.balance(z).slopes[:, :, : sweep.n][:, :, present], posinf=0, neginf=0)
    if present.sum() > 2:
        return np.linalg.svd(slopes, compute_uv=False)[:, -1]
    size = np.sqrt((slopes**2).sum(axis=(1, 2)))
    if present.sum() < 2:
        return size + (not present.any())
    a, b = slopes.transpose(2, 1, 0)  # within a factor of 1.5, and a hundred times faster
    return np.sqrt(sum((a[i] * b[j] - a[j] * b[i]) ** 2 for i in range(len(a)) for j in range(i))) / (size + 1e-300)


def equilibrium_branches(sweep: Sweep) -> list[EquilibriumBranch]:
    """Search at random values across the range, follow whatever lies on no known branch, and repeat."""
    random, paths = np.random.default_rng(7), dict[bytes, list[Path[Spot]]]()
    count, known = max(100, 8000 // 2**sweep.system.species), None
    for turn in range(_MOST_ROUNDS):
        work.report("Following equilibria", turn / 4)
        before = sum(map(len, paths.values()))
        seeds = scatter(sweep, random.random((1, count)), known, random)
        # With the parameter free too, a start is drawn to the nearest branch, even a loop too small to be hit.
        roots = [z[:, found] for z, found in (sweep.bound.descend(seeds[:, k::2], 1e-12, free=bool(k)) for k in (0, 1))]
        z = np.hstack(roots)
        inside = np.abs(z[-1] - 0.5) < 0.5 - 1e-8
        z = z[:, inside & (np.abs(np.where(np.isfinite(z), z, 0)).max(axis=0) < _DEEPEST_ROOT)]
        for face, members in patterns(np.isfinite(z)):
            _cover_face(sweep, z[:, members], paths.setdefault(face.tobytes(), []))
        found = [path for face in paths.values() for path in face]
        if len(found) > MOST_BRANCHES or (turn and len(found) == before):
            break
        known = np.hstack([_typical(path) for path in found]) if found else sweep.centre[:, None]
    if len(found) > before:
        sweep.note(np.array([0.5]), "there are more branches of equilibria than could be followed")
    found.sort(key=lambda path: (np.isfinite(path.points[0].z).sum(), tuple(np.isneginf(path.points[0].z))))
    return [_examine(sweep, path) for path in found]


def _typical(path: Path[Spot]) -> np.ndarray:
    """Points spread evenly over the parameter, and so not far down an asymptote."""
    z = np.array([spot.z for spot in path.points]).T
    covered = np.cumsum(np.abs(np.diff(z[-1], prepend=z[-1, 0])))
    return z[:, np.searchsorted(covered, np.linspace(0.02, 0.98, 25) * covered[-1])]


def _cover_face(sweep: Sweep, z: np.ndarray, paths: list[Path[Spot]]) -> None:
    strength = sensitivity(sweep, z)
    if _fill_a_stretch(z[-1, strength < _LOOSE]):
        sweep.note(np.array([0.5]), NOT_ISOLATED)
    z = z[:, np.argsort(-strength)[: (strength > _ISOLATED).sum()]]

    def trace(seed: np.ndarray) -> Path[Spot] | None:
        curve = EquilibriumCurve(sweep, seed, [0])
        start = curve.start(seed) if curve.is_isolated else None
        # A branch from inside may touch a face at one parameter value; that point is no branch of the face.
        if start is None or not (curve.advance(start, 1e-4) or curve.advance(start.turned(), 1e-4)):
            return None
        path = curve.both_ways(start)
        return path if len(path.points) > 2 else None

    if z.size:
        z = z[:, np.sort(np.unique(z.round(6), axis=1, return_index=True)[1])]
    cover(z, trace, paths, MOST_BRANCHES + 1 - len(paths))


def _fill_a_stretch(shares: np.ndarray) -> bool:
    """Whether loose roots occur all along a part of the range, as they do where equilibria form a line."""
    if len(shares) <= _MANY_LOOSE:
        return False
    return np.ptp(np.quantile(shares, [0.3, 0.7])) > _LOOSE_SPREAD and len(np.unique(shares.round(5))) > _MANY_LOOSE


def _examine(sweep: Sweep, path: Path[Spot]) -> EquilibriumBranch:
    if path.points[0].shares[0] > path.points[-1].shares[0]:
        path = loop.joining(path.curve, [spot.turned() for spot in path.points[::-1]], path.ends[::-1])
    outward = path.points[0].turned(), path.points[-1]
    first, last = (
        asymptote(sweep, spot) if end == ASYMPTOTE else end for end, spot in zip(path.ends, outward, strict=True)
    )
    path = replace(path, ends=(first, last))
    for end, spot in zip(path.ends, outward, strict=True):
        if end in (loop.LOST, loop.TOO_LONG):
            sweep.note(spot.shares, f"a branch of equilibria {end}")
    path, along = resolved(sweep, path)
    return EquilibriumBranch(path, along, local_events(sweep, path, along) + _ends_at_switches(sweep, path, along))


def _ends_at_switches(sweep: Sweep, path: Path[Spot], along: Linearisation) -> list[Event]:
    assert isinstance(path.curve, EquilibriumCurve)
    events = []
    for end, k in zip(path.ends, (0, len(path.points) - 1), strict=True):
        if end == SWITCH:
            spot = path.points[k] if k else path.points[0].turned()
            z = path.curve.onto_switch(spot)
            events.append(Event("boundary", z, k, spot, changes_stability=bool(along.verdict[k] <= 0)))
            sweep.note(spot.shares, "an equilibrium meets a switch in the rates; rest points on it are not sought")
    return events


def vanishing(sweep: Sweep, spot: Spot) -> np.ndarray:
    """The species that fall to zero along an asymptote."""
    return (spot.tangent < -_MOVES * np.abs(spot.tangent).max()) & ~sweep.system.signed


def asymptote(sweep: Sweep, spot: Spot) -> str:
    """In words, where a branch goes on while the parameter stands still."""
    system, falling = sweep.system, vanishing(sweep, spot)

    def names(states: np.ndarray) -> str:
        return wording.listed(name for name, chosen in zip(system.model.states, states, strict=False) if chosen)

    if (growing := (np.abs(spot.tangent) > _MOVES * np.abs(spot.tangent).max()) & ~falling).any():
        return f"runs to infinity in {names(growing)}"
    limit = np.where(falling, -np.inf, spot.z)[:, None]
    if not jacobians(system, limit)[1][0] and np.abs(sweep.bound.balance(limit).residual).max() < 1e-3:
        if np.isneginf(limit[: sweep.n]).all():
            return "runs into the singular origin"
        return f"runs into a singular point without {names(falling)}"
    return f"reaches zero in {names(falling)}"


def equilibria_at(branches: list[EquilibriumBranch], share: float) -> list[np.ndarray]:
    """Where the branches pass this parameter value, to the accuracy of interpolation."""
    found = []
    for branch in branches:
        z = smooth(branch.path, 4)
        for k in np.flatnonzero((z[-1, :-1] <= share) != (z[-1, 1:] <= share)):
            part = (share - z[-1, k]) / (z[-1, k + 1] - z[-1, k])
            with np.errstate(invalid="ignore"):
                found.append(np.where(np.isfinite(z[:, k]), z[:, k] + part * (z[:, k + 1] - z[:, k]), -np.inf))
    return found
