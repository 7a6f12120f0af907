"""Fit the room model once if the sources stay still, and stretch by stretch if they move."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.random import default_rng

from bsstoolkit.algorithms.noise_floor import noise_prior
from bsstoolkit.display import counted
from bsstoolkit.errors import InputError, collect_warnings, warn, warn_again
from bsstoolkit.progress import progress
from bsstoolkit.signals.recording import Recording, Span
from bsstoolkit.sound import room as still
from bsstoolkit.sound.moving.jumps import Neighbours
from bsstoolkit.sound.moving.model import Moving, fingerprint
from bsstoolkit.sound.moving.segments import Blocks, Window, plan
from bsstoolkit.sound.moving.talkers import count_voices, identify, voices_in
from bsstoolkit.sound.room import Room
from bsstoolkit.sound.room.counting import ADVICE
from bsstoolkit.sound.room.spectra import FRAME_SECONDS, sample_spectra
from bsstoolkit.sound.voiceprint import Voiceprint

MEMORY_BYTES = 200e6  # for the rooms of one recording
WALK_FRAMES = 24  # in a walk's window, at the least: a walker blurs longer frames
MIN_NOISE_SHARE = 0.05  # of the power: quiet rooms give 0.03, and 5 dB SNR 0.09 and more
MAX_NAMED = 5  # in one warning


@dataclass(frozen=True)
class WindowFit:
    window: Window
    recording: Recording  # whose spans lie in that window
    room: Room
    voices: list[Voiceprint]


def fit(
    recording: Recording, *, n_sources: int | None, raw: Recording | None = None, **options: Any
) -> Room | Moving:
    """`room.fit`, with its options, following any movement.

    `raw` is the recording before a costly stage that moves no sound, such as dereverberation.
    """
    fit_whole = partial(still.fit, recording, **options)
    if not recording.rate or not recording.is_sound:
        return fit_whole(n_sources=n_sources)
    blocks = Blocks(raw or recording, recording.rate)
    follow = partial(_follow, recording, blocks, options)
    if n_sources:
        return follow(n_sources) or fit_whole(n_sources=n_sources)

    with collect_warnings(silent=True) as doubts:
        whole = fit_whole(n_sources=None)
    count = _count_talkers(whole, recording, blocks)
    if moving := follow(count):
        warn(
            "unsure-count",
            f"Counted {counted(count, 'source')}, which is hard where they move. {ADVICE}",
        )
        return moving
    warn_again(doubts)
    return whole


def _count_talkers(whole: Room, recording: Recording, blocks: Blocks) -> int:
    """One fit counts places. Two are one talker's if they share a voice and one is left."""
    n_places = len(whole.groups)
    if n_places == 1 or not blocks.whole.changes(n_places - 1):
        return n_places
    n_voices = count_voices(voices_in(whole, recording, blocks.rate))
    # Like voices that take turns would need more jumps than there are places to spare.
    if n_voices < n_places and len(blocks.stretches(n_voices)) - 1 <= n_places - n_voices:
        return n_voices
    return n_places


def _follow(
    recording: Recording, blocks: Blocks, options: dict[str, Any], count: int
) -> Moving | None:
    """None if `count` sources that are still explain the recording."""
    stretches, rate = blocks.stretches(count), blocks.rate
    if len(stretches) == 1:
        return None
    planned = progress(_affordable_plan(stretches, recording, rate), "Following")
    fits = [fit for w in planned if (fit := _fit_window(recording, rate, w, count, options))]
    if len(fits) < 2:
        return None
    fades, movements = _transitions(fits, recording, rate)
    if not movements:
        return None

    found = identify([fit.room for fit in fits], [fit.voices for fit in fits], rate)
    _warn_of_doubts([f[0] / rate for f, one in zip(fades, found[1:], strict=True) if not one.sure])
    rooms = _as_heard([one.room for one in found], fits, options["microphone"])
    latest = max(range(len(found)), key=lambda k: (found[k].heard, k))
    seconds = tuple((round(start / rate, 2), round(stop / rate, 2)) for start, stop in movements)
    return Moving(rooms, fades, seconds, latest, fingerprint(recording))


