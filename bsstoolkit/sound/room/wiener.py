"""The multichannel Wiener filter, averaged over what may be sounding at each point.

The filter needs each source's power at each frequency and frame. Only their ratios matter, and a
few typical states cover those: one source alone, one ahead, one absent, all alike. A point's
direction gives each state a likelihood, and the points around it give a prior. Loudness plays no
part, so a model suits any recording from the same places, whoever speaks and however loud.

What saved models give depends on this file, on what it imports, and on the width of the bands.

For the filter with known powers: N. Q. K. Duong, E. Vincent and R. Gribonval, "Under-determined
reverberant audio source separation using a full-rank spatial covariance model", IEEE Trans. Audio,
Speech, and Language Processing 18(7), 2010.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from bsstoolkit.algorithms.cacgmm import likelihoods, posterior
from bsstoolkit.signals.bands import Block, at_knots, blocks, smooth
from bsstoolkit.signals.batched import combine
from bsstoolkit.signals.recording import Array

# In a state, a source that is absent or in the background has this share of its mean power.
ABSENT, BEHIND = 0.002, 0.05
PASSES = 3  # refinements of the states' prior; each reaches one frame further
PRIOR_BINS = 8  # the prior is averaged over so many bins to either side: about a harmonic
ADJACENT_WEIGHT = 0.2  # weight of the previous and the next frame in that average
BAND_PRIOR_EXPONENT = 0.25  # weights a state's share of the band below that of nearby bins
MIN_PRIOR = 1e-3  # lets a state return at a bin where the nearby bins rule it out
POWER_BINS = 6  # bins to either side over which a first estimate's power is averaged
FLOOR_QUANTILE = 0.25  # this quantile of a frame's bins measures its noise floor
NOISE_RANGE = (0.1, 10)  # the noise's power is kept within these multiples of that floor


def precision(n_noise: int) -> type:
    """Single is twice as fast, but without noise the sources must add up to the mixture exactly."""
    return np.float32 if n_noise else np.float64


class WienerFilter:
    """For `(frequencies, classes, rows)` gains: each class's mean power in each uncorrelated row.

    The last `n_noise` classes are noise. It is never absent, so then the states only give a first
    estimate, whose smoothed powers make the filter. `weights`, `(frequencies, rows)`, turn the
    power in a row into power at the microphones.
    """

    def __init__(self, gains: Array, n_noise: int = 0, weights: Array | None = None) -> None:
        real = precision(n_noise)
        states = _states(gains.shape[1])
        variances = states @ gains
        sizes = np.exp(np.log(variances).mean(axis=2, keepdims=True))
        self._precisions = (sizes / variances).astype(real)
        self._parts = [
            (level[:, None] * gain[:, None] / variances).mT.astype(real, order="C")
            for level, gain in zip(states.T, gains.swapaxes(0, 1), strict=True)
        ]
        weights = np.ones_like(gains[:, 0]) if weights is None else weights
        self._weights = (weights / weights.max(axis=1, keepdims=True)).T[..., None].astype(real)
        self._gains: Array = gains.astype(real)
        self._n_noise = n_noise
        self._means = combine(self._gains, self._weights)

    def gains(self, rows: Array, classes: Sequence[int]) -> Iterator[Array]:
        """Each of these classes' part of `(rows, frequencies, frames)`. All parts add up to 1."""
        if not self._n_noise:
            return self._state_gains(_power(rows), classes)
        powers = _with_adjacent(smooth(self.powers(rows) / self._means, POWER_BINS))
        # The noise keeps its fitted level, unless a frame's faintest points rule that out.
        over_noise = _power(rows[:, ::4]) / self._gains[::4, -1].T[..., None]
        floor = np.quantile(over_noise, FLOOR_QUANTILE, axis=(0, 1))
        powers[-self._n_noise :] = np.clip(1, *np.outer(NOISE_RANGE, floor))
        precisions = 1 / combine(self._gains.mT, powers)
        return (self._gains[:, k].T[..., None] * powers[k] * precisions for k in classes)

    def powers(self, rows: Array) -> Array:
        """`(classes, frequencies, frames)`: the power of each class's first estimate."""
        powers = _power(rows)
        weighted, every = powers * self._weights, self._state_gains(powers, range(len(self._parts)))
        return np.array([np.einsum("rft,rft->ft", part * part, weighted) for part in every])

    def _state_gains(self, powers: Array, classes: Sequence[int]) -> Iterator[Array]:
        """Block by block, so that the many passes over the states stay in the cache."""
        shape = (self._precisions.shape[1], *powers.shape[1:])
        parts = blocks(np.broadcast_to(powers[0], shape), PRIOR_BINS)
        distances = (combine(self._precisions[part.bins], powers[:, part.bins]) for part in parts)
        posteriors = _infer(parts, [likelihoods(own, len(powers)) for own in distances])
        gains = np.empty((len(classes), *powers.shape), powers.dtype)
        for part, own in zip(parts, posteriors, strict=True):
            for gain, k in zip(gains, classes, strict=True):
                combine(self._parts[k][part.bins], own, out=gain[:, part.bins])
        return iter(gains)


def _power(rows: Array) -> Array:
    """Never zero, lest digital silence divide by it."""
    return rows.real**2 + rows.imag**2 + np.finfo(rows.dtype).tiny ** 0.5


def _states(n_sources: int) -> Array:
    """`(states, sources)`: powers, as multiples of each source's mean."""
    one = np.eye(n_sources)
    levels = [np.maximum(one, ABSENT), np.maximum(one, BEHIND), np.maximum(1 - one, ABSENT)]
    return np.unique(np.vstack([*levels, np.ones(n_sources)]), axis=0)


def _infer(parts: Sequence[Block], likelihood: Sequence[Array]) -> Iterator[Array]:
    """Each block's `(states, frequencies, frames)`: the probability of each state."""

    def given(prior: Array) -> Iterator[Array]:
        for part, own in zip(parts, likelihood, strict=True):
            yield posterior(own, part.interpolate @ prior[:, part.knots])

    posteriors: Iterator[Array] = (posterior(own, 1.0) for own in likelihood)
    for _ in range(PASSES):
        prior = _with_adjacent(at_knots(parts, posteriors)) + MIN_PRIOR
        posteriors = given(prior * prior.mean(axis=1, keepdims=True) ** BAND_PRIOR_EXPONENT)
    return posteriors


def _with_adjacent(values: Array) -> Array:
    """Average each frame with the one before and the one after."""
    result = (1 - 2 * ADJACENT_WEIGHT) * values
    result[..., 1:] += ADJACENT_WEIGHT * values[..., :-1]
    result[..., :-1] += ADJACENT_WEIGHT * values[..., 1:]
    return result
