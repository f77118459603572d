"""Whether groups of trials need a curve each."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from isocline.fitting.climbing import best_of
from isocline.fitting.estimate import Estimate, pulled_back
from isocline.fitting.likelihood import Likelihood
from isocline.fitting.results import OVERDISPERSED, Fit, aicc


def compare(pooled: Fit, groups: Mapping[str, Fit], is_common: bool) -> tuple[str, ...]:
    """A sentence on the best pooled response that all the groups can fit, if there is one.

    `is_common` if some control serves several groups, or none. To count it once, all take the same mortality.
    """
    shared = (name for name in pooled.fits if all(name in group.fits for group in groups.values()))
    if len(groups) < 2 or (name := next(shared, None)) is None:
        return ()
    whole, parts = pooled.fits[name]._estimate, [group.fits[name]._estimate for group in groups.values()]
    loglik, size = sum(part.loglik for part in parts), sum(len(part.x) for part in parts)
    if is_common:
        loglik = whole.loglik + sum(_gain_at_common_mortality(whole, part) for part in parts)
        size = len(whole.x) + (len(parts) - 1) * len(whole.likelihood.curve.free)
    spare = [max(0, part.likelihood.spare) for part in parts]
    scatter = sum(part.dispersion * n for part, n in zip(parts, spare, strict=True) if n) / max(1, sum(spare))
    scale = scatter if scatter > OVERDISPERSED else 1
    gain = aicc(whole.loglik / scale, len(whole.x), pooled.trials) - aicc(loglik / scale, size, pooled.trials)
    if not math.isfinite(gain) or size == len(whole.x):
        return ()
    return (
        f"Under {name}, a curve for each group is {'better' if gain > 0 else 'worse'} than one for all, "
        f"by {abs(gain):.1f} in AICc{', allowing for dispersion' * (scale > 1)}"
        f"{', with the pooled mortality in all' * is_common}.",
    )


def _gain_at_common_mortality(whole: Estimate, part: Estimate) -> float:
    """What a group's trials with predators gain from a curve of their own."""
    curve, trials = whole.likelihood.curve, part.likelihood.trials
    if not curve.free:
        return 0
    likelihood = Likelihood(curve, trials.only(~trials.is_control), part.likelihood.panels)
    held = np.arange(len(whole.x)) >= len(curve.free)
    starts = np.tile(whole.x, (3, 1))
    starts[1:, ~held] = [x[: len(curve.free)] for x in (part.x, pulled_back(part.likelihood, part.x))]
    return float(best_of(likelihood, starts[:, None], held[None])[1][0] - likelihood(whole.x[None]).value[0])
