"""The pipeline of `debleed`: from a microphone for each source to the bleed in each track."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import scipy

from bsstoolkit.errors import InputError, warn
from bsstoolkit.io.audio.joining import padded
from bsstoolkit.io.spool import Spool
from bsstoolkit.metrics.activity import Activity, Turn
from bsstoolkit.signals.recording import Array, Recording, tile
from bsstoolkit.signals.stages import chunk_length, gather
from bsstoolkit.signals.survey import survey
from bsstoolkit.sound.alignment import corrected, names_of, running_spans
from bsstoolkit.sound.bleed import bleed_pieces, find_owners
from bsstoolkit.sound.clocks import Clock, find_clocks

METER_SECONDS = 0.1  # the frames in which each track's level is compared before and after
GUARD_FRAMES = 3  # around an owner's turn, which may hold a breath or its reverberation


@dataclass(frozen=True)
class Bleed:
    """What `find_bleed` found. `Debleeding` documents the fields."""

    tracks: tuple[Recording, ...]  # what to subtract from each channel, on its own clock
    clocks: tuple[Clock, ...]
    turns: tuple[Turn, ...]
    removed: tuple[float, ...]
    shares: tuple[float, ...]
    notes: tuple[str, ...]


def find_bleed(recording: Recording, *, strength: float, align: bool | str) -> Bleed:
    """Align the recorders, find each microphone's owner, fit the bleed, and measure the result."""
    found, every = survey(recording), range(recording.n_channels)
    if not (live := np.flatnonzero(np.diag(found.covariance) > 0).tolist()):
        raise InputError("The recording is silent: no channel varies. Check the file or the array.")
    clocks, rows = find_clocks(recording, live) if align else ((), live)
    rows = rows if len(rows) > 1 else []

    aligned, pieces = recording.minus(found.mean), iter([np.zeros((len(rows), 0))])
    talkers = {row: [row] for row in live if row not in rows}  # each with the channels it owns
    if rows:
        aligned = corrected(aligned, running_spans(recording, rows, clocks), clocks)
        owners = find_owners(aligned.pick(rows))
        for k in owners.microphones:
            talkers[rows[k]] = np.compress(~owners.foreign[k], rows).tolist()
        if owners.close:
            pieces = (strength * piece for piece in bleed_pieces(aligned.pick(rows), owners))
        elif rows == live or len(rows) > 2:  # else it is a stereo track among others
            warn(
                "no-owners",
                "The tracks are unchanged, because all the microphones hear the same: they are an "
                "array, or only one source sounds. To separate talkers at an array, use `enhance`.",
            )
    notes = aligned.notes
    if apart := names_of(recording, [row for row in every if row not in rows]):
        notes += (f"Unchanged, for sharing no sound with the rest: channel {apart}.",)

    bleed = _stored(pieces, recording, rows)
    figures = _measure(aligned, bleed, dict(sorted(talkers.items())))
    for clock in clocks:
        for row in clock.channels:
            restored = replace(clock, channels=(0,)).restored(bleed[row])
            bleed[row] = restored if recording.is_lazy else restored.loaded()
    return Bleed(tuple(bleed), clocks, *figures, notes)


def side_by_side(tracks: Sequence[Recording], start: int, stop: int) -> Array:
    """A window of several recordings, with zeros beyond their ends."""
    return np.vstack([padded(track, start, stop) for track in tracks])


def _stored(pieces: Iterator[Array], like: Recording, rows: list[int]) -> list[Recording]:
    """A recording for each channel, which stays on disk if `like` does. Only `rows` are given."""
    if not like.is_lazy:
        samples = gather(pieces, np.zeros(like.data.shape, "f4"), rows)
        return [Recording(row, like.rate) for row in samples]
    spools = [Spool(1, "f4", held=1) for _ in range(like.n_channels)]
    for piece in pieces:
        for row, samples in zip(rows, piece, strict=True):
            spools[row].append(samples)
    return [Recording.lazy(own.fetch, (1, own.n_samples), rate=like.rate) for own in spools]


def _measure(
    tracks: Recording, bleed: list[Recording], talkers: dict[int, list[int]]
) -> tuple[tuple[Turn, ...], tuple[float, ...], tuple[float, ...]]:
    """The turns, the dB that went from each track while only others sound, and the shares."""
    rate = cast(float, tracks.rate)
    length, activity, energies = round(METER_SECONDS * rate), Activity(rate), []

    def outputs() -> Iterator[Array]:
        step = (chunk_length(4 * tracks.n_channels) // length + 1) * length
        for span in tile([(0, tracks.n_samples)], step):
            before, gone = tracks.window(*span), side_by_side(bleed, *span)
            after, starts = before - gone, range(0, before.shape[1], length)
            energies.append([np.add.reduceat(x * x, starts, 1) for x in (before, after, gone)])
            yield after[list(talkers)]

    deque(activity.listen(outputs()), maxlen=0)
    turns = tuple((list(talkers)[k], start, stop) for k, start, stop in activity.turns())
    before, after, gone = np.concatenate(energies, axis=2) + 1e-300
    sounds = np.zeros(before.shape, bool)
    for row, start, stop in turns:
        sounds[talkers[row], int(start * rate / length) : int(stop * rate / length) + 1] = True
    others = sounds.any(axis=0) & ~scipy.ndimage.maximum_filter1d(sounds, 2 * GUARD_FRAMES + 1)
    removed = [  # medians, because an interjection too short for a turn is no bleed
        10 * math.log10(np.median(x[when]) / np.median(y[when])) if when.any() else math.nan
        for x, y, when in zip(before, after, others, strict=True)
    ]
    shares = gone.sum(axis=1) / before.sum(axis=1) * (gone.max(axis=1) > 1e-300)
    return turns, tuple(removed), tuple(shares.tolist())
