"""
A podcast
=========

Take the bleed out of a podcast's tracks, and list who speaks when.
"""

import sys

import soundfile

import bsstoolkit as bss


def simulated_tracks() -> list[str]:
    """Each microphone hears the other talker 3 ms later, and the guest's recorder starts late."""
    voices = bss.datasets.voices()
    filters = 0.005 * bss.simulate.random_filters(2, (400, 400))
    filters[0, [0, 1], [0, 1]], filters[48, [0, 1], [1, 0]] = 1, 0.35
    host, guest = bss.simulate.mix(voices.data[:2], filters, snr=50) / 2
    soundfile.write("host.flac", host, 16_000)
    soundfile.write("guest.flac", guest[8000:], 16_000)
    return ["host.flac", "guest.flac"]


tracks = sys.argv[1:] or simulated_tracks()
voices = bss.enhance(tracks, n_sources=len(tracks))
print(voices)
for talker, start, stop in voices.activity:
    print(f"{start:6.1f} to {stop:6.1f} s: source {talker + 1}")
print("Wrote", *voices.write("episode"))
