"""A table's sample rate, from its header, its time column or the caller, and what was dropped."""

from dataclasses import dataclass
from itertools import pairwise
from math import isclose
from pathlib import Path

import numpy as np

from bsstoolkit.display import counted
from bsstoolkit.errors import InputError, warn
from bsstoolkit.io.checks import CLOCK_DRIFT, agreed_rate
from bsstoolkit.io.table.columns import UNIX_TIMES, Column
from bsstoolkit.io.table.gaps import CATCH_UP_SAMPLES, Gaps, Timeline
from bsstoolkit.io.table.headsets import Headset
from bsstoolkit.signals.recording import Span

COMMON_RATES = (100, 125, 128, 200, 250, 256, 500, 512, 1000, 1024, 2000, 2048, 22050, 44100)
MAX_UNDETECTED_LOSS = (
    0.15  # the share of samples that may be lost unseen among jittering timestamps
)
MIN_GUESSED_RATE = 10  # Hz; if unitless times give less, they may be in milliseconds
COUNTER_CYCLE = 100  # a counter that wraps around is blind to gaps of about this many samples
MIN_PAUSE_SECONDS = 0.25  # a shorter gap disturbs the statistics less than cutting there would
ASK_FOR_RATE = "Give the sampling rate in Hz with --rate (rate= in Python)."


class UnknownRate(InputError):
    """The table does not determine its sampling rate."""


