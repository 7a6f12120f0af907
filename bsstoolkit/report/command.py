"""The command or Python call that repeats a cleaning, with another choice of what to remove."""

import os
import shlex
import subprocess
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any

from bsstoolkit.api.cleaning import Cleaning
from bsstoolkit.io.rereading import options_that_read
from bsstoolkit.signals.recording import Recording

FLAGS = {"random_state": "seed"}  # where an option's flag differs from its keyword


def rerun(cleaning: Cleaning, arguments: Sequence[str] | None, page: Path) -> dict[str, Any]:
    """The text before and after the ticked choices, which the page's script fills in."""
    settings = {name: value for name, value in cleaning.settings.items() if value or value == []}
    kept, _ = settings.pop("keep", []), settings.pop("remove", None)
    ticks = {"removable": cleaning.removable, "kept": kept}
    if arguments is None and (reading := options_that_read(cleaning.recording)) is not None:
        arguments = file_arguments(cleaning.recording.files[0], cleaning.recording, reading, page)
    if arguments is None or [] in settings.values():  # a flag cannot take an empty list
        rate = [f"{cleaning.recording.rate!r}"] * (cleaning.recording.origin is None)
        options = [f"{name}={value!r}" for name, value in settings.items()]
        call = ", ".join(["recording", *rate, *options, "remove="])
        end = f")\nbsstoolkit.write_report(cleaning, {str(page)!r}, force=True)"
        return ticks | {"shell": False, "start": f"cleaning = bsstoolkit.clean({call}", "end": end}
    words = ["bsstoolkit", "clean", *arguments, *_flags(settings), "--remove"]
    start = subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
    return ticks | {"shell": True, "start": f"{start} ", "end": ""}


def file_arguments(
    path: Path, recording: Recording, reading: dict[str, Any], page: Path, **outputs: Any
) -> list[str]:
    """What `bsstoolkit clean` needs to read this recording again, and to replace these outputs.

    With no outputs, the cleaned recording goes beside the page, under a name that is still free.
    """
    if reading.get("channels") is not None:  # Python takes indices too, and the command only names
        reading = reading | {"channels": list(recording.channel_names)}
    if not any(outputs.values()):
        suffix = ".fif" if recording.origin is not None else ".csv" if recording.table else ".npy"
        names = (f"{path.stem}_cleaned{f'_{k}' * (k > 1)}{suffix}" for k in count(1))
        outputs = {"output": next(f for f in map(page.parent.joinpath, names) if not f.exists())}
    report = {"report": True} if page.name == "report.html" else {"page": page.name}
    flags = _flags(reading | outputs | report | {"force": True})
    return [os.path.join("." * str(path).startswith("-"), path), *flags]


def _flags(options: dict[str, Any]) -> list[str]:
    words: list[str] = []
    for name, value in options.items():
        flag = "-o" if name == "output" else f"--{FLAGS.get(name, name).replace('_', '-')}"
        if isinstance(value, list):
            words += [flag, *map(str, value)]
        elif value is True:
            words.append(flag)
        elif value is not None and value is not False:
            text = repr(float(value)).removesuffix(".0") if name == "rate" else str(value)
            words += [f"{flag}={text}"] if text.startswith("-") else [flag, text]
    return words
