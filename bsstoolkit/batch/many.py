"""`separate_files` and its like: a folder of results for each of many inputs."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any

from bsstoolkit.batch.cleaning import CLEAN, CLEANING_FILE
from bsstoolkit.batch.debleeding import DEBLEED, is_take
from bsstoolkit.batch.job import REPORT_FILE, Job, Names, Verb
from bsstoolkit.batch.record import RECORD_FILE, read_record, records_in
from bsstoolkit.batch.running import run_jobs
from bsstoolkit.batch.separation import ENHANCE, SEPARATE
from bsstoolkit.batch.summary import SUMMARY_FILE, Outcome
from bsstoolkit.errors import InputError, collect_warnings
from bsstoolkit.io import bids
from bsstoolkit.io.atomic import PathLike, as_path, claimed, expand_wildcards, short_hash
from bsstoolkit.io.folders import is_plain_folder, recordings_in
from bsstoolkit.io.reading import READING_OPTIONS

Paths = PathLike | Iterable[PathLike]


def enhance_files(
    paths: Paths,
    folder: PathLike,
    *,
    executor: Executor | None = None,
    saved: PathLike | None = None,
    report: bool = False,
    force: bool = False,
    **options: Any,
) -> list[Outcome]:
    """Enhance each file into a folder of its own inside `folder`, and write `summary.csv`.

    Parameters
    ----------
    paths, folder, executor, saved, report, force
        As for `separate_files`.
    **options
        Keywords of `read` and of `enhance`.

    Returns
    -------
    list of Outcome
        One for each file, in order. A bad file does not stop the rest: its outcome says why.

    Raises
    ------
    InputError
        There are no files, or an option is wrong for them all.
    """
    template = _template(ENHANCE, folder, saved, options, report=report, force=force)
    return run_jobs(_a_folder_each(template, _inputs(paths, ENHANCE)), executor)


def debleed_files(
    paths: Paths,
    folder: PathLike,
    *,
    executor: Executor | None = None,
    report: bool = False,
    force: bool = False,
    **options: Any,
) -> list[Outcome]:
    """Debleed each take into a folder of its own inside `folder`, and write `summary.csv`.

    Parameters
    ----------
    paths : path or iterable of paths
        A take is a polyphonic file, or a folder of tracks of which at least one is mono. Any other
        folder stands for the takes in it.
    folder, executor, report, force
        As for `separate_files`.
    **options
        Keywords of `read` and of `debleed`.

    Returns
    -------
    list of Outcome
        One for each take, in order.
    """
    template = _template(DEBLEED, folder, None, options, report=report, force=force)
    return run_jobs(_a_folder_each(template, _inputs(paths, DEBLEED)), executor)


def separate_files(
    paths: Paths,
    folder: PathLike,
    *,
    executor: Executor | None = None,
    saved: PathLike | None = None,
    report: bool = False,
    force: bool = False,
    **options: Any,
) -> list[Outcome]:
    """Separate each file into a folder of its own inside `folder`, and write `summary.csv`.

    Parameters
    ----------
    paths : path or iterable of paths
        The recordings, or folders of them. Wildcards are expanded.
    folder : path
        Where the results go.
    executor : concurrent.futures.Executor, optional
        Runs the files. By default they run here, in turn.
    saved : path, optional
        A saved separation to apply to every file, in place of fitting.
    report : bool
        Also write `report.html` for each file, and `index.html`.
    force : bool
        Overwrite earlier results. Without it, a file that an earlier run finished with the same
        options is skipped.
    **options
        Keywords of `read` and of `separate`.

    Returns
    -------
    list of Outcome
        One for each file, in order. A bad file does not stop the rest: its outcome says why.

    Raises
    ------
    InputError
        There are no files, or an option is wrong for them all.

    Examples
    --------
    >>> import tempfile, numpy as np, bsstoolkit as bss
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.save(f"{folder}/take.npy", [[1, 0.5], [0.3, 1]] @ bss.datasets.voices().data[:2])
    ...     runs = [bss.separate_files(f"{folder}/*.npy", folder, rate=16000) for _ in range(2)]
    >>> [(outcome.status, outcome.n_sources) for (outcome,) in runs]
    [('done', 2), ('skipped', 2)]
    """
    template = _template(SEPARATE, folder, saved, options, report=report, force=force)
    return run_jobs(_a_folder_each(template, _inputs(paths, SEPARATE)), executor)


def clean_files(
    paths: Paths,
    folder: PathLike,
    *,
    executor: Executor | None = None,
    saved: PathLike | None = None,
    report: bool = False,
    force: bool = False,
    like_input: bool = True,
    **options: Any,
) -> list[Outcome]:
    """Clean each EEG or MEG file into `folder`, with a record of each and `summary.csv`.

    Each file gets a folder of its own, and keeps its name, and its format if that can be written.
    A BIDS dataset makes `folder` a derivative dataset, into which single recordings of that
    dataset can later be cleaned again.

    Parameters
    ----------
    paths : path or iterable of paths
        The recordings, folders of them, or one BIDS dataset. Wildcards are expanded.
    folder : path
        Where the results go.
    executor, report, force
        As for `separate_files`.
    saved : path, optional
        A saved cleaning to apply to every file, in place of fitting.
    like_input : bool
        A table comes back with all its columns, in its own unit.
    **options
        Keywords of `read` and of `clean`.

    Returns
    -------
    list of Outcome
        One for each recording, in order. A bad file does not stop the rest: its outcome says why.

    Raises
    ------
    InputError
        There are no files, or an option is wrong for them all.

    Examples
    --------
    >>> import tempfile, numpy as np, bsstoolkit as bss
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.save(f"{folder}/rest.npy", bss.simulate.simulate_eeg(20).recording.data)
    ...     (outcome,) = bss.clean_files(f"{folder}/*.npy", folder, rate=128, frontal=["1", "2"])
    >>> outcome.status, outcome.output.parts[-2:], "eye" in outcome.removed
    ('done', ('rest', 'rest.npy'), True)
    """
    common = {"report": report, "force": force, "like_input": like_input}
    template = _template(CLEAN, folder, saved, options, **common)
    inputs = _inputs(paths, CLEAN)
    if any(map(bids.is_dataset, inputs)):
        jobs = _derivative(template, inputs)
    else:
        jobs = _part_of_derivative(template, inputs) or _a_folder_each(template, inputs)
    try:
        return run_jobs(jobs, executor)
    finally:
        if jobs[0].entry:
            _write_scans(jobs[0].entry.root, template.folder)


def _template(
    verb: Verb, folder: PathLike, saved: PathLike | None, options: dict[str, Any], **rest: Any
) -> Job:
    """What the jobs have in common. Paths are absolute, as workers may start in another folder."""
    reading = {name: options.pop(name) for name in READING_OPTIONS if name in options}
    saved = as_path(saved).absolute() if saved else None
    root = as_path(folder).absolute()
    return Job(verb, (), root, reading, options, saved, root=root, **rest)


def _inputs(paths: Paths, verb: Verb) -> list[Path]:
    """A folder stands for its recordings, of the first of the verb's kinds that it holds."""
    found: list[Path] = []
    for path in expand_wildcards([paths] if isinstance(paths, str | os.PathLike) else paths):
        plain = is_plain_folder(path) and not bids.is_dataset(path)
        plain = plain and not (verb is DEBLEED and is_take(path))
        found += recordings_in(path, verb.kinds) if plain else [path]
    if not found:
        raise InputError("There are no files to work on. Check the list of paths.")
    return list({p.parent.resolve() / p.name: p.absolute() for p in found}.values())  # each once


