"""The checks of files and of options that all the readers share."""

import itertools
import os
import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from math import isclose
from numbers import Integral, Real
from pathlib import Path

from bsstoolkit.errors import InputError, warn
from bsstoolkit.memory import check_memory
from bsstoolkit.signals.recording import MAX_CHANNELS

Channels = Sequence[str | int]

MAX_SAMPLES = 10**10  # of one channel: a month at 4 kHz
MAX_SECONDS = 366 * 86400  # implanted recorders run for months, but not into one file
MAX_BYTES = 2**40  # a terabyte: a header that claims more is damaged
CLOCK_DRIFT = 0.01  # relative; how far a device's clock and a computer's may disagree
JUDGED_SAMPLES = 2**13  # enough to infer a channel's unit, sample width or usual step
RATE_ROUNDING = 1e-4  # relative; a rate typed to five digits agrees with the file's


def is_index(value: object) -> bool:
    """A whole number, but not True or False: a mask must not pass for a list of indices."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def check_file(path: Path) -> None:
    """Refuse a path that is missing, a folder, empty or not readable."""
    if path.is_symlink() and not path.exists():
        raise InputError(
            f"{path} is a link to a file that is not there. Fetch it, as with `datalad get`."
        )
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the name and the folder.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it.")
    if not path.is_file():
        raise InputError(f"{path} is a pipe or a device. Save its contents to a file first.")
    if path.stat().st_size == 0:
        raise InputError(f"{path} is empty (0 bytes). Copy or export it again.")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path} may not be read. Check its permissions.")


def first_bytes(path: Path, count: int) -> bytes:
    with path.open("rb") as file:
        return file.read(count)


def decoded(content: bytes, code_page: str) -> str:
    """As UTF-8 if it is that. Older recorders write in a code page."""
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode(code_page, errors="replace")


def beside(path: Path, name: str) -> Path | None:
    """The file of this name in the folder of `path`, in any letter case."""
    if (path.parent / name).is_file():
        return path.parent / name
    files = sorted(path.parent.glob("*"))
    return next((file for file in files if file.name.lower() == name.lower()), None)


def damaged(path: Path, evidence: str, fault: str = "damaged") -> InputError:
    return InputError(f"{path} is {fault}: {evidence}. Copy or export it again.")


def warn_truncated(
    path: Path, present: float, claimed: float, unit: str, *, at_least: bool = False
) -> None:
    warn(
        "truncated",
        f"{path} is truncated: {'at least ' * at_least}{claimed - present:,.12g} of its "
        f"{claimed:,.12g} {unit} ({100 * (1 - present / claimed):.3g}%) are missing, and the rest "
        "was read. Copy or export it again if you can.",
    )


def check_channel_count(path: Path, count: int) -> None:
    if count > MAX_CHANNELS:
        raise InputError(
            f"{path} has {count} channels, and the limit is {MAX_CHANNELS}. Save fewer channels."
        )


def check_claim(path: Path, n_channels: int, n_samples: int, seconds: float = 0) -> None:
    """Refuse a header that claims an implausible number of channels, samples or seconds."""
    if not 0 < n_channels <= MAX_CHANNELS:
        claim = f"{n_channels} channels, and the limit is {MAX_CHANNELS}"
    elif not 0 < n_samples <= MAX_SAMPLES:
        claim = f"{n_samples} samples a channel, and the limit is {MAX_SAMPLES:.0e}"
    elif not seconds <= MAX_SECONDS:
        claim = f"{seconds / 86400:.0f} days, and the limit is a year"
    else:
        return
    raise damaged(path, f"its header claims an impossible size, {claim}")


def check_loading(path: Path | str, n_channels: int, n_samples: int, remedy: str) -> None:
    what = f"Loading {path}, with {n_channels:,} channels of {n_samples:,} samples,"
    check_memory(8 * int(n_channels) * int(n_samples), what, remedy)


def watch(path: Path) -> Callable[[], None]:
    """A function that raises once the file has been changed or removed."""
    return partial(_check_unchanged, path.absolute(), _state(path))


def _state(path: Path) -> tuple[int, int, int] | None:
    status = path.stat() if path.exists() else None
    return status and (status.st_ino, status.st_size, status.st_mtime_ns)


def _check_unchanged(path: Path, first: tuple[int, int, int] | None) -> None:
    if _state(path) != first:
        raise InputError(
            f"{path} was changed or removed while it was being read. "
            "Wait until it is complete, then try again."
        )


def check_rate(rate: object) -> None:
    if rate is not None and not (isinstance(rate, Real) and 0 < float(rate) < float("inf")):
        raise InputError(f"The rate is {rate!r}. Give the sampling rate in Hz, above zero.")


def agreed_rate(path: Path | str, stored: float | None, given: float | None) -> float | None:
    """The file's rate or the caller's, which must not contradict each other."""
    if stored and given and not isclose(stored, given, rel_tol=RATE_ROUNDING):
        raise InputError(
            f"{path} was sampled at {stored:g} Hz, but rate={given:g} was given. Leave the rate "
            "out: it is for files that state none, and nothing is resampled."
        )
    return stored or given


def channel_rows(path: Path | str, names: Sequence[str], channels: Channels) -> list[int]:
    """The positions of `channels`, each a name or an index from 0, among `names`."""
    rows = [channel_row(path, names, channel) for channel in channels]
    if not rows:
        raise InputError(f"`channels` is empty. Choose among {listing(names)}, or leave it out.")
    row, count = Counter(rows).most_common(1)[0]
    if count > 1:
        raise InputError(f"Channel {names[row]!r} is asked for {count} times. Name it once.")
    return rows


def channel_row(path: Path | str, names: Sequence[str], channel: str | int) -> int:
    if isinstance(channel, str):
        if channel in names:
            return names.index(channel)
        for spelled in (str.lower, _bare):
            alike = [k for k, name in enumerate(names) if spelled(name) == spelled(channel.strip())]
            if len(alike) == 1:
                return alike[0]
    if is_index(channel) and -len(names) <= int(channel) < len(names):
        return int(channel) % len(names)
    raise InputError(
        f"{path} has no channel {channel!r}. Give names ({listing(names, most=70)}), "
        f"or in Python indices from 0 to {len(names) - 1}."
    )


def _bare(name: str) -> str:
    """Without what recorders add to a name, as in "Fp1." and "EEG Fp1-Ref"."""
    return re.sub(r"^eeg[ _-]+|-ref$|\.+$", "", name.lower())


def distinct(names: Sequence[str]) -> tuple[str, ...]:
    """`names`, with a number in place of an empty one and " (2)" after a repeated one."""
    taken: dict[str, None] = {}
    for k, name in enumerate(names):
        stem = name or str(k + 1)
        copies = (f"{stem} ({n})" if n > 1 else stem for n in itertools.count(1))
        taken[next(copy for copy in copies if copy not in taken)] = None
    return tuple(taken)


def listing(items: Sequence[str], most: int = 24) -> str:
    """`items` for a message, cut short if they are many."""
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest
