"""A folder that holds one question, and a file for each chunk that has been answered."""

from __future__ import annotations

import hashlib
import json
import os
import re
import warnings
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from isocline._errors import ComputationError, InputError
from isocline._files import not_written, write_whole
from isocline._version import __version__
from isocline.analysis.chunked.records import Chunk, Stored, packed, unpacked
from isocline.analysis.common.result import plain
from isocline.model.model import Model

# It covers the questions, the bounds of the chunks and what each stores. A change to any of them needs a migration.
FORMAT = 1
_MANIFEST = "checkpoint.json"
_DAMAGE = (ValueError, KeyError, TypeError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error)
_REMEDY = "Repeat that run, or choose another folder."


def fingerprint(values: np.ndarray) -> str:
    """Of the values to ten digits, since another processor may round the last ones differently."""
    digest = hashlib.sha256("".join(f"{x:.9e}" for x in values.tolist()).encode()).hexdigest()[:12]
    return f"{len(values)} values from {values[0]:g} to {values[-1]:g} ({digest})"


class Checkpoint:
    def __init__(self, folder: Any, verb: str, model: Model, settings: Mapping[str, Any]) -> None:
        if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
            raise InputError("checkpoint takes the path of a folder, as in checkpoint='run1'.")
        self.folder = Path(os.path.expanduser(folder))
        self._written = list[Path]()
        statements = re.split(r"[;\n]", re.sub(r"#.*|[^\S\n]+", "", "\n".join(model.text.splitlines())))
        question = {  # `settings` may leave parameters out
            "command": verb,
            "model": [line for line in statements if line],
            "parameters": {name: repr(value) for name, value in model.parameters.items()},
        } | plain(settings)
        self._key = hashlib.sha256(json.dumps(question, sort_keys=True).encode()).hexdigest()
        try:
            if (self.folder / _MANIFEST).exists():
                self._check(question)
            else:
                self._begin({"format": FORMAT, "version": __version__, "question": question, "text": model.text})
        except OSError as error:
            raise not_written(self.folder, error) from None

    def _begin(self, manifest: dict[str, Any]) -> None:
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"the checkpoint '{self.folder}' is a file. Name a folder.")
        self.folder.mkdir(parents=True, exist_ok=True)
        if any(not path.name.startswith(".") for path in self.folder.iterdir()):
            raise InputError(f"'{self.folder}' holds other files, and no {_MANIFEST}. Name a new or empty folder.")
        write_whole(self.folder / _MANIFEST, json.dumps(manifest, indent=1).encode())
        self._written.append(self.folder / _MANIFEST)

    def withdraw(self) -> None:
        """Leave a folder that this run began free for another question."""
        if self.folder / _MANIFEST in self._written:
            for path in reversed(self._written):
                with suppress(OSError):
                    path.unlink()

    @property
    def has_chunks(self) -> bool:
        return any(self.folder.glob("chunk-*.npz"))

    def _check(self, question: dict[str, Any]) -> None:
        try:
            manifest = json.loads((self.folder / _MANIFEST).read_bytes())
            found = manifest["format"]
            earlier = dict(manifest["question"]) if found == FORMAT else {}
        except (*_DAMAGE, RecursionError):
            raise InputError(f"'{self.folder / _MANIFEST}' is damaged. Restore it, or choose another folder.") from None
        if found != FORMAT:
            raise InputError(
                f"the checkpoint '{self.folder}' has format {found!r:.20}, and this isocline reads format {FORMAT}. "
                "Upgrade isocline, or choose another folder."
            )
        if earlier.get("command") != question["command"]:
            raise InputError(f"the checkpoint '{self.folder}' is from '{earlier.get('command')}'. {_REMEDY}")
        if earlier.get("model") != question["model"]:
            raise InputError(
                f"the checkpoint '{self.folder}' is from another model, whose text is in its {_MANIFEST}. {_REMEDY}"
            )
        if change := _difference(earlier, question):
            raise InputError(f"the checkpoint '{self.folder}' is from a run with another {change}. {_REMEDY}")
        if (version := manifest.get("version")) != __version__:
            warnings.warn(f"the chunks in '{self.folder}' hold the numbers of isocline {version}", stacklevel=2)

    def _path(self, chunk: Chunk) -> Path:
        return self.folder / f"chunk-{'-'.join(map(str, chunk))}.npz"

    def load(self, chunk: Chunk) -> Stored | None:
        path = self._path(chunk)
        try:
            found = unpacked(path.read_bytes())
            is_own, stored = (found["question"], found["chunk"]) == (self._key, chunk), found["answer"]
        except FileNotFoundError:
            return None
        except OSError as error:
            raise InputError(f"cannot read '{path}': {error.strerror}. Mend that, or remove the file.") from None
        except (*_DAMAGE, RuntimeError):
            warnings.warn(f"'{path}' is damaged, and is computed again", stacklevel=2)
            return None
        if not is_own:
            raise InputError(f"'{path}' belongs to another run, or has been renamed. Remove it.")
        return stored

    def store(self, chunk: Chunk, stored: Stored) -> None:
        try:
            write_whole(self._path(chunk), packed({"question": self._key, "chunk": chunk, "answer": stored}))
        except InputError as error:  # no fault of the question, which stays the folder's
            raise ComputationError(str(error)) from None
        self._written.append(self._path(chunk))


def _difference(earlier: Any, now: Any, name: str = "") -> str | None:
    if isinstance(earlier, dict) and isinstance(now, dict) and earlier.keys() == now.keys():
        inner = "" if name in ("", "parameters") else f"{name} of "
        return next(filter(None, (_difference(earlier[key], now[key], inner + key) for key in now)), None)
    if earlier == now:
        return None
    before, after = f"{_in_words(earlier):.150}", f"{_in_words(now):.150}"
    return (name or "question") + f": it had {before}, and this has {after}" * (before != after)


def _in_words(value: Any) -> str:
    if isinstance(value, dict):
        value = [f"{name} = {_in_words(item)}" for name, item in value.items()]
    if isinstance(value, list):
        return "(" + ", ".join(map(_in_words, value)) + ")" if len(value) > 1 else _in_words((value or [None])[0])
    if isinstance(value, bool):
        return "yes" if value else "no"
    text = "none" if value is None else re.sub(r" \([0-9a-f]{12}\)$", "", str(value))
    return text if text.isprintable() else repr(text)
