"""Fixed parameters and the prey's own mortality, against likelihoods written with SciPy and against closed forms."""

import math

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import optimize, stats
from scipy.integrate import solve_ivp

import isocline
from isocline import InputError, Model, fit, propagate

PREY, PREDATORS = (x.ravel() for x in np.meshgrid(np.repeat([5, 15, 45, 135], 3), [0, 1, 3]))
TIME, HUNTED = np.resize([1, 2, 1.5], len(PREY)), PREDATORS > 0
DROP = stats.chi2.ppf(0.95, 1) / 2


def distribution(design, a, h, mortality):
    def hazard(n):
        return a * PREDATORS / (1 + a * h * n) + mortality

    if design == "replaced":
        return stats.poisson(hazard(PREY) * PREY * TIME)
    if design == "parasitoid":
        return stats.binom(PREY, -np.expm1(-hazard(PREY) * TIME))
    path = solve_ivp(lambda _, n: -hazard(n) * n * TIME, (0, 1), PREY, "DOP853", rtol=1e-11, atol=1e-11)
    return stats.binom(PREY, 1 - path.y[:, -1] / PREY)


def simulated(design, seed=0, mortality=0.08):
    eaten = distribution(design, 0.5, 0.08, mortality).rvs(random_state=np.random.default_rng(seed))
    return {"prey": PREY, "predators": PREDATORS, "eaten": eaten, "time": TIME}


def maximum(design, data, rows=slice(None), **held):
    start = {name: x for name, x in {"a": 0.5, "h": 0.08, "mortality": 0.08}.items() if name not in held}

    def cost(x):
        return (
            -distribution(design, **dict(zip(start, np.exp(x), strict=True)), **held).logpmf(data["eaten"])[rows].sum()
        )

    best = optimize.minimize(cost, np.log(list(start.values())), jac="3-point")
    return dict(zip(start, np.exp(best.x), strict=True)) | held, -best.fun


def without_controls(data):
    return {name: values[HUNTED] for name, values in data.items()}


@pytest.mark.parametrize("design", ["replaced", "depleted", "parasitoid"])
@pytest.mark.parametrize("fix", [{}, {"h": 0.1}, {"mortality": 0.05}], ids=str)
def test_against_scipy(design, fix):
    data = simulated(design)
    whole = fit(data, design=design, responses="holling2", fix=fix)
    found, rows = whole.fits["holling2"], HUNTED | ("mortality" not in fix)
    parameters, loglik = maximum(design, data, rows, **fix)
    assert found.parameters == pytest.approx(parameters, rel=1e-4) and found.fixed == tuple(fix)
    assert found.loglik == pytest.approx(loglik, abs=1e-6)
    k, n = 3 - len(fix), rows.sum()
    assert found.aicc == pytest.approx(-2 * loglik + 2 * k * n / (n - k - 1))
    assert (whole.trials, whole.controls) == (n, n - HUNTED.sum())
    counts = distribution(design, **parameters)
    squares = (data["eaten"] - counts.mean()) ** 2 / counts.var()
    assert found.dispersion == pytest.approx(squares[HUNTED].sum() / (HUNTED.sum() - 2 + ("h" in fix)), rel=1e-3)
    name = "a" if fix else "mortality"
    for end in found.ci95[name]:
        assert loglik - maximum(design, data, rows, **fix, **{name: end})[1] == pytest.approx(DROP, abs=1e-3)


def test_controls_in_which_nothing_died_are_left_out_and_named():
    data = simulated("depleted", mortality=0)
    found, bare = (fit(each, design="depleted", responses="holling2") for each in (data, without_controls(data)))
    assert found.to_dict()["fits"] == bare.to_dict()["fits"]
    assert "controls are left out: 1-12." in str(found)


