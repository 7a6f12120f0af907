"""The excerpts that are separated: high-passed, and free of the faults of the channels."""

from dataclasses import dataclass, replace

import numpy as np

from bsstoolkit.eeg.evidence import FitOptions
from bsstoolkit.eeg.faults import Fault, mostly_faulty, unrelated_channels, without_faults
from bsstoolkit.eeg.kinds import in_order
from bsstoolkit.eeg.roles import Roles
from bsstoolkit.eeg.steps import Step, stage
from bsstoolkit.eeg.verdicts import ChannelVerdict
from bsstoolkit.signals.high_pass import high_passed
from bsstoolkit.signals.recording import Array, Recording
from bsstoolkit.signals.stages import chunk_length, gather

HIGH_PASS = 1.0  # Hz; slower drift belongs to single electrodes, and would use up the sources
MAX_SECONDS = 600  # hundreds of blinks and beats; more adds only time
MAX_VALUES, ENOUGH_SECONDS = 2**23, 90  # samples of all channels, unless that is under so many s


@dataclass(frozen=True, eq=False)
class Prepared:
    """The excerpts, and what had to be done to them."""

    excerpts: Recording  # of the channels to fit
    leads: dict[str, Array]  # the same excerpts of the reference channels
    steps: tuple[Step, ...]
    verdicts: tuple[ChannelVerdict, ...]
    protect: tuple[float, ...]  # Hz


def prepare(
    recording: Recording, roles: Roles, faults: list[Fault], options: FitOptions
) -> Prepared:
    """A bounded number of high-passed excerpts, without bad channels, faults, mains and pops."""
    assert recording.rate is not None
    bad = mostly_faulty(faults, recording.pick([*map(recording.channel_names.index, roles.scalp)]))
    scalp = {name: kind for name, kind in roles.scalp.items() if name not in bad}
    spans = without_faults(roles.spans, [fault for fault in faults if fault.channel not in bad])
    excerpts, leads = _excerpts(recording, replace(roles, scalp=scalp, spans=spans))
    if unrelated := unrelated_channels(excerpts):
        good = [k for k, name in enumerate(scalp) if name not in unrelated]
        excerpts = replace(excerpts.pick(good), data=excerpts.data[good])
    reasons = dict.fromkeys(roles.flat, "flat throughout") | bad | unrelated
    verdicts = [ChannelVerdict("electrode", (name,), why, None) for name, why in reasons.items()]

    steps: list[Step] = []
    energies, types = _energies(excerpts), np.array(excerpts.channel_types)
    weights = 1 / np.array([energies[types == kind].mean() for kind in types])
    weights /= weights @ energies  # from a channel's energy to its share of the whole
    for name, kind in in_order():
        detection = kind.in_channels(excerpts, options) if kind.in_channels else None
        found, step = detection or ([], None)
        steps += [step] if step else []
        if step and found:
            pieces = stage([step], recording.rate).pieces(excerpts)
            excerpts = replace(excerpts, data=gather(pieces, np.zeros_like(excerpts.data)))
            before, energies = energies, _energies(excerpts)
            shares = weights * np.maximum(before - energies, 0)
        for verdict in found:
            if verdict.kind == name:
                rows = np.isin(excerpts.channel_names, verdict.channels or excerpts.channel_names)
                verdict = replace(verdict, variance=float(shares[rows].sum()))
            verdicts.append(verdict)
    return Prepared(excerpts, leads, tuple(steps), tuple(verdicts), options.protect)


def _excerpts(recording: Recording, roles: Roles) -> tuple[Recording, dict[str, Array]]:
    """The high-passed excerpts of the scalp channels, and those of the reference channels."""
    assert recording.rate is not None
    rate, count = recording.rate, len(roles.scalp)
    references = list(dict.fromkeys((*roles.eog, *roles.ecg)))
    rows = [recording.channel_names.index(name) for name in (*roles.scalp, *references)]
    most = int(np.clip(MAX_VALUES // count, ENOUGH_SECONDS * rate, MAX_SECONDS * rate))
    picked = replace(recording, spans=roles.spans).pick(rows)
    both = high_passed(picked, HIGH_PASS, range(len(rows)), most)
    names, types = tuple(roles.scalp), tuple(roles.scalp.values())
    scalp = Recording(both.data[:count], rate, names, channel_types=types, spans=both.spans)
    return scalp, dict(zip(references, both.data[count:].copy(), strict=True))


def _energies(excerpts: Recording) -> Array:
    length = chunk_length(excerpts.n_channels)
    return np.sum([np.sum(piece**2, axis=1) for piece in excerpts.excerpts(length)], axis=0)
