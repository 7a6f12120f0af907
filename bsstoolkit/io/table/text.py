"""Where a table's text comes from: a file in some encoding, or a sheet of a workbook."""

import csv
import io
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from bsstoolkit.errors import InputError, require, warn
from bsstoolkit.io.checks import damaged, first_bytes, listing
from bsstoolkit.memory import check_memory

WORKBOOK_SIGNATURES = (b"PK\3\4", b"\xd0\xcf\x11\xe0")  # xlsx and ods; xls
MEMORY_PER_BYTE = 12  # a workbook's cells are held as Python objects and as text


@dataclass(frozen=True)
class Text:
    path: Path  # as the user gave it, for messages
    location: Path  # absolute
    encoding: str
    sheet: str | None = None  # a workbook's cells, as CSV

    def open(self, *, errors: str = "replace", newline: str | None = None) -> IO[str]:
        if self.sheet is not None:
            return io.StringIO(self.sheet, newline)
        return self.location.open(encoding=self.encoding, errors=errors, newline=newline)


def is_workbook(path: Path) -> bool:
    return first_bytes(path, 4) in WORKBOOK_SIGNATURES


def read_sheet(path: Path, name: str | None) -> Text:
    """The sheet of this name, or else the one with the most rows."""
    calamine = require("python_calamine", "formats")
    check_memory(MEMORY_PER_BYTE * path.stat().st_size, f"Reading {path}", "Save it as CSV.")
    try:
        with path.open("rb") as file:
            book = calamine.CalamineWorkbook.from_filelike(file)
        sheets = {title: book.get_sheet_by_name(title) for title in book.sheet_names}
    except calamine.PasswordError as error:
        raise InputError(f"{path} is locked by a password. Save a copy without one.") from error
    except calamine.CalamineError as error:
        raise damaged(path, str(error), "an archive, or a damaged workbook") from error
    filled = sorted((t for t in sheets if sheets[t].height), key=lambda t: -sheets[t].height)
    if not filled:
        raise InputError(f"{path} has only empty sheets. Save it again with its cells filled in.")
    choose = "Choose a sheet with --variable (variable= in Python)."
    if name is not None and name not in filled:
        raise InputError(f"{path} has cells in {listing(filled)}, but not in {name!r}. {choose}")
    if name is None and len(filled) > 1:
        warn(
            "part-chosen",
            f"{path}: read the longest sheet, {filled[0]}, not {listing(filled[1:])}. {choose}",
        )
    text = io.StringIO()
    rows = sheets[name or filled[0]].to_python(skip_empty_area=False)
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    return Text(path, path.absolute(), "utf-8", text.getvalue())


def _cell(value: Any) -> Any:
    """A workbook has only floating-point numbers, but shows the whole ones as such."""
    return int(value) if isinstance(value, float | bool) and value % 1 == 0 else value
