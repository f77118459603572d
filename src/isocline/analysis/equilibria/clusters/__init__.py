"""Equilibria that lie too close together for doubles, told apart with a hundred digits."""
