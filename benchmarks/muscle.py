"""Real sustained muscle, as strong as the brain: the error that `clean` and its peers leave.

`python -m benchmarks.muscle [--peers]`. The muscle is all that a patient's EEG holds above 15 Hz,
less the mains. It is added to each of the two brains of `planted.py`.
"""

import sys
import warnings
from collections.abc import Iterator

import mne
import numpy as np
from scipy.signal import butter, sosfiltfilt

from benchmarks.cleaning import OURS, PEERS, Method, score
from benchmarks.common import print_table
from benchmarks.planted import MAINS, MUSCLE_ONSET, RATE, band, people, ward

# Model-labelled seconds of sustained muscle. Only GPD_sample3 was not used to develop `clean`.
STRETCHES = {
    "heavy_muscle/Other_sample4": (1, 42),
    "heavy_muscle/Other_sample2": (40, 49),
    "intensive_care/GPD_sample3": (1, 49),
    "intensive_care/LRDA_sample3": (1, 49),
}


def rows(methods: dict[str, Method]) -> Iterator[list[str]]:
    notch = butter(4, (MAINS - 1.5, MAINS + 1.5), "bandstop", fs=RATE, output="sos")
    for name, (start, stop) in STRETCHES.items():
        muscle = sosfiltfilt(notch, band(ward(name), RATE, MUSCLE_ONSET))[
            :, start * RATE : stop * RATE
        ]
        errors = []
        for person in people()[:2]:
            brain = person["brain"]
            added = np.pad(muscle, ((0, 0), (0, len(brain.T))), "reflect")[:, : len(brain.T)]
            planted = person | {"tension": added * np.linalg.norm(brain) / np.linalg.norm(added)}
            errors.append([score(method, planted, ("tension",)) for method in methods.values()])
        yield [name.split("/")[1], *(f"{a:.2f}, {b:.2f}" for a, b in zip(*errors, strict=True))]


if __name__ == "__main__":
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    methods = {"`clean`": OURS["`clean`"]} | (PEERS if "--peers" in sys.argv else {})
    print_table(["Muscle from", *methods], rows(methods))
