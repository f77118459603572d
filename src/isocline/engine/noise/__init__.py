"""Ensembles of noisy orbits, one to a lane."""
