"""`bsstoolkit clean`."""

import argparse
import os
import shlex
import subprocess
from pathlib import Path
from typing import Any

from bsstoolkit.cli.arguments import add_command, add_force, add_reading, reading_options
from bsstoolkit.cli.batches import add_batch, run_batch
from bsstoolkit.errors import InputError
from bsstoolkit.io.atomic import as_path


def add_parser(commands: Any) -> None:
    parser = add_command(
        commands,
        "clean",
        "remove eye, heart, muscle, mains and electrode artefacts from EEG or MEG files",
        "subject.edf -o cleaned.edf --report",
        "subject.edf                                 # only look",
        "subject.edf -o cleaned.fif --remove eye 3   # the eyes and group 3",
        "study/*.edf -o cleaned --jobs 2",
        "bids_folder                                 # into its derivatives",
    )
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="one or more, or a BIDS folder")
    formats = ".fif, .edf, .bdf, .vhdr, .set, .csv or .npy file"
    add(
        "-o",
        "--output",
        type=as_path,
        metavar="PATH",
        help=f"a {formats}, or a folder; without it, only look",
    )
    add(
        "--like-input",
        action="store_true",
        help="a table keeps its columns and unit, as in a batch",
    )
    add("--save", type=as_path, metavar="FILE", help="save the cleaning as a .npz, for --apply")
    add("--report", action="store_true", help="also write report.html, beside the output or here")
    add("--page", metavar="NAME", help="write the report there under this name")
    add_force(parser)
    add = parser.add_argument_group("choosing what to remove").add_argument
    kinds = "eye, heart, muscle, mains, electrode"
    add("--remove", nargs="+", metavar="WHAT", help=f"only these: {kinds}, group numbers; or none")
    add("--keep", nargs="+", metavar="WHAT", help="spare these group numbers or kinds")
    add("--mains", type=float, metavar="HZ", help="its frequency (default: 50 or 60, as found)")
    add("--protect", nargs="+", type=float, metavar="HZ", help="frequencies to leave as they are")
    add("--interpolate", action="store_true", default=None, help="repair bad channels")
    add("--whole", action="store_true", default=None, help="subtract whole sources, as ICA does")
    add("--eog", nargs="+", metavar="NAME", help="eye reference channels, if not so named")
    add("--ecg", nargs="+", metavar="NAME", help="heart reference channels, if not so named")
    add("--frontal", nargs="+", metavar="NAME", help="the EEG channels nearest the eyes")
    add("--seed", type=int, metavar="N", help="of the random choices (default 0)")
    add("--apply", type=Path, metavar="FILE", help="apply this saved cleaning; fit nothing")
    add_reading(parser)
    add_batch(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from bsstoolkit.io.bids import PIPELINE, is_dataset
    from bsstoolkit.io.folders import is_plain_folder

    given = {
        name: getattr(args, name)
        for name in ("eog", "ecg", "frontal", "mains", "protect", "whole", "interpolate")
    }
    given |= {"remove": _groups(args.remove), "keep": _groups(args.keep), "random_state": args.seed}
    options = {name: value for name, value in given.items() if value is not None}
    single = len(args.files) == 1 and not is_plain_folder(args.files[0])
    if is_dataset(args.files[0]):
        args.output = args.output or args.files[0] / "derivatives" / PIPELINE
    elif single and not args.scheduler and not _is_folder(args.output):
        return _run_one(args, options)
    if not _is_folder(args.output):
        raise InputError("A batch is written to a folder. Name one with -o, as in `-o cleaned`.")
    if args.save:
        raise InputError("A batch saves each cleaning beside its output. Leave out --save.")
    if args.page:
        raise InputError("A batch names its own reports. Give --report in place of --page.")
    return run_batch(args, "clean", options)


def _is_folder(output: Path | None) -> bool:
    if output is None:
        return False
    # A name such as cleaned_0.5 has no file's extension.
    return output.is_dir() or not output.suffix[1:2].isalpha()


def _run_one(args: argparse.Namespace, options: dict[str, Any]) -> int:
    from bsstoolkit.api.cleaning import summarise
    from bsstoolkit.batch.cleaning import CLEAN, into_file
    from bsstoolkit.batch.job import Job, run_job

    job = Job(
        CLEAN,
        tuple(args.files),
        Path(),
        reading_options(args),
        options,
        args.apply,
        report=args.report,
        force=args.force,
        save=args.save,
        like_input=args.like_input,
    )
    cleaning, _, written = run_job(into_file(job, args.output, args.page))
    # Printing comes last, so that a closed pipe, as after `head`, cannot stop the writing.
    force = ["--force"] if written and not args.force else []
    print(summarise(cleaning, None if args.apply else _command([*args.words, *force])).text())
    if written:
        print(f"Wrote {', '.join(map(str, written))}")
    if not args.output:
        print("This was only a look. Add -o FILE to write the cleaned recording.")
    return 0


def _command(words: list[str]) -> str:
    """The command line as it can be pasted into a shell, less its --remove."""
    kept, within = ["bsstoolkit"], False
    for word in words:
        if word.startswith("-"):
            within = word.startswith("--rem")  # argparse takes any beginning that is unique
        if not within:
            kept.append(word)
        within = within and "=" not in word
    return subprocess.list2cmdline(kept) if os.name == "nt" else shlex.join(kept)


def _groups(words: list[str] | None) -> list[int | str] | None:
    if words is None:
        return None
    return [int(word) if word.isdecimal() else word for word in words if word != "none"]
