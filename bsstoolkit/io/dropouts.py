"""Lost samples, found from timestamps: for packets of sound and for XDF's samples alike."""

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from bsstoolkit.signals.recording import Array

MAX_STALL = 5.0  # seconds within which a buffer or a network catches up


def find_dropouts(lateness: Array, least: float, period: float) -> tuple[Array, Array]:
    """The index of the first item after each dropout, and the seconds that were lost there.

    `lateness` is each item's timestamp less the duration of the samples before it, and `period` an
    item's usual duration. A dropout raises it at once, unlike a clock's drift, and for good, unlike
    jitter or a stall: the next items are all later than the last ones, by over `least` seconds.
    """
    reach = min(int(MAX_STALL / period) + 1, len(lateness))
    before = maximum_filter1d(lateness, reach, mode="nearest", origin=(reach - 1) // 2)
    after = minimum_filter1d(lateness, reach, mode="nearest", origin=-(reach // 2))
    places = np.flatnonzero(after[1:] - before[:-1] > least) + 1
    # Those extremes would fall short by the jitter, and the errors would add up.
    runs = np.split(lateness, places)
    ends = [np.median(run[-reach:]) for run in runs[:-1]]
    return places, np.subtract([np.median(run[:reach]) for run in runs[1:]], ends)
