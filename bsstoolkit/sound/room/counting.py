"""How many sources there are, and which of them are talkers.

The eigenvalues bound the count, but reverberation and noise raise some of them too. So the sound is
clustered with a class too many, and each class must show that it is a source: that at some moment
it alone brings new sound. A talker must also have harmonics.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, rfft
from scipy.ndimage import uniform_filter1d
from scipy.special import expit

from bsstoolkit.algorithms.noise_floor import noise_prior
from bsstoolkit.algorithms.permutation_alignment import VOICED_BAND_HZ, standardize
from bsstoolkit.errors import warn
from bsstoolkit.signals.bands import triangles
from bsstoolkit.signals.batched import combine, inner
from bsstoolkit.signals.recording import Array
from bsstoolkit.sound.room.eigenvalue_count import count_bounds
from bsstoolkit.sound.room.masks import find_masks
from bsstoolkit.sound.room.spectra import Spectra
from bsstoolkit.sound.voiceprint import PITCHES_HZ

ADVICE = "If you know the number, give `n_sources` (--sources)."

MOST_COUNTED = 8  # sources
LOWEST_BAND = 1 / 20  # share of the voiced band in which close microphones hear no direction
ONSET_RISE = 1.5  # power ratio within a frame, at which a point is as likely an onset as not
ONSET_EXPONENT = 3  # of that ratio, in the odds of an onset
ONSET_BINS = 7  # over which that ratio is averaged
FEW_ONSETS = 0.3  # share of the mean frame's onsets, with which a frame counts half
BEST_FRAMES = 5  # by which a class is judged: about a syllable
MIN_ONSET_SHARE = 0.25  # of a source's points; an echo has far fewer onsets
ENVELOPE_WIDTH = 64  # frequencies: several harmonics
COMPRESSION = 0.3  # exponent of the power, as the ear compresses it
ENVELOPE_PENALTY = 0.35  # the score lost for following a stronger class's envelope exactly
MIN_DISTINCTNESS = 0.5  # sources score 0.55 to 0.9, their parts and echoes 0.1 to 0.45
OVERLAP_PENALTY = 0.1  # for one class beyond the microphones, which may be the others overlapping
UNSURE_MARGIN = 0.04  # around MIN_DISTINCTNESS, within which the count is unsure
HARMONICS = (80.0, 1000.0)  # Hz: higher, a changing pitch smears them
PEAK_WIDTH = 5  # frequencies: a harmonic of a voice, but not the chance peaks of noise
MIN_HARMONICITY = 0.3  # talkers score 0.4 to 2.3; fans, drills and streets 0.1 to 0.3


@dataclass(frozen=True)
class Classes:
    """The clusters of the voiced band, but for the noise.

    Attributes
    ----------
    activity
        `(classes, frames)`: their shares of each frame.
    distinctness, harmonicity
        How far each is a source of its own, and how far a voice.
    """

    activity: Array
    distinctness: Array
    harmonicity: Array


def count_sources(spectra: Spectra, rng: np.random.Generator) -> int:
    """The number of sources, voices or not. Warns if it is in doubt."""
    count, most = count_bounds(spectra.white, spectra.variances, spectra.frequencies, MOST_COUNTED)
    doubt = ""
    if count < most:
        voiced = spectra.below(VOICED_BAND_HZ)
        classes, doubt = _distinct_classes(voiced, noise_prior(voiced.white), count, most, rng)
        count = len(classes.activity)
    if count == 1:
        warn("one-source", f"Only one source was found, so nothing was separated. {ADVICE}")
    elif doubt:
        warn("unsure-count", f"Counted {count} sources, but there may be {doubt}. {ADVICE}")
    elif count > len(spectra.white):
        warn(
            "unsure-count",
            f"Counted {count} sources; with fewer microphones, there may be more. {ADVICE}",
        )
    return count


def find_talkers(spectra: Spectra, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The prior of noise, `(frequencies, frames)`, and `(talkers, frames)` of activity."""
    noise, voiced = noise_prior(spectra.white), spectra.below(VOICED_BAND_HZ)
    # A spare class takes an unsteady noise, or a loud talker's echo.
    classes = _cluster(voiced, noise[: len(voiced.frequencies)], count + 1, rng)
    merits = classes.distinctness * np.minimum(classes.harmonicity / MIN_HARMONICITY, 1) ** 2
    talkers, others = np.split(np.argsort(-merits), [count])
    intruding = classes.activity[others[classes.distinctness[others] > MIN_DISTINCTNESS]].sum(
        axis=0
    )
    return noise + (noise.max() - noise) * intruding, classes.activity[talkers]


