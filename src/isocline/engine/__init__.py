"""From a Model to vector machine code, and the loops that run it."""
