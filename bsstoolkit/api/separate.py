"""`separate`: from a recording to its sources."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from bsstoolkit import instantaneous
from bsstoolkit.api import options
from bsstoolkit.api.channels import usable_channels
from bsstoolkit.api.choice import MODELS, fit_model, is_centred
from bsstoolkit.api.fit import Fit
from bsstoolkit.api.inputs import as_recording
from bsstoolkit.api.separation import Separation
from bsstoolkit.api.target import fitted_target
from bsstoolkit.errors import InputError, collect_warnings, warn
from bsstoolkit.jbd.diagonalize import METHODS, Solver
from bsstoolkit.signals.correlation import as_lags
from bsstoolkit.signals.recording import whole_number
from bsstoolkit.sound.alignment import Channels, align
from bsstoolkit.sound.judgement import Judgement, judge


def separate(
    source: Any,
    rate: float | None = None,
    *,
    n_sources: int | None = None,
    model: str = "auto",
    solver: str | Solver = "fast",
    random_state: int = 0,
    microphone: int | str | None = None,
    refine: bool = True,
    depth: int | None = None,
    lags: Iterable[int] | None = None,
    segments: int | None = None,
) -> Separation:
    """Separate a recording into its sources, blind.

    Parameters
    ----------
    source : path, list of paths, Recording, array, or MNE Raw or Epochs
        An array is `(channels, samples)`, and may be complex baseband. The files of a list are the
        channels of one recording. Sound from different recorders is aligned in offset and drift.
    rate : float, optional
        The sampling rate in Hz, where `source` does not say.
    n_sources : int, optional
        How many sources there are. By default they are counted.
    model : {"auto", "instantaneous", "convolutive", "room"}
        How the sources mix: by gains (EEG, panned audio), through short filters, or with delays
        and echoes. "auto" chooses from the samples.
    solver : {"fast", "exact", "greedy", "conservative"} or callable
        The method of `block_diagonalize`, or your own `solver(matrices, partition)`, which returns
        `(diagonalizer, partition)`. The room model does not use it.
    random_state : int
        The seed. The same call gives the same result.
    microphone : int or "nearest", optional
        In a room, the reference microphone (from 0), or for each source the one where it is
        loudest. By default the first, to which the sources then add up.
    refine : bool
        False stops after the paper's steps, in the instantaneous and convolutive models.
    depth, lags, segments : optional
        As for `convolutive.stack` and `convolutive.lagged_correlations`. By default they are
        chosen from the samples. Giving one selects the convolutive model.

    Returns
    -------
    Separation
        Print it to see what was found, by which model, and why.

    Raises
    ------
    InputError
        The recording is unreadable, silent, too short or holds one channel of information, or an
        option does not suit it.

    Examples
    --------
    >>> import bsstoolkit as bss
    >>> voices = bss.datasets.voices().data[:2, :48_000]
    >>> result = bss.separate([[0.9, 0.4], [0.3, 0.8]] @ voices, 16_000)
    >>> result.model, result.sources.shape
    ('instantaneous', (2, 48000))
    """
    settings = check_options(
        n_sources, model, solver, random_state, microphone, refine, depth, lags, segments
    )
    model = settings["model"]
    with collect_warnings() as doubts:
        recording = as_recording(source, rate, baseband=model in ("auto", "convolutive"))
        if model == "instantaneous" or not recording.is_sound:
            instantaneous.check_size(recording, settings["n_sources"])
        channels = Channels(recording, *usable_channels(recording))

        # The other models explain a delay between channels by their filters, or not at all.
        aligned = align(channels, search=model not in ("instantaneous", "convolutive"), cut=True)
        fitted, reason = fit_model(aligned, settings)
        if fitted.projects_back and microphone is None and aligned.rows[0]:
            name = aligned.sensors.channel_names[0]
            warn("other-microphone", f"The sources are as channel {name} hears them.")
        judgement = judge(fitted, aligned.centred) if aligned.related else Judgement()

    if callable(solver):  # a saved file holds only its name
        settings |= {"solver": getattr(solver, "__name__", "given")}
    centred = is_centred(fitted.name, recording)
    fit = Fit.of(fitted, aligned, centred, reason, doubts, settings)
    fit = replace(fit, quality=judgement.quality, verdicts=judgement.verdicts)
    return Separation(fit, fitted_target(aligned, source, centred=centred), judgement.sources)


def check_options(
    n_sources: int | None = None,
    model: str = "auto",
    solver: str | Solver = "fast",
    random_state: int = 0,
    microphone: int | str | None = None,
    refine: bool = True,
    depth: int | None = None,
    lags: Iterable[int] | None = None,
    segments: int | None = None,
) -> dict[str, Any]:
    """The options of `separate` as plain values, or an error for one that makes no sense."""
    for name, word, choices in (("model", model, ("auto", *MODELS)), ("solver", solver, METHODS)):
        if word not in choices and not (name == "solver" and callable(word)):
            raise InputError(f"There is no {name} {word!r}. Choose from {', '.join(choices)}.")
    common = options.common(n_sources, microphone, random_state)
    sizes = {"depth": depth, "segments": segments}
    steps: dict[str, Any] = {k: whole_number(v, k, 1) for k, v in sizes.items() if v is not None}
    if steps := steps | ({} if lags is None else {"lags": as_lags(lags)}):
        if model not in ("auto", "convolutive"):
            raise InputError(
                f"Only the convolutive model takes {', '.join(steps)}. Leave that out."
            )
        model = "convolutive"
    return common | steps | {"model": model, "solver": solver} | options.switches(refine=refine)
