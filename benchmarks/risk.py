"""An ensemble of noisy orbits against a like scheme in vectorised NumPy."""

import tracemalloc

import numpy as np
from timing import in_turn, show, use_one_core

import isocline

MODEL = "N' = r*N*(1 - N/K) - N*P/(1 + N); P' = P*(0.5*N/(1 + N) - 0.25); r = 1; K = 4; N(0) = 1; P(0) = 1"
RUNS, STEPS, UNTIL, NOISE, THRESHOLD = 100_000, 1000, 50, 0.2, 0.1


def with_numpy():
    """Heun's method in the logarithms with a Brownian bridge, at a fixed step whose error it does not measure."""
    random, h, level = np.random.default_rng(0), UNTIL / STEPS, np.log(THRESHOLD)
    u, v, lost = np.zeros(RUNS), np.zeros(RUNS), np.zeros((2, RUNS), dtype=bool)

    def rates(u, v):
        prey = np.exp(u)
        room, eaten = 1 - prey / 4, 1 / (1 + prey)
        push = NOISE * room
        return room - np.exp(v) * eaten - push * push / 2, 0.5 * prey * eaten - 0.25, push

    for _ in range(STEPS):
        du, dv, push = rates(u, v)
        kick = push * np.sqrt(h) * random.standard_normal(RUNS)
        du2, dv2, _ = rates(u + h * du + kick, v + h * dv)
        after, v = u + h / 2 * (du + du2) + kick, v + h / 2 * (dv + dv2)
        product, variance = (u - level) * (after - level), push * push * h
        close = np.flatnonzero(product < 10 * variance)
        lost[0, close] |= random.random(len(close)) < np.exp(np.minimum(-2 * product[close] / variance[close], 0))
        lost[1] |= v <= level
        u = after
    return lost[0].mean()


def ensemble():
    model = isocline.Model(MODEL)

    def ours(steps=STEPS):
        return isocline.extinction_risk(model, UNTIL, noise={"r": NOISE}, threshold=THRESHOLD, runs=RUNS, steps=steps)

    found, peers = ours(), []
    taken, peer = in_turn(ours, lambda: peers.append(with_numpy()), repeats=3)
    show(
        f"{RUNS:,} noisy orbits of {found.steps:.0f} steps; risk {found.species['N'].probability:.3f}",
        f"{taken:.2f} s",
        "1 s on two cores",
    )
    show(f"    times faster than NumPy; risk {peers[0]:.3f}", f"{peer / taken:.1f}", "10")
    for steps in (STEPS, 10 * STEPS):
        tracemalloc.start()
        ours(steps)
        show(
            f"    peak of arrays at {steps:,} steps", f"{tracemalloc.get_traced_memory()[1] / 2**20:.0f} MB", "the same"
        )
        tracemalloc.stop()


if __name__ == "__main__":
    use_one_core()
    ensemble()
