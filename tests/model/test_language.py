import math
import pickle

import pytest

import isocline
from isocline import InputError, Model, ModelError
from isocline.model.model import bundled_models


def value(expression):
    return Model(f"x' = 0; value = {expression}").parameters["value"]


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("-2^2", -4), ("2^3^2", 512), ("2**-1", 0.5), ("8/4/2", 1), ("1 - 2 - 3", -4), ("2*-3", -6), ("+.5e1", 5),
        ("1 + 1 < 3", 1), ("1 < 3 < 2", 0), ("2 >= 2", 1), ("2 != 2", 0), ("2 == 2", 1), ("if(1 > 2, 5, 7)", 7),
        ("heaviside(0)", 1), ("sign(-3)", -1), ("sign(0)", 0), ("log(exp(2))", 2), ("ln(1)", 0), ("log10(1000)", 3),
        ("max(1, 5, 3)", 5), ("min(4, 2)", 2), ("abs(-2)", 2), ("sqrt(9)", 3), ("atan(1)", math.pi / 4),
        ("cos(pi)", -1), ("inf", math.inf), ("3 − 2×2·2", -5), ("3²", 9), ("2×10⁻³", 0.002), ("1\u00a0≤\u202f2", 1),
    ],
)  # fmt: skip
def test_arithmetic(expression, expected):
    assert value(expression) == pytest.approx(expected, rel=1e-15)


def test_statements_come_in_any_order_and_names_are_the_users():
    model = Model("N(0) = K/2; I = lambda*E; dN/dt = f(N, I) # a; b\nf(x, K) = x*(1 - x/K); lambda = 2; E = 3; K = 4")
    assert repr(model.states) == "('N',)"
    assert dict(model.parameters) == {"lambda": 2, "E": 3, "K": 4}
    assert isocline.attractor(model).state == {"N": 6}
    assert isocline.attractor(model.set({"lambda": 1}, K=1)).start == {"N": 0.5}


def test_a_definition_hides_a_built_in():
    assert isocline.attractor(Model("N' = exp(N) - sin*N; exp(x) = 6; sin = 2")).state == {"N": 3}


def test_lookalike_letters_are_one_name():
    assert Model("d𝑁/dt = \u00b5*N; \u03bc = 2").set({"\u00b5": 3}).parameters == {"\u03bc": 3}


def test_lags_of_states_and_of_defined_names():
    model = Model("N[t+1] = N[t] + g[t-1]; g = N; N(0) = 1")
    assert isocline.simulate(model, 6).states["N"] == pytest.approx([1, 2, 3, 5, 8, 13, 21])


@pytest.mark.parametrize("name", bundled_models())
def test_bundled_models_load(name):
    model = isocline.load(name)
    assert (model.kind == "delay") == ("(t -" in model.text)


@pytest.mark.parametrize(
    ("text", "line", "column", "words"),
    [
        ("dN/dt = rate*N\nrates = 1", 1, 9, "Did you mean 'rates'"),
        ("r = 1\ndN/dt = rN", 2, 9, "Did you mean 'r*N'"),
        ("dN/dt = 2N", 1, 10, "write '2*N'"),
        ("a = 1; dN/dt = a(1 - N)", 1, 16, "write 'a*(...)'"),
        ("dN/dt = N(1 - N)", 1, 9, "write 'N*(...)'"),
        ("dN/dt = (1 - N)(N - 2)", 1, 16, "operator is missing"),
        ("dN/dt = N\nP(0) = 1", 2, 1, "'P' has no equation"),
        ("dN/dt = a\na = b\nb = 2*a", 2, 1, "circular definition: a needs b needs a"),
        ("dN/dt = f(N)\nf(x) = f(x)", 2, 1, "circular"),
        ("dN/dt = N\nP[t+1] = P", 2, 1, "line 1 is a differential equation"),
        ("dN/dt = N\nN = 5", 2, 1, "N(0) = "),
        ("dN/dt = N; dN/dt = 1", 1, 12, "twice"),
        ("N(t+1) = N", 1, 1, "N[t+1]"),
        ("dN/dt = N*(1 - N", 1, 11, "never closed"),
        ("dN/dt = N*", 1, 11, "ends too soon"),
        ("dN/dt = N\nr = 0,5", 2, 6, "decimals with a point"),
        ("dN/dt = e^N", 1, 9, "exp("),
        ("dN/dt = exp(N, 2)", 1, 9, "takes 1 argument"),
        ("dN/dt = N; t = 3", 1, 12, "reserved"),
        ("dN/dt = N; K = 1 in [5, 2]", 1, 12, "lower end first"),
        ("dN/dt = N; N(0) = N", 1, 19, "cannot depend on states"),
        ("dN/dt = N(t + 1)", 1, 9, "future"),
        ("dN/dt = N(t - N)", 1, 9, "state-dependent"),
        ("N[t+1] = N[t+1]", 1, 10, "future"),
        ("N[t+1] = N[t-1000000000]", 1, 10, "lags"),
        ("# nothing", 1, 1, "no equation"),
        ("dN/dt = __import__('os')", 1, 20, "unexpected"),
        ("dN/dt = 9^9^9^9", 1, 11, "too large"),
        ("dN/dt = 1e-999", 1, 9, "too small"),
        ("dN/dt = " + "(" * 10_000 + "N" + ")" * 10_000, 1, 49, "limit of 40"),
        ("dN/dt = " + "-" * 10_000 + "N", 1, 9, "nested too deeply"),
        ("dN/dt = " + "N^" * 10_000 + "N", 1, 9, "nested too deeply"),
        ("dN/dt = " + "N+" * 10_000 + "N", 1, 1, "limit of 2000"),
        ("\n".join(f"x{k}' = 1" for k in range(11)), 11, 1, "at most 10 species"),
    ],
    ids=lambda item: str(item)[:30],
)
def test_a_mistake_is_named_with_its_place(text, line, column, words):
    with pytest.raises(ModelError) as caught:
        Model(text)
    assert words in caught.value.problem
    assert (caught.value.line, caught.value.column) == (line, column)


def test_functions_that_double_in_size_are_refused():
    text = "N' = f60(N); f0(x) = x*x + 1\n" + "\n".join(f"f{k + 1}(x) = f{k}(f{k}(x))" for k in range(60))
    with pytest.raises(ModelError, match="limit"):
        Model(text)


def test_a_long_chain_of_names_needs_no_recursion():
    text = "N' = a1500 - N; a0 = 1\n" + "\n".join(f"a{k + 1} = a{k} + 1" for k in range(1500))
    with pytest.raises(ModelError, match="limit"):
        Model(text.replace("+ 1", "+ a0*a0 - N"))
    assert isocline.attractor(Model(text)).state == {"N": 1501}


def test_oversized_text_is_refused():
    with pytest.raises(InputError, match="100,000"):
        Model("N' = N\n" + "#" * 100_000)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_files_as_people_save_them(tmp_path, encoding, ending):
    path = tmp_path / "saved.model"
    path.write_bytes(ending.join(["# café", "dN/dt\u00a0= µ·N – N²", "µ = 2×3", ""]).encode(encoding))
    model = isocline.load(path)
    assert model.text.startswith("# café\n")
    assert [e.state["N"] for e in isocline.equilibria(model).equilibria] == [0, 6]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"k": 1}, "Did you mean 'K'"),
        ({"x": 1}, "is a state"),
        ({"f": 1}, "computed"),
        ({"K": "six"}, "must be a number"),
        ({"K": math.nan}, "must be a number"),
        ({"K": None}, "must be a number"),
    ],
)
def test_set_refuses(change, words):
    with pytest.raises(InputError, match=words):
        isocline.load("group-defence").set(change)


def test_a_model_is_immutable_and_can_be_pickled():
    model = isocline.load("ricker")
    changed = model.set(r="1/4", K="inf")
    assert model.parameters["r"] == 1.5
    assert pickle.loads(pickle.dumps(changed)).parameters == {"r": 0.25, "K": math.inf}
    with pytest.raises(TypeError):
        model.parameters["r"] = 2


def test_parameter_values_that_leave_a_rate_undefined_are_refused():
    with pytest.raises(InputError, match="divides by zero at K = 0"):
        isocline.equilibria(isocline.load("group-defence").set(K=0))
    with pytest.raises(InputError, match="has no value.*a = -1"):
        isocline.simulate(Model("N' = sqrt(a)*N; a = -1"), 1)


def test_raised_letters_are_powers():
    assert isocline.attractor(Model("N' = 9 - Nᶿ; θ = 2")).state == {"N": 3}
