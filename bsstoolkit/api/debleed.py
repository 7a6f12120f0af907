"""`debleed`: a microphone for each source, and every track comes back without the others."""

from numbers import Real
from typing import Any

from bsstoolkit.api.debleeding import Debleeding
from bsstoolkit.api.inputs import as_recording, private_copy
from bsstoolkit.errors import InputError, collect_warnings, warn
from bsstoolkit.signals.recording import Recording
from bsstoolkit.sound.debleeding import find_bleed

MIN_SECONDS = 3.0  # less holds too few frames to fit the filters


def debleed(
    source: Any, rate: float | None = None, *, strength: float = 1.0, align: bool | str = "auto"
) -> Debleeding:
    """Give each track of a podcast, a panel or a band back without the others' bleed.

    Parameters
    ----------
    source : path, list of paths, Recording or array
        One take, with a microphone for each talker or instrument. An array is `(channels,
        samples)`. The files of a list may come from different recorders.
    rate : float, optional
        The sampling rate in Hz, where `source` does not say.
    strength : float
        The share of the bleed to subtract, from 0, which changes nothing, to 1.
    align : "auto" or bool
        False takes the tracks to be in step and to share their sound, without checking.

    Returns
    -------
    Debleeding
        Row k of its `sources` is channel k without the others, at the same level and time.

    Raises
    ------
    InputError
        The recording is not sound, or is unreadable, silent, too short or mono.

    Examples
    --------
    >>> import bsstoolkit as bss
    >>> voices = bss.datasets.voices().data[:2]
    >>> tracks = bss.debleed([[1.0, 0.2], [0.3, 1.0]] @ voices, 16_000)
    >>> tracks.sources.shape, bool(bss.compare(tracks.sources, voices).si_sdr.min() > 20)
    ((2, 128000), True)
    """
    settings = check_options(strength, align)
    with collect_warnings() as doubts:
        recording = private_copy(as_recording(source, rate), source)
        _check_tracks(recording)
        bleed = find_bleed(recording, **settings)
    return Debleeding(recording, settings, tuple(doubts), bleed)


def check_options(strength: float = 1.0, align: bool | str = "auto") -> dict[str, Any]:
    """The options of `debleed` as plain values, or an error for one that makes no sense."""
    if not (isinstance(strength, Real) and 0 <= float(strength) <= 1):
        raise InputError(f"The strength is {strength!r}. Give a number from 0 to 1.")
    if align not in ("auto", True, False):
        raise InputError(f'`align` is {align!r}. Give "auto" or False.')
    return {"strength": float(strength), "align": "auto" if align else False}


def _check_tracks(recording: Recording) -> None:
    if (rate := recording.rate) is None:
        raise InputError("Debleeding needs the sampling rate. Give --rate (rate= in Python).")
    if not recording.is_sound:
        raise InputError(
            f"This recording, at {rate:g} Hz, is not sound. For EEG use `clean`, and for other "
            "signals `separate`."
        )
    if recording.n_channels < 2:
        raise InputError(
            "This is a single track, and its bleed can be found only from the other microphones. "
            "Give all the tracks of the take."
        )
    if recording.n_samples < MIN_SECONDS * rate:
        raise InputError(
            f"The {recording.n_channels} tracks last {recording.n_samples / rate:.4g} s. Give "
            f"{MIN_SECONDS:g} s or more, as (channels, samples)."
        )
    if any(track.rate > 1.1 * rate for track in recording.tracks):
        warn(
            "band-left-out",
            f"Bleed above {rate / 2:g} Hz stays, because the work is done at the first file's "
            "rate. Give the file with the highest rate first.",
        )
