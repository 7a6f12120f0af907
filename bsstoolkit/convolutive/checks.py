"""The fit's own checks. Each warns of a result that is likely to be wrong."""

import numpy as np
from scipy.ndimage import median_filter

from bsstoolkit.convolutive.analysis import SOURCE_PROMINENCE, SUBSPACE_LEAKAGE, ArrayAnalysis
from bsstoolkit.convolutive.likelihood import Estimate, Likelihood
from bsstoolkit.convolutive.order_selection import LONG_TAPS, notch_depth
from bsstoolkit.convolutive.rotation import alike_pairs
from bsstoolkit.display import counted
from bsstoolkit.errors import warn
from bsstoolkit.signals.filters import join, to_bins
from bsstoolkit.signals.frames import SHORTEST

MAX_MISFIT = 3.0  # residual or dependence, over its expected value, above which a fit is wrong
MIN_CORRELATION = 0.92  # that the equaliser is predicted to reach; the prediction is a little high
MAX_NOISE_SHARE = 0.05  # of the power, in the noise's strongest direction, with one spare sensor
MAX_NOTCH = 0.05  # nepers of `notch_depth`; a spurious zero near the unit circle gives more
TONAL_SHARE = 0.9  # of a source's power in spectral lines; speech has under half


def explains(likelihood: Likelihood, estimate: Estimate, longest: int) -> bool:
    """Whether the refined filters leave only noise, and independent sources."""
    if max(_residual(likelihood, estimate), estimate.dependence) <= MAX_MISFIT:
        return True
    warn(
        "model-misfit",
        f"Short filters on {counted(likelihood.analysis.count, 'source')} do not explain this "
        "recording, so the sources may stay mixed. This model needs more sensors than sources, "
        f"and filters of up to {longest} taps. For echoes or more sources, use the room model.",
    )
    return False


def explains_unrefined(likelihood: Likelihood, estimate: Estimate) -> bool:
    """The same for the paper's steps alone, which leave more dependence even where they succeed."""
    residual, lengths = _residual(likelihood, estimate), [len(h) for h in estimate.filters]
    if residual > 2 / 3 * MAX_MISFIT or estimate.dependence > MAX_MISFIT**2:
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
    missed = 1 if analysis.noise_is_white else analysis.residual_ratio
    return max(likelihood.misfit(estimate.filters), missed)


def check_count(analysis: ArrayAnalysis, *, given: bool) -> None:
    weakest, following = analysis.margins
    sources = counted(analysis.count, "source")
    if analysis.frames.length < SHORTEST:
        warn(
            "too-short",
            "The recording is too short to tell how many sources there are, or how long their "
            "filters are, so they may stay mixed. Give 1,500 samples or more.",
        )
    elif following > (SOURCE_PROMINENCE if given else 1.2) or (
        not given and _noise_may_be_a_source(analysis)
    ):
        warn("unsure-count", f"There may be more than {sources}. If so, give their number.")
    elif weakest < (1 if given else 1.5 * SOURCE_PROMINENCE):
        warn(
            "unsure-count",
            f"The count of {sources} is doubtful: the last barely stands out from the noise. "
            "Check it, or give the number of sources.",
        )


def _noise_may_be_a_source(analysis: ArrayAnalysis) -> bool:
    """With one spare sensor, a strong, coloured or correlated noise looks like a source."""
    if analysis.noise_fluctuates or analysis.count + 1 < len(analysis.sensors):
        return analysis.noise_fluctuates
    if not analysis.noise_is_white:
        return analysis.noise_share > SUBSPACE_LEAKAGE
    return analysis.noise_share * np.linalg.cond(analysis.whitener) ** 2 > MAX_NOISE_SHARE


def has_tones(estimate: Estimate) -> bool:
    """Whether a source behind more than one tap has nearly all its power in spectral lines."""
    gains = np.sum(abs(to_bins(join(estimate.filters), len(estimate.powers))) ** 2, axis=1)
    images = estimate.powers * gains
    lines = images.sum(axis=0, where=images > 10 * median_filter(images, (21, 1)))
    tonal = (lines > TONAL_SHARE * images.sum(axis=0)) & [len(h) > 1 for h in estimate.filters]
    return len(images) > SHORTEST and bool(tonal.any())


def check_sources(likelihood: Likelihood, estimate: Estimate) -> None:
    """Warn of sources that even well-fitted filters do not give back as they were."""
    powers = estimate.powers + 1e-6 * estimate.noise[:, None]
    H = to_bins(join(estimate.filters), len(powers)) / np.sqrt(estimate.noise)[:, None, None]
    precision = H.conj().mT @ H + np.eye(H.shape[2]) / powers[:, None]
    errors = np.einsum("fkk->k", np.linalg.inv(precision)).real
    correlation = np.sqrt(likelihood.kept_share * max(1 - np.max(errors / powers.sum(axis=0)), 0))
    if correlation < MIN_CORRELATION:
        warn(
            "noisy-source",
            f"The noise is strong: one source is expected to correlate only {correlation:.2f} "
            "with the true one. More sensors would help.",
        )
    if any(len(h) > LONG_TAPS // 2 and notch_depth(h) > MAX_NOTCH for h in estimate.filters):
        warn(
            "coloured-source",
            "A source's filters have a notch in common, which may belong to the source or to none. "
            "Its spectrum in `sources` may be wrong: use `images()`, which need no such choice.",
        )
    if has_tones(estimate):
        warn(
            "tonal-source",
            "A source is a few tones, which do not determine its filters. The tones' levels and "
            "phases in `sources` may be wrong: use `images()`, which need no such choice.",
        )
