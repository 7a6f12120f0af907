"""Run the jobs of a batch, skipping those that are finished, and sum them up."""

import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, as_completed
from dataclasses import replace
from pathlib import Path
from typing import cast

from threadpoolctl import threadpool_limits

from bsstoolkit.batch.executors import why_lost
from bsstoolkit.batch.job import Job, run_job
from bsstoolkit.batch.record import Record, damage, read_record, records_in
from bsstoolkit.batch.summary import Outcome, check_summary, finished, unfinished, write_summary
from bsstoolkit.errors import Doubt, InputError, collect_warnings, explain
from bsstoolkit.io.checks import check_rate
from bsstoolkit.io.log_level import quiet_mne
from bsstoolkit.progress import progress

REDO = "run this file alone, with --force (force=True in Python)."
NOT_RUN = "Not finished yet. If the batch was stopped, run the same command again."


def run_jobs(jobs: Sequence[Job], executor: Executor | None) -> list[Outcome]:
    """The outcome of each job, in order. The jobs differ only in their inputs and outputs."""
    first, root = jobs[0], cast(Path, jobs[0].root)
    # A mistake that all the jobs share gets one clear error, not one a file.
    check_rate(first.reading.get("rate"))
    if first.saved:
        first.verb.load(first.saved)
    check_summary(root, force=first.force, inputs=[j.files[0] for j in jobs], index=first.report)
    root.mkdir(parents=True, exist_ok=True)

    correction = _corrects_study(jobs, root)
    jobs = [replace(job, batch_size=len(jobs), is_correction=correction) for job in jobs]
    # Said beforehand, so that the summary is true even after a kill.
    to_do = [job for job in jobs if _is_to_run(job, read_record(job.record))]
    write_summary(root, [_outcome(job, "pending", NOT_RUN) for job in to_do], first)
    outcomes = {}
    try:
        running = _in_parallel(jobs, executor) if executor else enumerate(map(_attempt, jobs))
        for k, outcome in progress(running, "Files", len(jobs)):
            outcomes[k] = outcome
    finally:
        in_order = [outcomes[k] for k in sorted(outcomes)]
        write_summary(root, in_order, first)
    return in_order


def _corrects_study(jobs: Sequence[Job], root: Path) -> bool:
    """Whether the jobs redo a part of the study in `root`, with other options than the rest."""
    records, failed = records_in(root), {outcome.input for outcome in unfinished(root)}
    redone = all(job.record in records or job.files[0] in failed for job in jobs)
    others = records.keys() - {job.record for job in jobs}
    regular = [path for path, record in records.items() if "correction" not in record]
    latest = max(regular, key=lambda path: path.stat().st_mtime_ns, default=None)
    return redone and bool(others) and not (latest and jobs[0].has_options(records[latest]))


def _keeps_correction(job: Job, record: Record) -> bool:
    """A correction yields only to a batch that is no larger than the one that made it."""
    return 0 < record.get("correction", 0) < job.batch_size and not job.has_options(record)


def _is_to_run(job: Job, record: Record) -> bool:
    return not record or (job.force and not _keeps_correction(job, record))


def _attempt(job: Job) -> Outcome:
    try:
        with job.claim(wait=True):  # another batch may be at work on the same file
            if not _is_to_run(job, record := read_record(job.record)):
                return _skipped(job, record)
            with collect_warnings(silent=True):
                run_job(job)
            return finished(job.folder, read_record(job.record))
    except Exception as error:  # whatever went wrong, the other files go on
        return _outcome(job, "failed", explain(error))


def _outcome(job: Job, status: str, message: str) -> Outcome:
    return Outcome(job.files[0], job.folder, status, message=message)


def _skipped(job: Job, record: Record) -> Outcome:
    """Raises unless the earlier results are whole, and answer this request or correct it."""
    kept = _keeps_correction(job, record)
    if not (kept or job.has_options(record)):
        fault = f"{job.folder} holds results from other options."
    elif not job.has_inputs(record, exactly=not kept):
        fault = f"{job.folder} holds results from before the input changed."
    else:
        fault = damage(job.folder, record, thorough=True)
    if fault:
        remedy = REDO if kept else "give --force (force=True in Python). Otherwise they stay."
        raise InputError(f"{fault} To replace the results, {remedy}")
    note = f"Kept as you corrected it, with other options than the rest. To undo that, {REDO}"
    return finished(job.folder, record, "skipped", [Doubt(note, "correction-kept")] * kept)


def _on_one_thread(job: Job) -> Outcome:
    with threadpool_limits(1):
        return _attempt(job)


def _in_parallel(jobs: Sequence[Job], executor: Executor) -> Iterator[tuple[int, Outcome]]:
    """Each job's index and outcome, as it ends."""
    # Threads share the BLAS limit, MNE's log level and the warning filters, and would restore
    # each other's values. So these are set and restored around them all.
    with threadpool_limits(1), quiet_mne(), warnings.catch_warnings():
        futures = {}
        try:
            for k, job in enumerate(jobs):
                futures[_submit(job, executor)] = k
            for future in as_completed(futures):
                k = futures[future]
                if future.cancelled() or future.exception():
                    yield k, _outcome(jobs[k], "failed", why_lost(future, executor))
                else:
                    yield k, future.result()
        finally:
            for future in futures:
                future.cancel()


def _submit(job: Job, executor: Executor) -> Future[Outcome]:
    try:
        return executor.submit(_on_one_thread, job)
    except BrokenExecutor as error:  # an earlier job has already brought the pool down
        future: Future[Outcome] = Future()
        future.set_exception(error)
        return future
