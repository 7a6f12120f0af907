"""How many sources a recording holds, judged from its principal components."""

from statistics import median_high

import numpy as np

from bsstoolkit.instantaneous.covariances import BAND_COUNTS, PAUSE_POWER, Covariances, Families
from bsstoolkit.signals.recording import Array, Recording

MAX_SCALE_RATIO = 100  # between a channel and the median of its type; beyond, it has another unit
ROUNDING_LEVEL = 2e-7  # of the mean variance: 16-bit rounding lies below, and real sensors above
# Least ratios of the weakest source's variance to that of rounding, of white noise, and of white
# noise that is known by its equal variance in several components
ROUNDING_GAP, NOISE_GAP, EQUAL_NOISE_GAP = 1000, 100, 2
EQUAL_VARIANCE_RATIO = 1.3  # variances this close, after their sampling error, count as equal
MIN_STRUCTURE = 3  # how much more a source's power varies over time or frequency than white noise's
MAX_STATIONARY_CHANGE = 0.2  # median change of power between long windows; noise has under 0.1
FILTER_RIPPLE = 0.02  # relative variation that a gentle filter leaves in a white spectrum


def channel_scales(recording: Recording, covariance: Array) -> Array:
    """`(channels,)`: a unit for each type of channel, so that volts and teslas can be compared."""
    deviations = np.sqrt(np.diag(covariance))
    types = np.array(recording.channel_types)
    scales = np.ones(len(deviations))
    for kind in set(types[deviations > 0]):
        scales[types == kind] = median_high(deviations[(types == kind) & (deviations > 0)])
    if recording.is_sound:
        return scales
    apart = (deviations > MAX_SCALE_RATIO * scales) | (deviations * MAX_SCALE_RATIO < scales)
    return np.where(apart & (deviations > 0), deviations, scales)


def numerical_rank(variances: Array, families: Families) -> int:
    """The components that are more than the rounding of a recording which has lost rank.

    Rounding is far weaker than the rest, and stationary. A filter may have given it any spectrum.
    """
    family = max(families["long"], families["segments"], key=lambda f: len(f.counts) >= 8)
    stationary = np.median(np.abs(_outside_pauses(family)[0] - 1), axis=0) < MAX_STATIONARY_CHANGE
    for rank in range(1, len(variances)):
        weak = variances[rank] < ROUNDING_LEVEL * variances.mean()
        apart = variances[rank - 1] > ROUNDING_GAP * variances[rank]
        if weak and apart and stationary[rank:].all():
            return rank
    return len(variances)


def count_sources(variances: Array, families: Families) -> int:
    """The components that stand clear of a floor of white noise, or else all of them."""
    n = len(variances)
    scores, limits = _nonwhiteness(families)
    is_noise = (scores[:, :n] / limits[:, None]).max(axis=0) < 1
    if is_noise.all():  # if all are white, a gap only shows an ill-conditioned mixing
        return n
    # Sampling spreads equal variances apart, by the law of Marchenko and Pastur.
    level = EQUAL_VARIANCE_RATIO * (1 + np.sqrt(n / families["bands"].counts.sum())) ** 4
    for count in range(n - 1, 0, -1):
        if not is_noise[count]:
            break
        gap = variances[count - 1] / variances[count]
        if count < n - 1 and variances[count] < level * variances[-1] and gap > EQUAL_NOISE_GAP:
            return count
        # A mixture of sources that are all nearly noise may pass for noise.
        if gap > NOISE_GAP and scores[:, :count].max() > MIN_STRUCTURE:
            return count
    return n


def _nonwhiteness(families: Families) -> tuple[Array, Array]:
    """How each component's power varies in each family, where white noise has 1, and the limits."""
    bands = families["bands"].pooled(BAND_COUNTS[0])
    parts = [(bands.powers, bands.counts)]
    parts += [_outside_pauses(family) for name, family in families.items() if name != "bands"]
    squares = [
        (powers - 1) ** 2 / (2 / counts[:, None] + FILTER_RIPPLE**2) for powers, counts in parts
    ]
    # Clipped at three standard errors, so that a filter's edge or a dropout counts for little.
    scores = np.array([np.minimum(square, 9).mean(axis=0) for square in squares])
    return scores, np.array([1.1 + 4 * np.sqrt(2 / len(square)) for square in squares])


def _outside_pauses(family: Covariances) -> tuple[Array, Array]:
    """The powers outside digital silence, relative to their mean there, and their counts."""
    active = family.powers.mean(axis=1) > PAUSE_POWER
    powers, counts = family.powers[active], family.counts[active]
    return powers / np.average(powers, axis=0, weights=counts), counts
