"""Cai and Liu's greedy solver (Algorithm 1): every block at once, from one random Z."""

import numpy as np

from bsstoolkit.jbd.exact import solve_exact
from bsstoolkit.jbd.nullspace import GAMMA, random_element, spectrum
from bsstoolkit.jbd.rounding import ROUNDING
from bsstoolkit.jbd.schur import Blocks, split_at_gaps


def solve_greedy(A: np.ndarray, rng: np.random.Generator) -> Blocks:
    """The blocks of a set of norm 1. As in the paper, even an irreducible set is cut."""
    svd = spectrum(A)  # step 1
    sigma = svd.values[0] if len(svd.values) else 0.0
    basis = svd.null_space(GAMMA * sigma)  # step 2
    if sigma > ROUNDING and A.shape[1] > 1:
        return split_at_gaps(random_element(basis, rng))  # steps 3 to 9
    return solve_exact(A, 0, rng, basis)  # an exact set needs the same steps, applied recursively
