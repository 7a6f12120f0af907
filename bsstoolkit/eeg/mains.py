"""Mains interference with its harmonics and their aliases, and other narrow spectral lines.

The mains never pauses, and its harmonics keep their phase to it. A line that does otherwise may be
the brain's response to a stimulus, and is kept.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import fft
from scipy.linalg import eigh
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import find_peaks

from bsstoolkit.algorithms.spectrum_interpolation import spectral_lines
from bsstoolkit.eeg.evidence import MIN_SECONDS, ChannelDetection, FitOptions, data_span, units
from bsstoolkit.eeg.steps import GRID_TICKS
from bsstoolkit.eeg.verdicts import ChannelVerdict
from bsstoolkit.signals.high_pass import tick
from bsstoolkit.signals.recording import Array, Recording, spread, tile
from bsstoolkit.signals.stft import hann

NOMINAL_HERTZ, MAX_DEVIATION = (50.0, 60.0), 0.6  # Hz; a generator or a cheap clock is this far off
FRAME_TICKS = 128  # 4 s, so that a line is a fraction of a hertz wide
MAX_FRAMES = 24  # whose spectra are averaged
REGULARISATION = 1e-3  # of the mean variance, for channels that outnumber the frames or are copies
MAX_HARMONIC = 20  # past the Nyquist frequency, less than half as many are looked for
GAMMA_HERTZ = 42.0  # a line below this lies among the brain's rhythms
WIDE, NARROW = 3.0, 0.5  # Hz that are interpolated to each side of a line, above and below that
MIN_POWER = 1e-5  # of a channel's variance: a line in what a filter has emptied is of no account
MIN_PHASE_LOCKING = 0.7  # of a harmonic to the fundamental; a rhythm has next to none
MIN_PROMINENCE = 1.5  # power of a line over that of its flanks, beyond chance
# Hz, and how far beyond chance another line must stand there. Seizures are as sharp below 5 Hz,
# and alpha and beta rhythms come close.
MIN_SHARPNESS = (5, 13, 15, 28, 35), (10, 10, 3, 3, 1)
MIN_PAUSES = 5  # of a line that follows stimuli; an appliance is switched less often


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
    widths: Array | None = None  # Hz to each side of a line; None in saved version 1
    n_fitted: int | None = None  # the first components, which held lines in the fit; None for all

    def part(self, chunk: Array) -> Array:
        usual = np.where(self.lines > GAMMA_HERTZ, WIDE, NARROW)
        widths = usual if self.widths is None else self.widths
        presence = self._presence(chunk)
        active, second = np.flatnonzero(presence.any(axis=1)), GRID_TICKS * tick(self.rate)
        frame, components = FRAME_TICKS * tick(self.rate), self.filters[:, active].T @ chunk
        for some in np.array_split(np.arange(len(active)), 1 + components.size // 2**20):
            if some.size:  # a few at a time, to bound the spectra's memory
                rows = self.rows[:, active[some]]
                components[some] = spectral_lines(
                    components[some], self.rate, frame, self.lines, widths, rows
                )
        for component, gains in zip(components, presence[active], strict=True):
            if not gains.all():
                seconds = np.arange(len(component)) / second - 0.5
                component *= np.interp(seconds, np.arange(len(gains)), gains)
        return self.patterns[:, active] @ components

    def _presence(self, chunk: Array) -> Array:
        """`(components, seconds)`: where lines show. Looking costs far less than interpolating.

        The other components are needed when an electrode's contact changes after the fit.
        """
        second = GRID_TICKS * tick(self.rate)
        count = chunk.shape[1] // second
        if self.n_fitted is None or not count:
            return np.ones((self.filters.shape[1], 1), bool)
        frames = chunk[:, : count * second].reshape(len(chunk), count, second)
        line, flank = _line_powers(frames, self.filters, self.lines / self.rate)
        # A vote over 9 s, which a burst of muscle cannot win
        votes = uniform_filter1d(1.0 * (line > 4 * MIN_PROMINENCE * flank), 9, axis=1)
        presence = maximum_filter1d(np.any(votes > 0.5, axis=2), 5)
        presence[: self.n_fitted] = True
        return presence


def detect(recording: Recording, options: FitOptions) -> ChannelDetection | None:
    """The mains in a high-passed recording, and the other lines, which are only named."""
    assert recording.rate is not None
    rate, scale = recording.rate, units(recording)[:, None]
    length = min(FRAME_TICKS * tick(rate), int(np.median([b - a for a, b in recording.spans])))
    if length < rate / 4 or recording.n_samples < MIN_SECONDS * rate:
        return None
    hertz, spectra = np.fft.rfftfreq(length, 1 / rate), _spectra(recording, scale, length)
    power = np.mean(np.abs(spectra) ** 2, axis=0)
    # A mean of few frames varies more, and so does the highest of many channels and bins.
    chance = MIN_PROMINENCE + 8 / np.sqrt(len(spectra))
    prominence = _prominence(power, hertz, WIDE / 2) / chance
    halves = [np.mean(np.abs(spectra[k % len(spectra) :: 2]) ** 2, axis=0) for k in (0, 1)]
    sharpness = np.min([_prominence(half, hertz, NARROW) for half in halves], axis=0) / chance

    def frequency(peak: int) -> float:
        near = slice(max(peak - 2, 0), peak + 3)
        weights = power[:, near].sum(axis=0)
        return float(np.average(hertz[near], weights=weights - weights.min() + 1e-30))

    for protected in options.protect:
        prominence[np.abs(hertz - protected) <= max(2 * NARROW, hertz[1])] = 0
    bases = [options.mains] if options.mains else NOMINAL_HERTZ * (rate > NOMINAL_HERTZ[1])
    families = {b: _harmonics(b, hertz, prominence, rate, bool(options.mains)) for b in bases}
    scores = {b: sum(np.log(prominence[k]) / n for n, k in families[b].items()) for b in bases}
    base = max(scores, key=scores.__getitem__, default=0.0)

    verdicts, step, rows = [], None, {}
    if peaks := families.get(base):
        filters, patterns, count = _components(
            spectra, hertz, list(peaks.values()), data_span(recording, scale)
        )
        filters, patterns = filters / scale, patterns * scale
        if options.mains or not _pauses(recording, filters[:, :1], hertz[peaks[min(peaks)]]):
            courses = {n: spectra[:, :, k] @ (filters * scale) for n, k in peaks.items()}
            for n, peak in peaks.items():
                needs_proof = n > 1 and 1 in peaks and not GAMMA_HERTZ < n * base <= rate / 2
                locked = _is_locked(courses[n], n, courses[1]) if needs_proof else True
                if np.any(locked):
                    rows[peak] = np.full(len(patterns.T), locked)

    is_resolved = hertz[1] <= NARROW and len(spectra) >= MAX_FRAMES / 4  # else rhythms seem lines
    others = _other_peaks(hertz, prominence, sharpness, list(rows)) if is_resolved else []
    lines, spared = (np.array([frequency(k) for k in each]) for each in (rows, others))
    if rows:
        room = np.abs(lines[:, None] - spared).min(axis=1, initial=np.inf) - 2 * NARROW
        widths = np.where(lines > GAMMA_HERTZ, room.clip(NARROW, WIDE), NARROW)
        step = Mains(filters, patterns, rate, lines, np.array(list(rows.values())), widths, count)
        reason = f"{base:g} Hz interference: {_peaks_at(lines.round())}"
        verdicts.append(ChannelVerdict("mains", (), reason, 0.0))
    if others:
        share = sum(power[:, k - 1 : k + 2].sum() for k in others) / power.sum()
        reason = f"not the mains: {_peaks_at(spared.round(1))}; to remove one, give it as --mains"
        verdicts.append(ChannelVerdict("line", (), reason, float(share), False, tuple(spared)))
    return verdicts, step


def _peaks_at(lines: Array) -> str:
    narrow = "a narrow peak" if len(lines) == 1 else "narrow peaks"
    return f"{narrow} in the spectrum at {', '.join(f'{line:g}' for line in lines)} Hz"


def _spectra(recording: Recording, scale: Array, length: int) -> Array:
    """`(frames, channels, frequencies)`, each frame scaled to the same level of fast activity.

    Otherwise a burst of muscle would leave its own ragged spectrum in their mean.
    """
    assert recording.rate is not None
    windows = [(a, b) for a, b in tile(recording.spans, length) if b - a == length]
    windows = spread(windows, MAX_FRAMES * FRAME_TICKS * tick(recording.rate) // length)
    frames = (recording.window(*window) / scale * hann(length) for window in windows)
    spectra = np.array([fft.rfft(frame.astype("f4")) for frame in frames])
    hertz = np.fft.rfftfreq(length, 1 / recording.rate)
    fast = (hertz > min(30, hertz[-1] / 2)) & (hertz < 70)
    levels = np.median(np.abs(spectra[:, :, fast]), axis=2).mean(axis=1)
    return spectra / (levels[:, None, None] + 1e-20)


def _prominence(power: Array, hertz: Array, gap: float) -> Array:
    """Each bin's power over the higher of its flanks, `gap` Hz away, at its best channel."""
    inner = max(round(gap / hertz[1]), 2)
    padded = np.pad(power, ((0, 0), (2 * inner + 1,) * 2), "reflect")
    levels = np.median(np.lib.stride_tricks.sliding_window_view(padded, inner + 1, axis=1), axis=2)
    flanks = np.maximum(levels[:, : len(hertz)], levels[:, -len(hertz) :])
    return np.max(power / (flanks + MIN_POWER * np.median(power.sum(axis=1))), axis=0)


