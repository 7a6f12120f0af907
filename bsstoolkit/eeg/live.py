"""The steps of a cleaning, run on a stream."""

from collections.abc import Callable, Sequence

import numpy as np

from bsstoolkit.eeg.faults import scan
from bsstoolkit.eeg.steps import Step
from bsstoolkit.eeg.subtraction import Subtraction
from bsstoolkit.signals.high_pass import tick
from bsstoolkit.signals.recording import Array, Recording

LATENCY_SECONDS = 0.25  # a blink's rise and most of its fall
HOP_TICKS = 2
MEMORY_TICKS = 192  # 6 s, which the running medians and the mains need


class LiveSteps:
    """After each hop, the steps run on the last few seconds, of which one hop is given out."""

    def __init__(
        self,
        steps: Sequence[Step],
        rows: list[int],
        mixing: Array,
        types: tuple[str, ...],
        rate: float,
        check: Callable[[Array], None],
    ) -> None:
        """`check` is shown these rows once, as soon as the memory is full."""
        self.hop, self.n_outputs = HOP_TICKS * tick(rate), len(types)
        self.delay = int(LATENCY_SECONDS * rate) - self.hop + 1
        self._steps, self._rows, self._check = tuple(steps), rows, check
        self._length, self._recent = MEMORY_TICKS * tick(rate), np.empty((len(types), 0))
        self._rate, self._types, self._covariance = rate, types, mixing @ mixing.T

    def process(self, chunk: Array, valid: Array) -> Array:
        """Nothing is learnt on the way, so samples that are not `valid` can do no lasting harm."""
        output, lag = np.empty_like(chunk), self.delay + self.hop
        for start in range(0, chunk.shape[1], self.hop):
            recent = np.hstack([self._recent, chunk[:, start : start + self.hop]])
            if recent.shape[1] == self._length:
                self._check(recent[self._rows])
            self._recent = recent[:, -self._length :]
            memory = Recording(self._recent, self._rate, channel_types=self._types)
            faults = tuple(scan(memory.pick(self._rows)))
            subtraction = Subtraction(memory, self._rows, self._steps, self._covariance, faults)
            cleaned = subtraction.cleaned(self._recent)[:, -lag:]
            cleaned = np.pad(cleaned, ((0, 0), (lag - cleaned.shape[1], 0)))
            output[:, start : start + self.hop] = cleaned[:, : self.hop]
        return output
