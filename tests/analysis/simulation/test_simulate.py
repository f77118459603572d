import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import isocline
from isocline import InputError, Model, simulate


def last(text, until, name="N"):
    return simulate(Model(text), until).states[name][-1]


def test_a_deep_trough_keeps_its_relative_accuracy():
    states = simulate(Model("dN/dt = N*(1 - P); dP/dt = P*(N - 1); N(0) = 40; P(0) = 1"), 100).states
    assert states["N"].min() == approx(1.69934e-16, rel=1e-5, abs=0)
    assert states["N"].max() == approx(40, rel=1e-8)


def test_an_invariant_does_not_drift():
    n, p = simulate(
        Model("dN/dt = 0.7*N - 0.3*N*P; dP/dt = 0.11*N*P - 0.9*P; N(0) = 4; P(0) = 1"), 1000
    ).states.values()
    assert np.ptp(0.11 * n - 0.9 * np.log(n) + 0.3 * p - 0.7 * np.log(p)) < 1e-8


def test_extinction_in_finite_time():
    result = simulate(Model("dN/dt = -sqrt(N); dP/dt = N; N(0) = 1; P(0) = 0"), 4)
    assert result.states["N"] == approx(np.maximum(1 - result.time / 2, 0) ** 2, abs=1e-9)
    assert [(e.state, e.time) for e in result.extinctions] == [("N", approx(2, abs=1e-9))]
    assert (result.states["P"][-1], result.time[-1], result.stopped) == (approx(2 / 3), 4, None)


def test_the_ghost_of_a_fold():
    result = simulate(Model("dN/dt = N*(1 - N) - 0.250001; N(0) = 1"), 4000)
    assert result.extinctions[0].time == approx(2000 * math.atan(500), rel=1e-7)
    assert result.states["N"].min() == result.states["N"][-1] == 0


@pytest.mark.parametrize("text", ["N' = R - 2; R' = 1; R(0) = 0; N(0) = 1", "N' = t - 2; N(0) = 1"])
def test_a_species_is_held_at_zero_only_while_its_rate_is_negative(text):
    result = simulate(Model(text), 5)
    assert result.extinctions[0].time == approx(2 - math.sqrt(2))
    assert result.states["N"][-1] == approx(4.5, rel=1e-8)


def test_empty_compartments_fill():
    states = simulate(
        Model("a' = -a; b' = a - b; c' = b - c; a(0) = 1; b(0) = 0; c(0) = 0"), 3, times=[0, 1e-3, 3]
    ).states
    assert states["c"] == approx([t * t / 2 * math.exp(-t) for t in (0, 1e-3, 3)], rel=1e-8, abs=0)


def test_nothing_is_reported_beyond_an_explosion():
    result = simulate(Model("dN/dt = N*(1 - N + 2*P); dP/dt = P*(1 - P + 2*N); N(0) = 1; P(0) = 1"), 3)
    assert result.stopped.time == approx(math.log(2), rel=1e-10)
    assert "explode" in result.stopped.reason
    assert result.time[-1] <= result.stopped.time


def test_fast_growth_that_levels_off_is_no_explosion():
    assert last("N' = N^2*(1 - N/1e30); N(0) = 1", 2) == approx(1e30, rel=1e-8)


def test_densities_beyond_the_range_of_a_double():
    data = simulate(Model("N' = N; P' = -P; N(0) = 1; P(0) = 1"), 2000).to_dict()
    assert (data["states"]["N"][-1], data["states"]["P"][-1]) == (None, 0)
    assert data["log10_states"]["P"][-1] == approx(-2000 / math.log(10))


@pytest.mark.parametrize(
    "pulse",
    [
        "if(t > 50, if(t < 50.1, 10, 0), 0)",
        "1e6*(50 <= t <= 50.000001)",
        "10*(heaviside(t - 50) - heaviside(t - 50.1))",
        "if(abs(t - 61.3) < 0.005, 100, 0)",
        "if((t - 61.3)^2 < 1e-6, 500, 0)",
        "exp(-((t - 33.3)/0.001)^2)/(0.001*sqrt(pi))",
        "max(0, 1 - 1000*abs(t - 7))*1000",
        "5*(tanh(1e4*(t - 50)) - tanh(1e4*(t - 50.1)))",
        "if(cos(2*pi*t) > cos(pi/1000), 10, 0)",
    ],
)
def test_a_pulse_is_not_stepped_over(pulse):
    assert last(f"dN/dt = -({pulse})*N; N(0) = 1", 100) == approx(math.exp(-1), rel=1e-6)


