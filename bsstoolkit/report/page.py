"""`write_report`: a result as one HTML page that needs nothing else."""

import platform
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from bsstoolkit import __version__
from bsstoolkit.api.cleaning import Cleaning
from bsstoolkit.api.debleeding import Debleeding
from bsstoolkit.api.separation import Separation, describe
from bsstoolkit.display import counted
from bsstoolkit.io.atomic import PathLike, as_path, staged_file
from bsstoolkit.io.checks import listing
from bsstoolkit.metrics.scores import Scores
from bsstoolkit.report import plot
from bsstoolkit.report.command import rerun
from bsstoolkit.report.demos import Demo
from bsstoolkit.report.embedding import Picture, card_pictures, render
from bsstoolkit.report.groups import signals_view
from bsstoolkit.report.listening import sound_view, tracks_view
from bsstoolkit.report.plot import canvas

LIBRARIES = ("numpy", "scipy", "soundfile", "mne", "matplotlib")
Result = Separation | Debleeding | Cleaning


def write_report(
    result: Result,
    path: PathLike,
    *,
    scores: Scores | None = None,
    warnings: Iterable[str] = (),
    force: bool = False,
    arguments: Sequence[str] | None = None,
) -> None:
    """Write a page on which to listen to a result, or to choose what a cleaning removes.

    It is one file under 10 MB, and loads nothing. Of a long recording it holds excerpts.

    Parameters
    ----------
    result : Separation, Debleeding or Cleaning
        With its recording.
    path : path
        The HTML file to write.
    scores : Scores, optional
        What `compare` returned for this result, if there are references.
    warnings : iterable of str, optional
        Any to show beside the result's own.
    force : bool
        Overwrite `path` if it exists. An input is never overwritten.
    arguments : sequence of str, optional
        For a cleaning: the input, reading options and outputs of the `bsstoolkit clean` command
        that the page composes. By default they follow from the recording's file; if no file holds
        just this recording, the page composes a Python call. Either one also renews the page.

    Raises
    ------
    InputError
        If `path` exists, or the result was loaded and holds no recording.

    Examples
    --------
    >>> import tempfile, bsstoolkit as bss
    >>> mixture = [[0.9, 0.4], [0.3, 0.8]] @ bss.datasets.voices().data[:2, :32_000]
    >>> result = bss.separate(mixture, 16_000, model="instantaneous")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     bss.write_report(result, f"{folder}/report.html")
    """
    canvas.require(result, Result, "separate", "enhance", "debleed", "clean")
    if scores is not None:
        canvas.require(scores, Scores, "compare")
    warnings = [warnings] if isinstance(warnings, str) else warnings
    with staged_file(path, force=force, inputs=result.recording.files) as scratch:
        write_page(
            result,
            scratch,
            page=as_path(path),
            scores=scores,
            warnings=warnings,
            arguments=arguments,
        )


def write_page(
    result: Result,
    scratch: Path,
    *,
    page: Path | None = None,
    scores: Scores | None = None,
    warnings: Iterable[str] = (),
    arguments: Sequence[str] | None = None,
    index: str = "",
    demo: Demo | None = None,
) -> None:
    """Write into `scratch` what will become `page`. `index` is a link to the index of a batch."""
    files = result.recording.files
    # Audio may come as one file a microphone; an EEG's other files are only sidecars.
    named = files if result.recording.is_audio else files[:1]
    doubts = (_without_folders(text, files) for text in (*result.warnings, *warnings))
    values: dict[str, Any] = {
        "name": listing([file.name for file in named]),
        "warnings": dict.fromkeys(doubts),
        "scores": scores and scores.table(),
        "facts": _facts(result),
        "index": index,
        "demo": demo,
    }
    if isinstance(result, Debleeding):
        return render("sound.html", scratch, **values, **tracks_view(result), figures=[])
    separation = canvas.separation_of(result)
    found, reason, *notes = describe(separation).splitlines()
    values |= {"kind": "Separation", "headline": found, "lines": [reason, *notes], "command": None}
    values["figures"] = _figures(separation, scores)
    if isinstance(result, Cleaning):
        values.update(kind="Cleaning", headline=result.record()["summary"], lines=[found, *notes])
        values["command"] = result.fitted_here and rerun(result, arguments, page or scratch)
    elif result.rate and result.recording.is_sound:
        truth = demo.truth if demo else None
        return render("sound.html", scratch, **values, **sound_view(result, truth))
    return render("signals.html", scratch, **values, **signals_view(result))


def _without_folders(text: str, files: Iterable[Path]) -> str:
    """Reports get shared, so their warnings name the input files without their folders."""
    for file in files:
        text = text.replace(str(file), file.name)
    return text


def _figures(result: Separation, scores: Scores | None) -> list[Picture]:
    figures = {}
    if result.rate and result.recording.is_sound:
        figures["Spectrograms of the mixture and the sources"] = plot.spectrograms(result)
    if result.model != "instantaneous" or result.recording.is_sound:
        figures["How each source reaches each sensor"] = plot.filters(result)
    if scores is not None:
        figures["Every reference against every estimate"] = plot.correlations(scores)
    return card_pictures(figures)


def _facts(result: Result) -> dict[str, str]:
    recording = result.recording
    length = counted(recording.n_samples, "sample")
    if recording.rate:
        length = f"{recording.n_samples / recording.rate:.1f} s at {recording.rate:g} Hz ({length})"
    libraries = [f"{name} {version(name)}" for name in LIBRARIES]
    verb = "clean" if isinstance(result, Cleaning) else "debleed"
    if isinstance(result, Separation):
        verb = "enhance" if result.enhanced else "separate"
    options = [f"{name}={value!r}" for name, value in result.settings.items() if value is not None]
    return {
        "Fitted by": f"bsstoolkit.{verb}({', '.join(['recording', *options])})",
        "Length": length,
        "Channels read": ", ".join(recording.channel_names),
        "Versions": ", ".join(
            [f"bsstoolkit {__version__}", f"Python {platform.python_version()}", *libraries]
        ),
        "System": f"{platform.system()} {platform.machine()}",
    }
