import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import isocline
from isocline import InputError, Model, basins

ALLEE = "{0}' = {0}*({0} - 1)*(4 - {0}); {0} in [0, 5]\n"


def test_a_symmetric_contest_is_split_along_the_diagonal():
    result = basins(Model("A' = A*(1 - A - 2*B); B' = B*(1 - B - 2*A)"), box={"A": (0, 1), "B": (0, 1)}, grid=100)
    a, b = np.meshgrid(*result.axes.values())
    winners = np.array([np.sign(round(x.state["A"] - x.state["B"], 6)) for x in result.attractors])
    np.testing.assert_array_equal(winners[result.labels], np.sign(a - b))
    assert result.attractors[2].stable is False


def test_early_retirement_changes_no_label():
    """A large grid uses traps; the same starts in small grids are each followed to the end."""
    for model in (isocline.load("group-defence").set(K=6.8), isocline.load("threshold-predator-q").set(r=2.4, q=0.72)):
        large = basins(model, grid=120)
        (x, xs), (y, ys) = large.axes.items()
        small = basins(model, grid={x: xs[::3], y: ys[::4]})
        lost = [np.array([bool(a.extinct) for a in result.attractors])[result.labels] for result in (large, small)]
        np.testing.assert_array_equal(lost[0][::4, ::3], lost[1])


def test_labels_agree_with_scipy():
    result = basins(isocline.load("group-defence").set(K=6), grid=(128, 96))

    def rates(t, z):
        f = z[0] / (z[0] ** 2 + 3.35 * z[0] + 13.5)
        return [2 * z[0] * (1 - z[0] / 6) - 9 * f * z[1], z[1] * (11.3 * f - 1)]

    assert result.labels.shape == (96, 128)
    edge = np.argwhere(np.diff(result.labels, axis=0))[::25]
    for row, column in [*edge, *(edge + [1, 0])]:
        end = solve_ivp(
            rates, (0, 500), [result.axes["x"][column], result.axes["y"][row]], method="LSODA", rtol=1e-9
        ).y[1, -1]
        assert (end < 0.5) == bool(result.attractors[result.labels[row, column]].extinct)


def test_a_map_agrees_with_plain_iteration():
    result = basins(isocline.load("threshold-predator"), grid=200)
    n, p = np.meshgrid(*result.axes.values())
    a = 0.2758327783063497
    for _ in range(300):
        n, p = n * np.exp(1 - n / 10 - a * p), np.maximum(0, -n * np.expm1(-a * p) - p)
    np.testing.assert_array_equal(np.array([not x.extinct for x in result.attractors])[result.labels], p > 0)


def test_nested_cycles():
    model = Model("x' = x*g - y; y' = y*g + x; g = -0.01*(R - 1)*(R - 4); R = x^2 + y^2; x in [-3, 3]; y in [-3, 3]")
    result = basins(model, grid=100)
    np.testing.assert_array_equal(result.labels == 1, np.hypot(*np.meshgrid(*result.axes.values())) < 1)
    assert result.attractors[0].max["x"] == approx(2)


def test_beyond_two_species_a_sample_or_a_slice():
    model = Model("".join(map(ALLEE.format, "abc")))
    sample = basins(model)
    assert len(sample.attractors) == 8
    for a in sample.attractors:
        assert a.share == approx(0.2 ** len(a.extinct) * 0.8 ** (3 - len(a.extinct)), abs=0.03)
    assert basins(model, samples=50, seed=1).to_dict() == basins(model, samples=50, seed=1).to_dict()
    cut = basins(model, box={"a": (0, 2), "c": (0, 4)}, grid=(10, 8), start={"b": 0.5})
    assert {a.extinct: a.share for a in cut.attractors} == approx(
        {("b",): 3 / 8, ("a", "b"): 3 / 8, ("b", "c"): 1 / 8, ("a", "b", "c"): 1 / 8}
    )
    assert (cut.fixed, cut.to_xarray().label.dims) == ({"b": 0.5}, ("c", "a"))


def test_a_range_of_three_decades_is_sampled_in_logarithms():
    result = basins(Model(ALLEE.format("N")), box={"N": (1e-3, 10)}, grid=400)
    assert [a.share for a in result.attractors] == [0.75, 0.25]


@pytest.mark.parametrize("text", ["N' = N*(1 - P); P' = P*(N - 1)", "S' = -3*S*I; I' = 3*S*I - I"])
def test_a_continuum_is_one_neutral_outcome(text):
    assert [(a.type, a.share) for a in basins(Model(text), grid=40).attractors] == [("neutral", 1)]


def test_a_slice_keeps_the_conserved_total():
    model = Model("S' = R - 3*S*I; I' = 3*S*I - I; R' = I - R; S(0) = 0.9; I(0) = 0.1; R(0) = 0")
    result = basins(model, box={"S": (0, 1), "I": (0, 1.05)}, grid=10)
    assert [a.state for a in result.attractors] == [approx(dict.fromkeys("SIR", 1 / 3))]
    np.testing.assert_array_equal(result.labels < 0, sum(np.meshgrid(*result.axes.values())) > 1)


def test_undecided_starts_are_counted():
    result = basins(Model(ALLEE.format("N") + "require N > 0.5"), grid=100)
    assert [(a.type, a.share) for a in result.attractors] == [("point", 0.8), ("undecided", 0.2)]
    assert "Undecided from 20%" in str(result)


@pytest.mark.parametrize(
    "arguments",
    [
        {"grid": 5000},
        {"grid": 0},
        {"grid": 2.5},
        {"grid": "big"},
        {"grid": (1, 2, 3)},
        {"grid": {"x": []}},
        {"grid": 8, "samples": 8},
        {"box": {"x": (2, 1)}},
        {"box": {"x": (-1, 1)}},
        {"box": {"x": (0, math.inf)}},
        {"box": {"z": (0, 1)}},
        {"box": {"x": 3}},
        {"seed": -1},
    ],
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(InputError):
        basins(isocline.load("group-defence"), **arguments)


def test_start_holds_a_species_fixed():
    model = Model("".join(map(ALLEE.format, "abc")))
    assert all("c" in a.extinct for a in basins(model, samples=30, start={"c": 0}).attractors)
    assert list(basins(model, start={"a": 2}, grid=4).axes) == ["b", "c"]
    with pytest.raises(InputError, match="none is left"):
        basins(model, start=dict.fromkeys("abc", 2))


def test_attractors_that_read_alike_are_told_apart():
    model = Model("A[t+1] = 0.99*f(A) + 0.01*f(B); B[t+1] = 0.99*f(B) + 0.01*f(A); f(x) = x*exp(2.3*(1 - x))")
    assert str(basins(model, grid=20)).count("period 2 through") == 4


def test_nothing_explodes_under_a_conserved_total():
    result = basins(Model("S' = I - 2*S*I; I' = 2*S*I - I"), box={"S": (0, 1.5), "I": (0, 1)}, grid=256)
    assert "explosion" not in {a.type for a in result.attractors}


def test_close_steady_states_are_printed_apart():
    model = Model("dx/dt = -x*(x - 1)*(x - 1.00003)*(x - 1.0001)")
    printed = str(isocline.basins(model, box={"x": (0.9999, 1.0002)}, grid=30))
    assert "x = 1 from" in printed and "x = 1.0001 from" in printed
