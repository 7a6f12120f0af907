"""Mains interference, with its harmonics and their aliases.

The mains never pauses, and its harmonics keep their phase to it. A line that does otherwise may be
the brain's response to a stimulus, and is kept.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.linalg import eigh
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from bsstoolkit.algorithms.spectrum_interpolation import spectral_lines
from bsstoolkit.eeg.evidence import ChannelDetection, FitOptions, data_span
from bsstoolkit.eeg.lines import FRAME_TICKS, MIN_PROMINENCE, LineSpectrum, line_powers
from bsstoolkit.eeg.steps import GRID_TICKS
from bsstoolkit.eeg.verdicts import ChannelVerdict
from bsstoolkit.signals.high_pass import tick
from bsstoolkit.signals.recording import Array, Recording

NOMINAL_HERTZ, MAX_DEVIATION = (50.0, 60.0), 0.6  # Hz; a generator or a cheap clock is this far off
REGULARISATION = 1e-3  # of the mean variance, for channels that outnumber the frames or are copies
MAX_HARMONIC = 20  # past the Nyquist frequency, less than half as many are looked for
GAMMA_HERTZ = 42.0  # a line below this lies among the brain's rhythms
WIDE, NARROW = 3.0, 0.5  # Hz that are interpolated to each side of a line, above and below that
MIN_PHASE_LOCKING = 0.7  # of a harmonic to the fundamental; a rhythm has next to none
MIN_SWITCHES = 5  # on or off, of a line that follows stimuli; an appliance is switched less often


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
        widths = _widths(self.lines) if self.widths is None else self.widths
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
        line, flank = line_powers(frames, self.filters, self.lines / self.rate)
        # A vote over 9 s, which a burst of muscle cannot win
        votes = uniform_filter1d(1.0 * (line > 4 * MIN_PROMINENCE * flank), 9, axis=1)
        presence = maximum_filter1d(np.any(votes > 0.5, axis=2), 5)
        presence[: self.n_fitted] = True
        return presence


def detect(recording: Recording, options: FitOptions) -> ChannelDetection | None:
    """The mains in a high-passed recording, and the other lines, which are only named."""
    assert recording.rate is not None
    if not (spectrum := LineSpectrum.of(recording, options.protect)):
        return None
    given, rate = bool(options.mains), recording.rate
    bases = [options.mains] if options.mains else NOMINAL_HERTZ * (rate > NOMINAL_HERTZ[1])
    families = {base: _harmonics(base, spectrum, given) for base in bases}
    scores = {
        b: sum(np.log(spectrum.prominence[k]) / n for n, k in families[b].items()) for b in bases
    }
    base = max(scores, key=scores.__getitem__, default=0.0)

    verdicts, step = [], None
    if families.get(base):
        step = _fit(recording, spectrum, base, families[base])
        if not given and _pauses(recording, step.filters[:, :1], step.lines[0]):
            step = None
    lines, share = spectrum.other_lines(step.lines if step else np.empty(0))
    if step:  # the interpolation stops short of a neighbouring line
        room = np.abs(step.lines[:, None] - lines).min(axis=1, initial=np.inf) - 2 * NARROW
        step = replace(step, widths=np.minimum(room.clip(NARROW), _widths(step.lines)))
        reason = f"{base:g} Hz interference: {_peaks_at(step.lines.round())}"
        verdicts.append(ChannelVerdict("mains", (), reason, 0.0))
    if len(lines):
        reason = f"not the mains: {_peaks_at(lines.round(1))}; if it is no response, try --mains"
        verdicts.append(ChannelVerdict("line", (), reason, share, False, tuple(lines.tolist())))
    return verdicts, step


def _widths(lines: Array) -> Array:
    return np.where(lines > GAMMA_HERTZ, WIDE, NARROW)


def _peaks_at(lines: Array) -> str:
    narrow = "a narrow peak" if len(lines) == 1 else "narrow peaks"
    return f"{narrow} in the spectrum at {', '.join(f'{line:g}' for line in lines)} Hz"


def _harmonics(base: float, spectrum: LineSpectrum, given: bool) -> dict[int, int]:
    """The bin of each harmonic of `base` that shows, by its order."""
    hertz, prominence, rate = spectrum.hertz, spectrum.prominence, spectrum.rate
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
                base, deviation = spectrum.frequency(peak), deviation / 4
    return peaks if min(peaks, default=MAX_HARMONIC) <= 3 else {}


def _fit(recording: Recording, spectrum: LineSpectrum, base: float, peaks: dict[int, int]) -> Mains:
    """The step for these harmonics. An alias, or one among the rhythms, must be phase-locked."""
    basis, rate = data_span(recording, spectrum.scale), spectrum.rate
    filters, patterns, count = _components(spectrum, list(peaks.values()), basis)
    courses = {order: spectrum.frames[:, :, peak] @ filters for order, peak in peaks.items()}
    rows = {}
    for order, peak in peaks.items():
        needs_proof = order > 1 and 1 in peaks and not GAMMA_HERTZ < order * base <= rate / 2
        locked = _is_locked(courses[order], order, courses[1]) if needs_proof else True
        if np.any(locked):
            rows[spectrum.frequency(peak)] = np.full(len(filters.T), locked)
    filters, patterns = filters / spectrum.scale, patterns * spectrum.scale
    return Mains(
        filters, patterns, rate, np.array([*rows]), np.array([*rows.values()]), None, count
    )


def _components(spectrum: LineSpectrum, peaks: list[int], basis: Array) -> tuple[Array, Array, int]:
    """Filters and patterns by falling ratio of lines to flanks, and how many beat chance.

    They stay within `basis`, the span of the data, so that subtracting cannot raise its rank.
    """

    def covariance(bins: Array | list[int]) -> Array:
        values = basis.T @ np.hstack(list(spectrum.frames[:, :, bins]))
        return (values @ values.conj().T).real / values.shape[1]

    hertz = spectrum.hertz
    distances = np.abs(hertz - hertz[peaks, None])
    clear = distances.min(axis=0) > 1.5 * max(1, hertz[1])
    lines, flanks = covariance(peaks), covariance(clear & (distances[0] < 3 * max(WIDE, hertz[1])))
    flanks += REGULARISATION * np.trace(flanks) / len(flanks) * np.eye(len(flanks))
    ratios, filters = (x[..., ::-1] for x in eigh(lines, flanks))
    # The largest eigenvalue that noise gives, after Marchenko and Pastur
    chance = (1 + np.sqrt(len(lines) / (2 * len(spectrum.frames) * len(peaks)))) ** 2
    count = 1 + int(np.sum(ratios[1:] > MIN_PROMINENCE * chance))
    return basis @ filters, basis @ flanks @ filters, count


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
    line, flank = line_powers(courses, np.eye(1), np.array([hertz / recording.rate]))
    amplitude = np.sqrt(line / (np.maximum(flank, flank.mean()) + 1e-30)).ravel()  # over the noise
    is_off = amplitude < 2
    # A steady line also strays below 2 and above 4 now and then, but not below 2 and above 8.
    for level, share in ((4, 0.15), (8, 0.04)):
        is_on = amplitude > level
        switches = np.count_nonzero(np.diff(is_on[is_on | is_off]))
        if switches >= MIN_SWITCHES and min(is_on.mean(), is_off.mean()) > share:
            return True
    return False
