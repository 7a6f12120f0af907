"""The paper's last two steps as functions of arrays: from B to the filters, and to the sources."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from scipy.linalg import orth

from bsstoolkit.algorithms.equaliser import apply_equaliser, convolve, design_equaliser
from bsstoolkit.algorithms.simo import fit_filter, identify_filter
from bsstoolkit.algorithms.stacking import stack
from bsstoolkit.convolutive.order_selection import LONG_TAPS
from bsstoolkit.convolutive.subbands import filter_along
from bsstoolkit.errors import InputError, warn
from bsstoolkit.jbd import BlockDiagonalization
from bsstoolkit.jbd.blocks import block_slices
from bsstoolkit.signals.filters import as_filters, join, to_bins
from bsstoolkit.signals.recording import Array, as_finite_signals, whole_number

HALF_WEIGHT_SNR = 10.0  # a direction of a block with this SNR (as a ratio) counts half in the fit
MAX_UNFITTED = 0.5  # dimensions of a block that its filter may leave unexplained with no warning


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StackedBlocks(BlockDiagonalization):
    """The blocks that `separate` found, whose R_Y is of the stacked channels' whitened subspace.

    Attributes
    ----------
    basis : (depth × channels, n) array
        Takes a direction of that subspace back to the stacked channels.
    matched : bool
        Whether the channels were first multiplied by their inverse spectral covariance. Then a
        block of B itself spans the depth − taps + 1 whole shifts of a filter.
    """

    basis: Array
    matched: bool

    @classmethod
    def of(cls, found: BlockDiagonalization, basis: Array, *, matched: bool) -> Self:
        parts = (getattr(found, field.name) for field in fields(found))
        return cls(*parts, basis=basis, matched=matched)


def identify_filters(found: BlockDiagonalization, n_channels: int) -> Array:
    """Each block's filters, by the subspace method of blind SIMO identification.

    A block of B⁻ᴴ spans the depth + taps − 1 shifts of one source's filters. The filters and
    their length are fitted to it, with less weight on directions that the noise dominates.

    Parameters
    ----------
    found : BlockDiagonalization
        Of the R_Y of `stack(x, depth)`, not whitened; or the `blocks` of a separation.
    n_channels : int
        The number of rows of x.

    Returns
    -------
    ndarray
        `(taps, channels, sources)`, with zeros after the shorter filters. A source's filters have
        unit norm, and are known only up to a factor.

    Raises
    ------
    InputError
        If the order of the matrices is no multiple of `n_channels`.

    References
    ----------
    E. Moulines, P. Duhamel, J.-F. Cardoso and S. Mayrargue, "Subspace methods for the blind
    identification of multichannel FIR filters", IEEE Trans. Signal Processing 43, 1995.

    Examples
    --------
    >>> import bsstoolkit as bss
    >>> x = bss.simulate.mix(bss.datasets.voices().data, bss.simulate.PAPER_FILTERS, snr=40)
    >>> R = bss.convolutive.lagged_correlations(stack(x, 3), lags=(0, 1, 2), segments=32)
    >>> identify_filters(bss.block_diagonalize(R, n_blocks=3), n_channels=6).shape
    (4, 6, 3)
    """
    if not isinstance(found, BlockDiagonalization):
        raise InputError(f"Got a {type(found).__name__}. Give what `block_diagonalize` returns.")
    B, blocks = found.diagonalizer, block_slices(found.partition)
    basis = found.basis if isinstance(found, StackedBlocks) else np.eye(len(B))
    if len(basis) % whole_number(n_channels, "n_channels", 2):
        raise InputError(
            f"The matrices have order {len(basis)}, which is no multiple of {n_channels} channels. "
            "Give the number of channels that were stacked."
        )
    if isinstance(found, StackedBlocks) and found.matched:
        return join([_from_whole_shifts(basis @ B[:, k], n_channels) for k in blocks])

    mixing, covariance = basis @ np.linalg.inv(B).conj().T, _covariance(found.matrices)
    depth, fits = len(basis) // n_channels, []
    for k in blocks:
        columns = orth(mixing[:, k])
        if covariance is not None:
            projector = mixing[:, k] @ B[:, k].conj().T
            columns = _weighted_axes(projector, basis, covariance)
        # In noise a block can lose its weakest directions to another, so its size is only a hint.
        size = max(k.stop - k.start, len(B) // len(blocks))
        fits.append(fit_filter(columns, n_channels, max(size - depth, 0) + 1))
    filters, unfitted = zip(*fits, strict=True)
    if max(unfitted) > MAX_UNFITTED:
        warn(
            "model-misfit",
            f"The blocks {found.partition} are not each the shifts of one filter, so the sources "
            "may stay mixed. Check the number of blocks, and that depth × channels is at least "
            "the sum of depth + taps − 1 over the sources. In noise, `separate` does better.",
        )
    return join(filters)


def _from_whole_shifts(shifts: Array, n_channels: int) -> Array:
    depth, size = len(shifts) // n_channels, shifts.shape[1]
    if depth < LONG_TAPS + LONG_TAPS // 4 or size < LONG_TAPS // 4:
        return identify_filter(shifts, n_channels, whole=True)
    # So deep a block's size understates the length. Its direction at each frequency gives it.
    is_real = np.isrealobj(shifts)
    responses = to_bins(orth(shifts).reshape(depth, n_channels, -1)[::-1], 257 if is_real else 512)
    directions = np.roll(np.linalg.svd(responses).U[..., 0], -1, axis=0)
    return filter_along(directions[:-2] if is_real else directions, range(depth - size, depth))


def _covariance(matrices: Array) -> Array | None:
    """The mean of the matrices at lag zero, which are the positive semidefinite ones."""
    rounding = 1e-6 * np.abs(matrices).max(axis=(1, 2))
    hermitian = np.abs(matrices - matrices.conj().mT).max(axis=(1, 2)) < rounding
    definite = hermitian & (np.linalg.eigvalsh(matrices)[:, 0] > -rounding)
    return matrices[definite].mean(axis=0) if definite.any() else None


def _weighted_axes(projector: Array, basis: Array, covariance: Array) -> Array:
    """The principal axes of one block at the stacked channels, with squared norms from 0 to 1."""
    total = np.linalg.svdvals(basis @ covariance @ basis.conj().T)[: len(covariance)]
    noise = max(total[-1], 1e-12 * total[0])
    signal = covariance - noise * np.linalg.inv(basis.conj().T @ basis)
    powers, axes = np.linalg.eigh(projector @ signal @ projector.conj().T)
    powers *= powers > 1e-9 * noise
    return axes * powers / np.hypot(powers, HALF_WEIGHT_SNR * noise)


def equalise(signals: Any, filters: Any, snr: float | None = None) -> Array:
    """Undo known filters with the linear MMSE equaliser for white sources in white noise.

    Parameters
    ----------
    signals : (channels, samples) array
        Real or complex.
    filters : (taps, channels, sources) array
        For no more sources than channels.
    snr : float, optional
        The mixture's power over the noise's in dB, as `simulate.mix` takes it; `inf` gives the
        zero-forcing equaliser. By default it is estimated from what the filters leave unexplained.

    Returns
    -------
    ndarray
        `(sources, samples)`, as long as `signals` and in time with the filters' first tap.

    Raises
    ------
    InputError
        If the filters do not fit the signals, or a value is not finite.

    Examples
    --------
    >>> from bsstoolkit.simulate import PAPER_FILTERS, mix
    >>> sources = np.random.default_rng(0).choice([-1, 1], (3, 1000))
    >>> found = equalise(mix(sources, PAPER_FILTERS, snr=20), PAPER_FILTERS)
    >>> bool(np.mean(np.sign(found) != sources) < 0.001)
    True
    """
    x, H = as_finite_signals(signals), as_filters(filters)
    taps, n_channels, n_sources = H.shape
    if len(x) != n_channels or n_sources > n_channels:
        raise InputError(
            f"Filters of shape {H.shape} cannot be undone in {len(x)} channels. Give them as "
            "(taps, channels, sources), for no more sources than channels."
        )
    if snr is not None and not snr > -np.inf:
        raise InputError(f"Got snr={snr}. Give a number of dB, or None to have it estimated.")
    if snr is not None:
        share = 10 ** (-snr / 10)
    elif n_sources < n_channels:
        residual = x - convolve(apply_equaliser(x, design_equaliser(H, 0)), H)
        # The median passes over the ends, where the equaliser lacks samples.
        noise = np.median(np.sum(abs(residual) ** 2, axis=0)) / (n_channels - n_sources)
        share = noise / (np.mean(abs(x) ** 2) or 1)
    else:  # there is no residual, but the weakest stacked component is mostly noise
        powers = np.linalg.svdvals(stack(x, min(4 * taps, x.shape[1]))) ** 2
        share = powers[-1] / (powers.mean() or 1)
    # Each source is taken to be equally strong at the sensors, whatever the scale of its filters.
    energies = np.sum(abs(H) ** 2, axis=(0, 1))
    return apply_equaliser(x, design_equaliser(H, share * energies * n_sources / n_channels))