def _distinct_classes(
    spectra: Spectra, noise: Array, fewest: int, most: int, rng: np.random.Generator
) -> tuple[Classes, str]:
    """As many classes as prove to be sources, and what else their number may be."""
    doubt = "more" if most == MOST_COUNTED else ""
    for count in range(most, fewest - 1, -1):
        classes = _cluster(spectra, noise, count, rng)
        weakest = classes.distinctness.argmin()
        margin = classes.distinctness[weakest] - MIN_DISTINCTNESS
        margin -= OVERLAP_PENALTY * (count == len(spectra.white) + 1)
        close = abs(margin) < UNSURE_MARGIN and classes.harmonicity[weakest] > MIN_HARMONICITY
        if margin > 0 or count == fewest:
            break
        doubt = "one more" if close else ""
    return classes, "one fewer" if close and count > fewest else doubt


def _cluster(spectra: Spectra, noise: Array, count: int, rng: np.random.Generator) -> Classes:
    masks, lowest = find_masks(spectra, count, rng, noise)[:-1], int(LOWEST_BAND * len(noise))
    heard = spectra.heard()
    powers = np.sum(abs(heard) ** 2, axis=0) + 1e-30
    clear = (masks * (1 - noise))[:, lowest:]
    onsets = np.einsum("cft,ft->ct", clear, _onsets(heard)[lowest:])
    shares = onsets / (onsets.sum(axis=0) + FEW_ONSETS * onsets.sum(axis=0).mean())
    dominance = np.sort(shares)[:, -BEST_FRAMES:].mean(axis=1)
    dominance *= np.minimum(onsets.sum(axis=1) / (MIN_ONSET_SHARE * clear.sum(axis=(1, 2))), 1)

    average = triangles(len(noise), ENVELOPE_WIDTH)[0]
    envelopes = standardize((average @ (masks * (powers / powers.mean()))) ** COMPRESSION)
    correlations = np.tensordot(envelopes, envelopes, ([1, 2], [1, 2])) / len(average)
    following = np.max(correlations * (dominance > dominance[:, None]), axis=1)

    activity = masks[:, lowest:].mean(axis=1) ** 2 + 1e-6
    activity /= activity.sum(axis=0)
    distinctness = dominance - ENVELOPE_PENALTY * following
    return Classes(activity, distinctness, _harmonicity(spectra, masks, activity))


def _onsets(spectra: Array) -> Array:
    """`(frequencies, frames)`: near 1 where the sound is rising, and 0 in a reverberant tail."""
    # Mixing in the neighbouring frequencies tilts the window, so no other frame is needed.
    tilt = 0.5j * (np.roll(spectra, 1, axis=1) - np.roll(spectra, -1, axis=1))
    late, early = (
        uniform_filter1d(np.sum(abs(x) ** 2, axis=0), ONSET_BINS, axis=0).clip(1e-30)
        for x in (spectra + tilt, spectra - tilt)
    )
    return expit(ONSET_EXPONENT * (np.log(late) - np.log(ONSET_RISE * early)))


def _harmonicity(spectra: Spectra, masks: Array, activity: Array) -> Array:
    """For each class, the peak of its log spectra's autocovariance at a voice's pitch."""
    low, high, first, last = np.searchsorted(
        spectra.frequencies, [*PITCHES_HZ[[0, -1]], *HARMONICS]
    )
    if last - first <= high:  # too slow a rate to hold a voice, so nothing speaks against one
        return np.ones(len(masks))
    white, masks, width = spectra.white[:, first:last], masks[:, first:last], high * 3 // 4 | 1
    # A class's principal component is the beam in which it stands out most.
    beams = [np.linalg.eigh(inner(white * mask, white.conj()))[1][..., -1] for mask in masks]
    powers = abs(combine(np.stack(beams, axis=1).conj(), white)) ** 2
    logs = np.log(uniform_filter1d(powers, PEAK_WIDTH, axis=1).clip(1e-9))
    logs -= np.median(logs, axis=2, keepdims=True)  # a hum or the room's own ripple is no voice
    weights = uniform_filter1d(masks, width, axis=1) * activity[:, None] ** 3
    ripple = weights * (logs - uniform_filter1d(logs, width, axis=1))
    lagged = irfft(abs(rfft(ripple, 2 * (last - first), axis=1)) ** 2, axis=1)
    return lagged[:, low : high + 1].max(axis=1).sum(axis=1) / np.sum(weights**2, axis=(1, 2))
