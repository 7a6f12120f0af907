"""Recordings too long to hold: a store on disk, and ways to go through them window by window."""

import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from bsstoolkit.io.checks import check_loading
from bsstoolkit.signals.recording import Array, Recording, Span, tile

LONG_BYTES = 64 * 2**20  # a recording larger than this stays on disk
CACHE_BYTES = 2**17  # transposing is four times as fast in pieces that fit the cache
WINDOW_BYTES = 2**24  # of samples in a window; a few copies are held at a time
BLOCK_BYTES = 2**21  # that are read from a file or written to it at a time


def windows(recording: Recording) -> list[Span]:
    """Consecutive windows that cover the whole recording, whatever its spans."""
    width = max(recording.n_channels, 16)  # a few channels may be picked from many that are read
    return tile([(0, recording.n_samples)], WINDOW_BYTES // (8 * width))


def chunks(recording: Recording) -> Iterator[Array]:
    return (recording.window(*window) for window in windows(recording))


def loaded(recording: Recording) -> Recording:
    """As `Recording.loaded`, if memory allows, and with no more than the result held."""
    if not recording.is_lazy:
        return recording.loaded()
    name = recording.files[0] if recording.files else "the recording"
    remedy = (
        "Choose fewer channels, or pass the file itself: `separate` and `clean` read it in pieces."
    )
    check_loading(name, recording.n_channels, recording.n_samples, remedy)
    data = np.empty((recording.n_channels, recording.n_samples))
    for start, stop in windows(recording):
        data[:, start:stop] = recording.window(start, stop)
    return replace(recording, data=data)


class Windows:
    """Cuts consecutive chunks into the windows asked for, whose starts must never go back."""

    def __init__(self, chunks: Iterable[Array], n_channels: int) -> None:
        self.chunks, self.held, self.first = iter(chunks), np.empty((n_channels, 0)), 0

    def __call__(self, start: int, stop: int) -> Array:
        while True:
            passed = min(start - self.first, self.held.shape[1])
            self.held, self.first = self.held[:, passed:], self.first + passed
            if self.first + self.held.shape[1] >= stop:
                return self.held[:, : stop - start]
            self.held = np.hstack([self.held, next(self.chunks)])


class Spool:
    """Takes samples in order and gives any window back. Long ones go to a nameless scratch file."""

    def __init__(
        self, n_channels: int, dtype: DTypeLike = float, folder: str | None = None, held: int = 0
    ) -> None:
        """Up to `held` bytes stay in memory; by default, `LONG_BYTES`."""
        self.n_channels, self.n_samples = n_channels, 0
        self._dtype = np.dtype(dtype)
        self._file = tempfile.SpooledTemporaryFile(held or LONG_BYTES, dir=folder)  # noqa: SIM115
        self._lock = threading.Lock()
        self.close = weakref.finalize(self, self._file.close)

    def append(self, frames: Array) -> None:
        """Add `(samples, channels)`."""
        self._file.write(frames.astype(self._dtype, copy=False).tobytes())
        self.n_samples += len(frames)

    def fetch(self, start: int, stop: int) -> Array:
        """Samples `start` to `stop` as `(channels, samples)`."""
        size = self.n_channels * self._dtype.itemsize
        with self._lock:
            self._file.seek(start * size)
            stored = self._file.read(max(stop - start, 0) * size)
        frames = np.frombuffer(stored, self._dtype).reshape(-1, self.n_channels)
        samples = np.empty(frames.T.shape)
        for first, last in tile([(0, len(frames))], CACHE_BYTES // size + 1):
            samples[:, first:last] = frames[first:last].T
        return samples
