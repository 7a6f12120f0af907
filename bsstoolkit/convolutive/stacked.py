"""What `fit` chooses for the paper's steps: the depth, the block sizes and the weighting."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bsstoolkit.algorithms.stacking import stack
from bsstoolkit.convolutive.analysis import ArrayAnalysis
from bsstoolkit.convolutive.order_selection import LONG_TAPS
from bsstoolkit.convolutive.subspace import LOOSE_MISFIT
from bsstoolkit.errors import InputError
from bsstoolkit.signals.filters import to_lags
from bsstoolkit.signals.recording import Array
from bsstoolkit.signals.whitening import whiten

LAGS = 3  # the paper's lags 0, 1 and 2; a large block needs more to stay connected
STRICT_MISFIT = 1.5  # as LOOSE_MISFIT: true filters reach about this, truncated ones 2
SEGMENTS = 32  # enough to follow syllables, few enough to estimate each matrix well
MAX_ORDER = 36  # largest order of R_Y for the default solver, which bounds its time
MAX_SLOW_ORDER = 20  # the same for the paper's solvers, which take O(n⁶)


class Layout(NamedTuple):
    """The frames to stack and their depth, the subspace to keep, and the block sizes in it."""

    frames: Array  # (frames, sensors, samples)
    depth: int
    projection: Array  # (n, depth × sensors): onto that subspace, and whitening
    basis: Array  # (depth × sensors, n): back from it, to the sensors as they were recorded
    partition: tuple[int, ...] | None

    def lags(self, count: int) -> range:
        return range(max(LAGS, max(self.partition or [len(self.projection) // count]) // 2 + 1))


def layouts(
    analysis: ArrayAnalysis, longest: int, solver: Any, depth: int | None
) -> Iterator[Layout]:
    """One layout for filters of up to `longest` taps, or more if their lengths are in doubt.

    A given `depth` stacks the sensors themselves, as the paper does. Otherwise the prefiltered
    sensors are stacked just deeper than the longest filter, which is more accurate in noise.
    """
    space, largest = analysis.filter_space, MAX_ORDER if solver == "fast" else MAX_SLOW_ORDER
    limits = {space.blocks(longest, largest, x): x for x in (STRICT_MISFIT, LOOSE_MISFIT)}
    frames = analysis.frames.samples.swapaxes(0, 1) if depth else _prefiltered(analysis)
    if depth and depth > frames.shape[2] // 2:
        raise InputError(f"depth is {depth}. Give at most {frames.shape[2] // 2}, or leave it out.")
    if not depth and (window := max(window for window, _ in limits)) > LONG_TAPS:
        limits[window + LONG_TAPS // 4, None] = STRICT_MISFIT
    for (window, shifts), limit in limits.items():
        colouring = np.kron(np.eye(depth or window), np.linalg.inv(analysis.whitener))
        if depth:
            # A filter with k shifts in the window has window − k + 1 taps.
            sizes = [depth + window - k for k in shifts or [2] * analysis.count]
            if sum(sizes) > len(colouring):
                sizes = [len(x) for x in np.array_split(colouring, analysis.count)]
            covariance = _covariance(frames, depth, np.eye(len(colouring)))
            pca = whiten(covariance, rank=sum(sizes), tolerance=1e-10)
            yield Layout(frames, depth, pca.matrix, colouring @ pca.inverse, tuple(sizes))
        else:
            basis = space.basis(window, limit)[::-1].reshape(len(colouring), -1)
            pca = whiten(_covariance(frames, window, basis), rank=basis.shape[1], tolerance=1e-6)
            basis = basis @ pca.matrix.conj().T
            yield Layout(frames, window, basis.conj().T, colouring @ basis, shifts)


def _covariance(frames: Array, depth: int, basis: Array) -> Array:
    """Of the stacked frames on `basis`, with loud and quiet frames nearer in weight."""
    projected = (basis.conj().T @ stack(frame, depth) for frame in frames)
    return levelled(np.array([[y @ y.conj().T / y.shape[1]] for y in projected])).mean(axis=(0, 1))


def _prefiltered(analysis: ArrayAnalysis) -> Array:
    """`(frames, sensors, samples)`: the sensors times the inverse of their signal covariance.

    Correlating these with one source's filter leaves that source alone.
    """
    subspace = analysis.subspace
    noise = subspace.noise(analysis.count)[:, None]
    powers = np.maximum(subspace.powers[:, : analysis.count] - noise, 0.1 * noise)
    # One gain for all sources keeps the blocks; this one flattens the spectrum and mutes noise.
    trust = (powers[:, -1:] / (powers[:, -1:] + 2 * noise)) ** 2
    gain = trust / np.sqrt(np.mean(1 / powers, axis=1, keepdims=True))
    matched = to_lags(subspace.matrices(gain / powers) @ analysis.frames.spectra)
    return matched[len(matched) // 4 : -len(matched) // 4].T.copy()


def levelled(R: Array) -> Array:
    """R_Y `(segments, lags, n, n)`, with loud and quiet segments brought nearer in weight."""
    powers = np.linalg.norm(R, axis=(2, 3)).max(axis=1)
    return R / (powers / powers.mean() + 0.1)[:, None, None, None]
