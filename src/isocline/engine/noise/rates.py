"""The rates of a noisy model as machine code. Each noise is an input, in standard deviations from the mean."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from isocline.engine.equations import Equations
from isocline.engine.fields import Fields
from isocline.engine.lowering import Arithmetic
from isocline.engine.tracer import Module, Value, lift, where
from isocline.model.calculus import derivatives, per_capita
from isocline.model.expr import ZERO, Expr, apply, substitute


@dataclass(frozen=True)
class Scheme:
    """Everything that decides the machine code of an ensemble. `terms` are those of each species of a flow."""

    equations: Equations
    species: int
    white: bool  # noise in a flow, without autocorrelation
    counted: bool  # individuals, and not densities
    terms: tuple[tuple[Expr, ...], ...] = ()
    plain: tuple[int, ...] = ()  # the species that are stepped in their densities, and not in the logarithms

    @property
    def noises(self) -> int:
        return len(self.equations.swept)


class NoisyFields(Fields):
    def __init__(self, scheme: Scheme, module: Module) -> None:
        super().__init__(scheme.equations, module)
        self.scheme = scheme

    def define_noisy(self) -> int:
        """What `motion` gives; for white noise, each species' change by each noise; for each plain species, its rate
        and its rate at zero; for individuals in a flow, each one's births and deaths per head. Returns their number.
        """
        scheme, equations = self.scheme, self.equations
        species, noises = range(scheme.species), scheme.noises * scheme.white

        def outputs(at: Arithmetic[Any]) -> list[Value]:
            found = self._motion(at)
            at_zero = {i: at.double(at(self._rate_at_zero(i))) for i in scheme.plain}
            held = [at.absent[i] & ~(at_zero[i] > 0) if i in at_zero else at.absent[i] for i in species]
            for i in species if noises else ():
                found += [where(held[i], 0.0, self._push(at, i, noise)) for noise in equations.swept]
            for i in scheme.plain:
                found += [where(held[i], 0.0, at.double(at(equations.rates[i]))), at_zero[i]]
            for i in species if scheme.terms else ():
                found += self._events(at, i)
            return found

        self._define_guarded("noisy", outputs, self.n if equations.is_map else 0)
        return self.n + 2 + scheme.species * (noises + 2 * bool(scheme.terms)) + 2 * len(scheme.plain)

    def _rate_at_zero(self, i: int) -> Expr:
        return substitute([self.equations.rates[i]], {self.equations.states[i]: ZERO})[0]

    def _push(self, at: Arithmetic[Any], i: int, noise: Expr) -> Value:
        """The change of species i by a unit of white noise, in the coordinate in which it is stepped."""
        equations = self.equations
        change = equations.rates[i] if i in self.scheme.plain else equations.growth[i]
        push = substitute(derivatives([change], noise), dict.fromkeys(equations.swept, ZERO))[0]
        size = equations.sizes.get(equations.states[i])
        return at.double(at(push * size) / at.unit(i) if size else at(push))

    def _events(self, at: Arithmetic[Any], i: int) -> list[Value]:
        """Per head, or where the species is absent, in its own unit of density."""
        x, own = self.equations.states[i], self.scheme.terms[i]
        births, deaths = (sum((apply("max", way * per_capita(t, x), 0) for t in own), start=ZERO) for way in (1, -1))
        arriving = lift(0.0)
        if not self.equations.stays_absent[i]:
            arriving = at.double(at(sum((apply("max", term, 0) for term in own), start=ZERO)))
        return [where(at.absent[i], arriving, at.double(at(births))), where(at.absent[i], 0.0, at.double(at(deaths)))]
