"""Permutation alignment: give each source the same place at every frequency.

A source rises and falls alike at nearby frequencies and at its harmonics, and its sound reaches
the microphones with the same delays at all of them, and is loudest at the same ones.
Masks are `(sources, frequencies, frames)`.
Permutations are `(frequencies, sources)`: the cluster that takes each place.

Envelopes and delays are the cues of the papers below; the three searches are our own.

H. Sawada, R. Mukai, S. Araki and S. Makino, "A robust and precise method for solving the
permutation problem of frequency-domain blind source separation", IEEE Trans. Speech and Audio
Processing 12(5), 2004.
H. Sawada, S. Araki and S. Makino, "Underdetermined convolutive blind source separation via
frequency bin-wise clustering and permutation alignment", IEEE Trans. Audio, Speech, and Language
Processing 19(3), 2011.
"""

import itertools

import numpy as np
from scipy.optimize import linear_sum_assignment

from bsstoolkit.algorithms.gcc_phat import gcc_phat, phase_transform, steering_vectors
from bsstoolkit.signals.bands import split
from bsstoolkit.signals.batched import inner
from bsstoolkit.signals.recording import Array

LEVEL_WEIGHT = 6.0  # weight of the level differences, which matter for distant microphones
MAX_ENUMERATED = 5  # up to so many sources, trying all permutations is fastest
# Candidate delays in s, for microphones up to 1.4 m apart.
DELAYS = np.arange(-4e-3, 4e-3, 1 / 32_000)

STRETCHES = 32  # runs of adjacent bins below 8 kHz, each of which is permuted as a whole
KNEE_HZ = 400.0  # stretches have equal widths below this, and widen with frequency above
SPEECH_BAND_HZ = 8000.0  # the band that holds those stretches; further ones lie above it
STRETCH_DELAY_WEIGHT = 2.0  # weight of the delay cue against the envelopes' correlation

VOICED_BAND_HZ = 4000.0  # a voice's harmonics fade above this
# Most power and most errors lie below, so each bin there is aligned alone.
UNPOOLED_BAND_HZ = 1000.0
# This lowest part of the voiced band is too often misaligned to start from.
UNTRUSTED_FRACTION = 1 / 8
AMPLITUDE_EXPONENT = 0.45  # frames are weighted by this power of their amplitude
# Two clusters are linked by exp(this × correlation), so that a few close matches outweigh many
# loose ones.
LINK_SHARPNESS = 18
MIN_BIN_DISTANCE = 14  # closer bins share their errors, so they do not vote for each other
HARMONIC_DELAY_WEIGHT = 0.4  # the delay cue's weight: echoes distort a single bin's phase
# Of the vote, round by round: it is annealed to a hard decision.
INVERSE_TEMPERATURES = (9,) * 8 + (15, 30)
SINKHORN_STEPS = 4  # normalise rows and columns, so that no two clusters get one source


def permute(values: Array, permutations: Array) -> Array:
    """Reorder the first axis of `(sources, frequencies, ...)` at each frequency."""
    return values[permutations.T, np.arange(len(permutations))]


def best_permutations(agreement: Array) -> Array:
    """Those with the most agreement in all, from `(frequencies, places, clusters)`."""
    n = agreement.shape[1]
    if n > MAX_ENUMERATED:
        return np.array([linear_sum_assignment(-table)[1] for table in agreement])
    every = np.array(list(itertools.permutations(range(n))))
    return every[agreement[:, np.arange(n), every].sum(axis=2).argmax(axis=1)]


def standardize(envelopes: Array) -> Array:
    """Zero mean and unit norm over the frames, so that inner products are correlations."""
    centred = envelopes - envelopes.mean(axis=2, keepdims=True)
    centred /= np.sqrt(np.vecdot(centred, centred))[..., None] + 1e-6
    return centred


