"""Look at what a cleaning subtracts, and warn if that is probably brain activity."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from bsstoolkit.eeg.evidence import MIN_CHANNELS, MIN_SECONDS, by_type
from bsstoolkit.eeg.evoked import Evoked, evoked, trials
from bsstoolkit.eeg.kinds import KINDS
from bsstoolkit.eeg.marks import FAULT_CODES, warn_of_bad_stretches
from bsstoolkit.eeg.preparation import HIGH_PASS
from bsstoolkit.eeg.subtraction import Subtraction
from bsstoolkit.errors import warn
from bsstoolkit.io.checks import listing
from bsstoolkit.signals.high_pass import smooth
from bsstoolkit.signals.recording import Array, spread, tile

HARM_CODES = ("removed-evoked", "removed-elsewhere", "removed-most")
CHECK_CODES = (*HARM_CODES, *FAULT_CODES)
N_SAMPLES, SAMPLE_SECONDS = 4, 10  # stretches whose size and place are checked
MIN_EVOKED_SNR = 8  # power of a mean over its variance; chance stays below, on any channel
MAX_EVOKED_LOSS = 0.25  # of the response's amplitude, at the channel where that is largest


def check(subtraction: Subtraction, frontal: Sequence[str]) -> tuple[Evoked, ...]:
    """Warn of harm and of what is still bad, and return the evoked responses."""
    channels = subtraction.recording.pick(subtraction.rows)
    names = channels.channel_names
    warn_of_bad_stretches(subtraction)
    if {step.kind for step in subtraction.steps} - {"mains", "electrode"}:
        _check_stretches(subtraction, np.isin(names, frontal))
    times, by_event = trials(subtraction)
    scale = by_type(np.diag(subtraction.covariance) ** 0.5, channels.channel_types)[:, None].astype(
        "f4"
    )
    if losses := [
        f"{loss:.0%} of that to {event!r} at {names[row]}"
        for event, (before, mains, removed) in by_event.items()
        for row, loss in _evoked_loss((before - mains) / scale, removed / scale)
    ]:
        warn(
            "removed-evoked",
            f"What was removed is locked to the events, and changes the responses: "
            f"{listing(losses)}. Either the person moved with each event, or brain activity was "
            "removed. Compare with --keep or --remove (keep= or remove= in Python).",
        )
    return tuple(evoked(event, times, signals, names) for event, signals in by_event.items())


def _evoked_loss(before: Array, removed: Array) -> list[tuple[int, float]]:
    """The channel and the share that is lost of the response there, if that is much.

    Only the calmer half of the trials count. People often blink after a stimulus, and removing
    those blinks is right.
    """
    sizes = np.ptp(before, axis=2).max(axis=1)
    calm = sizes <= np.median(sizes)
    (response, _), (lost, noise) = (
        (np.mean(x[calm].mean(axis=0) ** 2, axis=1), x[calm].var(0, ddof=1).mean(1) / calm.sum())
        for x in (before, removed)
    )
    is_locked = lost > MIN_EVOKED_SNR * noise
    row = int(np.argmax(lost * is_locked))
    is_much = is_locked[row] and lost[row] > MAX_EVOKED_LOSS**2 * response.max()
    return [(row, float(np.sqrt(lost[row] / response[row])))] if is_much else []


def _check_stretches(subtraction: Subtraction, is_frontal: Array) -> None:
    channels = subtraction.recording.pick(subtraction.rows)
    assert channels.rate is not None
    second = round(channels.rate)

    def powers(signals: Array) -> Array:
        """`(channels, seconds)`, from about 1 to 12 Hz, where heavy muscle does not count."""
        band = smooth(signals, second // 32) - smooth(signals, round(second / HIGH_PASS))
        return np.add.reduceat(np.square(band, dtype=float), range(0, len(band.T), second), axis=1)

    shares, maps = [], defaultdict(list)
    longest = np.quantile([stop - start for start, stop in channels.spans], 0.75)
    count = N_SAMPLES * max(int(SAMPLE_SECONDS * second / max(longest, 1)), 1)  # more if epochs
    for window in spread(tile(channels.spans, SAMPLE_SECONDS * second), count):
        removed = subtraction.removed(*window)
        before = channels.window(*window) - removed.pop("mains", 0)
        shares.append(1 - powers(before - sum(removed.values())) / (powers(before) + 1e-300))
        for kind, part in removed.items():
            if kind in KINDS and KINDS[kind].frontal:
                maps[kind].append(powers(part - np.median(part, axis=0)).sum(axis=1))

    by_second = np.hstack(shares)
    if by_second.shape[1] >= MIN_SECONDS and (share := np.nanmedian(by_second)) > 0.5:
        warn(
            "removed-most",
            f"Most of the signal was removed: {share:.0%} of a typical channel's rhythms in a "
            "typical second. Unless the artefacts are that heavy, brain activity went with them.",
        )
    if is_frontal.any() and np.count_nonzero(~is_frontal) >= MIN_CHANNELS:
        for kind, parts in maps.items():
            power = np.sum(parts, axis=0) / by_type(
                np.diag(subtraction.covariance), channels.channel_types
            )
            if power[is_frontal].max() < power[~is_frontal].max() / 2:
                warn(
                    "removed-elsewhere",
                    f"What was removed as {kind} is largest at "
                    f"{channels.channel_names[power.argmax()]}, far from the eyes. It may be brain "
                    "activity: check it, and the channels' names.",
                )
