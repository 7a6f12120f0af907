"""The covariance matrices that tell sources apart: over windows of time, and over bands."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft

from bsstoolkit.instantaneous.excerpts import MIN_WINDOW, Excerpts, cut
from bsstoolkit.signals.recording import Array

SCALE_STEP = 8  # ratio of time scales: frames in a long window, and short windows in a frame
BAND_ENTRIES, SHORT_ENTRIES = 2**16, 2**19  # in all the matrices of bands, and of short windows
BAND_COUNTS = (32, 256)  # the fewest and most bands, whatever BAND_ENTRIES allows
SAMPLES_PER_BAND = 32  # at least, on average, so that a band's covariance is well estimated
PAUSE_POWER = 0.01  # of the mean power, below which all the sources count as silent


@dataclass(frozen=True, eq=False)
class Covariances:
    """Covariances `(m, n, n)` of parts of the signals, and the samples `(m,)` in each part."""

    matrices: Array
    counts: Array

    @property
    def powers(self) -> Array:
        """`(m, n)`: each signal's mean power in each part."""
        return np.einsum("mii->mi", self.matrices)

    def pooled(self, most: int) -> "Covariances":
        """Neighbours merged into at most `most` parts."""
        starts = np.unique(np.linspace(0, len(self.counts), most, endpoint=False).astype(int))
        counts = np.add.reduceat(self.counts, starts)
        sums = np.add.reduceat(self.matrices * self.counts[:, None, None], starts)
        return Covariances(sums / counts[:, None, None], counts)


# Up to four ways to divide the same signals, each giving a family of covariance matrices:
#   "short"     windows as short as a heartbeat's spike, if so many matrices are affordable;
#   "segments"  as long as a blink or a syllable;
#   "long"      windows of several segments;
#   "bands"     each over all the time. They hold what lags would, and are positive definite.
Families = dict[str, Covariances]


def gather(excerpts: Excerpts, whitener: Array) -> Families:
    """The covariances of the excerpts, whitened by `(channels, n)`."""
    n, frame, n_samples = whitener.shape[1], excerpts.frame, excerpts.n_samples
    n_bands = int(np.clip(BAND_ENTRIES // n**2, *BAND_COUNTS))
    n_bands = max(
        2, min(n_bands, n_samples // SAMPLES_PER_BAND, np.diff(excerpts.windows).max() // 2)
    )
    short = max(frame // SCALE_STEP, MIN_WINDOW, n, n_samples * n**2 // SHORT_ENTRIES)
    lengths = {"long": max(SCALE_STEP * frame, 4 * excerpts.segment), "segments": excerpts.segment}
    if 2 * short <= frame:
        lengths["short"] = short

    parts: dict[str, list[tuple[Array, Array]]] = {name: [] for name in lengths}
    sums, counts = np.zeros((n_bands, n, n), np.float32), np.zeros(n_bands)
    for excerpt in excerpts.sources(whitener):
        for name, length in lengths.items():
            parts[name].append(_covariances(cut(excerpt, length), centred=name == "short"))
        for band, bins in enumerate(split_bands(fft.dct(excerpt, norm="ortho"), n_bands)):
            sums[band] += bins @ bins.T
            counts[band] += bins.shape[1]

    sums, counts = sums[counts > 0], counts[counts > 0]
    parts["bands"] = [(sums / counts[:, None, None].astype(np.float32), counts)]
    return {k: Covariances(*map(np.concatenate, zip(*v, strict=True))) for k, v in parts.items()}


def demixed(families: Families, demixing: Array) -> Families:
    """The covariances of BᵀX."""
    B = demixing.astype(np.float32)
    return {name: Covariances(B.T @ c.matrices @ B, c.counts) for name, c in families.items()}


def split_bands(spectrum: Array, n_bands: int) -> list[Array]:
    """Bands whose edges grow as squares, since rhythms and voices crowd at the low frequencies."""
    edges = np.ceil(np.linspace(0, 1, n_bands + 1) ** 2 * spectrum.shape[1]).astype(int).tolist()
    return [spectrum[:, low:high] for low, high in pairwise(edges)]


def _covariances(pieces: Array, *, centred: bool) -> tuple[Array, Array]:
    if centred:
        pieces = pieces - pieces.mean(axis=2, keepdims=True)
    count = pieces.shape[2] - centred
    return pieces @ pieces.mT / count, np.full(len(pieces), count)
