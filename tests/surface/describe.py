"""Describe isocline's public surface by using it as a user's program would. No private name is imported.

A description maps each subject, such as a function or a place in a result's JSON, to a list of facts about it.
To record a release:  PYTHONPATH=RELEASE/src python tests/surface/describe.py > tests/surface/VERSION.json
"""

import contextlib
import dataclasses
import http.client
import inspect
import io
import json
import runpy
import subprocess
import sys
import tempfile
import types
import typing
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from unittest import mock
from urllib.parse import parse_qs, urlsplit

import typer

import isocline
from isocline import Model

NEEDS = " needs"  # the ending of a subject whose list may shrink and never grow

# Each example is chosen so that the mathematics fills some field that is otherwise null or empty.
PREDATION = "N' = N*(1 - N/K) - N*P/(1 + N); P' = P*(N/(1 + N) - d); K = 4 in [0.5, 8]; d = 0.5; N(0) = 1.1; P(0) = 1"
BISTABLE = "N' = N*(N - 1)*(K - N); K = 4 in [2, 6]; N(0) = 3"
CUSP = "N' = h + K*(N - 2) - (N - 2)^3; K = 0 in [-1, 2]; h = 0 in [-1, 1]"
RATIO = "N' = N*(1 - N) - 2*N*P/(N + P); P' = P*(N/(N + P) - 0.3)"
EPIDEMIC = "S' = -3*S*I; I' = 3*S*I - I; R' = I; S(0) = 0.9; I(0) = 0.1; R(0) = 0"
NEUTRAL = "N' = N*(1 - N - a*P); P' = r*P*(1 - P - a*N); a = 1.5 in [0.2, 2]; r = 1 in [0.5, 2]"  # a line at a = 1
DELAYED = "N' = r*N*(1 - N(t - T)); r = 1; T = 1"
TRIALS = {
    "prey": [5, 10, 20, 40, 80] * 4,
    "eaten": [2, 4, 5, 7, 8, 2, 3, 5, 6, 9, 1, 3, 6, 7, 7, 3, 4, 4, 6, 8],
    "sex": ["f"] * 10 + ["m"] * 10,
}
FED = "N' = N*(1 - N/K) - a*N*P/(1 + a*h*N); P' = P*(0.1*a*N/(1 + a*h*N) - 0.3); a = 1; h = 1; K = 50 in [10, 300]"
QUESTIONS = ("describe", "bundled", "sketch", "series", "coarse", "fine", "verdict", "sweep", "download", "python")


def specimen(kind):
    """A made-up value of an annotated type."""
    origin, inner = typing.get_origin(kind), typing.get_args(kind)
    if dataclasses.is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        return kind(**{field.name: specimen(hints[field.name]) for field in dataclasses.fields(kind)})
    if origin in (types.UnionType, typing.Union):
        return specimen(inner[0])
    if origin is tuple:
        return (specimen(inner[0]),)
    if origin and issubclass(origin, Mapping):
        return {"name": specimen(inner[-1])}
    return kind()


