"""FastMNMF: each source's spatial covariance matrices, by maximum likelihood.

At each frequency one W diagonalizes the matrices of all sources. Row j of Wᴴx then has the variance
Σ_n gains[n, j] · power[n], and each source's power is a non-negative matrix of low rank,
`bases @ activations`, which ties the frequencies together.

K. Sekiguchi, A. A. Nugraha, Y. Bando and K. Yoshii, "Fast multichannel source separation based on
jointly diagonalizable spatial covariance matrices", EUSIPCO 2019.
N. Ito and T. Nakatani, "FastMNMF: joint diagonalization based accelerated algorithms for
multichannel nonnegative matrix factorization", ICASSP 2019.
"""

import numpy as np

from bsstoolkit.signals.batched import OuterProducts, combine, inner, sweep
from bsstoolkit.signals.recording import Array

BASES = 16  # NMF bases per source and band; more would copy the frames and tie no bins together
MIN_FRAMES_PER_BASIS = 3  # a short recording gets fewer bases, for the same reason
NMF_STEPS = 10  # that fit the first factors; with fewer, the masks' detail is lost
STARTING_SWEEPS = 4  # of iterative projection, which fit W to the masks before the powers move
OFF_DIAGONAL_GAIN = 0.03  # a source's initial gain in the rows that belong to other sources
MAX_STEPS = 60  # only a safeguard: bands converge after 5 to 15 iterations
TINY = 1e-7  # keeps variances and factors clear of zero


class FastMNMF:
    """The model of `(rows, frequencies, frames)` white spectra.

    It starts from rough, positive `(sources, frequencies, frames)` powers. `start` is what an
    earlier `fit` returned, for spectra that are whitened as these are. The last `n_noise` sources
    start in all rows alike, and have one spectrum whose level alone changes.
    """

    def __init__(
        self,
        white: Array,
        powers: Array,
        rng: np.random.Generator,
        start: tuple[Array, Array] | None = None,
        n_noise: int = 0,
    ) -> None:
        n, count = white.shape[:2]
        self._talkers = talkers = len(powers) - n_noise
        own = np.arange(n) % talkers == np.arange(len(powers))[:, None]
        own[talkers:] = True
        rows, gains = start or (np.eye(n), np.where(own, 1, OFF_DIAGONAL_GAIN))
        rows = np.broadcast_to(rows, (count, n, n))
        self.products = OuterProducts(white)
        self.bases, self.activations = _factor(powers, rng)
        # The updates treat equal bases alike, so these stay one.
        self.bases[talkers:] = powers[talkers:].mean(axis=2, keepdims=True) / self.bases.shape[2]
        self.activations[talkers:] = 1
        self.gains = np.broadcast_to(gains, (count, *own.shape)).astype(np.float32, order="C")
        self.diagonalizer = rows.T.conj().astype(np.complex64, order="C")
        self.inverse = np.linalg.inv(rows).T.conj().astype(np.complex64, order="C")
        self._diagonalize(1 / combine(self.gains.mT, powers), STARTING_SWEEPS)

    def fit(self, tolerance: float) -> tuple[Array, Array]:
        """Wᴴ as `(frequencies, rows, rows)`, and mean powers as `(frequencies, sources, rows)`.

        It stops when the log-likelihood gains less than `tolerance`, a point and a row.
        """
        last = np.inf
        for _ in range(MAX_STEPS):
            cost = self._step()
            if last - cost < tolerance:
                break
            last = cost
        levels = self.activations.mean(axis=2, keepdims=True)
        # Noise takes up some reverberation while people speak, so its mean would overstate it.
        levels[self._talkers :] = np.median(self.activations[self._talkers :], 2, keepdims=True)
        means = self.bases @ levels
        return self.diagonalizer.T.conj(), self.gains * means.swapaxes(0, 1)

    def _step(self) -> float:
        """Update every parameter once. Returns the cost, a point and a row, on the way."""
        bases, activations = self.bases, self.activations
        up, down = (combine(self.gains, slope) for slope in self._slopes(bases @ activations))
        self.bases = bases = _scaled(bases, (up @ activations.mT) / (down @ activations.mT))
        # Half a step, because these slopes are from before the bases moved.
        self.activations = _scaled(activations, np.sqrt((bases.mT @ up) / (bases.mT @ down)))

        powers = bases @ self.activations
        up, down = self._slopes(powers)
        misfit = np.vdot(self.observed, down) / down.size - np.log(down).mean()
        volume = np.linalg.slogdet(self.diagonalizer.T).logabsdet.mean()
        self.gains = _scaled(self.gains, inner(powers, up) / inner(powers, down))
        self._diagonalize(down, 1)
        return float(misfit - 2 * volume / len(down))

    def _slopes(self, powers: Array) -> tuple[Array, Array]:
        """The pulls up and down on each row's variance v: |y|² / v², and 1 / v."""
        down = combine(self.gains.mT, powers)
        down += TINY
        np.reciprocal(down, out=down)
        up = self.observed * down
        up *= down
        return up, down

    def _diagonalize(self, weights: Array, sweeps: int) -> None:
        means = self.products.means(weights)
        for _ in range(sweeps):
            sweep(self.diagonalizer, self.inverse, means)
        self.observed = self.products.diagonals(self.diagonalizer)


def _factor(powers: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Non-negative factors of each source's powers, by the Kullback-Leibler divergence."""
    sources, frequencies, frames = powers.shape
    rank = min(BASES, frames // MIN_FRAMES_PER_BASIS)
    bases = rng.uniform(0.1, 1, (sources, frequencies, rank)).astype(np.float32)
    activations = rng.uniform(0.1, 1, (sources, rank, frames)).astype(np.float32)
    for _ in range(NMF_STEPS):
        ratios = powers / (bases @ activations)
        activations *= bases.mT @ ratios / bases.sum(axis=1)[..., None]
        ratios = powers / (bases @ activations)
        bases *= ratios @ activations.mT / activations.sum(axis=2)[:, None]
    return bases, activations


def _scaled(values: Array, factors: Array) -> Array:
    return np.maximum(values * factors, TINY**1.5)
