"""Following cycles, and finding their bifurcations, as parameters change."""
