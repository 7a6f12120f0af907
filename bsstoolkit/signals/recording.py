"""A multichannel recording, in memory or fetched piece by piece."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray

from bsstoolkit.errors import InputError

Array = NDArray[Any]
Span = tuple[int, int]

MAX_CHANNELS = 4096  # ten times the largest MEG systems
LOWEST_AUDIO_RATE = 4000  # Hz; signals of unknown kind from here up are taken for sound


@dataclass(frozen=True)
class _Fetched:
    """Stands in for an array whose samples are read when they are asked for."""

    fetch: Callable[[int, int], Array]
    shape: tuple[int, int]
    dtype: type = float


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """Signals from several sensors.

    Parameters
    ----------
    data : array, (channels, samples)
        The samples, real or complex. Epochs lie end to end.
    rate : float, optional
        The sampling rate in Hz.
    channel_names : tuple of str, optional
        One name a channel; "1", "2", … by default.
    channel_types : tuple of str, optional
        "audio", one of MNE's types such as "eeg" and "stim", or "unknown".
    bads : tuple of str, optional
        Names of the channels that are marked as bad.
    spans : tuple of (start, stop), optional
        The unbroken stretches to learn from: the epochs, or what lies between BAD annotations.
        The whole recording by default.
    origin : mne.io.Raw or mne.Epochs, optional
        The object that the samples came from.
    notes : tuple of str, optional
        Remarks on how a file was read, such as which columns were left out.
    files : tuple of Path, optional
        The files that the samples came from, which no output may replace.

    Raises
    ------
    InputError
        If the samples are not numbers in two dimensions, or the details do not fit them.

    Examples
    --------
    >>> Recording(np.zeros((2, 500)), 250, ("Fp1", "Fp2"))
    <Recording: 2 channels, 2 s at 250 Hz>
    """

    data: Array
    rate: float | None = None
    channel_names: tuple[str, ...] = ()
    channel_types: tuple[str, ...] = field(default=(), kw_only=True)
    bads: tuple[str, ...] = field(default=(), kw_only=True)
    spans: tuple[Span, ...] = field(default=(), kw_only=True)
    origin: Any = field(default=None, kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)
    files: tuple[Path, ...] = field(default=(), kw_only=True)
    # Set by the readers. Of joined files: each channel's file, and its samples before any padding.
    channel_files: tuple[int, ...] = field(default=(), kw_only=True)
    channel_lengths: tuple[int, ...] = field(default=(), kw_only=True)
    tracks: tuple[Any, ...] = field(default=(), kw_only=True)  # an audio file's Track a channel
    table: Any = field(default=None, kw_only=True)  # how a table was read, to write it back alike

    def __post_init__(self) -> None:
        if not self.is_lazy:
            object.__setattr__(self, "data", as_signals(self.data))
        count = self.n_channels
        for name in ("channel_files", "tracks"):
            if len(getattr(self, name)) != count:  # `replace` has put in other channels
                object.__setattr__(self, name, ())
        if count > MAX_CHANNELS:
            raise InputError(
                f"The signals have shape {self.data.shape}, which means {count} channels; the "
                f"limit is {MAX_CHANNELS}. Signals are (channels, samples): transpose the array."
            )
        if self.rate is not None and not 0 < self.rate < np.inf:
            raise InputError(f"The rate is {self.rate}. Give the sampling rate in Hz, above zero.")
        defaults: dict[str, Sequence[Any]] = {
            "channel_names": [str(k + 1) for k in range(count)],
            "channel_types": ["unknown"] * count,
            "spans": [(0, self.n_samples)],
        }
        for name, default in defaults.items():
            object.__setattr__(self, name, tuple(getattr(self, name)) or tuple(default))
        if len(set(self.channel_names)) != count or len(self.channel_names) != count:
            raise InputError(
                f"The names {self.channel_names} do not fit {count} channels. "
                "Give each channel one name of its own."
            )
        if len(self.channel_types) != count:
            raise InputError(
                f"The types {self.channel_types} do not fit {count} channels. Give one a channel."
            )
        if isinstance(self.bads, str) or not set(self.bads) <= set(self.channel_names):
            raise InputError(f"Got bads={self.bads!r}. Give a tuple of the channels' names.")
        edges = [0, *(edge for span in self.spans for edge in span), self.n_samples]
        if edges != sorted(edges):
            raise InputError(
                f"The spans overlap, or pass the {self.n_samples} samples. Give (start, stop) "
                "pairs within the recording, in order of time."
            )

    @classmethod
    def lazy(
        cls,
        fetch: Callable[[int, int], Array],
        shape: tuple[int, int],
        dtype: Any = float,
        **details: Any,
    ) -> Self:
        """A recording too long to hold: reach its samples by `window`, not by `data`."""
        return cls(cast(Array, _Fetched(fetch, shape, dtype)), **details)

    @property
    def n_channels(self) -> int:
        return self.data.shape[0]

    @property
    def n_samples(self) -> int:
        return self.data.shape[1]

    @property
    def dtype(self) -> type:
        """That of a `window`: float, or complex for baseband signals."""
        return complex if np.dtype(self.data.dtype).kind == "c" else float

    @property
    def is_audio(self) -> bool:
        return "audio" in self.channel_types

    @property
    def is_sound(self) -> bool:
        """Audio, or a bare array at an audio rate."""
        unknown = "unknown" in self.channel_types and self.dtype is float
        return self.is_audio or (unknown and (self.rate or 0) >= LOWEST_AUDIO_RATE)

    @property
    def is_lazy(self) -> bool:
        return isinstance(self.data, _Fetched)

    def window(self, start: int, stop: int) -> Array:
        """Samples `start` to `stop` in double precision. It may be a view: do not write to it."""
        start, stop = max(start, 0), min(stop, self.n_samples)
        data: Any = self.data
        samples = data.fetch(start, stop) if self.is_lazy else data[:, start:stop]
        return np.asarray(samples, dtype=self.dtype)

    def excerpts(self, length: int, most: int | None = None) -> Iterator[Array]:
        """Windows of up to `length` samples that cross no span's edge, in order of time.

        They cover all the spans, unless that takes more than `most` windows: then `most` are
        spread evenly over the whole recording, which bounds the cost of a fit.
        """
        windows = tile(self.spans, length)
        return (self.window(*window) for window in spread(windows, most or len(windows)))

    def pick(self, rows: Sequence[int]) -> "Recording":
        """These channels alone, fetched on demand so that nothing is copied."""
        rows = list(rows)
        if rows == list(range(self.n_channels)):
            return self
        names = tuple(self.channel_names[k] for k in rows)
        return Recording.lazy(
            lambda start, stop: self.window(start, stop)[rows],
            (len(rows), self.n_samples),
            self.dtype,
            rate=self.rate,
            channel_names=names,
            channel_types=tuple(self.channel_types[k] for k in rows),
            bads=tuple(name for name in self.bads if name in names),
            spans=self.spans,
            notes=self.notes,
            channel_files=self.channel_files and tuple(self.channel_files[k] for k in rows),
            tracks=self.tracks and tuple(self.tracks[k] for k in rows),
            channel_lengths=self.channel_lengths and tuple(self.channel_lengths[k] for k in rows),
        )

    def minus(self, offsets: Array) -> Self:
        """The recording less one offset a channel, subtracted on demand."""
        if not offsets.any():
            return self
        return self.with_samples(lambda start, stop: self.window(start, stop) - offsets[:, None])

    def with_samples(self, fetch: Callable[[int, int], Array]) -> Self:
        """The same channels and length, with the samples that `fetch(start, stop)` gives."""
        return replace(self, data=cast(Array, _Fetched(fetch, self.data.shape, self.dtype)))

    def loaded(self) -> Self:
        """The same recording with all its samples in `data`, as float64."""
        return replace(self, data=self.window(0, self.n_samples))

    def __repr__(self) -> str:
        length = f"{self.n_samples} samples"
        if self.rate:
            length = f"{self.n_samples / self.rate:.4g} s at {self.rate:g} Hz"
        return "\n  ".join([f"<Recording: {self.n_channels} channels, {length}", *self.notes]) + ">"


def tile(spans: Sequence[Span], length: int) -> list[Span]:
    """The spans cut into windows of `length` samples; the last of each may be shorter."""
    return [(a, min(a + length, stop)) for start, stop in spans for a in range(start, stop, length)]


def spread(windows: Sequence[Span], most: int) -> list[Span]:
    """Up to `most` of the windows, evenly spread."""
    count = min(len(windows), most)
    return [windows[(2 * k + 1) * len(windows) // (2 * count)] for k in range(count)]


def as_signals(values: Any) -> Array:
    """`values` as a `(channels, samples)` array; one dimension means one channel."""
    try:
        array = np.atleast_2d(values)
    except ValueError as error:
        raise InputError("The channels differ in length. Cut or pad them to one length.") from error
    if array.dtype.kind not in "iufc":
        raise InputError(f"The signals are of type {array.dtype}. Give an array of numbers.")
    if array.ndim != 2:
        raise InputError(f"The signals have shape {array.shape}. Give (channels, samples).")
    return array


def as_finite_signals(values: Any) -> Array:
    """The same in double precision, with no NaN or infinity."""
    array = as_signals(values)
    if not np.isfinite(array).all():
        raise InputError("The signals hold NaN or infinity. Mend or cut that part.")
    return np.asarray(array, np.result_type(array, float))


def whole_number(value: Any, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} is {value!r}. Give a whole number from {least} up.")
    return int(value)
