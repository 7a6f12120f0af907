"""Which samples a fit learns from, and on which time scales."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from bsstoolkit.errors import InputError
from bsstoolkit.signals.frames import sample_windows
from bsstoolkit.signals.recording import Array, Recording, Span, spread, tile

FRAME_SECONDS = 0.25  # over which a source's power is about constant: a blink, or a burst of alpha
FRAME_LIMITS = (16, 512)  # samples; 512 make a phoneme at audio rates
FRAME_WITHOUT_RATE = 64  # samples, where the sampling rate is unknown
MIN_FRAMES = 32  # a short recording gets shorter frames rather than fewer
MIN_WINDOW = 8  # samples in the shortest stretch that is worth a covariance
EXCERPT_FRAMES = 64  # that are read, detrended and transformed at once
# Samples of all channels in an excerpt of unknown rate. It is long, so that detrending spares a
# slow source.
VALUES_WITHOUT_RATE = 2**18
# Degrees of the polynomial trend. In 16 s they remove up to 0.1 Hz, or 0.5 Hz from data that drift.
TREND_DEGREE, DRIFT_DEGREE = 4, 16
MIN_DRIFT_SHARE = 0.2  # of a typical channel's variance below 0.1 Hz, from which the data drift
MAX_ENTRIES = 6 * 2**20  # in all the segments' matrices: this bounds both time and memory
SEGMENT_COUNTS = (256, 4096)  # the fewest and most segments, whatever MAX_ENTRIES allows
ENOUGH_SEGMENTS = 512  # beyond these, segments of two frames do as well in half the time
ENOUGH_SAMPLES_PER_ENTRY = 20  # of the mixing matrix; more samples hardly improve the fit
MAX_HELD_VALUES = 2**23  # source samples that are in memory at once, to be tested and grouped
MAX_SEGMENT_FRAMES = 4  # more would blur a blink into the background


@dataclass(frozen=True)
class Excerpts:
    """A bounded number of excerpts, spread over the whole recording.

    Attributes
    ----------
    windows
        `(start, stop)` of each. None crosses a span's edge.
    frame
        Samples over which a source's power is about constant.
    segment
        Samples that make one matrix: a frame, or a few if matrices must be saved.
    trend
        Samples for each degree of the polynomial that is taken from an excerpt.
    """

    recording: Recording
    windows: list[Span]
    frame: int
    segment: int
    trend: float

    @property
    def n_samples(self) -> int:
        return sum(stop - start for start, stop in self.windows)

    def covariances(self) -> tuple[Self, Array, Array]:
        """The covariance as recorded, and detrended. First, the excerpts with that detrending."""
        recorded, detrended = self._covariances()
        if np.mean(np.diag(detrended) < (1 - MIN_DRIFT_SHARE) * np.diag(recorded)) <= 0.5:
            return self, recorded, detrended
        stricter = replace(self, trend=self.trend * TREND_DEGREE / DRIFT_DEGREE)
        return stricter, *stricter._covariances()

    def sources(self, demixing: Array) -> Iterator[Array]:
        """BᵀX in each excerpt, detrended and in single precision."""
        for window in self.windows:
            yield self._detrend(demixing.T @ self.recording.window(*window))[0].astype(np.float32)

    def held(self, demixing: Array) -> list[Array]:
        """As many of those as may be held at once."""
        count = math.ceil(
            MAX_HELD_VALUES / (demixing.shape[1] * self.n_samples) * len(self.windows)
        )
        return list(replace(self, windows=spread(self.windows, count)).sources(demixing))

    def _covariances(self) -> tuple[Array, Array]:
        drift, detrended = np.zeros((2, self.recording.n_channels, self.recording.n_channels))
        means = []
        for window in self.windows:
            excerpt = self.recording.window(*window)
            # Subtracting the first sample makes a flat channel exactly zero.
            rest, trends = self._detrend(excerpt - excerpt[:, :1])
            detrended, drift = detrended + rest @ rest.T, drift + trends @ trends.T
            means.append(excerpt.mean(axis=1))
        between = np.cov(np.transpose(means), aweights=np.diff(self.windows)[:, 0], ddof=0)
        return (drift + detrended) / self.n_samples + between, detrended / self.n_samples

    def _detrend(self, excerpt: Array) -> tuple[Array, Array]:
        """An excerpt without its offset and drift, and the coefficients of the drift."""
        basis = _polynomials(excerpt.shape[1], round(excerpt.shape[1] / self.trend))
        trends = excerpt @ basis
        return excerpt - trends @ basis.T, trends[:, 1:]


def time_scales(recording: Recording) -> tuple[int, int, int, int]:
    """The samples in a frame, a segment and an excerpt, and how many segments a fit can afford."""
    n, total = recording.n_channels, sum(stop - start for start, stop in recording.spans)
    if recording.rate:
        frame = int(np.clip(recording.rate * FRAME_SECONDS, *FRAME_LIMITS))
        length = EXCERPT_FRAMES * frame
    else:
        frame = FRAME_WITHOUT_RATE
        length = max(EXCERPT_FRAMES * frame, VALUES_WITHOUT_RATE // n)
    frame = max(MIN_WINDOW, min(frame, total // MIN_FRAMES))

    # Many channels make each matrix costly, yet need many samples, so segments grow.
    count = int(np.clip(MAX_ENTRIES // n**2, *SEGMENT_COUNTS))
    wanted = max(
        min(total, ENOUGH_SAMPLES_PER_ENTRY * n**2) // count,
        min(total // ENOUGH_SEGMENTS, 2 * frame),
    )
    segment = int(np.clip(wanted, frame, MAX_SEGMENT_FRAMES * frame))
    return frame, segment, length, count


def choose_excerpts(recording: Recording) -> Excerpts:
    """As many excerpts as the fit can afford, and no digital silence."""
    frame, segment, length, count = time_scales(recording)
    windows = [(a, b) for a, b in tile(recording.spans, length) if b - a >= MIN_WINDOW]
    if windows:
        per_window = np.mean([max(1, (stop - start) // segment) for start, stop in windows])
        windows = sample_windows(recording, windows, math.ceil(count / per_window))
    if not windows:
        raise InputError(
            f"The recording has no unbroken stretch of {MIN_WINDOW} samples that is not flat. "
            "Use longer epochs, or mark less of it as bad."
        )
    return Excerpts(recording, windows, frame, segment, length / TREND_DEGREE)


@lru_cache(maxsize=4)
def _polynomials(length: int, degree: int) -> Array:
    """An orthonormal basis, `(length, degree + 1)`."""
    return np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, length), degree))[0]


def cut(signals: Array, length: int) -> Array:
    """`(pieces, channels, samples)`: equal pieces of `length` or a little more, or just one."""
    count = max(1, signals.shape[1] // length)
    length = signals.shape[1] // count
    return signals[:, : count * length].reshape(len(signals), count, length).swapaxes(0, 1)
