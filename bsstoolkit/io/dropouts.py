"""Lost samples, found from timestamps: for audio packets, XDF streams and tables alike."""

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from bsstoolkit.signals.recording import Array

MAX_STALL = 5.0  # seconds within which a buffer or a network catches up


def lasting_rise(lateness: Array, reach: int) -> Array:
    """At each step, the minimum of the next `reach` values less the maximum of the last `reach`."""
    before = maximum_filter1d(lateness, reach, mode="nearest", origin=(reach - 1) // 2)
    after = minimum_filter1d(lateness, reach, mode="nearest", origin=-(reach // 2))
    return after[1:] - before[:-1]


def find_dropouts(lateness: Array, least: float, period: float) -> tuple[Array, Array]:
    """The index of the first item after each dropout, and the seconds that were lost there.

    `lateness` is each item's timestamp less the duration of the samples before it, and `period` an
    item's usual duration. A dropout raises it at once, unlike a clock's drift, and for good, unlike
    jitter or a stall: the next items are all later than the last ones, by over `least` seconds.
    """
    reach = min(int(MAX_STALL / period) + 1, len(lateness))
    places = np.flatnonzero(lasting_rise(lateness, reach) > least) + 1
    # The rise itself falls short of the loss by the jitter, and those errors would add up.
    runs = np.split(lateness, places)
    ends = [np.median(run[-reach:]) for run in runs[:-1]]
    return places, np.subtract([np.median(run[:reach]) for run in runs[1:]], ends)
