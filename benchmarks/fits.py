"""Ten responses with all their profile intervals, against SciPy for the estimates of one."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, special, stats
from timing import seconds, show

import isocline

DATA = Path(__file__).parents[2] / "shared" / "data" / "Kratina_2009.csv"
OTHERS = ("holling-q", "ivlev", "monod-haldane", "ruxton-sio")


def with_scipy(trials):
    """Beddington-DeAngelis alone by Rogers' equation, from ten starts and without intervals."""
    prey, predators, eaten, time = (trials[name].to_numpy() for name in ("Nprey", "Npredator", "Nconsumed", "Time"))

    def cost(x):
        a, h, w = np.exp(x)
        a = a / (1 + a * w * predators)
        left = special.wrightomega(np.log(a * h * prey) + a * (h * prey - predators * time)) / (a * h)
        return -stats.binom.logpmf(eaten, prey, 1 - left / prey).sum()

    starts = np.random.default_rng(0).normal([-2, -3, 1], 1, (10, 3))
    return min(optimize.minimize(cost, start, method="Nelder-Mead").fun for start in starts)


def ten_responses():
    if not DATA.exists():
        return show(f"fits: {DATA.name} is absent", "")
    ten = [name for name in isocline.responses().responses if name not in OTHERS]
    taken = seconds(lambda: isocline.fit(DATA, design="depleted", responses=ten))
    show(f"ten responses with intervals, on {DATA.name}", f"{taken:.2f} s", "3 s")
    peer = seconds(lambda: with_scipy(pd.read_csv(DATA)), 3)
    return show("    as a multiple of SciPy for one, without intervals", f"{taken / peer:.1f}")


if __name__ == "__main__":
    ten_responses()
