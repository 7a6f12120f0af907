"""Muscle, mains, electrodes and the heart; and all five in MEG and on a dense cap."""

import mne
import numpy as np
import pytest
from scipy.signal import welch

import bsstoolkit as bss
from benchmarks.cleaning_measures import error, meg
from benchmarks.planted import band
from bsstoolkit.eeg import mains
from bsstoolkit.eeg.evidence import FitOptions
from bsstoolkit.io.eeg.objects import as_raw
from bsstoolkit.simulate.eeg import simulate_eeg


@pytest.mark.parametrize(("how", "words"), [(True, "bursts of fast"), ("sustained", "sustained")])
def test_muscle_goes(scene, how, words):
    muscle = simulate_eeg(30, scene.rate, muscle=how).muscle
    cleaning = scene.clean(scene.brain + muscle)
    assert cleaning.kinds == ("muscle",)
    assert words in repr(cleaning)
    assert scene.left(cleaning, muscle) < 0.25


@pytest.mark.parametrize(
    ("rate", "hertz", "lines"), [(500, 50, "50, 100, 150"), (128, 60, "60, 8, 52")]
)
def test_mains_goes_with_its_harmonics_and_leaves_no_hole(rate, hertz, lines):
    eeg = simulate_eeg(30, rate, eyes=False, heart=False, mains=hertz)
    cleaning = bss.clean(eeg.recording)
    assert f"{hertz} Hz interference: narrow peaks in the spectrum at {lines} Hz" in repr(cleaning)
    assert np.linalg.matrix_rank(cleaning.cleaned, rtol=1e-4) == 19
    assert (cleaning.cleaned - eeg.brain).std() < 0.06 * eeg.mains.std()
    after, truth = (welch(x, rate, nperseg=2 * rate)[1] for x in (cleaning.cleaned, eeg.brain))
    assert np.abs(10 * np.log10(after / truth))[:, 90:].max() < 3  # from 45 Hz up


def test_a_rhythm_at_the_frequency_of_an_alias_is_no_alias():
    eeg = simulate_eeg(30, 128, eyes=False, heart=False)
    hum, flicker = np.sin(2 * np.pi * np.outer([60, 8.1], np.arange(30 * 128) / 128))
    _, step = mains.detect(bss.Recording(eeg.brain + 3e-5 * (hum + flicker / 2), 128), FitOptions())
    assert step.lines == pytest.approx([60], abs=0.1)


def test_mains_goes_up_to_the_edges_of_short_epochs(scene):
    raw = as_raw(bss.Recording(scene.brain + scene.parts.mains, scene.rate, scene.names))
    epochs = mne.make_fixed_length_epochs(raw, 1.5, preload=True, verbose="error")
    cleaned = np.hstack(bss.clean(epochs).cleaned.get_data())
    assert (cleaned - scene.brain).std() < 0.15 * scene.parts.mains.std()


@pytest.mark.parametrize("average", [False, True])
def test_pops_go_and_the_reference_stays(scene, average):
    brain, pops = (x - average * x.mean(axis=0) for x in (scene.brain, scene.parts.electrode))
    cleaning = scene.clean(brain + pops)
    assert [verdict.channels for verdict in cleaning.channel_verdicts] == [("C3",), ("P4",)]
    assert (cleaning.cleaned - brain).std() < 0.2 * pops.std()
    assert (np.abs(cleaning.cleaned.sum(axis=0)).max() < 1e-9) == average


def test_a_step_becomes_a_slow_slope(scene):
    data = scene.brain.copy()
    data[4, 3000:] += 3e-4
    cleaned = scene.clean(data).cleaned
    assert np.abs(band(cleaned - scene.brain, scene.rate, 1)).max() < 3e-5
    np.testing.assert_allclose(np.delete(cleaned - data, 4, axis=0), 0, atol=1e-12)


@pytest.mark.filterwarnings("ignore:Dead or flat")
def test_bad_channels_are_named_left_alone_and_marked(scene, rng):
    data = scene.brain + scene.parts.eyes
    data[9], data[12] = 3e-4 * rng.standard_normal(len(scene.times)), 1e-3
    cleaning = bss.clean(raw := as_raw(bss.Recording(data, scene.rate, scene.names)))
    assert set(cleaning.cleaned.info["bads"]) == set(cleaning.bad_channels) == {"Cz", "P7"}
    assert "Cz: unrelated to every other channel" in repr(cleaning)
    assert len(cleaning.separation.sources) == 17
    np.testing.assert_array_equal(cleaning.cleaned.get_data([9, 12]), data[[9, 12]])
    assert not raw.info["bads"]
    assert not bss.clean(raw, remove="eye").cleaned.info["bads"]


def test_the_reference_is_no_bad_channel(scene):
    assert not scene.clean(scene.brain - scene.brain[9]).bad_channels


@pytest.mark.parametrize("seed", range(3))
def test_good_channels_of_a_short_recording_are_not_called_bad(seed):
    assert not bss.clean(simulate_eeg(12, random_state=seed).recording).bad_channels


def test_a_heart_goes_from_a_group_that_is_mostly_brain(scene):
    beats = scene.parts.heart[2]
    heart = np.linspace(0.3, 0.6, 19)[:, None] * beats
    # This rhythm swells with each beat, so the two are grouped.
    swell = np.convolve(beats**2, np.hanning(30), "same")
    rhythm = scene.around("O1", 1) * 2e-4 * np.sqrt(swell / swell.max()) * np.sin(70 * scene.times)
    cleaning = scene.clean(scene.brain + heart + rhythm)
    (verdict,) = [verdict for verdict in cleaning.verdicts if verdict.kind == "heart"]
    assert len(cleaning.separation.groups[verdict.group]) > 1
    assert (cleaning.cleaned - scene.brain - rhythm).std() < 0.5 * heart.std()


@pytest.mark.skipif(
    not hasattr(mne.channels, "read_meg_canonical_info"), reason="this MNE ships no MEG helmet"
)
def test_meg_gets_all_five_kinds():
    with mne.use_log_level("error"):
        raw, parts = meg(30, every=7)
    cleaning = bss.clean(raw)
    assert cleaning.kinds == ("eye", "heart", "muscle", "mains", "electrode")
    signals = (raw.get_data(), cleaning.cleaned.get_data(), parts["brain"])
    before, after, brain = (band(x / parts["unit"], 250, 1) for x in signals)
    assert error(after, brain) < 0.35 * error(before, brain)


@pytest.mark.filterwarnings("ignore:2400 usable samples are few")
def test_a_cap_of_256_channels(scene, rng):
    spread = np.vstack([np.eye(19), rng.dirichlet(np.full(19, 0.1), 237)])
    brain = spread @ scene.brain[:, :2400]  # of low rank, which makes the separation quick
    added = spread @ (scene.parts.eyes + scene.parts.mains)[:, :2400]
    cleaning = scene.clean(brain + added, (*scene.names, *(f"E{k}" for k in range(237))))
    assert (cleaning.cleaned - brain).std() < 0.2 * added.std()
