"""Files built byte by byte to each maker's layout, and real ones."""

import os
import struct
import sys

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF

from bsstoolkit import separate
from bsstoolkit.errors import InputError, ResultWarning, collect_warnings
from bsstoolkit.io.eeg.objects import marks
from bsstoolkit.io.reading import read

NAMES = ("Fp1", "Cz", "O1", "O2")
MICROVOLTS = np.random.default_rng(0).integers(-90, 90, (4, 500))


def neuroscan(path, dtype, length=0):
    head, samples = bytearray(900), MICROVOLTS.T.astype(dtype).tobytes()
    head[:11] = b"Version 3.0"
    struct.pack_into("<H4xH", head, 370, 4, 250)
    struct.pack_into("<i18xi", head, 864, length, 1200 + len(samples))
    for k, name in enumerate(NAMES):  # its place, its sensitivity and its calibration
        head += struct.pack("<10s9x2f32xf8xf", name.encode(), k % 2, k, 204.8, 1)
    path.write_bytes(head + samples + struct.pack("<Bii", 2, 0, 0))
    return path


def egi(path, version=4):
    head = struct.pack(">i6hi5hih", version, 2020, 1, 2, 3, 4, 5, 0, 250, 4, 1, 0, 0, 500, 0)
    path.write_bytes(head + MICROVOLTS.T.astype(">f4").tobytes())
    return path


def nicolet(path):
    MICROVOLTS.T.astype("<i2").tofile(path)
    path.with_suffix(".head").write_text(
        "start_ts=2020-01-02 03:04:05.000\nnum_samples=500\nsample_freq=250\n"
        f"conversion_factor=1\nnum_channels=4\nelec_names=[{','.join(NAMES)}]\n"
    )
    return path


def curry(path):
    pytest.importorskip("curryreader")

    def part(name, text, kind=""):
        return f"\n{name} START{kind}\n{text}\n{name} END{kind}\n"

    MICROVOLTS.T.astype("<f4").tofile(path)
    start = [
        f"Start{unit} = 1" for unit in ("Year", "Month", "Day", "Hour", "Min", "Sec", "Millisec")
    ]
    fields = (
        "NumSamples = 500|NumChannels = 4|NumTrials = 1|SampleFreqHz = 250|SampleTimeUsec = 4000"
    )
    fields += "|DataFormat = FLOAT|DataByteOrder = INTEL|AmplifierInfo = none|" + "|".join(start)
    text = part("DATA_PARAMETERS", fields.replace("|", "\n"))
    text += part("DEVICE_PARAMETERS", "DataUnit = uV\nNumChanThisGroup = 4")
    places = "\n".join(f"{20 * k}\t50\t60" for k in range(4))
    lists = {"IMPEDANCE_VALUES": "1 1 1 1", "LABELS": "\n".join(NAMES), "SENSORS": places}
    text += "".join(part(name, "") + part(name, items, "_LIST") for name, items in lists.items())
    path.with_name(f"{path.name}.dpa").write_text(text)
    return path


MAKERS = {
    "16 bits.cnt": lambda path: neuroscan(path, "<i2"),
    "32 bits.cnt": lambda path: neuroscan(path, "<i4"),
    "counted.cnt": lambda path: neuroscan(path, "<i4", 500),
    "egi.raw": egi,
    "nicolet.data": nicolet,
    "curry.cdt": curry,
}


@pytest.mark.parametrize("name", MAKERS)
def test_a_makers_file_gives_its_samples(tmp_path, name):
    recording = read(MAKERS[name](tmp_path / name))
    np.testing.assert_allclose(recording.data, 1e-6 * MICROVOLTS, rtol=1e-6)
    assert (recording.rate, recording.channel_types) == (250, ("eeg",) * 4)


@pytest.mark.parametrize("name", ["16 bits.cnt", "egi.raw"])
def test_a_cut_file_is_called_truncated(tmp_path, name):
    path = MAKERS[name](tmp_path / name)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match=r"truncated: .* bytes are missing"):
        read(path)


