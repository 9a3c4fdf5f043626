"""The rows through which both likelihoods of a duration are linear in its mass function.

Entry `a` of a row belongs to a duration of `a + 1` days, and `sensitivity[a]` to a test `a` days
after the episode began. Person `i` has the tests from `bounds[i]` to `bounds[i + 1]`, by day.
"""

import math

import numpy as np

from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.engine.jit import kernel

# A negative between two positives is never given less chance than this. The floor cancels, and
# leaves the limit of the likelihood as the sensitivity goes to 1.
_LEAST_MISS = 1e-300


@kernel
def multiplicities(words: Integers, bounds: Integers) -> Integers:
    """How often each slice of `words` occurs, at its first occurrence; 0 at the others."""
    slices = len(bounds) - 1
    counts = np.zeros(slices, np.int64)
    keys = np.empty(slices, np.uint64)
    for i in range(slices):
        key = np.uint64(bounds[i + 1] - bounds[i])
        for j in range(bounds[i], bounds[i + 1]):
            key = (key ^ np.uint64(words[j])) * np.uint64(0x9E3779B97F4A7C15)
            key ^= key >> np.uint64(29)
        keys[i] = key
    slots = np.full(2 * slices + 1, -1, np.int32)
    for i in range(slices):
        start, size = bounds[i], bounds[i + 1] - bounds[i]
        slot = np.int64(keys[i] % np.uint64(len(slots)))
        while slots[slot] >= 0:
            other = slots[slot]
            if keys[other] == keys[i] and bounds[other + 1] - bounds[other] == size:
                j = 0
                while j < size and words[bounds[other] + j] == words[start + j]:
                    j += 1
                if j == size:
                    break
            slot = (slot + 1) % len(slots)
        if slots[slot] < 0:
            slots[slot] = i
        counts[slots[slot]] += 1
    return counts


@kernel
def exact_rows(
    day: Integers,
    positive: Flags,
    firsts: Integers,
    lasts: Integers,
    lows: Integers,
    highs: Integers,
    sensitivity: Floats,
    rows: Floats,
) -> Floats:
    """Add to `rows` the chance of each episode's results, summed over its start day, and divided
    by a constant whose logarithm is returned.

    `firsts` and `lasts` index its outer positives, and its person has the tests from `lows` to
    `highs`. An episode never reaches a positive of another.
    """
    days = len(sensitivity)
    scales = np.empty(len(firsts))
    log_hit, log_miss, inner_miss = np.empty(days), np.empty(days), np.empty(days)
    for a in range(days):
        log_hit[a] = math.log(sensitivity[a])
        log_miss[a] = math.log1p(-sensitivity[a])
        inner_miss[a] = math.log(max(1 - sensitivity[a], _LEAST_MISS))
    log_chance = np.empty(days)  # up to the last positive, by days from start to first positive
    for k in range(len(firsts)):
        first, last = firsts[k], lasts[k]
        span = day[last] - day[first]
        leads = days - span
        log_chance[:] = 0.0
        for t in range(first, last + 1):
            terms = (log_hit if positive[t] else inner_miss)[day[t] - day[first] :]
            for lead in range(leads):
                log_chance[lead] += terms[lead]
        for t in range(first - 1, lows[k] - 1, -1):
            gap = day[first] - day[t]
            if positive[t] or gap >= leads:
                leads = min(leads, gap)
                break
            for lead in range(gap, leads):
                log_chance[lead] += log_miss[lead - gap]
        scales[k] = log_chance[0]
        for lead in range(leads):
            scales[k] = max(scales[k], log_chance[lead])
        for lead in range(leads):
            chance, age, t = math.exp(log_chance[lead] - scales[k]), lead + span, last + 1
            while chance > 0.0:
                reached = min(lead + day[t] - day[first], days) if t < highs[k] else days
                level = rows[k, age:reached]
                for a in range(len(level)):
                    level[a] += chance
                if reached == days or positive[t]:
                    break
                chance *= 1 - sensitivity[reached]
                age, t = reached, t + 1
    return scales


@kernel
def approximate_rows(
    day: Integers,
    firsts: Integers,
    lasts: Integers,
    highs: Integers,
    sensitivity: Floats,
    rows: Floats,
) -> None:
    """The chapter's rows. An episode with no closing negative is censored at its last positive."""
    days = len(sensitivity)
    for k in range(len(firsts)):
        first, last = firsts[k], lasts[k]
        starts = day[first] - day[first - 1]
        for a in range(days):
            covering = min(max(a + 1 - (day[last] - day[first]), 0), starts)
            closed = 0
            if last + 1 < highs[k]:
                closed = min(max(a + 1 - (day[last + 1] - day[first]), 0), starts)
            rows[k, a] = covering - sensitivity[0] * closed


@kernel
def first_detections(
    day: Integers,
    bounds: Integers,
    people: Integers,
    opens: int,
    closes: int,
    sensitivity: Floats,
    exact: bool,
) -> Floats:
    """By age of the episode, the start days that give a first positive in the window at that age.

    Schedule `i` stands for `people[i]` people. The running sum is the detection row.
    """
    days = len(sensitivity)
    total, chance = np.zeros(days), np.empty(days)
    for i in range(len(people)):
        if people[i] == 0:
            continue
        for t in range(bounds[i] + 1, bounds[i + 1]):
            if not opens <= day[t] <= closes:
                continue
            if exact:
                for a in range(days):
                    chance[a] = sensitivity[a]
                for earlier in range(t - 1, bounds[i] - 1, -1):
                    if day[t] - day[earlier] >= days:
                        break
                    missed = chance[day[t] - day[earlier] :]
                    for a in range(len(missed)):
                        missed[a] *= 1 - sensitivity[a]
                for a in range(days):
                    total[a] += people[i] * chance[a]
            else:
                wait = day[t + 1] - day[t] if t + 1 < bounds[i + 1] else days
                for a in range(min(day[t] - day[t - 1], days)):
                    total[a] += people[i] * sensitivity[0]
                    if a + wait < days:
                        total[a + wait] += people[i] * (1 - sensitivity[0])
    return total
