"""The algebra process: a question on standard input, and a line of JSON for each answer."""

from __future__ import annotations

import json
import os
import sys
import threading
from importlib import import_module

if __name__ == "__main__":
    orphaned = threading.Timer(float(sys.argv[2]) + 5, os._exit, [1])
    orphaned.daemon = True
    orphaned.start()
    for answer in import_module(f"isocline.symbolic.{sys.argv[1]}").answer(**json.load(sys.stdin)):
        print(json.dumps(answer), flush=True)
    os._exit(0)
