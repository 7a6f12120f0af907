"""Whatever a user hands over, as a Recording."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from bsstoolkit.errors import InputError
from bsstoolkit.io.checks import agreed_rate, check_rate
from bsstoolkit.io.reading import open_recording
from bsstoolkit.signals.recording import Recording


def is_mne(source: Any) -> bool:
    """Whether `source` is one of MNE's objects, told without importing MNE."""
    return any(kind.__module__.startswith("mne.") for kind in type(source).__mro__)


def is_path(source: Any) -> bool:
    """Whether `source` is a path, or a list of paths."""
    parts = source if isinstance(source, list | tuple) and source else [source]
    return all(isinstance(part, str | os.PathLike) for part in parts)


def as_recording(
    source: Any, rate: float | None = None, *, needs_rate: bool = True, baseband: bool = False
) -> Recording:
    """A path, a list of mono files, a Recording, an MNE object or an array; nothing is copied.

    Complex samples are refused, unless the caller takes `baseband` signals.
    """
    recording = _opened(source, rate, needs_rate)
    if recording.dtype is complex and not baseband:
        raise InputError(
            "The signals are complex, and this needs real numbers. Complex baseband signals suit "
            "only `separate` with the convolutive model, and `compare`."
        )
    return recording


def _opened(source: Any, rate: float | None, needs_rate: bool) -> Recording:
    if is_path(source):
        return open_recording(source, rate=rate, needs_rate=needs_rate)
    check_rate(rate)
    if is_mne(source):
        from bsstoolkit.io.eeg.objects import from_mne

        source = from_mne(source)
    if np.ma.is_masked(source):  # what lies under a mask is no sample
        source = source.astype(np.result_type(source, float)).filled(np.nan)
    if not isinstance(source, Recording):
        return Recording(source, rate)
    rate = agreed_rate("The recording", source.rate, rate)
    return source if rate == source.rate else replace(source, rate=rate)


def private_copy(recording: Recording, source: Any) -> Recording:
    """The recording made from `source`, safe from what its owner does to `source` later."""
    if is_mne(source):
        return as_recording(source.copy())
    if is_path(source) or recording.is_lazy:
        return recording
    return replace(recording, data=recording.data.copy())
