"""Fisher scoring of the filters, for Gaussian sources whose variance varies in time and frequency.

At each frequency x = H s + noise, and y = H⁺ x estimates the sources. An error in H shows in two
ways: the rows of y correlate more than their noise explains, and x − H y correlates with y.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, rfft
from scipy.ndimage import uniform_filter1d

from bsstoolkit.convolutive.evidence import Evidence
from bsstoolkit.signals.batched import invert
from bsstoolkit.signals.frames import lag_matrix
from bsstoolkit.signals.recording import Array

Filters = list[Array]  # one (taps, sensors) filter of unit norm for each source

AUDIBLE = 3.0  # times what noise shows by chance; other frequencies would only mislead
COLLAPSED = 1e-3  # the weakest source's component over the strongest's
LEAST_NOISE = 1e-4  # of a frequency's power: the model of a frame is no more exact than this
QUIETEST = 1e-3  # of a source's mean power: pauses weigh no more than this implies
LONGEST_STEP = 0.3  # of a filter's norm: the score is linear only nearby
DAMPING = 1e-3  # a frame: holds still the directions that the data leave free
MOST_DEPENDENCE = 30.0  # the most that one frequency adds to the dependence
MISFIT = 3.0  # residual or dependence, as a multiple of chance, that no true fit reaches
CONVERGED = 0.3  # log-likelihood gained a coefficient; chance alone offers about 1


@dataclass(frozen=True, eq=False, repr=False)
class Score:
    """The log-likelihood, its slope and its curvature at some filters.

    Attributes
    ----------
    filters
        Where it was taken.
    cost
        Minus the log-likelihood, up to a constant.
    dependence
        The correlation that is left between sources, as a multiple of chance.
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


def join(filters: Filters) -> Array:
    """`(taps, sensors, sources)`, with zeros after the shorter filters."""
    joined = np.zeros((max(map(len, filters)), filters[0].shape[1], len(filters)))
    for k, taps in enumerate(filters):
        joined[: len(taps), :, k] = taps
    return joined


class Likelihood:
    """The likelihood of filters, over the frequencies at which there is something to hear."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence, subspace = evidence, evidence.subspace
        strongest = subspace.powers[:, 0]
        snr = uniform_filter1d(strongest / subspace.noise(evidence.count), 3)
        self._audible = snr >= min(AUDIBLE * subspace.chance[1], np.quantile(snr, 0.9))
        # Where the sources come from one direction, as delays make them at 0 Hz, H⁺ says nothing.
        balance = subspace.powers[:, evidence.count - 1] / (strongest + subspace.floor)
        usual = np.median(balance[self._audible])
        self.heard = self._audible & (balance >= min(COLLAPSED, 0.1 * usual))
        self._floor = (subspace.floor + LEAST_NOISE * strongest)[self.heard]
        self._expected = np.maximum(subspace.noise(evidence.count)[self.heard], self._floor)
        self._values = _single(evidence.frames.spectra[self.heard])
        self._slopes = _single(evidence.frames.slopes[self.heard])

    def fisher_scoring(self, filters: Filters, *, band: int, steps: int) -> Score:
        """Take up to `steps` steps, with the sources' variances pooled over `band` frequencies."""
        score = self.score(filters, band)
        enough = CONVERGED * sum(h.size for h in filters)
        reach = LONGEST_STEP
        for _ in range(steps):
            moved, promise, length = _step(score, DAMPING * self._values.shape[2], reach)
            if promise < enough:
                break
            trial = self.score(moved, band)
            gain = score.cost - trial.cost
            if abs(gain) < enough or (gain < 0 and reach < LONGEST_STEP / 4):
                break
            score, reach = (trial, reach) if gain > 0 else (score, length / 2)
        return score

    def misfit(self, filters: Filters) -> float:
        """The residual's power over what the subspaces leave, which assume no filters."""
        residual = self._unmix(join(filters))[3]
        spare = residual.shape[1] - len(filters)
        noise = uniform_filter1d(_power(residual).sum(axis=1).mean(axis=1) / spare, 9)
        return float(np.mean(np.maximum(noise, self._floor) / self._expected))

    def score(self, filters: Filters, band: int) -> Score:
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
        return Score(
            filters,
            cost=float(cost + n_frames * rest.sum()),
            dependence=float(np.minimum(_power(leaks) / certainty, MOST_DEPENDENCE).sum() / pairs),
            gradient=self._scatter(W.conj().mT @ leaks + residual @ sources / noise[:, None, None]),
            information=np.array(information),
            coupling=self._scatter(gain @ gain.mT),
            inverse=self._scatter(W),
            powers=np.transpose([self._interpolate(power) * self._audible for power in powers.T]),
            noise=self._interpolate(noise),
        )

    def _unmix(self, filters: Array) -> tuple[Array, Array, Array, Array]:
        """H, H⁺, the sources' spectra and the residual's."""
        lags = np.arange(len(filters))[:, None, None]
        H, delayed = rfft([filters, lags * filters], 2 * len(self.heard) - 2, axis=1)[:, self.heard]
        W = np.linalg.solve(H.conj().mT @ H + 1e-9 * np.eye(H.shape[2]), H.conj().mT)
        # Take out what the taps' delays leak through the window, but for a source's own delay.
        delayed -= H * (np.vecdot(H.mT, delayed.mT) / (np.vecdot(H.mT, H.mT) + 1e-9))[:, None]
        x = self._values - _single(delayed @ W) @ self._slopes
        y = _single(W) @ x
        return H, W, y, x - _single(H) @ y

    def _interpolate(self, values: Array) -> Array:
        """The values at the frequencies heard, and interpolated at the others."""
        return np.interp(np.arange(len(self.heard)), np.flatnonzero(self.heard), values)

    def _scatter(self, values: Array) -> Array:
        """The values at the frequencies heard, and zeros at the others."""
        full = np.zeros((len(self.heard), *values.shape[1:]), values.dtype)
        full[self.heard] = values
        return full


