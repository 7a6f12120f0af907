import numpy as np

from bsstoolkit.signals.correlation import lagged_correlations


def test_each_matrix_is_the_mean_of_outer_products(rng):
    signals = rng.standard_normal((3, 41)) + 1j * rng.standard_normal((3, 41))
    segments = signals[:, :21], signals[:, 21:]
    expected = [
        [np.mean([np.outer(y[:, t], y[:, t - lag].conj()) for t in range(lag, y.shape[1])], 0)
         for lag in (0, 2)]
        for y in segments
    ]  # fmt: skip
    np.testing.assert_allclose(lagged_correlations(signals, (0, 2), 2), expected)
    hermitian = (expected + np.conj(expected).mT) / 2
    np.testing.assert_allclose(lagged_correlations(signals, (0, 2), 2, symmetric=True), hermitian)


def test_a_delay_shows_on_one_side_of_the_diagonal_only(rng):
    noise = rng.standard_normal(20_000)
    matrix = lagged_correlations([noise[3:], noise[:-3]], [3], 1)[0, 0]
    np.testing.assert_allclose(matrix, [[0, 0], [1, 0]], atol=0.03)
