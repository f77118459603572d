"""The papers' models against values computed independently: closed forms, mpmath, SciPy and AUTO-07p."""

import json
from pathlib import Path

import pytest

import isocline

LOCAL_TYPES = {"fold", "transcritical", "hopf", "flip", "neimark-sacker"}
TYPE_NAMES = {"equilibrium": "point", "periodic": "cycle"}


def close(got, want, tol):
    return got is not None and abs(got - want) <= tol * (abs(want) or 1)


def same_state(got, want, tol):
    """Relative agreement in every component; a zero must be an exact zero."""
    return all((got[k] == 0 if v == 0 else close(got[k], v, tol) for k, v in want.items()))


def near_state(got, want):
    return got is not None and all((abs(got[k] - v) <= 0.0001 * max(abs(v), 0.01) for k, v in want.items()))


def same_equilibrium(got, want, tol):
    if any(isinstance(v, str) for v in want["state"].values()):
        logs = got["log10_state"]
        return all((logs[k] is not None and abs(logs[k] - v) < 1e-06 for k, v in want["log10_state"].items()))
    vanished = [k for k, v in want["state"].items() if v == 0]
    return same_state(got["state"], want["state"], tol) and all(got["log10_state"][k] is None for k in vanished)


def check_equilibria(model, case):
    tol = max(case["tol"], 1e-07)
    found = isocline.equilibria(model).to_dict()["equilibria"]
    found = [e for e in found if not any(same_state(e["state"], s, tol) for s in case.get("ill_defined", []))]
    assert len(found) == len(case["expect"]), f"{len(found)} equilibria, expected {len(case['expect'])}"
    for want in case["expect"]:
        got = next((e for e in found if same_equilibrium(e, want, tol)), None)
        assert got, f"no equilibrium at {want['state']}"
        if want["stable"] is None:
            assert got["stable"] is not True, f"{want['state']} is called stable"
            continue
        assert got["stable"] == want["stable"], f"stability of {want['state']}"
        roots = [complex(*z) for z in got["eigenvalues"] or []]
        for root in (complex(*z) for z in want["eigenvalues"][:6]):
            if root != want.get("formulation_root"):
                assert any(abs(z - root) <= 10 * tol * max(abs(root), 0.01) for z in roots), f"no eigenvalue {root}"
        if want.get("return_time"):
            assert close(got["return_time"], want["return_time"], 1e-05), f"return time at {want['state']}"


def check_cycle(model, case):
    want, tol = (case["expect"], max(case["tol"], 1e-05))
    if want.get("stable") is False:
        candidates = isocline.portrait(model).to_dict()["cycles"]
    elif "start" in case or "transient" in case:
        candidates = [isocline.attractor(model, start=case.get("start")).to_dict()]
    else:
        box = {k: (want["min"][k], want["max"][k]) for k in want["min"]}
        candidates = isocline.basins(model, box=box, grid=6).to_dict()["attractors"]
    got = next((a for a in candidates if a["type"] == "cycle" and close(a["period"], want["period"], tol)), None)
    assert got, f"no cycle of period {want['period']}"
    for end in ("min", "max"):
        assert same_state(got[end], want[end], max(tol, 0.001)), f"{end} over the cycle"
    multipliers = [complex(*z) for z in want.get("multipliers", []) if z != [1, 0]] or [want.get("multiplier")]
    for m in filter(None, multipliers):
        assert any(abs(complex(*z) - m) < 0.0001 for z in got["multipliers"]), f"no multiplier {m}"


def is_fate(got, want):
    kind = want.get("fate") or want["type"]
    if kind == "extinction":
        lost = want.get("extinct") or list(got.get("state") or ["?"])
        return sorted(got["extinct"]) == sorted(lost)
    if got["type"] != TYPE_NAMES.get(kind, kind):
        return False
    if got["type"] == "cycle" and want.get("period"):
        return close(got["period"], want["period"], 0.0001)
    return got["type"] != "point" or "state" not in want or near_state(got["state"], want["state"])


def check_fate(model, case):
    got = isocline.attractor(model, start=case["start"]).to_dict()
    assert is_fate(got, case["expect"]), f"ends in {got['type']}, extinct {got['extinct']}"
    if case["expect"].get("lyapunov"):
        tol = max(case.get("lyapunov_tol", 0), 0.005)
        assert abs(got["lyapunov"][0] - case["expect"]["lyapunov"][0]) <= tol, "largest Lyapunov exponent"


def check_basin(model, case):
    box = {k: tuple(v) for k, v in case["box"].items()}
    found = isocline.basins(model, box=box, grid=tuple(case["grid"])).to_dict()["attractors"]
    if isinstance(case["expect"], dict):
        share = sum(a["share"] for a in found if not a["extinct"] and a["type"] != "undecided")
        assert abs(share - case["expect"]["coexistence"]) <= case["tol"], f"coexistence share {share}"
        return
    for want in case["expect"]:
        share = sum(a["share"] for a in found if is_fate(a, want))
        assert abs(share - want["share"]) <= case["tol"], f"{want['fate']} share {share}, expected {want['share']}"


