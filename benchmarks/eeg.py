"""The instantaneous model beside extended Picard, MNE's FastICA and Infomax, and SOBI.

python -m benchmarks.eeg [real] [speed] [planted] [foetal] [blocks] [long] [whole] [panned]
"""

import sys
import tracemalloc
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from itertools import combinations

import mne
import numpy as np
import scipy.io
from picard import picard
from pyriemann.geometry.ajd import rjd
from scipy.signal import lfilter, resample_poly

import bsstoolkit as bss
from benchmarks import eeg_measures as measures
from benchmarks.common import data_folder, print_table, timed
from benchmarks.scenes import RATE, talkers
from bsstoolkit.signals.correlation import lagged_correlations
from bsstoolkit.signals.recording import Array
from bsstoolkit.signals.whitening import whiten

Scene = tuple[Array, float, Array]  # EEG with an artefact, its rate, and the same without

SOBI_LAGS = 50
PLANTED_SECONDS = 60


def ours(data: Array, rate: float) -> Array:
    return bss.separate(data, rate, model="instantaneous").demixing.T


def extended_picard(data: Array, rate: float, tolerance: float = 1e-7) -> Array:
    sphere, unmixing, _ = picard(data, ortho=False, extended=True, tol=tolerance, random_state=0)
    return unmixing @ sphere


def by_mne(method: str, data: Array, rate: float) -> Array:
    raw = mne.io.RawArray(data, mne.create_info(len(data), rate, "eeg"))
    ica = mne.preprocessing.ICA(len(data), method=method, random_state=0).fit(raw)
    return ica.unmixing_matrix_ @ ica.pca_components_ / ica.pre_whitener_.T


def sobi(data: Array, rate: float) -> Array:
    sphere = whiten(np.cov(data)).matrix
    white = sphere @ (data - data.mean(axis=1, keepdims=True))
    matrices = lagged_correlations(white, range(1, SOBI_LAGS + 1), 1)[0]
    return rjd((matrices + matrices.mT) / 2, eps=1e-4, n_iter_max=100)[0].T @ sphere


# Each gives the matrix W with sources = W @ data.
METHODS: dict[str, Callable[[Array, float], Array]] = {
    "Extended Picard": extended_picard,
    "The same, tolerance 1e-3": partial(extended_picard, tolerance=1e-3),
    "bsstoolkit": ours,
    "FastICA (MNE)": partial(by_mne, "fastica"),
    "Infomax (MNE)": partial(by_mne, "infomax"),
    "SOBI": sobi,
}


def fitted(label: str, data: Array, rate: float) -> Array:
    """W for unfiltered data. A peer is fitted on a copy high-passed at 1 Hz, as MNE advises."""
    method = METHODS[label]
    return method(data if method is ours else mne.filter.filter_data(data, rate, 1, None), rate)


@cache
def filtered(name: str) -> tuple[Array, float]:
    """A recording high-passed at 1 Hz, and its rate."""
    raw = mne.io.read_raw(data_folder() / name, preload=True).filter(1, None, picks="all")
    return raw.get_data(), raw.info["sfreq"]


def ocular() -> tuple[Array, Array]:
    """EEG with an ocular artefact, and the same without it. The rate is 200 Hz."""
    variables = scipy.io.loadmat(data_folder() / "eeg/sub10.mat")
    return variables["sim10_con"].astype(float), variables["sim10_resampled"].astype(float)


def real(
    names: Sequence[str] = ("eeglab_data.set", "S001R03.edf"), labels: Sequence[str] = (*METHODS,)
) -> None:
    """Share and time on two real recordings, and the error where the truth is known."""
    contaminated, truth = ocular()
    picards: dict[str, tuple[float, float]] = {}

    def row(label: str) -> Iterator[str]:
        yield label
        unmixing = fitted(label, contaminated, 200)
        yield f"{measures.cleaning_error(unmixing, contaminated, truth):.2f}"
        for name in names:
            data, rate = filtered(f"eeg/{name}")
            unmixing, seconds = timed(partial(METHODS[label], data, rate))
            removed = measures.information_removed(unmixing, data)
            picard_removed, picard_seconds = picards.setdefault(name, (removed, seconds))
            yield f"{removed / picard_removed:.2f}"
            yield f"{seconds:.2f} s ({seconds / picard_seconds:.3f})"

    columns = [text for name in names for text in (f"Share, {name}", "Time (of Picard's)")]
    print_table(["Method", "Error, sub10.mat", *columns], (list(row(label)) for label in labels))


