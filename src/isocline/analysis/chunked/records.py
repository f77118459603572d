"""The answer of one chunk as the bytes of an .npz file: JSON and arrays, so that reading one runs no code."""

from __future__ import annotations

import io
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from isocline.analysis.common.result import Frozen, read_only

Chunk = tuple[int, ...]
Stored = Mapping[str, Any]  # of None, numbers, text, arrays, tuples and further such mappings


def packed(stored: Stored) -> bytes:
    arrays: dict[str, Any] = {}

    def encoded(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays[name := f"array{len(arrays)}"] = value
            return {"array": name}
        if isinstance(value, complex):
            return {"complex": [value.real, value.imag]}
        if isinstance(value, Mapping):
            return {"mapping": {name: encoded(item) for name, item in value.items()}}
        if isinstance(value, tuple | list):
            return [encoded(item) for item in value]
        return value.item() if isinstance(value, np.generic) else value

    text, buffer = json.dumps(encoded(stored)), io.BytesIO()
    np.savez_compressed(buffer, record=np.array(text), **arrays)
    return buffer.getvalue()


def unpacked(content: bytes) -> Stored:
    def decoded(value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(decoded, value))
        if not isinstance(value, dict):
            return value
        if "array" in value:
            return read_only(arrays[value["array"]])
        if "complex" in value:
            return complex(*value["complex"])
        return Frozen({name: decoded(item) for name, item in value["mapping"].items()})

    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        return decoded(json.loads(str(arrays["record"])))
