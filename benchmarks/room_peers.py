"""The blind separators of pyroomacoustics, and the measure that all methods are scored by."""

import fast_bss_eval
import numpy as np
import pyroomacoustics as pra
from scipy.signal import ShortTimeFFT, get_window

from benchmarks.scenes import Scene

PEERS = ("AuxIVA", "ILRMA", "FastMNMF2")
AT_DEFAULT = "FastMNMF2, 30 iterations"  # as pyroomacoustics runs it when told nothing
FRAME, HOP, ITERATIONS, BASES = 4096, 1024, 100, 8


def run_peer(peer: str, scene: Scene) -> np.ndarray | None:
    """`(sources, samples)` at the first microphone, or None where the method does not apply."""
    count, (channels, samples) = len(scene.sources), scene.mixture.shape
    if count > channels and not peer.startswith("FastMNMF2"):
        return None
    transform = ShortTimeFFT(get_window("hann", FRAME), HOP, scene.rate)
    spectra = transform.stft(scene.mixture).T
    np.random.seed(0)  # noqa: NPY002 (the peers draw from the global generator)
    if peer == "AuxIVA":
        found = pra.bss.auxiva(spectra, count, ITERATIONS)
    elif peer == "ILRMA":  # it needs as many microphones as sources, so it gets the widest few
        picked = np.linspace(0, channels - 1, count).round().astype(int)
        found = pra.bss.ilrma(spectra[..., picked], count, ITERATIONS, n_components=BASES)
    else:
        found = pra.bss.fastmnmf2(spectra, count, 30 if peer == AT_DEFAULT else ITERATIONS, BASES)
    return transform.istft(found.T, k1=samples)


def improvement(estimates: np.ndarray, scene: Scene) -> float:
    """Mean SDR in dB against the images at the first microphone, less the mixture's."""
    images = scene.images[:, 0]
    unprocessed = -fast_bss_eval.sdr_loss(scene.mixture[:1], images, pairwise=True)
    return float(fast_bss_eval.sdr(images, estimates).mean() - unprocessed.mean())
