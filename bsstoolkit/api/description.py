"""A fit in words."""

from bsstoolkit.api.fit import Fit
from bsstoolkit.display import counted
from bsstoolkit.io.checks import listing


def description(fit: Fit) -> list[str]:
    """What was found, by which model and why, and what was left out."""
    groups = fit.model.groups
    count = sum(map(len, groups))
    voices = fit.enhanced and all(doubt.code != "no-speech" for doubt in fit.warnings)
    found = counted(count, "talker" if voices else "source")
    if len(groups) < count:
        found += f" in {counted(len(groups), 'group')}"
    lines = [
        f"{found} from {len(fit.rows)} channels, by the {fit.model.name} model.",
        _removed(fit) if fit.enhanced else fit.reason,
    ]
    if unused := [name for name in fit.channel_names if name not in fit.fitted_names]:
        lines.append(f"Left out of the fit: {'channel ' * unused[0].isdecimal()}{listing(unused)}.")
    if fit.model.movements:
        times = [
            f"at {start:.1f} s" if start == stop else f"from {start:.1f} to {stop:.1f} s"
            for start, stop in fit.model.movements
        ]
        lines.append(f"Somebody moved, and was followed: {listing(times)}.")
    if fit.quality:
        gains = ", ".join(str(round(gain)) for gain in fit.quality)
        lines.append(f"Estimated gain over the mixture: {gains} dB.")
    for verdict in dict.fromkeys(fit.verdicts):
        numbers = [str(k + 1) for k, own in enumerate(fit.verdicts) if own == verdict]
        lines.append(f"Track {listing(numbers)}: {verdict}.")
    return lines


def _removed(fit: Fit) -> str:
    noise = "Noise is removed" if fit.settings["denoise"] else "Noise is kept"
    if not fit.settings["dereverb"]:
        return f"{noise}, and reverberation is kept."
    if not fit.dereverberation:
        return f"{noise}. There is too little reverberation to remove."
    return f"{noise}, and late reverberation is removed."
