"""A bounded sample of short frames from a whole recording, and their spectra."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import fft
from scipy.linalg.lapack import get_lapack_funcs

from bsstoolkit.signals.filters import to_lags
from bsstoolkit.signals.recording import Array, Recording, Span
from bsstoolkit.signals.stft import transform

LENGTH = 512  # samples: long beside short filters, short beside a syllable
SHORTEST = 64
MIN_FRAMES = 48  # a recording with fewer frames gets shorter ones
MIN_YIELD = 0.75  # if silence leaves under this share of the windows, more are examined
GROWTH = 4  # the factor by which the number of examined windows then grows
RANK_TOLERANCE = 1e-11  # a sensor with less unexplained variance is a copy, up to float32 rounding


@dataclass(frozen=True, eq=False, repr=False)
class Frames:
    """Frames `(sensors, frames, length)`; their spectra are `(frequencies, sensors, frames)`."""

    samples: Array

    def __len__(self) -> int:
        return self.samples.shape[1]

    @property
    def length(self) -> int:
        return self.samples.shape[2]

    @cached_property
    def spectra(self) -> Array:
        """Under a Hann window, scaled so that white noise keeps its variance."""
        return self._transform(1 - np.cos(self._angles))

    @cached_property
    def slopes(self) -> Array:
        """Under that window's derivative: a delay of d samples adds d times these."""
        return self._transform(2 * np.pi / self.length * np.sin(self._angles))

    def distinct_sensors(self, most: int) -> list[int]:
        """Up to `most` sensors, none of which is a copy of the others or a sum of them."""
        flat = self.samples.reshape(len(self.samples), -1)
        gram = flat @ flat.conj().T
        # Levels do not count, and of two copies the first is kept.
        scales = np.sqrt(np.diag(gram).real + 1e-300) * (1 + 1e-6 * np.arange(len(gram)))
        _, pivots, rank, _ = get_lapack_funcs("pstrf", [gram])(
            gram / scales / scales[:, None], tol=RANK_TOLERANCE
        )
        return sorted((pivots[: min(rank, most)] - 1).tolist())

    @property
    def _angles(self) -> Array:
        return 2 * np.pi * (np.arange(self.length) + 0.5) / self.length

    def _transform(self, window: Array) -> Array:
        window = window / np.sqrt(1.5 * len(window))
        is_complex = np.iscomplexobj(self.samples)
        spectra = fft(self.samples * window).mT if is_complex else transform(self.samples, window)
        return np.ascontiguousarray(spectra.swapaxes(0, 1))


def sample_windows(
    recording: Recording,
    windows: Sequence[Span] | Array,
    most: int,
    *,
    silence: float = 0.0,
    rng: np.random.Generator | None = None,
) -> list[Span]:
    """Up to `most` of the `(start, stop)` windows, evenly spread over those that are not silent.

    A window is silent if it is flat, or has under `silence` times a loud one's power. With `rng`
    the spacing is jittered, lest a rhythm hide a source.
    """
    count = most
    while True:
        looked_at = _spread(np.asarray(windows), count, rng)
        powers = np.array([_variance(recording.window(*window)) for window in looked_at])
        loud = np.quantile(powers[powers > 0], 0.9) if powers.any() else 0
        heard = looked_at[powers > silence * loud]
        if len(heard) >= MIN_YIELD * most or count >= len(windows):
            return [(start, stop) for start, stop in _spread(heard, most, rng).tolist()]
        count *= GROWTH


def frame_windows(recording: Recording, length: int, hop: int) -> Array:
    """`(frames, 2)`: the start and stop of every frame that lies within a span."""
    starts = np.concatenate([np.arange(a, b - length + 1, hop) for a, b in recording.spans])
    return starts[:, None] + [0, length]


def read_frames(recording: Recording, windows: Sequence[Span], dtype: type = float) -> Array:
    """`(channels, frames, length)`, scaled so that the widest range is 1."""
    frames: Array = np.empty((recording.n_channels, len(windows), np.ptp(windows[0])), dtype)
    for k, window in enumerate(windows):
        frames[:, k] = recording.window(*window)
    frames /= max(np.ptp(part, axis=2).max() for part in (frames.real, frames.imag))
    return frames


def sample_frames(
    recording: Recording, most: int, length: int = LENGTH, *, fewest: int = 0
) -> Frames:
    """Up to `most` frames from all over a recording, at a scale near 1, without digital silence.

    They overlap by half if that gives no more than `most`, and shrink if the spans are short:
    to `SHORTEST` samples, or to a quarter of that if it takes that to get `fewest`.
    """
    while len(windows := frame_windows(recording, length, length // 2)) < MIN_FRAMES:
        if length <= (SHORTEST if len(windows) >= fewest else SHORTEST // 4):
            break
        length //= 2
    if len(windows) > most:
        windows = frame_windows(recording, length, length)
    if chosen := sample_windows(recording, windows, most):
        return Frames(read_frames(recording, chosen, recording.dtype))
    return Frames(np.empty((recording.n_channels, 0, length)))


def lag_matrix(forms: Array, taps: int) -> Array:
    """The block Toeplitz T for which hᴴ T h is the mean over frequency of h(f)ᴴ form(f) h(f).

    `forms` is `(frequencies, sensors, sensors)`; h is a flattened `(taps, sensors)` filter.
    """
    lags = to_lags(forms)[np.subtract.outer(np.arange(taps), np.arange(taps))]
    return lags.transpose(0, 2, 1, 3).reshape(taps * forms.shape[1], -1)


def _variance(samples: Array) -> float:
    """Summed over the channels, and exactly zero if all are constant."""
    shifted, length = samples - samples[:, :1], samples.shape[1]
    sums = shifted.sum(axis=1)
    return (np.vdot(shifted, shifted).real - np.vdot(sums, sums).real / length) / length


def _spread(items: Array, most: int, rng: np.random.Generator | None) -> Array:
    """One item from each of `most` equal stretches: the middle one, or any."""
    if len(items) <= most:
        return items
    edges = np.arange(2 * most + 1) * len(items) // (2 * most)
    return items[rng.integers(edges[:-1:2], edges[2::2]) if rng else edges[1::2]]
