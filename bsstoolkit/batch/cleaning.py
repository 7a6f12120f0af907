"""Cleanings from file to file, each with a record of what was removed and why."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, cast

from bsstoolkit.api.clean import clean
from bsstoolkit.api.cleaning import ARTEFACT_MARKS, Cleaning, load_cleaning
from bsstoolkit.batch.job import REPORT_FILE, Job, read_record, write_record
from bsstoolkit.errors import Doubt, InputError, collect_warnings
from bsstoolkit.io import bids
from bsstoolkit.io.atomic import check_target, short_hash, staged, staged_file
from bsstoolkit.io.export import check_output
from bsstoolkit.metrics.scores import Scores
from bsstoolkit.signals.recording import Recording

CLEANING_FILE = "cleaning.npz"
SIGNED = "<!-- input "


@dataclass(frozen=True)
class CleaningJob(Job):
    """Writes the recording under its own name, in its own format where that can be written."""

    verb: Callable[..., Any] = clean
    like_input: bool = True

    columns: ClassVar[tuple[str, ...]] = ("removed", "output")

    def request(self, companions: Iterable[Path]) -> dict[str, Any]:
        return super().request(companions) | {"like_input": self.like_input}

    def load(self) -> Cleaning:
        return load_cleaning(cast(Path, self.saved))

    @property
    def name(self) -> str:
        """Of the output, if the input's format can be written."""
        return self.files[0].name

    @property
    def batch_folder(self) -> Path:
        return self.folder.parent

    def write(
        self, result: Cleaning, scores: Scores | None, scratch: Path, doubts: list[Doubt]
    ) -> dict[str, Any]:
        name, recording = self.name, result.recording
        try:
            check_output(recording, scratch / name, force=False, like_input=self.like_input)
        except InputError:
            plain = ".csv" if recording.table else ".npy"
            name = Path(name).stem + (plain if recording.origin is None else ".fif")
        result.write(scratch / name, like_input=self.like_input)
        result.save(scratch / (self.prefix + CLEANING_FILE))
        self.describe(result, scratch, doubts)
        if self.report:
            # As a batch of one, so that its record, the summary and the index are renewed too.
            # The command's batches always write a table like its input.
            again = {"output": self.batch_folder} if self.like_input or not recording.table else {}
            _write_report(self, result, scratch / (self.prefix + REPORT_FILE), doubts, again)
        return {"output": name, **result.record()}

    def describe(self, cleaning: Cleaning, scratch: Path, doubts: list[Doubt]) -> None:
        """Write what else must go with the cleaned recording."""


@dataclass(frozen=True)
class BidsJob(CleaningJob):
    """Cleans one recording of a BIDS dataset into its place in a derivative dataset."""

    entry: bids.Entry = field(kw_only=True)

    @property
    def inputs(self) -> list[Path]:
        return [*super().inputs, *(f for files in self.entry.sidecars.values() for f in files)]

    def open(self) -> Recording:
        return self.entry.open(overlook=ARTEFACT_MARKS)

    @property
    def name(self) -> str:
        return self.prefix + self.entry.datatype + self.files[0].suffix.lower()

    @property
    def batch_folder(self) -> Path:
        return self.folder.parents[len(self.entry.path.relative_to(self.entry.root).parts) - 2]

    def describe(self, cleaning: Cleaning, scratch: Path, doubts: list[Doubt]) -> None:
        self.entry.write_sidecars(scratch, cleaning.record()["summary"], cleaning.bad_channels)
        doubts[:] = [doubt for doubt in doubts if not bids.KEPT_IN_SIDECARS.fullmatch(doubt)]


def clean_file(
    job: CleaningJob, output: Path | None, save: Path | None
) -> tuple[Cleaning, list[Path]]:
    """Clean into `output`, or only look. Returns the files written too: all of them, or none.

    The record and the report go into `job.folder`, where other subjects' may lie.
    """
    source, force = job.files[0], job.force
    record = output.with_name(f"{output.name}.json") if output else None
    report = _report_path(job.folder, source, output or source, force) if job.report else None
    with collect_warnings() as doubts, ExitStack() as outputs:
        recording = job.open()
        request, inputs = job.request(recording.files), [*job.inputs, *recording.files]
        if output and record:
            check_output(recording, output, force=force, like_input=job.like_input)
            check_target(record, force=force or bool(read_record(record)), inputs=inputs)
        if report:
            check_target(report, force=force, inputs=inputs)
        if save:
            saved = outputs.enter_context(staged_file(save, force=force, inputs=inputs))
        cleaning = job.fit(recording)
        if save:
            cleaning.save(saved)
        if first := output or report:
            seal = record.name if record else ""
            stage = staged(job.folder, force=force, inputs=inputs, name=first.name, seal=seal)
            scratch = outputs.enter_context(stage)
        if output:
            cleaning.write(scratch / output.name, like_input=job.like_input)
        if report:
            again = {"output": output, "save": save, "like_input": job.like_input}
            _write_report(
                job, cleaning, scratch / report.name, doubts, again if output or save else {}
            )
            with (scratch / report.name).open("ab") as file:
                file.write(_signature(source))
        if output:
            facts = {"output": output.name, **cleaning.record()}
            write_record(scratch / seal, source, facts, doubts, request)
    return cleaning, [path for path in (output, record, report, save) if path]


def _write_report(
    job: Job, cleaning: Cleaning, path: Path, doubts: list[Doubt], outputs: dict[str, Any]
) -> None:
    """`outputs` are the flags with which the page's command replaces what this job wrote."""
    from bsstoolkit.report import write_report
    from bsstoolkit.report.command import file_arguments

    outputs = outputs and outputs | {"report": True, "force": True}
    arguments = file_arguments(job.files[0], cleaning.recording, job.reading, outputs)
    write_report(cleaning, path, warnings=doubts, arguments=arguments)


def _report_path(folder: Path, source: Path, named_after: Path, force: bool) -> Path:
    """The report that `source` already has in `folder`, or else the plainest name that is free."""
    stem = named_after.stem
    paths = [
        folder / (start + REPORT_FILE)
        for start in ("", f"{stem}_", f"{stem}-{short_hash(source)}_")
    ]
    ours = [p for p in paths if p.is_file() and _signature(source) in p.read_bytes()]
    if force and paths[0].is_file() and SIGNED.encode() not in paths[0].read_bytes():
        ours.append(paths[0])  # earlier releases did not sign theirs
    return [*ours, *(path for path in paths if not path.exists()), paths[-1]][0]


def _signature(source: Path) -> bytes:
    """Tells whose report a page is, without giving away the path."""
    return f"{SIGNED}{short_hash(source)} -->".encode()
