"""A table as a recording: its layout, then its columns, then its rows, then its rate."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bsstoolkit.errors import InputError
from bsstoolkit.io.checks import Channels, channel_row, channel_rows, check_channel_count, watch
from bsstoolkit.io.spool import Spool
from bsstoolkit.io.table import remarks
from bsstoolkit.io.table.body import Body
from bsstoolkit.io.table.columns import Column, find_columns
from bsstoolkit.io.table.decoding import find_encoding, read_lines
from bsstoolkit.io.table.gaps import counter_gaps, measure_timeline, unwrap_clock
from bsstoolkit.io.table.headsets import Headset, apply_headset, complete_layout, find_headset
from bsstoolkit.io.table.layout import Layout, find_layout
from bsstoolkit.io.table.names import stated_rates
from bsstoolkit.io.table.text import Text, is_workbook, read_sheet
from bsstoolkit.io.table.timing import Timing, UnknownRate
from bsstoolkit.io.table.writing import SourceTable
from bsstoolkit.progress import progress
from bsstoolkit.signals.recording import Array, Recording


def open_table(
    path: Path,
    rate: float | None,
    channels: Channels | None,
    *,
    sheet: str | None,
    encoding: str | None,
    decimal: str | None,
    needs_rate: bool,
) -> Recording:
    """Parse a table once. A long one's samples wait in a scratch file."""
    if decimal not in (None, ".", ","):
        raise InputError(f"The decimal mark {decimal!r} is unknown. Give '.' or ','.")
    check_unchanged = watch(path)
    if is_workbook(path):
        text = read_sheet(path, sheet)
        if '"' not in (text.sheet or ""):  # else its numbers may be text, with decimal commas
            decimal = decimal or "."
    else:  # which some programs call .xls too
        text = Text(path, path.absolute(), find_encoding(path, encoding))
    layout = complete_layout(find_layout(path, read_lines(text), decimal))
    columns = find_columns(layout)
    headset = find_headset(layout, columns)
    if headset:
        columns = apply_headset(headset, columns)
    while True:
        chosen = _choose(path, layout, columns, channels)
        # A column that the caller asks for is a signal, whatever it looks like.
        timers = _timing_columns([c for c in columns if not (c.guessed and c in chosen)], layout)
        events = bool(headset and headset.event_rows)
        body = Body(text, layout, [*chosen, *timers.values()], events)
        spool, timer_values = _read_rows(body, len(chosen))
        values = dict(zip(timers, timer_values, strict=True))
        timing = _timing(body, headset, spool.n_samples, timers.get("time"), values)
        if not _is_wave(timing, values, rate):
            break
        wave = timers["time"]
        columns[wave.index] = replace(wave, role="channel", guessed=False)
    check_unchanged()

    try:
        found_rate = float(timing.rate(rate))
    except UnknownRate:
        if needs_rate:
            raise
        found_rate = None
    if channels is None:
        remarks.warn_of_guesses(path, [column for column in columns if column.guessed])
    if headset and headset.name == "Emotiv":
        filled = values.get("interpolated")
        remarks.warn_of_emotiv_losses(path, layout.preamble, spool.n_samples, filled)
    if encoding is None:
        remarks.warn_of_names(path, chosen, text.encoding)
    remarks.warn_of_shape(path, len(chosen), spool.n_samples)
    notes = remarks.notes(columns, chosen, headset)
    return Recording.lazy(
        spool.fetch,
        (len(chosen), spool.n_samples),
        rate=found_rate,
        channel_names=[column.name for column in chosen],
        channel_types=[column.channel_type for column in chosen],
        spans=timing.spans(found_rate, given=rate) if found_rate else (),
        notes=notes + (timing.notes(rate) if found_rate else ()),
        table=SourceTable(body, remarks.omitted(columns, chosen), check_unchanged),
    )


def _is_wave(timing: Timing, values: dict[str, Array], rate: float | None) -> bool:
    """Whether a column that rose like a time at first falls later on, as a sawtooth does."""
    ramp = timing.column is not None and timing.column.ramp
    return ramp and bool((np.diff(values["time"]) < 0).any()) and not timing.confirms(rate)


def _choose(
    path: Path, layout: Layout, columns: Sequence[Column], channels: Channels | None
) -> list[Column]:
    """An index counts among the columns that are read by default; a name can reach any."""
    chosen = [column for column in columns if column.role == "channel"]
    if channels is not None:
        names = [column.name for column in columns]
        renamed = {h: name for h, name in zip(layout.names, names, strict=True) if h not in names}
        renamed |= {str(k + 1): name for k, name in enumerate(names) if not any(layout.names)}
        defaults = [column.name for column in chosen]
        wanted = [
            renamed.get(c, c) if isinstance(c, str) else defaults[channel_row(path, defaults, c)]
            for c in channels
        ]
        chosen = [columns[k] for k in channel_rows(path, names, wanted)]
    if not chosen:
        found = remarks.by_role(columns)
        raise InputError(
            f"{path} has no signals, only {found}. If it has, {remarks.NAME_THE_COLUMNS}."
        )
    check_channel_count(path, len(chosen))
    return chosen


def _timing_columns(columns: Sequence[Column], layout: Layout) -> dict[str, Column]:
    """The columns that tell the rate and what was dropped, if they are filled in."""
    columns = [c for c in columns if c.clock or len(c.numbers) >= 0.8 * len(layout.head) - 1]

    def preference(time: Column) -> tuple[bool, ...]:
        rounded = len(set(time.numbers)) < len(time.numbers) / 20  # a spreadsheet may have done it
        return time.guessed, rounded, time.unit is None, time.clock

    times = sorted((column for column in columns if column.role == "time"), key=preference)
    candidates = {
        "time": times,
        "counter": [column for column in columns if column.role == "counter"],
        "interpolated": [c for c in columns if c.name.lower().endswith("interpolated")],
    }
    return {job: found[0] for job, found in candidates.items() if found}


def _read_rows(body: Body, n_channels: int) -> tuple[Spool, Array]:
    """The first `n_channels` of the body's columns in a spool, and the others in memory."""
    spool, others = Spool(n_channels), []
    scales = np.array([column.scale for column in body.columns[:n_channels]])
    for _, block in progress(body.blocks(), f"Reading {body.text.path.name}"):
        spool.append(block[:, :n_channels] * scales)
        others.append(block[:, n_channels:].copy())
    if spool.n_samples == 0:
        raise InputError(f"{body.text.path} has no whole row of samples. Export it again.")
    return spool, np.concatenate(others).T


def _timing(
    body: Body, headset: Headset | None, length: int, time: Column | None, values: dict[str, Array]
) -> Timing:
    timeline = None
    if time:
        times = unwrap_clock(values["time"]) if time.clock else values["time"]
        timeline = measure_timeline(times)
        if timeline is None and measure_timeline(times[::-1]) and not time.ramp:
            raise InputError(
                f"{body.text.path}: the times in {time.name!r} run backward. Sort the rows by time."
            )
    stated = stated_rates(body.layout.preamble, body.layout.dialect.decimal)
    counted = counter_gaps(values["counter"]) if "counter" in values else None
    return Timing(body.text.path, length, stated, headset, time, timeline, counted)
