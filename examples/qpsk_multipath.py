"""
QPSK through multipath
======================

Three transmitters send at once, on one frequency, with no training symbols. Five antennas receive
them through complex filters of five taps.
"""

# %%
# A burst of 1,000 symbols from each, with noise 20 dB down.

import matplotlib.pyplot as plt
import numpy as np

import bsstoolkit as bss

rng = np.random.default_rng(0)
symbols = rng.choice([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j], (3, 1000))
channel = rng.standard_normal((5, 5, 3)) + 1j * rng.standard_normal((5, 5, 3))
x = bss.simulate.mix(symbols, channel, snr=20)

# %%
# Neither the number of transmitters nor the modulation is given.

result = bss.separate(x)
print(result)
print("Channel errors in dB:", bss.simulate.filter_error(channel, result.filters).round(1))

# %%
# Each source lies on its constellation, up to a quarter turn that only a known symbol can settle.
# The last symbols are left out, since the burst ends before their echoes do.

sources = result.sources
decided = (np.sign(sources.real) + 1j * np.sign(sources.imag))[:, :-4]
turned = np.vstack([decided * 1j**k for k in range(4)]).round()
errors = [np.sum(turned != sent[:-4], axis=1).min() for sent in symbols]
print("Symbol errors:", *errors)

figure, axes = plt.subplots(1, 4, figsize=(10, 2.8), layout="constrained")
names = ["antenna 1", "source 1", "source 2", "source 3"]
for ax, name, signal in zip(axes, names, [x[0], *sources], strict=True):
    ax.plot(signal.real, signal.imag, ".", markersize=2)
    ax.set(title=name, aspect="equal", xticks=[], yticks=[])
