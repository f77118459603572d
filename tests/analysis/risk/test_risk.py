"""Extinction risk against the exact laws of simple random processes. Every run is seeded."""

import math

import numpy as np
import pytest
from scipy.stats import norm

import isocline
from isocline import InputError, Model, extinction_risk

GROWTH = Model("N' = r*N; r = 0.05 in [0, 0.2]; N(0) = 1")


def passage(drift, spread, level, time):
    """The chance that Brownian motion has fallen to a negative level."""
    root = spread * np.sqrt(time)
    return norm.cdf((level - drift * time) / root) + np.exp(2 * drift * level / spread**2) * norm.cdf(
        (level + drift * time) / root
    )


def agrees(result, exact, bias=0.0):
    found = result.species["N"].probability
    return not result.unfinished and abs(found - exact) < 3.5 * math.sqrt(exact * (1 - exact) / result.runs) + bias


def test_geometric_brownian_motion():
    found = extinction_risk(GROWTH, 50, noise={"r": 0.4}, threshold=0.1, runs=100_000)
    exact = passage(0.05 - 0.08, 0.4, math.log(0.1), found.time[1:])
    assert np.abs(found.species["N"].over_time[1:] - exact).max() < 0.006
    assert passage(-0.03, 0.4, math.log(0.1), found.species["N"].times.median) == pytest.approx(
        exact[-1] / 2, abs=0.006
    )


def test_a_few_steps_miss_no_dip():
    found = extinction_risk(GROWTH, 5, noise={"r": 8}, multiplicative=True, threshold=0.7, runs=100_000, steps=2)
    assert agrees(found, passage(-0.03, 0.4, math.log(0.7), 5))


def test_a_short_correlation_time_tends_to_stratonovich_noise():
    found = extinction_risk(GROWTH, 50, noise={"r": 2}, correlation=0.02, threshold=0.1, runs=4000)
    assert agrees(found, passage(0.05, 0.4, math.log(0.1), 50))


@pytest.mark.parametrize(
    ("text", "threshold"), [("N' = r*N; r = 0.05; N(0) = 1", 0.1), ("N[t+1] = N*exp(r); r = 0.05; N(0) = 1", 0.1)]
)
def test_a_long_correlation_time_freezes_each_run(text, threshold):
    found = extinction_risk(Model(text), 50, noise={"r": 0.1}, correlation=1e9, threshold=threshold, runs=40_000)
    assert agrees(found, norm.cdf((math.log(threshold) / 50 - 0.05) / 0.1))


def test_lognormal_noise_keeps_the_mean():
    model = Model("N[t+1] = R*N; R = 1.2; N(0) = 1")
    found = extinction_risk(model, 1, noise={"R": 0.5}, multiplicative=True, threshold=0.8, runs=100_000)
    assert agrees(found, norm.cdf((math.log(0.8 / 1.2) + 0.125) / 0.5))


def test_additive_noise_reaches_zero():
    found = extinction_risk(Model("N' = -h; h = 0.1; N(0) = 1"), 10, noise={"h": 0.2}, threshold=0, runs=20_000)
    assert agrees(found, passage(-0.1, 0.2, -1, 10))


@pytest.mark.parametrize(("b", "d", "count", "until"), [(1.5, 1, 3, 20), (1, 1.1, 200, 30), (1, 2, 10_000, 10)])
def test_birth_and_death(b, d, count, until):
    model = Model("N' = (b - d)*N; b = 1; d = 1; N(0) = 1").set(b=b, d=d)
    found, growth = extinction_risk(model, until, size=count, runs=40_000), math.exp((b - d) * until)
    assert agrees(found, (d * (growth - 1) / (b * growth - d)) ** count)
    assert (found.births, found.deaths) == ({"N": "b*N"}, {"N": "d*N"})


def test_logistic_births_and_deaths_against_the_master_equation():
    from scipy.linalg import expm

    n = np.arange(80)
    births, deaths = 2.0 * n * (n < 79), n + n * n / 12
    exact = expm(15 * (np.diag(births[:-1], 1) + np.diag(deaths[1:], -1) - np.diag(births + deaths)))[10, 0]
    assert agrees(extinction_risk(Model("N' = 2*N - N - N^2; N(0) = 10/12"), 15, size=12, runs=40_000), exact)


@pytest.mark.parametrize(("mean", "count", "until"), [(1.3, 2, 50), (0.8, 500, 25)])
def test_a_branching_process(mean, count, until):
    chance = 0.0
    for _ in range(until):
        chance = math.exp(mean * (chance - 1))
    assert agrees(
        extinction_risk(Model(f"N[t+1] = {mean}*N; N(0) = {count}"), until, size=1, runs=100_000), chance**count
    )


def test_a_share_is_one_factor():
    found = extinction_risk(
        Model("N' = (1 - p)*b*N*(1 - N) - N*(1 - exp(-N)); p = 0.2; b = 2; N(0) = 1"), 1, size=9, runs=1
    )
    assert (found.births["N"], found.deaths["N"]) == ("(1 - p)*b*N", "(1 - p)*b*N*N + N*(1 - exp(-N))")


