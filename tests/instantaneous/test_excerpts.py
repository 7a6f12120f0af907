import numpy as np
import pytest

from bsstoolkit.errors import InputError
from bsstoolkit.signals.recording import Recording


def test_offsets_and_drift_do_not_reach_the_fit(fitted, worst, mixture, sources, rng):
    drift = 1e5 + 100 * np.sin(np.outer(rng.uniform(3, 12, 4), np.linspace(0, 1, 10_000)))
    assert worst(fitted(mixture + drift).sources(mixture), sources) > 0.999


@pytest.mark.parametrize("length", [10, 100, 900])
def test_only_the_spans_are_read_and_each_may_have_its_own_offset(
    fitted, worst, mixture, sources, rng, length
):
    spans = [(start, start + length) for start in range(5, 9000, length + 3)]
    damaged = np.full(mixture.shape, np.nan)
    for start, stop in [(0, 2), *spans]:
        damaged[:, start:stop] = mixture[:, start:stop] + 100 * rng.normal(size=(4, 1))
    assert worst(fitted(damaged, spans=[(0, 2), *spans]).sources(mixture), sources) > 0.999


def test_spans_that_are_all_too_short_are_refused(fitted, mixture):
    with pytest.raises(InputError, match="longer epochs"):
        fitted(mixture, spans=[(start, start + 4) for start in range(0, 9000, 4)])


def test_a_long_recording_is_read_in_part_but_from_start_to_end(fitted, worst, mixture, sources):
    starts = []

    def fetch(start, stop):
        starts.append(start)
        return mixture[:, np.arange(start, stop) % 10_000]

    length = 250 * 3600 * 24
    model = fitted(Recording.lazy(fetch, (4, length), rate=250))
    assert worst(model.sources(mixture), sources) > 0.999
    assert len(set(starts)) < 200
    assert min(starts) < 0.02 * length < 0.98 * length < max(starts)


def test_a_short_sound_is_found_in_long_silence(fitted, worst, mixture, sources):
    padded = np.pad(mixture.astype(np.float32), ((0, 0), (777_000, 2_000_000)))
    assert worst(fitted(padded, 64).sources(mixture), sources) > 0.999
