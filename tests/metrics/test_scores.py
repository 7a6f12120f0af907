import numpy as np
import pytest
import soundfile
from scipy.signal import lfilter

import bsstoolkit as bss
from bsstoolkit.metrics import ratios


def delayed(signal, delay):
    padded = np.pad(signal, abs(delay))
    return padded[abs(delay) - delay :][: len(signal)]


@pytest.fixture
def references(rng):
    return lfilter([1], [1, -0.7], rng.standard_normal((2, 6000)))


@pytest.mark.filterwarnings("ignore:mir_eval.separation:FutureWarning")
@pytest.mark.parametrize("seed", range(3))
def test_ratios_agree_with_mir_eval(seed):
    from mir_eval.separation import bss_eval_sources

    rng = np.random.default_rng(seed)
    voices = bss.datasets.voices().data[:2, 20_000:36_000]
    blended = (np.eye(2) + 0.2 * rng.standard_normal((2, 2))) @ voices
    estimates = lfilter(rng.standard_normal(6), 1, blended) + rng.normal(0, 0.01, voices.shape)
    scores = bss.compare(estimates[::-1], voices)
    expected = bss_eval_sources(voices, estimates, compute_permutation=False)[:3]
    assert scores.matches.tolist() == [1, 0]
    np.testing.assert_allclose([scores.sdr, scores.sir, scores.sar], expected, atol=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_blind_to_order_sign_scale_and_delay(seed, references):
    rng = np.random.default_rng(seed)
    order, delays = rng.permutation(2), rng.integers(-900, 900, 2)
    gains = rng.choice([-1, 1], 2) * 10.0 ** rng.uniform(-12, 12, 2)
    estimates = [gains[k] * delayed(references[k], delays[k]) for k in order]
    scores = bss.compare(np.array(estimates), references)
    np.testing.assert_array_equal(order[scores.matches], [0, 1])
    np.testing.assert_array_equal(scores.delays, delays)
    np.testing.assert_allclose(scores.correlation, 1)
    assert scores.si_sdr.min() > 100


@pytest.mark.parametrize("delay", [-40, 700])
def test_a_delay_beyond_the_filter_does_not_spoil_sdr(delay, references):
    assert bss.compare([delayed(r, delay) for r in references], references).sdr.min() > 100


def test_known_noise_gives_known_scores(references, rng):
    truth = references[0] - references[0].mean()
    noise = rng.standard_normal(6000)
    noise -= noise.mean() + truth * (noise @ truth) / (truth @ truth)
    scores = bss.compare(truth + 0.1 * noise * truth.std() / noise.std(), truth)
    assert scores.si_sdr == pytest.approx([20], abs=1e-6)
    assert scores.correlation == pytest.approx([1 / np.sqrt(1.01)])
    assert scores.sir.tolist() == [np.inf]


def test_no_estimate_serves_two_references(references, rng):
    estimates = np.array([rng.standard_normal(6000), references.sum(axis=0)])
    assert sorted(bss.compare(estimates, references).matches) == [0, 1]


def test_spare_estimates_and_unequal_lengths(references, rng):
    estimates = np.vstack([rng.standard_normal(6000), references])[:, :5000]
    with pytest.warns(bss.ResultWarning, match="part in common"):
        scores = bss.compare(estimates, references)
    assert scores.matches.tolist() == [1, 2]
    np.testing.assert_allclose(scores.correlation, 1)


def test_a_silent_estimate_scores_zero_and_no_nan(references):
    with pytest.warns(bss.ResultWarning, match="Estimate 2 is silent"):
        scores = bss.compare(references * [[1], [0]], references)
    assert scores.correlation[1] == 0
    assert np.isfinite([scores.sdr, scores.sir, scores.sar, scores.si_sdr]).all()


def test_many_references_shorten_the_filter(references, monkeypatch):
    monkeypatch.setattr(ratios, "MAX_TOTAL_TAPS", 64)
    with pytest.warns(bss.ResultWarning, match="32 taps"):
        assert bss.compare(references, references).sdr.min() > 100


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda r: (r, r * [[1], [0]]), "Reference 2 is silent"),
        (lambda r: (r[:1], r), "fewer estimates"),
        (lambda r: (r.T, r), "transpose"),
        (lambda r: (r, r[:, :900].T), "transpose"),
        (lambda r: (r * [[np.nan], [1]], r), "NaN"),
        (lambda r: (bss.Recording(r, 8000), bss.Recording(r, 16000)), "8000 Hz and 16000 Hz"),
    ],
)
def test_bad_input(spoil, message, references):
    with pytest.raises(bss.InputError, match=message):
        bss.compare(*spoil(references))


def test_files_and_the_table(references, tmp_path):
    paths = [tmp_path / "a.wav", tmp_path / "b.wav"]
    for path, signal in zip(paths, references, strict=True):
        soundfile.write(path, signal / 10, 8000, "FLOAT")
    scores = bss.compare(paths[::-1], references)
    assert repr(scores).splitlines()[1].split()[:3] == ["1", "2", "1.0000"]
    assert "<td>1.0000</td>" in scores._repr_html_()


def test_references_may_be_one_image_a_source(references):
    filters = np.array([[[1, 0.5], [0.2, 0.1]], [[0, 0], [0.9, -1]], [[0, 0], [-0.7, 0.8]]])
    images = np.array([bss.simulate.mix(references[[k]], filters[..., [k]]) for k in range(2)])
    heard = np.array([images[1, 1], images[0, 0]])
    for given in (images, list(images)):
        scores = bss.compare(heard, given)
        assert scores.matches.tolist() == [1, 0]
        assert scores.si_sdr.min() > 100
    assert len(bss.compare(list(images), list(images)).sdr) == 4


def test_short_unrelated_signals_get_a_negative_sdr(rng):
    with pytest.warns(bss.ResultWarning, match="75 taps"):
        assert bss.compare(*rng.standard_normal((2, 2, 300))).sdr.max() < 0


def test_complex_signals_are_scored_whatever_their_phase_and_filter(rng):
    s = rng.standard_normal((2, 30_000)) + 1j * rng.standard_normal((2, 30_000))
    scores = bss.compare([1j * s[1] + 0.1 * s[0], s[0] + 0.5j * np.roll(s[0], 3)], s)
    assert scores.matches.tolist() == [1, 0]
    assert scores.correlation == pytest.approx([1.25**-0.5, 1.01**-0.5], abs=0.005)
    assert scores.sdr[0] > 35
    assert (scores.sdr[1], scores.sir[1]) == pytest.approx((20, 20), abs=0.3)
