"""Run the benchmarks that are named, or all, each in a process of its own. The machine should be otherwise idle."""

import platform
import subprocess
import sys
from pathlib import Path

from timing import show

from isocline.engine import jit, work

ALL = ("orbits", "basins", "diagrams", "maps", "delays", "threads", "commands", "scaling")
ALL += ("risk", "claims", "fits", "explorer")

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(ALL):
        sys.exit(f"there is no benchmark '{min(unknown)}'. Choose from {', '.join(ALL)}.")
    print(f"{jit.processor().name}, {work.threads()} cores, Python {platform.python_version()}")
    show("", "measured", "target")
    scripts = (Path(__file__).with_name(f"{name}.py") for name in sys.argv[1:] or ALL)
    sys.exit(max(abs(subprocess.run([sys.executable, script]).returncode) for script in scripts))
