"""Telling the lines above a table's numbers apart: names, units, settings and titles."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bsstoolkit.errors import warn
from bsstoolkit.io.table.cells import COMMENT, MISSING, Dialect, is_content, is_value, trimmed
from bsstoolkit.io.table.decoding import Line
from bsstoolkit.io.table.names import UNIT, role_by_name, stated_rates

Row = list[str]


@dataclass(frozen=True)
class Header:
    names: Sequence[str] = ()
    units: Sequence[str] = ()
    last_row: int = 0


def find_header(splitter: Dialect, above: Sequence[Line], numeric: Sequence[int]) -> Header:
    """The header among the lines above the first whole row of `numeric` columns."""
    found = [(line, _as_names(splitter, line, numeric)) for line in above]
    plain = [(line, names) for line, names in found if names and is_content(line.text)]
    # A comment can be the header, as NumPy writes it, if nothing but comments follows.
    candidates = plain or [(line, names) for line, names in found[-2:] if names]
    if not candidates:
        return Header()
    line, names = candidates[-1]
    if len(candidates) > 1:
        upper_line, upper = candidates[-2]
        if _are_units(names):
            return Header(upper, names, line.row)
        if any(map(is_value, names)) and not any(map(is_value, upper)):  # a faulty row of data
            return Header(upper, (), upper_line.row)
        if len(upper) == len(names) and len(set(upper)) > len(set(names)):  # such as types
            return Header(upper, (), line.row)
    below = [other for other in above if other.row > line.row]
    if below and _are_units(units := splitter.split(below[0].text)):
        return Header(names, units, below[0].row)
    rest = [splitter.split(other.text) for other in below if is_content(other.text)]
    # A title may have as many words as there are columns, but then more text follows it.
    prose = splitter.separator is None and rest and all(map(_is_word, rest[0][:2]))
    return Header() if prose or (below and not plain) else Header(names, (), line.row)


def _are_units(row: Row) -> bool:
    """Single letters that all differ, such as A, M and S, are more likely names."""
    letters = len(set(row)) == len(row) > 2 and all(len(cell) == 1 for cell in row)
    return not letters and all(UNIT.fullmatch(cell) for cell in row)


def _as_names(splitter: Dialect, line: Line, numeric: Sequence[int]) -> Row:
    """The cells of a line if they could name the columns, and otherwise none."""
    width, comment = numeric[-1] + 1, COMMENT.match(line.text)
    text = line.text[comment.end() :] if comment else line.text
    row = trimmed(splitter.split(text))
    if len(row) == width - 1 > 1 and text.startswith('"') and all(row):
        row = ["", *row]  # R gives no name to its column of row numbers
    elif splitter.separator is None:
        row = _split_spaced(text, row, width)
    elif comment and row[:1] == [""]:
        row[0] = comment[1]  # a column named "#"
    if 2 * len(row) > width and len(splitter.split(text)) == width and splitter.separator:
        row += [""] * (width - len(row))  # the last names may be blank
    prose = comment or splitter.separator is None
    if len(row) < width or (prose and is_setting(row, numeric)) or text.startswith("title:"):
        return []
    cells = [row[k] for k in numeric]
    numbers = [cell for cell in cells if is_value(cell)]
    words = [cell for cell in cells if _is_word(cell)]
    if not all(cell.isdigit() for cell in numbers) or (comment and not words):
        return []
    if len(words) > len(numbers) and 2 * len(words) >= len(cells):
        return row
    if row[0]:
        return row if row[0][0].isalpha() and role_by_name(row[0]) in ("time", "counter") else []
    return row if not words and _counts_up(numbers) else []


def _split_spaced(text: str, words: Row, width: int) -> Row:
    """`width` names from a line whose names may hold spaces, or none if they cannot be split."""
    wide_apart = re.split(r"\s{2,}|\t", text.strip())
    with_suffixes = re.findall(r"\S+(?: \d+\b)?(?: [(\[][^)\]]*[)\]])?", text)
    for names in (words, wide_apart, with_suffixes):
        if len(names) == width:
            return names
    # A column of text may follow the last numeric one.
    return words if len(words) > width and role_by_name(words[-1]) != "channel" else []


def _is_word(cell: str) -> bool:
    return not is_value(cell) and not MISSING.fullmatch(cell)


def is_setting(row: Row, numeric: Sequence[int]) -> bool:
    """Whether a row is like "Subject: 12" or "Sample rate, 250"."""
    n_values = sum(map(is_value, row))
    if not row or not _is_word(row[0]) or 2 * n_values > max(len(numeric), 2):
        return False
    words = " ".join(filter(_is_word, row))
    return bool(re.match(r"\D.*([:=]\s|[:=]$|=)", words) or stated_rates(" ".join(row), "."))


def count_titles(path: Path, rows: Sequence[Row], numeric: Sequence[int], *, spaced: bool) -> int:
    """How many rows of a table without names come before the data. Faulty data is still data."""
    width = numeric[-1] + 1

    def is_title(row: Row) -> bool:
        n_words = sum(_is_word(row[k]) for k in numeric if k < len(row))
        misfit = len(trimmed(row)) < width and n_words > 0 and not is_value(row[0])
        return is_setting(row, numeric) or misfit or 2 * n_words > len(numeric)

    count = next((k for k, row in enumerate(rows) if not is_title(row)), 0)
    title = trimmed(rows[count - 1]) if count else []
    wordy = len(title) > 1 and not any(re.search(r"[:=]|^[\d.]+$", cell) for cell in title)
    terse = len(title) == width - 1 if spaced else not any(" " in cell for cell in title)
    if wordy and (terse or role_by_name(title[0]) != "channel"):
        warn(
            "header-guessed",
            f"{path}: the line that starts with {title[0]!r} has {len(title)} parts over {width} "
            "columns, so it was taken for a title. If it is the header, give each column one name.",
        )
    return count


def numbers_the_columns(path: Path, rows: Sequence[Row]) -> bool:
    """Whether a first row of 0, 1, 2, … is the header that pandas gives to unnamed columns."""
    first = trimmed(rows[0])
    if len(rows) < 3 or not _counts_up(first):
        return False
    start = f"{path}: the first row, {', '.join(first[:3])}{'…' * (len(first) > 3)},"
    if all(all(re.search("[.,]", cell) for cell in trimmed(row)) for row in rows[1:3]):
        warn(
            "header-guessed",
            f"{start} was taken for the columns' names. If it is a sample, write it with decimals.",
        )
        return True
    if len(first) > 2:
        warn(
            "header-guessed", f"{start} was read as a sample. If it numbers the columns, delete it."
        )
    return False


def _counts_up(cells: Row) -> bool:
    from_zero = [str(k) for k in range(len(cells) + 1)]
    return len(cells) > 1 and cells in (from_zero[:-1], from_zero[1:])
