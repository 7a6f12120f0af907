import numpy as np
import pytest
from scipy.signal import resample_poly
from threadpoolctl import threadpool_limits

import bsstoolkit as bss
from benchmarks.scenes import line, room_scene
from bsstoolkit.signals import stages
from bsstoolkit.sound.room import spectra


@pytest.mark.parametrize(
    ("n_sources", "n_microphones", "least"),
    [(2, 2, 13), (2, 4, 15), (3, 3, 10), (3, 2, 6), (3, 8, 12)],
)
def test_sources_are_as_the_first_microphone_hears_them(
    n_sources, n_microphones, least, separate, hear, voices, snr
):
    images = hear(voices[:n_sources], n_microphones)
    assert snr(separate(images.sum(axis=0), n_sources=n_sources).sources, images[:, 0]) > least


def test_images_match_and_add_up(result, pair, snr):
    images = result.images()
    assert snr(images[:, 1], pair[:, 1]) > 13
    np.testing.assert_allclose(images[:, 0], result.sources, atol=1e-12)
    np.testing.assert_allclose(images.sum(axis=0), pair.sum(axis=0), atol=1e-4)


def test_another_microphone_keeps_the_order(separate, result, pair):
    other = separate(pair.sum(axis=0), microphone=1)
    np.testing.assert_allclose(other.sources, result.images()[:, 1], atol=1e-12)


@pytest.mark.parametrize(("levels", "seed"), [((1, 0.7), 1), ((1, 0.7), 2), ((0.7, 1), 1)])
def test_the_loudest_comes_first(levels, seed, separate, hear, voices, snr):
    images = hear(voices[:2] * np.array(levels)[:, None])
    first = separate(images.sum(axis=0), random_state=seed).sources[:1]
    assert snr(first, images[[np.argmax(levels)], 0]) > 13


def test_threads_change_nothing(separate, pair, result):
    with threadpool_limits(2):
        np.testing.assert_allclose(separate(pair.sum(axis=0)).sources, result.sources, atol=1e-6)


@pytest.mark.parametrize("rate", [22_050, 48_000])
def test_frames_follow_the_rate(rate, separate, hear, voices, snr):
    images = hear(resample_poly(voices[:2], rate, 8000, axis=1), rate=rate)
    found = separate(images.sum(axis=0), rate)
    assert 0.15 < 2 * len(found.demixing) / rate < 0.3
    assert snr(found.sources, images[:, 0]) > 13


def test_a_fit_suits_other_talkers_in_the_same_places(result, hear, voices, snr):
    images = hear(voices[[2, 0]] * [[0.01], [0.02]])
    assert snr(result.apply(images.sum(axis=0)), images[:, 0]) > 9


def test_chunks_equal_the_whole(result, pair, monkeypatch):
    whole = result.sources
    monkeypatch.setattr(stages, "CHUNK_VALUES", 2000)
    monkeypatch.setattr(stages, "OVERLAP_RATIO", 3)
    np.testing.assert_allclose(result.apply(pair.sum(axis=0)), whole, atol=1e-12)


def test_a_bounded_sample_finds_a_latecomer(separate, hear, voices, snr, monkeypatch):
    monkeypatch.setattr(spectra, "MOST_FRAMES", 120)
    dry = np.tile(voices[:2], 6)
    dry[1, : 4 * voices.shape[1]] = 0
    images = hear(dry)
    assert snr(separate(images.sum(axis=0)).sources, images[:, 0]) > 10


@pytest.mark.parametrize(("n_sources", "n_microphones"), [(2, 2), (2, 4), (3, 4)])
def test_sources_are_counted(n_sources, n_microphones, separate, hear, voices):
    found = separate(hear(voices[:n_sources], n_microphones).sum(axis=0), n_sources=None)
    assert (len(found.groups), found.warnings) == (n_sources, ())


@pytest.mark.parametrize("n_sources", [1, 3])
def test_a_doubtful_count_warns(n_sources, separate, hear, voices):
    with pytest.warns(bss.ResultWarning, match="n_sources"):
        found = separate(hear(voices[:n_sources]).sum(axis=0), n_sources=None)
    assert len(found.groups) == n_sources


def test_the_papers_solvers_are_not_ignored_in_silence(separate, pair):
    with pytest.warns(bss.ResultWarning, match="greedy solver was not used"):
        separate(pair.sum(axis=0), solver="greedy")


def test_a_measured_room(real_data):
    scene = room_scene("office", 3, line([1, 3], 2, 8))
    found = bss.separate(scene.mixture, scene.rate)
    assert (found.model, len(found.groups)) == ("room", 2)
    assert bss.compare(found, scene.images[:, 0]).sdr.mean() > 10
