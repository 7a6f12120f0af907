"""A cleaning in words: what was removed and why, and how to remove more."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from bsstoolkit.display import Table, counted
from bsstoolkit.eeg.kinds import KINDS
from bsstoolkit.eeg.preparation import HIGH_PASS

if TYPE_CHECKING:
    from bsstoolkit.api.cleaning import Cleaning

LISTED_GROUPS = (
    8  # the strongest groups are printed even when kept, as the likeliest to be overridden
)
LISTED_OF_A_KIND = 4  # and beyond those, so many of each kind


def summarise(cleaning: "Cleaning", command: str | None = None) -> Table:
    """What was removed and why, without the warnings.

    `command` is the user's command line less its `--remove`, which the hint completes.
    """
    rows: list[tuple[object, ...]] = []
    repaired = cleaning.interpolated
    for found in cleaning.channel_verdicts:
        share = "" if found.variance is None else f"{found.variance:.1%}"
        why = ": ".join([*found.channels, found.reason])
        action = (
            "electrode, interpolated"
            if not share and found.channels[0] in repaired
            else found.action
        )
        rows.append(("", "", share, "100%" if share and found.removed else "", action, why))
    groups, unlisted = cleaning.separation.groups, []
    named = (*cleaning.choices, *(cleaning.settings.get("keep") or ()))
    for v in cleaning.verdicts:
        rank = sum(other.kind == v.kind for other in cleaning.verdicts[: v.group])
        if v.group < LISTED_GROUPS or v.group in named or (v.kind and rank < LISTED_OF_A_KIND):
            taken = f"{v.taken:.0%}" if v.taken else ""
            rows.append(
                (
                    v.group,
                    len(groups[v.group]),
                    f"{cleaning.share(v):.1%}",
                    taken,
                    v.action,
                    v.reason,
                )
            )
        else:
            unlisted.append(v.action)
    rest = [f"{unlisted.count(action)} {action}" for action in dict.fromkeys(unlisted)]
    after = [f"Other groups: {'; '.join(rest)}."] if rest else []
    notes = cleaning.recording.notes if cleaning.separation.has_recording else ()
    return Table(
        ("Group", "Sources", "Variance", "Taken", "Verdict", "Why"),
        rows,
        before=[*notes, headline(cleaning)],
        after=[*after, *_hint(cleaning, command)],
    )


def headline(cleaning: "Cleaning") -> str:
    numbers = [f"group {choice}" for choice in cleaning.choices if isinstance(choice, int)]
    if names := [*cleaning.kinds, *numbers]:
        first = sum(v.variance or 0 for v in cleaning.channel_verdicts if v.removed)
        share = first + sum((cleaning.share(v) or 0) * v.taken for v in cleaning.verdicts)
        text = f"Removed {', '.join(names)}: {share:.1%} of the variance above {HIGH_PASS:g} Hz"
        if cleaning.separation.has_recording and not cleaning.fitted_here:
            text += " in the recording that this cleaning was fitted to, which all figures describe"
        return f"{text}."
    if cleaning.channel_verdicts or any(verdict.kind for verdict in cleaning.verdicts):
        return "Nothing was removed."
    total = counted(len(cleaning.verdicts), "group")
    return f"Nothing was removed: no evidence of an artefact in {total}."


def _hint(cleaning: "Cleaning", command: str | None) -> list[str]:
    """`--remove` replaces the choice, so the hint must repeat all that is removed now."""
    found = {v.kind for v in cleaning.all_verdicts if not v.removed}
    more: Sequence[int | str]
    decided = (*cleaning.choices, *(cleaning.settings.get("keep") or ()))
    if kept := [kind for kind in KINDS if kind in found and kind not in decided]:
        more, what = (
            kept[:1],
            "what may be the heart" if kept[0] == "heart" else f"the {kept[0]} artefact",
        )
    elif (
        command
        and cleaning.fitted_here
        and (
            groups := [
                v.group for v in cleaning.verdicts if not v.removed and v.group not in decided
            ]
        )
    ):
        least = max([k for k in groups if k < LISTED_GROUPS] or groups)  # the least harmful example
        more, what = [least], f"a whole group, such as {least},"
    else:
        return []
    choices = [*cleaning.choices, *more]
    how = f"{command} --remove {' '.join(map(str, choices))}" if command else f"remove={choices}"
    return [f"To take out {what} as well: {how}"]


def as_record(cleaning: "Cleaning") -> dict[str, Any]:
    entries = [
        {"group": None, "channels": [], **asdict(verdict), "action": verdict.action}
        for verdict in cleaning.all_verdicts
        if verdict.kind or verdict.removed
    ]
    entries = [
        {**entry, **{k: list(v) for k, v in entry.items() if isinstance(v, tuple)}}
        for entry in entries
    ]
    return {
        "summary": headline(cleaning),
        "kinds": list(cleaning.kinds),
        "removed": [entry for entry in entries if entry["removed"]],
        "kept": [entry for entry in entries if not entry["removed"]],
        "bad_channels": list(cleaning.bad_channels),
        "interpolated": cleaning.interpolated,
        "bad_stretches": [
            {**m._asdict(), "channels": list(m.channels)} for m in cleaning.bad_marks
        ],
        "evoked": [response.record() for response in cleaning.evoked],
        "settings": dict(cleaning.settings),
        "warnings": list(cleaning.warnings),
    }
