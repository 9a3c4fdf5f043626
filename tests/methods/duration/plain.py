"""The model stated directly, by enumeration and with no thought for speed."""

from fractions import Fraction
from itertools import product

import numpy as np
import pandas as pd

from permpipe.data.records import as_records


def table_of(*people):
    """Each person is a mapping from day to result."""
    rows = [(i, day, bool(x)) for i, tests in enumerate(people) for day, x in tests.items()]
    return pd.DataFrame(rows, columns=["person", "day", "result"])


def records_of(*people):
    table = table_of(*people)
    return as_records(table["person"], table["day"], table["result"].to_numpy())


def pattern_chance(schedule, pattern, start, length, sensitivity):
    chance = Fraction(1)
    for day, positive in zip(schedule, pattern, strict=True):
        hit = sensitivity[day - start] if start <= day < start + length else 0
        chance *= hit if positive else 1 - hit
    return chance


def pattern_rows(schedule, sensitivity):
    """For each pattern of results with a positive, its chance by duration, summed over starts."""
    days = len(sensitivity)
    starts = range(schedule[0] - days, schedule[-1] + 2)
    return {
        pattern: [
            sum(pattern_chance(schedule, pattern, b, d, sensitivity) for b in starts)
            for d in range(1, days + 1)
        ]
        for pattern in product((False, True), repeat=len(schedule))
        if any(pattern)
    }


def exact_detection(schedules, window, sensitivity):
    total = np.zeros(len(sensitivity))
    for schedule in schedules:
        for pattern, row in pattern_rows(schedule, sensitivity).items():
            first = pattern.index(True)
            if first > 0 and window[0] <= schedule[first] <= window[1]:
                total += np.array(row, float)
    return total / exposure(schedules, window)


def exposure(schedules, window):
    people = sum(any(window[0] <= day <= window[1] for day in days) for days in schedules)
    return people * (window[1] - window[0] + 1)


def survival(mass, day):
    return mass[day - 1 :].sum()


def chapter_episode(mass, before, first, last, after, p):
    """Its equation for p′_ik, with a constant sensitivity."""
    return sum(
        survival(mass, last - b + 1) - p * survival(mass, after - b + 1)
        for b in range(before + 1, first + 1)
    )


def chapter_detection(mass, schedules, window, p):
    """Its equation for 1 − p′_iu, averaged over the cohort."""
    total = 0.0
    for schedule in schedules:
        inside = [day for day in schedule if window[0] <= day <= window[1]]
        if not inside:
            continue
        opening = max([day for day in schedule if day < window[0]], default=schedule[0])
        for b in range(opening + 1, inside[-1] + 1):
            waits = [*(day - b for day in schedule if day >= b), len(mass)]
            total += p * survival(mass, waits[0] + 1) + (1 - p) * survival(mass, waits[1] + 1)
    return total / exposure(schedules, window)


def episodes(tests, rule):
    """The days of the first and last positive of each of one person's episodes."""
    found, negatives = [], 0
    for day, positive in sorted(tests.items()):
        if not positive:
            negatives += 1
            continue
        if not found or any(
            negatives >= x["negatives"] and day - found[-1][0] > x["days"] for x in rule
        ):
            found.append([day, day])
        found[-1][1], negatives = day, 0
    return found


def masses(hazard):
    alive = np.cumprod(1 - hazard, axis=-1)
    return -np.diff(alive, axis=-1, prepend=1.0, append=0.0)


def log_likelihood(hazard, weights, total):
    mass, (mean, dispersion) = masses(hazard), total or (1.0, 0.0)
    detected = np.log(dispersion / mean + mass @ weights.detection)
    return (
        np.log(mass @ weights.rows.T) @ weights.counts
        - (dispersion + weights.counts.sum()) * detected
    )
