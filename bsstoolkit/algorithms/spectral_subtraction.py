"""Take an interference out of a signal only at the times and frequencies where it stands out.

The interference has a fixed spectrum and a level that changes from frame to frame; the rest of the
signal has a fixed spectrum, the floor. The gain is Wiener's for that model, times a soft decision
on whether the interference is there at all.

References
----------
R. J. McAulay and M. L. Malpass, "Speech enhancement using a soft-decision noise suppression
filter", IEEE Transactions on Acoustics, Speech, and Signal Processing 28(2), 1980.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from bsstoolkit.signals.recording import Array

QUIET_SHARE, QUIET_RANGE = 0.25, 2  # frames up to twice the lower quartile of power are quiet
MIN_EXCESS = 1.5  # a frame must have this multiple of the floor's power to hold interference
BURST_MARGIN = 3  # frames to each side of a burst that count as part of it
SURPLUS = 4  # a bin this far above the model holds something else, such as a spike, and keeps it
TINY = 1e-12  # of a signal of unit variance


def quiet_frames(level: Array) -> Array:
    """Which frames hold no burst, going by their power `(frames,)` in the telltale band."""
    level = uniform_filter1d(level, 3)
    return level <= QUIET_RANGE * np.quantile(level, QUIET_SHARE)


def excess(power: Array, floor: Array, shape: Array, band: slice) -> tuple[Array, Array]:
    """For each signal and frame, the power in `band` over its floor, and the interference's level.

    `power` is `(signals, frequencies, frames)`; `floor` and `shape` are `(signals, frequencies)`.
    """
    weights = 1 / (floor + shape + TINY)[:, band]
    heard = np.einsum("sf,sft->st", weights, power[:, band])
    usual, unit = (np.sum(weights * x[:, band], axis=1)[:, None] + TINY for x in (floor, shape))
    level = np.maximum(uniform_filter1d(heard, 3) - usual, 0) / unit
    return maximum_filter1d(heard, 3) / usual, level


def soft_decision(ratio: Array, threshold: Array | float) -> Array:
    """0 up to the threshold, and 1 from twice that."""
    return np.clip(ratio / threshold - 1, 0, 1)


def interference_gains(
    power: Array, floor: Array, shape: Array, band: slice, bursts: Array
) -> Array:
    """The share of each bin of `power` that is interference.

    `bursts` `(signals, frames)` says where it is surely present. Only around there are weaker
    signs believed.
    """
    ratio, level = excess(power, floor, shape, band)
    presence = soft_decision(ratio, MIN_EXCESS) * maximum_filter1d(bursts, 2 * BURST_MARGIN + 1)
    interference = (shape[:, :, None] * level[:, None]).astype(power.dtype)
    total = interference + (floor[:, :, None] + TINY).astype(power.dtype)
    for beside in (slice(band.start), slice(band.stop, None)):
        total[:, beside] = np.maximum(total[:, beside], power[:, beside] / SURPLUS)
    return interference / total * presence[:, None].astype(power.dtype)
