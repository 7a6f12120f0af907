"""
Tutorial: the paper's system, step by step
==========================================

Three voices reach six sensors through filters of four taps. Five calls get them back: stack the
sensors, form R_Y(t, τ), find B, identify each block's filters, and equalise.
"""

# %%
# Mix the bundled voices through the paper's H[z], with noise 30 dB down.

import matplotlib.pyplot as plt
import numpy as np

import bsstoolkit as bss
from bsstoolkit.convolutive import equalise, identify_filters, lagged_correlations, stack
from bsstoolkit.simulate import PAPER_FILTERS, filter_error, mix

voices = bss.datasets.voices()
x = mix(voices.data, PAPER_FILTERS, snr=30)

# %%
# Stacked three deep, the sensors are an instantaneous mixture of six delayed copies of each voice.
# The copies of one voice correlate, and those of different voices do not. So the right B makes
# every Bᵀ R_Y(t, τ) B block diagonal.

Y = stack(x, 3)
R = lagged_correlations(Y, lags=(0, 1, 2), segments=32)
found = bss.block_diagonalize(R, n_blocks=3)
print(found)
before_and_after = bss.plot.blocks(found)

# %%
# Each block spans the shifts of one voice's filters, which gives them up to a factor.

H = identify_filters(found, n_channels=6)
print("Filter errors in dB:", filter_error(PAPER_FILTERS, H).round(1))

# %%
# Invert the filters, and score the sources by the paper's measure.

sources = equalise(x, H)
scores = bss.compare(sources, voices)
print(scores)

# %%
# The scores say which estimate is which voice. With the factor fitted, the filters coincide.

filters_figure, axes = plt.subplots(3, sharex=True, layout="constrained")
for ax, true, estimated in zip(axes, PAPER_FILTERS.T, H.T[scores.matches], strict=True):
    ax.plot(true.ravel(), "o", fillstyle="none", label="true")
    ax.plot(estimated.ravel() * np.vdot(estimated, true), "x", label="estimated")
axes[0].legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
axes[2].set_xticks(np.arange(6) * 4 + 1.5, [f"sensor {k}" for k in range(1, 7)])

# %%
# One sensor, and the three sources that came out of the six.

sources_figure, axes = plt.subplots(4, sharex=True, layout="constrained")
names = ["sensor 1", *(f"voice {k}" for k in (1, 2, 3))]
for ax, name, signal in zip(axes, names, [x[0], *sources[scores.matches]], strict=True):
    ax.plot(np.arange(len(signal)) / voices.rate, signal, linewidth=0.3)
    ax.set(ylabel=name, yticks=[])
axes[3].set_xlabel("Time, s")

# %%
# ``separate`` runs the same steps. It also counts the sources, chooses the depth and refines the
# filters.

result = bss.separate(x, voices.rate, model="convolutive")
print("Filter errors in dB:", filter_error(PAPER_FILTERS, result.filters).round(1))
