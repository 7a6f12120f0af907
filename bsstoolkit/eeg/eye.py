"""Ocular artefacts: blinks and eye movements."""

from dataclasses import replace

import numpy as np
from scipy.signal import find_peaks

from bsstoolkit.display import counted
from bsstoolkit.eeg.evidence import (
    CERTAIN,
    LARGEST_GROUP,
    STRONG,
    WEAK,
    Finding,
    Observation,
    SourceDetection,
    correlation,
    following,
    moments,
    robust_std,
)
from bsstoolkit.eeg.gate import Gate, slow_gate
from bsstoolkit.eeg.muscle import emg_envelope
from bsstoolkit.errors import warn
from bsstoolkit.signals.high_pass import smooth
from bsstoolkit.signals.recording import Array

EYE_BAND, SLOW_BAND, WHOLE_BAND = (1.0, 10.0), (1.0, 5.0), (1.0, 30.0)  # Hz
SLOW = 0.6  # share of power in the slow band: eyes have 0.7 to 0.95, waking brain 0.1 to 0.5
BURSTY = 1.5  # excess kurtosis: the eyes move now and then, while slow waves go on and on
ONE_SIDED = 0.25  # skewness: constant blinking is not bursty, but all its peaks point one way
FRONTAL = 3.0  # how many times stronger the eyes are at the front than elsewhere
SECOND_CHANNEL = 0.15  # of the peak, at another channel: less is one loose electrode
NOTICEABLE = 0.1  # share of a channel's variance; removing less is not worth the risk of error
BLINK_WIDTH = (0.06, 0.25)  # s at half height: a spike is narrower, and a slow wave wider
MOST_WAVES = 50  # from which the typical one is taken
ROUNDED = 0.85  # of its height that a blink keeps below 10 Hz
TALL = 5  # standard deviations of a typical channel, for blinks that only their shape tells
PLAIN = 2  # the same, for bursts that their map tells too
IN_STEP = 5  # times its usual power that another dimension of the eyes has during blinks
GROUPED = 2  # the same, if it is grouped with the eyes, or is itself bursts at the front
TOWERING = 2  # times the variance of a typical channel, for constant blinking
# A K-complex: its least seconds at half height, most standard deviations, and most a minute
K_WIDTH, K_SIZE, K_RATE = 0.11, 30, 12
TENSE = 5  # times the usual fast activity; slow bursts amid so much are a jaw


