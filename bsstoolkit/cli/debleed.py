"""`bsstoolkit debleed`."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

from bsstoolkit.cli.arguments import (
    add_command,
    add_force,
    add_reading,
    add_report,
    reading_options,
)
from bsstoolkit.cli.batches import add_batch, run_batch
from bsstoolkit.io.atomic import as_path


def add_parser(commands: Any) -> None:
    parser = add_command(
        commands,
        "debleed",
        "a microphone each: give every track back without the others",
        "alice.wav bob.wav -o episode --report",
        "episodes/*/ -o cleaned --jobs 2",
    )
    add = parser.add_argument
    add(
        "files", nargs="+", type=Path, metavar="FILE", help="one take's tracks, or folders of takes"
    )
    add("-o", "--output", required=True, type=as_path, metavar="DIR", help="the folder to write")
    add("--strength", type=float, default=1.0, metavar="S", help="from 0 to 1 (the default)")
    add("--no-align", dest="align", action="store_false", help="take the tracks to be in step")
    add_report(parser)
    add_force(parser)
    add_reading(parser)
    add_batch(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    options = {"strength": args.strength, "align": args.align}
    if any(path.is_dir() for path in args.files):
        return run_batch(args, "debleed", options)

    from bsstoolkit.batch.debleeding import DEBLEED
    from bsstoolkit.batch.job import Job, run_job

    job = Job(DEBLEED, tuple(args.files), args.output, reading_options(args), options)
    result, _, written = run_job(replace(job, report=args.report, force=args.force))
    print(replace(result, warnings=()))  # those have been shown
    print(f"Wrote {', '.join(file.name for file in written)} in {args.output}")
    return 0
