"""Validation of matrix sets, solutions and options."""

from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse

from bsstoolkit.errors import InputError
from bsstoolkit.jbd.blocks import Partition
from bsstoolkit.jbd.resources import check_room

SHAPE = "Give m square matrices of one order, as a list or an array of shape (m, n, n)."


def as_matrices(matrices: ArrayLike | Iterable[ArrayLike]) -> tuple[np.ndarray, float]:
    """A finite (m, n, n) copy in double precision, and the machine epsilon of the original.

    Several leading axes, such as segments and lags, are flattened into one.
    """
    array = _stack(matrices)
    if array.dtype.kind not in "biufc":
        raise InputError(f"The matrices hold values of type {array.dtype}. Give numbers.")
    if array.size == 0:
        raise InputError(f"The set is empty: its shape is {array.shape}. {SHAPE}")
    if array.ndim == 2 and array.shape[0] == array.shape[1]:
        raise InputError(
            f"Got one matrix of shape {array.shape}, not a set. {SHAPE} For this one: [matrix]."
        )
    if array.ndim < 3:
        raise InputError(f"Got an array of shape {array.shape}, not a set of matrices. {SHAPE}")
    if array.shape[-2] != array.shape[-1]:
        is_last = array.ndim == 3 and array.shape[0] == array.shape[1]
        remedy = "If the set runs along the last axis, pass np.moveaxis(matrices, -1, 0)."
        raise InputError(
            f"The matrices are not square: the set has shape {array.shape}. "
            f"{remedy if is_last else SHAPE}"
        )
    array = array.reshape(-1, *array.shape[-2:])
    check_room(*array.shape[:2], is_complex=array.dtype.kind == "c")
    if not np.isfinite(array).all():
        i, j, k = np.argwhere(~np.isfinite(array))[0]
        raise InputError(
            f"Matrix {i} holds {'NaN' if np.isnan(array[i, j, k]) else 'infinity'} at row {j}, "
            f"column {k}. Every entry must be finite: repair that matrix or leave it out."
        )
    copy = np.array(array, complex if array.dtype.kind == "c" else float, order="C")
    return copy, precision_of(array)


def precision_of(matrices: Iterable[ArrayLike]) -> float:
    """The machine epsilon of the coarsest floating type in a set, and at least that of doubles."""
    members = [matrices] if isinstance(matrices, np.ndarray) else matrices
    types: set[Any] = {
        np.dtype(float),
        *(getattr(member, "dtype", np.dtype(float)) for member in members),
    }
    return max(float(np.finfo(dtype).eps) for dtype in types if dtype.kind in "fc")


def as_partition(partition: Iterable[int], order: int) -> Partition:
    try:
        sizes = tuple(partition)
    except TypeError:
        raise InputError(
            f"Got partition={partition!r}. Give the block sizes, such as (1, 2, 3), "
            "or their number as n_blocks=."
        ) from None
    if not all(_is_whole(size) and size >= 1 for size in sizes):
        raise InputError(f"Got partition={partition!r}. Block sizes are whole numbers from 1 up.")
    sizes = tuple(map(int, sizes))
    if sum(sizes) != order:
        raise InputError(
            f"The partition {sizes} adds up to {sum(sizes)}, but the matrices have order {order}. "
            f"Give block sizes that add up to {order}."
        )
    return sizes


def as_solution(
    matrices: np.ndarray, diagonalizer: np.ndarray, partition: Sequence[int]
) -> tuple[np.ndarray, np.ndarray, Partition]:
    """The set and W in double precision, both real or both complex, and τ as a tuple."""
    A = as_matrices(matrices)[0]
    W = as_diagonalizer(diagonalizer, A.shape[1], "The diagonalizer")
    dtype = np.result_type(A, W)
    return A.astype(dtype, copy=False), W.astype(dtype), as_partition(partition, len(W))


