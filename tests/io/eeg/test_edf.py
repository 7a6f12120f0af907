"""EDF and BDF: units, pauses, event codes, and a header that stays as it was."""

import re
from datetime import date, time

import edfio
import mne
import numpy as np
import pytest

from bsstoolkit.errors import ResultWarning, collect_warnings
from bsstoolkit.io.eeg.objects import from_mne, marks
from bsstoolkit.io.eeg.reading import read_eeg
from bsstoolkit.io.eeg.writing import write_eeg
from bsstoolkit.io.export import write_recording
from bsstoolkit.io.reading import open_recording, read

VALUES = 30 * np.random.default_rng(0).standard_normal((2, 1000))


def edf(path, unit=b"uV", scale=1, **header):
    fields = {"physical_dimension": "unit", "transducer_type": "AgCl", "prefiltering": "N:50Hz"}
    signals = [
        edfio.EdfSignal(scale * values, 100, label=label, **fields)
        for values, label in zip(VALUES, ("Fp1", "Cz"), strict=True)
    ]
    path.write_bytes(edfio.Edf(signals, **header).to_bytes().replace(b"unit    ", unit.ljust(8)))
    return path


def halve_first_channel(source, target):
    recording = open_recording(source)
    halved = recording.with_samples(lambda a, b: recording.window(a, b) * [[0.5], [1]])
    write_recording(halved, target, force=True)
    return target


@pytest.mark.parametrize(
    ("unit", "volts"),
    [
        *[(unit, 1e-6) for unit in (b"uv", b"UV", b"microV", b"microvol", b"uV\0\0\0\0\0\0")],
        *[("µV".encode(codec), 1e-6) for codec in ("utf-8", "latin-1", "cp437")],
        *[("μV".encode(), 1e-6), ("мкВ".encode("cp1251"), 1e-6)],
        *[(b"mv", 1e-3), (b"milliV", 1e-3), (b"nV", 1e-9), (b"Volt", 1)],
    ],
)
def test_every_spelling_of_a_unit_is_read_and_kept(tmp_path, unit, volts):
    path = edf(tmp_path / "in.edf", unit)
    np.testing.assert_allclose(read(path).data, volts * VALUES, atol=0.01 * volts)
    written = halve_first_channel(path, tmp_path / "out.edf")
    np.testing.assert_allclose(edfio.read_edf(written).signals[0].data, VALUES[0] / 2, atol=0.01)


@pytest.mark.parametrize(("scale", "unit"), [(1, "micro"), (1e-3, "milli"), (1e-6, "")])
def test_a_blank_unit_is_judged_by_the_values(tmp_path, scale, unit):
    with pytest.warns(ResultWarning, match=f"no unit for Fp1, Cz.*taken for {unit}volts"):
        recording = read(edf(tmp_path / "in.edf", b"", scale))
    np.testing.assert_allclose(recording.data, 1e-6 * VALUES, atol=1e-8)


def test_a_unit_that_mne_left_unconverted_is_not_converted_back(tmp_path):
    raw = mne.io.read_raw(edf(tmp_path / "in.edf", b"uv"), verbose="error")
    with collect_warnings(silent=True):
        write_eeg(raw, tmp_path / "out.edf")
    np.testing.assert_allclose(read(tmp_path / "out.edf").data, 1e-6 * VALUES, atol=1e-8)


HEADERS = {
    "plain": {},
    "anonymous": {"annotations": [], "recording": edfio.Recording(equipment_code="NK-1200")},
    "full": {
        "patient": edfio.Patient(code="P-7", sex="F", name="A_B_C_D", additional=["left_handed"]),
        "recording": edfio.Recording(startdate=date(2020, 1, 2), hospital_administration_code="H3"),
        "starttime": time(3, 4, 5, 394531),
        "annotations": [edfio.EdfAnnotation(2.5, 1, "go"), edfio.EdfAnnotation(99, None, "late")],
    },
}


@pytest.mark.parametrize("kind", HEADERS)
@pytest.mark.parametrize("extension", [".edf", ".bdf"])
def test_the_header_and_the_annotations_stay(tmp_path, kind, extension):
    content = bytearray(edf(path := tmp_path / "in.edf", **HEADERS[kind]).read_bytes())
    if kind == "plain":
        content[8:168] = b"Subject 12, control group".ljust(80) + b"Second night".ljust(80)
    path.write_bytes(content)
    written = halve_first_channel(path, tmp_path / f"out{extension}")
    assert written.read_bytes()[8:184] == content[8:184]
    old, new = edfio.read_edf(path), getattr(edfio, f"read_{extension[1:]}")(written)
    assert (new.starttime, new.annotations) == (old.starttime, old.annotations)
    for signal in new.signals:
        assert (signal.transducer_type, signal.prefiltering) == ("AgCl", "N:50Hz")


