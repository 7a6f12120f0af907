import numpy as np
import pytest
from scipy.optimize import approx_fprime

from bsstoolkit.experiments import comparators
from bsstoolkit.jbd.blocks import normalize_blocks, off_block_mask
from bsstoolkit.jbd.costs import least_squares_cost
from bsstoolkit.simulate import performance_index, random_matrices

SIZES = (1, 2, 2)
OFF = off_block_mask(SIZES).astype(float)


@pytest.fixture
def A(rng):
    return rng.standard_normal((3, 5, 5))


@pytest.fixture
def state(rng, A):
    return comparators.least_squares_state(batched(A), rng.standard_normal((1, 5, 5)), OFF)


def batched(matrices):
    return matrices.swapaxes(0, 1)[None].copy()


def slopes(function, point):
    return approx_fprime(point.ravel(), lambda flat: function(flat.reshape(point.shape)), 1e-7)


def test_the_relative_gradient(A, state):
    W = state["X"][0]
    expected = slopes(lambda delta: least_squares_cost(A, W + W @ delta, SIZES), np.zeros((5, 5)))
    assert np.allclose(comparators.relative_gradient(state).ravel(), expected, atol=1e-4)


def test_the_gradient_of_the_normalized_cost(A, state):
    expected = slopes(
        lambda W: least_squares_cost(A, normalize_blocks(W, SIZES), SIZES), state["X"][0]
    )
    assert np.allclose(comparators.gradient(state, OFF).ravel(), expected, atol=1e-4)


def test_the_gauss_newton_matrix(A, state):
    W = state["X"][0]
    J = slopes(lambda delta: ((W + W @ delta).T @ A @ (W + W @ delta) * OFF).ravel(), 0 * W)
    J = J[:, OFF.ravel() > 0]
    assert np.allclose(comparators.gauss_newton(OFF)(state["D"][0]), J.T @ J, atol=1e-4)


def test_the_gradients_of_the_fit(rng, A):
    Y, D = rng.standard_normal((5, 5)), rng.standard_normal((3, 5, 5)) * (1 - OFF)
    state = comparators.fit_state(batched(A), Y[None], batched(D), OFF)

    def cost(Y, D):
        return np.sum((A - Y.T @ (D * (1 - OFF)) @ Y) ** 2)

    assert np.allclose(state["gradient_Y"].ravel(), slopes(lambda Y: cost(Y, D), Y), atol=1e-3)
    by_matrix = state["gradient_D"][0].swapaxes(0, 1)
    assert np.allclose(by_matrix.ravel(), slopes(lambda D: cost(Y, D), D), atol=1e-3)


@pytest.mark.parametrize("name", comparators.METHODS)
def test_each_comparator_recovers_a_planted_set(name):
    planted = [random_matrices(SIZES, 10, snr=40, orthogonal=True, random_state=k) for k in (0, 1)]
    found = comparators.solve(name, np.array([each.matrices for each in planted]), SIZES)
    for truth, W in zip(planted, found, strict=True):
        assert performance_index(truth.diagonalizer, SIZES, W, SIZES) < 0.02


def test_the_eigenvector_start_solves_an_exact_set(rng):
    planted = random_matrices((3, 1, 2))
    W = comparators.eigenvector_start(planted.matrices, (3, 1, 2), rng)
    assert performance_index(planted.diagonalizer, (3, 1, 2), W, (3, 1, 2)) < 1e-8
