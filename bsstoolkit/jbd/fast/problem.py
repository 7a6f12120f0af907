"""A balanced, noisy set, with the cost that suits it."""

from dataclasses import dataclass, replace

import numpy as np

from bsstoolkit.jbd.balance import LARGE_ORDER, MIN_DOMINANT, N_DOMINANT, balance_blocks
from bsstoolkit.jbd.blocks import Partition, Refined, block_sums, congruence, energy, single
from bsstoolkit.jbd.fast.gauss_newton import refine_least_squares
from bsstoolkit.jbd.fast.noise import Couplings, correlations, measure
from bsstoolkit.jbd.fast.weights import matrix_weights
from bsstoolkit.jbd.pham_criterion import refine_likelihood

# Stopping rules: the last step's size in standard errors, and the largest number of steps.
ROUGH = (0.5, 15)  # enough to tell a coupling from noise
FINE = (0.05, 300)  # for the final result
BLOCK_BALANCING_STEPS = 3  # each step divides the logarithm of a block's condition by three


@dataclass(frozen=True)
class Problem:
    matrices: np.ndarray
    hermitian: bool
    definite: bool  # positive definite, and to be judged by likelihood
    orthogonal: bool
    dominant: int = N_DOMINANT  # at MIN_DOMINANT, the caller's scales serve as the weights
    weights: np.ndarray | None = None  # the caller's, for the likelihood, which ignores scales
    segmented: bool = False  # whether these are the correlations of segments at several lags

    def refine(self, start: np.ndarray, partition: Partition, *, rough: bool = False) -> Refined:
        if len(partition) == 1:
            return Refined(np.eye(len(start), dtype=start.dtype), True, 0)
        tolerance, steps = ROUGH if rough else FINE
        if self.definite:  # its steps are cheaper, and gain less
            return refine_likelihood(
                self.matrices,
                start,
                partition,
                weights=self.weights,
                tolerance=tolerance / 3,
                max_iterations=4 * steps,
            )
        if len(start) >= LARGE_ORDER:  # a further step would only confirm the last, at a high cost
            tolerance = ROUGH[0]
        return refine_least_squares(
            self.matrices,
            start,
            partition,
            orthogonal=self.orthogonal,
            tolerance=tolerance,
            max_iterations=steps,
        )

    def transform(self, w: np.ndarray) -> np.ndarray:
        """WᴴAW. For a large balanced set, single precision errs by less than any noise."""
        if len(w) < LARGE_ORDER or self.orthogonal or self.definite:
            return congruence(self.matrices, w)
        return congruence(single(self.matrices), single(w))

    def balanced_view(self, w: np.ndarray, partition: Partition) -> tuple[np.ndarray, np.ndarray]:
        """W with each diagonal block balanced, and WᴴAW."""
        transformed = self.transform(w)
        if self.orthogonal:
            return w, transformed
        # The noise is even if entries have unit mean square in the paper's model, but if rows do
        # in sample covariances.
        sizes = 1 if self.definite else np.repeat(partition, partition)
        change = balance_blocks(transformed, partition, steps=BLOCK_BALANCING_STEPS)
        change *= (2 * len(transformed) * sizes) ** 0.25
        return w @ change, congruence(transformed, change).astype(self.matrices.dtype, copy=False)

    def couplings(self, transformed: np.ndarray, partition: Partition) -> Couplings:
        return measure(
            transformed,
            partition,
            hermitian=self.hermitian,
            definite=self.definite,
            orthogonal=self.orthogonal,
            weights=self.weights,
        )

    def reweighted(self, transformed: np.ndarray, partition: Partition) -> "Problem":
        """The problem with each matrix weighted by its noise; itself if that changes nothing."""
        is_fixed = self.definite or self.dominant == MIN_DOMINANT
        if is_fixed or (weights := matrix_weights(transformed, partition)) is None:
            return self
        return replace(self, matrices=self.matrices * weights[:, None, None])

    def misfit(self, w: np.ndarray, partition: Partition) -> float:
        """The cost by which solutions are compared."""
        w, transformed = self.balanced_view(w, partition)
        if self.definite:
            log_determinants = np.linalg.slogdet(correlations(transformed, partition))[1]
            return float(-np.average(log_determinants, weights=self.weights))
        return self.off_block_energy(w, transformed, partition)

    def off_block_energy(
        self, w: np.ndarray, transformed: np.ndarray, partition: Partition
    ) -> float:
        """The energy off the blocks of a `balanced_view`, for rows of equal energy and det W = 1.

        Unlike f(τ, W), it does not fall as W degenerates.
        """
        sums, sizes = block_sums(energy(transformed), partition), np.array(partition)
        rows = (
            np.ones(len(sizes)) if self.orthogonal else np.maximum(sums.diagonal() / sizes, 1e-100)
        )
        np.fill_diagonal(sums, 0)
        log_volume = 4 * np.linalg.slogdet(w)[1] - sizes @ np.log(rows)
        return float(rows**-0.5 @ sums @ rows**-0.5 * np.exp(min(-log_volume / len(w), 200)))
