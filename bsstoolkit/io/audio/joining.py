"""Several audio files as one recording: its channels, or its consecutive parts."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import accumulate, permutations

import numpy as np

from bsstoolkit.errors import warn
from bsstoolkit.io.checks import distinct, listing
from bsstoolkit.signals.recording import Array, Recording

ZERO_CROSSINGS, KAISER_BETA = 32, 8.0  # of the resampling filter: flat to 90% of the band, 80 dB


def join(files: Sequence[Recording], names: Sequence[str]) -> Recording:
    """The files side by side at the first one's rate, each padded with zeros to the longest.

    `channel_files` and `channel_lengths` tell them apart, for whoever aligns them in time. The
    consecutive parts of a take lie end to end, and count as their first file.
    """
    takes = consecutive(files)
    parts = [_end_to_end([files[k] for k in take], [names[k] for k in take]) for take in takes]
    if len(parts) == 1:
        return parts[0]
    rate, names = parts[0].rate, distinct([names[take[0]] for take in takes])
    _warn_of_other_times(parts, names)
    remarks = tuple(note for part in parts for note in part.notes)
    tracks = tuple(track for part in parts for track in part.tracks)
    notes = tuple(
        f"{name} was resampled from {part.rate:g} to {rate:g} Hz."
        for name, part in zip(names, parts, strict=True)
        if part.rate != rate
    )
    parts = [part if part.rate == rate else resampled(part, rate or 1) for part in parts]
    owners = [(k, row) for k, part in enumerate(parts) for row in range(part.n_channels)]

    def fetch(start: int, stop: int) -> Array:
        return np.vstack([padded(part, start, stop) for part in parts])

    return Recording.lazy(
        fetch,
        (len(owners), max(part.n_samples for part in parts)),
        rate=rate,
        channel_names=distinct(
            [names[k] + f"_{row + 1}" * (parts[k].n_channels > 1) for k, row in owners]
        ),
        channel_types=["audio"] * len(owners),
        channel_files=tuple(takes[k][0] for k, _ in owners),
        channel_lengths=tuple(parts[k].n_samples for k, _ in owners),
        notes=remarks + notes,
        tracks=tracks,
    )


def consecutive(files: Sequence[Recording]) -> list[list[int]]:
    """The indices of the files, with those together that a recorder split from one take.

    A part has the channels of the one before, and its time reference is where that one ends.
    """
    takes: list[list[int]] = []
    for k in sorted(range(len(files)), key=lambda k: _extent(files[k])[0]):
        if take := next((take for take in takes if _continues(files[take[-1]], files[k])), None):
            take.append(k)
        else:
            takes.append([k])
    return sorted(takes, key=min)


def _extent(file: Recording) -> tuple[float, float]:
    """Its start and end in seconds since midnight; without a time reference, all time."""
    if not file.tracks or (start := file.tracks[0].start) is None:
        return -np.inf, np.inf
    return start, start + file.n_samples / file.tracks[0].rate


def _continues(first: Recording, second: Recording) -> bool:
    gap = abs(_extent(second)[0] - _extent(first)[1]) * (first.rate or 1)
    return gap < 2 and (first.rate, first.channel_names) == (second.rate, second.channel_names)


def _end_to_end(parts: Sequence[Recording], names: Sequence[str]) -> Recording:
    if len(parts) == 1:
        return parts[0]
    *starts, length = accumulate((part.n_samples for part in parts), initial=0)

    def fetch(start: int, stop: int) -> Array:
        placed = zip(parts, starts, strict=True)
        return np.hstack([part.window(start - at, max(stop - at, 0)) for part, at in placed])

    note = f"Laid end to end, as parts of one take: {listing(names)}."
    data = Recording.lazy(fetch, (parts[0].n_channels, length)).data
    return replace(parts[0], data=data, spans=(), notes=(note,))


def _warn_of_other_times(parts: Sequence[Recording], names: Sequence[str]) -> None:
    for (first, one), (second, other) in permutations(zip(parts, names, strict=True), 2):
        # A time reference of zero was never set. The clocks of two recorders may differ.
        (start, end), later = _extent(first), _extent(second)[0]
        if start > 0 and later >= end and first.tracks[0].recorder == second.tracks[0].recorder:
            warn(
                "other-take",
                f"By their time references, {other} starts {later - end:.3g} s after {one} ends, "
                "yet they were taken for simultaneous. Check that they are of one take.",
            )
            return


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


def padded(part: Recording, start: int, stop: int) -> Array:
    """A window that may reach beyond either end, where there are zeros."""
    samples = np.zeros((part.n_channels, max(stop - start, 0)))
    first, last = max(start, 0), min(stop, part.n_samples)
    if first < last:
        samples[:, first - start : last - start] = part.window(first, last)
    return samples


def resampled(part: Recording, rate: float) -> Recording:
    """Each window is exactly that part of the whole recording resampled."""
    from scipy.signal import firwin, resample_poly

    up, down = Fraction(round(rate), round(part.rate or 1)).as_integer_ratio()
    half = ZERO_CROSSINGS * max(up, down)
    taps = firwin(2 * half + 1, 1 / max(up, down), window=("kaiser", KAISER_BETA))
    margin = half // (up * down) + 1  # in periods, after each of which the two clocks coincide

    def fetch(start: int, stop: int) -> Array:
        first, last = start // up - margin, stop // up + 1 + margin
        samples = resample_poly(padded(part, first * down, last * down), up, down, 1, taps)
        return samples[:, start - first * up : stop - first * up]

    return Recording.lazy(fetch, (part.n_channels, -(-part.n_samples * up // down)), rate=rate)
