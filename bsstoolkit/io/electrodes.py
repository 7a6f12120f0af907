"""What the name of an EEG channel tells, however it is spelled."""

import re
from functools import cache

from bsstoolkit.signals.recording import Array

ELECTRODE = re.compile(r"(?<![a-z])(?:eeg)?([acfinopt]{1,3}(?:z|\d+)h?)")
EARS = ("a1", "a2")
OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
TRIGGER = re.compile(r"sti ?\d+|stim|status|trigger|markers?|events?", re.I)


def electrodes(name: str) -> list[str]:
    """The 10-05 places in a name: ["fp1"] for "EEG Fp1-A2", and ["fp1", "f7"] for "FP1-F7"."""
    places = [OLD_NAMES.get(place, place) for place in ELECTRODE.findall(name.lower())]
    return places[:1] + [place for place in places[1:] if place not in EARS]


@cache
def standard_positions() -> dict[str, Array]:
    """Where each 10-05 place lies on an average head: right, front and up, in metres."""
    import mne

    renamed = "colin27_1005" in mne.channels.get_builtin_montages()  # MNE 1.10 has the old name
    montage = mne.channels.make_standard_montage("colin27_1005" if renamed else "standard_1005")
    return {name.lower(): place for name, place in montage.get_positions()["ch_pos"].items()}


def is_trigger(name: str, kind: str) -> bool:
    """Whether a channel holds event codes. EDF has no types, so MNE takes most such for EEG."""
    return kind == "stim" or (kind == "eeg" and TRIGGER.fullmatch(name.strip()) is not None)
