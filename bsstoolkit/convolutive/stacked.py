"""The paper's steps: stacking, R_Y(t, τ), block diagonalization and SIMO identification."""

import numpy as np
from scipy.fft import irfft

from bsstoolkit.algorithms.simo import identify_filter
from bsstoolkit.algorithms.stacking import stack
from bsstoolkit.convolutive.evidence import Evidence
from bsstoolkit.convolutive.likelihood import Filters, Likelihood
from bsstoolkit.convolutive.subspace import TOLERANCE
from bsstoolkit.errors import collect_warnings
from bsstoolkit.jbd import block_diagonalize
from bsstoolkit.jbd.blocks import block_slices
from bsstoolkit.signals.correlation import lagged_correlations
from bsstoolkit.signals.recording import Array
from bsstoolkit.signals.whitening import whiten

LAGS = 3  # the paper's 0, 1 and 2; a large block needs more to hold together
STRICT = 1.5  # misfit of a filter: a true one has up to about this, a truncated one may have 2
SEGMENTS = 32  # enough to follow syllables, few enough for each matrix to be sure
LARGEST = 36  # order of the matrices, for the default solver
LARGEST_IN_PAPER = 20  # the paper's solvers cost its sixth power


def identify_filters(
    likelihood: Likelihood, longest: int, solver: str, random_state: int
) -> Filters:
    """One filter of up to `longest` taps for each source.

    If the subspace leaves the depth or the block sizes in doubt, both readings of it are tried.
    """
    evidence, largest = likelihood.evidence, LARGEST if solver == "fast" else LARGEST_IN_PAPER
    space = evidence.filter_space
    layouts = {space.blocks(longest, largest, limit): limit for limit in (STRICT, TOLERANCE)}
    trials = [
        _identify(evidence, space.basis(depth, limit), partition, solver, random_state)
        for (depth, partition), limit in layouts.items()
    ]
    return min(trials, key=likelihood.misfit)


def _identify(
    evidence: Evidence,
    basis: Array,
    partition: tuple[int, ...] | None,
    solver: str,
    random_state: int,
) -> Filters:
    # Y is the stacked sensors, on the part of their signal subspace that whole filters span.
    # There a source whose filter has L taps has a block of size depth − L + 1.
    depth, n_sensors, size = basis.shape
    basis = basis[::-1].reshape(-1, size)
    Y = (basis.T @ stack(frame, depth) for frame in _matched(evidence))

    R = _pool(lagged_correlations(Y, range(max(LAGS, max(partition or [0]) // 2 + 1))))
    whitening = whiten(R[:, 0].mean(axis=0), rank=size, tolerance=1e-6)
    R = whitening.congruence(R).reshape(-1, size, size)
    with collect_warnings(silent=True):  # the likelihood is the judge of these blocks
        found = block_diagonalize(
            R,
            partition=partition,
            n_blocks=evidence.count,
            method=solver,
            random_state=random_state,
        )

    shifts = basis @ whitening.matrix.T @ found.diagonalizer
    blocks = block_slices(found.partition)
    return [identify_filter(shifts[:, k], n_sensors, whole=True) for k in blocks]


def _matched(evidence: Evidence) -> Array:
    """`(frames, sensors, samples)`: the sensors times the inverse of their signal covariance.

    Correlating these with one source's filter leaves that source alone.
    """
    subspace = evidence.subspace
    noise = subspace.noise(evidence.count)[:, None]
    powers = np.maximum(subspace.powers[:, : evidence.count] - noise, 0.1 * noise)
    # One gain for all sources keeps the blocks; this one flattens the spectrum and mutes noise.
    trust = (powers[:, -1:] / (powers[:, -1:] + 2 * noise)) ** 2
    gain = trust / np.sqrt(np.mean(1 / powers, axis=1, keepdims=True))
    matched = irfft(subspace.matrices(gain / powers) @ evidence.frames.spectra, axis=0)
    return matched[len(matched) // 4 : -len(matched) // 4].T.copy()


def _pool(matrices: Array) -> Array:
    """Sum runs of frames into segments, and bring loud and quiet segments nearer in weight."""
    starts = np.unique(np.arange(SEGMENTS) * len(matrices) // SEGMENTS)
    pooled = np.add.reduceat(matrices, starts)
    powers = np.trace(pooled[:, 0], axis1=1, axis2=2)
    return pooled / (powers + 0.1 * powers.mean())[:, None, None, None]
