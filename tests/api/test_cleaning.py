"""What a `Cleaning` does: choices, other recordings, files and streams."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bsstoolkit as bss
from bsstoolkit.api.cleaning import summarise
from bsstoolkit.eeg import preparation, steps
from bsstoolkit.errors import collect_warnings
from bsstoolkit.signals import stages
from bsstoolkit.simulate.eeg import simulate_eeg

EEG = simulate_eeg(60, 128, muscle=True, mains=True, electrode=True, references=True)
HALF = 30 * 128
FIRST, SECOND = (
    replace(EEG.recording, data=half, spans=()) for half in np.split(EEG.recording.data, 2, axis=1)
)


@pytest.fixture(scope="module")
def cleaning():
    return bss.clean(FIRST)


def left(cleaned, samples=slice(HALF, None)):
    brain = EEG.brain[:, samples]
    return (cleaned[:19] - brain).std() / (EEG.recording.data[:19, samples] - brain).std()


def test_the_record_names_all_five_kinds_with_their_evidence(cleaning):
    record = json.loads(json.dumps(cleaning.record()))
    assert record["kinds"] == ["eye", "heart", "muscle", "mains", "electrode"]
    assert "follows VEOG" in next(e["reason"] for e in record["removed"] if e["kind"] == "eye")
    assert record["settings"]["whole"] is False


def test_the_hint_repeats_all_that_is_removed_now(cleaning):
    np.testing.assert_array_equal(
        bss.clean(FIRST, remove=cleaning.choices).cleaned, cleaning.cleaned
    )
    hint = summarise(bss.clean(FIRST, remove=["mains", 2]), "bsstoolkit clean a.edf").after[-1]
    assert hint.endswith(": bsstoolkit clean a.edf --remove mains 2 eye")


def test_the_parts_removed_from_the_sources_add_up():
    cleaning = bss.clean(FIRST, remove=["eye", "muscle"])
    _, removed = cleaning.source_window(500, 1500)
    change = FIRST.data[:19, 500:1500] - cleaning.after.window(500, 1500)[:19]
    assert change.std() > 1e-6
    np.testing.assert_allclose(
        cleaning.separation.mixing_model.mixing @ removed, change, atol=1e-10
    )


def test_a_saved_cleaning_suits_another_recording_in_any_order_of_channels(cleaning, tmp_path):
    cleaning.save(tmp_path / "cleaning.npz")
    loaded = bss.load(tmp_path / "cleaning.npz")
    assert (repr(loaded), loaded.record()) == (repr(cleaning), cleaning.record())
    assert "was fitted to" in repr(loaded.on(SECOND))
    np.testing.assert_array_equal(loaded.apply(FIRST), cleaning.cleaned)
    assert left(loaded.apply(SECOND.pick(range(21, -1, -1)))[::-1]) < 0.35
    with pytest.raises(bss.InputError, match="holds no samples"):
        _ = loaded.cleaned


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (replace(SECOND, rate=250), "fitted at 128 Hz"),
        (replace(SECOND, data=1e6 * SECOND.data), "one unit"),
        (SECOND.pick(range(1, 19)), "lacks channel Fp1"),
    ],
)
def test_a_recording_that_does_not_suit_is_refused(cleaning, other, message):
    with pytest.raises(bss.InputError, match=message):
        cleaning.apply(other)


def test_a_file_of_version_1_still_cleans_alike():
    folder = Path(__file__).parent / "cleaning_1"  # written once, and never to be changed
    signals, loaded = np.load(folder / "signals.npz"), bss.load(folder / "cleaning.npz")
    assert len(loaded.kinds) == 5
    np.testing.assert_allclose(loaded.apply(signals["input"]), signals["cleaned"], atol=1e-7)


def test_a_file_of_version_2_still_cleans_alike_and_can_choose_anew():
    folder = Path(__file__).parent / "cleaning_2"  # written once, and never to be changed
    signals, loaded = np.load(folder / "signals.npz"), bss.load(folder / "cleaning.npz")
    assert loaded.kinds == ("eye", "muscle", "mains", "electrode")
    assert loaded.evoked[0].n_trials >= 10
    for name, cleaning in (("cleaned", loaded), ("eye", loaded.choose(remove="eye", keep=[]))):
        np.testing.assert_allclose(cleaning.apply(signals["input"]), signals[name], atol=1e-7)


@pytest.mark.parametrize("fault", ["newer", "part missing", "wrong shape"])
def test_a_file_that_cannot_be_used_is_refused(cleaning, tmp_path, fault):
    cleaning.save(path := tmp_path / "cleaning.npz")
    arrays = dict(np.load(path))
    if fault == "newer":
        arrays["header"] = json.dumps(json.loads(arrays["header"].item()) | {"version": 99})
    elif fault == "part missing":
        del arrays["0.lines"]
    else:
        arrays["1.filters"] = arrays["1.filters"][1:]
    np.savez(path, **arrays)
    with pytest.raises(bss.InputError, match="Upgrade" if fault == "newer" else "damaged"):
        bss.load(path)


def test_a_long_recording_is_read_in_pieces_and_shows_no_seam(cleaning, monkeypatch, tmp_path):
    whole, sizes = cleaning.apply(EEG.recording), []

    def fetch(start, stop):
        sizes.append(stop - start)
        return EEG.recording.data[:, np.arange(start, stop) % (2 * HALF)]

    monkeypatch.setattr(stages, "CHUNK_VALUES", 2**15)
    assert np.abs(cleaning.apply(EEG.recording) - whole).max() < 0.05 * EEG.brain.std()

    monkeypatch.setattr(preparation, "MAX_SECONDS", 45)
    names = EEG.recording.channel_names
    long = bss.clean(bss.Recording.lazy(fetch, (22, 6 * HALF), rate=128, channel_names=names))
    assert left(long.cleaned[:, -HALF:]) < 0.35
    assert max(sizes) <= 7 * steps.REACH_SECONDS * 128


def test_a_stream_cleans_in_time_whatever_the_blocks(cleaning):
    data, live, again = SECOND.data[:, :1280], cleaning.stream(), cleaning.stream()
    output = np.hstack([live.process(data), live.flush()])
    assert live.latency <= 0.25 * 128
    assert left(output[:, live.latency :], slice(HALF, HALF + 1280)) < 0.4
    np.testing.assert_array_equal(output[19:, live.latency :], data[19:])
    # These blocks end early, so the same output also shows that none of it looked ahead.
    blocks = [again.process(block) for block in np.split(data[:, :200], [1, 8, 8, 77], axis=1)]
    np.testing.assert_array_equal(np.hstack(blocks), output[:, :200])


def test_a_stream_survives_a_gap_and_notices_another_unit():
    live, data = bss.clean(FIRST, remove="eye").stream(), 1e6 * SECOND.data[:, :800]
    data[3, 100:140] = np.nan
    with collect_warnings(silent=True) as doubts:
        assert np.isfinite(live.process(data)).all()
    assert all(words in " ".join(doubts) for words in ("NaN", "one unit"))
