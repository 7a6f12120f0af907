"""FIR filters as `(taps, sensors, sources)` arrays, and their frequency responses.

A real signal's spectrum has an odd number of bins, from zero to half the sampling rate. A complex
one's has an even number, in the order of the FFT. So the number of bins tells which it is.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import fft

from bsstoolkit.errors import InputError
from bsstoolkit.signals.recording import Array


def as_filters(values: Any) -> Array:
    """`values` as finite filters, none of which is all zero."""
    filters = np.asarray(values)
    if filters.ndim != 3 or filters.dtype.kind not in "iufc":
        raise InputError(
            f"The filters have shape {filters.shape}. Give numbers as (taps, sensors, sources)."
        )
    if not (filters.size and np.isfinite(filters).all() and filters.any(axis=(0, 1)).all()):
        raise InputError("A source's filters are all zero or not finite. Leave that source out.")
    return filters.astype(np.result_type(filters, float))


def join(filters: Sequence[Array]) -> Array:
    """One `(taps, sensors)` filter a source as one array, with zeros after the shorter ones."""
    taps = max(map(len, filters))
    return np.stack([np.pad(h, ((0, taps - len(h)), (0, 0))) for h in filters], axis=2)


def split(filters: Array) -> list[Array]:
    """The inverse of `join`."""
    return [h[: np.flatnonzero(h.any(axis=1))[-1] + 1] for h in np.moveaxis(filters, 2, 0)]


def to_bins(taps: Array, n_bins: int) -> Array:
    """The frequency response, along the first axis."""
    return fft.rfft(taps, 2 * n_bins - 2, axis=0) if n_bins % 2 else fft.fft(taps, n_bins, axis=0)


def to_lags(spectrum: Array) -> Array:
    """The inverse of `to_bins`, with negative lags last."""
    return fft.irfft(spectrum, axis=0) if len(spectrum) % 2 else fft.ifft(spectrum, axis=0)
