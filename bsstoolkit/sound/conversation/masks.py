"""Who dominates each point of a spectrogram, given the spatial covariance matrices.

This is the E-step of guided source separation: a cACGMM whose prior says who may sound when. Within
that, each frame's talkers are inferred from all its frequencies together.

C. Boeddeker, J. Heitkaemper, J. Schmalenstroeer, L. Drude, J. Heymann and R. Haeb-Umbach,
"Front-end processing for the CHiME-5 dinner party scenario", CHiME Workshop 2018.
"""

from functools import reduce

import numpy as np

from bsstoolkit.algorithms.cacgmm import MIN_PRIOR, posterior
from bsstoolkit.signals.batched import OuterProducts, invert
from bsstoolkit.signals.recording import Array

BLOCK_POINTS = 2**14  # of a spectrogram, worked on at once to stay in the cache
GROUP = 4  # neighbouring frequencies that share their powers and priors
NOISE_MARGIN = 2.5  # times the noise's level, at which a point is as likely noise as not
ACTIVITY_STEPS = 4  # of EM; more change nothing audible
STRAY_SHARE = 0.03  # of a frame, that a silent talker gets from echoes that happen to fit
FULL_SHARE = 0.1  # of a frame beyond that, from which a talker counts as fully active


def bands(shape: tuple[int, ...]) -> list[slice]:
    """Blocks of the frequencies of `(..., frequencies, frames)`. Results do not depend on them."""
    step = GROUP * (BLOCK_POINTS // (GROUP * shape[-1]) + 1)
    return [slice(k, min(k + step, shape[-2])) for k in range(0, shape[-2], step)]


def precisions(covariances: Array) -> tuple[Array, Array]:
    """Inverses of `(classes, n, n, frequencies)` matrices over n, and their determinants^(1/n)."""
    inverses, log_determinants = invert(covariances)
    return inverses / covariances.shape[1], np.exp(log_determinants / covariances.shape[1])[
        ..., None
    ]


def class_variances(white: Array, inverses: Array) -> Array:
    """`(classes, frequencies, frames)`: the power that each class would need to explain a point."""
    variances = np.empty((len(inverses), *white.shape[1:]), np.float32)
    for band in bands(white.shape):
        variances[:, band] = OuterProducts(white[:, band]).traces(inverses[..., band])
    return variances


def noise_share(variances: Array) -> Array:
    """`(groups, frames)`: how likely points are to be noise, from their power over the noise's."""
    ratios = np.minimum(blurred(pooled(variances)) / NOISE_MARGIN, 10)
    return np.clip(1 / (1 + ratios * ratios * ratios), 0.01, 0.99)


def find_activity(likelihood: Array, noise: Array, presence: Array) -> Array:
    """`(classes, frames)`, from 0 to 1: who sounds in each frame, of all classes but the last.

    A class's share of a frame is its mixture weight, fitted by EM. The lower its `presence`, the
    larger the share that it must prove.
    """
    sample = likelihood[:, ::GROUP]
    steady, speech = sample[-1] * noise, sample[:-1] * (1 - noise)
    shares = presence / np.float32(len(presence))
    for _ in range(ACTIVITY_STEPS):
        evidence = (1 - noise) / (np.einsum("kft,kt->ft", speech, shares) + steady)
        shares = shares * np.einsum("kft,ft->kt", speech, evidence)
        shares /= shares.sum(axis=0) + FULL_SHARE * len(noise)  # a pause is nobody's
    return np.clip((shares - STRAY_SHARE / (presence + 1e-6)) / FULL_SHARE, 0, 1)


def find_masks(likelihood: Array, noise: Array, activity: Array) -> Array:
    """`(classes, frequencies, frames)`: how likely each class is to dominate each point."""
    shares = activity / np.maximum(activity.sum(axis=0), 1)
    prior = np.concatenate([shares[:, None] * (1 - noise), [1 - shares.sum(axis=0) * (1 - noise)]])
    grouped = likelihood.reshape(len(likelihood), -1, GROUP, likelihood.shape[2])
    around = pooled(posterior(grouped, prior[:, :, None]).reshape(likelihood.shape))
    prior = np.sqrt(prior * (blurred(blurred(around)) + MIN_PRIOR))
    return posterior(grouped, prior[:, :, None]).reshape(likelihood.shape)


def pooled(values: Array) -> Array:
    """The mean over each `GROUP` of the frequencies of `(..., frequencies, frames)`."""
    return reduce(np.add, (values[..., k::GROUP, :] for k in range(GROUP))) / GROUP


def blurred(values: Array, axis: int = -2) -> Array:
    """Each value averaged with its two neighbours along an axis."""
    result = values / 2
    out, sides = result.swapaxes(0, axis), (values / 4).swapaxes(0, axis)
    out[1:] += sides[:-1]
    out[:-1] += sides[1:]
    return result
