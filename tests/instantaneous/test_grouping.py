import numpy as np
import pytest
from scipy.signal import lfilter

import bsstoolkit as bss
from bsstoolkit.simulate.eeg import simulate_eeg

LENGTH = 10_000


def shared_envelope(size, rng):
    return np.exp(0.7 * rng.normal(size=50)).repeat(200) * rng.normal(size=(size, LENGTH))


def changing_covariance(size, rng):
    return np.hstack(rng.normal(size=(40, size, size)) @ rng.normal(size=(40, size, 250)))


def delayed_copies(size, rng):
    source = lfilter([1], [1, rng.uniform(-0.8, 0.8)], shared_envelope(1, rng)[0])
    return [np.roll(source, 2 * k) for k in range(size)] + rng.normal(0, 0.1, (size, LENGTH))


def filtered_copies(size, rng):
    """Stationary and Gaussian, so that only their coherence links them."""
    source = rng.normal(size=LENGTH)
    copies = [np.roll(source, 3 * k) for k in range(size)] + rng.normal(0, 0.1, (size, LENGTH))
    return lfilter([1], [1, 0.5 * size - 1.25], copies)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "make", [shared_envelope, changing_covariance, delayed_copies, filtered_copies]
)
def test_planted_subspaces_become_the_groups(fitted, make, seed):
    rng = np.random.default_rng(seed)
    blocks = [make(size, rng) for size in (1, 2, 3, 4)]
    mixture = rng.normal(size=(10, 10)) @ np.vstack(blocks)
    model = fitted(mixture)
    assert sorted(map(len, model.groups)) == [1, 2, 3, 4]
    for group in model.groups:
        found, block = model.sources(mixture)[list(group)], blocks[len(group) - 1]
        outside = np.linalg.lstsq(block.T, found.T)[1] / np.sum(found**2, axis=1)
        assert outside.max() < 0.01
    assert model.groups == tuple(sorted(tuple(sorted(group)) for group in model.groups))


def test_without_refinement_each_group_is_a_block_of_the_solver(fitted, rng):
    blocks = [changing_covariance(size, rng) for size in (1, 2, 3)]
    mixture = rng.normal(size=(6, 6)) @ np.vstack(blocks)
    model = fitted(mixture, refine=False)
    assert sorted(map(len, model.groups)) == [1, 2, 3]
    for group in model.groups:
        found, block = model.sources(mixture)[list(group)], blocks[len(group) - 1]
        assert np.all(np.linalg.lstsq(block.T, found.T)[1] < 0.01 * np.sum(found**2, axis=1))


def test_a_solver_that_finds_one_block_says_so(fitted, mixture):
    model = fitted(mixture, solver="exact", refine=False, warning="found no clear blocks")
    assert model.groups == ((0, 1, 2, 3),)


def test_what_all_sources_share_does_not_make_them_one_group(fitted, make_sources, rng):
    sources = make_sources(8) * np.exp(rng.normal(size=100)).repeat(100)
    assert len(fitted(rng.normal(size=(8, 8)) @ sources).groups) > 2


def test_the_heart_is_one_group_of_an_eeg(fitted):
    eeg = simulate_eeg(random_state=1)
    model = fitted(eeg.recording)
    (heart,) = (k for k, group in enumerate(model.groups) if len(group) > 1)
    assert len(model.groups[heart]) == 2
    assert (
        np.corrcoef(model.image(eeg.recording.data, heart).ravel(), eeg.heart.ravel())[0, 1] > 0.8
    )


def test_modes_that_ring_and_decay_together_are_groups_of_their_own(rng):
    angles = np.array([[0.1], [0.3], [0.55]]) * np.arange(6000)
    x = rng.standard_normal((3, 3)) @ (np.exp(-0.01 * angles) * np.sin(angles))
    result = bss.separate(x + 0.01 * x.std() * rng.standard_normal(x.shape), 8000)
    assert result.groups == ((0,), (1,), (2,))
