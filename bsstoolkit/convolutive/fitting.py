"""From a recording to the convolutive model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from bsstoolkit.algorithms.equaliser import design_equaliser
from bsstoolkit.algorithms.stacking import stack
from bsstoolkit.convolutive import checks
from bsstoolkit.convolutive.analysis import ArrayAnalysis, analyse_array, frames_needed, refusal
from bsstoolkit.convolutive.likelihood import Estimate, Likelihood
from bsstoolkit.convolutive.model import Convolutive
from bsstoolkit.convolutive.refinement import NARROW_BAND, likeliest, refine_filters
from bsstoolkit.convolutive.rotation import resolve_rotation
from bsstoolkit.convolutive.spikes import spike_filters
from bsstoolkit.convolutive.stacked import SEGMENTS, Layout, layouts, levelled
from bsstoolkit.convolutive.steps import StackedBlocks, identify_filters
from bsstoolkit.convolutive.symbols import symbol_filters
from bsstoolkit.errors import InputError, collect_warnings
from bsstoolkit.jbd import block_diagonalize
from bsstoolkit.memory import check_memory
from bsstoolkit.signals.correlation import lagged_correlations
from bsstoolkit.signals.filters import join, split, to_bins, to_lags
from bsstoolkit.signals.frames import LENGTH, Frames, lag_matrix, sample_frames
from bsstoolkit.signals.recording import Array, Recording
from bsstoolkit.signals.whitening import whiten

MAX_FRAMES = 256  # read for the fit; more would add time, not accuracy
BYTES_PER_SAMPLE = 40  # peak memory: the frames, their spectra and three temporary copies
MAX_TAPS = 72  # longest filter that is fitted; longer ones leak across a frame's bins
MAX_COEFFICIENTS = 2304  # taps × sensors × sources; a scoring step is cubic in this
SPECTRAL_FLOOR = 1e-3  # of a source's mean power, so that the equaliser mutes no band entirely


def fit(
    recording: Recording,
    *,
    n_sources: int | None,
    solver: Any,
    random_state: int,
    refine: bool = True,
    depth: int | None = None,
    lags: Sequence[int] | None = None,
    segments: int | None = None,
) -> Convolutive:
    """Count the sources; stack, form R_Y(t, τ), find B, identify the filters; refine; equalise.

    Without `refine`, the filters are those of the paper's steps, and are only checked.
    """
    frames = _read(recording)
    symbols = symbol_filters(recording, n_sources) if refine else None
    if reason := refusal(frames, n_sources):
        if symbols:  # they need no sensor to spare
            return _from_symbols(*symbols)
        raise InputError(reason)
    analysis = analyse_array(frames, n_sources)
    count, n_sensors, likelihood = analysis.count, len(analysis.sensors), Likelihood(analysis)
    longest = min(MAX_TAPS, MAX_COEFFICIENTS // (count * n_sensors), frames.length // 4)

    segments = segments or min(SEGMENTS, len(frames))
    trials = [
        paper_steps(analysis, layout, lags, segments, solver, random_state, matched=not depth)
        for layout in layouts(analysis, longest, solver, depth)
    ]
    filters, blocks = trials[likeliest(likelihood, [filters for filters, _ in trials])]

    if symbols and (n_sources or not analysis.shows_more_than(symbols[0].shape[2])):
        return replace(_from_symbols(*symbols), blocks=blocks)
    if refine and (spikes := spike_filters(recording, likelihood)):
        checks.check_count(analysis, given=bool(n_sources))
        return replace(_from_estimate(spikes, analysis, frames), blocks=blocks)
    if refine:
        estimate = refine_filters(likelihood, filters, longest)
        fits = checks.explains(likelihood, estimate, longest)
        estimate = resolve_rotation(likelihood, estimate, random_state)
    else:
        estimate = likelihood.evaluate(filters, NARROW_BAND)  # the equaliser needs the spectra
        fits = checks.explains_unrefined(likelihood, estimate)
    if fits:
        checks.check_count(analysis, given=bool(n_sources))
        checks.check_sources(likelihood, estimate)
    return replace(_from_estimate(estimate, analysis, frames), blocks=blocks)


def paper_steps(
    analysis: ArrayAnalysis,
    layout: Layout,
    lags: Sequence[int] | None,
    segments: int,
    solver: Any,
    random_state: int,
    *,
    matched: bool,
) -> tuple[list[Array], StackedBlocks]:
    """Stack, form R_Y(t, τ), find B, and identify each source's filters.

    `matched` says that the layout holds the output of a matched filter: see `StackedBlocks`.
    """
    Y = np.hstack([layout.projection @ stack(x, layout.depth) for x in layout.frames])
    R = lagged_correlations(Y, lags or layout.lags(analysis.count), segments)
    with collect_warnings(silent=True):  # the likelihood judges the filters afterwards
        found = block_diagonalize(
            levelled(R) if matched else R,
            partition=layout.partition,
            n_blocks=analysis.count,
            method=solver,
            random_state=random_state,
        )
        blocks = StackedBlocks.of(found, layout.basis, matched=matched)
        H = analysis.whitener @ identify_filters(blocks, len(analysis.sensors))
    return split(H / np.linalg.norm(H, axis=(0, 1))), blocks


def _read(recording: Recording) -> Frames:
    n_channels, n_samples = recording.n_channels, min(2 * recording.n_samples, MAX_FRAMES * LENGTH)
    check_memory(
        BYTES_PER_SAMPLE * n_channels * n_samples,
        f"Separating {n_channels:,} channels",
        "Give fewer channels.",
    )
    return sample_frames(recording, MAX_FRAMES, fewest=frames_needed(n_channels))


def _from_symbols(filters: Array, noise: Array) -> Convolutive:
    """Each stream keeps the phase that puts it on its constellation."""
    whitener = whiten(noise, rank=len(noise)).matrix
    equaliser = whitener.T @ design_equaliser(whitener @ filters, 1)
    signs = 1 if np.iscomplexobj(filters) else _signs(filters)
    return _scaled(filters, equaliser, np.sum(abs(filters) ** 2, axis=0).mean(axis=0), signs)


def _from_estimate(estimate: Estimate, analysis: ArrayAnalysis, frames: Frames) -> Convolutive:
    """The Wiener equaliser for the estimated spectra, on all the sensors."""
    typical = np.median(analysis.whitener.diagonal().real)
    whitener = typical * np.eye(len(frames.samples), dtype=frames.samples.dtype)
    whitener[np.ix_(analysis.sensors, analysis.sensors)] = analysis.whitener
    filters = _at_all_sensors(estimate, analysis, frames)
    powers = estimate.powers + 1e-6 * estimate.noise[:, None]
    spectra = uniform_filter1d(powers, 9, axis=0) + SPECTRAL_FLOOR * powers.mean(axis=0)
    equaliser = whitener.T @ design_equaliser(whitener @ filters, estimate.noise[:, None] / spectra)
    responses = np.mean(abs(to_bins(filters, len(powers))) ** 2, axis=1)
    loudness = np.mean(responses * powers, axis=0)
    return _scaled(filters, equaliser, loudness, _signs(filters) / np.sqrt(powers.mean(axis=0)))


def _signs(filters: Array) -> Array:
    """The sign, or the phase, of each source's largest tap."""
    flat = filters.reshape(-1, filters.shape[2])
    return np.sign(flat[np.abs(flat).argmax(axis=0), range(flat.shape[1])])


