"""Decide which of the detected artefacts are removed. This reads no samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bsstoolkit.eeg.detection import Artefacts, SourceArtefact
from bsstoolkit.eeg.kinds import KINDS
from bsstoolkit.eeg.steps import Spared, Step, Whole
from bsstoolkit.eeg.verdicts import ChannelVerdict, Verdict
from bsstoolkit.errors import InputError, warn
from bsstoolkit.instantaneous import Instantaneous
from bsstoolkit.io.checks import listing

DECISION_CODES = ("many-sources-removed", "unsure-artefact", "not-interpolated")
MAX_WHOLE_GROUP = 6  # sources: the eyes span about three dimensions, and so does a distant heart
MIN_DOUBTFUL_SHARE = 0.05  # of the variance, for an artefact that is kept to be worth a warning


@dataclass(frozen=True)
class Choice:
    """What the user asked for. See `bsstoolkit.clean` for the fields."""

    remove: Sequence[int | str] | None = None
    keep: Sequence[int | str] | None = None
    whole: bool = False
    interpolate: bool = False


@dataclass(frozen=True, eq=False)
class Decision:
    """What becomes of each finding, and the steps that carry it out."""

    verdicts: tuple[Verdict, ...]
    channel_verdicts: tuple[ChannelVerdict, ...]
    kinds: tuple[str, ...]  # those that are removed
    steps: tuple[Step, ...]
    interpolate: bool = False

    @property
    def bad_channels(self) -> tuple[str, ...]:
        bad = [v for v in self.channel_verdicts if v.variance is None and v.removed]
        return tuple(verdict.channels[0] for verdict in bad)


def decide(artefacts: Artefacts, model: Instantaneous, choice: Choice) -> Decision:
    """By default, remove every artefact that is surely there."""
    named = KINDS if choice.remove is None else choice.remove
    wanted = [kind for kind in KINDS if kind in named and kind not in (choice.keep or ())]
    kept, asked = _sources_of(choice.keep, model), _sources_of(choice.remove, model)
    channel_verdicts = [replace(v, removed=v.kind in wanted) for v in artefacts.channel_verdicts]
    lines = [hertz for verdict in channel_verdicts for hertz in verdict.frequencies]

    def sparing(step: Step, rows: list[int]) -> Step:
        """A narrow line may be a steady-state response, and must not go with broadband muscle."""
        hertz = (*artefacts.protect, *(lines if KINDS[step.kind].broadband else ()))
        filters, patterns = model.demixing[:, rows], model.mixing[:, rows]
        return Spared(step, filters, patterns, artefacts.rate, hertz) if rows or hertz else step

    # The sources that lose each kind, and those that go entirely, by the reason why.
    chosen = {a.step.kind: _chosen(a, choice) - kept for a in artefacts.in_sources}
    chosen = {kind: rows for kind, rows in chosen.items() if rows and kind in wanted}
    whole = dict.fromkeys(sorted(asked), "group")
    source_steps = []
    for found in artefacts.in_sources:
        if (kind := found.step.kind) in chosen and choice.whole:
            pure = {row for row in chosen[kind] if found.finding(row).pure}
            whole = dict.fromkeys(_with_groups(pure or chosen[kind], model) - kept, kind) | whole
        elif kind in chosen:
            source_steps.append(sparing(found.step, sorted(kept | set(found.rows) - chosen[kind])))

    steps = [sparing(step, []) for step in artefacts.channel_steps if step.kind in wanted]
    for kind in dict.fromkeys(whole.values()):
        rows = [row for row in whole if whole[row] == kind]
        steps.append(
            Whole(kind, model.demixing[:, rows], model.mixing[:, rows], np.zeros(len(rows)))
        )
    cleaned = {} if choice.whole else chosen
    verdicts = [
        _verdict(k, artefacts, model, cleaned, set(whole)) for k in range(len(model.groups))
    ]
    _warn_of_doubts(artefacts, model, verdicts, len(whole), choice)

    removed = {*chosen, *(verdict.kind for verdict in channel_verdicts if verdict.removed)}
    kinds = tuple(kind for kind in KINDS if kind in removed)
    return Decision(
        tuple(verdicts), tuple(channel_verdicts), kinds, (*steps, *source_steps), choice.interpolate
    )


def _sources_of(items: Sequence[int | str] | None, model: Instantaneous) -> set[int]:
    """The sources of the groups that are given by number."""
    numbers = [item for item in items or () if isinstance(item, int)]
    if unknown := [number for number in numbers if number >= len(model.groups)]:
        raise InputError(
            f"There is no group {unknown[0]}. Give numbers from 0 to {len(model.groups) - 1}, "
            f"or kinds: {', '.join(KINDS)}."
        )
    return {row for number in numbers for row in model.groups[number]}


def _chosen(found: SourceArtefact, choice: Choice) -> set[int]:
    """The sources that surely hold a kind. If none does and it is named, the doubtful ones."""
    sure = {row for row in found.rows if found.finding(row).sure}
    if choice.remove is not None:
        return sure or set(found.rows)
    return sure if not choice.whole or any(found.finding(row).pure for row in sure) else set()


def _with_groups(rows: set[int], model: Instantaneous) -> set[int]:
    """A small group is removed entirely if these sources hold most of its variance."""
    chosen = set(rows)
    for members in model.groups:
        artefact_variance = model.explained[[row for row in members if row in rows]].sum()
        is_most = artefact_variance >= model.explained[list(members)].sum() / 2
        if is_most and len(members) <= MAX_WHOLE_GROUP:
            chosen.update(members)
    return chosen


def _verdict(
    group: int,
    artefacts: Artefacts,
    model: Instantaneous,
    cleaned: dict[str, set[int]],
    whole: set[int],
) -> Verdict:
    """The verdict on one group, if the `cleaned` sources lose that kind and the `whole` ones go."""
    members, explained = model.groups[group], model.explained
    # Each artefact in the group, the largest first: its variance, kind, source and finding
    parts = [
        (explained[row] * share, found.step.kind, row, finding)
        for found in artefacts.in_sources
        for row, finding, share in zip(found.rows, found.findings, found.shares, strict=True)
        if row in members
    ]
    parts = sorted(parts, key=lambda part: (-sum(p[0] for p in parts if p[1] == part[1]), -part[0]))
    gone = [(size, kind, row) for size, kind, row, _ in parts if row in cleaned.get(kind, ())]
    taken = sum(
        explained[row]
        if row in whole
        else min(sum(p[0] for p in gone if p[2] == row), explained[row])
        for row in members
    )
    variance, has_whole = float(explained[list(members)].sum()), not whole.isdisjoint(members)
    if not parts:
        return Verdict(
            group, None, "no sign of an artefact", variance, has_whole, float(taken / variance)
        )
    is_removed = {k: has_whole or any(p[1] == k for p in gone) for _, k, _, _ in parts}
    (_, kind, _, finding), reason = parts[0], parts[0][3].reason
    if others := [k if removed else f"{k} (kept)" for k, removed in is_removed.items()][1:]:
        reason += f"; also some {' and '.join(others)}"
    share, confidence = float(taken / variance), float(finding.confidence)
    return Verdict(group, kind, reason, variance, is_removed[kind], share, confidence)


def _warn_of_doubts(
    artefacts: Artefacts,
    model: Instantaneous,
    verdicts: list[Verdict],
    n_whole: int,
    choice: Choice,
) -> None:
    if 2 * n_whole >= len(model.explained):
        warn(
            "many-sources-removed",
            f"Removing {n_whole} of the {len(model.explained)} sources whole takes much of the "
            "brain activity with them. Naming kinds, without --whole, takes only the artefacts.",
        )
    sizes = np.zeros(len(model.explained))
    for found in (a for a in artefacts.in_sources if KINDS[a.step.kind].warns_if_unsure):
        sizes[list(found.rows)] += found.shares * model.explained[list(found.rows)]
    large = [
        k for k, rows in enumerate(model.groups) if sizes[list(rows)].sum() > MIN_DOUBTFUL_SHARE
    ]
    if choice.remove is None and (
        doubts := [
            f"group {v.group} ({v.kind})"
            for v in verdicts
            if v.kind and not v.removed and v.confidence < 0.5 and v.group in large
            if not {v.group, v.kind} & set(choice.keep or ())
        ]
    ):
        warn(
            "unsure-artefact",
            f"Kept, because it may be brain activity and not an artefact: {listing(doubts)}. "
            "Look at it, and name it with --remove (remove= in Python) if it should go.",
        )
