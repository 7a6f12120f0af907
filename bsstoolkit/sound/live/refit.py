"""Fit a room again from the last fit, in steps short enough to lie between a stream's hops."""

from collections.abc import Iterator

import numpy as np

from bsstoolkit.algorithms.cacgmm import CACGMM
from bsstoolkit.algorithms.noise_floor import noise_prior
from bsstoolkit.signals.recording import Array
from bsstoolkit.sound.room import Room
from bsstoolkit.sound.room.masks import Clustering, random_activity
from bsstoolkit.sound.room.refinement import Refinement
from bsstoolkit.sound.room.spectra import Spectra

BAND_MEAN_WEIGHT = 0.95  # the initial masks are mostly the band's mean, so that old errors can heal
WARM_STEPS = 6  # EM iterations with each frequency on its own
TOLERANCE_FACTOR = 8.0  # a refit stops earlier than an offline fit, since the next carries on


def refit(
    room: Room, spectra: Spectra, rng: np.random.Generator, *, warm: bool = True
) -> Iterator[Room | None]:
    """None after each step, and last the room of `spectra`, with its sources in any order."""
    count = len(room.groups)
    clustering = Clustering(spectra, count, noise_prior(spectra.white) if room.n_noise else None)
    spatial = room.at(clustering.bins).spatial(
        spectra.whitening[clustering.bins, : len(clustering.white)]
    )
    spatial /= abs(spatial).max(axis=(2, 3), keepdims=True) + 1e-300
    activity = random_activity(spectra, count, rng)
    yield None

    for band in clustering.bands:
        clustering.mixtures.append(
            _resumed(clustering, band, spatial, count)
            if warm
            else clustering.cluster(band, activity)
        )
        yield None
    yield from clustering.align(rounds=1)
    masks: list[Array] = []
    for part in clustering.all_masks():
        if masks:  # a band above the clustered one took a step of its own
            yield None
        masks.append(part)

    refinement, fits = Refinement(spectra, np.concatenate(masks, axis=1), rng, room.n_noise), []
    for number in range(len(refinement.bands)):
        fits.append(refinement.fit(number, TOLERANCE_FACTOR))
        yield None
    yield refinement.room(fits)


def _resumed(clustering: Clustering, band: slice, spatial: Array, count: int) -> CACGMM:
    """The band's mixture, fitted from the classes' earlier spatial covariance matrices."""
    loaded = spatial[:, band] + 1e-9 * np.eye(spatial.shape[2])
    masks = clustering.mixture(band, spatial=loaded).masks[:count]
    blurred = (1 - BAND_MEAN_WEIGHT) * masks + BAND_MEAN_WEIGHT * masks.mean(axis=1, keepdims=True)
    mixture = clustering.mixture(band, masks=blurred)
    mixture.fit(WARM_STEPS)
    return mixture
