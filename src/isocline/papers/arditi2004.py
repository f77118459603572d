"""Does interference stabilise? Hassell-Varley-Holling (HVH) against Beddington-DeAngelis (BDA)."""

from __future__ import annotations

import math

import isocline
from isocline.papers.notebook import GREY, Notebook, first, inside, near, titled, values

CITATION = (
    "Arditi, Callois, Tyutyunov & Jost (2004). Does mutual interference always stabilize predator-prey dynamics? "
    "A comparison of models. Comptes Rendus Biologies 327: 1037-1057."
)
OURS = (
    "The paper gives a = 0.5, h = 0.1, e = 0.2, q = 0.9 and K = 70 for Fig. 3, and the values of Fig. 4. "
    "All other values are ours, r = 0.5 among them. Its alpha is written a."
)
STEPS = 45
HVH, BDA = isocline.load("hvh-malthus"), isocline.load("bda-malthus")
HVH_K, BDA_K = isocline.load("hvh-logistic"), isocline.load("bda-logistic")
FEEDS, NET = "e > h*q", "(e - h*q)"
VORACIOUS = {"a": (5, 10), "r": (3, 10), "K": (1, 60), "m": (1.1, 1.3)}
Panel = tuple[str, isocline.Model, dict[str, float], float, float]  # and the two ends of its axes


def work_through(book: Notebook) -> None:
    _isoclines(book)
    _maps(book)
    _malthusian(book)
    _special_cases(book)
    _logistic_hvh(book)
    _logistic_bda(book)


