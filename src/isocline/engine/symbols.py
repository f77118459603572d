"""The outside functions that an object file calls, read from its table of symbols.

LLVM writes 64-bit little-endian Mach-O for macOS, and ELF for all else, Windows included. llvmlite does not list
symbols, and a parser for each format would be two more imports before every first answer. The layouts are those of
`elf.h` in the System V ABI, and of Apple's `mach-o/loader.h` and `mach-o/nlist.h`.
"""

from __future__ import annotations

import struct

_ELF_MAGIC, _ELF_SYMBOL_TABLE, _ELF_NO_SECTION = b"\x7fELF", 2, 0
_ELF_SECTION = struct.Struct("<4xI16xQQI20x")  # type, offset, size, and the section that holds its names
_ELF_SYMBOL = struct.Struct("<I2xH16x")  # name, section
_MACH_HEADER_SIZE, _MACH_SYMBOL_TABLE, _MACH_UNDEFINED_EXTERNAL = 32, 2, 1
_MACH_SYMBOL = struct.Struct("<IB11x")  # name, type
_MADE_BY_THE_LINKER = {"", "_GLOBAL_OFFSET_TABLE_"}


def undefined_symbols(code: bytes) -> set[str]:
    """By their names in C."""
    return (_of_elf(code) if code.startswith(_ELF_MAGIC) else _of_mach(code)) - _MADE_BY_THE_LINKER


def _name(code: bytes, start: int) -> str:
    return code[start : code.index(0, start)].decode()


def _of_elf(code: bytes) -> set[str]:
    first, count = struct.unpack_from("<40xQ12xH", code)
    sections = list(_ELF_SECTION.iter_unpack(code[first : first + count * _ELF_SECTION.size]))
    _, start, size, link = next(section for section in sections if section[0] == _ELF_SYMBOL_TABLE)
    names = sections[link][1]
    symbols = _ELF_SYMBOL.iter_unpack(code[start : start + size])
    return {_name(code, names + name) for name, section in symbols if section == _ELF_NO_SECTION}


def _of_mach(code: bytes) -> set[str]:
    place = _MACH_HEADER_SIZE
    while True:
        command, size = struct.unpack_from("<II", code, place)
        if command == _MACH_SYMBOL_TABLE:
            break
        place += size
    start, count, names = struct.unpack_from("<8xIII", code, place)
    symbols = _MACH_SYMBOL.iter_unpack(code[start : start + count * _MACH_SYMBOL.size])
    return {_name(code, names + name).removeprefix("_") for name, kind in symbols if kind == _MACH_UNDEFINED_EXTERNAL}
