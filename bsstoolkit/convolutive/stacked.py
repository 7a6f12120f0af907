"""What `fit` chooses for the paper's steps: the depth, the block sizes and the weighting."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft

from bsstoolkit.convolutive.analysis import ArrayAnalysis
from bsstoolkit.convolutive.subspace import LOOSE_MISFIT
from bsstoolkit.signals.correlation import lagged_correlations
from bsstoolkit.signals.recording import Array
from bsstoolkit.signals.whitening import whiten

LAGS = 3  # the paper's lags 0, 1 and 2; a large block needs more to stay connected
STRICT_MISFIT = 1.5  # as LOOSE_MISFIT: true filters reach about this, truncated ones 2
SEGMENTS = 32  # enough to follow syllables, few enough to estimate each matrix well
MAX_ORDER = 36  # largest order of R_Y for the default solver, which bounds its time
MAX_SLOW_ORDER = 20  # the same for the paper's solvers, which take O(n⁶)


class Layout(NamedTuple):
    """How the sensors are stacked. A filter of L taps then gives a block of size depth − L + 1."""

    depth: int
    partition: tuple[int, ...] | None
    basis: Array  # (depth × sensors, n): the part of the signal subspace that whole filters span


def layouts(analysis: ArrayAnalysis, longest: int, solver: str) -> Iterator[Layout]:
    """One layout for filters of up to `longest` taps, or two if their lengths are in doubt."""
    space, largest = analysis.filter_space, MAX_ORDER if solver == "fast" else MAX_SLOW_ORDER
    limits = {
        space.blocks(longest, largest, limit): limit for limit in (STRICT_MISFIT, LOOSE_MISFIT)
    }
    for (depth, partition), limit in limits.items():
        basis = space.basis(depth, limit)
        yield Layout(depth, partition, basis[::-1].reshape(-1, basis.shape[2]))


def segment_correlations(Y: Iterable[Array], layout: Layout) -> tuple[Array, Array]:
    """The whitened R_Y(t, τ) of the stacked frames as `(m, n, n)`, and the whitening matrix."""
    size = layout.basis.shape[1]
    R = _pool(lagged_correlations(Y, range(max(LAGS, max(layout.partition or [0]) // 2 + 1))))
    whitening = whiten(R[:, 0].mean(axis=0), rank=size, tolerance=1e-6)
    return whitening.congruence(R).reshape(-1, size, size), whitening.matrix


def prefiltered(analysis: ArrayAnalysis) -> Array:
    """`(frames, sensors, samples)`: the sensors times the inverse of their signal covariance.

    Correlating these with one source's filter leaves that source alone.
    """
    subspace = analysis.subspace
    noise = subspace.noise(analysis.count)[:, None]
    powers = np.maximum(subspace.powers[:, : analysis.count] - noise, 0.1 * noise)
    # One gain for all sources keeps the blocks; this one flattens the spectrum and mutes noise.
    trust = (powers[:, -1:] / (powers[:, -1:] + 2 * noise)) ** 2
    gain = trust / np.sqrt(np.mean(1 / powers, axis=1, keepdims=True))
    matched = irfft(subspace.matrices(gain / powers) @ analysis.frames.spectra, axis=0)
    return matched[len(matched) // 4 : -len(matched) // 4].T.copy()


def _pool(matrices: Array) -> Array:
    """Sum runs of frames into segments, and bring loud and quiet segments nearer in weight."""
    starts = np.unique(np.arange(SEGMENTS) * len(matrices) // SEGMENTS)
    pooled = np.add.reduceat(matrices, starts)
    powers = np.trace(pooled[:, 0], axis1=1, axis2=2)
    return pooled / (powers + 0.1 * powers.mean())[:, None, None, None]
