"""The Gauss-Newton step, whose normal equations fall apart into the paper's M_jk.

For blocks j and k the unknowns are X = E_jk and Y = E_kjᴴ, and with Φ(Y) = Σ (D_jᴴYD_k + D_jYD_kᴴ)

    S_j X + Φ(Y) = −G_jk,        Φ(X) + Y S_k = −G_kjᴴ.

An orthogonal step has Y = −X, and solves the difference of the two equations. All pairs of the
same two sizes are solved together: small ones directly, large ones by conjugate gradients.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from bsstoolkit.jbd.blocks import Partition, adjoint, columns_by_size, diagonal_blocks
from bsstoolkit.jbd.fast.lanczos import MAX_KRYLOV_STEPS

SMALL_PAIR = 16  # a pair of blocks with n_j·n_k up to this is always fastest solved directly
MAX_DIRECT_FLOPS = 5e6  # a direct solve this cheap beats the overhead of conjugate gradients
MIN_UNBATCHED_SIZE = 32  # such blocks are paired one by one, since a batch solves each pair twice
CG_TOLERANCE = 1e-2  # relative residual of conjugate gradients; the outer iteration does the rest


@dataclass(frozen=True)
class _Blocks:
    """The diagonal blocks of one size."""

    columns: np.ndarray  # (blocks, size)
    stack: np.ndarray  # (blocks, size, 2m, size): each D and each Dᴴ, side by side
    adjoints: np.ndarray  # (blocks, size, size, 2m): the adjoint of each matrix in `stack`
    gram: np.ndarray  # (blocks, size, size): S


def gauss_newton_step(
    transformed: np.ndarray, partition: Partition, *, damping: float, orthogonal: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The step E for W ← W(I + E), and the gradient G; both (n, n) and zero on the blocks.

    `damping` is relative to S. It keeps the step finite where repeated blocks make M_jk singular.
    """
    classes = [
        _blocks(transformed, part, damping)
        for columns in columns_by_size(partition)
        for part in np.split(columns, len(columns) if columns.shape[1] >= MIN_UNBATCHED_SIZE else 1)
    ]
    gradient = _gradient(transformed, classes)
    step = np.zeros_like(gradient)
    for left, right in combinations_with_replacement(classes, 2):
        if left is right and len(left.columns) == 1:
            continue
        rows, columns = left.columns[:, None, :, None], right.columns[None, :, None, :]
        sides = -np.stack([gradient[rows, columns], gradient[columns, rows].conj()])
        if orthogonal:
            sides = sides[:1] - sides[1:]
        _, a, b, s, t = sides.shape
        direct = s * t <= SMALL_PAIR or a * b * (s * t) ** 3 <= MAX_DIRECT_FLOPS
        solution = (_solve_directly if direct else _solve_iteratively)(left, right, sides)
        # Pairs within one size are solved once, for j < k.
        keep = np.triu(np.ones((a, b)), 1)[:, :, None, None] if left is right else 1
        step[rows, columns] += keep * solution[0]
        step[columns, rows] += keep * (-solution[0] if orthogonal else solution[1]).conj()
    return step, gradient


def _blocks(transformed: np.ndarray, columns: np.ndarray, damping: float) -> _Blocks:
    count, size = columns.shape
    blocks = diagonal_blocks(transformed, columns)
    stack = np.concatenate([blocks.swapaxes(1, 2), adjoint(blocks).swapaxes(1, 2)], axis=2)
    wide = stack.reshape(count, size, -1).astype(np.result_type(stack, float))
    gram = wide @ adjoint(wide)
    level = np.einsum("bjj->b", gram).real / size
    gram += (damping * np.where(level > 0, level, 1))[:, None, None] * np.eye(size)
    return _Blocks(columns, stack, stack.conj().transpose(0, 3, 1, 2).copy(), gram)


