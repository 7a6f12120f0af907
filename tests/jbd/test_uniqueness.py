import numpy as np
import pytest
from scipy.linalg import block_diag

from bsstoolkit.jbd import balance
from bsstoolkit.jbd.blocks import congruence
from bsstoolkit.jbd.uniqueness import check_uniqueness
from bsstoolkit.simulate import random_matrices


def joined(*blocks):
    return np.array([block_diag(*each) for each in zip(*blocks, strict=True)])


def draw(rng, size, complex_valued=False):
    real, imaginary = rng.standard_normal((2, 6, size, size))
    return real + 1j * imaginary if complex_valued else real


@pytest.mark.parametrize("snr", [20, np.inf])
@pytest.mark.parametrize("complex_valued", [False, True])
@pytest.mark.parametrize("sizes", [(1, 2, 3, 4), (5,), (1,) * 5, (16, 12, 2)])
def test_a_random_set_has_one_solution(sizes, complex_valued, snr):
    planted = random_matrices(sizes, snr=snr, complex_valued=complex_valued)
    verdict = check_uniqueness(planted.matrices, planted.diagonalizer, sizes)
    assert verdict.unique
    assert verdict.margin > 0.3


@pytest.mark.parametrize(
    "W", [np.eye(4), [[1, 0, 0, -1], [0, 1, 0, 0], [0, 1, 1, 0], [0, 0, 0, 1]]]
)
def test_the_papers_counter_example_is_rejected(rng, W):
    block = np.array([[[0, a], [a, b]] for a, b in rng.standard_normal((5, 2))])
    verdict = check_uniqueness(joined(block, block), W, (2, 2))
    assert (verdict.unique, verdict.reducible, verdict.ambiguous) == (False, (), ((0, 1),))
    assert verdict.margin < 1e-6
    assert "not unique" in str(verdict)


def test_the_margin_is_the_root_of_the_least_eigenvalue_of_the_papers_matrix(rng, monkeypatch):
    monkeypatch.setattr(balance, "BLOCK_STEP_TOLERANCE", 0)
    first, second = draw(rng, 2), draw(rng, 2)
    A = joined(first, first + 0.1 * second)
    A = congruence(A, balance.balance_blocks(A, (2, 2), steps=100))
    M, eye = 0, np.eye(2)
    for J, K in zip(A[:, :2, :2], A[:, 2:, 2:], strict=True):
        C = np.kron(K, J) + np.kron(K.T, J.T)
        M += np.block([[np.kron(eye, J.T @ J + J @ J.T), C], [C, np.kron(K.T @ K + K @ K.T, eye)]])
    margin = check_uniqueness(A, np.eye(4), (2, 2)).margin
    assert margin**2 == pytest.approx(np.linalg.eigvalsh(M)[0])


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("complex_valued", [False, True])
@pytest.mark.parametrize("size", [3, 12])
def test_the_pair_and_the_block_at_fault_are_named(rng, size, complex_valued, noise):
    twin, other, small = (draw(rng, k, complex_valued) for k in (size, size, 2))
    A = joined(twin, other, small, -3 * twin)
    A += noise * draw(rng, len(A[0]), complex_valued)
    sizes = (size, size + 2, size)
    W = block_diag(*[np.eye(k) + rng.standard_normal((k, k)) / (3 * k**0.5) for k in sizes])
    verdict = check_uniqueness(A, W, sizes)
    assert (verdict.reducible, verdict.ambiguous) == ((1,), ((0, 2),))


@pytest.mark.parametrize("size", [2, 6])
def test_a_block_whose_null_space_is_the_complex_numbers_is_irreducible(rng, size):
    X, Y = (part + part.mT for part in (draw(rng, size), draw(rng, size)))
    assert check_uniqueness(np.block([[X, Y], [Y, -X]]), np.eye(2 * size), (2 * size,)).unique


def test_a_small_margin_in_a_large_block_is_reported():
    path = np.eye(40, k=1) + np.eye(40, k=-1)
    verdict = check_uniqueness([np.eye(40), path, np.diag(np.arange(40))], np.eye(40), (40,))
    assert verdict.unique
    assert verdict.margin < 0.1


def test_a_common_null_vector_mixes_with_every_block(rng):
    A = joined(draw(rng, 2), np.zeros((6, 1, 1)), draw(rng, 3))
    assert check_uniqueness(A, np.eye(6), (2, 1, 3)).ambiguous == ((0, 1), (1, 2))


@pytest.mark.parametrize("scale", [1e-24, 1e24])
def test_the_margin_ignores_scale(scale):
    planted = random_matrices((2, 3), snr=40)
    margins = [
        check_uniqueness(factor * planted.matrices, planted.diagonalizer, (2, 3)).margin
        for factor in (1, scale)
    ]
    assert margins[0] == pytest.approx(margins[1])


def test_a_set_can_have_one_orthogonal_solution_and_many_others():
    A = np.diag([1.0, 2, 3])[None]
    assert not check_uniqueness(A, np.eye(3), (1, 1, 1)).unique
    assert check_uniqueness(A, np.eye(3), (1, 1, 1), orthogonal=True).unique
