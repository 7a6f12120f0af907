"""Who speaks when, as the text files that diarization tools and Audacity read."""

import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from bsstoolkit.errors import InputError

Label = tuple[str, float, float]  # a name, a start and a stop in seconds


def read_labels(path: Path, recordings: Sequence[str] = ()) -> tuple[Label, ...]:
    """RTTM or Audacity's labels. Of an RTTM file for many recordings, the turns of these."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the turns in {path}: {error.strerror}.") from error
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    found: dict[str, list[Label]] = {}
    for number, line in enumerate(re.split(r"\r\n?|\n", text), start=1):
        words = line.split()
        try:
            if words[:1] == ["SPEAKER"]:
                start, duration = float(words[3]), float(words[4])
                found.setdefault(words[1], []).append((words[7], start, start + duration))
            # Other lines are comments, other kinds of RTTM record, or a label's frequency range.
            elif words and not re.fullmatch(r"[A-Z][A-Z_/-]+|[;#\\].*", words[0]):
                start, stop = (float(word.replace(",", ".")) for word in words[:2])
                found.setdefault("", []).append((" ".join(words[2:]), start, stop))
        except (ValueError, IndexError) as error:
            raise InputError(
                f"Line {number} of {path} is not a turn: {line[:60]!r}. Give RTTM, or Audacity's "
                "labels: a start and a stop in seconds, and a name."
            ) from error
    own = [name for name in found if len(found) == 1 or name in map(_word, recordings)]
    if found and not own:
        raise InputError(
            f"{path} holds the turns of {len(found)} recordings, such as {next(iter(found))}, and "
            "none is named like this one. Give a file with this recording's turns alone."
        )
    return checked_labels((label for name in own for label in found[name]), str(path))


def checked_labels(turns: Any, origin: str = "`activity`") -> tuple[Label, ...]:
    """`(who, start, stop)` as plain values, without those of no duration."""
    try:
        labels = [(str(who), float(start), float(stop)) for who, start, stop in turns]
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Give {origin} as a file, or as (who, start, stop) in seconds."
        ) from error
    for who, start, stop in labels:
        if not 0 <= start <= stop < math.inf:
            raise InputError(
                f"In {origin}, a turn of {who!r} runs from {start:g} to {stop:g} s. Give a start "
                "from 0 up, and then a later stop."
            )
    if not (kept := tuple(label for label in labels if label[1] < label[2])):
        raise InputError(f"There are no turns in {origin}. Give some, or leave it out.")
    return kept


def write_rttm(path: Path, labels: Iterable[Label], recording: str) -> None:
    """NIST's Rich Transcription Time Marked format: ten fields a turn, which hold no spaces."""
    lines = [
        f"SPEAKER {_word(recording)} 1 {start:.3f} {stop - start:.3f} <NA> <NA> {_word(name)} "
        "<NA> <NA>\n"
        for name, start, stop in labels
    ]
    path.write_text("".join(lines), encoding="utf-8", errors="replace")


def write_audacity(path: Path, labels: Iterable[Label]) -> None:
    """A label track, for File > Import > Labels."""
    lines = [f"{start:.3f}\t{stop:.3f}\t{' '.join(name.split())}\n" for name, start, stop in labels]
    path.write_text("".join(lines), encoding="utf-8", errors="replace")


def _word(text: str) -> str:
    return re.sub(r"\s+", "_", text)
