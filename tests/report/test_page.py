import base64
import io
import json
import re
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import soundfile

import bsstoolkit as bss
from bsstoolkit.api.separation import Separation
from bsstoolkit.cli import main
from bsstoolkit.errors import Doubt
from bsstoolkit.report import groups, listening, player
from bsstoolkit.sound.alignment import on_one_clock
from bsstoolkit.sound.clocks import Clock


@pytest.fixture(autouse=True)
def no_figures(monkeypatch, few_maps):
    """They are slow to draw, and the browser's tests look at them."""
    monkeypatch.setattr("bsstoolkit.report.page._figures", lambda *_: [])


def page_of(result, folder, **options):
    bss.write_report(result, folder / "report.html", **options)
    return (folder / "report.html").read_text(encoding="utf-8")


def players(page):
    clips = re.findall(r'data:audio/mpeg;base64,([^"]*)', page)
    return [soundfile.read(io.BytesIO(base64.b64decode(clip))) for clip in clips]


def data_of(page):
    return json.loads(re.search(r'application/json">(.*?)</script>', page)[1])


def test_the_players_hold_the_mixture_the_talkers_and_the_noise_at_one_gain(meeting, tmp_path):
    heard = np.array([signal for signal, _ in players(page_of(meeting, tmp_path))])
    mixture = meeting.recording.data[meeting.microphones[0]]
    true = np.vstack([mixture, meeting.sources, meeting.noise])
    gains = np.vecdot(heard, true) / np.vecdot(true, true)
    np.testing.assert_allclose(gains, gains[0], rtol=0.1)
    assert np.diag(np.corrcoef(heard, true), 5).min() > 0.9
    assert 0.3 < np.abs(heard).max() < 1


def test_each_track_plays_after_and_before_at_one_gain(tracks, tmp_path):
    heard = np.reshape([signal for signal, _ in players(page_of(tracks, tmp_path))], (3, 2, -1))
    true = np.stack([tracks.sources, tracks.recording.data], axis=1)
    gains = np.vecdot(heard, true) / np.vecdot(true, true)
    np.testing.assert_allclose(gains[:, 0], gains[:, 1], rtol=0.1)
    after, before = heard[0, :, 20_000:].std(axis=1)  # while the others speak
    assert after < before / 2


def test_each_warning_stands_once_and_names_no_folder(short, tmp_path):
    (path,) = short.recording.files
    result = replace(short, _fit=replace(short._fit, warnings=(Doubt("Clipped.", "clipped"),)))
    page = page_of(result, tmp_path, warnings=["Clipped.", f"{path} ends <early>."])
    assert page.count("Clipped.") == 1
    assert "take&amp;1.wav ends &lt;early&gt;." in page
    assert path.parent.name not in page
    assert "model=&#39;convolutive&#39;" in page
    assert f"numpy {np.__version__}" in page


def test_delays_quality_movements_and_clocks_are_shown(moving, tmp_path):
    recording = on_one_clock(moving.recording, [0, 1], [Clock((1,), 0.01, 20)], cut=False)
    fit = replace(moving._fit, quality=(11.2, 7.4))
    page = page_of(Separation(fit, replace(moving._bound, recording=recording)), tmp_path)
    delays = re.findall(r">([-+][\d.]+)\sat\smic 2<", page)
    assert sorted(map(float, delays)) == pytest.approx([-4 / 16, 6 / 16], abs=0.02)
    assert re.findall(r'gain">(\d+)\sdB', page) == ["11", "7"]
    assert "Somebody moved, and was followed: at 1.5 s" in page
    assert data_of(page)["movements"] == [[1.5, 1.5]]
    assert "its clock is 20.0 ppm fast" in page


def test_an_hour_of_sound_has_every_turn_and_each_talker_plays(planted, tmp_path):
    rate, turns = 4000, [(0, 1800), (1800, 3600), (1234, 1237)]
    noise = np.random.default_rng(0).standard_normal((3, 2**21))

    def fetch(start, stop):
        times = np.arange(start, stop) / rate
        return noise[:, : stop - start] * [(a <= times) & (times < b) for a, b in turns]

    page = page_of(planted(bss.Recording.lazy(fetch, (3, 3600 * rate), rate=rate)), tmp_path)
    data = data_of(page)
    assert len(page.encode()) < 10_000_000
    np.testing.assert_allclose(np.vstack(data["turns"][1:]), turns, atol=0.2)
    assert any(start <= 1234 and stop >= 1237 for start, stop in data["spans"])
    assert data["spans"][0][0] < 300 < 3300 < data["spans"][-1][1]
    assert "only the white parts play: 7\xa0min 20\xa0s of 1\xa0h." in page


