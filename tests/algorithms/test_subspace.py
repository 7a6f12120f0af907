import numpy as np
import pytest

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


def test_each_sensor_has_its_own_noise(rng):
    levels = np.array([1, 1, 2, 1, 0.7, 1.5])
    clean = mix(rng.standard_normal((3, 60_000)), FILTERS)
    noisy = clean + 0.1 * levels[:, None] * rng.standard_normal(clean.shape)
    noise = find_subspace(sample_frames(Recording(noisy), 256)).sensor_noise(3)
    assert np.sqrt(noise / noise[0]) == pytest.approx(levels, rel=0.1)


def test_a_window_holds_every_shift_of_every_filter_that_fits(space):
    expected = [sum(max(window - taps + 1, 0) for taps in TAPS) for window in range(1, 9)]
    assert [space.size(window) for window in range(1, 9)] == expected


def test_the_block_sizes_give_each_length(space):
    depth, partition = space.blocks(32, 36)
    assert tuple(depth - size + 1 for size in partition) == TAPS


def test_the_basis_spans_the_true_filters(space):
    basis, true = space.basis(5).reshape(30, -1), FILTERS.reshape(30, 3)
    np.testing.assert_allclose(basis @ np.linalg.lstsq(basis, true)[0], true, atol=0.02)
