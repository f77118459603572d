"""The `isocline` command: argument parsing, and nothing else."""

from isocline.cli.program import main

__all__ = ["main"]
