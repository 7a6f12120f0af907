"""The pipeline of `enhance`: from microphones in a room to a clean track for each talker."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from bsstoolkit.display import counted
from bsstoolkit.errors import InputError, warn
from bsstoolkit.io.labels import Label
from bsstoolkit.signals.model import Model
from bsstoolkit.signals.recording import Recording, Span
from bsstoolkit.sound import dereverberation
from bsstoolkit.sound.alignment import Aligned, Channels, align
from bsstoolkit.sound.bleed import find_owners
from bsstoolkit.sound.conversation import diarization
from bsstoolkit.sound.conversation.cues import block_length
from bsstoolkit.sound.conversation.diarization import Diarization
from bsstoolkit.sound.conversation.fitting import choose_excerpts, fit_conversation
from bsstoolkit.sound.conversation.places import find_places
from bsstoolkit.sound.dereverberation import Dereverberation, dereverberated
from bsstoolkit.sound.judgement import Judgement, check_speech, judge
from bsstoolkit.sound.room.counting import ADVICE
from bsstoolkit.sound.separation import fit_room

MIN_SECONDS = 2.0  # a shorter clip holds no turns
MAX_NAMES = 32  # among given turns; more are probably a transcript


@dataclass(frozen=True)
class Enhancement:
    """What each step of `enhance_voices` found."""

    aligned: Aligned
    late: Dereverberation | None
    dry: Recording  # the microphones without their late reverberation
    model: Model
    judgement: Judgement


def enhance_voices(
    channels: Channels,
    turns: Sequence[Label],
    *,
    search: bool,
    n_sources: int | None,
    denoise: bool,
    dereverb: bool,
    microphone: int | str | None,
    random_state: int,
) -> Enhancement:
    """Align the recorders, find who speaks when, dereverberate, separate, and judge the result.

    `turns` may say who speaks when. Without `search`, the channels are taken to be on one clock.
    """
    aligned = align(channels, search=search, cut=False)
    sensors, reference = aligned.centred, aligned.reference(microphone)
    can_judge = check_speech(aligned.sensors) and aligned.related
    found, count = _given(sensors, turns) if turns else who_speaks(sensors, n_sources)
    excerpts = _some_of_each(found, sensors)

    late = None
    if dereverb:  # from about as much of each talker, lest it add an echo to a rare one
        late = dereverberation.fit(sensors, excerpts)
    dry = dereverberated(sensors, late, keep=not aligned.recording.is_lazy)
    # A long recording is dereverberated only where the fit and the judgement read it.
    sample = dry.with_samples(partial(late.stage.window, sensors)) if late and dry.is_lazy else dry

    model: Model
    if found:
        model = fit_conversation(sample, found, reference, denoise=denoise)
    else:  # all talk at once, so they are told apart blind, frequency by frequency
        options = {"n_sources": count, "noise": denoise, "random_state": random_state}
        raw = aligned.sensors if dereverb else None
        model = fit_room(dry, raw=raw, microphone=reference, solver="fast", **options)
    judgement = judge(model, sample, excerpts) if can_judge else Judgement()
    return Enhancement(aligned, late, dry, model, judgement)


def _some_of_each(found: Diarization | None, sensors: Recording) -> list[Span]:
    if not found:
        return []
    most = max(dereverberation.EXCERPTS // len(found.seats), 2)
    return choose_excerpts(found.seats, sensors, most)


def _given(sensors: Recording, turns: Sequence[Label]) -> tuple[Diarization, int]:
    rate, names = cast(float, sensors.rate), list(dict.fromkeys(name for name, _, _ in turns))
    seconds = sensors.n_samples / rate
    if seconds < MIN_SECONDS:
        raise InputError(f"The recording lasts {seconds:.2g} s. Give one of 3 s or more.")
    if len(names) > MAX_NAMES:
        raise InputError(
            f"The turns have {len(names)} different names, and the limit is {MAX_NAMES}. Label "
            "each turn with its talker's name alone."
        )
    within = [(names.index(name), start, stop) for name, start, stop in turns if start < seconds]
    if absent := set(names) - {names[turn[0]] for turn in within}:
        raise InputError(
            f"{min(absent)} speaks only after the recording's end at {seconds:.1f} s. Give the "
            "turns of this recording, in seconds."
        )
    found = diarization.from_turns(within, rate, find_places(sensors, rate).labels)
    if found.overlap > diarization.MAX_OVERLAP:
        warn(
            "still-mixed",
            f"The turns overlap for {found.overlap:.0%} of their time, so they hardly tell the "
            "talkers apart. If the tracks are still mixed, give only the number of talkers.",
        )
    return replace(found, names=tuple(names)), len(names)


def who_speaks(sensors: Recording, count: int | None) -> tuple[Diarization | None, int]:
    """Who speaks when, if they take turns, and how many they are. Warns if that is in doubt."""
    rate = cast(float, sensors.rate)
    if sensors.n_samples < MIN_SECONDS * rate:
        return None, count or 1
    owners, places = find_owners(sensors), find_places(sensors, rate)
    if owners.close and count in (None, len(owners.microphones)):
        # Where all talk at once, the levels show only part of each turn, which would mute the rest.
        if not diarization.take_turns(places):
            return None, len(owners.microphones)
        nowhere = np.full(sensors.n_samples // block_length(rate), diarization.NOBODY)
        found = diarization.from_turns(owners.turns, rate, nowhere)
        if found.count == len(owners.microphones) and found.overlap < diarization.MAX_OVERLAP:
            return replace(found, microphones=owners.microphones), found.count
    turns = diarization.diarize(places, count)
    number, doubt = (turns.count, turns.doubt) if turns else diarization.count_simultaneous(places)
    if doubt and turns and count:
        warn(
            "unsure-count",
            f"There seem to be over {counted(count, 'talker')}: some share a track.",
        )
    elif doubt and not count:
        warn(
            "unsure-count",
            f"Counted {counted(number, 'talker')}, but there may be {doubt}. {ADVICE}",
        )
    return turns, count or number
