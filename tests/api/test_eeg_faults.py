"""Faults that real EEG has, through the public interface."""

import mne
import numpy as np
import pytest

import bsstoolkit as bss
from bsstoolkit.io.eeg.objects import as_raw, from_mne
from bsstoolkit.simulate.eeg import simulate_eeg

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

EEG = simulate_eeg(30)
DRIFT = (
    np.random.default_rng(0).normal(0, [1e-2, 1e-3], (19, 2))
    @ np.vander(np.linspace(0, 1, 3840), 2, increasing=True).T
)


def changed(raw, function):
    return raw.apply_function(function, channel_wise=False)


def average(raw):
    return raw.set_eeg_reference()


def sixteen_bits(data):
    step = np.ptp(data) / 2**16
    return step * np.round(data / step)


def interpolated(raw):
    raw.set_montage("easycap-M1").info["bads"] = ["C3", "P4"]
    return raw.interpolate_bads(origin=(0, 0, 0.04))


def cleaned_before(raw):
    direction = np.linalg.qr(np.random.default_rng(1).standard_normal((19, 3)))[0]
    return changed(raw, lambda data: data - direction @ (direction.T @ data))


def bad_flat_and_stimulus(raw):
    raw.set_channel_types({"Pz": "stim"}).info["bads"] = ["C3"]
    raw["Pz"], raw["Cz"], raw["C3", 100] = np.arange(3840) % 97 == 0, 1e-3, np.nan
    return raw


def mixed_types(raw):
    raw.set_channel_types(dict.fromkeys(raw.ch_names[9:14], "mag"))
    raw.set_channel_types(dict.fromkeys(raw.ch_names[14:], "grad"))
    raw[9:14], raw[14:] = 1e-8 * raw[9:14][0], 1e-6 * raw[14:][0]
    return raw


def bad_span(raw, value=np.nan):
    raw[3:9, 1280:1536] = value
    return raw.set_annotations(mne.Annotations([10], [2], ["BAD_dropout"]))


# Each fault, and the number of sources that it leaves.
FAULTS = {
    "average reference": (average, 18),
    "then float32": (lambda raw: changed(average(raw), lambda x: x.astype("f4").astype(float)), 18),
    "then 16 bits": (lambda raw: changed(average(raw), sixteen_bits), 18),
    "interpolated": (interpolated, 17),
    "cleaned before": (cleaned_before, 16),
    "bad, flat and stimulus": (bad_flat_and_stimulus, 16),
    "mixed types": (mixed_types, 19),
    "NaN in a BAD span": (bad_span, 19),
    "drift and offsets": (lambda raw: changed(raw, lambda data: data + DRIFT), 19),
    "microvolts": (lambda raw: changed(raw, lambda data: 1e6 * data), 19),
    "names": (lambda raw: raw.rename_channels(lambda name: f"EEG {name.upper()}-Ref"), 19),
    "epochs": (lambda raw: mne.make_fixed_length_epochs(raw, 1.0, preload=True), 19),
}


def samples(inst):
    return from_mne(inst).loaded().data


@pytest.fixture
def raw():
    return as_raw(EEG.recording)


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.filterwarnings("ignore:Dead or flat.*channel Cz")
def test_the_blinks_are_found_and_removing_nothing_returns_the_input(raw, fault):
    spoil, rank = FAULTS[fault]
    inst = spoil(raw)
    data = samples(inst).copy()
    result, cleaning = bss.separate(inst, model="instantaneous"), bss.clean(inst, remove=[])

    for sources in (result.sources, cleaning.separation.sources):
        assert (len(sources), sources.dtype) == (rank, float)
        assert np.isfinite(sources).all()
    assert "eye" in [verdict.kind for verdict in cleaning.verdicts]

    peaks = np.nanmax(np.abs(data), axis=1, keepdims=True)
    for same in (inst, result.without([]), cleaning.cleaned):
        np.testing.assert_allclose(samples(same) / peaks, data / peaks, rtol=0, atol=1e-6)
    whole = np.isfinite(data[3:8]).all(axis=0) if fault == "NaN in a BAD span" else slice(None)
    through_mne = samples(result.to_mne().apply(inst.copy())) / peaks
    np.testing.assert_allclose(through_mne[:, whole], (data / peaks)[:, whole], rtol=0, atol=1e-6)


@pytest.mark.filterwarnings("ignore:Dead or flat.*channel Cz")
def test_channels_left_out_come_back_unchanged(raw):
    raw, names = bad_flat_and_stimulus(raw), ["Pz", "Cz", "C3"]
    for changed in (bss.separate(raw, model="instantaneous").without(0), bss.clean(raw).cleaned):
        np.testing.assert_array_equal(changed.get_data(names), raw.get_data(names))
        assert changed.get_data("Fp1").std() < 0.6 * raw.get_data("Fp1").std()


def test_what_a_bad_span_holds_cannot_reach_the_fit(raw):
    missing, wild = bad_span(raw.copy()), bad_span(raw.copy(), 5.0)
    for fit in (bss.separate, lambda each: bss.clean(each).separation):
        np.testing.assert_array_equal(fit(missing).demixing, fit(wild).demixing)
    cleaned = bss.clean(missing).cleaned.get_data()
    np.testing.assert_array_equal(np.isnan(cleaned), np.isnan(missing.get_data()))


def test_nothing_crosses_the_edge_of_an_epoch(raw, rng):
    epochs = mne.make_fixed_length_epochs(raw, 2.0, preload=True)
    shifted = mne.EpochsArray(epochs.get_data() + rng.normal(0, 1e-3, (15, 19, 1)), epochs.info)
    blinks = [bss.clean(each).separation.demixing[:, 0] for each in (epochs, shifted)]
    assert np.corrcoef(blinks)[0, 1] > 0.9999


@pytest.mark.parametrize("work", [bss.separate, bss.clean])
def test_other_nan_and_too_little_data_are_errors(raw, work):
    with pytest.raises(bss.InputError, match=r"short|few|little|sample"):
        work(raw.copy().crop(0, 0.1))
    with pytest.raises(bss.InputError, match="whole recording is marked BAD"):
        work(raw.copy().set_annotations(mne.Annotations([0], [30], ["BAD"])))
    raw["F3", 640] = np.nan
    with pytest.raises(bss.InputError, match=r"F3 holds NaN at 5\.0"):
        work(raw)


def test_little_data_gives_a_warning_and_no_removal(raw):
    with pytest.warns(bss.ResultWarning):
        cleaning = bss.clean(raw.crop(0, 3))
    assert {doubt.code for doubt in cleaning.warnings} == {"too-short"}
    assert not cleaning.removed


def test_channels_are_matched_by_name(raw):
    result = bss.separate(raw, model="instantaneous")
    shuffled = raw.copy().reorder_channels(raw.ch_names[::-1])
    np.testing.assert_allclose(result.apply(shuffled).get_data(), result.sources, atol=1e-9)
    with pytest.raises(bss.InputError, match="lacks channel Cz"):
        result.apply(raw.drop_channels("Cz"))
