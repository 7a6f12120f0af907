"""Checks of the options that `separate` and `enhance` share. Each returns plain values."""

from typing import Any

from bsstoolkit.errors import InputError
from bsstoolkit.signals.recording import whole_number


def common(n_sources: Any, microphone: Any, random_state: Any) -> dict[str, Any]:
    if microphone is not None and str(microphone) != "nearest":
        microphone = whole_number(microphone, 'The microphone, unless it is "nearest",', 0)
    return {
        "n_sources": None
        if n_sources is None
        else whole_number(n_sources, "The number of sources", 1),
        "random_state": whole_number(random_state, "The seed", 0),
        "microphone": microphone,
    }


def switches(**values: Any) -> dict[str, bool]:
    for name, value in values.items():
        if value not in (True, False):
            raise InputError(f"`{name}` is {value!r}. Give True or False.")
    return {name: bool(value) for name, value in values.items()}
