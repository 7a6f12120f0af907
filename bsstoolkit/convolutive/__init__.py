"""The paper's model: more sensors than sources, each source behind short filters."""

from bsstoolkit.convolutive.fitting import fit
from bsstoolkit.convolutive.model import Convolutive

__all__ = ["Convolutive", "fit"]