def test_a_narrow_window_in_a_state_is_not_stepped_over():
    assert last("C' = 1; N' = -if(C > 50, if(C < 50.1, 10, 0), 0)*N; C(0) = 1; N(0) = 1", 100) == approx(
        math.exp(-1), rel=1e-7
    )


def test_require_stops_an_orbit_where_it_leaves():
    stopped = simulate(Model("N' = -N; require N > 0.25; N(0) = 1"), 10).stopped
    assert stopped.time == approx(math.log(4), rel=1e-8)
    assert "requires" in stopped.reason


@pytest.mark.parametrize(
    ("text", "time", "words"),
    [
        ("N' = -1/(N - 1); N(0) = 2", 0.5, "undefined"),
        ("N' = 1 + sqrt(2 - N)*0.0001 - 0.0001*(2 - N)^0.5001; N(0) = 1", 1, "undefined"),
        ("N' = if(N > 2, -1, 1); N(0) = 1", 1, "slides"),
        ("N' = N*(1 - N/100) - if(N > 60, 30, 0); N(0) = 10", math.log(13.5), "slides"),
    ],
)
def test_an_orbit_that_cannot_go_on_says_why(text, time, words):
    stopped = simulate(Model(text), 10).stopped
    assert stopped.time == approx(time, rel=1e-3)
    assert words in stopped.reason


def test_stiff_kinetics_agree_with_scipy():
    model = Model("a' = -0.04*a + 1e4*b*c; b' = 0.04*a - 1e4*b*c - 3e7*b^2; c' = 3e7*b^2; a(0) = 1; b(0) = 0; c(0) = 0")

    def rates(t, x):
        a, b, c = x
        return [-0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b * b, 3e7 * b * b]

    expected = solve_ivp(rates, (0, 4e5), [1, 0, 0], method="LSODA", rtol=1e-11, atol=1e-22).y[:, -1]
    assert [values[-1] for values in simulate(model, 4e5).states.values()] == approx(expected, rel=1e-7, abs=0)


def test_a_rare_parasitoid_is_not_rounded_to_zero():
    for escape in ("exp(-P)", "(1 + P/k)^(-k)", "1/(1 + P)", "(k/(k + P))^k", "2/(1 + exp(2*P))", "cos(sqrt(2*P))"):
        text = f"P[t+1] = N - N*{escape}; N = 2; k = 3; P(0) = 1e-30"
        assert last(text, 10, "P") == approx(1024e-30, rel=1e-12, abs=0)


def test_maps_are_cut_off_at_zero_and_may_be_forced():
    result = simulate(Model("N[t+1] = N - 2; N(0) = 5"), 5)
    assert result.states["N"] == approx([5, 3, 1, 0, 0, 0])
    assert result.extinctions[0].time == 3
    assert last("N[t+1] = N*(t + 1); N(0) = 1", 5) == approx(120)


@pytest.mark.parametrize(
    "arguments",
    [
        {"until": 0},
        {"until": math.inf},
        {"until": 2.5},
        {"until": 1e9},
        {"until": 5, "start": {"N": -1}},
        {"until": 5, "start": {"n": 1}},
        {"until": 5, "start": [1]},
        {"until": 5, "times": [3, 2]},
    ],
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(InputError):
        simulate(isocline.load("ricker"), **arguments)


def test_thresholds_of_maps_are_met_at_round_numbers():
    model = Model("N[t+1] = N*(N >= c)*heaviside(c - N)*(N == c); c = 2; N(0) = c")
    assert [simulate(model.set(c=c), 3).states["N"][-1] for c in range(2, 60)] == approx(list(range(2, 60)))
    assert last("N[t+1] = if(N < 2, 0, N/2); N(0) = 16", 4) == approx(1)
    assert last("N[t+1] = if(N >= 10, N/2, N + 1); N(0) = 1", 10) == approx(5)
    assert simulate(Model("N[t+1] = N - 10; N(0) = 100"), 20).extinctions[0].time == 10


def test_a_narrow_window_of_a_state_is_not_stepped_over():
    result = isocline.simulate(isocline.Model("x' = if(abs(y - 50) < 0.01, 1, 0); y' = 1; y(0) = 0; x(0) = 1"), 100)
    assert result.states["x"][-1] == pytest.approx(1.02, rel=1e-7)
