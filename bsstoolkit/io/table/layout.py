"""Where a table's parts lie: what stands above it, the column names, and the first row of data."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from bsstoolkit.errors import InputError
from bsstoolkit.io.table.cells import BLANK, Dialect, is_content, is_value, trimmed
from bsstoolkit.io.table.decoding import SNIFFED_BYTES, Line
from bsstoolkit.io.table.dialect import JUDGED_LINES, find_dialect, find_separator
from bsstoolkit.io.table.header import count_titles, find_header, is_setting, numbers_the_columns
from bsstoolkit.io.table.names import clean_name

HEAD_LINES = 1200  # the layout is inferred from this many, which allows for a long preamble


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    preamble: str  # titles, comments and settings above the data
    names: tuple[str, ...]  # one for each column; "" where there is none
    units: tuple[str, ...]  # likewise, from a row below the names
    n_required: int  # cells that a whole row has; text and empty ones may follow
    head: tuple[Line, ...]  # the first rows of data

    @property
    def width(self) -> int:
        return len(self.names)

    def head_columns(self) -> list[list[str]]:
        """The cells of the first rows, column by column."""
        rows = [self.dialect.split(line.text) for line in self.head]
        return [[row[k] if k < len(row) else "" for row in rows] for k in range(self.width)]


def find_layout(path: Path, lines: Iterable[Line], decimal: str | None) -> Layout:
    head = _first_lines(lines)
    splitter = Dialect(find_separator(path, head, decimal))
    rows = {line: splitter.split(line.text) for line in head if is_content(line.text)}
    numeric = _numeric_columns(list(rows.values()))
    first = next((line for line, row in rows.items() if {*numeric} <= {*_values(row)}), None)
    lone_header = len(rows) == 1 and 2 * len(numeric) < len(trimmed(*rows.values()))
    if not numeric or first is None or lone_header:
        raise InputError(
            f"{path} has no rows of numbers{_example(list(rows))}. A table needs one row for each "
            "sample, with numbers separated by commas, semicolons, tabs or spaces."
        )
    above = [line for line in head if line.row < first.row and not BLANK.fullmatch(line.text)]
    header = find_header(splitter, above, numeric)
    names, data = list(header.names), [line for line in rows if line.row > header.last_row]
    if not names:
        spaced = splitter.separator is None
        data = data[count_titles(path, list(rows.values()), numeric, spaced=spaced) :]
        if numbers_the_columns(path, [rows[line] for line in data]):
            names, data = rows[data[0]], data[1:]
    data = [line for line in data if line.row >= first.row or not is_setting(rows[line], numeric)]
    cells = [rows[line] for line in data]
    filled = Counter(len(trimmed(row)) for row in cells).most_common(1)[0][0]
    width = max(len(names), numeric[-1] + 1, filled)
    return Layout(
        find_dialect(path, splitter.separator, cells, decimal),
        preamble="".join(line.text for line in head if line.row < data[0].row),
        names=tuple(map(clean_name, [*names, *[""] * width][:width])),
        units=(*header.units, *[""] * width)[:width],
        n_required=numeric[-1] + 1,
        head=tuple(data),
    )


def _first_lines(lines: Iterable[Line]) -> list[Line]:
    head: list[Line] = []
    count = size = 0
    for line in lines:
        size += len(line.text)
        # Rows that only repeat, as digital silence does, tell nothing about the layout.
        repeats = count > JUDGED_LINES and line.text == head[-1].text == head[-JUDGED_LINES].text
        if not repeats and not BLANK.fullmatch(line.text):
            head.append(line)
            count += is_content(line.text)
        if count >= HEAD_LINES or size > SNIFFED_BYTES * (1 if count > 2 * JUDGED_LINES else 16):
            break
    return head


def _example(lines: Sequence[Line]) -> str:
    return f" (row {lines[-1].row} is {lines[-1].text.strip()[:60]!r})" if lines else ""


def _values(row: Sequence[str]) -> list[int]:
    """The columns that hold a number or a time."""
    return [k for k, cell in enumerate(row) if is_value(cell)]


def _numeric_columns(rows: Sequence[Sequence[str]]) -> list[int]:
    """The columns that mostly hold values in the last rows, which are surely data."""
    values = list(filter(None, map(_values, rows[-2 * JUDGED_LINES :])))
    values = values[max(0, min(len(values) // 2, len(values) - 3)) :]
    counts = Counter(k for columns in values for k in columns)
    return sorted(k for k, count in counts.items() if 2 * count >= len(values))
