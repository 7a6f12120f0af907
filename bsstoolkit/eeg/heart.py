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
    Finding,
    Observation,
    SourceDetection,
    band,
    moments,
    robust_std,
)
from bsstoolkit.eeg.steps import SourceStep
from bsstoolkit.signals.recording import Array

QRS_BAND = (5.0, 35.0)  # Hz: the QRS complex, without the T wave and the mains
MAX_QRS_SECONDS = 0.06  # at half height; a periodic discharge is broader
MIN_BEAT_SECONDS, MIN_BEATS = 0.33, 10  # between beats, at 180 a minute; and their number
MIN_LOCKED_SHARE = 0.3  # of a source's QRS band that repeats with the beats; brain has under 0.05
MIN_KURTOSIS = 4.0  # excess kurtosis of a train of QRS complexes; a rhythm stays near 0
MIN_QRS_HEIGHT = 4.0  # standard deviations of an ECG; the peaks of noise reach 3
MAX_JITTER = 0.15  # change from one interval to the next, in four of five beats of a steady heart
# Share of the whole source that must repeat with the beats, where no ECG confirms them
MIN_UNCONFIRMED_SHARE = 0.75
MIN_BREADTH = 0.2  # of the peak, at the median channel: the heart is far, an epileptic focus near
BEAT_SIZES = (0.5, 2.0)  # of the mean beat; what is larger or smaller is something else


@dataclass(frozen=True, eq=False)
class Beats(SourceStep):
    """Subtracts the mean beat wherever one is found, which leaves the sources' brain activity."""

    rate: float
    template: Array  # (sources, samples), with the R peak a third of the way
    matched: Array  # (2, sources, samples): the filters that give a beat's size and its delay

    def estimate(self, sources: Array) -> Array:
        length, count = self.template.shape[1], sources.shape[1]
        traces = np.pad(band(sources, self.rate, *QRS_BAND), ((0, 0), (length - 1, length - 1)))
        fits = fftconvolve(traces[None], self.matched[:, :, ::-1], "valid", axes=2).sum(axis=1)
        starts = find_peaks(
            fits[0], height=BEAT_SIZES, distance=max(MIN_BEAT_SECONDS * self.rate, 1)
        )[0]
        beats = np.zeros((len(sources), count + 2 * length))
        slope = np.gradient(self.template, axis=1)
        for start in starts:
            size, delay = fits[:, start]
            beats[:, start : start + length] += size * self.template + delay.clip(-1, 1) * slope
        return beats[:, length - 1 : length - 1 + count]


def detect(seen: Observation) -> SourceDetection | None:
    """Sources that repeat with each beat.

    A lead on the chest sees another side of the heart than the scalp does, so the two may hardly
    correlate, and only its timing is used. Without one, the source that beats most clearly stands
    in for it.
    """
    traces = [seen.band(source, *QRS_BAND).astype("f4") for source in seen.sources]
    beats, evidence, confidence = _from_ecg(seen) or _from_scalp(seen, traces)
    doubt = "" if confidence >= 0.5 else ", and with no ECG they could be the brain's"
    if doubt and seen.ecg:  # even an unreadable ECG is no reason to offer discharges for removal
        return None
    # Beats that were timed by an ECG cannot repeat in a source by selection, so less is enough.
    found, least = {}, MIN_LOCKED_SHARE / (2 if confidence == 1 else 1)
    for k, trace in enumerate(traces if len(beats) else ()):
        if _locked_share(trace, beats) > least:
            share = _locked_share(seen.sources[k], beats)
            reason = f"{evidence}; the beats are {share:.0%} of its variance{doubt}"
            pure = share >= (0.5 if seen.ecg else MIN_UNCONFIRMED_SHARE)
            found[k] = Finding(reason, pure=pure, confidence=confidence)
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


def _from_ecg(seen: Observation) -> tuple[Array, str, float] | None:
    """The samples of the beats, the evidence in words, and the confidence that they are a heart's.

    An ECG with clear QRS complexes has the last word, however irregular they are.
    """
    for name, lead in seen.ecg.items():
        trace = seen.band(lead, *QRS_BAND)
        beats = _beats(trace, seen.rate)
        pulse, regularity = _pulse(beats, seen.rate)
        is_clear = _typical_peak(np.abs(trace), seen.rate) > MIN_QRS_HEIGHT * robust_std(trace)
        if pulse and (is_clear or regularity >= 0.5):
            return beats, f"beats in step with {name}", 1.0
    return None


def _from_scalp(seen: Observation, traces: list[Array]) -> tuple[Array, str, float]:
    """The same from the source that beats most clearly. Periodic discharges beat too."""
    best, result = 0.0, (np.empty(0, int), "", 0.0)
    for k, (source, trace) in enumerate(zip(seen.sources, traces, strict=True)):
        if moments(trace)[1] <= MIN_KURTOSIS:
            continue
        beats, weights = _beats(trace, seen.rate), np.abs(seen.patterns[:, k])
        pulse, regularity = _pulse(beats, seen.rate)
        if regularity >= 0.8 and pulse and (share := _locked_share(source, beats)) > best:
            beat = np.abs(_windows(source, beats).mean(axis=0))
            is_narrow = np.sum(beat > beat.max() / 2) <= MAX_QRS_SECONDS * seen.rate + 1
            is_broad = np.median(weights) > MIN_BREADTH * weights.max() or "eeg" not in seen.types
            sure = share >= MIN_UNCONFIRMED_SHARE and is_narrow and is_broad
            confidence = share * (0.9 if sure else 0.45)
            best, result = share, (beats, f"{pulse:.0f} regular beats a minute", confidence)
    return result


def _beats(trace: Array, rate: float) -> Array:
    """Samples of the tallest peaks, on the side to which they point."""
    high, low = (_typical_peak(side, rate) for side in (trace, -trace))
    upright, height = (trace, high) if high > low else (-trace, low)
    return find_peaks(upright, height=height / 2, distance=max(MIN_BEAT_SECONDS * rate, 1))[0]


def _typical_peak(trace: Array, rate: float) -> float:
    """The median of the highest values in every 2 s, which a few movements do not change."""
    return float(np.median(np.maximum.reduceat(trace, np.arange(0, len(trace), round(2 * rate)))))


def _pulse(beats: Array, rate: float) -> tuple[float, float]:
    """Beats a minute, or 0 if no heart beats like this; and the share of regular intervals."""
    if len(beats) < MIN_BEATS:
        return 0, 0
    intervals = np.diff(beats) / rate
    regularity = float(np.mean(np.abs(np.diff(intervals)) < MAX_JITTER * intervals[1:]))
    pulse = 60 / float(np.median(intervals))
    return pulse if 35 < pulse < 170 else 0, regularity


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
