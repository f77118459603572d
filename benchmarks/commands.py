"""Commands as whole processes."""

import subprocess
import sys
import tempfile

from timing import seconds, show


def process(line):
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-m", "isocline", *line.split()], cwd=folder, check=True, capture_output=True)


if __name__ == "__main__":
    for line, target in (
        ("--help", "0.2 s"),
        ("equilibria group-defence", "1 s"),
        ("analyze group-defence --set K=6", "3 s"),
        ("analyze group-defence --set K=6 -o report.html", ""),
    ):
        show(f"isocline {line}", f"{seconds(lambda line=line: process(line)):.2f} s", target)
