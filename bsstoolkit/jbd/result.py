"""What `block_diagonalize` returns."""

from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from bsstoolkit.display import Table, Tabular, counted
from bsstoolkit.jbd.blocks import (
    Partition,
    block_slices,
    congruence,
    energy,
    off_block_mask,
    weighted,
)
from bsstoolkit.jbd.bounds import residual_bound
from bsstoolkit.jbd.fast.evidence import Evidence, gather_evidence, transform
from bsstoolkit.jbd.uniqueness import Uniqueness, judge_uniqueness

LONG_RUN = 4  # this many equal block sizes in a row are printed once, with their count


@dataclass(frozen=True, eq=False, repr=False)
class BlockDiagonalization(Tabular):
    """A W for which every WᴴAW is block diagonal, or as nearly so as the set allows.

    The properties are computed when they are first asked for.

    Attributes
    ----------
    diagonalizer : (n, n) array
        W, with Bdiag(WᴴW) = I.
    partition : tuple of int
        The block sizes, in the order of W's columns.
    converged : bool
        False if the refinement ran out of iterations, or W neared a singular matrix.
    method : str
        The name of the solver that was used.
    orthogonal : bool
        Whether W was kept orthogonal or unitary.
    matrices : (m, n, n) array
        A copy of the set, in double precision, with its leading axes flattened.
    weights : (m,) array or None
        The weights that were given. They count in every residual and verdict.
    """

    diagonalizer: np.ndarray
    partition: Partition
    converged: bool
    method: str
    orthogonal: bool
    matrices: np.ndarray
    _precision: float = float(np.finfo(float).eps)  # of the set as it was given
    weights: np.ndarray | None = None

    @property
    def residual(self) -> float:
        """The paper's f(τ, W) = Σ ‖OffBdiag(WᴴAW)‖², in the squared units of the set."""
        scale, off_block, _ = self._energies
        return off_block * scale * scale

    @property
    def relative_residual(self) -> float:
        """The norm off the blocks as a fraction of the whole norm of WᴴAW, from 0 to 1."""
        _, off_block, whole = self._energies
        return (off_block / whole) ** 0.5 if whole else 0.0

    @cached_property
    def blocks(self) -> tuple[np.ndarray, ...]:
        """The diagonal blocks of WᴴAW, each `(m, size, size)`."""
        transformed = congruence(self.matrices, self.diagonalizer)
        return tuple(transformed[:, part, part].copy() for part in block_slices(self.partition))

    @cached_property
    def bound(self) -> float:
        """The paper's bound δ²‖Z‖²‖W‖₂⁴ / sep(G)² on `residual`, for Z = W diag(I, 2I, …) W⁻¹."""
        return residual_bound(self._weighted, self.diagonalizer, self.partition)

    @cached_property
    def uniqueness(self) -> Uniqueness:
        """Whether this is the only finest solution, but for the order and bases of its blocks."""
        return judge_uniqueness(
            self._weighted, self.diagonalizer, self.partition, self.orthogonal, self._precision
        )

    @cached_property
    def evidence(self) -> Evidence:
        """How strongly the columns of W are coupled, beside the noise and its threshold."""
        transformed = transform(self._weighted, self.diagonalizer, self._precision)
        return gather_evidence(transformed, self.partition, orthogonal=self.orthogonal)

    @property
    def _weighted(self) -> np.ndarray:
        return weighted(self.matrices, self.weights)

    @cached_property
    def _energies(self) -> tuple[float, float, float]:
        """A scale, and in units of its square the energy off the blocks and in all."""
        scale = float(np.abs(self._weighted).max()) or 1.0
        energies = energy(congruence(self._weighted, self.diagonalizer / np.sqrt(scale)))
        return scale, float(energies[off_block_mask(self.partition)].sum()), float(energies.sum())

    def table(self) -> Table:
        m, n, _ = self.matrices.shape
        return Table(
            before=[
                f"{counted(len(self.partition), 'block')} in {m} "
                f"{'matrix' if m == 1 else 'matrices'} of order {n}, by the {self.method} solver"
                f"{'' if self.converged else ', which did not converge'}",
                f"partition  {_sizes(self.partition)}",
                f"residual   {self.residual:.3g} "
                f"({self.relative_residual:.2g} of the norm lies off the blocks)",
            ]
        )


def _sizes(partition: Partition) -> str:
    runs = [(size, len(list(run))) for size, run in groupby(partition)]
    return ", ".join(
        f"{size} ({count} times)" if count >= LONG_RUN else ", ".join([str(size)] * count)
        for size, count in runs
    )
