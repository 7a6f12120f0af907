"""A first separation, as masks: cACGMM at each frequency, and permutation alignment across them."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from bsstoolkit.algorithms.cacgmm import CACGMM
from bsstoolkit.algorithms.permutation_alignment import (
    SPEECH_BAND_HZ,
    Aligner,
    align_pairwise,
)
from bsstoolkit.signals.bands import BAND, split
from bsstoolkit.signals.recording import Array
from bsstoolkit.signals.threads import each
from bsstoolkit.sound.room.spectra import Spectra

HELD_POWER = 0.999  # the clustered band holds at least this share of the power
FREE_STEPS = 10  # EM iterations with each frequency on its own
GUIDED_STEPS = 4  # EM iterations with the neighbouring frequencies as a prior
ROUNDS = 2  # times that the masks are aligned and clustered again; a third gains nothing


class Clustering:
    """A cACGMM for each band of the spectra, whose sources are brought into one order.

    There are `count` sources, and after them a noise class if `noise` gives its prior. Only the
    `bins` that hold the sound are clustered. Each band above follows the timing of the one below.
    """

    def __init__(self, spectra: Spectra, count: int, noise: Array | None = None) -> None:
        classes = count + (noise is not None)
        self._all = spectra.white[: max(classes, 2)]  # the weaker components would be overfitted
        self._count, self._noise = count, noise
        self.bins = slice(_bandwidth(spectra))
        self.white = self._all[:, self.bins]
        self.bands = split(self.white.shape[1])
        self.mixtures: list[CACGMM] = []
        clustered = spectra.at(self.bins)
        self._aligner = Aligner(clustered.heard(), clustered.frequencies)

    @property
    def masks(self) -> Array:
        """`(classes, frequencies, frames)`: how likely each class is to dominate each point."""
        return np.concatenate([mixture.masks for mixture in self.mixtures], axis=1)

    def mixture(self, band: slice, **start: Array) -> CACGMM:
        """The band's mixture, at a start that `CACGMM` takes."""
        noise = None if self._noise is None else self._noise[band]
        return CACGMM(self.white[:, band], noise=noise, **start)

    def cluster(self, band: slice, activity: Array) -> CACGMM:
        """The band's mixture, fitted from `(sources, frames)`: a guess of who sounds when."""
        mixture = self.mixture(band, masks=activity[:, None])
        mixture.fit(FREE_STEPS)
        mixture.permute(align_pairwise(self._sources(mixture.masks)))
        return mixture

    def align(self, rounds: int) -> Iterator[None]:
        """Align the `mixtures` and cluster again, with a pause after each step for a stream."""
        for _ in range(rounds):
            for method in (self._aligner.by_stretches, self._aligner.by_harmonics):
                self._permute(method)
                yield
            each(lambda mixture: mixture.fit_guided(GUIDED_STEPS), self.mixtures, label="Aligning")
            yield
        self._permute(self._aligner.by_harmonics)
        yield

    def all_masks(self) -> Iterator[Array]:
        """The masks at every frequency: those of the clustered band, then of each band above."""
        masks, top = self.masks, self.bins.stop
        yield masks
        for band in split(self._all.shape[1] - top) if top < self._all.shape[1] else ():
            bins = slice(top + band.start, top + band.stop)
            activity = masks[: self._count, -BAND // 2 :].mean(axis=1, keepdims=True)
            noise = None if self._noise is None else self._noise[bins]
            mixture = CACGMM(self._all[:, bins], masks=activity, noise=noise)
            mixture.fit_guided(GUIDED_STEPS)
            yield (masks := mixture.masks)

    def _permute(self, method: Callable[[Array], Array]) -> None:
        permutations = method(self._sources(self.masks))
        each(CACGMM.permute, self.mixtures, [permutations[band] for band in self.bands])

    def _sources(self, masks: Array) -> Array:
        """Noise silences all sources at once, which would make any two look alike."""
        return masks if self._noise is None else masks[:-1] + masks[-1] / self._count


def find_masks(
    spectra: Spectra,
    count: int,
    rng: np.random.Generator,
    noise: Array | None = None,
    activity: Array | None = None,
) -> Array:
    """The masks of a whole `Clustering`, from a guess of the `activity` or a random one."""
    clustering = Clustering(spectra, count, noise)
    start = random_activity(spectra, count, rng) if activity is None else activity
    cluster = partial(clustering.cluster, activity=start)
    clustering.mixtures = each(cluster, clustering.bands, label="Clustering")
    list(clustering.align(ROUNDS))
    return np.concatenate(list(clustering.all_masks()), axis=1)


def _bandwidth(spectra: Spectra) -> int:
    """How many bins hold speech, or more if the sound itself lies higher."""
    powers = np.cumsum(spectra.variances.sum(axis=0))
    speech = np.searchsorted(spectra.frequencies[:-1], SPEECH_BAND_HZ)
    return int(max(speech, np.searchsorted(powers, HELD_POWER * powers[-1]))) + 1


def random_activity(spectra: Spectra, count: int, rng: np.random.Generator) -> Array:
    return rng.dirichlet(np.ones(count), spectra.white.shape[2]).T