def check_bifurcations(model, case):
    points = isocline.bifurcations(model, case["parameter"], tuple(case["range"])).to_dict()["points"]

    def matches(got, want):
        tol = max(case["tol"], 1e-5 if want["type"].endswith("clinic") else 1e-8)
        return got["type"] == want["type"] and close(got["value"], want["value"], tol)

    for want in case["expect"]:
        got = next((p for p in points if matches(p, want)), None)
        assert got, f"no {want['type']} at {want['value']}"
        if want.get("period"):
            assert close(got["period"], want["period"], 1e-4), f"period at {want['value']}"
        if want.get("unstable_roots"):
            assert got["unstable_roots"] == want["unstable_roots"]
        if want.get("food_elasticity") and got["elasticity"]:
            assert got["elasticity"]["r"] == pytest.approx(want["food_elasticity"], abs=1e-4)
        if want.get("criticality"):
            assert got["criticality"] == want["criticality"], f"criticality at {want['value']}"
    complete = case.get("complete", [] if case["file"] == "auto07p" else LOCAL_TYPES)
    for point in points:
        if point["type"] in complete and not point["of_cycle"]:
            assert any(matches(point, w) for w in case["expect"]), f"false {point['type']} at {point['value']}"


def region_samples(case, x, y):
    """Yield (x value, y value, positive equilibria, stable, return time) from each file's own layout."""
    for p in case["expect"]:
        if "at" in p:
            yield p["at"][x], p["at"][y], p["positive_equilibria"], p["stable"], None
        elif "exists" in p:
            yield p["x"], p["y"], int(p["exists"]), p["stable"], p["return_time"]
        else:
            yield p[x], p[y], int(p["class"] != "no-steady-state"), p["class"] == "stable", None


def check_region(model, case):
    x, y = (axis["parameter"] if isinstance(axis, dict) else axis for axis in (case["x"], case["y"]))
    samples = list(region_samples(case, x, y))
    xs, ys = (sorted({s[i] for s in samples}) for i in (0, 1))
    got = isocline.stability_map(model, x, y, grid={x: xs, y: ys}).to_dict()
    for u, v, count, stable, return_time in samples:
        i, j = ys.index(v), xs.index(u)
        assert (got["positive_equilibria"][i][j], got["stable"][i][j]) == (count, bool(stable)), (u, v)
        assert not return_time or close(got["return_time"][i][j], return_time, 1e-7), (u, v)
    for p in case["expect"]:
        if "unstable_roots" in p:
            assert got["unstable_roots"][ys.index(p[y])][xs.index(p[x])] == p["unstable_roots"], p


def check_codim2(model, case):
    box = {axis["name"]: tuple(axis["range"]) for axis in (case["x"], case["y"])}
    points = isocline.stability_map(model, *box, box=box, grid=16).to_dict()["points"]
    assert len(points) == len(case["expect"])
    for want in case["expect"]:
        at = {k: want[k] for k in box}
        assert any(p["type"] == want["type"] and same_state(p["at"], at, case["tol"]) for p in points), want


def check_origin(model, case):
    got, want = isocline.persistence(model).to_dict()["origin"], case["expect"]
    assert got["attracts"] == want["interior_orbits_reach_origin"] and len(got["directions"]) == len(want["directions"])
    for w in want["directions"]:
        g = next(d for d in got["directions"] if same_state(d["direction"], w["direction"], case["tol"]))
        assert close(g["mu"], w["mu"], case["tol"]) and g["attracting"] == w["attracting"]
        assert sum(g["eigenvalues"], []) == pytest.approx(sum(w["eigenvalues"], []), abs=1e-9)


def check_invasion(model, case):
    found = isocline.persistence(model).to_dict()["invasion"]
    for w in case["expect"]["rates"] if isinstance(case["expect"], dict) else case["expect"]:
        g = next(r for r in found if r["invader"] == w["invader"] and near_state(r["state"], w["state"]))
        assert close(g["rate"], w.get("rate", w.get("multiplier")), case["tol"]) and g["invades"] == w["invades"]


CHECKS = {
    "origin": check_origin,
    "invasion": check_invasion,
    "bifurcations": check_bifurcations,
    "region": check_region,
    "codim2": check_codim2,
    "equilibria": check_equilibria,
    "cycle": check_cycle,
    "fate": check_fate,
    "attractor": check_fate,
    "basin": check_basin,
}


def cases():
    for file in sorted((Path(__file__).parent / "reference").glob("*.json")):
        for case in json.loads(file.read_text(encoding="utf-8"))["cases"]:
            if case.get("kind") in CHECKS:
                yield pytest.param(case | {"file": file.stem}, id=f"{file.stem}/{case['id']}")


def load(case):
    return isocline.load(case["model"].removesuffix(".model")).set(case["set"])


@pytest.mark.parametrize("case", list(cases()))
def test_reference_case(case):
    CHECKS[case["kind"]](load(case), case)
