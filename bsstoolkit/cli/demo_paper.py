"""`bsstoolkit demo paper`: the paper's three figures, each with its table."""

import argparse
import csv
from pathlib import Path

from bsstoolkit.errors import InputError
from bsstoolkit.io.atomic import check_target

TRIALS = 5  # for each point, which takes about a minute in all; the paper has 50
NAMES = ("case1", "case2", "speech")


def redraw(folder: Path, args: argparse.Namespace) -> str:
    from bsstoolkit import experiments
    from bsstoolkit.experiments.matrix_sets import CASES

    if args.report:
        raise InputError("`demo paper` writes figures and tables, and no page. Leave out --report.")
    for name in NAMES:  # before the work, not after it
        for suffix in ".png", ".csv":
            check_target(args.output / (name + suffix), force=args.force)
    trials = TRIALS if args.trials is None else args.trials
    results: list[experiments.RandomSets | experiments.Speech] = [
        *(experiments.random_sets(trials=trials, partitions=[sizes]) for sizes in CASES),
        experiments.speech(trials=trials),
    ]
    for name, result in zip(NAMES, results, strict=True):
        result.plot().savefig(folder / f"{name}.png")
        table = result.table()
        with open(folder / f"{name}.csv", "w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([table.header, *table.rows])
    advice = ["The paper has 50 trials for each point: --trials 50."] if args.trials is None else []
    return "\n\n".join([*map(str, results), *advice])