def test_a_sound_file_of_another_kind_is_not_called_damaged(tmp_path, rng):
    (tmp_path / "bare.raw").write_bytes(rng.bytes(5000))
    (tmp_path / "wave.cnt").write_bytes(b"RIFF\x24\0\0\0WAVE" + bytes(32))
    (tmp_path / "lone.data").write_bytes(bytes(32))
    (tmp_path / "other.gdf").write_bytes(b"GDF 9.99" + bytes(300))
    egi(tmp_path / "trials.raw", version=5)
    causes = {
        "bare.raw": "bare samples",
        "wave.cnt": "neither as Neuroscan's nor as ANT's",
        "lone.data": "lone.head is missing",
        "other.gdf": "export it as EDF",
        "trials.raw": "segmented",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause) as refusal:
            read(tmp_path / name)
        assert not {"truncated", "damaged", "rename"} & set(str(refusal.value).lower().split())


@pytest.mark.parametrize(
    ("name", "start", "module"),
    [
        ("a.cnt", b"RIFF\0\0\0\0CNT ", "antio"),
        ("a.xdf", b"XDF:", "pyxdf"),
        ("a.xlsx", b"PK\3\4", "python_calamine"),
        *[(n, b"MATLAB 7.3".ljust(124) + b"\0\2IM", "pymatreader") for n in ("a.mat", "a.set")],
    ],
    ids=lambda value: str(value)[:8],
)
def test_a_missing_library_names_its_install_command(tmp_path, monkeypatch, name, start, module):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / name).write_bytes(start + bytes(100))
    with pytest.raises(InputError, match=rf"needs {module}.*pip install .*\[formats\]"):
        read(tmp_path / name)


def xdf(path, **streams):
    """Each stream is its type, its rate, its timestamps, its rows and its XML description."""
    pytest.importorskip("pyxdf")

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    content = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    for number, (name, (kind, rate, times, rows, desc)) in enumerate(streams.items()):
        text = isinstance(rows[0], str)
        fields = {"name": name, "type": kind, "nominal_srate": rate, "desc": desc}
        fields["channel_count"] = 1 if text else len(rows[0])
        fields["channel_format"] = "string" if text else "float32"
        info = "".join(f"<{key}>{value}</{key}>" for key, value in fields.items())
        content += chunk(2, struct.pack("<I", number) + f"<info>{info}</info>".encode())
        samples = struct.pack("<IBI", number, 4, len(rows))
        for time, row in zip(times, rows, strict=True):
            values = bytes([1, len(row)]) + row.encode() if text else row.astype("<f4").tobytes()
            samples += struct.pack("<Bd", 8, time) + values
        content += chunk(3, samples)
    path.write_bytes(content)
    return path


def test_xdf_gives_its_eeg_in_volts_with_markers_on_their_samples(tmp_path):
    times = 100 + np.arange(500) / 250 + 20 * (np.arange(500) >= 300)
    channel = "<channel><label>{}</label><unit>{}</unit><type>{}</type></channel>".format
    desc = channel("Fp1", "microvolts", "EEG") + channel("Cz", "mV", "EEG")
    desc += channel("Eye", "µV", "EOG") + channel("AccX", "g", "ACC")
    path = xdf(
        tmp_path / "a.xdf",
        cues=("Markers", 0, [50, 100.4, 121.6], ["early", "left", "right"], ""),
        cap=("EEG", 250, times, MICROVOLTS.T, f"<channels>{desc}</channels>"),
        belt=("Respiration", 50, 100 + np.arange(500) / 50, MICROVOLTS.T[:, :2], ""),
    )
    with collect_warnings(silent=True) as doubts:
        recording = read(path)
    np.testing.assert_allclose(recording.data, MICROVOLTS * np.c_[[1e-6, 1e-3, 1e-6, 1]])
    assert recording.channel_types == ("eeg", "eeg", "eog", "misc")
    assert recording.spans == ((0, 300), (300, 500))
    assert recording.notes == ("Streams left out: belt.",)
    cues = [(mark.onset, mark.text) for mark in marks(recording.origin)]
    assert cues == [(0.4, "left"), (1.2, "EDGE boundary"), (1.6, "right")]
    assert ("left out 1 marker" in doubts[0], "1 pause" in doubts[1]) == (True, True)
    assert read(path, variable="belt").rate == 50
    with pytest.raises(InputError, match=r"'cap' \(EEG\), 'belt'.*--variable"):
        read(path, variable="hat")
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.warns(ResultWarning) as said:
        read(path)
    assert "truncated" in str(said[0].message)


