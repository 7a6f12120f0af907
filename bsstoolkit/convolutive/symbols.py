"""Sources that are streams of digital symbols, such as QPSK, at one sample per symbol.

They are white, so second-order statistics leave them mixed, and cannot undo a square mixture at
all. A constant-modulus equaliser extracts one stream; least squares on its soft decisions gives
its filters; and its part is subtracted before the next is sought. Turbo equalisation then
corrects the decisions.

D. Godard, "Self-recovering equalization and carrier tracking in two-dimensional data communication
systems", IEEE Trans. Communications 28(11), 1980. M. Tüchler, A. Singer and R. Koetter, "Minimum
mean squared error equalization using a priori information", IEEE Trans. Signal Processing 50, 2002.
"""

from itertools import compress
from typing import NamedTuple

import numpy as np

from bsstoolkit.algorithms.equaliser import apply_equaliser, convolve, design_equaliser
from bsstoolkit.algorithms.stacking import stack
from bsstoolkit.convolutive.analysis import MAX_SOURCES
from bsstoolkit.metrics.correlation import correlations
from bsstoolkit.signals.correlation import lagged_correlations
from bsstoolkit.signals.filters import join
from bsstoolkit.signals.recording import Array, Recording
from bsstoolkit.signals.whitening import whiten

DEPTHS = (1, 2, 4, 8, 16, 32)  # taps of the constant-modulus equalisers that are tried in turn
OVERFIT = 3.0  # log-likelihood per equaliser coefficient that fitting mere noise can gain
SEARCHED_SAMPLES = 16_000  # starts × samples of the search: a short burst has more local optima
EM_ROUNDS = 4  # of decisions and parameters in turn; the decisions have settled by then


class Stream(NamedTuple):
    symbols: Array  # (samples,): the posterior means, on a constellation of unit power
    error: float  # their mean squared error
    gain: float  # log-likelihood per sample of the constellation, over a Gaussian's


