"""A recorder's clock, and its channels resampled to another."""

from dataclasses import dataclass, field
from typing import cast

import numpy as np

from bsstoolkit.algorithms.farrow import REACH, interpolate
from bsstoolkit.signals.recording import Array, Recording, Span

Run = tuple[float, float, float]  # its start, its stop, and the time of the recorder's sample zero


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
    jumps
        `(time, lost)` in seconds on the first channel's clock, for each pause or dropped buffer.
        `lost` is negative where it is the first channel that lacks samples.
    """

    channels: tuple[int, ...]
    offset: float = 0.0
    drift: float = 0.0
    pair: tuple[int, int] = field(default=(0, 1), repr=False)
    coherence: Array = field(default_factory=lambda: np.zeros(1), repr=False)
    jumps: tuple[tuple[float, float], ...] = ()

    @property
    def differs(self) -> bool:
        return bool(self.offset or self.drift or self.jumps)

    def spans(self, n_samples: int, rate: float) -> list[Span]:
        """Where this recorder's samples lie on the first channel's clock."""
        return [(int(np.ceil(a)), int(b)) for a, b, _ in self._runs(n_samples, rate)]

    def corrected(self, recording: Recording) -> Recording:
        """The recording with these channels on the first one's clock, resampled on demand."""
        runs = self._runs(recording.n_samples, cast(float, recording.rate))
        return self._resampled(recording, runs, self._speed)

    def restored(self, recording: Recording) -> Recording:
        """The inverse of `corrected`. What only this recorder holds is zero."""
        runs, speed = self._runs(recording.n_samples, cast(float, recording.rate)), self._speed
        own = [((a - zero) * speed, (b - zero) * speed, -zero * speed) for a, b, zero in runs]
        return self._resampled(recording, own, 1 / speed)

    @property
    def _speed(self) -> float:
        return 1 + 1e-6 * self.drift

    def _runs(self, n_samples: int, rate: float) -> list[Run]:
        """The recorder's unbroken runs, in samples of the first channel."""
        zeros = rate * np.cumsum([self.offset, *(lost for _, lost in self.jumps)])
        starts = [zeros[0], *(rate * (time + max(lost, 0)) for time, lost in self.jumps)]
        stops = [*(rate * time for time, _ in self.jumps), zeros[-1] + n_samples / self._speed]
        return list(zip(starts, stops, zeros, strict=True))

    def _resampled(self, recording: Recording, runs: list[Run], speed: float) -> Recording:
        rows = list(self.channels)

        def fetch(start: int, stop: int) -> Array:
            chunk = np.array(recording.window(start, stop))
            chunk[rows] = 0
            for begin, end, zero in runs:
                times = np.arange(max(start, int(np.ceil(begin))), min(stop, int(np.ceil(end))))
                if times.size:
                    positions = (times - zero) * speed
                    ends = positions[0] - REACH - 1, positions[-1] + REACH + 2
                    first, last = np.clip(ends, 0, recording.n_samples).astype(int).tolist()
                    taken = interpolate(finite(recording, first, last)[rows], positions - first)
                    chunk[rows, times[0] - start : times[-1] + 1 - start] = taken
            return chunk

        return recording.with_samples(fetch) if self.differs else recording


def finite(recording: Recording, start: int, stop: int) -> Array:
    """A window, with zeros for the gaps that may lie outside the recording's spans."""
    samples = recording.window(start, stop)
    return np.where(np.isfinite(samples), samples, 0)