def test_an_anonymised_raw_does_not_get_its_names_back(tmp_path):
    raw = read_eeg(edf(tmp_path / "in.edf", **HEADERS["full"])).anonymize(verbose="error")
    with collect_warnings(silent=True):
        write_eeg(raw, tmp_path / "out.edf")
    assert not re.search(b"P-7|A_B|left_handed|2020|H3", (tmp_path / "out.edf").read_bytes()[:256])


def test_annotations_added_to_a_plain_edf_make_it_a_valid_edf_plus(tmp_path):
    content = bytearray(edf(path := tmp_path / "in.edf").read_bytes())
    content[8:88] = b"Subject 12".ljust(80)
    path.write_bytes(content)
    raw = read_eeg(path).set_annotations(mne.Annotations([3], [0], ["spike"]))
    with collect_warnings(silent=True):
        write_eeg(raw, tmp_path / "out.edf")
    new = edfio.read_edf(tmp_path / "out.edf")
    assert (new.reserved, new.patient.additional) == ("EDF+C", ("Subject", "12"))
    assert new.annotations == (edfio.EdfAnnotation(3, None, "spike"),)


def test_annotations_after_a_pause_stay_on_their_samples(tmp_path):
    notes = [(1, 0, "before"), (3, 33, "across"), (20, 0, "within"), (38.5, 1, "seizure")]
    content = edf(path := tmp_path / "in.edf", annotations=[edfio.EdfAnnotation(*n) for n in notes])
    content = content.read_bytes().replace(b"EDF+C", b"EDF+D")
    for second in range(5, 10):  # a pause of 30 s; the longer stamp takes a byte of padding
        content = re.sub(
            rb"\+%d(\x14\x14.*?\0)\0" % second, rb"+%d\1" % (second + 30), content, count=1
        )
    path.write_bytes(content)
    with collect_warnings(silent=True) as doubts:
        found = [mark[:3] for mark in marks(read_eeg(path))]
        written = halve_first_channel(path, tmp_path / "out.edf")
    moved = [(3, 3, "across"), (5, 0, "EDGE boundary"), (5, 0, "within"), (8.5, 1, "seizure")]
    assert found == [notes[0], *moved]
    assert ["pauses for 30 s" in doubt for doubt in doubts] == [True]
    assert written.read_bytes()[192:197] == b"EDF+D"
    assert edfio.read_edf(written).annotations == edfio.read_edf(path).annotations


@pytest.mark.parametrize("extension", [".bdf", ".edf"])
@pytest.mark.parametrize("codes", [(65280, 65281, 65287), (0, 1, 255), (70_000, 131_071)])
def test_event_codes_are_exact(tmp_path, extension, codes):
    status = np.resize(np.repeat(codes, 10), 1000)
    info = mne.create_info(["Cz", "Status"], 100, ["eeg", "stim"])
    raw = mne.io.RawArray([1e-6 * VALUES[0], status], info, verbose="error")
    write_eeg(raw, path := tmp_path / f"out{extension}")
    assert (mne.io.read_raw(path, verbose="error").get_data("Status") == status).all()
    assert (getattr(edfio, f"read_{extension[1:]}")(path).signals[1].data == status).all()


def test_event_codes_that_mne_will_mask_are_warned_of(tmp_path):
    raw = mne.io.RawArray(
        [[0, 2**20] * 50], mne.create_info(["Status"], 100, "stim"), verbose=False
    )
    with pytest.warns(ResultWarning, match="every event code of Status"):
        write_eeg(raw, tmp_path / "out.bdf")


@pytest.mark.parametrize("name", ["test.edf", "test.bdf", "duplicate_channel_labels.edf"])
def test_a_real_file_that_is_unchanged_comes_back_the_same(real_data, tmp_path, name):
    path = real_data / "formats/eeg" / name
    write_recording(from_mne(read_eeg(path)), tmp_path / name, force=False)
    old, new = (getattr(edfio, f"read_{name[-3:]}")(file) for file in (path, tmp_path / name))
    assert (tmp_path / name).read_bytes()[:236] == path.read_bytes()[:236]
    assert (new.labels, new.annotations) == (old.labels, old.annotations)
    for before, after in zip(old.signals, new.signals, strict=True):
        np.testing.assert_array_equal(after.digital, before.digital)
