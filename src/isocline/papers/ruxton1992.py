"""Interference removes prey-escape cycles, but hardly touches single-generation cycles."""

from __future__ import annotations

import math
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes

import isocline
from isocline.papers.notebook import BLUE, GREEN, GREY, RED, Notebook, inside, label_contours, near, titled

CITATION = (
    "Ruxton, Gurney & de Roos (1992). Interference and generation cycles. Theoretical Population Biology 42: 235-253."
)
OURS = (
    "The ranges of all the maps, the three values of X in Fig. 3 and the examples of cycles are ours, since the scan "
    "has lost them. It prints mu as 1.65; eq. 37 shows that to be 7.65. Units are such that r = Imax = F0 = 1. "
    "A root is called prey escape if its frequency has an elasticity to r above 1/4, and otherwise a generation root."
)
STEPS = 26
PLAIN = {"Beddington": isocline.load("interference-beddington"), "SIO": isocline.load("interference-sio")}
STAGED = {"Beddington": isocline.load("stage-beddington"), "SIO": isocline.load("stage-sio")}
BOX, PHI = {"K": (0.1, 1e4), "sigma": (1e-3, 100)}, "(Y + X/Q)"
VIEW = BOX | {"K": (0.04, 1e4)}
SEARCHING = "S + F -> H, V; H -> S, 1/th; S + S -> 2 W, V; W -> S, 1/tw"
HANDLING = f"{SEARCHING}; S + H -> W + Z, V; Z -> H, 1/tw"
SCHEMES = {
    "searchers": SEARCHING,
    "searchers and handlers": HANDLING,
    "everyone": f"{HANDLING}; S + W -> 2 W, V; S + Z -> W + Z, V",
}


def work_through(book: Notebook) -> None:
    _uptake(book)
    _maps(book)
    _steady_states(book)
    _stability(book)
    _two_cycles(book)


def _uptake(book: Notebook) -> None:
    """With V = F = P = 1, the paper's C is th and its D is tw."""
    printed = {
        "searchers": ("eqs 9-17", "SIO uptake", "1/(1 + th + 2*tw/(1 + th))"),
        "searchers and handlers": ("eqs 18-19", "Beddington's uptake", "1/(1 + th + 2*tw)"),
        "everyone": ("eqs 20, A26", "Beddington's with half the interference", "1/(1 + th + tw)"),
    }
    with book.figure("uptake", "Uptake when searchers clash with different predators, at C = 1", 1, 3) as axes:
        for ax, (name, scheme) in zip(axes, SCHEMES.items(), strict=True):
            where, form, formula = printed[name]
            derived = isocline.derive(scheme)
            text = f"F = 1; P = 1; V = 1; th = 1; tw = 0.001; x' = {derived.exact}; y' = {derived.weak}; z' = {formula}"
            model, clashes = isocline.Model(f"{text}; x(0) = 0; y(0) = 0; z(0) = 0"), np.linspace(1e-3, 1, 15)
            curves = np.array([[v[-1] for v in isocline.simulate(model.set(tw=d), 1).states.values()] for d in clashes])
            looks = zip(
                ("exact", "weak interference", "as printed"), ("black", BLUE, RED), ("-", "-", ":"), strict=True
            )
            for curve, (label, colour, dashes) in zip(curves.T, looks, strict=True):
                ax.plot(clashes, curve, color=colour, linestyle=dashes, label=label, linewidth=1.5 + (dashes == ":"))
            ax.set(xlabel="interference D", ylabel="share of predators searching", ylim=(0.2, 0.52))
            titled(ax, f"with {name}")
            exact, weak, shown = curves[0]
            book.claim(
                where, f"Clashes with {name} give {form}.", near(weak, shown, 1e-6),
                "At C = 1 and D = 0.001 the exact share searching is {exact}, the weak form {weak}, "
                "and the printed {printed}.",
                f"the weak form is {derived.weak}, as in the second scheme.", exact=exact, weak=weak, printed=shown,
            )  # fmt: skip


