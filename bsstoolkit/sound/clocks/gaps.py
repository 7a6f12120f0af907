"""Predict the samples that a recorder lacks because it started late, paused or stopped early."""

from itertools import chain, pairwise
from typing import cast

import numpy as np
from scipy.fft import next_fast_len

from bsstoolkit.signals.frames import frame_windows, read_frames, sample_windows
from bsstoolkit.signals.recording import Array, Recording, Span
from bsstoolkit.signals.stages import Stage
from bsstoolkit.signals.stft import OVERLAP, istft, stft, transform

HOP_SECONDS = 0.064  # a frame holds most of a room's response
MAX_TRAINING_VALUES = 2**22  # samples in the frames that the predictor is fitted on
DIAGONAL_LOADING = 1e-4  # relative to each channel's power; keeps the predictor bounded


def filled(recording: Recording, running: dict[int, list[Span]]) -> Recording:
    """The recording, with each of these rows predicted from the others outside its spans.

    A filter that takes silence for a microphone's signal mixes the sources up. Given the linear
    prediction, it does about as well as the remaining microphones allow. The recording's spans
    are learnt from, so every row must run throughout them.
    """
    edges = sorted({0, recording.n_samples, *chain(*chain(*running.values()))})
    hop = next_fast_len(int(HOP_SECONDS * cast(float, recording.rate)), real=True)
    rows, length = np.array(list(running)), OVERLAP * hop
    sensors, windows = recording.pick(list(running)), frame_windows(recording, length, hop)
    if len(edges) == 2 or len(windows) < OVERLAP * len(rows):
        return recording
    chosen = sample_windows(
        sensors, windows, MAX_TRAINING_VALUES // (length * len(rows)) + 4 * len(rows)
    )
    spectra = transform(read_frames(sensors, chosen, np.float32)).swapaxes(0, 1)
    covariance = (spectra @ spectra.conj().mT).astype(complex)
    gaps = []
    for start, stop in pairwise(edges):
        present = np.array([any(a <= start < b for a, b in own) for own in running.values()])
        if present.any() and not present.all():
            gaps.append((start, stop, rows[~present], _predictor(covariance, present)))

    def fetch(start: int, stop: int) -> Array:
        chunk = np.array(recording.window(start, stop))
        for first, last, missing, stage in gaps:
            if (a := max(start, first)) < (b := min(stop, last)):
                chunk[missing, a - start : b - start] = stage.window(sensors, a, b)
        return chunk

    return recording.with_samples(fetch)


def _predictor(covariance: Array, present: Array) -> Stage:
    known, length = covariance[:, present][..., present], 2 * (len(covariance) - 1)
    powers = np.einsum("fii->fi", known).real
    known += np.eye(present.sum()) * (DIAGONAL_LOADING * powers + 1e-12 * powers.max())[:, None]
    filters = covariance[:, ~present][..., present] @ np.linalg.inv(known)

    def predict(chunk: Array) -> Array:
        spectra = filters @ stft(chunk[present], length).swapaxes(0, 1)
        return istft(spectra.swapaxes(0, 1), chunk.shape[1])

    return Stage(predict, length, length // OVERLAP)
