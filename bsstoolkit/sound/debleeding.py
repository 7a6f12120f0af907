"""The pipeline of `debleed`: from a microphone for each source to the bleed in each track."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np
import scipy

from bsstoolkit.errors import InputError, warn
from bsstoolkit.io.spool import Spool
from bsstoolkit.metrics.activity import Activity, Turn
from bsstoolkit.signals.recording import Array, Recording, tile
from bsstoolkit.signals.stages import Stage, chunk_length
from bsstoolkit.signals.survey import survey
from bsstoolkit.sound.alignment import corrected, names_of, running_spans
from bsstoolkit.sound.bleed import find_owners, fit_bleed
from bsstoolkit.sound.clocks import Clock, find_clocks

METER_SECONDS = 0.1  # the frames in which each track's level is compared before and after
GUARD_FRAMES = 3  # around an owner's turn, which may hold a breath or its reverberation


@dataclass(frozen=True)
class Bleed:
    """What `find_bleed` found. `Debleeding` documents the fields."""

    samples: Recording  # what to subtract from each track, on that track's own clock
    clocks: tuple[Clock, ...]
    turns: tuple[Turn, ...]
    removed: tuple[float, ...]
    shares: tuple[float, ...]
    notes: tuple[str, ...]


def find_bleed(recording: Recording, *, strength: float, align: bool | str) -> Bleed:
    """Align the recorders, find each microphone's owner, fit the bleed, and measure the result."""
    found, everything = survey(recording), range(recording.n_channels)
    recording = recording.minus(found.mean)
    live = np.flatnonzero(np.diag(found.covariance) > 0).tolist()
    if not live:
        raise InputError("The recording is silent: no channel varies. Check the file or the array.")
    clocks, rows = find_clocks(recording, live) if align else ((), live)

    aligned, stage = recording, Stage(np.zeros_like)
    talkers = {row: [row] for row in live}  # the channel of each source, and all that it owns
    if len(rows) > 1:
        aligned = corrected(recording, running_spans(recording, rows, clocks), clocks)
        owners = find_owners(aligned.pick(rows))
        mine = {k: np.take(rows, group) for group in owners.groups for k in group}
        talkers = {row: own for row, own in talkers.items() if row not in rows}
        talkers |= {rows[k]: mine[k].tolist() for k in owners.microphones}
        if owners.close:
            stage = fit_bleed(aligned.pick(rows), owners)
        elif rows == live or len(rows) > 2:  # else a stereo track among others
            warn(
                "no-owners",
                "The tracks are unchanged, because all the microphones hear the same: they are an "
                "array, or only one source sounds. To separate talkers at an array, use `enhance`.",
            )
    notes = aligned.notes
    if apart := [row for row in everything if row not in rows or len(rows) < 2]:
        notes += (
            f"Unchanged, since it shares no sound with the rest: {names_of(recording, apart)}.",
        )

    spool = Spool(recording.n_channels, "f4")
    for piece in stage.pieces(aligned.pick(rows)):
        frames = np.zeros((piece.shape[1], recording.n_channels), np.float32)
        frames[:, rows] = strength * piece.T
        spool.append(frames)
    bleed = recording.with_samples(spool.fetch)
    turns, removed, shares = _measure(aligned, bleed, talkers)
    for clock in clocks:
        bleed = clock.restored(bleed)
    return Bleed(bleed, clocks, turns, removed, shares, notes)


def _measure(
    tracks: Recording, bleed: Recording, talkers: dict[int, list[int]]
) -> tuple[tuple[Turn, ...], tuple[float, ...], tuple[float, ...]]:
    """The turns, the dB that went from each track while only others sound, and the shares."""
    rate = cast(float, tracks.rate)
    length, activity, energies = round(METER_SECONDS * rate), Activity(rate), []

    def outputs() -> Iterator[Array]:
        for span in tile(
            [(0, tracks.n_samples)], (chunk_length(8 * tracks.n_channels) // length + 1) * length
        ):
            before, gone = tracks.window(*span), bleed.window(*span)
            after, starts = before - gone, range(0, before.shape[1], length)
            energies.append([np.add.reduceat(x * x, starts, 1) for x in (before, after, gone)])
            yield after[list(talkers)]

    deque(activity.listen(outputs()), maxlen=0)
    turns = tuple((list(talkers)[k], start, stop) for k, start, stop in activity.turns())
    before, after, gone = np.concatenate(energies, axis=2) + 1e-300
    sounds = np.zeros(before.shape, bool)
    for row, start, stop in turns:
        sounds[talkers[row], int(start / METER_SECONDS) : int(stop / METER_SECONDS) + 1] = True
    others = sounds.any(axis=0) & ~scipy.ndimage.maximum_filter1d(sounds, 2 * GUARD_FRAMES + 1)
    with np.errstate(invalid="ignore"):  # NaN for a track whose owner never pauses
        removed = 10 * np.log10(before.sum(axis=1, where=others) / after.sum(axis=1, where=others))
    shares = gone.sum(axis=1) / before.sum(axis=1) * (gone.max(axis=1) > 1e-300)
    return turns, tuple(removed.tolist()), tuple(shares.tolist())
