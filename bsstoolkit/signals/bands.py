"""Bands of frequencies: the parts of a spectrum that are fitted apart, and averages across them."""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from bsstoolkit.signals.recording import Array

# Frequencies: enough to hide Python's overhead, few enough to stay in the cache. The Wiener filter
# takes a prior over each band, so a change here changes what saved models give.
BAND = 512


def split(n_frequencies: int) -> list[slice]:
    """Bands of about equal width. They do not depend on the threads, so results do not either."""
    count = max(round(n_frequencies / BAND), 1)
    edges = [k * n_frequencies // count for k in range(count + 1)]
    return [slice(*pair) for pair in pairwise(edges)]


@lru_cache(maxsize=32)
def triangles(n_frequencies: int, spacing: int) -> tuple[Array, Array]:
    """Two matrices: one averages around every `spacing`-th frequency, the other interpolates."""
    count = max(n_frequencies // spacing, 1) + 1
    distances = np.linspace(0, count - 1, n_frequencies)[:, None] - np.arange(count)
    interpolate = np.maximum(1 - abs(distances), 0).astype(np.float32)
    return (interpolate / interpolate.sum(axis=0)).T.copy(), interpolate


def smooth(values: Array, spacing: int) -> Array:
    """Average `(rows, frequencies, frames)` over about `spacing` frequencies to either side."""
    average, interpolate = triangles(values.shape[1], spacing)
    return interpolate @ (average @ values)
