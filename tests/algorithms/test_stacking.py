import numpy as np
import pytest

from bsstoolkit.algorithms.stacking import stack
from bsstoolkit.errors import InputError
from bsstoolkit.simulate import mix, random_filters


def test_columns_hold_the_newest_samples_first():
    signals = np.array([[0, 1, 2, 3], [10, 11, 12, 13]])
    assert stack(signals, 3).T.tolist() == [[2, 12, 1, 11, 0, 10], [3, 13, 2, 12, 1, 11]]


def test_signals_shorter_than_the_depth_are_refused():
    with pytest.raises(InputError, match="too short"):
        stack(np.ones((2, 3)), 5)


def test_stacking_makes_a_convolution_instantaneous(rng, filtering_matrix):
    sources, filters = rng.standard_normal((2, 100)), random_filters(3, (4, 4))
    mixing = np.hstack([filtering_matrix(filters[..., k], 5) for k in range(2)])
    stacked_sources = np.vstack([stack(source[None], 5 + 4 - 1) for source in sources])
    sensors = stack(mix(sources, filters), 5)[:, 3:]
    np.testing.assert_allclose(mixing @ stacked_sources, sensors, atol=1e-12)
