"""A `Raw` whose samples are computed when MNE asks for them, so that none need be held."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from bsstoolkit.io.eeg.objects import (
    Instance,
    annotate_like,
    annotated,
    bare_info,
    is_epochs,
    source_info,
    sources_like,
)
from bsstoolkit.io.marks import Mark
from bsstoolkit.io.spool import Windows
from bsstoolkit.signals.recording import Array, Recording


def lazy_raw(
    info: mne.Info, length: int, fetch: Callable[[int, int], Array], *, like: Instance = None
) -> Instance:
    """The samples that `fetch(start, stop)` gives, with the timing and the file of `like`."""
    first, file = (0, None) if like is None else (like.first_samp, like.filenames[0])
    raw = _LazyRaw(
        info.copy(),
        first_samps=[first],
        last_samps=[first + length - 1],
        filenames=[file if file and file.exists() else None],
        raw_extras=[{"fetch": lambda start, stop: fetch(start - first, stop - first)}],
        verbose="error",
    )
    raw._orig_units = dict(getattr(like, "_orig_units", None) or {})
    return raw if like is None else annotate_like(like, raw)


def with_marks(recording: Recording, added: Iterable[Mark]) -> Recording:
    """The recording with more annotations in its MNE origin. If it has none, it gets one."""
    origin = recording.origin
    if origin is None:
        info = bare_info(recording.channel_names, recording.channel_types, recording.rate or 1.0)
        origin = lazy_raw(info, recording.n_samples, recording.window)
    return replace(recording, origin=annotated(origin, added))


class _LazyRaw(mne.io.BaseRaw):
    def _read_segment_file(
        self, data: Array, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any
    ) -> None:
        data[:] = self._raw_extras[fi]["fetch"](start, stop)[idx]


def write_sources(origin: Instance, chunks: Iterable[Array], n_sources: int, path: Path) -> None:
    """Write consecutive `(sources, samples)` chunks as FIF, with the timing and events of `origin`.

    Only a chunk or two is held at a time, except for epochs. `path` must be a scratch path: past
    2 GB, MNE continues in further files beside it.
    """
    if is_epochs(origin):
        sources = sources_like(origin, np.hstack(list(chunks)))
    else:
        info = source_info(n_sources, origin)
        sources = lazy_raw(info, origin.n_times, Windows(chunks, n_sources), like=origin)
    sources.save(path, verbose="error")
