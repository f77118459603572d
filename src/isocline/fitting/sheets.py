"""The cells of a data file, whatever its format, before anything is made of them."""

from __future__ import annotations

import bz2
import csv
import gzip
import io
import lzma
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

from isocline._errors import InputError
from isocline.fitting import workspace
from isocline.model.text import clean, decode

MOST_BYTES, MOST_ROWS, _MOST_COLUMNS = 20 * 2**20, 20_000, 1000
_MOST_UNPACKED = 10 * MOST_BYTES  # a workbook or a workspace holds much besides the table
_PACKINGS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_R_REMEDY = 'In R, save the data frame alone with saveRDS(trials, "trials.rds"), or with write.csv.'


@dataclass(frozen=True)
class Sheet:
    """Rows under the numbers by which the user knows them. `is_headed` if the first is known to name the columns."""

    rows: list[tuple[int, list[Any]]]
    name: str = ""
    delimiter: str = ""
    is_headed: bool = False
    notes: tuple[str, ...] = ()


def read_sheets(path: Path) -> list[Sheet]:
    """A workbook's sheets, an R file's data frames, or a text file as each usual delimiter would split it."""
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path and its permissions.") from None
    _check_size(data, MOST_BYTES, f"{path} is")
    data = _unpacked(data, path)
    if data.startswith(b"PK\x03\x04"):
        problem = f"cannot read {path} as an .xlsx workbook. It may be damaged or of another kind. Save it as .csv."
        return _from_library(_workbook, data, problem)
    if workspace.is_r_file(data):
        problem = f"cannot read {path}: it holds an R object that only R can read, or is cut short. {_R_REMEDY}"
        return _from_library(_r_frames, data, problem)
    _check_size(data, MOST_BYTES, f"{path}, unpacked, is")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old .xls workbook, or has a password. Save it as .xlsx or .csv.")
    text = clean(decode(data))
    if "\0" in text or data.startswith(b"%PDF"):
        raise InputError(f"{path} is not a table. Save it as .csv, .tsv, .xlsx or .RData.")
    return list(_split(text))


def _check_size(data: bytes, most: int, subject: str) -> None:
    if len(data) > most:
        raise InputError(f"{subject} larger than the limit of {most >> 20} MB. Save the trials alone.")


def _unpacked(data: bytes, path: Path) -> bytes:
    """What a compressed file holds. R's files are compressed as any other is, so only that tells its kind."""
    opener = next((opener for mark, opener in _PACKINGS.items() if data.startswith(mark)), None)
    try:
        if opener:
            data = opener(io.BytesIO(data)).read(_MOST_UNPACKED + 1)
        elif data.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            names = [name for name in archive.namelist() if not re.search(r"^__MACOSX/|(^|/)\.DS_Store$|/$", name)]
            if len(names) == 1:
                data = archive.open(names[0]).read(_MOST_UNPACKED + 1)
            elif not {"[Content_Types].xml", "mimetype"}.intersection(names):
                raise InputError(f"{path} holds {len(names)} files. Unpack it, and name the one that is wanted.")
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile):
        raise InputError(f"cannot unpack {path}. It may be damaged, or have a password. Save it as .csv.") from None
    _check_size(data, _MOST_UNPACKED, f"{path}, unpacked, is")
    return data


def from_frame(frame: Any, name: str = "") -> Sheet:
    import pandas as pd

    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    rows = (
        [None if pd.isna(cell) is True else cell for cell in row]
        for row in frame.head(2 * MOST_ROWS).astype(object).itertuples(index=False)
    )
    return Sheet([(0, [str(column) for column in frame.columns]), *enumerate(rows, 1)], name, is_headed=True)


def _from_library(read: Callable[[bytes], list[Sheet]], data: bytes, problem: str) -> list[Sheet]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return read(data)
    except InputError:
        raise
    except Exception:  # noqa: BLE001  (these libraries raise all sorts on a damaged file)
        raise InputError(problem) from None


def _workbook(data: bytes) -> list[Sheet]:
    import openpyxl

    if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > _MOST_UNPACKED:
        raise InputError(f"the workbook unpacks to more than {_MOST_UNPACKED >> 20} MB. Save the trials alone.")
    sheets = []
    for page in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
        page.reset_dimensions()  # some programs write a wrong size, which would hide rows
        numbered = enumerate(page.iter_rows(values_only=True), 1)
        filled = ((k, list(row[:_MOST_COLUMNS])) for k, row in numbered if any(cell is not None for cell in row))
        sheets.append(Sheet(list(islice(filled, 2 * MOST_ROWS)), page.title))
    return sheets


def _r_frames(data: bytes) -> list[Sheet]:
    frames = workspace.frames(data)
    unread = [name for name, frame in frames.items() if frame is None]
    if len(unread) == len(frames):
        raise InputError(f"the R file holds no data frame{' of plain columns' * bool(unread)}. {_R_REMEDY}")
    notes = (f"Warning: these data frames could not be read: {', '.join(unread)}.",) * bool(unread)
    return [replace(from_frame(frame, name), notes=notes) for name, frame in frames.items() if frame is not None]


def _split(text: str) -> Iterator[Sheet]:
    declared = re.match(r'"?sep=(.)"?[ \t]*\n', text)
    body = "\n" + text[declared.end() :] if declared else text
    # A quote in a comment must not open a field.
    body = re.sub(r"(?m)^[ \t]*#(?!N/A).*", lambda line: line[0].replace('"', ""), body)
    for delimiter in declared[1] if declared else "\t;,| ":
        source = body.replace("\t", " ") if delimiter == " " else body
        lines = (line.strip(" ") + "\n" for line in source.split("\n"))
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=False)
        try:
            rows = list(islice(((reader.line_num, row) for row in reader if "".join(row).strip()), 2 * MOST_ROWS))
        except csv.Error:
            continue
        yield Sheet(rows, delimiter=delimiter)
