"""A study's record stays true through failures, corrections, damage and interruptions."""

import csv
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile

import bsstoolkit as bss
from bsstoolkit.batch import many, running, separation
from bsstoolkit.io.eeg.objects import as_raw
from bsstoolkit.io.folders import EEG, NUMBERS, recordings_in

pytestmark = pytest.mark.usefixtures("study")


@pytest.fixture
def study(tmp_path, monkeypatch, mixtures):
    monkeypatch.chdir(tmp_path)
    Path("study").mkdir()
    for name in "ab":
        soundfile.write(f"study/{name}.wav", mixtures["instantaneous"][:, :16_000].T, 8000)


def run(paths="study", **options):
    return bss.separate_files(paths, "out", model="instantaneous", **options)


def statuses(outcomes=None):
    if outcomes is not None:
        return [outcome.status for outcome in outcomes]
    with open("out/summary.csv", encoding="utf-8", newline="") as file:
        return {row["name"]: row["status"] for row in csv.DictReader(file)}


def test_a_failure_stays_listed_until_it_is_mended_or_its_input_goes():
    Path("study/=c.wav").write_text("no sound")
    message = run()[0].message
    run("study/a.wav", force=True)
    assert statuses() == {"'=c.wav": "failed", "a.wav": "done", "b.wav": "done"}
    assert message in Path("out/summary.csv").read_text(encoding="utf-8")
    Path("study/=c.wav").unlink()
    run("study/a.wav")
    assert statuses() == {"a.wav": "skipped", "b.wav": "done"}


@pytest.mark.parametrize("force", [False, True])
@pytest.mark.parametrize("as_batch", [False, True])
def test_a_correction_stays_until_that_file_is_redone_alone(cli, force, as_batch):
    run()
    if as_batch:
        run("study/a.wav", force=True, random_state=1)
    else:
        cli("separate study/a.wav -o out/a --seed 1 --force")
    corrected = Path("out/a/run.json").read_text()
    kept, other = run(force=force)
    assert statuses([kept, other]) == ["skipped", "done" if force else "skipped"]
    assert kept.warnings[0].code == "correction-kept"
    assert Path("out/a/run.json").read_text() == corrected
    assert statuses(run("study/a.wav", force=True)) == ["done"]
    assert statuses(run(force=True, random_state=2)) == ["done", "done"]


def test_a_damaged_result_is_not_done():
    run()
    with open("out/a/source_1.wav", "r+b") as file:
        file.seek(1000)
        file.write(b"noise")
    assert "source_1.wav in" in run("study/a.wav")[0].message
    os.truncate("out/b/source_2.wav", 3000)
    run("study/a.wav", force=True)
    assert statuses() == {"a.wav": "done", "b.wav": "failed"}


def test_after_ctrl_c_no_old_row_passes_for_new(monkeypatch):
    def interrupted(job):
        if job.folder.name == "b":
            assert statuses() == {"a.wav": "pending", "b.wav": "pending"}  # as a kill leaves it
            raise KeyboardInterrupt
        run_job(job)

    run()
    run_job = running.run_job
    monkeypatch.setattr(running, "run_job", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run(force=True, random_state=1)
    assert statuses() == {"a.wav": "done", "b.wav": "pending"}


def test_a_second_batch_waits_and_a_single_run_is_refused(cli, monkeypatch):
    writing, go_on, fits = threading.Event(), threading.Event(), []

    def write(job, *rest):
        fits.append(job.folder.name)
        facts = separation.SEPARATE.write(job, *rest)
        writing.set()
        assert go_on.wait(60)
        return facts

    monkeypatch.setattr(many, "SEPARATE", replace(separation.SEPARATE, write=write))
    with ThreadPoolExecutor(2) as threads:
        first = threads.submit(run)
        assert writing.wait(60)
        second = threads.submit(run)
        refusal = cli("separate study/a.wav -o out/a --force")[2]
        go_on.set()
    assert "Another run is writing" in refusal
    assert sorted(statuses(first.result() + second.result())) == ["done"] * 2 + ["skipped"] * 2
    assert (sorted(fits), sorted(os.listdir("out"))) == (["a", "b"], ["a", "b", "summary.csv"])


@pytest.mark.skipif(sys.platform != "linux", reason="needs links, and names that are not UTF-8")
def test_odd_names_and_dangling_links_are_listed():
    Path("study/a.wav").rename(os.fsdecode(b"study/caf\xe9.wav"))
    for name in (b"study/d\xe9.wav", b"study/e.wav"):
        Path(os.fsdecode(name)).symlink_to("not fetched")
    outcomes = run()
    assert statuses(outcomes) == ["done", "done", "failed", "failed"]
    assert "is a link to a file that is not there" in outcomes[2].message
    Path("out/index.html").write_text('<meta name="generator" content="bsstoolkit">')
    run("study/b.wav", force=True)
    assert sorted(statuses().values()) == ["done", "done", "failed", "failed"]
    assert "2 of 4 files finished" in Path("out/index.html").read_text(encoding="utf-8")


def test_a_folder_hides_no_recording():
    raw = as_raw(bss.simulate.simulate_eeg(120).recording)
    for name in ("rest.fif", "rest-1.fif"):
        raw.save(f"study/{name}", verbose="error")
    assert len(raw.save("study/long.fif", split_size="1.5MB", verbose="error")) > 2
    Path("study/orphan.vmrk").write_text("[Marker Infos]")
    np.save("study/array.npy", raw.get_data())
    with pytest.warns(bss.ResultWarning, match="another kind: array.npy"):
        found = recordings_in(Path("study"), (EEG, NUMBERS))
    assert [file.name for file in found] == ["long.fif", "orphan.vmrk", "rest-1.fif", "rest.fif"]
