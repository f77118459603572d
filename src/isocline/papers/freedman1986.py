"""Group defence: enrichment can kill the predator, and interference can save it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import isocline
from isocline.papers.notebook import BLUE, RED, Notebook, first, inside, kept, near, titled

CITATION = (
    "Freedman & Wolkowicz (1986). Predator-prey systems with group defence: the paradox of enrichment revisited. "
    "Bulletin of Mathematical Biology 48: 493-508."
)
OURS = (
    "Figs 4 and 7 use the paper's values. Figs 1, 2, 3 and 5 are sketches there, so their values are ours, as are the "
    "response in Fig. 1 and all of the study of risk. m = 1 is no interference, and a smaller m is stronger."
)
STEPS = 23
MODEL, JOSTLING = isocline.load("group-defence"), isocline.load("group-defence-interference")
LEVELLING = isocline.Model("f = (x^2 + 4*x)/(x^2 + 1); x' = x*(1 - x/K) - f*y; y' = y*(f - 0.8); K = 3")
BOX = {"x": (0, 8), "y": (0, 8)}
ROOT = "sqrt((c/s - b)^2 - 4*d)"
LOWER, UPPER, FEEDS = f"(c/s - b - {ROOT})/2", f"(c/s - b + {ROOT})/2", "c/s - b > 2*sqrt(d)"


def work_through(book: Notebook) -> None:
    invades, hopf, loop = first(MODEL, "K", (1, 10), "transcritical", "hopf", "homoclinic")
    _figures(book, loop)
    _without_interference(book, invades, hopf, loop)
    _with_interference(book)
    _risk(book)


def _portraits(
    book: Notebook, name: str, caption: str, panels: Sequence[tuple[str, isocline.Model, float, float]]
) -> None:
    with book.figure(f"fig{name}", f"Fig {name}: {caption}", 1, len(panels), 3.4) as axes:
        for ax, letter, (title, model, prey, predators) in zip(axes, "abc", panels, strict=False):
            isocline.plot(isocline.portrait(model, box={"x": (0, prey), "y": (0, predators)}), ax)
            ax.set(xlabel="prey x", ylabel="predators y")
            titled(ax, f"({letter}) {title}")


def _figures(book: Notebook, loop: float) -> None:
    levelling = [
        ("K = 0.4: stable", LEVELLING.set(K=0.4), 0.5, 0.3),
        ("K = 3: a cycle, round a stable point", LEVELLING, 3.2, 2.8),
    ]
    _portraits(book, "1", "a defence that never starves the predator", levelling)
    middling = [("K = 4: stable", MODEL, 8, 6), ("K = 6, c = 13: a cycle", MODEL.set(K=6, c=13), 8, 7)]
    _portraits(book, "2", "prey too few to defend themselves", middling)
    stages = (
        ("K = 6.5: it encloses a cycle", 6.5),
        (f"K = {loop:.5f}: it closes", loop - 1e-6),
        ("K = 7.5: it opens", 7.5),
    )
    _portraits(book, "3", "the separatrix under enrichment", [(title, MODEL.set(K=k), 8, 8) for title, k in stages])
    stages = (("K = 4: stable", 4), ("K = 6: a cycle, or no predator", 6), ("K = 7: no predator", 7))
    _portraits(book, "4", "the paper's example", [(title, MODEL.set(K=k), 8, 7) for title, k in stages])
    (fold,) = first(JOSTLING, "m", (0.95, 0.964), "fold")
    stages = (("m = 0.95: one", 0.95), ("m = 0.97: three", 0.97), (f"m = {fold:.5f}: two, at a fold", fold))
    _portraits(book, "5", "equilibria with interference", [(title, JOSTLING.set(m=m), 8, 7) for title, m in stages])
    rescued = [
        (f"m = {m}: y = {inside(JOSTLING.set(m=m))[0].state['y']:.2f}", JOSTLING.set(m=m), 8, 7)
        for m in (0.95, 0.75, 0.5)
    ]
    _portraits(book, "7", "interference saves the predator at K = 7", rescued)


def _without_interference(book: Notebook, invades: float, hopf: float, loop: float) -> None:
    test, (low, high) = book.test, (e.state["x"] for e in inside(MODEL.set(K=7)))
    claim = "The predator's isoclines are at lambda = 2.45822 and mu = 5.49178."
    book.claim(
        "2", claim, near(invades, 2.45822) and near(high, 5.49178), "They are at {low} and {high}.", low=low, high=high
    )
    right = "y == x*r*(1 - x/K)/(a*f)"
    test("2", "At lambda, y = lambda*q/p.", MODEL, "y == x*c*f/(a*f)", "determinant > 0", right, scan=True)
    falls = "stable iff (1 - x/K)*(2*x + b) < (x^2 + b*x + d)/K"
    test("2", "That equilibrium is stable exactly where the prey isocline falls.", MODEL, falls, "x^2 < d")
    test("eq. 7", "A second one exists exactly when K > mu.", MODEL, f"positive_equilibria == 2 iff K > {UPPER}", FEEDS)
    test("eq. 8", "It is a saddle.", MODEL, "determinant < 0", "x^2 > d")
    between = f"{FEEDS} and {LOWER} < K < {UPPER}"
    test("Theorem 1", "For lambda < K < mu the predator persists.", MODEL, "persistent", between, trials=12)
    shares = {f"K{k}": kept(isocline.basins(MODEL.set(K=k), box=BOX, grid=book.grid(80))) for k in (4, 6, 7)}
    cycle = isocline.attractor(MODEL.set(K=6))
    book.claim(
        "Fig. 4", "K = 4 is stable, K = 6 has a cycle beside extinction, and K = 7 loses the predator.",
        shares["K4"] > 0.999 and 0 < shares["K6"] < 1 and not shares["K7"] and cycle.type == "cycle",
        "The predator lasts from shares {K4}, {K6} and {K7} of the starts. The period is {period}.",
        period=cycle.period or 0, **shares,
    )  # fmt: skip
    evidence = "The cycle is born at K = {hopf}, and ends in a loop at K* = {loop}."
    book.claim("2", "A homoclinic loop lies at some K* between 6 and 7.", 6 < loop < 7, evidence, hopf=hopf, loop=loop)
    rest = inside(MODEL)[0].state
    lost = [bool(isocline.attractor(MODEL.set(K=k), start=rest).extinct) for k in (6, 6.8, 6.85, 7)]
    evidence = f"Jumps to 6, 6.8, 6.85 and 7 end with the predator {', '.join('lost' if x else 'kept' for x in lost)}."
    book.claim(
        "2", "From rest at K = 4, enriching to 6 is survived and to 7 is not.", lost[3] and not lost[0], evidence
    )


def _with_interference(book: Notebook) -> None:
    book.test("3", "With interference there is always a positive equilibrium.", JOSTLING, "coexists", "m < 0.999")
    book.test("Theorem 2", "With interference both populations persist.", JOSTLING, "persistent", "m < 0.99", trials=12)
    changes = {"K": 5.4, "a": 900}
    plain, jostled = (inside(JOSTLING.set(changes, m=m))[0].eigenvalues[0].real for m in (1, 0.95))
    book.claim(
        "3", "Interference stabilises the positive equilibria.", not plain < 0 < jostled,
        "At K = 5.4 and a = 900, the real part goes from {plain} at m = 1 to {jostled} at m = 0.95.",
        "it usually does, but not where y < 1, since y^m then exceeds y.",
        counterexample=changes | {"m": 0.95}, plain=plain, jostled=jostled,
    )  # fmt: skip
    peak = math.sqrt(13.5)
    ceiling = (11.3 * peak / (27 + 3.35 * peak)) ** (1 / (0.99 - 1))
    path = isocline.simulate(JOSTLING.set(m=0.99), 1e-4, start={"x": peak, "y": 5}).states["y"]
    book.claim(
        "eq. 13", "Predators fall above (q(M)/s)^(1/(m - 1)).", not (ceiling < 5 and path[-1] > path[0]),
        "At m = 0.99 that is {ceiling}, yet at y = 5 they rise at {rate}.",
        "the exponent is 1/(1 - m). Theorem 2 survives.", scan=True, ceiling=ceiling, rate=(path[-1] - path[0]) / 1e-4,
    )  # fmt: skip
    rests = [inside(JOSTLING.set(m=m)) for m in (0.95, 0.75, 0.5)]
    book.claim(
        "Fig. 7", "At m = 0.95, 0.75 and 0.5 there is one equilibrium, with few predators.",
        all(len(found) == 1 and found[0].state["y"] < 1 for found in rests),
        "It has y = {y0}, {y1} and {y2}, against 2.38 before enrichment.",
        **{f"y{k}": found[0].state["y"] for k, found in enumerate(rests)},
    )  # fmt: skip


def _risk(book: Notebook) -> None:
    """The authors could only suspect this. Each run starts at the equilibrium of its own m."""
    levels, risks = [0.1, 0.3, 0.5, 0.75, 0.85, 0.9, 0.93, 0.95, 0.96], {}
    caption = (
        "The chance of losing the predator by t = 100. Births and deaths are random, from the equilibrium at K = 7."
    )
    with book.figure("risk", caption, 1, 1, 3.8) as (ax,):
        for size, colour, marker in ((15, RED, "o"), (60, BLUE, "s")):
            losses = []
            for model in (JOSTLING.set(m=m) for m in levels):
                start = inside(model)[-1].state
                found = isocline.extinction_risk(model, 100, size=size, start=start, runs=book.grid(600))
                losses.append(found.species["y"])
            risks[size] = dict(zip(levels, losses, strict=True))
            ax.plot(
                levels,
                [x.probability for x in losses],
                color=colour,
                marker=marker,
                label=f"{size} animals in a unit of density",
            )
            low, high = zip(*(x.interval for x in losses), strict=True)
            ax.fill_between(levels, low, high, color=colour, alpha=0.2, linewidth=0)
        ax.set(xlabel="m (interference is stronger to the left)", ylabel="risk, with its 95% interval", ylim=(0, 1.02))
    weak, strong = risks[15][0.95].probability, risks[15][0.5].probability
    evidence = (
        "With 15 animals in a unit of density, the risk by t = 100 is {weak} at m = 0.95 and {strong} at m = 0.5."
    )
    book.claim("Fig. 7", "So few predators are in danger from chance.", weak > 0.5, evidence, weak=weak, strong=strong)
    correction = "in this example the danger lies in weak interference."
    claim = "Stronger interference makes chance extinction likelier."
    book.claim("1", claim, strong > weak, evidence, correction, weak=weak, strong=strong)
    book.claim("Fig. 6", "Six regions funnel every orbit inward.", None, "It is a sketch for the proof of Theorem 2.")
