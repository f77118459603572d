import numpy as np
import pytest
from matplotlib import pyplot
from pytest import approx

import isocline
from isocline import InputError, Model, stability_map
from isocline.analysis.stability_maps.local_curves import Boundary

SIGNED = "; a = 0 in [-1, 1]; b = 0 in [-1, 1]; x in [-3, 3]; y in [-3, 3]"
RM = Model(
    "N' = N*(1 - N/K) - N*P/(1 + N); P' = P*(N/(1 + N) - d); K = 4 in [0.1, 100]; d = 0.5 in [0.1, 0.9]; N(0) = 1"
)


def curves(result, kind):
    return [curve for curve in result.curves if curve.type == kind]


def labels(grid, regions):
    return np.array([region.label for region in regions])[grid]


@pytest.fixture(scope="module")
def enrichment():
    return stability_map(RM, "K", "d", grid=(150, 90))


def test_cells_and_curves_of_rosenzweig_macarthur(enrichment):
    K, d = np.meshgrid(*enrichment.axes.values())
    prey = d / (1 - d)
    assert np.diff(np.log(enrichment.axes["K"])) == approx(np.log(1000) / 150)
    np.testing.assert_array_equal(enrichment.positive_equilibria, prey < K)
    expected = np.where(prey > K, "predator absent", np.where(1 + 2 * prey > K, "stable coexistence", "oscillation"))
    np.testing.assert_array_equal(labels(enrichment.region, enrichment.regions), expected)
    assert enrichment.state["N"][prey < K] == approx(prey[prey < K], rel=1e-9)
    (invasion,), (hopf,) = curves(enrichment, "transcritical"), curves(enrichment, "hopf")
    assert invasion.at["K"] == approx(invasion.at["d"] / (1 - invasion.at["d"]), rel=1e-8)
    assert hopf.at["K"] == approx((1 + hopf.at["d"]) / (1 - hopf.at["d"]), rel=1e-8)
    assert (invasion.invaders, set(hopf.criticality), len(enrichment.curves), enrichment.gaps) == (
        ("P",),
        {"supercritical"},
        2,
        (),
    )


def test_files_and_figures(enrichment, tmp_path):
    for extension in ("nc", "csv", "html", "json"):
        isocline.save(enrichment, tmp_path / f"map.{extension}")
    assert enrichment.to_xarray().region.sel(K=50, d=0.3, method="nearest") == "oscillation"
    ax = isocline.plot(enrichment)
    assert (ax.get_xscale(), ax.get_xlabel()) == ("log", "K")
    pyplot.close(ax.figure)


@pytest.mark.parametrize("colour", ["return-time", "P", "attractor"])
def test_other_colourings(colour):
    result = stability_map(RM, "K", "d", box={"K": (0.1, 20)}, grid=12, colour=colour)
    pyplot.close(isocline.plot(result).figure)
    if colour == "attractor":
        reached, expected = labels(result.reached, result.outcomes), labels(result.region, result.regions)
        assert (reached == expected)[reached != "undecided"].all() and (reached == "undecided").mean() < 0.02


def test_the_attractor_reached_tells_chaos_from_cycles():
    grid = {"r": [1.5, 2.3, 2.6, 2.85, 3.15, 3.4], "K": [1, 50]}
    result = stability_map(isocline.load("ricker"), "r", "K", grid=grid, colour="attractor")
    assert (
        labels(result.reached, result.outcomes).tolist()
        == [["steady state", "oscillation", "oscillation", "chaos", "oscillation", "chaos"]] * 2
    )


def test_the_bogdanov_takens_normal_form():
    result = stability_map(Model("x' = y; y' = a + b*x + x^2 - x*y" + SIGNED), "a", "b", grid=8)
    (fold,), (hopf,), (loop,) = (curves(result, kind) for kind in ("fold", "hopf", "homoclinic"))
    assert fold.at["a"] == approx(fold.at["b"] ** 2 / 4, abs=1e-8)
    assert hopf.at["a"] == approx(0, abs=1e-8) and hopf.at["b"].max() < 1e-7
    assert [(p.type, p.at) for p in result.points] == [("bogdanov-takens", approx({"a": 0, "b": 0}, abs=1e-7))]
    near = loop.at["b"] > -0.3
    assert near.any() and loop.at["a"][near] == approx(-6 / 25 * loop.at["b"][near] ** 2, rel=0.05)


def test_a_hopf_curve_that_cannot_leave_its_bogdanov_takens_point_is_a_gap(monkeypatch):
    start = Boundary.start
    monkeypatch.setattr(Boundary, "start", lambda self, *args: None if self.kind == "hopf" else start(self, *args))
    result = stability_map(Model("x' = y; y' = a + b*x + x^2 - x*y" + SIGNED), "a", "b", grid=8)
    assert not curves(result, "hopf")
    lost = [gap.at for gap in result.gaps if "hopf curve from this Bogdanov-Takens point" in gap.reason]
    assert lost == [approx({"a": 0, "b": 0}, abs=1e-7)]


