"""When the sources of a sound moved, found with no separation.

The directions heard in a block of half a second are a blend of one pattern for each place that
sounded. So the blocks of n still sources, whoever speaks when, lie in a plane of n − 1 dimensions.
Somebody moved where two such planes, one before and one after, fit much better than one.

For the blend: B. Laufer-Goldshtein, R. Talmon and S. Gannot, "Data-driven source separation based
on simplex analysis", 2018.
"""

import numpy as np
from scipy.fft import next_fast_len
from scipy.ndimage import uniform_filter1d

from bsstoolkit.signals.recording import Array
from bsstoolkit.signals.stft import transform

FRAME_SECONDS = 0.064  # short, so that few points hold two talkers
SHORTEST_FRAME = 64
BLOCK = 8  # frames, over which the share of reverberation evens out
VOICE = (200.0, 4000.0)  # Hz: lower, close microphones hear no direction; higher, little sound
MOST_CHANNELS = 4  # a pattern's size grows with their square
BANDS = 16
FLOOR_QUANTILE = 0.1  # of a band's power, that is taken as its noise floor
ABOVE_FLOOR = 2.5  # mean ratio of a band's power to its floor; a steady noise stays under 2
MIN_BLOCK_POWER = 0.01  # of a loud block's power: softer sound is a rustle in a pause
MIN_POINT_POWER = 0.3  # of a frequency's median power: softer points are reverberation
BACKGROUND, AROUND = 0.2, 17  # the share of points that hold no talker, by so many frequencies
CONTRAST = 0.25  # of a clear talker's squared distance from the background
DAMPING = 0.01  # components weaker than this share of the strongest are mostly noise
SPARE_DIMENSIONS = 3  # kept beyond those of still sources
FACTORING_STEPS = 4
CHANCE, CHANCE_A_BLOCK = 1.05, 0.008  # in blocks: what a cut gains in still scenes, with a margin


def frame_length(rate: float) -> int:
    return max(2 * next_fast_len(int(FRAME_SECONDS * rate / 2) or 1, real=True), SHORTEST_FRAME)


