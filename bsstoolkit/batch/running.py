"""Run the jobs of a batch, skipping those that are finished, and sum them up."""

import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, as_completed
from pathlib import Path
from typing import Any, cast

from threadpoolctl import threadpool_limits

from bsstoolkit.batch.executors import why_lost
from bsstoolkit.batch.job import Job, run_job
from bsstoolkit.batch.record import read_record
from bsstoolkit.batch.summary import Outcome, check_summary, finished, write_summary
from bsstoolkit.errors import InputError, collect_warnings, explain
from bsstoolkit.io.checks import check_rate
from bsstoolkit.io.log_level import quiet_mne
from bsstoolkit.progress import progress


def run_jobs(jobs: Sequence[Job], executor: Executor | None) -> list[Outcome]:
    """The outcome of each job, in order. The jobs differ only in their inputs and outputs."""
    root = cast(Path, jobs[0].root)
    # A mistake that all the jobs share gets one clear error, not one a file.
    check_rate(jobs[0].reading.get("rate"))
    if jobs[0].saved:
        jobs[0].verb.load(jobs[0].saved)
    inputs = [job.files[0] for job in jobs]
    check_summary(root, force=jobs[0].force, inputs=inputs, index=jobs[0].report)
    root.mkdir(parents=True, exist_ok=True)
    running = _in_parallel(jobs, executor) if executor else enumerate(map(_attempt, jobs))
    outcomes = [outcome for _, outcome in sorted(progress(running, "Files", len(jobs)))]
    write_summary(root, outcomes, jobs[0])
    return outcomes


def _attempt(job: Job) -> Outcome:
    path = job.folder / job.names.record
    try:
        if not job.force and (record := read_record(path)):
            _check_finished(job, record)
            return finished(job.folder, record, "skipped")
        with collect_warnings(silent=True):
            run_job(job)
        return finished(job.folder, read_record(path))
    except Exception as error:  # whatever went wrong, the other files go on
        return _failed(job, explain(error))


def _failed(job: Job, message: str) -> Outcome:
    return Outcome(job.files[0], job.folder, "failed", message=message)


def _check_finished(job: Job, record: dict[str, Any]) -> None:
    if not job.repeats(record["request"]):
        fault = "holds results from other options, or from before the input changed"
    elif missing := [name for name in record["files"] if not (job.folder / name).exists()]:
        fault = f"holds earlier results, but has lost {', '.join(missing)}"
    else:
        return
    raise InputError(
        f"{job.folder} {fault}. Delete it, or overwrite it with --force (force=True in Python)."
    )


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
                k, lost = futures[future], future.cancelled() or future.exception()
                yield k, _failed(jobs[k], why_lost(future, executor)) if lost else future.result()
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
