"""From a cohort's tests to the rows of a likelihood, laid out for the kernel."""

from dataclasses import dataclass

import numpy as np

from permpipe.data.records import Episodes, Records
from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.simd.tiles import aligned
from permpipe.methods.duration.density_kernel import GROUP, TiledRows
from permpipe.methods.duration.weights_kernel import (
    approximate_rows,
    exact_rows,
    first_detections,
    multiplicities,
)


@dataclass(frozen=True, eq=False)
class WeightRows:
    """With f the mass function of the duration, `rows @ f` is in proportion to the chance of
    each distinct episode, and `detection @ f` is the number detected for each that begins."""

    rows: Floats
    counts: Integers
    detection: Floats

    def likelihood(self, total: tuple[float, float] | None) -> TiledRows:
        """`total` is the mean and dispersion of the prior on the number of episodes."""
        days, used = len(self.detection), self.rows > 0
        starts, stops = used.argmax(axis=1), days - used[:, ::-1].argmax(axis=1)
        # Rows that cover the same days go together, so that their group skips the others.
        order = np.lexsort((stops, starts, self.counts > 1))
        groups = -(-len(order) // GROUP)
        lanes = order.take(np.arange(groups * GROUP), mode="clip").reshape(groups, GROUP)
        weights, counts = aligned((groups, days, GROUP)), aligned((groups, GROUP))
        weights[:] = self.rows[lanes].transpose(0, 2, 1)
        counts.reshape(-1)[: len(order)] = self.counts[order]
        mean, dispersion = total or (1.0, 0.0)
        return TiledRows(
            weights=weights,
            counts=counts,
            spans=np.column_stack([starts[lanes].min(axis=1), stops[lanes].max(axis=1)]),
            plain=int((self.counts == 1).sum()) // GROUP,
            detection=self.detection,
            rate=dispersion / mean,
            shape=float(dispersion + self.counts.sum()),
        )


def episode_rows(
    records: Records, episodes: Episodes, sensitivity: Floats, exact: bool
) -> tuple[Floats, Floats]:
    """A row for each episode, and the log of the constant by which it has been divided."""
    first, last = episodes.first, episodes.last
    low, high = records.person_bounds(first)
    rows, scales = np.zeros((len(first), len(sensitivity))), np.zeros(len(first))
    if exact:
        scales = exact_rows(
            records.day, records.positive, first, last, low, high, sensitivity, rows
        )
    else:
        approximate_rows(records.day, first, last, high, sensitivity, rows)
    return rows, scales


def detection_row(
    records: Records, window: tuple[int, int], sensitivity: Floats, exact: bool
) -> Floats:
    people = multiplicities(records.day, records.bounds)  # a shared schedule is worked out once
    by_age = first_detections(records.day, records.bounds, people, *window, sensitivity, exact)
    return np.cumsum(by_age) / (records.cohort(window).sum() * (window[1] - window[0] + 1))


def build_weights(
    records: Records, detected: Episodes, window: tuple[int, int], sensitivity: Floats, exact: bool
) -> WeightRows:
    rows = episode_rows(records, detected, sensitivity, exact)[0]
    counts = multiplicities(rows.view(np.int64).ravel(), np.arange(len(rows) + 1) * rows.shape[1])
    detection = detection_row(records, window, sensitivity, exact)
    return WeightRows(rows[counts > 0], counts[counts > 0], detection)
