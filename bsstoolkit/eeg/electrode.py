"""Faults of single electrodes: pops and steps, slow swings, and channels that are bad throughout.

The brain and the eyes reach several channels at once. What one channel alone shows is its own.

References
----------
A. de Cheveigné, "Sparse time artifact removal", Journal of Neuroscience Methods 262, 2016.
N. Bigdely-Shamlo and others, "The PREP pipeline: standardized preprocessing for large-scale EEG
analysis", Frontiers in Neuroinformatics 9, 2015.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.signal import find_peaks

from bsstoolkit.display import counted
from bsstoolkit.eeg.evidence import (
    ChannelDetection,
    Finding,
    Observation,
    SourceDetection,
    band,
    by_type,
    robust_std,
    units,
)
from bsstoolkit.eeg.gate import slow_gate
from bsstoolkit.signals.high_pass import drift, smooth
from bsstoolkit.signals.recording import Array, Recording, tile
from bsstoolkit.signals.stages import chunk_length

# Bad channels
UNRELATED, DENSE = 0.4, 0.7  # a bad channel's best correlation, and that of a dense cap's channels
WILD = 5  # times the typical channel's standard deviation
FEWEST_CHANNELS = 6  # with fewer, each may well see its own part of the head
# Pops
RISE, HOLD = 0.008, 0.06  # s to each side: a pop rises faster than a spike, and then stays up
JUMP = 7  # standard deviations of the change over the rise
LEAST_POP = 4  # standard deviations of the channel
ALONE = 0.15  # of a fault's size, at any other channel
AROUND = 1.5  # s to each side of a pop in which the channel is mended
RIDGE, NULL = 1e-3, 1e-7  # of the mean variance: what is added to each, and what counts as none
# Slow swings
SWING = 8  # standard deviations of the channel


def bad_channels(recording: Recording) -> dict[str, str]:
    """The channels of a high-passed recording that hold no brain activity, with the evidence."""
    assert recording.rate is not None
    if recording.n_channels < FEWEST_CHANNELS:
        return {}
    length = round(5 * recording.rate)
    excerpts = recording.excerpts(length, 4 * chunk_length(recording.n_channels) // length // 2 + 1)
    signals = band(np.hstack(list(excerpts)), recording.rate, 1, 30)
    sizes = robust_std(signals)
    signals = np.clip(signals / sizes[:, None], -3, 3)  # so that a few pops do not count
    products = signals @ signals.T
    lengths = np.sqrt(np.diag(products)) + 1e-9
    related = np.abs(products / lengths / lengths[:, None]) - np.eye(len(sizes))
    sizes /= by_type(sizes, recording.channel_types)
    # An average reference gives every channel a faint copy of a wild one.
    best = np.where(sizes > sizes[:, None] / WILD, related, 0).max(axis=1)
    # Where electrodes lie far apart, or in a few seconds, a good one may seem unrelated too.
    dense = (by_type(best, recording.channel_types) > DENSE) & (signals.shape[1] > 3 * length)
    reasons = {}
    for row in np.flatnonzero(
        np.where(sizes > WILD, best < UNRELATED, dense & (best < UNRELATED / 2))
    ):
        loud = f", and {sizes[row]:.0f} times as large" if sizes[row] > 2 else ""
        reasons[recording.channel_names[row]] = f"unrelated to every other channel{loud}"
    return reasons


@dataclass(frozen=True, eq=False)
class Pops:
    """Around each pop, a channel is replaced by what the other channels predict of it."""

    kind: ClassVar[str] = "electrode"

    filters: Array  # (channels, channels): each column gives what a channel alone holds
    patterns: Array  # (channels, channels): the identity, but under an average reference
    rate: float
    sizes: Array  # (3, channels): standard deviations of the channel, its own part, and its jumps

    def part(self, chunk: Array) -> Array:
        own, part = self.filters.T @ chunk, np.zeros_like(chunk)
        for row, times in self.find(chunk, own).items():
            near, course = _around(times, own.shape[1], self.rate), drift(own[[row]], self.rate)[0]
            if not near.all():  # a run of pops pulls even a median aside
                course = np.interp(np.arange(len(near)), np.flatnonzero(~near), course[~near])
            pop, reach, usual = own[row] - course, round(0.1 * self.rate), self.sizes[1, row] ** 2
            gain = 1 - usual / np.maximum(smooth(pop**2, reach), usual)
            part += np.outer(self.patterns[:, row], pop * gain * near * smooth(1.0 * near, reach))
        return part

    def find(self, chunk: Array, own: Array) -> dict[int, list[int]]:
        """The samples at which each channel pops."""
        rise, hold = (max(round(t * self.rate), n) for t, n in ((RISE, 1), (HOLD, 3)))
        if chunk.shape[1] <= 2 * hold:
            return {}
        jumps = np.abs(own[:, 2 * rise :] - own[:, : -2 * rise]) / self.sizes[2, :, None]
        pops: dict[int, list[int]] = {}
        for time in find_peaks(jumps.max(axis=0), height=JUMP, distance=hold)[0] + rise:
            if hold <= time < chunk.shape[1] - hold:
                around = slice(time - hold, time + hold + 1)
                steps = chunk[:, time + rise] - chunk[:, time - rise]
                row = int(np.argmax(jumps[:, time - rise] * np.abs(steps) / self.sizes[0]))
                if self._is_pop(row, own[row, around], steps, rise):
                    pops.setdefault(row, []).append(int(time))
        return pops

    def _is_pop(self, row: int, own: Array, steps: Array, rise: int) -> bool:
        """Whether it jumps from a level stretch and stays up, while the other channels do not."""
        before, after = own[: len(own) // 2 - rise + 1], own[len(own) // 2 + rise :]
        jump, step = after[0] - before[-1], steps[row] / self.patterns[row, row]
        if (
            min(abs(jump), abs(step)) < LEAST_POP * self.sizes[0, row]
            or not 0.7 < jump / step < 1.4
        ):
            return False
        heights = (after - before.mean()) / jump
        abrupt = np.ptp(before) < 0.4 * abs(jump) and heights.min() > 0.3 and heights.max() < 1.3
        # Muscle may go on beside a pop, so only the channels most like this one are asked.
        nearest = [k for k in np.argsort(self.filters[:, row] * self.sizes[0])[:2] if k != row]
        elsewhere = np.abs(steps - step * self.patterns[:, row])[nearest] / self.sizes[0, nearest]
        return bool(abrupt and elsewhere.min() < ALONE * abs(step) / self.sizes[0, row] + 1.5)


def detect_pops(recording: Recording) -> ChannelDetection:
    """The channels that pop. There is always a step, since pops may lie outside the excerpts."""
    assert recording.rate is not None
    calm = np.ones(recording.n_samples, bool)
    step, counts = _predictor(recording, calm), np.zeros(recording.n_channels, int)
    for start, stop in tile(recording.spans, chunk_length(recording.n_channels)):
        chunk = recording.window(start, stop)
        for row, times in step.find(chunk, step.filters.T @ chunk).items():
            calm[start:stop] &= ~_around(times, stop - start, recording.rate / 2)
            counts[row] += len(times)
    if counts.any() and calm.mean() > 0.25:  # a predictor that has seen the pops predicts them
        step = replace(_predictor(recording, calm), patterns=step.patterns)
    return {
        (name,): f"{counted(count, 'sudden jump')} that no other channel shows"
        for name, count in zip(recording.channel_names, counts.tolist(), strict=True)
        if count
    }, step


def _predictor(recording: Recording, calm: Array) -> Pops:
    assert recording.rate is not None
    scale, rise = units(recording)[:, None], max(round(RISE * recording.rate), 1)
    times = np.flatnonzero(calm[: -2 * rise])
    times = times[:: 1 + len(times) // max(chunk_length(len(scale)), 100 * len(scale))]
    now, later = (recording.data[:, times + lag] / scale for lag in (0, 2 * rise))
    variances, basis = np.linalg.eigh(now @ now.T)
    variances /= variances.mean()
    variances, basis = variances[variances > NULL], basis[:, variances > NULL]
    precision, patterns = basis / (variances + RIDGE) @ basis.T, basis @ basis.T
    filters = precision / np.maximum(np.diag(precision), NULL)
    sizes = [robust_std(x) for x in (now, filters.T @ now, filters.T @ (later - now))]
    ratios = scale / scale.T
    return Pops(filters / ratios, patterns * ratios, recording.rate, np.array(sizes) * scale.T)


def _around(times: list[int], length: int, rate: float) -> Array:
    near = np.zeros(length, bool)
    for time in times:
        near[max(time - round(AROUND * rate), 0) : time + round(AROUND * rate)] = True
    return near


def detect_swings(seen: Observation) -> SourceDetection | None:
    """Sources that are large, slow swings of one electrode."""
    found = {}
    if len(seen.names) >= FEWEST_CHANNELS:
        usual = np.sqrt(seen.patterns**2 @ np.array([robust_std(s) ** 2 for s in seen.sources]))
        for k, source in enumerate(seen.sources):
            peak, pattern = seen.peak(k), seen.patterns[:, k]
            second, first = np.sort(np.abs(pattern - np.median(pattern)))[-2:]
            if second < ALONE * first and first * np.abs(source).max() > SWING * usual[peak]:
                slow, whole = (np.var(seen.band(source, 1, top)) for top in (5, 30))
                if slow > 0.7 * whole:
                    found[k] = Finding(f"large, slow swings at {seen.names[peak]} alone")
    found = {k: finding for k, finding in found.items() if k not in seen.earlier.get("eye", {})}
    return (found, slow_gate("electrode", seen, found)) if found else None
