"""The measures of resilience on models where each can be worked out by hand."""

import math

import numpy as np
import pytest

import isocline
from isocline import InputError, Model

ALLEE = Model("N' = N*(N - A)*(4 - N); A = 1 in [0.5, 3]; N in [0, 5]")
# Radii 0 and 2 attract and 1 repels, while all turns at unit speed.
RINGS = "x' = -y + x*g; y' = x + y*g; g = -0.1*(R - 1)*(R - 4); R = x^2 + y^2; x in [-3, 3]; y in [-3, 3]"


def test_an_allee_threshold():
    alive, dead = isocline.resilience(ALLEE).attractors
    assert (alive.return_time, alive.reactivity, alive.amplification) == pytest.approx((1 / 12, -12, 1))
    assert alive.share_interval[0] <= 0.8 <= alive.share_interval[1] < alive.share_interval[0] + 0.002
    assert (alive.shock.size, alive.edge_distance, alive.proportional_shock.size) == pytest.approx(
        (3, 3, 0.75), rel=1e-4
    )
    assert alive.shock.direction == {"N": -1} and alive.shock.extinct == ("N",) and alive.axis_distance == {"N": 4}
    assert alive.species_shocks["N"].increase is None and dead.species_shocks["N"].increase.size == pytest.approx(
        1, rel=1e-4
    )


def test_a_linear_map_that_is_not_normal():
    matrix = np.array([[0.9, 5], [0, 0.8]])
    norms = [np.linalg.norm(np.linalg.matrix_power(matrix, k), 2) for k in range(100)]
    model = Model("x[t+1] = 0.9*x + 5*y; y[t+1] = 0.8*y; x in [-1, 1]; y in [-1, 1]")
    (found,) = isocline.resilience(model, grid=8).attractors
    assert (found.amplification, found.amplification_time) == pytest.approx((max(norms), np.argmax(norms)))
    assert (found.reactivity, found.return_time) == pytest.approx((math.log(norms[1]), 10))
    assert found.shock is None and found.edge_distance is None


def test_a_linear_flow_that_is_not_normal():
    """The norm of exp(-t)*[[1, 10t], [0, 1]] is exp(-t)*(5t + sqrt(1 + 25t^2)), which peaks at t^2 = 24/25."""
    (found,) = isocline.resilience(Model("x' = 10*y - x; y' = -y; x in [-1, 1]; y in [-1, 1]"), grid=8).attractors
    time = math.sqrt(24) / 5
    assert (found.amplification, found.amplification_time) == pytest.approx((math.exp(-time) * (5 * time + 5), time))
    assert found.reactivity == pytest.approx(4)


def test_a_slanted_edge():
    """The diagonal parts the basins of (1, 0) and (0, 1)."""
    found = isocline.resilience(Model("x' = x*(1 - x - 2*y); y' = y*(1 - y - 2*x)"), grid=(32, 33))
    first = next(a for a in found.attractors if a.extinct == ("y",))
    assert first.shock.size == pytest.approx(math.sqrt(0.5), rel=1e-3)
    assert dict(first.shock.direction) == pytest.approx({"x": -math.sqrt(0.5), "y": math.sqrt(0.5)}, abs=0.03)
    assert first.species_shocks["y"].increase.size == pytest.approx(1, rel=1e-3)
    assert first.species_shocks["x"].decrease.size == 1 and found.persisting < 0.01


def test_a_cycle():
    cycle, point = isocline.resilience(Model(RINGS), grid=64).attractors
    assert cycle.type == "cycle" and cycle.return_time == pytest.approx(1 / 2.4, rel=1e-4)
    assert (cycle.edge_distance, point.edge_distance) == pytest.approx((1, 1), rel=1e-3)
    assert point.share_interval[0] < math.pi / 36 < point.share_interval[1]
    assert cycle.amplification == pytest.approx(1, abs=1e-4) and cycle.reactivity == pytest.approx(0, abs=1e-6)


