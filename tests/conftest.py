import os
import shlex
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly
from threadpoolctl import threadpool_limits

import bsstoolkit as bss


def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("prints_warnings"):
            item.add_marker(pytest.mark.filterwarnings("always::bsstoolkit.ResultWarning"))


@pytest.fixture(scope="session", autouse=True)
def one_thread_a_worker():
    """Workers that share the cores would slow each other down with BLAS threads."""
    with threadpool_limits(1 if "PYTEST_XDIST_WORKER" in os.environ else None):
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings that docs/benchmarks.md describes."""
    folder = os.environ.get("BSSTOOLKIT_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real recordings: set BSSTOOLKIT_DATA to their folder")
    return Path(folder)


@pytest.fixture(scope="session")
def talkers():
    """Two voices: six seconds at 8 kHz."""
    return resample_poly(bss.datasets.voices().data[:2, :96_000], 1, 2, axis=1)


@pytest.fixture(scope="session")
def mixtures(talkers):
    """The two talkers mixed as each model expects, by the model's name."""
    echoes = bss.simulate.random_filters(2, (600, 600))
    echoes *= 0.04 * np.exp(-np.arange(600) / 120)[:, None, None]
    echoes[[0, 3, 2, 0], [0, 1, 0, 1], [0, 0, 1, 1]] = 1  # the direct paths
    filters = {
        "instantaneous": np.array([[[0.9, 0.4], [0.3, 0.8]]]),
        "convolutive": bss.simulate.random_filters(4, (3, 3)),
        "room": echoes,
    }
    return {name: bss.simulate.mix(talkers, h, snr=60) / 8 for name, h in filters.items()}


@pytest.fixture(scope="session")
def separations(mixtures):
    return {name: bss.separate(x, 8000, model=name, n_sources=2) for name, x in mixtures.items()}


@pytest.fixture(params=["instantaneous", "convolutive", "room"])
def model(request):
    return request.param


@pytest.fixture
def user_folder(tmp_path, monkeypatch, talkers, mixtures):
    """The working folder, with two talkers in a room and each alone."""
    monkeypatch.chdir(tmp_path)
    soundfile.write("talk.wav", mixtures["room"].T, 8000)
    soundfile.write("panned.wav", mixtures["instantaneous"].T, 8000)
    soundfile.write("alice.wav", talkers[0], 8000)
    soundfile.write("bob.wav", talkers[1], 8000)
    return tmp_path


@pytest.fixture
def cli(capsys):
    """Run a command line here, and return its status, output and messages."""

    from bsstoolkit.cli import main

    def run(line):
        status = main(shlex.split(line))
        return (status, *capsys.readouterr())

    return run
