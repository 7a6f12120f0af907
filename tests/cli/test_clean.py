import json
import re
import shutil
from pathlib import Path

import mne
import numpy as np
import pytest

import bsstoolkit as bss
from bsstoolkit.cli import main
from bsstoolkit.io.eeg.objects import as_raw
from bsstoolkit.simulate.eeg import simulate_eeg

EEG = simulate_eeg(20, references=True).recording


@pytest.fixture(autouse=True)
def subject(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    raw = as_raw(EEG).set_meas_date(1e9).set_annotations(mne.Annotations([3], [1], ["cue"]))
    raw.export("subject.edf", verbose="error")


@pytest.mark.parametrize("name", ["out.edf", "out.fif", "out.vhdr", "OUT.SET"])
def test_a_cleaned_file_keeps_all_but_the_artefacts(capsys, name):
    assert main(["clean", "subject.edf", "-o", name]) == 0
    printed = capsys.readouterr()
    assert all(text in printed.out for text in ("eye, removed", "follows VEOG", "of the variance"))
    assert not printed.err
    before, after = bss.read("subject.edf"), bss.read(name)
    assert after.channel_names == before.channel_names
    assert after.origin.info["meas_date"] == before.origin.info["meas_date"]
    assert list(after.origin.annotations.onset) == [3]
    assert after.data[0].std() < 0.5 * before.data[0].std()
    np.testing.assert_allclose(after.data[19:], before.data[19:], rtol=2e-7)


def test_looking_writes_nothing_and_the_choice_can_be_overridden(capsys):
    assert main(["clean", "subject.edf"]) == 0
    assert "only a look" in capsys.readouterr().out
    assert [file.name for file in Path().iterdir()] == ["subject.edf"]
    assert main(["clean", "subject.edf", "--remove", "heart", "0"]) == 0
    assert "heart, removed" in capsys.readouterr().out
    assert main(["clean", "subject.edf", "--remove", "none", "-o", "same.edf"]) == 0
    np.testing.assert_array_equal(bss.read("same.edf").data, bss.read("subject.edf").data)


@pytest.mark.parametrize(
    ("options", "message"),
    [(["subject.edf", "--force"], "is an input"), (["out.wav"], "End the name in one of")],
)
def test_a_bad_output_is_refused_before_any_work(capsys, options, message):
    assert main(["clean", "subject.edf", "-o", *options]) == 1
    printed = capsys.readouterr()
    assert message in printed.err
    assert not printed.out


@pytest.mark.parametrize(("name", "unit"), [("out.csv", 1), ("out.npy", 1), ("out.edf", 1e-6)])
@pytest.mark.prints_warnings
def test_a_table_in_microvolts_is_cleaned(name, unit):
    header = ",".join(EEG.channel_names)
    np.savetxt("table.csv", 1e6 * EEG.data.T, "%.3f", ",", header=header, comments="")
    assert main(["clean", "table.csv", "--rate", "128", "-o", name]) == 0
    after = bss.read(name, rate=128).data / unit
    assert after[0].std() < 0.5e6 * EEG.data[0].std()
    np.testing.assert_allclose(after[19:], 1e6 * EEG.data[19:], atol=0.02)


@pytest.mark.prints_warnings
def test_columns_that_the_output_lacks_are_mentioned(capsys):
    table = np.c_[1e6 * EEG.data[:8].T, np.arange(EEG.n_samples) % 200 == 0]
    header = ",".join([*EEG.channel_names[:8], "Marker"])
    np.savetxt("table.csv", table, "%g", ",", header=header, comments="")
    assert main(["clean", "table.csv", "--rate", "128", "-o", "out.csv"]) == 0
    assert "out.csv lacks the columns" in capsys.readouterr().err


def test_one_name_for_two_outputs_is_refused_as_that(cli):
    assert "named for two outputs" in cli("clean subject.edf -o out.npy --save ./out.npy")[2]
    assert [file.name for file in Path().iterdir()] == ["subject.edf"]


def test_force_leaves_no_report_of_the_earlier_cleaning(cli, quick_report):
    cli("clean subject.edf -o out.edf --report")
    assert cli("clean subject.edf -o out.edf --remove none --force")[0] == 0
    assert not list(Path().glob("*.html"))


def test_a_closed_pipe_does_not_stop_the_writing(monkeypatch):
    def closed(*_):
        raise BrokenPipeError

    monkeypatch.setattr("builtins.print", closed)
    monkeypatch.setattr("bsstoolkit.cli.os.dup2", lambda *_: None)
    main(["clean", "subject.edf", "-o", "out.fif", "--eog", "veog"])
    assert Path("out.fif").exists()


@pytest.mark.prints_warnings
def test_only_columns_of_data_are_missed_in_the_output(capsys):
    samples = np.c_[np.arange(EEG.n_samples) / EEG.rate, EEG.data[:4].T]
    for last, missed in (("F3", False), ("Marker", True)):
        np.savetxt("in.csv", samples, delimiter=",", header=f"time,Fp1,Fp2,F7,{last}")
        assert main(["clean", "in.csv", "-o", "out.csv", "--force"]) == 0
        assert ("lacks the columns" in capsys.readouterr().err) == missed


@pytest.fixture
def quick_report(monkeypatch):
    def write(cleaning, path, **_):
        path.write_text(cleaning.recording.files[0].name)

    monkeypatch.setattr("bsstoolkit.report.page.write_page", write)


def test_each_subject_keeps_their_report_and_record(cli, quick_report):
    shutil.copy("subject.edf", "other.edf")
    for name in ("subject", "other", "other", "subject"):
        assert cli(f"clean {name}.edf -o out/{name}.edf --report --force --seed 3")[0] == 0
    reports = {file.name: file.read_text().split("<")[0] for file in Path("out").glob("*.html")}
    assert reports == {"report.html": "subject.edf", "other_report.html": "other.edf"}
    record = json.loads(Path("out/other.edf.json").read_text())
    assert (Path(record["input"]).name, record["settings"]["random_state"]) == ("other.edf", 3)
    assert any("VEOG" in entry["reason"] for entry in record["removed"])


def test_ctrl_c_during_the_report_leaves_nothing_in_the_way(cli, quick_report, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    line = "clean subject.edf -o out.edf --report --save fit.npz"
    with monkeypatch.context() as patch:
        patch.setattr("bsstoolkit.report.page.write_page", interrupt)
        assert cli(line)[0] == 130
    assert [file.name for file in Path().iterdir()] == ["subject.edf"]
    assert cli(line)[0] == 0

    fitted = bss.read(Path("out.edf").rename("first.edf")).data  # its old record is no obstacle
    assert cli("clean subject.edf -o out.edf --apply fit.npz")[0] == 0
    np.testing.assert_allclose(bss.read("out.edf").data, fitted, atol=1e-7)


def test_the_hint_is_a_whole_command_that_still_removes_the_blinks(cli):
    _, out, _ = cli("clean --remove=eye subject.edf -o 'my out.edf'")
    (hint,) = re.findall(r"bsstoolkit (clean .*)", out)
    assert hint.count("--remove") == 1
    assert cli(hint)[0] == 0
    assert json.loads(Path("my out.edf.json").read_text())["kinds"] == ["eye", "heart"]


@pytest.mark.parametrize("options", ["", "-o out.edf", "-o out --save fit.npz"])
def test_a_batch_refuses_what_is_for_one_file(cli, options):
    status, _, err = cli(f"clean subject.edf other.edf {options}")
    assert (status, err.startswith("error: A batch")) == (1, True)