def test_a_stretched_cycle_amplifies():
    """The distance between two like ellipses varies as 3 to 1 around them, and here they barely attract."""
    text = "x' = -3*y + x*g; y' = x/3 + y*g; g = 0.001*(1 - x^2/9 - y^2); x in [-4, 4]; y in [-2, 2]"
    (found,) = isocline.resilience(Model(text), grid=4).attractors
    assert found.amplification == pytest.approx(3 * math.exp(-0.001 * math.pi), rel=3e-3)
    assert found.amplification_time == pytest.approx(math.pi / 2, rel=0.05)


def test_a_cycle_and_chaos_of_a_map():
    model = Model("N[t+1] = r*N*(1 - N); r = 3.2; N in [0, 1]")
    (cycle,) = isocline.resilience(model).attractors
    assert cycle.return_time == pytest.approx(1 / (1 - math.sqrt(4 + 6.4 - 3.2**2)))
    assert cycle.amplification == pytest.approx(3.2 * (2 * cycle.max["N"] - 1))
    (chaos,) = isocline.resilience(model.set(r=3.9)).attractors
    assert chaos.type == "chaos" and chaos.amplification is None
    assert chaos.shock.size == pytest.approx(1 - 3.9 / 4, rel=1e-2)


def test_convergence_times():
    (found,) = isocline.resilience(Model("N' = -N; N in [0, 1]"), grid=101).attractors
    assert found.convergence.median == pytest.approx(math.log(50), rel=1e-4)
    assert found.convergence.longest == pytest.approx(math.log(100 * 100.5 / 101), rel=1e-4)


def test_a_sample_has_wilsons_interval():
    alive = isocline.resilience(ALLEE, samples=400, seed=3).attractors[0]
    for end in alive.share_interval:
        assert abs(end - alive.share) == pytest.approx(1.959964 * math.sqrt(end * (1 - end) / 400))


def test_shocks_keep_a_conserved_total():
    model = Model("S' = -g; I' = g; g = I*(I - 0.2)*(0.7 - I); S(0) = 0.5; I(0) = 0.5")
    alive = next(a for a in isocline.resilience(model).attractors if not a.extinct)
    assert dict(alive.shock.change) == pytest.approx({"S": 0.5, "I": -0.5}, rel=1e-3)


def test_a_shock_with_a_delay():
    found = isocline.resilience(Model("N' = N*(N - 1)*(4 - N(t - 0.05)); N in [0, 5]"), grid=20).attractors[0]
    assert found.shock.size == pytest.approx(3, rel=2e-3) and found.reactivity is None


def test_along_a_parameter(tmp_path):
    found = isocline.resilience(ALLEE, along="A", values=[1, 2, 3], grid=100)
    assert [part.persisting for part in found.along.slices] == pytest.approx([0.8, 0.6, 0.4])
    shocks = [next(a for a in part.attractors if not a.extinct).shock.size for part in found.along.slices]
    assert shocks == pytest.approx([3, 2, 1], rel=1e-4) and len(found.to_frame()) == 6
    isocline.save(found, tmp_path / "domain.html")
    with pytest.raises(InputError, match="--along"):
        isocline.resilience(ALLEE, values=3)


def test_analyze_gives_the_verdict_and_the_measures():
    found = isocline.analyze(ALLEE, start={"N": 2})
    assert "Not persistent" in found.summary and "the smallest fatal shock is N down 75%" in found.summary
    assert found.to_dict()["resilience"]["attractors"][0]["shock"]["size"] == pytest.approx(3, rel=1e-4)


def test_a_fatal_shock_that_takes_two_stages():
    (found,) = isocline.resilience(Model("J' = 2*A - 0.8*J; A' = 0.5*J - 0.2*A - A^2"), grid=8).attractors
    assert found.shock.size == pytest.approx(1.05 * math.hypot(1, 2.5))


def test_a_fatal_removal_keeps_the_total():
    model = Model("S' = I - 2*S*I; I' = 2*S*I - I; S(0) = 0.7; I(0) = 0.3")
    (found,) = isocline.resilience(model, samples=20).attractors
    assert found.shock.change == pytest.approx({"S": 0.5, "I": -0.5})
