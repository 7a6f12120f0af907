"""Fit the eyes' maps and filters on their events, against the calm between.

References
----------
B. Somers, T. Francart and A. Bertrand, "A generic EEG artifact removal algorithm based on the
multi-channel Wiener filter", Journal of Neural Engineering 15(3), 2018.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import eigh
from scipy.ndimage import maximum_filter1d

from bsstoolkit.algorithms.spectral_subtraction import soft_decision
from bsstoolkit.eeg.evidence import Observation, robust_std
from bsstoolkit.eeg.eye_field import EyeField
from bsstoolkit.eeg.eye_filter import FLANK_TICKS, RISE_TICKS, TINY, EyeFilter, octaves, split_power
from bsstoolkit.signals.high_pass import smooth, tick
from bsstoolkit.signals.recording import Array

MIN_PROMINENCE = 4.0  # the prominence from which a signal has events; Gaussian noise has 1.5
MIN_EVENT_RATIO = 5.0  # times the usual power: the weakest edge that counts as an event
# Diagonal loading, as a share of each variance: against overfitting, and against electrode drift
LOADING, HEAVY_LOADING = 0.03, 1.0
ABOVE_CHANCE = 1.3  # times the largest eigenvalue that noise gives, for one more dimension
# Wiener's gain dents the spectrum where a component is much of its channel's brain activity. Its
# exponent falls to 1/2, which keeps the power, as that share rises to twice this.
TOLERATED_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Component:
    """One direction on the scalp, in `changes`: the `edges` of the channels of `seen.patterns`."""

    pattern: Array  # (channels,)
    course: Array  # (ticks,)
    power: Array  # (ticks,)
    rest: Array  # (ticks,): as `split_power` gives it
    noise: Array  # (ticks,): the power to expect of it, going by the rest of the scalp
    brain_share: float  # of that noise; under 1 for constant blinking, which raises the median

    @classmethod
    def along(cls, changes: Array, pattern: Array, filter: Array) -> Self:
        (power,), (rest,) = np.abs(split_power(changes, filter[:, None], pattern[:, None])) + TINY
        noise = np.maximum(np.median(power), np.median(power / rest) * rest)
        course, share = filter @ changes, 1.0
        if (
            prominence(power / noise) < MIN_PROMINENCE
        ):  # it has no more brain than a typical channel
            others = np.mean((changes - np.outer(pattern, course)) ** 2, axis=1)
            typical = np.quantile(others, 0.5, method="higher") / np.max(pattern**2)
            share = float(np.clip(typical / power.mean(), 1e-3, 1))
        return cls(pattern, course, power, rest, noise, share)

    @property
    def salience(self) -> Array:
        """The power over that of the brain activity."""
        return self.power / (self.noise * self.brain_share)

    @property
    def trigger(self) -> float:
        """Where the blinks are huge, a small edge is more likely the brain's."""
        return max(MIN_EVENT_RATIO, prominence(self.salience) / 2)


def prominence(salience: Array) -> float:
    """The typical height of a signal's peaks in units of its noise, however rare they are."""
    return float(np.sqrt(salience @ salience / salience.sum()))


def beamformer(covariance: Array, patterns: Array, loading: float) -> Array:
    """Filters of least variance, each with a gain of 1 for its pattern and 0 for the others."""
    solved = np.linalg.solve(_loaded(covariance, loading), patterns)
    return solved @ np.linalg.pinv(patterns.T @ solved)


def _loaded(covariance: Array, loading: float) -> Array:
    return covariance + np.diag(loading * np.diag(covariance) + TINY * np.trace(covariance))


def timing(blinks: list[Component], length: int) -> tuple[Array, Array]:
    """For each tick, how surely it is in a blink, and whether it lies well away from any."""
    events = np.max([np.zeros(length), *(soft_decision(c.salience, c.trigger) for c in blinks)], 0)
    calm = maximum_filter1d(events, 2 * FLANK_TICKS - 1) < 0.5
    return events, calm | (calm.mean() < 0.2)


def saccades(changes: Array, field: EyeField) -> Component:
    """From the modelled map of horizontal gaze to this person's, by regression on its peaks.

    Saccades are often too small for the separation to give them a source of their own.
    """
    signals, pattern = field.centred(changes[field.rows]), field.centred(field.maps)[:, 0]
    for loading in (HEAVY_LOADING, LOADING, LOADING, LOADING):
        filters = beamformer(signals @ signals.T, pattern[:, None], loading)
        found = Component.along(signals, pattern, filters[:, 0])
        weights = np.minimum(found.salience / np.quantile(found.salience, 0.98), 1) ** 2
        peaks = weights * found.course / found.noise
        signals, pattern = changes, changes @ peaks / (found.course @ peaks)
    return replace(found, pattern=pattern, brain_share=1.0)


