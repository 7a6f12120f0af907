"""How the toolkit says that an input is wrong, or that a result is doubtful."""

import importlib
import inspect
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import takewhile
from typing import Any


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


class ResultWarning(UserWarning):
    """A result was returned, but there is reason to doubt it.

    Its `code` is a stable word for the kind of doubt, such as "still-mixed". The text may change.
    """

    code: str = ""


class Doubt(str):
    """The text of a `ResultWarning` with its `code`, as results keep it in their `warnings`."""

    code: str

    def __new__(cls, message: str, code: str = "") -> "Doubt":
        doubt = super().__new__(cls, message)
        doubt.code = code
        return doubt


def require(module: str, extra: str) -> Any:
    """Import an optional library, or name the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs {module.split('.')[0]}, which is not installed. In the bsstoolkit folder, "
            f'run: pip install ".[{extra}]"'
        ) from error


def explain(error: Exception) -> str:
    """An error in words, for someone who will see no traceback."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory. Close other programs, or give fewer channels."
    if isinstance(error, OSError):
        where = f" ({error.filename})" if error.filename else ""
        return (
            f"{error.strerror or error}{where}. Check the path, its permissions and the free space."
        )
    return f"An unexpected {type(error).__name__}: {error}. This is a fault in bsstoolkit."


# `warnings.catch_warnings` is shared between threads, so it would mix up the files of a batch.
_collector: ContextVar[list[Doubt] | None] = ContextVar("collector", default=None)


def warn(code: str, message: str) -> None:
    """Raise a `ResultWarning`, or hand it to the enclosing `collect_warnings`."""
    collected = _collector.get()
    if collected is None:
        warning = ResultWarning(str(message))
        warning.code = code
        warnings.warn(warning, stacklevel=_depth_of_caller())
    elif message not in collected:
        collected.append(Doubt(message, code))


def warn_again(doubts: Iterable[Doubt]) -> None:
    """Pass on warnings that were collected."""
    for doubt in doubts:
        warn(doubt.code, doubt)


def _depth_of_caller() -> int:
    """The stack level of the user's own line, which is where a warning should point."""
    modules = (
        frame.f_globals.get("__name__", "")
        for frame, _ in traceback.walk_stack(inspect.currentframe())
    )
    ours = takewhile(lambda name: name.split(".")[0] in (__package__, "contextlib"), modules)
    return len(list(ours))


@contextmanager
def collect_warnings(*, silent: bool = False) -> Iterator[list[Doubt]]:
    """List the warnings of a block of code, and pass them on at its end unless `silent`."""
    collected: list[Doubt] = []
    token = _collector.set(collected)
    try:
        yield collected
    finally:
        _collector.reset(token)
    if not silent:
        warn_again(collected)
