"""Offsets of any size, from onset envelopes, which neither a room nor a drift alters much."""

from typing import cast

import numpy as np
import scipy
from scipy import fft

from bsstoolkit.signals.recording import Array, Recording, Span, tile
from bsstoolkit.sound.clocks.clock import finite

HOP_SECONDS = 0.016  # an offset is found to within two hops
BAND_EDGES = (4, 5, 8, 11, 16, 22, 32, 45, 64)  # bins: half octaves from 250 to 4000 Hz


class Onsets:
    """The changes in level of two channels, band by band, over a span."""

    def __init__(self, pair: Recording, span: Span) -> None:
        self._rate, self._start = cast(float, pair.rate), max(span[0], 0)
        self._hop = hop = round(HOP_SECONDS * self._rate)
        end = self._start + (min(span[1], pair.n_samples) - self._start) // hop * hop
        edges, parts = np.minimum(BAND_EDGES, hop // 2), []
        for start, stop in tile([(self._start, end)], 1024 * hop):
            frames = finite(pair, start, stop).reshape(2, -1, hop) * np.hanning(hop)
            parts.append(np.add.reduceat(abs(fft.rfft(frames)) ** 2, edges, axis=2)[..., :-1].mT)
        powers = np.concatenate(parts, axis=2)
        levels = np.log(powers + 1e-5 * powers.mean(axis=2, keepdims=True) + 1e-300)
        self._changes: Array = np.diff(levels, prepend=levels[..., :1]).clip(-3, 3).astype("f4")

    def offsets(self, probe: Span, count: int = 1) -> list[float]:
        """The best offsets in seconds at which the second channel holds this span of the first.

        One that is too small to tell is zero.
        """
        start, stop = (np.array(probe) - self._start) // self._hop
        first, second = self._changes[0, :, start:stop], self._changes[1]
        if not first.size:
            return [0.0]
        match = scipy.signal.oaconvolve(second, first[:, ::-1], axes=1).sum(axis=0)
        peaks = np.flatnonzero(match == scipy.ndimage.maximum_filter1d(match, 5))
        hops = start + first.shape[1] - 1 - peaks[np.argsort(-match[peaks])[:count]]
        return (hops * (abs(hops) > 2) * self._hop / self._rate).tolist()
