"""Who sounds when, from the separated sources."""

from collections.abc import Iterable, Iterator

import numpy as np
import scipy
from scipy import fft

from bsstoolkit.signals.recording import Array

Turn = tuple[int, float, float]  # a source, and its start and stop in seconds

FRAME_SECONDS = 0.032
VOICE = slice(4, 128)  # frequencies of such a frame: 125 to 4000 Hz
DOMINANT = 4.0  # times the other sources' power at a point; what leaks from them is seldom so
SMOOTHING = 5  # frames: about a syllable
# A source sounds if it is loud for itself, or soft but foremost: each as its least share of its
# usual level, and of all sources' power at that moment. What leaks from the others is neither.
LOUD, FOREMOST = (0.04, 0.005), (0.001, 0.4)
RESOLVED = 1e-12  # of the loudest frame; a running mean leaves less in digital silence
LONGEST_PAUSE, SHORTEST_TURN = 1.2, 0.25  # seconds; a breath between sentences ends no turn


class Activity:
    """Listens to the sources as they stream by, and keeps two numbers a source and frame."""

    def __init__(self, rate: float) -> None:
        self._rate, self._length = rate, round(FRAME_SECONDS * rate)
        self._powers: list[Array] = []

    def listen(self, pieces: Iterable[Array]) -> Iterator[Array]:
        """Pass consecutive `(sources, samples)` pieces through."""
        left: list[Array] = []
        for piece in pieces:
            samples = np.hstack([*left, piece])
            end = samples.shape[1] // self._length * self._length
            frames = samples[:, :end].reshape(len(piece), -1, self._length)
            left = [samples[:, end:]]
            powers = abs(fft.rfft(frames * np.hanning(self._length))[..., VOICE]) ** 2
            own = powers > DOMINANT * (powers.sum(axis=0) - powers)
            self._powers.append(np.array([powers.sum(axis=2, where=own), powers.sum(axis=2)]))
            yield piece

    def turns(self) -> tuple[Turn, ...]:
        """Of all that was heard, in order of their starts."""
        powers = np.concatenate(self._powers, axis=2)
        powers /= powers.max(initial=0) or 1
        own, whole = scipy.ndimage.uniform_filter1d(powers, SMOOTHING)
        total = whole.sum(axis=0) + RESOLVED
        usual = np.sum(own**2, axis=1) / (own.sum(axis=1) + 1e-300)  # however seldom it sounds
        floors = [np.maximum(a * usual[:, None], b * total) for a, b in (LOUD, FOREMOST)]
        return turns_of(own > np.minimum(*floors), self._length / self._rate)


def turns_of(sounding: Array, frame_seconds: float) -> tuple[Turn, ...]:
    """The turns in a boolean `(sources, frames)` array, in order of their starts."""
    turns = []
    for source, row in enumerate(sounding):
        edges = np.flatnonzero(np.diff(row, prepend=False, append=False))
        starts, stops = (edges * frame_seconds).reshape(-1, 2).T
        pauses = np.flatnonzero(starts[1:] - stops[:-1] <= LONGEST_PAUSE)
        joined = zip(np.delete(starts, pauses + 1), np.delete(stops, pauses), strict=True)
        turns += [(source, float(a), float(b)) for a, b in joined if b - a >= SHORTEST_TURN]
    return tuple(sorted(turns, key=lambda turn: turn[1]))
