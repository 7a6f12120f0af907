"""Show the progress of long work: a bar on a terminal, and elsewhere a line now and then."""

import sys
from collections.abc import Iterable, Iterator, Sized
from multiprocessing import parent_process
from time import monotonic
from typing import TypeVar

Item = TypeVar("Item")

BAR_DELAY = 2.0  # seconds before a bar appears, so that short work shows none
LINE_INTERVAL = 15.0  # seconds before the first line in a log, and between lines


def progress(items: Iterable[Item], label: str, total: int | None = None) -> Iterable[Item]:
    """Iterate, and tell on standard error how far the work is and how long it will take."""
    if parent_process() or sys.stderr is None:  # a worker's bar would overwrite the batch's
        return items
    if not sys.stderr.isatty():
        return _logged(items, label, len(items) if isinstance(items, Sized) else total)
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # its thread would outlive the bar, and make a later fork unsafe

    return Bar(items, label, total, leave=False, delay=BAR_DELAY)


def _logged(items: Iterable[Item], label: str, total: int | None) -> Iterator[Item]:
    start = last = monotonic()
    for done, item in enumerate(items, 1):
        yield item
        if (now := monotonic()) - last >= LINE_INTERVAL and done != total:
            last, state = now, f"{now - start:.0f} s so far"
            if total:
                state = f"{done / total:.0%}, about {(now - start) * (total / done - 1):.0f} s left"
            print(f"{label}: {state}", file=sys.stderr, flush=True)