def test_the_bautin_normal_form():
    result = stability_map(
        Model("x' = x*g - y; y' = y*g + x; Q = x^2 + y^2; g = a + b*Q - Q^2" + SIGNED), "a", "b", grid=8
    )
    assert [(p.type, p.at) for p in result.points] == [("bautin", approx({"a": 0, "b": 0}, abs=1e-6))]
    (fold,) = curves(result, "cycle-fold")
    assert fold.at["a"] == approx(-(fold.at["b"] ** 2) / 4, abs=1e-6)
    assert (fold.at["b"].min(), fold.at["b"].max()) == approx((0, 1), abs=0.06)


def test_the_homoclinic_curve_passes_through_the_papers_loop():
    (loop,) = curves(
        stability_map(isocline.load("group-defence"), "K", "c", box={"c": (11.3, 13)}, grid=4), "homoclinic"
    )
    assert loop.at["K"][loop.at["c"].argmin()] == approx(6.874478384, rel=1e-6)


@pytest.mark.parametrize(("rate", "kind"), [("(a - b^2)*x - x^3", "pitchfork"), ("(a - b^2)*x - x^2", "transcritical")])
def test_curves_on_which_branches_cross(rate, kind):
    result = stability_map(Model(f"x' = {rate}; y' = -y" + SIGNED), "a", "b", box={"b": (-0.8, 0.8)}, grid=4)
    assert [curve.type for curve in result.curves] == [kind]
    assert result.curves[0].at["a"] == approx(result.curves[0].at["b"] ** 2, abs=1e-7)


def test_flip_and_neimark_sacker_curves():
    result = stability_map(
        Model("N[t+1] = N*exp(1 - a*N - b*N[t-1]); a = 1; b = 1"), "a", "b", box={"a": (-0.3, 3), "b": (0.4, 2)}, grid=4
    )
    (torus,) = curves(result, "neimark-sacker")
    assert torus.at["a"] == approx(0, abs=1e-8)
    (flip,) = curves(stability_map(isocline.load("ricker"), "r", "K", box={"K": (1, 5)}, grid=4), "flip")
    assert flip.at["r"] == approx(2, abs=1e-8)


def test_every_cell_of_a_cusp_is_counted():
    result = stability_map(isocline.load("spruce-budworm"), "r", "q", grid=300)
    r, q = np.meshgrid(*result.axes.values())
    a, b, c, d = -r / q, r, -r / q - 1, r
    discriminant = 18 * a * b * c * d - 4 * b**3 * d + b * b * c * c - 4 * a * c**3 - 27 * a * a * d * d
    np.testing.assert_array_equal(result.positive_equilibria, np.where(discriminant > 0, 3, 1))
    np.testing.assert_array_equal(labels(result.region, result.regions) == "two outcomes", discriminant > 0)


def test_cells_agree_with_equilibria_for_three_species():
    model = isocline.load("infected-prey")
    result, random = stability_map(model, "lambda", "alpha_S", grid=100), np.random.default_rng(0)
    for row, column in random.integers(100, size=(12, 2)):
        found = isocline.equilibria(
            model.set({"lambda": result.axes["lambda"][column], "alpha_S": result.axes["alpha_S"][row]})
        )
        inside = [e for e in found.equilibria if all(e.state.values())]
        assert result.positive_equilibria[row, column] == len(inside)
        assert result.return_time[row, column] == approx(
            min((e.return_time for e in inside if e.stable), default=np.nan), nan_ok=True
        )


def test_cells_where_the_model_is_undefined_lose_no_others():
    result = stability_map(Model("N' = sqrt(a - b) - N; a = 1 in [0, 1]; b = 0 in [0, 1.01]"), "a", "b", grid=20)
    a, b = np.meshgrid(*result.axes.values())
    np.testing.assert_array_equal(labels(result.region, result.regions), np.where(a > b, "stable", "model undefined"))


