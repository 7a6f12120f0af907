from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt, welch

import bsstoolkit as bss
from bsstoolkit.eeg.roles import find_roles
from bsstoolkit.io.eeg.objects import as_raw
from bsstoolkit.simulate.eeg import simulate_eeg

EEG = simulate_eeg(40, references=True)
SCALP = EEG.recording.pick(range(19)).loaded()


def above_1_hz(data, rate=128):
    return sosfiltfilt(butter(4, 1, "highpass", fs=rate, output="sos"), data)


def left(cleaned):
    """The error that remains, as a share of the artefacts."""
    miss, artefacts = above_1_hz(cleaned[:19] - EEG.brain), above_1_hz(EEG.eyes + EEG.heart)
    return np.linalg.norm(miss) / np.linalg.norm(artefacts)


def kinds(cleaning):
    return {verdict.kind for verdict in cleaning.verdicts if verdict.removed}


@pytest.mark.parametrize("typed", [True, False])
def test_references_are_found_by_type_or_name_and_come_back_unchanged(typed):
    names = (*SCALP.channel_names, "x", "y", "z")
    change = {"channel_names": names} if typed else {"channel_types": ("eeg",) * 22}
    cleaning = bss.clean(replace(EEG.recording, **change))
    assert kinds(cleaning) == {"eye", "heart"}
    assert ("follows x, y" if typed else "follows VEOG, HEOG") in repr(cleaning)
    assert left(cleaning.cleaned) < 0.3
    np.testing.assert_array_equal(cleaning.cleaned[19:], EEG.recording.data[19:])


@pytest.mark.parametrize("spelling", ["{}.", "EEG {}-Ref", "{}-A1", "eeg_{}"])
def test_frontal_channels_are_known_under_any_spelling(spelling):
    names = [spelling.format(name.upper()) for name in SCALP.channel_names]
    front = find_roles(replace(SCALP, channel_names=names)).frontal
    assert front == tuple(spelling.format(name) for name in ("FP1", "FP2", "F7", "F8"))


def test_scalp_channels_alone_are_enough():
    cleaning = bss.clean(SCALP)
    assert kinds(cleaning) == {"eye", "heart"}
    assert left(cleaning.cleaned) < 0.3


def test_positions_or_the_caller_stand_in_for_names():
    raw = as_raw(SCALP).set_montage("easycap-M1")
    raw.rename_channels({name: f"E{k}" for k, name in enumerate(raw.ch_names)})
    assert "eye" in kinds(bss.clean(raw))
    assert left(bss.clean(SCALP.data, 128, frontal=list("1237")).cleaned) < 0.3


def test_with_numbered_channels_blinks_are_found_by_their_shape():
    cleaning = bss.clean(SCALP.data, 128)
    assert "shaped like blinks" in repr(cleaning)
    assert left(cleaning.cleaned) < 0.45  # the glances stay
    with pytest.warns(bss.ResultWarning, match="near the eyes"):
        bss.clean(EEG.brain, 128)


def test_roles_are_read_from_names():
    names = ("Fp1-F7", "C3-Fpz", "EEG AF8", "ECoG 1", "EKG", "LOC-A2", "EMG chin", "Resp", "Fz")
    roles = find_roles(bss.Recording(np.zeros((9, 9)), 100, names))
    assert (roles.frontal, roles.ecg) == (("Fp1-F7", "EEG AF8"), ("EKG",))
    assert roles.eog == ("LOC-A2",)
    assert {"EMG chin", "Resp"} <= set(roles.other)
    assert not find_roles(bss.Recording(np.zeros((2, 9)), 100, ("X1", "X2"))).other
    numbered = tuple(f"{bank}{k + 1}" for bank in "ABCDEF" for k in range(32))
    assert not find_roles(bss.Recording(np.zeros((192, 9)), 100, numbered)).frontal


@pytest.mark.parametrize("seed", range(4))
def test_without_evidence_nothing_is_removed(seed):
    calm = simulate_eeg(30, eyes=False, heart=False, references=seed % 2, random_state=seed)
    cleaning = bss.clean(calm.recording)
    assert "Nothing was removed: no evidence" in repr(cleaning)
    np.testing.assert_array_equal(cleaning.cleaned, calm.recording.data)


def test_with_four_channels_bursts_count_only_at_the_front():
    four = SCALP.pick([0, 1, 17, 18]).loaded()
    assert "eye" in kinds(bss.clean(four))
    data = EEG.brain[[0, 1, 17, 18]] + EEG.eyes[0] * [[0], [0], [1], [1]]
    assert not bss.clean(replace(four, data=data)).removed


def test_a_loose_frontal_electrode_is_not_the_eyes():
    data = EEG.brain.copy()
    data[0] += EEG.eyes[0]
    assert bss.clean(replace(SCALP, data=data)).kinds == ("electrode",)


