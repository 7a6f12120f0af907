"""Which mixing model suits a recording: judged from its samples, then by the fit itself."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import chdtri

from bsstoolkit import convolutive, instantaneous
from bsstoolkit.convolutive.analysis import (
    MAX_SOURCES,
    WEAK_PROMINENCE,
    analyse_array,
    refusal,
)
from bsstoolkit.convolutive.symbols import symbol_filters
from bsstoolkit.errors import collect_warnings, warn, warn_again
from bsstoolkit.signals.frames import LENGTH, Frames, sample_frames
from bsstoolkit.signals.model import Model
from bsstoolkit.signals.recording import LOWEST_AUDIO_RATE, Array, Recording
from bsstoolkit.signals.whitening import whiten
from bsstoolkit.sound.alignment import Aligned
from bsstoolkit.sound.quality import is_steady, shared_sound
from bsstoolkit.sound.separation import fit_room

MIN_FRAMES, MAX_FRAMES = 16, 192  # fewer give no usable cross-spectra, and more only cost time
PHASE_SENSORS = 4  # channels whose cross-spectra are tested: enough to see any delay
SPEECH_RATE = 16_000  # Hz; above it, frames lengthen so that they still hold a room's early echoes
FALSE_ALARM_RATE = 0.01  # of the test for a phase difference, at each frequency
MIN_BIN_SHARE = 0.05  # of the frequency bins that must pass a test for the recording to pass it
MAX_IMAGINARY_COHERENCE = 0.05  # squared, per other channel; the lags in EEG give up to 0.03
# A bin's power in loud over quiet frames, from which signals count as sound. Steady noise gives
# under 10; without a rate they may be EEG, which gives under 100.
SOUND_DYNAMICS, DYNAMICS_WITHOUT_RATE = 16, 100
# Spread of the sensors' log spectra: delays give under 0.2, rooms up to 0.35, a head up to 0.46,
# and random filters usually more.
DELAY_COLOUR, ROOM_COLOUR, FILTER_COLOUR = 0.19, 0.37, 0.55
DRY_PROMINENCE = 10.0  # weakest source's eigenvalue over the noise edge; echoes leave no such gap
WINDOWS = (20, 40, 96)  # taps in which the filters' shifts are counted, the cheapest first
MIN_FILL = 0.3  # shifts per tap and source in a window; filters of 0.7 of its length give this
MAX_SHARED_SOUND = 0.012  # mean squared coherence at which one source holds −15 dB of another
MIN_COHERENCE = 5.0  # squared, over its value for unrelated channels, which seldom reach this
INCOHERENT = "The channels are incoherent, so there are no delays to undo."


def fit_model(aligned: Aligned, settings: dict[str, Any]) -> tuple[Model, str]:
    """A fitted model, and why it is that one.

    A model that was chosen here, and then fails its own check, gives way to the next.
    """
    sensors, n_sources = aligned.centred, settings["n_sources"]
    options = {key: value for key, value in settings.items() if key != "model"}
    options["microphone"] = aligned.reference(settings["microphone"])

    def fit(name: str) -> Model:
        return MODELS[name](sensors if is_centred(name, sensors) else aligned.sensors, **options)

    if (name := settings["model"]) != "auto":
        return fit(name), f"The {name} model was asked for."
    if aligned.related or (n_sources or 0) > sensors.n_channels:
        name, reason = choose_model(sensors, n_sources=n_sources)
    else:
        name, reason = "instantaneous", INCOHERENT
    with collect_warnings(silent=True) as doubts:
        model = fit(name)
    if any(doubt.code == "model-misfit" for doubt in doubts):
        reason = f"The {name} model seemed the nearest."
        if sensors.is_sound:
            reason = f"The {name} model was tried first, and left the sources mixed."
            model, doubts = fit("room"), []
    warn_again(doubts)
    if model.projects_back and not sensors.is_audio:
        _check_colour(sensors)
    return model, reason


def _check_colour(sensors: Recording) -> None:
    """Warn if the room model stands in for filters, which the caller may expect to be undone."""
    if (
        FILTER_COLOUR
        < _colour(_spectra_of_a_few(sensors, sample_frames(sensors, MAX_FRAMES)))
        < np.inf
    ):
        warn(
            "coloured-source",
            "The channels are filtered far more differently than microphones are, and each source "
            "keeps the filter of one. Undoing short filters takes more channels than sources.",
        )


def _fit_instantaneous(sensors: Recording, *, microphone: Any, **options: Any) -> Model:
    _ignore_microphone(microphone, "instantaneous")
    model = instantaneous.fit(sensors, **options)
    if sensors.is_sound and options["refine"]:
        _check_gains(model, sensors)
    return model


def _fit_convolutive(sensors: Recording, *, microphone: Any, **options: Any) -> Model:
    _ignore_microphone(microphone, "convolutive")
    return convolutive.fit(sensors, **options)


def _fit_room(sensors: Recording, *, refine: bool, **options: Any) -> Model:
    if not refine:
        warn(
            "option-ignored",
            "The room model is not the paper's, so `refine` changes nothing in it.",
        )
    return fit_room(sensors, **options)


def _ignore_microphone(microphone: Any, name: str) -> None:
    if microphone is not None:
        warn(
            "option-ignored",
            f"`microphone` is for rooms only. For the {name} model, use `images()`.",
        )


MODELS: dict[str, Callable[..., Model]] = {
    "instantaneous": _fit_instantaneous,
    "convolutive": _fit_convolutive,
    "room": _fit_room,
}


def is_centred(model: str, recording: Recording) -> bool:
    """Whether the channels' means are subtracted. In EEG, the sources are exactly BᵀX."""
    return recording.is_sound or model != "instantaneous"