def align_pairwise(masks: Array) -> Array:
    """Match frequencies in pairs, then the pairs in pairs, and so on."""
    envelopes, permutations = standardize(masks), _identity(masks)
    width = 1
    while envelopes.shape[1] > 1:
        envelopes = np.pad(envelopes, ((0, 0), (0, envelopes.shape[1] % 2), (0, 0)))
        lower, upper = envelopes[:, ::2], envelopes[:, 1::2]
        matches = best_permutations(inner(standardize(lower), standardize(upper)))
        envelopes = lower + permute(upper, matches)
        moves = np.hstack([_identity(lower), matches]).reshape(-1, len(masks))
        moves = moves.repeat(width, axis=0)[: len(permutations)]
        permutations = np.take_along_axis(permutations, moves, axis=1)
        width *= 2
    return permutations


class Aligner:
    """Aligns masks of the microphones' `(channels, frequencies, frames)` spectra."""

    def __init__(self, heard: Array, frequencies: Array) -> None:
        self._frequencies = frequencies
        self._voiced = slice(np.searchsorted(frequencies, VOICED_BAND_HZ) + 1)
        powers = heard.real**2 + heard.imag**2
        amplitudes = np.sqrt(powers.sum(axis=0)) + 1e-12
        self._shares = powers * amplitudes**-2
        self._loudness = (amplitudes / amplitudes.mean(axis=1, keepdims=True)) ** AMPLITUDE_EXPONENT
        self._cross = heard[1:] * heard[:-1].conj() * amplitudes**-2
        self._steering = steering_vectors(frequencies, DELAYS)

    def by_stretches(self, masks: Array) -> Array:
        """Swap two sources over whole stretches of the spectrum, for as long as that helps."""
        edges, phases = _stretch_edges(self._frequencies), self._phases(masks)
        count = len(edges) - 1
        envelopes = standardize(_pooled(standardize(masks), edges))
        envelopes = np.dstack([envelopes, LEVEL_WEIGHT**0.5 * _pooled(self._levels(masks), edges)])
        stretches = itertools.starmap(slice, itertools.pairwise(edges))
        gcc = np.stack([gcc_phat(phases[:, k], self._steering[k]) for k in stretches], axis=1)
        first, last = np.triu_indices(count)
        runs = (first[:, None] <= np.arange(count)) & (np.arange(count) <= last[:, None])
        permutations = _identity(envelopes)
        pairs = [list(pair) for pair in itertools.combinations(range(len(masks)), 2)]
        for _ in range(count):
            gains = np.array([_swap_gains(envelopes[pair], gcc[pair], runs) for pair in pairs])
            if gains.max(initial=0) < 1e-5:
                break
            best, run = np.unravel_index(gains.argmax(), gains.shape)
            pair, inside = pairs[best], runs[run]
            for values in (envelopes, gcc, permutations.T):
                values[np.ix_(pair, inside)] = values[np.ix_(pair[::-1], inside)]
        return permutations.repeat(np.diff(edges), axis=0)

    def by_harmonics(self, masks: Array) -> Array:
        """Let each cluster of the voiced band follow those most like it, wherever they lie."""
        permutations, voiced = _identity(masks), self._voiced
        masks = masks[:, voiced] * self._loudness[voiced]
        edges = _edges(np.cumsum(np.maximum(self._frequencies[voiced] / UNPOOLED_BAND_HZ, 1) ** -2))
        links = _links(_pooled(standardize(masks), edges), edges[:-1])

        phases = self._phases(masks)
        delays = gcc_phat(phases[:, voiced], self._steering[voiced]).argmax(axis=2)
        in_delay = inner(phases, self._steering[voiced, delays].swapaxes(0, 1)).real
        levels = self._levels(masks)
        in_level = levels.swapaxes(0, 1) @ levels.mean(axis=1).T
        in_place = (in_delay / phases.shape[2] + LEVEL_WEIGHT * in_level).swapaxes(0, 1)
        in_place = _pooled(in_place, edges).swapaxes(0, 1)

        votes = _vote(links, in_place, trusted=edges[:-1] >= UNTRUSTED_FRACTION * edges[-1])
        permutations[voiced] = best_permutations(votes.mT).repeat(np.diff(edges), axis=0)
        return permutations

    def _levels(self, masks: Array) -> Array:
        """`(sources, frequencies, channels)`: how a source's power divides, less the others'."""
        levels = inner(masks, self._shares[:, : masks.shape[1]]).swapaxes(0, 1)
        levels /= levels.sum(axis=2, keepdims=True) + 1e-20
        return levels - levels.mean(axis=0)

    def _phases(self, masks: Array) -> Array:
        """`(sources, frequencies, pairs of adjacent microphones)`: unit cross-spectra."""
        phases = phase_transform(inner(masks, self._cross[:, : masks.shape[1]]).swapaxes(0, 1))
        return phases - phases.mean(axis=0)  # what all sources share is the diffuse field


