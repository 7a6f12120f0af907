"""A fitted demixing as an `mne.preprocessing.ICA`.

MNE divides each channel by a scale, rotates into principal axes, unmixes the first few, and passes
the others through. It has no constructor from matrices, so the attributes are set one by one.
"""

from collections.abc import Sequence

import mne
import numpy as np
from scipy.linalg import null_space, orth

from bsstoolkit.io.eeg.objects import bare_info, is_epochs
from bsstoolkit.signals.recording import Array, Recording

RANK_TOLERANCE = 1e-8  # smaller relative singular values count as zero


def make_ica(
    recording: Recording | None,
    *,
    channel_names: Sequence[str],
    demixing: Array,
    mixing: Array,
    groups: Sequence[Sequence[int]],
    rate: float | None = None,
) -> mne.preprocessing.ICA:
    """An ICA whose sources are `demixing.T @ X`, and whose `labels_["group_0"]`, … are the groups.

    `demixing` and `mixing` are `(channel_names, sources)`, with `demixing.T @ mixing` the identity.
    `recording` gives the channels' types and positions; without one, give `rate`.
    """
    info = _info(recording, list(channel_names), rate)
    scales = _scales(np.array(info.get_channel_types()), demixing, mixing)
    filters, patterns = _square_up(demixing * scales, mixing / scales)
    axes, strengths, _ = np.linalg.svd(patterns)
    count = patterns.shape[1]

    ica = mne.preprocessing.ICA(count if count > 1 else None, method="infomax", verbose="error")
    ica.method, ica.fit_params, ica.n_iter_, ica.reject_ = "bsstoolkit", {}, 0, None
    ica.info, ica.ch_names = info, info["ch_names"]
    epoched = recording is not None and is_epochs(recording.origin)
    ica.current_fit = "epochs" if epoched else "raw"
    ica.n_samples_ = sum(stop - start for start, stop in recording.spans) if recording else 0
    ica.n_components_ = count
    ica.pre_whitener_ = scales
    ica.pca_mean_ = np.zeros(len(axes))
    ica.pca_components_ = axes.T
    ica.pca_explained_variance_ = np.pad(strengths**2, (0, len(axes) - count))
    ica.unmixing_matrix_ = filters.T @ axes[:, :count]
    ica.mixing_matrix_ = axes[:, :count].T @ patterns
    ica.labels_ = {f"group_{k}": [int(row) for row in rows] for k, rows in enumerate(groups)}
    if count > mixing.shape[1]:
        ica.labels_["rest"] = list(range(mixing.shape[1], count))
    ica._update_ica_names()
    return ica


def _info(recording: Recording | None, names: list[str], rate: float | None) -> mne.Info:
    if recording is None:
        return bare_info(names, ["eeg"] * len(names), rate or 1.0)
    rows = [recording.channel_names.index(name) for name in names]
    if recording.origin is None:
        types = [recording.channel_types[row] for row in rows]
        return bare_info(names, types, recording.rate or rate or 1.0)
    info = mne.pick_info(recording.origin.info, rows, verbose="error")
    # The demixing was fitted to the samples as they are. MNE would project them again, which
    # changes them when a projector also spans a channel that was left out.
    with info._unlock():
        info["projs"], info["comps"], info["bads"] = [], [], []
    return info


def _scales(types: Array, demixing: Array, mixing: Array) -> Array:
    """`(channels, 1)`: one scale a channel type, so that MNE's scalp maps keep their shape.

    With fewer sources than channels, MNE needs the scaled filters and patterns to span one space.
    That is linear in the squared scales: take the solution nearest to each type's own amplitude.
    """
    members = (types[:, None] == np.unique(types)).astype(float)
    power = members.T @ np.sum(mixing**2, axis=1) / members.sum(axis=0)
    scales = np.sqrt(members @ power)[:, None]
    filters, outside = orth(demixing * scales), null_space((mixing / scales).T)
    if not outside.size:
        return scales
    leaks = np.array([((outside.T * member) @ filters).ravel() for member in members.T])
    _, sizes, directions = np.linalg.svd(np.linalg.qr(leaks.T, mode="r"))
    free = directions[np.count_nonzero(sizes > RANK_TOLERANCE) :]
    factors = free.T @ free.sum(axis=1)
    return scales * np.sqrt(members @ factors)[:, None] if all(factors > RANK_TOLERANCE) else scales


def _square_up(filters: Array, patterns: Array) -> tuple[Array, Array]:
    """Add the fewest components, usually none, that make both matrices span one space."""
    inside, wanted = orth(patterns), orth(filters)
    directions, sizes, _ = np.linalg.svd(wanted - inside @ (inside.T @ wanted), full_matrices=False)
    extra = directions[:, sizes > RANK_TOLERANCE]
    # The new patterns are invisible to the old filters, and the new filters to the old patterns.
    return np.c_[filters, extra], np.c_[patterns, extra - patterns @ (filters.T @ extra)]
