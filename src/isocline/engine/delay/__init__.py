"""Orbits of delay models. They share the expressions and the compiler with flows, but each carries its own past."""