def examples():
    """Pairs of a verb's name and one of its results."""
    predation, bistable, delayed = Model(PREDATION), Model(BISTABLE), Model(DELAYED)
    yield "analyze", isocline.analyze(predation, grid=8, along="K")
    yield "equilibria", isocline.equilibria(predation)
    yield "equilibria", isocline.equilibria(Model(EPIDEMIC))
    yield "equilibria", isocline.equilibria(delayed)
    yield "simulate", isocline.simulate(Model("N' = -1; P' = P^2; N(0) = 0.5; P(0) = 1"), 2)
    yield "attractor", isocline.attractor(predation)
    yield "attractor", isocline.attractor(bistable)
    yield "attractor", isocline.attractor(Model("N[t+1] = 4*N*(1 - N); N(0) = 0.3"))
    yield "basins", isocline.basins(predation, grid=4)
    yield "basins", isocline.basins(bistable, samples=8)
    yield "portrait", isocline.portrait(predation)
    yield "persistence", isocline.persistence(predation.set(K=2))
    yield "persistence", isocline.persistence(Model(RATIO))
    yield "resilience", isocline.resilience(bistable, grid=16)
    yield "resilience", isocline.resilience(bistable, grid=16, along="K", values=2)
    chance = {"noise": {"K": 1.5}, "size": 2, "runs": 50}
    yield "extinction_risk", isocline.extinction_risk(bistable, 20, **chance)
    yield "extinction_risk", isocline.extinction_risk(bistable, 20, along="K", values=2, **chance)
    yield "bifurcations", isocline.bifurcations(predation, "K")
    yield "bifurcations", isocline.bifurcations(Model(NEUTRAL), "a")
    yield "stability_map", isocline.stability_map(Model(CUSP), "K", "h", colour="attractor", grid=4)
    yield "stability_map", isocline.stability_map(predation, "K", "d", box={"d": (0.3, 0.6)}, grid=4)
    yield "stability_map", isocline.stability_map(Model(NEUTRAL), "a", "r", grid=4)
    yield "conditions", isocline.conditions(Model("N' = r - N^5 - N; r = 1"), time_limit=600)
    yield "conditions", isocline.conditions(Model("N' = r*N*(1 - N); r = 1"), time_limit=600)
    yield "check", isocline.check(predation, "coexists implies stable", given="K > 1", fixed=["d"], trials=20)
    yield "reproduce", specimen(typing.get_type_hints(isocline.reproduce)["return"])  # a paper takes 20 s
    yield "responses", isocline.responses()
    yield "derive", isocline.derive("S + N -> H, a; H -> S, 1/h", time_limit=600)
    found = isocline.fit(TRIALS, design="replaced", responses="holling2", by="sex")
    yield "fit", found
    yield "propagate", isocline.propagate(Model(FED), found, along="K", draws=20)


class Description(defaultdict):
    def __init__(self):
        super().__init__(set)

    def signature(self, subject, function):
        self[subject + NEEDS] |= set()
        for position, (name, argument) in enumerate(inspect.signature(function).parameters.items(), 1):
            facts = self[subject]
            if argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
                facts.add(argument.kind.description)
                continue
            label = f"argument {position}" if argument.kind == argument.POSITIONAL_ONLY else name
            facts.add(label)
            if argument.kind == argument.POSITIONAL_OR_KEYWORD:
                facts.add(f"{name} at {position}")
            if argument.default is argument.empty:
                self[subject + NEEDS].add(label)
            else:
                facts.add(f"{label} = {argument.default!r}")

    def attributes(self, subject, value):
        if isinstance(value, Mapping):
            for item in value.values():
                self.attributes(f"{subject}[]", item)
        elif isinstance(value, tuple | list):
            for item in value:
                self.attributes(f"{subject}[]", item)
        elif type(value).__module__.partition(".")[0] == "isocline":
            for name in (name for name in dir(value) if not name.startswith("_")):
                self[subject].add(name)
                member = getattr(value, name)
                if inspect.ismethod(member):
                    if "." not in subject:  # those of nested results are described under their own verbs
                        self.signature(f"{subject}.{name}()", member)
                elif not isinstance(member, Model):
                    self.attributes(f"{subject}.{name}", member)

    def fields(self, subject, data):
        if isinstance(data, list):
            for item in data:
                self.fields(f"{subject}[]", item)
        elif isinstance(data, dict):
            for name, item in data.items():
                self[subject].add(name)
                if item is not None:
                    self[subject].add(f"{name}: {_JSON_TYPES[type(item)]}")
                self.fields(f"{subject}.{name}", item)

    def command(self, subject, command):
        self[subject + NEEDS] |= set()
        arguments = [given for given in command.params if given.param_type_name == "argument"]
        for given in command.params:
            is_argument = given in arguments
            labels = [f"argument {arguments.index(given) + 1}"] if is_argument else given.opts + given.secondary_opts
            for label in labels:
                self[subject].add(label if is_argument or given.is_flag else f"{label} VALUE")
                if given.required:
                    self[subject + NEEDS].add(label)
                elif given.default is not None:
                    self[subject].add(f"{label} = {given.default}")
                else:
                    self[subject].add(f"{label} unset by default")
                if given.multiple:
                    self[subject].add(f"{label} repeats")

    def plain(self):
        return {subject: sorted(facts) for subject, facts in self.items()}


_JSON_TYPES = {bool: "boolean", int: "number", float: "number", str: "text", list: "list", dict: "object"}