def _check_gains(model: Model, recording: Recording) -> None:
    frames = sample_frames(recording, MAX_FRAMES).samples
    sources = model.sources(frames.reshape(len(frames), -1))[:MAX_SOURCES]
    spectra = Frames(sources.reshape(len(sources), *frames.shape[1:])).spectra
    if frames.shape[1] >= MIN_FRAMES and shared_sound(spectra) > MAX_SHARED_SOUND:
        warn(
            "model-misfit",
            (
                "The sources are probably still mixed: two of them share a sound. For echoes, "
                'noise or more sources than channels, use model="room" (--model room).'
            ),
        )


def choose_model(recording: Recording, *, n_sources: int | None) -> tuple[str, str]:
    """The name of the model that suits `recording`, and a sentence that says why."""
    if recording.dtype is complex:
        return "convolutive", "The signals are complex baseband, which only this model takes."
    if not {"audio", "unknown"} & set(recording.channel_types):
        return "instantaneous", "The channels are not sound, and such signals mix without delay."
    frames = sample_frames(recording, MAX_FRAMES)
    if len(frames) < MIN_FRAMES:
        return "instantaneous", "The recording is too short to show delays or echoes."

    spectra = _spectra_of_a_few(recording, frames)
    if not _out_of_phase(spectra):
        if recording.is_sound and (n_sources or 0) > recording.n_channels:
            return "room", "There are more sources than channels, which needs the room model."
        if not _coherent(spectra):
            return "instantaneous", INCOHERENT
        return "instantaneous", "The channels are in phase, so the sources mix without delay."

    sound = recording.is_audio or _like_sound(recording, spectra)
    colour = _colour(spectra) if sound else np.inf
    if colour < DELAY_COLOUR:
        return "room", "The channels sound alike but for delays, as microphones in open air do."
    # Signals that are not sound may be EEG, whose small lags no filters should be fitted to.
    is_delayed = _imaginary_coherence(spectra) > MAX_IMAGINARY_COHERENCE
    if (sound or is_delayed) and _short_filters(frames, n_sources, colour):
        return "convolutive", "The channels are a few sources, each passed through short filters."
    if not sound and symbol_filters(recording, n_sources):
        return "convolutive", "The channels are digital symbols, passed through short filters."
    if sound or (recording.is_sound and not is_steady(spectra)):  # voices deep in noise
        return "room", "The channels differ by delays or echoes that short filters cannot undo."
    if recording.is_sound or is_delayed:
        warn(
            "still-mixed",
            "The sources are probably still mixed, since the channels differ by delays. Short "
            'filters need more channels than sources. For sound, give model="room" (--model room).',
        )
    return "instantaneous", "The signals are not like sound, and no short filters explain them."


