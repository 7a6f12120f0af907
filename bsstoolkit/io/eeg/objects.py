"""From MNE's `Raw` and `Epochs` to a `Recording`, and back."""

import copy
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import mne
import numpy as np

from bsstoolkit.errors import InputError
from bsstoolkit.io.eeg.headers import files_of
from bsstoolkit.io.eeg.units import UNSTATED, volts_in
from bsstoolkit.io.marks import Mark as Mark
from bsstoolkit.signals.recording import Array, Recording, Span

Instance: TypeAlias = Any  # a `Raw` or `Epochs`; MNE's signatures are untyped

# How MNE, EEGLAB, BrainVision and ANT mark a place where two stretches were joined. Other programs'
# BrainVision exports file every annotation as a comment.
JOIN = re.compile(r"(comment/)?(edge|boundary|bad boundary|new segment|__(/|$))", re.I)
ROUNDING_SAMPLES = 0.02  # the error of an annotation's time, stored in microseconds or 32 bits


def marks(inst: Instance) -> list[Mark]:
    """The annotations in order of time, to a tenth of a microsecond."""
    notes, first = inst.annotations, getattr(inst, "first_time", 0)
    if notes is None:
        return []
    times = np.round(np.nan_to_num([notes.onset - first, notes.duration]), 7).tolist()
    return sorted(map(Mark, *times, map(str, notes.description), map(tuple, notes.ch_names)))


def as_annotations(notes: Sequence[Mark]) -> mne.Annotations:
    """With no `orig_time`, so that `Raw.set_annotations` counts from the first sample."""
    onsets, durations, texts, channels = zip(*notes, strict=True) if notes else ((),) * 4
    return mne.Annotations(onsets, durations, texts, ch_names=channels or None)


def annotated(inst: Instance, added: Iterable[Mark]) -> Instance:
    """A view of `inst` with more annotations. For epochs, their times run over all end to end."""
    notes = inst.annotations
    notes = mne.Annotations([], [], [], inst.info["meas_date"]) if notes is None else notes.copy()
    for onset, duration, text, channels in added:
        pieces = [(onset + getattr(inst, "first_time", 0), duration)]
        if is_epochs(inst):
            length = len(inst.times) / inst.info["sfreq"]
            shifts = np.arange(len(inst.events)) * length
            starts, stops = (np.clip(t - shifts, 0, length) for t in (onset, onset + duration))
            origins = inst.events[:, 0] / inst._raw_sfreq + inst.tmin
            pieces = np.c_[origins + starts, stops - starts][stops - starts > 1e-6].tolist()
        for piece in pieces:
            notes.append(*piece, text, ch_names=[channels])
    view = copy.copy(inst)
    view._annotations = notes  # `set_annotations` would shift them by the first sample again
    return view


def is_epochs(inst: Instance | None) -> bool:
    return isinstance(inst, mne.BaseEpochs)


def from_mne(inst: Instance, *, overlook: str | None = None) -> Recording:
    """A view of a `Raw`, or of `Epochs` end to end. No samples are copied.

    BAD annotations whose lower-case text has the pattern `overlook` leave no gap in `spans`.
    """
    if not isinstance(inst, mne.io.BaseRaw | mne.BaseEpochs):
        raise InputError(f"An MNE {type(inst).__name__} cannot be separated. Give Raw or Epochs.")
    details = {
        "rate": float(inst.info["sfreq"]),
        "channel_names": tuple(map(str, inst.ch_names)),
        "channel_types": tuple(inst.get_channel_types()),
        "bads": tuple(inst.info["bads"]),
        "files": tuple(files_behind(inst)),
    }
    return (_from_epochs if is_epochs(inst) else _from_raw)(inst, details, overlook)


def files_behind(inst: Instance) -> list[Path]:
    """The files that `inst` was read from, with their companions."""
    names = getattr(inst, "filenames", None) or [getattr(inst, "filename", None)]
    return list(dict.fromkeys(file for name in names if name for file in files_of(Path(name))))


def _from_raw(raw: Instance, details: dict[str, Any], overlook: str | None) -> Recording:
    length = int(raw.n_times)
    # An empty span says that all is BAD; no span at all would mean the whole recording.
    spans = _spans(marks(raw), details["rate"], length, overlook) or [(0, 0)]
    details |= {"spans": spans, "origin": raw}
    if raw.preload:
        return Recording(raw._data, **details)  # `get_data` would copy

    def fetch(start: int, stop: int) -> Array:
        if start >= stop:
            return np.empty((len(raw.ch_names), 0))
        return raw.get_data(start=start, stop=stop, verbose="error")

    return Recording.lazy(fetch, (len(raw.ch_names), length), **details)


