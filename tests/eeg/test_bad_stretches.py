"""Channels that drop out or come loose never spread to the others, and are marked."""

import pickle

import mne
import numpy as np
import pytest

import bsstoolkit as bss
from bsstoolkit.eeg.faults import scan
from bsstoolkit.errors import collect_warnings
from bsstoolkit.io.eeg.objects import as_raw

OTHERS = np.arange(19) != 3  # all but F3


@pytest.fixture(scope="module")
def blinking(scene):
    return scene.brain + scene.parts.eyes


@pytest.fixture(scope="module")
def fitted(scene, blinking):
    return scene.clean(blinking)


def error(scene, cleaned):
    return (cleaned - scene.brain)[OTHERS].std()


def test_a_channel_that_often_drops_out_is_bad(scene, blinking, fitted):
    data = blinking.copy()
    data[3, scene.times % 10 > 7] = 0
    cleaning = scene.clean(data)
    assert cleaning.bad_channels == ("F3",)
    assert "F3: flat for 3" in repr(cleaning)
    assert error(scene, cleaning.cleaned) < 1.3 * error(scene, fitted.cleaned)


@pytest.mark.parametrize("marked", [False, True])
def test_a_channel_that_comes_loose_after_the_fit_does_not_spread(
    scene, blinking, fitted, rng, marked
):
    data = blinking.copy()
    data[3] += 3e-4 * rng.standard_normal(len(scene.times))
    with collect_warnings(silent=True) as doubts:
        later = fitted.on(bss.Recording(data, scene.rate, scene.names, bads=("F3",) * marked))
    assert [doubt.code for doubt in doubts] == ["dead-channel"] * (not marked)
    assert later.after.bads == ("F3",)
    np.testing.assert_array_equal(later.cleaned[3], data[3])
    assert error(scene, later.cleaned) < 1.2 * error(scene, fitted.cleaned)


def test_nor_does_it_in_a_stream(scene, blinking, fitted, rng):
    data = blinking[:, :1800].copy()
    usual = fitted.stream().process(data)
    data[3] += 3e-4 * rng.standard_normal(1800)
    change = (fitted.stream().process(data) - usual)[OTHERS, 800:]
    assert change.std() < 0.2 * scene.brain.std()


@pytest.fixture(scope="module")
def spoilt(scene, blinking):
    """F3 drops out from 8 to 10 s, and every channel swings wildly at 20 s."""
    data = blinking.copy()
    data[3, 1600:2000] = 0
    data[:, 4000:4200] += 2e-3 * np.sin(20 * scene.times[:200])
    raw = as_raw(bss.Recording(data, scene.rate, scene.names)).crop(1)
    with pytest.warns(
        bss.ResultWarning, match=r"from (6\.9|7\.0) to 9\.\d s at F3|from 1[89]\.\d to 20"
    ):
        return bss.clean(raw.set_annotations(mne.Annotations([2], [0], ["cue"])))


@pytest.mark.parametrize("name", ["out_raw.fif", "out.edf", "out.vhdr", "out.set", None])
def test_what_is_still_bad_is_annotated_in_every_format(spoilt, tmp_path, name):
    raw = spoilt.cleaned
    if name:
        with collect_warnings(silent=True):  # of header fields that the format lacks
            spoilt.write(tmp_path / name)
        raw = mne.io.read_raw(tmp_path / name, verbose="error")
    texts = [text.rpartition("/")[2] for text in raw.annotations.description]
    assert texts[:3] == ["cue", "BAD_flat", "BAD_glitch"]
    np.testing.assert_allclose(raw.annotations.onset[:3] - raw.first_time, [2, 7, 18.6], atol=0.7)
    assert len(spoilt.recording.origin.annotations) == 1


def test_an_array_and_epochs_are_annotated_too(scene, spoilt, tmp_path):
    raw = spoilt.recording.origin
    with collect_warnings(silent=True):
        spoilt.on(raw.get_data()).write(tmp_path / "out_raw.fif")
        epochs = spoilt.apply(mne.make_fixed_length_epochs(raw, 4, preload=True, verbose="error"))
    assert "BAD_flat" in mne.read_annotations(tmp_path / "out_raw.fif").description
    flat = [any(n[2] == "BAD_flat" for n in notes) for notes in epochs.get_annotations_per_epoch()]
    assert np.flatnonzero(flat).tolist() == [1, 2]


def test_interpolation_repairs_a_stretch_and_a_whole_channel(scene, spoilt):
    with collect_warnings(silent=True) as doubts:
        repaired = spoilt.choose(interpolate=True)
    assert [doubt.code for doubt in doubts] == ["large-artefact"]
    truth = scene.brain[3, 1600:2000]
    # The simulated head is a sphere, and MNE 1.10 has only the places on a real head.
    least = 0.7 if "spherical_1005" in mne.channels.get_builtin_montages() else 0.6
    assert np.corrcoef(repaired.cleaned.get_data()[3, 1400:1800], truth)[0, 1] > least

    raw = as_raw(bss.Recording(scene.brain, scene.rate, scene.names, bads=("C3",)))
    cleaned = bss.clean(raw.set_montage("easycap-M1"), interpolate=True).cleaned
    assert not cleaned.info["bads"]
    by_mne = raw.copy().interpolate_bads(verbose="error")
    np.testing.assert_allclose(cleaned.get_data(), by_mne.get_data(), atol=1e-12)


def test_without_positions_it_says_that_it_cannot_interpolate(scene):
    recording = bss.Recording(scene.brain[:8], scene.rate, bads=("3",))
    with pytest.warns(bss.ResultWarning, match="3 cannot be interpolated"):
        cleaning = bss.clean(recording, frontal="1", interpolate=True)
    assert cleaning.after.bads == ("3",)


def test_a_cleaning_can_be_pickled_after_it_was_used(spoilt):
    twin = pickle.loads(pickle.dumps(spoilt))
    np.testing.assert_array_equal(twin.cleaned.get_data(), spoilt.cleaned.get_data())


def test_burst_suppression_is_no_glitch(scene):
    data = scene.brain * np.where(scene.times % 3.5 < 0.6, 3, 0.1)
    assert not scan(bss.Recording(data, scene.rate))
    data[:, 3000:3300] *= 1000
    assert [fault.cause for fault in scan(bss.Recording(data, scene.rate))] == ["glitch"]
