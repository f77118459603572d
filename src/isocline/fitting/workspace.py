"""The data frames in an R file.

rdata reads frames well, but stops at the code and environments inside a fitted model, and with that loses the whole
workspace. So the file is first copied with NULL in the place of everything that is not data. R writes an object as a
word of flags and then its parts, with no length, so even what is dropped must be walked.
"""

from __future__ import annotations

import io
import re
import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

_WORKSPACE, _OBJECT = re.compile(rb"RD[XAB][23]\r?\n"), re.compile(rb"X\n\0\0|B\n[\2\3]\0|A\r?\n[23]\r?\n")
_NULL = struct.pack(">i", 254)
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
# R's codes for the kinds of object.
_SYMBOL, _PAIRS, _ENVIRONMENT, _CALL, _STRING, _BYTECODE, _POINTER, _WEAK_REFERENCE, _S4 = 1, 2, 4, 6, 9, 21, 22, 23, 25
_COMPACT, _SHARED_USE, _SHARED_DEFINITION, _REFERENCE = 238, 243, 244, 255
_LINKED, _LINKED_WITH_ATTRIBUTES = {_PAIRS, 3, 5, _CALL, 17}, {239, 240}
_BARE, _NAMED_ENVIRONMENTS = {241, 242, 250, 251, 252, 253, 254}, {247, 248, 249}
_LIST = 19
_LISTS, _OPAQUE = {16, _LIST, 20}, {7, 8, 24}
_ITEM_BYTES = {_STRING: 1, 10: 4, 13: 4, 14: 8, 15: 16} | dict.fromkeys(_OPAQUE, 1)


def is_r_file(data: bytes) -> bool:
    return bool(_WORKSPACE.match(data) or _OBJECT.match(data))


def frames(data: bytes) -> dict[str, Any]:
    """Each data frame of an uncompressed file by its name, or None for one that cannot be converted."""
    import rdata

    is_workspace = bool(_WORKSPACE.match(data))
    parsed = rdata.parser.parse_data(_without_code(data), extension=".rda" if is_workspace else ".rds")

    def converted(node: Any) -> Any:
        return rdata.conversion.convert(replace(parsed, object=node))

    def pairs(node: Any) -> Iterator[tuple[str, Any]]:
        while node is not None and node.info.type is rdata.parser.RObjectType.LIST:
            yield str(converted(node.tag)), node.value[0]
            node = node.value[1]

    def within(name: str, node: Any) -> Iterator[tuple[str, Any]]:
        if node.info.type is not rdata.parser.RObjectType.VEC:
            return
        attributes = dict(pairs(node.attributes))
        if "class" in attributes:
            if "data.frame" in converted(attributes["class"]):
                yield name, node
        elif not name and "names" in attributes:  # an .rds file may hold a list of them
            for label, item in zip(converted(attributes["names"]), node.value, strict=True):
                yield from within(str(label), item)

    found = {}
    objects = pairs(parsed.object) if is_workspace else [("", parsed.object)]
    for name, node in (frame for pair in objects for frame in within(*pair)):
        try:
            found[name] = converted(node)
        except Exception:  # noqa: BLE001  (rdata raises all sorts on a column that it has no form for)
            found[name] = None
    return found


def _without_code(data: bytes) -> bytes:
    opening = re.match(rb"(RDX[23]\n)?X\n", data)
    if not opening:  # not R's usual binary form
        return data
    stream = _Stream(data)
    stream.file.seek(opening.end())
    version, _, _ = [stream.integer() for _ in range(3)]
    if version == 3:
        stream.file.read(stream.integer())  # the encoding
    return data[: stream.file.tell()] + (stream.workspace() if opening[1] else stream.item())


class _Stream:
    """Each method reads one thing, and returns what is to be written for it."""

    def __init__(self, data: bytes) -> None:
        self.file = io.BytesIO(data)
        self.remembered: list[bytes] = []  # what a later reference stands for. It is written out again there

    def integer(self) -> int:
        return struct.unpack(">i", self.file.read(4))[0]

    def _items(self, count: int) -> bytes:
        return b"".join(self.item() for _ in range(count))

    def item(self) -> bytes:
        flags = self.integer()
        kind, head = flags & 255, struct.pack(">i", flags)
        if kind in _BARE:
            return _NULL
        if kind == _REFERENCE:
            return self.remembered[(flags >> 8 or self.integer()) - 1]
        if kind in _LINKED:
            return self._linked(flags)
        if kind == _COMPACT:
            return head + self._items(3)
        if kind == _SYMBOL:
            self.remembered.append(head + self.item())
            return self.remembered[-1]
        body = self._body(kind)
        attributes = self.item() if flags & _HAS_ATTRIBUTES else b""
        return _NULL if body is None else head + body + attributes

    def workspace(self) -> bytes:
        """The named objects that could be frames. rdata could not follow a list of a thousand others."""
        kept = []
        while (flags := self.integer()) & 255 == _PAIRS:
            naming, value = self._items(bool(flags & _HAS_ATTRIBUTES) + bool(flags & _HAS_TAG)), self.item()
            if value[3] == _LIST:
                kept.append(struct.pack(">i", flags) + naming + value)
        return b"".join(kept) + _NULL

    def _linked(self, flags: int) -> bytes:
        """A pairlist, or code. It is followed in a loop, since it may be very long."""
        is_data, parts = flags & 255 == _PAIRS, []
        while flags & 255 in _LINKED:
            count = 1 + bool(flags & _HAS_ATTRIBUTES) + bool(flags & _HAS_TAG)
            parts += [struct.pack(">i", flags), self._items(count)]
            flags = self.integer()
        self.file.seek(-4, io.SEEK_CUR)
        parts.append(self.item())
        return b"".join(parts) if is_data else _NULL

    def _body(self, kind: int) -> bytes | None:
        """What lies between the flags and the attributes, if it is data."""
        if kind in _LISTS or kind in _ITEM_BYTES:
            length = self.integer()
            content = self._items(length) if kind in _LISTS else self.file.read(max(length, 0) * _ITEM_BYTES[kind])
            return None if kind in _OPAQUE else struct.pack(">i", length) + content
        if kind in (_ENVIRONMENT, _POINTER, _WEAK_REFERENCE, *_NAMED_ENVIRONMENTS):
            self.remembered.append(_NULL)
        if kind == _ENVIRONMENT:
            self.integer()
            self._items(4)
        elif kind in _NAMED_ENVIRONMENTS:
            self.integer()
            self._items(self.integer())
        elif kind == _POINTER:
            self._items(2)
        elif kind == _BYTECODE:
            self.integer()
            self._pass_bytecode()
        elif kind not in (_WEAK_REFERENCE, _S4):
            raise ValueError(f"no R object is of kind {kind}")
        return None

    def _pass_bytecode(self) -> None:
        self.item()
        for _ in range(self.integer()):
            if (kind := self.integer()) == _BYTECODE:
                self._pass_bytecode()
            else:
                self._pass_constant(kind)

    def _pass_constant(self, kind: int) -> None:
        """Within bytecode, calls have a form of their own, in which they can share their parts."""
        while kind in (_PAIRS, _CALL, _SHARED_DEFINITION, *_LINKED_WITH_ATTRIBUTES):
            if kind == _SHARED_DEFINITION:
                _, kind = self.integer(), self.integer()
            self._items(1 + (kind in _LINKED_WITH_ATTRIBUTES))
            self._pass_constant(self.integer())
            kind = self.integer()
        if kind == _SHARED_USE:
            self.integer()
        else:
            self.item()
