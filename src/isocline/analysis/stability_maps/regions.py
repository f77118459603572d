"""The cells of a stability map, summed up and labelled in words.

All that a label depends on is packed into one integer for each cell, so that only the few distinct ones are worded.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from isocline._errors import InputError
from isocline.analysis.common import wording
from isocline.analysis.continuation.sweep import Sweep
from isocline.analysis.equilibria.equilibria import rests_of
from isocline.analysis.stability_maps.cells import Cells
from isocline.analysis.stability_maps.from_the_start import KINDS, STEADY

UNDEFINED = "model undefined"
_MOST_RECHECKED = 12
_MOST_NAMED = 10  # unstable roots
# Where the parts of a code begin, after its flags: the count of stable outcomes, of unstable roots, and who is absent.
_OUTCOMES_BIT, _ROOTS_BIT, _ABSENT_BIT = 8, 16, 20


def _absent(sweep: Sweep, mask: int, who: Mapping[str, str]) -> str:
    names = [name for i, name in enumerate(sweep.model.states) if mask >> i & 1]
    if len(names) == len(sweep.model.states):
        return "extinction"
    return f"{wording.listed(who.get(name, name) for name in names)} absent"


def outcome_label(sweep: Sweep, mask: int, kind: int, who: Mapping[str, str]) -> str:
    if not mask:
        return "stable coexistence" if kind == STEADY and sweep.system.species > 1 else KINDS[kind]
    return _absent(sweep, mask, who) + ("" if kind == STEADY else f"; {KINDS[kind]}")


class Tally:
    """For each cell: the positive equilibria, the most stable of them, and what is stable on the boundary."""

    def __init__(self, cells: Cells) -> None:
        self.sweep, count = cells.sweep, len(cells.loose)
        self.positive, self.stable, self.others, self.absent = np.zeros((4, count), dtype=np.int32)
        self.oscillates, self.neutral, self.edge_swings = np.zeros((3, count), dtype=bool)
        self.unstable = np.full(count, -1, dtype=np.int32)
        self.leading, self.u = np.full(count, np.inf), np.full((self.sweep.n, count), np.nan)
        for roots in cells.judged():
            at, stable = roots.cells, roots.verdict < 0
            if roots.present.all():
                self.positive[at] += 1
                self.stable[at] += stable
                self.oscillates[at] |= roots.oscillates
                self.neutral[at] |= roots.verdict == 0
                leading = np.nan_to_num(roots.leading, nan=1e300)  # an unknown rate still beats none
                better = leading < self.leading[at]
                self.unstable[at[better]] = roots.unstable[better]
                self.leading[at[better]] = leading[better]
                self.u[:, at[better]] = roots.z[: self.sweep.n, better]
            else:
                self.others[at] += stable
                species = self.sweep.system.species
                self.absent[at[stable]] = (~roots.present[:species] << np.arange(species)).sum()
                self.edge_swings[at] |= roots.oscillates
        self.defined = cells.defined(np.flatnonzero(self.positive))
        self.loose = self._recheck(cells)

    def _recheck(self, cells: Cells) -> np.ndarray:
        """A root that is barely isolated is a line, a fold, or a limit at a threshold. The full search can tell."""
        loose = cells.loose.copy()
        for cell in np.flatnonzero(loose)[: _MOST_RECHECKED if loose.sum() <= 5 * _MOST_RECHECKED else 0]:
            try:
                found = rests_of(self.sweep.model.set(self.sweep.values(cells.shares(np.array([cell]))[:, 0]))).points
            except InputError:
                self.defined[cell] = False
                continue
            inside = [e for e in found if np.isfinite(e.u).all()]
            self.positive[cell], loose[cell] = sum(not e.extent for e in inside), any(e.extent for e in inside)
        return loose & (self.stable == 0)

    def codes(self) -> np.ndarray:
        flags = [
            ~self.defined,
            self.loose,
            self.positive > 0,
            self.stable > 0,
            self.oscillates,
            self.neutral,
            self.edge_swings,
        ]
        named_roots = np.clip(self.unstable, 0, _MOST_NAMED) if self.sweep.system.is_delayed else 0
        return (
            sum(flag.astype(np.int64) << k for k, flag in enumerate(flags))
            + (np.minimum(self.stable + self.others, 255) << _OUTCOMES_BIT)
            + (named_roots << _ROOTS_BIT)
            + (self.absent.astype(np.int64) << _ABSENT_BIT)
        )

    def label(self, code: int, who: Mapping[str, str]) -> str:
        undefined, loose, positive, stable, oscillates, neutral, edge_swings = (bool(code >> k & 1) for k in range(7))
        outcomes, single = code >> _OUTCOMES_BIT & 255, self.sweep.system.species == 1
        if undefined:
            return UNDEFINED
        if outcomes > 1:
            return wording.counted(outcomes, "outcome")
        if outcomes:
            inside = "stable" if single else "stable coexistence"
            only = inside if stable else _absent(self.sweep, code >> _ABSENT_BIT, who)
            return f"{only}, or perhaps oscillation" if oscillates else only
        if loose or (neutral and not oscillates):
            return "neutral or undecided"
        if positive:
            return _oscillation_label(code >> _ROOTS_BIT & 15) if oscillates else "unstable equilibrium only"
        return "no positive equilibrium" + ("; oscillation on the boundary" if edge_swings else "")


def _oscillation_label(roots: int) -> str:
    if not roots:
        return "oscillation"
    if roots == _MOST_NAMED:
        return f"oscillation: {roots} or more unstable roots"
    return f"oscillation: {roots} unstable root{'s' if roots > 1 else ''}"
