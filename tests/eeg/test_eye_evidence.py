"""What tells the eyes from frontal brain activity, in each kind of montage."""

from itertools import pairwise

import mne
import numpy as np
import pytest

import bsstoolkit as bss
from benchmarks import harm
from benchmarks.planted import band

EIGHT = ("Fp1", "Fp2", "T7", "C3", "C4", "T8", "O1", "O2")


def bump(times, width):
    return np.exp(-((times / width) ** 2))


def eye_verdicts(cleaning):
    return [verdict for verdict in cleaning.verdicts if verdict.kind == "eye"]


@pytest.fixture(scope="module")
def fitted(scene):
    return scene.clean(scene.brain + scene.parts.eyes)


@pytest.fixture(scope="module")
def blink_map(scene):
    return (peak := scene.parts.eyes[:, scene.parts.eyes[:2].sum(axis=0).argmax()]) / peak.max()


@pytest.mark.parametrize("montage", ["F3", "average", "bipolar", "positions"])
def test_blinks_and_gaze_go_in_any_montage(scene, montage):
    unit, names = dict(zip(scene.names, np.eye(19), strict=True)), [f"E{k}" for k in range(19)]
    matrix = np.eye(19)
    if montage == "F3":
        matrix, names = np.delete(matrix - unit["F3"], 3, axis=0), [n for n in unit if n != "F3"]
    if montage == "average":
        matrix, names = matrix - 1 / 19, list(scene.names)
    if montage == "bipolar":
        pairs = [pair for chain in harm.CHAINS for pair in pairwise(chain.split())]
        matrix, names = np.array([unit[a] - unit[b] for a, b in pairs]), list(map("-".join, pairs))
    brain, eyes = matrix @ scene.brain, matrix @ scene.parts.eyes
    raw = harm.as_raw(brain + eyes, names, scene.rate)
    if montage == "positions":
        places = mne.channels.make_standard_montage("easycap-M1").get_positions()["ch_pos"]
        places = {new: places[old] for new, old in zip(names, scene.names, strict=True)}
        raw.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    cleaning = bss.clean(raw)
    cleaned = cleaning.cleaned.get_data()
    assert "horizontal gaze" in repr(cleaning)
    assert min(verdict.confidence for verdict in eye_verdicts(cleaning)) > 0.9
    assert (cleaned - brain).std() < 0.15 * eyes.std()
    assert np.linalg.matrix_rank(cleaned, rtol=1e-6) == np.linalg.matrix_rank(matrix)


def test_a_response_under_the_blinks_stays(scene, fitted):
    wave = np.sin(2 * np.pi * 3 * scene.times) * (scene.parts.eyes[:2].sum(axis=0) > 2e-5)
    response = 1e-5 * np.outer(scene.brain[:, 1000] / np.abs(scene.brain[:, 1000]).max(), wave)
    data = bss.Recording(scene.brain + scene.parts.eyes + response, scene.rate, scene.names)
    assert np.vdot(fitted.apply(data) - fitted.cleaned, response) > 0.9 * np.sum(response**2)


def test_a_wave_that_falls_on_one_blink_stays(scene):
    onset = scene.times[scene.parts.eyes[:2].sum(axis=0).argmax()]
    wave = scene.around("P3", 0.6) * 3e-4 * bump(scene.times - onset, 0.1)
    cleaned = scene.clean(scene.brain + scene.parts.eyes + wave).cleaned
    assert np.vdot(cleaned - scene.brain, wave) > 0.9 * np.sum(wave**2)


def test_a_frontal_seizure_that_the_fit_never_saw_stays(scene, fitted):
    wave = 2e-4 * np.sin(2 * np.pi * 3 * scene.times) * bump(scene.times - 15, 5)
    seizure = scene.around("Fz", 1) * wave + scene.around("F7", 0.8) * wave[::-1]
    cleaned = fitted.apply(bss.Recording(scene.brain + seizure, scene.rate, scene.names))
    assert (cleaned - scene.brain - seizure).std() < 0.1 * seizure.std()


def test_a_steady_rhythm_with_the_map_of_a_blink_stays(scene, blink_map):
    rows = [scene.names.index(name) for name in EIGHT]
    delta = np.outer(blink_map, 8e-5 * np.exp(np.sin(2 * np.pi * 1.8 * scene.times)))
    assert not scene.clean((scene.brain + delta)[rows], EIGHT).kinds


def test_on_numbered_channels_one_electrode_is_not_the_eyes(scene):
    swings = np.eye(19)[:, [0]] * scene.events(lambda t: 200 * bump(t, 0.09), 4.3)
    with pytest.warns(bss.ResultWarning, match="near the eyes"):
        assert scene.clean(scene.brain + swings, ()).kinds == ("electrode",)


@pytest.mark.parametrize(
    "wave",
    [lambda t: 200 * bump(t, 0.018), lambda t: 200 * (bump(t, 0.12) - bump(t - 0.3, 0.12))],
    ids=["spikes", "K-complexes"],
)
def test_on_numbered_channels_other_shapes_are_no_blinks(scene, blink_map, wave):
    with pytest.warns(bss.ResultWarning):
        cleaning = scene.clean(scene.brain + np.outer(blink_map, scene.events(wave, 4.3)), ())
    assert "eye" not in cleaning.kinds


def test_what_may_be_brain_is_kept_and_named_until_it_is_asked_for(scene):
    waves = scene.events(lambda t: 150 * bump(t, 0.09), 4.3) * scene.around("Fp1", 0.93)
    waves += 0.3 * waves[0] * scene.around("Fp2", 0.93)
    with pytest.warns(bss.ResultWarning, match="may be brain"):
        cleaning = scene.clean(scene.brain + waves)
    (verdict,) = eye_verdicts(cleaning)
    assert 1 / 3 < verdict.confidence < 0.5
    np.testing.assert_array_equal(cleaning.cleaned, scene.brain + waves)
    assert scene.left(cleaning.choose(remove="eye"), waves) < 0.2


@pytest.mark.parametrize("length", [1, 5, 70])
def test_the_step_takes_any_length_and_leaves_an_offset(fitted, length):
    (step,) = [step for step in fitted._steps if step.kind == "eye"]
    assert np.abs(step.part(np.full((19, length), 0.01))).max() < 1e-9


@pytest.mark.filterwarnings("ignore::bsstoolkit.ResultWarning")
def test_real_seizures_stay_and_a_patient_s_blinks_go(real_data):
    def clean(raw):
        return bss.clean(raw).cleaned

    folder = real_data / "eeg" / "intensive_care"
    assert harm.discharges(clean, folder / "SZ_sample1.mat") > 0.9
    assert harm.discharges(clean, folder / "SZ_sample3.mat", as_bipolar=True) > 0.9
    raw = harm.bipolar(harm.ward(folder / "LRDA_sample3.mat"))
    before, after = (band(x.get_data("Fp1-F3"), 200, 0.5, 10) for x in (raw, clean(raw)))
    assert after.std() < 0.3 * before.std()


@pytest.mark.filterwarnings("ignore::bsstoolkit.ResultWarning")
def test_a_newborn_s_bursts_stay_on_eight_channels(real_data):
    raw = mne.io.read_raw(real_data / "eeg" / "newborn_bursts.edf", verbose="error").crop(55, 115)
    raw.pick([f"EEG {name.replace('T7', 'T3').replace('T8', 'T4')}-Ref" for name in EIGHT])
    assert "eye" not in bss.clean(raw).kinds
