"""The populations through time."""
