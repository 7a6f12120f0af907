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
from bsstoolkit.eeg.eye_field import ANY, DENSE, HORIZONTAL, VERTICAL, EyeField, eye_field
from bsstoolkit.eeg.eye_filter import FLANK, RISE, block_means, edges
from bsstoolkit.eeg.eye_fit import DISTINCT, Component, prominence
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


# The share of a map outside the eyes' field: blinks have under 0.05, frontal brain waves over 0.1
BLINK_MISFIT, GAZE_MISFIT = Odds(0.07, -4, 3.5), Odds(0.17, -4, 2)
FRONT_RATIO = Odds(2, 3, 1.5)  # without a field: the frontal peak over the other channels' RMS
FRONT_SHARE = Odds(0.03, 2, 0)  # of a frontal channel's variance; less is not worth the risk
EOG_MISFIT = Odds(0.75, -3, 5, 0)  # variance that the EOG leaves; it hears the brain, too
PROMINENCE = Odds(DISTINCT, 3, 2, -2.3)  # rhythms and seizures have no events of their own
ONE_SIDED = Odds(1.5, 4, 1)  # 1 + skew: a blink goes one way, and a wave or K-complex both
SLOW_SHARE = Odds(0.6, 8, 0)  # of the peaks' power under 10 Hz; a spike has less
SPREAD = Odds(0.3, 4, 0)  # the second channel over the strongest; a loose electrode has less
N_CANDIDATES = 6  # sources that are scored in full
DOUBTFUL = 1 / 3  # the confidence from which a source that is kept is worth a warning


def detect(seen: Observation) -> SourceDetection | None:
    """Up to two sources of blinks or vertical gaze, and the direction of horizontal gaze."""
    field, sources = eye_field(seen), edges(block_means(seen.sources, tick(seen.rate)))
    changes = seen.patterns @ sources
    candidates = _candidates(seen, field, sources, changes)
    has_place = field or seen.eog or seen.frontal.any()  # a shape alone is believed only once
    chosen = [each for each in candidates[: 2 if has_place else 1] if each[2].sure]
    gaze = _gaze(field, changes, [component for _, component, _ in chosen])
    if not chosen and not gaze and candidates[0][2].confidence > DOUBTFUL:
        chosen = candidates[:1]
    if not chosen and not gaze:
        if not has_place:
            warn(
                "no-frontal-channel",
                "No channel is known to lie near the eyes, and nothing has the shape of blinks. If "
                "there are eye artefacts, name channels with --frontal or --eog "
                "(frontal= or eog=).",
            )
        return None

    slow = field.can_tell(VERTICAL) if field else len(changes) >= DENSE
    step = eye_fit.fit(seen, changes, [c for _, c, _ in chosen], [c for c, _ in gaze], slow)
    findings = {row: finding for row, _, finding in chosen}
    # The other components are no sources. Each is reported in the source that is most like it.
    others = [("active during blinks", f.confidence) for f in list(findings.values())[:1]]
    others = others[: step.patterns.shape[1] - len(chosen) - len(gaze)]
    others += [("steps with the map of horizontal gaze", confidence) for _, confidence in gaze]
    loadings = np.abs(step.filters.T @ seen.model.mixing)[len(chosen) :]
    for (what, confidence), loading in zip(others, loadings, strict=True):
        row = int(np.argmax(loading))
        power = smooth(sources[row] ** 2, RISE)
        pure = bool(np.median(power) < power.mean() / 2)
        reason = f"{what}, strongest at {seen.names[seen.peak(row)]}"
        findings.setdefault(row, Finding(reason, pure=pure, confidence=confidence))
    return findings, step


