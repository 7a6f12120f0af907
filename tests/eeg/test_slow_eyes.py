"""The eyes below 0.5 Hz, where an electrode's drift lies too."""

import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

import bsstoolkit as bss


@pytest.fixture(scope="module")
def eeg():
    return bss.simulate.simulate_eeg(40, heart=False)


def left(eeg, eyes):
    """What cleaning leaves of the eyes."""
    recording = bss.Recording(eeg.brain + eyes, 128, eeg.recording.channel_names)
    return bss.clean(recording).cleaned - eeg.brain


def test_the_dip_that_a_high_pass_puts_around_blinks_goes_with_them(eeg):
    eyes = sosfiltfilt(butter(2, 0.1, "highpass", fs=128, output="sos"), eeg.eyes)
    assert abs(left(eeg, eyes)[0].mean()) < 0.4 * abs(eeg.eyes[0].mean())


def test_a_slow_wandering_of_the_eyes_goes(eeg):
    wave = np.sin(2 * np.pi * 0.17 * np.arange(eeg.eyes.shape[1]) / 128)
    pattern = eeg.eyes[:, eeg.eyes[0].argmax()]
    assert (
        abs(np.polyfit(wave, left(eeg, eeg.eyes + np.outer(pattern, wave))[0], 1)[0])
        < 0.3 * pattern[0]
    )
