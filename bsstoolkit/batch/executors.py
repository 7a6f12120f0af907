"""Where the jobs of a batch run: in local processes, or on a Dask cluster."""

import linecache
import logging
import multiprocessing
import os
import signal
import sys
import threading
import traceback
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from multiprocessing.context import BaseContext
from typing import Any

from bsstoolkit.errors import InputError, require, warn

CONNECT_SECONDS = 10  # for a Dask scheduler to answer


@contextmanager
def local_processes(count: int) -> Iterator[Executor]:
    """Workers that stop at once when this process is interrupted or killed."""
    context = _context()
    watched, parent_pipe = context.Pipe(duplex=False)
    workers = _Workers(count, partial(ProcessPoolExecutor, 1, context, _watch, (watched,)))
    try:
        yield workers
    finally:
        workers.shutdown(wait=False, cancel_futures=True)
        parent_pipe.close()
        workers.shutdown()
        for pool in workers.pools.values():
            pool.shutdown()


class _Workers(ThreadPoolExecutor):
    """A pool of one process for each thread. In a shared pool, one crash would fail every job."""

    def __init__(self, count: int, new_pool: Callable[[], Executor]) -> None:
        super().__init__(count, initializer=_block_ctrl_c)
        self.pools: dict[int, Executor] = defaultdict(new_pool)

    def submit(self, work: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        return super().submit(self._run, partial(work, *args, **kwargs))

    def _run(self, work: Callable[[], Any]) -> Any:
        try:
            return self.pools[threading.get_ident()].submit(work).result()
        except BrokenExecutor:
            self.pools.pop(threading.get_ident()).shutdown()
            raise


def _context() -> BaseContext:
    """A way to start workers that never forks this process, whose threads could hang them."""
    if os.name == "posix":
        resource_tracker.ensure_running()  # first, since it unblocks signals
    if sys.platform == "linux":
        from multiprocessing import forkserver

        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(["bsstoolkit.batch.many"])  # once for all workers
        # The server's socket lies in TMPDIR, and a socket's path is limited to 107 bytes.
        with suppress(OSError), ThreadPoolExecutor(1, initializer=_block_ctrl_c) as thread:
            thread.submit(forkserver.ensure_running).result()
            return context
    return multiprocessing.get_context("spawn")


def _block_ctrl_c() -> None:
    """Processes that this thread starts inherit it, and so print no traceback while they load."""
    if os.name == "posix":
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})


def _watch(parent_pipe: Connection) -> None:
    def exit_when_closed() -> None:
        parent_pipe.poll(None)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C for all
    threading.Thread(target=exit_when_closed, daemon=True).start()


@contextmanager
def dask_cluster(address: str) -> Iterator[Executor]:
    """The workers of the Dask scheduler at `address`."""
    distributed = require("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, and give "
            "the address that it prints."
        ) from error
    # Dask logs a lost scheduler with a traceback, where `why_lost` gives a message.
    with distributed.utils.silence_logging_cmgr(logging.CRITICAL), client:
        if not client.nthreads():
            warn(
                "no-workers",
                "The scheduler has no workers yet. The batch waits for `dask worker ADDRESS`.",
            )
        yield client.get_executor(pure=False)


def why_lost(future: Future[Any], executor: Executor) -> str:
    """What to tell the user of a job that the executor could not bring to its end."""
    if future.cancelled():  # which is how Dask reports it
        return (
            "The scheduler was lost, or cancelled the work. Start it and its workers again, and "
            "run the same command: finished files are skipped."
        )
    forks = getattr(getattr(executor, "_mp_context", None), "_name", "") == "fork"
    error = future.exception()
    if isinstance(error, BrokenExecutor) and not forks and (script := _unguarded_script()):
        return (
            f"Its worker stopped: each worker imports {script}, which starts the batch again. "
            'Put the script\'s work under `if __name__ == "__main__":`.'
        )
    return (
        f"Its worker stopped ({type(error).__name__}), perhaps for lack of memory. "
        "Run the batch again, with fewer jobs."
    )


def _unguarded_script() -> str | None:
    """The running script, if it came here without passing a `__main__` guard."""
    script = getattr(sys.modules["__main__"], "__file__", None)
    lines = [frame.lineno for frame in traceback.extract_stack() if frame.filename == script]
    if script and lines and "__main__" not in "".join(linecache.getlines(script)[: lines[0]]):
        return script
    return None
