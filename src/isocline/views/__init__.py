"""From results to figures, files and the HTML report. Nothing is computed here."""
