"""The excerpts that are separated: high-passed, and free of the faults of the channels."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import binary_dilation

from bsstoolkit.eeg import electrode, mains
from bsstoolkit.eeg.evidence import Observation
from bsstoolkit.eeg.roles import Roles
from bsstoolkit.eeg.steps import Step, stage
from bsstoolkit.eeg.verdicts import FEWEST_SECONDS, ChannelVerdict
from bsstoolkit.errors import warn
from bsstoolkit.instantaneous import Instantaneous
from bsstoolkit.signals.high_pass import high_passed
from bsstoolkit.signals.recording import Array, Recording, Span, tile
from bsstoolkit.signals.stages import chunk_length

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
    steps: list[Step]
    verdicts: list[ChannelVerdict]

    def observe(self, model: Instantaneous, roles: Roles) -> Observation:
        excerpts, names = self.excerpts, self.excerpts.channel_names
        assert excerpts.rate is not None
        demixing = model.demixing.T
        windows = tile(excerpts.spans, chunk_length(len(names)))
        sources = np.hstack([(demixing @ excerpts.window(*w)).astype("f4") for w in windows])
        leads = {name: np.hstack([x[a:b] for a, b in windows]) for name, x in self.leads.items()}
        working = {
            name: lead.astype(float)
            for name, lead in leads.items()
            if lead.any() and np.isfinite(lead).all()
        }
        if useless := [name for name in leads if name not in working]:
            warn(
                "dead-reference",
                f"Flat or holding NaN, so of no use as a reference: channel {', '.join(useless)}.",
            )
        eog, ecg = (
            {k: working[k] for k in role if k in working} for role in (roles.eog, roles.ecg)
        )
        front = np.isin(names, roles.frontal)
        return Observation(
            sources, model, excerpts.rate, names, excerpts.channel_types, front, eog, ecg
        )


def prepare(recording: Recording, rows: list[int], roles: Roles) -> Prepared:
    """Excerpts of `rows`, less bad channels, glitches, mains and pops. Their number is bounded."""
    assert recording.rate is not None
    rate, names = recording.rate, recording.channel_names
    references = [names.index(name) for name in dict.fromkeys((*roles.eog, *roles.ecg))]
    most = int(np.clip(MOST_VALUES // len(rows), LEAST_SECONDS * rate, MOST_SECONDS * rate))
    picked = recording.pick([*rows, *references])
    both = high_passed(picked, HIGH_PASS, range(picked.n_channels), most)
    leads = {
        names[row]: x.copy() for row, x in zip(references, both.data[len(rows) :], strict=True)
    }

    enough = both.n_samples >= FEWEST_SECONDS * rate
    bad = electrode.bad_channels(both.pick(range(len(rows)))) if enough else {}
    verdicts = [ChannelVerdict("electrode", (name,), why, None) for name, why in bad.items()]
    good = [k for k, row in enumerate(rows) if names[row] not in bad]
    excerpts = replace(both.pick(good), data=both.data[good], bads=(), notes=())
    del both
    excerpts = replace(excerpts, spans=_without_glitches(excerpts))

    steps: list[Step] = []
    power, types = _power(excerpts), np.array(excerpts.channel_types)
    scale = 1 / np.array([power[types == kind].mean() for kind in types])
    scale /= scale @ power  # from each channel's energy to its share of the whole
    if enough and (found := mains.learn(excerpts)):
        steps.append(found[0])
        share = scale @ _subtract(found[0], excerpts)
        verdicts.append(ChannelVerdict("mains", (), found[1], float(share)))
    # Kept even if the excerpts show no pop: the rest of the recording, or another, may hold one.
    pops, reasons = electrode.learn_pops(excerpts)
    steps.append(pops)
    if reasons:
        shares = (scale * _subtract(pops, excerpts)).tolist()
        for name, share in zip(excerpts.channel_names, shares, strict=True):
            if name in reasons:
                verdicts.append(ChannelVerdict("electrode", (name,), reasons[name], share))
    return Prepared(excerpts, leads, steps, verdicts)


def _power(excerpts: Recording) -> Array:
    length = chunk_length(excerpts.n_channels)
    return np.sum([np.sum(piece**2, axis=1) for piece in excerpts.excerpts(length)], axis=0)


def _subtract(step: Step, excerpts: Recording) -> Array:
    """Apply a step in place, and return the energy that each channel loses."""
    assert excerpts.rate is not None
    before, start = _power(excerpts), 0
    # Each piece is written only after the next has been read, whose margin overlaps it.
    waiting = np.empty((excerpts.n_channels, 0))
    for piece in stage([step], excerpts.rate).pieces(excerpts):
        excerpts.data[:, start : start + waiting.shape[1]] = waiting
        start, waiting = start + waiting.shape[1], piece
    excerpts.data[:, start:] = waiting
    return np.maximum(before - _power(excerpts), 0)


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
