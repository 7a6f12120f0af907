"""A sound card's input, through PortAudio."""

import time
from collections import defaultdict
from collections.abc import Generator
from contextlib import suppress
from typing import Any

from bsstoolkit.display import counted
from bsstoolkit.errors import InputError, require, warn
from bsstoolkit.io.live import BLOCK_SECONDS
from bsstoolkit.signals.recording import Array

BUFFER_SECONDS = 0.5  # that the card may hold while a block is worked on; it adds no delay


def record(device: str, n_channels: int, rate: float) -> Generator[Array, None, None]:
    """`(channels, samples)` blocks from a device, given by its number or part of its name.

    When the generator is closed, a warning counts what the device had to drop.
    """
    sounddevice = _library()
    length = round(BLOCK_SECONDS * rate)
    try:
        card = sounddevice.InputStream(
            rate,
            length,
            _chosen(sounddevice, device, n_channels, rate),
            n_channels,
            "float32",
            BUFFER_SECONDS,
        )
    except (ValueError, sounddevice.PortAudioError) as error:
        raise InputError(
            f"Device {device!r} cannot record {n_channels} channels at {rate:g} Hz ({error}). "
            f"The inputs are: {_inputs(sounddevice)}."
        ) from error
    overflows, received = 0, 0
    with card:
        started = time.monotonic()
        try:
            while True:
                block, overflowed = card.read(length)
                overflows, received = overflows + overflowed, received + length
                yield block.T
        except sounddevice.PortAudioError as error:
            raise InputError(f"Device {device!r} was lost ({error}). Reconnect it.") from error
        finally:
            if overflows:
                missing = max(time.monotonic() - started - received / rate, 0)
                warn(
                    "dropout",
                    f"Input was dropped {counted(overflows, 'time')}, about {missing:.1f} s in "
                    "all. Close other programs, or use fewer channels or a lower rate.",
                )


def _chosen(sounddevice: Any, device: str, n_channels: int, rate: float) -> int | str:
    """Windows lists a device once for each host API, so its name alone would be ambiguous."""
    if device.isdecimal():
        return int(device)
    words, by_api = device.lower().split(), defaultdict(list)
    for card in sounddevice.query_devices():
        if card["max_input_channels"] and all(word in card["name"].lower() for word in words):
            by_api[card["hostapi"]].append(card["index"])
    if all(len(numbers) == 1 for numbers in by_api.values()):  # else they are several devices
        for (number,) in by_api.values():
            with suppress(sounddevice.PortAudioError):
                sounddevice.check_input_settings(number, n_channels, "float32", samplerate=rate)
                return number
    return device


def _library() -> Any:
    try:
        return require("sounddevice", "live")
    except OSError as error:
        raise InputError(
            "Recording needs the PortAudio library. On Debian or Ubuntu, run: "
            "sudo apt install libportaudio2"
        ) from error


def _inputs(sounddevice: Any) -> str:
    listed = [
        f"{card['index']}, {card['name']} ({counted(card['max_input_channels'], 'channel')}, "
        f"{sounddevice.query_hostapis(card['hostapi'])['name']})"
        for card in sounddevice.query_devices()
        if card["max_input_channels"]
    ]
    return "; ".join(listed) or "none"
