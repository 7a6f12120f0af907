import numpy as np
import pytest

from bsstoolkit.convolutive.analysis import analyse_array
from bsstoolkit.convolutive.subspace import FilterSpace, find_subspace
from bsstoolkit.signals.frames import sample_frames
from bsstoolkit.signals.recording import Recording
from bsstoolkit.simulate import mix, random_filters

TAPS = (2, 4, 5)
FILTERS = random_filters(6, TAPS)


def subspace_at(snr):
    sources = np.random.default_rng(1).standard_normal((3, 30_000))
    return find_subspace(sample_frames(Recording(mix(sources, FILTERS, snr=snr)), 256))


@pytest.fixture(scope="module")
def space():
    return FilterSpace(subspace_at(30), 3)


@pytest.mark.parametrize("snr", [10, 40, np.inf])
def test_only_the_sources_stand_out(snr):
    prominence = subspace_at(snr).prominence
    assert prominence[2] > 2
    assert prominence[3] < 1


def test_the_noise_is_measured_at_its_level():
    subspace = subspace_at(30)
    assert subspace.noise(3).mean() / subspace.powers.mean() == pytest.approx(1e-3, rel=0.1)


def test_the_noise_covariance_is_found_beside_the_sources(rng):
    root = np.diag([1, 1, 1.4, 1, 0.7, 1.2]) + 0.3 * np.eye(6, k=-1)
    clean = mix(rng.standard_normal((3, 60_000)), FILTERS)
    noisy = clean + 0.1 * root @ rng.standard_normal(clean.shape)
    found = analyse_array(sample_frames(Recording(noisy), 256), None)
    whitened = np.linalg.svdvals(found.whitener @ root)
    assert (found.count, whitened[-1]) == (3, pytest.approx(whitened[0], rel=0.2))
    assert np.linalg.cond(root) > 2


def test_a_window_holds_every_shift_of_every_filter_that_fits(space):
    expected = [sum(max(window - taps + 1, 0) for taps in TAPS) for window in range(1, 9)]
    assert [space.size(window) for window in range(1, 9)] == expected


def test_the_block_sizes_give_each_length(space):
    depth, partition = space.blocks(32, 36)
    assert tuple(depth - size + 1 for size in partition) == TAPS


def test_the_basis_spans_the_true_filters(space):
    basis, true = space.basis(5).reshape(30, -1), FILTERS.reshape(30, 3)
    np.testing.assert_allclose(basis @ np.linalg.lstsq(basis, true)[0], true, atol=0.02)
