"""From masks to a room: FastMNMF, band by band."""

import numpy as np
from numpy.random import Generator

from bsstoolkit.algorithms.fastmnmf import FastMNMF
from bsstoolkit.signals.bands import split
from bsstoolkit.signals.recording import Array
from bsstoolkit.signals.threads import each
from bsstoolkit.sound.room.model import Room
from bsstoolkit.sound.room.spectra import Spectra

MIN_POWER = 1e-4  # a source's initial power where it is absent; from zero it could never grow
TOLERANCE = 0.01  # the loudest band stops at this gain in log-likelihood per bin and row
TOLERANCE_EXPONENT = 0.2  # a band that is 30 dB softer stops at four times that gain


class Refinement:
    """The fits of the bands, each on its own. The last `n_noise` masks are of noise."""

    def __init__(self, spectra: Spectra, masks: Array, rng: Generator, n_noise: int = 0) -> None:
        self._spectra, self._n_noise = spectra, n_noise
        self.bands = split(masks.shape[1])
        self._powers, self._rngs = (
            _first_powers(spectra, masks, n_noise),
            rng.spawn(len(self.bands)),
        )
        powers = spectra.variances.sum(axis=0)
        levels = np.array([powers[band].mean() for band in self.bands])
        self._tolerances = TOLERANCE * (levels.max() / levels) ** TOLERANCE_EXPONENT

    def fit(self, number: int, haste: float = 1.0) -> tuple[Array, Array]:
        """The band of this number, to `haste` times its tolerance."""
        band = self.bands[number]
        white, powers = self._spectra.white[:, band], self._powers[:, band]
        model = FastMNMF(white, powers, self._rngs[number], n_noise=self._n_noise)
        return model.fit(haste * self._tolerances[number])

    def room(self, fits: list[tuple[Array, Array]]) -> Room:
        rows, gains = (np.concatenate(part) for part in zip(*fits, strict=True))
        demixing = (rows @ self._spectra.whitening / self._spectra.scale).mT.astype(np.complex64)
        return Room(demixing, gains, 0, self._n_noise, self._spectra.reduced)


def refine(spectra: Spectra, masks: Array, rng: Generator, n_noise: int = 0) -> Room:
    refinement = Refinement(spectra, masks, rng, n_noise)
    numbers = range(len(refinement.bands))
    return refinement.room(each(refinement.fit, numbers, label="Fitting the room"))


def _first_powers(spectra: Spectra, masks: Array, n_noise: int) -> Array:
    """Each class's power at each point, over that frequency's mean, for FastMNMF to start from."""
    heard = np.einsum("rf,rft->ft", spectra.variances.astype(np.float32), abs(spectra.white) ** 2)
    heard /= heard.mean(axis=1, keepdims=True) + 1e-20
    powers = masks**2 * heard
    for k in range(-n_noise, 0):  # noise goes on beneath the talkers
        powers[k] = (np.vecdot(masks[k], heard) / (masks[k].sum(axis=1) + 1e-20))[:, None]
    return powers + MIN_POWER
