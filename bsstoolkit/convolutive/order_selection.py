"""Order selection: the length of a source's filter, by penalised likelihood."""

import numpy as np
from scipy.fft import fft
from scipy.linalg import eigh

from bsstoolkit.signals.filters import to_bins
from bsstoolkit.signals.frames import lag_matrix
from bsstoolkit.signals.recording import Array

LONG_TAPS = 28  # from here, the subspace understates a filter's length, and shows mixtures of them
ORDER_PENALTY = 15.0  # log-likelihood per coefficient; above BIC's, as the variances are fitted
NOTCH_PENALTY = 1000.0  # log-likelihood per neper of a notch common to all sensors, seldom real
ROBUST_SCALE = 4.0  # a frequency's loss per coefficient above which it grows only logarithmically


def penalty(taps: Array, weight: float, *, deepest: float = np.inf) -> float:
    """The penalty of a unit-norm `(taps, sensors)` filter, for its length and common notches.

    Notches count only up to a depth of `deepest` nepers.
    """
    return weight * (taps.size - len(taps)) + NOTCH_PENALTY * min(notch_depth(taps), deepest)


def prune(taps: Array, information: Array, weight: float) -> Array:
    """The filter, this or a shorter one, that best trades likelihood against its penalty."""
    best, least = taps, penalty(taps, weight)
    response = to_bins(taps, len(information))
    for length in range(len(taps) - 1, 0, -1)[: LONG_TAPS // 2]:
        shorter, loss = nearest_filter(response, information, length)
        if loss > least:
            break
        # A tap that only fills a notch is not worth keeping: the notch may be real.
        if (total := loss + penalty(shorter, weight, deepest=notch_depth(best))) < least:
            best, least = shorter, total
    return best


def notch_depth(taps: Array) -> float:
    """The mean dip of the log energy over frequency, past twice what random taps give."""
    energy = np.sum(np.abs(fft(taps, 256, axis=0)) ** 2, axis=1)
    return max(-float(np.mean(np.log(energy + 1e-9))) - 1 / taps.shape[1], 0)


def nearest_filter(h: Array, information: Array, length: int) -> tuple[Array, float]:
    """The filter of `length` taps nearest to a frequency response, and the log-likelihood lost.

    This is SIMO identification in the likelihood's metric. Only a response's direction at each
    frequency counts, so a factor common to all sensors drops out at no loss.
    """
    scale = ROBUST_SCALE * (h.shape[1] - 1)
    energy = np.vecdot(h, h).real + 1e-12
    certainty = np.trace(information, axis1=1, axis2=2).real * energy
    known = np.maximum(certainty / (certainty + 100), 1e-9)
    dual = h / energy[:, None]
    along = known[:, None, None] * dual[:, :, None] * dual.conj()[:, None]
    weights = energy + 1e-3
    for _ in range(3):
        A, B = (lag_matrix(form * weights[:, None, None], length) for form in (information, along))
        ridge = (1e-3 * np.trace(B) / len(B) + 1e-12 * np.trace(A)).real * np.eye(len(B))
        shorter = eigh(B, A + B + ridge, subset_by_index=2 * [len(B) - 1])[1].reshape(length, -1)
        g = to_bins(shorter, len(information))
        common = np.abs(np.vecdot(dual, g)) ** 2
        common += 1e-3 * np.average(common, weights=known)
        losses = np.abs(np.vecdot(g, (information @ g[..., None])[..., 0])) / common
        weights = 1 / (common * (1 + losses / scale))
    return shorter / np.linalg.norm(shorter), scale * float(np.sum(np.log1p(losses / scale)))
