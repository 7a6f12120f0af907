"""Narrow lines in the spectrum of a recording, whether of the mains, a device or the brain."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.signal import find_peaks

from bsstoolkit.eeg.evidence import MIN_SECONDS, units
from bsstoolkit.signals.high_pass import tick
from bsstoolkit.signals.recording import Array, Recording, spread, tile
from bsstoolkit.signals.stft import hann

FRAME_TICKS = 128  # 4 s, so that a line is a fraction of a hertz wide
MAX_FRAMES = 24  # of that length, whose spectra are averaged
FLANK_HERTZ = 1.5  # from a line to the frequencies that it is compared with
MIN_POWER = 1e-5  # of a channel's variance: a line in what a filter has emptied is of no account
MIN_PROMINENCE = 1.5  # power of a line over that of its flanks, were there no chance
# Hz, and how far beyond chance a line other than the mains must stand there. Seizures are as sharp
# below 5 Hz, and alpha and beta rhythms come close.
MIN_SHARPNESS = (5, 13, 15, 28, 35), (10, 10, 3, 3, 1)


@dataclass(frozen=True, eq=False)
class LineSpectrum:
    """The spectra of some frames, each scaled to the same level of fast activity.

    Otherwise a burst of muscle would leave its own ragged spectrum in their mean.
    """

    frames: Array  # (frames, channels, frequencies), of the channels divided by `scale`
    scale: Array  # (channels, 1)
    hertz: Array
    rate: float
    ignored: Sequence[float]  # Hz

    @classmethod
    def of(cls, recording: Recording, ignored: Sequence[float]) -> Self | None:
        """None if the recording, or its epochs, are too short."""
        assert recording.rate is not None
        rate, scale = recording.rate, units(recording)[:, None]
        longest = FRAME_TICKS * tick(rate)
        typical = int(np.median([stop - start for start, stop in recording.spans]))
        length = min(longest, typical, recording.n_samples // 6)  # a few frames at the least
        if length < rate / 4 or recording.n_samples < MIN_SECONDS * rate:
            return None
        windows = [(a, b) for a, b in tile(recording.spans, length) if b - a == length]
        windows = spread(windows, MAX_FRAMES * longest // length)
        tapered = (recording.window(*window) / scale * hann(length) for window in windows)
        frames = np.array([fft.rfft(frame.astype("f4")) for frame in tapered])
        hertz = fft.rfftfreq(length, 1 / rate)
        fast = (hertz > min(30, hertz[-1] / 2)) & (hertz < 70)
        levels = np.median(np.abs(frames[:, :, fast]), axis=2).mean(axis=1)
        return cls(frames / (levels[:, None, None] + 1e-20), scale, hertz, rate, ignored)

    @cached_property
    def power(self) -> Array:
        """`(channels, frequencies)`."""
        return np.mean(np.abs(self.frames) ** 2, axis=0)

    @cached_property
    def prominence(self) -> Array:
        """`(frequencies,)`: over 1 where some channel has a peak that chance does not explain."""
        distances = np.abs(self.hertz[:, None] - self.ignored).min(axis=1, initial=np.inf)
        return self._over_flanks(FLANK_HERTZ) * (distances > max(1, self.hertz[1]))

    def frequency(self, peak: int) -> float:
        """The centre of the peak at this bin, in Hz."""
        near = slice(max(peak - 2, 0), peak + 3)
        weights = self.power[:, near].sum(axis=0)
        return float(np.average(self.hertz[near], weights=weights - weights.min() + 1e-30))

    def other_lines(self, known: Array) -> tuple[Array, float]:
        """The strongest lines that are narrower than a rhythm, in Hz, and their share of power."""
        if self.hertz[1] > FLANK_HERTZ / 3 or len(self.frames) < MAX_FRAMES / 4:
            return np.empty(0), 0.0  # so little cannot tell a line from a rhythm
        sharpness = self._over_flanks(FLANK_HERTZ / 3) / np.interp(
            self.hertz, *MIN_SHARPNESS, left=np.inf
        )
        peaks = find_peaks(np.minimum(self.prominence, sharpness), height=1, distance=4)[0]
        peaks = peaks[np.all(np.abs(self.hertz[peaks, None] - known) > FLANK_HERTZ, axis=1)]
        peaks = np.sort(peaks[np.argsort(-self.prominence[peaks])[:5]])
        share = self.power[:, peaks[:, None] + [-1, 0, 1]].sum() / self.power.sum()
        return np.array([self.frequency(peak) for peak in peaks]), float(share)

    def _over_flanks(self, gap: float) -> Array:
        """Each bin's power over the higher of its flanks, `gap` Hz away, at its best channel.

        A line must show in the odd frames and in the even ones, which one loud frame cannot do.
        """
        inner, count = max(round(gap / self.hertz[1]), 2), len(self.hertz)
        halves = self.frames[::2], self.frames[1 % len(self.frames) :: 2]
        power = np.array([np.mean(np.abs(half) ** 2, axis=0) for half in halves])
        padded = np.pad(power, ((0, 0), (0, 0), (2 * inner + 1,) * 2), "reflect")
        levels = np.median(sliding_window_view(padded, inner + 1, axis=2), axis=3)
        flanks = np.maximum(levels[..., :count], levels[..., -count:])
        flanks += MIN_POWER * np.median(power.sum(axis=2))
        ratios = np.min(power / flanks, axis=0).max(axis=0)
        # A mean of few frames varies more, and so does the highest of many channels and bins.
        return ratios / (MIN_PROMINENCE + 8 / np.sqrt(len(self.frames)))


def line_powers(frames: Array, filters: Array, cycles: Array) -> tuple[Array, Array]:
    """`(components, frames, lines)`: the power at `cycles` a sample, and three bins away."""
    length = frames.shape[2]
    beside = cycles + np.array([[0], [-3], [3]]) / length
    waves = np.exp(2j * np.pi * np.outer(np.arange(length), beside)) * hann(length)[:, None]
    waves -= waves.mean(axis=0)  # so that offsets do not leak
    values = np.tensordot(filters.T, frames @ waves.view(float), 1).view(complex)
    line, below, above = np.split(np.abs(values) ** 2, 3, axis=2)
    return line, (below + above) / 2
