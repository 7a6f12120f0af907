"""The paper's steps as public functions, and the options of `separate` that steer them."""

import numpy as np
import pytest

import bsstoolkit as bss
from bsstoolkit.convolutive import equalise, identify_filters, lagged_correlations, stack
from bsstoolkit.simulate import PAPER_FILTERS, filter_error, mix, random_filters


@pytest.fixture(scope="module")
def sources():
    voices = bss.datasets.voices().data[:, :64_000:2]
    return voices / voices.std(axis=1, keepdims=True)


@pytest.fixture(scope="module")
def x(sources):
    return mix(sources, PAPER_FILTERS, snr=40)


def five_calls(x, depth, count, **options):
    found = bss.block_diagonalize(lagged_correlations(stack(x, depth), **options), n_blocks=count)
    return identify_filters(found, n_channels=len(x))


@pytest.mark.parametrize("options", [{}, {"lags": (1, 2, 3)}])
def test_the_five_calls_recover_filters_and_sources(x, sources, options):
    H = five_calls(x, 3, 3, **options)
    assert H.shape == PAPER_FILTERS.shape
    assert filter_error(PAPER_FILTERS, H).max() < -25
    assert bss.compare(equalise(x, H), sources).correlation.min() > 0.999


def test_complex_filters_of_unequal_lengths_in_a_deeper_stack_than_they_need(sources):
    filters = random_filters(4, (2, 4)) + 1j * random_filters(4, (2, 4), random_state=1)
    H = five_calls(mix(sources[:2] + 1j * sources[1:, ::-1], filters, snr=40), 3, 2)
    assert len(H) == 4
    assert filter_error(filters, H).max() < -25


def test_one_burst_of_symbols_gives_its_filters(rng):
    filters = random_filters(4, [4]) + 1j * random_filters(4, [4], random_state=1)
    x = mix(1j ** rng.integers(4, size=(1, 300)), filters, snr=20)
    assert filter_error(filters, five_calls(x, 4, 1, segments=1))[0] < -20


def test_blocks_that_are_no_filters_bring_a_warning(x, rng):
    def at_random(matrices, partition):
        return rng.standard_normal(matrices.shape[1:]), partition

    R = lagged_correlations(stack(x, 3))
    with pytest.warns(bss.ResultWarning, match="not each the shifts of one filter"):
        identify_filters(bss.block_diagonalize(R, partition=(6, 6, 6), method=at_random), 6)


@pytest.mark.parametrize("n_channels", [3, 4])
def test_the_estimated_noise_serves_as_well_as_the_true_one(rng, n_channels):
    symbols, filters = rng.choice([-1, 1], (3, 4000)), random_filters(n_channels, (4, 4, 4))
    x = mix(symbols, filters, snr=10)
    blind, told, forced = (
        np.std(equalise(x, filters, snr) - symbols) for snr in (None, 10, np.inf)
    )
    assert blind < 1.1 * told < forced


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: stack(x, 0), "depth is 0"),
        (lambda x: lagged_correlations(x, lags=3), "Give a sequence"),
        (lambda x: lagged_correlations(x, lags=(-1,)), "A lag is -1"),
        (lambda x: lagged_correlations(x[:, :50]), "too few for 32 segments"),
        (lambda x: lagged_correlations(x * np.nan), "NaN"),
        (lambda x: identify_filters(np.eye(18), 6), "what `block_diagonalize` returns"),
        (lambda x: identify_filters(bss.block_diagonalize([np.eye(5)]), 2), "no multiple of 2"),
        (lambda x: equalise(x[:5], PAPER_FILTERS), "cannot be undone in 5 channels"),
        (lambda x: equalise(x, 0 * PAPER_FILTERS), "all zero"),
        (lambda x: bss.separate(x, depth=2.5), "depth is 2.5"),
        (lambda x: bss.separate(x, model="room", lags=(0, 1)), "Only the convolutive model"),
    ],
)
def test_bad_input_is_named(x, call, message):
    with pytest.raises(bss.InputError, match=message):
        call(x)


@pytest.mark.parametrize(("depth", "sizes"), [(None, (2, 2, 2)), (3, (6, 6, 6)), (4, (7, 7, 7))])
def test_a_result_keeps_the_steps_that_gave_it(x, depth, sizes, tmp_path):
    seen = []

    def mine(matrices, partition):
        seen.append((matrices.shape, partition))
        found = bss.block_diagonalize(matrices, partition=partition)
        return found.diagonalizer, found.partition

    options = {"depth": depth, "lags": range(4), "segments": 16, "solver": mine}
    result = bss.separate(x, 8000, refine=False, **options)
    assert ((64, sum(sizes), sum(sizes)), sizes) in seen
    assert (result.blocks.partition, result.blocks.method) == (sizes, "mine")
    assert filter_error(PAPER_FILTERS, result.filters).max() < -20
    assert filter_error(result.filters, identify_filters(result.blocks, 6)).max() < -100
    assert np.std(mix(result.sources, result.filters) - x) < 0.05 * x.std()

    result.save(tmp_path / "fit.npz")
    loaded = bss.load(tmp_path / "fit.npz")
    np.testing.assert_array_equal(loaded.filters, result.filters)
    assert (loaded.settings["solver"], loaded.blocks) == ("mine", None)
