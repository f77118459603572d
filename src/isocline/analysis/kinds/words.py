"""What results call the things that differ by kind. The defaults are a flow's."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Words:
    eigenvalues: str = "eigenvalues"
    eigenvalue_digits: int = 4
    last_measure: str = "reactivity"  # the field of an equilibrium that closes its printed row
    for_its_kind: str = ""  # after a limit that is lower than for other kinds
    invasion_rate: str = "rate"
    starts: str = ""  # what the starts of a basin are, where they are not just points
    at_zero: str = ""  # what else happens to an orbit in which a state is held at zero
    on_a_switch: str = " States that are only held on a switch in the rates were not sought."
    projection: str = ""  # why a portrait is a projection even of two states
    unstable_cycles: str = ""  # how far a portrait has sought them
    cycles_in_a_diagram: str = ""  # what a diagram leaves out
