"""Delay models: their characteristic roots, and disturbances of a whole past."""