def _a_folder_each(template: Job, inputs: Sequence[Path]) -> list[Job]:
    """Named by the file's stem, and a hash of its path where another, now or earlier, shares it."""
    counts = Counter([SUMMARY_FILE, *(path.stem.casefold() for path in inputs)])
    root, jobs = template.folder, []
    for path in inputs:
        plain, hashed = path.stem, f"{path.stem}-{short_hash(path)}"
        record = read_record(root / plain / RECORD_FILE)
        free = counts[plain.casefold()] == 1 and plain.strip(".") and not (root / hashed).exists()
        ours = Path(record["input"]).resolve() == path.resolve() if record else free
        jobs.append(replace(template, files=(path,), folder=root / (plain if ours else hashed)))
    return jobs


def _derivative(template: Job, inputs: Sequence[Path]) -> list[Job]:
    """Start the derivative of a BIDS dataset, and give each recording its place in it."""
    if len(inputs) > 1 or template.reading:
        raise InputError(
            "A BIDS dataset is read whole, as its sidecars describe it. Give its folder alone, "
            "without options for reading."
        )
    jobs: list[Job] = []
    for entry in bids.find_entries(root := inputs[0]):
        folder = template.folder / entry.path.parent.relative_to(root)
        prefix = entry.cleaned_prefix
        names = Names(prefix + RECORD_FILE, prefix + REPORT_FILE, prefix=prefix)
        jobs.append(replace(template, files=(entry.path,), folder=folder, names=names, entry=entry))
    unlisted = [SUMMARY_FILE, "*.html", f"*_{RECORD_FILE}", f"*_{CLEANING_FILE}"]
    with claimed(template.folder, SUMMARY_FILE, wait=True):
        bids.start_derivative(root, template.folder, unlisted=unlisted, force=template.force)
    for job in jobs:  # now, so that every run stages its files in the same place
        job.folder.mkdir(parents=True, exist_ok=True)
    return jobs


def _write_scans(root: Path, folder: Path) -> None:
    """List the cleaned recordings that the derivative now holds, with each part of a split one."""
    with claimed(folder, SUMMARY_FILE, wait=True):
        outputs = {}
        for path, record in records_in(folder).items():
            ending = record["output"].rpartition("_")[2]  # such as "meg.fif"
            names = [name for name in record["files"] if name.endswith(ending)]
            outputs[Path(record["input"]).name] = [n for n in names if path.with_name(n).exists()]
        bids.write_scans(root, folder, outputs)


def _part_of_derivative(template: Job, inputs: Sequence[Path]) -> list[Job]:
    """Jobs for some recordings of a BIDS dataset, if the folder is already a derivative."""
    root = next(filter(bids.is_dataset, inputs[0].parents), None)
    if not (root and bids.is_dataset(template.folder)):
        return []
    with collect_warnings(silent=True):  # of recordings that were not asked for
        jobs = _derivative(replace(template, force=False), [root])
    jobs = [job for job in jobs if job.files[0] in inputs]
    return [replace(job, force=template.force) for job in jobs] if len(jobs) == len(inputs) else []
