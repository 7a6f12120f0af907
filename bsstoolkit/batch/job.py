"""One recording in, its results out: the job and the write transaction that serve every verb."""

import json
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import astuple, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bsstoolkit.api.compare import compare
from bsstoolkit.api.outputs import SOURCE_FILES
from bsstoolkit.batch.record import RECORD_FILE, Record, is_intact, read_record, write_record
from bsstoolkit.errors import Doubt, InputError, collect_warnings, warn
from bsstoolkit.io.atomic import check_folder, check_target, claimed, staged, staged_file
from bsstoolkit.io.reading import open_recording
from bsstoolkit.metrics.scores import Scores
from bsstoolkit.signals.recording import Recording

MODEL_FILE, REPORT_FILE, INDEX_FILE = "separation.npz", "report.html", "index.html"


def open_input(job: "Job") -> Recording:
    return open_recording(job.files, needs_rate=not job.saved, **job.reading)


@dataclass(frozen=True)
class Verb:
    """What differs between `separate`, `enhance`, `clean` and their like, from file to file."""

    fit: Callable[..., Any]  # the public function: (recording, **options) to a result
    check_options: Callable[..., dict[str, Any]]  # its options as plain values, with defaults
    # Writes a result into a scratch folder, and returns what the record should say of it.
    write: Callable[["Job", Any, Scores | None, Path, list[Doubt]], Record]
    load: Callable[[Path], Any]  # a saved fit, which has `on(recording)`
    kinds: tuple[Sequence[str], ...]  # of the files to take from a folder, in order of preference
    columns: tuple[str, ...] = ("model", "sources")  # of a batch's summary
    open: Callable[["Job"], Recording] = open_input


@dataclass(frozen=True)
class Names:
    """What a job's files are called in its folder."""

    record: str = RECORD_FILE  # empty if there is no output to record
    report: str = REPORT_FILE
    output: str = ""  # of a verb that writes one file, if the user has named it
    prefix: str = ""  # of the other files

    @property
    def key(self) -> str:
        """What tells the job from others in a folder that they share; else nothing."""
        return self.output or self.prefix or ("" if self.record else self.report)


@dataclass(frozen=True)
class Job:
    """Everything that a worker needs; it travels to other processes and machines."""

    verb: Verb
    files: tuple[Path, ...]  # one file, or the tracks of one take
    folder: Path
    reading: dict[str, Any] = field(default_factory=dict)  # options of `read`
    options: dict[str, Any] = field(default_factory=dict)  # options of the verb
    saved: Path | None = None  # a fit to apply in place of fitting
    references: tuple[Path, ...] = ()
    report: bool = False
    force: bool = False
    names: Names = Names()
    save: Path | None = None  # where to save the fit, if not in `folder`
    like_input: bool | None = None  # whether a table keeps its columns and its unit
    entry: Any = None  # the recording's `bids.Entry`, if it belongs to a dataset
    root: Path | None = None  # the folder of the batch that it belongs to
    batch_size: int = 1
    is_correction: bool = False  # whether it redoes a part of a study, with options of its own

    def __post_init__(self) -> None:
        if not self.saved:
            object.__setattr__(self, "options", self.verb.check_options(**self.options))
        elif self.options:
            raise InputError(
                "Applying a saved file fits nothing. Leave out the options for fitting."
            )

    @property
    def record(self) -> Path:
        return self.folder / self.names.record

    @property
    def writes(self) -> bool:
        """Whether it puts anything in its folder."""
        return bool(self.names.record or self.report)

    def claim(self, *, wait: bool = False) -> AbstractContextManager[None]:
        return claimed(self.folder, self.names.key, wait=wait) if self.writes else nullcontext()

    @property
    def inputs(self) -> list[Path]:
        sidecars = self.entry.sidecars.values() if self.entry else ()
        saved = [self.saved] if self.saved else []
        return [*self.files, *self.references, *saved, *(f for files in sidecars for f in files)]

    @property
    def index(self) -> str:
        """The link from the job's report to the index of its batch, if it belongs to one."""
        if not self.root:
            return ""
        return "../" * len(self.folder.relative_to(self.root).parts) + INDEX_FILE

    def request(self, companions: Iterable[Path]) -> Record:
        """What determines the results, such as the inputs and the data files behind a header."""
        files = [*self.inputs, *filter(Path.exists, companions)]
        stats = {str(path.resolve()): path.stat() for path in files}
        inputs = {path: [stat.st_size, stat.st_mtime_ns] for path, stat in stats.items()}
        return {"inputs": inputs} | self._task()

    def has_options(self, record: Record) -> bool:
        """Whether an earlier run had the same. Options added since count as their defaults."""
        defaults, earlier = _plain(self.verb.check_options()), record["request"]
        applied = not defaults.keys() & earlier.keys()  # a saved fit takes none of them
        defaults |= {"verb": "separate"}
        same = defaults | earlier | {"inputs": None} == defaults | self._task() | {"inputs": None}
        return same and applied == bool(self.saved)

    def has_inputs(self, record: Record, *, exactly: bool) -> bool:
        """Whether an earlier run's inputs are unchanged; if `exactly`, this job has no others."""
        earlier = record["request"]["inputs"]
        now = self.request(map(Path, earlier))["inputs"]
        return now == earlier if exactly else earlier.items() <= now.items()

    def _task(self) -> Record:
        task = {"verb": self.verb.fit.__name__, "report": self.report}
        return _plain(task | self.reading | self.options | {"like_input": self.like_input})


