import numpy as np
import pytest

from bsstoolkit.algorithms.equaliser import apply_equaliser, design_equaliser
from bsstoolkit.simulate import PAPER_FILTERS, mix


def test_without_noise_it_returns_the_sources_in_time_and_at_their_level(rng):
    sources = rng.standard_normal((3, 2000))
    found = apply_equaliser(mix(sources, PAPER_FILTERS), design_equaliser(PAPER_FILTERS, 0))
    assert found.shape == sources.shape
    np.testing.assert_allclose(found[:, :-100], sources[:, :-100], atol=1e-6)


def test_the_true_noise_level_gives_the_least_error(rng):
    sources = rng.standard_normal((3, 20_000))
    mixture = mix(sources, PAPER_FILTERS) + 2 * rng.standard_normal((6, 20_000))
    errors = [
        np.std(apply_equaliser(mixture, design_equaliser(PAPER_FILTERS, noise)) - sources)
        for noise in (2, 4, 8)
    ]
    assert np.argmin(errors) == 1


def test_the_noise_may_differ_by_frequency_and_source():
    noise = np.array([[0, 1], [3, 1]])
    gains = np.abs(np.fft.rfft(design_equaliser(np.eye(2)[None], noise), 1024, axis=0))
    assert gains[256].diagonal() == pytest.approx([1 / 2.5, 1 / 2], abs=1e-3)


def test_a_null_that_all_sensors_share_leaves_it_finite():
    assert np.abs(design_equaliser(np.ones((2, 3, 1)), 0)).max() < 1
