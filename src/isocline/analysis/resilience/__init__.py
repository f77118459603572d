"""How much each attractor can take, and how fast it recovers."""
