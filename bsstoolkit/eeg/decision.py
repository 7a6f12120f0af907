"""Decide which of the detected artefacts are removed. This reads no samples."""

from dataclasses import dataclass, replace

import numpy as np

from bsstoolkit.eeg.detection import Artefacts, SourceArtefact
from bsstoolkit.eeg.evidence import LARGEST_GROUP
from bsstoolkit.eeg.kinds import KINDS
from bsstoolkit.eeg.steps import Step, Whole
from bsstoolkit.eeg.verdicts import ChannelVerdict, Verdict
from bsstoolkit.errors import InputError, warn
from bsstoolkit.instantaneous import Instantaneous


@dataclass(frozen=True)
class Choice:
    """What the user asked for. See `bsstoolkit.clean` for the fields."""

    remove: list[int | str] | None = None
    whole: bool = False


@dataclass(frozen=True, eq=False)
class Decision:
    """What becomes of each finding, and the steps that carry it out."""

    verdicts: tuple[Verdict, ...]
    channel_verdicts: tuple[ChannelVerdict, ...]
    kinds: tuple[str, ...]  # those that are removed
    steps: tuple[Step, ...]


def decide(artefacts: Artefacts, choice: Choice) -> Decision:
    """By default, remove every kind that is surely there."""
    model, in_sources = artefacts.model, artefacts.in_sources
    wanted = list(KINDS) if choice.remove is None else choice.remove
    channel_verdicts = [replace(v, removed=v.kind in wanted) for v in artefacts.channel_verdicts]
    steps = [step for step in artefacts.channel_steps if step.kind in wanted]

    kinds = [kind for kind, found in in_sources.items() if _is_removed(kind, found, choice)]
    if whole_rows := _whole_sources(artefacts, kinds, choice):
        filters, patterns = model.demixing[:, whole_rows], model.mixing[:, whole_rows]
        steps.append(Whole("whole", filters, patterns, np.zeros(len(whole_rows))))
    partial_kinds = [] if choice.whole else kinds
    steps += [in_sources[kind].step for kind in partial_kinds]

    groups = range(len(model.groups))
    verdicts = [_verdict(k, artefacts, partial_kinds, set(whole_rows)) for k in groups]
    kinds += [verdict.kind for verdict in channel_verdicts if verdict.removed]
    listed = tuple(kind for kind in KINDS if kind in kinds)
    return Decision(tuple(verdicts), tuple(channel_verdicts), listed, tuple(steps))


def _is_removed(kind: str, found: SourceArtefact, choice: Choice) -> bool:
    if choice.remove is not None:
        return kind in choice.remove
    return any(f.sure and (f.pure or not choice.whole) for f in found.findings.values())


def _whole_sources(artefacts: Artefacts, kinds: list[str], choice: Choice) -> list[int]:
    """The sources that go entirely: those of the groups asked for, and with `whole` the kinds'."""
    model = artefacts.model
    numbers = [item for item in choice.remove or () if isinstance(item, int)]
    if unknown := [number for number in numbers if number >= len(model.groups)]:
        raise InputError(
            f"There is no group {unknown[0]} to remove. Give numbers from 0 to "
            f"{len(model.groups) - 1}, or kinds: {', '.join(KINDS)}."
        )
    rows = {row for number in numbers for row in model.groups[number]}
    for kind in kinds if choice.whole else ():
        findings = artefacts.in_sources[kind].findings
        pure = [row for row, finding in findings.items() if finding.pure]
        rows |= _with_their_groups(pure or list(findings), model)
    if 2 * len(rows) >= len(model.explained):
        warn(
            "many-sources-removed",
            f"Removing {len(rows)} of the {len(model.explained)} sources whole takes much of the "
            "brain activity with them. Naming kinds, without --whole, takes only the artefacts.",
        )
    return sorted(rows)


def _with_their_groups(rows: list[int], model: Instantaneous) -> set[int]:
    """A small group is removed entirely if these sources hold most of its variance."""
    chosen = set(rows)
    for members in model.groups:
        artefact_variance = model.explained[[row for row in members if row in rows]].sum()
        is_most = artefact_variance >= model.explained[list(members)].sum() / 2
        if is_most and len(members) <= LARGEST_GROUP:
            chosen.update(members)
    return chosen


def _verdict(group: int, artefacts: Artefacts, removed: list[str], whole_rows: set[int]) -> Verdict:
    """The verdict on one group, if the steps of the `removed` kinds run and `whole_rows` go."""
    members, explained = artefacts.model.groups[group], artefacts.model.explained
    # For each kind that the group holds, the variance of its artefact in each source
    parts = {
        kind: {row: explained[row] * found.shares[row] for row in members if row in found.shares}
        for kind, found in artefacts.in_sources.items()
    }
    kinds = sorted(filter(parts.get, parts), key=lambda kind: -sum(parts[kind].values()))
    has_whole = not whole_rows.isdisjoint(members)
    kind, reason = None, "no sign of an artefact"
    if kinds:
        kind = kinds[0]
        strongest = max(parts[kind], key=parts[kind].__getitem__)
        reason = artefacts.in_sources[kind].findings[strongest].reason
    if others := [k if k in removed or has_whole else f"{k} (kept)" for k in kinds[1:]]:
        reason += f"; also some {' and '.join(others)}"
    taken = sum(
        explained[row]
        if row in whole_rows
        else min(sum(parts[k].get(row, 0) for k in removed), explained[row])
        for row in members
    )
    variance = float(explained[list(members)].sum())
    is_removed = kind in removed or has_whole
    return Verdict(group, kind, reason, variance, is_removed, float(taken / variance))
