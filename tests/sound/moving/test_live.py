import numpy as np
import pytest

import bsstoolkit as bss

RATE = 4000


def run(mixture, live=None):
    live = live or bss.stream(len(mixture), RATE, n_sources=2)
    return np.hstack([live.process(mixture), live.flush()])[:, live.latency :]


def order(sources, images, start, stop):
    part = slice(start * RATE, stop * RATE)
    return np.argmax(images[:, 0, part] @ sources[:, part].T, axis=1)


@pytest.mark.parametrize("given", [False, True])
def test_a_stream_learns_and_follows_a_change_of_seats(speech, seat, jump, snr, given):
    images = np.array([jump(speech[0], -1.2, 0.3, 7), seat(speech[1], 1.2)])[..., : 13 * RATE]
    mixture = images.sum(axis=0)
    fit = given and bss.separate(mixture[:, : 6 * RATE], RATE, n_sources=2, model="room")
    sources = run(mixture + np.array([[0], [1]]), fit and fit.stream())  # one with an offset
    assert snr(sources, images, 4, 7) > 14
    assert snr(sources, images, 10, 13, order(sources, images, 4, 7)) > 14


def test_sources_keep_their_places_through_pauses(speech, seat, snr, rng):
    seconds = np.arange(32 * RATE) / RATE
    speaks = np.array([seconds < 18, seconds < 6]) | (seconds > 30)
    images = np.array(list(map(seat, np.tile(speech, 2) * speaks, (-1.2, 1.2))))
    sources = run(images.sum(axis=0) + seat(0.05 * rng.standard_normal(len(seconds)), 0))
    before = order(sources, images, 4, 6)
    assert snr(sources, images, 14, 18, before) > 14
    assert snr(sources, images, 30, 32, before) > 14


def test_the_others_carry_on_when_the_first_microphone_dies(speech, seat, snr):
    images = np.array([seat(speech[0], -1.2, 3), seat(speech[1], 1.2, 3)])[..., : 10 * RATE]
    mixture = images.sum(axis=0)
    mixture[0, 5 * RATE :] = 0
    with pytest.warns(bss.ResultWarning, match="Channel 1 went dead"):
        sources = run(mixture)
    assert snr(sources, images[:, 1:], 8, 10, order(sources, images, 3, 5)) > 14
