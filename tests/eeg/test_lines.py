"""Mains is what behaves like mains. Other spectral lines stay, and are named."""

import numpy as np
import pytest

import bsstoolkit as bss
from benchmarks.cleaning_measures import band, kept


def tone(scene, hertz, place="Cz", size=8e-6):
    return size * scene.around(place, 0.8) * np.sin(2 * np.pi * hertz * scene.times)


@pytest.mark.parametrize(("period", "duration"), [(3, 1.5), (5, 0.5), (10, 5)])
def test_a_line_that_comes_and_goes_is_brain_even_at_50_hz(scene, period, duration):
    response = tone(scene, 50) * (scene.times % period < duration)
    np.testing.assert_array_equal(
        scene.clean(scene.brain + response).cleaned, scene.brain + response
    )


def test_a_response_beside_the_mains_stays_and_is_named(scene):
    response = tone(scene, 47.5, size=3e-6)
    cleaning = scene.clean(scene.brain + scene.parts.mains + response)
    assert "not the mains: a narrow peak in the spectrum at 47.5 Hz" in repr(cleaning)
    assert kept(cleaning.cleaned - scene.brain, response) > 0.95
    assert (cleaning.cleaned - scene.brain - response).std() < 0.1 * scene.parts.mains.std()


def test_another_line_is_named_and_goes_if_it_is_given_as_the_mains(scene):
    hum = tone(scene, 16.7, size=4e-5)
    cleaning = scene.clean(scene.brain + hum)
    assert "16.7 Hz" in repr(cleaning)
    assert not cleaning.kinds
    assert scene.left(scene.clean(scene.brain + hum, mains=16.7), hum) < 0.15


def test_protected_frequencies_lose_nothing_to_mains_or_muscle(scene):
    data = scene.brain + scene.parts.muscle + tone(scene, 50)
    plain, protected = scene.clean(data), scene.clean(data, protect=[50, 31])
    assert (plain.kinds, protected.kinds) == (("muscle", "mains"), ("muscle",))
    for hertz in (50, 31):
        usual, spared = (
            band(c.cleaned - data, 200, hertz - 0.3, hertz + 0.3) for c in (plain, protected)
        )
        assert spared[:, 600:-600].std() < 0.05 * usual[:, 600:-600].std()


def test_mains_with_a_new_map_after_the_fit_goes_too(scene):
    cleaning, hum = scene.clean(scene.brain + scene.parts.mains), scene.parts.mains[::-1]
    assert (cleaning.apply(scene.brain + hum) - scene.brain).std() < 0.1 * hum.std()


def test_cleaning_does_not_raise_the_rank(scene, rng):
    basis = np.linalg.qr(rng.standard_normal((30, 19))).Q
    data = basis @ (scene.brain + scene.parts.mains + scene.parts.muscle)
    cleaning = bss.clean(data, scene.rate, frontal="1", remove=["mains", "muscle", "electrode"])
    assert "mains" in cleaning.kinds
    assert np.linalg.matrix_rank(cleaning.cleaned, rtol=1e-7) == 19
