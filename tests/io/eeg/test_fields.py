"""Pauses, units and a study's fields survive a change of format, or their loss is named."""

import mne
import numpy as np
import pybv
import pytest
from scipy.io import loadmat, savemat

import bsstoolkit as bss
from bsstoolkit.errors import collect_warnings
from bsstoolkit.io.eeg.writing import write_eeg

STUDY = {"ref": "average", "subject": "S07", "group": "old", "condition": "drug", "session": 2}


@pytest.fixture
def raw(rng):
    info = mne.create_info(["Fp1", "Cz"], 100, "eeg")
    return mne.io.RawArray(1e-5 * rng.standard_normal((2, 400)), info, verbose="error")


def codes_of_writing(recording, path):
    with collect_warnings(silent=True) as doubts:
        write_eeg(recording, path)
    return {doubt.code: str(doubt) for doubt in doubts}


@pytest.mark.parametrize("text", ["EDGE boundary", "New Segment/", "__", "boundary"])
def test_a_join_becomes_one_boundary_that_eeglab_knows(tmp_path, raw, text):
    write_eeg(raw.set_annotations(mne.Annotations([0, 1.5], 0, [text, text])), tmp_path / "a.set")
    write_eeg(bss.read(tmp_path / "a.set"), tmp_path / "b.set")
    events = loadmat(tmp_path / "b.set", simplify_cells=True)["event"]
    latencies = [e["latency"] for e in events if e["type"] == "boundary" and e["latency"] > 1]
    assert latencies == [pytest.approx(151 if text == "boundary" else 150.5)]
    assert bss.read(tmp_path / "b.set").spans == ((0, 150), (150, 400))


def test_no_fit_reaches_across_the_pauses_of_an_ant_file(real_data):
    pytest.importorskip("antio")
    assert len(bss.read(real_data / "formats/eeg/test_CA_208_start_stop.cnt").spans) == 3


def test_a_studys_fields_stay_or_are_named(tmp_path, raw):
    write_eeg(raw, path := tmp_path / "a.set")
    savemat(path, {k: v for k, v in loadmat(path).items() if k[0] != "_"} | STUDY)
    recording = bss.read(path)
    write_eeg(recording, tmp_path / "b.set")
    written = loadmat(tmp_path / "b.set", simplify_cells=True)
    assert {name: written[name] for name in STUDY} == STUDY
    assert ", ".join(STUDY) in codes_of_writing(recording, tmp_path / "b.fif")["fields-unread"]

    recording.origin.load_data().anonymize().set_eeg_reference(["Cz"], verbose="error")
    codes_of_writing(recording, tmp_path / "c.set")
    written = loadmat(tmp_path / "c.set", simplify_cells=True)
    assert (written["ref"], "subject" in written) == ("common", False)


@pytest.mark.filterwarnings("ignore:Encountered unsupported non-voltage units")
def test_units_that_are_no_voltages_stay_or_are_named(tmp_path, raw):
    names, units = ["Fp1", "Cz", "GSR", "Belt", "Acc"], ["µV", "µV", "µS", "ARU", "mg"]
    values = 5 + np.sin(np.arange(400) / [[20], [30], [40]])
    data = {"data": np.vstack([raw.get_data(), values]), "ch_names": names, "unit": units}
    pybv.write_brainvision(sfreq=100, fname_base="a", folder_out=tmp_path, **data)
    for source, target in [("a.vhdr", "b.vhdr"), ("b.vhdr", "c.edf"), ("c.edf", "d.vhdr")]:
        said = codes_of_writing(bss.read(tmp_path / source), tmp_path / target)
        assert said.keys() <= {"channel-details-lost"}
    header = (tmp_path / "d.vhdr").read_text(encoding="utf-8")
    assert all(line in header for line in ("GSR,,1,uS", "Belt,,1,ARU", "Acc,,1,mg"))
    assert "GSR,,1,µS" in (tmp_path / "b.vhdr").read_text(encoding="utf-8")
    stored = np.fromfile(tmp_path / "d.eeg", "<f4").reshape(-1, 5).T
    np.testing.assert_allclose(stored[2:], values, atol=1e-3)
    said = codes_of_writing(bss.read(tmp_path / "a.vhdr"), tmp_path / "e.fif")
    assert "GSR (now S), Belt (ARU), Acc (mg)" in said["units-lost"]


def test_the_advice_for_maxshield_names_no_option_of_mnes(tmp_path, raw):
    with raw.info._unlock():
        raw.info["maxshield"] = True
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    with pytest.raises(bss.InputError, match="Run MaxFilter") as raised:
        bss.read(tmp_path / "a_raw.fif")
    assert "allow_maxshield" not in str(raised.value)
