"""
Tutorial: a conversation
========================

People talk around one recorder, and you want a clean track for each. On the command line, that is
`bsstoolkit enhance conversation.wav -o voices --report`.

A recording
-----------

It needs two or more channels. Here two people take turns, and sometimes overlap, around four
microphones in a simulated, noisy room. With a file of your own, skip this step.
"""

import numpy as np
import soundfile

import bsstoolkit as bss
from bsstoolkit.simulate.rooms import noisy_room

voices = bss.datasets.voices()
rate = int(voices.rate)
speech = np.zeros((2, 15 * rate))
for talker, start, half in [(0, 0, 0), (1, 3.5, 0), (0, 7, 1), (1, 11, 1)]:
    turn = np.array_split(voices.data[talker], 2)[half]
    speech[talker, int(start * rate) :][: len(turn)] = turn
microphones, truth = noisy_room(speech, rate)
soundfile.write("conversation.wav", microphones.T / np.abs(microphones).max(), rate)

# %%
# A track for each talker
# -----------------------
#
# `enhance` finds who speaks when, and then separates them. Read its verdict on each track. The
# number of talkers is an estimate, so give `n_sources=2` if you know it.

result = bss.enhance("conversation.wav")
result

# %%
# Each track is quiet while the other person speaks.

waveforms = bss.plot.waveforms(result)

# %%
# The spectrograms show that the noise between the words has gone too.

spectrograms = bss.plot.spectrograms(result)

# %%
# Who speaks when
# ---------------
#
# Talkers count from 0 in Python, and from 1 in the names of files.

for talker, start, stop in result.activity:
    print(f"Talker {talker + 1}: {start:4.1f} to {stop:4.1f} s")

# %%
# Write the tracks, and listen
# ----------------------------
#
# The folder gets a WAV file for each talker, and their turns as RTTM and as Audacity labels. Open
# the report in a browser to switch between the tracks as they play.

print(*result.write("voices", force=True), sep="\n")
bss.write_report(result, "voices/report.html", force=True)

# %%
# How good is it?
# ---------------
#
# In a simulation the true voices are known, so we can score the tracks beside the first microphone.
# The signal to distortion ratio (SDR) compares a voice with everything else in its track.

before, after = bss.compare(microphones[[0, 0]], truth), bss.compare(result, truth)
print(f"SDR in dB: {before.sdr.round(1)} before, {after.sdr.round(1)} after")
