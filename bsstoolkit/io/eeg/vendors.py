"""Formats for which `mne.io.read_raw` picks no reader, or the wrong one."""

import struct
from collections.abc import Callable
from functools import partial
from pathlib import Path

import mne
import numpy as np

from bsstoolkit.errors import InputError, require
from bsstoolkit.io.checks import JUDGED_SAMPLES, beside, check_claim, damaged, first_bytes
from bsstoolkit.io.eeg.objects import Instance
from bsstoolkit.memory import check_memory

Reader = Callable[..., Instance]

CURRY = (".cdt", ".dap", ".rs3", ".cef", ".dpa", ".dpo")


def find_reader(path: Path) -> Reader:
    """MNE's reader for this file, once its header has shown that it is the right one."""
    match path.suffix.lower():
        case ".cnt":
            return _ant(path) if is_ant(path) else _neuroscan(path)
        case ".raw" | ".egi":
            return _egi(path)
        case ".data":
            if not beside(path, f"{path.stem}.head"):
                raise InputError(
                    f"{path} would be a Nicolet recording, but its header {path.stem}.head is "
                    "missing. Put that beside it."
                )
            return partial(mne.io.read_raw_nicolet, ch_type="eeg")
        case suffix if suffix in CURRY or (suffix == ".dat" and beside(path, f"{path.stem}.dap")):
            return _curry(path)
        case suffix if suffix.startswith(".ns"):
            return mne.io.read_raw_nsx
    return mne.io.read_raw


def is_ant(path: Path) -> bool:
    return path.suffix.lower() == ".cnt" and first_bytes(path, 4) in (b"RIFF", b"RF64")


def _curry(path: Path) -> Reader:
    """Its library reads all the samples, twice, only to get at the header."""
    data = beside(path, path.stem) or beside(path, f"{path.stem}.dat") or path
    check_memory(2 * data.stat().st_size, f"Opening {path}", "Export it from Curry as EDF.")
    return mne.io.read_raw_curry


def _ant(path: Path) -> Reader:
    """ANT's library crashes the process on any file that is not its own, or not whole."""
    start = first_bytes(path, 16).ljust(16)
    claimed, form = struct.unpack_from("<I4s" if start[:4] == b"RIFF" else "<Q4s", start, 4)
    claimed += 12 * (start[:4] == b"RF64")  # its size leaves out the tag and itself
    if form != b"CNT ":
        raise _not_cnt(path)
    _check_whole(path, claimed)
    require("antio", "formats")
    return mne.io.read_raw_ant


def _neuroscan(path: Path) -> Reader:
    """The header does not say whether a sample has 16 bits or 32, and often gives no length."""
    head = first_bytes(path, 900)
    if not head.startswith(b"Version"):
        raise _not_cnt(path)
    if len(head) < 900:
        raise damaged(path, "it ends inside its header", "truncated")
    count, length, end = struct.unpack_from("<H492xi18xI", head, 370)  # `end`: the event table
    check_claim(path, count, 1)
    start = 900 + 75 * count
    if (missing := end - path.stat().st_size) > 0:
        raise damaged(path, f"at least {missing:,} of its bytes are missing", "truncated")
    width = (end - start) / (count * length) if length > 0 else None
    if width not in (2, 4):
        # The upper half of a 32-bit sample hardly moves; a second 16-bit sample moves as any does.
        frames = min(JUDGED_SAMPLES, max(end - start, 0) // (4 * count))
        halves = np.fromfile(path, "<i2", 2 * count * frames, offset=start).reshape(-1, count, 2)
        lower, upper = np.abs(np.diff(halves.astype(int), axis=0)).sum(axis=(0, 1))
        width = 4 if 10 * upper < lower else 2
    return partial(mne.io.read_raw_cnt, data_format="int16" if width == 2 else "int32")


def _not_cnt(path: Path) -> InputError:
    return InputError(
        f"{path} begins neither as Neuroscan's nor as ANT's .cnt files do. Export it as EDF from "
        "the program that made it."
    )


def _egi(path: Path) -> Reader:
    """Net Station's simple binary format, whose version gives the type of its samples."""
    head = first_bytes(path, 36).ljust(36)
    version, year, count, length, n_events = struct.unpack(">ih16xh6xih", head)
    if not (2 <= version <= 7 and year >= 0):
        raise InputError(
            f"{path} is not an EGI recording. If it holds bare samples, nothing tells their type, "
            "rate and channels: import it in an audio editor, and save it as WAV."
        )
    if version % 2:
        raise InputError(f"{path} is segmented. Export it from Net Station as continuous data.")
    check_claim(path, count, length)
    _check_whole(path, 36 + 4 * n_events + length * (count + n_events) * 2 ** (version // 2))
    return mne.io.read_raw_egi


def _check_whole(path: Path, claimed: int) -> None:
    if (missing := claimed - path.stat().st_size) > 0:
        raise damaged(path, f"{missing:,} of its {claimed:,} bytes are missing", "truncated")
