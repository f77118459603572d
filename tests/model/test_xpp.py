"""Files to and from XPPAUT, against XPPAUT itself where it is installed."""

import re
import shutil
import subprocess
import warnings

import numpy as np
import pytest

import isocline
from isocline import Model, ModelError
from isocline.model.expr import evaluate
from isocline.model.model import definition_of, starts_of

needs_xpp = pytest.mark.skipif(not shutil.which("xppaut"), reason="XPPAUT is not installed")
FINE = "@ meth=rungekutta, dt=0.001, nout=100, total=6, delay=5\n"
FILES = {
    "case": "# prey\r\nparams R=1,k=5 a=.5\r\nDn/dT=r*n*(1-N/K)-A*n*p\r\np'=n*P/4-p\r\ni n=3, p=1\r\n",
    "precedence": "x'=2^3^.5/9-2*3>4+(1+1<3)-x^2+(-1<0)\ny'=-2^2+(x>.5&x<1|x>2)+not(x>1)-y\n",
    "calls": "f(x,t)=g(x)*t\ng(u)=if(u>1)then(ln(u))else(heav(u-.5))\nx'=f(y,2)-x\ny'=max(1,log(9))-y*abs(asin(.3))\n",
    "fixed, held and aux": "par a=2\nnumber in=3\n!b=a*in\ng=b/(1+x)\nx'=g-x\naux g=5*g\nx(0)=1\n",
    "arrays": "x[1..2]'=[j]*x[j+1]-x[j]\nx3'=sum(1,3)of(i'^2)/14-x3\n%[1..2]\ny[j]'=x[j]-y[j]\n%\ninit x[1..2]=1\n",
    "states that turn negative": "v'=v-v^3/3-w+.5\nw'=.08*(v+.7-.8*w)\nh'=h*(1-h)-.3\ninit h=.6\n",
    "forcing": "x'=sin(t)-x\n",
    "history after init": "x'=x*(1-delay(x,1.5))\ninit x=.5\n",
    "a varying history": "par tau=1\nx'=-delay(x,tau)\nx(0)=1+t\n",
    "misread numbers": "par a=1/4, b=a\nx'=a+b-x\nx(0)=2*3\n",
    "a map": "x(t+1)=3.2*x*(1-x)\ny(t+1)=x-y/2+t\ninit x=.1\n",
    "a map by its option": "x'=1.5*x*exp(-x)\ninit x=.1\n@ meth=d\n",
}


def run_xpp(text, folder):
    (folder / "run.ode").write_text(text)
    (folder / "output.dat").unlink(missing_ok=True)
    subprocess.run(["xppaut", "run.ode", "-silent"], cwd=folder, capture_output=True, timeout=60, check=True)
    return np.loadtxt(folder / "output.dat", ndmin=2)


def loaded(text, folder):
    (folder / "my.ode").write_bytes(text.encode())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return isocline.load(folder / "my.ode"), " ".join(str(warning.message) for warning in caught)


def assert_same_orbit(model, table, tolerance):
    states = isocline.simulate(model, table[-1, 0], times=table[:, 0]).states
    assert len(table) > 5
    for ours, theirs in zip(states.values(), table.T[1:], strict=False):
        np.testing.assert_allclose(ours, theirs, atol=tolerance * np.abs(theirs).max())


@needs_xpp
@pytest.mark.parametrize("name", FILES)
def test_imported_orbits(name, tmp_path):
    text = FILES[name] + ("@ total=12\n" if "map" in name else FINE) + "done\n"
    # XPP's fixed steps cross a jump with an error of about one step.
    assert_same_orbit(loaded(text, tmp_path)[0], run_xpp(text, tmp_path), 1e-3)


@needs_xpp
@pytest.mark.parametrize(
    "model",
    [
        *map(
            isocline.load, ("group-defence", "infected-prey", "threshold-predator-q", "blowflies", "stage-beddington")
        ),
        Model("α' = -2^-α + k*K^2^0.5/a_very_long_name - (α > 1)*α; k = 1; K = 2; a_very_long_name = 2; α(0) = 0.5"),
        Model("N[t+1] = N*exp(r*(1 - N[t-2])) - 0.3; r = 1.1; N(0) = 0.6"),
        Model("N' = N*(1 - N/K) - 0.6; K = inf; N(0) = 0.5"),
        Model("N' = N*(1 - N(t - 2)); history N = 1 + t/4; N(0) = 0.3"),
        Model("N' = N*(1 - N) - 2*N*(t > 9)*(t < 9.2); N(0) = 1"),
    ],
    ids=range(10),
)
def test_exported_orbits(model, tmp_path):
    isocline.save(model, tmp_path / "out.ode")
    text = (tmp_path / "out.ode").read_text().replace("total=100", "total=18")
    table = run_xpp(text, tmp_path)
    assert_same_orbit(model, table, 1e-3)
    assert_same_orbit(loaded(text, tmp_path)[0], table, 1e-3)