@pytest.mark.parametrize(
    "arguments",
    [
        {"y": "K"},
        {"y": "N"},
        {"box": {"r": (0, 1)}},
        {"box": {"K": (2, 1)}},
        {"grid": 5000},
        {"grid": 0},
        {"grid": (1, 2, 3)},
        {"colour": "red"},
        {"start": {"N": 1}},
    ],
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(InputError):
        stability_map(RM, **{"x": "K", "y": "d"} | arguments)


def test_each_bogdanov_takens_point_has_its_curves():
    model = Model("S' = 1 - b*S*I - 0.1*S; I' = b*S*I - 0.6*I - c*I/(1 + 5*I); b = 0.2; c = 2")
    result = stability_map(model, "b", "c", box={"b": (0, 0.6), "c": (0, 4)}, grid=8)
    places = [point.at for point in result.points if point.type == "bogdanov-takens"]
    assert len(places) == 2
    for at in places:
        for kind, reach in (("hopf", 1e-5), ("homoclinic", 0.05)):
            assert (
                min(np.hypot(c.at["b"] - at["b"], (c.at["c"] - at["c"]) / 7).min() for c in curves(result, kind))
                < reach
            )


def test_no_bautin_point_where_a_hopf_curve_meets_the_boundary():
    model = Model("x' = x*(x - A)*(1 - x) - x*y; y' = y*(x - m); A = 0.2; m = 0.7")
    result = stability_map(model, "m", "A", box={"m": (0, 1.2), "A": (0, 1)}, grid=8)
    assert "bautin" not in {point.type for point in result.points}
    assert {word for curve in curves(result, "hopf") for word in curve.criticality} == {"supercritical"}


def test_a_curve_is_not_broken_where_a_formula_is_rewritten_for_accuracy():
    model = Model("H[t+1] = R*H*f; P[t+1] = H*(1 - f); f = (1 + 0.1*P/k)^(-k); R = 2; k = 0.5")
    result = stability_map(model, "k", "R", box={"k": (0.1, 3), "R": (1.1, 5)}, grid=8)
    (line,) = result.curves
    assert (line.at["k"], set(line.criticality), result.gaps) == (approx(1), {"degenerate"}, ())


def test_an_invasion_curve_beside_a_pole():
    box = {"K": (0.04, 1e4), "sigma": (1e-3, 100)}
    found = isocline.stability_map(isocline.load("interference-sio"), "K", "sigma", box=box, grid=8)
    (curve,) = (curve for curve in found.curves if curve.type == "transcritical")
    uptake = 0.1 + 0.002 / 0.21127
    assert curve.at["K"] == pytest.approx(uptake / (1 - uptake))


@pytest.mark.parametrize(("grid", "centre"), [(512, 20), (256, 20), ((300, 600), 20.1)])
def test_an_island_between_the_nodes_of_the_curves_grid_and_across_tiles(grid, centre):
    model = Model(
        f"N' = N*(b*N/(1 + N) - 1 - N/4); b = 2.254*exp(-(T - {centre})^2/200 - (S - 20)^2/200)"
        "; T = 20 in [0, 40]; S = 20 in [0, 40]"
    )
    result, radius = stability_map(model, "T", "S", grid=grid), np.sqrt(200 * np.log(2.254 / 2.25))
    inside = np.hypot(result.axes["T"] - centre, result.axes["S"][:, None] - 20) < radius
    assert np.array_equal(result.positive_equilibria, 2 * inside) and np.array_equal(result.stable, inside)
    assert [region.label for region in result.regions] == ["extinction", "two outcomes"]
    (fold,) = result.curves
    assert np.hypot(fold.at["T"] - centre, fold.at["S"] - 20) == approx(radius)


def test_a_hopf_curve_too_small_for_the_curves_grid_is_found_from_the_cells():
    text = "x' = m*x - y - x*(x^2 + y^2); y' = x + m*y - y*(x^2 + y^2); m = 0.015^2 - a^2 - b^2" + SIGNED
    (hopf,) = stability_map(Model(text), "a", "b").curves
    assert (hopf.type, np.hypot(hopf.at["a"], hopf.at["b"])) == ("hopf", approx(0.015, rel=1e-5))


@pytest.mark.parametrize("names", ["AB", "ABCD"])
def test_a_line_of_equilibria_is_a_gap_and_no_family_of_curves(names):
    total = " + ".join(names)
    rates = [f"{n}' = {'r' if n == 'B' else 1}*{n}*(1 - {n} - a*({total} - {n}))" for n in names]
    result = stability_map(Model("; ".join(rates) + "; a = 1.5 in [0.2, 2]; r = 1 in [0.5, 2]"), "a", "r", grid=20)
    assert {curve.type for curve in result.curves} == {"transcritical"} and not result.points
    assert [(gap.at["a"], "line of equilibria" in gap.reason) for gap in result.gaps] == [(approx(1), True)]


def test_an_island_that_no_curve_bounds_is_whole_across_tiles():
    model = Model(
        "N' = N*(b*N/(1 + N) - 1 - N/4); b = if((T - 20.4)^2 + (S - 20.4)^2 < 0.25, 3, 1)"
        "; T = 20 in [0, 40]; S = 20 in [0, 40]"
    )
    result = stability_map(model, "T", "S", grid=512)
    inside = np.hypot(result.axes["T"] - 20.4, result.axes["S"][:, None] - 20.4) < 0.5
    assert np.array_equal(result.positive_equilibria, 2 * inside)
