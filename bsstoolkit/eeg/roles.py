"""Which channels of an EEG record the eyes, the heart or something else, by type, name or place."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bsstoolkit.io.checks import channel_rows
from bsstoolkit.io.electrodes import electrodes
from bsstoolkit.signals.recording import Array, Recording, Span

Names = str | Sequence[str] | None

# EDF and most tables have no channel types, so the names must tell.
EOG_NAME = r"eog|\b(loc|roc|[ils]o[12])\b"
ECG_NAME = r"ecg|ekg"
OTHER_NAME = (
    r"emg|\b(resp|s[ap]o2|pleth|pulse|temp|gsr|eda\b|photic|snore|acc|gyro|event|marker|trig"
    r"|status|sti\b|stim|counter|battery|thora|chest|abdo(men)?$|(air)?flow|chin\b|leg\b)"
    # Emotiv's quality scores and status
    r"|^(cq|eq|pm|pow|mot)[ .]|\b(interpolated|raw cq|timestamp|fwbuffer|fwclock)"
)
# Nihon Kohden's extra inputs. Where no electrode has a name, X1 and X2 may be the EEG itself.
INPUT_NAME = r"^(pol |eeg )?(x\d{1,2}|dc\d\d|\$\w+|bn\d?|bp\d|etco2|co2 ?wave|mark\d|e)$"
# Rows of electrodes, from the eyes back. The first row that a recording has is its front.
FRONT_ROWS = (r"fp\w+|af\w+|nz|f(7|8|9|10)", r"f(z|\d)")
EYE_DIRECTIONS = np.array([[-0.5, 0.85, -0.1], [0.5, 0.85, -0.1]])  # from the head's centre
FRONT_SHARE = 0.2  # of the sensors, as Fp1, Fp2, F7 and F8 are of the 10-20 system


@dataclass(frozen=True)
class Roles:
    """What each channel is for, by name, and which samples the fit may learn from."""

    eog: tuple[str, ...]
    ecg: tuple[str, ...]
    other: tuple[str, ...]
    frontal: tuple[str, ...]
    positions: dict[str, Array]  # right, front and up, in metres; zero where unknown
    scalp: dict[str, str] = field(default_factory=dict)  # the channels to clean, with their types
    flat: tuple[str, ...] = ()  # scalp channels that are constant throughout
    spans: tuple[Span, ...] = ()


def find_roles(
    recording: Recording, *, eog: Names = None, ecg: Names = None, frontal: Names = None
) -> Roles:
    """The roles that are given, and a guess at the rest."""
    eyes = _given(eog, recording, _matching(recording, "eog", EOG_NAME))
    heart = _given(ecg, recording, _matching(recording, "ecg", ECG_NAME))
    inputs = [INPUT_NAME] if any(map(electrodes, recording.channel_names)) else []
    other = _matching(recording, "stim", "|".join((EOG_NAME, ECG_NAME, OTHER_NAME, *inputs)))
    # Fp1 that serves as the EOG holds the brain too: it is cleaned, and counts as frontal.
    scalp_eog = [name for name in _front_by_name(list(eyes)) if name not in other]
    eyes = tuple(name for name in eyes if name not in scalp_eog)
    apart = {*eyes, *heart, *other, *recording.bads}
    scalp = [name for name in recording.channel_names if name not in apart]
    positions = dict(zip(recording.channel_names, _positions(recording), strict=True))
    front = _given(frontal, recording, _front_by_name(scalp) or _front_by_place(positions, scalp))
    return Roles(eyes, heart, other, tuple(dict.fromkeys((*front, *scalp_eog))), positions)


def _given(names: Names, recording: Recording, guess: tuple[str, ...]) -> tuple[str, ...]:
    if names is None:
        return guess
    names, known = [names] if isinstance(names, str) else list(names), recording.channel_names
    return tuple(known[row] for row in channel_rows("The recording", known, names)) if names else ()


def _matching(recording: Recording, kind: str, pattern: str) -> tuple[str, ...]:
    return tuple(
        name
        for name, actual in zip(recording.channel_names, recording.channel_types, strict=True)
        if name not in recording.bads
        and (actual == kind or re.search(pattern, name.lower().replace("_", " ")))
    )


def _front_by_name(names: list[str]) -> tuple[str, ...]:
    """A name's first electrode counts: "EEG Fp1-Ref" is frontal, and "C3-Fpz" is not."""
    places = {name: found[0] for name in names if (found := electrodes(name))}
    # BioSemi numbers its electrodes A1 to H32, where F7 is a number and not a place.
    if any(re.fullmatch(r"[cf][12][1-9]", place) for place in places.values()):
        return ()
    for row in FRONT_ROWS:
        if front := [name for name, place in places.items() if re.fullmatch(row, place)]:
            return tuple(front)
    return ()


def _positions(recording: Recording) -> Array:
    if recording.origin is None:
        return np.zeros((recording.n_channels, 3))
    from bsstoolkit.io.eeg.objects import sensor_positions

    return sensor_positions(recording.origin)


def _front_by_place(places: dict[str, Array], names: list[str]) -> tuple[str, ...]:
    nearness = {
        name: max(EYE_DIRECTIONS @ places[name]) / np.linalg.norm(places[name])
        for name in names
        if places[name].any()
    }
    nearest = sorted(nearness, key=nearness.__getitem__, reverse=True)
    return tuple(
        name for name in nearest[: round(FRONT_SHARE * len(nearest))] if places[name][1] > 0
    )
