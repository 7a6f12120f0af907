"""
A solver of your own, over a sweep of SNR
=========================================

``separate`` hands R_Y(t, τ) and the block sizes to any function, and takes B from it. With
``refine=False``, that B decides the result.
"""

# %%
# A simple solver. If R = A D Aᵀ with D block diagonal, then each eigenvector of R₂⁻¹R₁ lies in one
# block. What is left is to sort the eigenvectors into blocks, by how strongly the set links them.

import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import eigh

import bsstoolkit as bss


def one_pencil(matrices, partition):
    """B from the generalised eigenvectors of two covariances: the early one and the whole."""
    covariances = matrices[::3]  # the lags are 0, 1 and 2
    vectors = eigh(covariances[:8].sum(axis=0), covariances.sum(axis=0))[1]
    links = np.sum((vectors.T @ matrices @ vectors) ** 2, axis=0)
    links = (links + links.T) / np.sqrt(np.outer(links.diagonal(), links.diagonal()))
    order, free = [], list(range(len(vectors)))
    for size in partition:
        block = [free.pop(0)]
        while len(block) < size:
            block.append(free.pop(links[block][:, free].sum(axis=0).argmax()))
        order += block
    return vectors[:, order], partition


# %%
# Run it beside the default solver, on the paper's channel and depth.

voices = bss.datasets.voices().data[:, :64_000]
snrs, correlations = (20, 30, 40, 60), {}
for name, solver in (("one pencil", one_pencil), ("default", "fast")):
    correlations[name] = []
    for snr in snrs:
        x = bss.simulate.mix(voices, bss.simulate.PAPER_FILTERS, snr=snr)
        result = bss.separate(x, n_sources=3, depth=3, lags=(0, 1, 2), solver=solver, refine=False)
        correlations[name].append(bss.compare(result, voices).correlation.mean())

# %%
# At 20 dB this B is poor, and ``separate`` warns that its filters do not explain the recording.
# ``bss.experiments.speech(solvers={"mine": one_pencil})`` runs the paper's whole experiment.

figure, ax = plt.subplots(layout="constrained")
for name, values in correlations.items():
    ax.plot(snrs, values, "o-", label=name)
ax.set(xlabel="SNR, dB", ylabel="Mean correlation")
ax.legend()
