"""Dropped samples and the true interval, from timestamps that jitter or from a counter."""

from dataclasses import dataclass

import numpy as np

from bsstoolkit.io.dropouts import lasting_rise
from bsstoolkit.signals.recording import Array

Gaps = dict[int, int]  # the number of samples missing before each of these samples

CATCH_UP_SAMPLES = 64  # late timestamps are on time again after this many, unless samples were lost
RESTART_STEPS = 20  # a jump back by more than this many usual steps is a restart, and not jitter
MIN_INTERVAL, MAX_TIMESTAMP = 1e-15, 1e20  # numbers beyond these are not times, in any unit
# The periods of clocks that wrap (1, 12 and 24 h), and the least step back that is one, in s.
CLOCK_WRAPS = {3600: 3240, 43200: 38880, 86400: 43200}


@dataclass(frozen=True)
class Timeline:
    """What a time column shows, in its own unit."""

    interval: float  # between samples, apart from gaps
    mean_interval: float  # gaps included
    precision: float  # of `interval`, relative
    jitters: bool
    gaps: Gaps
    restarts: tuple[int, ...]  # samples at which time jumps back


def unwrap_clock(seconds: Array) -> Array:
    """Times of day that go on past midnight."""
    steps = np.diff(seconds, prepend=seconds[0])
    turns = sum(turn * ((-turn <= steps) & (steps < -least)) for turn, least in CLOCK_WRAPS.items())
    return seconds + np.cumsum(turns)


def measure_timeline(times: Array) -> Timeline | None:
    """None if the times do not advance."""
    steps = np.diff(times)
    if (steps > MIN_INTERVAL).sum() <= (steps < 0).sum() or np.abs(times).max() > MAX_TIMESTAMP:
        return None
    restarts = steps < -RESTART_STEPS * np.median(steps[steps > 0])
    usual = np.median(steps)
    # Rounding and jitter make short steps as well as long ones; lost samples, only long ones.
    steady = (steps[~restarts] < 0.6 * usual).mean() < 0.01 and (steps > 1.5 * usual).mean() < 0.25
    steady &= usual > 0
    lost = steps > 1.5 * usual if steady else np.zeros(len(steps), bool)
    for _ in range(4):
        interval = steps[~lost & ~restarts].mean()
        if not interval > MIN_INTERVAL:
            return None
        lost = _lasting_delays(np.where(restarts, interval, steps) / interval, steady)
    interval, precision = _fit_interval(times, lost | restarts)
    if not interval > MIN_INTERVAL:
        return None
    return Timeline(
        interval,
        float(steps[~restarts].mean()),
        precision,
        jitters=bool(np.abs(steps[~lost & ~restarts] - interval).max() > 1.1 * interval),
        gaps={int(k) + 1: max(round(steps[k] / interval) - 1, 1) for k in np.flatnonzero(lost)},
        restarts=tuple(int(k) + 1 for k in np.flatnonzero(restarts)),
    )


def _lasting_delays(steps: Array, steady: bool) -> Array:
    """The steps, given in intervals, after which every sample is later than any was before."""
    delay = np.concatenate([[0], np.cumsum(steps - 1)])
    burst = np.diff(np.flatnonzero(np.concatenate([[True], steps > 0.5, [True]]))).max()
    size = CATCH_UP_SAMPLES + 2 * burst
    rise = lasting_rise(delay, size)
    lasting = rise > 0.4
    if not steady:  # at the ends, too few samples show how much the times jitter
        lasting[:size] &= rise[:size] > 2 * burst + 2
        lasting[-size:] &= rise[-size:] > 2 * burst + 2
    return lasting & (steps > 1.4)


def _fit_interval(times: Array, breaks: Array) -> tuple[float, float]:
    """The common slope of the unbroken stretches, and how far off it may be."""
    stretch = np.concatenate([[0], np.cumsum(breaks)])
    lengths = np.bincount(stretch)

    def centred(values: Array) -> Array:
        return values - (np.bincount(stretch, values) / lengths)[stretch]

    index, elapsed = centred(np.arange(len(times), dtype=float)), centred(times - times[0])
    slope = float(index @ elapsed / (index @ index))
    scatter = np.ptp(elapsed - slope * index) + 2 * np.spacing(np.abs(times).max())
    return slope, float(scatter / (abs(slope) * lengths.max() or 1))


def counter_gaps(counter: Array) -> Gaps | None:
    """The gaps in a sample counter that may wrap around. None if it does not count."""
    steps = np.diff(counter)
    if not (steps > 0).any() or (counter % 1).any() or np.abs(counter).max() > MAX_TIMESTAMP:
        return None
    repeats = round(len(steps) / np.count_nonzero(steps))
    if repeats > 1:  # it counts packets of several samples, and not always 0, 1, 2, …
        counter = np.unique(counter, return_inverse=True)[1]
        steps = np.diff(counter)
    values, counts = np.unique(steps[steps > 0], return_counts=True)
    usual = values[counts.argmax()]
    if counts.max() < 0.5 * np.count_nonzero(steps):
        return None
    missing = np.round(steps % (np.ptp(counter) + usual) / usual) - 1
    return {int(k) + 1: int(missing[k]) * repeats for k in np.flatnonzero(missing > 0)}
