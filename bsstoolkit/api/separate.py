"""`separate`: from a recording to its sources."""

from dataclasses import replace
from typing import Any

import numpy as np

from bsstoolkit import instantaneous
from bsstoolkit.api import options
from bsstoolkit.api.channels import usable_channels
from bsstoolkit.api.choice import MODELS, fit_model, is_centred
from bsstoolkit.api.fit import Fit, compensation_grade
from bsstoolkit.api.inputs import as_recording, is_mne, private_copy
from bsstoolkit.api.judgement import judged
from bsstoolkit.api.recorders import on_one_clock, related_channels, while_running
from bsstoolkit.api.separation import Separation
from bsstoolkit.api.target import Target, dereverberated
from bsstoolkit.errors import InputError, collect_warnings
from bsstoolkit.jbd.diagonalize import METHODS
from bsstoolkit.signals.recording import Recording
from bsstoolkit.sound import dereverberation


def separate(
    source: Any,
    rate: float | None = None,
    *,
    n_sources: int | None = None,
    model: str = "auto",
    solver: str = "fast",
    random_state: int = 0,
    microphone: int | str | None = None,
    refine: bool = True,
) -> Separation:
    """Separate a recording into its sources, blind.

    Parameters
    ----------
    source : path, list of paths, Recording, array, or MNE Raw or Epochs
        An array is `(channels, samples)`. The files of a list are the channels of one recording.
        Sound from different recorders is aligned in offset and drift.
    rate : float, optional
        Samples a second, where `source` does not say.
    n_sources : int, optional
        How many sources there are. By default they are counted.
    model : {"auto", "instantaneous", "convolutive", "room"}
        How the sources mix: by gains (EEG, panned audio), through short filters, or with delays
        and echoes. "auto" chooses from the samples.
    solver : {"fast", "exact", "greedy", "conservative"}
        The method of `block_diagonalize`. The room model does not use it.
    random_state : int
        The seed. The same call gives the same result.
    microphone : int or "nearest", optional
        In a room, the channel (from 0) as which the sources are heard, or for each the one where
        it is loudest. By default the first, to which the sources then add up.
    refine : bool
        False stops after the paper's steps, in the instantaneous and convolutive models.

    Returns
    -------
    Separation
        Print it to see what was found, by which model, and why.

    Raises
    ------
    InputError
        The recording is unreadable, silent, too short or holds one channel of information, or an
        option does not suit it.

    Examples
    --------
    >>> import bsstoolkit as bss
    >>> voices = bss.datasets.voices().data[:2, :48_000]
    >>> result = bss.separate([[0.9, 0.4], [0.3, 0.8]] @ voices, 16_000)
    >>> result.model, result.sources.shape
    ('instantaneous', (2, 48000))
    """
    settings = check_options(n_sources, model, solver, random_state, microphone, refine)
    return run_pipeline(source, rate, settings)


def run_pipeline(
    source: Any, rate: float | None, settings: dict[str, Any], *, enhanced: bool = False
) -> Separation:
    """All of `separate`, and of `enhance`."""
    with collect_warnings() as doubts:
        recording = as_recording(source, rate)
        _check_kind(recording, settings, enhanced=enhanced)
        usable, means, heard = usable_channels(recording)

        # Keep the microphones that share sound, and bring them onto one clock.
        related, clocks = related_channels(replace(recording, spans=heard), usable, settings)
        rows = related or usable
        recording = on_one_clock(recording, rows, clocks, cut=not enhanced)
        means = means[np.isin(usable, rows)]
        sensors = while_running(recording.pick(rows), heard)

        late = dereverberation.fit(sensors.minus(means)) if settings.get("dereverb") else None
        dry = dereverberated(sensors.minus(means), late, keep=not recording.is_lazy)

        listener = _listening_row(settings["microphone"], recording, rows)
        model, reason = fit_model(dry, sensors, settings, listener, related=bool(related))

        centred, names = is_centred(model.name, recording), recording.channel_names
        fit = Fit(model, names, tuple(rows), recording.rate, centred, reason, (), settings)
        grade = compensation_grade(recording)
        fit = replace(fit, enhanced=enhanced, clocks=clocks, dereverberation=late, grade=grade)
        kept = private_copy(recording, source), rows, means * centred, is_mne(source), clocks
        target = Target(*kept, dry=dry if late and not dry.is_lazy else None)
        return judged(fit, target, sensors, doubts, related=bool(related))


def check_options(
    n_sources: int | None = None,
    model: str = "auto",
    solver: str = "fast",
    random_state: int = 0,
    microphone: int | str | None = None,
    refine: bool = True,
) -> dict[str, Any]:
    """The options of `separate` as plain values, or an error for one that makes no sense."""
    for name, word, choices in (("model", model, ("auto", *MODELS)), ("solver", solver, METHODS)):
        if word not in choices:
            raise InputError(f"There is no {name} {word!r}. Choose from {', '.join(choices)}.")
    common = options.common(n_sources, microphone, random_state)
    return common | {"model": model, "solver": solver} | options.switches(refine=refine)


def _check_kind(recording: Recording, settings: dict[str, Any], *, enhanced: bool) -> None:
    """Refuse, before a sample is read, what is not sound for `enhance`, or too large to fit."""
    if not enhanced:
        if settings["model"] == "instantaneous" or not recording.is_sound:
            instantaneous.check_size(recording, settings["n_sources"])
    elif recording.rate is None:
        raise InputError("Enhancing needs the samples a second. Give --rate (rate= in Python).")
    elif not recording.is_sound:
        raise InputError(
            f"This recording, at {recording.rate:g} Hz, is not sound, and `enhance` is for voices. "
            "For EEG use `clean`, and for other signals `separate`."
        )


def _listening_row(microphone: Any, recording: Recording, rows: list[int]) -> int | str | None:
    """The `microphone` option, among the channels in the fit."""
    if microphone in (None, "nearest"):
        return microphone
    if microphone not in rows:
        raise InputError(
            "The microphone asked for is dead or absent. Those that work are "
            f"{', '.join(recording.channel_names[row] for row in rows)} (in Python, rows {rows})."
        )
    return rows.index(microphone)
