"""Who is who from one fit to the next: by place where they stayed, and by voice where they left."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components

from bsstoolkit.signals.recording import Array, Recording
from bsstoolkit.sound.moving.places import places
from bsstoolkit.sound.moving.spatial_change import frame_length
from bsstoolkit.sound.room import Room
from bsstoolkit.sound.voiceprint import Voiceprint, voiceprint

EXCERPT, EXCERPTS = 2.0, 16  # s, and their number: more tells no more of a voice
SAME_VOICE_DISTANCE = 0.7  # one voice in two places gives 0.2 to 0.6, two mostly over 1
OTHER_VOICE_DISTANCE = 1.5  # beyond it a voice is hardly the talker's, in any place
MOST_VOICES = 128  # that are clustered
SWAPS = 3  # of each medoid
PLACE_WEIGHT = 3.0  # of the closeness of places, against the distance between voices
SPLIT_PENALTY = 0.5  # the cost of taking two sources for parts of one talker
MIN_LEAD = 1.0  # of the best assignment over the next, for it to be sure
ABSENT_GAIN = 1e-6  # of the others' power, for a talker who is silent throughout a fit


@dataclass(frozen=True)
class Identified:
    """A fit with each talker in their place, and how that went."""

    room: Room
    heard: int  # how many of the talkers sound in it
    sure: bool  # of who is who


def voices_in(room: Room, recording: Recording, rate: float) -> list[Voiceprint]:
    """The voice of each source, from a bounded sample of the recording's spans."""
    length, room = frame_length(rate), replace(room)  # a copy, which alone keeps the filter
    signals = np.hstack(
        [room.sources(x) for x in recording.excerpts(int(EXCERPT * rate), EXCERPTS)]
    )
    frames = signals[:, : signals.shape[1] // length * length].reshape(len(signals), -1, length)
    return [voiceprint(source, rate) for source in frames]


def count_voices(voices: list[Voiceprint]) -> int:
    return int(connected_components(_distances(voices, voices) < SAME_VOICE_DISTANCE)[0])


def identify(rooms: list[Room], voices: list[list[Voiceprint]], rate: float) -> list[Identified]:
    """Put the sources of consecutive rooms in one order, given the voices in each.

    Where somebody is silent, a fit splits another. So a talker may be several sources, or none.
    """
    known = _typical_voices([voice for heard in voices for voice in heard], len(voices[0]))
    last: dict[int, Array] = {}  # the places of each talker's parts, when last they were heard
    found = []
    for room, heard, here in zip(rooms, voices, places(rooms, rate), strict=True):
        near = np.zeros((len(known), len(heard)))
        for k, before in last.items():
            near[k] = (before @ here.T).max(axis=0)
        distances = _distances(known, heard)
        talkers, lead = _assign(PLACE_WEIGHT * np.maximum(near, 0) - distances)
        strange = any(distances[k, talkers == k].min() > OTHER_VOICE_DISTANCE for k in talkers)
        sure = lead > MIN_LEAD and not strange
        parts = [np.flatnonzero(talkers == k) for k in range(len(known))]
        for k in np.unique(talkers):
            known[k], last[k] = sum((heard[j] for j in parts[k]), known[k]), here[parts[k]]
        found.append(Identified(_regrouped(room, parts), len(set(talkers)), sure))
    return found


def _typical_voices(voices: list[Voiceprint], count: int) -> list[Voiceprint]:
    """The sums of `count` clusters of voices, by k-medoids."""
    voices = [voices[k] for k in np.random.default_rng(0).permutation(len(voices))[:MOST_VOICES]]
    costs, medoids = np.maximum(_distances(voices, voices), 0) ** 2, list(range(count))
    for k in list(range(count)) * SWAPS:
        others = costs[medoids[:k] + medoids[k + 1 :]].min(axis=0, initial=np.inf)
        medoids[k] = int(np.minimum(costs, others).sum(axis=1).argmin())
    labels = costs[medoids].argmin(axis=0)
    return [
        sum((voices[j] for j in np.flatnonzero(labels == k)), voices[medoid])
        for k, medoid in enumerate(medoids)
    ]


def _distances(first: list[Voiceprint], second: list[Voiceprint]) -> Array:
    return np.array([[one.distance(other) for other in second] for one in first])


def _assign(scores: Array) -> tuple[Array, float]:
    """Each column's talker, and the lead over the next best: with two traded, or one replaced."""
    choices = np.vstack([scores, np.tile(scores - SPLIT_PENALTY, (len(scores) - 1, 1))])
    talkers = linear_sum_assignment(choices.T, maximize=True)[1] % len(scores)
    own = np.diag(scores[talkers])
    losses = own - scores[talkers]
    traded = (losses + losses.T)[talkers[:, None] != talkers]
    replaced = own - np.delete(scores, talkers, axis=0)
    return talkers, float(np.append(traded, replaced).min(initial=np.inf))


def _regrouped(room: Room, parts: list[Array]) -> Room:
    """The room whose sources are these sums of its own. An empty sum is a source that is silent."""
    whole = room.gains.sum(axis=1)
    sums = [room.gains[:, part].sum(axis=1) if len(part) else ABSENT_GAIN * whole for part in parts]
    noise = room.gains[:, len(room.groups) :]
    return replace(room, gains=np.concatenate([np.stack(sums, axis=1), noise], axis=1))