def speed() -> None:
    """The part of `real` that compares our time with Picard's on one recording."""
    real(["eeglab_data.set"], list(METHODS)[:3])


def backgrounds() -> list[tuple[Array, float]]:
    """Up to a minute of four people's EEG, less the frontal channels of those who blink."""
    eeglab, bci, arithmetic = (
        filtered(f"eeg/{name}")[0] for name in ("eeglab_data.set", "S001R03.edf", "Subject01_2.edf")
    )
    whole = [
        (ocular()[1], 200.0),
        (resample_poly(arithmetic[:19], 1, 4, axis=1), 125.0),
        (eeglab[7:], 128.0),
        (bci[np.r_[0:21:2, 44:64:2]], 160.0),
    ]
    return [(eeg[:, : int(PLANTED_SECONDS * rate)], rate) for eeg, rate in whole]


def planted_scenes() -> list[Scene]:
    rng = np.random.default_rng(7)
    return [
        (measures.plant(kind, eeg, rate, rng), rate, eeg)
        for kind in measures.ARTEFACTS
        for eeg, rate in backgrounds()
    ]


def planted() -> None:
    """Mean error and share, with artefacts of two dimensions planted in real EEG."""
    scenes = planted_scenes()
    picards: dict[int, float] = {}

    def row(label: str) -> list[str]:
        errors, shares = [], []
        for k, (data, rate, truth) in enumerate(scenes):
            unmixing = METHODS[label](data, rate)  # high-passed already; once more costs the peers
            errors.append(measures.cleaning_error(unmixing, data, truth))
            removed = measures.information_removed(unmixing, data)
            shares.append(removed / picards.setdefault(k, removed))
        means = np.reshape(errors, (len(measures.ARTEFACTS), -1)).mean(axis=1)
        return [label, *(f"{e:.3f}" for e in [*means, max(errors)]), f"{np.mean(shares):.2f}"]

    header = ["Method", *(f"Error, {kind}" for kind in measures.ARTEFACTS), "Worst", "Share"]
    print_table(header, (row(label) for label in METHODS if "tolerance" not in label))


def foetal() -> None:
    """The groups of a foetal ECG, and the beats of another against its scalp lead."""
    result = bss.separate(data_folder() / "ecg/FOETAL_ECG.dat", model="instantaneous")

    def pulse(row: int) -> str:
        intervals = np.diff(measures.beats(result.sources[row], 250))
        low, middle, high = np.quantile(intervals, [0.25, 0.5, 0.75])
        return f"{60 / middle:.0f}" if high - low < 0.1 * middle else "none"

    rows = ([group, ", ".join(map(pulse, group))] for group in result.groups)
    print_table(["Group in FOETAL_ECG.dat", "Beats a minute in each source"], rows)

    raw = mne.io.read_raw(data_folder() / "ecg/r01.edf")
    scalp, leads, rate = raw.get_data()[0], raw.get_data()[1:], raw.info["sfreq"]
    true = measures.beats(scalp, rate)
    inputs = [leads, measures.high_pass(leads, rate, 10)]

    def best(sources: Array) -> str:
        return f"{max(measures.beat_match(measures.beats(s, rate), true) for s in sources):.3f}"

    labels = ["bsstoolkit", "FastICA (MNE)"]
    scores = [[label, *(best(fitted(label, x, rate) @ x) for x in inputs)] for label in labels]
    header = [f"r01.edf, {len(true)} beats", "F1 of the best source", "High-passed at 10 Hz"]
    print_table(header, [*scores, ["No separation", *map(best, inputs)]])


def blocks() -> None:
    """The default's groups beside the blocks that `block_diagonalize` finds blind."""
    both = [partial(bss.separate, model="instantaneous", refine=refine) for refine in (True, False)]
    sizes, rng = [1, 2, 2, 3], np.random.default_rng(0)

    def found(separate: Callable[..., bss.Separation], scenes: list[Array]) -> int:
        return sum(sorted(map(len, separate(x, 250).groups)) == sizes for x in scenes)

    def error(separate: Callable[..., bss.Separation], scenes: Sequence[Scene]) -> str:
        errors = [measures.cleaning_error(separate(x, r).demixing.T, x, t) for x, r, t in scenes]
        return f"{np.mean(errors):.2f}"

    def rows() -> Iterator[list[object]]:
        for name, draw in measures.DEPENDENT_GROUPS.items():
            sources = (np.vstack([draw(size, rng) for size in sizes]) for _ in range(20))
            scenes = [rng.normal(size=(8, 8)) @ s for s in sources]
            yield [f"{name}: true sizes, of 20", *(found(separate, scenes) for separate in both)]
        path = data_folder() / "ecg/FOETAL_ECG.dat"
        yield ["FOETAL_ECG.dat: sizes", *([*map(len, separate(path).groups)] for separate in both)]
        contaminated, truth = ocular()
        yield ["Error, sub10.mat", *(error(way, [(contaminated, 200, truth)]) for way in both)]
        yield ["Error, planted artefacts", *(error(way, planted_scenes()) for way in both)]

    print_table(["", "Default", "`refine=False`"], rows())