def _spectra_of_a_few(recording: Recording, frames: Frames) -> Array:
    """`(frequencies, sensors, frames)` of a few sensors, in the band where speech lies."""
    rows = frames.distinct_sensors(PHASE_SENSORS)
    stretch = 2 ** round(np.log2(max((recording.rate or 0) / SPEECH_RATE, 1) * 1.1))
    if stretch > 1 or len(rows) < recording.n_channels:
        frames = sample_frames(recording.pick(rows), MAX_FRAMES, LENGTH * stretch)
    return frames.spectra[1 : LENGTH // 2]


def _out_of_phase(spectra: Array) -> bool:
    """Whether the cross-spectra have imaginary parts, which no instantaneous mixture gives."""
    _, n_sensors, n_frames = spectra.shape
    # A real whitening keeps such a mixture instantaneous, and magnifies a small delay.
    unit = spectra / (np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-30)
    whitening = whiten((unit @ unit.conj().mT).real + 1e-30, rank=n_sensors, tolerance=1e-4)
    x = whitening.matrix @ spectra
    power = np.sum(np.abs(x) ** 2, axis=1, keepdims=True)
    x /= np.sqrt(power + 3 * np.median(power, axis=2, keepdims=True) + 1e-30)  # pauses are noise
    first, second = np.triu_indices(n_sensors, 1)
    parts = (x[:, first] * x[:, second].conj()).imag
    total, spread = np.sum(parts.sum(axis=2) ** 2, axis=1), np.sum(parts**2, axis=(1, 2))
    spread = 1.2 * spread + 1e-6 * n_frames  # overlapping frames repeat; rounding is no phase
    return bool(
        np.mean(len(first) * total > chdtri(len(first), FALSE_ALARM_RATE) * spread) > MIN_BIN_SHARE
    )


def _imaginary_coherence(spectra: Array) -> float:
    """The size of that difference of phase, at most frequencies and also at the loudest."""
    C = spectra @ spectra.conj().mT
    whitened = whiten(C.real, rank=C.shape[1], tolerance=1e-6).congruence(C)
    squares = np.linalg.svdvals(whitened.imag)[:, 0] ** 2 / (C.shape[1] - 1)
    return min(np.median(squares), np.average(squares, weights=np.einsum("fkk->f", C).real))


def _coherent(spectra: Array) -> bool:
    """Whether the phases of any two sensors keep in step at some frequencies."""
    phases = spectra / (np.abs(spectra) + 1e-30)
    coherences = np.abs(np.triu(phases @ phases.conj().mT, 1)) ** 2 / spectra.shape[2]
    return bool(np.mean(coherences > MIN_COHERENCE, axis=0).max() > MIN_BIN_SHARE)


def _like_sound(recording: Recording, spectra: Array) -> bool:
    """Whether signals of unknown kind come and go as speech and music do."""
    if recording.n_samples < 2 * LOWEST_AUDIO_RATE or (recording.rate and not recording.is_sound):
        return False
    quiet, loud = np.quantile(np.sum(np.abs(spectra) ** 2, axis=1), [0.2, 0.9], axis=1)
    return bool(
        np.mean(loud > (SOUND_DYNAMICS if recording.rate else DYNAMICS_WITHOUT_RATE) * quiet)
        > MIN_BIN_SHARE
    )


def _colour(spectra: Array) -> float:
    """How much the sensors' spectra differ beyond their levels, where they are strongest.

    Pure delays are short filters too, but their responses coincide at some frequencies, and the
    convolutive model cannot tell a fractional delay's source from a filtered copy.
    """
    logs = np.log(np.mean(np.abs(spectra) ** 2, axis=2) + 1e-30)
    level = logs.mean(axis=1)
    strong = level > np.quantile(level, 0.1) + 1
    colours = (logs - level[:, None])[strong if strong.mean() > 0.2 else level > np.median(level)]
    return float(colours.std(axis=0).mean()) if colours.size else np.inf


def _short_filters(frames: Frames, n_sources: int | None, colour: float) -> bool:
    """Whether a few sources leave only noise, and fill a subspace that short filters span."""
    if refusal(frames, n_sources):
        return False
    analysis = analyse_array(frames, n_sources)
    if analysis.misses_a_source or not (colour < np.inf or analysis.noise_is_white):
        return False
    weakest, following = analysis.margins
    # Echoes pass for further sources, until few sensors are left to show that they do not fit.
    few_spare = 2 * analysis.count > len(analysis.sensors)
    may_be_room = colour < (FILTER_COLOUR if few_spare else ROOM_COLOUR)
    if may_be_room and (weakest < DRY_PROMINENCE or following > WEAK_PROMINENCE):
        return False
    space = analysis.filter_space
    if space.size(1) >= space.count:  # every source has one direction at all frequencies
        return False
    windows = (taps for taps in WINDOWS if taps <= max(frames.length // 4, WINDOWS[1]))
    return any(space.size(taps) > MIN_FILL * taps * space.count * space.band for taps in windows)
