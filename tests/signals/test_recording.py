import numpy as np
import pytest

from bsstoolkit import InputError, Recording

RAMP = np.arange(1000) * np.array([[1], [-1]])


def test_excerpts_cover_the_spans_and_cross_no_edge():
    pieces = Recording(RAMP, spans=((0, 250), (400, 520))).excerpts(100)
    ends = [(piece[0, 0], piece[0, -1]) for piece in pieces]
    assert ends == [(0, 99), (100, 199), (200, 249), (400, 499), (500, 519)]


def test_few_excerpts_spread_over_the_whole():
    assert [piece[0, 0] for piece in Recording(RAMP).excerpts(10, 4)] == [120, 370, 620, 870]


def test_views_fetch_the_right_samples():
    view = Recording(RAMP, 10, ("a", "b")).pick([1]).minus(np.array([5.0]))
    assert view.channel_names == ("b",)
    np.testing.assert_array_equal(view.loaded().data, RAMP[1:] - 5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, 2, 3], [1, 2]],), "differ in length"),
        ((RAMP.astype(str),), "array of numbers"),
        ((RAMP[None],), "channels, samples"),
        ((np.zeros((5000, 2)),), "transpose"),
        ((RAMP, 0), "rate"),
        ((RAMP, 10, ("a", "a")), "name of its own"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        Recording(*arguments)


@pytest.mark.parametrize(
    ("details", "cause"),
    [
        ({"channel_types": ("eeg",)}, "types"),
        ({"bads": "1"}, "bads"),
        ({"bads": ("Fp1",)}, "bads"),
        ({"spans": ((90, 120),)}, "spans"),
        ({"spans": ((0, 50), (40, 60))}, "spans"),
    ],
)
def test_details_that_do_not_fit_the_samples_are_refused(details, cause):
    with pytest.raises(InputError, match=cause):
        Recording(np.zeros((2, 100)), **details)
