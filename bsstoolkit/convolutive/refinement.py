"""The refinement: a search over starts and filter lengths for the likeliest filters."""

from collections.abc import Iterator, Sequence

import numpy as np

from bsstoolkit.convolutive.likelihood import Estimate, Filters, Likelihood
from bsstoolkit.convolutive.order_selection import LONG_TAPS, ORDER_PENALTY, penalty, prune
from bsstoolkit.convolutive.subbands import subband_filters
from bsstoolkit.progress import progress
from bsstoolkit.signals.filters import join, to_bins

RESIZE_ROUNDS = (
    6  # of the search over filter lengths; each can add two taps, or more to a long filter
)
MAX_DEPENDENCE = 1.3  # sources count as independent below this; independent ones give about 1
# Frequency bins that share a source variance: wide is robust, narrow is precise.
WIDE_BAND, MIDDLE_BAND, NARROW_BAND = 33, 17, 7


def refine_filters(likelihood: Likelihood, filters: Filters, longest: int) -> Estimate:
    """The likeliest filters near these, each as long as the data call for.

    If the lengths change or the sources stay dependent, subband ICA gives a second start.
    """
    first, done = _first_round(likelihood, filters, longest)
    if done:
        return first
    if min(map(len, first.filters)) > LONG_TAPS and first.dependence < MAX_DEPENDENCE:
        return _search_lengths(likelihood, first, first, longest)  # another start would be slow
    analysis = likelihood.analysis
    shortest = min(map(len, filters))  # the subspace seldom overstates a length by a fifth
    lengths = range(1 if shortest < LONG_TAPS // 2 else 4 * shortest // 5, longest + 1)
    bands = subband_filters(analysis.frames, analysis.count, lengths)
    second, done = _first_round(likelihood, bands, longest)
    best, other = sorted([first, second], key=_penalised)
    if not done:
        best = _search_lengths(
            likelihood, other, _search_lengths(likelihood, best, best, longest), longest
        )
    for start in _shorter_starts(best):
        estimate = likelihood.fisher_scoring(start, band=NARROW_BAND, steps=6)
        best = _search_lengths(likelihood, estimate, best, longest)
    return best


def _first_round(likelihood: Likelihood, start: Filters, longest: int) -> tuple[Estimate, bool]:
    """The first round from a start, and whether it has already converged."""
    estimate = likelihood.fisher_scoring(start, band=WIDE_BAND, steps=3)
    estimate, settled = _resize(likelihood, estimate, MIDDLE_BAND, longest)
    return estimate, settled and estimate.dependence < MAX_DEPENDENCE


def likeliest(likelihood: Likelihood, starts: Sequence[Filters]) -> int:
    """The index of the best start."""
    if len(starts) == 1:
        return 0
    return int(np.argmin([_penalised(likelihood.evaluate(each, WIDE_BAND)) for each in starts]))


def _penalised(estimate: Estimate) -> float:
    return estimate.cost + sum(penalty(h, ORDER_PENALTY) for h in estimate.filters)


def _resize(
    likelihood: Likelihood, estimate: Estimate, band: int, longest: int
) -> tuple[Estimate, bool]:
    """Add taps at each end, refit and prune; and say whether the lengths are as they were."""
    ends = [(len(h) // LONG_TAPS + 1) * (len(h) < longest) for h in estimate.filters]
    longer = [np.pad(h, ((n, n), (0, 0))) for h, n in zip(estimate.filters, ends, strict=True)]
    grown = likelihood.fisher_scoring(longer, band=band, steps=8)
    weight = ORDER_PENALTY * max(grown.dependence, 1)
    pruned = [prune(h, J, weight) for h, J in zip(grown.filters, grown.information, strict=True)]
    settled = [len(h) for h in pruned] == [len(h) for h in estimate.filters]
    return likelihood.fisher_scoring(pruned, band=NARROW_BAND, steps=4), settled


def _search_lengths(
    likelihood: Likelihood, estimate: Estimate, best: Estimate, longest: int
) -> Estimate:
    """Resize while the gains suggest that this may overtake `best`, and return the better."""
    best = min(best, estimate, key=_penalised)
    for _ in progress(range(RESIZE_ROUNDS), "Fitting filters"):
        before = _penalised(estimate)
        estimate, settled = _resize(likelihood, estimate, NARROW_BAND, longest)
        gain = before - _penalised(estimate)
        best = min(best, estimate, key=_penalised)
        if settled or gain < 0 or _penalised(estimate) - _penalised(best) > 3 * gain:
            break
    return best


def _shorter_starts(estimate: Estimate) -> Iterator[Filters]:
    """Shorter filters that fit just the lower frequencies, just the upper, or all but the notches.

    Two filters that swap sources at some frequency need extra taps for it, and no small step undoes
    the swap. Either side of it alone gives the true ones.
    """
    known = np.cumsum(np.log1p(estimate.powers / estimate.noise[:, None]).sum(axis=1))
    lower, total = known < known[-1] / 2, sum(map(len, estimate.filters))
    energies = np.sum(abs(to_bins(join(estimate.filters), len(known))) ** 2, axis=1)
    trials = [(energies.T > 0.5, 8 * ORDER_PENALTY)]
    if total < LONG_TAPS * len(estimate.filters):  # half a band does not determine long filters
        trials = [
            ([half] * len(energies.T), ORDER_PENALTY / 8) for half in (lower, ~lower)
        ] + trials
    for masks, weight in trials:
        parts = zip(estimate.filters, estimate.information, masks, strict=True)
        filters = [prune(h, J * mask[:, None, None], weight) for h, J, mask in parts]
        if sum(map(len, filters)) < total - (weight < ORDER_PENALTY):
            yield filters
