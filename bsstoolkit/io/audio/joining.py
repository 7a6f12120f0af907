"""Several audio files as the channels of one recording."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from bsstoolkit.errors import warn
from bsstoolkit.io.checks import distinct, listing
from bsstoolkit.signals.recording import Array, Recording

ZERO_CROSSINGS, KAISER_BETA = 32, 8.0  # of the resampling filter: flat to 90% of the band, 80 dB


def join(parts: Sequence[Recording], names: Sequence[str]) -> Recording:
    """The parts side by side at the first one's rate, each padded with zeros to the longest.

    `channel_files` and `channel_lengths` tell them apart, for whoever aligns them in time.
    """
    rate, names = parts[0].rate, distinct(names)
    notes = tuple(
        f"{name} was resampled from {part.rate:g} to {rate:g} Hz."
        for name, part in zip(names, parts, strict=True)
        if part.rate != rate
    )
    parts = [part if part.rate == rate else _resampled(part, rate or 1) for part in parts]
    owners = [(k, row) for k, part in enumerate(parts) for row in range(part.n_channels)]

    def fetch(start: int, stop: int) -> Array:
        return np.vstack([_padded(part, start, stop) for part in parts])

    return Recording.lazy(
        fetch,
        (len(owners), max(part.n_samples for part in parts)),
        rate=rate,
        channel_names=distinct(
            [names[k] + f"_{row + 1}" * (parts[k].n_channels > 1) for k, row in owners]
        ),
        channel_types=["audio"] * len(owners),
        channel_files=tuple(k for k, _ in owners),
        channel_lengths=tuple(parts[k].n_samples for k, _ in owners),
        notes=notes,
    )


def cut_to_shortest(recording: Recording) -> Recording:
    """Joined files, taken to start at the same instant, for as long as they all last."""
    length = min(recording.channel_lengths, default=recording.n_samples)
    if length == recording.n_samples:
        return recording
    lengths = zip(recording.channel_files, recording.channel_lengths, strict=True)
    cut = [
        f"{n - length:,} of {recording.files[k]}" for k, n in dict(lengths).items() if n > length
    ]
    if cut:
        warn(
            "samples-left-out",
            f"The files differ in length, so samples after the first {length:,} were left out: "
            f"{listing(cut)}. Check that the files start at the same instant.",
        )
    data = Recording.lazy(recording.window, (recording.n_channels, length)).data
    return replace(recording, data=data, spans=(), channel_lengths=())


def _padded(part: Recording, start: int, stop: int) -> Array:
    """A window that may reach beyond either end, where there are zeros."""
    samples = np.zeros((part.n_channels, max(stop - start, 0)))
    first, last = max(start, 0), min(stop, part.n_samples)
    if first < last:
        samples[:, first - start : last - start] = part.window(first, last)
    return samples


def _resampled(part: Recording, rate: float) -> Recording:
    """Each window is exactly that part of the whole recording resampled."""
    from scipy.signal import firwin, resample_poly

    up, down = Fraction(round(rate), round(part.rate or 1)).as_integer_ratio()
    half = ZERO_CROSSINGS * max(up, down)
    taps = firwin(2 * half + 1, 1 / max(up, down), window=("kaiser", KAISER_BETA))
    margin = half // (up * down) + 1  # in periods, after each of which the two clocks coincide

    def fetch(start: int, stop: int) -> Array:
        first, last = start // up - margin, stop // up + 1 + margin
        samples = resample_poly(_padded(part, first * down, last * down), up, down, 1, taps)
        return samples[:, start - first * up : stop - first * up]

    return Recording.lazy(fetch, (part.n_channels, -(-part.n_samples * up // down)), rate=rate)
