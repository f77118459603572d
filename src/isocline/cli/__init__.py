"""The `isocline` command: argument parsing, and nothing else."""

from isocline.cli.commands import main

__all__ = ["main"]
