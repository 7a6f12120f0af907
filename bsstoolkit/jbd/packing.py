"""Whether and how blocks of some sizes can be merged into a coarser partition."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from bsstoolkit.jbd.blocks import Partition

MAX_PACKING_STATES = 100_000  # bin packing is NP-hard, but only contrived sizes reach this limit


def pack(sizes: Partition, partition: Partition) -> np.ndarray | None:
    """The block of `partition` that each of `sizes` goes into, or None if they do not fit.

    A depth-first search, which tries the tightest fit first.
    """
    order = np.argsort(-np.array(sizes), kind="stable")
    stack: list[tuple[Partition, Partition]] = [((), partition)]
    seen: set[Partition] = set()
    while stack and len(seen) < MAX_PACKING_STATES:
        assigned, room = stack.pop()
        if len(assigned) == len(sizes):
            return np.array(assigned)[np.argsort(order)]
        if (state := (len(assigned), *sorted(room))) in seen:
            continue
        seen.add(state)
        size = sizes[order[len(assigned)]]
        for left in sorted({space for space in room if space >= size}, reverse=True):
            j = room.index(left)
            stack.append(((*assigned, j), (*room[:j], left - size, *room[j + 1 :])))
    return None


def is_finer(sizes: Sequence[int], partition: Sequence[int]) -> bool:
    """Whether blocks of these sizes can be merged into `partition`, in any order."""
    return _fits(tuple(sorted(sizes)), tuple(sorted(partition)))


@lru_cache(maxsize=1 << 14)
def _fits(sizes: Partition, partition: Partition) -> bool:
    return pack(sizes, partition) is not None
