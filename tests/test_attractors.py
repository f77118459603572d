import math

import numpy as np
import pytest
from pytest import approx

import isocline
from isocline import Model, attractor

RATIO = Model("dN/dt = N*(1 - N) - 1.5*N*P/(N + P); dP/dt = 0.75*N*P/(N + P) - 0.375*P")


def test_a_cycle_with_its_extremes_and_multipliers(rm):
    cycle = attractor(rm)
    assert (cycle.type, cycle.period) == ("cycle", approx(27.10731, rel=1e-6))
    assert (cycle.min["N"], cycle.max["N"]) == approx((0.114340, 3.197452), abs=1e-6)
    assert cycle.multipliers == approx([1, 0.017656], abs=1e-6)


def test_slow_passages_are_not_attractors(rm):
    cycle = attractor(rm.set(K=20))
    assert (cycle.type, cycle.extinct, cycle.period) == ("cycle", (), approx(105.2358, rel=1e-6))
    assert cycle.min["N"] == approx(3.49e-16, rel=2e-3, abs=0)
    ghost = attractor(Model("dN/dt = N*(1 - N) - 0.250001; N(0) = 1"))
    assert (ghost.type, ghost.extinct) == ("point", ("N",))


def test_a_trough_beyond_the_range_of_a_double_is_no_extinction(rm):
    cycle = attractor(rm.set(K=1000))
    assert (cycle.type, cycle.extinct, cycle.min["N"]) == ("cycle", (), 0)
    assert cycle.log10_min["N"] < -500


@pytest.mark.parametrize(("K", "kind"), [(2.9999, "point"), (3, "point"), (3.0001, "cycle")])
def test_around_a_hopf_point(rm, K, kind):
    found = attractor(rm.set(K=K))
    assert found.type == kind
    assert found.period is None or found.period == approx(2 * math.pi * math.sqrt(12), rel=1e-3)


def test_at_an_invasion_threshold(rm):
    assert attractor(rm.set(K=1)).extinct == ("P",)
    assert attractor(rm.set(K=1 + 1e-9)).state["P"] == approx(2e-9, rel=1e-4)


@pytest.mark.parametrize(
    ("text", "period"),
    [
        ("dN/dt = N*(1 - P); dP/dt = P*(N - 1); N(0) = 40; P(0) = 1", 44.92294),
        ("dN/dt = 0.7*N - 0.3*N*P; dP/dt = 0.11*N*P - 0.9*P; N(0) = 4; P(0) = 1", 8.559824),
    ],
)
def test_closed_orbits_are_neutral(text, period):
    found = attractor(Model(text))
    assert (found.type, found.stable, found.period) == ("neutral", None, approx(period, rel=1e-6))


def test_a_very_slow_spiral_is_not_neutral():
    assert attractor(Model("N' = N*(1 - N/1e9 - P); P' = P*(N - 1); N(0) = 2; P(0) = 1")).type in ("point", "undecided")


def test_the_singular_origin():
    assert attractor(RATIO, start={"N": 0.3, "P": 0.2}).state == {"N": 0.25, "P": 0.25}
    collapse = attractor(RATIO, start={"N": 0.01, "P": 0.1})
    assert (collapse.type, collapse.extinct) == ("point", ("N", "P"))


def test_the_end_of_an_epidemic():
    found = attractor(Model("dS/dt = -3*S*I; dI/dt = 3*S*I - I; S(0) = 0.99; I(0) = 0.01"))
    assert (found.type, found.extinct, found.state["S"]) == ("point", ("I",), approx(0.0587974, rel=1e-6))


def test_a_conserved_total_follows_the_start():
    model = Model("dS/dt = I - 2*S*I; dI/dt = 2*S*I - I; S(0) = 0.9; I(0) = 0.1")
    assert attractor(model, start={"S": 2.9}).state == approx({"S": 0.5, "I": 2.5})


@pytest.mark.parametrize(
    "text",
    [
        "N' = N*(1 - N + 2*P); P' = P*(1 - P + 2*N)",
        "N' = N",
        "N' = 1",
        "N' = sqrt(N)",
        "N[t+1] = 1.01*N",
        "N[t+1] = N^2 + 1",
        "x' = -x^2; x in [-1, 1]; x(0) = -1",
        "x[t+1] = -x^2; x in [-1, 1]; x(0) = 2",
    ],
)
def test_explosion(text):
    found = attractor(Model(text))
    assert (found.type, found.extinct) == ("explosion", ())


@pytest.mark.parametrize(
    "text",
    ["N' = -N^2", "N' = -sqrt(N)", "N' = N*log(N); N(0) = 0.5", "N[t+1] = N^2; N(0) = 0.9", "N[t+1] = N/(1 + N)"],
)
def test_extinction_at_any_pace(text):
    assert attractor(Model(text)).extinct == ("N",)


@pytest.mark.parametrize("capacity", [1e-200, 1e200])
def test_a_distant_equilibrium_is_neither_extinction_nor_explosion(capacity):
    model = Model("N' = N*(K - N)/(K + N); K = 1; N(0) = 1").set(K=capacity)
    assert attractor(model).state["N"] == approx(capacity, rel=1e-9, abs=0)


