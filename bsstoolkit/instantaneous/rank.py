"""How many sources a recording holds, judged from its principal components."""

from statistics import median_high

import numpy as np

from bsstoolkit.instantaneous.covariances import Covariances, Families
from bsstoolkit.signals.recording import Array, Recording

OTHER_UNITS = 100  # a channel this much larger or smaller than its kind is scaled on its own
ROUNDING_LEVEL = 2e-7  # of the mean variance: 16-bit rounding lies below, and real sensors above
ROUNDING_GAP = 1000  # between the variances of the last source and of rounding
NOISE_GAP = 100  # between the variances of the last source and of any white noise
LEVEL_NOISE_GAP = 2  # the same, if the noise shows itself by being equal in several components
LEVEL = 1.3  # variances this close, past chance, are equal
CLEAR_FEATURE = 3  # times the variation of white noise
STATIONARY = 0.2  # median change of power between long windows; filtered noise has under 0.1
RIPPLE = 0.02  # of the power of white noise, past chance: what a gentle filter leaves
N_BANDS = 32
SILENCE = 0.01  # of the mean power


def channel_scales(recording: Recording, covariance: Array) -> Array:
    """`(channels,)`: a unit for each type of channel, so that volts and teslas can be compared."""
    deviations = np.sqrt(np.diag(covariance))
    types = np.array(recording.channel_types)
    scales = np.ones(len(deviations))
    for kind in set(types[deviations > 0]):
        scales[types == kind] = median_high(deviations[(types == kind) & (deviations > 0)])
    if recording.is_sound:
        return scales
    apart = (deviations > OTHER_UNITS * scales) | (deviations * OTHER_UNITS < scales)
    return np.where(apart & (deviations > 0), deviations, scales)


def numerical_rank(variances: Array, families: Families) -> int:
    """The components that are more than the rounding of a recording which has lost rank.

    Rounding is far weaker than the rest, and stationary. A filter may have given it any spectrum.
    """
    family = max(families["long"], families["segments"], key=lambda f: len(f.counts) >= 8)
    stationary = np.median(np.abs(_heard(family)[0] - 1), axis=0) < STATIONARY
    for rank in range(1, len(variances)):
        weak = variances[rank] < ROUNDING_LEVEL * variances.mean()
        apart = variances[rank - 1] > ROUNDING_GAP * variances[rank]
        if weak and apart and stationary[rank:].all():
            return rank
    return len(variances)


def count_sources(variances: Array, families: Families) -> int:
    """The components that stand clear of a floor of white noise, or else all of them."""
    n = len(variances)
    scores, limits = _departures(families)
    is_noise = (scores[:, :n] / limits[:, None]).max(axis=0) < 1
    if is_noise.all():  # with no feature anywhere, a gap only tells of uneven mixing
        return n
    level = LEVEL * (1 + np.sqrt(n / families["bands"].counts.sum())) ** 4  # Marchenko and Pastur
    for count in range(n - 1, 0, -1):
        if not is_noise[count]:
            break
        gap = variances[count - 1] / variances[count]
        if count < n - 1 and variances[count] < level * variances[-1] and gap > LEVEL_NOISE_GAP:
            return count
        # A mixture of sources that are all nearly noise may pass for noise.
        if gap > NOISE_GAP and scores[:, :count].max() > CLEAR_FEATURE:
            return count
    return n


def _departures(families: Families) -> tuple[Array, Array]:
    """How each component's power varies in each family, where white noise has 1, and the limits."""
    bands = families["bands"].pooled(N_BANDS)
    parts = [(bands.powers, bands.counts)]
    parts += [_heard(family) for name, family in families.items() if name != "bands"]
    squares = [(powers - 1) ** 2 / (2 / counts[:, None] + RIPPLE**2) for powers, counts in parts]
    # Clipped at three standard errors, so that a filter's edge or a dropout counts for little.
    scores = np.array([np.minimum(square, 9).mean(axis=0) for square in squares])
    return scores, np.array([1.1 + 4 * np.sqrt(2 / len(square)) for square in squares])


def _heard(family: Covariances) -> tuple[Array, Array]:
    """The powers outside digital silence, relative to their mean there, and their counts."""
    heard = family.powers.mean(axis=1) > SILENCE
    powers, counts = family.powers[heard], family.counts[heard]
    return powers / np.average(powers, axis=0, weights=counts), counts
