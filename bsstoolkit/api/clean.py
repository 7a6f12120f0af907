"""`clean`: an EEG or MEG without its artefacts."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, cast

import numpy as np

from bsstoolkit.api.channels import usable_channels
from bsstoolkit.api.cleaning import Cleaning, typical_change, with_marked_artefacts
from bsstoolkit.api.fit import compensation_grade
from bsstoolkit.api.inputs import as_recording
from bsstoolkit.api.separate import check_options as check_separation
from bsstoolkit.api.separate import separate
from bsstoolkit.api.separation import Separation
from bsstoolkit.eeg.preparation import prepare
from bsstoolkit.eeg.roles import Names, Roles, find_roles
from bsstoolkit.eeg.steps import Whole
from bsstoolkit.eeg.verdicts import KINDS, ChannelVerdict, decide, examine
from bsstoolkit.errors import Doubt, InputError, collect_warnings, warn
from bsstoolkit.instantaneous import Instantaneous, check_size
from bsstoolkit.io.checks import listing
from bsstoolkit.signals.recording import Recording

LOWEST_RATE = 30.0  # Hz; below it, a blink cannot be told from a rhythm
MANY_MARKS = 5
REFERENCE_NAME = r"(eeg )?(v?ref\w*|vertex.*|f?cz|cpz|[am][12]|e(33|65|129|257))"

Choices = int | str | Iterable[int | str] | None


def clean(
    source: Any,
    rate: float | None = None,
    *,
    remove: Choices = None,
    eog: Names = None,
    ecg: Names = None,
    frontal: Names = None,
    whole: bool = False,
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
        Samples a second, where `source` does not say.
    remove
        Exactly these: any of "eye", "heart", "muscle", "mains" and "electrode", and numbers of
        groups, which go whole. By default, every kind that is surely there.
    eog, ecg
        Names of the reference channels. By default their types or names tell.
    frontal
        Names of the EEG channels nearest the eyes. By default names or positions tell.
    whole
        Subtract the sources that are mostly artefact whole, as ICA does.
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
    settings = check_options(remove, eog, ecg, frontal, whole, random_state)
    chosen = settings["remove"]
    with collect_warnings() as doubts:
        recording = as_recording(source, rate)
        _check_kind(recording)
        roles = find_roles(recording, **{k: settings[k] for k in ("eog", "ecg", "frontal")})
        scalp, rows, flat = _scalp(recording, roles)

        prepared = prepare(scalp, rows, roles)
        fitted = _separated(prepared.excerpts, settings["random_state"])
        model = cast(Instantaneous, fitted.mixing_model)
        suspects = examine(prepared.observe(model, roles))
        verdicts, kinds, entire = decide(model, suspects, chosen, settings["whole"])
        if "eye" not in suspects and _count_gaps(scalp) >= MANY_MARKS:
            warn(
                "blinks-marked-bad",
                "No eye artefact was found outside the stretches marked BAD, which the fit does "
                "not see. If those marks cover blinks, name them BAD_blink.",
            )

        wanted = KINDS if chosen is None else chosen
        found = [replace(v, removed=v.kind in wanted) for v in (*flat, *prepared.verdicts)]
        steps = [step for step in prepared.steps if step.kind in wanted]
        if entire:
            filters, patterns = model.demixing[:, entire], model.mixing[:, entire]
            steps.append(Whole("whole", filters, patterns, np.zeros(len(entire))))
        if not whole:
            steps += [suspects[kind].step for kind in kinds]

        names = recording.channel_names
        rows = [names.index(name) for name in fitted.fitted_names]
        fit = replace(
            fitted._fit, channel_names=names, rows=tuple(rows), grade=compensation_grade(recording)
        )
        cleaning = Cleaning(
            Separation(fit),
            tuple(verdicts),
            (),
            settings=settings,
            channel_verdicts=tuple(found),
            kinds=tuple(
                k for k in KINDS if k in kinds or any(v.kind == k and v.removed for v in found)
            ),
            _steps=tuple(steps),
            _scale=typical_change(recording.pick(rows)),
        )._bound_to(source, recording)
        doubts[:] = _reworded(doubts)
    return replace(cleaning, fitted_here=True, warnings=tuple(doubts))


def check_options(
    remove: Choices = None,
    eog: Names = None,
    ecg: Names = None,
    frontal: Names = None,
    whole: bool = False,
    random_state: int = 0,
) -> dict[str, Any]:
    """The options of `clean` as plain values, or an error for one that makes no sense."""
    lists = {"remove": remove, "eog": eog, "ecg": ecg, "frontal": frontal}
    settings: dict[str, Any] = {name: _listed(value) for name, value in lists.items()}
    for choice in settings["remove"] or ():
        if not (choice >= 0 if type(choice) is int else choice in KINDS):
            raise InputError(
                f"There is no group {choice!r} to remove. Give numbers from 0 up, or kinds: "
                f"{', '.join(KINDS)}."
            )
    if not isinstance(whole, bool | np.bool_):
        raise InputError(f"Got whole={whole!r}. Give True or False.")
    seed = check_separation(random_state=random_state)["random_state"]
    return {**settings, "whole": bool(whole), "random_state": seed}


def _listed(value: Any) -> list[Any] | None:
    """One item or many as a list of plain values."""
    if value is None:
        return None
    items = value if np.iterable(value) and not isinstance(value, str) else [value]
    return [item.item() if isinstance(item, np.generic) else item for item in items]


def _check_kind(recording: Recording) -> None:
    if recording.is_audio:
        raise InputError("This is audio, and cleaning is for EEG and MEG. Use `separate`.")
    if recording.n_channels < 2:
        raise InputError("The recording has only one channel. Cleaning needs two or more.")
    if recording.rate is None:
        raise InputError("Cleaning needs the samples a second. Give --rate (rate= in Python).")
    if recording.rate < LOWEST_RATE:
        raise InputError(
            f"The rate is {recording.rate:g} Hz, too low to recognise blinks and heartbeats. "
            f"Give a recording at {LOWEST_RATE:g} Hz or more."
        )
    try:
        check_size(recording, None)
    except InputError as error:  # cleaning has no number of sources to lower
        raise InputError(re.sub(r", or ask for fewer.*", ".", str(error))) from None


def _scalp(recording: Recording, roles: Roles) -> tuple[Recording, list[int], list[ChannelVerdict]]:
    """The recording with the spans to learn from, its rows to clean, and its flat channels."""
    names = recording.channel_names
    apart = dict.fromkeys((*recording.bads, *roles.eog, *roles.ecg, *roles.other))
    if recording.n_channels - len(apart) < 2:
        raise InputError(
            f"Without the bad, reference and auxiliary channels ({', '.join(apart)}), fewer than "
            "two are left to clean. Give a recording with two or more EEG channels."
        )
    types = [
        "eeg" if kind == "unknown" or (kind == "eog" and name in roles.frontal) else kind
        for name, kind in zip(names, recording.channel_types, strict=True)
    ]
    scalp = replace(recording, bads=tuple(apart), channel_types=tuple(types))
    try:
        rows, _, heard = usable_channels(with_marked_artefacts(scalp))
    except InputError:  # what those marks cover may have been set to NaN
        rows, _, heard = usable_channels(scalp)
    fitted = {types[row] for row in rows}
    flat = [
        ChannelVerdict("electrode", (name,), "flat throughout", None)
        for row, name in enumerate(names)
        if types[row] in fitted and name not in apart and row not in rows
        if not _is_reference(recording, row)
    ]
    return replace(scalp, spans=heard), rows, flat


def _separated(excerpts: Recording, seed: int) -> Separation:
    lazy = excerpts.with_samples(excerpts.window)  # which `separate` takes without a copy
    return separate(lazy, model="instantaneous", random_state=seed)


def _reworded(doubts: list[Doubt]) -> list[Doubt]:
    """The separator's warnings, as they concern one who cleans."""
    copies = [found[1] for text in doubts if (found := re.match(r"Channel (.+) duplicates", text))]
    # Sources that cannot be told apart are steady noises, which stay anyway.
    texts = [text for text in doubts if "cannot be told apart" not in text]
    if len(copies) > 1:
        texts = [text for text in texts if " duplicates channel " not in text]
        message = f"Copies of other channels, or nearly: {listing(copies)}. Check them."
        texts.append(Doubt(message, "duplicate-channel"))
    return [
        Doubt(re.sub(r", or ask for at most .*", ", or fewer channels.", text), text.code)
        for text in texts
    ]


def _is_reference(recording: Recording, row: int) -> bool:
    """A reference that is kept as a row of zeros is no fault, and re-referencing restores it."""
    named = re.fullmatch(REFERENCE_NAME, recording.channel_names[row].lower())
    return bool(named) and not recording.window(0, 100)[row].any()


def _count_gaps(recording: Recording) -> int:
    return int(np.count_nonzero(np.diff(np.ravel(recording.spans))[1::2]))
