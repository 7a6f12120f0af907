"""What EEG users clean with today, each run as its documentation advises.

Each takes a `Raw` above 1 Hz and returns its samples. Unlike `clean`, they are told the frequency
of the mains, if there is any.
"""

import contextlib
import io

import mne
import numpy as np

from bsstoolkit.io.electrodes import electrodes
from bsstoolkit.signals.recording import Array


def zapline_asr(raw: mne.io.BaseRaw, mains: float | None, cutoff: float, block: float = 1) -> Array:
    """meegkit's ZapLine, then its ASR, which picks its own clean stretches to calibrate on."""
    from meegkit.asr import ASR
    from meegkit.dss import dss_line

    data, rate = 1e6 * raw.get_data(), raw.info["sfreq"]
    if mains:
        with contextlib.redirect_stdout(io.StringIO()):
            data = dss_line(data.T, mains, rate, nremove=min(2, len(data) // 4))[0].T
    asr = ASR(sfreq=rate, cutoff=cutoff)
    asr.fit(data)
    blocks = np.array_split(data, round(data.shape[1] / rate / block), axis=1)
    return 1e-6 * np.hstack([asr.transform(each) for each in blocks])


def picard_iclabel(raw: mne.io.BaseRaw, mains: float | None) -> Array:
    """Extended Infomax by Picard under an average reference, less all but "brain" and "other"."""
    raw = _notched(raw, mains).set_eeg_reference()
    return _labelled_ica(raw).apply(raw).get_data()


def mne_detectors(raw: mne.io.BaseRaw, mains: float | None) -> Array:
    """A notch, Picard, `find_bads_eog` at Fp1 and Fp2, and `find_bads_muscle`."""
    raw = _notched(raw, mains)
    ica = mne.preprocessing.ICA(method="picard", random_state=0).fit(raw)
    exclude = {*ica.find_bads_eog(raw, ["Fp1", "Fp2"])[0], *ica.find_bads_muscle(raw)[0]}
    return ica.apply(raw, exclude=sorted(exclude)).get_data()


def picard_as_recorded(raw: mne.io.BaseRaw, mains: float | None) -> mne.io.BaseRaw:
    """Fitted above 1 Hz and applied to the unfiltered EEG, in the reference that it came with."""
    eeg = _notched(raw.copy().pick(rows := _scalp(raw)), mains)
    eeg.rename_channels(lambda name: electrodes(name)[0])
    eeg.set_montage("standard_1005", match_case=False)
    filtered = eeg.copy().filter(1, None)
    ica = _labelled_ica(filtered.copy().set_eeg_reference())
    fitted, sources = (
        ica.get_sources(x.copy().set_eeg_reference()).get_data() for x in (filtered, eeg)
    )
    # Regression restores each map's common part, which the average reference hides.
    maps = np.linalg.lstsq(fitted.T, filtered.get_data().T)[0].T
    cleaned = raw.copy()
    cleaned[rows] = eeg.get_data() - maps[:, ica.exclude] @ sources[ica.exclude]
    return cleaned


def asr_as_recorded(raw: mne.io.BaseRaw, mains: float | None, cutoff: float) -> mne.io.BaseRaw:
    """ASR needs a high-pass, so what lies below 1 Hz goes around it."""
    eeg, cleaned = raw.copy().pick(rows := _scalp(raw)).filter(1, None), raw.copy()
    cleaned[rows] = raw.get_data(rows) - eeg.get_data() + zapline_asr(eeg, mains, cutoff)
    return cleaned


def _labelled_ica(raw: mne.io.BaseRaw) -> mne.preprocessing.ICA:
    from mne_icalabel import label_components

    options = {"ortho": False, "extended": True}
    ica = mne.preprocessing.ICA(method="picard", fit_params=options, random_state=0).fit(raw)
    labels = label_components(raw, ica, method="iclabel")["labels"]
    ica.exclude = [k for k, label in enumerate(labels) if label not in ("brain", "other")]
    return ica


def _scalp(raw: mne.io.BaseRaw) -> list[int]:
    return [row for row, name in enumerate(raw.ch_names) if electrodes(name)]


def _notched(raw: mne.io.BaseRaw, mains: float | None) -> mne.io.BaseRaw:
    return raw.copy().notch_filter(mains) if mains else raw.copy()