def fit(
    seen: Observation, changes: Array, blinks: list[Component], gaze: list[Component], dense: bool
) -> EyeFilter:
    """The step for these components.

    Unless the montage is `dense`, a map does not tell the eyes from the brain. Then events must be
    larger, and what lies below 0.7 Hz and away from them stays.
    """
    events, calm = timing(blinks, changes.shape[1])
    covariance = changes[:, calm] @ changes[:, calm].T / calm.sum()
    patterns = np.array([c.pattern for c in (*blinks, *gaze)]).T
    lesser = _lesser_dimension(changes, events, covariance, patterns)
    patterns = np.c_[patterns[:, : len(blinks)], lesser, patterns[:, len(blinks) :]]
    patterns /= np.abs(patterns).max(axis=0)
    roles = np.repeat([0, 1, 2], [len(blinks), lesser.shape[1], len(gaze)])
    is_lesser, is_gaze = roles == 1, roles[:, None] == 2
    filters, slow_filters = (beamformer(covariance, patterns, x) for x in (LOADING, HEAVY_LOADING))

    usual, rest, _, slow_rest = (
        np.median(power, axis=1, keepdims=True)
        for each in (filters, slow_filters)
        for power in split_power(changes[:, calm], each, patterns)
    )
    triggers, shares = np.full_like(usual, MIN_EVENT_RATIO), np.ones_like(usual)
    for k, component in enumerate(blinks):
        triggers[k], shares[k] = component.trigger * component.brain_share, component.brain_share
    triggers[is_lesser] = 1 / TINY  # it has no events of its own

    mixing = seen.patterns
    strongest = mixing[np.abs(patterns).argmax(axis=0)]
    floors, in_channel = (_calm_power(seen, x, calm) for x in (filters.T @ mixing, strongest))
    exponents = np.clip(TOLERATED_SHARE * in_channel / floors, 0.5, 2)
    exponents[:3] = 1.5  # above 5 Hz, what is left would be a sharp peak
    exponents[:2, is_lesser] = 0  # above 10 Hz it would take only brain, such as spikes

    scale = np.linalg.norm(seen.model.mixing, axis=1) / np.linalg.norm(mixing, axis=1)
    return EyeFilter(
        seen.rate,
        patterns * scale[:, None],
        filters / scale[:, None],
        slow_filters / scale[:, None] * dense,
        triggers=triggers * usual * (1 if dense else 1.5),
        usual_rest=2 * rest,
        # The brain's slow waves seldom have opposite signs at the temples, so gaze may go freely.
        slow_rest=3 * slow_rest * is_gaze,
        floors=floors * shares,
        exponents=exponents,
    )


def _calm_power(seen: Observation, weights: Array, calm: Array) -> Array:
    """`(octaves, rows, 1)`: the robust power of these sums of the sources, away from blinks."""
    signals, unit = weights.astype("f4") @ seen.sources, tick(seen.rate)
    samples = np.repeat(calm, unit)[: signals.shape[1]]
    sizes = [robust_std(band[:, samples]) for band in octaves(signals, unit)]
    return np.array(sizes, float)[..., None] ** 2 + TINY


def _lesser_dimension(changes: Array, events: Array, covariance: Array, patterns: Array) -> Array:
    """`(channels, 0 or 1)`: a blink's map changes as the lid falls, which takes a second map."""
    if not events.any() or len(changes) < 2 * (patterns.shape[1] + 1):
        return patterns[:, :0]
    rest = changes - patterns @ (beamformer(covariance, patterns, LOADING).T @ changes)
    loaded = _loaded(covariance, LOADING)
    values, vectors = eigh(rest * events @ rest.T / events.sum(), loaded)
    chance = (
        1 + np.sqrt(len(changes) * RISE_TICKS / events.sum())
    ) ** 2  # Marchenko and Pastur's edge
    # It must be in most blinks, since a glitch or a spike may fall on one of them.
    typical = np.median(smooth((vectors.T @ rest) ** 2, RISE_TICKS)[:, events > 0], axis=1)
    return loaded @ vectors[:, (values > ABOVE_CHANCE * chance) & (typical > chance / 3)][:, -1:]
