"""The response to each type of event, before and after a cleaning.

References
----------
S. J. Luck and others, "Standardized measurement error: a universal metric of data quality for
averaged event-related potentials", Psychophysiology 58(6), 2021.
"""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from bsstoolkit.eeg.subtraction import Subtraction, with_marked_artefacts
from bsstoolkit.io.electrodes import is_trigger
from bsstoolkit.signals.recording import Array, Recording, spread, tile
from bsstoolkit.signals.stages import chunk_length

TRIAL_SECONDS = (-0.2, 0.8)  # around an event; epochs keep their own
TRIAL_RATE = 100  # Hz, at least, to which trials are averaged down
MEASURE_SECONDS = 0.1  # over which a response's amplitude is averaged
MIN_TRIALS, MAX_EVENT_TYPES = 10, 6
MAX_CHUNKS = 12  # of a long recording: this bounds the time and the memory
NOT_EVENTS = r"(comment/)?(bad|edge|boundary|new segment|removed_|interpolated)"


@dataclass(frozen=True, eq=False)
class Evoked:
    """The mean response to one type of event, at the channel where it is clearest.

    Attributes
    ----------
    event, n_trials, channel
        The event's name, how many trials were averaged, and the channel's name.
    times, before, after
        Seconds from the event, and the response less its baseline, in the recording's unit.
    latency
        The middle of the 0.1 s in which the response is clearest.
    sme_before, sme_after
        The standardized measurement error of the mean amplitude there. Lower is better.
    """

    event: str
    n_trials: int
    channel: str
    times: Array
    before: Array
    after: Array
    latency: float
    sme_before: float
    sme_after: float

    def record(self) -> dict[str, object]:
        return {key: np.asarray(getattr(self, key)).tolist() for key in self.__dataclass_fields__}


def trials(subtraction: Subtraction) -> tuple[Array, dict[str, Array]]:
    """The times, and for the commonest events `(3, trials, channels, times)`, less baselines.

    The three are the recording, the mains that was removed from it, and the rest that was.
    """
    recording = with_marked_artefacts(subtraction.recording)
    assert recording.rate is not None
    rate, step = recording.rate, max(int(recording.rate / TRIAL_RATE), 1)
    lags, events = _events(recording)
    names, types = recording.channel_names, recording.channel_types
    triggers = [k for k, name in enumerate(names) if is_trigger(name, types[k])]
    count = len(lags) // step
    times = lags[: count * step].reshape(count, step).mean(axis=1) / rate + getattr(
        recording.origin, "tmin", 0
    )
    baseline, edges = (times < 0) | (times[0] >= 0), np.ravel(recording.spans)

    found = defaultdict(list)
    windows = tile([(0, recording.n_samples)], chunk_length(len(subtraction.rows)))
    for start, stop in spread(windows, MAX_CHUNKS) if events or triggers else ():
        first, last = max(start + lags[0] - 1, 0), stop + max(lags[-1], 0) + 1
        chunk = recording.window(first, last)
        onsets = [
            (sample, name)
            for sample, name in events or _pulses(chunk[triggers], first)
            if start <= sample < stop
            and (span := np.searchsorted(edges, sample + lags[0], "right")) % 2
            and sample + lags[-1] < edges[span]
        ]
        removed = subtraction.removed(first, last) if onsets else {}
        before = chunk[subtraction.rows]
        nothing = np.zeros(before.shape, np.float32)
        signals = before, removed.pop("mains", nothing), sum(removed.values(), nothing)
        for sample, name in onsets:
            trial = np.array([x[:, sample - first + lags[0] :][:, : count * step] for x in signals])
            trial = trial.reshape(3, -1, count, step).mean(axis=3)
            if np.isfinite(trial).all():
                found[name].append((trial - trial[..., baseline].mean(2)[..., None]).astype("f4"))
    common = sorted(found, key=lambda name: -len(found[name]))[:MAX_EVENT_TYPES]
    return times, {k: np.stack(found.pop(k), 1) for k in common if len(found[k]) >= MIN_TRIALS}


def _events(recording: Recording) -> tuple[Array, list[tuple[int, str]]]:
    """The samples of a trial from its event, and each annotated event's sample and name."""
    origin, rate = recording.origin, recording.rate or 1
    lags = np.arange(*(round(seconds * rate) for seconds in TRIAL_SECONDS))
    if origin is None:
        return lags, []
    from bsstoolkit.io.eeg.objects import is_epochs, marks

    if not is_epochs(origin):
        notes = [mark for mark in marks(origin) if not re.match(NOT_EVENTS, mark.text.lower())]
        return lags, [(round(mark.onset * rate), mark.text) for mark in notes]
    length, names = len(origin.times), {code: name for name, code in origin.event_id.items()}
    return np.arange(length), [(k * length, names[c]) for k, c in enumerate(origin.events[:, 2])]


def _pulses(triggers: Array, first: int) -> list[tuple[int, str]]:
    """The rising edges of trigger channels, each named by its code."""
    codes = np.nan_to_num(triggers)
    rows, samples = np.nonzero(np.diff(codes) > 0)
    return [
        (first + int(t) + 1, f"{codes[k, t + 1]:g}") for k, t in zip(rows, samples, strict=True)
    ]


def evoked(event: str, times: Array, signals: Array, names: tuple[str, ...]) -> Evoked:
    """From one entry of `trials`. The recording and its cleaning have equal say in the window."""
    both = np.array([signals[0], signals[0] - signals[1] - signals[2]])
    windows = np.floor(times / MEASURE_SECONDS)
    parts = [windows == k for k in np.unique(windows[windows >= min(windows[-1], 0)])]
    amplitudes = np.stack([both[..., part].mean(axis=3, dtype=float) for part in parts], axis=3)
    errors = amplitudes.std(axis=1, ddof=1) / np.sqrt(both.shape[1])
    clarity = np.sum(np.abs(amplitudes.mean(axis=1)) / (errors + 1e-300), axis=0)
    row, window = np.unravel_index(clarity.argmax(), clarity.shape)
    before, after = both[:, :, row].mean(axis=1, dtype=float)
    latency, sme = float(times[parts[window]].mean()), errors[:, row, window].tolist()
    return Evoked(event, both.shape[1], names[row], times, before, after, latency, *sme)
