"""Bands of frequencies: the parts of a spectrum that are fitted apart, and averages across them."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bsstoolkit.signals.recording import Array

# Bins that share a statistical model: FastMNMF's activations and the Wiener filter's prior. It is
# part of the method and of the saved format, and no tuning of speed.
BAND = 512
# Values that are worked on at a time, so that they stay in the cache. No result depends on this.
BLOCK_VALUES = 2**16


def split(n_frequencies: int) -> list[slice]:
    """Bands of about equal width. They do not depend on the threads, so results do not either."""
    return _equal_parts(n_frequencies, max(round(n_frequencies / BAND), 1))


@lru_cache(maxsize=32)
def triangles(n_frequencies: int, spacing: int) -> tuple[Array, Array]:
    """Two matrices: one averages around every `spacing`-th frequency, the other interpolates."""
    count = max(n_frequencies // spacing, 1) + 1
    distances = np.linspace(0, count - 1, n_frequencies)[:, None] - np.arange(count)
    interpolate = np.maximum(1 - abs(distances), 0).astype(np.float32)
    return (interpolate / interpolate.sum(axis=0)).T.copy(), interpolate


class Block(NamedTuple):
    """Some bins, the knots that reach them, and those parts of the two `triangles`."""

    bins: slice
    knots: slice
    average: Array
    interpolate: Array


def blocks(values: Array, spacing: int) -> tuple[Block, ...]:
    """The `triangles` of `(rows, frequencies, frames)` values in blocks, without their zeros."""
    count = min(values.size // BLOCK_VALUES + 1, values.shape[1] // (2 * spacing) + 1)
    return _blocks(values.shape[1], spacing, count, values.dtype)


@lru_cache(maxsize=64)
def _blocks(n_frequencies: int, spacing: int, count: int, dtype: np.dtype) -> tuple[Block, ...]:
    average, interpolate = triangles(n_frequencies, spacing)

    def block(bins: slice) -> Block:
        used = np.flatnonzero(interpolate[bins].any(axis=0))
        knots = slice(used[0], used[-1] + 1)
        parts = average[knots, bins], interpolate[bins, knots]
        return Block(bins, knots, *(part.astype(dtype) for part in parts))

    return tuple(map(block, _equal_parts(n_frequencies, count)))


def at_knots(parts: Sequence[Block], values: Iterable[Array]) -> Array:
    """`(rows, knots, frames)`: the averages around the knots, from each block's values."""
    sums = [part.average @ own for part, own in zip(parts, values, strict=True)]
    total = np.zeros((len(sums[0]), parts[-1].knots.stop, sums[0].shape[2]), sums[0].dtype)
    for part, own in zip(parts, sums, strict=True):
        total[:, part.knots] += own
    return total


def smooth(values: Array, spacing: int) -> Array:
    """Average `(rows, frequencies, frames)` over about `spacing` frequencies to either side."""
    parts, smoothed = blocks(values, spacing), np.empty_like(values)
    knots = at_knots(parts, (values[:, part.bins] for part in parts))
    for part in parts:
        np.matmul(part.interpolate, knots[:, part.knots], out=smoothed[:, part.bins])
    return smoothed


def _equal_parts(length: int, count: int) -> list[slice]:
    return [slice(*pair) for pair in pairwise(k * length // count for k in range(count + 1))]
