"""From places to talkers: which places hold a voice, and which of them hold the same one."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from bsstoolkit.signals.recording import Array
from bsstoolkit.sound.conversation.places import SECTION_BLOCKS, Places
from bsstoolkit.sound.voiceprint import print_of

# Durations are in blocks of 64 ms.
MIN_PERSISTENCE = 0.62  # share of onsets followed by another from there: clatter gives up to 0.6
TURN_TAKING = 0.83  # that share over all talkers: simultaneous ones give about 0.75
PAUSE_BLOCKS = 13  # between the onsets of one turn, at the most
MIN_TURN_ONSETS = 3  # within that time; fewer may be strays
UNHEARD = (0.1, 0.7)  # a seat's presence away from its onsets: the more it talks, the higher
MIN_VOICING = 0.25  # of the better half of a place's blocks: hiss gives 0.2, and speech over 0.3
MAX_SUSTAIN = 0.6  # speech gives up to 0.45, since its pitch glides; notes are held
SAME_VOICE = 0.9  # distance: one talker in two seats gives up to 0.55, and two mostly over 1
NEW_VOICE = 1.3  # distance between the earlier and the later voice in one seat, for a newcomer
VOICE_BLOCKS = 120  # that it takes to tell a newcomer
DOUBT = 1.25  # a distance within this factor of its limit leaves the count unsure


@dataclass(frozen=True)
class Seat:
    """One person's stay in one place, or a noise from there.

    Attributes
    ----------
    turns
        `(blocks,)`: when it surely sounds.
    presence
        `(blocks,)`: 1 where it was heard, 0 where it cannot sound, and else within `UNHEARD`.
    """

    turns: Array
    presence: Array


def seat_at(places: Places, place: int) -> Seat:
    """A place's turns: its onsets that come in groups, with the pauses between them filled."""
    onsets = places.labels == place
    nearby = uniform_filter1d(onsets * 1.0, PAUSE_BLOCKS, mode="constant") * PAUSE_BLOCKS
    sure = onsets & (nearby > MIN_TURN_ONSETS - 0.5)
    turns = minimum_filter1d(
        maximum_filter1d(sure if sure.any() else onsets, PAUSE_BLOCKS), PAUSE_BLOCKS
    )
    near = maximum_filter1d(turns | onsets, PAUSE_BLOCKS, origin=2)
    usual = np.clip(4 * uniform_filter1d(turns * 1.0, SECTION_BLOCKS), *UNHEARD)
    return Seat(maximum_filter1d(turns, 3, origin=1), np.where(near, 1, usual))


def floor_holders(labels: Array) -> list[int]:
    """The places whose onsets come in runs, as turns do. Clatter only falls amid other sound."""
    while len(kept := np.unique(labels)) > 1:
        repeats = np.bincount(labels[1:], labels[1:] == labels[:-1], kept[-1] + 1)
        persistence = repeats[kept] / np.bincount(labels)[kept]
        if persistence.min() >= MIN_PERSISTENCE and repeats.sum() >= TURN_TAKING * len(labels):
            break
        labels = labels[labels != kept[persistence.argmin()]]
    return kept.tolist()


def is_voice(features: Array) -> bool:
    """Whether blocks with these `voice_features` have harmonics that move, as speech has."""
    voiced = features[features["voicing"] >= np.median(features["voicing"])]
    return bool(voiced["voicing"].mean() > MIN_VOICING and voiced["sustain"].mean() < MAX_SUSTAIN)


def split_at_newcomers(seat: Seat, voices: Array, alone: Array) -> list[Seat]:
    """Cut a seat wherever its voice changes for good, by binary segmentation."""
    blocks = np.flatnonzero(seat.turns & alone)
    gaps = np.diff(blocks)[VOICE_BLOCKS - 1 : 1 - VOICE_BLOCKS]
    # Taking over a seat needs a pause there, so the longest pauses are the candidates.
    cuts = [k + VOICE_BLOCKS for k in np.argsort(-gaps)[:32] if gaps[k] > 2 * PAUSE_BLOCKS]
    distances = [_distance(voices[blocks[:cut]], voices[blocks[cut:]]) for cut in cuts]
    if max(distances, default=0) < NEW_VOICE:
        return [seat]
    cut = cuts[np.argmax(distances)]
    earlier = np.arange(len(alone)) < (blocks[cut - 1] + blocks[cut]) // 2
    parts = [Seat(seat.turns & time, seat.presence * time) for time in (earlier, ~earlier)]
    return [own for part in parts for own in split_at_newcomers(part, voices, alone)]


def link_seats(
    seats: list[Seat], voices: Array, alone: Array, count: int | None
) -> tuple[list[list[int]], str]:
    """The seats of each talker, and what else their number may be: "one more" or "one fewer".

    The two most alike are linked until `count` are left, or else while they have one voice.
    """
    talkers, doubt = [[k] for k in range(len(seats))], ""
    while len(talkers) > (count or 1):
        turns = [np.any([seats[k].turns for k in own], axis=0) for own in talkers]
        pairs = list(combinations(range(len(talkers)), 2))
        costs = [_link_cost(turns[i], turns[j], voices, alone) / SAME_VOICE for i, j in pairs]
        if not count and min(costs) > 1:
            return talkers, "one fewer" if min(costs) < DOUBT else doubt
        doubt = "one more" if min(costs) > (DOUBT if count else 1 / DOUBT) else ""
        kept, linked = pairs[np.argmin(costs)]
        talkers[kept] += talkers.pop(linked)
    return talkers, doubt


def _link_cost(first: Array, second: Array, voices: Array, alone: Array) -> float:
    """The distance between two voices, and more for each change of seats that linking implies."""
    order = np.where(first, 1.0, -1.0)[first ^ second]
    changes = np.count_nonzero(np.diff(uniform_filter1d(order, 2 * PAUSE_BLOCKS + 1) > 0))
    own = [turns & alone if (turns & alone).any() else turns for turns in (first, second)]
    return _distance(voices[own[0]], voices[own[1]]) * max(int(changes), 1)


def _distance(first: Array, second: Array) -> float:
    return print_of(first).distance(print_of(second))
