"""From a recording to the convolutive model."""

import numpy as np
from scipy.fft import irfft, rfft
from scipy.ndimage import uniform_filter1d

from bsstoolkit.algorithms.equaliser import design_equaliser
from bsstoolkit.algorithms.simo import identify_filter
from bsstoolkit.algorithms.stacking import stack
from bsstoolkit.convolutive.analysis import SOURCE_PROMINENCE, ArrayAnalysis, analyse_array, refusal
from bsstoolkit.convolutive.likelihood import MAX_MISFIT, Estimate, Likelihood, join
from bsstoolkit.convolutive.model import Convolutive
from bsstoolkit.convolutive.refinement import NARROW_BAND, refine_filters
from bsstoolkit.convolutive.rotation import alike_pairs, resolve_rotation
from bsstoolkit.convolutive.spikes import spike_filters
from bsstoolkit.convolutive.stacked import layouts, prefiltered, segment_correlations
from bsstoolkit.display import counted
from bsstoolkit.errors import InputError, collect_warnings, warn
from bsstoolkit.jbd import block_diagonalize
from bsstoolkit.jbd.blocks import block_slices
from bsstoolkit.memory import check_memory
from bsstoolkit.signals.frames import LENGTH, Frames, lag_matrix, sample_frames
from bsstoolkit.signals.recording import Array, Recording

MAX_FRAMES = 256  # read for the fit; more would add time, not accuracy
BYTES_PER_SAMPLE = 40  # peak memory: the frames, their spectra and three temporary copies
MAX_TAPS = 32  # longest filter that is fitted; longer ones leak across a frame's bins
MAX_COEFFICIENTS = 1280  # taps × sensors × sources; a scoring step is cubic in this
UNREFINED_MISFIT, UNREFINED_DEPENDENCE = 2.0, 10.0  # above these, correlations fall below 0.95
SPECTRAL_FLOOR = 1e-3  # of a source's mean power, so that the equaliser mutes no band entirely


