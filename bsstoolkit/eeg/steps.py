"""The steps that take artefacts out of the channels, and how they run over a recording."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Protocol

import numpy as np

from bsstoolkit.signals.high_pass import tick
from bsstoolkit.signals.recording import Array, Recording
from bsstoolkit.signals.stages import Stage, chunk_length

REACH_SECONDS = 10  # the running medians and long frames of all steps fade out within this
GRID = 32  # ticks: a multiple of every step's hop


class Step(Protocol):
    """One artefact's removal. Its fields are arrays and plain values, so that it can be saved."""

    @property
    def kind(self) -> str: ...

    def part(self, chunk: Array) -> Array:
        """What is to be subtracted from an unbroken `(channels, samples)` stretch."""


@dataclass(frozen=True, eq=False)
class SourceStep:
    """A step that works on some of the sources."""

    kind: str
    filters: Array  # (channels, sources)
    patterns: Array  # (channels, sources)

    def part(self, chunk: Array) -> Array:
        return self.patterns @ self.estimate(self.filters.T @ chunk)

    def estimate(self, sources: Array) -> Array:
        """The artefact in each of its sources."""
        raise NotImplementedError

    def estimate_excerpts(self, sources: Array) -> Array:
        """The same in bounded memory, for signals in which a few seams do not matter."""
        pieces = np.array_split(sources, 1 + sources.size // 2**20, axis=1)
        return np.hstack([self.estimate(piece.astype(float)).astype("f4") for piece in pieces])


@dataclass(frozen=True, eq=False)
class Whole(SourceStep):
    """Subtracts whole sources, as ICA does, but leaves each channel its offset."""

    means: Array  # (sources,)

    def estimate(self, sources: Array) -> Array:
        return sources - self.means[:, None]


def run(steps: Sequence[Step], rows: list[int] | slice, chunk: Array) -> Array:
    """A copy of the chunk, in which these rows have been through each step in turn."""
    chunk, channels = chunk.copy(), chunk[rows].copy()
    # Gaps, which BAD spans may hold, stay as they are and part the rest.
    edges = np.flatnonzero(np.diff(np.isfinite(channels).all(axis=0), prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2):
        for step in steps:
            channels[:, start:stop] -= step.part(channels[:, start:stop])
    chunk[rows] = channels
    return chunk


class Piecewise(Stage):
    """A stage that crosses no edge of a span, so that epochs and BAD stretches stay apart."""

    def window(self, recording: Recording, start: int, stop: int) -> Array:
        edges = np.unique([0, *np.ravel(recording.spans), recording.n_samples])
        first, last = np.searchsorted(edges, [start + 1, stop])
        parts = [np.empty((recording.n_channels, 0))]
        for a, b in pairwise(edges[first - 1 : last + 1].tolist()):
            left = a + max(start - self.reach - a, 0) // self.step * self.step
            chunk = recording.window(left, min(stop + self.reach, b))
            parts.append(self.operation(chunk)[:, max(start - left, 0) : stop - left])
        return np.hstack(parts)

    def _length(self, recording: Recording) -> int:
        """Shorter chunks than other stages take, for the reach is long and channels are many."""
        return max(chunk_length(recording.n_channels), 4 * self.reach)


def stage(steps: Sequence[Step], rate: float, rows: list[int] | slice = slice(None)) -> Stage:
    return Piecewise(partial(run, steps, rows), round(REACH_SECONDS * rate), GRID * tick(rate))
