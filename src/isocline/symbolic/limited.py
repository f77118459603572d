"""Ask the algebra process a question, and keep what it has answered when time is up."""

from __future__ import annotations

import json
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from isocline._errors import ComputationError, InputError
from isocline.model.expr import Expr, walk
from isocline.model.model import to_number

_LONGEST = 3600


def packed(roots: Sequence[Expr]) -> dict[str, Any]:
    """Expressions as data, so that no text of the user's is ever parsed by SymPy, which would evaluate it."""
    places = {node: k for k, node in enumerate(walk(roots))}
    nodes = [[node.op, node.value, [places[a] for a in node.args]] for node in places]
    return {"nodes": nodes, "roots": [places[root] for root in roots]}


def ask(topic: str, question: dict[str, Any], time_limit: float) -> tuple[list[dict[str, Any]], bool]:
    """The answers that the module `topic` yields in so many seconds, and whether they are all that it had."""
    if not 0 < (seconds := to_number(time_limit, "the time limit")) <= _LONGEST:
        raise InputError(f"the time limit must be above 0 and at most {_LONGEST} seconds.")
    try:
        done = subprocess.run(
            [sys.executable, "-P", str(Path(__file__).with_name("worker.py")), topic, str(seconds)],
            input=json.dumps(question).encode(),
            capture_output=True,
            timeout=seconds,
            env=os.environ | {"PYTHONHASHSEED": "0"},
        )
    except subprocess.TimeoutExpired as late:
        return _answers(late.stdout or b""), False
    except OSError as error:
        raise ComputationError(f"cannot start Python for the algebra: {error.strerror}.") from None
    if done.returncode > 0:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ComputationError(f"the algebra failed: {cause[:200]}")
    return _answers(done.stdout), done.returncode == 0


def _answers(output: bytes) -> list[dict[str, Any]]:
    return [json.loads(line) for line in output.split(b"\n")[:-1]]
