"""`compare`: estimates against ground truth, from arrays, files or a Separation."""

from numbers import Number
from typing import Any

import numpy as np

from bsstoolkit.api.inputs import as_recording
from bsstoolkit.api.separation import Separation
from bsstoolkit.errors import InputError, warn
from bsstoolkit.metrics.correlation import correlations
from bsstoolkit.metrics.scores import LENGTH_SLACK, Scores, score
from bsstoolkit.signals.recording import Array, Recording


def compare(estimates: Any, references: Any) -> Scores:
    """Match each reference with one estimate, and score the pair.

    Parameters
    ----------
    estimates, references : array, path, Recording, MNE object, or a list of those
        An array is `(signals, samples)`, real or complex. A list's channels are pooled. Estimates
        may be a Separation, and may outnumber the references. References may be images, one
        multichannel file or array a source: each is scored at the channel that its estimate is of.

    Returns
    -------
    Scores

    Raises
    ------
    InputError
        The rates differ, the estimates are too few, a reference is silent, or a sample is NaN.

    References
    ----------
    E. Vincent, R. Gribonval and C. Févotte, "Performance measurement in blind audio source
    separation", IEEE Trans. Audio, Speech, and Language Processing 14(4), 2006.

    Examples
    --------
    >>> import bsstoolkit as bss
    >>> voices = bss.datasets.voices().data[:2, :16_000]
    >>> scores = bss.compare(-2 * voices[::-1, 100:], voices)  # reordered, scaled and early
    >>> scores.matches.tolist(), scores.delays.tolist()
    ([1, 0], [-100, -100])
    """
    estimated, true = _parts(estimates), _parts(references)
    rates = sorted({part.rate for part in estimated + true if part.rate})
    if len(rates) > 1:
        raise InputError(
            f"The sample rates differ: {' and '.join(f'{rate:g} Hz' for rate in rates)}. "
            "Resample the references to the rate of the estimates."
        )
    signals = _pooled(estimated, "estimates")
    if _are_images(true, references, estimates, len(signals)):
        true = [_as_heard(image, estimates, signals) for image in true]
    return score(signals, _pooled(true, "references"))


def _are_images(parts: list[Recording], references: Any, estimates: Any, count: int) -> bool:
    """Channels are sources of their own wherever there are enough estimates for that."""
    several = len(parts) > 1 or _is_stack(references) or getattr(estimates, "enhanced", False)
    widths = {part.n_channels for part in parts}
    return several and len(widths) == 1 and len(parts) <= count < len(parts) * min(widths)


def _as_heard(image: Recording, estimates: Any, signals: Array) -> Recording:
    """The channel of an image that is most like an estimate."""
    rows = list(range(image.n_channels))
    in_a_room = isinstance(estimates, Separation) and estimates.mixing_model.projects_back
    if in_a_room and image.n_channels == estimates.recording.n_channels:
        rows = sorted(set(estimates.microphones))
    alike = correlations(signals, np.nan_to_num(image.pick(rows).loaded().data))[0].max(axis=1)
    return image.pick([rows[alike.argmax()]])


def _is_stack(signals: Any) -> bool:
    return isinstance(signals, np.ndarray) and signals.ndim == 3


def _parts(signals: Any) -> list[Recording]:
    if isinstance(signals, Separation):
        return [Recording(signals.sources, signals.rate)]
    listed = isinstance(signals, list | tuple) and signals and not isinstance(signals[0], Number)
    if listed or _is_stack(signals):
        return [part for item in signals for part in _parts(item)]
    return [as_recording(signals, needs_rate=False, baseband=True)]


def _pooled(parts: list[Recording], role: str) -> Array:
    """One array. A file that ends early has fallen silent, so it is padded."""
    lengths = [part.n_samples for part in parts]
    if min(lengths) < (1 - LENGTH_SLACK) * max(lengths):
        warn(
            "unequal-lengths",
            f"The {role} have {min(lengths)} to {max(lengths)} samples; silence pads the shorter.",
        )
    padding = [((0, 0), (0, max(lengths) - length)) for length in lengths]
    return np.vstack([np.pad(p.loaded().data, pad) for p, pad in zip(parts, padding, strict=True)])
