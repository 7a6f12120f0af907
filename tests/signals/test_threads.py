import threading

import numpy as np
from threadpoolctl import threadpool_limits

from bsstoolkit.signals import stages
from bsstoolkit.signals.recording import Recording


def test_chunks_run_side_by_side_but_are_read_in_order_on_one_thread(rng, monkeypatch):
    monkeypatch.setattr(stages, "CHUNK_VALUES", 400)
    samples, reads, both = rng.standard_normal((2, 800)), [], threading.Barrier(2, timeout=30)

    def fetch(start, stop):
        reads.append((threading.current_thread(), start))
        return samples[:, start:stop]

    def double(chunk):
        both.wait()  # passes only if two chunks are at work at once
        return 2 * chunk

    with threadpool_limits(2):
        pieces = list(stages.Stage(double).pieces(Recording.lazy(fetch, samples.shape)))
    np.testing.assert_array_equal(np.hstack(pieces), 2 * samples)
    assert reads == [(threading.current_thread(), start) for start in range(0, 800, 100)]