def _candidates(
    seen: Observation, field: EyeField | None, sources: Array, changes: Array
) -> list[tuple[int, Component, Finding]]:
    """The sources that are likeliest to be the eyes, by falling confidence."""
    with_eog = np.zeros(len(sources))
    if seen.eog:
        leads = edges(block_means(np.array(list(seen.eog.values())), tick(seen.rate)))
        explained = np.linalg.lstsq(leads.T, sources.T)[0].T @ leads
        with_eog = np.linalg.norm(explained, axis=1) / np.linalg.norm(sources, axis=1)
    places = [
        _place(seen, field, pattern) + EOG_MISFIT(1 - correlation**2)
        for pattern, correlation in zip(seen.patterns.T, with_eog, strict=True)
    ]
    peaks = np.mean((sources**2) ** 2, axis=1) * np.max(seen.patterns**4, axis=0)
    filters, found = np.linalg.pinv(seen.patterns), []
    for row in np.argsort(np.log(peaks) / 2 + places)[-N_CANDIDATES:].tolist():
        component = Component.along(changes, seen.patterns[:, row], filters[row])
        events = PROMINENCE(prominence(component.power / component.noise))
        if not (field and field.can_tell(VERTICAL)):  # sheer size must speak for constant blinking
            events = max(events, min(PROMINENCE(prominence(component.salience)), 1))
        score = places[row] + events
        score += _shape(seen.sources[row], component, tick(seen.rate))
        if EOG_MISFIT(1 - with_eog[row] ** 2) > 1:
            reason = following(seen.eog, with_eog[row]).reason
        else:
            reason = f"{_peaks(component)}, strongest at {seen.names[seen.peak(row)]}"
        found.append((row, component, Finding(reason, confidence=float(expit(score)))))
    return sorted(found, key=lambda each: -each[2].confidence)


def _place(seen: Observation, field: EyeField | None, pattern: Array) -> float:
    """The log odds from a scalp map. A good fit counts for less where many maps fit."""
    shares = pattern[seen.frontal] ** 2 / np.sum(seen.patterns[seen.frontal] ** 2, axis=1)
    shown = FRONT_SHARE(shares.max()) if len(shares) else 0
    if field:
        odds = BLINK_MISFIT(field.misfit(pattern, VERTICAL))
        weight = 1 if field.can_tell(VERTICAL) else min(len(field.rows) - 3, DENSE / 2) / DENSE
        return shown + min(odds, weight * odds)
    front, rest = np.abs(pattern[seen.frontal]), pattern[~seen.frontal]
    if len(front) and len(rest):
        return shown + FRONT_RATIO(front.max() / np.sqrt(np.mean(rest**2)))
    return -1


def _shape(source: Array, component: Component, unit: int) -> float:
    """The log odds from the waveform, and against a single electrode."""
    slow, at_peaks = smooth(source, unit), np.repeat(component.salience, unit)[: len(source)]
    skew = abs(slow**2 @ slow) / (slow**2 @ np.abs(slow))
    second, first = np.sort(np.abs(component.pattern))[-2:]
    slow_share = at_peaks @ slow**2 / (at_peaks @ source**2)
    return ONE_SIDED(1 + skew) + SLOW_SHARE(slow_share) + SPREAD(second / first)


def _gaze(
    field: EyeField | None, changes: Array, blinks: list[Component]
) -> list[tuple[Component, float]]:
    """The horizontal component with its confidence, if that is at least even."""
    if not field or not field.can_tell(HORIZONTAL):
        return []
    modelled = np.zeros(len(changes))
    modelled[field.rows] = field.maps[:, 0]
    found = eye_fit.saccades(changes[:, eye_fit.timing(blinks, changes.shape[1])[1]], modelled)
    # The eyes often turn a little up or down as well, so the other axes count by half.
    misfit = np.sqrt(field.misfit(found.pattern, HORIZONTAL) * field.misfit(found.pattern, ANY))
    awake = 1 if blinks else -1  # who blinks also looks around
    score = GAZE_MISFIT(misfit) + PROMINENCE(prominence(found.salience)) + awake
    return [(found, float(expit(score)))] if score >= 0 else []


def _peaks(component: Component) -> str:
    times = np.flatnonzero(component.salience > 2 * component.trigger)
    count = int(np.sum(np.diff(times, prepend=-np.inf) > FLANK))
    many = "constant peaks" if component.brain_share < 0.5 else counted(count, "peak")
    return f"{many} shaped like blinks"
