"""Mains interference at 50 or 60 Hz, with its harmonics and their aliases."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.linalg import eigh

from bsstoolkit.algorithms.spectrum_interpolation import spectral_lines
from bsstoolkit.eeg.evidence import MIN_SECONDS, ChannelDetection, units
from bsstoolkit.signals.high_pass import tick
from bsstoolkit.signals.recording import Array, Recording, spread, tile
from bsstoolkit.signals.stft import hann

NOMINAL, TOLERANCE = (50.0, 60.0), 0.6  # Hz; a generator or a cheap clock may be this far off
FRAME = 128  # ticks: 4 s, so that the line is a fraction of a hertz wide
MOST_VALUES, FEWEST_FRAMES = 2**22, 16  # in the frames that are looked at
RIDGE = 1e-3  # keeps the components sound where channels outnumber frames, or depend on each other
HARMONICS, ALIASED = 20, 8  # how many are looked for, and how many past the Nyquist frequency
RHYTHMS = 42.0  # Hz; a line below this could be the brain's, and must prove that it is not
WIDE, NARROW = 3.0, 0.5  # Hz to each side of a line: above the rhythms, and among them
FAINT = 1e-5  # of a channel's variance: a line in what a filter has emptied is of no account
LOCKED = 0.7  # phase locking of an alias to the mains; a rhythm has next to none


@dataclass(frozen=True, eq=False)
class Mains:
    """Spectrum interpolation in the spatial components that show the interference best.

    Few components hold the lines, so the others keep all that they have at those frequencies.
    """

    kind: ClassVar[str] = "mains"

    filters: Array  # (channels, components)
    patterns: Array  # (channels, components)
    rate: float
    lines: Array  # Hz, as they appear in the recording
    rows: Array  # (lines, components): where each is looked for

    def part(self, chunk: Array) -> Array:
        widths = np.where(self.lines > RHYTHMS, WIDE, NARROW)
        frame, components = FRAME * tick(self.rate), self.filters.T @ chunk
        for some in np.array_split(np.arange(len(components)), 1 + components.size // 2**20):
            if some.size:  # a few at a time, to bound the spectra's memory
                components[some] = spectral_lines(
                    components[some], self.rate, frame, self.lines, widths, self.rows[:, some]
                )
        return self.patterns @ components


def detect(recording: Recording) -> ChannelDetection | None:
    """The step and its evidence, if the high-passed recording shows the lines."""
    assert recording.rate is not None
    rate, scale = recording.rate, units(recording)[:, None]
    length = min(FRAME * tick(rate), int(np.median([b - a for a, b in recording.spans])))
    if length < rate / 4 or rate < 1.2 * NOMINAL[0] or recording.n_samples < MIN_SECONDS * rate:
        return None
    hertz, spectra = np.fft.rfftfreq(length, 1 / rate), _spectra(recording, scale, length)
    power = np.mean(np.abs(spectra) ** 2, axis=0)
    # A mean of few frames varies more, and so does the highest of many channels and bins.
    needed = 1.5 + 8 / np.sqrt(len(spectra))
    found = {base: _peaks(base, hertz, power, rate, needed) for base in NOMINAL}
    base = max(found, key=lambda b: sum(size for _, size in found[b].values()))
    peaks = {order: peak for order, (peak, _) in found[base].items()}
    if min(peaks, default=HARMONICS) > 3:
        return None

    filters, patterns = _components(spectra, hertz, list(peaks.values()))
    rows = {order: np.ones(filters.shape[1], bool) for order in peaks}
    for order, peak in peaks.items():
        if order > 1 and hertz[peak] < RHYTHMS:
            mains, alias = (spectra[:, :, k] @ filters for k in (peaks[1], peak))
            rows[order] = _is_locked(alias, order * np.angle(mains[:, :1]))
    orders = [order for order in rows if rows[order].any()]
    lines = np.array([_centre(hertz, power.sum(axis=0), peaks[order]) for order in orders])
    step = Mains(
        filters / scale, patterns * scale, rate, lines, np.array([rows[k] for k in orders])
    )
    listed = ", ".join(f"{line:.0f}" for line in lines)
    narrow = "a narrow peak" if len(lines) == 1 else "narrow peaks"
    return {(): f"{base:g} Hz interference: {narrow} in the spectrum at {listed} Hz"}, step


def _spectra(recording: Recording, scale: Array, length: int) -> Array:
    """`(frames, channels, frequencies)`, each frame at the same level of fast activity.

    Otherwise a burst of muscle would leave its own ragged spectrum in their mean.
    """
    windows = [(a, b) for a, b in tile(recording.spans, length) if b - a == length]
    windows = spread(windows, max(MOST_VALUES // (length * len(scale)), FEWEST_FRAMES))
    frames = (recording.window(*window) / scale * hann(length) for window in windows)
    spectra = np.array([np.fft.rfft(frame.astype("f4")) for frame in frames])
    hertz = np.fft.rfftfreq(length, 1 / (recording.rate or 1))
    fast = (hertz > min(30, hertz[-1] / 2)) & (hertz < 70)
    levels = np.median(np.abs(spectra[:, :, fast]), axis=2).mean(axis=1)
    return spectra / (levels[:, None, None] + 1e-20)


def _components(spectra: Array, hertz: Array, peaks: list[int]) -> tuple[Array, Array]:
    """Filters and patterns, by how far the lines stand above the frequencies beside them."""

    def covariance(bins: Array | list[int]) -> Array:
        values = np.hstack(list(spectra[:, :, bins])).astype(complex)
        return (values @ values.conj().T).real

    distances = np.abs(hertz - hertz[peaks, None])
    clear = distances.min(axis=0) > max(1.5, 1.5 * hertz[1])
    beside = covariance(clear & (distances[0] < 3 * max(WIDE, hertz[1])))
    beside += RIDGE * np.trace(beside) / len(beside) * np.eye(len(beside))
    filters = eigh(covariance(peaks), beside)[1][:, ::-1]
    return filters, beside @ filters


def _is_locked(alias: Array, phases: Array) -> Array:
    """For each column, whether its phase follows these from frame to frame, either way round."""
    own = np.angle(alias)
    locking = np.abs(np.exp(1j * np.array([own + phases, own - phases])).mean(axis=1))
    return locking.max(axis=0) > max(LOCKED, 2.2 / np.sqrt(len(alias)))


def _peaks(
    base: float, hertz: Array, power: Array, rate: float, needed: float
) -> dict[int, tuple[int, float]]:
    """For each harmonic that shows, by its order: its bin, and the log of its prominence."""
    peaks: dict[int, tuple[int, float]] = {}
    tolerance = TOLERANCE
    for order in range(1, HARMONICS + 1):
        line = abs((order * base + rate / 2) % rate - rate / 2)
        near = np.flatnonzero(np.abs(hertz - line) <= min(order * tolerance, 2) + hertz[1] / 2)
        if line < 2 or (order * base > rate / 2 and order > (ALIASED if 1 in peaks else 1)):
            continue
        if not near.size:
            continue
        heights = [_prominence(power, hertz, peak).max() for peak in near.tolist()]
        peak = int(near[np.argmax(heights)])
        is_new = all(abs(peak - other) > 2 for other, _ in peaks.values())
        # Among the rhythms, a peak with no mains above it to vouch for it must be unmistakable.
        vouched = (
            RHYTHMS < line < 0.48 * rate
            or peaks
            or (order == 1 and line > 15 and max(heights) > 10 * needed)
        )
        if max(heights) > needed and is_new and vouched:
            peaks[order] = peak, float(np.log(max(heights))) / order
            if order == 1 and base < rate / 2:
                base, tolerance = _centre(hertz, power.sum(axis=0), peak), TOLERANCE / 4
    return peaks


def _prominence(power: Array, hertz: Array, peak: int) -> Array:
    """For each row, a bin's power over that of the higher of its two flanks."""
    inner = max(round(1.5 / hertz[1]), 2)
    outer = 2 * inner + 1
    flanks = (
        power[:, max(peak - outer, 0) : max(peak - inner, 0)],
        power[:, peak + inner + 1 : peak + outer + 1],
    )
    beside = np.max([np.median(flank, axis=1) for flank in flanks if flank.size], axis=0)
    return power[:, peak] / (beside + FAINT * np.median(power.sum(axis=1)))


def _centre(hertz: Array, power: Array, peak: int) -> float:
    near = slice(max(peak - 2, 0), peak + 3)
    return float(np.average(hertz[near], weights=power[near] - power[near].min() + 1e-30))