def symbol_filters(recording: Recording, n_sources: int | None) -> tuple[Array, Array] | None:
    """The filters and the noise's covariance, if symbol streams explain the recording."""
    start, stop = max(recording.spans, key=lambda span: span[1] - span[0])
    x = recording.window(start, min(stop, start + SEARCHED_SAMPLES // 2))
    power = abs(x / (abs(x).max() or 1)) ** 2
    kurtosis = np.mean(np.mean(power**2, axis=1) / (power.mean(axis=1) ** 2 + 1e-30))
    # Mixtures of symbols have less kurtosis than a Gaussian's 3, give or take the sampling error.
    if not 0 < kurtosis < 3.3 or x.shape[1] < 4 * DEPTHS[-1]:
        return None
    scale = np.sqrt(np.mean(abs(x) ** 2))
    H, residual = _deflate(x / scale, n_sources or min(len(x), MAX_SOURCES))
    if not H.size or H.shape[2] < (n_sources or 0):
        return None
    norms = np.linalg.norm(residual, axis=0) + 1e-30
    residual *= np.minimum(3 * np.median(norms) / norms, 1)  # a few wrong decisions are no noise
    noise = np.cov(residual) + 1e-8 * np.eye(len(x))
    lagged = lagged_correlations(whiten(noise).matrix @ residual, (1, 2, 3), 1)
    is_white = np.mean(abs(lagged) ** 2) < 3 / x.shape[1] + 1e-3
    is_weak = np.trace(noise).real < 0.1 * np.sum(abs(H) ** 2, axis=(0, 1)).min()
    return (scale * H, scale**2 * noise) if is_white or is_weak else None


def _deflate(x: Array, most: int) -> tuple[Array, Array]:
    """The filters of up to `most` streams, and the residual."""
    streams: list[Stream] = []
    filters: list[Array] = []
    residual = x
    reach = min(DEPTHS[-1], x.shape[1] // 16)
    for _ in range(2):  # what the first streams left over can hide a last one
        while len(streams) < most and (stream := _extract(residual)):
            if streams and correlations(stream.symbols[None], _symbols(streams))[0].max() > 0.5:
                break  # this is what an imperfect subtraction left of an earlier one
            lags = [range(len(h)) for h in filters] + [range(-reach, reach)]
            streams, filters, residual = _regress(x, [*streams, stream], lags)
        for _ in range(EM_ROUNDS):
            # A stream that is no stronger than the noise at one sensor was fitted to that noise.
            real = [np.sum(abs(h) ** 2) > np.mean(abs(residual) ** 2) * 1.5 for h in filters]
            if not any(real):
                return np.empty((0, len(x), 0)), x
            streams = list(compress(_redecide(streams, join(filters), residual), real))
            lags = [range(-2, len(h) + 2) for h in compress(filters, real)]
            streams, filters, residual = _regress(x, streams, lags)
    return join(filters), residual


def _symbols(streams: list[Stream]) -> Array:
    return np.array([stream.symbols for stream in streams])


def _extract(x: Array) -> Stream | None:
    """The stream that a linear equaliser recovers best, if any is beyond chance."""
    x = (x / abs(x).max()).astype(np.complex64 if np.iscomplexobj(x) else np.float32)
    rng, n_starts = np.random.default_rng(0), max(SEARCHED_SAMPLES // x.shape[1], 6)
    best, margin, outputs = None, 0.0, x[:0]
    for depth in DEPTHS:
        Y = stack(np.pad(x, ((0, 0), (depth // 2, (depth - 1) // 2))), depth)
        Y = whiten(Y @ Y.conj().T / Y.shape[1], tolerance=2e-3).matrix @ Y
        adjoint = np.ascontiguousarray(Y.conj().T)
        # A short equaliser finds the right basin, and a longer one goes on from there.
        W = np.vstack([outputs @ adjoint, rng.standard_normal((n_starts, len(Y)), np.float32)])
        for damping in np.linspace(0, 1, 40).tolist():  # at 0, this is FastICA's step
            outputs = W / np.linalg.norm(W, axis=1, keepdims=True) @ Y
            power, pseudo = abs(outputs) ** 2, np.mean(outputs**2, axis=1, keepdims=True)
            W = ((2 + damping - np.minimum(power, 6)) * outputs + pseudo * outputs.conj()) @ adjoint
        kurtosis = np.mean(power**2, axis=1) - 2 - abs(pseudo[:, 0]) ** 2
        outputs = outputs[np.argsort(kurtosis)[: n_starts // 2]]
        stream = _decide(_decide(outputs[0]).symbols @ adjoint @ Y)
        excess = stream.gain * len(adjoint) - OVERFIT * len(Y) - 10
        if excess > margin:
            best, margin = stream, excess
        is_done = best and (best is not stream or best.error < 0.01)
        if is_done or len(Y) > min(len(adjoint) / 8, 100):  # twice as many overfit, or are slow
            break
    return best


def _constellations(is_complex: bool) -> list[tuple[Array, int]]:
    """The points of each known alphabet, and the order of its rotational symmetry."""
    levels = [np.arange(1.0 - n, n, 2) for n in (2, 4, 8)]
    known = [(points, 2) for points in levels]
    if is_complex:
        known += [(np.add.outer(points, 1j * points).ravel(), 4) for points in levels]
        known += [(np.exp(2j * np.pi * np.arange(n) / n), n) for n in (8, 16)]
    return [(points / np.sqrt(np.mean(abs(points) ** 2)), order) for points, order in known]


def _decide(y: Array) -> Stream:
    """Soft decisions on the likeliest constellation, whose gain and noise are fitted by EM."""
    y = (y / np.sqrt(np.mean(abs(y) ** 2))).astype(np.result_type(y, float))
    sample, half_dims = y[:: len(y) // 500 + 1], 1 if np.iscomplexobj(y) else 0.5

    def posterior(values: Array, points: Array, noise: float) -> tuple[Array, float]:
        logs = -half_dims * abs(values - points[:, None]) ** 2 / noise
        peak = logs.max(axis=0)
        weights = np.exp(logs - peak)
        total = weights.mean(axis=0)
        gain = np.mean(np.log(total) + peak) + half_dims * (1 - np.log(noise))
        return weights / (len(points) * total), gain

    fits = []
    for points, order in _constellations(np.iscomplexobj(y)):
        turn = (np.mean(y**order) / np.mean(points**order) + 0j) ** (1 / order)
        scale, noise = (turn / abs(turn) if np.iscomplexobj(y) else 1), 0.1
        for _ in range(EM_ROUNDS):
            weights, gain = posterior(sample, scale * points, noise)
            power = np.mean(abs(points) ** 2 @ weights)
            scale = np.mean(sample * (points.conj() @ weights)) / power
            noise = max(np.mean(abs(sample) ** 2) - abs(scale) ** 2 * power, 1e-4)
        # Of two constellations that fit alike, the smaller wins.
        fits.append((gain - 2e-3 * np.log(len(points)), points, scale, noise))
    _, points, scale, noise = max(fits, key=lambda fit: fit[0])
    weights, gain = posterior(y, scale * points, noise)
    symbols = points @ weights
    return Stream(symbols, float(np.mean(abs(points) ** 2 @ weights - abs(symbols) ** 2)), gain)


def _regress(
    x: Array, streams: list[Stream], lags: list[range]
) -> tuple[list[Stream], list[Array], Array]:
    """Least-squares filters at these lags, less the end taps that are noise; and the residual.

    Each stream is delayed so that its filter starts at lag zero.
    """
    valid = slice(max(each.stop for each in lags), x.shape[1] + min(each.start for each in lags))
    pairs = list(zip(streams, lags, strict=True))
    S = np.array([np.roll(s.symbols, lag)[valid] for s, each in pairs for lag in each])
    S -= S.mean(axis=1, keepdims=True)  # as the recording's mean was removed
    adjoint = S.conj().T
    inverse = np.linalg.pinv(S @ adjoint, hermitian=True)
    taps = x[:, valid] @ adjoint @ inverse
    noise = np.sum(abs(x[:, valid] - taps @ S) ** 2) / max(len(adjoint) - len(S), 1)
    ratios = np.sum(abs(taps) ** 2, axis=0) / (noise * inverse.diagonal().real + 1e-30)
    least = 3 + 10 / len(x)  # of that ratio; a tap of pure noise has 1, and seldom this
    aligned, filters, start = [], [], 0
    for stream, each in pairs:
        own = ratios[start : start + len(each)]
        kept = np.flatnonzero(own >= min(max(least, 1e-5 * own.max()), own.max()))
        filters.append(taps.T[start + kept[0] : start + kept[-1] + 1])
        aligned.append(stream._replace(symbols=np.roll(stream.symbols, each[kept[0]])))
        start += len(each)
    residual = x - convolve(_symbols(aligned), join(filters))
    residual[:, : max(map(len, filters)) - 1] = np.nan  # these depend on symbols before the start
    return aligned, filters, np.nan_to_num(residual - np.nanmean(residual, axis=1, keepdims=True))


def _redecide(streams: list[Stream], H: Array, residual: Array) -> list[Stream]:
    """Decide each symbol anew, with all the others cancelled as far as they are known."""
    errors = np.array([stream.error + 1e-4 for stream in streams])
    power = np.mean(abs(residual) ** 2)
    noise = max(power - np.mean(np.sum(abs(H) ** 2, axis=0) @ errors), 0.2 * power)
    equaliser = design_equaliser(H, noise / errors)
    gains = np.sum(equaliser[len(equaliser) // 2 :: -1][: len(H)] * H, axis=(0, 1))
    corrections = apply_equaliser(residual, equaliser) / gains[:, None]
    return [_decide(s.symbols + change) for s, change in zip(streams, corrections, strict=True)]