@pytest.mark.parametrize(
    ("column", "labels", "controls"),
    [
        ("predator", ("crab", "none"), None),
        ("Predator present", (True, False), None),
        ("predators", (1, "control"), None),
        ("treatment", ("predator", "Control"), None),
        ("arena", ("crab", "no predator"), None),
        ("code", ("A", "K"), {"code": "K"}),
    ],
)
def test_controls_marked_by_a_label(column, labels, controls):
    data = {"prey": [10, 30, 10, 30], "eaten": [5, 15, 1, 3], column: [label for label in labels for _ in range(2)]}
    found = fit(data, design="replaced", responses="holling1", controls=controls)
    assert found.fits["holling1"].parameters == pytest.approx({"a": 0.4, "mortality": 0.1})
    assert "taken as controls" in str(found)


def test_a_label_can_be_overruled():
    data = {"prey": [10, 30], "eaten": [5, 15], "predator": ["infected", "control"]}
    found = fit(data, design="replaced", responses="holling1", controls=False)
    assert found.fits["holling1"].parameters == pytest.approx({"a": 0.5}) and "Warning" not in str(found)


def test_each_group_has_the_controls_that_fit_it():
    data = {"prey": [100] * 6, "eaten": [50, 70, 10, 60, 90, 30], "predator": ["crab", "fish", "none"] * 2}
    found = fit(
        data | {"heat": np.repeat([10, 20], 3)}, design="replaced", responses="holling1", by=["predator", "heat"]
    )
    rates = {label: group.fits["holling1"].parameters["a"] for label, group in found.groups.items()}
    assert rates == pytest.approx({"crab, 10": 0.4, "fish, 10": 0.6, "crab, 20": 0.3, "fish, 20": 0.6})
    assert "Control rows: 3, 6" in str(found)
    lines = isocline.plot(found, Figure().subplots()).lines
    ends = {round(line.get_ydata()[-1], 3) for line in lines if len(line.get_ydata()) > 6}
    assert ends == {50, 70, 60, 90, 20}
    assert "No control meets" in str(fit(data, design="replaced", responses="holling1", where={"predator": "crab"}))


def test_shared_controls_count_once_when_groups_are_compared():
    eaten = np.array([48, 52, 68, 72, 9, 11])
    data = {"prey": [100] * 6, "eaten": eaten, "predator": np.repeat(["crab", "fish", "none"], 2)}
    apart, pooled = (stats.poisson.logpmf(eaten, np.repeat(means, 2)).sum() for means in ([50, 70, 10], [60, 60, 10]))
    gain = 2 * (apart - pooled) - 2 * 3 * 6 / 2 + 2 * 2 * 6 / 3
    assert f"worse than one for all, by {-gain:.1f}" in str(
        fit(data, design="replaced", responses="holling1", by="predator")
    )


@pytest.mark.parametrize(
    ("response", "fix", "same"),
    [
        ("holling2", {"h": 0}, "holling1"),
        ("ivlev", {"h": 0}, "holling1"),
        ("holling-q", {"q": 2}, "holling3"),
        ("arditi-akcakaya", {"m": 1}, "ratio-dependent"),
        ("crowley-martin", {"w": 0}, "holling2"),
        ("own = a*N/(1 + N/k)", {"k": math.inf}, "holling1"),
    ],
)
def test_a_fixed_value_gives_the_nested_response(response, fix, same):
    data = without_controls(simulated("depleted"))
    (got,), (want,) = (
        fit(data, design="depleted", responses=r, fix=f).fits.values() for r, f in ((response, fix), (same, {}))
    )
    assert (got.loglik, got.aicc, got.dispersion) == pytest.approx((want.loglik, want.aicc, want.dispersion), rel=1e-6)
    assert got.parameters == pytest.approx(want.parameters | fix, rel=1e-4) and not got.boundary
    assert got.ci95_corrected["a"] == pytest.approx(want.ci95_corrected["a"], rel=1e-3)
    assert all(got.ci95[name] == (value, value) for name, value in fix.items())


@pytest.mark.parametrize("design", ["replaced", "depleted"])
def test_every_parameter_fixed(design):
    data, fix = simulated(design), {"a": 0.5, "h": 0.08, "mortality": 0.08}
    found = fit(data, design=design, responses="holling2", fix=fix).fits["holling2"]
    assert found.aicc == pytest.approx(-2 * distribution(design, **fix).logpmf(data["eaten"])[HUNTED].sum())


