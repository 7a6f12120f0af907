"""The paper's system: stack → R_Y(t, τ) → B → SIMO identification → equalise.

Each step is a function of arrays, and `block_diagonalize` is the third. `fit` chains them, and
refines the filters.
"""

from bsstoolkit.algorithms.stacking import stack
from bsstoolkit.convolutive.fitting import fit as fit
from bsstoolkit.convolutive.model import Convolutive as Convolutive
from bsstoolkit.convolutive.steps import equalise, identify_filters
from bsstoolkit.signals.correlation import lagged_correlations

__all__ = ["equalise", "identify_filters", "lagged_correlations", "stack"]
