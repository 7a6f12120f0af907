"""Time stacking, which turns a mixture through short filters into an instantaneous one.

Filters are `(taps, sensors, sources)`. Stacked rows run over the channels, lag after lag.

As in E. Moulines, P. Duhamel, J.-F. Cardoso and S. Mayrargue, "Subspace methods for the blind
identification of multichannel FIR filters", IEEE Transactions on Signal Processing 43, 1995.
"""

from typing import Any

import numpy as np

from bsstoolkit.errors import InputError
from bsstoolkit.signals.recording import Array, as_signals, whole_number


def stack(signals: Any, depth: int) -> Array:
    """Stack delayed copies of the channels: the columns are [x(t); x(t − 1); …].

    A source behind filters of L taps becomes depth + L − 1 sources that mix instantaneously. The
    paper's method needs `depth × channels` to be at least the sum of those over the sources.

    Parameters
    ----------
    signals : (channels, samples) array
        Real or complex.
    depth : int
        The number of copies.

    Returns
    -------
    ndarray
        `(depth × channels, samples − depth + 1)`.

    Raises
    ------
    InputError
        If there are fewer samples than `depth`.

    Examples
    --------
    >>> stack([[1, 2, 3, 4]], 2).tolist()
    [[2, 3, 4], [1, 2, 3]]
    """
    x = as_signals(signals)
    if (length := x.shape[1] - whole_number(depth, "depth", 1) + 1) < 1:
        raise InputError(f"Signals of shape {x.shape} are too short for a depth of {depth}.")
    return np.concatenate([x[:, start : start + length] for start in range(depth)[::-1]])