class _Course:
    """What one source does in the eyes' band, and the shape of its tallest peaks."""

    def __init__(self, seen: Observation, source: Array, eog: Array) -> None:
        trace, whole = seen.band(source, *EYE_BAND), seen.band(source, *WHOLE_BAND)
        self.rate, self.follows = seen.rate, correlation(trace, eog)
        self.variance, self.usual = trace.var(), float(robust_std(trace))
        self.slow = seen.band(source, *SLOW_BAND).var() > SLOW * whole.var()
        self.lean, kurtosis = moments(trace)
        self.bursty = kurtosis > BURSTY

        trace, whole = (trace, whole) if self.lean > 0 else (-trace, -whole)
        peaks = np.union1d(find_peaks(trace, distance=0.3 * seen.rate)[0], np.argmax(trace))
        self.peaks = peaks[trace[peaks] >= 0.4 * np.sort(np.abs(trace[peaks]))[-2:][0]]
        half = round(0.6 * seen.rate)
        self.lags = np.arange(-half, half + 1) / seen.rate
        some = self.peaks[:: 1 + len(self.peaks) // MOST_WAVES, None]
        self.waves = np.pad(whole, half)[some + np.arange(2 * half + 1)]
        self.height = float(np.median(trace[self.peaks]))
        self.wave = np.median(self.waves, axis=0)

    @property
    def width(self) -> float:
        """Seconds at half height of the typical wave's largest peak."""
        top = int(np.argmax(np.abs(self.wave)))
        low = np.flatnonzero(np.r_[True, self.wave / self.wave[top] < 0.5, True])
        return (low[low > top + 1][0] - low[low <= top][-1] - 1) / self.rate

    def is_spike(self) -> bool:
        return self.bursty and self.width < BLINK_WIDTH[0]

    def is_blink(self) -> bool:
        # A flutter of blinks is a train of waves, but those who flutter also blink singly.
        singles = sum(map(_stands_alone, self.waves))
        single = _stands_alone(self.wave) or singles > max(1, len(self.waves) // 10)
        single |= not self.bursty and abs(self.lean) > 3 * ONE_SIDED  # no rhythm is so lopsided
        rounded = self.height > ROUNDED * self.wave.max()
        single &= abs(self.lean) > ONE_SIDED  # glances go both ways
        return bool(single and rounded and BLINK_WIDTH[0] <= self.width < BLINK_WIDTH[1])

    def has_two_phases(self) -> bool:
        """A broad peak that swings far over to the other side, as a K-complex does."""
        return bool(self.width > K_WIDTH and self.wave[self.lags > 0].min() < -0.38 * self.height)


def detect(seen: Observation) -> SourceDetection | None:
    if found := find(seen):
        return found, learn(seen, found)
    if not seen.eog and not seen.frontal.any():
        warn(
            "no-frontal-channel",
            "No channel is known to lie near the eyes, and nothing has the shape of blinks. If "
            "there are eye artefacts, name channels with --frontal or --eog (frontal= or eog=).",
        )
    return None


def find(seen: Observation) -> dict[int, Finding]:
    """Sources that follow the EOG, or come in slow bursts at the front, or look like blinks."""
    eog = seen.span(seen.eog, *EYE_BAND)
    courses = [_Course(seen, source, eog) for source in seen.sources]
    parts = seen.patterns**2 * [course.variance for course in courses]
    usual = np.sqrt(np.median(seen.patterns**2 @ [course.usual**2 for course in courses]))
    mappable = seen.frontal.any() and np.count_nonzero(~seen.frontal) >= 3

    sizes = [course.height for course in courses] * np.abs(seen.patterns).max(axis=0) / usual
    # The sources that could be the eyes, as far as their shape goes
    possible = {k for k, c in enumerate(courses) if not _is_brain(seen, k, c, sizes[k])}

    found: dict[int, Finding] = {}
    for k, course in enumerate(courses):
        pattern, peak = seen.patterns[:, k], seen.peak(k)
        moves = course.slow and course.bursty
        in_front = mappable and _is_frontal(pattern, seen.frontal)
        needed = WEAK if moves and (in_front or not mappable) else STRONG if moves else CERTAIN
        if course.follows > needed:
            found[k] = following(seen.eog, course.follows)
            continue
        shares = parts[:, k] / parts.sum(axis=1) * (seen.frontal if seen.frontal.any() else 1)
        if shares.max() < NOTICEABLE or k not in possible:
            continue
        # With no map to confirm it, the shape is believed of one source only: the blinks'.
        leads = np.abs(pattern[seen.frontal]).max(initial=0) > 0.8 * abs(pattern[peak])
        placed = in_front or (not found and (leads or not mappable))
        spreads = np.sort(np.abs(pattern))[-2] > SECOND_CHANNEL * abs(pattern[peak])
        shaped = placed and spreads and course.is_blink()
        towers = parts[peak, k] > TOWERING * np.median(parts.sum(axis=1))
        if shaped and course.bursty and sizes[k] > TALL:
            what = counted(len(course.peaks), "peak") + " shaped like blinks"
        elif in_front and moves and sizes[k] > PLAIN:
            what = "slow bursts at the front, like blinks or glances"
        elif shaped and towers:
            what = "constant peaks shaped like blinks"
        else:
            continue
        if not _amid_muscle(seen, course.peaks):
            found[k] = Finding(f"{what}, strongest at {seen.names[peak]}")
    return found | _companions(seen, found, courses, sorted(possible - set(found)), usual)


def learn(seen: Observation, found: dict[int, Finding]) -> Gate:
    """Where artefacts outnumber the channels, the eyes leak into other sources too.

    Regressing those on the bursts completes the eyes' maps.
    """
    gate, rows = slow_gate("eye", seen, found), list(found)
    count = sum(not finding.follows for finding in found.values())  # these come first
    products = seen.sources @ gate.estimate_excerpts(seen.sources[rows])[:count].T
    leaks = np.zeros((len(products), len(rows)))
    leaks[:, :count] = np.linalg.lstsq(products[rows[:count]].T, products.T, rcond=1e-3)[0].T
    leaks[rows] = np.eye(len(rows))
    return replace(gate, patterns=seen.model.mixing @ leaks)


def _stands_alone(wave: Array) -> bool:
    """One peak in the middle: neither a train of waves, nor a spike and its wave."""
    middle = len(wave) // 2
    for side in (wave[middle:], wave[middle::-1]):
        fallen = np.minimum.accumulate(side) < side[0] / 8
        if not fallen.any() or side[fallen].max() > side[0] / 4:
            return False
    return True


def _is_brain(seen: Observation, k: int, course: _Course, size: float) -> bool:
    """An epileptic spike, or a K-complex: negative where it is largest, and of one sign around."""
    pattern = seen.patterns[:, k] * np.sign(course.lean)
    negative = seen.types[seen.peak(k)] == "eeg" and pattern.max() < -0.7 * pattern.min()
    rare = len(course.peaks) < K_RATE * seen.sources.shape[1] / seen.rate / 60
    return course.is_spike() or (negative and rare and size < K_SIZE and course.has_two_phases())


def _is_frontal(pattern: Array, front: Array) -> bool:
    """Under any reference: the level of the other channels may be taken for zero."""
    for weights in (np.abs(pattern), np.abs(pattern - np.median(pattern[~front]))):
        peak, elsewhere = weights[front].max(), weights[~front]
        spreads = np.sort(weights)[-2] > SECOND_CHANNEL * peak
        if spreads and peak > max(elsewhere.max(), FRONTAL * np.sqrt(np.mean(elsewhere**2))):
            return True
    return False


def _amid_muscle(seen: Observation, peaks: Array) -> bool:
    """Whether most channels show muscle just before or after most of these peaks."""
    if seen.with_muscle is None or not len(peaks):
        return False
    reach = round(0.3 * seen.rate)
    level = np.pad(emg_envelope(seen), reach)
    return bool(np.median(np.maximum(level[peaks], level[peaks + 2 * reach])) > TENSE)


def _companions(
    seen: Observation,
    found: dict[int, Finding],
    courses: list[_Course],
    others: list[int],
    usual: float,
) -> dict[int, Finding]:
    """The eyes fill several dimensions, and the lesser ones show only by their timing."""
    if not found:
        return {}
    groups = [group for group in seen.model.groups if len(group) <= LARGEST_GROUP]
    companions = {}
    for k in others:
        course = courses[k]
        power = smooth(seen.band(seen.sources[k], *EYE_BAND) ** 2, round(0.25 * seen.rate))
        during = {j: np.median(power[courses[j].peaks]) for j in found}
        partners = [j for j in found if any(j in group and k in group for group in groups)]
        if course.bursty and seen.frontal[seen.peak(k)]:
            partners = list(found)
        first, level = min(found), np.median(power)
        shows = np.sqrt(during[first]) * np.abs(seen.patterns[:, k]).max() > usual / 2
        in_step = shows and len(courses[first].peaks) > 1 and during[first] > IN_STEP * level
        if in_step or any(during[j] > GROUPED * level for j in partners):
            reason = f"active when the eyes move, strongest at {seen.names[seen.peak(k)]}"
            companions[k] = Finding(reason, pure=course.slow and course.bursty, follows=True)
    return companions
