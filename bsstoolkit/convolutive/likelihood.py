"""Fisher scoring of the filters, for Gaussian sources whose variance varies in time and frequency.

At each frequency x = H s + noise, and y = H⁺ x estimates the sources. An error in H shows in two
ways: the rows of y correlate more than their noise explains, and x − H y correlates with y.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.ndimage import uniform_filter1d

from bsstoolkit.convolutive.analysis import ArrayAnalysis
from bsstoolkit.signals.batched import invert
from bsstoolkit.signals.filters import join, to_bins, to_lags
from bsstoolkit.signals.frames import lag_matrix
from bsstoolkit.signals.recording import Array

Filters = list[Array]  # one (taps, sensors) filter of unit norm for each source

MIN_BIN_SNR = 3.0  # largest eigenvalue over the noise edge; weaker frequencies are left out
MIN_EIGENVALUE_RATIO = 1e-3  # weakest over strongest signal eigenvalue, below which H is singular
MODEL_ERROR = 1e-4  # share of a bin's power that x = H s misses anyway: a floor for the noise
VARIANCE_FLOOR = 1e-3  # of a source's mean power: limits the weight of its pauses
TRUST_RADIUS = 0.3  # longest step of a unit-norm filter; the linearisation fails beyond it
DAMPING = 1e-3  # Levenberg-Marquardt damping per frame, for directions the data leave free
MAX_BIN_DEPENDENCE = 30.0  # caps one frequency's term in the dependence, against outliers
MIN_GAIN = 0.3  # log-likelihood gain per coefficient at which scoring stops; noise gives about 1


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """Filters, with the log-likelihood, its gradient and the Fisher information there.

    Attributes
    ----------
    filters
        One `(taps, sensors)` filter for each source.
    cost
        Minus the log-likelihood, up to a constant.
    dependence
        The squared correlation left between the sources, over its value for independent ones.
    gradient
        `(frequencies, sensors, sources)`.
    information
        `(sources, frequencies, sensors, sensors)`, on each source's own response.
    coupling
        `(frequencies, sources, sources)`, how much each pair is active together.
    inverse
        H⁺, `(frequencies, sources, sensors)`.
    powers
        `(frequencies, sources)`, each source's spectrum.
    noise
        `(frequencies,)`, the residual's spectrum.
    """

    filters: Filters
    cost: float
    dependence: float
    gradient: Array
    information: Array
    coupling: Array
    inverse: Array
    powers: Array
    noise: Array


class Likelihood:
    """The likelihood of filters, over the frequencies at which the sources exceed the noise."""

    def __init__(self, analysis: ArrayAnalysis) -> None:
        self.analysis, subspace = analysis, analysis.subspace
        strongest = subspace.powers[:, 0]
        snr = uniform_filter1d(strongest / subspace.noise(analysis.count), 3)
        self._above_noise = snr >= min(MIN_BIN_SNR * subspace.noise_edges[1], np.quantile(snr, 0.9))
        signal = np.maximum(strongest - subspace.noise_edges[1] * subspace.noise(analysis.count), 0)
        self.kept_share = signal[self._above_noise].sum() / (signal.sum() + 1e-300)  # of the signal
        # Where the sources come from one direction, as delays make them at 0 Hz, H⁺ says nothing.
        balance = subspace.powers[:, analysis.count - 1] / (strongest + subspace.floor)
        usual = np.median(balance[self._above_noise])
        self.usable = self._above_noise & (balance >= min(MIN_EIGENVALUE_RATIO, 0.1 * usual))
        self._floor = (subspace.floor + MODEL_ERROR * strongest)[self.usable]
        self._expected = np.maximum(subspace.noise(analysis.count)[self.usable], self._floor)
        self._values = _single(analysis.frames.spectra[self.usable])
        self._slopes = _single(analysis.frames.slopes[self.usable])

    def fisher_scoring(self, filters: Filters, *, band: int, steps: int) -> Estimate:
        """Take up to `steps` steps, with the sources' variances pooled over `band` frequencies."""
        estimate = self.evaluate(filters, band)
        enough = MIN_GAIN * sum(h.size for h in filters)
        reach = TRUST_RADIUS
        for _ in range(steps):
            moved, predicted, length = _step(estimate, DAMPING * self._values.shape[2], reach)
            if predicted < enough:
                break
            trial = self.evaluate(moved, band)
            gain = estimate.cost - trial.cost
            if abs(gain) < enough or (gain < 0 and reach < TRUST_RADIUS / 4):
                break
            estimate, reach = (trial, reach) if gain > 0 else (estimate, length / 2)
        return estimate

    def misfit(self, filters: Filters) -> float:
        """The residual's power over that of the noise subspace, which assumes no filter model."""
        residual = self._unmix(join(filters))[3]
        spare = residual.shape[1] - len(filters)
        noise = uniform_filter1d(_power(residual).sum(axis=1).mean(axis=1) / spare, 9)
        return float(np.mean(np.maximum(noise, self._floor) / self._expected))

    def evaluate(self, filters: Filters, band: int) -> Estimate:
        H, W, y, residual = self._unmix(join(filters))
        (_, n_sensors, n_sources), n_frames = H.shape, y.shape[2]
        spare = n_sensors - n_sources
        unexplained = _power(residual).sum(axis=(1, 2)).astype(float) / (spare * n_frames)
        measured = np.maximum(uniform_filter1d(unexplained, 9), 1e-4 * self._floor)
        noise = np.maximum(measured, self._floor)
        gram = H.conj().mT @ H + 1e-9 * np.eye(n_sources)
        C = measured[:, None, None] * np.linalg.inv(gram)  # of the noise in y
        variance, powers = _variances(y, np.einsum("fkk->fk", C).real, band)
        P, log_determinants = _precisions(C, variance)
        u = np.einsum("jkft,fkt->fjt", P, y)

        cost = np.sum(log_determinants, dtype=float) + np.vecdot(y, u).real.sum(dtype=float)
        rest = np.linalg.slogdet(gram).logabsdet + spare * (np.log(noise) + unexplained / noise)

        others = 1 - np.eye(n_sources)
        pairs = max(others.sum(), 1) * len(y)
        precision = np.einsum("kkft->fkt", P).real
        gain = variance * precision  # Wiener's: the share of y's variance that is signal
        sources = (variance * u).conj().mT
        expected = np.vecdot(_single(variance.swapaxes(0, 1)), P).transpose(2, 0, 1)
        leaks = (u @ sources - expected) * others
        certainty = precision @ (gain * variance).mT
        outside = (np.eye(n_sensors) - H @ W) / noise[:, None, None]
        information = [
            self._scatter(_information(P, weights, k, W, outside))
            for k, weights in enumerate((gain * variance).swapaxes(0, 1))
        ]
        return Estimate(
            filters,
            cost=float(cost + n_frames * rest.sum()),
            dependence=float(
                np.minimum(_power(leaks) / certainty, MAX_BIN_DEPENDENCE).sum() / pairs
            ),
            gradient=self._scatter(W.conj().mT @ leaks + residual @ sources / noise[:, None, None]),
            information=np.array(information),
            coupling=self._scatter(gain @ gain.mT),
            inverse=self._scatter(W),
            powers=np.transpose(
                [self._interpolate(power) * self._above_noise for power in powers.T]
            ),
            noise=self._interpolate(noise),
        )

    def _unmix(self, filters: Array) -> tuple[Array, Array, Array, Array]:
        """H, H⁺, the sources' spectra and the residual's."""
        lags = np.arange(len(filters))[:, None, None]
        H, delayed = (to_bins(h, len(self.usable))[self.usable] for h in (filters, lags * filters))
        W = np.linalg.solve(H.conj().mT @ H + 1e-9 * np.eye(H.shape[2]), H.conj().mT)
        # Correct the window's leakage to first order, less the part that only delays a source.
        delayed -= H * (np.vecdot(H.mT, delayed.mT) / (np.vecdot(H.mT, H.mT) + 1e-9))[:, None]
        x = self._values - _single(delayed @ W) @ self._slopes
        y = _single(W) @ x
        return H, W, y, x - _single(H) @ y

    def _interpolate(self, values: Array) -> Array:
        """The values at the usable frequencies, and interpolated at the others."""
        return np.interp(np.arange(len(self.usable)), np.flatnonzero(self.usable), values)

    def _scatter(self, values: Array) -> Array:
        """The values at the usable frequencies, and zeros at the others."""
        full = np.zeros((len(self.usable), *values.shape[1:]), values.dtype)
        full[self.usable] = values
        return full


