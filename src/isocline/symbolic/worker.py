"""The algebra process: a question on standard input, and a line of JSON for each answer."""

from __future__ import annotations

import json
import os
import sys
import threading
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path


def _import_this_isocline() -> None:
    """Its folder is often site-packages, which must not come before the standard library, so that goes last."""
    home = str(Path(__file__).parents[2])
    sys.path.append(home)
    spec = PathFinder.find_spec("isocline", [home])
    assert spec and spec.loader
    sys.modules["isocline"] = package = module_from_spec(spec)
    spec.loader.exec_module(package)


if __name__ == "__main__":
    orphaned = threading.Timer(float(sys.argv[2]) + 5, os._exit, [1])
    orphaned.daemon = True
    orphaned.start()
    _import_this_isocline()
    for answer in import_module(f"isocline.symbolic.{sys.argv[1]}").answer(**json.load(sys.stdin)):
        print(json.dumps(answer), flush=True)
    os._exit(0)
