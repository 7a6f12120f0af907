"""Artefacts of single electrodes: pops, steps and slow swings.

The brain and the eyes reach several channels at once. What only one shows is the electrode's own.

References
----------
A. de Cheveigné, "Sparse time artifact removal", Journal of Neuroscience Methods 262, 2016.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.signal import find_peaks

from bsstoolkit.display import counted
from bsstoolkit.eeg.evidence import (
    MIN_CHANNELS,
    ChannelDetection,
    Finding,
    FitOptions,
    Observation,
    SourceDetection,
    robust_std,
    units,
)
from bsstoolkit.eeg.faults import MIN_SPREAD
from bsstoolkit.eeg.gate import slow_gate
from bsstoolkit.eeg.verdicts import ChannelVerdict
from bsstoolkit.signals.high_pass import drift, smooth
from bsstoolkit.signals.recording import Array, Recording, tile
from bsstoolkit.signals.stages import chunk_length

# Seconds to each side of a pop: it rises faster than a spike, stays up, and is then repaired.
RISE_SECONDS, HOLD_SECONDS, REPAIR_SECONDS = 0.008, 0.06, 1.5
MIN_JUMP = 7  # standard deviations of the change over the rise
MIN_POP = 4  # standard deviations of the channel; a slow swing must be twice as large
RIDGE, NULL_VARIANCE = 1e-3, 1e-7  # of the mean variance: added to each, and counted as none


@dataclass(frozen=True, eq=False)
class Pops:
    """Around each pop, a channel is replaced by what the other channels predict of it."""

    kind: ClassVar[str] = "electrode"

    filters: Array  # (channels, channels): each column gives a channel's prediction residual
    patterns: Array  # (channels, channels): the identity, but under an average reference
    rate: float
    sizes: Array  # (3, channels): standard deviations of the channel, its residual, and the jumps

    def part(self, chunk: Array) -> Array:
        pops = self.find(chunk)
        residuals = self.filters[:, list(pops)].T @ chunk
        for (row, times), residual in zip(pops.items(), residuals, strict=True):
            near, baseline = (
                _around(times, len(residual), self.rate),
                drift(residual[None], self.rate)[0],
            )
            if not near.all():  # a run of pops pulls even a median aside
                baseline = np.interp(np.arange(len(near)), np.flatnonzero(~near), baseline[~near])
            pop, reach, usual = residual - baseline, round(0.1 * self.rate), self.sizes[1, row] ** 2
            gain = 1 - usual / np.maximum(smooth(pop**2, reach), usual)
            residual[:] = pop * gain * near * smooth(1.0 * near, reach)
        return np.dot(self.patterns[:, list(pops)], residuals)  # `@` is slow for one column

    def find(self, chunk: Array) -> dict[int, list[int]]:
        """The samples at which each channel pops."""
        rise, hold = (
            max(round(t * self.rate), n) for t, n in ((RISE_SECONDS, 1), (HOLD_SECONDS, 3))
        )
        if chunk.shape[1] <= 2 * hold:
            return {}
        changes = np.empty((len(chunk), chunk.shape[1] - 2 * rise), np.float32)
        np.subtract(chunk[:, 2 * rise :], chunk[:, : -2 * rise], out=changes, casting="same_kind")
        jumps = (self.filters / self.sizes[2]).T.astype("f4") @ changes
        np.abs(jumps, out=jumps)
        pops: dict[int, list[int]] = {}
        for time in find_peaks(jumps.max(axis=0), height=MIN_JUMP, distance=hold)[0] + rise:
            if hold <= time < chunk.shape[1] - hold:
                around = slice(time - hold, time + hold + 1)
                steps = chunk[:, time + rise] - chunk[:, time - rise]
                row = int(np.argmax(jumps[:, time - rise] * np.abs(steps) / self.sizes[0]))
                if self._is_pop(row, self.filters[:, row] @ chunk[:, around], steps, rise):
                    pops.setdefault(row, []).append(int(time))
        return pops

    def _is_pop(self, row: int, residual: Array, steps: Array, rise: int) -> bool:
        """Whether it jumps from a level stretch and stays up, while the other channels do not."""
        before, after = (
            residual[: len(residual) // 2 - rise + 1],
            residual[len(residual) // 2 + rise :],
        )
        jump, step = after[0] - before[-1], steps[row] / self.patterns[row, row]
        if min(abs(jump), abs(step)) < MIN_POP * self.sizes[0, row] or not 0.7 < jump / step < 1.4:
            return False
        heights = (after - before.mean()) / jump
        abrupt = np.ptp(before) < 0.4 * abs(jump) and heights.min() > 0.3 and heights.max() < 1.3
        # Muscle may go on beside a pop, so only the channels most like this one are asked.
        nearest = [k for k in np.argsort(self.filters[:, row] * self.sizes[0])[:2] if k != row]
        elsewhere = np.abs(steps - step * self.patterns[:, row])[nearest] / self.sizes[0, nearest]
        return bool(abrupt and elsewhere.min() < MIN_SPREAD * abs(step) / self.sizes[0, row] + 1.5)


def detect_pops(recording: Recording, options: FitOptions) -> ChannelDetection:
    """The channels that pop. There is always a step, since pops may lie outside the excerpts."""
    assert recording.rate is not None
    usable = np.ones(recording.n_samples, bool)
    step, counts = _predictor(recording, usable), np.zeros(recording.n_channels, int)
    for start, stop in tile(recording.spans, chunk_length(recording.n_channels)):
        chunk = recording.window(start, stop)
        for row, times in step.find(chunk).items():
            usable[start:stop] &= ~_around(times, stop - start, recording.rate / 2)
            counts[row] += len(times)
    if counts.any() and usable.mean() > 0.25:  # a predictor that has seen the pops predicts them
        step = replace(_predictor(recording, usable), patterns=step.patterns)
    reasons = {
        name: f"{counted(count, 'sudden jump')} that no other channel shows"
        for name, count in zip(recording.channel_names, counts.tolist(), strict=True)
        if count
    }
    return [ChannelVerdict("electrode", (name,), why, 0.0) for name, why in reasons.items()], step


def _predictor(recording: Recording, usable: Array) -> Pops:
    assert recording.rate is not None
    scale, rise = units(recording)[:, None], max(round(RISE_SECONDS * recording.rate), 1)
    times = np.flatnonzero(usable[: -2 * rise])
    times = times[:: 1 + len(times) // max(chunk_length(4 * len(scale)), 100 * len(scale))]
    now, later = (recording.data[:, times + lag] / scale for lag in (0, 2 * rise))
    variances, basis = np.linalg.eigh(now @ now.T)
    variances /= variances.mean()
    variances, basis = variances[variances > NULL_VARIANCE], basis[:, variances > NULL_VARIANCE]
    precision, patterns = basis / (variances + RIDGE) @ basis.T, basis @ basis.T
    filters = precision / np.maximum(np.diag(precision), NULL_VARIANCE)
    sizes = [robust_std(x) for x in (now, filters.T @ now, filters.T @ (later - now))]
    ratios = scale / scale.T
    return Pops(filters / ratios, patterns * ratios, recording.rate, np.array(sizes) * scale.T)


def _around(times: list[int], length: int, rate: float) -> Array:
    near = np.zeros(length, bool)
    reach = round(REPAIR_SECONDS * rate)
    for time in times:
        near[max(time - reach, 0) : time + reach] = True
    return near


def detect_swings(seen: Observation) -> SourceDetection | None:
    """Sources that are large, slow swings of one electrode."""
    found = {}
    if len(seen.names) >= MIN_CHANNELS:
        usual = np.sqrt(seen.patterns**2 @ np.array([robust_std(s) ** 2 for s in seen.sources]))
        for k, source in enumerate(seen.sources):
            peak, pattern = seen.peak(k), seen.patterns[:, k]
            second, first = np.sort(np.abs(pattern - np.median(pattern)))[-2:]
            if (
                second < MIN_SPREAD * first
                and first * np.abs(source).max() > 2 * MIN_POP * usual[peak]
            ):
                slow, whole = (np.var(seen.band(source, 1, top)) for top in (5, 30))
                if slow > 0.7 * whole:
                    found[k] = Finding(f"large, slow swings at {seen.names[peak]} alone")
    found = {k: finding for k, finding in found.items() if k not in seen.earlier.get("eye", {})}
    return (found, slow_gate("electrode", seen, found)) if found else None