@pytest.mark.parametrize(
    ("name", "module", "shape", "rate"),
    [
        ("scan41_short.cnt", "mne", (128, 3070), 400),
        ("test_CA_208_start_stop.cnt", "antio", (88, 11087), 1000),
        ("egi_dig_test.raw", "mne", (262, 1586), 1000),
        ("test_raw_hdf5.set", "pymatreader", (271, 256), 1024),
        ("test.xdf", "pyxdf", (8, 9520), 1000),
    ],
)
def test_real_files_open_in_volts(real_data, name, module, shape, rate):
    pytest.importorskip(module)
    with collect_warnings(silent=True):
        recording = read(real_data / "formats/eeg" / name)
    assert (recording.data.shape, recording.rate) == (shape, rate)
    assert 1e-6 < np.median(recording.data.std(axis=1)) < 1e-3


def test_a_real_ant_file_in_capitals_or_cut_short_does_not_crash(real_data, tmp_path):
    pytest.importorskip("antio")
    content = (real_data / "formats/eeg/test_CA_208_start_stop.cnt").read_bytes()
    (path := tmp_path / "Müller.CNT").write_bytes(content)
    assert read(path).n_samples == 11087
    for missing in (1, 1000):
        path.write_bytes(content[:-missing])
        with pytest.raises(InputError, match=f"truncated: {missing:,} of its"):
            read(path)


def test_a_fit_is_not_applied_across_ctf_compensation_grades(rng):
    def at_grade(grade):
        info = mne.create_info(3, 100, "mag")
        for channel in info["chs"]:  # where CTF's reader keeps the grade
            channel["coil_type"] = FIFF.FIFFV_COIL_CTF_GRAD + (grade << 16)
        return mne.io.RawArray(1e-12 * rng.laplace(size=(3, 2000)), info, verbose="error")

    with collect_warnings(silent=True):
        fit = separate(at_grade(3), model="instantaneous")
    assert fit.apply(at_grade(3)).n_times == 2000
    with pytest.raises(InputError, match=r"grade 3, .* grade 0"):
        fit.apply(at_grade(0))


@pytest.mark.parametrize("seed", range(int(os.environ.get("BSSTOOLKIT_DRAWS", 4))))
def test_xdf_markers_stay_within_two_samples_across_dropouts(tmp_path, seed):
    rng = np.random.default_rng(seed)
    rate, length = int(rng.choice([128, 250, 500])), 15_000
    true = rng.uniform(0, 1e5) + np.arange(length) / rate * (1 + rng.uniform(-3e-4, 3e-4))
    kept = np.ones(length, bool)
    for start in rng.integers(0, length, 6):
        kept[start:][: int(np.exp(rng.uniform(0, np.log(900))))] = False
    # Samples come in chunks, which share the error of their timestamp.
    chunk, jitter = rng.choice([1, 8, 32]), rng.choice([0, 0.3, 1]) / rate
    stamps = true + np.repeat(rng.uniform(-jitter, jitter, length), chunk)[:length]
    marked = np.sort(rng.choice(kept.sum() - 10, 50, replace=False)) + 5
    path = xdf(
        tmp_path / "a.xdf",
        cap=("EEG", rate, stamps[kept], np.ones((kept.sum(), 1)), ""),
        cues=("Markers", 0, true[kept][marked], ["cue"] * 50, ""),
    )
    with collect_warnings(silent=True):
        recording = read(path)
    found = [mark.onset * rate for mark in marks(recording.origin) if mark.text == "cue"]
    np.testing.assert_allclose(found, marked, atol=2.001)
    joins = np.flatnonzero(np.diff(np.flatnonzero(kept), prepend=0) > 1)
    assert {start for start, _ in recording.spans[1:]} <= set(joins)
