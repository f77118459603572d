"""A risk's step error: that it is small by default, that it is true, and that it is told. Every run is seeded."""

import json
import math

import numpy as np
import pytest
from kolmogorov import FAMILIES, backward, master, random_question
from scipy.linalg import expm
from scipy.stats import norm

import isocline
from isocline import Model, extinction_risk
from isocline.analysis.kinds.effort import Effort

INFLOW = Model("dx/dt = a - x; a = 1; x(0) = 1")


def relaxing(threshold, until):
    """The exact risk of INFLOW with noise of 0.2."""
    return backward(lambda x, t: 1 - x, lambda x, t: 0.2, 1, threshold, 5, until)


def check(result, exact):
    """The risk to x is as close as its own interval and step error promise, and the latter is small."""
    loss = result.species["x"]
    assert not result.unfinished and loss.step_error < 0.01
    assert abs(loss.probability - exact) < 3 * math.sqrt(exact * (1 - exact) / result.runs) + loss.step_error


def check_roughly(result, exact):
    """For 1000 runs, whose standard error is at most 0.016."""
    assert not result.unfinished and result.any.probability == pytest.approx(exact, abs=0.05)


def test_the_finite_differences_give_the_closed_form():
    exact = norm.cdf((-1 + 1) / 0.4**0.5) + math.exp(5) * norm.cdf((-1 - 1) / 0.4**0.5)
    assert backward(lambda x, t: -0.1 + 0 * x, lambda x, t: 0.2, 1, 0, 9, 10) == pytest.approx(exact, abs=2e-4)
    assert relaxing(0.5, 200) == pytest.approx(0.3869, abs=1e-4)


def test_additive_noise_for_a_long_time():
    check(extinction_risk(INFLOW, 200, noise={"a": 0.2}, threshold=0.5), 0.3869)


@pytest.mark.parametrize("seed", range(len(FAMILIES)))
def test_random_models_against_the_backward_equation(seed):
    model, options, exact = random_question(seed)
    check(extinction_risk(model, **options, seed=seed), exact)


@pytest.mark.parametrize(
    ("text", "until", "options"),
    [
        ("x' = a - x; a = 1; x(0) = 1", 10, {"steps": 1}),
        ("x' = a - x; a = 1; x(0) = 1", 10, {"size": 1e6}),
        ("x' = 1e4*(a - x); a = 1; x(0) = 1", 1e-3, {"noise": {"a": 0.002}}),
        ("x' = a - x; a = 0; x(0) = 0; x in [-1, 1]", 10, {"threshold": {"x": -0.4}}),
        # The second species keeps being driven to zero, and refilled.
        ("x' = a - x; y' = m - y; m = 0.1; a = 1; x(0) = 1; y(0) = 1", 10, {"noise": {"a": 0.2, "m": 0.5}}),
    ],
)
def test_one_process_in_many_guises(text, until, options):
    check(extinction_risk(Model(text), until, **({"noise": {"a": 0.2}, "threshold": 0.6} | options)), relaxing(0.6, 10))


@pytest.mark.parametrize(
    ("text", "cull"),
    [
        ("if(x > 30, 30*x, 0)", lambda n: 30 * n * (n > 30)),
        ("1000*x/(1 + exp(8*(31 - x)))", lambda n: 1000 * n / (1 + np.exp(8 * (31 - n)))),
    ],
)
def test_a_leap_into_a_cull_does_not_kill_everyone(text, cull):
    found = extinction_risk(Model(f"x' = b*x - x - {text}; b = 1.2; x(0) = 30"), 50, size=1, runs=1000)
    check_roughly(found, master(lambda n: 1.2 * n, lambda n: n + cull(n), 30, 50, top=60))


@pytest.mark.parametrize(("start", "spread", "threshold", "until"), [(1, 0.3, 0.3, 20), (2, 0.005, 0.99, 0.5)])
def test_a_cull_of_densities_stops_at_its_switch(start, spread, threshold, until):
    """So fast a cull is a mirror."""
    model = Model(f"x' = r*x - if(x > 1, 100*x, 0); r = 0.1; x(0) = {start}")
    found = extinction_risk(model, until, noise={"r": spread}, threshold=threshold, runs=1000)
    check_roughly(found, backward(lambda x, t: 0.1 * x, lambda x, t: spread * x, 1, threshold, 1, until))


def test_immigration_lifts_a_species_from_zero():
    """y is reflected Brownian motion. Its integral has the mean of that of |W|, and x falls by it."""
    model = Model("x' = -x*y; y' = m; m = 1e-9; x(0) = 1; y(0) = 0")
    found = extinction_risk(model, 1, noise={"m": 1}, threshold={"x": math.exp(-0.5)})
    paths = np.random.default_rng(0).normal(size=(200, 40_000)).cumsum(axis=0) / math.sqrt(200)
    check(found, np.mean(np.abs(paths).mean(axis=0) - np.abs(paths[-1]) / 400 > 0.5))


