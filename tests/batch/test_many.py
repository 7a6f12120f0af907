import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import mne
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import bsstoolkit as bss
from bsstoolkit.batch import running
from bsstoolkit.batch.executors import local_processes
from bsstoolkit.io.export import write_recording

pytestmark = pytest.mark.usefixtures("user_folder")
posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
WHOLE = ["run.json", "separation.npz", "source_1.wav", "source_2.wav"]


def copies(*names, of="panned.wav"):
    for name in names:
        Path(name).parent.mkdir(exist_ok=True)
        shutil.copy(of, name)
    return list(names)


def summary():
    with open("out/summary.csv", encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def results():
    """The files of each visible folder."""
    folders = [f for f in Path("out").glob("[!.]*") if f.is_dir()]
    return {folder.name: sorted(os.listdir(folder)) for folder in folders}


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "waited a minute in vain"
        time.sleep(0.01)


def test_names_collide_one_file_fails_and_a_second_run_skips(cli):
    copies("a/take.wav", "b/take.wav", "=sum.wav")
    line = "separate a/take.wav alice.wav b/take.wav =sum.wav -o out"
    status, _, err = cli(line)
    assert status == 1
    assert "alice.wav" in err
    assert [row["status"] for row in summary()] == ["done", "failed", "done", "done"]
    assert not summary()[3]["name"].startswith("=")
    assert list(results().values()) == [WHOLE] * 3

    copies("alice.wav")
    assert cli(line)[0] == 0
    assert [row["status"] for row in summary()] == ["skipped", "done", "skipped", "skipped"]


def test_enhance_runs_as_a_batch_that_separate_does_not_mistake_for_its_own(cli):
    line = "enhance talk.wav gone.wav --sources 2 --keep-reverb -o out"
    assert cli(line)[0] == 1
    assert {"activity.rttm", *WHOLE} <= set(results()["talk"])
    assert "skipped" in cli(line)[1]
    assert "other options" in bss.separate_files("talk.wav", "out", n_sources=2)[0].message


def test_a_later_batch_keeps_the_earlier_one():
    bss.separate_files(copies("a/take.wav"), "out")
    (outcome,) = bss.separate_files(copies("b/take.wav"), "out")
    assert outcome.status == "done"
    assert [Path(row["input"]).parent.name for row in summary()] == ["a", "b"]


def test_other_options_or_missing_outputs_are_not_taken_for_finished():
    def run(**options):
        return bss.separate_files(["panned.wav"], "out", **options)[0]

    run()
    assert "other options" in run(random_state=1).message
    Path("out/panned/source_2.wav").unlink()
    assert "lost source_2.wav" in run().message
    assert run(force=True).status == "done"


def test_new_data_behind_an_old_header_is_not_taken_for_finished():
    write_recording(bss.simulate.simulate_eeg().recording, "subject.vhdr", force=False)
    statuses = [bss.separate_files("subject.vhdr", "out")[0].status for _ in range(2)]
    Path("subject.eeg").write_bytes(Path("subject.eeg").read_bytes()[::-1])
    assert statuses == ["done", "skipped"]
    assert "input changed" in bss.separate_files("subject.vhdr", "out")[0].message


def test_a_rerun_cut_short_while_files_move_is_not_taken_for_finished(monkeypatch):
    def replace(file, target):
        if file.name == "source_2.wav":
            raise KeyboardInterrupt
        os.replace(file, target)

    bss.separate_files("panned.wav", "out")
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", replace)
        with pytest.raises(KeyboardInterrupt):
            bss.separate_files("panned.wav", "out", force=True, random_state=1)
    assert bss.separate_files("panned.wav", "out", random_state=1)[0].status == "failed"


def test_a_batch_skips_what_a_single_run_finished(cli):
    cli("separate panned.wav -o out/panned")
    assert bss.separate_files("panned.wav", "out")[0].status == "skipped"


def test_a_folder_of_the_first_release_is_taken_for_finished():
    source = Path("panned.wav").resolve()
    inputs = {str(source): [source.stat().st_size, source.stat().st_mtime_ns]}
    request = {
        "inputs": inputs,
        "report": False,
        "model": "auto",
        "solver": "fast",
        "random_state": 0,
    }
    record = {
        "input": str(source),
        "model": "room",
        "n_sources": 2,
        "warnings": ["Hm."],
        "files": [],
    }
    Path("out/panned").mkdir(parents=True)
    Path("out/panned/run.json").write_text(json.dumps(record | {"request": request}))
    Path("out/summary.csv").write_bytes(b"name,status,model,sources,folder,input,message\r\n")
    (outcome,) = bss.separate_files("panned.wav", "out")
    assert (outcome.status, outcome.model, outcome.warnings) == ("skipped", "room", ("Hm.",))
    assert bss.separate_files("panned.wav", "out", n_sources=2)[0].status == "failed"


def test_a_saved_separation_takes_no_options_for_fitting(separations):
    separations["instantaneous"].save("fit.npz")
    with pytest.raises(bss.InputError, match="fits nothing"):
        bss.separate_files("panned.wav", "out", saved="fit.npz", n_sources=3)


@posix
def test_a_link_keeps_its_own_name():
    Path("link.wav").symlink_to("panned.wav")
    for status in ("done", "skipped"):
        (outcome,) = bss.separate_files("link.wav", "out")
        assert (outcome.input.name, outcome.status) == ("link.wav", status)


def test_a_crashed_worker_fails_only_its_own_job():
    with local_processes(1) as workers:
        crash, later = workers.submit(os._exit, 1), workers.submit(abs, -2)
        assert isinstance(crash.exception(), BrokenExecutor)
        assert later.result() == 2


def test_a_file_spelled_twice_runs_once_and_options_may_be_numpy():
    Path("sub").mkdir()
    options = {"channels": np.arange(2), "rate": np.int64(8000)}
    outcomes = bss.separate_files(["panned.wav", "sub/../panned.wav"], "out", **options)
    assert [(o.status, o.folder.name) for o in outcomes] == [("done", "panned")]


def test_a_summary_of_someone_elses_is_kept():
    Path("summary.csv").write_text("my,table\n")
    with pytest.raises(bss.InputError, match="already exists"):
        bss.separate_files(["panned.wav"], ".")


def test_an_executor_runs_each_job_on_one_blas_thread(monkeypatch):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info()}

    seen, run_job = [], running.run_job
    monkeypatch.setattr(running, "run_job", lambda job: (seen.append(threads()), run_job(job)))
    with threadpool_limits(2), ThreadPoolExecutor(2) as executor:
        before = threads()
        outcomes = bss.separate_files(copies("a.wav", "b.wav"), "out", executor=executor)
        assert (seen, threads()) == ([{1}, {1}], before)
    assert [outcome.status for outcome in outcomes] == ["done", "done"]


