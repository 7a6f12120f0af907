"""The paper's R_Y(t, τ): correlations of segments at a few lags, with noise at the sensors."""

import numpy as np
import pytest

from benchmarks.hard_sets import autoregressive, lagged
from bsstoolkit.datasets import voices
from bsstoolkit.jbd import block_diagonalize, check_uniqueness
from bsstoolkit.jbd.fast import solver
from bsstoolkit.jbd.fast.segments import segment_layout
from bsstoolkit.simulate import PAPER_FILTERS, mix, random_matrices

EPSILON = np.finfo(float).eps


def segmented(x, segments):
    return np.array([lagged(y, range(3)) for y in np.array_split(x, segments, axis=1)])


@pytest.fixture(scope="module")
def correlations():
    x = mix(voices().data, PAPER_FILTERS, snr=20, random_state=5)
    return segmented(np.concatenate([x[:, 2:], x[:, 1:-1], x[:, :-2]]), 32)


def test_the_layout_is_recognised_in_either_order(correlations):
    by_segment, by_lag = (
        segment_layout(R.reshape(96, 18, 18), EPSILON)
        for R in (correlations, correlations.swapaxes(0, 1))
    )
    assert np.array_equal(by_segment, np.arange(96).reshape(32, 3))
    assert np.array_equal(by_lag, np.arange(96).reshape(3, 32).T)
    for other in correlations[:, 0], correlations[0], random_matrices((2, 2), 12).matrices:
        assert segment_layout(other, EPSILON) is None


@pytest.mark.parametrize("known", [{}, {"n_blocks": 3}])
def test_each_voice_is_one_block_at_20_db(correlations, known):
    assert block_diagonalize(correlations, **known).partition == (6, 6, 6)


@pytest.mark.filterwarnings("ignore::bsstoolkit.ResultWarning")
def test_the_frequency_bands_of_a_voice_are_not_called_unique(correlations, monkeypatch):
    monkeypatch.setattr(solver, "segment_layout", lambda *_: None)
    bands = block_diagonalize(correlations)
    assert len(bands.partition) > 6
    assert not check_uniqueness(correlations, bands.diagonalizer, bands.partition)


@pytest.mark.parametrize("repeated", [False, True])
def test_stationary_sources_are_not_lost_with_the_noise(repeated, rng):
    mixing = rng.standard_normal((5, 5))
    R = segmented(mixing @ autoregressive(rng), 1 if repeated else 8)
    found = block_diagonalize(np.repeat(R, 4, axis=0) if repeated else R, n_blocks=5)
    gains = np.sort(np.abs(found.diagonalizer.T @ mixing), axis=1)
    assert (gains[:, -2] < 0.1 * gains[:, -1]).all()
