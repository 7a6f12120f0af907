"""LabRecorder's XDF files: one stream of samples, with the streams of markers as annotations."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import mne
import numpy as np
from scipy.ndimage import median_filter

from bsstoolkit.display import counted
from bsstoolkit.errors import InputError, require, warn
from bsstoolkit.io.checks import (
    CLOCK_DRIFT,
    check_channel_count,
    damaged,
    distinct,
    first_bytes,
    listing,
)
from bsstoolkit.io.dropouts import find_dropouts
from bsstoolkit.io.eeg.objects import from_mne
from bsstoolkit.io.eeg.units import UNSTATED, guess_volts, volts_in
from bsstoolkit.io.electrodes import is_trigger
from bsstoolkit.memory import check_memory
from bsstoolkit.signals.recording import Array, Recording

Stream = dict[str, Any]

MEMORY_PER_BYTE = 8  # pyxdf's chunks, their join, and float64 from 16 or 32 bits
SMOOTHING_SECONDS = 20.0  # over which the timestamps' jitter is averaged out
KINDS = {"": "eeg", "exg": "eeg", "ekg": "ecg", "trigger": "stim", "trg": "stim", "markers": "stim"}
VOLTAGES = ("eeg", "eog", "ecg", "emg")


def open_xdf(path: Path, name: str | None) -> Recording:
    """The stream called `name`, or else the only one of EEG, or the only one of samples."""
    streams = _load(path)
    stream = _choose(path, streams, name)
    data, rate = np.array(stream["time_series"].T, float, order="C"), _rate(stream)
    check_channel_count(path, len(data))
    times, joins, lost = _sample_times(stream["time_stamps"], rate)
    seconds = times[-1] - times[0] - lost.sum()
    if seconds > 0 and abs((measured := (len(times) - 1) / seconds) / rate - 1) > CLOCK_DRIFT:
        warn(
            "doubtful-rate",
            f"{path}: samples came at {measured:.4g} Hz, not {rate:g} Hz. Some may be missing.",
        )
    described = _child(_child(stream["info"], "desc"), "channels").get("channel", [])
    channels = [c or {} for c in described] if len(described) == len(data) else [{}] * len(data)
    names = list(distinct([_text(channel, "label") for channel in channels]))
    if _is_eeg(stream):
        markers = [other for other in streams.values() if _is_markers(other)]
        kinds = [_kind(name, channel) for name, channel in zip(names, channels, strict=True)]
        _convert_to_volts(path, data, names, kinds, [_text(c, "unit") for c in channels])
        raw = mne.io.RawArray(data, mne.create_info(names, rate, kinds), verbose="error")
        notes = _annotations(path, times, joins, rate, markers)
        recording = from_mne(raw.set_annotations(notes, False))
    else:
        spans = tuple(pairwise([0, *joins.tolist(), len(times)]))
        markers, recording = [], Recording(data, rate, tuple(names), spans=spans)
    if len(joins):
        warn(
            "paused",
            f"{path} has {counted(len(joins), 'pause')}, of {lost.sum():.3g} s in all. The samples "
            "are joined up, and the markers moved with them.",
        )
    used = [id(other) for other in (stream, *markers)]
    rest = [name for name, other in streams.items() if id(other) not in used]
    return replace(recording, notes=(f"Streams left out: {listing(rest)}.",) if rest else ())


def _load(path: Path) -> dict[str, Stream]:
    if first_bytes(path, 4) != b"XDF:":
        raise InputError(f"{path} does not begin as an XDF file does. Copy or export it again.")
    pyxdf = require("pyxdf", "formats")
    check_memory(MEMORY_PER_BYTE * path.stat().st_size, f"Reading {path}", "Record shorter files.")
    faults, logger = BufferingHandler(2**31), logging.getLogger("pyxdf")
    logger.addHandler(faults)  # pyxdf skips what it cannot read, and only logs it
    try:
        streams = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]  # see `_sample_times`
    except MemoryError:
        raise
    except Exception as error:
        raise damaged(path, str(error) or type(error).__name__, "truncated or damaged") from error
    finally:
        logger.removeHandler(faults)
    if any(record.levelno >= logging.ERROR for record in faults.buffer):
        warn(
            "truncated",
            f"{path} is truncated or damaged in places. What could be read of it was read.",
        )
    names = distinct([_text(stream["info"], "name") for stream in streams])
    return dict(zip(names, streams, strict=True))


def _choose(path: Path, streams: dict[str, Stream], name: str | None) -> Stream:
    sampled = {
        key: stream
        for key, stream in streams.items()
        if _rate(stream) > 0 and len(stream["time_stamps"]) and not _is_markers(stream)
    }
    if not sampled:
        raise InputError(f"{path} has no stream of evenly sampled numbers. Record one with it.")
    eeg = [key for key, stream in sampled.items() if _is_eeg(stream)]
    fitting = [name] if name else eeg or list(sampled)
    if len(fitting) > 1 or fitting[0] not in sampled:
        described = [f"{key!r} ({_text(s['info'], 'type')})" for key, s in sampled.items()]
        raise InputError(
            f"{path} holds the streams {listing(described)}. Choose one by name with --variable "
            "(variable= in Python)."
        )
    return sampled[fitting[0]]


def _child(element: dict[str, Any], name: str) -> Any:
    """pyxdf gives each XML element as a list of dictionaries or strings."""
    return (element.get(name) or [None])[0] or {}


def _text(element: dict[str, Any], name: str) -> str:
    return str(_child(element, name) or "").strip()


def _rate(stream: Stream) -> float:
    return float(_text(stream["info"], "nominal_srate") or 0)


def _is_eeg(stream: Stream) -> bool:
    return _text(stream["info"], "type").lower() in ("eeg", "exg")


def _is_markers(stream: Stream) -> bool:
    single = _rate(stream) == 0 and _text(stream["info"], "channel_count") == "1"
    named = "marker" in _text(stream["info"], "type").lower() and _rate(stream) == 0
    return single or named or _text(stream["info"], "channel_format") == "string"


def _kind(name: str, channel: dict[str, Any]) -> str:
    stated, unit = _text(channel, "type").lower(), _text(channel, "unit")
    kind = KINDS.get(stated, stated if stated in (*VOLTAGES, "stim") else "misc")
    if is_trigger(name, kind):
        return "stim"
    return kind if stated or volts_in(unit) or UNSTATED.fullmatch(unit) else "misc"


def _convert_to_volts(
    path: Path, data: Array, names: Sequence[str], kinds: Sequence[str], units: Sequence[str]
) -> None:
    gains = [volts_in(u) if k in VOLTAGES else 1.0 for u, k in zip(units, kinds, strict=True)]
    blank = [row for row, gain in enumerate(gains) if gain is None]
    guess = blank and guess_volts(path, [names[row] for row in blank], data[blank, : 2**16])
    data *= np.array([gain or guess for gain in gains])[:, None]


def _sample_times(stamps: Array, rate: float) -> tuple[Array, Array, Array]:
    """The timestamps without their jitter, the first sample after each dropout, and its seconds.

    pyxdf would lay one line across every dropout of under 500 samples, and so move all markers.
    """
    lateness = stamps - np.arange(len(stamps)) / rate
    joins, lost = find_dropouts(lateness, 1.5 / rate, 1 / rate)
    smooth = np.concatenate([_smoothed(run, rate) for run in np.split(lateness, joins)])
    return np.maximum.accumulate(smooth + np.arange(len(stamps)) / rate), joins, lost


def _smoothed(lateness: Array, rate: float) -> Array:
    """A line for the clock's rate, and a running median for what jitter hid of small dropouts."""
    if len(lateness) < 2:
        return lateness
    index = np.arange(len(lateness))
    line = np.polynomial.Polynomial.fit(index, lateness, 1)(index)
    # Medians of blocks keep this quick. The blocks are a fiftieth of the smoothing's length.
    blocks = np.array_split(index, -(-len(index) // max(round(SMOOTHING_SECONDS * rate / 50), 1)))
    rest = median_filter([np.median(lateness[k] - line[k]) for k in blocks], 51, mode="reflect")
    return line + np.interp(index, [k.mean() for k in blocks], rest)


def _annotations(
    path: Path, times: Array, joins: Array, rate: float, markers: Sequence[Stream]
) -> mne.Annotations:
    """Each marker at the sample nearest to it in time, and a boundary at each pause."""
    events = [(first, "EDGE boundary") for first in joins]
    n_outside = 0
    for other in markers:
        samples: Any = np.interp(other["time_stamps"], times, np.arange(len(times))).round()
        for time, sample, values in zip(
            other["time_stamps"], samples, other["time_series"], strict=True
        ):
            if times[0] - 1 / rate < time < times[-1] + 1 / rate:
                words = (value if isinstance(value, str) else f"{value:.10g}" for value in values)
                events.append((sample, "/".join(words)))
            else:
                n_outside += 1
    if n_outside:
        warn(
            "markers-left-out",
            f"{path}: left out {counted(n_outside, 'marker')} from before or after the samples.",
        )
    return mne.Annotations([sample / rate for sample, _ in events], 0, [text for _, text in events])
