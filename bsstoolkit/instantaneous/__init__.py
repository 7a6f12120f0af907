"""The instantaneous model: each sensor receives a weighted sum of the sources, with no delay."""

from bsstoolkit.instantaneous.fitting import check_size, fit
from bsstoolkit.instantaneous.model import Instantaneous

__all__ = ["Instantaneous", "check_size", "fit"]
