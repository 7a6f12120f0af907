"""The paper's experiments as the manual shows them: `python -m benchmarks.paper [TRIALS]`.

Unlike `bsstoolkit demo paper`, it also runs each comparator on the balanced set. The speech
experiment is slower, so all methods get a fifth of the trials, and only the best two get them all.
It prints the tables and redraws docs/figures.
"""

import sys
from pathlib import Path

from PIL import Image

from bsstoolkit import experiments
from bsstoolkit.experiments import comparators
from bsstoolkit.experiments.matrix_sets import CASES
from bsstoolkit.experiments.methods import BALANCED

FIGURES = Path(__file__).parent.parent / "docs/figures"


def show(result: experiments.RandomSets | experiments.Speech, name: str) -> None:
    print(result, end="\n\n", flush=True)
    path = FIGURES / f"paper_{name}.png"
    result.plot().savefig(path)
    with Image.open(path) as image:
        small = image.convert("RGB").quantize(256, Image.Quantize.FASTOCTREE)
    small.save(path, optimize=True)


def main(trials: int = 50) -> None:
    balanced = [name + BALANCED for name in comparators.METHODS]
    for number, sizes in enumerate(CASES, 1):
        show(experiments.random_sets(trials=trials, partitions=[sizes]), f"case{number}")
    print(experiments.random_sets(trials=trials, snrs=(20, 40), methods=balanced), end="\n\n")
    show(experiments.speech(trials=max(trials // 5, 1)), "speech")
    print(experiments.speech(trials=trials, snrs=[20], methods=["conservative", "default"]))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
