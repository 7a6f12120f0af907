"""The steps that take artefacts out of the channels, and how they run over a recording."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, Protocol, Self

import numpy as np
from scipy import fft
from scipy.linalg import orth

from bsstoolkit.signals.high_pass import tick
from bsstoolkit.signals.recording import Array, Recording
from bsstoolkit.signals.stages import Stage, chunk_length

REACH_SECONDS = 10  # the running medians and long frames of all steps fade out within this
GRID_TICKS = 32  # chunks start at multiples of this, and so of every step's hop
SPARED_HERTZ = 0.5  # to each side of a spared frequency, and as much again for the transition


class Step(Protocol):
    """One artefact's removal. Its fields are arrays and plain values, so that it can be saved."""

    @property
    def kind(self) -> str: ...

    @property
    def patterns(self) -> Array:
        """`(channels, components)`: the scalp maps that span what it subtracts."""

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


@dataclass(frozen=True, eq=False)
class Whole(SourceStep):
    """Subtracts whole sources, as ICA does, but leaves each channel its offset."""

    means: Array  # (sources,)

    def estimate(self, sources: Array) -> Array:
        return sources - self.means[:, None]


@dataclass(frozen=True, eq=False)
class Spared:
    """Another step, except in some sources and at some frequencies."""

    step: Step
    demixing: Array  # (channels, sources), of the sources that are spared
    mixing: Array
    rate: float
    frequencies: tuple[float, ...]  # Hz

    @property
    def kind(self) -> str:
        return self.step.kind

    @property
    def patterns(self) -> Array:
        return self.step.patterns - self.mixing @ (self.demixing.T @ self.step.patterns)

    def part(self, chunk: Array) -> Array:
        part = self.step.part(chunk)
        if self.mixing.size:
            part = part - self.mixing @ (self.demixing.T @ part)
        if not self.frequencies or not part.any():
            return part
        length = fft.next_fast_len(part.shape[1] + round(2 * self.rate / SPARED_HERTZ), real=True)
        hertz = fft.rfftfreq(length, 1 / self.rate)[:, None]
        distances = np.abs(hertz - self.frequencies).min(axis=1) / SPARED_HERTZ
        gains = np.sin(np.pi / 2 * np.clip(distances - 1, 0, 1)) ** 2
        basis = orth(self.patterns)  # far fewer signals to filter than channels
        return basis @ fft.irfft(fft.rfft(basis.T @ part, length) * gains, length)[:, : len(part.T)]


def subtracting(steps: Sequence[Step], channels: Array) -> Iterator[tuple[str, slice, Array]]:
    """Apply each step in place, and yield its kind, the samples and what it subtracted there."""
    # Gaps, which BAD spans may hold, stay as they are and split the rest.
    is_finite = np.isfinite(channels.sum(axis=0))
    for start, stop in np.flatnonzero(np.diff(is_finite, prepend=False, append=False)).reshape(
        -1, 2
    ):
        for step in steps:
            part = step.part(channels[:, start:stop])
            channels[:, start:stop] -= part
            yield step.kind, slice(start, stop), part


def run(steps: Sequence[Step], chunk: Array) -> Array:
    """A copy of the chunk that has been through each step in turn."""
    chunk = chunk.copy()
    deque(subtracting(steps, chunk), maxlen=0)
    return chunk


class Piecewise(Stage):
    """A stage that crosses no edge of a span, so that epochs and BAD stretches stay apart."""

    @classmethod
    def at(cls, rate: float, operation: Callable[..., Array], *, timed: bool = False) -> Self:
        return cls(operation, round(REACH_SECONDS * rate), GRID_TICKS * tick(rate), timed)

    def _read(self, recording: Recording, start: int, stop: int) -> Any:
        """For each span that the window touches, what `Stage` reads for a whole window."""
        edges = np.unique([0, *np.ravel(recording.spans), recording.n_samples])
        first, last = np.searchsorted(edges, [start + 1, stop])
        inputs = []
        for a, b in pairwise(edges[first - 1 : last + 1].tolist()):
            left = a + max(start - self.reach - a, 0) // self.step * self.step
            chunk = recording.window(left, min(stop + self.reach, b))
            inputs.append((chunk, left, slice(max(start - left, 0), stop - left)))
        return inputs or [(recording.window(0, 0), 0, slice(0))]

    def _apply(self, *inputs: Any) -> Array:
        parts = [
            (self.operation(chunk, first) if self.timed else self.operation(chunk))[..., wanted]
            for chunk, first, wanted in inputs
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)

    def _length(self, recording: Recording) -> int:
        """Shorter chunks than other stages take, since the reach is long and channels are many."""
        return max(chunk_length(recording.n_channels) // 2, 5 * self.reach)


def stage(steps: Sequence[Step], rate: float) -> Stage:
    return Piecewise.at(rate, partial(run, steps))
