"""Mixtures and matrix sets with known truth."""

from bsstoolkit.simulate.eeg import simulate_eeg
from bsstoolkit.simulate.matrices import PlantedSet, performance_index, random_matrices
from bsstoolkit.simulate.mixtures import PAPER_FILTERS, filter_error, mix, random_filters

__all__ = [
    "PAPER_FILTERS",
    "PlantedSet",
    "filter_error",
    "mix",
    "performance_index",
    "random_filters",
    "random_matrices",
    "simulate_eeg",
]
