"""Can infection of the prey save a ratio-dependent system from extinction?"""

from __future__ import annotations

from typing import Any

import numpy as np

import isocline
from isocline.papers.notebook import BLUE, GREEN, RED, Notebook, inside, near, titled, values

CITATION = (
    "Arino, El abdllaoui, Mikram & Chattopadhyay (2004). Infection in prey population may act as a biological control "
    "in ratio-dependent predator-prey models. Nonlinearity 17: 1101-1116."
)
OURS = "The paper has no figures and no parameter values, so all of them are ours. Unless stated, r = 1 and K = 10."
STEPS = 30
MODEL, HEALTHY = isocline.load("infected-prey"), isocline.load("ratio-dependent")
NAMES = ("alpha_S", "alpha_I", "k1", "k", "lambda", "delta1", "delta2")
X, SPIRAL, PREY_SAVED, ALL_SAVED, CYCLING = (
    dict(zip(NAMES, example, strict=True))
    for example in (
        (2, 2.5, 1, 0.4, 0.3, 0.3, 0.6),
        (5, 1.9, 1.5, 0.98, 0.39, 0.43, 2.3),
        (3, 0.2, 1, 0.5, 1, 0.2, 0.8),
        (0.93, 0.56, 0.51, 0.11, 0.19, 0.19, 0.066),
        (0.05, 40, 1, 0.8, 1.95, 1.1, 5),
    )
)


def work_through(book: Notebook) -> None:
    _equilibria(book)
    _origin(book)
    _persistence(book)
    _cycles(book)
    _rescue(book)


def _on_face(model: isocline.Model, *present: str) -> Any:
    found = isocline.equilibria(model).equilibria
    return next((e for e in found if tuple(name for name, x in e.state.items() if x) == present), None)


def _without(state: str) -> isocline.Model:
    """The model on the face where one state is absent."""
    lines = [line for line in MODEL.text.splitlines() if not line.startswith((f"d{state}/dt", "S(0)", "S in"))]
    return isocline.Model("\n".join([*lines, f"{state} = 0"]), name=f"infected-prey without {state}")


def _equilibria(book: Notebook) -> None:
    test = book.test
    origin, alone = _on_face(MODEL), _on_face(MODEL, "S")
    evidence = f"The origin has {origin.type}, and prey alone rest at S = {{S}}."
    book.claim("3", "E0 and E1 = (K, 0, 0) are equilibria.", near(alone.state["S"], 10), evidence, S=alone.state["S"])
    second = "coexists iff 0 < k*alpha_S - delta2 < k*k1*r"
    test("3", "E2, without disease, exists for 0 < k*alpha_S - delta2 < k*k1*r.", _without("I"), second)
    test("3", "E3, without predators, exists for lambda*K > delta1.", _without("P"), "coexists iff lambda*K > delta1")
    test(
        "3",
        "At E*, I* follows from S*.",
        MODEL,
        "I == (alpha_I*r*(1 - S/K) - alpha_S*(lambda*S - delta1))/(alpha_I*lambda)",
    )
    top = "(k*(alpha_S*S + alpha_I*I) - delta2*(S + I))"
    test(
        "3",
        "P* has the denominator delta2*K.",
        MODEL,
        f"P == {top}/(delta2*K)",
        None,
        f"P == {top}/(delta2*k1)",
        scan=True,
    )
    twice = dict(zip(NAMES, (3.5, 2.1, 2.6, 0.1, 0.1, 0.083, 0.2), strict=True))
    book.claim(
        "3", "E* is unique.", (count := len(inside(MODEL.set(twice)))) == 1,
        f"There are {{count}} at {values(twice)}, which meets the paper's inequalities.",
        "keep each root of the quadratic that has I* and P* positive.", counterexample=twice, count=count,
    )  # fmt: skip
    bound = "k*(S + I) + P < k*K*(r + min(delta1, delta2))^2/(4*r*min(delta1, delta2))"
    test("Lemma 1", "The populations are bounded; here, at E*.", MODEL, bound)
    costly = {"k": 2, "delta1": 2, "delta2": 3}
    total, printed = 2 * _on_face(MODEL.set(costly), "S").state["S"], 10 / 2 * ((2 + 2) / 2) ** 2 / 2
    book.claim(
        "eq. 4", "k(S + I) + P ends below M/mu.", total <= printed,
        "At k = 2, delta1 = 2, delta2 = 3 and mu = 2 the bound is {printed}, but the total is {total} at E1.",
        "a factor k is dropped. The bound is kK(r + mu)^2/(4r*mu), for mu up to min(delta1, delta2).",
        counterexample=costly, printed=printed, total=total,
    )  # fmt: skip


