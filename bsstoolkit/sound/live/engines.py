"""Engines of a stream: each turns whole hops of input into as many samples, a fixed delay late."""

from typing import Self

import numpy as np
from scipy import fft

from bsstoolkit.algorithms.asymmetric_windows import asymmetric_windows
from bsstoolkit.signals.model import Model
from bsstoolkit.signals.recording import Array
from bsstoolkit.signals.stft import OVERLAP
from bsstoolkit.sound.live.learner import Learner
from bsstoolkit.sound.room import Room
from bsstoolkit.sound.room.spectra import FRAME_SECONDS, LONGEST_FRAME

FILTER_HOP = 64  # samples: the filters' margins are computed again for each call


class FixedFilter:
    """A linear model as it was fitted. The delay is how far its filters look ahead."""

    def __init__(self, model: Model, n_channels: int) -> None:
        self.hop = FILTER_HOP if model.context else 1
        self.delay, self.n_outputs = model.context, sum(map(len, model.groups))
        self._model, self._past = model, np.zeros((n_channels, 2 * model.context))

    def process(self, chunk: Array, valid: Array) -> Array:
        count, signals = chunk.shape[1], np.hstack([self._past, chunk])
        self._past = signals[:, count:]
        return self._model.sources(signals)[:, self.delay : self.delay + count]


class LiveRoom:
    """The room's Wiener filter on frames that end at the present, while a learner refits it."""

    def __init__(self, room: Room, rate: float, latency: int, *, fitted: bool = True) -> None:
        length = room.frame_length
        self.hop = self.delay = min(latency, length) // 2
        self.n_outputs = len(room.groups)
        self._learner = Learner(room, rate, fitted=fitted)
        self._analysis, self._synthesis = asymmetric_windows(length, self.hop, 2)
        self._frame = np.zeros((room.demixing.shape[1], length))
        self._tail = np.zeros((self.n_outputs, self.hop))

    @classmethod
    def from_nothing(cls, n_channels: int, rate: float, n_sources: int, latency: int) -> Self:
        """Start from a room that gives each source an equal share of the first microphone."""
        hop = fft.next_fast_len(int(min(FRAME_SECONDS * rate, LONGEST_FRAME) / OVERLAP), real=True)
        count = OVERLAP * hop // 2 + 1
        demixing = np.tile(np.eye(n_channels, dtype=np.complex64), (count, 1, 1))
        gains = np.ones((count, n_sources, n_channels), np.float32)
        return cls(Room(demixing, gains, 0), rate, latency, fitted=False)

    def process(self, chunk: Array, valid: Array) -> Array:
        hops = [slice(k, k + self.hop) for k in range(0, chunk.shape[1], self.hop)]
        return np.hstack([self._step(chunk[:, hop], valid[:, hop]) for hop in hops])

    def _step(self, samples: Array, valid: Array) -> Array:
        self._learner.hear(samples, valid)
        self._frame = np.hstack([self._frame[:, self.hop :], samples])
        room, offsets = self._learner.room, self._frame.mean(axis=1, keepdims=True)
        spectra = fft.rfft((self._frame - offsets) * self._analysis)[..., None]
        ends = fft.irfft(room.filter_spectra(spectra)[..., 0])[:, -2 * self.hop :]
        # An offset would leak through the filters, so it goes round them, in equal shares.
        ends += offsets[list(room.microphones)] / len(ends) * self._analysis[-2 * self.hop :]
        ends *= self._synthesis
        output, self._tail = self._tail + ends[:, : self.hop], ends[:, self.hop :]
        return output
