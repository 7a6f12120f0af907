"""Stretches that no subtraction can clean: a channel that is flat or loose, or all of them at once.

References
----------
N. Bigdely-Shamlo and others, "The PREP pipeline: standardized preprocessing for large-scale EEG
analysis", Frontiers in Neuroinformatics 9, 2015.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_propagation, uniform_filter1d

from bsstoolkit.eeg.evidence import MIN_CHANNELS, band, by_type, robust_std
from bsstoolkit.signals.high_pass import tick
from bsstoolkit.signals.recording import Array, Recording, Span, tile
from bsstoolkit.signals.stages import chunk_length
from bsstoolkit.signals.survey import MAX_MAGNITUDE, survey

WINDOW_TICKS = 32  # a second; a channel is flat if it stays constant for half of that
FLAT_LEVEL = 1e-3  # of the median channel's amplitude
LOOSE_LEVEL = 5  # times the median channel's amplitude
GLITCH_LEVEL = 10  # times the usual amplitude, on most channels at once
MIN_RECURRENCES = 8  # large episodes that make a pattern, such as burst suppression
RELATED = 0.7  # correlation with its neighbours that any large signal from the head has
MIN_SPREAD = 0.15  # of a signal's size at its largest channel, that reaches the next one
MAX_FAULTY_SHARE = 0.2  # of the time; a channel that is faulty for longer is bad throughout


class Fault(NamedTuple):
    """Samples of one channel, or of all if `channel` is empty, that hold no EEG."""

    start: int
    stop: int
    channel: str
    cause: str  # "flat", "loose" or "glitch"; or "bad" for a channel that is so throughout


def scan(channels: Recording, *, strict: bool = False) -> list[Fault]:
    """The faults in order of time, from one pass over the samples, averaged to about 32 Hz.

    If `strict`, a sample that is not finite is an InputError.
    """
    assert channels.rate is not None
    unit, names = tick(channels.rate), ("", *channels.channel_names)
    length = max(chunk_length(channels.n_channels) // (unit * WINDOW_TICKS), 1) * WINDOW_TICKS
    faults, windows, sizes, loose, rough = [], [], [], [], []
    for start, stop in tile(channels.spans, length * unit):
        count = (stop - start) // unit
        chunk = channels.window(start, stop)
        if strict and not abs(chunk.sum()) < MAX_MAGNITUDE:
            survey(replace(channels, spans=((start, stop),)))  # which names the sample
        if count < WINDOW_TICKS // 2:
            continue
        blocks = chunk[:, : count * unit].reshape(len(chunk), count, unit)
        coarse = np.nan_to_num(blocks @ np.full(unit, 1 / unit))
        width = min(WINDOW_TICKS, count)
        firsts = np.arange(0, count, width).clip(max=count - width)
        windows += [(start + k * unit, start + (k + width) * unit) for k in firsts.tolist()]
        signals = coarse[:, firsts[:, None] + np.arange(width)]  # (channels, windows, ticks)
        trends = np.linalg.qr(np.vander(np.arange(width), 2)).Q
        signals -= signals @ trends @ trends.T
        levels = np.median(np.abs(signals), axis=2)
        typical = by_type(levels, channels.channel_types)
        sizes.append(signals.std(axis=2))
        loose.append(_is_loose(signals, levels, typical))
        slopes = np.median(np.abs(np.diff(signals)), axis=2)
        rough.append(slopes > LOOSE_LEVEL * by_type(slopes, channels.channel_types))

        is_flat = np.abs(np.diff(coarse)) <= FLAT_LEVEL * np.median(typical, axis=1)[:, None]
        everywhere = is_flat.mean(axis=0) > 0.5
        for name, row in zip(names, (everywhere, *(is_flat & ~everywhere)), strict=True):
            faults += [  # the blocks at both ends are partly flat
                Fault(start + max(a - 1, 0) * unit, min(start + (b + 2) * unit, stop), name, "flat")
                for a, b in runs(row)
                if b - a >= WINDOW_TICKS // 2
            ]
    if windows:
        glitches = _glitches(np.hstack(sizes))
        # A run of pops, which can be cleaned, is briefer than that, or smooth between its jumps.
        lasting = _mostly(np.hstack(loose) & np.hstack(rough), 3) | _mostly(np.hstack(loose), 19)
        for name, row in zip(names, (glitches, *(lasting & ~glitches)), strict=True):
            margin, cause = (1, "loose") if name else (0, "glitch")
            for a, b in runs(row):
                first, last = windows[max(a - margin, 0)], windows[min(b + margin, len(row)) - 1]
                faults.append(Fault(first[0], last[1], name, cause))
    return _merged(faults, unit)


def _glitches(sizes: Array) -> Array:
    """From the standard deviations `(channels, windows)`, the windows in which most are huge."""
    ratios = np.median(sizes / (np.quantile(sizes, 0.75, axis=1)[:, None] + 1e-300), axis=0)
    # Recurring bursts may be the brain's, and on a headband a blink is large on most channels.
    recur = len(runs(ratios > GLITCH_LEVEL / 2)) >= MIN_RECURRENCES
    limit = GLITCH_LEVEL * (GLITCH_LEVEL if recur or len(sizes) < MIN_CHANNELS else 1)
    return binary_propagation(ratios > limit, mask=ratios > limit / 3)  # with their flanks


def _is_loose(signals: Array, levels: Array, typical: Array) -> Array:
    """`(channels, windows)`: far larger than the others, none of which shows the same signal."""
    is_loose = levels > LOOSE_LEVEL * np.where(typical > 0, typical, np.inf)
    for window in np.flatnonzero(is_loose.any(axis=0)):
        rows = np.flatnonzero(is_loose[:, window])
        x = signals[:, window] / (typical[:, window, None] + 1e-30)
        x -= np.median(x, axis=0)  # an average reference gives every channel a copy of a loose one
        norms = np.linalg.norm(x, axis=1) + 1e-30
        products = np.abs(x[rows] @ x.T) / norms[rows, None]
        shared = (products > RELATED * norms) & (products > MIN_SPREAD * norms[rows, None])
        is_loose[rows, window] = shared.sum(axis=1) < 2
    return is_loose


def _mostly(mask: Array, width: int) -> Array:
    """Where each row is True for most of the `width` entries around."""
    return uniform_filter1d(mask.astype(np.float32), width, mode="constant") > 0.5


def runs(mask: Array) -> list[list[int]]:
    """The `(start, stop)` of each run of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).tolist()