def _gradient(transformed: np.ndarray, classes: list[_Blocks]) -> np.ndarray:
    """G = Σ (DᴴR + DRᴴ) for the diagonal blocks D and the rest R of each matrix."""
    m, n, _ = transformed.shape
    gradient = np.empty((n, n), np.result_type(transformed, float))
    for blocks in classes:
        columns, (count, size) = blocks.columns, blocks.columns.shape
        gradient[columns] = sum(
            factor.reshape(count, size, -1) @ part.swapaxes(0, 1)[columns].reshape(count, -1, n)
            for factor, part in [
                (blocks.adjoints[..., :m], transformed),
                (blocks.adjoints[..., m:], adjoint(transformed)),
            ]
        )
        gradient[columns[:, :, None], columns[:, None, :]] = 0
    return gradient


def _solve_directly(left: _Blocks, right: _Blocks, sides: np.ndarray) -> np.ndarray:
    unknowns, a, b, s, t = sides.shape
    j, k = np.triu_indices(a, 1) if left is right else np.indices((a, b)).reshape(2, -1)
    adjoints = left.adjoints.astype(sides.dtype)
    products = np.tensordot(adjoints, right.stack, (3, 2))  # (a, s, s, b, t, t)
    phi = products.transpose(0, 3, 1, 5, 2, 4)[j, k].reshape(-1, s * t, s * t)
    second = _kron(np.eye(s), right.gram.conj())[k]
    columns = sides[:, j, k].reshape(unknowns, -1, s * t, 1)
    if unknowns == 1:
        found = np.linalg.solve(_kron(left.gram, np.eye(t))[j] + second - 2 * phi, columns)
    else:  # eliminate X
        inverse = _kron(np.linalg.inv(left.gram), np.eye(t))[j]
        carried = phi @ inverse
        y = np.linalg.solve(second - carried @ phi, columns[1] - carried @ columns[0])
        found = np.stack([inverse @ (columns[0] - phi @ y), y])
    solution = np.zeros_like(sides)
    solution[:, j, k] = found.reshape(unknowns, -1, s, t)
    return solution


def _kron(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """(blocks, st, st): Kronecker products, where one factor is the same for all blocks."""
    order = left.shape[-1] * right.shape[-1]
    return (left[..., :, None, :, None] * right[..., None, :, None, :]).reshape(-1, order, order)


def _solve_iteratively(left: _Blocks, right: _Blocks, sides: np.ndarray) -> np.ndarray:
    """Conjugate gradients on every pair at once, each with its own step lengths."""
    unknowns, a, b, s, t = sides.shape

    def phi(y: np.ndarray) -> np.ndarray:
        y = y.swapaxes(0, 1).astype(right.stack.dtype, order="C")
        half = y.reshape(b, a * s, t) @ right.stack.reshape(b, t, -1)
        return (left.adjoints.reshape(a, s, -1) @ half.reshape(b, a, -1, t)).swapaxes(0, 1)

    def apply(u: np.ndarray) -> np.ndarray:
        first, second = left.gram[:, None] @ u[0], u[-1] @ right.gram
        if unknowns == 1:
            return (first + second - 2 * phi(u[0]))[None]
        return np.stack([first + phi(u[1]), second + phi(u[0])])

    def dot(u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return np.einsum("uabst,uabst->ab", u.conj(), v).real[:, :, None, None]

    # Blocks of unequal size have unequal S, which this scaling evens out.
    scales = np.array([1 / s, 1 / t])[:unknowns, None, None, None, None]
    solution, residual, direction = np.zeros_like(sides), sides, scales * sides
    size = dot(residual, direction)
    goal, tiny = CG_TOLERANCE**2 * size.sum(), np.finfo(float).tiny
    for _ in range(MAX_KRYLOV_STEPS):
        if size.sum() <= goal:
            break
        image = apply(direction)
        length = size / np.maximum(dot(direction, image), 1e-30 * size + tiny)
        solution, residual = solution + length * direction, residual - length * image
        size, last = dot(residual, scales * residual), size
        direction = scales * residual + size / (last + tiny) * direction
    return solution
