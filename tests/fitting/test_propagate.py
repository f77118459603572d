"""From a fit to the dynamics, draw by draw against Rosenzweig and MacArthur's closed forms."""

import numpy as np
import pytest

import isocline
from isocline import InputError, Model, propagate

PREY = np.repeat([5, 10, 20, 40, 80], 4)
TRIALS = {"prey": PREY, "eaten": np.random.default_rng(0).poisson(0.5 * PREY / (1 + 0.05 * PREY))}
TEXT = "N' = N*(1 - N/K) - attack*N*P/(1 + attack*h*N); P' = P*(0.1*N/(1/attack + h*N) - d)"
MODEL = Model(TEXT + "; attack = 1; h = 1; d = 0.6; K = 85 in [10, 300]; N(0) = 20; P(0) = 1")


@pytest.fixture(scope="module")
def found():
    return isocline.fit(TRIALS, design="replaced")


def test_every_draw_against_the_closed_forms(found, tmp_path):
    result = propagate(MODEL, found, names={"a": "attack"}, along="K", draws=120)
    a, h = result.draws.values()
    prey = np.where(0.6 * h < 0.1, 0.6 / (a * (0.1 - 0.6 * h)), np.inf)
    hopf = 2 * prey + 1 / (a * h)
    wanted, decided = np.select([prey > 85, hopf < 85], [2, 1], 0), result.outcome != 4
    assert result.response == "holling2" and len(set(wanted)) == 3
    assert decided.mean() > 0.97 and (result.outcome == wanted)[decided].all()
    assert result.lost["P"].probability == result.chances["species lost"].probability
    np.testing.assert_allclose(
        result.threshold.values, np.select([prey > 300, hopf > 300], [np.nan, np.inf], hopf), 1e-6
    )
    for name in ("out.html", "out.json", "out.csv"):
        isocline.save(result, tmp_path / name)


def test_the_spread_of_the_draws_is_that_of_a_ratio_estimate(found):
    draws = propagate(Model("N' = 1 - a*N*P; P' = 1 - P; a = 1"), found).draws["a"]
    residuals = TRIALS["eaten"] - PREY * TRIALS["eaten"].sum() / PREY.sum()
    assert draws.std() == pytest.approx(np.linalg.norm(residuals) / PREY.sum(), rel=0.1)


def test_the_response_is_the_one_in_the_model(found):
    model = Model("N' = 1 - P*a*N^2/(1 + a*h*N^2); P' = 1 - P; a = 1; h = 1")
    assert propagate(model, found, draws=20).response == "holling3"
    assert "does not seem to use" in str(propagate(model, found, "holling2", draws=20))


def test_a_model_without_the_response(found):
    with pytest.raises(InputError, match="none of the fitted responses"):
        propagate(Model("N' = 1 - a*N*P/(1 + b*N); P' = 1 - P; a = 1; b = 1"), found)
    with pytest.raises(InputError, match="has the parameter a"):
        propagate(MODEL, found, "holling2")


def test_a_parameter_that_stabilises(found):
    result = propagate(MODEL, found, names={"a": "attack"}, along="d", range=(0.1, 0.9), draws=20)
    a, h = result.estimates.values()
    prey = (85 - 1 / (a * h)) / 2
    assert result.threshold.unstable == "below"
    assert result.threshold.estimate == pytest.approx(0.1 * prey / (1 / a + h * prey))


def test_an_infinite_attack_rate_is_ratio_dependence():
    prey, predators = (x.ravel() for x in np.meshgrid([10, 30, 90, 270], [1, 3, 9]))
    trials = {"prey": prey, "predators": predators, "eaten": prey * predators / (0.1 * prey + predators**1.2)}
    text = "f = beddington_deangelis(N, P, a, h, w); N' = 0.1*N*(1 - N/100) - f*P; P' = 0.1*f*P - 0.1*P"
    model = Model(text + "; a = 1; h = 1; w = 1; N(0) = 50; P(0) = 5")
    fitted = isocline.fit(trials, design="replaced", responses="beddington-deangelis")
    result = propagate(model, fitted, draws=20)
    assert result.lost["N"].probability == 1 and result.model.parameters["a"] == np.inf
    for slip in ("(N, P, a, w, h)", "(P, N, a, h, w)", "(N, P, a, h, w)*N"):
        assert "does not seem" in str(propagate(Model(model.text.replace("(N, P, a, h, w)", slip)), fitted, draws=20))
