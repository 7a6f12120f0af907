"""Who speaks when, and from which seat: found from the sound, or from turns that are given."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import label, maximum_filter1d

from bsstoolkit.metrics.activity import Turn
from bsstoolkit.signals.recording import Array
from bsstoolkit.sound.conversation import talkers
from bsstoolkit.sound.conversation.cues import block_length
from bsstoolkit.sound.conversation.places import NOBODY, Places
from bsstoolkit.sound.conversation.talkers import Seat

LONG_BLOCKS = 470  # half a minute: people talk over each other for seconds, but clatter goes on
MAX_AMID = (0.15, 0.3)  # share of the onsets that may be clatter, in a clip and in a long recording
MAX_OVERLAP = 0.4  # of the time, in which turns overlap and still tell the talkers apart
MIN_SHARE = 0.05  # of the onsets, for one of several simultaneous talkers
MIN_SEAT_ONSETS = 12  # of a turn that was given, to tell which seat it is from


@dataclass(frozen=True)
class Diarization:
    """The seats, and the talker in each, or `NOBODY` for a noise.

    `doubt` says what else the number of talkers may be: "one more" or "one fewer". `names` and
    `microphones` are the talkers' own, where those are known.
    """

    seats: list[Seat]
    owners: list[int]
    doubt: str = ""
    names: tuple[str, ...] = ()
    microphones: tuple[int, ...] = ()

    @property
    def count(self) -> int:
        return max(self.owners, default=NOBODY) + 1

    @property
    def overlap(self) -> float:
        """The share of the turns' time in which several seats sound."""
        sounding = np.sum([seat.turns for seat in self.seats], axis=0)
        return np.sum(sounding > 1) / np.sum(sounding > 0)

    @property
    def changes(self) -> list[int]:
        """The blocks at which a talker is first heard in a further seat."""
        firsts: list[list[int]] = [[] for _ in range(self.count + 1)]
        for seat, owner in zip(self.seats, self.owners, strict=True):
            firsts[owner].append(int(seat.turns.argmax()))
        return sorted(first for own in firsts[:-1] for first in sorted(own)[1:])


def take_turns(places: Places) -> bool:
    """Whether one place at a time holds the floor, for the most part."""
    return _floor(places)[1] <= MAX_AMID[len(places.labels) > LONG_BLOCKS]


def _floor(places: Places) -> tuple[list[int], float]:
    """The places that take turns, and the share of the onsets that come from others."""
    labels = places.labels[places.labels != NOBODY]
    holders = talkers.floor_holders(labels)
    return holders, float(1 - np.isin(labels, holders).sum() / max(len(labels), 1))


def diarize(places: Places, count: int | None) -> Diarization | None:
    """Sort the places into voices and noises, and link the voices into talkers.

    None if there are no turns to guide a fit: all talk at once, or fewer than `count` are found.
    """
    if not take_turns(places):
        return None

    holders, clatter = _floor(places)
    seats: list[Seat] = []
    noises: list[Seat] = []
    for seat in (talkers.seat_at(places, place) for place in holders):
        (seats if talkers.is_voice(places.voices[seat.turns]) else noises).append(seat)
    alone = np.sum([seat.turns for seat in seats + noises], axis=0) == 1
    seats = [own for s in seats for own in talkers.split_at_newcomers(s, places.voices, alone)]
    if len(seats) < (count or 1):
        return None
    linked, doubt = talkers.link_seats(seats, places.voices, alone, count)
    if not count and len(linked) == 1 and clatter > MAX_AMID[0]:
        doubt = "one more"
    owners = [talker for talker, own in enumerate(linked) for _ in own]
    ordered = [seats[k] for own in linked for k in own]
    return Diarization(ordered + noises, owners + [NOBODY] * len(noises), doubt)


def count_simultaneous(places: Places) -> tuple[int, str]:
    """The most places that are in use at one time, and what else that number may be."""
    blocks = [np.flatnonzero(places.labels == k) for k in range(places.labels.max(initial=0) + 1)]
    shares = np.array([len(own) for own in blocks]) / max(np.sum(places.labels != NOBODY), 1)
    # The quantiles leave out strays, which would keep a seat in use after its talker has left.
    stays = [np.quantile(blocks[k], [0.05, 0.95]) for k in np.flatnonzero(shares > MIN_SHARE)]
    count = max((sum(bool(a <= start <= b) for a, b in stays) for start, _ in stays), default=1)
    weak = (shares > MIN_SHARE / 2) & (shares < 2 * MIN_SHARE)
    return count, "one more or fewer" if weak.any() or count < len(stays) else ""


def from_turns(turns: Sequence[Turn], rate: float, labels: Array) -> Diarization:
    """From turns that are known, and `Places.labels`, which tell if a talker changes seats."""
    n_blocks = len(labels)
    active = np.zeros((1 + max((turn[0] for turn in turns), default=-1), n_blocks), bool)
    for talker, *seconds in turns:
        first, last = (int(second * rate / block_length(rate)) for second in seconds)
        active[talker, min(first, n_blocks - 1) : last + 1] = True
    known = np.where(active.sum(axis=0) == 1, labels, NOBODY)
    seats = [_seats_of(own, known) for own in active]
    owners = [talker for talker, own in enumerate(seats) for _ in own]
    return Diarization([seat for own in seats for seat in own], owners)


def _seats_of(active: Array, labels: Array) -> list[Seat]:
    """Each turn is from the place that most of its onsets are from; a short one, from any."""
    numbers, count = label(active)
    votes = np.zeros((count + 1, labels.max() + 2))
    np.add.at(votes, (numbers, labels), active & (labels != NOBODY))
    sure = votes.max(axis=1) >= np.maximum(MIN_SEAT_ONSETS, 0.75 * votes.sum(axis=1))
    places = np.where(sure, votes.argmax(axis=1), NOBODY)[numbers]
    found = np.unique(places[places != NOBODY])
    own = [places == place for place in found] if len(found) > 1 else [active]
    possible = [turns | (active & (places == NOBODY)) for turns in own]
    # The reverberation outlasts a turn, and labels are seldom exact.
    widened = maximum_filter1d(possible, talkers.PAUSE_BLOCKS, origin=2) * 1.0
    return [Seat(*pair) for pair in zip(own, widened, strict=True)]
