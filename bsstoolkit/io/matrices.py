"""Matrix sets from `.npy`, `.npz`, `.mat` and SDPA `.dat-s` files, and their solutions to files."""

from collections.abc import Iterable, Sequence
from math import prod
from pathlib import Path

import numpy as np
from scipy.io import savemat
from scipy.sparse import issparse

from bsstoolkit.errors import InputError, warn
from bsstoolkit.io import arrays
from bsstoolkit.io.atomic import PathLike, check_target, staged_file
from bsstoolkit.io.checks import check_file
from bsstoolkit.io.sdpa import read_sdpa
from bsstoolkit.jbd.blocks import adjoint, block_slices, congruence
from bsstoolkit.jbd.resources import COPIES, check_room


def read_matrices(path: PathLike, *, variable: str | None = None) -> np.ndarray:
    """The set `(m, n, n)` in a file. Nothing is ever unpickled.

    The file holds one array `(m, n, n)` or `(n, n, m)`, a cell array of matrices, or one variable
    for each matrix. `variable` chooses among several sets. A cube is read as `(n, n, m)` from a
    `.mat`, and as `(m, n, n)` from NumPy's files.
    """
    path = Path(path)
    check_file(path)
    suffix = path.suffix.lower()
    if suffix == ".dat-s":
        if variable is not None:
            raise InputError(f"{path} holds one set and no variables. Leave out {variable!r}.")
        return read_sdpa(path, _check_room)
    if suffix not in arrays.SUFFIXES:
        raise InputError(f"{path} does not hold matrices. Give a .npy, .npz, .mat or .dat-s file.")
    variables = arrays.load_arrays(path, COPIES if variable is None else 1)
    found = _choose(path, variables, variable)
    _check_room(found.shape, np.iscomplexobj(found))
    matrices = _matrices_first(path, found, matlab=suffix == ".mat")
    return np.array(matrices, complex if np.iscomplexobj(found) else float, order="C")


def check_solution_target(path: PathLike, *, force: bool, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse now what `write_solution` would refuse after the work."""
    check_target(path, force=force, inputs=inputs)
    if Path(path).suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"{path} cannot hold a solution. Give a name that ends in .npz or .mat.")


def write_solution(
    path: PathLike,
    matrices: np.ndarray,
    diagonalizer: np.ndarray,
    partition: Sequence[int],
    *,
    force: bool = False,
    inputs: Sequence[PathLike] = (),
) -> None:
    """Write `diagonalizer`, `partition`, and `block_0`, `block_1`, …: the blocks of each WᴴAW.

    A block is `(m, size, size)` in a `.npz`, and `(size, size, m)` in a `.mat`.
    """
    check_solution_target(path, force=force, inputs=inputs)
    matlab = Path(path).suffix.lower() == ".mat"
    variables = {"diagonalizer": diagonalizer, "partition": np.array(partition)}
    for j, columns in enumerate(block_slices(partition)):
        block = congruence(matrices, diagonalizer[:, columns])
        variables[f"block_{j}"] = np.moveaxis(block, 0, 2) if matlab else block
    with staged_file(path, force=force, inputs=inputs) as scratch, scratch.open("wb") as file:
        if matlab:
            savemat(file, variables)
        else:
            np.savez(file, **variables)  # type: ignore[arg-type]


def _choose(path: Path, variables: dict[str, np.ndarray], variable: str | None) -> np.ndarray:
    """The one set among the variables, as the file orders its axes."""
    variables = {name: _from_cells(path, value) for name, value in variables.items()}
    if variable is None and not any(map(_is_set, variables.values())):
        singles = [
            value for value in variables.values() if _is_matrix(value) and value.shape[0] > 1
        ]
        if len({single.shape for single in singles}) == 1:
            return _stacked(path, singles)
    fits = _is_set if variable is None else lambda value: _is_set(value) or _is_matrix(value)
    wanted = "a set of square matrices of one size"
    name = arrays.choose_variable(path, variables, variable, fits=fits, wanted=wanted)
    return variables[name] if variables[name].ndim == 3 else _stacked(path, [variables[name]])


def _from_cells(path: Path, value: np.ndarray) -> np.ndarray:
    """A cell array of matrices as one array. Anything else comes back as it is."""
    cells = list(value.flat) if value.dtype == object else []
    if all(map(_is_matrix, cells)) and len({cell.shape for cell in cells}) == 1:
        return _stacked(path, cells)
    return value


def _stacked(path: Path, singles: list) -> np.ndarray:
    _check_room((len(singles), *singles[0].shape), any(map(np.iscomplexobj, singles)))
    dense = [single.toarray() if issparse(single) else single for single in singles]
    return np.stack(dense, axis=2 if path.suffix.lower() == ".mat" else 0)


def _is_matrix(value: np.ndarray) -> bool:
    return value.ndim == 2 and value.shape[0] == value.shape[1] > 0 and arrays.is_numeric(value)


def _is_set(value: np.ndarray) -> bool:
    return value.ndim == 3 and value.size > 0 and value.shape[1] in value.shape[::2]


def _matrices_first(path: Path, array: np.ndarray, *, matlab: bool) -> np.ndarray:
    moved = np.moveaxis(array, 2, 0)
    usual, other = (moved, array) if matlab else (array, moved)
    if usual.shape[1] != usual.shape[2]:
        return other
    if usual.shape == other.shape and _is_hermitian(other) and not _is_hermitian(usual):
        warn(
            "layout-guessed",
            f"{path} holds a cube, which was read as {'(n, n, m)' if matlab else '(m, n, n)'}. Its "
            "matrices are symmetric only in the other order. If that was meant, move the axes.",
        )
    return usual


def _is_hermitian(matrices: np.ndarray) -> bool:
    return np.allclose(matrices, adjoint(matrices), rtol=1e-6, atol=0)


def _check_room(shape: tuple[int, ...], is_complex: bool = False) -> None:
    """For `(m, n, n)` or `(n, n, m)`."""
    check_room(prod(shape) // shape[1] ** 2, shape[1], is_complex=is_complex)
