"""The scripts in examples/ run as a user would run them, and give what they promise."""

import runpy
import sys
from pathlib import Path

import mne
import pytest

import bsstoolkit as bss

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def example(monkeypatch, user_folder):
    """Run a script, and return its variables."""

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        with mne.use_log_level("warning"):  # undoes a script's own setting
            return runpy.run_path(str(EXAMPLES / name))

    return run


def test_the_conversation_tutorial(example):
    script = example("tutorial_conversation.py")
    assert len(list(Path("voices").glob("*.wav"))) == 2
    assert (script["after"].sdr > script["before"].sdr + 8).all()


def test_the_eeg_tutorial_brings_the_evoked_response_nearer_the_truth(example, monkeypatch):
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    before, after, true = (
        x.get_data("Fp1") for x in example("tutorial_eeg.py")["averages"].values()
    )
    assert (after - true).std() < 0.5 * (before - true).std()


def test_ground_truth(example):
    script = example("ground_truth.py")
    assert script["before"].correlation.min() < 0.8
    assert script["after"].correlation.min() > 0.99


@pytest.mark.parametrize("file", [None, "eeg/S001R03.edf"])
def test_eeg_blinks(example, request, file):
    arguments = [request.getfixturevalue("real_data") / file] if file else []
    script = example("eeg_blinks.py", *arguments)
    assert script["after"].std() < 0.6 * script["before"].std()


def test_foetal_ecg_finds_both_simulated_hearts(example):
    pulses = {len(group): pulse for group, pulse in example("foetal_ecg.py")["pulses"].items()}
    assert pulses == pytest.approx({3: 80, 2: 140}, abs=2)


@pytest.mark.filterwarnings("ignore:.*left out column")
def test_foetal_ecg_finds_a_real_foetus_and_its_mother(example, real_data):
    pulses = example("foetal_ecg.py", real_data / "ecg/FOETAL_ECG.dat")["pulses"]
    mother, foetus = sorted(pulses, key=pulses.get)
    assert len(mother) >= 3
    assert len(foetus) == 2
    assert (pulses[mother], pulses[foetus]) == pytest.approx((81, 134), abs=3)


def test_the_papers_tutorial(example):
    script = example("tutorial_paper.py")
    assert script["found"].partition == (6, 6, 6)
    assert script["scores"].correlation.min() > 0.995


@pytest.mark.filterwarnings("ignore:The filters from the paper's steps alone")
def test_a_solver_of_ones_own_decides_the_result(example):
    correlations = example("own_solver.py")["correlations"]
    assert min(correlations["default"]) > 0.97
    assert correlations["one pencil"][0] < 0.8 < correlations["one pencil"][-1]


def test_qpsk_through_multipath(example):
    assert example("qpsk_multipath.py")["errors"] == [0, 0, 0]


def test_tutorial_bleed(example):
    script = example("tutorial_bleed.py")
    host, answer = bss.read("episode/host.flac").data[0], slice(160_000, 250_000)
    assert host[answer].std() < 0.05 * script["tracks"][0, answer].std()
    assert min(script["result"].removed) > 25


def test_live_stream(example):
    assert example("live_stream.py")["scores"].sir.min() > 12