def _directions(changes: dict[str, float]) -> dict[str, Any]:
    """By the species present in each."""
    origin = isocline.persistence(MODEL.set(changes)).origin
    return {"".join(name for name, x in d.direction.items() if x): d for d in (origin.directions if origin else ())}


def _sinks(directions: dict[str, Any]) -> list[str]:
    return [name for name, d in directions.items() if d.attracting and d.mu < 0]


def _origin(book: Notebook) -> None:
    usual, doomed, spiral = _directions({}), _directions(X), _directions(SPIRAL)
    rates = {name: usual[name].mu for name in "SIP"}
    claim = "Along the three axes the origin has the rates r, -delta1 and -delta2."
    book.claim(
        "4, cases 1a-2c", claim, np.allclose([*rates.values()], [1, -0.3, -0.3]), "They are {S}, {I} and {P}.", **rates
    )
    book.claim(
        "4, case 2b(i)", "If E2 exists and k*k1 < 1, a direction in the SP plane leads to the origin.", "SP" in usual,
        f"The usual values meet both, and their directions are {', '.join(usual)}.",
        "the test gives the sign of mu, and not whether the direction exists.",
    )  # fmt: skip
    steep = dict(zip(NAMES, (4, 4.5, 3, 0.5, 0.2, 0.3, 0.4), strict=True))
    inward = _directions(steep)["SP"].mu
    book.claim(
        "4, case 2b(ii)", "If k*k1 > 1, none does.", inward > 0, f"At {values(steep)} one has mu = {{mu}}.",
        "E2 must be assumed to exist.", counterexample=steep, mu=inward,
    )  # fmt: skip
    lost = "no direction there both attracts and leads inward"
    book.claim(
        "Theorem 4", "If alpha_I >= alpha_S, any orbit can reach the origin along a fixed direction.",
        bool(_sinks(usual)),
        f"At the usual values {', '.join(_sinks(usual)) or lost}.", "the proof shows that 'no orbit' was meant.",
    )  # fmt: skip
    book.claim(
        "Theorem 4, with 'no'", "If alpha_I >= alpha_S, no orbit can.", not _sinks(doomed),
        f"At {values(X)} the {' and '.join(_sinks(doomed))} axis attracts, with mu = {{mu}}.",
        "all that holds is that the direction is not interior.", counterexample=X, mu=doomed["P"].mu,
    )  # fmt: skip
    turning = abs(spiral["SIP"].eigenvalues[0].imag)
    book.claim(
        "Theorem 5, with 'no'", "If alpha_S - alpha_I < k(delta2 + r), no orbit spirals into the origin.",
        not ("SIP" in _sinks(spiral) and turning),
        f"At {values(SPIRAL)} an interior direction attracts, with mu = {{mu}} and a frequency of {{frequency}}.",
        "spirals are excluded by alpha_S - alpha_I < k1(delta1 + r).",
        counterexample=SPIRAL, mu=spiral["SIP"].mu, frequency=turning,
    )  # fmt: skip
    healthy = isocline.attractor(MODEL.set(X), start={"S": 5, "I": 0, "P": 1})
    book.claim(
        "Remark 6", "Without disease, alpha_S > k1(r + delta2) dooms every start.", "S" in healthy.extinct,
        f"At {values(X)} the start (5, 0, 1) ends at S = {{S}}.", "the origin attracts only locally.",
        counterexample=X, S=healthy.state["S"] if healthy.state else 0,
    )  # fmt: skip
    fate = isocline.attractor(MODEL.set(X), start={"S": 1e-4, "I": 1e-4, "P": 1})
    book.claim(
        "Remark 6", "k1(r + delta2) < alpha_S <= alpha_I rules out total extinction.", len(fate.extinct) < 3,
        f"At {values(X)} the start (0.0001, 0.0001, 1) loses {', '.join(fate.extinct) or 'nothing'}.",
        "these inequalities make the P axis attract.", counterexample=X,
    )  # fmt: skip
    doom = "f - delta2 >= f*k1*r/alpha"
    book.test(
        "Remark 6",
        "Kuang and Beretta's conditions leave the healthy system no equilibrium.",
        HEALTHY,
        "not coexists",
        doom,
    )


