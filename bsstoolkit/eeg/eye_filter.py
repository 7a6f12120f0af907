"""Subtract the eyes, and keep the brain activity between their events and under them.

A beamformer estimates each ocular component without the brain activity that the other channels
predict. Around its events, a Wiener-like gain in each octave takes what exceeds the remainder.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from bsstoolkit.algorithms.spectral_subtraction import soft_decision
from bsstoolkit.signals.high_pass import drift, smooth, tick
from bsstoolkit.signals.recording import Array

# Durations are in ticks of 1/32 s.
RISE_TICKS = 3  # of a blink or a saccade; also one period of alpha, which `edges` thus ignores
FLANK_TICKS = 10  # to each side of an edge: the rest of a blink
SMOOTHINGS = (0.5, 1, 2, 4, 8)  # split a signal into octaves, at about 20, 10, 5, 2.5 and 1.3 Hz
SLOW_BAND = (160, 16)  # the moving averages that bound the band of gaze: 0.07 to 0.7 Hz
HELD_RATIO = 16  # times its floor, above which the slowest octave holds a lasting glance
MAX_LEAK = 2  # the largest ratio of the two `split_power`s that one faulty electrode gives
TINY = 1e-12  # a negligible power: components have a variance of about 1


@dataclass(frozen=True, eq=False)
class EyeFilter:
    """The eyes' step. Powers are those of `split_power`; each component has one row of them."""

    kind: ClassVar[str] = "eye"

    rate: float
    patterns: Array  # (channels, components)
    filters: Array  # (channels, components)
    slow_filters: Array  # the same below 0.7 Hz, where electrodes drift; zero to leave that band
    triggers: Array  # (components, 1): the power of an edge that counts as an event
    usual_rest: Array  # (components, 1): the residual power that counts as normal
    slow_rest: Array  # (components, 1): the same below 0.7 Hz
    floors: Array  # (octaves, components, 1): the power of the brain activity
    exponents: Array  # (octaves, components, 1): 1 is Wiener's gain, and less keeps more

    def part(self, chunk: Array) -> Array:
        unit = tick(self.rate)
        coarse, courses = block_means(chunk, unit), self.filters.T @ chunk

        def upsampled(x: Array) -> Array:
            return uniform_filter1d(np.repeat(x, unit, axis=1), unit)[:, : chunk.shape[1]]

        bands = octaves(courses - drift(courses, self.rate), unit)
        powers = smooth(np.array([block_means(band**2, unit) for band in bands]), 2 * RISE_TICKS)
        gains = _gain(powers, self.floors, self.exponents) * self._presence(coarse, powers[-1])
        found = np.sum([x * upsampled(gain) for x, gain in zip(bands, gains, strict=True)], axis=0)
        return self.patterns @ (found + upsampled(self._slow(coarse, block_means(found, unit))))

    def _presence(self, coarse: Array, slowest: Array) -> Array:
        """From 0 to 1: beside an edge of the eyes, and further while the slowest octave is high."""
        power, rest = split_power(edges(coarse), self.filters, self.patterns)
        # A seizure or a burst lifts the rest of the scalp too, and so is no event of the eyes.
        needed = self.triggers + MAX_LEAK * np.maximum(rest - self.usual_rest, 0)
        events = np.maximum.accumulate(soft_decision(power, needed + TINY))  # a blink opens all
        near, far = (
            maximum_filter1d(events, 2 * reach + 1) for reach in (FLANK_TICKS, 3 * FLANK_TICKS)
        )
        held = soft_decision(slowest, HELD_RATIO * self.floors[-1] + TINY)
        return smooth(np.maximum(near, far * held), RISE_TICKS)

    def _slow(self, coarse: Array, found: Array) -> Array:
        """A gaze that is held or wanders. It has no edges, so its map must tell it from drift."""
        longest, shortest = SLOW_BAND
        left = coarse - self.patterns @ found
        baseline = smooth(left, longest)
        slow = smooth(left - baseline, shortest)
        powers = split_power(slow, self.slow_filters, self.patterns)
        power, rest = (smooth(x, shortest) for x in powers)
        noise = self.floors[-1] + MAX_LEAK * np.maximum(rest - self.slow_rest, 0)
        # An amplifier's high-pass makes the mean zero with the blinks, and so shifts it between.
        with_eyes = smooth(self.slow_filters.T @ coarse, longest)
        without = self.slow_filters.T @ baseline
        shift = (without - with_eyes) * soft_decision(without**2, 2 * with_eyes**2 + TINY)
        return self.slow_filters.T @ slow * _gain(power, noise, 2) + shift


def _gain(power: Array, noise: Array, exponent: Array | float) -> Array:
    return 1 - ((noise + TINY) / np.maximum(power, noise + TINY)) ** exponent


def block_means(signals: Array, length: int) -> Array:
    starts = np.arange(0, signals.shape[1], length)
    return np.add.reduceat(signals, starts, axis=1) / np.diff(starts, append=signals.shape[1])


def edges(coarse: Array) -> Array:
    """At each tick, the mean of the next 0.1 s less that of the last: a Haar wavelet."""
    means = uniform_filter1d(
        np.pad(coarse, ((0, 0), (RISE_TICKS - 1, 1)), "edge"), RISE_TICKS, mode="nearest"
    )
    return means[:, RISE_TICKS:] - means[:, :-RISE_TICKS]


def split_power(signals: Array, filters: Array, patterns: Array) -> tuple[Array, Array]:
    """The power of each component, and of what they all leave in the channels that it draws on."""
    courses = filters.T @ signals
    rest = filters.T**2 @ (signals - patterns @ courses) ** 2
    return smooth(courses**2, RISE_TICKS), smooth(rest, 3 * RISE_TICKS)


def octaves(signals: Array, unit: int) -> list[Array]:
    """Bands that sum to the signals, from the fastest down."""
    lows = [signals]
    for length in SMOOTHINGS:
        lows.append(smooth(lows[-1], round(length * unit)))
    return [*(wider - narrower for wider, narrower in pairwise(lows)), lows[-1]]
