"""Closed forms for a model, and tests of claims about it."""
