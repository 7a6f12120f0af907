"""The variables of `.npy`, `.npz` and `.mat` files. Nothing is ever unpickled."""

import errno
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy.io import matlab
from scipy.sparse import issparse

from bsstoolkit.errors import InputError, require
from bsstoolkit.io.atomic import PathLike
from bsstoolkit.io.checks import check_file, damaged, listing
from bsstoolkit.io.matlab import check_elements, inflated_size
from bsstoolkit.memory import check_memory, format_bytes
from bsstoolkit.signals.recording import Array

SUFFIXES = (".npy", ".npz", ".mat")
HDF5 = 2  # SciPy's number for MATLAB's version 7.3; 1 is versions 5 to 7, and 0 is version 4
LOADED_COPIES = 2  # an array is held in its stored type, and again as float64
MAX_INFLATION = 1032  # deflate's highest compression ratio
PICKLED = np.empty(0, object)  # stands for a variable that only unpickling could read


def choose_variable(
    path: PathLike,
    arrays: Mapping[str, Array],
    variable: str | None,
    *,
    fits: Callable[[Array], bool],
    wanted: str,
) -> str:
    """The name of the variable asked for, or of the only numeric one that `fits`.

    `wanted` describes a fitting one for messages, such as "a set of square matrices".
    """

    def described(names: Any) -> str:
        return listing([f"{name} {_describe(arrays[name])}" for name in names]) or "no arrays"

    if variable is not None and variable not in arrays:
        raise InputError(f"{path} has no variable {variable!r}. It holds {described(arrays)}.")
    names = list(arrays) if variable is None else [variable]
    fitting = [name for name in names if is_numeric(arrays[name]) and fits(arrays[name])]
    if len(fitting) > 1:
        raise InputError(
            f"{path} holds several variables that fit: {described(fitting)}. "
            f"Choose one with --variable (variable={fitting[0]!r} in Python)."
        )
    if not fitting:
        raise InputError(f"{path} holds {described(names)}, but {wanted} is needed.")
    return fitting[0]


def is_numeric(array: Array) -> bool:
    return array.dtype.kind in "biufc"


def _describe(array: Array) -> str:
    if array is PICKLED:
        return "(pickled objects, which are never loaded as they can run code)"
    return str(array.shape) if is_numeric(array) else "(not an array of numbers)"


def load_arrays(path: Path, copies: int = LOADED_COPIES) -> dict[str, Array]:
    """All the variables of a file, by name.

    A `.npy` is memory-mapped, and its one variable has the file's stem for a name. The fields of
    a MATLAB struct are named as in "EEG.data". Sparse matrices stay sparse. A file that is loaded
    whole must fit in memory `copies` times.
    """
    if path.suffix.lower() == ".mat":
        return _load_mat(path, copies)
    with _refusing_damage(path, "NumPy file"), path.open("rb") as file:
        if file.peek(2).startswith(b"PK"):
            return load_npz(path, copies)
        if _is_pickled(path, file, path.stat().st_size):
            return {path.stem: PICKLED}
        try:
            return {path.stem: np.load(path, mmap_mode="r", allow_pickle=False)}
        except OSError as error:
            if error.errno == errno.ENOMEM:  # a map takes up address space too
                _check_fits(path, path.stat().st_size, copies)
            raise


def load_npz(path: PathLike, copies: int = LOADED_COPIES) -> dict[str, Array]:
    """The arrays of a NumPy archive, whatever its extension. A pickled one comes as `PICKLED`."""
    path = Path(path)
    check_file(path)
    arrays = {}
    with _refusing_damage(path, "NumPy archive"), zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        _check_size(path, sum(member.file_size for member in members), copies)
        for member in members:
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as file:
                pickled = _is_pickled(path, file, member.file_size)
                file.seek(0)
                arrays[name] = PICKLED if pickled else np.lib.format.read_array(file)
    return arrays


def _is_pickled(path: Path, file: IO[bytes], size: int) -> bool:
    """Read the header of a `.npy` of `size` bytes, and refuse one that claims more."""
    npy = np.lib.format
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    claimed, present = prod(shape) * dtype.itemsize, size - file.tell()
    if claimed > present and not dtype.hasobject:
        evidence = f"its header claims shape {shape} in {claimed:,} bytes, but has {present:,}"
        raise damaged(path, evidence, "truncated or damaged")
    return dtype.hasobject


def check_matlab(path: Path, copies: int = LOADED_COPIES) -> int:
    """A MATLAB file's version. Refuses one whose parts do not add up, before SciPy trusts it."""
    with _refusing_damage(path, "MATLAB file"), path.open("rb") as file:
        version = matlab.matfile_version(file)[0]
        if version == 0:
            shapes = [shape for _, shape, kind in matlab.whosmat(file) if kind != "sparse"]
            _check_size(path, sum(map(prod, shapes)), copies)
        elif version == HDF5:
            require("pymatreader", "formats")
            _check_fits(path, _hdf5_size(path), copies)
        else:
            _check_size(path, inflated_size(file), copies)
            check_elements(memoryview(path.read_bytes()))
    return version


def _hdf5_size(path: Path) -> int:
    sizes: list[int] = []
    with require("h5py", "formats").File(path) as file:
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    return sum(sizes)


def _load_mat(path: Path, copies: int) -> dict[str, Array]:
    version = check_matlab(path, copies)
    with _refusing_damage(path, "MATLAB file"), path.open("rb") as file:
        if version == HDF5:
            with warnings.catch_warnings(action="ignore"):  # of classes, which hold no signals
                variables = dict(sorted(require("pymatreader", "formats").read_mat(path).items()))
        else:
            variables = matlab.loadmat(file)
    return dict(_flattened({k: v for k, v in variables.items() if k[0] not in "_#"}))


def _flattened(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Array]]:
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _flattened(dict(sorted(value.items())), f"{prefix}{name}.")
        elif (value := _as_array(value)).dtype.names and value.size == 1:
            fields = {field: value[field].item() for field in value.dtype.names}
            yield from _flattened(fields, f"{prefix}{name}.")
        elif value.dtype.hasobject and value.size == 1:  # a cell array of one cell
            yield from _flattened({} if value.item() is None else {name: value.item()}, prefix)
        else:
            yield prefix + name, value


def _as_array(value: Any) -> Array:
    """pymatreader's lists, strings and numbers, as SciPy would give them."""
    if isinstance(value, list):
        return np.fromiter(map(_as_array, value), object, len(value))
    return value if issparse(value) else np.asarray(value)


def _check_size(path: Path, claimed: int, copies: int) -> None:
    size = path.stat().st_size
    if claimed > size * MAX_INFLATION:
        raise damaged(path, f"it claims {claimed:,} bytes of data, more than {size:,} can hold")
    _check_fits(path, claimed, copies)


def _check_fits(path: Path, n_bytes: int, copies: int) -> None:
    remedy = "Save only the array that is needed, or a part of it."
    check_memory(
        copies * n_bytes, f"Loading and copying the {format_bytes(n_bytes)} in {path}", remedy
    )


@contextmanager
def _refusing_damage(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # on damaged input these parsers raise a dozen kinds
        reason = str(error).rstrip(".") or type(error).__name__
        raise damaged(path, reason, f"truncated, damaged or not a {kind}") from error
