"""The part of `separate`, `enhance` and `clean` that deals with many files."""

import argparse
import sys
from collections import defaultdict
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from bsstoolkit.cli.arguments import positive, reading_options
from bsstoolkit.display import Table

STATUSES = {"skipped": "skipped (done earlier)"}


def add_batch(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("many files").add_mutually_exclusive_group().add_argument
    add("--jobs", type=positive, metavar="N", help="files to work on at once")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")


def run_batch(args: argparse.Namespace, verb: str, options: dict[str, Any]) -> int:
    """Call `separate_files` or its like, print what became of each file, and return the status."""
    with _executor(args) as executor:  # first, so that the workers start while the library loads
        from bsstoolkit.batch import many, summary
        from bsstoolkit.io.checks import listing

        common = {"report": args.report, "force": args.force}
        common |= {"saved": args.apply} if "apply" in args else {}
        outcomes = getattr(many, f"{verb}_files")(
            args.files, args.output, executor=executor, **common, **reading_options(args), **options
        )
    own = {"clean": ("removed", "output"), "debleed": ("folder",)}
    columns = own.get(verb, ("model", "sources", "folder"))
    rows = [summary.row(outcome, ("name", "status", *columns), args.output) for outcome in outcomes]
    rows = [[name, STATUSES.get(str(status), status), *rest] for name, status, *rest in rows]
    print(Table(("input", "status", *columns), rows).text())
    names = defaultdict(list)  # what goes for many files is said once
    for outcome in outcomes:
        if outcome.status == "failed":
            names["error", outcome.message].append(outcome.input.name)
        for warning in outcome.warnings:
            names["warning", warning].append(outcome.input.name)
    for (level, message), files in names.items():
        print(f"{level}: {listing(files, most=3)}: {message}", file=sys.stderr)
    done = sum(outcome.status != "failed" for outcome in outcomes)
    overview = args.output / (summary.INDEX_FILE if args.report else summary.SUMMARY_FILE)
    print(f"{done} of {len(outcomes)} finished. See {overview}")
    return 0 if done == len(outcomes) else 1


def _executor(args: argparse.Namespace) -> AbstractContextManager[Any]:
    from bsstoolkit.batch.executors import dask_cluster, local_processes

    if args.scheduler:
        return dask_cluster(args.scheduler)
    return local_processes(args.jobs) if args.jobs and args.jobs > 1 else nullcontext()