def _variances(y: Array, noise: Array, band: int) -> tuple[Array, Array]:
    """The sources' variances in each frame, and their mean powers, without the noise."""
    power, noise = _power(y), noise.astype(np.float32)[..., None]
    mean = power.mean(axis=2, keepdims=True) + 1e-3 * noise
    local = np.maximum(uniform_filter1d(power / mean, band, axis=0), VARIANCE_FLOOR) * mean
    powers = np.maximum(mean - noise, 0)[..., 0].astype(float)
    return np.maximum(local - noise, 1e-4 * noise), powers


def _precisions(C: Array, variance: Array) -> tuple[Array, Array]:
    """(C + diag(variance))⁻¹ as `(sources, sources, frequencies, frames)`, and the log-dets."""
    n_frequencies, n, n_frames = variance.shape
    covariance = np.empty((n, n, n_frequencies, n_frames), np.complex64)
    covariance[:] = C.transpose(1, 2, 0)[..., None]
    covariance[range(n), range(n)] += variance.swapaxes(0, 1)
    precision, log_determinants = invert(covariance.reshape(1, n, n, -1))
    return precision.reshape(covariance.shape), log_determinants


def _information(P: Array, weights: Array, k: int, W: Array, outside: Array) -> Array:
    """On the direction of source k's response, from the other sources and from the residual."""
    n = len(P)
    B = P.reshape(n * n, *weights.shape).swapaxes(0, 1) @ _single(weights[..., None])
    B = B.reshape(-1, n, n).astype(complex)
    B = (B + B.conj().mT) / 2 * (1 + 1e-4 * np.eye(n))  # definite despite single precision
    B -= B[:, :, [k]] * B[:, [k]] / B[:, k, k, None, None]
    return W.conj().mT @ B @ W + weights.sum(axis=1)[:, None, None] * outside


