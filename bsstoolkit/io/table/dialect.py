"""Which separator and which decimal mark a table uses, judged from its first rows."""

import re
from collections.abc import Sequence
from pathlib import Path

from bsstoolkit.errors import InputError, warn
from bsstoolkit.io.table.cells import COMMA, POINT, Dialect, is_content, is_value
from bsstoolkit.io.table.decoding import Line

SEPARATORS = ("\t", ";", "|", ",", None)  # the earlier one wins a tie
MAX_COLUMNS = 16384  # as many as a spreadsheet has
JUDGED_LINES = 20  # rows of data on which each separator is tried
REMEDY = "Give the decimal mark with --decimal (decimal='.' or ',' in Python)."


def find_separator(path: Path, lines: Sequence[Line], decimal: str | None) -> str | None:
    """The separator with which the most digits end up in cells that parse as numbers or times."""
    texts = [line.text for line in lines if is_content(line.text)]
    judged = texts[len(texts) // 2 :][-JUDGED_LINES:]
    for text in judged[-1:]:
        _check_width(path, text)

    def digits_read(separator: str | None) -> int:
        rows = [Dialect(separator).split(text) for text in judged]
        cells = [cell for row in rows if len(row) > 1 or separator is None for cell in row]
        return sum(sum(map(str.isdigit, cell)) for cell in cells if is_value(cell))

    separator = max(SEPARATORS, key=digits_read)
    if separator == "," and decimal != "." and _commas_are_decimal(path, texts, decimal):
        return None
    return separator


def _check_width(path: Path, text: str) -> None:
    width = max(len(text.split()), *(text.count(mark) for mark in "\t;|"), text.count(",") - 1)
    if width > MAX_COLUMNS:
        raise InputError(
            f"{path} has about {width:,} columns, and the limit is {MAX_COLUMNS:,}. A table has "
            "one column a channel: if yours has one row a channel, transpose it or save a .npy."
        )


def _commas_are_decimal(path: Path, texts: Sequence[str], decimal: str | None) -> bool:
    """Whether "12,5" is one number. Refuses "12,5,3,25" if its commas seem to do both jobs."""
    rows = [text.strip().split(",") for text in texts if re.fullmatch(r"[-+\d,]+\s*", text)]
    wholes = [cell for row in rows for cell in row[::2]]
    fractions = [cell for row in rows for cell in row[1::2]]
    if len(rows) < len(texts) / 2 or not all(cell.isdigit() for cell in fractions):
        return False
    width = max(map(len, rows))
    n_names = [text.count(",") + 1 for text in texts[: len(texts) - len(rows)]]
    if width % 2 or (width in n_names and decimal is None):
        return False
    padded = [any(re.match(r"0\d", cell) for cell in cells) for cells in (wholes, fractions)]
    likely = decimal == "," or "-0" in wholes or padded == [False, True]
    if width > 2 and (likely or n_names[-1:] == [width // 2]):
        raise InputError(
            f"{path} seems to use commas both between columns and as the decimal mark, as in "
            f"{','.join(rows[0])[:40]!r}. Export it with semicolons or with decimal points. "
            "If these are all whole numbers, give --decimal . (decimal='.' in Python)."
        )
    # In many rows, true decimals would have shown a leading zero.
    settled = len(rows) > 2 * JUDGED_LINES and any(len(cell) > 1 for cell in fractions)
    if width == 2 and not likely and not settled:
        warn(
            "decimal-guessed",
            f"{path}: rows like {','.join(rows[0])!r} were read as two whole numbers, but could be "
            f"one with a decimal comma. {REMEDY}",
        )
    return likely


def find_dialect(
    path: Path, separator: str | None, rows: Sequence[Sequence[str]], decimal: str | None
) -> Dialect:
    """The dialect of these rows of data. "1,234" takes its meaning from the other numbers."""
    if decimal is not None:
        return Dialect(separator, decimal, grouped=True)
    readings = {cell: (POINT.number(cell), COMMA.number(cell)) for row in rows for cell in row}
    points = [cell for cell, (point, comma) in readings.items() if comma is None is not point]
    commas = [cell for cell, (point, comma) in readings.items() if point is None is not comma]
    if points or commas:
        plain = Dialect(separator, "." if len(points) >= len(commas) else ",")
        proofs = max(points, commas, key=len)
        grouped = any(plain.number(cell) is None for cell in proofs)
        return Dialect(separator, plain.decimal, grouped)
    doubtful = {cell for cell, (point, comma) in readings.items() if point != comma}
    marks = {mark for cell in doubtful for mark in ".," if mark in cell}
    if not marks or (marks == {"."} and separator == ","):
        return Dialect(separator)
    # Three decimals in every cell are a fixed format, but 987 beside 1.234 may be thousands.
    columns = zip(*rows, strict=False)
    fixed = all(len({cell in doubtful for cell in column}) == 1 for column in columns)
    if fixed and (marks == {"."} or (marks == {","} and separator == ";")):
        return Dialect(separator, marks.pop())
    example = min(doubtful)
    point, comma = readings[example]
    raise InputError(
        f"{path} is ambiguous: {example!r} could mean {point:g} or {comma:g}. {REMEDY}"
    )
