import io
import re
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest

import bsstoolkit as bss
from bsstoolkit import plot
from bsstoolkit.io.eeg.objects import from_mne

TEN_TWENTY = ["Fp1", "Fp2", "T7", "Cz", "T8", "O1", "O2"]


@pytest.fixture(scope="module")
def found():
    return bss.block_diagonalize(bss.simulate.random_matrices((3, 2, 4), snr=40).matrices)


def labels(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


@pytest.mark.parametrize(
    ("function", "fixture"),
    [
        ("blocks", "found"),
        ("evidence", "found"),
        ("waveforms", "short"),
        ("spectrograms", "moving"),
        ("filters", "short"),
        ("correlations", "scores"),
        ("spectra", "moving"),
        ("traces", "cleaning"),
    ],
)
def test_a_plot_is_labelled_and_shows_in_a_notebook_without_pyplot(function, fixture, request):
    windows = plt.get_fignums()
    figure = getattr(plot, function)(request.getfixturevalue(fixture))
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert any(axes.get_xlabel() and axes.get_ylabel() for axes in figure.axes)
    assert plt.get_fignums() == windows


@pytest.mark.parametrize("function", plot.__all__)
def test_anything_but_a_result_is_refused(function):
    with pytest.raises(bss.InputError, match=r"Got a ndarray\. Give the result of"):
        getattr(plot, function)(np.eye(2))


def test_the_outlines_enclose_what_is_left_of_the_matrices(found):
    before, after = plot.blocks(found).axes[:2]
    inside = np.zeros((9, 9), bool)
    for square in after.collections[0].get_paths():
        first, last = (square.vertices[[0, 2], 0] + 0.5).astype(int)
        inside[first:last, first:last] = True
    assert inside.sum() == 9 + 4 + 16
    shares = [np.square(axes.images[0].get_array()) for axes in (before, after)]
    assert shares[0][~inside].sum() > 0.3 * shares[0].sum()
    assert shares[1][~inside].sum() < 0.01 * shares[1].sum()


def test_the_threshold_parts_pairs_within_blocks_from_those_between(found):
    lines = {line.get_label(): line.get_ydata() for line in plot.evidence(found).axes[1].lines}
    assert (len(lines["Within a block"]), len(lines["Between blocks"])) == (10, 26)
    assert min(lines["Within a block"]) > lines["Threshold"][0] > max(lines["Between blocks"])


@pytest.mark.filterwarnings(
    "error::UserWarning", "error::RuntimeWarning", "ignore::DeprecationWarning"
)
@pytest.mark.parametrize("matrices", [1j * np.ones((2, 1, 1)), np.zeros((2, 3, 3))])
def test_degenerate_sets_can_be_drawn(matrices):
    found = bss.block_diagonalize(matrices)
    for figure in (plot.blocks(found), plot.evidence(found)):
        assert np.isfinite(figure.axes[0].images[0].get_array()).all()
        figure.draw_without_rendering()


def test_the_stems_are_the_planted_filters(short):
    true = bss.simulate.PAPER_FILTERS
    model = replace(short.mixing_model, filters=true)
    axes = plot.filters(replace(short, _fit=replace(short._fit, model=model)), sources=[2]).axes[0]
    drawn = np.arange(6) - axes.lines[0].get_ydata().reshape(4, 6)
    assert np.corrcoef(drawn.ravel(), true[..., 2].ravel())[0, 1] == pytest.approx(1)


@pytest.mark.parametrize("name", ["room", "moving"])
def test_a_rooms_responses_peak_at_the_planted_delays(name, request):
    second = [axes.lines[1] for axes in plot.filters(request.getfixturevalue(name)).axes]
    peaks = [line.get_xdata()[line.get_ydata().argmin()] for line in second]
    assert sorted(peaks) == pytest.approx([-4 / 16, 6 / 16])


@pytest.mark.parametrize(
    ("rate", "tone", "unit"),
    [(16_000, 2.0, "kHz"), (200, 25.0, "Hz"), (None, 0.125, "cycles/sample")],
)
def test_a_tone_lies_at_its_frequency(planted, rate, tone, unit):
    result = planted(bss.Recording(np.sin(np.outer([1, 2], np.arange(4000)) * np.pi / 4), rate))
    axes = plot.spectrograms(result, sources=[0]).axes[1]
    level = axes.images[0].get_array().mean(axis=1)
    assert np.linspace(*axes.get_ylim(), len(level))[level.argmax()] == pytest.approx(tone)
    assert axes.get_ylabel() == f"Frequency ({unit})"
    assert axes.get_xlabel() == ("Time (s)" if rate else "Time (samples)")
    frequencies, power = plot.spectra(result).axes[0].lines[0].get_data()
    assert frequencies[power.argmax()] == pytest.approx((rate or 1) / 8)


def test_a_waveform_keeps_a_single_spike(planted):
    data = np.zeros((2, 160_000))
    data[1, 80_001] = 1
    times, heights = (
        plot.waveforms(planted(bss.Recording(data, 16_000))).axes[0].lines[2].get_data()
    )
    assert len(times) < 10_000
    assert times[heights.argmin()] == pytest.approx(5, abs=0.01)


def test_many_sources_are_cut_short_and_can_be_chosen(planted, rng):
    result = planted(bss.Recording(rng.standard_normal((40, 200))))
    assert plot.waveforms(result).get_suptitle() == "Waveforms (30 of 40 sources)"
    assert labels(plot.waveforms(result, sources=[39]).axes[0].yaxis)[1:] == ["Group 39"]
    with pytest.raises(bss.InputError, match=r"no sources \[40\]. Give indices from 0 to 39"):
        plot.waveforms(result, sources=[40])


def test_sources_go_by_the_number_that_removes_them(planted, rng):
    result = planted(bss.Recording(rng.standard_normal((3, 200)), 100))
    model = replace(result.mixing_model, groups=((0, 1), (2,)))
    figure = plot.waveforms(replace(result, _fit=replace(result._fit, model=model)))
    assert labels(figure.axes[0].yaxis)[1:] == ["Group 0a", "Group 0b", "Group 1"]


def test_the_matches_are_outlined(scores):
    corners = [patch.get_xy() for patch in plot.correlations(scores).axes[0].patches]
    assert corners == [(match - 0.5, k - 0.5) for k, match in enumerate(scores.matches)]


def test_traces_are_the_cleaned_samples_at_the_stated_scale(cleaning, eeg):
    axes = plot.traces(cleaning, channels=["Fp2"], start=0, duration=12.8).axes[0]
    step = float(axes.get_ylabel().removeprefix("Rows lie ").removesuffix(" µV apart")) * 1e-6
    for line, data in zip(axes.lines, (eeg.recording.data, cleaning.cleaned), strict=True):
        difference = data[1, :2560] + step * line.get_ydata()
        assert np.abs(np.diff(difference, 2)).max() < 1e-12  # a straight line
    with pytest.raises(bss.InputError, match="Choose from those cleaned: Fp1, Fp2"):
        plot.traces(cleaning, channels=["nose"])


def test_a_cleanings_spectrum_adds_up_to_the_variance(cleaning):
    before, after = plot.spectra(cleaning).axes[0].lines
    variances = [np.sum(10 ** (line.get_ydata() / 10)) * 0.5e-12 for line in (before, after)]
    assert variances[1] == pytest.approx(cleaning.cleaned[:19].var(axis=1).mean(), rel=0.3)
    assert variances[0] > 1.2 * variances[1]


@pytest.mark.parametrize(
    "names",
    [
        [f"{name}." for name in TEN_TWENTY],
        [f"EEG {name.upper()}-Ref" for name in TEN_TWENTY],
        ["fp1", "fp2", "T3", "Cz", "T4", "O1", "O2"],
    ],
)
def test_names_are_placed_on_the_standard_montage(planted, names):
    windows = plt.get_fignums()
    figure = plot.maps(planted(bss.Recording(np.eye(7, 50), 100, names)), groups=[0, 4])
    assert "standard 10-05 montage" in figure.get_supxlabel()
    front_left, right = (np.nan_to_num(axes.images[0].get_array()) for axes in figure.axes[:2])
    row, column = np.unravel_index(front_left.argmax(), front_left.shape)
    assert row > 36
    assert column < 24
    assert np.unravel_index(right.argmax(), right.shape)[1] > 36
    assert plt.get_fignums() == windows


@pytest.mark.parametrize(
    "names",
    [
        [f"{name}-F3" for name in TEN_TWENTY],
        [f"C{k}" for k in range(1, 33)],
        ["Fp1", "Fp2", "O1", "O2"],
    ],
    ids=["bipolar", "biosemi", "few"],
)
def test_without_positions_the_weights_are_shown(planted, names):
    figure = plot.maps(planted(bss.Recording(np.eye(len(names), 50), 100, names)), groups=[2])
    assert "channel weights" in figure.get_supxlabel()
    assert labels(figure.axes[0].yaxis)[0] == names[2]


def test_each_type_of_channel_gets_its_own_map(planted, rng):
    names, types = [*TEN_TWENTY, "m1", "m2"], ["eeg"] * 7 + ["mag"] * 2
    raw = mne.io.RawArray(np.eye(9, 50), mne.create_info(names, 100, types), verbose="error")
    mixing = rng.standard_normal((9, 2)) * np.c_[[1e-5] * 7 + [1e-13] * 2]
    raw.set_montage("easycap-M1")
    figure = plot.maps(planted(from_mne(raw), mixing), groups=[1])
    scalp, magnetometers = figure.axes[:2]
    assert scalp.images
    assert "montage" not in figure.get_supxlabel()
    assert magnetometers.get_title() == "Group 1\nMagnetometers"
    assert max(abs(bar[1, 0]) for bar in magnetometers.collections[0].get_segments()) == 1

    for channel in raw.info["chs"][:7]:  # MNE cannot map electrodes that lie in one place
        channel["loc"][:3] = 0.05
    assert not plot.maps(planted(from_mne(raw), mixing), groups=[1]).axes[0].images


def test_removed_groups_come_first(cleaning):
    last = len(cleaning.verdicts) - 1
    verdicts = tuple(replace(v, removed=v.group == last) for v in cleaning.verdicts)
    figure = plot.maps(replace(cleaning, verdicts=verdicts))
    assert figure.axes[0].get_title().endswith(", removed")
    assert re.match(rf"Group {last}\D", figure.axes[0].get_title())


def test_names_stay_text(planted):
    names = ["$x_{$", "<b>a&b", r"$\alpha$"]
    result = planted(bss.Recording(np.eye(3, 50), 100, names))
    for function, shown in ((plot.filters, names), (plot.waveforms, ["Mixture ($x_{$)"])):
        picture = io.StringIO()
        with plt.rc_context({"svg.fonttype": "none"}):
            function(result, sources=[0]).savefig(picture, format="svg")
        texts = {element.text for element in ElementTree.fromstring(picture.getvalue()).iter()}
        assert texts >= set(shown)


def test_a_loaded_separation_has_filters_but_no_samples(short, tmp_path):
    short.save(tmp_path / "fit.npz")
    loaded = bss.load(tmp_path / "fit.npz")
    assert len(plot.filters(loaded).axes) == 3
    with pytest.raises(bss.InputError, match="holds no samples"):
        plot.waveforms(loaded)
    with pytest.raises(bss.InputError, match=r"Use `plot\.filters`"):
        plot.maps(loaded)


def test_a_real_eeg_without_positions_is_mapped(real_data, planted):
    recording = bss.read(real_data / "eeg/Subject01_2.edf")
    figure = plot.maps(planted(recording), groups=[0])
    assert figure.axes[0].images
    assert re.search("Not on the maps: .*ECG ECG", figure.get_supxlabel().replace("\n", " "))
