"""Run independent pieces of work on as many threads as BLAS may use.

BLAS itself gains nothing from threads on small matrices, so it is held to one meanwhile. Work that
is started from such a thread therefore stays on it.
"""

from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from bsstoolkit.jbd.resources import blas_controller
from bsstoolkit.progress import progress

Result = TypeVar("Result")

MAX_THREADS = 8  # each holds a piece of work in memory


def each(work: Callable[..., Result], *arguments: Collection[Any], label: str = "") -> list[Result]:
    """`map` as a list. With a label, long work shows its progress."""
    count = len(arguments[0])
    results = in_order(work, zip(*arguments, strict=True), count)
    return list(progress(results, label, count) if label else results)


def in_order(
    work: Callable[..., Result], arguments: Iterable[tuple[Any, ...]], count: int
) -> Iterator[Result]:
    """`starmap` over `count` tuples, of which only a few are held at a time.

    The caller's thread draws the arguments, so they may come from a file.
    """
    allowed = min((library["num_threads"] for library in blas_controller().info()), default=1)
    if (threads := min(allowed, count, MAX_THREADS)) <= 1:
        yield from (work(*each) for each in arguments)
        return
    running: deque[Future[Result]] = deque()
    with blas_controller().limit(limits=1), ThreadPoolExecutor(threads) as pool:
        for own in arguments:
            running.append(pool.submit(work, *own))
            if len(running) > threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
