"""Smallest fatal shocks against a brute-force search that shares no code with isocline."""

import math

import numpy as np
import pytest

import isocline
from isocline import Model


class Competition:
    """Lotka-Volterra competition, or Ricker's with the same coefficients, at random."""

    def __init__(self, seed, species, is_map=False):
        random = np.random.default_rng(seed)
        self.is_map, self.names = is_map, [f"x{i}" for i in range(species)]
        self.rates = random.uniform(*((1.2, 2.4) if is_map else (0.5, 1.5)), species).round(2)
        self.matrix = np.exp(random.uniform(math.log(0.85), math.log(5), (species, species))).round(2)
        np.fill_diagonal(self.matrix, 1)

    @property
    def model(self):
        lines = []
        for name, rate, row in zip(self.names, self.rates, self.matrix, strict=True):
            growth = f"{rate}*(1 - {' - '.join(f'{a}*{x}' for a, x in zip(row, self.names, strict=True))})"
            lines.append(f"{name}[t+1] = {name}*exp({growth})" if self.is_map else f"{name}' = {name}*{growth}")
        return Model("; ".join(lines))

    def growth(self, logs):
        return self.rates[:, None] * (1 - self.matrix @ np.exp(logs.clip(-300, 20)))

    def advanced(self, logs, steps, h=0.25):
        """By the classical Runge-Kutta method in the logarithms."""
        for _ in range(steps):
            a = self.growth(logs)
            if self.is_map:
                logs = logs + a
                continue
            b = self.growth(logs + h / 2 * a)
            c = self.growth(logs + h / 2 * b)
            logs = logs + h / 6 * (a + 2 * b + 2 * c + self.growth(logs + h * c))
        return logs

    def ends_elsewhere(self, starts, present, legs=10):
        """Whether a species that was present is lost, once every species is either common or sinking far down."""
        with np.errstate(divide="ignore"):
            logs = np.log(starts)
        fatal, open_ = np.zeros(logs.shape[1], dtype=bool), np.arange(logs.shape[1])
        for _ in range(legs):
            earlier = self.advanced(logs, 160)
            logs = self.advanced(earlier, 40)
            gone = (logs < -25) & (logs < earlier) | np.isneginf(logs)
            settled = (gone | (logs > -6) & (earlier > -6)).all(axis=0)
            lost, returned = settled & gone[present].any(axis=0), settled & gone[~present].all(axis=0)
            fatal[open_[lost]] = True
            logs, open_ = logs[:, ~(lost | returned)], open_[~(lost | returned)]
            if not open_.size:
                break
        return fatal

    def fatal_within(self, points, radius, proportional, count, near=None):
        """Those that are fatal of many shocks up to this size, on every face and around the direction `near`."""
        random, present = np.random.default_rng(1), points[:, 0] > 0
        x = points[:, random.integers(points.shape[1], size=count)]
        steps = random.normal(size=x.shape)
        brought = random.random(x.shape) < random.choice([0.15, 0.4, 0.8], count)
        steps = np.where(present[:, None], steps, np.abs(steps) * brought * (not proportional))
        if near is not None:
            steps[:, ::4] = near[:, None] + 0.1 * steps[:, ::4] * random.random(steps[:, ::4].shape[1])
        steps *= radius * random.choice([1, 1, 1, 0.9, 0.6], count) / (np.linalg.norm(steps, axis=0) + 1e-300)
        starts = np.maximum(x + steps * (x if proportional else 1), 1e-9 * x)
        return starts[:, self.ends_elsewhere(starts, present)]


def vector(values):
    return np.array(list(values.values()))


def check_against_brute_force(system, count, margin=0.995):
    """Returns the number of shocks compared."""
    model, compared = system.model, 0
    for found in isocline.resilience(model, samples=200).attractors:
        if found.shock is None or found.type not in ("point", "cycle"):
            continue
        points = np.array([found._points[name] for name in system.names])
        present = points[:, 0] > 0
        shocks = [(found.shock, False), (found.proportional_shock, True)]
        for shock, proportional in shocks:
            start = np.maximum(vector(shock.at) + 1.001 * vector(shock.change), 1e-9 * vector(shock.at))
            start[vector(shock.at) + vector(shock.change) == 0] = 0
            assert system.ends_elsewhere(start[:, None], present, 200), f"not fatal: {shock}"
            size = shock.size if proportional or not found.edge_distance else found.edge_distance
            smaller = system.fatal_within(points, margin * size, proportional, count, vector(shock.direction))
            assert not smaller.size, f"{smaller[:, 0]} beats {size} at {points[:, 0]}"
            compared += 1
        for i, name in enumerate(system.names):
            rise = found.species_shocks[name].increase
            starts = np.repeat(points, 60, axis=1)
            starts[i] += np.tile(np.linspace(0, min(margin * rise.size, 3) if rise else 3, 60), points.shape[1])
            assert not system.ends_elsewhere(starts, present).any(), f"a smaller rise of {name} is fatal"
    return compared


@pytest.mark.parametrize(("seed", "species", "is_map"), [(7, 4, False), (5, 4, True)])
def test_no_smaller_shock_is_fatal_in_random_competition(seed, species, is_map):
    assert check_against_brute_force(Competition(seed, species, is_map), 1000) >= 2


def test_the_best_shock_leaves_some_absent_species_absent():
    """With z and w absent, the diagonal parts the basins of x and y."""
    model = Model(
        "x' = x*(1 - x - 2*y); y' = y*(1 - y - 2*x - 5*(z + w)); z' = z*(1 - z - 2*x - 2*y); w' = w*(1 - w - 2*x - 2*y)"
    )
    found = isocline.resilience(model, samples=200)
    shock = next(a for a in found.attractors if a.extinct == ("y", "z", "w")).shock
    assert shock.size == pytest.approx(math.sqrt(0.5), rel=2e-4)
    assert shock.change == pytest.approx({"x": -0.5, "y": 0.5, "z": 0, "w": 0}, abs=0.01)
    assert found.search.faces_tried == found.search.faces and "choices of which absent species" in str(found)


def test_a_fatal_removal_of_four_stages_beside_another_species():
    model = Model("a' = 4*d - a; b' = a - b; c' = b - c; d' = c - d - d^2; N' = N*(1 - N/100)")
    assert isocline.resilience(model, samples=20).attractors[0].shock.size == pytest.approx(math.sqrt(3 * 144 + 9))
