"""Run each kind's detector on the separated sources."""

from dataclasses import dataclass, replace

import numpy as np

from bsstoolkit.eeg.evidence import MIN_SECONDS, Finding, Observation
from bsstoolkit.eeg.kinds import in_order
from bsstoolkit.eeg.preparation import Prepared
from bsstoolkit.eeg.roles import Roles
from bsstoolkit.eeg.steps import SourceStep, Step
from bsstoolkit.eeg.verdicts import ChannelVerdict
from bsstoolkit.errors import warn
from bsstoolkit.instantaneous import Instantaneous
from bsstoolkit.signals.recording import Array, tile
from bsstoolkit.signals.stages import chunk_length

MANY_BAD_MARKS = 5  # with fewer, the marks cannot be hiding all the blinks


@dataclass(frozen=True, eq=False)
class SourceArtefact:
    """One kind of artefact in the sources."""

    step: Step
    rows: tuple[int, ...]  # the sources that hold it
    findings: tuple[Finding, ...]  # for each of those
    shares: tuple[float, ...]  # of the variance of each, that the step removes

    def finding(self, row: int) -> Finding:
        return self.findings[self.rows.index(row)]


@dataclass(frozen=True, eq=False)
class Artefacts:
    """All that the fit detected, and how to subtract it, before any decision."""

    channel_verdicts: tuple[ChannelVerdict, ...]
    channel_steps: tuple[Step, ...]
    in_sources: tuple[SourceArtefact, ...]  # in the order of subtraction
    rate: float
    protect: tuple[float, ...]  # Hz
    frontal: tuple[str, ...]  # the channels nearest the eyes


def detect(prepared: Prepared, model: Instantaneous, roles: Roles) -> Artefacts:
    """What each kind finds in the sources, with what `prepare` found in the channels."""
    in_sources = _in_sources(observe(prepared, model, roles))
    gaps = np.count_nonzero(np.diff(np.ravel(roles.spans))[1::2])
    if "eye" not in in_sources and gaps >= MANY_BAD_MARKS:
        warn(
            "blinks-marked-bad",
            "No eye artefact was found outside the stretches marked BAD, which the fit does "
            "not see. If those marks cover blinks, name them BAD_blink.",
        )
    found = prepared.verdicts, prepared.steps, tuple(in_sources.values())
    return Artefacts(*found, prepared.excerpts.rate or 0, prepared.protect, roles.frontal)


def observe(prepared: Prepared, model: Instantaneous, roles: Roles) -> Observation:
    """The sources and the reference channels in the excerpts."""
    excerpts, names = prepared.excerpts, prepared.excerpts.channel_names
    assert excerpts.rate is not None
    demixing = model.demixing.T
    windows = tile(excerpts.spans, chunk_length(len(names)))
    sources = np.hstack([(demixing @ excerpts.window(*w)).astype("f4") for w in windows])
    leads = {name: np.hstack([x[a:b] for a, b in windows]) for name, x in prepared.leads.items()}
    working = {
        name: lead.astype(float)
        for name, lead in leads.items()
        if lead.any() and np.isfinite(lead).all()
    }
    if dead := [name for name in leads if name not in working]:
        warn(
            "dead-reference",
            f"These reference channels are flat or hold NaN, and are not used: {', '.join(dead)}.",
        )
    eog, ecg = ({k: working[k] for k in role if k in working} for role in (roles.eog, roles.ecg))
    frontal = np.isin(names, roles.frontal)
    positions = np.array([roles.positions[name] for name in names])
    return Observation(
        sources, model, excerpts.rate, names, excerpts.channel_types, frontal, eog, ecg, positions
    )


def _in_sources(seen: Observation) -> dict[str, SourceArtefact]:
    if seen.sources.shape[1] < MIN_SECONDS * seen.rate:
        warn(
            "too-short",
            f"Under {MIN_SECONDS} s of signal are too little to tell artefacts from brain.",
        )
        return {}
    artefacts: dict[str, SourceArtefact] = {}
    energies = np.einsum("st,st->s", seen.sources, seen.sources, dtype=float)
    for name, kind in in_order():
        if not kind.in_sources or not (detection := kind.in_sources(seen)):
            continue
        findings, step = detection
        rows = list(findings)
        before, removed = seen.sources[rows], _removed_from(rows, step, seen)
        shares = np.einsum("st,st->s", removed, 2 * before - removed) / energies[rows]
        artefacts[name] = SourceArtefact(
            step, tuple(rows), tuple(findings.values()), tuple(shares.clip(0, 1).tolist())
        )

        seen = replace(seen, earlier={**seen.earlier, name: findings})
        if kind.masks_others:
            sources = seen.sources.copy()
            sources[rows] -= removed
            seen = replace(seen, sources=sources)
    return artefacts


def _removed_from(rows: list[int], step: Step, seen: Observation) -> Array:
    """What the step subtracts from these sources in the excerpts, whose seams matter little."""
    mixing, demixing = seen.model.mixing, seen.model.demixing[:, rows].T
    pieces = np.array_split(seen.sources, 1 + seen.sources.shape[1] // chunk_length(len(mixing)), 1)
    if isinstance(step, SourceStep):  # it need not see the channels
        into, back = step.filters.T @ mixing, demixing @ step.patterns
        return np.hstack([(back @ step.estimate(into @ x)).astype("f4") for x in pieces])
    return np.hstack([(demixing @ step.part(mixing @ x)).astype("f4") for x in pieces])