def random_formula(random, depth=3):
    """Brackets are seldom written, so that the order of the operations is XPP's to decide."""

    def part():
        return random_formula(random, depth - 1)

    if not depth or random.random() < 0.15:
        return str(random.choice(["a", "B", "c", "2", "0", ".5", "1.5e0", "[j]", "[j+1]", "[j-1]", "[j*2]"]))
    if random.random() < 0.65:
        operator = random.choice(["+", "-", "*", "*", "/", "^", "**", "&", "|", "<", ">", "<=", ">=", "==", "!="])
        # XPP divides by 2e-15 in place of zero, and so has values where there are none.
        return part() + operator + (random.choice(["a", "(B-1)", "2"]) if operator == "/" else part())
    form = random.choice(["({})", "(-{})", "not({})", "not({})", "heav({})", "sign({})", "abs({})", "sin({})"] + [
        "max({},{})", "f({},{})", "if({})then({})else({})", "sum(1,3)of(i'*{})"
    ])  # fmt: skip
    return form.format(part(), part(), part())


def first_step(text, folder):
    """The start and the next generation, as isocline reads them; None if it refuses."""
    try:
        model = loaded(text, folder)[0]
    except ModelError:
        return None
    start = starts_of(model)
    return np.array(
        [[start[x] for x in model.states], evaluate(definition_of(model).rates, {**model.parameters, **start})]
    )


ONE_STEP = "\npar a=1.3,b=-.7,c=0\nf(u,v)=u-2*v\n@ meth=discrete,total=1,bound=1e30\ndone\n"


@needs_xpp
def test_random_formulas_are_read_as_xpp_reads_them_or_refused(tmp_path, count=120):
    random, compared = np.random.default_rng(0), 0
    for _ in range(count):
        low, formula = random.integers(1, 12), random_formula(random)
        text = f"x[{low}..{low + 1}]'={formula}" + ONE_STEP
        with np.errstate(all="ignore"):
            ours = first_step(text, tmp_path)
        if ours is None or not (np.abs(ours) < 1e9).all():
            continue
        try:
            theirs = run_xpp(text, tmp_path)[:, 1:]
        except FileNotFoundError:  # XPP itself refuses some, such as 2!=b
            continue
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-6, err_msg=text)
        compared += 1
    assert compared > count / 2


@needs_xpp
@pytest.mark.parametrize(
    "text",
    [
        "x'=not(a)^0\ny'=not(c)>b\nz'=a-not(c)*2",
        "x[1..3]'=[j + 2]-[j*3]+[7]\nx[1..3](0)=[j]/4+a\ninit x1=5",
        "%[2..3]\nx[j]'=[j-1]\nx[j](0)=[j]/4\n%",
    ],
)
def test_nots_and_arrays(text, tmp_path):
    text += ONE_STEP
    np.testing.assert_allclose(first_step(text, tmp_path), run_xpp(text, tmp_path)[:, 1:], rtol=1e-6)


def test_which_states_are_populations(tmp_path):
    def signed(name):
        return re.findall(r"(?m)^(\w+) in \[-", loaded(FILES[name], tmp_path)[0].text)

    assert signed("case") == signed("history after init") == []
    assert signed("states that turn negative") == ["v", "w", "h"]
    assert (signed("a varying history"), signed("a map")) == (["x"], ["y"])


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("x'=a\npar a=1/4", "line 2: XPP reads 'a=1/4' as 1"),
        ("x'=-x\n@meth=discrete", "touches the @"),
        ("x'=-delay(x,1)\ninit x=1\n@ delay=2", "history of x is 0"),
        ("x'=-delay(x,1)", "without '@ delay='"),
        ("a=b\nb=x\nx'=a", "stale b"),
        ("x'=x*(1-x)-.1\ninit x=.9", "x can turn negative"),
        ("x'=-x\naux p=mod(t,1)", "aux p is only output"),
        ("x'=2 3", "drops the blanks"),
    ],
)
def test_warnings(text, warning, tmp_path):
    model, said = loaded(text, tmp_path)
    assert warning in said and warning in model.text


def test_blanks_and_the_last_line(tmp_path):
    model, said = loaded("par a = 2\ninit x = 3\nd = 4\nx' = a - d*x\ndog\nwiener w\n", tmp_path)
    assert (dict(model.parameters), isocline.simulate(model, 1).start["x"], said) == ({"a": 2, "d": 4}, 3, "")


@pytest.mark.parametrize(
    ("line", "problem"),
    [
        ("wiener w", "wiener"),
        ("global 1 x-1 {x=0}", "global"),
        ("table f % 5 0 1 t", "table"),
        ("y'=ran(1)", "ran is not supported"),
        ("0=x-1", "algebraic"),
        ("#include other.ode", "#include"),
        ("X'=1", "declared twice"),
        ("y'=b", "unknown name 'b'"),
        ("y'=(x", "lacks"),
        *((f"y[1..2]'=[{index}]", "does not read the index") for index in ("j/2", "2*j", "j*2+1", "j*-1", "J", " j")),
        *((f"y'={before}not(x)", "miscalculates") for before in ("2*", "2^", "x&", "x>", "-")),
        ("y'=sum(1,2)of(sum(1,3)of(i'))", "one inside another"),
        ("y[1..2]'=z[3..4]", "only one range"),
    ],
)
def test_refusals(line, problem, tmp_path):
    with pytest.raises(ModelError, match=problem) as refused:
        loaded(f"x'=-x\n\n{line}\ndone", tmp_path)
    assert refused.value.line == 3


def test_a_model_is_saved_with_its_present_values(tmp_path):
    model = Model("N' = r*N*(1 - N/K)\nr = 1/2; K = 10 in [1, 20]  # K = 10 is usual").set(r=2, K=1e-7)
    isocline.save(model, tmp_path / "saved.model")
    assert (tmp_path / "saved.model").read_text().endswith("r = 2; K = 1e-07 in [1, 20]  # K = 10 is usual")