def test_noise_in_a_delay_model():
    model = Model("N' = r*N + 1e-12*N(t - 1); r = 0.05; N(0) = 1")
    assert agrees(
        extinction_risk(model, 50, noise={"r": 0.4}, threshold=0.1, runs=600), passage(-0.03, 0.4, math.log(0.1), 50)
    )
    late = Model("N' = g(t - 10)*N; g = r + 0*N + 1e-300*N; r = 0.05; N(0) = 1")  # the noise of ten time units ago
    found = extinction_risk(late, 30, noise={"r": 0.2}, correlation=1e9, threshold=0.5, runs=600)
    assert agrees(found, norm.cdf((math.log(0.5) - 1.5) / 20 / 0.2)) and found.species["N"].times.quantile_05 > 10


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("group-defence", {"noise": {"r": 0.5}, "size": 20}),
        ("ricker", {"noise": {"r": 1}}),
        ("hutchinson", {"noise": {"r": 1}, "runs": 40}),
    ],
)
def test_a_seed_fixes_the_answer_on_any_threads_and_lanes(name, options, monkeypatch):
    def answer(seed=5):
        return extinction_risk(isocline.load(name), 20, **({"runs": 3000, "seed": seed} | options)).to_dict()["any"]

    first = answer()
    monkeypatch.setenv("ISOCLINE_THREADS", "1")
    assert answer() == first != answer(6)


def test_runs_that_fail_are_counted_and_widen_the_interval():
    found = extinction_risk(
        Model("N' = r*N; r = 0; N(0) = 1; require N < 2"), 100, noise={"r": 0.3}, threshold=0.5, runs=2000
    )
    loss = found.species["N"]
    assert (
        loss.lost + loss.unknown == 2000 and loss.interval[1] == 1 and list(found.unfinished.values()) == [loss.unknown]
    )
    assert "Unfinished" in str(found) and loss.probability == pytest.approx(2 / 3, abs=0.05)


def test_along_a_parameter(tmp_path):
    found = extinction_risk(GROWTH, 50, noise={"r": 0.4}, threshold=0.1, along="r", values=3, runs=20_000)
    exact = passage(np.array([0, 0.1, 0.2]) - 0.08, 0.4, math.log(0.1), 50)
    assert found.to_frame()["probability"].to_numpy() == pytest.approx(exact, abs=0.01)
    isocline.save(found, tmp_path / "risk.html")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "there is no noise"),
        ({"noise": {"r": -0.1}}, "cannot be negative"),
        ({"noise": {"R": 0.1}}, "unknown parameter 'R'. Did you mean 'r'"),
        ({"noise": {"N": 0.1}}, "is a state"),
        ({"noise": 0.1}, "must map parameters"),
        ({"noise": {"r": 0.1}, "threshold": 2}, "not below its start"),
        ({"noise": {"r": 0.1}, "threshold": {"N": -1}}, "never reaches"),
        ({"noise": {"r": 0.1}, "correlation": 1e-9}, "too short"),
        ({"size": 0}, "positive number"),
        ({"size": 0.1}, "0.1 individuals"),
        ({"size": 1, "runs": 10**9}, "at most"),
    ],
)
def test_bad_questions(options, message):
    with pytest.raises(InputError, match=message):
        extinction_risk(GROWTH, 10, **options)


def test_a_delay_cannot_be_noisy():
    with pytest.raises(InputError, match="sets a delay"):
        extinction_risk(isocline.load("hutchinson"), 10, noise={"T": 0.1})


@pytest.mark.parametrize(("size", "threshold", "until"), [(500, 0.8, 100), (20, 0, 60)])
def test_a_rare_escape_from_a_logistic_equilibrium(size, threshold, until):
    from scipy.linalg import expm

    n = np.arange(round(threshold * size) + 1, round(1.4 * size) + 50)
    births, deaths = 2.0 * n * (n < n[-1]), n + n * n / size
    generator = np.diag(births[:-1], 1) + np.diag(deaths[1:], -1) - np.diag(births + deaths)
    exact = 1 - expm(until * generator)[size - n[0]].sum()
    found = extinction_risk(Model("N' = 2*N - N - N^2; N(0) = 1"), until, size=size, threshold=threshold)
    assert agrees(found, exact, 0.01)


def test_births_and_deaths_may_not_break_a_total():
    with pytest.raises(InputError, match="conserves S \\+ I"):
        extinction_risk(Model("S' = I - 2*S*I; I' = 2*S*I - I; S(0) = 0.7; I(0) = 0.3"), 10, size=300)


def test_forcing_that_touches_zero():
    """Kendall's formula for births 1 + sin(t) and deaths 1."""
    from scipy.integrate import quad

    spent = quad(lambda t: math.exp(math.cos(t) - 1), 0, 10)[0]
    found = extinction_risk(Model("N' = (1 + sin(t))*N - N; N(0) = 2"), 10, size=1)
    assert agrees(found, (spent / (1 + spent)) ** 2)


@pytest.mark.parametrize("start", [0.5, -0.5])
@pytest.mark.parametrize("threshold", [None, -1])
def test_a_state_that_may_be_negative_asks_for_its_own_threshold(start, threshold):
    model = Model(f"z' = a - z; a = 0; z in [-2, 2]; z(0) = {start}")
    with pytest.raises(InputError, match=r"z may be negative.*--threshold z="):
        extinction_risk(model, 1, noise={"a": 0.2}, threshold=threshold)


def test_white_noise_across_a_switch_comes_with_a_caveat():
    model = Model("N' = N*(r - N) - if(N > 0.8, 0.5*N, 0); r = 1; N(0) = 1")
    assert "The rates have a switch" in str(extinction_risk(model, 5, noise={"r": 0.3}, runs=100))
