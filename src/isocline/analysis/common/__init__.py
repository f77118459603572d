"""What every question shares: results, words, starts and conserved totals."""