def test_a_heart_that_shares_its_source_with_the_brain_goes_only_if_an_ecg_confirms_it():
    beats, rhythm = EEG.recording.data[21], above_1_hz(np.cumsum(EEG.brain[17, ::-1]))
    pattern = np.linspace(-1e-5, 2e-5, 19)[:, None]
    brain, heart = EEG.brain + 1.3 * pattern * rhythm / rhythm.std(), pattern * beats / beats.std()
    recording = bss.Recording(np.vstack([brain + heart, beats]), 128, (*SCALP.channel_names, "ECG"))
    miss = above_1_hz(bss.clean(recording).cleaned[:19] - brain)
    assert miss.std() < 0.35 * heart.std()

    doubted = bss.clean(recording.pick(range(19)))
    assert not doubted.removed
    assert "heart, kept" in repr(doubted)
    assert "remove=['heart']" in repr(doubted)


def test_useless_references_give_way_to_the_scalp():
    data = EEG.recording.data.copy()
    data[19], data[20, 70], data[21] = 0.3, np.nan, 0
    with pytest.warns(bss.ResultWarning, match="VEOG, HEOG, ECG"):
        cleaning = bss.clean(replace(EEG.recording, data=data))
    assert kinds(cleaning) == {"eye", "heart"}


def test_drift_stays_out_of_the_fit_and_offsets_stay_in_the_result(rng):
    drift = rng.normal(0, 1e-2, (19, 1)) + rng.normal(0, 1e-3, (19, 1)) * np.linspace(0, 1, 5120)
    cleaned = bss.clean(replace(SCALP, data=SCALP.data + drift)).cleaned
    assert left(cleaned) < 0.3
    offsets = (SCALP.data + drift).mean(axis=1)
    np.testing.assert_allclose(cleaned.mean(axis=1), offsets, atol=2e-5)
    cleaned = bss.clean(replace(SCALP, data=SCALP.data + drift), whole=True).cleaned
    np.testing.assert_allclose(cleaned.mean(axis=1), offsets, atol=1e-12)


def test_microvolts_give_the_same_result():
    in_volts = bss.clean(SCALP).cleaned
    in_microvolts = bss.clean(replace(SCALP, data=1e6 * SCALP.data)).cleaned
    np.testing.assert_allclose(in_microvolts, 1e6 * in_volts, atol=0.5)


def test_the_choice_can_be_overridden():
    only_eyes = bss.clean(SCALP, remove="eye")
    assert kinds(only_eyes) == {"eye"}
    assert "heart, kept" in repr(only_eyes)
    chosen = bss.clean(SCALP, remove=[1, 3])
    assert chosen.removed == (1, 3)
    difference = chosen.cleaned - chosen.separation.without([1, 3])
    assert np.ptp(difference, axis=1).max() < 1e-15
    assert "Nothing was removed." in repr(bss.clean(SCALP, remove=[]))


def test_the_variance_stated_is_the_variance_removed():
    cleaning = bss.clean(SCALP)
    share = 1 - above_1_hz(cleaning.cleaned).var() / above_1_hz(SCALP.data).var()
    stated = sum(verdict.variance * verdict.taken for verdict in cleaning.verdicts)
    assert stated == pytest.approx(share, abs=0.03)


def test_epochs_come_back_as_epochs_with_their_baseline():
    events = mne.make_fixed_length_events(raw := as_raw(EEG.recording), start=1, duration=2)
    epochs = mne.Epochs(raw, events, tmin=-0.5, tmax=1.49, verbose="error")
    cleaning = bss.clean(epochs)
    assert "eye" in kinds(cleaning)
    assert np.abs(cleaning.cleaned.get_data("eeg")[..., :65].mean(axis=2)).max() < 1e-15
    assert not epochs.preload


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (SCALP.data, {}, "sampling rate"),
        (SCALP.data, {"rate": 10}, "10 Hz, too low"),
        (SCALP, {"remove": [99]}, "no group 99"),
        (SCALP, {"remove": "nose"}, "no group 'nose'"),
        (SCALP, {"eog": "EOG9"}, "no channel 'EOG9'"),
        (EEG.recording.pick([0, 19, 21]), {}, "fewer than two"),
        (replace(SCALP, channel_types=("audio",) * 19), {}, "audio"),
    ],
)
def test_bad_input_is_explained(source, options, message):
    with pytest.raises(bss.InputError, match=message):
        bss.clean(source, **options)


def test_real_blinks_go_and_alpha_stays(real_data):
    raw = mne.io.read_raw(real_data / "eeg" / "S001R03.edf", verbose="error")
    before, after = (
        above_1_hz(each.get_data(["Fpz.", "O1..", "Oz..", "O2.."]), 160)
        for each in (raw, bss.clean(raw).cleaned)
    )
    assert after[0].std() < 0.6 * before[0].std()
    alpha = [welch(each[1:], 160, nperseg=160)[1][:, 8:14].sum() for each in (before, after)]
    assert alpha[1] == pytest.approx(alpha[0], rel=0.1)


@pytest.mark.parametrize("name", [None, "Subject08_2.edf", "eeglab_data.set"])
def test_good_eeg_is_cleaned_with_no_warning(name, request):
    source = request.getfixturevalue("real_data") / "eeg" / name if name else EEG.recording
    cleaning = bss.clean(source)
    assert cleaning.kinds
    assert not cleaning.warnings