def test_fixed_interference_needs_only_one_predator_density():
    data = {"prey": [10, 20], "eaten": [4, 8], "predators": [4, 4]}
    found = fit(data, design="replaced", responses="hassell-varley", fix={"m": 0.5})
    assert found.fits["hassell-varley"].parameters == pytest.approx({"a": 0.2, "m": 0.5})


def test_responses_that_fixing_makes_one_are_named():
    found = fit({"prey": [5, 10, 20, 40], "eaten": [1, 2, 4, 9]}, design="replaced", fix={"h": 0})
    assert "holling1, holling2 and ivlev are one curve" in str(found) and "h = 0 (fixed)" in str(found)


@pytest.mark.parametrize(
    ("fix", "message"),
    [({"H": 0}, "Did you mean 'h'"), ({"h": "1/2"}, "at a number"), ({"h": -1}, "negative"), ({"a": 0}, "is zero")],
)
def test_bad_fixed_values(fix, message):
    with pytest.raises(InputError, match=message):
        fit(simulated("replaced"), design="replaced", responses="holling2", fix=fix)


TEXT = "N' = N*(1 - N/K) - f*P; P' = 0.1*f*P - 0.6*P; a = 1; K = 50 in [10, 300]; N(0) = 20; P(0) = 1; "


def test_a_fixed_value_is_carried_into_every_draw():
    found = fit(simulated("replaced"), design="replaced", responses="holling2", fix={"h": 0.1})
    model = Model(TEXT + "f = holling2(N, a, handling); handling = 1")
    result = propagate(model, found, names={"h": "handling"}, along="K", draws=20)
    a = result.draws["a"]
    assert result.model.parameters["handling"] == result.estimates["handling"] == 0.1 and a.std() > 0
    np.testing.assert_allclose(result.threshold.values, 2 * 0.6 / (a * (0.1 - 0.06)) + 1 / (a * 0.1), 1e-6)
    assert all(phrase in str(result) for phrase in ("h = 0.1", "Control rows: 1-12", "not put into the model"))
    with pytest.raises(InputError, match="has the parameter h, and the model has not"):
        propagate(model, found)
    with pytest.raises(InputError, match="cannot be swept"):
        propagate(model, found, names={"h": "handling"}, along="handling", range=(0.1, 1))


def test_a_model_without_the_fixed_parameter_keeps_its_own_of_that_name():
    data = simulated("replaced")
    found = fit(data, design="replaced", responses="holling2", fix={"h": 0})
    result = propagate(Model("N' = 1 - a*N*P - h*N; P' = 1 - P; a = 1; h = 0.3"), found, draws=400)
    assert result.model.parameters["h"] == 0.3 and "does not seem" not in str(result)

    # The draws carry the uncertainty of the controls too.
    def estimate(hunted, controls):
        exposure = PREY * TIME
        mortality = data["eaten"][controls].sum() / exposure[controls].sum()
        return (data["eaten"][hunted].sum() - mortality * exposure[hunted].sum()) / (exposure * PREDATORS)[hunted].sum()

    random = np.random.default_rng(1)
    kinds = [np.flatnonzero(HUNTED), np.flatnonzero(~HUNTED)]
    spread = np.std([estimate(*(random.choice(rows, len(rows)) for rows in kinds)) for _ in range(2000)])
    assert result.draws["a"].std() == pytest.approx(spread, rel=0.15)


def test_the_only_free_parameter_may_be_infinite():
    data = {"prey": np.repeat([5, 20, 80], 3), "eaten": [10, 11, 12] * 3}
    found = fit(data, design="replaced", responses="holling2", fix={"h": 0.1})
    result = propagate(Model(TEXT + "f = holling2(N, a, h); h = 1"), found, draws=20)
    assert result.model.parameters["a"] == math.inf and "100% of draws a is infinite" in str(result)
    assert result.lost["N"].probability == 1  # each predator takes 1/h however few are left, and grows at 0.4
