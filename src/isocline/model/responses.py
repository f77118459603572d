"""The built-in functional responses: prey taken by one predator in a unit of time. Models and fits share them."""

from __future__ import annotations

from dataclasses import dataclass

MEANINGS = {
    "N": "prey density",
    "P": "predator density",
    "a": "attack rate",
    "h": "handling time",
    "q": "exponent of prey density: 1 is type II, 2 is type III",
    "m": "interference exponent: 0 is prey dependence, 1 is ratio dependence",
    "w": "time wasted on meeting another predator, scaled by how much more often it is met than a prey",
    "b": "strength of group defence: uptake peaks at N = 1/sqrt(b)",
}


@dataclass(frozen=True)
class Response:
    name: str
    arguments: tuple[str, ...]
    formula: str
    source: str

    @property
    def function(self) -> str:
        """Its name in a model's text."""
        return self.name.replace("-", "_")

    @property
    def call(self) -> str:
        return f"{self.function}({', '.join(self.arguments)})"


RESPONSES = {
    name: Response(name, tuple(arguments), formula, source)
    for name, arguments, formula, source in (
        ("holling1", "Na", "a*N", "Holling 1959"),
        ("holling2", "Nah", "a*N/(1 + a*h*N)", "Holling 1959"),
        ("holling3", "Nah", "a*N^2/(1 + a*h*N^2)", "Holling 1959"),
        ("holling-q", "Nahq", "a*N^q/(1 + a*h*N^q)", "Real 1977"),
        ("ivlev", "Nah", "(1 - exp(-a*h*N))/h", "Ivlev 1961"),
        ("monod-haldane", "Nahb", "a*N/(1 + a*h*N + b*N^2)", "Andrews 1968; Freedman & Wolkowicz 1986"),
        ("hassell-varley", "NPam", "a*N*P^(-m)", "Hassell & Varley 1969"),
        ("ratio-dependent", "NPah", "a*N/(P + a*h*N)", "Arditi & Ginzburg 1989"),
        ("arditi-akcakaya", "NPahm", "a*N/(P^m + a*h*N)", "Sutherland 1983; Arditi & Akcakaya 1990"),
        ("beddington-deangelis", "NPahw", "a*N/(1 + a*h*N + a*w*P)", "Beddington 1975; DeAngelis et al. 1975"),
        ("beddington-deangelis-p1", "NPahw", "a*N/(1 + a*h*N + a*w*(P - 1))", "Beddington 1975"),
        ("crowley-martin", "NPahw", "a*N/((1 + a*h*N)*(1 + a*w*P))", "Crowley & Martin 1989"),
        ("crowley-martin-p1", "NPahw", "a*N/((1 + a*h*N)*(1 + a*w*(P - 1)))", "Crowley & Martin 1989"),
        ("ruxton-sio", "NPahw", "a*N/(1 + a*h*N + a*w*P/(1 + a*h*N))", "Ruxton, Gurney & de Roos 1992"),
    )
}
FUNCTIONS = {response.function: response for response in RESPONSES.values()}
