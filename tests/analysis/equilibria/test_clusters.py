"""Equilibria too close together for doubles, against models built from their roots."""

from fractions import Fraction
from itertools import pairwise, product

import numpy as np
import pytest
from pytest import approx

import isocline
from isocline import Model


def inside(text):
    return [e for e in isocline.equilibria(Model(text)).equilibria if all(e.state.values())]


def cluster(random, count, finest=11):
    """Decimal roots around 1, and whether each is stable where the rate is -(x - a)(x - b)..."""
    steps = np.cumsum(random.integers(1, 9, count))
    spacing = Fraction(1, 10 ** int(random.integers(3, finest + 1)))
    return [1 + int(step) * spacing for step in steps], [(count - k) % 2 == 1 for k in range(count)]


def factored(x, roots):
    return "-" + "*".join(f"({x} - {float(root)})" for root in roots)


def random_case(kind, seed):
    """A model, and its positive equilibria with their stability."""
    random = np.random.default_rng(seed)
    roots, stable = cluster(random, int(random.integers(2, 6)))
    unit, rate = 10.0 ** int(random.integers(-9, 9)), factored("x", roots)
    if kind == "expanded":
        roots, stable = cluster(random, 3, finest=4)
        powers = [float(c) for c in np.poly(np.array(roots, dtype=object))]
        rate = "-(" + " + ".join(f"({c})*x^{3 - k}" for k, c in enumerate(powers)) + ")"
    places = [float(root) for root in roots]
    if kind in ("factored", "expanded"):
        return f"x' = x*({rate})", [((x,), s) for x, s in zip(places, stable, strict=True)]
    if kind == "units":
        text = f"x' = x*({factored('x/c', roots)})/(1 + x/c); c = {unit:g}"
        return text, [((x * unit,), s) for x, s in zip(places, stable, strict=True)]
    if kind == "map":
        return f"x[t+1] = x*exp({rate})", [((x,), s) for x, s in zip(places, stable, strict=True)]
    if kind == "curved":
        text = f"x' = x*({rate} + 0.2*(y - x^2)); y' = 3*y*(x^2 - y)"
        return text, [((x, x * x), s) for x, s in zip(places, stable, strict=True)]
    if kind == "conserved":
        text = f"x' = x*y*({rate}); y' = -x*y*({rate}); x(0) = 2.5; y(0) = 0.5"
        return text, [((x, 3 - x), s) for x, s in zip(places, stable, strict=True)]
    (roots, stable), (others, also) = cluster(random, 3, finest=7), cluster(random, 2, finest=7)
    second = "y" if kind == "two clusters" else "y/x"
    pairs = product(zip(map(float, roots), stable, strict=True), zip(map(float, others), also, strict=True))
    text = f"x' = x*({factored('x', roots)}); y' = y*({factored(second, others)})"
    return text, [((x, y if second == "y" else x * y), s and t) for (x, s), (y, t) in pairs]


KINDS = ["factored", "expanded", "units", "map", "curved", "conserved", "two clusters", "coupled clusters"]


@pytest.mark.parametrize("kind", KINDS)
def test_random_clusters(kind, seed=1):
    text, expected = random_case(kind, seed)
    found = inside(text)
    gap = min(abs(np.divide(a, b) - 1).max() for (a, _), (b, _) in pairwise(expected))
    assert len(found) == len(expected), text
    for e, (state, stable) in zip(found, expected, strict=True):
        assert tuple(e.state.values()) == approx(state, rel=min(1e-9, gap / 1000), abs=0), text
        assert (e.stable, e.unresolved) == (stable, None), text


def test_a_cluster_in_a_curved_valley_is_reached():
    test_random_clusters("conserved", seed=21)


def test_close_roots_have_their_own_eigenvalues_and_print_apart():
    result = isocline.equilibria(Model("dx/dt = x*(1 - x)*(x - 1.00003)*(x - 1.0001)"))
    assert [e.state["x"] for e in result.equilibria] == [0, 1, 1.00003, 1.0001]
    slopes = [-3e-5 * 1e-4, 1.00003 * 3e-5 * 7e-5, -1.0001 * 1e-4 * 7e-5]
    assert [e.eigenvalues[0] for e in result.equilibria[1:]] == approx(slopes, rel=1e-12, abs=0)
    assert "x = 1 is stable" in str(result) and "x = 1.0001 is stable" in str(result)


@pytest.mark.parametrize("rate", ["x*(1 - x)^2", "x*(1 - 3*x + 3*x^2 - x^3)", "x*log(x)^2", "x*(1 - x)^4*exp(x)"])
def test_a_multiple_root_stays_one(rate):
    assert [(e.state["x"], e.type, e.unresolved) for e in inside(f"x' = {rate}")] == [(1, "non-hyperbolic", None)]


@pytest.mark.parametrize(
    ("text", "root"),
    [
        ("x' = -x*(x^2 - 2/3*x + 1/9)", 1 / 3),
        ("x' = -x*(x^3 - x^2 + x/3 - 1/27)", 1 / 3),
        ("x' = x^2*(1 - x) - H; H = 4/27", 2 / 3),
        ("x' = -x*abs(x - 1)^3", 1),
        ("x' = x*(1 - x)^13", 1),
    ],
)
def test_what_cannot_be_resolved_stays_one_and_says_so(text, root):
    (e,) = inside(text)
    assert e.type == "non-hyperbolic" and e.state["x"] == approx(root, rel=e.unresolved)
    assert "is unresolved" in str(isocline.equilibria(Model(text)))


def test_a_near_miss_is_no_equilibrium():
    assert not inside("x' = x*((x - 1)^2 + 1e-18)")


def test_a_cluster_across_an_invasion_threshold():
    (e,) = inside("x' = x*(1 - x)*(x - 1.0000001)*(x - 1.0000003); y' = y*(x - 1.0000002 - y)")
    assert (e.state, e.stable) == (approx({"x": 1.0000003, "y": 1e-7}, rel=1e-12, abs=0), True)


def test_a_simple_root_beside_a_double_one():
    found = inside("x' = x*(1 - x)^2*(1.000001 - x)")
    assert [(e.state["x"], e.stable) for e in found] == [(1, None), (1.000001, True)]


def test_a_cluster_around_zero_and_one_with_a_delay():
    found = isocline.equilibria(Model("z' = z*(1e-16 - z^2); z in [-1, 1]")).equilibria
    assert [(e.state["z"], e.stable) for e in found] == [(-1e-8, True), (0, False), (1e-8, True)]
    assert [e.stable for e in inside("x' = x*(1 - x(t - 1))*(x - 1.00003)*(x - 1.0001)")] == [True, False, True]
