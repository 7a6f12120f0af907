"""A recorder's clock, and its channels resampled to another."""

from dataclasses import dataclass, field
from typing import cast

import numpy as np

from bsstoolkit.algorithms.farrow import REACH, interpolate
from bsstoolkit.signals.recording import Array, Recording


@dataclass(frozen=True, eq=False)
class Clock:
    """How a recorder's time differs from the first channel's.

    Attributes
    ----------
    channels
        The rows of the recording that are on this recorder.
    offset
        Seconds by which it started later.
    drift
        Parts per million by which its clock is fast.
    pair
        The two rows by which it was measured: one of an earlier recorder, and one of this.
    coherence
        Of that pair once aligned. Another take is aligned to give the same coherence.
    """

    channels: tuple[int, ...]
    offset: float = 0.0
    drift: float = 0.0
    pair: tuple[int, int] = field(default=(0, 1), repr=False)
    coherence: Array = field(default_factory=lambda: np.zeros(1), repr=False)

    @property
    def differs(self) -> bool:
        return bool(self.offset or self.drift)

    def span(self, n_samples: int, rate: float) -> tuple[int, int]:
        """Where this recorder's samples lie on the first channel's clock."""
        start = self.offset * rate
        return int(np.ceil(start)), int(start + n_samples / (1 + 1e-6 * self.drift))

    def corrected(self, recording: Recording) -> Recording:
        """The recording with these channels on the first one's clock, resampled on demand."""
        rows, rate = list(self.channels), cast(float, recording.rate)

        def fetch(start: int, stop: int) -> Array:
            chunk = np.array(recording.window(start, stop))
            positions = (np.arange(start, stop) - self.offset * rate) * (1 + 1e-6 * self.drift)
            if stop > start:
                ends = positions[0] - REACH - 1, positions[-1] + REACH + 2
                first, last = np.clip(ends, 0, recording.n_samples).astype(int).tolist()
                taken = finite(recording, first, last)[rows]
                chunk[rows] = interpolate(taken, positions - first)
            return chunk

        return recording.with_samples(fetch) if self.differs else recording


def finite(recording: Recording, start: int, stop: int) -> Array:
    """A window, with zeros for the gaps that may lie outside the recording's spans."""
    samples = recording.window(start, stop)
    return np.where(np.isfinite(samples), samples, 0)