def _isoclines(book: Notebook) -> None:
    panels: list[Panel] = [
        ("no interference: oscillations grow", HVH, {"m": 0}, 120, 12),
        ("HVH: stable", HVH, {"m": 0.6}, 90, 10),
        ("ratio-dependent: explosion", HVH, {"m": 1}, 90, 20),
        ("ratio-dependent: extinction", HVH, {"m": 1, "r": 0.15}, 40, 15),
        ("HVH: a saddle", HVH, {"m": 1.5}, 8, 1),
        ("BDA: stable", BDA, {"w": 0.7}, 100, 11),
    ]
    humped: dict[str, float] = {"e": 0.3, "r": 1, "m": 2}
    logistic: list[Panel] = [
        ("no interference: a cycle", HVH_K, {"m": 0, "K": 70}, 75, 5),
        ("HVH: no hump", HVH_K, {"m": 0.6, "K": 10}, 11, 1),
        ("HVH: a hump", HVH_K, {"m": 0.6, "K": 70}, 75, 4),
        ("HVH: two equilibria", HVH_K, humped | {"K": 10}, 11, 2),
        ("HVH: no equilibrium", HVH_K, humped | {"K": 6}, 7, 2),
        ("HVH: a broken prey isocline", HVH_K, humped | {"K": 8}, 9, 2),
        ("BDA with rw < 1", BDA_K, {"w": 0.7}, 75, 4),
        ("BDA with rw > 1", BDA_K, {"r": 1, "w": 1.5}, 75, 8),
    ]
    for name, growth, chosen in (("1", "Malthusian", panels), ("2", "logistic", logistic)):
        with book.figure(f"fig{name}", f"Fig {name}: isoclines with {growth} prey", 2, len(chosen) // 2) as axes:
            for ax, letter, (title, model, changes, prey, predators) in zip(axes, "abcdefgh", chosen, strict=False):
                box, start = {"N": (0, prey), "P": (0, predators)}, {"N": 0.4 * prey, "P": 0.25 * predators}
                isocline.plot(isocline.portrait(model.set(changes), box=box, start=start), ax)
                titled(ax, f"({letter}) {title}\n{values(changes)}")


def _maps(book: Notebook) -> None:
    with book.figure("fig3", "Fig 3: stability over prey growth r and interference w or m", 2, 2, 3.6) as axes:
        titles = ("(a) Malthusian BDA", "(b) Malthusian HVH", "(c) logistic BDA", "(d) logistic HVH")
        for ax, title, model, name in zip(axes, titles, (BDA, HVH, BDA_K, HVH_K), "wmwm", strict=True):
            box = {"r": (0.02, 5 if model in (BDA_K, HVH_K) else 2), name: (0, 1.5)}
            isocline.plot(isocline.stability_map(model, "r", name, box=box, grid=book.grid(160)), ax)
            titled(ax, title)
    with book.figure("fig4", "Fig 4: stability over enrichment K and interference w or m", 1, 2, 3.6) as (left, right):
        rich, grid = BDA_K.set(a=2, h=0.5, e=0.3, q=0.3, r=1), book.grid(160)
        isocline.plot(isocline.stability_map(rich, "K", "w", box={"K": (0.1, 100), "w": (0, 1)}, grid=grid), left)
        box = {"K": (1, 1000), "m": (0, 1.6)}
        isocline.plot(isocline.stability_map(HVH_K.set(r=1), "K", "m", box=box, grid=grid), right)
        right.axhline(10 / 11, color=GREY, linestyle=":", label="m = rh/(e - hq)")
        titled(left, "(a) BDA: a = 2, h = 0.5, e = q = 0.3, r = 1")
        titled(right, "(b) HVH: r = 1")


def _malthusian(book: Notebook) -> None:
    test, rho = book.test, f"(e*r/(a*{NET}))"
    test("eq. 7", "Coexistence needs e > hq.", HVH_K, f"coexists implies {FEEDS}")
    state = f"P == {rho}^(1/(1 - m)) and N == q*P/(e*r)"
    test("3.1.1", "The Malthusian HVH equilibrium has this closed form.", HVH, state, FEEDS)
    printed, right = "stable iff 0 < r*h/(e - h*a) < m < 1", f"stable iff r*h/{NET} < m < 1"
    test("eq. 8", "It is stable for rh/(e - ha) < m < 1.", HVH, printed, FEEDS, right, scan=True)
    test("B.2", "It is stable for rh/(e - hq) < m < 1.", HVH, right, FEEDS)
    test("3.1.1", "With h = 0 it is always stable.", HVH.set(h=0), "stable", None, "stable iff m < 1")
    below, above = ([inside(HVH.set(m=m))[0].state["P"] for m in pair] for pair in ((0.3, 0.6), (1.5, 2)))
    book.claim(
        "3.1.1", "The effect of m on the densities reverses beyond m = 1.",
        (below[1] > below[0]) != (above[1] > above[0]),
        "P* is {a} and {b} at m = 0.3 and 0.6, and {c} and {d} at m = 1.5 and 2.",
        "the slope keeps its sign, and P* jumps between infinity and 0 at m = 1.",
        a=below[0], b=below[1], c=above[0], d=above[1],
    )  # fmt: skip
    test("eq. 9", "Malthusian BDA has an equilibrium for w < (e - hq)/(er).", BDA, f"coexists iff w < {NET}/(e*r)")
    test("eq. 10", "It is stable if also w > h/e.", BDA, f"stable iff h/e < w < {NET}/(e*r)")
    starts = [{"N": ratio, "P": 1} for ratio in (1e-4, 1e-2, 1, 1e2, 1e4)]
    exploding = sum(isocline.attractor(HVH.set(m=1), start=start).type == "explosion" for start in starts)
    book.claim(
        "B.1", "With m = 1 the start decides between extinction and explosion.", 0 < exploding < len(starts),
        "At the usual values, {exploding} of 5 starts with N/P from 1e-4 to 1e4 explode.",
        "it does so only for some parameter values, such as a = 5 and r = 2.", exploding=exploding,
    )  # fmt: skip
    rare = isocline.simulate(HVH, 0.001, start={"N": 1e-3, "P": 1e-12}).states["P"]
    book.claim(
        "3", "For 0 < m < 1 the predator cannot establish on scarce prey.", rare[-1] < rare[0],
        "From N = 0.001 and P = 1e-12 it grows at the rate {rate}.",
        "a rare enough predator grows at e/h - q on any prey.", rate=math.log(rare[-1] / rare[0]) / 0.001,
    )  # fmt: skip


def _special_cases(book: Notebook) -> None:
    test = book.test
    (centre,) = inside(HVH.set(m=0, h=0))
    claim = "Without handling or interference the equilibrium is a centre."
    book.claim("LV", claim, centre.type == "centre", f"It is a {centre.type} at N = {{N}}.", N=centre.state["N"])
    test("Holling", "Handling alone makes Malthusian prey unstable.", HVH.set(m=0), "coexists and not stable", FEEDS)
    test("HVLV", "Interference alone, with 0 < m < 1, stabilises.", HVH.set(h=0), "stable", "m < 1")
    plain, ratio = HVH_K.set(m=0), HVH_K.set(m=1)
    test("eq. 11", "With m = 0, predators need K > q/(a(e - hq)).", plain, f"coexists iff K > q/(a*{NET})", FEEDS)
    window = f"stable iff q/(a*{NET}) < K < (e + h*q)/(a*h*{NET})"
    test("eq. 12", "Enrichment past (e + hq)/(ah(e - hq)) destabilises.", plain, window, FEEDS)
    test("ratio-dependent", "With m = 1 they coexist for a(e - hq) < re.", ratio, f"coexists iff a*{NET} < r*e", FEEDS)
    criterion = f"stable iff r > a*{NET}/e*(1 + q*(h/e - 1/a))"
    test("ratio-dependent", "Their stability does not depend on K.", ratio, criterion, "coexists")


def _logistic_hvh(book: Notebook) -> None:
    test, weak = book.test, f"{FEEDS} and m < 1"
    test("C.1", "Logistic HVH with 0 < m < 1 has one equilibrium.", HVH_K, "positive_equilibria == 1", weak)
    test(
        "3.2.1",
        "Where the Malthusian model is stable, so is this at any K.",
        HVH_K,
        "stable",
        f"{weak} and m > r*h/{NET}",
    )
    test("C.5", "For m > 1 there are two equilibria or none.", HVH_K, "positive_equilibria != 1", "m > 1.01")
    upper = f"stable iff N/K > q*(r*h - m*{NET})/(r*(e + h*q))"
    test(
        "3.2.1",
        "For m > 1 the upper one is always stable.",
        HVH_K,
        "stable",
        "determinant > 0",
        upper,
        box=VORACIOUS,
        fixed=["h", "e", "q"],
    )
    limit = inside(HVH_K.set(K=1e12))[0].state["N"]
    printed = (9 * (0.5 * 0.11 / 0.9) ** (1 / 0.6)) ** (0.6 / 0.4)
    book.claim(
        "C.1", "As K grows, N* tends to (gamma*beta^(1/m))^(m/(1 - m)).", near(limit, printed),
        "At the usual values that is {printed}, and N* is {limit} at K = 1e12.",
        "the exponent is m/(m - 1).", scan=True, printed=printed, limit=limit,
    )  # fmt: skip
    right = "P == e*r/q*N*(1 - N/K)"
    test("before C.2", "P* = (r/q)N(1 - N/K).", HVH_K, "P == r/q*N*(1 - N/K)", "N < 0.99*K", right, scan=True)
    strong = inside(HVH_K.set(r=1, m=100))[-1].state["P"]
    book.claim(
        "3.2.2, 5", "Strong HVH interference drives the predator towards 0.", strong < 0.1,
        "At r = 1 and m = 100, P* is {P}.", "it tends to 1, which is one predator in the paper's units.", P=strong,
    )  # fmt: skip
    book.claim("3.2.1", "A stable equilibrium attracts every start, for 0 < m < 1.", *_all_return(book, HVH_K))


def _all_return(book: Notebook, model: isocline.Model) -> tuple[bool, str]:
    found = isocline.basins(model, box={"N": (0, 200), "P": (0, 50)}, grid=book.grid(64))
    is_global = len(found.attractors) == 1 and found.attractors[0].type == "point"
    return is_global, f"At the usual values, {found.starts} starts reach {len(found.attractors)} attractor."


def _logistic_bda(book: Notebook) -> None:
    test = book.test
    test("C.6", "Logistic BDA coexists under condition 11.", BDA_K, f"coexists iff K > q/(a*{NET})", FEEDS)
    test("3.2.2", "It is stable whenever w > h/e.", BDA_K, "coexists implies stable", "w > h/e")
    rich, weak = BDA_K.set(K=1e12), f"{FEEDS} and w < 0.999*{NET}/(e*r)"
    printed, right = (f"abs(N*a*({divisor})/q - 1) < 0.001" for divisor in (f"w*e*r - {NET}", f"{NET} - w*e*r"))
    test("3.2.2", "For small w and large K, N* tends to q/(a(wer - e + hq)).", rich, printed, weak, right)
    share = f"abs(N/K/(1 - {NET}/(e*r*w)) - 1) < 0.001"
    test("eq. 13", "For large w, N* is proportional to K.", rich, share, f"{FEEDS} and w > 1.001*{NET}/(e*r)")
    bound = f"stable iff w > min(h/e, {NET}*(e + h*q)/(e*(e*r + q*{NET})))"
    test("4", "A large K destabilises every w < h/e.", rich, "not stable", f"{FEEDS} and w < 0.999*h/e", bound)
    (edge,) = first(rich.set(K=1e7), "w", (0.1, 0.7), "hopf")
    book.claim(
        "4", "The boundary w(K) tends to less than h/e.", edge < 0.499,
        "At the usual values h/e is 0.5, and the boundary is {w} at K = 1e7.",
        "it tends to h/e if rh <= e - hq.", w=edge,
    )  # fmt: skip
    test("4", "BDA has no stable domain at small r.", BDA_K.set(r=0.001), "not stable")
    curves = isocline.portrait(BDA_K.set(K=25), box={"N": (0, 25), "P": (0, 3)}).isoclines
    prey = max((c.points for c in curves if c.state == "N"), key=lambda points: points["N"].max() * points["P"].max())
    peak = prey["N"][prey["P"].argmax()]
    book.claim(
        "C.2", "For rw < 1 the prey isocline has a maximum inside (0, K).", peak > 0.25,
        "With rw = 0.35 and K = 25 it is highest at N = {peak}.", "that needs ahK(1 - rw) > 1.", peak=round(peak, 1),
    )  # fmt: skip
    book.claim("3.2.2", "A stable BDA equilibrium attracts every start.", *_all_return(book, BDA_K))
    book.claim("5", "Selection favours strong interference.", None, "The models have no evolution.")
