"""What the user is told of a table: warnings for guesses and losses, notes for the rest."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bsstoolkit.errors import warn
from bsstoolkit.io.checks import listing, warn_truncated
from bsstoolkit.io.table.columns import Column
from bsstoolkit.io.table.decoding import FALLBACK_ENCODING
from bsstoolkit.io.table.headsets import Headset
from bsstoolkit.signals.recording import Array

NAME_THE_COLUMNS = "name the columns to read with --channels (channels= in Python)"
GUESSES = {
    "time": "taken for time",
    "counter": "taken for a counter",
    "marker": "named like a marker, though it varies like a signal",
    "empty": "empty in the first rows",
    "text": "no plain numbers in the first rows",
}


def by_role(columns: Sequence[Column]) -> str:
    """The names, role after role, with the role where they do not say it themselves."""
    parts = []
    for role in dict.fromkeys(column.role for column in columns):
        names = [column.name for column in columns if column.role == role]
        parts.append(listing(names) + f" ({role})" * any(role not in n.lower() for n in names))
    return "; ".join(parts)


def notes(
    columns: Sequence[Column], chosen: Sequence[Column], headset: Headset | None
) -> tuple[str, ...]:
    remarks = []
    if headset and any(column.scale != 1 for column in chosen):
        remarks.append(f"{headset.name} export: the EEG is scaled to volts while it is worked on.")
    if left_out := _left_out(columns, chosen):
        remarks.append(f"Not signals: {by_role(left_out)}.")
    return tuple(remarks)


def omitted(columns: Sequence[Column], chosen: Sequence[Column]) -> tuple[str, ...]:
    """The omitted columns that held information. Times from zero only repeat the rate."""
    return tuple(
        column.name
        for column in _left_out(columns, chosen)
        if column.role not in ("time", "counter", "empty")
        or (column.role == "time" and (column.clock or column.numbers[:1].any()))
    )


def _left_out(columns: Sequence[Column], chosen: Sequence[Column]) -> list[Column]:
    return [column for column in columns if column not in chosen and column.role != "channel"]


def warn_of_guesses(path: Path, guessed: Sequence[Column]) -> None:
    if guessed:
        reasons = listing([f"{column.name} ({GUESSES[column.role]})" for column in guessed])
        warn(
            "columns-left-out", f"{path}: left out {reasons}. If that is wrong, {NAME_THE_COLUMNS}."
        )


def warn_of_shape(path: Path, n_channels: int, n_samples: int) -> None:
    if n_channels > max(n_samples, 8):
        warn(
            "layout-guessed",
            f"{path} was read as {n_channels} channels of only {n_samples} samples. "
            "If each row is a channel, transpose the table or save it as .npy.",
        )


def warn_of_names(path: Path, chosen: Sequence[Column], codec: str) -> None:
    """The present in units, such as µ and °, are the same in most code pages."""
    doubt = r"[^\0-\x7fµ°±]" if codec == FALLBACK_ENCODING else "\ufffd"
    names = [column.name for column in chosen if re.search(doubt, column.name)]
    if names:
        warn(
            "encoding-guessed",
            f"{path} is not Unicode, so names such as {names[0]!r} may be wrong; the samples are "
            "right. Give its code page with --encoding (encoding= in Python).",
        )


def warn_of_emotiv_losses(
    path: Path, preamble: str, n_samples: int, interpolated: Array | None
) -> None:
    if interpolated is not None and interpolated.any():
        warn(
            "dropout",
            f"{path}: {np.count_nonzero(interpolated):,} of the samples were dropped, and filled "
            "in by the headset's software.",
        )
    stated = re.search(r"\bsamples:\s*(\d{1,15})", preamble)
    if stated and int(stated[1]) > n_samples:
        warn_truncated(path, n_samples, int(stated[1]), "samples")
