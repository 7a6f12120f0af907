"""Blinks and eye movements, known by their place on the scalp and by events of their own.

Each feature adds its log odds to one score, whose logistic is the confidence. A feature's odds are
even between the values of the eyes and of the brain, and bounded, so that none convinces alone.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from bsstoolkit.display import counted
from bsstoolkit.eeg import eye_fit
from bsstoolkit.eeg.evidence import Finding, Observation, SourceDetection, following
from bsstoolkit.eeg.eye_field import ANY, DENSE_CHANNELS, HORIZONTAL, VERTICAL, EyeField, eye_field
from bsstoolkit.eeg.eye_filter import FLANK_TICKS, RISE_TICKS, block_means, edges
from bsstoolkit.eeg.eye_fit import MIN_PROMINENCE, Component, prominence
from bsstoolkit.errors import warn
from bsstoolkit.signals.high_pass import smooth, tick
from bsstoolkit.signals.recording import Array


class Odds(NamedTuple):
    """The log odds of a feature: `slope` times the logarithm of its ratio to `even`."""

    even: float
    slope: float
    most: float
    least: float = -np.inf

    def __call__(self, value: float) -> float:
        odds = self.slope * np.log(max(value, 1e-9) / self.even)
        return float(np.clip(odds, self.least, self.most))


class Candidate(NamedTuple):
    row: int  # of its source
    component: Component
    finding: Finding


# Place. Of a blink's map, under 0.06 lies outside the eyes' field; of a frontal wave's, over 0.1.
BLINK_MISFIT, GAZE_MISFIT = Odds(0.07, -4, 3.5, -5), Odds(0.17, -4, 2)
FRONT_RATIO = Odds(2, 3, 1.5)  # with no field: the frontal peak over the other channels' RMS
FRONT_SHARE = Odds(0.03, 2, 0)  # of a frontal channel's variance; the eyes show there
SPREAD = Odds(0.3, 4, 0)  # the second channel over the strongest; a loose electrode has less
EOG_MISFIT = Odds(0.75, -3, 5, 0)  # the variance that the EOG leaves; it picks up the brain, too
# Events of their own
PROMINENCE = Odds(MIN_PROMINENCE, 3, 2, -2.3)  # the eyes rest between their events
UNEXPLAINED = Odds(0.7, 6, 0)  # by its own past, as a rhythm is, or by the scalp, as a burst is
ONE_SIDED = Odds(1.5, 4, 1)  # 1 + skew: a blink goes one way, and a wave or K-complex both
SLOW_SHARE = Odds(0.8, 16, 0)  # of the peaks' power under 10 Hz; a spike has less
N_CANDIDATES = 6  # sources that are scored in full
MIN_CONFIDENCE = 1 / 3  # for a source to be reported as an unsure eye, which is kept


def detect(seen: Observation) -> SourceDetection | None:
    """Up to two sources of blinks or vertical gaze, and the direction of horizontal gaze."""
    field, sources = eye_field(seen), edges(block_means(seen.sources, tick(seen.rate)))
    changes = seen.patterns @ sources
    ranked = _candidates(seen, field, sources, changes)
    if field and field.can_tell(HORIZONTAL):  # then horizontal gaze has a search of its own
        ranked = [c for c in ranked if field.misfit(c.component.pattern, HORIZONTAL) > 0.5]
    has_place = field or seen.eog or seen.frontal.any()  # a shape alone is believed only once
    blinks = [each for each in ranked[: 2 if has_place else 1] if each.finding.sure]
    gaze, gaze_confidence = _gaze(field, changes, [each.component for each in blinks])
    if not blinks and not gaze:
        if not ranked or ranked[0].finding.confidence < MIN_CONFIDENCE:
            if not has_place:
                warn(
                    "no-frontal-channel",
                    "No channel is known to lie near the eyes, and nothing has the shape of "
                    "blinks. If there are eye artefacts, name channels with --frontal or --eog "
                    "(frontal= or eog=).",
                )
            return None
        blinks = ranked[:1]

    dense = field.can_tell(VERTICAL) if field else len(changes) >= DENSE_CHANNELS
    step = eye_fit.fit(seen, changes, [each.component for each in blinks], gaze, dense)
    findings = {each.row: each.finding for each in blinks}
    # The further components are no sources. Each is reported in the source that is most like it.
    rows = np.abs(step.filters.T @ seen.model.mixing).argmax(axis=1)[len(blinks) :].tolist()
    for row in rows:
        if gaze and row == rows[-1]:
            what, confidence = "steps with the map of horizontal gaze", gaze_confidence
        else:
            what, confidence = "active during blinks", blinks[0].finding.confidence
        power = smooth(sources[row] ** 2, RISE_TICKS)
        pure = bool(np.median(power) < power.mean() / 2)
        findings.setdefault(row, Finding(_located(what, seen, row), pure, confidence))
    return findings, step


def _candidates(
    seen: Observation, field: EyeField | None, sources: Array, changes: Array
) -> list[Candidate]:
    """The sources that are likeliest to be blinks, by falling confidence."""
    with_eog = np.zeros(len(sources))
    if seen.eog:
        leads = edges(block_means(np.array(list(seen.eog.values())), tick(seen.rate)))
        explained = np.linalg.lstsq(leads.T, sources.T)[0].T @ leads
        with_eog = np.linalg.norm(explained, axis=1) / np.linalg.norm(sources, axis=1)
    eog = np.array([EOG_MISFIT(1 - correlation**2) for correlation in with_eog])
    places = eog + [_place(seen, field, pattern) for pattern in seen.patterns.T]
    peaks = np.sqrt(np.mean((sources**2) ** 2, axis=1)) * np.max(seen.patterns**2, axis=0)
    filters, found = np.linalg.pinv(seen.patterns), []
    for row in np.argsort(np.log(peaks) + places)[-N_CANDIDATES:].tolist():
        component = Component.along(changes, seen.patterns[:, row], filters[row])
        score = places[row] + _events(component) + _shape(seen, row, component)
        reason = _located(_peaks(component), seen, row)
        if eog[row] > 1:
            reason = following(seen.eog, with_eog[row]).reason
        found.append(Candidate(row, component, Finding(reason, confidence=float(expit(score)))))
    return sorted(found, key=lambda each: -each.finding.confidence)


def _place(seen: Observation, field: EyeField | None, pattern: Array) -> float:
    """The log odds from a scalp map. A good fit counts for less where many maps fit."""
    second, first = np.sort(np.abs(pattern))[-2:]
    odds, front, rest = SPREAD(second / first), pattern[seen.frontal], pattern[~seen.frontal]
    if len(front):
        odds += FRONT_SHARE(max(front**2 / np.sum(seen.patterns[seen.frontal] ** 2, axis=1)))
    if field:
        fit = BLINK_MISFIT(field.misfit(pattern, VERTICAL))
        weight = (
            1
            if field.can_tell(VERTICAL)
            else min(len(field.rows) - 3, DENSE_CHANNELS / 2) / DENSE_CHANNELS
        )
        return odds + min(fit, weight * fit)
    if len(front) and len(rest):
        return odds + FRONT_RATIO(max(abs(front)) / np.sqrt(np.mean(rest**2)))
    return odds - 1


def _events(component: Component) -> float:
    """The log odds from peaks that stand out, keep no rhythm, and that the scalp does not share."""
    odds = PROMINENCE(prominence(component.power / component.noise))
    odds = max(odds, min(PROMINENCE(prominence(component.salience)), 1))  # constant blinking
    course = component.course
    rhythm = max(course[lag:] @ course[:-lag] for lag in range(2 * RISE_TICKS, 5 * FLANK_TICKS))
    own, rest = np.log([smooth(component.power, 2 * RISE_TICKS), component.rest])
    # Large blinks lift the rest too, since no map is exact, but by a far smaller factor.
    shared = np.corrcoef(own, rest)[0, 1] * max(np.polyfit(own, rest, 1)[0], 0)
    return odds + UNEXPLAINED(1 - (rhythm / (course @ course)) ** 2) + UNEXPLAINED(1 - shared)


def _shape(seen: Observation, row: int, component: Component) -> float:
    """The log odds from the waveform of a source's peaks."""
    source, unit = seen.sources[row], tick(seen.rate)
    slow, at_peaks = smooth(source, unit), np.repeat(component.salience, unit)[: len(source)]
    skew = abs(slow**2 @ slow) / (slow**2 @ np.abs(slow))
    return ONE_SIDED(1 + skew) + SLOW_SHARE(at_peaks @ slow**2 / (at_peaks @ source**2))


def _gaze(
    field: EyeField | None, changes: Array, blinks: list[Component]
) -> tuple[list[Component], float]:
    """The horizontal component, if it is likelier than not, and the confidence."""
    if not field or not field.can_tell(HORIZONTAL):
        return [], 0
    found = eye_fit.saccades(changes[:, eye_fit.timing(blinks, changes.shape[1])[1]], field)
    # The eyes often turn a little up or down as well, so the other axes count by half.
    misfit = np.sqrt(field.misfit(found.pattern, HORIZONTAL) * field.misfit(found.pattern, ANY))
    awake = 1 if blinks else -1  # one who blinks also looks around
    score = GAZE_MISFIT(misfit) + _events(found) + awake
    return [found] if score >= 0 else [], float(expit(score))


def _peaks(component: Component) -> str:
    times = np.flatnonzero(component.salience > 2 * component.trigger)
    count = int(np.sum(np.diff(times, prepend=-np.inf) > FLANK_TICKS))
    many = "constant peaks" if component.brain_share < 0.5 else counted(count, "peak")
    return f"{many} shaped like blinks"


def _located(what: str, seen: Observation, row: int) -> str:
    return f"{what}, strongest at {seen.names[seen.peak(row)]}"
