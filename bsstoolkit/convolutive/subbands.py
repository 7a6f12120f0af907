"""A second path to the filters: ICA in narrow bands, and permutation alignment.

With one sensor to spare the subspaces say little, and independence has to say it all. Within a
narrow band a short filter is nearly a gain, and from one band to the next it changes little.
"""

import numpy as np

from bsstoolkit.algorithms.permutation_alignment import align_pairwise, permute
from bsstoolkit.convolutive.likelihood import Filters
from bsstoolkit.convolutive.order_selection import ROBUST_SCALE, nearest_filter
from bsstoolkit.signals.batched import OuterProducts, sweep
from bsstoolkit.signals.frames import Frames
from bsstoolkit.signals.recording import Array
from bsstoolkit.signals.whitening import whiten

BAND_BINS = 4  # frequency bins that are pooled into one band
SWEEPS = 15  # of iterative projection; a start needs no full convergence
RESPONSE_ERROR = 0.01  # typical squared angle between a band's estimated and true response
TAP_PENALTY = 3.0  # cost of one more tap, in the units of the summed log squared angles
PATIENCE = 5  # filter lengths that are tried beyond the best so far


def subband_filters(frames: Frames, count: int, lengths: range) -> Filters:
    """One filter for each source, with one of these `lengths`."""
    # Long filters turn within a few bins, so their bands are single bins.
    width = BAND_BINS if 8 * BAND_BINS * lengths[0] <= frames.length else 1
    responses, powers = _diagonalize(frames.spectra, count, width)
    responses = permute(responses, align_pairwise(np.log(powers)))
    return [filter_along(response, lengths) for response in responses]


def _diagonalize(spectra: Array, count: int, width: int) -> tuple[Array, Array]:
    """The responses `(sources, bands, sensors)`, and the powers `(sources, bands, frames)`."""
    n_bins, n_sensors, n_frames = spectra.shape
    n_bands = n_bins // width - (n_bins % 2) * (1 + (width == 1))
    bands = np.roll(spectra, -width // 2, axis=0)[: n_bands * width]
    bands = bands.reshape(n_bands, width, n_sensors, n_frames)
    x = bands.swapaxes(1, 2).reshape(len(bands), n_sensors, -1)
    whitening = whiten(x @ x.conj().mT / x.shape[2], rank=count, tolerance=1e-8)
    sets = OuterProducts((whitening.matrix @ x).swapaxes(0, 1).astype(np.complex64))
    W = np.repeat(np.eye(count, dtype=np.complex64)[..., None], len(x), axis=2)
    inverse = W.copy()
    for _ in range(SWEEPS):
        powers = sets.diagonals(W).reshape(count, len(x), width, n_frames).mean(axis=2)
        powers += 1e-2 * powers.mean(axis=2, keepdims=True)
        sweep(W, inverse, sets.means(np.tile(1 / powers, width)))
    return (whitening.inverse @ inverse.T.conj()).transpose(2, 0, 1), powers


def filter_along(response: Array, lengths: range) -> Array:
    """The filter whose direction follows most of `(bands, sensors)`, which omit 0 Hz if real."""
    unit = response / np.linalg.norm(response, axis=1, keepdims=True)
    across = np.eye(unit.shape[1]) - unit[:, :, None] * unit.conj()[:, None]
    # No band is centred on either end of a real spectrum; a complex one's last band is at zero.
    if len(unit) % 2:
        unit, across = np.pad(unit, ((1, 1), (0, 0))), np.pad(across, ((1, 1), (0, 0), (0, 0)))
    else:
        unit, across = np.roll(unit, 1, axis=0), np.roll(across, 1, axis=0)
    scale, trials = ROBUST_SCALE * (unit.shape[1] - 1), []
    for taps in lengths[: max(len(response) // 2 + 1 - lengths[0], 1)]:
        candidate, loss = nearest_filter(unit, across * scale / RESPONSE_ERROR, taps)
        trials.append((loss / scale + TAP_PENALTY * taps, taps, candidate))
        if taps > min(trials)[1] + PATIENCE:
            break
    return min(trials)[2]
