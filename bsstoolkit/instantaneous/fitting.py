"""Fit the instantaneous model: whiten, gather covariances, diagonalize them, and group."""

import numpy as np
from threadpoolctl import threadpool_limits

from bsstoolkit.display import counted
from bsstoolkit.errors import InputError, warn
from bsstoolkit.instantaneous import rank
from bsstoolkit.instantaneous.covariances import BAND_COUNTS, Covariances, gather
from bsstoolkit.instantaneous.demixing import FINE_TERMS, SOUND_TERMS, demix, demix_blocks
from bsstoolkit.instantaneous.excerpts import choose_excerpts, time_scales
from bsstoolkit.instantaneous.grouping import cluster
from bsstoolkit.instantaneous.model import Instantaneous
from bsstoolkit.instantaneous.stationary import separate_stationary
from bsstoolkit.memory import check_memory
from bsstoolkit.signals.recording import Array, Recording
from bsstoolkit.signals.whitening import whiten

MIN_SAMPLES_PER_SOURCE = 4  # fewer do not even give a usable covariance
MIN_SAMPLES_PER_ENTRY = 3  # of the mixing matrix; with fewer, the fit follows the noise
MIN_ALIKE_SHARE = 0.05  # of the variance in sources that cannot be told apart, for a warning
MANY_SOURCES = 16  # among this many, as in any EEG, a few can never be told apart
PEAK_TIE = 0.99  # weights this close to the largest count as equal, so rounding flips no sign


def fit(
    recording: Recording,
    *,
    n_sources: int | None,
    solver: str,
    random_state: int,
    refine: bool = True,
    for_cleaning: bool = False,
) -> Instantaneous:
    """Learn the demixing from a bounded number of excerpts.

    `n_sources` keeps that many principal components. By default all are kept but those that are
    rounding or a floor of white noise. Without `refine`, the groups are the solver's own blocks.
    A fit `for_cleaning` leaves stationary noises mixed, since they are kept anyway, and its
    messages do not advise a number of sources.
    """
    check_size(recording, n_sources, can_reduce=not for_cleaning)
    # Threads change the rounding, and among an EEG's weak sources that can lead to another optimum.
    with threadpool_limits(1, "blas"):
        excerpts, recorded, detrended = choose_excerpts(recording).covariances()
        scales = rank.channel_scales(recording, detrended)
        pca = whiten(detrended / np.outer(scales, scales))
        whitener = pca.matrix[:n_sources].T / scales[:, None]
        families = gather(excerpts, whitener)

        available = rank.numerical_rank(pca.variances[: whitener.shape[1]], families)
        n = n_sources or rank.count_sources(pca.variances[:available], families)
        _check_count(n, available, excerpts.n_samples, recording, not for_cleaning)
        whitener = whitener[:, :n]
        families = {k: Covariances(c.matrices[:, :n, :n], c.counts) for k, c in families.items()}

        terms = SOUND_TERMS if recording.is_sound else FINE_TERMS
        alike = np.arange(0)
        if refine:
            B = demix(families, terms, solver, random_state)
            if not for_cleaning:
                B, alike = separate_stationary(B, np.hstack(excerpts.held(whitener @ B)), families)
            del families  # to make room
            labels = cluster(excerpts.held(whitener @ B), excerpts.frame)
        else:
            B, labels = demix_blocks(families, terms, solver, random_state)

    demixing, patterns = whitener @ B, pca.inverse[:, :n] @ np.linalg.inv(B).T
    powers = np.sum(recorded @ demixing * demixing, axis=0)
    variances = powers * np.sum(patterns**2, axis=0)
    order = np.argsort(-variances, kind="stable")
    peaks = _peaks(patterns, scales)
    gains = peaks if recording.is_sound else np.sign(peaks) / np.sqrt(powers)
    groups = [tuple(np.flatnonzero(labels[order] == label).tolist()) for label in set(labels)]
    kept = pca.variances[:n].sum() / pca.variances.sum()
    model = Instantaneous(
        demixing=(demixing * gains)[:, order],
        mixing=(scales[:, None] * patterns / gains)[:, order],
        groups=tuple(sorted(groups)),
        explained=kept * variances[order] / variances.sum(),
    )
    _warn_of_alike(model, np.flatnonzero(np.isin(order, alike)))
    return model


def check_size(recording: Recording, n_sources: int | None, *, can_reduce: bool = True) -> None:
    """Raise InputError if the fit would run out of memory. This reads no samples."""
    _, segment, length, count = time_scales(recording)
    n, k = recording.n_channels, min(n_sources or recording.n_channels, recording.n_channels)
    n_matrices = 1.25 * min(count, recording.n_samples / segment) + BAND_COUNTS[0]
    fewer_sources = ", or ask for fewer sources (--sources, n_sources= in Python)"
    # At the peak: six copies of the covariances in single precision; in double precision, ten
    # matrices of the channels and four copies of an excerpt.
    check_memory(
        4 * 6 * n_matrices * k**2 + 8 * n * (10 * n + 4 * min(length, recording.n_samples)),
        f"Separating {n:,} channels",
        f"Give fewer channels{fewer_sources if can_reduce else ''}.",
    )


def _peaks(patterns: Array, scales: Array) -> Array:
    """Each source's weight, in the recording's units, at the channel where it is strongest."""
    rows = np.argmax(np.abs(patterns) >= PEAK_TIE * np.abs(patterns).max(axis=0), axis=0)
    return scales[rows] * patterns[rows, range(len(rows))]


def _warn_of_alike(model: Instantaneous, rows: Array) -> None:
    """Within a group, no more is claimed than its subspace, so that alike sources do no harm."""
    alone = [row for row in rows.tolist() if (row,) in model.groups]
    n = len(model.explained)
    matter = n < MANY_SOURCES and model.explained[alone].sum() > MIN_ALIKE_SHARE
    if len(alone) > 1 and (matter or 2 * len(alone) > n):
        warn(
            "alike-sources",
            f"{len(alone)} of the {n} sources cannot be told apart: they are "
            "stationary noises with the same spectrum, so each may be any mixture of them (rows "
            f"{', '.join(map(str, alone))}). If they should differ, give a longer recording.",
        )


def _check_count(
    n: int, available: int, n_samples: int, recording: Recording, can_reduce: bool
) -> None:
    least, enough = MIN_SAMPLES_PER_SOURCE * n, MIN_SAMPLES_PER_ENTRY * n**2
    if n_samples < least:
        fewer = "ask for fewer sources" if can_reduce else "fewer channels"
        raise InputError(
            f"{counted(n_samples, 'usable sample')} are too few for {counted(n, 'source')}. Give "
            f"at least {least}, or {fewer}. Signals are (channels, samples): an array "
            "may need transposing."
        )
    if n > available:
        cause = f"has {counted(recording.n_channels, 'usable channel')}"
        if available < recording.n_channels:
            cause += f" of rank {available} (as after re-referencing, interpolation or cleaning)"
        remedy = ', or use model="room"' if recording.is_sound else ""
        raise InputError(
            f"The recording {cause}, so the instantaneous model cannot give {n} sources. "
            f"Ask for at most {available}{remedy}."
        )
    if n_samples < enough:
        affordable = counted(int(np.sqrt(n_samples / MIN_SAMPLES_PER_ENTRY)), "source")
        remedy = f"ask for at most {affordable}" if can_reduce else "fewer channels"
        warn(
            "too-short",
            f"{n_samples} usable samples are few for {n} sources, which need {enough} "
            f"or more. Give a longer recording, or {remedy}.",
        )
