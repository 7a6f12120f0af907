"""Guided source separation as a peer: cACGMM from the true turns, and then an MVDR beamformer.

After C. Boeddeker and others, "Front-end processing for the CHiME-5 dinner party scenario", 2018.
The mixture model is fitted once on the whole of a short recording, which is about the context that
the paper takes around each turn. Each turn then gets a beamformer of its own.
"""

import numpy as np
from scipy.ndimage import binary_closing, binary_dilation, find_objects, label

from bsstoolkit.signals.batched import OuterProducts, invert
from bsstoolkit.signals.stft import OVERLAP, istft, stft

FRAME_SECONDS = 0.128  # the paper's 64 ms follow a dereverberation, which is not wanted here
ITERATIONS = 10
LOADING = 1e-4  # keeps the matrices definite in single precision
BAND = 32  # frequencies that are fitted at once


def guided_separation(mixture: np.ndarray, rate: int, active: np.ndarray) -> list[np.ndarray]:
    """The talkers at the first microphone, by the beamformer alone and with the mask after it.

    `active` is `(talkers, ticks)` over the whole recording.
    """
    length = round(FRAME_SECONDS * rate)
    spectra = stft((mixture / mixture.std()).astype(np.float32), length)
    centres = (np.arange(spectra.shape[2]) - 1) * (length // OVERLAP) / mixture.shape[1]
    turns = active.take((centres * active.shape[1]).astype(int), axis=1, mode="clip")
    turns = binary_dilation(turns | binary_closing(turns, np.ones((1, 16))), np.ones((1, 7)))
    guide = np.vstack([turns, np.ones_like(turns[0])]).astype(np.float32)[:, None]
    bands = range(0, spectra.shape[1], BAND)
    masks = np.hstack([_masks(spectra[:, k : k + BAND], guide) for k in bands])

    beams = np.zeros((len(active), *spectra.shape[1:]), np.complex64)
    for beam, own, mask in zip(beams, turns, masks, strict=False):
        for (turn,) in find_objects(label(own)[0]):
            beam[:, turn] = _mvdr(spectra[..., turn].swapaxes(0, 1), mask[:, None, turn])
    return [mixture.std() * istft(y, mixture.shape[1]) for y in (beams, beams * masks[:-1])]


def _masks(spectra: np.ndarray, guide: np.ndarray) -> np.ndarray:
    n, products = len(spectra), OuterProducts(spectra / (np.linalg.norm(spectra, axis=0) + 1e-9))
    masks, distances = guide / guide.sum(axis=0) * np.ones(spectra.shape[1:], np.float32), 1.0
    for _ in range(ITERATIONS):
        shapes = products.means((masks + 1e-9) / distances)
        shapes /= np.einsum("kiif->kf", shapes.real)[:, None, None]
        shapes[:, range(n), range(n)] += LOADING
        precisions, log_determinants = invert(shapes)
        distances = products.traces(precisions)
        logs = -n * np.log(distances) - log_determinants[..., None]
        masks = (
            guide * masks.mean(axis=2, keepdims=True) * (np.exp(logs - logs.max(axis=0)) + 1e-20)
        )
        masks /= masks.sum(axis=0)
    return masks


def _mvdr(x: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Souden's form, on `(frequencies, channels, frames)`."""
    x = x.astype(complex)
    target, others = ((x * weight) @ x.conj().mT for weight in (mask, 1 - mask))
    loading = 1e-6 * np.trace(target + others, axis1=1, axis2=2)[:, None, None] * np.eye(x.shape[1])
    ratio = np.linalg.solve(others + loading, target)
    weights = ratio[:, :, :1] / (np.trace(ratio, axis1=1, axis2=2)[:, None, None] + 1e-20)
    return (weights.conj().mT @ x)[:, 0]
