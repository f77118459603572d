"""Exact chances of a loss for one species, by methods that share nothing with isocline's runs."""

import numpy as np
from scipy.linalg import expm, solve_banded

from isocline import Model


def backward(drift, spread, start, threshold, top, until, cells=1500, steps=600):
    """The chance that dx = drift(x, t) dt + spread(x, t) dW has fallen to the threshold, with a mirror at `top`.

    Finite differences for the backward Kolmogorov equation, on a mesh that is finest at the threshold. In time they are
    BDF2 after one step of Euler's.
    """
    x = threshold + (top - threshold) * np.sinh(np.linspace(0, 6, cells + 1)) / np.sinh(6)
    left = np.diff(x)
    right, inner, h = np.append(left[1:], left[-1]), x[1:], until / steps
    chance = earlier = np.zeros(cells)
    for k in range(1, steps + 1):
        a, variance = drift(inner, until - k * h), spread(inner, until - k * h) ** 2 + 0 * inner
        variance = np.maximum(variance, np.abs(a) * right)  # upwind where the noise vanishes
        down, up = (variance - a * right) / (left * (left + right)), (variance + a * left) / (right * (left + right))
        down[-1], up[-1] = down[-1] + up[-1], 0
        weight, known = (h, chance.copy()) if k == 1 else (2 * h / 3, (4 * chance - earlier) / 3)
        known[0] += weight * down[0]
        bands = [np.append(0, -weight * up[:-1]), 1 + weight * (down + up), np.append(-weight * down[1:], 0)]
        earlier, chance = chance, solve_banded((1, 1), bands, known)
    return float(np.interp(start, x, np.append(1, chance)))


def master(births, deaths, start, until, top=200, lowest=0):
    """The chance that a chain of births and deaths has fallen to `lowest`."""
    n = np.arange(lowest + 1.0, top + 1)
    up, down = births(n) * (n < top), deaths(n)
    generator = np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)
    return 1 - expm(until * generator)[start - lowest - 1].sum()


# Each rate has an equilibrium near x = K.
FAMILIES = [
    ("r*(K - x)", ["K", "r K"]),
    ("r*x*(1 - x/K)", ["K", "r K"]),
    ("r*x*(1 - (x/K)**q)", ["K", "K q"]),
    ("r*x*(1.2 - x/K) - c*r*K/2", ["c", "K", "c r", "c K"]),
    ("r*x*(0.8 - x/K) + c*r*K/2", ["c", "r", "c K"]),
    ("r*x*(1.3 - x/K) - c*r*K*x/(x + q*K/4)", ["c", "q", "c q"]),
    ("r*x*((x/K - 0.2)*(1.2 - x/K) - c/4)", ["c", "K", "c K"]),
    ("r*x*(exp(q*(1 - x/K)) - 1)", ["q K", "K"]),
    ("r*x*(1.3 - x/K) - c*r*(K*x)**0.5", ["c"]),
    ("r*x*(1 + 0.5*sin(2*r*t) - x/K) - c*r*K/8", ["c", "K"]),
]


def random_question(seed):
    """A model with white noise, the options of `extinction_risk`, and the exact risk, seldom near 0 or 1."""
    random = np.random.default_rng(seed)
    while not (question := _question(random, *FAMILIES[seed % len(FAMILIES)])):
        pass
    return question


def _question(random, text, choices):
    r, size = 10 ** random.uniform(-1.5, 1.5), 10 ** random.uniform(-1, 3)
    values = {"r": r, "K": size, "q": random.uniform(0.5, 2), "c": random.uniform(0.2, 0.45)}
    start, until = size * random.uniform(0.6, 1.3), 10 ** random.uniform(0.3, 2.3) / r
    names = random.choice(choices).split()

    def rate(x, t, **changes):
        return eval(text, {"exp": np.exp, "sin": np.sin, "x": x, "t": t} | values | changes)

    def slope(name, x, t):
        return rate(x, t, **{name: values[name] + 1e-20j}).imag * 1e20

    def spread(x, t):
        return np.sqrt(sum((strength * slope(name, x, t)) ** 2 for name, strength in noise.items()))

    reaches_zero = any(abs(slope(name, 1e-60, 0.0)) > 1e-9 for name in names)
    threshold = start * random.choice([0.97, 0.6, 0.3, 0.1, 0 if reaches_zero else 0.2])
    noise = {name: values[name] * 10 ** random.uniform(-1.5, 0.5) / np.sqrt(r) for name in names}
    problem = rate, spread, start, threshold, 30 * size, until
    if not 0.1 < backward(*problem, cells=300, steps=15) < 0.9:
        return None
    exact = backward(*problem, steps=300 + int(20 * r * until) * ("sin" in text))
    lines = [
        f"x' = {text.replace('**', '^')}",
        f"x(0) = {start}",
        *(f"{k} = {v}" for k, v in values.items() if k in text),
    ]
    return Model("; ".join(lines)), {"until": until, "noise": noise, "threshold": threshold}, exact
