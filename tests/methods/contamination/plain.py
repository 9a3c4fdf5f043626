"""The method as its definition reads, in fractions: the oracle for the kernels."""

from fractions import Fraction
from itertools import combinations, product

import numpy as np

TIE = 1e-11  # skewness has a square root, so it alone is compared in floating point


def exact(values):
    return [Fraction(str(value)) for value in values]


def mean(values):
    return sum(values) / len(values)


def skew(values):
    centre = mean(values)
    m2, m3 = (mean([(value - centre) ** power for value in values]) for power in (2, 3))
    return float(np.sign(m3)) * float(m3**2 / m2**3) ** 0.5 if m2 else 0.0


def split(values, negatives):
    chosen = set(negatives)
    return [values[i] for i in chosen], [x for i, x in enumerate(values) if i not in chosen]


def is_higher(negative, positive, direction):
    if direction == "auto":
        return mean(negative) >= mean(positive)
    if direction == "skewness":
        return skew(negative) <= skew(positive) + TIE
    return direction == "negatives_higher"


def relocate(negative, positive, percentage, higher):
    moved = round(len(negative) * Fraction(str(percentage)) / 100)
    ordered = sorted(negative, reverse=not higher)
    return ordered[moved:], positive + ordered[:moved]


def difference(negative, positive, percentage, higher):
    negative, positive = relocate(negative, positive, percentage, higher)
    return mean(negative) - mean(positive)


def all_labellings(positive, strata):
    choices = [
        combinations(np.flatnonzero(strata == name), int((~positive[strata == name]).sum()))
        for name in np.unique(strata)
    ]
    return [sum(parts, ()) for parts in product(*choices)]


def dealt_labellings(decks, present, positive, strata):
    """In each stratum, the first so many samples of the deck that have a value are negative."""
    number = np.cumsum(present) - 1
    wanted = {name: (present & ~positive & (strata == name)).sum() for name in np.unique(strata)}
    return [
        [
            number[sample]
            for name, size in wanted.items()
            for sample in [x for x in deck[strata == name] if present[x]][:size]
        ]
        for deck in decks
    ]


def contamination(y, positive, percentages, direction, alternative, strata=None, decks=None):
    """One trait's columns, over every labelling, or over the data and those of `decks`."""
    present = ~np.isnan(y)
    strata = np.zeros(len(y), int) if strata is None else np.asarray(strata)
    as_labelled = np.flatnonzero(~positive[present])
    if decks is None:
        labellings = all_labellings(positive[present], strata[present])
    else:
        labellings = [as_labelled, *dealt_labellings(decks, present, positive, strata)]
    values, strata = exact(y[present]), strata[present]
    centres = {x: mean(split(values, np.flatnonzero(strata == x))[0]) for x in set(strata)}
    values = [value - centres[x] for value, x in zip(values, strata, strict=True)]

    def statistics(groups, higher):
        signed = [difference(*groups, c, higher) * (1 if higher else -1) for c in percentages]
        return [abs(x) for x in signed] if alternative == "two_sided" else signed

    data, null = split(values, as_labelled), [split(values, x) for x in labellings]
    higher = is_higher(*data, direction)
    observed = statistics(data, higher)
    afresh = np.array([statistics(x, is_higher(*x, direction)) for x in null])
    held = np.array([statistics(x, higher) for x in null])
    reached = (afresh >= observed).sum(axis=0)
    ranks = np.unique(afresh, return_inverse=True)[1].reshape(afresh.shape)
    fewest = (ranks[None] >= ranks[:, None]).sum(axis=1).min(axis=1)
    gaps = np.array([abs(skew(a) - skew(b)) for a, b in null])
    drawn = null if decks is None else null[1:]
    constant = any(len(set(group)) == 1 for group in data)
    return {
        "direction": "negatives_higher" if higher else "negatives_lower",
        "difference": [float(difference(*data, c, higher)) for c in percentages],
        "expected_difference": [
            float(mean([difference(*x, c, higher) for x in drawn]))
            * (len(relocate(*data, c, higher)[0]) < len(data[0]))
            for c in percentages
        ],
        "p": reached / len(null),
        "p_doubled": np.minimum(2 * (held >= observed).mean(axis=0), 1),
        "p_any_percentage": (fewest <= reached.min()).mean(),
        "skewness_p": np.nan
        if constant
        else (gaps >= abs(skew(data[0]) - skew(data[1])) - TIE).mean(),
    }


def scan_p(y, positive, percentage, higher):
    """Over every split of the relocated sizes."""
    present = ~np.isnan(y)
    values = exact(y[present])
    groups = relocate(*split(values, np.flatnonzero(~positive[present])), percentage, higher)
    if any(len(set(group)) == 1 for group in groups):
        return np.nan
    least = abs(skew(groups[0]) - skew(groups[1])) - TIE
    splits = [split(values, x) for x in combinations(range(len(values)), len(groups[0]))]
    return np.mean([abs(skew(a) - skew(b)) >= least for a, b in splits])
