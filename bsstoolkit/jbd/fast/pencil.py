"""The blocks of an exact set, from the eigenvectors of one random matrix pencil.

For random combinations A and B of the set and its adjoints, B⁻¹A has the set's blocks as invariant
subspaces. So if its eigenvalues are simple, each of its eigenvectors lies within one block.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from bsstoolkit.jbd.blocks import Partition, adjoint, block_slices, group_columns, norms
from bsstoolkit.jbd.rounding import EIGENVECTOR_ERROR

DEFECTIVE_CONDITION = 1e8  # eigenvectors with this condition number come from a Jordan block


@dataclass(frozen=True)
class Pencil:
    """The eigenvectors of B⁻¹A.

    Attributes
    ----------
    vectors : (n, n) array
        A conjugate pair is held as its real and imaginary parts if the set is real.
    links : (n, n) array
        How strongly a third combination couples two eigenvectors, from 0 to 1.
    gaps : (n,) array
        Each eigenvalue's distance to the nearest other; 0 if B⁻¹A is defective.
    small : float
        The link or gap that errors could explain.
    """

    vectors: np.ndarray
    links: np.ndarray
    gaps: np.ndarray
    small: float

    @classmethod
    def draw(
        cls, matrices: np.ndarray, tolerance: float, rng: np.random.Generator
    ) -> "Pencil | None":
        """None if B is singular."""
        sizes = norms(matrices)
        coefficients = rng.standard_normal((2, 3, len(sizes))) / np.maximum(
            sizes, 1e-3 * sizes.max()
        )
        plain, mirrored = np.tensordot(coefficients, matrices, 1)
        a, b, c = plain + adjoint(mirrored)
        small = max(EIGENVECTOR_ERROR, 100 * tolerance)
        try:
            inverse = np.linalg.inv(b)
            if not np.abs(inverse).max() * np.abs(b).max() * small < 1:
                return None
            values, vectors = np.linalg.eig(inverse @ a)
        except np.linalg.LinAlgError:
            return None
        links = np.abs(adjoint(vectors) @ c @ vectors)
        links += links.T
        links /= np.maximum(links.max(axis=1), 1e-300)
        if not np.iscomplexobj(matrices):  # LAPACK puts a pair side by side, the upper one first
            upper = np.flatnonzero(values.imag > 0)
            links[upper, upper + 1] = 1
            vectors = np.where(values.imag < 0, vectors.imag, vectors.real)
        lengths = np.hypot(1, np.abs(values))  # chordal distances treat A and B alike
        distances = np.abs(values[:, None] - values) / np.outer(lengths, lengths)
        np.fill_diagonal(distances, 1)
        gaps = distances.min(axis=1) * (np.linalg.cond(vectors, 1) < DEFECTIVE_CONDITION)
        return cls(vectors, links, gaps, small)

    @property
    def is_generic(self) -> bool:
        """Whether the eigenvalues are simple and the eigenvectors densely linked, as in noise."""
        # The smallest block of a cut would be linked to half the eigenvectors at most.
        fewest = (self.links > self.small).sum(axis=1).min()
        return bool(self.gaps.min() > self.small and fewest > len(self.gaps) / 2)

    @property
    def is_irreducible(self) -> bool:
        """Whether links that errors cannot explain join all eigenvectors. Errors grow as 1/gap."""
        sure = self.links * np.minimum.outer(self.gaps, self.gaps) > self.small
        return bool(connected_components(sure, directed=False)[0] == 1)

    def cut(self) -> tuple[np.ndarray, Partition]:
        """Orthonormal bases of the groups of linked eigenvectors, and their sizes."""
        labels = connected_components(self.links > self.small, directed=False)[1]
        w, partition = group_columns(self.vectors, labels)
        bases = [np.linalg.qr(w[:, part])[0] for part in block_slices(partition)]
        return np.hstack(bases), partition


def has_two_sided_blocks(matrices: np.ndarray, tolerance: float, rng: np.random.Generator) -> bool:
    """Whether the set is exactly PDQ with block diagonal D, as PDP⁻¹ is. Noise would forbid it."""
    a, b, c = np.tensordot(rng.standard_normal((3, len(matrices))), matrices, 1)
    try:
        vectors = np.linalg.eig(np.linalg.solve(b, a))[1]
        links = np.abs(np.linalg.solve(b @ vectors, c @ vectors))
    except np.linalg.LinAlgError:
        return False
    linked = links > max(EIGENVECTOR_ERROR, 10 * tolerance) * links.max(axis=1, keepdims=True)
    return len(matrices) > 2 and connected_components(linked, directed=False)[0] > 1
