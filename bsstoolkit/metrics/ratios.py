"""BSS Eval's SDR, SIR and SAR, and the scale-invariant SDR.

E. Vincent, R. Gribonval and C. Févotte, "Performance measurement in blind audio source
separation", IEEE Trans. Audio, Speech, and Language Processing 14(4), 2006.
J. Le Roux, S. Wisdom, H. Erdogan and J. R. Hershey, "SDR – half-baked or well done?", ICASSP 2019.
"""

from functools import partial

import numpy as np

from bsstoolkit.display import counted
from bsstoolkit.errors import warn
from bsstoolkit.metrics.correlation import cosine, overlap
from bsstoolkit.signals.recording import Array

EVAL_TAPS = 512  # length of the distortion filter that BSS Eval allows
MAX_TOTAL_TAPS = 8192  # summed over the references: the order of the system that is solved
LOADING = 1e-14  # diagonal loading of that system, for references that depend on one another
MIN_SHARE = 1e-15  # energy shares are clipped here, since ratios beyond ±150 dB are rounding
MIN_ALIGNMENT_GAIN = 1.0  # dB that removing a delay must gain before we depart from BSS Eval


def decibels(share: Array) -> Array:
    """The ratio of a share of energy to the rest."""
    share = np.clip(share, MIN_SHARE, 1 - MIN_SHARE)
    return 10 * np.log10(share / (1 - share))


def si_sdr(estimates: Array, references: Array, delays: Array) -> Array:
    """The scale-invariant SDR of each estimate against the reference in its row."""
    pairs = zip(estimates, references, delays, strict=True)
    return decibels(np.array([cosine(*overlap(*pair)) for pair in pairs]) ** 2)


def distortion_ratios(estimates: Array, references: Array, delays: Array) -> Array:
    """SDR, SIR and SAR, `(3, references)`, of each estimate against the reference in its row.

    BSS Eval's filter forgives delays from 0 to 511 samples. Any other delay is removed first.
    """
    count, length = len(references), min(estimates.shape[1], references.shape[1])
    # A filter with as many taps as there are samples would turn any reference into the estimate.
    taps = max(min(EVAL_TAPS, MAX_TOTAL_TAPS // count, length // max(count + 1, 4)), 1)
    if taps < EVAL_TAPS:
        warn(
            "filter-shortened",
            f"With {counted(count, 'reference')} of {length} samples, SDR, SIR and SAR allow a "
            f"filter of {taps} taps, not BSS Eval's {EVAL_TAPS}. That needs at most "
            f"{MAX_TOTAL_TAPS // EVAL_TAPS} references of {EVAL_TAPS * max(count + 1, 4)} samples.",
        )
    ratios = _bss_eval(*overlap(estimates, references, 0), taps)
    for delay in {int(delay) for delay in delays if not 0 <= delay < taps}:
        aligned = _bss_eval(*overlap(estimates, references, delay), taps)
        better = (delays == delay) & (aligned[0] > ratios[0] + MIN_ALIGNMENT_GAIN)
        ratios[:, better] = aligned[:, better]
    if len(references) == 1:
        ratios[1] = np.inf  # nothing can interfere
    return ratios


def _bss_eval(estimates: Array, references: Array, taps: int) -> Array:
    from fast_bss_eval.numpy.metrics import square_cosine_metrics  # may load PyTorch: not early

    # Its `bss_eval_sources` either chooses a matching of its own or, under NumPy 2, fails.
    cosines = partial(square_cosine_metrics, filter_length=taps, load_diag=LOADING)
    if np.isrealobj(estimates) and np.isrealobj(references):
        own, every = map(np.diag, cosines(references, estimates))
    else:  # a complex filter on s is a pair of real ones, on s and on js
        y, s, js = (_side_by_side(x, taps) for x in (estimates, references, 1j * references))
        own = np.array(
            [cosines(np.array(pair), y)[1][0, k] for k, pair in enumerate(zip(s, js, strict=True))]
        )
        every = cosines(np.vstack([s, js]), y)[1][0]
    every = np.maximum(every, MIN_SHARE)
    return decibels(np.array([own, own / every, every]))


def _side_by_side(signals: Array, gap: int) -> Array:
    return np.hstack([signals.real, np.zeros((len(signals), gap)), signals.imag])
