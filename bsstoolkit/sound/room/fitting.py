"""Fit the room model: count the sources, find masks by cACGMM, and refine them by FastMNMF."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator

from bsstoolkit.errors import InputError, warn
from bsstoolkit.signals.batched import combine, inner
from bsstoolkit.signals.recording import Array, Recording
from bsstoolkit.sound.room.counting import count_sources, find_talkers
from bsstoolkit.sound.room.masks import find_masks
from bsstoolkit.sound.room.model import Room
from bsstoolkit.sound.room.refinement import refine
from bsstoolkit.sound.room.spectra import Spectra, sample_spectra

MOST_SOURCES = 16  # aligning them takes memory that grows with their square
LONG, LONGEST = 0.384, 0.512  # s: frames of the talkers' second fit, and where little disturbs it
QUIET = 0.03  # of all the power, that the noise may then have
PANNED_FRAME_SECONDS = 0.096  # at this frame length, dry voices overlap least
NULL_DEPTH = 1e-3  # share of a source's power that stays in the row that cancels it
PANNED_PHASE = 0.33  # the mean sine of the phase between channels: 0.2 if panned, 0.5 in rooms


def fit(
    recording: Recording,
    *,
    n_sources: int | None,
    solver: str,
    random_state: int,
    microphone: int | str,
    noise: bool = False,
    spectra: Spectra | None = None,
) -> Room:
    """The room of `n_sources`, heard at the channel `microphone` or each at the "nearest".

    With `noise`, the sources are the talkers, and all else gets a class of its own. A caller who
    already has the recording's `sample_spectra` may give them.
    """
    if recording.rate is None:
        raise InputError("The room model needs the sample rate. Give `rate`, in Hz.")
    if n_sources and n_sources > MOST_SOURCES:
        raise InputError(
            f"The room model gives at most {MOST_SOURCES} sources, not {n_sources}. Ask for fewer."
        )
    if solver != "fast":
        warn(
            "option-ignored",
            f'The room model has only solver="fast", so the {solver} solver was not used. The '
            "paper's solvers are for the instantaneous and convolutive models.",
        )
    rng = np.random.default_rng(random_state)
    spectra = spectra or sample_spectra(recording, recording.rate, rng)
    fit_room = _fit_talkers if noise else _fit_sources
    room = fit_room(
        spectra, partial(sample_spectra, recording, recording.rate, rng), n_sources, rng
    )
    # By the first microphone, so that the choice of `microphone` moves nothing.
    order = np.argsort(-room.levels[:, 0]).tolist()
    nearest = tuple(room.levels.argmax(axis=1).tolist())
    heard_at = nearest if isinstance(microphone, str) else microphone
    return replace(room, microphone=heard_at).reordered(order)


def _fit_sources(
    spectra: Spectra, resample: Callable[[float], Spectra], count: int | None, rng: Generator
) -> Room:
    count = count or count_sources(spectra, rng)
    if not _panned(spectra, count):
        return refine(spectra, find_masks(spectra, count, rng), rng)
    spectra = resample(PANNED_FRAME_SECONDS)
    return _cancel_each(spectra, find_masks(spectra, count, rng))


def _fit_talkers(
    spectra: Spectra, resample: Callable[[float], Spectra], count: int | None, rng: Generator
) -> Room:
    count = count or count_sources(spectra, rng)
    noise, activity = find_talkers(spectra, count, rng)
    room = refine(spectra, find_masks(spectra, count, rng, noise, activity), rng, n_noise=1)
    # Longer frames hold more of a loud talker's reverberation, which would cover a soft one, but
    # blur what cannot be cancelled. They are too few to cluster, so the first fit gives the masks.
    powers = np.einsum("fsr,fcr->s", room.gains, abs(room.mixing) ** 2)
    easy = powers[-1] < QUIET * powers.sum() and count <= len(spectra.white)
    spectra = resample(
        PANNED_FRAME_SECONDS if _panned(spectra, count) else LONGEST if easy else LONG
    )
    return refine(spectra, room.masks(spectra), rng, n_noise=1)


def _panned(spectra: Spectra, count: int) -> bool:
    """Whether two channels hold too many sources to cancel, and no echo that needs long frames."""
    if not len(spectra.white) == 2 < count:
        return False
    heard = spectra.heard()
    cross = heard[1:] * heard[:-1].conj()
    return bool(
        np.mean(abs(cross.imag).sum(axis=2) / (abs(cross).sum(axis=2) + 1e-20)) < PANNED_PHASE
    )


def _cancel_each(spectra: Spectra, masks: Array) -> Room:
    """A row for each source, that cancels it. FastMNMF, with two rows, could cancel two."""
    white, sure = spectra.white, masks**4
    weights = sure / (np.linalg.norm(white, axis=0) + 1e-6)
    nulls = [np.linalg.eigh(inner(white * weight, white.conj()))[1][..., 0] for weight in weights]
    rows = np.stack(nulls, axis=1).conj()
    gains = inner(sure, abs(combine(rows, white)) ** 2) / masks.shape[2]
    gains += NULL_DEPTH * gains.mean(axis=2, keepdims=True) + 1e-9
    return Room((rows @ spectra.whitening / spectra.scale).mT, gains, 0)
