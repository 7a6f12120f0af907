import numpy as np
import pytest

import bsstoolkit as bss
from bsstoolkit.sound import room
from bsstoolkit.sound.moving import fitting, segments
from bsstoolkit.sound.moving.segments import Blocks, plan

RATE = 4000
SECONDS = np.arange(16 * RATE) / RATE


def separate(images, n_sources=2, **options):
    return bss.separate(images.sum(axis=0), RATE, n_sources=n_sources, model="room", **options)


def stretches(mixture, n_sources=2):
    return Blocks(bss.Recording(mixture, RATE), RATE).stretches(n_sources)


@pytest.fixture(scope="module")
def crossing(speech, jump):
    """At 7.3 s each goes to the other's side, so that only their voices tell who is who."""
    return np.array([jump(speech[0], -1.2, 0.6, 7.3), jump(speech[1], 1.2, -0.6, 7.3)])


@pytest.fixture(scope="module")
def result(crossing):
    return separate(crossing)


def test_talkers_who_jump_stay_in_their_sources(result, crossing, snr):
    assert snr(result.sources, crossing) > 14
    np.testing.assert_allclose(result.movements, [(7.3, 7.3)], atol=0.2)
    assert "at 7." in repr(result)
    assert not result.warnings
    recording = bss.Recording(crossing.sum(axis=0), RATE)
    once = room.fit(recording, n_sources=2, solver="fast", random_state=0, microphone=0)
    assert snr(once.sources(recording.data), crossing) < 8


def test_windows_join_with_no_seam_and_images_add_up(result, crossing):
    for start, stop in ((0, 999), (28_001, 31_000), (60_000, 64_000)):
        window = result.window(result.mixing_model.sources, start, stop)
        np.testing.assert_allclose(window, result.sources[:, start:stop], atol=1e-9)
    np.testing.assert_allclose(result.images().sum(axis=0), crossing.sum(axis=0), atol=1e-3)


def test_the_movements_are_saved_and_belong_to_one_recording(result, crossing, snr, tmp_path):
    result.save(tmp_path / "fit.npz")
    loaded, mixture = bss.load(tmp_path / "fit.npz"), crossing.sum(axis=0)
    assert loaded.movements == result.movements
    np.testing.assert_allclose(loaded.apply(mixture), result.sources, atol=1e-9)
    with pytest.warns(bss.ResultWarning, match="last places"):
        other = loaded.on(mixture[:, 8 * RATE :])
    assert not other.movements
    assert snr(other.sources, crossing[..., 8 * RATE :]) > 14


def test_places_with_one_voice_are_counted_once(speech, seat, jump, snr):
    images = np.array([jump(speech[0], -1.2, 0, 8), seat(speech[1], 1.2)])
    with pytest.warns(bss.ResultWarning, match="Counted 2 sources, which is hard"):
        assert snr(separate(images, None).sources, images) > 14


def test_twins_who_take_turns_are_counted_as_two(speech, seat):
    first = SECONDS % 8 < 4
    result = separate(np.array([seat(speech[0] * first, -1), seat(speech[0] * ~first, 1)]), None)
    assert (len(result.sources), result.movements) == (2, ())


def test_twins_who_jump_together_get_a_warning(speech, jump):
    twin = np.roll(speech[0], 3 * RATE)
    with pytest.warns(bss.ResultWarning, match="who is who after the movement at 8 s"):
        separate(np.array([jump(speech[0], -1.5, -0.5, 8), jump(twin, 1.5, 0.5, 8)]))


def test_a_talker_who_is_alone_for_a_while_is_not_split(speech, seat, jump, snr):
    walker = jump(speech[0] * (SECONDS < 5), -1.5, -0.5, 2.5) + seat(speech[0] * (SECONDS > 7), 0.4)
    images = np.array([walker, seat(speech[1] * (SECONDS > 7), 1.5)])
    sources = separate(images).sources
    order = np.argmax(images[:, 0, 8 * RATE :] @ sources[:, 8 * RATE :].T, axis=1)
    assert snr(sources, images, 0, 5, order) > 20


def test_a_walk_is_followed(speech, seat, snr):
    place = np.linspace(0, 6, speech.shape[1])
    stops = [seat(speech[0] * np.maximum(1 - abs(place - k), 0), k / 3 - 1.6) for k in range(7)]
    images = np.array([sum(stops), seat(speech[1], 1.4)])
    result = separate(images, microphone=0)
    assert snr(result.sources, images) > 12
    assert sum(stop - start for start, stop in result.movements) > 8


@pytest.mark.parametrize(
    "speaks",
    [
        [SECONDS > 0, SECONDS > 0],
        [SECONDS % 6 < 3, SECONDS % 6 > 3],
        [SECONDS > 8, SECONDS > 8],
    ],
    ids=["together", "in turns", "after a fan alone"],
)
def test_still_talkers_are_not_cut(speech, seat, speaks, rng):
    dry = [*(speech * speaks), 0.3 * rng.standard_normal(len(SECONDS))]
    assert len(stretches(sum(map(seat, dry, (-1.2, 1.2, 0))))) == 1


@pytest.mark.filterwarnings("ignore:The sources are probably still mixed")
def test_a_talker_who_starts_late_in_noise_has_not_moved(speech, seat, rng):
    dry = [*(speech * [SECONDS < 9, SECONDS > 7]), 0.3 * rng.standard_normal(len(SECONDS))]
    assert separate(np.array(list(map(seat, dry, (-1.2, 1.2, 0))))).movements == ()


def test_a_long_recording_is_cut_to_the_block_from_a_sample(speech, seat, jump, monkeypatch):
    monkeypatch.setattr(segments, "MOST_BLOCKS", 48)
    dry = np.tile(speech, 10)
    found = stretches(jump(dry[0], -1.2, 0, 101) + seat(np.roll(dry[1], 7777), 1.2))
    assert [start / RATE for (start, _), _ in found] == pytest.approx([0, 101], abs=1)


def test_windows_cover_a_walk_and_lengthen_to_bound_the_memory():
    pieces = [((k * 3 * RATE, (k + 1) * 3 * RATE), False) for k in range(4800)]
    spans = np.array([window.span for window in plan(pieces, RATE)])
    assert (spans[0, 0], spans[-1, 1]) == (0, pieces[-1][0][1])
    assert (spans[1:, 0] < spans[:-1, 1]).all()
    with pytest.warns(bss.ResultWarning, match="cut the recording into 2 parts"):
        fewer = fitting._affordable_plan(pieces, bss.Recording(np.eye(2), RATE), RATE)
    assert len(fewer) < len(spans)