def _fit_window(
    recording: Recording, rate: float, window: Window, count: int, options: dict[str, Any]
) -> WindowFit | None:
    """None for a pause, which the rooms either side of it can serve."""
    (start, stop), seconds = window.span, FRAME_SECONDS
    spans = [(max(a, start), min(b, stop)) for a, b in recording.spans if a < stop and b > start]
    if not spans:
        return None
    if window.walking:
        seconds = min(seconds, (stop - start) / rate / WALK_FRAMES)
    heard, rng = replace(recording, spans=tuple(spans)), default_rng(options["random_state"])
    try:
        spectra = sample_spectra(heard, rate, rng, seconds)
    except InputError:
        return None
    options = {**options, "microphone": 0}
    if window.walking and options.get("noise"):
        # A walker looks like two talkers, so a noise class may take a real one. That must pay.
        powers = np.sum(abs(spectra.heard()) ** 2, axis=0)
        options["noise"] = bool(
            np.average(noise_prior(spectra.white), weights=powers) > MIN_NOISE_SHARE
        )
    room = still.fit(heard, n_sources=count, spectra=spectra, **options)
    return WindowFit(window, heard, room, voices_in(room, heard, rate))


def _affordable_plan(
    stretches: list[tuple[Span, bool]], recording: Recording, rate: float
) -> list[Window]:
    """Windows that are longer than they should be, if that is the only way to bound the memory."""
    room_bytes = FRAME_SECONDS * rate * 6 * recording.n_channels * min(recording.n_channels, 8)
    slack, most = 1.0, max(MEMORY_BYTES / room_bytes, 2)
    while len(windows := plan(stretches, rate, slack)) > most:
        slack *= 1.5
    if slack > 1:
        warn(
            "too-much-movement",
            "The sources move too much to be followed closely in one go. For a better result, cut "
            f"the recording into {np.ceil(len(plan(stretches, rate)) / most):.0f} parts.",
        )
    return windows


def _transitions(
    fits: list[WindowFit], recording: Recording, rate: float
) -> tuple[tuple[Span, ...], list[Span]]:
    """Where each room fades into the next, and when somebody moved."""
    edges: list[int] = []
    movements: set[Span] = set()
    origin = fits[0]  # the first fit of a part: along a walk, neighbours hardly differ
    for old, new in pairwise(fits):
        stop, within = old.window.span[1], old.window.part == new.window.part
        if within:  # fade over most of the windows' overlap
            first, last = sorted((new.window.span[0], stop))
            edges += [first + (last - first) // 8, last - (last - first) // 8]
        else:
            edges += Neighbours(old.room, new.room, rate).jump(recording, stop)
        before, origin = (origin, origin) if within else (old, new)
        walks = {fit.window.part for fit in (old, new) if fit.window.walking}
        times = walks or {(edges[-2], edges[-2])}
        if not times <= movements:
            pair = Neighbours(before.room, new.room, rate)
            movements |= times if pair.differ(before.recording, new.recording) else set()
    ordered = (np.maximum.accumulate(edges) + np.arange(len(edges))).tolist()  # and none empty
    return tuple(zip(ordered[::2], ordered[1::2], strict=True)), sorted(movements)


def _as_heard(rooms: list[Room], fits: list[WindowFit], microphone: int | str) -> tuple[Room, ...]:
    """Loudest first, and each source at one microphone throughout, lest its sound jump."""
    each = [replace(room).levels for room in rooms]  # of copies, which alone keep their caches
    durations = [fit.window.span[1] - fit.window.span[0] for fit in fits]
    levels = np.average([level / level.sum() for level in each], axis=0, weights=durations)
    heard_at = tuple(levels.argmax(axis=1).tolist()) if isinstance(microphone, str) else microphone
    order = np.argsort(-levels[:, 0]).tolist()
    return tuple(replace(room, microphone=heard_at).reordered(order) for room in rooms)


def _warn_of_doubts(times: list[float]) -> None:
    if times:
        named = ", ".join(f"{time:.0f}" for time in times[:MAX_NAMED])
        warn(
            "unsure-identity",
            f"It is unsure who is who after the movement at {named} s"
            f"{' and later' * (len(times) > MAX_NAMED)}. Listen there: sources may trade files.",
        )