def _plain(values: dict[str, Any]) -> Record:
    """The values that are not None, as they come back from JSON."""
    given = {name: value for name, value in values.items() if value is not None}
    return json.loads(json.dumps(given, default=lambda value: np.asarray(value).tolist()))


def run_job(job: Job) -> tuple[Any, Scores | None, list[Path]]:
    """Read, fit, score, and write all the results or none. Also returns the files written."""
    verb, names, force = job.verb, job.names, job.force
    with collect_warnings() as doubts, job.claim(), ExitStack() as transaction:
        earlier = earlier_results(job.folder, force=force, inputs=job.inputs, names=names)
        record = read_record(job.record)
        recording = verb.open(job)
        references = [open_recording(path, needs_rate=False) for path in job.references]
        request = job.request(recording.files)  # now, in case a file changes during the fit
        target: dict[str, Any] = {"force": force, "inputs": [*job.inputs, *recording.files]}
        if job.save and job.save.resolve() in [(job.folder / n).resolve() for n in astuple(names)]:
            raise InputError(f"{job.save} is named for two outputs. Give --save a name of its own.")
        if job.report:
            check_target(job.folder / names.report, **target)
        save = job.save and transaction.enter_context(staged_file(job.save, **target))

        saved = job.saved and verb.load(job.saved)
        result = saved.on(recording) if saved else verb.fit(recording, **job.options)
        scores = compare(result, references) if references else None

        written: list[Path] = []
        if save:
            result.save(save)
        if job.writes:
            # A third source beside two new ones would mislead, but only our own files may go.
            stale = [file for file in earlier if file.name in record.get("files", ())]
            stage = staged(job.folder, **target, name=names.key, marker=names.record, stale=stale)
            scratch = transaction.enter_context(stage)
            facts = verb.write(job, result, scores, scratch, doubts)
            if job.is_correction or (record and not job.root and not job.has_options(record)):
                facts["correction"] = job.batch_size
            if names.record:
                write_record(scratch / names.record, job.files[0], facts, doubts, request)
            written = sorted(job.folder / file.name for file in scratch.iterdir())
    for file in (file for file in earlier if file not in written and file.exists()):
        warn("foreign-file", f"{file} is not from this run. It was left as it is.")
    return result, scores, [*written, job.save] if job.save else written


def earlier_results(
    folder: Path, *, force: bool, inputs: Sequence[Path] = (), names: Names | None = None
) -> list[Path]:
    """The results that `folder` already holds. Raises unless they may all be replaced."""
    check_folder(folder)
    names = names or Names()
    record = read_record(folder / names.record)
    if names.output:  # the record of an output that has been moved away is no obstacle
        check_target(folder / names.record, force=force or bool(record), inputs=inputs)
        files = [folder / Path(name).name for name in record.get("files", ()) if force]
        return [file for file in files if is_intact(file, record)]
    if not names.record:
        return []
    ours = [names.prefix + MODEL_FILE, names.record, names.report, *record.get("files", [])]
    found = [f for f in folder.glob("*") if f.name in ours or SOURCE_FILES.fullmatch(f.name)]
    for file in sorted(found, reverse=True):
        check_target(file, force=force, inputs=inputs)
    return found


def write_results(
    result: Any, scores: Scores | None, folder: Path, *, report: bool, **page: Any
) -> None:
    """A separation's sources, its fit and its report, into a scratch folder."""
    result.write(folder)
    result.save(folder / MODEL_FILE)
    if report:
        from bsstoolkit.report.page import write_page

        write_page(result, folder / REPORT_FILE, scores=scores, **page)
