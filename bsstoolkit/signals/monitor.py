"""Find the faults of a live input, sample by sample and with no look ahead."""

from collections.abc import Sequence

import numpy as np

from bsstoolkit.errors import Doubt
from bsstoolkit.signals.recording import Array

LARGEST = 1e30  # beyond this, a number is a broken packet and its square would overflow
PLATEAU = 4  # equal samples in a row, which a signal that is changing fast never gives by chance
STEEP = 300  # the step into a clipped plateau, in the smallest steps that the channel has made
FLAT = 0.02  # s without change: too long for a peak, so not to be learnt from
DEAD = 0.5  # s without change that are worth a warning
FEWEST_FLAT = 16  # samples: at a headset's rate and resolution, shorter runs come by chance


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
        self._flat, self._dead = (max(round(s * rate), FEWEST_FLAT) for s in (FLAT, DEAD))
        self._last = np.zeros((len(names), 1))  # the last good sample
        self._run = np.zeros((len(names), 1), int)  # samples since the last change
        self._entry = np.zeros((len(names), 1))  # the size of that change
        self._quantum = np.full((len(names), 1), np.inf)  # the smallest change so far
        self._said: set[str] = set()
        self._news: list[Doubt] = []

    def check(self, chunk: Array, padding: Array) -> tuple[Array, Array]:
        """The mended chunk, and where it is valid. `padding` marks samples that are no input."""
        good = (abs(chunk) < LARGEST) & ~padding
        held, _ = _latest(chunk, good, self._last)
        steps = abs(np.diff(held, prepend=self._last))
        entries, runs = _latest(steps, (steps > 0) | ~good, self._entry)
        runs += self._run * (runs > np.arange(chunk.shape[1]))
        quanta = np.minimum.accumulate(np.where(steps > 0, steps, self._quantum), axis=1)
        quanta = np.minimum(quanta, self._quantum)
        self._last, self._run, self._entry, self._quantum = (
            values[:, -1:] for values in (held, runs, entries, quanta)
        )

        clipped = (runs >= PLATEAU - 1) & (entries > STEEP * quanta) & (held != 0)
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