def _harmonics(
    base: float, hertz: Array, prominence: Array, rate: float, given: bool
) -> dict[int, int]:
    """The bin of each harmonic of `base` that shows, by its order. A `prominence` over 1 shows."""
    peaks: dict[int, int] = {}
    deviation = MAX_DEVIATION
    for order in range(1, MAX_HARMONIC + 1):
        line = abs((order * base + rate / 2) % rate - rate / 2)
        near = np.flatnonzero(np.abs(hertz - line) <= min(order * deviation, 2) + hertz[1] / 2)
        last_alias = 0.4 * MAX_HARMONIC if 1 in peaks else 1
        if line < 2 or not near.size or (order * base > rate / 2 and order > last_alias):
            continue
        peak = int(near[np.argmax(prominence[near])])
        is_new = all(abs(peak - other) > 2 for other in peaks.values())
        # Among the rhythms, the first peak of a family must be unmistakable.
        is_plausible = given or peaks or GAMMA_HERTZ < line < 0.48 * rate
        is_plausible = is_plausible or (order == 1 and line > 15 and prominence[peak] > 10)
        if prominence[peak] > 1 and is_new and is_plausible:
            peaks[order] = peak
            if order == 1 and base < rate / 2:
                near = near[np.abs(near - peak) <= 1]
                base, deviation = np.average(hertz[near], weights=prominence[near]), deviation / 4
    return peaks if min(peaks, default=MAX_HARMONIC) <= 3 else {}


