"""Arrays and tables, written as they arrive. The files are written in place: give scratch paths."""

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bsstoolkit.io.atomic import PathLike
from bsstoolkit.signals.recording import Array

FORMULA_STARTS = ("=", "+", "-", "@")


def write_array(
    path: PathLike, chunks: Iterable[Array], shape: tuple[int, int], dtype: type = float
) -> None:
    """Write consecutive `(sources, samples)` chunks as one `.npy` of this shape."""
    n_rows, length = map(int, shape)
    stored = np.dtype(dtype).newbyteorder("<")
    header = {"descr": stored.str, "fortran_order": False, "shape": (n_rows, length)}
    with Path(path).open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        first, done = file.tell(), 0
        for chunk in chunks:
            if chunk.ndim != 2 or len(chunk) != n_rows:
                raise ValueError(f"A chunk of shape {chunk.shape} does not fit {shape}.")
            for k, row in enumerate(chunk.astype(stored, copy=False)):
                file.seek(first + stored.itemsize * (k * length + done))
                file.write(row.tobytes())
            done += chunk.shape[1]
    if done != length:
        raise ValueError(f"The chunks hold {done} samples, but the shape is {shape}.")


def write_signals(
    path: PathLike, chunks: Iterable[Array], names: Sequence[str], rate: float | None
) -> None:
    """Write consecutive `(channels, samples)` chunks as a CSV, with times if there is a rate."""
    rows = (sample.tolist() for chunk in chunks for sample in chunk.T)
    if rate:
        names, rows = ["time (s)", *names], ([k / rate, *row] for k, row in enumerate(rows))
    write_table(path, names, rows)


def write_table(path: PathLike, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write a CSV in UTF-8. Numbers keep all their digits, and None gives an empty cell.

    Text that a spreadsheet would run as a formula gets an apostrophe in front.
    """
    with Path(path).open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def original_text(cell: str) -> str:
    """The text that `write_table` wrote as `cell`, with the bytes of a name that is not UTF-8."""
    text = cell[1:] if cell.startswith("'") and _cell(cell[1:]) == cell else cell
    return re.sub(r"\\u(dc[89a-f][0-9a-f])", lambda escape: chr(int(escape[1], 16)), text)


def _cell(value: Any) -> Any:
    if value is None or isinstance(value, float | int | np.number):
        return value
    text = str(value)
    return "'" + text if text.lstrip().startswith(FORMULA_STARTS) else text
