import shutil

import edfio
import mne
import numpy as np
import pytest
from scipy.io import savemat

import bsstoolkit as bss
from bsstoolkit.io.eeg import edf_reading
from bsstoolkit.io.eeg.objects import as_raw
from bsstoolkit.io.eeg.reading import read_eeg
from bsstoolkit.io.eeg.writing import write_eeg
from bsstoolkit.simulate.eeg import simulate_eeg

EEG = simulate_eeg(10).recording


def written(folder, extension):
    raw = as_raw(EEG).set_annotations(mne.Annotations([9.0], [0.0], ["Stimulus/S  1"]))
    write_eeg(raw, folder / f"take{extension}")
    return folder / f"take{extension}"


def split_set(folder, *, pnts=EEG.n_samples):
    """An EEGLAB header with its samples in a file of their own."""
    (1e6 * EEG.data.T).astype("<f4").tofile(folder / "take.fdt")
    labels = np.rec.fromarrays([EEG.channel_names], names=["labels"])
    fields = {"nbchan": 19, "pnts": pnts, "trials": 1, "srate": 128.0, "chanlocs": labels}
    savemat(folder / "take.set", {"EEG": {**fields, "data": "take.fdt"}})
    return folder / "take.set"


def cut(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])


def patch(path, start, text):
    content = path.read_bytes()
    path.write_bytes(content[:start] + text + content[start + len(text) :])


@pytest.mark.parametrize("extension", [".edf", ".bdf", ".vhdr", ".set", ".fdt", ".fif", ".fif.gz"])
@pytest.mark.parametrize("spell", [str.lower, str.upper])
def test_any_letter_case_is_read_quietly(tmp_path, capsys, extension, spell):
    path = split_set(tmp_path) if extension == ".fdt" else written(tmp_path, extension)
    for file in list(tmp_path.iterdir()):
        file.rename(tmp_path / spell(file.name))
    recording = bss.read(tmp_path / spell(path.name))
    np.testing.assert_allclose(recording.data, EEG.data, atol=1e-8)
    assert recording.channel_names == EEG.channel_names
    assert set(recording.files) == set(tmp_path.iterdir())
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("extension", [".edf", ".vhdr", ".fif"])
def test_samples_stay_on_disk(tmp_path, extension):
    assert not read_eeg(written(tmp_path, extension)).preload


def test_brainvision_files_renamed_together_are_found_from_any_of_them(tmp_path):
    written(tmp_path, ".vhdr")
    for file in list(tmp_path.iterdir()):
        file.rename(file.with_stem("sub-01"))
    for file in tmp_path.iterdir():
        assert list(read_eeg(file).annotations.description) == ["Stimulus/S  1"]


def test_a_truncated_edf_says_how_much_is_missing(tmp_path):
    cut(path := written(tmp_path, ".edf"), 0.7)
    with pytest.warns(bss.ResultWarning, match="4 of its 10 s"):
        np.testing.assert_allclose(bss.read(path).data, EEG.data[:, : 6 * 128], atol=1e-8)


def test_truncated_brainvision_data_show_by_their_markers(tmp_path):
    path = written(tmp_path, ".vhdr")
    cut(path.with_suffix(".eeg"), 0.5)
    with pytest.warns(bss.ResultWarning, match="at least 4 of its 9 s"):
        assert bss.read(path).n_samples == 5 * 128


@pytest.mark.parametrize("extension", [".fif", ".fif.gz", ".set", ".fdt"])
@pytest.mark.parametrize("share", [0.001, 0.3, 0.6, 0.99])
def test_other_truncated_files_are_refused(tmp_path, extension, share):
    path = split_set(tmp_path) if extension == ".fdt" else written(tmp_path, extension)
    cut(tmp_path / f"take{extension}", share)
    with pytest.raises(bss.InputError, match="truncated"):
        bss.read(path)


@pytest.mark.parametrize("share", [0.001, 0.05, 0.11])
def test_an_edf_without_one_whole_record_is_refused(tmp_path, share):
    cut(path := written(tmp_path, ".edf"), share)
    with pytest.raises(bss.InputError, match="truncated"):
        bss.read(path)


def test_a_missing_companion_is_named(tmp_path):
    header = written(tmp_path, ".vhdr")
    header.with_suffix(".vmrk").unlink()
    with pytest.warns(bss.ResultWarning, match="take.vmrk.* is missing"):
        bss.read(header)
    for path, data in ((header, "take.eeg"), (split_set(tmp_path), "take.fdt")):
        (tmp_path / data).unlink()
        with pytest.raises(bss.InputError, match=f"data file {data} is missing"):
            bss.read(path)


@pytest.mark.parametrize(("start", "text"), [(236, b"99999999"), (252, b"9999"), (252, b"-1  ")])
def test_an_impossible_edf_header_is_refused(tmp_path, start, text):
    patch(path := written(tmp_path, ".edf"), start, text)
    with pytest.raises(bss.InputError, match="impossible size"):
        bss.read(path)


def test_impossible_sizes_in_other_headers_are_refused(tmp_path):
    header = written(tmp_path, ".vhdr")
    header.write_bytes(header.read_bytes().replace(b"Channels=19", b"Channels=2000000000"))
    for path in (header, split_set(tmp_path, pnts=1e13)):
        with pytest.raises(bss.InputError, match="impossible size"):
            bss.read(path)


