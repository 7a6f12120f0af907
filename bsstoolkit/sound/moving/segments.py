"""Cut a recording where its sources moved, by binary segmentation, and plan a fit for each part."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from bsstoolkit.signals.frames import frame_windows
from bsstoolkit.signals.recording import Array, Recording, Span
from bsstoolkit.sound.moving import spatial_change as change

MOST_BLOCKS = 256  # looked at in one stretch, however long it is
FEWEST_BLOCKS = 4  # or 2 s, on either side of a cut
MIN_CUT_STRENGTH = 0.6  # among the blocks that stand out from the background
PLATEAU = 0.85  # of the best cut's strength: a sample cannot choose between such cuts
ZOOMS = 3  # each looks at the blocks around the best cuts more closely
MAX_STILL_DRIFT = 0.06  # a slow walk gives more `drift`; still talkers stay under 0.04
MIN_STAY_SECONDS = 4.5  # a shorter stretch between two cuts is a piece of a walk
SHORTEST_WINDOW = 3.0  # s: shorter ones hold too little sound for a fit
FEWEST_WINDOWS = 3  # end to end, in a walk that is long enough for them


@dataclass(frozen=True)
class Window:
    """The samples that one room is fitted to, and the part of the recording that it belongs to."""

    span: Span
    part: Span
    walking: bool


@dataclass(frozen=True)
class Sample:
    """Some blocks in which somebody sounds: their indices, and how alike their directions are."""

    indices: Array
    similarities: Array
    prominent: Array  # whether each stands out from the background

    def strengths(self, n_sources: int) -> Array:
        """Of a cut before each block, and −1 where that is too near an end."""
        strengths = np.full(len(self.indices), -1.0)
        if len(strengths) >= 2 * FEWEST_BLOCKS:
            inner = slice(FEWEST_BLOCKS, 1 - FEWEST_BLOCKS)
            strengths[inner] = change.cut_strengths(self.similarities, n_sources)[inner].clip(0)
        return strengths

    def changes(self, n_sources: int) -> bool:
        """Whether so many sources must have moved. A murmur, heard alone in a pause, has not."""
        if self.strengths(n_sources).max(initial=0) < 1:
            return False
        clear = self.similarities[np.ix_(self.prominent, self.prominent)]
        return (
            len(clear) > FEWEST_BLOCKS
            and change.cut_strengths(clear, n_sources).max() > MIN_CUT_STRENGTH
        )


class Blocks:
    """A recording as blocks of half a second, which are read when they are asked for."""

    def __init__(self, recording: Recording, rate: float) -> None:
        self.recording, self.rate = recording, rate
        length = change.BLOCK * change.frame_length(rate)
        self.windows = frame_windows(recording, length, length)
        self.whole = self._sample(_spread(0, len(self.windows), MOST_BLOCKS))

    def stretches(self, n_sources: int) -> list[tuple[Span, bool]]:
        """Consecutive stretches with no sudden change, and whether each drifts."""
        pending, found = [(0, len(self.windows))], []
        while pending:
            first, last = pending.pop()
            cut, drift = self._cut(first, last, n_sources)
            if cut:
                pending += [(cut, last), (first, cut)]
            else:
                found.append((int(self.windows[first, 0]) if first else 0, drift > MAX_STILL_DRIFT))
        stops = [start for start, _ in found[1:]] + [self.recording.n_samples]
        return [((start, stop), drifts) for (start, drifts), stop in zip(found, stops, strict=True)]

    def _cut(self, first: int, last: int, n_sources: int) -> tuple[int | None, float]:
        """The block before which somebody moved, or else how much the stretch drifts."""
        whole = last - first == len(self.windows)
        sample = self.whole if whole else self._sample(_spread(first, last, MOST_BLOCKS))
        if len(sample.indices) < 2 * FEWEST_BLOCKS:
            return None, 0.0
        if not sample.changes(n_sources):
            return None, change.drift(sample.similarities, n_sources)
        indices, strengths = sample.indices, sample.strengths(n_sources)
        for _ in range(ZOOMS if last - first > MOST_BLOCKS else 0):
            near = np.flatnonzero(strengths >= PLATEAU * strengths.max())
            closer = _spread(indices[near[0] - 1], indices[near[-1]] + 1, MOST_BLOCKS // 2)
            wider = indices[_spread(0, len(indices), MOST_BLOCKS // 2)]
            sample = self._sample(np.union1d(wider, closer))
            if len(sample.indices) >= 2 * FEWEST_BLOCKS:
                indices, strengths = sample.indices, sample.strengths(n_sources)
        return int(indices[strengths.argmax()]), 0.0

    def _sample(self, indices: Array) -> Sample:
        if len(indices) >= 2 * FEWEST_BLOCKS:
            blocks = (self.recording.window(*self.windows[k]) for k in indices)
            spectra = np.stack([change.block_spectra(block, self.rate) for block in blocks])
            if (heard := change.sounding(spectra)).any():
                return Sample(indices[heard], *change.compare_blocks(spectra[heard]))
        return Sample(indices[:0], np.empty((0, 0)), np.empty(0, bool))


def plan(stretches: list[tuple[Span, bool]], rate: float, slack: float = 1.0) -> list[Window]:
    """One window for each still stretch, and overlapping ones along a walk.

    With `slack`, the windows of walks are that many times longer.
    """

    def walks(stretch: tuple[Span, bool]) -> bool:
        (start, stop), drifts = stretch
        return drifts or stop - start < slack * MIN_STAY_SECONDS * rate

    windows = []
    for walking, group in groupby(stretches, walks):
        spans = np.array([span for span, _ in group])
        if not walking:
            windows += [Window(span, span, False) for span in map(tuple, spans.tolist())]
            continue
        part = (int(spans[0, 0]), int(spans[-1, 1]))
        duration = part[1] - part[0]  # the faster the walk, the more often it was cut
        length = slack * max(duration / max(len(spans), FEWEST_WINDOWS), SHORTEST_WINDOW * rate)
        edges = np.linspace(*part, max(round(2 * duration / length), 2) + 1).astype(int).tolist()
        windows += [Window(span, part, True) for span in zip(edges, edges[2:], strict=False)]
    return windows


def _spread(first: int, last: int, most: int) -> Array:
    return np.linspace(first, last - 1, min(last - first, most)).round().astype(int)
