"""Each step of the default solver against a dense, direct computation of the same thing."""

import numpy as np
import pytest

from benchmarks.hard_sets import joined, mixed, planted
from bsstoolkit.jbd import block_diagonalize
from bsstoolkit.jbd.balance import balance, gram
from bsstoolkit.jbd.blocks import congruence, normalize_blocks, off_block_mask
from bsstoolkit.jbd.fast import normal_equations, solver
from bsstoolkit.jbd.fast.lanczos import near_null_matrix, null_matrix
from bsstoolkit.jbd.fast.pencil import Pencil
from bsstoolkit.jbd.packing import pack
from bsstoolkit.simulate.matrices import performance_index

PARTITION = (3, 2, 3, 1)


@pytest.mark.parametrize("iterative", [False, True])
@pytest.mark.parametrize("orthogonal", [False, True])
@pytest.mark.parametrize("complex_valued", [False, True])
def test_step_solves_the_linearised_problem(
    complex_valued, orthogonal, iterative, rng, monkeypatch
):
    if iterative:
        for name, value in [("SMALL_PAIR", 0), ("MAX_DIRECT_FLOPS", 0), ("CG_TOLERANCE", 1e-12)]:
            monkeypatch.setattr(normal_equations, name, value)
    matrices = planted(rng, PARTITION, 5, noise=0.1, complex_valued=complex_valued)
    mask = off_block_mask(PARTITION)
    blocks = matrices * ~mask
    moves = np.eye(81)[mask.ravel()].reshape(-1, 9, 9)
    moves = np.concatenate([moves, 1j * moves]) if complex_valued else moves
    moves = moves - moves.conj().mT if orthogonal else moves
    jacobian = np.array([(blocks @ e + e.conj().T @ blocks).ravel().view(float) for e in moves])
    coefficients = np.linalg.lstsq(jacobian.T, -(matrices * mask).ravel().view(float), rcond=1e-10)[
        0
    ]
    step, _ = normal_equations.gauss_newton_step(
        matrices, PARTITION, damping=0, orthogonal=orthogonal
    )
    np.testing.assert_allclose(step, np.tensordot(coefficients, moves, 1), atol=1e-9)


def test_balancing_makes_the_blocks_orthogonal(rng):
    mixing = rng.standard_normal((9, 9))
    balanced = balance(congruence(planted(rng, PARTITION), mixing), orthogonal=False, dominant=None)
    assert np.linalg.cond(gram(balanced.matrices)) < 1.06
    truth = normalize_blocks(np.linalg.inv(mixing @ balanced.basis), PARTITION)
    assert np.linalg.cond(truth) < 1.1


def test_a_set_without_a_balanced_form_keeps_a_sound_basis():
    arrows = np.zeros((3, 4, 4))
    arrows[range(3), 0, range(1, 4)] = 1
    balanced = balance(arrows + arrows.mT, orthogonal=False, dominant=None)
    assert not balanced.converged
    assert np.linalg.cond(balanced.basis) < 10


@pytest.mark.parametrize("complex_valued", [False, True])
def test_null_matrix_solves_the_papers_equations(complex_valued, rng):
    matrices = mixed(planted(rng, PARTITION, complex_valued=complex_valued), rng, 3)
    z = null_matrix(matrices, 1e-11, rng)
    assert np.linalg.norm(z) == pytest.approx(1)
    assert abs(np.trace(z)) < 1e-10
    np.testing.assert_allclose(matrices @ z, z.conj().T @ matrices, atol=1e-10)
    assert null_matrix(planted(rng, (6,), complex_valued=complex_valued), 1e-11, rng) is None


@pytest.mark.parametrize("complex_valued", [False, True])
def test_the_lanczos_value_is_that_of_its_commutator(complex_valued, rng):
    matrices = mixed(planted(rng, (3, 2), noise=0.1, complex_valued=complex_valued), rng, 1)
    z, fraction = near_null_matrix(matrices, rng)
    direct = (
        np.linalg.norm(matrices @ z - z @ matrices) ** 2 * 5 / np.linalg.norm(matrices) ** 2 / 2
    )
    assert direct == pytest.approx(fraction, rel=0.01)


def test_whitening_the_noise_improves_the_estimate(rng, monkeypatch):
    scales = np.array([1, 30, 5, 1, 30, 30, 1, 5, 1])
    matrices = planted(rng, PARTITION) * np.outer(scales, scales) + 0.01 * planted(rng, (9,))

    def error():
        found = block_diagonalize(matrices, partition=PARTITION)
        return performance_index(np.eye(9), PARTITION, found.diagonalizer, PARTITION)

    whitened = error()
    monkeypatch.setattr(solver, "block_weights", lambda *_: np.eye(9))
    assert whitened < error() / 2


@pytest.mark.parametrize("hermitian", [False, True])
def test_a_pencil_proves_only_an_irreducible_set_irreducible(hermitian, rng):
    whole, twin = (planted(rng, (n,), 3, hermitian=hermitian) for n in (12, 6))
    cut = planted(rng, (11, 1), 3, hermitian=hermitian)
    pencils = [Pencil.draw(mixed(a, rng, 10), 1e-11, rng) for a in (whole, cut, joined([twin] * 2))]
    assert [pencil.is_irreducible for pencil in pencils] == [True, False, False]


def test_packing_backtracks():
    sizes = (3, 3, 2, 2, 2)
    assert np.bincount(pack(sizes, (6, 6)), sizes).tolist() == [6, 6]
    assert pack(sizes, (11, 1)) is None
