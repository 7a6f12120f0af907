"""The paper's two experiments, with its methods, our default solver, and any of your own."""

from bsstoolkit.experiments.matrix_sets import RandomSets, random_sets
from bsstoolkit.experiments.voices import Speech, speech

__all__ = ["RandomSets", "Speech", "random_sets", "speech"]
