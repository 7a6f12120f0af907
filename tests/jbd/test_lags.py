"""The test between blocks that knows the sampling errors of lagged correlations."""

import numpy as np
import pytest

from benchmarks.hard_sets import SAMPLED_SETS, autoregressive, lagged
from bsstoolkit.jbd import bartlett, block_diagonalize, check_uniqueness
from bsstoolkit.jbd.fast import lags
from bsstoolkit.simulate import random_matrices


def count(matrices, w=None):
    n = matrices.shape[1]
    return lags.joined_labels(matrices, np.eye(n) if w is None else w, (1,) * n).max() + 1


@pytest.mark.parametrize("name", ["groups, weakly coupled", "5 independent resonances"])
def test_faint_couplings_and_uneven_errors_need_it(name, monkeypatch):
    hard = SAMPLED_SETS[name]
    sets = [hard.make(np.random.default_rng(seed)) for seed in range(50)]

    def right():
        return sum(block_diagonalize(matrices).partition == hard.partition for matrices in sets)

    with_it = right()
    monkeypatch.setattr(lags, "MAX_BLOCKS", 0)
    assert right() < 48 <= with_it


def test_a_faint_delayed_echo_joins_two_signals(rng):
    x = autoregressive(rng)
    x /= x.std(axis=1, keepdims=True)
    assert count(lagged(x, range(12))) == 5
    x[3] += 0.1 * np.roll(x[2], 2)
    assert count(lagged(x, range(12))) == 4
    assert check_uniqueness(lagged(x, range(12)), np.eye(5), (1,) * 5).coupled == ((2, 3),)


def test_an_echo_at_a_late_lag_is_not_cut_off(rng):
    x = autoregressive(rng)
    x /= x.std(axis=1, keepdims=True)
    x[3] += np.roll(x[2], 25)
    assert block_diagonalize(lagged(x, range(30))).partition == (2, 1, 1, 1)


def test_an_error_of_w_and_noise_that_sensors_share_join_nothing(rng):
    x = autoregressive(rng)
    x /= x.std(axis=1, keepdims=True)
    w = np.eye(5) + 0.02 * rng.standard_normal((5, 5))
    assert count(lagged(x, range(12)), w) == 5
    x[:2] += 0.3 * rng.standard_normal(x.shape[1])
    assert count(lagged(x, range(12))) == 5


@pytest.mark.parametrize("seed", range(8))
def test_tones_are_not_joined(seed):
    rng = np.random.default_rng(seed)
    x = np.sin(np.outer(rng.uniform(0.1, 3, 5), np.arange(20_000)))
    assert count(lagged(x + 0.01 * rng.standard_normal(x.shape), range(12))) == 5


def test_other_sets_are_left_alone():
    assert count(random_matrices((3, 3), snr=20).matrices) == 6


def test_independent_blocks_have_a_chi_square_misfit(rng):
    parts, misfits = (slice(0, 2), slice(2, 5)), []
    for _ in range(20):
        x = autoregressive(rng, 5000)
        x[1] += np.roll(x[0], 1)
        x[3:] += np.roll(x[2], 2)
        matrices = lagged(x, range(6))
        spectra = [bartlett.spectrum(matrices[:, part, part]) for part in parts]
        misfits.append(5000 * bartlett.misfit(matrices, parts, spectra, with_zero=True))
    assert np.mean(misfits) == pytest.approx(2 * 3 * (11 - 2), rel=0.15)
