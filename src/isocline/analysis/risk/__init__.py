"""The chance that a species is lost by a given time."""