def _persistence(book: Notebook) -> None:
    points = isocline.bifurcations(MODEL, "lambda", (0.04, 0.1)).points
    threshold = next(p.value for p in points if p.type == "transcritical" and p.state["P"] and not p.state["I"])
    printed = (1 * (0.4 - 0.3) + 0.5 * 0.3 * 0.8) / (10 * 0.8 * (0.5 - 0.4 + 0.3))
    evidence = "The formula gives {printed}, and the invasion is at {found}."
    book.claim(
        "eq. 18",
        "Disease invades E2 above lambda*.",
        near(threshold, printed),
        evidence,
        printed=printed,
        found=threshold,
    )
    given = "k*k1 > 1 and delta2 > k*alpha_S/(k*k1 - 1) and coexists"
    claim = "If lambda < lambda*, k*k1 > 1 and delta2 > k*alpha_S/(k*k1 - 1), E2 is stable; here, within its face."
    book.test("Theorem 7", claim, _without("I"), "stable", given)
    mild = {"alpha_S": 1, "k": 1, "k1": 3, "delta2": 0.6, "lambda": 0.01}
    ends = [isocline.attractor(MODEL.set(mild), start={"S": 5, "I": sick, "P": 1}) for sick in (0, 1)]
    book.claim(
        "after Theorem 7", "So the disease saves the system.", len(ends[1].extinct) < len(ends[0].extinct),
        f"At {values(mild)}, starts with and without disease both end with {', '.join(ends[1].extinct)} absent.",
        "the disease dies out, and E2 is as stable without it.", counterexample=mild,
    )  # fmt: skip
    found = isocline.persistence(MODEL.set(X))
    book.claim(
        "Theorem 8", "If every boundary equilibrium can be invaded, the system persists.",
        found.verdict == "persistent",
        f"At {values(X)} the hypotheses hold, yet {found.reason}.",
        "the proof leaves out the origin, which attracts.", counterexample=X,
    )  # fmt: skip


def _cycles(book: Notebook) -> None:
    model = MODEL.set(CYCLING, K=1)
    s, i, k1, k, rate, d1, d2 = CYCLING.values()
    met = rate < 2 and d1 > 1 + s and d2 >= 1 + s * (k + 1 / (2 * k1) + k / k1)
    met = met and 2 * rate < d1 + d2 + i / (2 * k1) - s * (k + 1 / (2 * k1))
    start = {name: 1.05 * x for name, x in inside(model)[0].state.items()}
    cycle = isocline.attractor(model, start=start)
    book.claim(
        "conditions 25-27", "They rule out periodic orbits.", not (met and cycle.type == "cycle"),
        f"With K = 1 and {values(CYCLING)} all three hold, and a stable cycle has the period {{period}}.",
        "they do not make the measure of the second compound negative.",
        counterexample=CYCLING | {"K": 1}, period=cycle.period or 0,
    )  # fmt: skip
    settled = {name: path[-1] for name, path in isocline.simulate(model, 500, start=start).states.items()}
    with book.figure("cycle", "A cycle that conditions 25-27 exclude", 1, 1, 3.4) as (ax,):
        isocline.plot(isocline.simulate(model, 40, start=settled), ax)
        ax.set(yscale="log", ylim=(1e-4, 2))


def _rescue(book: Notebook) -> None:
    cases: dict[str, Any] = {
        "infection saves the prey": (PREY_SAVED, {"S": 2, "I": 1, "P": 2}),
        "infection saves all three": (ALL_SAVED, {"S": 2, "I": 2.8, "P": 1.7}),
        "infection destroys all": (X, {"S": 5, "I": 1, "P": 1}),
    }
    lost = []
    with book.figure("rescue", "The same start without disease (above) and with it (below)", 2, 3) as axes:
        for k, (title, (changes, start)) in enumerate(cases.items()):
            model, starts = MODEL.set(changes), (start | {"I": 0}, start)
            lost.append([isocline.attractor(model, start=each).extinct for each in starts])
            for ax, each in zip(axes[k::3], starts, strict=True):
                path = isocline.simulate(model, 300 if k == 1 else 40, start=each)
                looks = zip(
                    "SIP", ("susceptible", "infected", "predators"), (BLUE, RED, GREEN), ("-", "--", "-."), strict=True
                )
                for name, label, colour, dashes in looks:
                    ax.plot(path.time, path.states[name], color=colour, linestyle=dashes, label=label)
                ax.set(xlabel="time", ylabel="density", ylim=(0, None))
            titled(axes[k], f"alpha_S = {changes['alpha_S']}, alpha_I = {changes['alpha_I']}")
            titled(axes[k + 3], title)
    told = [
        f"from one start, {', '.join(a)} end absent without disease, and {', '.join(b) or 'none'} with it."
        for a, b in lost
    ]
    claim = "Infection can save the prey from a predator that would destroy both."
    book.claim("title", claim, "S" in lost[0][0] and "S" not in lost[0][1], f"At {values(PREY_SAVED)}, {told[0]}")
    claim = "Infection can save all three."
    book.claim("title", claim, "S" in lost[1][0] and not lost[1][1], f"At {values(ALL_SAVED)}, {told[1]}")
    book.claim(
        "8", "It does so when infected prey are the easier to catch.", "S" not in lost[2][1],
        f"At {values(X)}, {told[2]}",
        "there it can destroy a stable system. Both rescues above have alpha_I < alpha_S.", counterexample=X,
    )  # fmt: skip
