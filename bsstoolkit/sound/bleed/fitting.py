"""Fit the canceller and the suppressor to excerpts of every source, and apply them."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from bsstoolkit.io.audio.joining import padded
from bsstoolkit.progress import progress
from bsstoolkit.signals.recording import Array, Recording, Span, spread, tile
from bsstoolkit.signals.threads import in_order
from bsstoolkit.sound.bleed.canceller import Canceller
from bsstoolkit.sound.bleed.owners import Owners
from bsstoolkit.sound.bleed.suppressor import Suppressor

EXCERPT_SECONDS = 6.0  # long beside the canceller's frames, of which each end loses half
EXCERPTS = 6  # for each source; more hardly improve the cancellation
PIECE_SECONDS = 4.0  # of each piece of output; longer ones would need less overlap, and more memory


def bleed_pieces(recording: Recording, owners: Owners) -> Iterator[Array]:
    """What to subtract from each track, in consecutive pieces, which are computed on all cores."""
    gains = owners.gains[:, None]
    even = recording.with_samples(lambda start, stop: recording.window(start, stop) / gains)
    excerpts = _excerpts(recording, owners)
    canceller = Canceller.fit(even, excerpts, owners.foreign)
    suppressor = Suppressor.fit(even, excerpts, canceller, owners.foreign)

    # Unlike a `Stage`, each step takes only its own margins, and in single precision.
    (past, future), outer = suppressor.margins, canceller.taps

    def piece(tracks: Array) -> Array:
        inner = np.s_[:, outer:-outer]
        return (
            gains
            * suppressor.removed(tracks[inner], canceller.bleed(tracks)[inner])[:, past:-future]
        )

    length = (
        round(PIECE_SECONDS * cast(float, recording.rate) / suppressor.length) * suppressor.length
    )
    spans = tile([(0, recording.n_samples)], length)
    chunks = ((padded(even, a - past - outer, b + future + outer).astype("f4"),) for a, b in spans)
    yield from progress(in_order(piece, chunks, len(spans)), "Debleeding", len(spans))


def _excerpts(recording: Recording, owners: Owners) -> list[Span]:
    """Those that each source fills the most, however seldom it sounds, and the most silent."""
    rate = cast(float, recording.rate)
    windows = tile(recording.spans, int(EXCERPT_SECONDS * rate))
    starts, stops = np.transpose(windows) / rate
    filled = np.zeros((len(owners.microphones), len(windows)))
    for source, start, stop in owners.turns:
        filled[source] += np.maximum(np.minimum(stops, stop) - np.maximum(starts, start), 0)
    chosen = {windows[np.argmax(stops - starts - filled.sum(axis=0))]}
    for seconds in filled:
        least = np.sort(seconds)[-EXCERPTS:].min() / 2
        chosen |= {
            *spread([w for w, s in zip(windows, seconds, strict=True) if s > least], EXCERPTS)
        }
    return sorted(chosen | {*spread(windows, EXCERPTS)})