def _maps(book: Notebook) -> None:
    maps = {name: isocline.stability_map(m, "K", "sigma", box=VIEW, grid=book.grid(128)) for name, m in PLAIN.items()}
    with book.figure("fig1", "Fig 1: steady states of the unstructured models, as powers of ten", 2, 2, 3.4) as axes:
        for ax, letter, ((name, found), state) in zip(axes, "abcd", product(maps.items(), "FP"), strict=True):
            powers = np.log10(found.state[state])
            contours = ax.contour(*found.axes.values(), powers, np.arange(-0.5, 5, 0.5), colors=BLUE, linewidths=0.9)
            ax.set(
                xscale="log", yscale="log", xlabel="carrying capacity K", ylabel="interference sigma", ylim=(0.1, 100)
            )
            label_contours(ax, contours)
            titled(ax, f"({letter}) {name}: {'food' if state == 'F' else 'consumers'}, log10 {state}*")
    with book.figure("fig2", "Fig 2: where each model is stable", 2, 2, 3.8) as axes:
        for ax, letter, (name, found) in zip(axes, "ab", maps.items(), strict=False):
            isocline.plot(found, ax)
            titled(ax, f"({letter}) {name}, unstructured")
        for ax, letter, (name, model) in zip(axes[2:], "cd", STAGED.items(), strict=True):
            _staged_map(book, ax, model, f"({letter}) {name}, with stages")
    if book.quick:  # a coarse grid would hardly make its curves faster
        return
    with book.figure("fig3", "Fig 3: the models with stages, as starvation X rises", 2, 3, 3.4) as axes:
        for ax, ((name, model), x) in zip(axes, product(STAGED.items(), (0.0022, 0.0024, 0.0035)), strict=True):
            _staged_map(book, ax, model.set(X=x), f"{name}, X = {x}")


def _staged_map(book: Notebook, ax: Axes, model: isocline.Model, title: str) -> None:
    isocline.plot(isocline.stability_map(model, "K", "sigma", box=VIEW, grid=book.grid(48)), ax)
    looks = {"generation": ("o", "none", 8), "prey-escape": ("+", "black", 6)}
    for capacity, sigma in product((10, 1000), (0.003, 0.015, 0.08, 3, 30)):
        for kind, _ in _roots(model.set(K=capacity, sigma=sigma)):
            marker, fill, size = looks[kind]
            ax.plot(
                capacity,
                sigma,
                marker,
                color="black",
                markerfacecolor=fill,
                markersize=size,
                label=f"a {kind} root is unstable",
            )
    titled(ax, title)


def _roots(model: isocline.Model) -> list[tuple[str, float]]:
    """The kind and period of each unstable pair."""
    return [
        ("prey-escape" if elasticity["r"] > 0.25 else "generation", 2 * math.pi / root.imag)
        for rest in inside(model)
        for root, elasticity in zip(rest.eigenvalues, rest.elasticities, strict=True)
        if root.real > 0 and root.imag > 0
    ]


def _steady_states(book: Notebook) -> None:
    test, beddington, sio = book.test, *PLAIN.values()
    wide: dict[str, Any] = {"box": BOX}
    test(
        "eq. 34",
        "A steady state needs K > Phi/(1 - Phi).",
        sio,
        f"positive_equilibria == 1 iff K > {PHI}/(1 - {PHI})",
        **wide,
    )
    omega = "(Y + X*T/log(q/mu))"
    test(
        "eq. 35", "With stages, uptake settles at Y + XT/ln(q/mu).", STAGED["SIO"], f"I == {omega}", trials=200, **wide
    )
    test(
        "eq. 36",
        "The same bound on K then holds.",
        STAGED["Beddington"],
        f"coexists iff K > {omega}/(1 - {omega})",
        trials=200,
        **wide,
    )
    plain, staged = (inside(models["Beddington"])[0].state["F"] for models in (PLAIN, STAGED))
    evidence = "With mu = 7.65, F* is {plain} without stages and {staged} with them."
    book.claim(
        "eq. 37",
        "Q = ln(q/mu)/T makes the steady states agree.",
        near(plain, staged),
        evidence,
        plain=plain,
        staged=staged,
    )
    test(
        "eq. 38",
        "Beddington's F* solves a quadratic.",
        beddington,
        f"sigma*r/K*F^2 + (1 - {PHI} - sigma*r)*F == {PHI}",
        **wide,
    )
    rich, slight, strong = beddington.set(K=1e9), f"sigma*r < 0.99*(1 - {PHI})", f"sigma*r > 1.01*(1 - {PHI})"
    span: dict[str, Any] = {"box": {"sigma": (0.001, 10)}}
    level = f"abs(F*(1 - {PHI} - sigma*r)/{PHI} - 1) < 0.001"
    test("eqs 39-40", "With little interference, F* stops rising with K.", rich, level, slight, **span)
    test(
        "eq. 41",
        "With more, it is proportional to K.",
        rich,
        f"abs(F/K/(1 - (1 - {PHI})/(sigma*r)) - 1) < 0.001",
        strong,
        **span,
    )
    bounded = f"F > 1000 iff sigma*r > 1 - {PHI}"
    apart = f"{slight} or {strong}"
    test(
        "discussion",
        "With Beddington's uptake, enrichment raises F* without limit.",
        rich,
        "F > 1000",
        apart,
        bounded,
        **span,
    )
    high, higher = (inside(sio.set(K=k, sigma=10))[0].state["F"] for k in (1e6, 1e9))
    evidence = "At sigma = 10 it is {high} for K = 1e6, and {higher} for K = 1e9."
    book.claim(
        "Fig. 1c", "With SIO uptake, F* is bounded.", near(high, higher, 1e-3), evidence, high=high, higher=higher
    )
    few, many = (inside(sio.set(K=1e4, sigma=sigma))[0].state["P"] for sigma in (10, 100))
    book.claim(
        "Fig. 1d", "With SIO uptake and a high K, P* stops responding to high sigma.", near(few, many, 0.5),
        "At K = 10,000 it is {few} for sigma = 10, and {many} for 100.",
        "it is humped in sigma, and flat only near sigma = K.", few=few, many=many,
    )  # fmt: skip


