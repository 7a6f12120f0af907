"""A `Raw` as an EDF or BDF file, written window by window.

MNE's export and edfio hold the whole recording, and rewrite the header. Here, whatever is still as
it was in the file that the `Raw` came from is copied from it bit for bit: channels, annotations
with their pauses, and the header's text.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from mne.io.constants import FIFF

from bsstoolkit.display import counted
from bsstoolkit.errors import InputError, collect_warnings, warn
from bsstoolkit.io.eeg import edf_fields as fields
from bsstoolkit.io.eeg.edf import VERSIONS, EdfFile, Head, Signal, is_edf, pack_header
from bsstoolkit.io.eeg.edf_reading import open_edf
from bsstoolkit.io.eeg.objects import Instance, Mark, from_mne, marks, other_units
from bsstoolkit.io.spool import BLOCK_BYTES, windows
from bsstoolkit.signals.recording import Array

MNE_UNITS = ("uV", "µV", "mV")  # MNE's own reader leaves other spellings unconverted
ASCII_UNITS = str.maketrans({"µ": "u", "μ": "u", "°": "deg"})  # as EDF+ spells them


@dataclass(frozen=True)
class _Source:
    """The file that a `Raw` came from, read afresh, and how far the two still agree."""

    file: EdfFile
    raw: Instance
    gains: Array
    same_timing: bool
    same_identity: bool  # the subject and the date; false after `anonymize`, which must hold


class _Records(NamedTuple):
    """How the samples are cut into records."""

    total: int
    size: int  # samples of a channel
    seconds: str
    width: int  # bytes in a sample


class _Channel(NamedTuple):
    signal: Signal
    gain: float = 1.0  # one of the signal's units, in the units of the `Raw`
    copied: slice | None = None  # its bytes in the source's records, if it is unchanged


def write_edf(raw: Instance, path: Path) -> None:
    """Write 16-bit EDF, or 24-bit BDF if that is the extension. The samples are read twice."""
    if {"mag", "grad", "ref_meg"} & set(raw.get_channel_types()):
        raise InputError(f"{path.name} cannot hold MEG channels. Write a .fif file.")
    source, rate, length = _find_source(raw), raw.info["sfreq"], int(raw.n_times)
    if source and source.same_timing:
        size, seconds = length // source.file.n_records, source.file.head.seconds
    else:
        size, seconds = fields.fit_record(rate, length)
    records = _Records(-(-length // size), size, seconds, 3 if path.suffix == ".bdf" else 2)
    notes = marks(raw)
    if padding := -length % size:
        notes.append(Mark(length / rate, padding / rate, "BAD_ACQ_SKIP"))
        warn(
            "padded",
            f"{path.name} must hold whole records, so it ends with "
            f"{counted(padding, 'extra sample')}, marked BAD_ACQ_SKIP.",
        )
    channels = list(_channels(raw, source, records))
    head, tals = _head_and_annotations(raw, source, records, notes)
    tals = [np.pad(tal, [(0, 0), (0, -tal.shape[1] % records.width)]) for tal in tals]
    label, signals = f"{head.reserved[:3]} Annotations", [channel.signal for channel in channels]
    signals += [
        fields.blank_signal(label, t.shape[1] // records.width, records.width) for t in tals
    ]
    with path.open("wb") as file:
        file.write(pack_header(head, signals))
        step = max(BLOCK_BYTES // (records.width * size * len(channels)), 1)
        for first in range(0, records.total, step):
            parts = _encode(raw, source, channels, records, range(first, records.total)[:step])
            file.write(np.hstack([*parts, *(tal[first : first + step] for tal in tals)]).tobytes())


def _find_source(raw: Instance) -> _Source | None:
    path = raw.filenames[0]
    try:
        if path is None or not is_edf(path):
            return None
        with collect_warnings(silent=True):  # they were given when it was first read
            old, file, gains = open_edf(path)
    except (OSError, ValueError):  # gone or damaged since
        return None
    same_length = (raw.first_samp, raw.n_times) == (0, old.n_times)
    same_timing = same_length and raw.info["sfreq"] == old.info["sfreq"]
    date = old.info["meas_date"]
    # MNE's own reader leaves out the fraction of the starting second.
    same_date = raw.info["meas_date"] in (date, date and date - timedelta(seconds=file.start))
    same_identity = same_date and raw.info["subject_info"] == old.info["subject_info"]
    return _Source(file, old, gains, same_timing, same_identity)


def _head_and_annotations(
    raw: Instance, source: _Source | None, records: _Records, notes: Sequence[Mark]
) -> tuple[Head, list[Array]]:
    """The header's first part, and `(records, bytes)` for each signal of annotations."""
    date, tals = raw.info["meas_date"], None
    head = fields.new_head(raw.info["subject_info"] or {}, date)
    start = date.microsecond / 1e6 if date else 0.0
    if source and source.same_identity:
        head, start = source.file.head, source.file.start
        if source.same_timing and notes == marks(source.raw):
            tals = [source.file.signal_bytes(k) for k in source.file.annotation_signals]
    is_plus = head.reserved[1:4] == "DF+"
    if tals is None and (notes or is_plus):
        stamps = start + float(records.seconds) * np.arange(records.total)
        tals = [fields.annotation_bytes(notes, raw.ch_names, stamps)]
        head = head._replace(reserved="EDF+C") if is_plus else fields.as_edf_plus(head, date)
    kind = "BDF" if records.width == 3 else "EDF"
    if tals:
        head = head._replace(reserved=f"{kind}+{head.reserved[4:] or 'C'}")
    elif head.version != VERSIONS[records.width]:
        head = head._replace(reserved="24BIT" if kind == "BDF" else "")
    version, total = VERSIONS[records.width], str(records.total)
    return head._replace(version=version, n_records=total, seconds=records.seconds), tals or []


