"""What `clean` accepts: its options, its recordings, and the channels of those to clean."""

import re
from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from bsstoolkit.api import options
from bsstoolkit.api.channels import usable_channels
from bsstoolkit.eeg.decision import Choice
from bsstoolkit.eeg.kinds import KINDS
from bsstoolkit.eeg.roles import Names, Roles, find_roles
from bsstoolkit.eeg.subtraction import with_marked_artefacts
from bsstoolkit.errors import InputError
from bsstoolkit.instantaneous import check_size
from bsstoolkit.signals.recording import Recording, spread, tile
from bsstoolkit.signals.stages import chunk_length

MIN_RATE = 30.0  # Hz; below it, a blink cannot be told from a rhythm
SURVEYED_CHUNKS = 4  # in which a dead or duplicated channel shows
MAX_SESSION_RATIO = 300  # between two sessions' amplitudes; a larger one means another unit
REFERENCE_NAME = r"(eeg )?(v?ref\w*|vertex.*|f?cz|cpz|[am][12]|e(33|65|129|257))"

Choices = int | str | Iterable[int | str] | None


def check_options(
    remove: Choices = None,
    eog: Names = None,
    ecg: Names = None,
    frontal: Names = None,
    whole: bool = False,
    random_state: int = 0,
    keep: Choices = None,
    mains: float | None = None,
    protect: float | Iterable[float] | None = None,
    interpolate: bool = False,
) -> dict[str, Any]:
    """The options of `clean` as plain values, or an error for one that makes no sense."""
    lists = {"remove": remove, "keep": keep, "eog": eog, "ecg": ecg, "frontal": frontal}
    settings: dict[str, Any] = {name: _listed(value) for name, value in lists.items()}
    for verb in ("remove", "keep"):
        for choice in settings[verb] or ():
            if not (choice >= 0 if type(choice) is int else choice in tuple(KINDS)):
                raise InputError(
                    f"There is no group {choice!r} to {verb}. Give numbers from 0 up, or kinds: "
                    f"{', '.join(KINDS)}."
                )
    if both := [item for item in settings["keep"] or () if item in (settings["remove"] or ())]:
        raise InputError(f"{both[0]!r} is both to remove and to keep. Give it to only one of them.")
    settings["mains"] = None if mains is None else _hertz("mains", mains)
    settings["protect"] = [_hertz("protect", value) for value in _listed(protect) or ()] or None
    if (
        any(abs(hertz - (settings["mains"] or 0)) < 1 for hertz in settings["protect"] or ())
        and mains
    ):
        raise InputError(f"{mains:g} Hz is both the mains and protected. Give it as only one.")
    settings["random_state"] = options.common(None, None, random_state)["random_state"]
    return settings | options.switches(whole=whole, interpolate=interpolate)


def as_choice(settings: dict[str, Any]) -> Choice:
    return Choice(*(settings[name] for name in ("remove", "keep", "whole", "interpolate")))


def _hertz(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 1 < float(value) < np.inf:
        raise InputError(f"Got {name}={value!r}. Give a frequency above 1 Hz, such as 50.")
    return float(value)


def _listed(value: Any) -> list[Any] | None:
    """One item or many as a list of plain values."""
    if value is None:
        return None
    items = value if np.iterable(value) and not isinstance(value, str) else [value]
    return [item.item() if isinstance(item, np.generic) else item for item in items]


def check_recording(recording: Recording) -> None:
    if recording.is_audio:
        raise InputError("This is audio, and cleaning is for EEG and MEG. Use `separate`.")
    if recording.n_channels < 2:
        raise InputError("The recording has only one channel. Cleaning needs two or more.")
    if recording.rate is None:
        raise InputError("Cleaning needs the sampling rate in Hz. Give --rate (rate= in Python).")
    if recording.rate < MIN_RATE:
        raise InputError(
            f"The rate is {recording.rate:g} Hz, too low to recognise blinks and heartbeats. "
            f"Give a recording at {MIN_RATE:g} Hz or more."
        )
    check_size(recording, None, can_reduce=False)


def assign_roles(recording: Recording, settings: dict[str, Any]) -> Roles:
    """The reference channels, the scalp channels that work, and the spans to learn from."""
    roles = find_roles(recording, **{key: settings[key] for key in ("eog", "ecg", "frontal")})
    names = recording.channel_names
    excluded = dict.fromkeys((*recording.bads, *roles.eog, *roles.ecg, *roles.other))
    if recording.n_channels - len(excluded) < 2:
        raise InputError(
            f"Without the bad, reference and auxiliary channels ({', '.join(excluded)}), fewer "
            "than two are left to clean. Give a recording with two or more EEG channels."
        )
    types = [
        "eeg" if kind == "unknown" or (kind == "eog" and name in roles.frontal) else kind
        for name, kind in zip(names, recording.channel_types, strict=True)
    ]
    excluded |= dict.fromkeys(name for name in names if _is_reference(recording, name))
    candidates = replace(recording, bads=tuple(excluded), channel_types=tuple(types))
    marked = with_marked_artefacts(candidates)
    if marked.spans == candidates.spans:  # the scan for faults reads the rest of a long recording
        rows, spans = usable_channels(_sample(candidates))[0], candidates.spans
    else:
        try:
            rows, spans = usable_channels(marked)[0], marked.spans
        except InputError:  # what those marks cover may have been set to NaN
            rows, spans = usable_channels(candidates)[0], candidates.spans
    scalp = {names[row]: types[row] for row in rows}
    flat = [
        name
        for row, name in enumerate(names)
        if types[row] in scalp.values() and name not in excluded and name not in scalp
    ]
    return replace(roles, scalp=scalp, flat=tuple(flat), spans=spans)


def _sample(recording: Recording) -> Recording:
    """The recording with spans that cover a bounded number of samples."""
    length = chunk_length(recording.n_channels)
    if (total := sum(stop - start for start, stop in recording.spans)) <= SURVEYED_CHUNKS * length:
        return recording
    windows = tile(recording.spans, length // SURVEYED_CHUNKS)
    count = len(windows) * SURVEYED_CHUNKS * length // total + 1
    return replace(recording, spans=tuple(spread(windows, count)))


def _is_reference(recording: Recording, name: str) -> bool:
    """A reference that is kept as a row of zeros is no fault, and re-referencing restores it."""
    row, is_named = recording.channel_names.index(name), re.fullmatch(REFERENCE_NAME, name.lower())
    return bool(is_named) and not any(piece[row].any() for piece in recording.excerpts(100, 4))


def typical_change(channels: Recording) -> float:
    """The usual difference between samples: a measure of the unit that ignores drift."""
    changes = [np.abs(np.diff(piece)).ravel() for piece in channels.excerpts(512, 8)]
    return float(np.quantile(np.concatenate([[0], *changes]), 0.75))


def unit_mismatch(channels: Recording, fitted_change: float) -> str:
    """A message if the channels seem to have another unit than those that were fitted, else ""."""
    ratio = typical_change(channels) / fitted_change if fitted_change else 0
    if not ratio or 1 / MAX_SESSION_RATIO < ratio < MAX_SESSION_RATIO:
        return ""
    return (
        f"These signals are about {10.0 ** round(np.log10(ratio)):g} times the size of those "
        "that the cleaning was fitted to. Give both in one unit, such as volts."
    )
