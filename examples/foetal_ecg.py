"""
A foetus's heartbeat
====================

Tell it from the mother's. A heart has several dimensions, so each comes out as a group of sources.

Run it as `python foetal_ecg.py [ECG_FILE]`, on several leads from the mother's abdomen and chest,
such as DaISy's FOETAL_ECG.dat. Without a file, it simulates one.
"""

import sys

import numpy as np
from scipy.signal import correlate

import bsstoolkit as bss

if len(sys.argv) > 1:
    recording = bss.read(sys.argv[1])
else:
    rng = np.random.default_rng(0)
    times = np.arange(5000) / 250
    # Time from the nearest beat, in widths of its spike: 80 and 140 beats a minute.
    slow, fast = (times % (60 / 80) - 0.3) / 0.02, (times % (60 / 140) - 0.2) / 0.01
    mother = [slow**k * np.exp(-(slow**2)) for k in range(3)]
    foetus = [0.1 * fast**k * np.exp(-(fast**2)) for k in range(2)]
    leads = rng.normal(size=(8, 5)) @ (mother + foetus) + rng.normal(0, 0.001, (8, len(times)))
    recording = bss.Recording(leads, 250)

result = bss.separate(recording, model="instantaneous")

pulses = {}
for group in result.groups:
    energy = np.sum(np.diff(result.sources[list(group)]) ** 2, axis=0)
    energy -= energy.mean()
    likeness = correlate(energy, energy)[len(energy) - 1 :] / (energy @ energy)
    lags = np.arange(int(0.3 * result.rate), int(1.5 * result.rate))
    # A pulse also resembles itself after two beats, so take the first lag that does nearly best.
    lag = lags[np.argmax(likeness[lags] > 0.8 * likeness[lags].max())]
    if likeness[lag] > 0.25:
        pulses[group] = 60 * result.rate / lag
        print(f"Sources {group} beat {pulses[group]:.0f} times a minute.")

if len(pulses) < 2:
    sys.exit("Found no two hearts. Give more leads, or a stretch in which the mother lies still.")
foetal = max(pulses, key=lambda group: pulses[group])
foetal_ecg = result.images()[result.groups.index(foetal)]  # the foetus alone, at every lead
print(f"The foetus is {foetal}, with {foetal_ecg.std(axis=1).max():.2g} rms at the best lead.")
figure = bss.plot.waveforms(result, start=0, duration=4)
