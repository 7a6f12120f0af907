import io
import struct
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from bsstoolkit.errors import InputError, ResultWarning
from bsstoolkit.io import reading
from bsstoolkit.io.reading import open_recording, read


@pytest.fixture
def signals(rng):
    return rng.normal(size=(3, 200))


def save(path, **variables):
    if path.suffix == ".mat":
        savemat(path, variables)
    else:
        np.savez_compressed(path, **variables)
    return path


def test_the_longer_axis_is_time(tmp_path, signals):
    for array in (signals, signals.T, signals.T.astype(">f8")[None]):
        np.save(tmp_path / "a.npy", array)
        recording = read(tmp_path / "a.npy")
        np.testing.assert_array_equal(recording.data, signals)
        assert (recording.rate, bool(recording.notes)) == (None, array is not signals)
    np.save(tmp_path / "a.npy", signals[:, :5])
    with pytest.warns(ResultWarning, match="3 channels of 5 samples"):
        read(tmp_path / "a.npy")


def test_a_long_npy_stays_on_disk(tmp_path, signals, monkeypatch):
    monkeypatch.setattr(reading, "LONG_BYTES", 100)
    np.save(tmp_path / "a.npy", signals)
    recording, loaded = open_recording(tmp_path / "a.npy"), read(tmp_path / "a.npy")
    assert recording.is_lazy
    np.testing.assert_array_equal(recording.window(50, 60), signals[:, 50:60])
    np.save(tmp_path / "a.npy", signals[:2])
    np.testing.assert_array_equal(loaded.data, signals)
    with pytest.raises(InputError, match="changed"):
        recording.window(0, 10)


@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
def test_the_signals_are_found_among_other_variables(tmp_path, signals, name):
    others = {"Fs": 250, "t": np.arange(200), "A": np.eye(3), "ch_names": ["Fz", "Cz", "Pz"]}
    path = save(tmp_path / name, X=signals, **others)
    recording = read(path)
    np.testing.assert_array_equal(recording.data, signals)
    assert (recording.rate, recording.channel_names) == (250, ("Fz", "Cz", "Pz"))
    with pytest.raises(InputError, match="250 Hz, but rate=100"):
        read(path, rate=100)


@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
def test_one_of_several_must_be_named(tmp_path, signals, name):
    path = save(tmp_path / name, X=signals, S=-signals, cube=np.ones((2, 3, 40)), Z=[1j, 2])
    np.testing.assert_array_equal(read(path, variable="S").data, -signals)
    assert read(path, variable="Z").data.tolist() == [[1j, 2]]
    for variable, message in [
        (None, r"several variables that fit: X \(3, 200\), S"),
        ("Y", "no variable 'Y'. It holds X"),
        ("cube", r"\(2, 3, 40\), but .* \(channels, samples\)"),
    ]:
        with pytest.raises(InputError, match=message):
            read(path, variable=variable)


def test_a_matlab_struct_of_trials(tmp_path, signals):
    trials = np.empty(2, object)
    trials[:] = signals[:, :80], signals[:, 80:]
    labels = np.array(["Fz", "Cz", "Pz"], object)
    recording = read(save(tmp_path / "a.mat", ft={"trial": trials, "fsample": 50, "label": labels}))
    np.testing.assert_array_equal(recording.data, signals)
    assert (recording.rate, recording.channel_names) == (50, tuple(labels))
    assert recording.spans == ((0, 80), (80, 200))


class Marker:
    """Makes a file when it is unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(tmp_path, signals):
    pickled = np.array([Marker(tmp_path / "unpickled")])
    np.save(tmp_path / "a.npy", pickled)
    with pytest.raises(InputError, match="pickled"):
        read(tmp_path / "a.npy")
    assert read(save(tmp_path / "a.npz", X=signals, info=pickled)).n_channels == 3
    assert not (tmp_path / "unpickled").exists()


def test_impossible_sizes_are_refused(tmp_path, signals):
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (4, 10**12)}
    np.lib.format.write_array_header_1_0(header, claim)
    (tmp_path / "a.npy").write_bytes(header.getvalue())
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("x.npy", header.getvalue())
    content = save(tmp_path / "a.mat", s={"x": signals}).read_bytes()
    shapes = struct.pack("<2i", 3, 200), struct.pack("<2i", 10**6, 10**6)
    (tmp_path / "a.mat").write_bytes(content.replace(*shapes))
    for name in ("a.npy", "a.npz", "a.mat"):
        with pytest.raises(InputError, match=r"claims (the )?shape"):
            read(tmp_path / name)


@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
def test_damage_gets_a_message(tmp_path, rng, signals, name):
    path = save(tmp_path / name, x=signals[:, :40], fs=100)
    content = np.frombuffer(path.read_bytes(), np.uint8)
    for length in (1, 100, 500):
        content[:length].tofile(path)
        with pytest.raises(InputError, match="truncated"):
            read(path)
    for position in rng.integers(128, 200, size=40):
        np.where(np.arange(len(content)) == position, np.uint8(255), content).tofile(path)
        with suppress(InputError):
            assert read(path).data.shape == (3, 40)


def test_matlab_7_3(tmp_path, signals):
    h5py, _ = pytest.importorskip("h5py"), pytest.importorskip("pymatreader")

    def put(group, name, value, kind="double"):
        dataset = group.create_dataset(name, data=np.atleast_2d(value).T)
        dataset.attrs["MATLAB_class"] = np.bytes_(kind)
        return dataset.ref

    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        struct, cells = file.create_group("EEG"), file.create_group("#refs#")
        put(struct, "data", signals), put(struct, "srate", 250.0)
        names = [put(cells, n, np.uint16([*map(ord, n)]), "char") for n in ("Fz", "Cz", "Pz")]
        put(struct, "labels", np.array(names, h5py.ref_dtype), "cell")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    recording = read(path)
    np.testing.assert_array_equal(recording.data, signals)
    assert (recording.rate, recording.channel_names) == (250, ("Fz", "Cz", "Pz"))
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(InputError, match="truncated"):
        read(path)


def test_a_real_matlab_file(real_data):
    path = real_data / "eeg/sub10.mat"
    np.testing.assert_array_equal(read(path, variable="sim10_con").data, loadmat(path)["sim10_con"])
