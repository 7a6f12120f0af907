"""cACGMM: at each frequency, cluster the frames by the direction of their sound.

One source dominates most points of a spectrogram. A source's directions follow a complex angular
central Gaussian law, whose matrix is the source's spatial covariance matrix.

N. Ito, S. Araki and T. Nakatani, "Complex angular central Gaussian mixture model for directional
statistics in mask-based microphone array signal processing", EUSIPCO 2016.
"""

import numpy as np

from bsstoolkit.algorithms.permutation_alignment import permute
from bsstoolkit.signals.bands import smooth
from bsstoolkit.signals.batched import OuterProducts, invert
from bsstoolkit.signals.recording import Array

PRIOR_BINS = 8  # the prior is averaged over so many bins to either side: about a harmonic
BAND_PRIOR_EXPONENT = 0.3  # weights a source's share of the band below that of nearby bins
MIN_PRIOR = 1e-3  # lets a source return at a bin where the nearby bins rule it out
LOADING = 2e-3  # diagonal loading, which keeps a cluster from collapsing onto a few frames


class CACGMM:
    """The mixture of `(rows, frequencies, frames)` white spectra, fitted by EM.

    It starts from `masks`, which may be the same at all frequencies, or from an earlier fit's
    `spatial` covariance matrices, `(sources, frequencies, rows, rows)` at any scale. `noise`,
    `(frequencies, frames)`, is the prior of one more class, which stays last.

    Attributes
    ----------
    masks
        `(sources, frequencies, frames)`: the probability that each source is the dominant one.
    distances
        xᴴR⁻¹x for each of those, with x of unit length and R of unit determinant.
    """

    def __init__(
        self,
        white: Array,
        *,
        masks: Array | None = None,
        spatial: Array | None = None,
        noise: Array | None = None,
    ) -> None:
        self._noise = noise
        self._products = OuterProducts(white / np.sqrt(np.mean(abs(white) ** 2, axis=0) + 1e-6))
        if spatial is not None:
            self._expect(
                np.moveaxis(spatial, 1, 3).astype(np.complex64, order="C"),
                np.ones((len(spatial), 1, 1), np.float32),
            )
        elif masks is not None:
            self.masks: Array = self._with_noise(
                masks.astype(np.float32) * np.ones(white.shape[1:], np.float32)
            )
            self.distances: Array = np.ones_like(self.masks)

    def fit(self, steps: int) -> None:
        """The paper's EM: each frequency on its own, so that their sources' orders differ."""
        for _ in range(steps):
            self._expect(self._maximize(), self.masks.mean(axis=2, keepdims=True))

    def fit_guided(self, steps: int) -> None:
        """EM with the neighbouring frequencies as the prior, for masks that are aligned."""
        for _ in range(steps):
            overall = self.masks.mean(axis=1, keepdims=True)
            self._expect(
                self._maximize(), smooth(self.masks, PRIOR_BINS) * overall**BAND_PRIOR_EXPONENT
            )

    def permute(self, permutations: Array) -> None:
        for values in (self.masks, self.distances):
            values[: permutations.shape[1]] = permute(values, permutations)

    def _with_noise(self, shares: Array) -> Array:
        """The sources divide, by these shares, what the noise leaves."""
        if self._noise is None:
            return shares
        return np.vstack([posterior(shares, 1.0) * (1 - self._noise), self._noise[None]])

    def _maximize(self) -> Array:
        weights: Array = (self.masks + 1e-6) / self.distances
        return self._products.means(weights)

    def _expect(self, spatial: Array, prior: Array) -> None:
        n = self._products.size
        spatial /= np.einsum("siif->sf", spatial.real)[:, None, None]
        spatial[:, range(n), range(n)] += LOADING / n
        precision, log_determinant = invert(spatial)
        precision *= np.exp(log_determinant / n)[:, None, None]
        self.distances = self._products.traces(precision)
        if self._noise is not None:
            prior = self._with_noise(prior[:-1])
        self.masks = posterior(likelihoods(self.distances, n), prior + MIN_PRIOR)


def likelihoods(distances: Array, n: int) -> Array:
    """Relative likelihoods from xᴴR⁻¹x, for n × n matrices R of equal determinant."""
    ratios = distances.min(axis=0) / distances
    np.maximum(ratios, 1e-20 ** (1 / n), out=ratios)  # subnormal numbers are slow
    result = ratios * ratios
    for _ in range(n - 2):  # much faster than a power
        result *= ratios
    return result


def posterior(likelihood: Array, prior: Array | float) -> Array:
    joint = likelihood * prior
    joint *= 1 / joint.sum(axis=0)
    return joint
