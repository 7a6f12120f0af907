"""Brain activity that stands out as artefacts do, and must stay."""

import numpy as np
import pytest

import bsstoolkit as bss


def bump(times, width):
    return np.exp(-((times / width) ** 2))


def spike(t):
    return -100 * bump(t, 0.018) + 30 * bump(t - 0.05, 0.03) - 50 * bump(t - 0.2, 0.07)


def k_complex(t):
    return -120 * bump(t, 0.12) + 80 * bump(t - 0.4, 0.22)


# Where each is strongest, how far it spreads, its wave, and the seconds between two.
EVENTS = {
    "spikes": ("T7", 0.5, spike, 3.1),
    "spikes at one electrode": ("O2", 0.1, spike, 3.1),
    "spindles": ("Cz", 1, lambda t: 40 * bump(t, 0.35) * np.sin(2 * np.pi * 13 * t), 4.3),
    "K-complexes": ("Fz", 1.1, k_complex, 7.3),
    "alpha bursts": ("O1", 1, lambda t: 60 * bump(t, 0.6) * np.sin(2 * np.pi * 10 * t), 5.3),
    "evoked responses": ("Pz", 1, lambda t: 20 * bump(t - 0.2, 0.09) - 10 * bump(t, 0.03), 1.3),
}


@pytest.mark.parametrize("name", EVENTS)
def test_it_stays_while_artefacts_go(scene, name):
    place, width, wave, every = EVENTS[name]
    events, parts = scene.around(place, width) * scene.events(wave, every), scene.parts
    cleaning = scene.clean(scene.brain + events + parts.eyes + parts.mains + parts.electrode)
    assert cleaning.kinds == ("eye", "mains", "electrode")
    assert np.vdot(cleaning.cleaned - scene.brain, events) > 0.9 * np.vdot(events, events)


@pytest.mark.parametrize(
    ("place", "wave", "every"),
    [("Fp1", spike, 3.1), ("Fp1", k_complex, 7.3), ("T7", spike, 0.9)],
    ids=["frontal spikes", "frontal K-complexes", "periodic discharges"],
)
def test_it_is_not_taken_for_the_eyes_or_the_heart(scene, place, wave, every):
    data = scene.brain + scene.around(place, 0.8) * scene.events(wave, every)
    np.testing.assert_array_equal(scene.clean(data).cleaned, data)


def test_the_noise_of_the_amplifier_is_no_muscle(scene, rng):
    data = scene.brain + 3e-6 * rng.standard_normal(scene.brain.shape)
    np.testing.assert_array_equal(scene.clean(data).cleaned, data)


def test_nor_is_the_flat_noise_of_meg_sensors_with_no_brain(rng):
    noise = bss.Recording(
        1e-12 * rng.standard_normal((3, 20_000)), 1000, channel_types=("grad",) * 3
    )
    assert not bss.clean(noise, frontal="1").kinds


def test_discharges_are_not_offered_as_a_heart_that_an_irregular_ecg_contradicts(scene, rng):
    data = scene.brain + scene.around("Cz", 2) * scene.events(lambda t: 70 * bump(t, 0.018), 0.9)
    assert "heart" in scene.clean(data).kinds  # with no ECG, they are just like one
    ecg = sum(1e-3 * bump(scene.times - t, 0.018) for t in np.cumsum(rng.uniform(0.4, 1.2, 40)))
    ecg[3000:3100] += 0.05 * rng.standard_normal(100)  # a movement
    cleaning = scene.clean(np.vstack([data, ecg]), (*scene.names, "ECG"))
    assert "heart" not in [verdict.kind for verdict in cleaning.verdicts]
