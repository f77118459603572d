"""Local stability, return time and basins of a predator that must eat a minimum to breed."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

import isocline
from isocline.papers.notebook import BLUE, GREY, PALE, RED, Notebook, inside, kept, near, titled

CITATION = (
    "Beddington, Free & Lawton (1976). Concepts of stability and resilience in predator-prey models. "
    "Journal of Animal Ecology 45: 791-816."
)
OURS = (
    "Fig. 1 is a sketch in the paper, and is drawn here from its model. The values for Figs 1 and 3, the grid and "
    "alpha = 1 in Fig. 7, and the boxes of starts are ours. q is N*/K, phi is alpha*beta, and theta is a*alpha*K."
)
STEPS = 32
MODEL, BY_Q = isocline.load("threshold-predator"), isocline.load("threshold-predator-q")
PHIS, BOX = (0, 1, 2, 4), {"N": (0, 30), "P": (0, 4)}
PLANE = {"r": (0.02, 5.5), "q": (0.2, 0.995)}


def work_through(book: Notebook) -> None:
    _sketches(book)
    maps = [
        isocline.stability_map(BY_Q.set(phi=phi), "r", "q", box=PLANE, grid=book.grid(88), colour="attractor")
        for phi in PHIS
    ]
    _local_figures(book, maps)
    _equations(book)
    _local_claims(book, maps)
    _domains(book, maps)
    _trade_off(book)
    _beyond_equilibrium(book)


def _shade(ax: Axes, found: Any) -> None:
    x, y = found.axes.values()
    ax.contourf(x, y, found.stable * 1.0, [0.5, 1.5], colors=[PALE])
    ax.fill([], [], color=PALE, label="stable equilibrium")
    for curve in found.curves:
        shown = np.array(curve.changes_stability or True)
        ax.plot(*(np.where(shown, along, np.nan) for along in curve.at.values()), color=BLUE, linewidth=1)
    (left, right), (low, high) = found.box.values()
    ax.set(xlabel="prey growth r", xlim=(left, right), ylim=(low, high))


def _persisting(basins: Any) -> np.ndarray:
    return np.array([not a.extinct and a.type != "undecided" for a in basins.attractors])[basins.labels] * 1.0


def _domain(ax: Axes, basins: Any) -> None:
    ax.contourf(*basins.axes.values(), _persisting(basins), [0.5, 1.5], colors=[PALE])
    ax.fill([], [], color=PALE, label="starts that keep the predator")
    ax.set(xlabel="prey N", ylabel="predators P", xlim=basins.box["N"], ylim=basins.box["P"])


def _sketches(book: Notebook) -> None:
    with book.figure("fig1", "Fig 1: the persistence domain along prey growth r, at q = 0.8", 1, 1, 5) as (ax,):
        model = BY_Q.set(q=0.8)
        stack = isocline.resilience(
            model, along="r", values=[0.5, 1, 1.5, 2.5, 3][: 2 if book.quick else 5], box=BOX, grid=book.grid(64)
        )
        isocline.plot(stack, ax)
    with book.figure("fig3", "Fig 3: the threshold rule, with alpha = 0.5 and beta = 2", 1, 2) as (left, right):
        eaten = np.linspace(0, 6, 61)
        for ax in (left, right):
            ax.plot(eaten, np.maximum(0, 0.5 * (eaten - 2)), color=BLUE)
        left.set(xlabel="food eaten", ylabel="offspring")
        right.set(xlabel="prey eaten per predator", ylabel="P[t+1] / P[t]")
        right.plot([0, 4, 4], [1, 1, 0], color=GREY, linestyle=":", label="equilibrium, at beta + 1/alpha")
        titled(left, "(a) none below maintenance, beta")
        titled(right, "(b) the same for a generation")


def _local_figures(book: Notebook, maps: list[Any]) -> None:
    def panels(name: str, caption: str) -> Any:
        with book.figure(name, caption, 1, 4, 2.8) as axes:
            for ax, letter, phi, found in zip(axes, "abcd", PHIS, maps, strict=True):
                titled(ax, f"({letter}) phi = {phi}")
                yield ax, phi, found

    for ax, phi, found in panels("fig4", "Fig 4: where the equilibrium is stable, and where the predator can persist"):
        _shade(ax, found)
        lost = np.array(["P" in o.label or "predator" in o.label or "extinct" in o.label for o in found.outcomes])
        if phi:
            ax.contour(
                *found.axes.values(), lost[found.reached] * 1.0, [0.5], colors=RED, linestyles="--", linewidths=1
            )
        ax.plot([], [], color=RED, linestyle="--", label="beyond this, a start near the equilibrium loses the predator")
        ax.set_ylabel("prey depression q = N*/K")
    for ax, phi, _ in panels("fig5", "Fig 5: the same region over the predator's efficiency theta"):
        box = {"r": PLANE["r"], "a": (0.5, 8)}
        _shade(ax, isocline.stability_map(MODEL.set(K=1, beta=phi), "r", "a", box=box, grid=book.grid(96)))
        ax.plot([], [], color=BLUE, linewidth=1, label="edge of stability; the upright is that of prey alone")
        ax.set_ylabel("theta = a*alpha*K")
    for ax, _, found in panels("fig6", "Fig 6: return times in generations"):
        _shade(ax, found)
        for time, colour in zip((2, 5, 10, 20), ("black", RED, "#009E73", "#CC79A7"), strict=True):
            speed = np.nan_to_num(1 / found.return_time, nan=0)
            ax.contour(*found.axes.values(), speed, [1 / time], colors=colour, linewidths=0.8)
            ax.plot([], [], color=colour, linewidth=0.8, label=f"return time {time}")
        ax.set_ylabel("prey depression q = N*/K")


def _equations(book: Notebook) -> None:
    test = book.test
    test("eq. 14", "Stability is |b| < 1 + c < 2.", BY_Q, "stable iff abs(trace) < 1 + determinant < 2", "coexists")
    within = "return_time < 5 iff abs(trace) < (0.8^2 + determinant)/0.8 < 2*0.8"
    test("eqs 21-22", "The same with a radius rho bounds the return time; here rho = 0.8.", BY_Q, within)
    share = "beta*P/(N*(1 - exp(-a*P)))"
    test(
        "eq. 17",
        "If a share z of the food goes to maintenance, phi = z/(1 - z).",
        MODEL,
        f"alpha*beta == {share}/(1 - {share})",
    )
    sign = "coexists iff (r/K)*(1 + alpha*beta) - r*a*alpha < 0"
    test("eqs 18-20", "The predator has an equilibrium when theta > 1 + phi.", MODEL, sign)
    r, capacity, a = (MODEL.parameters[name] for name in ("r", "K", "a"))

    def g(prey: float) -> float:
        return 2 * r * (1 - prey / capacity) + a * prey * np.expm1(-r * (1 - prey / capacity))

    slope, printed = (g(capacity + 1e-5) - g(capacity - 1e-5)) / 2e-5, 2 * r / capacity - r * a
    book.claim(
        "eq. 19", "The slope of eq. A8 at K is (r/K)(1 + phi) - ra*alpha.", near(slope, printed),
        "At Fig. 8a it is {slope}, and the formula gives {printed}.",
        "the sign is reversed, as it is in eq. 18, so that eq. 20 stands.", slope=slope, printed=printed,
    )  # fmt: skip
    b = "-trace == r - 1 + phi*(1 + r*(1 - q)) - eta*(1 + phi)"
    c = "determinant == (1 - r*q)*(eta*(1 + phi) - phi) + r^2*q*(1 - q)*(1 + phi)"
    test("eq. A9", "These are the characteristic coefficients b and c.", BY_Q, f"{b} and {c}")
    test("eq. A11", "theta = eta(1 + phi)/q puts the prey at qK.", BY_Q, "positive_equilibria == 1 and N == q*K")


def _local_claims(book: Notebook, maps: list[Any]) -> None:
    book.claim("Fig. 2", "Fecundity rises linearly with food above a threshold.", None, "The data are not available.")
    book.test("Fig. 4", "Prey alone are unstable for r > 2.", isocline.load("ricker"), "stable iff r < 2")
    fast = BY_Q.set(phi=0)
    book.test("Fig. 4", "Nothing is stable above r of about 4.", fast, "not stable", "r > 4.3", fixed=["alpha", "K"])
    cell = np.prod([np.ptp(ends) for ends in PLANE.values()])
    areas = {f"phi{phi}": found.stable.mean() * cell for phi, found in zip(PHIS, maps, strict=True)}
    evidence = "The stable areas are {phi0}, {phi1}, {phi2} and {phi4}, which is more than a little."
    book.claim(
        "Fig. 4", "The stable region shrinks as phi grows.", (np.diff([*areas.values()]) < 0).all(), evidence, **areas
    )
    zone = "stable implies 1 + phi < theta < 3.4 + phi"
    book.test("Fig. 5", "The stable zones of theta are of like width, and shift with phi.", BY_Q, zone)
    slow, middle = (_top_theta(r) for r in (0.1, 2))
    book.claim(
        "Fig. 5", "The stable range of theta narrows as r grows.", middle < slow,
        "For phi = 0 it runs from 1 to {slow} at r = 0.1, and to {middle} at r = 2.",
        "for phi = 0 it first widens.", slow=slow, middle=middle,
    )  # fmt: skip
    close = isocline.stability_map(fast, "r", "q", box={"r": (1, 3.5), "q": (0.6, 0.9)}, grid=book.grid(160))
    row, column = np.unravel_index(np.nanargmin(close.return_time), close.return_time.shape)
    r, q = close.axes["r"][column], close.axes["q"][row]
    claim = "For phi = 0, return is fastest near r = 2 and q from 0.7 to 0.8."
    book.claim(
        "Fig. 6",
        claim,
        abs(r - 2) < 0.5 and 0.7 < q < 0.8,
        "It is at r = {r} and q = {q}.",
        r=round(r, 2),
        q=round(q, 2),
    )
    model = fast.set(r=2.5, q=0.86)
    fate = isocline.attractor(model, start={"N": 3, "P": 0.5})
    book.claim(
        "Figs 7, 9", "For phi = 0, local stability is global.", not (inside(model)[0].stable and fate.extinct),
        f"At r = 2.5 and q = 0.86 the return time is {{time}}, "
        f"yet from (3, 0.5) {''.join(fate.extinct) or 'nothing'} dies out.",
        "it is not for large r, where the prey's own cycle can keep a rare predator out.",
        counterexample={"phi": 0, "r": 2.5, "q": 0.86}, time=inside(model)[0].return_time,
    )  # fmt: skip


def _top_theta(r: float) -> float:
    found = isocline.stability_map(
        MODEL.set(K=1, beta=0), "r", "a", grid={"r": [r], "a": [k / 200 for k in range(500, 700)]}
    )
    return float(found.axes["a"][found.stable[:, 0]].max())


def _domains(book: Notebook, maps: list[Any]) -> None:
    areas, box = {}, {"N": (0, 40), "P": (0, 4)}
    caption = (
        "Fig 7: basins, each centred on its r and q. All share one scale: N from 0 to 40 across, P from 0 to 4 up."
    )
    with book.figure("fig7", caption, 1, 3, 4) as axes:
        for ax, letter, phi, found in zip(axes, "abc", PHIS[1:], maps[1:], strict=True):
            _shade(ax, found)
            for r, q in ((r, q) for r in (0.25, 1, 1.9, 3) for q in (0.6, 0.7, 0.8, 0.9)):
                model = BY_Q.set(phi=phi, r=r, q=q)
                if (rest := inside(model)[0]).stable:
                    basins: Any = isocline.basins(model, box=box, grid=book.grid(96))
                    areas[phi, r, q] = kept(basins) * 160
                    x, y = (basins.axes[name] - rest.state[name] for name in "NP")
                    ax.contourf(r + x / 42, q + y / 42, _persisting(basins), [0.5, 1.5], colors=[RED])
                    ax.plot(r, q, "k.", markersize=4, label="equilibrium")
            ax.fill([], [], color=RED, label="starts that keep the predator")
            ax.set(xlim=(0, 4.3), ylim=(0.48, 1), ylabel="prey depression q = N*/K")
            titled(ax, f"({letter}) phi = {phi}")
    small, large = areas[4, 1, 0.9], areas[1, 1, 0.9]
    evidence = "At r = 1 and q = 0.9 the area is {large} for phi = 1, and {small} for phi = 4."
    book.claim("Fig. 7", "Basins shrink sharply with phi.", small < large / 5, evidence, small=small, large=large)
    by_r = {f"r{k}": areas[2, r, 0.8] for k, r in enumerate((0.25, 1, 1.9))}
    evidence = "For phi = 2 and q = 0.8 the areas are {r0}, {r1} and {r2} at r = 0.25, 1 and 1.9."
    book.claim("Fig. 7", "Basins are largest near r = 1.", max(by_r.values()) < 1.05 * by_r["r1"], evidence, **by_r)
    low, high = areas[1, 1, 0.7], areas[1, 1, 0.9]
    evidence = "For phi = 1 and r = 1 the area is {low} at q = 0.7, and {high} at q = 0.9. It matters more at small r."
    book.claim("Fig. 7", "q matters little.", near(low, high, 0.25), evidence, low=low, high=high)


def _trade_off(book: Notebook) -> None:
    shares, scaled = {}, []
    with book.figure(
        "fig8", "Fig 8: basins as alpha and beta trade off, at r = 1, q = 0.8 and phi = 1", 1, 4, 2.8
    ) as axes:
        for k, (ax, alpha) in enumerate(zip(axes, (1, 0.75, 0.5, 0.25), strict=True)):
            model, grid = BY_Q.set(alpha=alpha), book.grid(160)
            _domain(ax, basins := isocline.basins(model, box=BOX, grid=grid))
            ax.plot(*inside(model)[0].state.values(), "k.", label="equilibrium")
            titled(ax, f"({'abcd'[k]}) alpha = {alpha}, beta = {1 / alpha:.3g}")
            shares[f"share{k}"] = kept(basins)
            scaled.append(kept(isocline.basins(model, box=BOX | {"P": (0, 4 * alpha)}, grid=grid)))
    evidence = "The shares of the box are {share0}, {share1}, {share2} and {share3}."
    book.claim("Fig. 8", "The basin scales with P*.", near(shares["share2"], scaled[0] / 2, 0.05), evidence, **shares)
    book.claim(
        "Fig. 8", "beta matters more than alpha for global stability.", np.ptp(scaled) > 0.002,
        "With P measured against P*, the four shares differ by {spread}.",
        "trading one for the other only changes the unit of P.", spread=np.ptp(scaled),
    )  # fmt: skip


def _beyond_equilibrium(book: Notebook) -> None:
    fates, wide = [], {"N": (0, 30), "P": (0, 5)}
    with book.figure("fig9", "Fig 9: basins of a cycle and of chaos, at r = 2.4 and phi = 1", 1, 2, 3.6) as axes:
        for ax, letter, q in zip(axes, "ab", (0.72, 0.63), strict=True):
            model = BY_Q.set(r=2.4, q=q)
            _domain(ax, isocline.basins(model, box=wide, grid=book.grid(200)))
            orbit = isocline.simulate(model, 6000).states
            ax.plot(orbit["N"][2000:], orbit["P"][2000:], "k.", markersize=0.8, label="attractor")
            fates.append(isocline.attractor(model))
            titled(ax, f"({letter}) q = {q}: {fates[-1].type.replace('-', ' ')}")
    locked = isocline.attractor(BY_Q.set(r=2.4, q=0.69))
    book.claim(
        "Fig. 9", "Closed curves, whole periods and chaos all occur.",
        [fate.type for fate in (*fates, locked)] == ["invariant-circle", "chaos", "cycle"],
        "At q = 0.72 there is a closed curve, at 0.69 a period of {period}, and at 0.63 an exponent of {exponent}.",
        period=locked.period or 0, exponent=round((fates[1].lyapunov or [0])[0], 2),
    )  # fmt: skip
    before, after = (kept(isocline.basins(BY_Q.set(r=2.4, q=q), box=wide, grid=book.grid(128))) for q in (0.74, 0.71))
    evidence = "Its share is {before} at q = 0.74, which is stable, and {after} at q = 0.71."
    claim = "The basin does not jump when local stability is lost."
    book.claim("Fig. 9", claim, near(before, after, 0.05), evidence, before=before, after=after)
