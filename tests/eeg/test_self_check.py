"""A cleaning looks at what it took, and its decision can change with no new fit."""

import json

import mne
import numpy as np
import pytest

import bsstoolkit as bss
from bsstoolkit.eeg.checks import check
from bsstoolkit.errors import collect_warnings
from bsstoolkit.io.eeg.objects import as_raw

EVERY = 1.3  # s between events


@pytest.fixture(scope="module")
def cleaning(scene):
    """Blinks, a heart, and a response at Pz that peaks 0.35 s after each event."""
    response = scene.events(lambda t: 60 * np.exp(-(((t - 0.35) / 0.06) ** 2)), EVERY)
    data = scene.brain + scene.parts.eyes + scene.parts.heart + scene.around("Pz", 0.6) * response
    raw = as_raw(bss.Recording(data, scene.rate, scene.names))
    return bss.clean(raw.set_annotations(mne.Annotations(np.arange(1.7, 28.5, EVERY), 0, "tone")))


def codes(work):
    with collect_warnings(silent=True) as doubts:
        work()
    return [doubt.code for doubt in doubts]


def test_the_evoked_response_and_its_error_are_those_of_mne(cleaning):
    (evoked,) = cleaning.evoked
    assert (evoked.event, evoked.n_trials, evoked.channel) == ("tone", 21, "Pz")
    assert evoked.latency == pytest.approx(0.35, abs=0.01)
    raw = cleaning.cleaned
    events = mne.events_from_annotations(raw, verbose="error")[0]
    epochs = mne.Epochs(raw, events, None, -0.2, 0.795, (None, -0.005), "Pz", verbose="error")
    trials = epochs.get_data()[:, 0]
    np.testing.assert_allclose(evoked.after, trials.mean(0).reshape(-1, 2).mean(1), atol=1e-8)
    assert evoked.sme_after == pytest.approx(trials[:, 100:120].mean(1).std(ddof=1) / 21**0.5, 0.01)
    assert json.loads(json.dumps(cleaning.record()))["evoked"][0]["sme_after"] == evoked.sme_after


def test_trigger_channels_and_epochs_have_events_too(cleaning, scene):
    raw = cleaning.recording.origin
    events = mne.events_from_annotations(raw, verbose="error")[0]
    trigger = 7.0 * np.isin(np.arange(raw.n_times), events[:, 0])
    names, types = (*scene.names, "STI"), ("eeg",) * 19 + ("stim",)
    stim = bss.Recording(np.vstack([raw.get_data(), trigger]), 200, names, channel_types=types)
    epochs = mne.Epochs(raw, events, {"tone": 1}, -0.3, 0.9, verbose="error")
    for source, name in ((stim, "7"), (epochs, "tone")):
        (evoked,) = bss.clean(source, remove=[]).evoked
        assert (evoked.event, evoked.n_trials) == (name, 21)
        assert evoked.times[evoked.before.argmax()] == pytest.approx(0.35, abs=0.03)


def test_removing_the_response_gives_a_warning(cleaning):
    mixing, groups = cleaning.separation.mixing_model.mixing, cleaning.separation.groups
    source = np.abs(mixing[cleaning.recording.channel_names.index("Pz")]).argmax()
    (group,) = [k for k, rows in enumerate(groups) if source in rows]
    assert not cleaning.warnings
    assert "removed-evoked" in codes(lambda: cleaning.choose(remove=[group]))


def test_eyes_far_from_the_frontal_channels_give_a_warning(cleaning):
    subtraction = cleaning._subtraction
    assert codes(lambda: check(subtraction, frontal=["O1", "O2"])) == ["removed-elsewhere"]


def test_choosing_again_equals_cleaning_afresh_even_after_loading(cleaning, tmp_path):
    raw = cleaning.recording.origin
    afresh = bss.clean(raw, remove="heart")
    cleaning.save(tmp_path / "cleaning.npz")
    loaded = bss.load(tmp_path / "cleaning.npz")
    assert loaded.record() == cleaning.record()
    for chosen in (cleaning.choose(remove="heart"), loaded.choose(keep="eye").on(raw)):
        assert chosen.kinds == ("heart",)
        np.testing.assert_array_equal(chosen.cleaned.get_data(), afresh.cleaned.get_data())


def test_a_group_that_is_kept_loses_nothing_while_its_kind_goes(cleaning):
    first, second = [v.group for v in cleaning.verdicts if v.kind == "eye" and v.removed][:2]
    chosen = cleaning.choose(keep=[second])
    assert (first in chosen.removed, second in chosen.removed) == (True, False)
    rows = list(cleaning.separation.groups[second])
    for each, is_changed in ((cleaning, True), (chosen, False)):
        change = each.separation.demixing.T @ (each.cleaned.get_data() - each.recording.data)
        assert (change[rows].std() > 1e-9) == is_changed
    assert all(0 <= verdict.confidence <= 1 for verdict in chosen.verdicts)


def test_the_annotations_show_where_the_eyes_were_subtracted(cleaning, scene):
    notes = cleaning.annotations
    covered = np.zeros(len(scene.times), bool)
    for note in notes[notes.description == "removed_eye"]:
        covered |= (scene.times >= note["onset"]) & (scene.times < note["onset"] + note["duration"])
    assert covered[np.abs(scene.parts.eyes).max(axis=0) > 5e-5].mean() > 0.95
    assert covered.mean() < 0.6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": [99]}, "no group 99"),
        ({"keep": [1], "remove": [1]}, "both to remove and to keep"),
        ({"interpolate": "yes"}, "True or False"),
    ],
)
def test_a_bad_choice_is_explained(cleaning, options, message):
    with pytest.raises(bss.InputError, match=message):
        cleaning.choose(**options)


@pytest.mark.parametrize(
    "options", [{"mains": "fifty"}, {"protect": [0]}, {"mains": 50, "protect": 50}]
)
def test_a_bad_frequency_is_explained(scene, options):
    with pytest.raises(bss.InputError, match="Hz"):
        scene.clean(scene.brain, **options)


def test_removing_most_of_the_signal_gives_a_warning(cleaning):
    groups = range(len(cleaning.verdicts) - 2)
    assert "removed-most" in codes(lambda: cleaning.choose(remove=groups))