def _variances(y: Array, noise: Array, band: int) -> tuple[Array, Array]:
    """The sources' variances in each frame, and their mean powers, without the noise."""
    power, noise = _power(y), noise.astype(np.float32)[..., None]
    mean = power.mean(axis=2, keepdims=True) + 1e-3 * noise
    local = np.maximum(uniform_filter1d(power / mean, band, axis=0), QUIETEST) * mean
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


def _step(score: Score, damping: float, reach: float) -> tuple[Filters, float, float]:
    """The filters after a step within `reach`, the log-likelihood it promises, and its length."""
    filters, sources = score.filters, range(len(score.filters))
    fisher = np.block([[_fisher(score, j, k) for k in sources] for j in sources])
    slopes = irfft(score.gradient, axis=0)
    gradient = np.concatenate([slopes[: len(h), :, k].ravel() for k, h in enumerate(filters)])
    damping += 1e-12 * np.trace(fisher)
    while True:
        step = np.linalg.solve(fisher + damping * np.eye(len(fisher)), gradient)
        parts = np.split(step, np.cumsum([h.size for h in filters])[:-1])
        length = max(float(np.linalg.norm(part)) for part in parts)
        if not length > reach:
            break
        damping *= 10
    moved = [h + part.reshape(h.shape) for h, part in zip(filters, parts, strict=True)]
    promise = float(step @ gradient) * len(score.gradient)
    return [h / np.linalg.norm(h) for h in moved], promise, length


def _fisher(score: Score, j: int, k: int) -> Array:
    """The Fisher information between the taps of two sources: block Toeplitz or block Hankel."""
    first, second = score.filters[j], score.filters[k]
    if j == k:
        return lag_matrix(score.information[k], len(first))
    W = score.inverse
    forms = score.coupling[:, j, k, None, None] * W[:, k, :, None] * W[:, j, None, :]
    lags = np.add.outer(np.arange(len(first)), np.arange(len(second)))
    return irfft(forms.conj(), axis=0)[lags].transpose(0, 2, 1, 3).reshape(first.size, -1)


def _power(values: Array) -> Array:
    return values.real**2 + values.imag**2


def _single(values: Array) -> Array:
    return values.astype(np.complex64)
