"""Which columns are channels, judged by their names and their first cells."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bsstoolkit.io.checks import distinct
from bsstoolkit.io.table.cells import MISSING, clock_seconds
from bsstoolkit.io.table.layout import Layout
from bsstoolkit.io.table.names import Role, role_by_name, time_unit
from bsstoolkit.signals.recording import Array

MIN_RAMP_ROWS = 8  # fewer rows than this can rise evenly by chance
# Unix times from 1990 to 2100, in seconds, milliseconds, microseconds and nanoseconds.
UNIX_TIMES = {unit: (6.3e8 / unit, 4.1e9 / unit) for unit in (1.0, 1e-3, 1e-6, 1e-9)}


@dataclass(frozen=True, eq=False)
class Column:
    index: int
    name: str
    role: Role
    numbers: Array  # the numeric values among its first cells
    guessed: bool = False  # whether the role is uncertain, so that the user gets a warning
    ramp: bool = False  # it is taken for time only because its first cells rise evenly
    clock: bool = False  # its cells are times of day
    unit: float | None = None  # the seconds in a unit of a time column, if known
    scale: float = 1.0  # converts its values to the recording's unit
    channel_type: str = "unknown"


def find_columns(layout: Layout) -> list[Column]:
    names = distinct([name or f"column {k + 1}" for k, name in enumerate(layout.names)])
    columns = [
        _classify(layout, k, names[k], cells) for k, cells in enumerate(layout.head_columns())
    ]
    if not any(column.role == "channel" for column in columns):
        # Accelerometers are the signals in a table that has no others.
        return [replace(c, role="channel") if c.role == "motion" else c for c in columns]
    timed = any(column.role == "time" for column in columns)
    guesses = [_guess(c, named=bool(layout.names[c.index]), timed=timed) for c in columns]
    return guesses if any(column.role == "channel" for column in guesses) else columns


def _classify(layout: Layout, index: int, name: str, cells: Sequence[str]) -> Column:
    header = layout.names[index]
    role = role_by_name(header)
    numbers = np.array([x for x in map(layout.dialect.number, cells) if x is not None])
    column = Column(index, name, role, numbers)
    if 2 * len(numbers) < len(cells) < 2 * sum(clock_seconds(c) is not None for c in cells):
        return replace(column, role="time", clock=True, unit=1.0)
    if len(numbers) == 0:
        words = [cell for cell in cells if not MISSING.fullmatch(cell)]
        # These may have been meant as a channel: a column left blank, or cells like "1.5 mV".
        meant = all(re.fullmatch(r"\W*\d[\d.,]*\D*", word) for word in words)
        meant &= role == "channel" or (not header and (index > 0 or any(cells)))
        if role in ("channel", "time", "counter"):
            return replace(column, role="text" if words else "empty", guessed=meant)
    elif role == "time":
        if len(header) < 3 and not _advances(numbers):  # "T" may be a temperature
            return replace(column, role="channel")
        unit = time_unit(f"{header} {layout.units[index]}") or _unix_unit(numbers)
        return replace(column, unit=unit, guessed=not _advances(numbers))
    elif role == "counter" and not re.search("counter|index|packet", header, re.I):
        # Such names as "I" and "N" are also those of leads.
        indexes = index == 0 and not header and _whole(numbers) and (np.diff(numbers) > 0).all()
        sure = (_counts(numbers) or indexes) and any(layout.names)
        return column if sure else replace(column, role="channel")
    elif role == "marker":
        varies = not _whole(np.abs(numbers)) and 2 * len(set(numbers)) > len(cells) >= MIN_RAMP_ROWS
        return replace(column, guessed=varies and not _advances(numbers))
    return column


def _guess(column: Column, *, named: bool, timed: bool) -> Column:
    """Find times and counters that their names do not identify."""
    numbers = column.numbers
    if column.role != "channel" or len(numbers) < MIN_RAMP_ROWS:
        return column
    if _unix_unit(numbers) and _advances(numbers):
        return replace(column, role="time", unit=_unix_unit(numbers), guessed=True)
    steps = np.diff(numbers)
    likely = column.index == 0 and not named  # there, a counter may wrap and a time may jitter
    if _counts(numbers) and np.median(steps) == 1:
        counter = likely or (steps > 0).all()
        return replace(column, role="counter", guessed=True) if counter else column
    if not timed and _is_ramp(numbers, jitter=likely):
        return replace(column, role="time", guessed=True, ramp=True)
    return column


def _unix_unit(numbers: Array) -> float | None:
    middle = np.median(numbers)
    return next((unit for unit, (low, high) in UNIX_TIMES.items() if low < middle < high), None)


def _advances(numbers: Array) -> bool:
    """Whether these go forward as times do, but for a little jitter or a rare restart."""
    lags = [1, MIN_RAMP_ROWS] if len(numbers) > MIN_RAMP_ROWS**2 else [1]
    changes = (numbers[lag:] - numbers[:-lag] for lag in lags)
    return len(numbers) < 2 or any((d > 0).sum() > 9 * (d < 0).sum() for d in changes)


def _is_ramp(numbers: Array, *, jitter: bool) -> bool:
    """Whether these rise evenly, but for rounding or gaps."""
    steps = np.diff(numbers)
    if steps.min() < 0 or np.count_nonzero(steps) < MIN_RAMP_ROWS - 1:
        return False
    if np.median(steps) > 0 and np.isclose(steps, np.median(steps), rtol=1e-4, atol=0).mean() > 0.8:
        return True
    stray = np.abs((numbers - numbers[0]) / steps.mean() - np.arange(len(numbers))).max()
    return bool(stray < max(0.5, jitter * len(numbers) / 50))


def _whole(numbers: Array) -> bool:
    return bool((numbers == np.round(numbers)).all() and numbers.min() >= 0)


def _counts(numbers: Array) -> bool:
    """Whether these are whole numbers that mostly go up by one same step."""
    if not _whole(numbers):
        return False
    steps = np.diff(numbers)
    return len(steps) == 0 or bool(np.mean(steps == max(np.median(steps), 1)) > 0.7)
