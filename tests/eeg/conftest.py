import numpy as np
import pytest

import bsstoolkit as bss
from bsstoolkit.simulate.eeg import ELECTRODES, simulate_eeg


class Scene:
    """Half a minute of simulated EEG at 200 Hz, whose parts a test adds to the brain."""

    rate, names = 200, tuple(ELECTRODES)

    def __init__(self):
        self.parts = simulate_eeg(30, self.rate, muscle=True, mains=True, electrode=True)
        self.brain = self.parts.brain
        self.times = np.arange(self.brain.shape[1]) / self.rate

    def clean(self, data, names=names, **options):
        return bss.clean(bss.Recording(data, self.rate, names), **options)

    def left(self, cleaning, part, rows=slice(None)):
        """The error that remains, as a share of the part that was added."""
        return np.linalg.norm(cleaning.cleaned - self.brain[rows]) / np.linalg.norm(part)

    def around(self, name, width):
        """A scalp map that falls off from one electrode."""
        down, turn = np.radians(list(ELECTRODES.values())).T
        places = np.c_[np.sin(down) * np.sin(turn), np.sin(down) * np.cos(turn), np.cos(down)]
        distances = np.linalg.norm(places - places[self.names.index(name)], axis=1)
        return np.exp(-((distances[:, None] / width) ** 2))

    def events(self, wave, every):
        """A wave in microvolts, repeated."""
        return 1e-6 * sum(wave(self.times - time) for time in np.arange(1.7, 28.5, every))


@pytest.fixture(scope="package")
def scene():
    return Scene()
