"""
In place of MNE's ICA
=====================

Remove blinks within an MNE script, whose only new line is the call to `separate`. Run it as
`python eeg_blinks.py [EEG_FILE]`; without a file, it simulates one.
"""

import sys

import mne

import bsstoolkit as bss

mne.set_log_level("warning")

if len(sys.argv) > 1:
    raw = mne.io.read_raw(sys.argv[1], preload=True)
else:
    recording = bss.simulate.simulate_eeg().recording
    info = mne.create_info(list(recording.channel_names), recording.rate, "eeg")
    raw = mne.io.RawArray(recording.data, info)

frontal = next((name for name in raw.ch_names if "fp" in name.lower()), None)
if frontal is None:
    sys.exit("This script finds blinks at Fp1, Fpz or Fp2, and the file has none of them.")
filtered = raw.copy().filter(1.0, None)

# In place of `mne.preprocessing.ICA().fit(filtered)`:
ica = bss.separate(filtered, model="instantaneous").to_mne()

ica.exclude, _ = ica.find_bads_eog(filtered, ch_name=frontal, measure="correlation", threshold=0.7)
cleaned = ica.apply(raw.copy())

before, after = filtered.get_data(frontal), cleaned.copy().filter(1.0, None).get_data(frontal)
print(f"Removed sources {list(map(int, ica.exclude))} of {ica.n_components_}.")
print(f"Above 1 Hz, {frontal} keeps {after.std() / before.std():.0%} of its standard deviation.")

# Or let bsstoolkit filter, choose and apply. The new Raw is `bss.clean(raw).cleaned`.
cleaning = bss.clean(raw)
print(cleaning)
figure = bss.plot.traces(cleaning, duration=10)