def test_an_edf_of_annotations_is_refused(tmp_path):
    edfio.Edf([], annotations=[edfio.EdfAnnotation(0, 30, "Sleep")]).write(tmp_path / "a.edf")
    with pytest.raises(bss.InputError, match="only annotations"):
        bss.read(tmp_path / "a.edf")


@pytest.mark.parametrize("extension", [".edf", ".gdf", ".vhdr", ".set", ".fif", ".cnt", ".eeg"])
def test_noise_under_any_extension_gets_a_message(tmp_path, rng, extension):
    (path := tmp_path / f"noise{extension}").write_bytes(rng.bytes(5000))
    with pytest.raises(bss.InputError, match="noise"):
        bss.read(path)


@pytest.mark.parametrize(("ext", "long_bytes"), [(".edf", 2**20), (".edf", 0), (".bdf", 0)])
def test_channels_at_different_rates_have_no_seams(tmp_path, rng, monkeypatch, ext, long_bytes):
    monkeypatch.setattr(edf_reading, "LONG_BYTES", long_bytes)
    kind, signal = {".edf": (edfio.Edf, edfio.EdfSignal), ".bdf": (edfio.Bdf, edfio.BdfSignal)}[ext]
    signals = [
        signal(rng.standard_normal(8 * n), n, label=str(n), physical_dimension="uV")
        for n in (25, 100, 10)
    ]
    kind(signals).write(path := tmp_path / f"a{ext}")
    raw, whole = read_eeg(path), mne.io.read_raw(path, preload=True, verbose="error").get_data()
    assert raw.preload == (long_bytes > 0)
    np.testing.assert_allclose(raw.get_data(start=130, stop=420), whole[:, 130:420], atol=1e-18)


def test_a_pause_in_a_discontinuous_edf_ends_a_span(tmp_path):
    path = written(tmp_path, ".edf")
    path.write_bytes(path.read_bytes().replace(b"EDF+C", b"EDF+D"))
    assert bss.read(path).spans == ((0, 1280),)
    content = path.read_bytes()
    for second in (7, 8):
        content = content.replace(b"+%d\x14\x14\0\0" % second, b"+%d\x14\x14\0" % (second + 20))
    path.write_bytes(content)
    with pytest.warns(bss.ResultWarning, match="pauses for 20 s"):
        assert bss.read(path).spans == ((0, 7 * 128), (7 * 128, 1280))


@pytest.mark.parametrize("name", ["test.edf", "test.bdf", "duplicate_channel_labels.edf"])
def test_real_edf_files_agree_with_edfio(real_data, name):
    path = real_data / "formats" / "eeg" / name
    signals = (edfio.read_bdf if name.endswith("bdf") else edfio.read_edf)(path).signals
    recording = bss.read(path)
    for row, kind, signal in zip(recording.data, recording.channel_types, signals, strict=True):
        if kind == "eeg" and len(signal.data) == len(row):
            np.testing.assert_allclose(1e6 * row, signal.data, atol=1e-6)


def test_the_other_real_files(real_data, tmp_path):
    folder = real_data / "formats" / "eeg"
    counts = np.fromfile(folder / "test.eeg", "<i2").reshape(-1, 32).T
    for name in ("test.vhdr", "test.eeg", "test_bin_raw.fif"):
        np.testing.assert_allclose(bss.read(folder / name).data[:26], 5e-7 * counts[:26], rtol=1e-6)
    shutil.copy(folder / "test_epochs_onefile.set", tmp_path / "EPOCHS.SET")
    assert bss.read(tmp_path / "EPOCHS.SET").spans[:2] == ((0, 8), (8, 16))
    with pytest.raises(bss.InputError, match="only annotations"):
        bss.read(folder / "SC4001EC-Hypnogram.edf")


@pytest.fixture
def sleep_study(tmp_path, rng):
    units = {"C3-A2": "uV", "C4-A1": "uv", "Belt": "", "Oxygen": "%"}
    signals = [
        edfio.EdfSignal(rng.normal(size=400), 100, label=label, physical_dimension=unit)
        for label, unit in units.items()
    ]
    notes = [edfio.EdfAnnotation(1, None, "Licht uber")]
    edfio.Edf(signals, annotations=notes).write(tmp_path / "sleep.edf")
    return tmp_path / "sleep.edf"


def test_an_old_edf_keeps_its_annotations_and_only_voltages_are_eeg(sleep_study):
    sleep_study.write_bytes(sleep_study.read_bytes().replace(b"Licht u", b"Licht \xfc"))
    raw = read_eeg(sleep_study)
    assert raw.get_channel_types() == ["eeg", "eeg", "misc", "misc"]
    write_eeg(raw, sleep_study.with_name("copy.edf"))
    copy = read_eeg(sleep_study.with_name("copy.edf"))
    assert list(copy.annotations.description) == ["Licht über"]
    np.testing.assert_array_equal(copy.get_data(), raw.get_data())


def test_an_edf_that_mne_would_misread_is_refused(sleep_study):
    content = sleep_study.read_bytes()
    sleep_study.write_bytes(content[:244] + b"0       " + content[252:])
    with pytest.raises(bss.InputError, match="no sample rate"):
        read_eeg(sleep_study)


@pytest.mark.parametrize("name", ["sleep.bdf", "sleep.rec", "sleep"])
def test_an_edf_is_known_by_its_header(sleep_study, name):
    shutil.copy(sleep_study, sleep_study.with_name(name))
    recording = bss.read(sleep_study.with_name(name))
    np.testing.assert_array_equal(recording.data, bss.read(sleep_study).data)