def _from_epochs(epochs: Instance, details: dict[str, Any], overlook: str | None) -> Recording:
    epochs = _after_rejection(epochs)
    if not len(epochs):
        raise InputError("All the epochs were dropped. Loosen the limits that rejected them.")
    length, count = len(epochs.times), len(epochs.ch_names)
    spans = []
    for k, notes in enumerate(epochs.get_annotations_per_epoch()):
        own = [Mark(onset - epochs.tmin, duration, text) for onset, duration, text, *_ in notes]
        within = _spans(own, details["rate"], length, overlook)
        spans += [(k * length + start, k * length + stop) for start, stop in within]

    def fetch(start: int, stop: int) -> Array:
        if start >= stop:
            return np.empty((count, 0))
        first = start // length
        some = epochs.get_data(item=slice(first, -(-stop // length)), copy=False, verbose="error")
        return np.hstack(some)[:, start - first * length : stop - first * length]

    shape = (count, len(epochs) * length)
    return Recording.lazy(fetch, shape, spans=spans or [(0, 0)], origin=epochs, **details)


def _after_rejection(epochs: Instance) -> Instance:
    """Which epochs of a `Raw` survive is known only after loading, which would change `epochs`."""
    if epochs.preload or epochs.filename:
        return epochs
    with mne.use_log_level("error"):
        return epochs.copy().load_data()


def sample_at(onset: float, rate: float) -> int:
    """The nearest sample. A join that lies between two samples belongs to the later."""
    return math.floor(onset * rate + 0.5 + ROUNDING_SAMPLES)


def _spans(notes: Iterable[Mark], rate: float, length: int, overlook: str | None) -> list[Span]:
    """The stretches of `length` samples between BAD annotations and joins."""
    gaps = []
    for onset, duration, text, _ in notes:
        text = text.lower().removeprefix("comment/")
        if overlook and text.startswith("bad") and re.search(overlook, text):
            continue
        if text.startswith("bad") and duration > 0:
            start, stop = onset * rate, (onset + duration) * rate
            gaps.append((math.floor(start + ROUNDING_SAMPLES), math.ceil(stop - ROUNDING_SAMPLES)))
        elif text.startswith("bad") or JOIN.match(text):  # a join lasts as long as what was cut out
            cut = sample_at(onset, rate)
            gaps.append((cut, cut))
    spans, position = [], 0
    for start, stop in [*sorted(gaps), (length, length)]:
        if position < min(start, length):
            spans.append((position, min(start, length)))
        position = max(position, stop)
    return spans


def like(inst: Instance, data: Array, bads: Iterable[str] | None = None) -> Instance:
    """A copy of `inst` that holds `data`, `(channels, samples)`, in place of its own samples."""
    if is_epochs(inst):
        inst, data = _after_rejection(inst), _as_epochs(data, len(inst.times))
    # MNE has no public way to swap the samples without first loading or copying the old ones.
    shell = copy.copy(inst)
    shell._data = None
    twin = shell.copy()
    twin._data, twin.preload = np.ascontiguousarray(data, dtype=float), True
    if bads is not None:
        twin.info["bads"] = list(bads)
    return twin


def sources_like(inst: Instance, sources: Array) -> Instance:
    """`(sources, samples)` as misc channels, with the timing, annotations and events of `inst`."""
    info = source_info(len(sources), inst)
    if isinstance(inst, mne.io.BaseRaw):
        raw = mne.io.RawArray(sources, info, first_samp=inst.first_samp, verbose="error")
        return annotate_like(inst, raw)
    inst = _after_rejection(inst)
    epochs = mne.EpochsArray(
        _as_epochs(sources, len(inst.times)),
        info,
        events=inst.events,
        tmin=inst.tmin,
        event_id=inst.event_id,
        on_missing="ignore",
        metadata=inst.metadata,
        selection=inst.selection,
        drop_log=inst.drop_log,
        raw_sfreq=inst._raw_sfreq,  # the rate at which the events are counted
        verbose="error",
    )
    if inst.annotations is not None:
        epochs.set_annotations(_without_channels(inst.annotations), verbose="error")
    return epochs


def source_info(n_sources: int, inst: Instance) -> mne.Info:
    names = [f"source_{k + 1}" for k in range(n_sources)]
    return mne.create_info(names, inst.info["sfreq"], "misc").set_meas_date(inst.info["meas_date"])


def annotate_like(raw: Instance, other: Instance) -> Instance:
    """Give `other`, which starts at the same sample, the annotations of `raw`."""
    same_channels = set(raw.ch_names) <= set(other.ch_names)
    notes = raw.annotations.copy() if same_channels else _without_channels(raw.annotations)
    if notes.orig_time is None:  # MNE will add the time of the first sample once more
        notes.onset -= raw.first_time
    return other.set_annotations(notes, verbose="error")


def _without_channels(notes: mne.Annotations) -> mne.Annotations:
    fields = notes.onset.copy(), notes.duration, notes.description, notes.orig_time
    return mne.Annotations(*fields, extras=notes.extras)


def _as_epochs(data: Array, length: int) -> Array:
    return data.reshape(len(data), -1, length).transpose(1, 0, 2)


def bare_info(names: Iterable[str], types: Iterable[str], rate: float) -> mne.Info:
    """An `Info` for channels that did not come from MNE. Those of no known type count as EEG."""
    known = mne.io.get_channel_type_constants()
    return mne.create_info(list(names), rate, [kind if kind in known else "eeg" for kind in types])


def as_raw(recording: Recording) -> Instance:
    """A `Raw` of a recording that has a rate but did not come from MNE. Samples are not scaled."""
    info = bare_info(recording.channel_names, recording.channel_types, recording.rate or 1.0)
    info["bads"] = list(recording.bads)
    data = np.array(recording.window(0, recording.n_samples))
    return mne.io.RawArray(data, info, verbose="error")


def other_units(inst: Instance) -> dict[str, tuple[str, float]]:
    """Each channel whose file stated a unit that is no voltage: that unit, and its size in MNE."""
    stated, kinds = getattr(inst, "_orig_units", None) or {}, inst.get_channel_types()
    return {
        # MNE's BrainVision reader turns microsiemens into siemens, and leaves other units alone.
        name: (unit, channel["range"] if unit in ("µS", "uS") else 1.0)
        for name, kind, channel in zip(inst.ch_names, kinds, inst.info["chs"], strict=True)
        if kind != "stim" and (unit := stated.get(name, ""))
        if not (UNSTATED.fullmatch(unit) or volts_in(unit) or unit == "a.u.")
    }


def sensor_positions(inst: Instance) -> Array:
    """`(channels, 3)`: right, front and up from the middle of the head. Zero where unknown."""
    return np.nan_to_num([channel["loc"][:3] for channel in inst.info["chs"]])