def fit(
    recording: Recording,
    *,
    n_sources: int | None,
    solver: str,
    random_state: int,
    refine: bool = True,
) -> Convolutive:
    """Count the sources; stack, form R_Y(t, τ), find B, identify the filters; refine; equalise.

    Without `refine`, the filters are those of the paper's steps, and are only checked.
    """
    n_channels, n_samples = recording.n_channels, min(2 * recording.n_samples, MAX_FRAMES * LENGTH)
    check_memory(
        BYTES_PER_SAMPLE * n_channels * n_samples,
        f"Separating {n_channels:,} channels",
        "Give fewer channels.",
    )
    frames = sample_frames(recording, MAX_FRAMES)
    if reason := refusal(frames, n_sources):
        raise InputError(reason)
    analysis = analyse_array(frames, n_sources)
    budget = MAX_COEFFICIENTS // (analysis.count * len(analysis.sensors))
    longest = min(MAX_TAPS, budget, frames.length // 4)
    likelihood = Likelihood(analysis)

    # The paper's steps, for each depth and partition that the subspace allows.
    trials = []
    for layout in layouts(analysis, longest, solver):
        Y = (layout.basis.T @ stack(frame, layout.depth) for frame in prefiltered(analysis))
        R, whitening = segment_correlations(Y, layout)
        with collect_warnings(silent=True):  # the likelihood judges these blocks below
            found = block_diagonalize(
                R,
                partition=layout.partition,
                n_blocks=analysis.count,
                method=solver,
                random_state=random_state,
            )
        B = layout.basis @ whitening.T @ found.diagonalizer
        blocks, n_sensors = block_slices(found.partition), len(analysis.sensors)
        trials.append([identify_filter(B[:, k], n_sensors, whole=True) for k in blocks])
    filters = min(trials, key=likelihood.misfit)

    if not refine:
        estimate = likelihood.evaluate(filters, NARROW_BAND)  # the equaliser needs the spectra
        fits = _check_unrefined(likelihood, estimate)
    elif pulses := spike_filters(recording, analysis):
        estimate, fits = likelihood.evaluate(pulses, NARROW_BAND), True
    else:
        estimate = refine_filters(likelihood, filters, longest)
        fits = _check(likelihood, estimate, longest)
        estimate = resolve_rotation(likelihood, estimate, random_state)
    if fits:
        _check_count(analysis, given=n_sources is not None)
    return _equalised(estimate, analysis, frames)


def _check(likelihood: Likelihood, estimate: Estimate, longest: int) -> bool:
    """Whether the filters explain the recording. Warns if not."""
    if max(_residual(likelihood, estimate), estimate.dependence) <= MAX_MISFIT:
        return True
    sources = counted(likelihood.analysis.count, "source")
    message = (
        f"Short filters on {sources} do not explain this recording, so "
        "the sources may stay mixed. This model needs more sensors than sources, and filters of "
        f"up to {longest} taps. For echoes or more sources, use the room model."
    )
    warn("model-misfit", message)
    return False


def _check_unrefined(likelihood: Likelihood, estimate: Estimate) -> bool:
    """The same for the paper's steps alone, which leave more dependence even where they succeed."""
    residual, lengths = _residual(likelihood, estimate), [len(h) for h in estimate.filters]
    if residual > UNREFINED_MISFIT or estimate.dependence > UNREFINED_DEPENDENCE:
        cause = "The filters from the paper's steps alone do not explain this recording"
    elif np.any(alike_pairs(likelihood, estimate) & np.equal.outer(lengths, lengths)):
        cause = "Some sources are alike in spectrum and in loudness over time"
    else:
        return True
    warn(
        "still-mixed",
        f"{cause}, so the sources may stay mixed. Leave out refine=False (--no-refine).",
    )
    return False


def _residual(likelihood: Likelihood, estimate: Estimate) -> float:
    """What the filters leave unexplained, as a multiple of what noise would."""
    analysis = likelihood.analysis
    return max(
        likelihood.misfit(estimate.filters),
        1 if analysis.noise_is_white else analysis.residual_ratio,
    )


def _check_count(analysis: ArrayAnalysis, *, given: bool) -> None:
    weakest, following = analysis.margins
    sources = counted(analysis.count, "source")
    if following > (SOURCE_PROMINENCE if given else 1.2):
        warn("unsure-count", f"There seem to be more than {sources}. If so, give their number.")
    elif weakest < (1 if given else 1.5 * SOURCE_PROMINENCE):
        warn(
            "unsure-count",
            f"The count of {sources} is doubtful: the last barely stands out from the noise. "
            "Listen to it, or give the number of sources.",
        )


def _equalised(estimate: Estimate, analysis: ArrayAnalysis, frames: Frames) -> Convolutive:
    """Fix the sources' level, sign and order, and invert the filters."""
    gains = np.full(len(frames.samples), np.median(analysis.gains))
    gains[analysis.sensors] = analysis.gains
    filters = _at_all_sensors(estimate, analysis, frames)
    powers = estimate.powers + 1e-6 * estimate.noise[:, None]
    responses = np.abs(rfft(filters, frames.length, axis=0)) ** 2
    loudness = np.mean(responses.mean(axis=1) * powers, axis=0)
    flat = filters.reshape(-1, analysis.count)
    signs = np.sign(flat[np.abs(flat).argmax(axis=0), range(analysis.count)])
    scales = signs * np.sqrt(loudness / powers.mean(axis=0))

    spectra = uniform_filter1d(powers, 9, axis=0) + SPECTRAL_FLOOR * powers.mean(axis=0)
    equaliser = design_equaliser(filters * gains[:, None], estimate.noise[:, None] / spectra)
    order = np.argsort(-loudness)
    return Convolutive(
        (filters / scales)[..., order], (equaliser * gains[:, None] * scales)[..., order]
    )


def _at_all_sensors(estimate: Estimate, analysis: ArrayAnalysis, frames: Frames) -> Array:
    """The filters, with those of the sensors left out of the fit found by least squares."""
    fitted = join(estimate.filters) / analysis.gains[:, None]
    taps, n_sensors = len(fitted), len(frames.samples)
    filters = np.zeros((taps, n_sensors, analysis.count))
    if len(analysis.sensors) < n_sensors:
        sources = (estimate.inverse @ analysis.frames.spectra).conj()
        used = np.less.outer(range(taps), [len(h) for h in estimate.filters])
        normal = lag_matrix(sources @ sources.conj().mT, taps)[np.ix_(used.ravel(), used.ravel())]
        cross = irfft(sources @ frames.spectra.mT, axis=0)[:taps][used]
        filters.swapaxes(1, 2)[used] = np.linalg.lstsq(normal, cross, rcond=1e-8)[0]
    filters[:, analysis.sensors] = fitted
    return filters
