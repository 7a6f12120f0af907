"""Muscle activity (EMG): broadband, in bursts (a clenched jaw) or sustained (a tense neck).

The brain's spectrum falls with frequency, and its fast rhythms are narrow. Sensor noise is flat,
as muscle is above 25 Hz, but it is stationary and does not rise from the slow band to the fast.

References
----------
I. I. Goncharova and others, "EMG contamination of EEG: spectral and topographical
characteristics", Clinical Neurophysiology 114(9), 2003.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import minimum_filter1d
from scipy.stats import rankdata, zscore

from bsstoolkit.algorithms.spectral_subtraction import quiet_frames
from bsstoolkit.eeg.evidence import Finding, Observation, SourceDetection
from bsstoolkit.eeg.gate import Gate
from bsstoolkit.signals.high_pass import tick
from bsstoolkit.signals.recording import Array
from bsstoolkit.signals.stft import transform

FRAME_TICKS = 8  # a quarter of a second
SLOW_BAND, BETA_BAND, EMG_BAND = (3, 13), (14, 25), (28.0, 100.0)  # Hz
EMG_CORNER, EMG_PEAK = (
    14.0,
    60.0,
)  # Hz: the spectrum of muscle has risen by half, and starts to fall
BURST_RATIO = 6  # times the quiet power, for three frames: longer than a spike or a join
MIN_BURST_FRAMES = 8  # each weighted by how far it passes that ratio; one alone may be chance
# Power ratios of the EMG band to the slow band that neither brain nor noise reaches
EMG_TILT, EEG_TILT = 4, 1.5
FLAT_RATIO = 0.5  # power ratio of the EMG band to the beta band; the brain's is lower
ENVELOPE_CORRELATION = 0.3  # from which the power of an EMG band is not that of stationary noise
# Shares of a channel's quiet variance, below which removal is not worth the risk of error
MIN_BURST_SHARE, MIN_SUSTAINED_SHARE, MIN_SOURCE_SHARE = 0.5, 0.1, 0.01
GATE_THRESHOLD = 3.0  # times the brain's power, at which subtraction starts


class _Spectra:
    """Each source's mean spectrum, in quiet frames and in bursts, as `(sources, frequencies)`."""

    def __init__(self, seen: Observation) -> None:
        self.frame = FRAME_TICKS * tick(seen.rate)
        self.hertz = hertz = np.fft.rfftfreq(self.frame, 1 / seen.rate)
        frames = sliding_window_view(seen.sources, self.frame, axis=1)[:, :: self.frame // 2]
        powers = [np.abs(transform(each[None])[0]) ** 2 for each in frames]
        self.mean = np.array([power.mean(axis=1) for power in powers])
        # The EMG band ends where a low-pass filter has left every source weak.
        levels = np.max(self.mean / self.level(self.mean, BETA_BAND)[:, None], axis=0)
        top = min(hertz[levels > FLAT_RATIO**2].max(), 0.45 * seen.rate, EMG_BAND[1])
        self.emg_band = min(EMG_BAND[0], 0.7 * top), top

        self.quiet, self.burst = np.zeros((2, *self.mean.shape))
        # The EMG and slow bands' power in each frame. The geometric mean ignores narrow peaks.
        self.envelopes = np.zeros((2, len(powers), frames.shape[1]))
        for k, power in enumerate(powers):
            for envelopes, edges in zip(self.envelopes, (self.emg_band, SLOW_BAND), strict=True):
                envelopes[k] = np.log(power[self.bins(edges)] + 1e-12).mean(axis=0)
            level = np.exp(self.envelopes[0, k])
            calm = quiet_frames(level)
            self.quiet[k] = power @ calm.astype("f4") / calm.sum()
            lasting = minimum_filter1d(level, 3) / (BURST_RATIO * level[calm].mean())
            if lasting[loud := lasting > 1].sum() > MIN_BURST_FRAMES:
                self.burst[k] = np.maximum(power[:, loud].mean(axis=1) - self.quiet[k], 0)

    def bins(self, edges: tuple[float, float]) -> slice:
        return slice(*np.searchsorted(self.hertz, np.add(edges, [0, 1e-9])).tolist())

    def level(self, spectra: Array, edges: tuple[float, float] | None = None) -> Array:
        """The median power in a band, by default the EMG band."""
        return np.median(spectra[:, self.bins(edges or self.emg_band)], axis=1)

    def as_muscle(self, spectra: Array) -> Array:
        """As much of each spectrum as muscle can account for."""
        rising = self.hertz**6 / (self.hertz**6 + EMG_CORNER**6) * (np.arange(len(self.hertz)) > 1)
        return np.minimum(spectra, 2 * self.level(spectra)[:, None] * rising)

    def sustained(self) -> Array:
        """What the quiet frames hold beyond a brain spectrum that falls from the alpha band on."""
        brain = self.level(self.quiet, SLOW_BAND)[:, None] * (10 / np.maximum(self.hertz, 10)) ** 3
        return self.as_muscle(np.maximum(self.quiet - brain, 0))

    def has_emg_bursts(self) -> Array:
        """A brain source that swells keeps its falling spectrum; muscle lifts the fast end."""
        slow, rises = self.bins(SLOW_BAND), self.burst / (self.quiet + 1e-12)
        tilts = self.level(rises) > EMG_TILT * (1 + rises[:, slow].mean(axis=1))
        fast = self.level(self.burst)
        flat = fast > self.burst[:, slow].mean(axis=1)
        return (tilts | flat) & (fast > FLAT_RATIO**3 * self.level(self.burst, BETA_BAND))

    def has_sustained_emg(self, shares: Array, is_eeg: bool) -> Array:
        """Which sources hold it. `shares` `(channels, sources)` is how much it would be."""
        fast, slow = (
            zscore(rankdata(self.envelopes, axis=2), axis=2) / self.envelopes.shape[2] ** 0.5
        )
        # Frames two apart share no samples. A brain source swells in both bands at once.
        own, shared = (np.sum(fast[:, 2:] * x[:, :-2], axis=1) for x in (fast, slow))
        fluctuates = own > np.maximum(ENVELOPE_CORRELATION, 2 * shared)
        level = self.level(self.quiet, (self.emg_band[0], min(self.emg_band[1], EMG_PEAK)))
        low, beta = (self.level(self.quiet, edges) for edges in (SLOW_BAND, BETA_BAND))
        is_flat = level > FLAT_RATIO * np.minimum(low, beta)
        # Under a low-pass filter at 40 Hz, a flat band may be the brain's own beta and gamma.
        is_wide = self.emg_band[1] > (EMG_BAND[0] + EMG_PEAK) / 2
        # White noise does not rise at all. The vibrations that MEG picks up do, a little.
        rises = level > (EEG_TILT if is_eeg and is_wide else EMG_TILT) * low
        proves = (is_flat & fluctuates) | rises
        in_step = (fast @ fast[proves].T).max(axis=1, initial=0) > ENVELOPE_CORRELATION
        holds = proves | is_flat | in_step | fluctuates
        if (shares @ proves).max() < MIN_SUSTAINED_SHARE:
            return np.zeros_like(holds)
        # If it is strong all over the head, muscles outnumber the sources, and leak into each.
        is_widespread = is_wide and np.mean(shares @ holds) > MIN_SUSTAINED_SHARE
        return holds | (is_widespread & (shared < ENVELOPE_CORRELATION / 2))


def detect(seen: Observation) -> SourceDetection | None:
    """Sources with the spectrum of muscle at high frequencies, for a while or throughout."""
    if 0.45 * seen.rate <= EMG_BAND[0]:
        return None
    spectra, weights = _Spectra(seen), seen.patterns**2
    weights /= (weights @ spectra.quiet.sum(axis=1))[:, None]  # to shares of each channel
    shares = weights * spectra.sustained().sum(axis=1)
    sustained = spectra.has_sustained_emg(shares, "eeg" in seen.types)
    sustained &= shares.max(axis=0) > MIN_SOURCE_SHARE
    shares = weights * spectra.has_emg_bursts() * spectra.as_muscle(spectra.burst).sum(axis=1)
    in_bursts = np.any(shares[shares.sum(axis=1) > MIN_BURST_SHARE] > MIN_SOURCE_SHARE, axis=0)
    rows = np.flatnonzero(sustained | in_bursts).tolist()
    if not rows:
        return None
    shares = spectra.as_muscle(spectra.mean).sum(axis=1) / spectra.mean.sum(axis=1)
    tilts = spectra.level(spectra.mean + spectra.burst) / spectra.level(spectra.mean, SLOW_BAND)
    findings = {
        k: Finding(
            f"{'sustained' if sustained[k] else 'bursts of'} fast, broadband activity, "
            f"strongest at {seen.names[seen.peak(k)]}",
            pure=bool(shares[k] > 0.5),
            confidence=float(1 - 0.5 / (1 + EMG_TILT * tilts[k])),
        )
        for k in rows
    }
    return findings, _gate(seen, spectra, rows, sustained)


def _gate(seen: Observation, spectra: _Spectra, rows: list[int], sustained: Array) -> Gate:
    """A Wiener filter for each source, from the spectra of its brain activity and its muscle."""
    brain = (spectra.quiet - sustained[:, None] * spectra.sustained())[rows].clip(0)
    emg = spectra.as_muscle(np.maximum(spectra.mean[rows] - brain, 0) + 0.01 * spectra.burst[rows])
    filters, patterns = seen.model.demixing[:, rows], seen.model.mixing[:, rows]
    bins, thresholds = spectra.bins(spectra.emg_band), np.full(len(rows), GATE_THRESHOLD)
    spectral = seen.rate, spectra.frame, brain, emg, (bins.start, bins.stop), thresholds
    # With less padding, the step at its ends would pass for a burst.
    return Gate("muscle", filters, patterns, *spectral, padding=3)
