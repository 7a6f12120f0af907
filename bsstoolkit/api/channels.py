"""Which channels of a recording can be separated, and what is wrong with the others."""

import numpy as np

from bsstoolkit.display import counted
from bsstoolkit.errors import InputError, warn
from bsstoolkit.io.checks import listing
from bsstoolkit.io.electrodes import is_trigger
from bsstoolkit.memory import check_memory
from bsstoolkit.signals.recording import Array, Recording, Span
from bsstoolkit.signals.survey import Survey, survey
from bsstoolkit.sound.clocks import search

BRAIN_TYPES = {"eeg", "csd", "mag", "grad", "ecog", "seeg", "dbs", "hbo", "hbr"}
MIN_SAMPLES = 32  # no model can be fitted to fewer
SOUND_BYTES = 4e6  # memory per channel that the choice of model takes
FLAT_RATIO = 1e-10  # a channel this far below the strongest of its type is a filtered constant
FAINT_RATIO = 0.03  # a microphone this far below the loudest one may be dead
MIN_CORRELATION = 0.05  # a faint microphone that correlates less with all others is dead
CLIPPED_SHARE = 1e-4  # a channel is clipped if this share of its samples lies in flat tops
# Shares of one channel's variance that another leaves unexplained:
COPY_RESIDUAL = 1e-11  # an exact copy, up to the rounding of float32
CODED_COPY_RESIDUAL = 1e-4  # a copy after lossy coding
MAX_QUANTIZATION_NOISE = 1e-3  # coarser steps belong to the signal, and are no rounding


def usable_channels(recording: Recording) -> tuple[list[int], Array, tuple[Span, ...]]:
    """The rows worth fitting, their means, and the spans that are not silent.

    Refuses what cannot be separated, and warns of faults.
    """
    rows = _data_channels(recording)
    _check_size(recording, len(rows))
    if recording.is_sound:  # the choice of model holds a few seconds of every channel
        check_memory(SOUND_BYTES * len(rows), f"Separating {len(rows):,} channels", "Give fewer.")
    candidates = recording.pick(rows)
    found, names = survey(candidates), np.array(candidates.channel_names)
    sound = recording.is_sound

    std = np.sqrt(np.maximum(np.diag(found.covariance).real, 0))
    types = np.array(candidates.channel_types)
    live = std > FLAT_RATIO * np.array([std[types == kind].max() for kind in types])
    if not live.any():
        raise InputError("The recording is silent: no channel varies. Check the file or the array.")
    std[~live] = np.inf
    correlation = np.abs(found.covariance / std / std[:, None])
    np.fill_diagonal(correlation, 0)
    if sound:
        loudest = int(np.where(live, std, 0).argmax())
        doubtful = (
            live & (std < FAINT_RATIO * std[loudest]) & (correlation.max(axis=0) < MIN_CORRELATION)
        )
        for row in np.flatnonzero(doubtful).tolist():  # unless it is on a recorder of its own
            live[row] = bool(recording.rate and search(candidates.pick([loudest, row])))
    if live.sum() < 2:
        raise InputError(
            f"Only channel {names[live][0]} carries a signal, so the recording holds one channel "
            "of information. Separation needs two or more sensors that work."
        )
    dead, files = names[~live], np.array(candidates.channel_files)
    if len(set(files[live] if files.size else ())) > 1:  # many recorders write mono as stereo
        twins = (files == files[:, None]) & (1 - correlation**2 < CODED_COPY_RESIDUAL)
        live &= ~np.triu(twins & live[:, None]).any(axis=0)
    _check_copies(found, correlation, std, live, names, sound)
    if dead.size:
        warn("dead-channel", f"Dead or flat, so left out of the fit: channel {', '.join(dead)}.")
    if sound and (clipped := live & (found.flat_tops > CLIPPED_SHARE)).any():
        warn(
            "clipped",
            f"Clipped in up to {found.flat_tops[clipped].max():.2%} of the samples: channel "
            f"{', '.join(names[clipped])}. Loud passages separate badly; record at a lower gain.",
        )
    return np.array(rows)[live].tolist(), found.mean[live], found.valid_spans


def _data_channels(recording: Recording) -> list[int]:
    """Good brain channels if there are any, as in MNE; else all good channels but triggers."""
    names, types = recording.channel_names, recording.channel_types
    good = [k for k, name in enumerate(names) if name not in recording.bads]
    good = [k for k in good if not is_trigger(names[k], types[k])]
    brain = [k for k in good if types[k] in BRAIN_TYPES]
    return brain if len(brain) > 1 else good


def _check_size(recording: Recording, channels: int) -> None:
    samples = sum(stop - start for start, stop in recording.spans)
    if recording.n_samples and not samples:
        raise InputError("The whole recording is marked BAD. Shorten or remove those annotations.")
    if channels >= max(samples, MIN_SAMPLES):
        raise InputError(
            f"There are {channels} channels and only {counted(samples, 'sample')} to learn from. "
            "Signals are (channels, samples): transpose the array, or give a longer recording."
        )
    if channels < 2:
        raise InputError(
            f"The recording has {'only one' if channels else 'no'} channel to separate, as a mono "
            "file has. Sources are told apart by two or more microphones or sensors: give a stereo "
            "file, or join one file a microphone with --join (a list of paths in Python)."
        )
    if samples < MIN_SAMPLES:
        raise InputError(
            f"The recording is too short: it has {counted(samples, 'sample')} to learn from. "
            "Give a few seconds or more."
        )


def _check_copies(
    found: Survey, correlation: Array, std: Array, live: Array, names: Array, sound: bool
) -> None:
    """Refuse channels that are all multiples of one; warn of those that merely repeat another."""
    unexplained = 1 - correlation[np.ix_(live, live)] ** 2
    rounding = np.minimum((found.rounding[live] / std[live]) ** 2, MAX_QUANTIZATION_NOISE)
    copies = np.triu(unexplained < COPY_RESIDUAL + rounding + rounding[:, None], 1)
    if copies[0, 1:].all():
        raise InputError(
            "The channels are identical or multiples of one another, so the recording holds one "
            "channel of information, like a mono file. Sources can only be told apart by "
            "microphones or sensors in different places."
        )
    if sound:
        copies |= np.triu(unexplained < CODED_COPY_RESIDUAL, 1)
    repeats = np.flatnonzero(copies.any(axis=0))
    if len(repeats) > 1:
        listed = listing(names[live][repeats].tolist())
        warn("duplicate-channel", f"Copies of other channels, or nearly: {listed}. Check them.")
    elif len(repeats):
        first, second = copies[:, repeats[0]].argmax(), repeats[0]
        warn(
            "duplicate-channel",
            f"Channel {names[live][second]} duplicates channel {names[live][first]}, or nearly: "
            "it adds next to no information.",
        )
