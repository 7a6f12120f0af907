"""The verb `clean`: the recording under its own name or the user's, and what goes with it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from bsstoolkit.api.clean import check_options, clean
from bsstoolkit.api.cleaning import Cleaning, load_cleaning
from bsstoolkit.batch.job import REPORT_FILE, Job, Names, Verb, open_input
from bsstoolkit.batch.record import Record
from bsstoolkit.eeg.subtraction import ARTEFACT_MARKS
from bsstoolkit.errors import Doubt, InputError
from bsstoolkit.io import bids
from bsstoolkit.io.atomic import short_hash
from bsstoolkit.io.export import check_output
from bsstoolkit.io.folders import EEG, NUMBERS
from bsstoolkit.metrics.scores import Scores
from bsstoolkit.signals.recording import Recording

CLEANING_FILE = "cleaning.npz"
SIGNATURE_START = "<!-- input "


def into_file(job: Job, output: Path | None, page: str | None = None) -> Job:
    """The job that cleans into `output`, or only looks. Other subjects may share its folder."""
    source, folder = job.files[0], output.parent if output else Path()
    if page and not (page == Path(page).name and page.lower().endswith((".html", ".htm"))):
        raise InputError(f"Got --page {page}. Give a name such as review.html, with no folder.")
    report = _report_name(folder, source, output or source, job.force) if job.report else ""
    record, name = (f"{output.name}.json", output.name) if output else ("", "")
    names = Names(record, page or report, name)
    return replace(job, folder=folder, names=names, report=bool(names.report))


def _open(job: Job) -> Recording:
    if job.entry:
        return job.entry.open(overlook=ARTEFACT_MARKS)
    recording = open_input(job)
    if name := job.names.output:  # whether its format will do depends on the recording
        check_output(recording, job.folder / name, force=job.force, like_input=bool(job.like_input))
    return recording


def _write(
    job: Job, cleaning: Cleaning, _: Scores | None, scratch: Path, doubts: list[Doubt]
) -> Record:
    name = _name_in_batch(job, cleaning.recording, scratch) if job.root else job.names.output
    if name:
        cleaning.write(scratch / name, like_input=bool(job.like_input))
    if job.root:
        cleaning.save(scratch / (job.names.prefix + CLEANING_FILE))
    record = cleaning.record()
    if job.entry:
        name = bids.name_parts(scratch / name)
        job.entry.write_sidecars(scratch, record["summary"], cleaning.bad_channels)
        doubts[:] = [doubt for doubt in doubts if doubt.code != "channel-details-lost"]
    if job.report:
        _write_report(job, cleaning, scratch / job.names.report, doubts)
    return {"output": name, **record}


def _name_in_batch(job: Job, recording: Recording, scratch: Path) -> str:
    """The input's name, with another extension if its format cannot be written."""
    source = job.files[0]
    name = source.name
    if job.entry:
        name = job.names.prefix + job.entry.datatype + source.suffix.lower()
    try:
        check_output(recording, scratch / name, force=False, like_input=bool(job.like_input))
    except InputError:
        plain = ".csv" if recording.table else ".npy"
        return Path(name).stem + (plain if recording.origin is None else ".fif")
    return name


def _write_report(job: Job, cleaning: Cleaning, path: Path, doubts: list[Doubt]) -> None:
    from bsstoolkit.report.command import file_arguments
    from bsstoolkit.report.page import write_page

    outputs = _output_flags(job, cleaning.recording)
    page = job.folder / (REPORT_FILE if job.root and outputs else path.name)  # a batch renames it
    arguments = file_arguments(job.files[0], cleaning.recording, job.reading, page, **outputs)
    write_page(cleaning, path, warnings=doubts, arguments=arguments, index=job.index)
    if not job.root:
        with path.open("ab") as file:
            file.write(_signature(job.files[0]))


def _output_flags(job: Job, recording: Recording) -> dict[str, Any]:
    """The flags with which the report's command replaces what this job wrote."""
    if job.root:
        # As a batch of one, so that its record, the summary and the index are renewed too.
        # The command's batches always write a table like its input.
        return {"output": job.root} if job.like_input or not recording.table else {}
    output = job.folder / job.names.output if job.names.output else None
    flags = {"output": output, "save": job.save, "like_input": job.like_input}
    return flags if output or job.save else {}


def _report_name(folder: Path, source: Path, named_after: Path, force: bool) -> str:
    """The report that `source` already has in `folder`, or else the plainest name that is free."""
    stem = named_after.stem
    paths = [
        folder / (start + REPORT_FILE)
        for start in ("", f"{stem}_", f"{stem}-{short_hash(source)}_")
    ]
    ours = [p for p in paths if p.is_file() and _signature(source) in p.read_bytes()]
    if force and paths[0].is_file() and SIGNATURE_START.encode() not in paths[0].read_bytes():
        ours.append(paths[0])  # earlier releases did not sign theirs
    return [*ours, *(path for path in paths if not path.exists()), paths[-1]][0].name


def _signature(source: Path) -> bytes:
    """Marks a page as the report of `source`, without giving away the path."""
    return f"{SIGNATURE_START}{short_hash(source)} -->".encode()


CLEAN = Verb(
    clean, check_options, _write, load_cleaning, (EEG, NUMBERS), ("removed", "output"), _open
)
