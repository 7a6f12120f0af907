"""Match estimates to references, and score each match."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from bsstoolkit.display import Table, Tabular
from bsstoolkit.errors import InputError, warn
from bsstoolkit.metrics.correlation import correlations
from bsstoolkit.metrics.ratios import distortion_ratios, si_sdr
from bsstoolkit.signals.recording import Array

LENGTH_SLACK = 0.05  # lengths that differ by less are put down to a filter's tail or to padding


@dataclass(frozen=True, eq=False, repr=False)
class Scores(Tabular):
    """How well each reference was recovered: what `compare` returns.

    Attributes
    ----------
    correlation : array, (references,)
        The paper's measure, from 0 to 1, blind to sign, scale and delay.
    sdr, sir, sar : array, (references,)
        BSS Eval's ratios of signal to distortion, interference and artefacts, in dB.
    si_sdr : array, (references,)
        The scale-invariant SDR in dB, with the delay removed.
    matches : array, (references,)
        The row of the estimates that each reference got.
    delays : array, (references,)
        Samples by which that estimate lags the reference.
    correlation_matrix : array, (references, estimates)
        The correlation of every pair.

    Examples
    --------
    >>> import bsstoolkit as bss
    >>> voices = bss.datasets.voices().data[:2, :16_000]
    >>> scores = bss.compare([[1, 0.1], [0.1, 1]] @ voices, voices)
    >>> scores.matches.tolist(), bool(scores.sir.min() > 10)
    ([0, 1], True)
    """

    correlation: Array
    sdr: Array
    sir: Array
    sar: Array
    si_sdr: Array
    matches: Array
    delays: Array
    correlation_matrix: Array

    def table(self) -> Table:
        header = ("reference", "estimate", "correlation", "SDR", "SIR", "SAR", "SI-SDR", "delay")
        ratios = np.array([self.sdr, self.sir, self.sar, self.si_sdr]).T
        rows = [
            (k + 1, match + 1, f"{value:.4f}", *(f"{x:.1f}" for x in ratios[k]), self.delays[k])
            for k, (match, value) in enumerate(zip(self.matches, self.correlation, strict=True))
        ]
        return Table(header, rows, after=["Ratios are in dB, and delays in samples."])


def score(estimates: Array, references: Array) -> Scores:
    """Score `(estimates, samples)` against `(references, samples)`, matched one to one."""
    estimates, references = _checked(estimates, "estimate"), _checked(references, "reference")
    if len(estimates) < len(references):
        raise InputError(
            f"There are fewer estimates ({len(estimates)}) than references ({len(references)}). "
            f"Separate into {len(references)} sources, or leave some references out."
        )
    shorter, longer = sorted((estimates.shape[1], references.shape[1]))
    if shorter < (1 - LENGTH_SLACK) * longer:
        warn(
            "unequal-lengths",
            f"The estimates have {estimates.shape[1]} samples and the references "
            f"{references.shape[1]}. Only the part in common is scored.",
        )
    matrix, all_delays = correlations(estimates, references)
    rows, matches = linear_sum_assignment(matrix, maximize=True)
    matched, delays = estimates[matches], all_delays[rows, matches]
    sdr, sir, sar = distortion_ratios(matched, references, delays)
    invariant = si_sdr(matched, references, delays)
    return Scores(matrix[rows, matches], sdr, sir, sar, invariant, matches, delays, matrix)


def _checked(signals: Array, role: str) -> Array:
    """The signals at a peak of 1, so that no measure depends on their units."""
    if not 0 < signals.shape[0] < signals.shape[1]:
        raise InputError(
            f"The {role}s have shape {signals.shape}. Signals are (channels, samples), with more "
            "samples than channels: transpose the array."
        )
    for number, signal in enumerate(signals, start=1):
        if not np.isfinite(signal).all():
            raise InputError(f"The {role} {number} holds NaN or infinity. Mend or cut that part.")
        if signal.min() == signal.max():
            if role == "reference":
                raise InputError(f"Reference {number} is silent and has no score. Leave it out.")
            warn("silent-estimate", f"Estimate {number} is silent.")
    peaks = np.abs(signals).max(axis=1, keepdims=True)
    return signals / np.where(peaks > 0, peaks, 1)
