"""
Tutorial: take the bleed out of a podcast
=========================================

A host and a guest have a microphone each, and each microphone also hears the other person.
``debleed`` gives both tracks back without that, ready for the editor's timeline.
"""

# %%
# Make two tracks. The host speaks first, and the guest answers. Each voice reaches the other
# microphone 3 ms later, with echoes, and the guest's recorder starts half a second late.

import matplotlib.pyplot as plt
import numpy as np
import soundfile

import bsstoolkit as bss

RATE = 16_000
host, guest = bss.datasets.voices().data[:2]
voices = np.array([np.pad(host, (RATE, 8 * RATE)), np.pad(guest, (8 * RATE, RATE))])
filters = 0.005 * bss.simulate.random_filters(2, (400, 400))
filters[0, [0, 1], [0, 1]], filters[48, [0, 1], [1, 0]] = 1, 0.25
tracks = bss.simulate.mix(voices, filters, snr=55) / 2
soundfile.write("host.flac", tracks[0], RATE)
soundfile.write("guest.flac", tracks[1, RATE // 2 :], RATE)

# %%
# Nothing needs counting or aligning. Each output has the name, length and format of its input.

result = bss.debleed(["host.flac", "guest.flac"])
print(result)
print("Wrote", *result.write("episode"))

# %%
# While its owner speaks, a track is as it was. While the other speaks, it falls to the room tone.

figure, axes = plt.subplots(2, sharex=True, sharey=True, layout="constrained")
for ax, name, *versions in zip(
    axes, result.names, result.recording.data, result.sources, strict=True
):
    for label, track in zip(("before", "after"), versions, strict=True):
        powers = np.mean(track.reshape(-1, RATE // 10) ** 2, axis=1)
        ax.plot(np.arange(len(powers)) / 10, 10 * np.log10(powers + 1e-9), label=label)
    ax.set(title=name, ylabel="Level, dB")
axes[1].set_xlabel("Time, s")
axes[0].legend()
