"""`enhance`: from a recording of people to a clean track for each."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bsstoolkit.api import options
from bsstoolkit.api.channels import usable_channels
from bsstoolkit.api.fit import Fit
from bsstoolkit.api.inputs import as_recording
from bsstoolkit.api.separation import Separation
from bsstoolkit.api.target import fitted_target
from bsstoolkit.display import counted
from bsstoolkit.errors import InputError, collect_warnings
from bsstoolkit.io.atomic import PathLike
from bsstoolkit.io.labels import Label, checked_labels, read_labels
from bsstoolkit.signals.recording import Recording
from bsstoolkit.sound.alignment import Channels
from bsstoolkit.sound.enhancement import enhance_voices
from bsstoolkit.sound.room.spectra import check_channel_limit

REASON = "Voices are enhanced with the room model."


def enhance(
    source: Any,
    rate: float | None = None,
    *,
    n_sources: int | None = None,
    denoise: bool = True,
    dereverb: bool = True,
    microphone: int | str = "nearest",
    random_state: int = 0,
    activity: PathLike | Iterable[Label] | None = None,
    align: bool = True,
) -> Separation:
    """A track for each talker, without the others, the noise and the late reverberation.

    Parameters
    ----------
    source : path, list of paths, Recording or array
        Sound from two or more microphones. An array is `(channels, samples)`. The files of a list
        are the channels of one recording, and may come from different recorders.
    rate : float, optional
        The sampling rate in Hz, where `source` does not say.
    n_sources : int, optional
        How many people talk; noise does not count. By default they are counted.
    denoise : bool
        Whether to leave out what belongs to no talker. The result's `noise` holds it.
    dereverb : bool
        Whether to remove late reverberation, if there is any.
    microphone : "nearest" or int
        The reference microphone (from 0), or for each talker the one where they are loudest.
    random_state : int
        The seed. The same call gives the same result.
    activity : path or iterable of (who, start, stop), optional
        Who speaks when, in seconds, if that is known; a file holds RTTM or Audacity's labels. The
        talkers then come in the order of their first mention, and their names name their files.
    align : bool
        Whether to look for recorders that start apart or drift, and correct them.

    Returns
    -------
    Separation
        Its `sources` are the talkers, and its `activity` says who speaks when.

    Raises
    ------
    InputError
        The recording is not sound, or is unreadable, silent, too short or mono.

    Examples
    --------
    >>> import bsstoolkit as bss
    >>> voices = bss.datasets.voices().data[:2]
    >>> podcast = bss.enhance([[1.0, 0.2], [0.3, 1.0]] @ voices, 16_000, n_sources=2)
    >>> podcast.sources.shape, sorted(podcast.microphones)
    ((2, 128000), [0, 1])
    """
    settings = check_options(
        n_sources, denoise, dereverb, microphone, random_state, activity, align
    )
    with collect_warnings() as doubts:
        recording = as_recording(source, rate)
        _check_is_sound(recording)
        check_channel_limit(recording.n_channels)  # now, since dereverberation would be as slow
        turns = _turns(settings, recording)
        own = {name: settings[name] for name in settings.keys() - {"activity", "align"}}
        channels = Channels(recording, *usable_channels(recording))
        found = enhance_voices(channels, turns, search=settings["align"], **own)

    fit = Fit.of(found.model, found.aligned, True, REASON, doubts, settings, enhanced=True)
    judged = found.judgement
    fit = replace(fit, dereverberation=found.late, quality=judged.quality, verdicts=judged.verdicts)
    target = fitted_target(found.aligned, source, centred=True)
    if found.late and not found.dry.is_lazy:
        target = replace(target, dry=found.dry)
    return Separation(fit, target, judged.sources)


def check_options(
    n_sources: int | None = None,
    denoise: bool = True,
    dereverb: bool = True,
    microphone: int | str = "nearest",
    random_state: int = 0,
    activity: PathLike | Iterable[Label] | None = None,
    align: bool = True,
) -> dict[str, Any]:
    """The options of `enhance` as plain values, or an error for one that makes no sense."""
    switches = options.switches(denoise=denoise, dereverb=dereverb, align=align)
    turns = os.fspath(activity) if isinstance(activity, str | os.PathLike) else activity
    if turns is not None and not isinstance(turns, str):
        turns = checked_labels(turns)
    return options.common(n_sources, microphone, random_state) | switches | {"activity": turns}


def _turns(settings: dict[str, Any], recording: Recording) -> Sequence[Label]:
    """The turns that were given, if any."""
    turns = settings["activity"] or ()
    if isinstance(settings["activity"], str):
        turns = read_labels(Path(settings["activity"]), [file.stem for file in recording.files])
    if turns and settings["n_sources"] not in (None, count := len({turn[0] for turn in turns})):
        raise InputError(
            f"The turns name {counted(count, 'talker')}, but {settings['n_sources']} were asked "
            "for. Leave out `n_sources` (--sources)."
        )
    return turns


def _check_is_sound(recording: Recording) -> None:
    if recording.rate is None:
        raise InputError("Enhancing needs the sampling rate. Give --rate (rate= in Python).")
    if not recording.is_sound:
        raise InputError(
            f"This recording, at {recording.rate:g} Hz, is not sound, and `enhance` is for voices. "
            "For EEG use `clean`, and for other signals `separate`."
        )
