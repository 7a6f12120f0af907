"""`debleed` as a verb. A job's files are the tracks of one take, or the folder that holds them."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from bsstoolkit.api import debleed
from bsstoolkit.api.debleeding import output_files
from bsstoolkit.batch.job import REPORT_FILE, Job, Verb
from bsstoolkit.batch.record import Record
from bsstoolkit.errors import Doubt, InputError, collect_warnings
from bsstoolkit.io.atomic import check_target
from bsstoolkit.io.audio.reading import open_audio
from bsstoolkit.io.folders import SOUND, recordings_in
from bsstoolkit.io.reading import open_recording
from bsstoolkit.signals.recording import Recording


def is_take(folder: Path) -> bool:
    """Whether its files are the tracks of one take. A mono file cannot be a take by itself."""
    for file in recordings_in(folder, (SOUND,)):
        with suppress(InputError), collect_warnings(silent=True):  # the job will report them
            if open_audio(file).n_channels == 1:
                return True
    return False


def _open(job: Job) -> Recording:
    first = job.files[0]
    files = recordings_in(first, (SOUND,)) if first.is_dir() else job.files
    recording = open_recording(files, **job.reading)
    for name in output_files(recording):  # now, and not after the work: they have the inputs' names
        check_target(job.folder / name, force=job.force, inputs=recording.files)
    return recording


def _write(job: Job, result: Any, _: object, scratch: Path, doubts: list[Doubt]) -> Record:
    result.write(scratch)
    if job.report:
        from bsstoolkit.report.page import write_page

        write_page(result, scratch / REPORT_FILE, warnings=doubts, index=job.index)
    count = len(result.names)
    return {"n_sources": count, "summary": f"{count} tracks."}


def _load(path: Path) -> None:
    raise InputError(f"`debleed` fits each take afresh, and cannot apply {path}.")


DEBLEED = Verb(debleed.debleed, debleed.check_options, _write, _load, (SOUND,), ("sources",), _open)