def names():
    found = Description()
    found["isocline"] = {name for name in isocline.__all__ if hasattr(isocline, name)}
    for name in isocline.__all__:
        public = getattr(isocline, name)
        if inspect.isclass(public) and issubclass(public, Exception):
            found[f"{name} is a"] = {base.__name__ for base in public.__mro__[1:-2]}
        elif callable(public):
            found.signature(f"{name}()", public)
    found.attributes("Model", Model(BISTABLE))
    try:
        Model("N' = 2N")
    except isocline.ModelError as error:
        found["ModelError"] = {name for name in dir(error) if not name.startswith("_") and not hasattr(Exception, name)}
    return found.plain()


def results():
    found = Description()
    for verb, result in examples():
        found.attributes(verb, result)
        found.fields(f"JSON of {verb}", json.loads(json.dumps(result.to_dict())))
        found[f"columns of {verb}"] |= set(result.to_frame().columns)
        if hasattr(result, "to_xarray"):
            grid = result.to_xarray()
            found[f"grid of {verb}"] |= {*grid.variables, *(f"attribute {name}" for name in grid.attrs)}
    return found.plain()


def _status(*words):
    quiet = io.StringIO()
    with mock.patch.object(sys, "argv", ["isocline", *words]):
        try:
            with contextlib.redirect_stdout(quiet), contextlib.redirect_stderr(quiet):
                runpy.run_module("isocline", run_name="__main__")
        except SystemExit as stopped:
            return stopped.code or 0
    return 0


def commands():
    found = Description()
    with mock.patch.object(typer.Typer, "__call__", autospec=True) as called:
        _status()
    program = typer.main.get_command(called.call_args.args[0])
    found["commands"] = set(program.commands)
    found.command("isocline ...", program)
    for name, command in program.commands.items():
        found.command(f"isocline {name}", command)
    return found.plain()


def statuses():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("good.model").write_text(PREDATION)
        Path("bad.model").write_text("N' = 2N")
        lines = ["-h", "--help", "--version", "equilibria bad.model", "equilibria missing.model", "equilibria --flag"]
        lines += ["equilibria good.model -o out.csv", "equilibria good.model -o out.docx", "convert good.model out.ode"]
        lines += ["check good.model stable --set d=0.5 --trials 20"]  # a false claim is an answer, and no failure
        facts = [f"{line}: {_status(*line.split())}" for line in lines]
        for fault in (isocline.ComputationError, MemoryError, KeyboardInterrupt):
            with mock.patch.object(isocline, "load", side_effect=fault):
                facts.append(f"{fault.__name__}: {_status('equilibria', 'good.model')}")
    return {"exit status": facts}


def routes():
    found = Description()
    view = {"text": BISTABLE, "name": "ricker", "sweep": ["K"], "what": "model", "until": 5}
    line = [sys.executable, "-m", "isocline", "explore", "--no-browser", "--port", "0"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = urlsplit(server.stdout.readline().strip())
            with contextlib.closing(http.client.HTTPConnection(address.netloc, timeout=300)) as connection:
                connection.request("GET", f"/?{address.query}")
                page = connection.getresponse()
                found["GET /"] = {str(page.status), page.headers.get_content_type()}
                page.read()
                token = {"x-token": parse_qs(address.query)["token"][0]}
                for question in QUESTIONS:
                    connection.request("POST", f"/ask/{question}", json.dumps(view), token)
                    answer = connection.getresponse()
                    found[f"POST /ask/{question}"] = {str(answer.status), *json.load(answer)}
        finally:
            server.kill()
    return found.plain()


PARTS = {part.__name__: part for part in (names, results, commands, statuses, routes)}


def broken(recorded, present):
    """What a program that relies on the `recorded` description would miss in the `present` one."""
    faults = []
    for subject, facts in recorded.items():
        now = present.get(subject, [])
        if subject.endswith(NEEDS):
            faults += [f"{subject} {fact}, which it did not" for fact in now if fact not in facts]
        else:
            faults += [f"{subject} has lost '{fact}'" for fact in facts if fact not in now]
    return faults


if __name__ == "__main__":
    blocks = []
    for title, part in PARTS.items():
        rows = [f"  {json.dumps(subject)}: {json.dumps(facts)}" for subject, facts in part().items()]
        blocks.append(f' "{title}": {{\n' + ",\n".join(rows) + "\n }")
    print("{\n" + ",\n".join(blocks) + "\n}")
