import numpy as np
import scipy.io

import bsstoolkit as bss


def test_the_two_dimensions_of_the_eyes_are_one_group(fitted, real_data):
    variables = scipy.io.loadmat(real_data / "eeg/sub10.mat")
    data, truth = variables["sim10_con"].astype(float), variables["sim10_resampled"]
    model = fitted(data, 200)
    assert model.groups[0] == (0, 1)
    assert np.linalg.norm(data - model.image(data, 0) - truth) < 0.5 * np.linalg.norm(truth)


def test_an_unfiltered_eeg_keeps_its_rank_and_shows_its_blinks(fitted, real_data):
    recording = bss.read(real_data / "eeg/S001R03.edf")
    model = fitted(recording)
    assert model.demixing.shape == (64, 64)
    assert max(map(len, model.groups)) <= 8
    frontal = recording.data[recording.channel_names.index("Fpz.")]
    assert np.corrcoef(frontal, model.sources(recording.data)[0])[0, 1] > 0.8
