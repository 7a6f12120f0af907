"""A cleaning in words: what was removed and why, and how to remove more."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from bsstoolkit.display import Table, counted
from bsstoolkit.eeg.kinds import KINDS
from bsstoolkit.eeg.preparation import HIGH_PASS

if TYPE_CHECKING:
    from bsstoolkit.api.cleaning import Cleaning

LISTED = 8  # the strongest groups are printed even when kept, as the likeliest to be overridden
LISTED_OF_A_KIND = 4  # and beyond those, so many of each kind


def summarise(cleaning: "Cleaning", command: str | None = None) -> Table:
    """What was removed and why, without the warnings.

    `command` is the user's command line less its `--remove`, which the hint completes.
    """
    rows: list[tuple[object, ...]] = []
    for found in cleaning.channel_verdicts:
        share = "" if found.variance is None else f"{found.variance:.1%}"
        why = ": ".join([*found.channels, found.reason])
        rows.append(("", "", share, "100%" if share and found.removed else "", found.action, why))
    separated = 1 - sum(v.variance or 0 for v in cleaning.channel_verdicts)
    groups, unlisted = cleaning.separation.groups, []
    for v in cleaning.verdicts:
        rank = sum(other.kind == v.kind for other in cleaning.verdicts[: v.group])
        if v.group < LISTED or v.group in cleaning.choices or (v.kind and rank < LISTED_OF_A_KIND):
            taken = f"{v.taken:.0%}" if v.taken else ""
            rows.append(
                (
                    v.group,
                    len(groups[v.group]),
                    f"{separated * v.variance:.1%}",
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
        rest = 1 - sum(v.variance or 0 for v in cleaning.channel_verdicts)
        share = first + rest * sum(v.variance * v.taken for v in cleaning.verdicts)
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
    if kept := [kind for kind in KINDS if kind in found and kind not in cleaning.choices]:
        more, what = (
            kept[:1],
            "what may be the heart" if kept[0] == "heart" else f"the {kept[0]} artefact",
        )
    elif (
        command
        and cleaning.fitted_here
        and (groups := [v.group for v in cleaning.verdicts if not v.removed])
    ):
        least = max([k for k in groups if k < LISTED] or groups)  # the least harmful example
        more, what = [least], f"a whole group, such as {least},"
    else:
        return []
    choices = [*cleaning.choices, *more]
    how = f"{command} --remove {' '.join(map(str, choices))}" if command else f"remove={choices}"
    return [f"To take out {what} as well: {how}"]
