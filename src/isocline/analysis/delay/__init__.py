"""What only delay models need: characteristic roots, and attractors in a space of histories."""
