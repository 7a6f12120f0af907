import numpy as np
import pytest

from bsstoolkit.signals.batched import OuterProducts, combine, inner, invert, sweep

SETS = 5


def gaussian(rng, *shape):
    return (rng.standard_normal((*shape, 2)) @ [1, 1j]).astype(np.complex64) / 2**0.5


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, atol=2e-4 * abs(expected).max())


@pytest.fixture(params=[2, 3, 6])
def n(request):
    return request.param


def test_products_match_their_definitions(n, rng):
    x, w = gaussian(rng, n, SETS, 40), gaussian(rng, n, n, SETS)
    weights = rng.random((4, SETS, 40), np.float32)
    products = OuterProducts(x)
    close(products.diagonals(w), abs(np.einsum("ijk,ikt->jkt", w.conj(), x)) ** 2)
    means = products.means(weights)
    close(means, np.einsum("rkt,ikt,jkt->rijk", weights, x, x.conj()) / 40)
    close(products.traces(means), np.einsum("ikt,rijk,jkt->rkt", x.conj(), means, x).real)


def test_stacks_combine_set_by_set(rng):
    matrices, first, second = (rng.random(s) for s in [(SETS, 4, 3), (3, SETS, 9), (2, SETS, 9)])
    close(combine(matrices, first), np.einsum("kij,jkt->ikt", matrices, first))
    close(inner(first, second), np.einsum("ikt,jkt->kij", first, second))


def test_inverses_match_lapack(n, rng):
    roots = gaussian(rng, 2, SETS, n, 3 * n)
    matrices = roots @ roots.conj().mT
    inverses, log_determinants = invert(np.moveaxis(matrices, 1, 3))
    close(np.moveaxis(inverses, 3, 1), np.linalg.inv(matrices))
    close(log_determinants, np.linalg.slogdet(matrices).logabsdet)


def test_silent_sets_have_finite_inverses(n):
    products = OuterProducts(np.zeros((n, SETS, 10), np.complex64))
    assert np.isfinite(invert(products.means(np.ones((1, SETS, 10), np.float32)))[0]).all()


def test_sweeps_undo_a_planted_mixing(n, rng):
    variances = np.exp(rng.uniform(-5, 1, (n, SETS, 2000))).astype(np.float32)
    mixing = np.linalg.qr(gaussian(rng, SETS, n, n)).Q
    products = OuterProducts(combine(mixing, gaussian(rng, n, SETS, 2000) * variances**0.5))
    diagonalizer = np.repeat(np.eye(n, dtype=np.complex64)[..., None], SETS, axis=2)
    inverse, means = diagonalizer.copy(), products.means(1 / variances)
    for _ in range(10):
        sweep(diagonalizer, inverse, means)
    np.testing.assert_allclose(abs(diagonalizer.T.conj() @ mixing) - np.eye(n), 0, atol=0.06)
    close(np.moveaxis(inverse, 2, 0), np.linalg.inv(np.moveaxis(diagonalizer, 2, 0)))