def _channels(raw: Instance, source: _Source | None, records: _Records) -> Iterator[_Channel]:
    old_rows = {name: row for row, name in enumerate(source.raw.ch_names)} if source else {}
    rows = [old_rows.get(name) for name in raw.ch_names]
    can_copy = source and source.same_timing and source.file.width == records.width
    low, high, whole, unchanged = _survey(raw, source.raw if source and can_copy else None, rows)
    filters, kinds, units = _prefilter(raw), raw.get_channel_types(), other_units(raw)
    for k, (label, row) in enumerate(zip(fields.labels(raw.ch_names), rows, strict=True)):
        signal = fields.blank_signal(label, records.size, records.width)._replace(prefilter=filters)
        peak = max(-low[k], high[k])
        if source and row is not None:
            index = source.file.channels[row]
            old, gain = source.file.signals[index], source.gains[row]
            if unchanged[k]:
                yield _Channel(old, copied=source.file.columns[index])
                continue
            if old.unit not in MNE_UNITS and peak > 10 * gain * np.abs(old.ranges[:2]).max():
                gain = 1.0  # the caller read it with MNE, so it is still in the file's unit
            signal = signal._replace(
                label=old.label,
                transducer=old.transducer,
                unit=old.unit,
                prefilter=old.prefilter if filters == _prefilter(source.raw) else filters,
                reserved=old.reserved,
            )
        else:
            usual = _unit(raw.info["chs"][k]["unit"], kinds[k], peak)
            unit, gain = units.get(raw.ch_names[k], usual)
            signal = signal._replace(unit=fields.as_ascii(unit.translate(ASCII_UNITS))[:8])
        exact = whole[k] and (gain == 1 or peak == 0)
        bounds = low[k] / gain, high[k] / gain
        signal = fields.with_range(signal, *bounds, whole=exact, is_stim=kinds[k] == "stim")
        yield _Channel(signal, gain)


def _prefilter(raw: Instance) -> str:
    return f"HP:{raw.info['highpass']:g}Hz LP:{raw.info['lowpass']:g}Hz"


def _unit(fiff_unit: int, kind: str, peak: float) -> tuple[str, float]:
    """The unit for a channel that is new to EDF, and its size."""
    if kind == "stim":
        return "", 1.0
    if fiff_unit != FIFF.FIFF_UNIT_V:
        return "a.u.", 1.0
    return ("uV", 1e-6) if peak < 1 else ("V", 1.0)  # volts in microvolts overflow the header


def _survey(raw: Instance, old: Instance, rows: Sequence[Any]) -> tuple[Array, ...]:
    """Each channel's extremes, whether it holds whole numbers, and whether it is as in `old`."""
    samples, before = from_mne(raw), from_mne(raw if old is None else old)
    low, high = np.full(len(rows), np.inf), np.full(len(rows), -np.inf)
    whole = np.ones(len(rows), bool)
    unchanged = np.array([old is not None and row is not None for row in rows])
    for start, stop in windows(samples):
        values = samples.window(start, stop)
        if unchanged.any():
            old_values = before.window(start, stop)[[*compress(rows, unchanged)]]
            unchanged[unchanged] = (values[unchanged] == old_values).all(axis=1)
        values = _finite(values)
        low, high = np.minimum(low, values.min(axis=1)), np.maximum(high, values.max(axis=1))
        whole[whole] = (values[whole] == np.round(values[whole])).all(axis=1)
    return low, high, whole, unchanged


def _finite(values: Array) -> Array:
    return values if np.isfinite(values).all() else np.where(np.isfinite(values), values, 0.0)


def _encode(
    raw: Instance, source: _Source | None, channels: list[_Channel], records: _Records, some: range
) -> Iterator[Array]:
    """Each channel's `(records, bytes)` in some of the records."""
    start, stop = some.start * records.size, min(some.stop * records.size, raw.n_times)
    values = _finite(raw.get_data(start=start, stop=stop, verbose="error"))
    values = np.pad(values, [(0, 0), (0, -values.shape[1] % records.size)], "edge")
    copying = source and any(channel.copied for channel in channels)
    old = source.file.records(some.start, len(some)) if source and copying else np.empty(0)
    for row, (signal, gain, copied) in zip(values, channels, strict=True):
        if copied:
            yield old[:, copied]
        else:
            step, offset = signal.calibration
            digital = np.round((row / gain - offset) / step).clip(*signal.ranges[2:])
            octets = digital.astype("<i2" if records.width == 2 else "<i4")[:, None].view(np.uint8)
            yield octets[:, : records.width].reshape(len(some), -1)
