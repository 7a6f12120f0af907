"""The refinement: a search over starts and filter lengths for the likeliest filters."""

from collections.abc import Iterator

import numpy as np

from bsstoolkit.convolutive.likelihood import Filters, Likelihood, Score
from bsstoolkit.convolutive.order_selection import ORDER_PENALTY, penalty, prune
from bsstoolkit.convolutive.subbands import subband_filters
from bsstoolkit.progress import progress

ROUNDS = 6  # each can add two taps
INDEPENDENT = 1.3  # dependence between sources; chance gives a little under 1
WIDE, MIDDLE, NARROW = 33, 17, 7  # frequencies that share a variance: robust first, precise last


def refine_filters(likelihood: Likelihood, filters: Filters, longest: int) -> Score:
    """The likeliest filters near these, each as long as the data call for.

    Unless their lengths stand and their sources are independent, the bands give a second start.
    """
    first, done = _begin(likelihood, filters, longest)
    if done:
        return first
    evidence = likelihood.evidence
    bands = subband_filters(evidence.frames, evidence.count, longest)
    second, done = _begin(likelihood, bands, longest)
    best, other = sorted([first, second], key=_penalised)
    if not done:
        best = _pursue(likelihood, other, _pursue(likelihood, best, best, longest), longest)
    for half in _halves(best):
        score = likelihood.fisher_scoring(half, band=NARROW, steps=6)
        best = _pursue(likelihood, score, best, longest)
    return best


def _begin(likelihood: Likelihood, start: Filters, longest: int) -> tuple[Score, bool]:
    """The first round from a start, and whether there is nothing left to mend."""
    score = likelihood.fisher_scoring(start, band=WIDE, steps=3)
    score, settled = _resize(likelihood, score, MIDDLE, longest)
    return score, settled and score.dependence < INDEPENDENT


def _penalised(score: Score) -> float:
    return score.cost + sum(penalty(h, ORDER_PENALTY) for h in score.filters)


def _resize(likelihood: Likelihood, score: Score, band: int, longest: int) -> tuple[Score, bool]:
    """Add a tap at each end, refit and prune; and say whether the lengths are as they were."""
    longer = [np.pad(h, ((1, 1), (0, 0))) if len(h) < longest else h for h in score.filters]
    grown = likelihood.fisher_scoring(longer, band=band, steps=8)
    weight = ORDER_PENALTY * max(grown.dependence, 1)
    pruned = [prune(h, J, weight) for h, J in zip(grown.filters, grown.information, strict=True)]
    settled = [len(h) for h in pruned] == [len(h) for h in score.filters]
    return likelihood.fisher_scoring(pruned, band=NARROW, steps=4), settled


def _pursue(likelihood: Likelihood, score: Score, best: Score, longest: int) -> Score:
    """Resize for as long as that promises to beat the best so far, and return the better."""
    best = min(best, score, key=_penalised)
    for _ in progress(range(ROUNDS), "Fitting filters"):
        before = _penalised(score)
        score, settled = _resize(likelihood, score, NARROW, longest)
        gain = before - _penalised(score)
        best = min(best, score, key=_penalised)
        if settled or gain < 0 or _penalised(score) - _penalised(best) > 3 * gain:
            break
    return best


def _halves(score: Score) -> Iterator[Filters]:
    """Shorter filters that fit just the lower frequencies, or just the upper.

    Two filters that swap sources at some frequency need extra taps for it, and no small step undoes
    the swap. Either side of it alone gives the true ones.
    """
    known = np.cumsum(np.log1p(score.powers / score.noise[:, None]).sum(axis=1))
    lower = known < known[-1] / 2
    for half in (lower, ~lower):
        information = score.information * half[:, None, None]
        filters = [prune(h, information[k], ORDER_PENALTY / 8) for k, h in enumerate(score.filters)]
        if sum(map(len, filters)) < sum(map(len, score.filters)) - 1:
            yield filters
