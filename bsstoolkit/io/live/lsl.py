"""Lab Streaming Layer: take an EEG from the network, and publish another like it."""

import time
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from bsstoolkit.errors import InputError, require
from bsstoolkit.io.eeg.units import volts_in
from bsstoolkit.io.live import BLOCK_SECONDS
from bsstoolkit.signals.recording import Array, Recording

TIMEOUT_SECONDS = 10.0  # for a stream to appear, and for a silent one to resume
LINGER_SECONDS = 0.5  # for subscribers to fetch the last samples
VOLTAGES = {"eeg", "eog", "ecg", "emg", "ecog", "seeg", "dbs"}
TYPES = {"markers": "stim", "marker": "stim", "trigger": "stim", "ekg": "ecg"}
TYPES |= {kind: kind for kind in (*VOLTAGES, "mag", "grad", "stim")}
# MNE-LSL states a power of ten. Unstated, a voltage is in microvolts, as LSL advises for EEG.
POWERS = {"": 1e-6, "0": 1.0, "-3": 1e-3, "-9": 1e-9}


def _resolve(lsl: Any, name: str) -> Any:
    """The one stream of samples that has `name` as its name, or as its source ID."""
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while True:
        # Asked for a name, liblsl would return at the first answer, and hide a namesake.
        visible = list({info.uid: info for info in lsl.resolve_streams()}.values())
        found = [info for info in visible if name in (info.name, info.source_id)]
        if found or time.monotonic() > deadline:
            break
    if not found:
        others = ", ".join(sorted(info.name for info in visible)) or "none"
        raise InputError(f"No LSL stream is named {name!r}. Start it, or choose from: {others}.")
    sampled = [info for info in found if info.dtype != "string" and info.sfreq]
    if not sampled:
        raise InputError(f"The stream {name!r} holds markers, not signals. Name the EEG's.")
    if eeg := [info for info in sampled if info.stype.lower() == "eeg"]:
        sampled = eeg  # a headset gives its name to its motion sensors too
    if len(sampled) > 1:
        which = ", ".join(sorted(f"{info.source_id!r} on {info.hostname}" for info in sampled))
        raise InputError(
            f"{len(sampled)} LSL streams are named {name!r}. Stop all but one, or give its source "
            f"ID in place of the name: {which}."
        )
    return sampled[0]


class Relay:
    """One stream in, and one out with the same channels, units and times. Samples are in volts."""

    def __init__(self, name: str, published: str) -> None:
        lsl = require("mne_lsl.lsl", "lsl")
        self._inlet = lsl.StreamInlet(
            _resolve(lsl, name), recover=False, processing_flags=["clocksync"]
        )
        self._inlet.open_stream(TIMEOUT_SECONDS)
        info = self._inlet.get_sinfo(TIMEOUT_SECONDS)
        self.name, self.rate, count = name, info.sfreq, info.n_channels

        def described(values: list[str | None] | None, default: str = "") -> list[str]:
            return [value or default for value in (values or [default] * count)]

        labels, units = described(info.get_channel_names()), described(info.get_channel_units())
        kinds = described(info.get_channel_types(), info.stype or "eeg")
        self.names = tuple(label or str(k + 1) for k, label in enumerate(labels))
        self._types = tuple(TYPES.get(kind.lower(), "misc") for kind in kinds)
        scales = [POWERS.get(unit) or volts_in(unit) or POWERS[""] for unit in units]
        self._scales = np.where([t in VOLTAGES for t in self._types], scales, 1)[:, None]

        self._dtype = np.float32 if info.dtype == np.float32 else np.float64
        source = f"{info.source_id or name}/{published}"  # lets subscribers outlast a restart
        out = lsl.StreamInfo(published, info.stype, count, self.rate, self._dtype, source)
        for part in ("channels", "dig"):  # names, types, units and positions
            if not info.desc.child(part).empty():
                out.desc.append_copy(info.desc.child(part))
        self._outlet = lsl.StreamOutlet(out)
        self._times: deque[float] = deque()  # of the samples that are in and not yet out

    def blocks(self) -> Iterator[Array]:
        """`(channels, samples)` as they arrive. Raises InputError when the stream is lost."""
        last_arrival = time.monotonic()
        while True:
            try:
                samples, times = self._inlet.pull_chunk(BLOCK_SECONDS)
            except (RuntimeError, TimeoutError):
                break
            if len(times):
                self._times.extend(times)
                yield samples.T * self._scales
                last_arrival = time.monotonic()
            elif time.monotonic() - last_arrival > TIMEOUT_SECONDS:
                break
        raise InputError(f"The stream {self.name!r} was lost. Restart it, and then this command.")

    def recording(self, samples: Array) -> Recording:
        return Recording(samples, self.rate, self.names, channel_types=self._types)

    def publish(self, block: Array) -> None:
        """The next samples, each under the time at which it came in."""
        for sample in np.ascontiguousarray((block / self._scales).T, self._dtype):
            self._outlet.push_sample(sample, self._times.popleft())

    def close(self) -> None:
        time.sleep(LINGER_SECONDS)
        del self._inlet, self._outlet
