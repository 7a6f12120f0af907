"""Pictures of results. Each function returns a matplotlib Figure and needs no screen.

A figure shows as the last value of a notebook cell, and `figure.savefig(path)` writes it. Pyplot
does not know of it, so there is nothing to close. Each function raises `InputError` for another
kind of result, or for sources, channels or times that the result does not hold.
"""

from bsstoolkit.report.plot.eeg import spectra, traces
from bsstoolkit.report.plot.matrices import blocks, evidence
from bsstoolkit.report.plot.mixing import filters, maps
from bsstoolkit.report.plot.scores import correlations
from bsstoolkit.report.plot.sound import spectrograms, waveforms

__all__ = [
    "blocks",
    "correlations",
    "evidence",
    "filters",
    "maps",
    "spectra",
    "spectrograms",
    "traces",
    "waveforms",
]