def _step(estimate: Estimate, damping: float, reach: float) -> tuple[Filters, float, float]:
    """The filters after a step within `reach`, its predicted gain, and its length."""
    filters, sources = estimate.filters, range(len(estimate.filters))
    fisher = np.block([[_fisher(estimate, j, k) for k in sources] for j in sources])
    slopes = to_lags(estimate.gradient)
    gradient = np.concatenate([slopes[: len(h), :, k].ravel() for k, h in enumerate(filters)])
    if is_complex := np.iscomplexobj(gradient):
        # The Hankel blocks act on the conjugate taps, so real and imaginary parts are solved for.
        signs = 2 * block_diag(*(np.ones((h.size, h.size)) for h in filters)) - 1
        columns = np.stack([fisher, 1j * signs * fisher], axis=2).reshape(len(fisher), -1)
        fisher = np.stack([columns.real, columns.imag], axis=1).reshape(2 * len(fisher), -1)
        gradient = gradient.view(float)
    damping += 1e-12 * np.trace(fisher)
    ends = np.cumsum([h.size for h in filters])[:-1]
    while True:
        step = np.linalg.solve(fisher + damping * np.eye(len(fisher)), gradient)
        parts = np.split(step.view(complex if is_complex else float), ends)
        length = max(float(np.linalg.norm(part)) for part in parts)
        if not length > reach:
            break
        damping *= 10
    moved = [h + part.reshape(h.shape) for h, part in zip(filters, parts, strict=True)]
    predicted = float(step @ gradient) * len(estimate.gradient)
    return [h / np.linalg.norm(h) for h in moved], predicted, length


def _fisher(estimate: Estimate, j: int, k: int) -> Array:
    """The Fisher information between the taps of two sources: block Toeplitz or block Hankel."""
    first, second = estimate.filters[j], estimate.filters[k]
    if j == k:
        return lag_matrix(estimate.information[k], len(first))
    W = estimate.inverse
    forms = estimate.coupling[:, j, k, None, None] * W[:, k, :, None] * W[:, j, None, :]
    lags = np.add.outer(np.arange(len(first)), np.arange(len(second)))
    return to_lags(forms.conj())[lags].transpose(0, 2, 1, 3).reshape(first.size, -1)


def _power(values: Array) -> Array:
    return values.real**2 + values.imag**2


def _single(values: Array) -> Array:
    return values.astype(np.complex64)