def _merged(faults: list[Fault], gap: int) -> list[Fault]:
    merged: list[Fault] = []
    for fault in sorted(faults, key=lambda fault: (fault.channel, fault.start)):
        if merged and merged[-1].channel == fault.channel and fault.start <= merged[-1].stop + gap:
            merged[-1] = merged[-1]._replace(stop=max(fault.stop, merged[-1].stop))
        else:
            merged.append(fault)
    return sorted(merged)


def mostly_faulty(faults: Sequence[Fault], channels: Recording) -> dict[str, str]:
    """The channels that are faulty for much of the time, with the evidence."""
    total, bad = sum(stop - start for start, stop in channels.spans), {}
    for name in channels.channel_names:
        own = [fault for fault in faults if fault.channel == name]
        if (share := sum(f.stop - f.start for f in own) / total) > MAX_FAULTY_SHARE:
            is_flat = max(own, key=lambda fault: fault.stop - fault.start).cause == "flat"
            what = "flat" if is_flat else "unrelated to every other channel, and far larger,"
            bad[name] = f"{what} for {min(share, 1):.0%} of the time"
    return bad if channels.n_channels - len(bad) >= 2 else {}


def unrelated_channels(excerpts: Recording) -> dict[str, str]:
    """The channels of a dense, high-passed montage that correlate with no other."""
    assert excerpts.rate is not None
    length = round(5 * excerpts.rate)
    # Where electrodes lie far apart, or in a few seconds, a good one may seem unrelated too.
    if excerpts.n_channels < MIN_CHANNELS or excerpts.n_samples <= 3 * length:
        return {}
    signals = band(np.hstack(list(excerpts.excerpts(length, 12))), excerpts.rate, 1, 30)
    signals = np.clip(signals / robust_std(signals)[:, None], -3, 3)  # so that pops do not count
    signals /= np.linalg.norm(signals, axis=1, keepdims=True) + 1e-9
    best = np.max(np.abs(signals @ signals.T) - np.eye(len(signals)), axis=1)
    is_bad = (by_type(best, excerpts.channel_types) > RELATED) & (best < 1.5 * MIN_SPREAD)
    names = np.array(excerpts.channel_names)[is_bad].tolist()
    return dict.fromkeys(names, "unrelated to every other channel")


def without_faults(spans: Sequence[Span], faults: Sequence[Fault]) -> tuple[Span, ...]:
    """The spans less the faults. Those of single channels stay in, if they are most of the time."""
    common = _less(spans, [fault for fault in faults if not fault.channel]) or tuple(spans)
    sound = _less(common, faults)
    is_enough = 4 * sum(b - a for a, b in sound) > sum(b - a for a, b in common)
    return sound if is_enough else common


def _less(spans: Sequence[Span], faults: Sequence[Fault]) -> tuple[Span, ...]:
    gaps, kept = _merged([fault._replace(channel="") for fault in faults], 0), []
    for start, stop in spans:
        inner = [t for gap in gaps if gap.start < stop and gap.stop > start for t in gap[:2]]
        edges = np.reshape([start, *inner, stop], (-1, 2)).tolist()
        kept += [(a, b) for a, b in edges if a < b]
    return tuple(kept)