def _scaled(filters: Array, equaliser: Array, loudness: Array, units: Any) -> Convolutive:
    """The loudest source first, each at the mean power of its images. `units` give unit power."""
    scales, order = units * np.sqrt(loudness), np.argsort(-loudness)
    return Convolutive((filters / scales)[..., order], (equaliser * scales)[..., order])


def _at_all_sensors(estimate: Estimate, analysis: ArrayAnalysis, frames: Frames) -> Array:
    """The filters, with those of the sensors left out of the fit found by least squares."""
    fitted = np.linalg.solve(analysis.whitener, join(estimate.filters))
    taps, n_sensors = len(fitted), len(frames.samples)
    filters = np.zeros((taps, n_sensors, fitted.shape[2]), fitted.dtype)
    if len(analysis.sensors) < n_sensors:
        sources = (estimate.inverse @ analysis.frames.spectra).conj()
        used = np.less.outer(range(taps), [len(h) for h in estimate.filters])
        normal = lag_matrix(sources @ sources.conj().mT, taps)[np.ix_(used.ravel(), used.ravel())]
        cross = to_lags(sources @ frames.spectra.mT)[:taps][used]
        filters.swapaxes(1, 2)[used] = np.linalg.lstsq(normal, cross, rcond=1e-8)[0]
    filters[:, analysis.sensors] = fitted
    return filters
