"""What was found in each group of sources and in the channels, and what becomes of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bsstoolkit.eeg import electrode, eye, heart, muscle
from bsstoolkit.eeg.evidence import LARGEST_GROUP, Finding, Observation
from bsstoolkit.eeg.steps import SourceStep
from bsstoolkit.errors import InputError, warn
from bsstoolkit.instantaneous import Instantaneous

KINDS = ("eye", "heart", "muscle", "mains", "electrode")
IN_SOURCES = {"muscle": muscle, "eye": eye, "electrode": electrode, "heart": heart}  # as applied
FEWEST_SECONDS = 5  # in less, slow signals correlate by chance


@dataclass(frozen=True)
class Verdict:
    """What one group of sources holds, and what became of it.

    Attributes
    ----------
    group
        Its index in the separation's `groups`.
    kind
        Its main artefact: "eye", "heart", "muscle" or "electrode". None without evidence of any.
    reason
        The evidence, in words.
    variance
        Its share of the fitted channels' variance above 1 Hz, once mains and pops are gone.
    removed
        Whether that artefact, or the whole group, was taken out.
    taken
        The share of its variance that was taken out: 1 for a whole group.
    """

    group: int
    kind: str | None
    reason: str
    variance: float
    removed: bool
    taken: float = 0.0

    @property
    def action(self) -> str:
        """Such as "eye, removed" or "kept"."""
        return ", ".join(filter(None, [self.kind, "removed" if self.removed else "kept"]))


@dataclass(frozen=True)
class ChannelVerdict:
    """What was found before the separation: mains, an electrode's pops, or a bad channel.

    Attributes
    ----------
    kind
        "mains" or "electrode".
    channels
        Those that it concerns; none for the mains, which concerns all.
    reason
        The evidence, in words.
    variance
        Its share of the fitted channels' variance above 1 Hz. None for a bad channel.
    removed
        Whether it was taken out; for a bad channel, whether that is marked as bad.
    """

    kind: str
    channels: tuple[str, ...]
    reason: str
    variance: float | None
    removed: bool = True

    @property
    def action(self) -> str:
        """Such as "mains, removed" or "electrode, marked bad"."""
        done = "marked bad" if self.variance is None else "removed"
        return f"{self.kind}, {done if self.removed else 'kept'}"


@dataclass(frozen=True, eq=False)
class Suspect:
    """One kind of artefact in the sources. The dictionaries are by source."""

    findings: dict[int, Finding]
    step: SourceStep
    shares: dict[int, float]  # of each source's variance, that the step takes


def examine(seen: Observation) -> dict[str, Suspect]:
    """Each kind that the sources hold. Muscle, which hides the rest, is taken out of `seen`."""
    if seen.sources.shape[1] < FEWEST_SECONDS * seen.rate:
        warn(
            "too-short",
            f"Under {FEWEST_SECONDS} s of signal are too little to tell artefacts from brain.",
        )
        return {}
    suspects: dict[str, Suspect] = {}
    energies = np.einsum("st,st->s", seen.sources, seen.sources, dtype=float)
    for kind, module in IN_SOURCES.items():
        findings = module.find(seen)
        if kind == "electrode" and "eye" in suspects:
            findings = {k: v for k, v in findings.items() if k not in suspects["eye"].findings}
        if findings:
            step, rows = module.learn(seen, findings), list(findings)
            before = seen.sources[rows]
            after = before - step.estimate_excerpts(before)
            shares = np.einsum("st,st->s", before - after, before + after) / energies[rows]
            suspects[kind] = Suspect(
                findings, step, dict(zip(rows, shares.clip(0, 1).tolist(), strict=True))
            )
            if kind == "muscle":
                seen = replace(seen, tension=muscle.tension(seen))
                seen.sources[rows] = after
    if "eye" not in suspects and not seen.eog and not seen.frontal.any():
        warn(
            "no-frontal-channel",
            "No channel is known to lie near the eyes, and nothing has the shape of blinks. If "
            "there are eye artefacts, name channels with --frontal or --eog (frontal= or eog=).",
        )
    return suspects


def decide(
    model: Instantaneous,
    suspects: dict[str, Suspect],
    remove: Sequence[int | str] | None,
    whole: bool,
) -> tuple[list[Verdict], list[str], list[int]]:
    """A verdict for each group, the kinds that are taken out, and the sources that go whole."""
    numbers = [choice for choice in remove or () if isinstance(choice, int)]
    if unknown := [number for number in numbers if number >= len(model.groups)]:
        raise InputError(
            f"There is no group {unknown[0]} to remove. Give numbers from 0 to "
            f"{len(model.groups) - 1}, or kinds: {', '.join(KINDS)}."
        )
    rows = {row for number in numbers for row in model.groups[number]}
    kinds = []
    for kind, suspect in suspects.items():
        findings = suspect.findings
        pure = [row for row, finding in findings.items() if finding.pure]
        sure = any(f.sure and (f.pure or not whole) for f in findings.values())
        if sure if remove is None else kind in remove:
            kinds.append(kind)
            if whole:
                rows |= _with_their_groups(pure or list(findings), model)
    if 2 * len(rows) >= len(model.explained):
        warn(
            "many-sources-removed",
            f"Removing {len(rows)} of the {len(model.explained)} sources whole takes much of the "
            "brain activity with them. Naming kinds, without --whole, takes only the artefacts.",
        )
    gentle = [] if whole else kinds
    verdicts = [_verdict(k, model, suspects, gentle, rows) for k in range(len(model.groups))]
    return verdicts, kinds, sorted(rows)


def _with_their_groups(rows: list[int], model: Instantaneous) -> set[int]:
    """A small group goes as a whole if these sources are most of it."""
    chosen = set(rows)
    for members in model.groups:
        guilty = model.explained[[row for row in members if row in rows]].sum()
        if guilty >= model.explained[list(members)].sum() / 2 and len(members) <= LARGEST_GROUP:
            chosen.update(members)
    return chosen


def _verdict(
    group: int,
    model: Instantaneous,
    suspects: dict[str, Suspect],
    gentle: list[str],
    whole: set[int],
) -> Verdict:
    members, explained = model.groups[group], model.explained
    variance = float(explained[list(members)].sum())
    parts = {
        kind: {
            row: explained[row] * suspect.shares[row] for row in members if row in suspect.shares
        }
        for kind, suspect in suspects.items()
    }
    kinds = sorted(filter(parts.get, parts), key=lambda kind: -sum(parts[kind].values()))
    reasons = [suspects[k].findings[max(parts[k], key=parts[k].__getitem__)].reason for k in kinds]
    reason = reasons[0] if kinds else "no sign of an artefact"
    if others := [
        f"{kind}{'' if kind in gentle or whole & {*members} else ' (kept)'}" for kind in kinds[1:]
    ]:
        reason += f"; also some {' and '.join(others)}"
    taken = sum(
        explained[row]
        if row in whole
        else min(sum(parts[k].get(row, 0) for k in gentle), explained[row])
        for row in members
    )
    kind = kinds[0] if kinds else None
    removed = kind in gentle or not whole.isdisjoint(members)
    return Verdict(group, kind, reason, variance, removed, float(taken / variance))