@dataclass(frozen=True)
class Timing:
    """All that a table says about time."""

    path: Path
    n_samples: int
    stated: set[float]  # the rates written above the data
    headset: Headset | None
    column: Column | None
    timeline: Timeline | None
    counted_gaps: Gaps | None  # None without a counter

    def rate(self, given: float | None) -> float:
        if len(self.stated) == 1:
            (stated,) = self.stated
            agreed_rate(self.path, stated, given)
            return stated
        if given is not None:
            if conflict := self._conflict(given):
                warn(
                    "doubtful-rate",
                    f"{self.path}: {conflict} The rate that was given, {given:g} Hz, is used.",
                )
            return given
        if self.column and self.timeline:
            return self._measured_rate(self.column, self.timeline)
        if self.headset and len(self.headset.rates) == 1:
            return self.headset.rates[0]
        raise UnknownRate(f"{self.path} {self._why_no_rate()}. {ASK_FOR_RATE}")

    def confirms(self, given: float | None) -> bool:
        """Whether the time column agrees with a rate that is known without it."""
        known, timeline = {given} if given else self.stated, self.timeline
        return timeline is not None and any(
            _agrees(rate, timeline, unit, unseen=0) for rate in known for unit in UNIX_TIMES
        )

    def notes(self, given: float | None) -> tuple[str, ...]:
        if given or len(self.stated) == 1 or self.column is None or self.column.unit:
            return ()
        return (f"The rate comes from {self.column.name!r}, taken to be in seconds.",)

    def _why_no_rate(self) -> str:
        if self.stated:
            return f"states several sample rates, {sorted(self.stated)}"
        if self.column:
            return f"states no sample rate, and its times in {self.column.name!r} do not advance"
        return "states no sample rate and has no time column"

    def _measured_rate(self, column: Column, timeline: Timeline) -> float:
        measured = 1 / (timeline.interval * (column.unit or 1))
        if column.unit is None and measured < MIN_GUESSED_RATE * (1 - CLOCK_DRIFT):
            raise UnknownRate(
                f"{self.path}: the times in {column.name!r} advance by {timeline.interval:g}, but "
                f"have no unit, so the rate could be {measured:g} or {1000 * measured:g} Hz. "
                f"{ASK_FOR_RATE} Or name the column 'time (s)' or 'time (ms)'."
            )
        if self.headset:
            nominal = min(self.headset.rates, key=lambda rate: abs(np.log(rate / measured)))
            if _agrees(nominal, timeline, column.unit or 1, unseen=MAX_UNDETECTED_LOSS):
                return float(nominal)
            warn(
                "doubtful-rate",
                f"{self.path} has {measured:.3g} rows a second, but the headset takes {nominal} "
                f"samples, so this is not its raw signal. {self.headset.advice}".rstrip(),
            )
        rate = _round_rate(measured, timeline)
        if timeline.precision > 5 * CLOCK_DRIFT:
            warn(
                "doubtful-rate",
                f"{self.path}: the times in {column.name!r} are too uneven or too few to fix the "
                f"rate well; {rate:g} Hz was taken. {ASK_FOR_RATE}",
            )
        return rate

    def _conflict(self, given: float) -> str | None:
        """What contradicts the caller's rate, which still wins: timestamps may be arrival times."""
        column, timeline, headset = self.column, self.timeline, self.headset
        if column is None or timeline is None:
            fixed = headset and len(headset.rates) == 1 and given not in headset.rates
            return f"the headset samples at {headset.rates[0]} Hz." if headset and fixed else None
        unseen = MAX_UNDETECTED_LOSS if timeline.jitters or headset else 0
        units = [column.unit] if column.unit else list(UNIX_TIMES)
        counts_samples = column.unit is None and isclose(timeline.interval, 1)
        if counts_samples or any(_agrees(given, timeline, unit, unseen) for unit in units):
            return None
        measured = _round_rate(1 / (timeline.interval * units[0]), timeline)
        return f"the times in {column.name!r} mean a rate of {measured:g} Hz."

    def spans(self, rate: float, *, given: float | None) -> tuple[Span, ...]:
        """Warn of dropped samples, and give the stretches between pauses."""
        gaps = self._gaps()
        if gaps:
            warn(
                "dropout",
                f"{self.path}: {counted(sum(gaps.values()), 'dropped sample')} in "
                f"{counted(len(gaps), 'gap')}, the first after sample {min(gaps)} "
                f"({min(gaps) / rate:.3f} s). The rest were joined, so times after a gap are "
                "early.",
            )
        if given is None or len(self.stated) == 1 or not self._conflict(given):
            self._compare_length(rate, sum(gaps.values()))
        restarts = self.timeline.restarts if self.timeline else ()
        if restarts:
            warn(
                "time-jumps-back",
                f"{self.path}: time jumps back {counted(len(restarts), 'time')}, first after "
                f"sample {restarts[0]}. The parts were joined in the order of the rows.",
            )
        pauses = [
            k
            for k, missing in gaps.items()
            if missing >= max(MIN_PAUSE_SECONDS * rate, CATCH_UP_SAMPLES / 2)
        ]
        edges = sorted({0, *pauses, *restarts, self.n_samples})
        return tuple(pairwise(edges))

    def _gaps(self) -> Gaps:
        """A counter is exact, so the times only add the gaps that are too long for it."""
        timeline, gaps = self.timeline, dict(self.counted_gaps or {})
        if timeline is None:
            return gaps
        if self.counted_gaps is None or not timeline.jitters:
            return gaps | timeline.gaps
        for k, missing in timeline.gaps.items():
            if missing >= COUNTER_CYCLE:
                gaps = {other: n for other, n in gaps.items() if abs(other - k) > CATCH_UP_SAMPLES}
                gaps[k] = missing
        return gaps

    def _compare_length(self, rate: float, n_dropped: int) -> None:
        """Warn if the times span more or fewer samples than there are."""
        if self.timeline is None or self.column is None:
            return
        spanned = [self.timeline.mean_interval * unit * rate for unit in UNIX_TIMES]
        ratio = min(spanned, key=lambda ratio: abs(np.log(ratio)))
        if self.column.unit:
            ratio = self.timeline.mean_interval * self.column.unit * rate
        elif self.column.ramp or isclose(self.timeline.interval, 1):  # it may be no time at all
            return
        surplus = (self.n_samples - 1) * (ratio - 1) - n_dropped
        if abs(surplus) < (self.n_samples + n_dropped) * (CLOCK_DRIFT + self.timeline.precision):
            return
        found = f"{self.path}: by its times, rows come at {rate / ratio:.4g} Hz, not {rate:g} Hz."
        if surplus > 0:
            share = surplus / (self.n_samples + surplus)
            warn(
                "dropout",
                f"{found} About {surplus:,.0f} samples ({share:.1%}) were dropped along the way.",
            )
        else:
            warn("doubtful-rate", f"{found} Check the rate.")


def _agrees(rate: float, timeline: Timeline, unit: float, unseen: float) -> bool:
    slack = 1 + CLOCK_DRIFT + timeline.precision
    fastest, slowest = 1 / (timeline.interval * unit), 1 / (timeline.mean_interval * unit)
    return min(slowest, fastest) / slack <= rate <= fastest * (slack + unseen)


def _round_rate(measured: float, timeline: Timeline) -> float:
    """The roundest rate that the times allow: 256 for 256.0004."""
    slack = min(max(timeline.precision, 1e-9, timeline.jitters * CLOCK_DRIFT / 4), 5 * CLOCK_DRIFT)
    common = min(COMMON_RATES, key=lambda rate: abs(rate - measured))
    rounded = [float(f"{measured:.{digits}g}") for digits in range(2, 11)]
    return float(next(r for r in (common, *rounded) if isclose(r, measured, rel_tol=slack)))
