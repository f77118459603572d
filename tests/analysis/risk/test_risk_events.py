"""Which births and deaths are read from an equation, and the risks that follow, against the master equation."""

import math

import numpy as np
import pytest
from kolmogorov import master

from isocline import Model, extinction_risk
from isocline.analysis.risk.noise import Noise
from isocline.model.expr import evaluate

VALUES = "b = 2; d = 1; K = 20; s = 0.25; N(0) = 20; P' = 0*P; P(0) = 3"
LOGISTIC = "2*N", "N + N^2/20"


def agrees(loss, exact, runs):
    return abs(loss.probability - exact) < 3.5 * math.sqrt(exact * (1 - exact) / runs)


@pytest.mark.parametrize(
    ("rate", "births", "deaths"),
    [
        ("b*N - (d + (b - d)*N/K)*N", *LOGISTIC),
        ("b*N - d*N - (b - d)*N^2/K", *LOGISTIC),
        ("N*(b - d - (b - d)*N/K)", *LOGISTIC),
        ("(b - d)*N - (b - d)/K*N*N", *LOGISTIC),
        ("(b - d)*N*(1 - N/K)", *LOGISTIC),
        ("b*N - (d + r*N/K)*N; r = b - d", *LOGISTIC),
        ("b*N - (m + r*N/K)*N; r = b - d; m = b - r", *LOGISTIC),
        ("b*N - f(N)*N; f(z) = d + (b - d)*z/K", *LOGISTIC),
        ("b*N - d*N - N^2/(K/(b - d))", *LOGISTIC),
        ("b*N - d*N - (b - d)*N*exp(log(N/K))", *LOGISTIC),
        ("b*N - d*N - (b - d)*N*P", "2*N", "N + N*P"),
        ("(b - d)*N*P - d*N", "N*P", "N"),
        ("(b - d)*N/(1 + N) - d*N", "N/(1 + N)", "N"),
        ("b*N*(K - d)/K - d*N", "1.9*N", "N"),
        ("b*N - (d - s)*N", "2*N", "0.75*N"),
        ("(b - d)*P - s*N", "P", "0.25*N"),
        ("(b - d)*(d - s)*N", "0.75*N", "0"),
        # Here the bracket is the net rate, and holds both.
        ("(b - d)*N", "2*N", "N"),
        ("r*N; r = b - d", "2*N", "N"),
        ("-(d - b)*N", "2*N", "N"),
        ("(-d + b)*N", "2*N", "N"),
        ("(b - d)*N - s*N", "2*N", "1.25*N"),
        ("(b - d - s)*N", "2*N", "1.25*N"),
        ("(b - (d - s))*N", "2*N", "0.75*N"),
        ("N*(b - d - s*N)/K", "N/10", "N/20 + N^2/80"),
        ("s - (d - b)*N", "0.25 + 2*N", "N"),
        ("b - d - s*N", "2", "1 + 0.25*N"),
        ("b - 1", "2", "1"),
    ],
)
def test_the_reading(rate, births, deaths):
    model, point = Model(f"N' = {rate}; {VALUES}"), {"N": 7.0, "P": 3.0}
    read = Noise.checked(model, None, 0, False, 1).reading(model, point, every_bracket=False)
    for found, expected in zip(read, (births, deaths), strict=True):
        difference = Model(f"N' = {found['N']} - ({expected}); {VALUES}")._definition.rates[0]
        assert evaluate([difference], {**model.parameters, **point}) == pytest.approx([0], abs=1e-12)


def test_a_nested_bracket_invents_no_births():
    model = Model("N' = b*N - (d + (b - d)*N/K)*N; b = 2; d = 1; K = 20; N(0) = 20")
    found, exact = (
        extinction_risk(model, 100, size=1, runs=2000),
        master(lambda n: 2 * n, lambda n: n + n * n / 20, 20, 100),
    )
    assert exact == pytest.approx(0.2514, abs=1e-4) and agrees(found.any, exact, 2000)
    assert "N is born at the rate b*N, and dies at d*N + (b - d)*N/K*N." in str(found)


def test_each_species_has_its_own_net_rate():
    model = Model("N' = r*N*(1 - N/K); P' = b*P - (d + r*P/4)*P; r = b - d; b = 2; d = 1; K = 8; N(0) = 8; P(0) = 4")
    found = extinction_risk(model, 5, size=1)
    for name, size in (("N", 8), ("P", 4)):
        assert agrees(found.species[name], master(lambda n: 2 * n, lambda n: n + n * n / size, size, 5), 10_000)  # noqa: B023


def test_the_brackets_of_a_map_do_not_matter():
    from scipy.stats import poisson

    n = np.arange(60)
    chain = poisson.pmf(n, np.maximum(1.5 * n - 0.5 * n * n / 6, 0)[:, None])
    model = Model("N[t+1] = N + b*N - (d + (b - d)*N/K)*N; b = 1.5; d = 1; K = 6; N(0) = 6")
    assert agrees(extinction_risk(model, 20, size=1).any, np.linalg.matrix_power(chain, 20)[6, 0], 10_000)
