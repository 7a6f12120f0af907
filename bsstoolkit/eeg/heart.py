"""Cardiac artefacts: the heart's field, which repeats with every beat.

References
----------
P. J. Allen and others, "Identification of EEG events in the MR scanner: the problem of pulse
artifact and a method for its subtraction", NeuroImage 8(3), 1998.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import fftconvolve, find_peaks
from scipy.signal.windows import tukey

from bsstoolkit.eeg.evidence import (
    STRONG,
    Finding,
    Observation,
    SourceDetection,
    band,
    correlation,
    following,
    moments,
)
from bsstoolkit.eeg.steps import SourceStep
from bsstoolkit.signals.recording import Array

QRS_BAND = (5.0, 35.0)  # Hz: the QRS complex, without the T wave and the mains
BEAT_GAP = 0.33  # seconds between beats at 180 a minute
FEWEST_BEATS = 10
LOCKED = 0.3  # share of variance that repeats with the beats; brain sources stay below 0.05
SPIKY = 4.0  # excess kurtosis of a train of QRS complexes; a rhythm stays near 0
REGULAR = 0.8  # share of intervals that are within JITTER of the one before
JITTER = 0.15
# Shares of the whole source that must repeat with the beats. Below half, removing it takes out more
# brain than heart. With no ECG to confirm it, a periodic discharge of the brain could look alike.
PURE, PURE_UNCONFIRMED = 0.5, 0.75
BROAD = 0.2  # of the peak, at the median channel: the heart is far, and an epileptic focus near
BEAT_SIZES = (0.5, 2.0)  # of the mean beat; what is larger or smaller is something else


@dataclass(frozen=True, eq=False)
class Beats(SourceStep):
    """Subtracts the mean beat wherever one is found, which leaves the sources' brain activity."""

    rate: float
    template: Array  # (sources, samples), with the R peak a third of the way
    matched: Array  # (2, sources, samples): the filters that give a beat's size and its lateness

    def estimate(self, sources: Array) -> Array:
        length, count = self.template.shape[1], sources.shape[1]
        traces = np.pad(band(sources, self.rate, *QRS_BAND), ((0, 0), (length - 1, length - 1)))
        fits = fftconvolve(traces[None], self.matched[:, :, ::-1], "valid", axes=2).sum(axis=1)
        starts = find_peaks(fits[0], height=BEAT_SIZES, distance=max(BEAT_GAP * self.rate, 1))[0]
        beats = np.zeros((len(sources), count + 2 * length))
        slope = np.gradient(self.template, axis=1)
        for start in starts:
            size, lateness = fits[:, start]
            beats[:, start : start + length] += size * self.template + lateness.clip(-1, 1) * slope
        return beats[:, length - 1 : length - 1 + count]


def detect(seen: Observation) -> SourceDetection | None:
    """Sources that repeat with each beat.

    A lead on the chest sees another side of the heart than the scalp does, so the two may hardly
    correlate. Without one, the source that beats most clearly stands in for it.
    """
    found, basis = {}, seen.span(seen.ecg, *QRS_BAND)
    beats, sign, sure = _heartbeats(seen)
    for k, source in enumerate(seen.sources if len(beats) else ()):
        trace = seen.band(source, *QRS_BAND)
        if _locked_share(trace, beats) > LOCKED:
            share = _locked_share(source, beats)
            reason = f"{sign}; the beats are {share:.0%} of its variance"
            doubt = "" if sure else ", and with no ECG they could be the brain's"
            found[k] = Finding(
                reason + doubt,
                pure=share >= (PURE if seen.ecg else PURE_UNCONFIRMED),
                confidence=float(sure),
            )
        elif (value := correlation(trace, basis)) > STRONG:
            found[k] = following(seen.ecg, value)
    return (found, _learn(seen, list(found), beats)) if found else None


def _learn(seen: Observation, rows: list[int], beats: Array) -> Beats:
    sources = seen.sources[rows].astype(float)
    template, spikes = (
        np.array([_windows(row, beats).mean(axis=0) for row in signals])
        for signals in (sources, seen.band(sources, *QRS_BAND))
    )
    # Each source counts by how well its beats stand out.
    noise = np.array(
        [[_windows(seen.band(row, *QRS_BAND), beats).var(axis=0).mean()] for row in sources]
    )
    shapes = np.array([spikes, np.gradient(spikes, axis=1)])
    matched = shapes / noise / np.sum(shapes**2 / noise, axis=(1, 2), keepdims=True)
    template = (template - template[:, [0, -1]].mean(axis=1, keepdims=True)) * tukey(
        template.shape[1], 0.2
    )
    filters, patterns = seen.model.demixing[:, rows], seen.model.mixing[:, rows]
    return Beats("heart", filters, patterns, seen.rate, template, matched)


def _heartbeats(seen: Observation) -> tuple[Array, str, bool]:
    """The samples of the beats, what tells them, and whether they are surely a heart's."""
    for name, lead in seen.ecg.items():
        beats = _beats(seen.band(lead, *QRS_BAND), seen.rate)
        if _pulse(beats, seen.rate, REGULAR / 2):
            return beats, f"beats in step with {name}", True
    best, result = 0.0, (np.empty(0, int), "", False)
    for k, source in enumerate(seen.sources):
        trace, weights = seen.band(source, *QRS_BAND), np.abs(seen.patterns[:, k])
        if moments(trace)[1] > SPIKY:
            beats = _beats(trace, seen.rate)
            pulse = _pulse(beats, seen.rate, REGULAR)
            if pulse and (share := _locked_share(source, beats)) > best:
                broad = np.median(weights) > BROAD * weights.max() or "eeg" not in seen.types
                sure = bool(share >= PURE_UNCONFIRMED and broad)
                best, result = share, (beats, f"{pulse:.0f} regular beats a minute", sure)
    return result


def _beats(trace: Array, rate: float) -> Array:
    """Samples of the tallest peaks, on the side to which they point."""
    low, high = np.percentile(trace, [0.5, 99.5])
    upright, height = (trace, high) if high > -low else (-trace, -low)
    return find_peaks(upright, height=height / 2, distance=max(BEAT_GAP * rate, 1))[0]


def _pulse(beats: Array, rate: float, least: float) -> float:
    """Beats a minute, or 0 if no heart beats like this."""
    if len(beats) < FEWEST_BEATS:
        return 0
    intervals = np.diff(beats) / rate
    regular = np.mean(np.abs(np.diff(intervals)) < JITTER * intervals[1:])
    pulse = 60 / float(np.median(intervals))
    return pulse if regular >= least and 35 < pulse < 170 else 0


def _windows(trace: Array, beats: Array) -> Array:
    """`(beats, samples)`, from the P wave to the T wave."""
    cycle = int(np.percentile(np.diff(beats), 10))  # so that windows hardly overlap
    starts = beats - cycle // 3
    starts = starts[(starts >= 0) & (starts + cycle <= len(trace))]
    return trace[starts[:, None] + np.arange(cycle)]


def _locked_share(trace: Array, beats: Array) -> float:
    """The share of the trace's variance that its average around the beats explains."""
    windows = _windows(trace, beats)
    by_chance = windows.var(axis=0) / (len(windows) - 1)
    repeated = len(beats) * np.sum(windows.mean(axis=0) ** 2 - by_chance)
    return float(np.clip(repeated / np.sum(trace**2), 0, 1))
