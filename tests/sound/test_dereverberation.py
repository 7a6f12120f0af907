import numpy as np
import pytest

import bsstoolkit as bss
from bsstoolkit.algorithms.wpe import late_part, wpe
from bsstoolkit.sound import dereverberation

RATE = 8000


def ratio(wanted, heard):
    return 10 * np.log10(np.sum(wanted**2) / np.sum((heard - wanted) ** 2))


@pytest.fixture(scope="module", params=[3, 12])
def hall(talkers, request):
    """One talker at microphones of unequal gain: what they hear, its early part, and the fit."""
    filters = bss.simulate.random_filters(request.param, (4000,))
    filters *= 0.1 * np.exp(-np.arange(4000) / 800)[:, None, None]
    filters[:600] = 0
    filters[range(request.param), range(request.param)] = 1
    filters[:, :2] *= [[30], [0.1]]
    heard, early = (bss.simulate.mix(talkers[:1], h) for h in (filters, filters[:600]))
    recording = bss.Recording(heard, RATE)
    return recording, early, dereverberation.fit(recording).stage


def test_wpe_finds_a_planted_predictor(rng):
    early = rng.standard_normal((2, 3, 4000, 2)) @ [1, 1j] * rng.exponential(size=4000)
    filters = rng.standard_normal((3, 2, 2, 2, 2)) @ [0.15, 0.15j]
    heard = early.copy()
    for t in range(4, 4000):
        heard[..., t] += np.einsum("fokc,cfk->of", filters, heard[..., [t - 3, t - 4]])
    found = wpe(heard.astype(np.complex64), 2, 3, np.arange(4000) > 4)
    np.testing.assert_allclose(found, filters, atol=0.02)
    np.testing.assert_allclose((heard - late_part(heard, filters, 3))[..., 4:], early[..., 4:])


def test_late_reverberation_goes_from_every_microphone(hall):
    recording, early, stage = hall
    dry = stage.output(recording).loaded().data
    for wanted, before, after in zip(early, recording.data, dry, strict=True):
        assert ratio(wanted, after) > ratio(wanted, before) + 6


def test_a_window_is_that_of_the_whole(hall):
    recording, _, stage = hall
    whole = stage.window(recording, 0, recording.n_samples)
    part = stage.window(recording, 20_001, 23_000)
    np.testing.assert_allclose(part, whole[:, 20_001:23_000], atol=1e-4 * whole.std())


@pytest.mark.parametrize("name", ["instantaneous", "convolutive"])
@pytest.mark.parametrize("samples", [300, 16_000, None])
def test_a_dry_recording_is_left_alone(mixtures, name, samples):
    assert dereverberation.fit(bss.Recording(mixtures[name][:, :samples], RATE)) is None
