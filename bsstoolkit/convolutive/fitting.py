"""From a recording to the convolutive model."""

import numpy as np
from scipy.fft import irfft, rfft
from scipy.ndimage import uniform_filter1d

from bsstoolkit.algorithms.equaliser import design_equaliser
from bsstoolkit.convolutive.alike import alike_pairs, tell_apart
from bsstoolkit.convolutive.evidence import CLEAR, Evidence, find_evidence, refusal
from bsstoolkit.convolutive.likelihood import MISFIT, Likelihood, Score, join
from bsstoolkit.convolutive.model import Convolutive
from bsstoolkit.convolutive.refinement import NARROW, refine_filters
from bsstoolkit.convolutive.spikes import spike_filters
from bsstoolkit.convolutive.stacked import identify_filters
from bsstoolkit.display import counted
from bsstoolkit.errors import InputError, warn
from bsstoolkit.memory import check_memory
from bsstoolkit.signals.frames import LENGTH, Frames, lag_matrix, sample_frames
from bsstoolkit.signals.recording import Array, Recording

MOST_FRAMES = 256  # more would add time, not accuracy
BYTES_PER_SAMPLE = 40  # of the frames: themselves, their spectra, and three passing copies
MOST_TAPS = 32
MOST_COEFFICIENTS = 1280  # a step costs their cube
UNREFINED_MISFIT, UNREFINED_DEPENDENCE = 2.0, 10.0  # past these, correlations fall below 0.95
EMPTIEST = 1e-3  # of a source's mean power: the equaliser passes bands that the fit found empty


def fit(
    recording: Recording,
    *,
    n_sources: int | None,
    solver: str,
    random_state: int,
    refine: bool = True,
) -> Convolutive:
    """Find the number of sources, their filters and the equaliser.

    Without `refine`, the filters are those of the paper's steps, and are only checked.
    """
    n_channels, n_samples = recording.n_channels, min(2 * recording.n_samples, MOST_FRAMES * LENGTH)
    check_memory(
        BYTES_PER_SAMPLE * n_channels * n_samples,
        f"Separating {n_channels:,} channels",
        "Give fewer channels.",
    )
    frames = sample_frames(recording, MOST_FRAMES)
    if reason := refusal(frames, n_sources):
        raise InputError(reason)
    evidence = find_evidence(frames, n_sources)
    budget = MOST_COEFFICIENTS // (evidence.count * len(evidence.sensors))
    longest = min(MOST_TAPS, budget, frames.length // 4)
    likelihood = Likelihood(evidence)

    if not refine:
        filters = identify_filters(likelihood, longest, solver, random_state)
        score = likelihood.score(filters, NARROW)  # the sources' spectra, for the equaliser
        fits = _check_unrefined(likelihood, score)
    elif pulses := spike_filters(recording, evidence):
        score, fits = likelihood.score(pulses, NARROW), True
    else:
        start = identify_filters(likelihood, longest, solver, random_state)
        score = refine_filters(likelihood, start, longest)
        fits = _check(likelihood, score, longest)
        score = tell_apart(likelihood, score, random_state)
    if fits:
        _check_count(evidence, given=n_sources is not None)
    return _equalised(score, evidence, frames)


def _check(likelihood: Likelihood, score: Score, longest: int) -> bool:
    """Whether the filters explain the recording. Warns if not."""
    if max(_residual(likelihood, score), score.dependence) <= MISFIT:
        return True
    sources = counted(likelihood.evidence.count, "source")
    message = (
        f"Short filters on {sources} do not explain this recording, so "
        "the sources may stay mixed. This model needs more sensors than sources, and filters of "
        f"up to {longest} taps. For echoes or more sources, use the room model."
    )
    warn("model-misfit", message)
    return False


def _check_unrefined(likelihood: Likelihood, score: Score) -> bool:
    """The same for the paper's steps alone, which leave more dependence even where they succeed."""
    residual, lengths = _residual(likelihood, score), [len(h) for h in score.filters]
    if residual > UNREFINED_MISFIT or score.dependence > UNREFINED_DEPENDENCE:
        cause = "The filters from the paper's steps alone do not explain this recording"
    elif np.any(alike_pairs(likelihood, score) & np.equal.outer(lengths, lengths)):
        cause = "Some sources are alike in spectrum and in loudness over time"
    else:
        return True
    warn(
        "still-mixed",
        f"{cause}, so the sources may stay mixed. Leave out refine=False (--no-refine).",
    )
    return False


def _residual(likelihood: Likelihood, score: Score) -> float:
    """What the filters leave unexplained, as a multiple of what noise would."""
    evidence = likelihood.evidence
    return max(likelihood.misfit(score.filters), 1 if evidence.white else evidence.swell)


def _check_count(evidence: Evidence, *, given: bool) -> None:
    weakest, following = evidence.margins
    sources = counted(evidence.count, "source")
    if following > (CLEAR if given else 1.2):
        warn("unsure-count", f"There seem to be more than {sources}. If so, give their number.")
    elif weakest < (1 if given else 1.5 * CLEAR):
        warn(
            "unsure-count",
            f"The count of {sources} is doubtful: the last barely stands out from the noise. "
            "Listen to it, or give the number of sources.",
        )


def _equalised(score: Score, evidence: Evidence, frames: Frames) -> Convolutive:
    """Fix the sources' level, sign and order, and invert the filters."""
    gains = np.full(len(frames.samples), np.median(evidence.gains))
    gains[evidence.sensors] = evidence.gains
    filters = _at_all_sensors(score, evidence, frames)
    powers = score.powers + 1e-6 * score.noise[:, None]
    responses = np.abs(rfft(filters, frames.length, axis=0)) ** 2
    loudness = np.mean(responses.mean(axis=1) * powers, axis=0)
    flat = filters.reshape(-1, evidence.count)
    signs = np.sign(flat[np.abs(flat).argmax(axis=0), range(evidence.count)])
    scales = signs * np.sqrt(loudness / powers.mean(axis=0))

    spectra = uniform_filter1d(powers, 9, axis=0) + EMPTIEST * powers.mean(axis=0)
    equaliser = design_equaliser(filters * gains[:, None], score.noise[:, None] / spectra)
    order = np.argsort(-loudness)
    return Convolutive(
        (filters / scales)[..., order], (equaliser * gains[:, None] * scales)[..., order]
    )


def _at_all_sensors(score: Score, evidence: Evidence, frames: Frames) -> Array:
    """The filters, with those of the sensors left out of the fit found by least squares."""
    fitted = join(score.filters) / evidence.gains[:, None]
    taps, n_sensors = len(fitted), len(frames.samples)
    filters = np.zeros((taps, n_sensors, evidence.count))
    if len(evidence.sensors) < n_sensors:
        sources = (score.inverse @ evidence.frames.spectra).conj()
        used = np.less.outer(range(taps), [len(h) for h in score.filters])
        normal = lag_matrix(sources @ sources.conj().mT, taps)[np.ix_(used.ravel(), used.ravel())]
        cross = irfft(sources @ frames.spectra.mT, axis=0)[:taps][used]
        filters.swapaxes(1, 2)[used] = np.linalg.lstsq(normal, cross, rcond=1e-8)[0]
    filters[:, evidence.sensors] = fitted
    return filters
