"""Fit each seat's spatial covariance matrices by guided source separation, on a bounded sample."""

from dataclasses import replace
from typing import cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import next_fast_len
from scipy.ndimage import uniform_filter1d

from bsstoolkit.algorithms.cacgmm import likelihoods
from bsstoolkit.progress import progress
from bsstoolkit.signals.batched import OuterProducts, combine, inner
from bsstoolkit.signals.recording import Array, Recording, Span, spread
from bsstoolkit.signals.stft import transform
from bsstoolkit.signals.threads import each
from bsstoolkit.signals.whitening import Whitening, whiten
from bsstoolkit.sound.conversation import masks
from bsstoolkit.sound.conversation.cues import FLOOR_QUANTILE, block_length
from bsstoolkit.sound.conversation.diarization import Diarization
from bsstoolkit.sound.conversation.masks import GROUP, blurred, pooled
from bsstoolkit.sound.conversation.model import Conversation
from bsstoolkit.sound.conversation.places import NOBODY
from bsstoolkit.sound.conversation.talkers import Seat
from bsstoolkit.sound.moving.model import fingerprint
from bsstoolkit.sound.room.spectra import MOST_ROWS, RANK_TOLERANCE

FRAME_SECONDS = 0.384  # longer frames hold more of the echoes, but blur a head's movements
TOP_HZ = 8000.0  # above it speech is faint, and comes and goes with the octave below
EXCERPT_BLOCKS = 64  # about 4 s
MAX_EXCERPTS = 8  # for each seat: more hardly improve its filters
MAX_VALUES = 2**24  # samples in the frames of a fit, which bounds its memory
MIN_FRAMES = 192  # that are wanted all the same, of a short clip or a large array
EM_STEPS = 3  # two more gain only 0.1 dB
LOADING = 1e-3  # of the diagonal, which keeps the matrices invertible in single precision
NOISE_EXCESS = 2.0  # the noise's mean power, over its geometric mean at the quietest points


def choose_excerpts(
    seats: list[Seat], recording: Recording, most: int = MAX_EXCERPTS
) -> list[Span]:
    """Up to `most` stretches for each seat, however seldom it sounds, and as many for the noise."""
    turns, block = (
        np.array([seat.turns for seat in seats]),
        block_length(cast(float, recording.rate)),
    )
    starts = np.arange(0, turns.shape[1], EXCERPT_BLOCKS)
    talking = turns.sum(axis=0)
    weights = np.vstack([turns / np.maximum(talking, 1) ** 2, talking == 0])
    chosen: set[Span] = set()
    for amounts in np.add.reduceat(weights, starts, axis=1):
        # The best are preferred, but from all over the recording, since heads drift.
        best = np.argsort(-amounts, kind="stable")[: max(most, np.sum(amounts > amounts.max() / 2))]
        firsts = sorted(starts[best[amounts[best] > 0]].tolist())
        chosen |= set(spread([(k * block, (k + EXCERPT_BLOCKS) * block) for k in firsts], most))
    edges = sorted(chosen)
    return [(max(a, c), min(b, d)) for a, b in edges for c, d in recording.spans if a < d and c < b]


