"""The memory check and the BLAS thread limit for a matrix set."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from bsstoolkit.memory import check_memory

COPIES = 11  # peak memory of the solver or the uniqueness test, in double-precision copies of a set
WORK_MATRICES = 40  # further n × n arrays: W, eigenvectors and a Lanczos basis
THREADED_WORK = 1e8  # below this mn³, the overhead of BLAS threads outweighs their gain


def check_room(count: int, order: int, *, is_complex: bool) -> None:
    """Refuse a set that the solver could not hold, before any of it is copied or made dense."""
    check_memory(
        (COPIES * count + WORK_MATRICES) * order**2 * (16 if is_complex else 8),
        f"Block diagonalizing a set of {count:,} × {order:,} × {order:,}",
        "Sparse matrices are made dense. Give fewer matrices, or project them on a subspace.",
    )


def blas_threads(matrices: np.ndarray) -> AbstractContextManager[object]:
    """A context with one BLAS thread if the set is small."""
    is_small = matrices.size * matrices.shape[1] < THREADED_WORK
    # If the limit is already 1, another Python thread may have set it and will restore it.
    if is_small and any(library.num_threads > 1 for library in blas_controller().lib_controllers):
        return blas_controller().limit(limits=1)
    return nullcontext()


@cache
def blas_controller() -> ThreadpoolController:
    """The BLAS libraries that are loaded. Finding them is slow, so it is done once."""
    return ThreadpoolController().select(user_api="blas")