def as_diagonalizer(diagonalizer: ArrayLike, order: int, name: str) -> np.ndarray:
    """An invertible (n, n) copy in double precision. The errors call it `name`."""
    W = np.asarray(diagonalizer)
    if W.shape != (order, order) or W.dtype.kind not in "biufc":
        raise InputError(
            f"{name} has shape {W.shape} and type {W.dtype}. "
            f"Give numbers in the shape of one matrix of the set, {(order, order)}."
        )
    if not np.isfinite(W).all():
        raise InputError(f"{name} holds NaN or infinity. Give a finite one.")
    W = W.astype(np.result_type(W, float))
    peaks = np.abs(W).max(axis=0)
    if not peaks.all() or np.linalg.matrix_rank(W / peaks) < order:
        raise InputError(f"{name} is singular. Give one that has an inverse.")
    return W


def as_weights(weights: ArrayLike, count: int) -> np.ndarray:
    """(m,): the weights, flattened as the leading axes of the set are."""
    values = np.asarray(weights)
    if values.size != count or values.dtype.kind not in "biuf":
        raise InputError(
            f"The weights have shape {values.shape} and type {values.dtype}, and the set has "
            f"{count} matrices. Give one real number for each matrix."
        )
    if not (np.isfinite(values).all() and values.min() >= 0 and values.any()):
        raise InputError(
            f"The weights run from {values.min():g} to {values.max():g}. "
            "Give finite weights from 0 up, of which at least one is positive."
        )
    return values.astype(float).ravel()


def check_n_blocks(n_blocks: int, partition: Partition | None, order: int) -> None:
    if not _is_whole(n_blocks) or not 1 <= n_blocks <= order:
        raise InputError(
            f"Got n_blocks={n_blocks!r} for matrices of order {order}. "
            f"Give a whole number from 1 to {order}."
        )
    if partition is not None and len(partition) != n_blocks:
        raise InputError(
            f"The partition {partition} has {len(partition)} blocks, but n_blocks={n_blocks}. "
            "Give only one of the two."
        )


def check_tolerance(tolerance: float) -> None:
    if not isinstance(tolerance, Real) or not 0 <= tolerance < np.inf:
        raise InputError(
            f"Got tolerance={tolerance!r}. Give the norm that may stay off the blocks, "
            "as a finite number from 0 up."
        )


def check_seed(random_state: int) -> None:
    if not _is_whole(random_state) or random_state < 0:
        raise InputError(f"Got random_state={random_state!r}. Give a whole number from 0 up.")


def _stack(matrices: ArrayLike | Iterable[ArrayLike]) -> np.ndarray:
    if np.ma.is_masked(matrices):
        raise InputError("The set has masked entries. Fill them, or leave those matrices out.")
    if issparse(matrices):
        shape = matrices.shape  # type: ignore[union-attr]
        check_room(int(np.prod(shape[:-2])), shape[-1], is_complex=matrices.dtype.kind == "c")  # type: ignore[union-attr]
        return matrices.toarray()  # type: ignore[union-attr]
    if isinstance(matrices, str | bytes | dict) or not isinstance(matrices, Iterable):
        raise InputError(f"Got a {type(matrices).__name__}, not a set of matrices. {SHAPE}")
    if isinstance(matrices, np.ndarray) and (matrices.dtype != object or matrices.ndim != 1):
        return np.asarray(matrices)
    try:
        members: list[Any] = [a if issparse(a) else np.asarray(a) for a in matrices]
    except ValueError:
        raise InputError(f"A matrix is ragged: its rows differ in length. {SHAPE}") from None
    for index, member in enumerate(members):
        if member.shape != members[0].shape:
            raise InputError(
                f"The set is ragged: matrix {index} has shape {member.shape}, "
                f"but matrix 0 has shape {members[0].shape}. {SHAPE}"
            )
    if members and members[0].ndim == 2:
        is_complex = any(map(np.iscomplexobj, members))
        check_room(len(members), min(members[0].shape), is_complex=is_complex)
    return np.array([a.toarray() if issparse(a) else a for a in members])


def _is_whole(value: object) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)