def fit_conversation(
    sensors: Recording, found: Diarization, microphone: int | str | None, *, denoise: bool
) -> Conversation:
    """The model with each talker at `microphone`, or at their "nearest"."""
    rate, seats = cast(float, sensors.rate), found.seats
    block = block_length(rate)
    spectra, centres, scale = _read_spectra(sensors, choose_excerpts(seats, sensors), rate)
    whitening = _whitening(spectra)
    white = combine(whitening.matrix.astype(np.complex64), spectra)
    del spectra
    top = int((white.shape[1] - 1) * min(2 * TOP_HZ / rate, 1)) // GROUP * GROUP
    turns = uniform_filter1d(np.array([seat.turns for seat in seats], np.float32), 3)
    presence = np.array([seat.presence for seat in seats], np.float16)
    guide = turns.take(centres // block, axis=1, mode="clip").clip(0)
    covariances, powers = _guided_em(white, top, guide)
    forth, back = (part.astype(np.complex64) for part in (whitening.matrix, whitening.inverse))
    model = Conversation(
        forth, back, scale, covariances, powers, top, presence, block, tuple(found.owners)
    )

    levels = model.levels
    # The loudest comes first: by the first microphone, so that `microphone` moves nothing.
    order = np.arange(found.count) if found.names else np.argsort(-levels[:, 0])
    if len(set(sensors.channel_files)) > 1 and found.count > 1:
        levels = levels / levels.sum(axis=0)  # separate files have unrelated gains
    nearest = np.take(found.microphones or levels.argmax(axis=1), order)
    seconds = [round(change * block / rate, 2) for change in found.changes]
    return replace(
        model,
        owners=tuple(np.r_[np.argsort(order), NOBODY][found.owners].tolist()),
        microphone=tuple(nearest.tolist()) if isinstance(microphone, str) else microphone or 0,
        has_noise=denoise,
        fingerprint=fingerprint(sensors),
        movements=tuple((second, second) for second in seconds),
        names=found.names,
    )


def _read_spectra(sensors: Recording, spans: list[Span], rate: float) -> tuple[Array, Array, float]:
    """The spectra of the spans, the sample at each frame's centre, and the scale divided out."""
    joined: list[Span] = []
    for start, stop in spans:
        joined.append((joined.pop()[0] if joined and joined[-1][1] == start else start, stop))
    lengths = [stop - start for start, stop in joined]
    wanted = min(FRAME_SECONDS * rate, max(lengths) / 4, sum(lengths) / 24)
    length = 2 * GROUP * next_fast_len(max(int(wanted / (2 * GROUP)), GROUP), real=True)
    hop = length // (2 if sum(lengths) > MIN_FRAMES * length / 3 else 4)
    hop = max(hop, sum(lengths) // max(MAX_VALUES // (length * sensors.n_channels), MIN_FRAMES))
    spectra, centres, scale = [], [], 0.0
    for start, stop in (span for span in joined if span[1] - span[0] >= length):
        samples = sensors.window(start, stop)
        scale = scale or float(abs(samples).max())
        samples = (samples / (scale or 1)).astype(np.float32)
        spectra.append(transform(sliding_window_view(samples, length, axis=1)[:, ::hop]))
        centres.append(start + length // 2 + hop * np.arange(spectra[-1].shape[2]))
    return np.concatenate(spectra, axis=2), np.concatenate(centres), scale


def _whitening(spectra: Array) -> Whitening:
    """At each frequency, to at most `MOST_ROWS` principal components."""

    def covariance(band: slice) -> Array:
        exact = spectra[:, band].astype(complex)  # the weakest components need double precision
        return inner(exact, exact.conj()) / spectra.shape[2]

    covariances = np.concatenate(each(covariance, masks.bands(spectra.shape)))
    return whiten(covariances, rank=min(len(spectra), MOST_ROWS), tolerance=RANK_TOLERANCE)


def _guided_em(white: Array, top: int, guide: Array) -> tuple[Array, Array]:
    """`Conversation.covariances` and `powers`, for `(seats, frames)` of who sounds when.

    The frequencies from `top` up take no part in it, and follow the masks of the octave below.
    """
    low = white[:, :top]
    bands = masks.bands(low.shape)
    products = each(lambda band: OuterProducts(low[:, band]), bands)
    variances = (np.mean(low.real**2 + low.imag**2, axis=0) + 1e-6)[None]
    floor = np.quantile(blurred(pooled(variances[0])), FLOOR_QUANTILE, axis=1)
    floor = uniform_filter1d(floor, 3).repeat(GROUP).astype(np.float32)
    noise = masks.noise_share(variances[0] / floor[:, None])
    shares = guide / np.maximum(guide.sum(axis=0), 1)
    weights = (np.r_[shares[:, None] * (1 - noise), noise[None]] ** 3).repeat(GROUP, axis=1) + 1e-9

    def maximize(products: OuterProducts, band: slice) -> tuple[Array, Array, Array]:
        covariances = _normalized(products.means(weights[:, band] / variances[:, band]))
        inverses, sizes = masks.precisions(covariances)
        return covariances.swapaxes(1, 3), sizes, products.traces(inverses)

    for remaining in progress(range(EM_STEPS - 1, -1, -1), "Fitting the room"):
        parts = zip(*each(maximize, products, bands), strict=True)
        covariances, sizes, variances = (np.hstack(part) for part in parts)
        floor = _noise_power(variances[-1], weights[-1] * noise.repeat(GROUP, axis=0))
        if remaining:
            noise = masks.noise_share(variances[-1] / floor[:, None])
            weights = (
                masks.find_masks(likelihoods(variances * sizes, len(low)), noise, guide) + 1e-9
            )
    fits = [(covariances.swapaxes(1, 3), np.r_[np.mean(weights * variances, axis=2)[:-1], [floor]])]

    octave, high = weights[:, top // 2 :].mean(axis=1, keepdims=True), white[:, top:]
    fits += each(lambda band: _follow(high[:, band], octave), masks.bands(high.shape))
    covariances, powers = (np.concatenate(part, axis=-1) for part in zip(*fits, strict=True))
    return covariances, powers


def _follow(white: Array, weights: Array) -> tuple[Array, Array]:
    """Covariances and powers at frequencies that all have the same `(classes, 1, frames)` masks."""
    powers = np.mean(white.real**2 + white.imag**2, axis=0) + 1e-6
    covariances = _normalized(OuterProducts(white).means(weights**2 / powers))
    own = np.mean(weights * powers, axis=2)
    own[-1] = _noise_power(powers, weights[-1] ** 2)
    return covariances, own


def _normalized(sums: Array) -> Array:
    n = sums.shape[1]
    covariances = sums / (np.einsum("kiif->kf", sums.real)[:, None, None] / n)
    covariances[:, range(n), range(n)] += LOADING
    return covariances


def _noise_power(variances: Array, weights: Array) -> Array:
    """From the geometric mean, which the speech in a few of the points hardly raises."""
    return NOISE_EXCESS * np.exp(np.vecdot(weights, np.log(variances)) / weights.sum(axis=1))