def _other_peaks(hertz: Array, prominence: Array, sharpness: Array, mains: list[int]) -> list[int]:
    """The bins of the strongest lines that are narrower than any rhythm, and not the mains'."""
    sharpness = sharpness / np.interp(hertz, *MIN_SHARPNESS, left=np.inf)
    peaks = find_peaks(np.minimum(prominence, sharpness), height=1, distance=4)[0]
    peaks = peaks[np.all(np.abs(hertz[peaks, None] - hertz[mains]) > 3 * NARROW, axis=1)]
    return sorted(peaks[np.argsort(-prominence[peaks])[:5]].tolist())


def _components(
    spectra: Array, hertz: Array, peaks: list[int], basis: Array
) -> tuple[Array, Array, int]:
    """Filters and patterns, in order of how far the lines stand above the frequencies beside them.

    They stay within `basis`, the span of the data, so that subtracting cannot raise its rank.
    The number is of those whose lines stand out beyond chance.
    """

    def covariance(bins: Array | list[int]) -> Array:
        values = np.hstack(list(spectra[:, :, bins])).astype(complex)
        return (values @ values.conj().T).real / values.shape[1]

    distances = np.abs(hertz - hertz[peaks, None])
    clear = distances.min(axis=0) > max(1.5, 1.5 * hertz[1])
    lines, beside = covariance(peaks), covariance(clear & (distances[0] < 3 * max(WIDE, hertz[1])))
    lines, beside = basis.T @ lines @ basis, basis.T @ beside @ basis
    beside += REGULARISATION * np.trace(beside) / len(beside) * np.eye(len(beside))
    ratios, filters = (x[..., ::-1] for x in eigh(lines, beside))
    chance = (1 + np.sqrt(len(lines) / (2 * len(spectra) * len(peaks)))) ** 2  # Marchenko-Pastur
    return (
        basis @ filters,
        basis @ beside @ filters,
        1 + int(np.sum(ratios[1:] > MIN_PROMINENCE * chance)),
    )


def _is_locked(harmonic: Array, order: int, fundamental: Array) -> Array:
    """For each component of `(frames, components)`, whether its phase follows the fundamental's.

    Aliasing may reverse the direction.
    """
    own, expected = np.angle(harmonic), order * np.angle(fundamental[:, :1])
    locking = np.abs(np.exp(1j * np.array([own + expected, own - expected])).mean(axis=1))
    return locking.max(axis=0) > max(MIN_PHASE_LOCKING, 2.2 / np.sqrt(len(own)))


def _pauses(recording: Recording, strongest: Array, hertz: float) -> bool:
    """Whether the line in this component sinks into the noise and returns, again and again."""
    assert recording.rate is not None
    length = round(recording.rate / 2)
    frames = [strongest.T @ x for x in recording.excerpts(length) if x.shape[1] == length]
    if not frames:
        return False
    courses = np.stack(frames, axis=1)
    line, flank = _line_powers(courses, np.eye(1), np.array([hertz / recording.rate]))
    amplitude = np.sqrt(line.ravel() / (flank.mean() + 1e-30))  # in standard deviations of noise
    is_on = amplitude[np.abs(amplitude - 3) > 1] > 3
    switches = np.count_nonzero(np.diff(is_on))
    balance = min(is_on.sum(), (~is_on).sum()) / len(amplitude)
    return bool(switches >= 2 * MIN_PAUSES and balance > 0.15)


def _line_powers(frames: Array, filters: Array, cycles: Array) -> tuple[Array, Array]:
    """`(components, frames, lines)`: the power at `cycles` a sample, and three bins away."""
    length = frames.shape[2]
    beside = cycles + np.array([[0], [-3], [3]]) / length
    waves = np.exp(2j * np.pi * np.outer(np.arange(length), beside)) * hann(length)[:, None]
    waves -= waves.mean(axis=0)  # so that offsets do not leak
    values = np.tensordot(filters.T, frames @ waves.view(float), 1).view(complex)
    line, below, above = np.split(np.abs(values) ** 2, 3, axis=2)
    return line, (below + above) / 2
