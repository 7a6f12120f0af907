"""
Tutorial: an EEG study
======================

Clean every subject, check what was removed, and average the evoked response. On the command line,
the cleaning is `bsstoolkit clean study -o cleaned --report`.

A study
-------

We simulate two people who blink, and who respond to a tone after 300 ms. With a folder of your own
recordings, or a BIDS dataset, skip this step.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np

import bsstoolkit as bss

mne.set_log_level("error")
Path("study").mkdir(exist_ok=True)
RATE = 128
response = 8e-6 * np.exp(-(((np.arange(RATE) / RATE - 0.3) / 0.08) ** 2))  # volts
weights = {"Fp1": 0.4, "Fp2": 0.4, "F3": 0.7, "F4": 0.7, "Fz": 1, "Cz": 1, "Pz": 0.5}
truths = []
for subject in (1, 2):
    eeg = bss.simulate.simulate_eeg(90, RATE, random_state=subject)
    names = list(eeg.recording.channel_names)
    onsets = np.cumsum(np.random.default_rng(subject).integers(RATE, 1.3 * RATE, 70))
    train = np.convolve(np.isin(np.arange(90 * RATE), onsets), response)[: 90 * RATE]
    evoked = np.outer([weights.get(name, 0) for name in names], train)
    info, tones = mne.create_info(names, RATE, "eeg"), mne.Annotations(onsets / RATE, 0, "tone")
    raw = mne.io.RawArray(eeg.recording.data + evoked, info).set_annotations(tones)
    raw.save(f"study/subject{subject}_raw.fif", overwrite=True)
    truths.append(mne.io.RawArray(eeg.brain + evoked, info).set_annotations(tones))

# %%
# Look at one subject
# -------------------
#
# `clean` takes a file or an MNE `Raw`, which need not be filtered. It separates the channels into
# groups of sources, and says what it removed from each and why.

cleaning = bss.clean("study/subject1_raw.fif")
cleaning

# %%
# Check the scalp maps of what was removed. The eyes lie at the front, and the heart is a broad
# gradient across the head.

maps = bss.plot.maps(cleaning, groups=cleaning.removed)

# %%
# Between the artefacts, the traces before and after should coincide.

traces = bss.plot.traces(cleaning, channels=["Fp1", "F7", "Fz", "O1"], duration=10)

# %%
# Clean the study
# ---------------
#
# Each subject gets a folder, with the cleaned recording in its own format and a record of what was
# removed. With `report=True`, `cleaned/index.html` lists the doubtful subjects first.

outcomes = bss.clean_files("study", "cleaned", force=True)
for outcome in outcomes:
    print(outcome.input.name, outcome.status, outcome.removed, outcome.message)

# %%
# The evoked response
# -------------------
#
# The events are still in the files, so the analysis goes on in MNE as usual. The cleaned average
# should lie on that of the same EEG without artefacts, which only a simulation can show.


def grand_average(raws):
    raws = [raw.load_data().filter(0.5, 20) for raw in raws]
    return mne.grand_average([mne.Epochs(raw, tmin=-0.2, tmax=0.8).average() for raw in raws])


averages = {
    "Before": grand_average(mne.io.read_raw(outcome.input) for outcome in outcomes),
    "After": grand_average(mne.io.read_raw(outcome.output) for outcome in outcomes),
    "Without artefacts": grand_average(truths),
}
figure, axes = plt.subplots(figsize=(8, 3.5), layout="constrained")
for (label, average), style in zip(averages.items(), ("C1", "C0", "k:"), strict=True):
    axes.plot(average.times, average.get_data("Fp1", units="uV")[0], style, label=label)
axes.set(xlabel="Time from the tone (s)", ylabel="Fp1 (µV)")
axes.legend()
plt.show()
