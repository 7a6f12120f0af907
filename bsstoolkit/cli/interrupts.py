"""Ctrl-C, SIGTERM and a closed terminal, which end a command whatever it is doing."""

import _thread
import atexit
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

REPEAT_SECONDS = 0.1  # short enough that a swallowed Ctrl-C is not noticed


def stop_signals() -> list[signal.Signals]:
    """Less those that are ignored, as by a shell's background job or under `nohup`."""
    known = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGHUP")]
    return [number for number in known if signal.getsignal(number) != signal.SIG_IGN]


@contextmanager
def interruptible(*, until_exit: bool) -> Iterator[None]:
    """Let a signal to stop leave the block as KeyboardInterrupt, and as nothing else.

    One `raise` is not enough: C extensions that are loading turn it into ImportError, and
    callbacks and destructors swallow it. So it is raised again until it gets through. With
    `until_exit`, a signal that comes after the block, while Python shuts down, is ignored.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    ended = threading.Event()

    def repeat() -> None:
        while not ended.wait(REPEAT_SECONDS):
            if received:
                _thread.interrupt_main(signal.Signals(received[0]))

    def interrupt(number: int, _: object) -> None:
        received.append(number)
        if not ended.is_set() and not _is_tidying_up():
            raise KeyboardInterrupt

    def report_others(unraisable: Any) -> None:
        if unraisable.exc_type is not KeyboardInterrupt:
            report(unraisable)

    report, sys.unraisablehook = sys.unraisablehook, report_others
    repeater = threading.Thread(target=repeat, daemon=True)
    repeater.start()
    handlers = {number: signal.signal(number, interrupt) for number in stop_signals()}
    try:
        yield
    finally:
        ended.set()
        repeater.join()
        sys.unraisablehook = report
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if until_exit:
            atexit.register(signal.signal, signal.SIGINT, signal.SIG_IGN)
        if received:
            # CPython notes an interrupt inside `exec`, as in making a dataclass, as unhandled, and
            # `python -m` then dies by the signal in place of exiting. Any later `exec` clears that.
            exec("")
            raise KeyboardInterrupt


def _is_tidying_up() -> bool:
    """Whether a KeyboardInterrupt is already on its way out through `finally` blocks."""
    error = sys.exception()
    while error and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None
