"""Apply an operation to a recording of any length, in bounded memory and with no seam."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bsstoolkit.progress import progress
from bsstoolkit.signals.recording import Array, Recording
from bsstoolkit.signals.threads import in_order

CHUNK_VALUES = 2**21  # samples over all channels: 16 MB, or half a minute of four microphones
OVERLAP_RATIO = 8  # a chunk is at least this many reaches long, so that overlaps cost little


def chunk_length(n_channels: int) -> int:
    return CHUNK_VALUES // n_channels


@dataclass(frozen=True)
class Stage:
    """One link in the chain that applies a fit. Each takes the `output` of the one before.

    Attributes
    ----------
    operation
        A pure function from a float64 `(channels, samples)` chunk, taken to be zero beyond its
        ends, to as many samples of any number of rows.
    reach
        An output sample depends on no input further back or ahead than this many samples.
    step
        Chunks start at multiples of this, such as the hop of an STFT.
    timed
        The operation changes over time, and takes the chunk's first sample as `start=`.
    """

    operation: Callable[..., Array]
    reach: int = 0
    step: int = 1
    timed: bool = False

    def window(self, recording: Recording, start: int, stop: int) -> Array:
        """Samples `start` to `stop` of the output."""
        return self._apply(*self._read(recording, start, stop))

    def pieces(self, recording: Recording) -> Iterator[Array]:
        """The whole output, in consecutive pieces, which are computed on all cores."""
        length = self._length(recording)
        starts = range(0, recording.n_samples, length)
        chunks = (self._read(recording, start, start + length) for start in starts)
        yield from progress(in_order(self._apply, chunks, len(starts)), "Applying", len(starts))

    def output(self, recording: Recording) -> Recording:
        """The output of a stage that keeps the channels, computed as its windows are asked for."""
        length = self._length(recording)

        @lru_cache(maxsize=3)  # the next stage's chunk, and its margins
        def piece(start: int) -> Array:
            return self.window(recording, start, start + length)

        def fetch(start: int, stop: int) -> Array:
            starts = range(start // length * length, stop, length)
            parts = [piece(k)[:, max(start - k, 0) : stop - k] for k in starts]
            return np.hstack([np.empty((recording.n_channels, 0)), *parts])

        return recording.with_samples(fetch)

    def _read(self, recording: Recording, start: int, stop: int) -> tuple[Array, int, slice]:
        """The input for a window of the output, its first sample, and the window's place in it."""
        first = max(start - self.reach, 0) // self.step * self.step
        chunk = recording.window(first, stop + _round_up(self.reach, self.step))
        return chunk, first, slice(start - first, stop - first)

    def _apply(self, chunk: Array, first: int, wanted: slice) -> Array:
        chunk = np.where(np.isfinite(chunk).all(axis=0), chunk, 0)  # gaps, in BAD spans only
        output = self.operation(chunk, start=first) if self.timed else self.operation(chunk)
        return output[:, wanted]

    def _length(self, recording: Recording) -> int:
        least = OVERLAP_RATIO * _round_up(self.reach, self.step)
        # Half a chunk, because two or more are at work at a time.
        return _round_up(max(chunk_length(recording.n_channels) // 2, least), self.step)


def gather(pieces: Iterable[Array], into: Array, rows: list[int] | slice = slice(None)) -> Array:
    """Add consecutive pieces to these rows of an array, and return the array."""
    start = 0
    for piece in pieces:
        into[rows, start : start + piece.shape[1]] += piece
        start += piece.shape[1]
    return into


def _round_up(count: int, step: int) -> int:
    return -(-count // step) * step
