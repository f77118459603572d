"""Whether every start with all species present keeps them all."""
