"""Fits against published data, independent likelihoods, closed forms and simulated coverage."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.integrate import solve_ivp
from scipy.special import lambertw

import isocline
from isocline import InputError, Model, fit

SHARED = Path(__file__).parents[3] / "shared"
PUBLISHED = json.loads((Path(__file__).parents[1] / "reference" / "fits.json").read_text("utf-8"))["cases"]
PREY, PREDATORS = (x.ravel() for x in np.meshgrid(np.repeat([4, 8, 16, 32, 64, 128], 2), [1, 3, 9]))


def simulated(seed=0, design="depleted", w=2.0):
    random, rate = np.random.default_rng(seed), 0.3 * PREY / (1 + 0.3 * 0.1 * PREY + 0.3 * w * PREDATORS)
    if design == "replaced":
        eaten = random.poisson(rate * PREDATORS * 2)
    else:
        eaten = random.binomial(PREY, -np.expm1(-rate * PREDATORS * 2 / PREY))
    return {"prey": PREY, "predators": PREDATORS, "eaten": eaten, "time": np.full(len(PREY), 2.0)}


@pytest.mark.parametrize("case", PUBLISHED, ids=lambda case: case["id"])
def test_published_trials(case):
    if not (path := SHARED / "data" / case["data"]).exists():
        pytest.skip("the published data are not part of the project")
    columns = {k: v for k, v in case["columns"].items() if v and k != "se"} | case.get("constants", {})
    by, label = next(iter(case.get("subset", {None: None}).items()))
    found = fit(path, design=case["design"], responses=list(case["fits"]), by=by, **columns)
    for name, want in case["fits"].items():
        got = (found.groups[label] if by else found).fits[name]
        assert (got.loglik, got.aicc) == pytest.approx((want["loglik"], want["aicc"]), abs=1e-5)
        assert got.dispersion == pytest.approx(want["dispersion"], rel=1e-4)
        assert got.parameters == pytest.approx(
            {k: math.inf if x is None else x for k, x in want["parameters"].items()}, rel=1e-3
        )
        assert list(got.boundary) == want.get("boundary", [])
        for parameter, ends in want.get("ci95", {}).items():
            assert got.ci95[parameter] == pytest.approx([math.inf if x is None else x for x in ends], rel=1e-3)


def test_depletion_against_rogers_equation_and_scipy():
    data = simulated()

    def cost(x):
        a, h, w = np.exp(x)
        a = a / (1 + a * w * PREDATORS)
        left = lambertw(a * h * PREY * np.exp(a * (h * PREY - PREDATORS * 2))).real / (a * h)
        return -stats.binom.logpmf(data["eaten"], PREY, 1 - left / PREY).sum()

    best = optimize.minimize(cost, np.log([0.3, 0.1, 2]), method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-10})
    found = fit(data, design="depleted", responses="beddington-deangelis").fits["beddington-deangelis"]
    assert found.loglik == pytest.approx(-best.fun, abs=1e-7)
    assert list(found.parameters.values()) == pytest.approx(np.exp(best.x), rel=1e-4)
    for end in found.ci95["w"]:
        held = optimize.minimize(lambda x, end=end: cost([*x, math.log(end)]), best.x[:2], method="Nelder-Mead")
        assert held.fun - best.fun == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, abs=1e-3)


@pytest.mark.parametrize(
    ("response", "rate"),
    [
        ("ivlev", lambda n, p, a, h: -np.expm1(-a * h * n) / h),
        ("holling-q", lambda n, p, a, h, q: a * n**q / (1 + a * h * n**q)),
        ("own = c*tanh(N/k)/sqrt(P)", lambda n, p, c, k: c * np.tanh(n / k) / np.sqrt(p)),
    ],
)
def test_depletion_against_integration(response, rate):
    data = simulated(1)
    (found,) = fit(data, design="depleted", responses=response).fits.values()
    path = solve_ivp(
        lambda _, n: -rate(n, PREDATORS, **found.parameters) * PREDATORS, (0, 2), PREY, rtol=1e-11, atol=1e-12
    )
    assert found.loglik == pytest.approx(
        stats.binom.logpmf(data["eaten"], PREY, 1 - path.y[:, -1] / PREY).sum(), abs=1e-6
    )


def test_huge_counts_do_not_overflow():
    prey = np.array([1e3, 1e4, 1e5, 1e6, 1e7])
    eaten = [optimize.brentq(lambda y, n=n: math.log(n / (n - y)) / 3 + y * 1e-3 - 1, 0, 999.999) for n in prey]
    found = fit({"prey": prey, "eaten": eaten}, design="depleted", responses="holling2").fits["holling2"]
    assert found.parameters == pytest.approx({"a": 3, "h": 1e-3}, rel=1e-4)


def test_a_parasitoid_likelihood():
    data = simulated(2)
    (found,) = fit(data, design="parasitoid", responses="hassell-varley").fits.values()
    share = -np.expm1(-found.parameters["a"] * PREDATORS ** (1 - found.parameters["m"]) * 2)
    assert found.loglik == pytest.approx(stats.binom.logpmf(data["eaten"], PREY, share).sum())


def test_intervals_cover_the_truth():
    truth, covered = {"a": 0.3, "h": 0.1, "w": 2}, []
    for seed in range(40):
        (found,) = fit(simulated(seed, "replaced"), design="replaced", responses="beddington-deangelis").fits.values()
        covered += [found.ci95[name][0] <= value <= found.ci95[name][1] for name, value in truth.items()]
    assert 0.89 <= np.mean(covered) < 1


def test_nesting_and_a_change_of_time_unit():
    data = simulated(3, "replaced", w=0)
    days, minutes = (fit(data | {"time": data["time"] * k}, design="replaced").fits for k in (1, 1440))
    for name, found in days.items():
        assert minutes[name].loglik == pytest.approx(found.loglik, abs=1e-7)
        assert minutes[name].parameters["a"] == pytest.approx(found.parameters["a"] / 1440, rel=1e-3)
        if len(found.parameters) == 3:
            assert found.loglik >= days["holling2"].loglik - 1e-9
    assert sum(found.weight for found in days.values()) == pytest.approx(1)


def test_limits_are_answers():
    eaten = PREY / (0.1 * PREY + 2 * PREDATORS**1.2) * PREDATORS
    found = fit({"N": PREY, "P": PREDATORS, "eaten": eaten}, design="replaced", responses="beddington_deangelis")
    (fitted,) = found.fits.values()
    assert (fitted.parameters["a"], fitted.boundary, fitted.ci95["a"][1]) == (math.inf, ("a",), math.inf)
    assert "a" not in fitted.limit and "a = inf" in str(found)
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["fits"][found.best]["parameters"]["a"] == "inf"


def test_means_give_the_estimates_of_their_raw_counts():
    data = simulated(4)
    means = {name: np.reshape(values, (-1, 2)).mean(axis=1) for name, values in data.items()}
    raw, mean = (fit(d, design="depleted", responses="holling2", replicates=n) for d, n in ((data, 1), (means, 2)))
    assert raw.trials == mean.trials == 2 * mean.rows
    assert mean.fits["holling2"].ci95["h"] == pytest.approx(raw.fits["holling2"].ci95["h"], rel=1e-4)


def test_overdispersion_widens_the_intervals():
    data = simulated(5, "replaced")
    found = fit(data | {"eaten": data["eaten"] * 9}, design="replaced", responses="holling1")
    fitted = found.fits["holling1"]
    widths = [math.log(high / low) for low, high in (fitted.ci95["a"], fitted.ci95_corrected["a"])]
    assert widths[1] / widths[0] == pytest.approx(math.sqrt(fitted.dispersion), rel=0.01)
    assert "Warning" in str(found)


def test_groups_and_their_files(tmp_path):
    data = simulated(6, "replaced") | {"site": np.tile(["=1+1", "<b>$x$"], len(PREY) // 2)}
    found = fit(data, design="replaced", responses="holling1", by="site")
    exposure = (PREY * PREDATORS * 2)[::2].sum()
    assert found.groups["=1+1"].fits["holling1"].parameters["a"] == pytest.approx(data["eaten"][::2].sum() / exposure)
    for name in ("fit.csv", "fit.html"):
        isocline.save(found, tmp_path / name)
    assert "\n'=1+1," in (tmp_path / "fit.csv").read_text()
    assert "<b>" not in (tmp_path / "fit.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        ({}, {"design": None}, "design is needed"),
        ({"eaten": [1, 9, 3]}, {}, "row 2: 9 were taken of 8"),
        ({"eaten": [1, 2, -3]}, {}, "row 3: 'eaten' is negative"),
        ({"eaten": [None, 2, 3]}, {}, "'eaten' is missing in row 1"),
        ({"eaten": [0, 0, 0]}, {}, "no prey was eaten"),
        ({"time": [0, 1, 1]}, {}, "row 1.*a time of 0"),
        ({"predators": [0, 0, 1], "eaten": [1, 2, 0]}, {}, "no prey was eaten in any trial with a predator"),
        ({}, {"responses": "crowley-martin"}, "two or more predator densities"),
        ({"prey": [8, 8, 8]}, {"responses": "holling2"}, "cannot tell the parameters apart"),
        ({}, {"responses": "holing2"}, "Did you mean 'holling2'"),
        ({}, {"responses": "__import__('os')*N"}, "in the formula"),
        ({"killed": [1, 1, 1]}, {}, "could each be eaten"),
        ({}, {"time": "hours"}, "no column 'hours'"),
    ],
)
def test_bad_trials(change, arguments, message):
    with pytest.raises(InputError, match=message):
        fit({"prey": [4, 8, 16], "eaten": [1, 2, 3]} | change, **{"design": "depleted"} | arguments)


def test_every_listed_response_serves_a_model():
    values = {"N": 3.0, "P": 2.0, "a": 0.7, "h": 0.4, "q": 1.5, "m": 0.6, "w": 0.3, "b": 0.2}
    for about in isocline.responses().responses.values():
        model = Model(f"x' = {about['call']} - x;" + ";".join(f"{k} = {v}" for k, v in values.items()))
        (rest,) = isocline.equilibria(model).equilibria
        assert rest.state["x"] == pytest.approx(eval(about["formula"].replace("^", "**"), {"exp": math.exp}, values))


def test_a_model_may_define_a_response_anew():
    assert isocline.equilibria(Model("holling2(x) = 5; N' = holling2(1) - N")).equilibria[0].state["N"] == 5
    with pytest.raises(isocline.ModelError, match=r"holling2\(N, a, h\)"):
        Model("N' = holling2(N, 1)")