def test_an_hour_of_eeg_makes_a_small_page_in_little_memory(planted, tmp_path, monkeypatch):
    monkeypatch.setattr("bsstoolkit.report.groups.MAX_PAGE_MAPS", 64)
    monkeypatch.setattr("bsstoolkit.report.groups._Painter.maps", lambda *_: [])
    noise = np.random.default_rng(0).standard_normal((64, 2**14))
    recording = bss.Recording.lazy(lambda a, b: noise[:, : b - a], (64, 3600 * 256), rate=256)
    tracemalloc.start()
    page = page_of(planted(recording), tmp_path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(page.encode()) + 128 * groups.MAX_MAP_BYTES < 10_000_000
    assert peak < 150e6  # the recording alone would take 470 MB
    runs = np.divide(data_of(page)["runs"], 256)
    assert np.diff([0, *runs.ravel(), 3600]).max() < 900


def test_sources_past_the_limit_are_owned_up_to(short, tmp_path, monkeypatch):
    monkeypatch.setattr(listening, "MAX_LANES", 2)
    page = page_of(short, tmp_path)
    assert re.findall('<audio aria-label="(.*?)"', page) == [
        "Mixture",
        "Source 1",
        "Source 2",
        "Noise",
    ]
    assert "Only the first 2 of 3 sources" in page


def test_too_many_turns_lose_their_shortest_pauses():
    turns = np.array([[0, 1], [2, 3], [9, 10], [10.5, 11]])
    assert player._merged_turns(turns, 2) == [[0, 3], [9, 11]]


@pytest.mark.parametrize(("rate", "played"), [(4000, 8000), (192_000, 48_000)])
def test_players_run_at_a_rate_that_browsers_play(planted, tmp_path, rate, played):
    tone = np.sin(2 * np.pi * 440 * np.arange(rate // 4) / rate)
    page = page_of(planted(bss.Recording(np.array([tone, 0 * tone]), rate)), tmp_path)
    (_, _), (source, found), (silence, _) = players(page)
    assert found == played
    assert 4 * np.abs(np.fft.rfft(source)).argmax() == 440
    assert np.abs(silence).max() < 1e-4


@pytest.mark.filterwarnings("error::numpy.exceptions.ComplexWarning")
def test_complex_sources_show_their_real_part(rng, tmp_path):
    symbols = rng.choice([1, -1, 1j, -1j], (2, 8000)) * rng.random((2, 40)).repeat(200, axis=1)
    taps = rng.standard_normal((2, 4, 2, 2)) @ [1, 1j]
    result = bss.separate(bss.simulate.mix(symbols, taps, snr=40), 48_000, n_sources=2)
    assert "those of the real part" in page_of(result, tmp_path)
    for plot in (bss.plot.filters, bss.plot.spectra, bss.plot.spectrograms):
        assert plot(result).axes
    drawn = bss.plot.waveforms(result, start=0, duration=0.01).axes[0].lines[1].get_ydata()
    assert np.corrcoef(drawn, result.sources[0, :480].real)[0, 1] < -0.999  # less its trend


def test_groups_past_the_limit_keep_their_verdict(cleaning, tmp_path):
    page = page_of(cleaning, tmp_path)
    assert page.count("its map") == 1
    assert all(f"<h3>Group {verdict.group} " in page for verdict in cleaning.verdicts)
    assert "not drawn" in page


def test_spectra_add_up_to_the_variance_outside_bad_spans(planted, rng, tmp_path):
    data = rng.standard_normal((2, 20_000))
    data[:, 3000:5000] *= 1000
    data[:, 4000:4100] = np.nan
    result = planted(bss.Recording(data, 200, spans=((0, 3000), (5000, 20_000))))
    found = data_of(page_of(result, tmp_path))
    assert found["bad"] == [[3000, 5000]]
    assert np.sum(10 ** (np.array(found["spectra"][0][0]) / 10)) * 0.5 == pytest.approx(1, rel=0.1)


def test_nothing_is_overwritten_unasked(short, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(bss.InputError, match="already exists"):
        page_of(short, tmp_path)
    assert (tmp_path / "report.html").read_text() == "mine"
    with pytest.raises(bss.InputError, match="is an input"):
        bss.write_report(short, short._bound.recording.files[0], force=True)


@pytest.mark.prints_warnings
def test_clean_writes_its_report_beside_the_output(eeg, tmp_path):
    np.save(tmp_path / "eeg.npy", eeg.recording.data[:4, :2000])
    output, report = tmp_path / "out" / "cleaned.npy", tmp_path / "out" / "report.html"
    command = ["clean", str(tmp_path / "eeg.npy"), "--rate", "200", "-o", str(output), "--report"]
    report.parent.mkdir()
    report.write_text("from an earlier release")
    assert main([*command, "--remove", "0", "--seed", "7", "--force"]) == 0
    page = report.read_text(encoding="utf-8")
    assert output.exists()
    assert "<h1>eeg.npy</h1>" in page
    assert "bsstoolkit.clean(recording, remove=[0], random_state=7, whole=False" in page
