"""Numerical tools that know neither the question nor the kind of model."""
