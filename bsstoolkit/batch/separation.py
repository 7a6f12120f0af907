"""The verbs whose result is a `Separation`."""

from dataclasses import replace
from pathlib import Path

from bsstoolkit.api import enhance, separate
from bsstoolkit.api.separation import Separation
from bsstoolkit.batch.job import Job, Verb, write_results
from bsstoolkit.batch.record import Record
from bsstoolkit.errors import Doubt, InputError
from bsstoolkit.io.folders import EEG, NUMBERS, SOUND
from bsstoolkit.metrics.scores import Scores


def _write(
    job: Job, result: Separation, scores: Scores | None, scratch: Path, doubts: list[Doubt]
) -> Record:
    write_results(result, scores, scratch, report=job.report, warnings=doubts, index=job.index)
    return {"model": result.model, "n_sources": result.n_sources}


def _load(path: Path) -> Separation:
    from bsstoolkit.api.load import load  # brings in the cleaning, which is slow to import

    if not isinstance(saved := load(path), Separation):
        raise InputError(f"{path} is a saved cleaning. Apply it with `bsstoolkit clean`.")
    return saved


SEPARATE = Verb(separate.separate, separate.check_options, _write, _load, (SOUND, EEG, NUMBERS))
ENHANCE = replace(
    SEPARATE, fit=enhance.enhance, check_options=enhance.check_options, kinds=(SOUND,)
)
