"""`bsstoolkit demo`."""

import argparse
from pathlib import Path
from typing import Any

from bsstoolkit.cli.arguments import add_command, add_force, add_report
from bsstoolkit.cli.demo_paper import TRIALS, redraw
from bsstoolkit.errors import InputError
from bsstoolkit.io.atomic import as_path, staged

SNR = 40  # dB, of the first demo's mixture


def add_parser(commands: Any) -> None:
    summary = "mix known signals, take them apart blind, and score the result"
    parser = add_command(
        commands, "demo", summary, "-o demo --report", "room -o room --report", "paper -o paper"
    )
    parser.add_argument(
        "scene",
        nargs="?",
        choices=SCENES,
        default="filters",
        help="three voices through the paper's filters (the default), two in a noisy room, an "
        "EEG with five kinds of artefact, or the paper's three figures",
    )
    parser.add_argument(
        "--trials",
        type=int,
        metavar="N",
        help=f"for each point of the paper's figures; default: {TRIALS}",
    )
    parser.add_argument(
        "-o", "--output", type=as_path, default="demo", metavar="DIR", help="default: demo"
    )
    add_report(parser)
    add_force(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from bsstoolkit.batch.job import earlier_results

    stale: list[Path] = []
    if args.scene != "paper":  # whose files may lie beside another demo's
        if args.trials is not None:
            raise InputError("Only `demo paper` has trials. Leave out --trials.")
        earlier = earlier_results(args.output, force=args.force)
        stale = earlier if (args.output / "mixture.wav").exists() else []  # an earlier demo's
    with staged(args.output, force=args.force, stale=stale) as scratch:
        text = SCENES[args.scene](scratch, args)
        names = sorted(file.name for file in scratch.iterdir())
    print(f"{text}\nWrote {', '.join(names)} in {args.output}")
    return 0


def _filters(folder: Path, args: argparse.Namespace) -> str:
    from bsstoolkit import compare, datasets, separate, simulate

    voices = datasets.voices()
    mixture = _stored(simulate.mix(voices.data, simulate.PAPER_FILTERS, snr=SNR), voices, folder)
    result = separate(mixture)
    truth = _in_order_of(result, voices.data)
    scores = compare(result, truth)
    unrefined = separate(mixture, model="convolutive", depth=3, refine=False)  # as in the paper
    alone = compare(unrefined, voices)
    means = {"refined": scores.correlation.mean(), "unrefined": alone.correlation.mean()}
    demo = None
    if args.report:
        from bsstoolkit.report.demos import Demo, paper_steps

        facts = means | {"snr": SNR, "steps": paper_steps(unrefined)}
        demo = Demo("filters", facts, truth)
    return (
        f"Mixed three voices into {mixture.n_channels} sensors through H[z], at {SNR} dB SNR.\n"
        f"{_written(result, scores, folder, demo)}\n"
        f"Mean correlation: {means['refined']:.5f}; by the paper's steps alone, "
        f"{means['unrefined']:.5f}."
    )


def _room(folder: Path, args: argparse.Namespace) -> str:
    from bsstoolkit import compare, datasets, enhance
    from bsstoolkit.simulate import rooms

    voices = datasets.voices()
    assert voices.rate
    heard, wanted = rooms.noisy_room(voices.data[:2], voices.rate)
    mixture = _stored(heard, voices, folder)
    result = enhance(mixture, microphone=0)
    wanted = _in_order_of(result, wanted)
    scores = compare(result, wanted)
    before, after = compare(heard[[0, 0]], wanted).sdr.mean(), scores.sdr.mean()
    demo = None
    if args.report:
        from bsstoolkit.report.demos import Demo

        facts = {"reverberation": rooms.REVERBERATION_TIME, "snr": rooms.SNR}
        demo = Demo("room", facts | {"before": before, "after": after}, wanted)
    return (
        f"Placed two voices in a room with {rooms.REVERBERATION_TIME:g} s of reverberation, at "
        f"{rooms.SNR:g} dB SNR.\n{_written(result, scores, folder, demo)}\n"
        f"Mean SDR: {after:.1f} dB; in the mixture, {before:.1f} dB."
    )


def _eeg(folder: Path, args: argparse.Namespace) -> str:
    from numpy.linalg import norm

    from bsstoolkit import clean, read, simulate
    from bsstoolkit.batch.job import REPORT_FILE
    from bsstoolkit.io.export import write_recording

    eeg = simulate.simulate_eeg(60, 256, muscle=True, mains=True, electrode=True)
    write_recording(eeg.recording, folder / "recording.edf", force=False)
    recording = read(folder / "recording.edf")
    cleaning = clean(recording)
    cleaning.write(folder / "cleaned.edf")
    before, after = (
        norm(x - eeg.brain) / norm(eeg.brain) for x in (recording.data, cleaning.cleaned)
    )
    if args.report:
        from bsstoolkit.report.command import file_arguments
        from bsstoolkit.report.demos import Demo, planted_parts
        from bsstoolkit.report.page import write_page

        demo = Demo("eeg", {"before": before, "after": after, "parts": planted_parts(eeg)})
        source, page, output = (
            args.output / n for n in ("recording.edf", REPORT_FILE, "cleaned.edf")
        )
        arguments = file_arguments(source, recording, {}, page, output=output)
        write_page(cleaning, folder / REPORT_FILE, arguments=arguments, demo=demo)
    return (
        f"Simulated a minute of EEG, with five kinds of artefact.\n{cleaning}\n\n"
        f"Error, as a share of the brain's signal: {after:.0%}; before cleaning, {before:.0%}."
    )


def _stored(mixture: Any, voices: Any, folder: Path) -> Any:
    """The mixture as a user would have it: read from a file."""
    from bsstoolkit import read
    from bsstoolkit.io.audio import write_audio

    write_audio(folder / "mixture.wav", [mixture], voices.rate)
    return read(folder / "mixture.wav")


def _in_order_of(result: Any, truth: Any) -> Any:
    """The true voices, numbered like the sources that match them."""
    from bsstoolkit import compare

    return truth[compare(result, truth).matches.argsort()]


def _written(result: Any, scores: Any, folder: Path, demo: Any) -> str:
    from bsstoolkit.api.separation import describe
    from bsstoolkit.batch.job import write_results

    write_results(result, scores, folder, report=bool(demo), demo=demo)
    return f"{describe(result)}\n\n{scores}\n"


SCENES = {"filters": _filters, "room": _room, "eeg": _eeg, "paper": redraw}