def long() -> None:
    """Time and memory of the fit on 128 channels at 500 Hz."""
    rng, n, rate = np.random.default_rng(0), 128, 500
    mixing = rng.normal(size=(n, n))
    turns, radii = 2 * np.cos(rng.uniform(0.03, 1.2, n)), rng.uniform(0.5, 0.97, n)
    data = np.empty((n, 60 * 60 * rate))
    for minute in np.split(data, 60, axis=1):
        for row, turn, radius in zip(minute, turns, radii, strict=True):
            noise = rng.uniform(0.4, 1.6, 30).repeat(2 * rate) * rng.normal(size=len(row))
            row[:] = lfilter([1], [1, -turn * radius, radius**2], noise)
        minute[:] = mixing / minute.std(axis=1) @ minute

    def measure(minutes: int) -> list[str]:
        part = data[:, : minutes * 60 * rate]
        tracemalloc.start()
        unmixing, seconds = timed(partial(ours, part, rate))
        copies = tracemalloc.get_traced_memory()[1] / part.nbytes
        tracemalloc.stop()
        gains = np.abs(unmixing @ mixing)
        purity = np.median(gains.max(axis=1) / np.linalg.norm(gains, axis=1))
        return [f"{minutes}", f"{seconds:.1f} s", f"{copies:.2f}", f"{purity:.4f}"]

    header = ["Minutes", "Time", "Peak memory, in copies of the data", "Median correlation"]
    print_table(header, map(measure, (6, 60)))


def whole() -> None:
    """An unfiltered file, with nothing given."""
    path = data_folder() / "eeg/S001R03.edf"
    result, seconds = timed(partial(bss.separate, path))
    recording = bss.read(path)
    missing = np.abs(result.images().sum(axis=0) - recording.data).max()
    blinks = recording.data[recording.channel_names.index("Fpz.")]
    likeness = np.abs(np.corrcoef(blinks, result.sources)[0, 1:]).max()
    print_table(
        ["S001R03.edf", "Time", "Sum of images less the recording, of its peak", "Best r with Fpz"],
        [
            [
                result.model,
                f"{seconds:.1f} s",
                f"{missing / np.abs(recording.data).max():.0e}",
                f"{likeness:.2f}",
            ]
        ],
    )


def panned() -> None:
    """Every pair of twelve talkers for 4 s, panned at random in stereo, at 70 dB SNR."""
    rng, speech = np.random.default_rng(0), talkers(range(12), 4)
    lowest, apart = [], 0
    for pair in combinations(speech, 2):
        angles = rng.uniform(0, 0.6) + np.array([0, rng.uniform(0.3, 0.9)])
        stereo = np.array([np.cos(angles), np.sin(angles)]) @ pair
        stereo += rng.normal(0, stereo.std() * 10 ** (-70 / 20), stereo.shape)
        result = bss.separate(stereo, RATE, model="instantaneous")
        lowest.append(np.abs(np.corrcoef(pair, result.sources)[:2, 2:]).max(axis=1).min())
        apart += result.groups == ((0,), (1,))
    print_table(
        ["Panned pairs", "Median correlation", "Worst", "Each talker a group"],
        [[len(lowest), f"{np.median(lowest):.6f}", f"{min(lowest):.6f}", apart]],
    )


SECTIONS = {
    run.__name__: run for run in (real, speed, planted, foetal, blocks, long, whole, panned)
}


def main() -> None:
    chosen = sys.argv[1:] or list(SECTIONS)
    if not set(chosen) <= set(SECTIONS):
        raise SystemExit(f"Got {' '.join(chosen)}. Choose among: {', '.join(SECTIONS)}.")
    mne.set_log_level("error")
    warnings.simplefilter("ignore")  # the peers' notes on convergence would break the tables
    for name in chosen:
        SECTIONS[name]()


if __name__ == "__main__":
    main()
