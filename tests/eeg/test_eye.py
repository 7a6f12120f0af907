import mne
import numpy as np
import pytest

import bsstoolkit as bss
from bsstoolkit.errors import collect_warnings
from bsstoolkit.io.eeg.objects import as_raw


def blink(times):
    return 150 * np.exp(-((times / 0.08) ** 2))


@pytest.fixture(scope="module")
def blinks(scene):
    return (scene.around("Fp1", 0.9) + scene.around("Fp2", 0.9)) * scene.events(blink, 5.3)


@pytest.mark.filterwarnings("ignore:Removing 1 of the 2 sources", "ignore:Most of the signal")
def test_two_channels_keep_their_brain_unless_sources_go_whole(scene, blinks):
    data, names, between = (scene.brain + blinks)[:2], scene.names[:2], slice(740, 980)
    gentle, whole = scene.clean(data, names), scene.clean(data, names, whole=True)
    assert scene.left(gentle, blinks[:2], slice(2)) < 0.15
    np.testing.assert_allclose(gentle.cleaned[:, between], data[:, between], atol=1e-7)
    assert np.linalg.matrix_rank(np.diff(whole.cleaned), rtol=1e-6) == 1
    assert "1 of the 2 sources whole" in " ".join(whole.warnings)


def test_constant_blinking_is_found(scene):
    starts = np.cumsum(np.random.default_rng(1).uniform(0.35, 0.7, 60))
    blinks = scene.around("Fp1", 0.9) * 1e-6 * blink(scene.times - starts[:, None]).sum(axis=0)
    blinks -= blinks.mean(axis=1, keepdims=True)
    cleaning = scene.clean(scene.brain + blinks, ())
    assert "constant peaks shaped like blinks" in repr(cleaning)
    assert scene.left(cleaning, blinks) < 0.5


def test_a_jaw_that_moves_the_cap_is_not_the_eyes(scene, rng):
    tugs = (scene.around("F7", 0.5) + scene.around("F8", 0.5)) * scene.events(blink, 5.3)
    effort = scene.events(lambda t: 60 * np.exp(-((t / 0.7) ** 6)), 5.3)
    jaw = rng.normal(0, 0.5, (19, 6)) @ (effort * rng.standard_normal((6, len(effort))))
    assert scene.clean(scene.brain + tugs + jaw).kinds == ("muscle",)


@pytest.mark.parametrize("typed", [False, True])
def test_frontal_channels_that_serve_as_the_eog_are_cleaned(scene, blinks, typed):
    types = ("eog",) * 2 * typed + ("eeg",) * (19 - 2 * typed)
    recording = bss.Recording(scene.brain + blinks, scene.rate, scene.names, channel_types=types)
    with collect_warnings(silent=True):
        cleaning = bss.clean(recording, eog=None if typed else ["Fp1", "Fp2"])
    assert scene.left(cleaning, blinks) < 0.15


@pytest.mark.filterwarnings("ignore:Most channels are far too large")
def test_one_glitch_does_not_save_the_blinks(scene, blinks, rng):
    data = scene.brain + blinks
    data[:, 800:1000] += 5e-3 * rng.standard_normal((19, 200))
    cleaning = scene.clean(data)
    assert "BAD_glitch" in " ".join(cleaning.warnings)
    assert (cleaning.cleaned - scene.brain)[:, 2000:].std() < 0.15 * blinks.std()


@pytest.mark.parametrize("mark", ["BAD_blink", "BAD"])
def test_marked_blinks_are_removed_or_else_mentioned(scene, blinks, mark):
    raw = as_raw(bss.Recording(scene.brain + blinks, scene.rate, scene.names))
    raw.set_annotations(mne.Annotations(np.arange(1.3, 28.5, 5.3), 0.8, mark))
    with collect_warnings(silent=True):
        cleaning = bss.clean(raw)
    if mark == "BAD":
        assert "name them BAD_blink" in " ".join(cleaning.warnings)
    else:
        assert (cleaning.cleaned.get_data() - scene.brain).std() < 0.15 * blinks.std()


def test_the_drift_of_one_electrode_reaches_no_other(scene, blinks):
    data = scene.brain + blinks
    data[0] += 1e-4 * scene.times
    assert (scene.clean(data).cleaned - scene.brain)[1:].std() < 0.15 * blinks.std()


def test_auxiliary_channels_stay_out_of_the_fit(scene, blinks, rng):
    extra = ("CQ_AF3", "EQ_OVERALL", "POL X1", "POL $A1")
    data = np.vstack([scene.brain + blinks, rng.standard_normal((4, len(scene.times)))])
    cleaned = scene.clean(data, (*scene.names, *extra)).cleaned
    np.testing.assert_array_equal(cleaned, np.vstack([scene.clean(data[:19]).cleaned, data[19:]]))
