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
from bsstoolkit.display import counted
from bsstoolkit.errors import warn
from bsstoolkit.signals.bands import triangles
from bsstoolkit.signals.batched import combine, inner
from bsstoolkit.signals.recording import Array
from bsstoolkit.sound.room.eigenvalue_count import count_bounds
from bsstoolkit.sound.room.masks import find_masks
from bsstoolkit.sound.room.spectra import Spectra

ADVICE = "If you know the number, give `n_sources` (--sources)."

MOST_COUNTED = 8  # sources
LOWEST = 1 / 20  # of the voiced band: below, close microphones hear no direction
RISE = 1.5  # of the power within a frame, at which a point is as likely an onset as not
STEEPNESS = 3  # exponent of that rise in the odds
WIDTH = 7  # frequencies over which that rise is averaged
SPARSE = 0.3  # of the mean frame's onsets: a frame with so few says little
BEST_FRAMES = 5  # by which a class is judged: about a syllable
FRESH = 0.25  # of a source's points are onsets, at the least; of an echo's, far fewer
ENVELOPE_WIDTH = 64  # frequencies: several harmonics
COMPRESSION = 0.3  # exponent of the power, as the ear compresses it
FOLLOWING = 0.35  # what a class loses for rising and falling exactly as a stronger one does
DISTINCT = 0.5  # sources score 0.55 to 0.9, their parts and echoes 0.1 to 0.45
OVERLAP = 0.1  # more, for one class beyond the microphones: it may be where the others overlap
DOUBT = 0.04  # either side of that
PART = 0.35  # under this a class is no talker, even if the eigenvalues, raised by noise, count it
PITCH = (70.0, 350.0)  # Hz
HARMONICS = (80.0, 1000.0)  # Hz: higher, a changing pitch smears them
PEAK_WIDTH = 5  # frequencies: a harmonic of a voice, but not the chance peaks of noise
HARMONIC = 0.3  # talkers score 0.4 to 2.3, or half in noise; fans, drills and streets 0.1 to 0.3
NEARLY = 0.82  # of that: a source that comes so close may be a talker after all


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


def find_talkers(
    spectra: Spectra, count: int | None, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The prior of noise, `(frequencies, frames)`, and the talkers' `(talkers, frames)` activity.

    Without a `count` they are counted, with a warning if that is in doubt.
    """
    noise = noise_prior(spectra.white)
    voiced = spectra.below(VOICED_BAND_HZ)
    voiced_noise = noise[: len(voiced.frequencies)]
    if count:  # a spare class takes an unsteady noise, or a loud talker's echo
        classes = _cluster(voiced, voiced_noise, count + 1, rng)
    else:
        fewest, most = count_bounds(
            spectra.white, spectra.variances, spectra.frequencies, MOST_COUNTED - 1
        )
        classes, doubt = _distinct_classes(voiced, voiced_noise, fewest, most + 1, rng)
        voices = classes.harmonicity[classes.distinctness > PART]
        count = max(int(np.sum(voices > HARMONIC)), 1)
        if np.sum(voices > NEARLY * HARMONIC) > count:
            doubt = "one more"
        if doubt:
            warn(
                "unsure-count",
                f"Counted {counted(count, 'talker')}, but there may be {doubt}. {ADVICE}",
            )
    merits = classes.distinctness * np.minimum(classes.harmonicity / HARMONIC, 1) ** 2
    talkers, others = np.split(np.argsort(-merits), [count])
    intruding = classes.activity[others[classes.distinctness[others] > DISTINCT]].sum(axis=0)
    return noise + (noise.max() - noise) * intruding, classes.activity[talkers]


def _distinct_classes(
    spectra: Spectra, noise: Array, fewest: int, most: int, rng: np.random.Generator
) -> tuple[Classes, str]:
    """As many classes as prove to be sources, and what else their number may be."""
    doubt = "more" if most == MOST_COUNTED else ""
    for count in range(most, fewest - 1, -1):
        classes = _cluster(spectra, noise, count, rng)
        weakest = classes.distinctness.argmin()
        margin = classes.distinctness[weakest] - DISTINCT
        margin -= OVERLAP * (count == len(spectra.white) + 1)
        close = abs(margin) < DOUBT and classes.harmonicity[weakest] > HARMONIC
        if margin > 0 or count == fewest:
            break
        doubt = "one more" if close else ""
    return classes, "one fewer" if close and count > fewest else doubt


def _cluster(spectra: Spectra, noise: Array, count: int, rng: np.random.Generator) -> Classes:
    masks, lowest = find_masks(spectra, count, rng, noise)[:-1], int(LOWEST * len(noise))
    heard = spectra.heard()
    powers = np.sum(abs(heard) ** 2, axis=0) + 1e-30
    clear = (masks * (1 - noise))[:, lowest:]
    onsets = np.einsum("cft,ft->ct", clear, _onsets(heard)[lowest:])
    shares = onsets / (onsets.sum(axis=0) + SPARSE * onsets.sum(axis=0).mean())
    dominance = np.sort(shares)[:, -BEST_FRAMES:].mean(axis=1)
    dominance *= np.minimum(onsets.sum(axis=1) / (FRESH * clear.sum(axis=(1, 2))), 1)

    average = triangles(len(noise), ENVELOPE_WIDTH)[0]
    envelopes = standardize((average @ (masks * (powers / powers.mean()))) ** COMPRESSION)
    correlations = np.tensordot(envelopes, envelopes, ([1, 2], [1, 2])) / len(average)
    following = np.max(correlations * (dominance > dominance[:, None]), axis=1)

    activity = masks[:, lowest:].mean(axis=1) ** 2 + 1e-6
    activity /= activity.sum(axis=0)
    distinctness = dominance - FOLLOWING * following
    return Classes(activity, distinctness, _harmonicity(spectra, masks, activity))


def _onsets(spectra: Array) -> Array:
    """`(frequencies, frames)`: near 1 where the sound is rising, and 0 in a reverberant tail."""
    # Mixing in the neighbouring frequencies tilts the window, so no other frame is needed.
    tilt = 0.5j * (np.roll(spectra, 1, axis=1) - np.roll(spectra, -1, axis=1))
    late, early = (
        uniform_filter1d(np.sum(abs(x) ** 2, axis=0), WIDTH, axis=0).clip(1e-30)
        for x in (spectra + tilt, spectra - tilt)
    )
    return expit(STEEPNESS * (np.log(late) - np.log(RISE * early)))


def _harmonicity(spectra: Spectra, masks: Array, activity: Array) -> Array:
    """For each class, the peak of its log spectra's autocovariance at a voice's pitch."""
    low, high, first, last = np.searchsorted(spectra.frequencies, [*PITCH, *HARMONICS])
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
