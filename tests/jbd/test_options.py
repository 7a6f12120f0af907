"""Leading axes, a starting point, weights and a solver of the caller's own."""

import numpy as np
import pytest

from benchmarks.hard_sets import joined, planted, sample_covariances
from bsstoolkit import InputError
from bsstoolkit.jbd import block_diagonalize
from bsstoolkit.simulate import performance_index, random_matrices

SIZES = (2, 3, 2)
TRUTH = random_matrices(SIZES, 24, snr=40)


def index(found, true=TRUTH.diagonalizer, sizes=SIZES):
    return performance_index(true, sizes, found.diagonalizer, found.partition)


def test_leading_axes_are_flattened():
    weights = np.linspace(1, 2, 24)
    flat = block_diagonalize(TRUTH.matrices, weights=weights)
    nested = block_diagonalize(TRUTH.matrices.reshape(8, 3, 7, 7), weights=weights.reshape(8, 3))
    assert np.array_equal(nested.matrices, TRUTH.matrices)
    assert np.array_equal(nested.diagonalizer, flat.diagonalizer)


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4, 5, 6], [5, 6, 2, 3, 4, 0, 1]])
def test_a_start_is_refined_and_keeps_the_order_of_its_blocks(order, rng):
    true = TRUTH.diagonalizer[:, order]
    start = true + true @ rng.normal(0, 0.05, (7, 7))
    found = block_diagonalize(TRUTH.matrices, partition=SIZES, initial=start)
    assert index(found) < 0.02
    first = np.linalg.solve(true, found.diagonalizer[:, :2])
    assert np.linalg.norm(first[2:]) < 0.02 * np.linalg.norm(first[:2])


def test_a_start_chooses_among_the_solutions_of_repeated_blocks(rng):
    block = planted(rng, (3,))
    start = np.kron([[0.6, 0.8], [-0.8, 0.6]], np.eye(3))
    found = block_diagonalize(joined([block, block]), partition=(3, 3), initial=start)
    assert index(found, start, (3, 3)) < 1e-6


@pytest.mark.parametrize("known", [{}, {"n_blocks": 3}])
def test_without_sizes_even_a_useless_start_leads_to_the_blocks(known, rng):
    for start in (rng.permutation(TRUTH.diagonalizer, axis=1), rng.standard_normal((7, 7))):
        assert index(block_diagonalize(TRUTH.matrices, initial=start, **known)) < 0.02


def test_a_start_may_cover_a_common_null_space(rng):
    mixing = rng.standard_normal((8, 8))
    matrices = mixing.T @ joined([planted(rng, SIZES, noise=0.01), np.zeros((20, 1, 1))]) @ mixing
    found = block_diagonalize(matrices, partition=(*SIZES, 1), initial=np.linalg.inv(mixing))
    assert found.relative_residual < 0.03


@pytest.mark.parametrize("method", ["fast", "conservative"])
def test_a_matrix_of_no_weight_is_left_out(method, rng):
    spoilt = np.concatenate([TRUTH.matrices, 100 * rng.standard_normal((6, 7, 7))])
    found = block_diagonalize(spoilt, method=method, n_blocks=3, weights=np.arange(30) < 24)
    assert index(found) < 0.02
    assert found.relative_residual < 0.03
    assert found.uniqueness


@pytest.mark.parametrize("sizes", [(1,) * 5, (3, 2)])
def test_sample_counts_as_weights_make_covariances_more_accurate(sizes, rng):
    counts = np.repeat([20, 20_000], 10)
    matrices = np.concatenate([sample_covariances(rng, sizes, 10, n) for n in (20, 20_000)])
    plain, weighted = (
        index(block_diagonalize(matrices, partition=sizes, weights=weights), np.eye(5), sizes)
        for weights in (None, counts)
    )
    assert weighted < plain / 3


def test_weights_replace_the_estimated_ones_in_least_squares(rng):
    matrices = np.concatenate([planted(rng, SIZES, 10, noise=level) for level in (0.1, 0.001)])
    right, wrong = (
        index(block_diagonalize(matrices, partition=SIZES, weights=weights), np.eye(7))
        for weights in (np.repeat([1e-4, 1], 10), np.repeat([1, 1e-4], 10))
    )
    assert right < wrong / 20


@pytest.mark.parametrize(("known", "told"), [({"partition": SIZES}, SIZES), ({}, (3, 2, 2))])
def test_a_function_of_the_callers_decides_the_result(known, told):
    def mine(matrices, partition):
        assert partition == told
        assert np.array_equal(matrices, TRUTH.matrices)
        return TRUTH.diagonalizer, [2, 3, 2]

    found = block_diagonalize(TRUTH.matrices, method=mine, **known)
    assert (found.method, found.partition) == ("mine", SIZES)
    assert index(found) < 1e-7


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial": np.eye(6)}, r"initial diagonalizer has shape \(6, 6\)"),
        ({"initial": np.ones((7, 7))}, "singular"),
        ({"initial": 1j * np.eye(7)}, "complex"),
        ({"initial": np.eye(7), "method": "greedy"}, "Only the default solver"),
        ({"weights": np.ones(23)}, "24 matrices"),
        ({"weights": np.zeros(24)}, "at least one is positive"),
        ({"weights": np.linspace(-1, 1, 24)}, "from -1 to 1"),
        ({"method": lambda matrices, sizes: np.eye(7)}, "return the pair"),
        ({"method": lambda matrices, sizes: (np.zeros((7, 7)), sizes)}, "your solver.*singular"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        block_diagonalize(TRUTH.matrices, **options)
