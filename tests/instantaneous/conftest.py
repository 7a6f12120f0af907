import numpy as np
import pytest
from scipy.signal import lfilter

from bsstoolkit.errors import collect_warnings
from bsstoolkit.instantaneous import fit
from bsstoolkit.signals.recording import Recording


@pytest.fixture
def fitted():
    """Fit an array, and insist on exactly the warning that is expected."""

    def run(data, rate=250, *, n_sources=None, solver="fast", warning=None, refine=True, **details):
        recording = data if isinstance(data, Recording) else Recording(data, rate, **details)
        with collect_warnings(silent=True) as warnings:
            model = fit(
                recording, n_sources=n_sources, solver=solver, random_state=0, refine=refine
            )
        assert len(warnings) == bool(warning), warnings
        assert all(warning in text for text in warnings)
        return model

    return run


@pytest.fixture
def worst():
    """The lowest correlation of a true source with its best estimate."""

    def score(estimates, sources):
        n = len(sources)
        return np.abs(np.corrcoef(sources, estimates)[:n, n:]).max(axis=1).min()

    return score


@pytest.fixture
def make_sources(rng):
    """Independent sources that differ in both spectrum and envelope."""

    def make(n=4, length=10_000):
        noises = [lfilter([1], [1, a], rng.normal(size=length)) for a in np.linspace(-0.9, 0.6, n)]
        sources = noises * rng.uniform(0.2, 2, (n, 50)).repeat(length // 50, axis=1)
        return sources / sources.std(axis=1, keepdims=True)

    return make


@pytest.fixture
def sources(make_sources):
    return make_sources()


@pytest.fixture
def mixture(sources, rng):
    return rng.normal(size=(4, 4)) @ sources
