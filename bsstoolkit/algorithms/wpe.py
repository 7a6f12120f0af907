"""Weighted prediction error (WPE): late reverberation is what earlier frames predict of a frame.

T. Nakatani, T. Yoshioka, K. Kinoshita, M. Miyoshi and B.-H. Juang, "Speech dereverberation based
on variance-normalized delayed linear prediction", IEEE Trans. Audio, Speech, Lang. Process. 18(7),
2010; for several outputs, T. Yoshioka and T. Nakatani, "Generalization of multi-channel linear
prediction methods for blind MIMO impulse response shortening", ibid. 20(10), 2012.

Spectra are `(channels, frequencies, frames)`, and filters `(frequencies, channels, taps,
predictors)`: from each predicting channel at each delay, to each channel now.
"""

import numpy as np
from scipy.linalg import solve
from scipy.linalg.blas import cherk
from scipy.ndimage import uniform_filter1d

from bsstoolkit.signals.recording import Array

MOST_PREDICTORS = 8  # channels; those between them in a large array add little but unknowns
ITERATIONS = 4  # each gains about half as much as the last
VARIANCE_FLOOR = 1e-3  # relative to a frequency's mean power, or pauses would decide the filter
LOADING = 1e-5  # of the diagonal: covers copied channels and single precision


def predictors(n_channels: int) -> range:
    """The channels whose past predicts all channels."""
    return range(0, n_channels, -(-n_channels // MOST_PREDICTORS))


def wpe(spectra: Array, taps: int, delay: int, used: Array, start: Array | None = None) -> Array:
    """The prediction filters, learned from the frames that the mask `used` selects."""
    filters = start
    for _ in range(ITERATIONS):
        early = spectra if filters is None else spectra - late_part(spectra, filters, delay)
        weights = _weights(early) * used
        pairs = zip(spectra.swapaxes(0, 1), weights, strict=True)
        filters = np.array([_predictor(_gram(x, w, taps, delay), len(x)) for x, w in pairs])
        filters = filters.reshape(len(filters), len(spectra), taps, -1).astype(np.complex64)
    assert filters is not None
    return filters


def late_part(spectra: Array, filters: Array, delay: int) -> Array:
    """What the frames from `delay` back predict of each frame."""
    x = spectra[predictors(len(spectra))].swapaxes(0, 1)
    late = np.zeros((len(x), len(spectra), x.shape[2]), x.dtype)
    for tap in range(filters.shape[2]):
        late[..., delay + tap :] += (
            np.ascontiguousarray(filters[:, :, tap]) @ x[..., : -delay - tap]
        )
    return late.swapaxes(0, 1)


def predictability(spectra: Array, taps: int, delay: int, folds: tuple[Array, Array]) -> Array:
    """At each frequency, the share of one fold's frames that the other fold's filter foresees.

    On its own frames a filter foresees much even of a dry voice, by overfitting.
    """
    n, shares = len(spectra), np.zeros(spectra.shape[1])
    for f, weights in enumerate(_weights(spectra)):
        grams = [_gram(spectra[:, f], weights * fold, taps, delay) for fold in folds]
        for train, test in (grams, grams[::-1]):
            foreseen = np.vdot(_predictor(train, n), test[:n, n:]).real
            shares[f] += foreseen / (np.trace(test[:n, :n]).real + 1e-30) / 2
    return shares


def _weights(early: Array) -> Array:
    """`(frequencies, frames)`: one over the standard deviation of the wanted sound."""
    power = uniform_filter1d(np.mean(early.real**2 + early.imag**2, axis=0), 3, axis=0)
    return (abs(power) + VARIANCE_FLOOR * abs(power).mean(axis=1, keepdims=True) + 1e-20) ** -0.5


def _gram(x: Array, weights: Array, taps: int, delay: int) -> Array:
    """The upper triangle of the weighted covariance of a frame stacked on its delayed frames."""
    past = x[predictors(len(x))]
    stacked = np.zeros((len(x) + taps * len(past), x.shape[1]), np.complex64)
    stacked[: len(x)] = x
    for lag, rows in enumerate(stacked[len(x) :].reshape(taps, *past.shape), delay):
        rows[:, lag:] = past[:, :-lag]
    stacked *= weights
    return cherk(1, stacked.T, trans=2).conj().astype(complex)


def _predictor(gram: Array, n: int) -> Array:
    """`(n, taps × predictors)`: the least-squares filter from the delayed frames to the frame."""
    past = gram[n:, n:]
    past = past + np.diag(LOADING * (past.diagonal().real + past.diagonal().real.mean()) + 1e-30)
    return solve(past, gram[:n, n:].conj().T, assume_a="pos", check_finite=False).conj().T
