"""A delay model with its parameter values, ready to be followed through time."""

from __future__ import annotations

from copy import copy
from functools import lru_cache
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from isocline.engine import forcing, jit
from isocline.engine.delay.radau import WIDTH
from isocline.engine.delay.rates import DelayedFields, InputPositions
from isocline.engine.delay.stepper import define_steps
from isocline.engine.equations import Equations
from isocline.engine.system import Kernel, System
from isocline.engine.tracer import Module
from isocline.model.calculus import switches
from isocline.model.delays import InMotion
from isocline.model.expr import PAST, ZERO, evaluate, parameter, state, substitute

_MOST_BREAKS = 3000  # that one jump leaves in its wake


@lru_cache(maxsize=32)
def compile_delayed(layout: InputPositions, name: str, cpu: jit.Processor) -> Kernel:
    """`name` is steps or exact."""
    fields = DelayedFields(layout, Module(WIDTH))
    if name == "exact":
        fields.export(name, fields.n + 1, fields.define_exact())
    else:
        fields.define_changes()
        fields.define_slopes()
        define_steps(fields)
    return Kernel(jit.MachineCode(fields.module, cpu), list(fields.coefficients.positions), fields.outputs)


class Dynamics:
    """`lags` holds every delay and window. The longest is the `span` of the past that an orbit must keep.

    `stages` are the species that the past fills or drains.
    """

    def __init__(self, system: System, driven: tuple[str, ...] = ()) -> None:
        """`driven` are parameters whose values an orbit takes from a table."""
        unfolded, species = InMotion(system.written), system.equations.states
        earlier, integrals = unfolded.earlier, list(unfolded.integrals.values())
        guards = [parameter(f"guard of {x.value}") for x in species]
        inputs = [
            *species,
            *earlier,
            *(j.symbol for j in integrals),
            *(j.scale for j in integrals),
            *guards,
            *map(parameter, driven),
        ]
        inputs.sort(key=lambda symbol: symbol.op != "state")
        channels = [*species, *(j.symbol for j in integrals)]
        self._sources = {x: earlier.get(x, (x,))[0] for x in inputs}
        signed = tuple(x for x in inputs if self._sources[x] in system.equations.signed)
        parts = system.accurate([*(j.integrand for j in integrals), *unfolded.roots], signed)
        rates = dict(zip([*channels[system.n :], *species], parts, strict=False))
        requirements = tuple(parts[len(channels) :])
        self._lags = list(dict.fromkeys([*(lag for _, lag in earlier.values()), *(j.window for j in integrals)]))
        self.layout = InputPositions(
            Equations(False, tuple(inputs), tuple(rates.get(x, ZERO) for x in inputs), requirements, signed),
            system.n,
            tuple(map(inputs.index, channels)),
            tuple((inputs.index(x), channels.index(now), self._lags.index(lag)) for x, (now, lag) in earlier.items()),
            tuple(self._lags.index(j.window) for j in integrals),
            tuple(inputs.index(j.scale) for j in integrals),
            len(self._lags),
            tuple(map(inputs.index, guards)),
            tuple(inputs.index(parameter(name)) for name in driven),
            tuple(system.prepared(switches([*(j.integrand for j in integrals), *unfolded.roots]))),
        )
        # For finding the turns of a forcing, an integral is as little known in advance as a state.
        self.timed = substitute([*parts], {x: state(x.value) for x in inputs if x.op != "state"})
        self.stages = ~np.array(self.layout.equations.stays_absent[: system.n])
        self.stages &= [not rate.uses.isdisjoint(PAST) for rate in system.written[: system.n]]
        self._take(system)

    def _take(self, system: System) -> None:
        self.system, self._loaded = system, dict[str, tuple[Kernel, np.ndarray]]()
        sizes = self.layout.equations.sizes.items()
        self.values = system.values | {
            size.value: system.sizes[system.names.index(self._sources[x].value)] for x, size in sizes
        }
        self.lags = np.array(evaluate(self._lags, self.values), dtype=float)
        self.span = float(self.lags.max())

    def of(self, system: System) -> Dynamics:
        """For the same equations with other parameter values."""
        other = copy(self)
        other._take(system)
        return other

    def kernel(self, name: str) -> tuple[Kernel, np.ndarray]:
        if name not in self._loaded:
            self._loaded[name] = compile_delayed(self.layout, name, jit.processor()).loaded(self.values)
        return self._loaded[name]

    def exact(self, inputs: np.ndarray, time: np.ndarray | float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At each column of inputs: the signs of the channels' rates, their logarithms, and whether it is allowed."""
        kernel, coefficients = self.kernel("exact")
        found = kernel.evaluate("exact", coefficients, inputs, (time,), self.layout.equations.operations)
        signs, logs = np.split(found[:-1], 2)
        return signs, logs, np.abs(found[-1]) > 0

    def breaks(self, jumps: np.ndarray, until: float) -> np.ndarray:
        """The times up to `until` at which a low derivative jumps: `jumps` in the past, and the forcing's, come back
        after every sum of delays, one derivative smoother for each.
        """
        lags, forced = np.unique(self.lags[self.lags > 0]), np.empty(0)
        if self.system.is_forced:
            forced = forcing.moments(self.timed, self.values, until)
        depth = max(k for k in range(WIDTH) if k < 2 or comb(len(lags) + k, k) * len(jumps) <= _MOST_BREAKS)
        sums = [sum(chosen) for k in range(depth + 1) for chosen in combinations_with_replacement(lags, k)]
        times = np.concatenate([np.add.outer(jumps, sums).ravel(), np.add.outer(forced, [0, *lags]).ravel()])
        return np.unique(times[(times > 0) & (times < until)])
