"""A derivative of a dataset with sessions, stimuli, split files and recordings that are missing."""

import json
import shutil
import subprocess
import sysconfig
from functools import partialmethod
from pathlib import Path

import mne
import numpy as np
import pytest

import bsstoolkit as bss
from bsstoolkit.errors import collect_warnings
from bsstoolkit.io.eeg.objects import as_raw

mne_bids = pytest.importorskip("mne_bids")
VALIDATOR = shutil.which("bids-validator-deno", path=sysconfig.get_path("scripts"))


def append_column(path, name, value):
    header, *rows = path.read_text(encoding="utf-8-sig").splitlines()
    path.write_text(f"{header}\t{name}\n" + "".join(f"{r}\t{value}\n" for r in rows), "utf-8")


@pytest.fixture(scope="module")
def cleaned(tmp_path_factory):
    """The dataset, its derivative, the outcomes and the warnings."""
    root = tmp_path_factory.mktemp("bids") / "study"
    eeg = as_raw(bss.simulate.simulate_eeg(30, heart=False).recording).set_meas_date(1e9)
    eeg.set_annotations(mne.Annotations([3], [0], ["cue"], eeg.info["meas_date"]))
    eeg.info["line_freq"] = 50
    meg = eeg.copy().set_channel_types(dict.fromkeys(eeg.ch_names, "mag"), verbose="error")
    meg.info["dev_head_t"] = mne.Transform("meg", "head")
    recordings = [("a", "noise", eeg), ("b", "rest", eeg), ("b", "noise", meg), ("b", "cue", meg)]
    with pytest.MonkeyPatch.context() as patch:
        save = mne.io.BaseRaw.save
        patch.setattr(mne.io.BaseRaw, "save", partialmethod(_small_parts, save))
        for session, task, raw in recordings:
            kind, form = ("eeg", "EDF") if raw is eeg else ("meg", "FIF")
            path = mne_bids.BIDSPath("01", session, task, datatype=kind, root=root)
            mne_bids.write_raw_bids(
                raw, path, format=form, allow_preload=True, overwrite=True, verbose="error"
            )
        (root / "sub-01/sub-01_sessions.tsv").write_text("session_id\nses-a\nses-b\n")
        (root / "stimuli/faces").mkdir(parents=True)
        (root / "stimuli/faces/one.png").write_bytes(b"a picture")
        append_column(next(root.rglob("*task-cue_events.tsv")), "stim_file", "faces/one.png")
        next(root.rglob("*task-rest_eeg.edf")).write_text("no EEG")
        with collect_warnings(silent=True) as doubts:
            outcomes = bss.clean_files(root, root.parent / "out", remove=[])
    return root, root.parent / "out", outcomes, doubts


def _small_parts(raw, save, *arguments, **options):
    return save(raw, *arguments, **options | {"split_size": 2**20 + 200_000})


def test_no_recording_is_left_out_in_silence(cleaned):
    _, _, outcomes, (doubt,) = cleaned
    assert [(o.input.name.split("_", 2)[2], o.status) for o in outcomes] == [
        ("task-noise_eeg.edf", "done"),
        ("task-rest_eeg.edf", "failed"),
        ("task-cue_split-01_meg.fif", "done"),
    ]
    assert (doubt.code, "task-noise_split-01_meg.fif" in doubt) == ("files-left-out", True)


def test_the_derivative_lists_its_scans_and_its_parts_open_as_one(cleaned):
    root, out, outcomes, _ = cleaned
    assert outcomes[2].output.name == "sub-01_ses-b_task-cue_split-01_desc-clean_meg.fif"
    before, after = bss.read(outcomes[2].input), bss.read(outcomes[2].output)
    np.testing.assert_array_equal(after.data, before.data)
    rows = (out / "sub-01/ses-b/sub-01_ses-b_scans.tsv").read_text().splitlines()[1:]
    listed = [Path(out, "sub-01/ses-b", row.split("\t")[0]) for row in rows]
    assert listed == list(after.origin.filenames)
    assert len(listed) > 1
    for name in ("sub-01/sub-01_sessions.tsv", "stimuli/faces/one.png"):
        assert (out / name).read_bytes() == (root / name).read_bytes()


@pytest.mark.skipif(not VALIDATOR, reason="needs bids-validator-deno")
def test_the_validator_finds_no_error_that_the_source_did_not_have(cleaned):
    def errors(root):
        said = subprocess.run([VALIDATOR, root, "--format", "json"], capture_output=True)
        issues = json.loads(said.stdout)["issues"]["issues"]
        return {issue["code"]: issue for issue in issues if issue["severity"] == "error"}

    before, after = map(errors, cleaned[:2])
    assert {code: issue for code, issue in after.items() if code not in before} == {}
