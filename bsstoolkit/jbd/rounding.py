"""The levels below which the solvers take a quantity for rounding error."""

import numpy as np

EPSILON = float(np.finfo(float).eps)
EPSILONS = 30  # the rounding error of a long sum of products, in machine epsilons
ROUNDING = 1e-11  # relative to its norm, the most that double precision leaves off a set's blocks
EXACT_RESIDUAL = 1e-5  # the same for a set that was rounded to single precision
ROUNDING_LEVEL = 1e-28  # the least mean square of rounding errors, relative to that of the entries
EIGENVECTOR_ERROR = 1e-6  # eigenvectors, their gaps and their angles are resolved only this finely
MAX_CONDITION = 1e3  # a W that is worse conditioned hides errors, or has split a Jordan block
