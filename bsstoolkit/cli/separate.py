"""`bsstoolkit separate`, and what `enhance` shares with it."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bsstoolkit.cli.arguments import (
    add_command,
    add_force,
    add_reading,
    add_report,
    positive,
    reading_options,
)
from bsstoolkit.cli.batches import add_batch, run_batch
from bsstoolkit.errors import InputError
from bsstoolkit.io.atomic import as_path


def add_parser(commands: Any) -> None:
    parser = add_command(
        commands,
        "separate",
        "separate audio or EEG files into their sources",
        "talk.wav -o voices --report",
        "takes/*.wav -o results --jobs 2",
    )
    add_files(parser)
    add = parser.add_argument_group("separating").add_argument
    add("--model", metavar="M", help="auto (default), instantaneous, convolutive or room")
    add("--solver", metavar="S", help="fast (default), exact, greedy or conservative")
    off: dict[str, Any] = {"action": "store_false", "default": None}
    add("--no-refine", dest="refine", help="the paper's steps alone, with nothing after", **off)
    add_shared(parser, add, counted="sources", microphone="1")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    return run_verb(args, "separate", "model", "solver", "refine")


def add_files(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="with several, each gets a folder")
    add("-o", "--output", required=True, type=as_path, metavar="DIR", help="the folder to write")
    add("--reference", nargs="+", type=Path, default=(), metavar="FILE", help="score against these")
    add("--join", action="store_true", help="the files are the tracks of one recording")
    add_report(parser)
    add_force(parser)


def add_shared(
    parser: argparse.ArgumentParser, add: Callable[..., Any], *, counted: str, microphone: str
) -> None:
    how_many = f"how many {counted}; by default they are counted"
    where = f"the reference microphone in a room: from 1, or nearest (default {microphone})"
    add("--sources", dest="n_sources", type=positive, metavar="N", help=how_many)
    add("--microphone", type=_microphone, metavar="N", help=where)
    add("--seed", dest="random_state", type=int, metavar="N", help="of random choices (default 0)")
    add("--apply", type=Path, metavar="FILE", help="apply this saved separation; fit nothing")
    add_reading(parser)
    add_batch(parser)


def run_verb(args: argparse.Namespace, verb: str, *own_options: str) -> int:
    from bsstoolkit.io.folders import is_plain_folder

    names = ("n_sources", "microphone", "random_state", *own_options)
    options = {name: value for name in names if (value := getattr(args, name)) is not None}
    if args.scheduler or (len(args.files) > 1 and not args.join) or is_plain_folder(args.files[0]):
        if args.reference or args.join:
            raise InputError(
                "--reference and --join are for one recording, separated here. Score the results "
                "of a batch with `bsstoolkit compare`."
            )
        return run_batch(args, verb, options)

    from bsstoolkit.api.separation import describe
    from bsstoolkit.batch import separation
    from bsstoolkit.batch.job import Job, run_job

    job = Job(
        getattr(separation, verb.upper()),
        tuple(args.files),
        args.output,
        reading_options(args),
        options,
        args.apply,
        tuple(args.reference),
        args.report,
        args.force,
    )
    result, scores, written = run_job(job)
    print(describe(result))
    if args.apply:
        print("This is a saved fit: it holds only if no source and no sensor has moved since.")
    if scores:
        print(f"\n{scores}\n")
    print(f"Wrote {', '.join(file.name for file in written)} in {args.output}")
    return 0


def _microphone(text: str) -> int | str:
    return text if text == "nearest" else positive(text) - 1
