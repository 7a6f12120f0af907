"""The excerpts that are separated: high-passed, and free of the faults of the channels."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import binary_dilation

from bsstoolkit.eeg import electrode
from bsstoolkit.eeg.evidence import MIN_SECONDS
from bsstoolkit.eeg.kinds import in_order
from bsstoolkit.eeg.roles import Roles
from bsstoolkit.eeg.steps import Step, stage
from bsstoolkit.eeg.verdicts import ChannelVerdict
from bsstoolkit.errors import warn
from bsstoolkit.signals.high_pass import high_passed
from bsstoolkit.signals.recording import Array, Recording, Span, tile
from bsstoolkit.signals.stages import chunk_length, gather

HIGH_PASS = 1.0  # Hz; slower drift belongs to single electrodes, and would use up the sources
MOST_SECONDS = 600  # hundreds of blinks and beats; more adds only time
MOST_VALUES, LEAST_SECONDS = 2**24, 90  # 64 MB, unless that is too little for so many channels
GLITCH = 20  # times the usual amplitude, on most channels at once: no blink or jaw does that
FEW_CHANNELS, FEW_GLITCH = 4, 100  # on so few, a blink may
SILENT = 1e-3  # of the usual amplitude: padding, or a lost connection


@dataclass(frozen=True, eq=False)
class Prepared:
    """The excerpts, and what had to be done to them."""

    excerpts: Recording  # of the channels to fit
    leads: dict[str, Array]  # the same excerpts of the reference channels
    steps: tuple[Step, ...]
    verdicts: tuple[ChannelVerdict, ...]


def prepare(recording: Recording, roles: Roles) -> Prepared:
    """A bounded number of high-passed excerpts, without bad channels, glitches, mains and pops."""
    assert recording.rate is not None
    excerpts, leads = _excerpts(recording, roles)
    enough = excerpts.n_samples >= MIN_SECONDS * recording.rate
    bad = electrode.bad_channels(excerpts) if enough else {}
    reasons = dict.fromkeys(roles.flat, "flat throughout") | bad
    verdicts = [ChannelVerdict("electrode", (name,), why, None) for name, why in reasons.items()]
    if bad:
        good = [k for k, name in enumerate(excerpts.channel_names) if name not in bad]
        excerpts = replace(excerpts.pick(good), data=excerpts.data[good])
    excerpts = replace(excerpts, spans=_without_glitches(excerpts))

    steps = []
    energies, types = _energies(excerpts), np.array(excerpts.channel_types)
    weights = 1 / np.array([energies[types == kind].mean() for kind in types])
    weights /= weights @ energies  # from a channel's energy to its share of the whole
    for name, kind in in_order():
        if not kind.in_channels or not (detection := kind.in_channels(excerpts)):
            continue
        evidence, step = detection
        steps.append(step)
        if evidence:
            pieces = stage([step], recording.rate).pieces(excerpts)
            excerpts = replace(excerpts, data=gather(pieces, np.zeros_like(excerpts.data)))
            before, energies = energies, _energies(excerpts)
            shares = weights * np.maximum(before - energies, 0)
            for channels, reason in evidence.items():
                rows = np.isin(excerpts.channel_names, channels or excerpts.channel_names)
                verdicts.append(ChannelVerdict(name, channels, reason, float(shares[rows].sum())))
    return Prepared(excerpts, leads, tuple(steps), tuple(verdicts))


def _excerpts(recording: Recording, roles: Roles) -> tuple[Recording, dict[str, Array]]:
    """The high-passed excerpts of the scalp channels, and those of the reference channels."""
    assert recording.rate is not None
    rate, count = recording.rate, len(roles.scalp)
    references = list(dict.fromkeys((*roles.eog, *roles.ecg)))
    rows = [recording.channel_names.index(name) for name in (*roles.scalp, *references)]
    most = int(np.clip(MOST_VALUES // count, LEAST_SECONDS * rate, MOST_SECONDS * rate))
    picked = replace(recording, spans=roles.spans).pick(rows)
    both = high_passed(picked, HIGH_PASS, range(len(rows)), most)
    names, types = tuple(roles.scalp), tuple(roles.scalp.values())
    scalp = Recording(both.data[:count], rate, names, channel_types=types, spans=both.spans)
    return scalp, dict(zip(references, both.data[count:].copy(), strict=True))


def _energies(excerpts: Recording) -> Array:
    length = chunk_length(excerpts.n_channels)
    return np.sum([np.sum(piece**2, axis=1) for piece in excerpts.excerpts(length)], axis=0)


def _without_glitches(excerpts: Recording) -> tuple[Span, ...]:
    """The spans less any moments that would outweigh all the rest, and less dead ones."""
    assert excerpts.rate is not None
    windows = tile(excerpts.spans, round(excerpts.rate / 2))
    sizes = np.array([excerpts.window(*window).std(axis=1) for window in windows])
    sizes = np.quantile(sizes / (np.quantile(sizes, 0.75, axis=0) + 1e-300), 0.25, axis=1)
    wild = sizes > (GLITCH if excerpts.n_channels > FEW_CHANNELS else FEW_GLITCH)
    unusable = binary_dilation(wild, iterations=2) | (sizes < SILENT)  # the high-pass rings
    if unusable.mean() > 0.75:
        return excerpts.spans
    if wild.any():
        warn(
            "large-artefact",
            f"For about {wild.sum() / 2:g} s, most channels are over {GLITCH} times as large as "
            "usual. That was left out of the fit and cannot be mended: mark it as BAD.",
        )
    starts = {start for start, _ in excerpts.spans}
    spans: list[Span] = []
    for (start, stop), skip in zip(windows, unusable, strict=True):
        if not skip:
            joins = spans and spans[-1][1] == start and start not in starts
            spans.append((spans.pop()[0] if joins else start, stop))
    return tuple(spans)
