"""Lagged correlation matrices R_Y(t, τ)."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bsstoolkit.errors import InputError
from bsstoolkit.signals.recording import Array, as_finite_signals, whole_number


def lagged_correlations(
    signals: Any, lags: Iterable[int] = (0, 1, 2), segments: int = 32, *, symmetric: bool = False
) -> Array:
    """The paper's R_Y(t, τ): the mean of y(t) y(t − τ)ᴴ within each segment, at each lag.

    Parameters
    ----------
    signals : (n, samples) array
        Real or complex, usually from `stack`. No mean is removed.
    lags : sequence of int
        The lags τ in samples, from 0 up.
    segments : int
        Into how many equal stretches the signals are cut.
    symmetric : bool
        Return (R + Rᴴ) / 2, for solvers that need Hermitian matrices. Each source's block
        then falls into two, so the sources are harder to find.

    Returns
    -------
    ndarray
        `(segments, lags, n, n)`.

    Raises
    ------
    InputError
        If a sample is not finite, or a segment is no longer than the largest lag.

    Examples
    --------
    >>> lagged_correlations(np.ones((18, 1000)), lags=(0, 1, 2), segments=32).shape
    (32, 3, 18, 18)
    """
    Y, lags = as_finite_signals(signals), as_lags(lags)
    if Y.shape[1] // whole_number(segments, "segments", 1) <= max(lags):
        raise InputError(
            f"{Y.shape[1]} samples are too few for {segments} segments and a lag of {max(lags)}. "
            "Ask for fewer segments. Signals are (channels, samples)."
        )
    pieces = np.array_split(Y, segments, axis=1)
    R = np.array([[_correlation(y, lag) for lag in lags] for y in pieces])
    return (R + R.conj().mT) / 2 if symmetric else R


def as_lags(lags: Any) -> tuple[int, ...]:
    if not np.iterable(lags) or not (lags := tuple(lags)):
        raise InputError(f"Got lags={lags!r}. Give a sequence, such as (0, 1, 2).")
    return tuple(whole_number(lag, "A lag", 0) for lag in lags)


def _correlation(y: Array, lag: int) -> Array:
    length = y.shape[1] - lag
    return y[:, lag:] @ y[:, :length].conj().T / length
