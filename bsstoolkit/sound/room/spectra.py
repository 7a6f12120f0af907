"""A bounded sample of a recording's frames, as spectra that are white at each frequency."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import cast

import numpy as np
from scipy.fft import next_fast_len

from bsstoolkit.errors import InputError
from bsstoolkit.memory import check_memory
from bsstoolkit.signals.bands import BAND, split
from bsstoolkit.signals.batched import combine, inner
from bsstoolkit.signals.frames import frame_windows, read_frames, sample_windows
from bsstoolkit.signals.recording import Array, Recording
from bsstoolkit.signals.stft import OVERLAP, transform
from bsstoolkit.signals.threads import each
from bsstoolkit.signals.whitening import Whitening, whiten

FRAME_SECONDS = 0.256  # a frame this long holds most of an ordinary room's impulse response
LONGEST_FRAME = 2**15  # samples: bounds the memory at very high rates
SHORTEST_FRAME = 64  # samples: the shortest frame, however short the clip
WANTED_FRAMES = 64  # a short clip gets shorter frames, to have about this many
MIN_FRAMES = 24  # fewer frames cannot give a spatial covariance matrix for each source
MOST_FRAMES = 640  # more no longer improve the separation
MAX_ROOM_CHANNELS = 128  # the work grows with their cube: twice as many take minutes
MOST_ROWS = 8  # principal components kept of a large array: the cost grows with their square
BANDS_A_STEP = 4  # whitened between two pauses of a stream; 16 kHz has no more
MEMORY_BYTES = 450e6  # the budget for the statistics of a fit
COVARIANCE_BYTES = 64  # memory per entry of a band's covariance matrices while decomposing
SILENT_POWER = 1e-5  # a frame with under this share of a loud frame's power is left out
RANK_TOLERANCE = 1e-9  # a principal component with under this share of the power is rounding
EMPTY_BIN_POWER = 1e-10  # a frequency with under this share of the strongest one's power is empty


@dataclass(frozen=True)
class Spectra:
    """The frames that a fit learns from. Each independent channel gives a row, up to eight.

    Attributes
    ----------
    white
        `(rows, frequencies, frames)`: principal components of unit power, strongest first.
    whitening
        `(frequencies, rows, channels)`, which gave them.
    colouring
        `(frequencies, channels, rows)`, which undoes that.
    frequencies
        In Hz.
    reduced
        Whether there were more components than were kept.
    scale
        By which the samples were divided first.
    """

    white: Array
    whitening: Array
    colouring: Array
    frequencies: Array
    reduced: bool = False
    scale: float = 1.0

    @property
    def variances(self) -> Array:
        """`(rows, frequencies)`: each component's power before whitening."""
        return np.sum(abs(self.colouring) ** 2, axis=1).T

    def below(self, frequency: float) -> "Spectra":
        return self.at(slice(np.searchsorted(self.frequencies, frequency) + 1))

    def at(self, bins: slice) -> "Spectra":
        return Spectra(
            self.white[:, bins],
            self.whitening[bins],
            self.colouring[bins],
            self.frequencies[bins],
        )

    def heard(self) -> Array:
        """`(channels, frequencies, frames)`: the spectra at up to eight of the microphones."""
        some = self.colouring[:, :: -(-self.colouring.shape[1] // MOST_ROWS)]
        return combine(some.astype(np.complex64), self.white)


def check_channel_limit(count: int) -> None:
    if count > MAX_ROOM_CHANNELS:
        raise InputError(
            f"The room model takes up to {MAX_ROOM_CHANNELS} channels, and this sound has {count}. "
            "Choose some with --channels (channels= of `read`): beyond 16 they add little."
        )


def sample_spectra(
    recording: Recording, rate: float, rng: np.random.Generator, seconds: float = FRAME_SECONDS
) -> Spectra:
    """Frames of about `seconds`, spread over all of the recording that is not silent."""
    length, channels = _frame_length(recording, seconds * rate), recording.n_channels
    check_channel_limit(channels)
    bytes_a_frame = 2 * length * (min(channels, MOST_ROWS) ** 2 + 6 * channels + 8)
    most = int(np.clip(MEMORY_BYTES / bytes_a_frame, WANTED_FRAMES, MOST_FRAMES))
    check_memory(
        most * bytes_a_frame + COVARIANCE_BYTES * BAND * channels**2,
        f"The room model for {channels:,} channels",
        "Choose fewer of them: beyond 16 they add little.",
    )
    fetch = recording.window  # a dereverberated recording is costly to read twice
    recording = recording.with_samples(lru_cache(most)(lambda *ends: fetch(*ends).astype("f4")))
    every = frame_windows(recording, length, length // OVERLAP)
    windows = sample_windows(recording, every, most, silence=SILENT_POWER, rng=rng)
    if len(windows) < MIN_FRAMES:
        raise InputError(
            f"The recording has {len(windows)} frames of {length} samples that are not silent, and "
            f"the room model needs {MIN_FRAMES}. Give a longer recording: 3 s of sound or more."
        )
    frames = read_frames(recording, windows, np.float32)
    scale = abs(recording.window(*windows[-1])).max() / abs(frames[:, -1]).max()
    del recording
    *_, spectra = white_spectra(frames, rate)
    return replace(cast(Spectra, spectra), scale=scale)


def white_spectra(frames: Array, rate: float) -> Iterator[Spectra | None]:
    """From single-precision `(channels, frames, length)` at a scale near 1, which it overwrites.

    The result comes last. Each None before it is a pause, in which a stream catches up.
    """
    frequencies = np.fft.rfftfreq(frames.shape[2], 1 / rate)
    bands = split(len(frequencies))
    pause = [None] if len(bands) > BANDS_A_STEP else []
    yield from pause
    basis = _independent_channels(frames)
    for frame in frames.swapaxes(0, 1):  # in place, since fresh memory costs more than the product
        frame[: basis.shape[1]] = basis.T.astype(np.float32) @ frame
    yield from pause
    spectra = transform(frames[: basis.shape[1]])
    rank = min(len(spectra), MOST_ROWS)
    floor = EMPTY_BIN_POWER * np.vecdot(spectra, spectra).real.max() * np.eye(len(spectra))

    def whiten_band(band: slice) -> Whitening:
        # The weakest components need double precision.
        exact = spectra[:, band].astype(complex)
        sums = inner(exact, exact.conj())
        return whiten((sums + floor) / spectra.shape[2], rank=rank)

    parts: list[Whitening] = []
    for first in range(0, len(bands), BANDS_A_STEP):
        yield from pause
        parts += each(whiten_band, bands[first : first + BANDS_A_STEP])
    whitening = np.concatenate([part.matrix for part in parts])
    colouring = basis @ np.concatenate([part.inverse for part in parts])
    white = combine(whitening.astype(np.complex64), spectra)
    yield Spectra(white, whitening @ basis.T, colouring, frequencies, rank < len(spectra))


def _frame_length(recording: Recording, wanted: float) -> int:
    spans = [stop - start for start, stop in recording.spans]
    length = min(wanted, LONGEST_FRAME, max(spans) / 2, OVERLAP * sum(spans) / WANTED_FRAMES)
    unit = OVERLAP**2  # the hop is the post-filter's frame, so it has a whole hop of its own
    return max(unit * next_fast_len(int(length / unit), real=True), SHORTEST_FRAME)


def _independent_channels(frames: Array) -> Array:
    """`(channels, rank)`: an orthonormal basis without what dead and duplicated channels add."""
    covariance = sum(x.astype(float) @ x.T for x in frames.swapaxes(0, 1))
    powers, axes = np.linalg.eigh(covariance)
    kept = powers > RANK_TOLERANCE * powers[-1]
    if kept.sum() < 2:
        raise InputError(
            f"The {len(frames)} channels hold one channel of information: each is a multiple of "
            "the others. Separation needs a recording from two or more microphones."
        )
    return axes[:, kept]