def _top(model: isocline.Model, count: int) -> float:
    """The largest sigma at which so many roots are unstable, by bisection."""
    low, high = 1e-3, 1.0
    for _ in range(16):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if inside(model.set(sigma=middle))[0].unstable_roots >= count else (low, middle)
    return low


def _stability(book: Notebook) -> None:
    beddington, wide = PLAIN["Beddington"], {"box": BOX}
    criterion = f"stable iff F/K + (1 - F/K)*{PHI}*(sigma*Q^2/X - 1) > 0"
    book.test("eq. 42", "This is the condition for stability.", beddington, criterion, "coexists", box=wide["box"])
    claim = "sigma > X/Q^2 is stable at every K."
    book.test("eq. 43", claim, beddington, "coexists implies stable", "sigma > X/Q^2", box=wide["box"])
    plain, staged = _top(beddington.set(K=1e4), 2), _top(STAGED["Beddington"].set(K=1e4), 4)
    book.claim(
        "Fig. 2", "Stages leave the prey-escape boundary about in place, a little more stable.",
        plain / 2 < staged < plain,
        "At K = 10,000 it is at sigma = {plain} without stages, and {staged} with them.",
        plain=plain, staged=staged,
    )  # fmt: skip
    roots = [_roots(STAGED["Beddington"].set(K=10, sigma=sigma)) for sigma in (0.1, 1, 100)]
    periods = [period for found in roots for kind, period in found if kind == "generation"]
    book.claim(
        "Fig. 2c", "Generation cycles, of a period just above T = 5, survive any interference.",
        len(periods) == 3 and min(periods) > 5 and max(periods) < 5.5,
        "At K = 10 and sigma = 0.1, 1 and 100 their periods run from {low} to {high}.",
        low=min(periods), high=max(periods),
    )  # fmt: skip
    hungrier = STAGED["Beddington"].set(K=1e4, X=0.0022)
    escape, generation = _top(hungrier, 4), _top(hungrier, 2)
    book.claim(
        "discussion", "Stopping generation cycles takes about ten times the interference.",
        5 < generation / escape < 20,
        "At X = 0.0022 and K = 10,000 it takes {generation}, against {escape}.",
        generation=generation, escape=escape,
    )  # fmt: skip
    ((kind, period),) = _roots(hungrier.set(X=0.0035, sigma=0.01))
    book.claim(
        "Fig. 3", "At high X, the lobe left at low sigma is one of generation cycles.",
        kind == "generation",
        f"At X = 0.0035, K = 10,000 and sigma = 0.01 the unstable root is a {kind} root, of period {{period}}.",
        "the curves are as described, but the two roots trade character near X = 0.0026.", period=period,
    )  # fmt: skip
    book.claim("after eq. 8", "Fixed durations give the same uptake.", None, "Schemes here have constant rates.")


def _two_cycles(book: Notebook) -> None:
    cases = {"a generation cycle": {"K": 1, "sigma": 0.1}, "a prey-escape cycle": {"K": 10, "sigma": 0.01, "X": 0.008}}
    with book.figure("cycles", "The two kinds of cycle, as shares of each mean", 1, 2, 4) as axes:
        for ax, (title, changes) in zip(axes, cases.items(), strict=True):
            model, times = STAGED["Beddington"].set(changes), np.linspace(2970, 3000, 600)
            states = isocline.simulate(model, 3000, times=times.tolist()).states
            for name, label, colour in (("A", "adults", RED), ("L", "larvae", BLUE), ("F", "food", GREEN)):
                ax.plot(times - times[0], states[name] / states[name].mean(), color=colour, label=label)
            for generation in range(0, 31, 5):
                ax.axvline(generation, color=GREY, linewidth=0.5, linestyle=":", label="development time T")
            ax.set(xlabel="time", ylabel="density / mean")
            titled(ax, f"{title}\n{', '.join(f'{name} = {x}' for name, x in changes.items())}")
