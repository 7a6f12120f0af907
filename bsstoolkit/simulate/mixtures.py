"""Convolutive mixtures of known sources. Filters are `(taps, sensors, sources)`."""

from collections.abc import Sequence

import numpy as np
import scipy  # which loads `signal` only on use

from bsstoolkit.errors import InputError
from bsstoolkit.signals.filters import as_filters
from bsstoolkit.signals.recording import Array, as_signals

# The transfer function H[z] of the paper's convolutive experiment.
PAPER_FILTERS = np.array(
    [
        [[0.59, -0.67, 0.89], [0.42, 0.42, -0.92], [0.41, -0.91, -0.34],
         [0.14, -0.44, 0.86], [0.04, -0.73, -0.95], [-0.86, -0.04, 0.41]],
        [[-0.89, 0.80, -0.78], [0.65, -0.25, 0.58], [0.99, 0.19, 0.48],
         [-0.75, -0.85, 0.99], [-0.70, -0.76, 0.81], [0.32, -0.23, -0.19]],
        [[0.40, -0.12, -0.51], [-0.55, 0.71, 0.88], [-0.28, -0.71, -0.41],
         [0.64, 0.93, 0.63], [0.43, -0.70, -0.98], [0.72, 0.53, -0.03]],
        [[-0.07, 0.69, -0.05], [0.45, 0.56, -0.94], [0.24, -0.29, 0.42],
         [-0.02, -0.21, -0.89], [-0.03, 0.63, -0.21], [0.06, -0.73, -0.55]],
    ]
)  # fmt: skip
PAPER_FILTERS.flags.writeable = False


def random_filters(n_sensors: int, taps: Sequence[int], *, random_state: int = 0) -> Array:
    """Draw FIR filters with standard Gaussian taps.

    Parameters
    ----------
    n_sensors
        How many sensors hear each source.
    taps
        The length of each source's filters.
    random_state
        The seed.

    Returns
    -------
    ndarray
        `(taps, sensors, sources)`, with zeros after the shorter filters.

    Raises
    ------
    InputError
        If there is no sensor, no source, or a filter with no tap.

    Examples
    --------
    >>> random_filters(4, taps=(3, 5)).shape
    (5, 4, 2)
    """
    if n_sensors < 1 or min(taps, default=0) < 1:
        raise InputError(f"Got {n_sensors} sensors and taps {taps}. Each must be at least 1.")
    filters = np.random.default_rng(random_state).standard_normal((max(taps), n_sensors, len(taps)))
    return filters * (np.arange(max(taps))[:, None, None] < np.asarray(taps))


def mix(sources: Array, filters: Array, *, snr: float = np.inf, random_state: int = 0) -> Array:
    """Filter the sources, sum them at each sensor, and add white noise.

    Parameters
    ----------
    sources
        `(sources, samples)`. If they or the filters are complex, the noise is circular.
    filters
        `(taps, sensors, sources)`, such as `PAPER_FILTERS`.
    snr
        The mixture's power over the noise's, in dB.
    random_state
        The seed of the noise.

    Returns
    -------
    ndarray
        `(sensors, samples)`, as long as the sources.

    Raises
    ------
    InputError
        If the filters are not for this many sources.

    Examples
    --------
    >>> mix(np.eye(3, 100), PAPER_FILTERS, snr=40).shape
    (6, 100)
    """
    sources, filters = as_signals(sources), np.asarray(filters)
    if filters.ndim != 3 or filters.shape[2] != len(sources):
        raise InputError(
            f"Filters of shape {filters.shape} do not fit {len(sources)} sources. "
            "Give filters as (taps, sensors, sources), and sources as (sources, samples)."
        )
    images = scipy.signal.fftconvolve(sources[:, None], filters.T, axes=2)[..., : sources.shape[1]]
    clean = images.sum(axis=0)
    rng = np.random.default_rng(random_state)
    noise = rng.standard_normal(clean.shape)
    if np.iscomplexobj(clean):
        noise = (noise + 1j * rng.standard_normal(clean.shape)) / np.sqrt(2)
    return clean + noise * clean.std() * 10 ** (-snr / 20)


def filter_error(true: Array, estimated: Array) -> Array:
    """How far estimated filters are from the true ones, whatever their order, gain and delay.

    This is the normalised projection misalignment: the share of a true filter's energy that the
    best-fitting multiple of its estimate leaves. The sources are matched one to one.

    Parameters
    ----------
    true, estimated
        `(taps, sensors, sources)`, real or complex. Their taps and sources may differ in number.

    Returns
    -------
    ndarray
        dB for each true source: −40 is an error of 1%, and 0 is a source that was missed.

    Raises
    ------
    InputError
        If the sensors differ in number, or a filter is zero or not finite.

    References
    ----------
    D. R. Morgan, J. Benesty and M. M. Sondhi, "On the evaluation of estimated impulse responses",
    IEEE Signal Processing Letters 5(7), 1998.

    Examples
    --------
    >>> filter_error(PAPER_FILTERS, -2 * PAPER_FILTERS[:3, :, ::-1]).round(1).tolist()
    [-14.0, -6.8, -7.1]
    """
    H, G = (h / np.linalg.norm(h, axis=(0, 1)) for h in map(as_filters, (true, estimated)))
    if H.shape[1] != G.shape[1]:
        raise InputError(f"The shapes {H.shape} and {G.shape} differ in the number of sensors.")
    products = scipy.signal.fftconvolve(H[..., None], G[::-1, :, None].conj(), axes=0).sum(axis=1)
    shares = np.pad(abs(products).max(axis=0) ** 2, ((0, 0), (0, H.shape[2])))
    matched = shares[scipy.optimize.linear_sum_assignment(shares, maximize=True)]
    return 10 * np.log10(np.maximum(1 - matched, np.finfo(float).eps))
