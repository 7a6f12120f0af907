"""`clean`: an EEG or MEG without its artefacts."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bsstoolkit.api.clean_inputs import (
    Choices,
    as_choice,
    assign_roles,
    check_options,
    check_recording,
    typical_change,
)
from bsstoolkit.api.cleaning import Cleaning
from bsstoolkit.api.fit import Fit, compensation_grade
from bsstoolkit.api.inputs import as_recording, is_mne, private_copy
from bsstoolkit.api.separation import Separation
from bsstoolkit.api.target import Target
from bsstoolkit.eeg.evidence import FitOptions
from bsstoolkit.eeg.pipeline import run_cleaning
from bsstoolkit.eeg.roles import Names
from bsstoolkit.errors import collect_warnings


def clean(
    source: Any,
    rate: float | None = None,
    *,
    remove: Choices = None,
    keep: Choices = None,
    eog: Names = None,
    ecg: Names = None,
    frontal: Names = None,
    mains: float | None = None,
    protect: float | Iterable[float] | None = None,
    whole: bool = False,
    interpolate: bool = False,
    random_state: int = 0,
) -> Cleaning:
    """Remove eye, heart, muscle, mains and electrode artefacts from an EEG or MEG recording.

    The fit uses excerpts high-passed at 1 Hz, and is applied to the recording as it is. An
    artefact is subtracted only when and where it stands above the brain activity. Channels that
    stay out of the fit come back unchanged.

    Parameters
    ----------
    source
        A path, a Recording, a `(channels, samples)` array, or an MNE Raw or Epochs.
    rate
        The sampling rate in Hz, where `source` does not say.
    remove
        Exactly these: any of "eye", "heart", "muscle", "mains" and "electrode", and numbers of
        groups, which go whole. By default, every kind that is surely there.
    keep
        Numbers of groups that lose nothing, though their kind is removed; or kinds.
    eog, ecg
        Names of the reference channels. By default their types or names tell.
    frontal
        Names of the EEG channels nearest the eyes. By default names or positions tell.
    mains
        The frequency of the interference in Hz. By default 50 and 60 are looked for.
    protect
        Frequencies in Hz, such as a steady-state response's. Within 0.5 Hz of them nothing is
        subtracted, except with whole sources.
    whole
        Subtract the sources that are mostly artefact whole, as ICA does.
    interpolate
        Replace bad channels by MNE's interpolation. This needs positions or 10-05 names.
    random_state
        The seed. The same call gives the same groups.

    Returns
    -------
    Cleaning
        The cleaned recording, with what was removed and why.

    Raises
    ------
    InputError
        For audio, a missing or too low rate, fewer than two channels, or an unknown group.

    Examples
    --------
    >>> import bsstoolkit as bss
    >>> eeg = bss.simulate.simulate_eeg(20, 200, mains=True)
    >>> cleaning = bss.clean(eeg.recording)
    >>> cleaning.kinds
    ('eye', 'heart', 'mains')
    >>> cleaning.cleaned.shape
    (19, 4000)
    """
    settings = check_options(
        remove, eog, ecg, frontal, whole, random_state, keep, mains, protect, interpolate
    )
    seed = settings["random_state"]
    options = FitOptions(settings["mains"], tuple(settings["protect"] or ()), seed)
    with collect_warnings() as doubts:
        recording = as_recording(source, rate)
        check_recording(recording)
        recording = private_copy(recording, source)
        roles = assign_roles(recording, settings)
        outcome = run_cleaning(recording, roles, options, as_choice(settings))

    decision, rows = outcome.decision, outcome.subtraction.rows
    fit = Fit(
        outcome.model,
        recording.channel_names,
        tuple(rows),
        recording.rate,
        centred=False,
        reason="EEG and MEG mix instantaneously.",
        warnings=(),
        settings={"n_sources": None, "random_state": seed, "microphone": None}
        | {"model": "instantaneous", "solver": "fast", "refine": True},
        grade=compensation_grade(recording),
    )
    return Cleaning(
        Separation(fit, Target(recording, rows, np.zeros(len(rows)), is_mne(source))),
        decision.verdicts,
        tuple(doubts),
        settings=settings,
        channel_verdicts=decision.channel_verdicts,
        kinds=decision.kinds,
        fitted_here=True,
        evoked=outcome.evoked,
        _steps=outcome.subtraction.steps,
        _artefacts=outcome.artefacts,
        _scale=typical_change(recording.pick(rows)),
        _subtraction=outcome.subtraction,
        _wants_mne=is_mne(source),
    )
