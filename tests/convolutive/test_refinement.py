"""Each step on its own, so that none can hide behind those that follow it."""

import numpy as np
import pytest
from scipy.signal import convolve

from bsstoolkit.convolutive import fit
from bsstoolkit.convolutive.analysis import analyse_array
from bsstoolkit.convolutive.likelihood import Likelihood
from bsstoolkit.convolutive.order_selection import ORDER_PENALTY, prune
from bsstoolkit.convolutive.subbands import subband_filters
from bsstoolkit.signals.frames import sample_frames
from bsstoolkit.signals.recording import Recording
from bsstoolkit.simulate import mix, random_filters

FILTERS = random_filters(4, (3, 5))
TRUE = [h / np.linalg.norm(h) for h in (FILTERS[:3, :, 0], FILTERS[..., 1])]


@pytest.fixture(scope="module")
def analysis(talkers):
    return analyse_array(sample_frames(Recording(mix(talkers, FILTERS, snr=40)), 256), None)


def worst_cosine(filters):
    filters = sorted(filters, key=len)
    assert [len(h) for h in filters] == [3, 5]
    return min(abs(np.sum(h * true)) for h, true in zip(filters, TRUE, strict=True))


@pytest.mark.parametrize("solver", ["fast", "greedy", "conservative"])
def test_the_blocks_alone_give_the_filters(talkers, solver):
    recording = Recording(mix(talkers, FILTERS, snr=40))
    model = fit(recording, n_sources=None, solver=solver, random_state=0, refine=False)
    filters = [model.filters[:n, :, k] for k, n in enumerate(model.taps)]
    assert worst_cosine([h / np.linalg.norm(h) for h in filters]) > 0.995


def test_the_bands_alone_give_the_filters(analysis):
    assert worst_cosine(subband_filters(analysis.frames, 2, range(1, 33))) > 0.98


def test_fisher_scoring_reaches_the_true_filters(analysis, rng):
    start = [h + 0.05 * rng.standard_normal(h.shape) for h in TRUE]
    start = [h / np.linalg.norm(h) for h in start]
    assert worst_cosine(start) < 0.99
    assert (
        worst_cosine(Likelihood(analysis).fisher_scoring(start, band=7, steps=20).filters) > 0.9999
    )


def test_pruning_removes_a_factor_that_all_sensors_share(analysis):
    longer = [convolve(h, [[1], [0.5], [-0.2]]) for h in TRUE]
    estimate = Likelihood(analysis).evaluate([h / np.linalg.norm(h) for h in longer], 7)
    pruned = [
        prune(h, J, ORDER_PENALTY)
        for h, J in zip(estimate.filters, estimate.information, strict=True)
    ]
    assert worst_cosine(pruned) > 0.9999
