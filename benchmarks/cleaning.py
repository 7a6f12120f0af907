"""How well `clean` removes artefacts, and how little else.

`python -m benchmarks.cleaning [TABLE...]`, with tables from: planted, peers, real, live, meg
and time. The peers take some minutes.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import mne
import numpy as np

import bsstoolkit as bss
from benchmarks import cleaning_measures as measures
from benchmarks import cleaning_peers as peers
from benchmarks.common import data_folder, print_table, timed
from benchmarks.planted import MAINS, NAMES, RATE, people
from bsstoolkit.signals.recording import Array

Method = Callable[[mne.io.BaseRaw, float | None], Array]

ADDED = {
    "Nothing": (),
    "Blinks": ("blinks",),
    "Muscle": ("muscle",),
    "Mains": ("mains",),
    "Pops": ("pops",),
    "All four": ("blinks", "muscle", "mains", "pops"),
    "Sustained muscle, simulated": ("tension",),
    "Sustained muscle, real": ("real tension",),
    "Spikes kept": ("spikes", "blinks"),
}
OURS: dict[str, Method] = {
    "`clean`": lambda raw, _: bss.clean(raw).cleaned.get_data(),
    "`whole=True`": lambda raw, _: bss.clean(raw, whole=True).cleaned.get_data(),
}
PEERS: dict[str, Method] = {
    "ZapLine, ASR 5": partial(peers.zapline_asr, cutoff=5),
    "ZapLine, ASR 20": partial(peers.zapline_asr, cutoff=20),
    "Picard, ICLabel": peers.picard_iclabel,
    "MNE's detectors": peers.mne_detectors,
}
REAL = {
    "S001R03.edf": ("Fpz.", ["O1..", "Oz..", "O2.."]),
    "eeglab_data.set": ("FPz", ["O1", "Oz", "O2"]),
}


def as_raw(person: dict[str, Array], added: tuple[str, ...]) -> mne.io.BaseRaw:
    info = mne.create_info(NAMES, RATE, "eeg")
    raw = mne.io.RawArray(sum(person[name] for name in ("brain", *added)), info)
    return raw.set_montage("easycap-M1")


def score(method: Method, person: dict[str, Array], added: tuple[str, ...]) -> float:
    cleaned = method(as_raw(person, added), MAINS if "mains" in added else None)
    brain, spikes = person["brain"], person["spikes"]
    if method is peers.picard_iclabel:  # it needs an average reference, so its truth gets one too
        brain, spikes = brain - brain.mean(axis=0), spikes - spikes.mean(axis=0)
    if "spikes" in added:
        return measures.kept(cleaned - brain, spikes)
    return measures.error(cleaned, brain)


def planted(methods: dict[str, Method], rows: dict[str, tuple[str, ...]] = ADDED) -> None:
    print_table(
        ["Added", *methods],
        (
            [
                label,
                *(
                    f"{np.mean([score(m, p, added) for p in people()]):.2f}"
                    for m in methods.values()
                ),
            ]
            for label, added in rows.items()
        ),
    )


def streamed(raw: mne.io.BaseRaw, _: float | None) -> Array:
    """Calibrated on the first half."""
    live = bss.clean(raw.copy().crop(0, raw.times[-1] / 2)).stream()
    return np.hstack([live.process(raw.get_data()), live.flush()])[:, live.latency :]


def live() -> None:
    asr = {f"ASR {k}": partial(peers.zapline_asr, cutoff=k, block=0.25) for k in (5, 20)}
    planted({"`stream()`": streamed, **asr}, {k: ADDED[k] for k in ("Nothing", "Blinks")})


def real_rows() -> Iterator[list[str]]:
    def row(label: str, values: list[float]) -> list[str]:
        return [label, *(f"{value:.3f}" for value in values)]

    for name, (frontal, occipital) in REAL.items():
        raw = mne.io.read_raw(data_folder() / "eeg" / name, preload=True)
        rate, front = raw.info["sfreq"], raw.get_data(frontal)[0]
        results = [bss.clean(raw, whole=whole).cleaned for whole in (False, True)]
        times = measures.blink_times(front, rate)
        left = [measures.blink_left(front, x.get_data(frontal)[0], times, rate) for x in results]
        yield row(f"{name}: mean blink left", left)
        before, *after = (
            measures.alpha_power(x.get_data(occipital), rate) for x in (raw, *results)
        )
        yield row(f"{name}: alpha kept", [power / before for power in after])
    recording, brain = measures.ocular_scene()
    results = [bss.clean(recording, whole=whole).cleaned for whole in (False, True)]
    above = partial(measures.band, rate=200, low=1)
    yield row(
        "sub10.mat: error above 1 Hz", [measures.error(above(x), above(brain)) for x in results]
    )
    yield row("sub10.mat: error with drift", [measures.error(x, brain) for x in results])
    waves, blinks = zip(*map(measures.headband, (False, True)), strict=True)
    yield row("Muse: N170 difference wave kept", list(waves))
    yield row("Muse: mean blink left", list(blinks))


def meg() -> None:
    raw, parts = measures.meg(120)
    cleaning = bss.clean(raw)
    brain = measures.band(parts["brain"] / parts["unit"], 250, 1)
    signals = (measures.band(x.get_data() / parts["unit"], 250, 1) for x in (raw, cleaning.cleaned))
    errors = [f"{measures.error(x, brain):.2f}" for x in signals]
    print_table(["Removed", "Error before", "After"], [[", ".join(cleaning.kinds), *errors]])


def time() -> None:
    raw = mne.io.read_raw(data_folder() / "eeg" / "S001R03.edf", preload=True)
    mne.datasets.eegbci.standardize(raw)
    raw.set_montage("standard_1005")
    works = (
        lambda: bss.clean(raw).cleaned,
        lambda: peers.picard_iclabel(raw.copy().filter(1, None), None),
    )
    ours, theirs = (timed(work)[1] for work in works)
    print_table(
        ["`clean`, s", "Picard, ICLabel, s", "Ratio"],
        [[f"{x:.1f}" for x in (ours, theirs, theirs / ours)]],
    )


TABLES = {
    "planted": lambda: planted(OURS),
    "peers": lambda: planted(PEERS),
    "real": lambda: print_table(["", *OURS], real_rows()),
    "live": live,
    "meg": meg,
    "time": time,
}


def main() -> None:
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or TABLES:
        TABLES[name]()


if __name__ == "__main__":
    main()
