"""
A live stream
=============

Separate two talkers in blocks of 20 ms, as they would come from a sound card.
"""

import numpy as np

import bsstoolkit as bss

RATE, BLOCK = 16_000, 320

voices = bss.datasets.voices().data[:2]
filters = 0.01 * bss.simulate.random_filters(2, (400, 400))  # echoes, after the direct paths
filters[[0, 4, 3, 0], [0, 1, 0, 1], [0, 0, 1, 1]] = 1
microphones = bss.simulate.mix(voices, filters, snr=40)

live = bss.stream(2, RATE, n_sources=2)
print(live)
blocks = [live.process(microphones[:, k : k + BLOCK]) for k in range(0, voices.shape[1], BLOCK)]
talkers = np.hstack([*blocks, live.flush()])[:, live.latency :]

scores = bss.compare(talkers[:, -4 * RATE :], voices[:, -4 * RATE :])  # once it has learned
print(scores)
figure = bss.plot.correlations(scores)