def test_a_species_absent_from_the_start_stays_so(rm):
    found = attractor(rm, start={"P": 0})
    assert (found.state, found.extinct, found.stable) == ({"N": 4, "P": 0}, ("P",), False)


def test_a_competitor_is_lost_beside_a_cycle():
    model = Model("N' = N*(1 - N/4) - f*(P + Q); P' = P*(f/2 - 0.25); Q' = Q*(f/2 - 0.3); f = N/(1 + N)")
    cycle = attractor(model)
    assert (cycle.type, cycle.extinct, cycle.period) == ("cycle", ("Q",), approx(27.10731, rel=1e-6))
    # P's rate averages zero over the cycle, so Q's averages -0.05.
    assert cycle.multipliers == approx([1, math.exp(-0.05 * 27.10731), 0.017656], abs=2e-6)


def test_a_cycle_in_a_closed_ecosystem():
    closed = "P' = U - G; Z' = 0.5*G - 0.2*Z; U = N*P/(0.1 + N) - 0.1*P; G = Z*P/(1 + P); P(0) = 1; Z(0) = 1\n"
    whole = attractor(Model(closed + "N' = -U + 0.2*Z + 0.5*G; N(0) = 2"))
    reduced = attractor(Model(closed + "N = max(4 - P - Z, 0)"))
    assert (whole.type, whole.period) == ("cycle", approx(reduced.period, rel=1e-7))


def test_a_relaxation_oscillation():
    cycle = attractor(Model("x' = y; y' = 1000*(1 - x^2)*y - x; x in [-3, 3]; y in [-3, 3]; x(0) = 2; y(0) = 0"))
    asymptotic = (3 - 2 * math.log(2)) * 1000 + 3 * 2.338107 / 10  # Dorodnitsyn's first two terms
    assert cycle.period == approx(asymptotic, abs=0.01)


def test_a_cycle_across_a_jump_in_the_rates():
    """Each half turn of this damped oscillator is pushed by a constant, so period and multiplier are known."""
    cycle = attractor(Model("x' = y; y' = -x - 0.2*y + sign(y); x in [-9, 9]; y in [-9, 9]; x(0) = 3; y(0) = 1"))
    period = 2 * math.pi / math.sqrt(0.99)
    assert (cycle.period, cycle.multipliers[1]) == approx((period, math.exp(-0.1 * period)), rel=1e-5)


def test_widening_swings_are_undecided():
    found = attractor(
        Model("a' = a*(1 - a - 0.8*b - 1.3*c); b' = b*(1 - b - 0.8*c - 1.3*a); c' = c*(1 - c - 0.8*a - 1.3*b)")
    )
    assert (found.type, found.extinct) == ("undecided", ())
    assert "widening" in found.reason


def test_lyapunov_exponents_of_known_chaos():
    henon = attractor(Model("x[t+1] = 1 - 1.4*x^2 + y; y[t+1] = 0.3*x; x in [-2, 2]; y in [-1, 1]; x(0) = 0; y(0) = 0"))
    assert (henon.type, henon.lyapunov) == ("chaos", approx((0.4192, -1.6232), abs=5e-3))
    lorenz = attractor(
        Model("x' = 10*(y - x); y' = x*(28 - z) - y; z' = x*y - 8/3*z; x in [-20, 20]; y in [-25, 25]; z in [-1, 50]")
    )
    assert (lorenz.type, lorenz.lyapunov) == ("chaos", approx((0.9056, 0, -14.5723), abs=0.02))


def test_two_unrelated_rhythms_make_a_torus():
    ring = "x{0}' = x{0}*g{0} - {1}*y{0}; y{0}' = y{0}*g{0} + {1}*x{0}\n"
    ring += "g{0} = 1 - x{0}^2 - y{0}^2; x{0} in [-2, 2]; y{0} in [-2, 2]\n"
    found = attractor(Model(ring.format(1, 1) + ring.format(2, "sqrt(2)")))
    assert (found.type, found.lyapunov) == ("invariant-circle", approx((0, 0, -2, -2), abs=2e-3))


@pytest.mark.parametrize(("r", "period"), [(3.2, 2), (3.5, 4), (3.566, 16), (3.83, 3), (3.74, 5)])
def test_periods_of_the_logistic_map(r, period):
    found = attractor(Model("x[t+1] = r*x*(1 - x); r = 1; x(0) = 0.3").set(r=r))
    assert (found.type, found.period) == ("cycle", period)
    assert period != 2 or found.multipliers == approx([4 + 2 * r - r * r])


def test_a_year_class_that_fades_away():
    found = attractor(Model("J[t+1] = 5*A*exp(-0.1*A - J); A[t+1] = 0.5*J*exp(-0.1*J - A)"))
    assert (found.period, found.extinct, found.min) == (2, (), {"J": 0, "A": 0})


def test_exactly_at_a_flip():
    assert attractor(isocline.load("ricker").set(r=2)).state == {"N": 1}


def test_a_rotation_is_neutral():
    found = attractor(Model("x[t+1] = 0.6*x - 0.8*y; y[t+1] = 0.8*x + 0.6*y; x in [-2, 2]; y in [-2, 2]"))
    assert found.type == "neutral"
    assert np.abs(found.lyapunov).max() < 1e-4