def _identity(values: Array) -> Array:
    return np.tile(np.arange(len(values)), (values.shape[1], 1))


def _swap_gains(envelopes: Array, gcc: Array, runs: Array) -> Array:
    """How much better two sources would agree with themselves, if swapped over each run."""
    count, inside = runs.shape[1], runs.astype(np.float32)
    contrast = envelopes[0] - envelopes[1]
    in_time = -2 * np.sum(inside @ (contrast @ contrast.T) * (1 - inside), axis=1) / count**2
    moved, totals = np.tensordot(inside, gcc[1] - gcc[0], 1), gcc.sum(axis=1)
    peaks = (totals[0] + moved).max(axis=2) + (totals[1] - moved).max(axis=2)
    in_delay = (peaks - totals.max(axis=2).sum(axis=0)).mean(axis=1) / count
    return in_time + STRETCH_DELAY_WEIGHT * in_delay


def _vote(links: Array, in_place: Array, trusted: Array) -> Array:
    """`(pools, clusters, places)`: the support for each place, spreading from the trusted pools."""
    n = in_place.shape[1]
    beliefs = np.where(trusted[:, None, None], np.eye(n), 1 / n).astype(np.float32)
    for confidence in INVERSE_TEMPERATURES:
        votes = (links @ beliefs.reshape(-1, n)).reshape(beliefs.shape) + 1e-20
        votes = n * votes / votes.sum(axis=(1, 2), keepdims=True) + HARMONIC_DELAY_WEIGHT * in_place
        beliefs = np.exp(confidence * (votes - votes.max(axis=2, keepdims=True))) + 1e-9
        for axis in (1, 2) * SINKHORN_STEPS:
            beliefs /= beliefs.sum(axis=axis, keepdims=True)
    return votes


def _links(envelopes: Array, positions: Array) -> Array:
    """How far each cluster vouches for each other. Both axes run over pools, then clusters."""
    n, count, _ = envelopes.shape
    flat = standardize(envelopes).swapaxes(0, 1).reshape(count * n, -1)
    links = np.exp((LINK_SHARPNESS * flat) @ flat.T)
    apart = abs(positions[:, None] - positions) > MIN_BIN_DISTANCE
    return (links.reshape(count, n, -1) * apart.repeat(n, axis=1)[:, None]).reshape(links.shape)


def _stretch_edges(frequencies: Array) -> Array:
    pitch = STRETCHES * np.log1p(frequencies / KNEE_HZ) / np.log1p(SPEECH_BAND_HZ / KNEE_HZ)
    return np.union1d(_edges(pitch), [band.start for band in split(len(frequencies))])


def _edges(scale: Array) -> Array:
    """Where a rising scale passes each whole number, and its end."""
    return np.append(np.unique(scale[:-1].astype(int), return_index=True)[1], len(scale))


def _pooled(values: Array, edges: Array) -> Array:
    """The means of `(sources, frequencies, ...)` between the edges."""
    return np.add.reduceat(values, edges[:-1], axis=1) / np.diff(edges).astype(np.float32)[:, None]
