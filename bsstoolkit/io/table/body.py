"""The rows of a table as numbers, block by block.

NumPy parses a regular block. One that it rejects is read again cell by cell, which either copes
or says exactly what is wrong.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from bsstoolkit.errors import InputError, warn
from bsstoolkit.io.table.cells import clock_seconds, is_content
from bsstoolkit.io.table.columns import Column
from bsstoolkit.io.table.decoding import Line, read_lines
from bsstoolkit.io.table.layout import Layout
from bsstoolkit.io.table.text import Text
from bsstoolkit.signals.recording import Array

BLOCK_CELLS = 2**15  # few, since one irregular row sends its whole block to the slow parser
SWAP_MARKS = str.maketrans(".,", ",.")


@dataclass(frozen=True)
class Body:
    """Reads `columns` from the rows of a table."""

    text: Text
    layout: Layout
    columns: Sequence[Column]
    event_rows: bool  # skip rows whose EEG cells are all empty

    def blocks(self) -> Iterator[tuple[list[int], Array]]:
        """The numbers of consecutive rows of samples, and their values as `(samples, columns)`."""
        first, lines = self.layout.head[0].row, read_lines(self.text)
        rows = (line for line in lines if line.row >= first and is_content(line.text))
        size = max(BLOCK_CELLS // self.layout.width, 16)
        while block := list(islice(rows, size)):
            if not block[-1].text.endswith("\n") and self._is_cut_short(block[-1]):
                warn(
                    "truncated",
                    f"{self.text.path} is truncated: it ends within row {block.pop().row}, "
                    "so that one sample was left out. Any rows after it are lost.",
                )
            values = self._parse_regular(block) if block else None
            if values is None:
                split = self.layout.dialect.split
                block = [line for line in block if not self._is_event(split(line.text))]
                values = self._parse_by_cell(block)
            yield [line.row for line in block], values

    def _is_cut_short(self, last: Line) -> bool:
        """Whether a last row lacks cells, or decimals that the first rows all have."""
        split, end = self.layout.dialect.split, self.layout.n_required - 1
        cells = split(last.text)
        if len(cells) != end + 1:
            return len(cells) <= end and not self._is_event(cells) and not cells[0][:1].isalpha()
        if not any(map(str.isdigit, cells[end])):
            return cells[end] in ("", "-")
        rows = [split(line.text) for line in self.layout.head if line != last]
        places = {self._places(row[end]) for row in rows if len(row) > end}
        fixed = len(places) == 1 and len(rows) >= 20  # fewer could agree by chance
        return fixed and self._places(cells[end]) < min(places)

    def _places(self, cell: str) -> int:
        """The length of a cell's decimals, or of a whole number as long as a Unix time."""
        whole, _, decimals = cell.partition(self.layout.dialect.decimal)
        return len(decimals) or len(whole) * (len(whole) >= 10)

    def _parse_regular(self, block: Sequence[Line]) -> Array | None:
        dialect, texts = self.layout.dialect, [line.text for line in block]
        count = len(dialect.split(texts[0]))
        if count < max(self.layout.n_required, *(c.index + 1 for c in self.columns)):
            return None
        if dialect.decimal == ",":
            if dialect.separator == ",":
                return None
            texts = [text.translate(SWAP_MARKS) for text in texts]
        kinds = {column.index: "O" if column.clock else "f8" for column in self.columns}
        fields = [(str(k), kinds.get(k, "U1")) for k in range(count)]
        try:
            table = np.loadtxt(
                texts, fields, comments=None, delimiter=dialect.separator, quotechar='"', ndmin=1
            )
        except ValueError:
            return None
        values = np.empty((len(table), len(self.columns)))
        for k, column in enumerate(self.columns):
            cells = table[str(column.index)]
            values[:, k] = [clock_seconds(c.strip()) for c in cells] if column.clock else cells
        surplus = any((table[str(k)] != "").any() for k in range(self.layout.width, count))
        regular = len(table) == len(block) and not surplus and np.isfinite(values).all()
        return values if regular else None

    def _parse_by_cell(self, block: Sequence[Line]) -> Array:
        dialect, rows = self.layout.dialect, []
        readers = [(c.index, clock_seconds if c.clock else dialect.number) for c in self.columns]
        for line in block:
            cells = dialect.split(line.text)
            self._check_length(line, cells)
            cells += [""] * (self.layout.width - len(cells))
            row = [read(cells[index]) for index, read in readers]
            if None in row:
                column = self.columns[row.index(None)]
                raise self._bad_cell(line, column, cells[column.index])
            rows.append(row)
        return np.array(rows, float).reshape(-1, len(self.columns))

    def _is_event(self, cells: Sequence[str]) -> bool:
        return self.event_rows and not any(
            cells[c.index] for c in self.columns if c.role != "time" and c.index < len(cells)
        )

    def _check_length(self, line: Line, cells: list[str]) -> None:
        """With a cell too few or too many, the others may stand in the wrong columns."""
        width, count = self.layout.width, len(cells)
        if count < self.layout.n_required:
            fault = f"column {count + 1} is missing: the row has {count} of {width} cells"
        elif any(re.match(r"[-+−.,]?\d", cell) for cell in cells[width:]):  # extra text is a remark
            fault = f"column {width + 1} is one too many: the row has {count} cells, not {width}"
        else:
            return
        raise InputError(
            f"{self.text.path}, row {line.row}, {fault} ({line.text.strip()[:60]!r}). "
            "Correct the row or delete it."
        )

    def _bad_cell(self, line: Line, column: Column, cell: str) -> InputError:
        header = self.layout.names[column.index]
        place = f"row {line.row}, column {column.index + 1}" + (f" ({header})" if header else "")
        fault = f"{cell[:40]!r} is not a {'time' if column.clock else 'finite number'}"
        other_mark = "," if self.layout.dialect.decimal == "." else "."
        remedy = "Correct the cell or delete the row"
        if not cell:
            fault = "the cell is empty"
        if replace(self.layout.dialect, decimal=other_mark).number(cell) is not None:
            fault += f" with {self.layout.dialect.decimal!r} as the decimal mark"
            remedy += ", or give the mark with --decimal (decimal= in Python)"
        elif column.role == "channel":
            remedy += ", or choose other columns with --channels (channels= in Python)"
        return InputError(f"{self.text.path}, {place}: {fault}. {remedy}.")
