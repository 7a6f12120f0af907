"""A single-channel Wiener post-filter, on frames short enough to follow a syllable's edges.

K. U. Simmer, J. Bitzer and C. Marro, "Post-filtering techniques", in Microphone Arrays, 2001.
"""

import numpy as np

from bsstoolkit.signals.recording import Array
from bsstoolkit.signals.stft import istft, stft


def postfilter(estimates: Array, mixtures: Array, leakage: Array) -> Array:
    """Each estimate, turned down where it is far below the rest of its mixture.

    Both are `(rows, samples)`, and `leakage` is the share of the rest's power that the
    estimates are taken to hold, at each of the frames' frequencies.
    """
    length = 2 * (len(leakage) - 1)
    spectra = stft(estimates, length)
    scale = 2.0 ** -int(np.frexp(abs(mixtures).max(initial=0))[1])  # lest the squares overflow
    own, rest = abs(scale * spectra) ** 2, abs(stft(scale * (mixtures - estimates), length)) ** 2
    rest *= leakage[:, None].astype(rest.dtype)
    return istft(spectra * (own / (own + rest + np.finfo(own.dtype).tiny)), estimates.shape[1])
