"""Find the faults of a live input, sample by sample and with no look ahead."""

from collections.abc import Sequence

import numpy as np

from bsstoolkit.errors import Doubt
from bsstoolkit.signals.recording import Array

MAX_MAGNITUDE = 1e30  # a larger sample comes from a broken packet, and would overflow
CLIPPED_RUN = 4  # so many equal samples after a steep step mean clipping
STEEP_STEP = 300  # a step is steep from this many quantization steps
FLAT_SECONDS = 0.02  # a channel that is constant for so long is not learnt from
DEAD_SECONDS = 0.5  # a channel that is constant for so long gets a warning
MIN_FLAT_SAMPLES = 16  # at a headset's rate and resolution, shorter runs occur by chance


class Monitor:
    """Mends missing samples, marks those that teach nothing, and names each fault once.

    A missing sample becomes zero, or with `hold` the last good one. Only the faults of `watched`
    channels are named: a trigger channel is flat by nature.
    """

    def __init__(
        self, names: Sequence[str], rate: float, *, hold: bool, watched: Sequence[int] | None
    ) -> None:
        self._watched = slice(None) if watched is None else list(watched)
        self._names, self._hold = np.array(names)[self._watched], hold
        self._flat, self._dead = (
            max(round(s * rate), MIN_FLAT_SAMPLES) for s in (FLAT_SECONDS, DEAD_SECONDS)
        )
        self._last = np.zeros((len(names), 1))  # the last good sample
        self._run = np.zeros((len(names), 1), int)  # samples since the last change
        self._entry = np.zeros((len(names), 1))  # the size of that change
        self._quantum = np.full((len(names), 1), np.inf)  # the smallest change so far
        self._said: set[str] = set()
        self._news: list[Doubt] = []

    def check(self, chunk: Array, padding: Array) -> tuple[Array, Array]:
        """The mended chunk, and where it is valid. `padding` marks samples that are no input."""
        good = (abs(chunk) < MAX_MAGNITUDE) & ~padding
        held, _ = _latest(chunk, good, self._last)
        steps = abs(np.diff(held, prepend=self._last))
        entries, runs = _latest(steps, (steps > 0) | ~good, self._entry)
        runs += self._run * (runs > np.arange(chunk.shape[1]))
        quanta = np.minimum.accumulate(np.where(steps > 0, steps, self._quantum), axis=1)
        quanta = np.minimum(quanta, self._quantum)
        self._last, self._run, self._entry, self._quantum = (
            values[:, -1:] for values in (held, runs, entries, quanta)
        )

        clipped = (runs >= CLIPPED_RUN - 1) & (entries > STEEP_STEP * quanta) & (held != 0)
        valid = good & ~clipped & (runs < self._flat)
        if not valid[self._watched].all():
            self._describe(*(values[self._watched] for values in (~good & ~padding, clipped, runs)))
        return np.where(good | self._hold, held, 0), valid

    def news(self) -> list[Doubt]:
        """The faults that have not been told yet."""
        news, self._news = self._news, []
        return news

    def _describe(self, missing: Array, clipped: Array, runs: Array) -> None:
        dead, silent = runs >= self._dead, (runs >= self._flat).all(axis=0)
        if (dead & silent).any():
            self._say("silence", "The input went silent. The stream carries on when it returns.")
        for code, fault, where, remedy in (
            (
                "not-finite",
                "gave NaN or infinite samples",
                missing,
                "They are filled in, and not learnt from.",
            ),
            (
                "clipped",
                "clipped",
                clipped,
                "Turn the gain down: clipped stretches come out badly.",
            ),
            (
                "dead-channel",
                "went dead",
                dead & ~silent,
                "Check its connection. The others carry on.",
            ),
        ):
            if where.any():
                names = ", ".join(self._names[where.any(axis=1)])
                self._say(code, f"Channel {names} {fault}. {remedy}")

    def _say(self, code: str, message: str) -> None:
        if code not in self._said:
            self._said.add(code)
            self._news.append(Doubt(message, code))


def _latest(values: Array, chosen: Array, before: Array) -> tuple[Array, Array]:
    """At each sample the latest chosen value, or else `before`, and how many samples ago it was."""
    counts = np.arange(1, values.shape[1] + 1)
    latest = np.maximum.accumulate(chosen * counts, axis=1)
    return np.take_along_axis(np.hstack([before, values]), latest, axis=1), counts - latest
