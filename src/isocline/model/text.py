"""Model text as people really save and paste it."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from isocline._errors import InputError

MOST_CHARACTERS = 100_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\u2061\u00ad\x1a"))
# One character for one, so that columns in messages are those of the user's own line.
_LOOKALIKES = {
    "-": "−–—‐‑‒﹣－", "*": "×·⋅∙•∗✕＊\u2062", "/": "÷∕⁄／", "+": "＋", "=": "＝", "^": "ˆ＾", "'": "′’‘´",
    "(": "（", ")": "）", ",": "，", ";": "；\u037e", "≤": "⩽", "≥": "⩾",
}  # fmt: skip
_PLAIN = {ord(c): plain for plain, others in _LOOKALIKES.items() for c in others}


def read(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252."""
    try:
        with path.open("rb") as file:
            data = file.read(4 * MOST_CHARACTERS + 8)
    except OSError as error:
        remedy = "Name a model file inside it." if path.is_dir() else "Check the path and its permissions."
        raise InputError(f"cannot read {path}: {error.strerror}. {remedy}") from None
    if data.startswith((b"PK\x03\x04", b"%PDF", b"{\\rtf", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a formatted document. Save the model as plain text.")
    text = decode(data)
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save the model as plain text, in UTF-8.")
    return text


def decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) / 4:
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return data.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")


def tidy(text: str, source: str) -> str:
    """`text` with ordinary line ends and without invisible characters."""
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"{source} is longer than the limit of {MOST_CHARACTERS:,} characters. Is it the model file?")
    return clean(text)


def clean(text: str) -> str:
    text = re.sub("[\ud800-\udfff]", "\ufffd", text.translate(_INVISIBLE))
    return re.sub("\r+\n|[\r\x85\u2028\u2029]", "\n", text)


def plain_operators(line: str) -> str:
    return line.translate(_PLAIN)
