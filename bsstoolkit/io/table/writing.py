"""A table written back as it was read, with new samples in the cells of its channels."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bsstoolkit.io.spool import Windows, chunks
from bsstoolkit.io.table.body import Body
from bsstoolkit.io.table.cells import Dialect
from bsstoolkit.io.table.columns import Column
from bsstoolkit.signals.recording import Recording

SIGNIFICANT_DIGITS = 4  # of a channel's standard deviation, so that rounding is negligible
NUMBER = re.compile(r'[^\s"\ufeff](?:[^"\r\n]*[^\s"\0\x1a])?')  # in a cell, less quotes and padding


@dataclass(frozen=True)
class SourceTable:
    """What a recording keeps of the table that it was read from."""

    body: Body  # its first columns are the recording's channels
    omitted: tuple[str, ...]  # the columns whose contents the recording lacks
    check_unchanged: Callable[[], None]

    @property
    def is_converted(self) -> bool:
        """Whether microvolts became volts."""
        return any(column.scale != 1 for column in self.body.columns)


def write_like_input(recording: Recording, path: Path) -> None:
    """Copy the recording's table character for character, but for the samples that differ."""
    table: SourceTable = recording.table
    text, dialect = table.body.text, table.body.layout.dialect
    errors = "replace" if re.match(r"utf.?(16|32)", text.encoding, re.I) else "surrogateescape"
    table.check_unchanged()
    with (
        text.open(errors=errors, newline="") as source,
        path.open("w", encoding=text.encoding, errors=errors, newline="") as file,
    ):
        lines = enumerate(source, 1)
        for row, changes in _changes(recording, table.body):
            for number, line in lines:
                if number == row:
                    file.write(_changed(line, lines, changes, dialect))
                    break
                file.write(line)
        file.writelines(line for _, line in lines)
    table.check_unchanged()


def _changes(recording: Recording, body: Body) -> Iterator[tuple[int, dict[int, str]]]:
    """Each row in which samples differ, with the new text for each such column."""
    columns, mark = body.columns[: recording.n_channels], body.layout.dialect.decimal
    scales = np.array([column.scale for column in columns])
    cells = body.layout.head_columns()
    places = [_places(column, cells[column.index], mark) for column in columns]
    window, start = Windows(chunks(recording), recording.n_channels), 0
    for rows, values in body.blocks():
        new, start = window(start, start + len(rows)).T, start + len(rows)
        differs = (new != values[:, : len(columns)] * scales).tolist()
        for row, numbers, flags in zip(rows, (new / scales).tolist(), differs, strict=True):
            fields = zip(columns, numbers, places, flags, strict=True)
            changes = {
                c.index: f"{x:z.{n}f}".replace(".", mark) for c, x, n, flag in fields if flag
            }
            if changes:
                yield row, changes


def _places(column: Column, cells: list[str], mark: str) -> int:
    """The decimals that a column came with, or more if those would coarsen a cleaned signal."""
    given = max(map(len, re.findall(rf"[{mark}](\d+)", " ".join(cells))), default=0)
    deviation = column.numbers.std() if len(column.numbers) else 0
    return max(given, SIGNIFICANT_DIGITS - int(np.floor(np.log10(deviation or 1))))


def _changed(
    line: str, following: Iterator[tuple[int, str]], changes: dict[int, str], dialect: Dialect
) -> str:
    separator = dialect.separator or ""
    while len(cells := _split(line, separator)) <= max(changes):  # a quoted cell spans lines
        line += next(following)[1]
    for index, number in changes.items():
        if separator == dialect.decimal and '"' not in cells[index]:
            number = f'"{number}"'
        cells[index] = NUMBER.sub(number, cells[index], 1)
    return separator.join(cells)


def _split(line: str, separator: str) -> list[str]:
    """The cells with their quotes and padding, so that they join into the same line."""
    if not separator:
        return re.findall(r'[\s\ufeff]*(?:"[^"]*"|[^\s\ufeff]+)|\s+', line)
    if '"' not in line:
        return line.split(separator)
    return re.findall(
        rf'(?:^\ufeff?|(?<=[{separator}]))(?: *"(?:[^"]|"")*"?)?[^{separator}]*', line
    )