def test_a_short_pulse_is_given_in_full():
    """Only the pulse can bring the loss, and the logarithm after it is normal."""
    model = Model("x' = x*if(t > 0.3071, if(t < 0.3193, -100, 0), 0) + x*if(t < 0.3, r, 0); r = 0; x(0) = 1")
    found = extinction_risk(model, 1, noise={"r": 0.05}, threshold=math.exp(-1.23), steps=1)
    check(found, norm.cdf(-0.01 / (0.05 * math.sqrt(0.3))))


def test_coloured_noise_against_exact_transitions():
    """(x - 1, noise) is a linear system, whose transitions over short times are known."""
    random, spread, h = np.random.default_rng(0), 0.5, 0.02
    slopes = np.array([[-1, spread], [0, -2]])
    blocks = expm(h * np.block([[-slopes, np.diag([0, 4])], [np.zeros((2, 2)), slopes.T]]))  # Van Loan's
    move = blocks[2:, 2:].T
    mixing = np.linalg.cholesky(move @ blocks[:2, 2:])
    state, lost = np.array([np.zeros(30_000), random.normal(size=30_000)]), False
    for _ in range(250):
        state = move @ state + mixing @ random.normal(size=state.shape)
        lost |= state[0] < -0.4
    check(extinction_risk(INFLOW, 5, noise={"a": spread}, correlation=0.5, threshold=0.6, steps=1), lost.mean())


def test_weak_white_noise_adds_nothing_by_rounding():
    model = Model("x' = b*x - x - x^2; b = 2; x(0) = 1")
    exact = master(lambda n: 2 * n, lambda n: n + n * n / 12, 12, 10)
    check(extinction_risk(model, 10, noise={"b": 0.03}, size=12, steps=2000), exact)


def test_white_noise_in_a_delay_model_misses_no_dip():
    """Brownian motion that starts a few steps from zero, so that most crossings fall between steps."""
    model = Model("x' = a + 1e-12*x(t - 1); a = 0; x(0) = 0.01")
    found = extinction_risk(model, 1, noise={"a": 0.1}, threshold=0, steps=100, runs=120).any
    assert found.unknown == 0 and found.interval[0] - found.step_error < 2 * norm.cdf(-0.1) < found.interval[1]


def test_an_error_that_stays_is_told_and_covers_the_truth(monkeypatch, tmp_path):
    monkeypatch.setattr("isocline.analysis.kinds.flow.kind.Flow.effort", Effort(noisy_steps=10))
    monkeypatch.setattr("isocline.analysis.risk.methods.coarseness", lambda level: 12 / 4**level)
    found = extinction_risk(INFLOW, 200, noise={"a": 0.2}, threshold=0.5, along="a", values=[1, 3])
    assert 0.01 < abs(found.any.probability - 0.3869) < found.any.step_error
    assert "Inexact at a = 1: the step error could not" in str(found)
    isocline.save(found, tmp_path / "risk.svg")
    assert "step error up to" in (tmp_path / "risk.svg").read_text()


def test_a_model_too_fast_to_follow_has_no_small_error():
    found = extinction_risk(Model("x' = 1e5*(a - x); a = 1; x(0) = 1"), 1000, noise={"a": 1e-4}, threshold=0.5, runs=16)
    assert found.any.step_error == 1 and "Inexact" in str(found)


def test_few_runs_say_that_they_show_less():
    found = extinction_risk(INFLOW, 10, noise={"a": 0.2}, threshold=0.7, runs=100)
    assert found.any.step_error > 0.01 and "So few runs" in str(found)


def test_every_form_of_the_result_holds_the_error():
    found = extinction_risk(INFLOW, 5, noise={"a": 0.2}, threshold=0.6, along="a", values=[0.8, 1])
    errors = [part.species["x"].step_error for part in found.along.slices]
    slices = json.loads(json.dumps(found.to_dict()))["along"]["slices"]
    assert [part["species"]["x"]["step_error"] for part in slices] == errors == found.to_frame()["step error"].tolist()
    assert [float(line.split()[-1]) for line in str(found).splitlines()[1:3]] == pytest.approx(errors, rel=0.06)
    alone = extinction_risk(INFLOW, 5, noise={"a": 0.2}, threshold=0.6)
    assert set(alone.to_frame()["x step error"]) == {errors[1]} and "step error" in str(alone).splitlines()[0]


def test_a_map_has_no_step_error():
    found = extinction_risk(isocline.load("ricker"), 20, size=3, runs=100)
    assert found.any.step_error == 0 and "step" not in str(found)
