"""One recording in, one folder of results out."""

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from inspect import getmodule
from pathlib import Path
from typing import Any, ClassVar, cast

import numpy as np

from bsstoolkit.api.compare import compare
from bsstoolkit.api.outputs import SOURCE_FILES
from bsstoolkit.api.separate import separate
from bsstoolkit.api.separation import Separation
from bsstoolkit.errors import Doubt, InputError, collect_warnings, warn
from bsstoolkit.io.atomic import check_folder, check_target, staged
from bsstoolkit.io.reading import open_recording
from bsstoolkit.metrics.scores import Scores
from bsstoolkit.signals.recording import Recording

MODEL_FILE, RECORD_FILE, REPORT_FILE = "separation.npz", "run.json", "report.html"
RECORD_KEYS = {"input", "warnings", "files", "request"}


@dataclass(frozen=True)
class Job:
    """Everything that a worker needs; it travels to other processes and machines."""

    files: tuple[Path, ...]  # one file, or one a microphone
    folder: Path
    reading: dict[str, Any] = field(default_factory=dict)  # options of `read`
    options: dict[str, Any] = field(default_factory=dict)  # options of `verb`
    saved: Path | None = None  # a fit to apply in place of fitting
    references: tuple[Path, ...] = ()
    report: bool = False
    force: bool = False
    verb: Callable[..., Any] = separate  # its module has a `check_options`
    prefix: str = ""  # of its files' names, in a folder that it shares with other jobs

    columns: ClassVar[tuple[str, ...]] = ("model", "sources")  # of a batch's summary

    def __post_init__(self) -> None:
        if not self.saved:
            object.__setattr__(self, "options", self._checked(**self.options))
        elif self.options:
            raise InputError(
                "Applying a saved file fits nothing. Leave out the options for fitting."
            )

    def _checked(self, **options: Any) -> dict[str, Any]:
        return cast(Any, getmodule(self.verb)).check_options(**options)

    @property
    def inputs(self) -> list[Path]:
        return [*self.files, *self.references, *([self.saved] if self.saved else [])]

    def request(self, companions: Iterable[Path]) -> dict[str, Any]:
        """What determines the results, such as the inputs and the data files behind a header."""
        files = [*self.inputs, *filter(Path.exists, companions)]
        stats = {str(path.resolve()): path.stat() for path in files}
        inputs = {path: [stat.st_size, stat.st_mtime_ns] for path, stat in stats.items()}
        task = {"verb": self.verb.__name__, "inputs": inputs, "report": self.report}
        return _plain(task | self.reading | self.options)

    def repeats(self, request: dict[str, Any]) -> bool:
        """Whether an earlier request was the same. Options added since count as their defaults."""
        defaults = _plain({"verb": "separate", **self._checked()})
        return defaults | request == defaults | self.request(map(Path, request["inputs"]))

    def open(self) -> Recording:
        return open_recording(self.files, needs_rate=not self.saved, **self.reading)

    def load(self) -> Any:
        """The saved fit."""
        from bsstoolkit.api.load import load  # brings in the cleaning, which is slow to import

        if not isinstance(saved := load(cast(Path, self.saved)), Separation):
            raise InputError(f"{self.saved} is a saved cleaning. Apply it with `bsstoolkit clean`.")
        return saved

    def fit(self, recording: Recording) -> Any:
        return self.load().on(recording) if self.saved else self.verb(recording, **self.options)

    def write(
        self, result: Any, scores: Scores | None, scratch: Path, doubts: list[Doubt]
    ) -> dict[str, Any]:
        """Write the results, and return what the record should say of them."""
        write_results(result, scores, scratch, report=self.report, warnings=doubts)
        return {"model": result.model, "n_sources": result.n_sources}


def _plain(values: dict[str, Any]) -> dict[str, Any]:
    """Those that are given, as they come back from JSON."""
    given = {name: value for name, value in values.items() if value is not None}
    return json.loads(json.dumps(given, default=lambda value: np.asarray(value).tolist()))


def run_job(job: Job) -> tuple[Any, Scores | None, list[str]]:
    """Fit, score, and write all the results or none. Also returns the files' names."""
    seal = job.prefix + RECORD_FILE
    earlier = earlier_results(job.folder, force=job.force, inputs=job.inputs, prefix=job.prefix)
    recorded = read_record(job.folder / seal).get("files", [])
    with collect_warnings() as doubts:
        recording = job.open()
        references = [open_recording(path, needs_rate=False) for path in job.references]
        request = job.request(recording.files)  # now, in case a file changes during the fit
        result = job.fit(recording)
        scores = compare(result, references) if references else None
        inputs = [*job.inputs, *recording.files]
        with staged(
            job.folder, force=job.force, inputs=inputs, name=job.prefix, seal=seal
        ) as scratch:
            facts = job.write(result, scores, scratch, doubts)
            write_record(scratch / seal, job.files[0], facts, doubts, request)
            written = sorted(file.name for file in scratch.iterdir())
    # A third source beside two new ones would mislead, but only our own files are ours to remove.
    for file in (file for file in earlier if file.name not in written):
        if file.name in recorded:
            file.unlink()
        else:
            warn("foreign-file", f"{file} is not from this run. It was left as it is.")
    return result, scores, written


def write_results(
    result: Separation,
    scores: Scores | None,
    folder: Path,
    *,
    report: bool,
    warnings: Sequence[str],
) -> None:
    result.write(folder)
    result.save(folder / MODEL_FILE)
    if report:
        from bsstoolkit.report import write_report

        write_report(result, folder / REPORT_FILE, scores=scores, warnings=warnings)


def earlier_results(
    folder: Path, *, force: bool, inputs: Sequence[Path] = (), prefix: str = ""
) -> list[Path]:
    """The results that `folder` already holds. Raises unless they may all be replaced."""
    check_folder(folder)
    names = [prefix + name for name in (MODEL_FILE, RECORD_FILE, REPORT_FILE)]
    names += read_record(folder / (prefix + RECORD_FILE)).get("files", [])
    found = [f for f in folder.glob("*") if f.name in names or SOURCE_FILES.fullmatch(f.name)]
    for file in sorted(found, reverse=True):
        check_target(file, force=force, inputs=inputs)
    return found


def write_record(
    path: Path, source: Path, facts: dict[str, Any], doubts: list[Doubt], request: dict[str, Any]
) -> None:
    """Say, in a scratch folder, how the files beside `path` came about."""
    files = sorted(file.name for file in path.parent.iterdir())
    record = {"input": str(source.absolute()), **facts, "warnings": doubts, "files": files}
    path.write_text(json.dumps(record | {"request": request}, indent=2) + "\n")


def read_record(path: Path) -> dict[str, Any]:
    """What `write_record` wrote, or nothing if `path` is no such file."""
    try:
        record = json.loads(path.read_text())
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) and record.keys() >= RECORD_KEYS else {}