def test_threads_leave_the_log_level_and_the_warning_filters_alone(monkeypatch):
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def overlap(job):
        """The second call saves what the first has set, and restores it last."""
        first = job.folder.name == "a"
        assert first or first_in.wait(10)
        with mne.use_log_level("error"), warnings.catch_warnings(action="ignore"):
            (first_in if first else second_in).set()
            assert (second_in if first else first_out).wait(10)
        first_out.set()

    monkeypatch.setattr(running, "run_job", overlap)
    with mne.use_log_level("info"), ThreadPoolExecutor(2) as executor:
        before = mne.utils.logger.level, list(warnings.filters)
        bss.separate_files(copies("a.wav", "b.wav"), "out", executor=executor)
        assert first_out.is_set()
        assert (mne.utils.logger.level, warnings.filters) == before


def test_workers_start_under_a_long_tmpdir(tmp_path):
    (long := tmp_path / ("x" * 120)).mkdir()
    script = (
        "from bsstoolkit.batch.executors import local_processes\n"
        "with local_processes(1) as workers: print(workers.submit(abs, -2).result())"
    )
    environment = os.environ | {"TMPDIR": str(long)}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment).strip() == b"2"


def test_a_missing_main_guard_is_named():
    Path("script.py").write_text(
        "import concurrent.futures, multiprocessing, bsstoolkit as bss\n"
        "pool = concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context('spawn'))\n"
        "print(bss.separate_files('panned.wav', 'out', executor=pool)[0].message)"
    )
    printed = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True).stdout
    assert 'under `if __name__ == "__main__":`' in printed
    assert "memory" not in printed


def test_a_pool_that_is_already_broken_still_gives_a_summary():
    class Broken(ThreadPoolExecutor):
        def submit(self, *_):
            raise BrokenExecutor

    (outcome,) = bss.separate_files("panned.wav", "out", executor=Broken())
    assert "worker stopped" in outcome.message == summary()[0]["message"]


@pytest.mark.prints_warnings
def test_a_lost_scheduler_gives_a_message_and_a_summary(cli):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, **options) as cluster, ThreadPoolExecutor(1) as aside:
        scheduler = cluster.scheduler
        aside.submit(lambda: (wait_for(lambda: len(scheduler.tasks) == 2), cluster.close()))
        status, out, err = cli(
            f"separate panned.wav talk.wav -o out --scheduler {scheduler.address}"
        )
    assert (status, "The scheduler was lost" in err, "Traceback" in err) == (1, True, False)
    assert "0 of 2 finished" in out
    assert [row["status"] for row in summary()] == ["failed", "failed"]


@posix
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_a_stopped_batch_leaves_whole_results_and_resumes(how, cli):
    names = copies(*(f"{k}.wav" for k in range(16)))
    line = ["separate", *names, "-o", "out"]
    command = [sys.executable, "-m", "bsstoolkit", *line, "--jobs", "2"]
    # A shell's background job ignores Ctrl-C, and its children would inherit that.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=heed) as process:
        wait_for(results)
        process.send_signal(getattr(signal, how))
        _, err = process.communicate(timeout=60)  # ends only when the workers have gone too
    assert "Traceback" not in err
    early = results()
    assert len(early) < 16
    assert all(files == WHOLE for files in early.values())

    assert cli(" ".join(line))[0] == 0
    assert sum(row["status"] == "skipped" for row in summary()) == len(early)
    assert len(os.listdir("out")) == 17  # nothing hidden is left
    first, *rest = (bss.read(f"out/{k}/source_1.wav").data for k in range(16))
    np.testing.assert_allclose(rest, [first] * 15, atol=1e-5)


@posix
def test_dask_finishes_the_batch_when_a_worker_is_killed(cli):
    from distributed import Client, LocalCluster

    names = copies(*(f"{k}.wav" for k in range(10)))
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
        ThreadPoolExecutor(1) as aside,
    ):
        victim = min(client.run(os.getpid).values())

        def kill():
            wait_for(results)
            os.kill(victim, signal.SIGKILL)
            return len(results())

        killed = aside.submit(kill)
        status, _, _ = cli(
            f"separate {' '.join(names)} -o out --scheduler {cluster.scheduler_address}"
        )
    assert killed.result() < 10
    assert status == 0
    assert list(results().values()) == [WHOLE] * 10