def voice_band(length: int, rate: float) -> slice:
    """The frequencies of a frame at which a voice is loud and has a direction."""
    low, high = (round(min(edge / rate, 0.5) * length) for edge in VOICE)
    return slice(min(low, high // 8), high)


def block_spectra(block: Array, rate: float) -> Array:
    """`(frequencies, channels, frames)`: what is needed of a block of `BLOCK` frames."""
    rows = np.unique(np.linspace(0, len(block) - 1, MOST_CHANNELS).round().astype(int))
    frames = block[rows].reshape(len(rows), BLOCK, -1)
    return transform(frames)[:, voice_band(frames.shape[2], rate)].swapaxes(0, 1).copy()


def band_powers(powers: Array) -> Array:
    """Sum `(..., frequencies)` powers over `BANDS` bands, in which a steady noise varies little."""
    edges = np.unique(np.arange(BANDS) * powers.shape[-1] // BANDS)
    return np.add.reduceat(powers, edges, axis=-1)


def sounding(spectra: Array) -> Array:
    """Which of the blocks' spectra hold more than a steady noise, whose place is no talker's."""
    powers = band_powers(np.sum(spectra.real**2 + spectra.imag**2, axis=2).mT)
    levels = powers.mean(axis=1)
    floor = np.quantile(powers, FLOOR_QUANTILE, axis=(0, 1)) + 1e-12 * levels.max() + 1e-300
    loud = levels.sum(axis=1) > MIN_BLOCK_POWER * np.quantile(levels.sum(axis=1), 0.9)
    return loud & (np.mean(levels / floor, axis=1) > ABOVE_FLOOR)


def compare_blocks(spectra: Array) -> tuple[Array, Array]:
    """The inner products of the blocks' centred patterns, and which differ from the background."""
    count, n_frequencies, n_channels, _ = spectra.shape
    vectors = (spectra / abs(spectra).max()).astype(np.complex64).transpose(1, 2, 0, 3)
    vectors = vectors.reshape(n_frequencies, n_channels, -1)
    powers = np.sum(vectors.real**2 + vectors.imag**2, axis=1, keepdims=True) + 1e-24
    weights = np.sqrt(
        powers / (powers + MIN_POINT_POWER * np.median(powers, axis=2, keepdims=True))
    )
    vectors *= weights / np.sqrt(powers)
    variances, axes = np.linalg.eigh(vectors @ vectors.conj().mT)
    scales = np.sqrt(variances + DAMPING * variances[:, -1:] + 1e-12)
    vectors = (axes / scales[:, None]).conj().mT @ vectors
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-12

    # Soft by the frequencies around, since a point's own power depends on its direction.
    around = uniform_filter1d(np.log(powers), AROUND, axis=0)
    soft = vectors * (around <= np.quantile(around, BACKGROUND, axis=2, keepdims=True))
    blocks = (vectors * weights).reshape(n_frequencies, n_channels, count, 2, BLOCK // 2)
    blocks = blocks.transpose(3, 2, 0, 1, 4)
    halves = blocks @ blocks.conj().mT
    patterns = _less(halves.sum(axis=0), halves.sum(axis=(0, 1)))
    # The two halves of a block have noises of their own, which their product leaves out.
    contrasts = np.vecdot(*(_less(half, soft @ soft.conj().mT) for half in halves))
    return (patterns @ patterns.T).astype(float), contrasts > CONTRAST * np.quantile(contrasts, 0.9)


def _less(patterns: Array, reference: Array) -> Array:
    """`(blocks, features)`: each pattern less the reference at the same trace, as real numbers."""
    own, other = (np.einsum("...ii", x.real)[..., None, None] for x in (patterns, reference))
    differences = np.ascontiguousarray(patterns - own * (reference / (other + 1e-12)))
    return differences.reshape(len(patterns), -1).view(np.float32)


def drift(similarities: Array, n_sources: int) -> float:
    """The correlation between nearby blocks of what still sources cannot explain. Theirs is 0."""
    values, vectors = np.linalg.eigh(similarities)
    rest = vectors[:, :-n_sources] * values[:-n_sources] @ vectors[:, :-n_sources].T
    nearby = (np.trace(rest, 1) + np.trace(rest, 2)) / 2
    return float(nearby / (np.trace(rest) + 1e-20) + 1 / len(rest))  # centring took that much


def cut_strengths(similarities: Array, n_sources: int) -> Array:
    """For a cut before each block, what two planes gain over one. Above 1 it is not chance."""
    count = len(similarities)
    points = _principal_factors(similarities, n_sources + SPARE_DIMENSIONS)
    before, after = _misfits(points, n_sources), _misfits(points[::-1], n_sources)[::-1]
    gains = after[0] - np.append(0, before[:-1]) - after
    return gains / (np.trace(similarities) / count + 1e-20) / (CHANCE + CHANCE_A_BLOCK * count)


def _principal_factors(similarities: Array, rank: int) -> Array:
    """`(blocks, rank)` coordinates. A block's own noise lies on the diagonal, and is left out."""
    common = similarities - np.diag(np.diag(similarities))
    for _ in range(FACTORING_STEPS):
        values, vectors = np.linalg.eigh(common)
        points = vectors[:, -rank:] * np.sqrt(np.maximum(values[-rank:], 0))
        np.fill_diagonal(common, np.sum(points**2, axis=1))
    return points


def _misfits(points: Array, n_sources: int) -> Array:
    """For the first one, two, ... points, their squared distance from the best plane."""
    sums, counts = np.cumsum(points, axis=0), np.arange(1, len(points) + 1)
    scatters = np.cumsum(points[:, :, None] * points[:, None], axis=0)
    scatters -= sums[:, :, None] * sums[:, None] / counts[:, None, None]
    return np.linalg.eigvalsh(scatters)[:, ::-1][:, n_sources - 1 :].sum(axis=1)
