"""The cells of a data file, whatever its format, before anything is made of them."""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from isocline._errors import InputError
from isocline.model.text import clean, decode

MOST_BYTES, MOST_ROWS, _MOST_COLUMNS = 20 * 2**20, 20_000, 1000
_R_MARKS = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"RDX", b"RDA", b"X\n\0\0")


@dataclass(frozen=True)
class Sheet:
    """Rows under the numbers by which the user knows them. `is_headed` if the first is known to name the columns."""

    rows: list[tuple[int, list[Any]]]
    name: str = ""
    delimiter: str = ""
    is_headed: bool = False


def read_sheets(path: Path) -> list[Sheet]:
    """A workbook's sheets, an R file's data frames, or a text file as each usual delimiter would split it."""
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path and its permissions.") from None
    if len(data) > MOST_BYTES:
        raise InputError(f"{path} is larger than the limit of {MOST_BYTES >> 20} MB. Save the trials alone.")
    if data.startswith(b"PK\x03\x04"):
        return _from_library(_workbook, data, f"{path} as an .xlsx workbook")
    if data.startswith(_R_MARKS):
        return _from_library(_r_frames, data, f"{path} as an R data file")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old .xls workbook, or has a password. Save it as .xlsx or .csv.")
    text = clean(decode(data))
    if "\0" in text or data.startswith(b"%PDF"):
        raise InputError(f"{path} is not a table. Save it as .csv, .tsv, .xlsx or .RData.")
    return list(_split(text))


def from_frame(frame: Any, name: str = "") -> Sheet:
    import pandas as pd

    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    rows = (
        [None if pd.isna(cell) is True else cell for cell in row]
        for row in frame.head(2 * MOST_ROWS).astype(object).itertuples(index=False)
    )
    return Sheet([(0, [str(column) for column in frame.columns]), *enumerate(rows, 1)], name, is_headed=True)


def _from_library(read: Any, data: bytes, what: str) -> list[Sheet]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return read(data)
    except InputError:
        raise
    except Exception:  # noqa: BLE001  (these libraries raise all sorts on a damaged file)
        raise InputError(f"cannot read {what}. It may be damaged or of another kind. Save it as .csv.") from None


def _workbook(data: bytes) -> list[Sheet]:
    import openpyxl

    if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > 10 * MOST_BYTES:
        raise InputError(f"the workbook unpacks to more than {10 * MOST_BYTES >> 20} MB. Save the trials alone.")
    sheets = []
    for page in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
        page.reset_dimensions()  # some programs write a wrong size, which would hide rows
        numbered = enumerate(page.iter_rows(values_only=True), 1)
        filled = ((k, list(row[:_MOST_COLUMNS])) for k, row in numbered if any(cell is not None for cell in row))
        sheets.append(Sheet(list(islice(filled, 2 * MOST_ROWS)), page.title))
    return sheets


def _r_frames(data: bytes) -> list[Sheet]:
    import pandas as pd
    import rdata

    try:
        parsed = rdata.parser.parse_data(data, extension=".rda")
    except Exception:  # noqa: BLE001
        parsed = rdata.parser.parse_data(data, extension=".rds")
    found = rdata.conversion.convert(parsed)
    objects = found if isinstance(found, Mapping) else {"": found}
    frames = [from_frame(item, str(name)) for name, item in objects.items() if isinstance(item, pd.DataFrame)]
    if not frames:
        raise InputError("the R file holds no data frame. Save the trials with save(trials, file = ...).")
    return frames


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
