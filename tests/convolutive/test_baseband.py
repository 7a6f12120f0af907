"""Digital symbols, square mixtures and complex samples."""

import numpy as np
import pytest
from scipy.io import savemat
from scipy.signal import lfilter

import bsstoolkit as bss
from bsstoolkit.cli import main
from bsstoolkit.simulate import filter_error, mix

LEVELS = np.array([-3, -1, 1, 3])
QPSK = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])
ALPHABETS = {
    "BPSK": [-1, 1],
    "QPSK": QPSK,
    "8-PSK": 1j ** (np.arange(8) / 2),
    "16-QAM": np.add.outer(LEVELS, 1j * LEVELS).ravel(),
}


def gaussian(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


@pytest.mark.parametrize("name", ALPHABETS)
def test_streams_are_counted_and_recovered(rng, name):
    symbols, filters = rng.choice(ALPHABETS[name], (2, 2000)), gaussian(rng, 4, 4, 2)
    result = bss.separate(mix(symbols, filters, snr=20))
    assert result.filters.shape == filters.shape
    assert filter_error(filters, result.filters).max() < -30
    assert len(result.blocks.partition) == 2


def test_a_burst_comes_out_on_its_constellation(rng):
    symbols = rng.choice(QPSK, (3, 300))
    found = bss.separate(mix(symbols, gaussian(rng, 3, 6, 3), snr=20)).sources
    decided = np.sign(found.real) + 1j * np.sign(found.imag)
    np.testing.assert_allclose(abs(decided[:, :-3] @ symbols[:, :-3].conj().T).max(axis=0), 2 * 297)


@pytest.mark.parametrize("options", [{}, {"model": "convolutive", "n_sources": 2}])
def test_a_square_mixture_of_symbols(rng, options):
    symbols = rng.choice([-1.0, 1.0], (2, 4000))
    result = bss.separate(mix(symbols, rng.standard_normal((3, 2, 2)), snr=30), **options)
    assert bss.compare(result, symbols).correlation.min() > 0.95


def test_symbols_do_not_hide_a_source_that_starts_later(rng):
    sources = np.array([rng.choice([-1.0, 1.0], 20_000), rng.laplace(size=20_000)])
    sources[1, :9000] = 0
    result = bss.separate(mix(sources, rng.standard_normal((3, 4, 2)), snr=30), model="convolutive")
    assert bss.compare(result, sources).correlation.min() > 0.99


def test_a_square_mixture_of_other_signals_brings_a_warning(rng):
    with pytest.warns(bss.ResultWarning, match=r"mixed|more than 1 source"):
        bss.separate(mix(rng.laplace(size=(2, 8000)), rng.standard_normal((3, 2, 2)), snr=30))


@pytest.mark.parametrize("refine", [True, False])
def test_complex_gaussian_sources_that_differ_in_spectrum(rng, refine):
    sources = np.array([lfilter([1], [1, a], gaussian(rng, 12_000)) for a in (0.7j, -0.7)])
    filters = gaussian(rng, 4, 4, 2)
    result = bss.separate(mix(sources, filters, snr=30), refine=refine)
    assert filter_error(filters, result.filters).max() < (-25 if refine else -20)


def test_complex_white_sources_are_told_apart_by_kurtosis(rng):
    sources = gaussian(rng, 2, 12_000) * rng.exponential(size=(2, 12_000))
    result = bss.separate(mix(sources, gaussian(rng, 3, 4, 2), snr=30))
    assert bss.compare(result, sources).correlation.min() > 0.99
    with pytest.raises(bss.InputError, match="complex"):
        result.stream()


@pytest.mark.parametrize("suffix", ["npy", "mat"])
def test_from_a_file_to_files_and_back(rng, tmp_path, suffix):
    symbols = rng.choice(QPSK, (2, 2500))
    x, path = mix(symbols, gaussian(rng, 3, 4, 2), snr=30), tmp_path / f"iq.{suffix}"
    np.save(path, x.astype(np.complex64)) if suffix == "npy" else savemat(path, {"x": x.T})
    assert main(["separate", str(path), "--rate", "1e6", "-o", str(tmp_path / "out")]) == 0
    assert bss.compare(tmp_path / "out/sources.npy", symbols).sdr.min() > 25

    again = bss.load(tmp_path / "out/separation.npz").on(path)
    np.testing.assert_allclose(again.sources, np.load(tmp_path / "out/sources.npy"))
    np.testing.assert_allclose(again.images().sum(axis=0)[0] + again.noise, x[0], atol=0.2)


@pytest.mark.parametrize(
    "call", [bss.enhance, bss.clean, lambda x, rate: bss.separate(x, rate, model="room")]
)
def test_other_verbs_and_models_refuse_complex_samples(rng, call):
    with pytest.raises(bss.InputError, match="complex"):
        call(gaussian(rng, 3, 9000), 8000)
