"""Contaminated groups against vectorised NumPy: `python -m benchmarks.contamination`."""

import warnings
from functools import partial

import numpy as np

from benchmarks.harness import peak_megabytes, seconds
from permpipe import PermpipeWarning, contamination_test, skewness_scan
from permpipe.methods.contamination.options import ContaminationOptions
from permpipe.methods.contamination.problem import ContaminationProblem
from validation.pages import Table, verdict

SUBJECTS, TRAITS, PERMUTATIONS, PERCENTAGES = 300, 1_000, 10_000, (0, 5, 10)
NUMPY_PERMUTATIONS = 2_000  # its time is in proportion, and fewer suit its caches better
TARGET, TARGET_AUTO = 20, 35


def numpy_p(y, positive, decks, ends_only=False):
    """p under `negatives_higher`. Each trait is sorted once, and permutations are vectorised."""
    negative = np.zeros((len(decks) + 1, len(y)), bool)
    negative[0] = ~positive
    np.put_along_axis(negative[1:], decks, ~positive, axis=1)
    size = int(negative[0].sum())
    moved = [round(size * percentage / 100) for percentage in PERCENTAGES]
    sums = y.T @ negative.T
    by_sample = np.ascontiguousarray(negative.T)
    p = np.empty((y.shape[1], len(moved)))
    for trait, values in enumerate(y.T):
        order = np.argsort(values)
        if ends_only:
            depth = 4 * moved[-1]
            while by_sample[order[:depth]].sum(axis=0, dtype=np.int16).min() < moved[-1]:
                depth += moved[-1]
            order = order[:depth]
        labels = by_sample[order]
        rank = labels.cumsum(axis=0, dtype=np.int16)
        for column, m in enumerate(moved):
            rest = sums[trait] - (values[order] @ (labels & (rank <= m)) if m else 0)
            difference = rest / (size - m) - (values.sum() - rest) / (len(y) - size + m)
            p[trait, column] = (difference >= difference[0] - 1e-12).mean()
    return p


def run() -> list[Table]:
    rng = np.random.default_rng(0)
    y = rng.normal(size=(SUBJECTS, TRAITS))
    gapped = np.where(rng.random(y.shape) < 0.08, np.nan, y)
    positive = np.arange(SUBJECTS) >= SUBJECTS // 2
    same = {"percentages": PERCENTAGES, "direction": "negatives_higher"}
    problem = ContaminationProblem(
        y, positive, None, ContaminationOptions(permutations=PERMUTATIONS, **same)
    )
    decks = problem.rearrangements.draw(0, NUMPY_PERMUTATIONS)
    call = partial(contamination_test, positive=positive, permutations=PERMUTATIONS, threads=1)

    def nanoseconds(work, permutations=PERMUTATIONS, repeats=3, warm=False):
        return seconds(work, repeats, warm) * 1e9 / (TRAITS * permutations)

    with warnings.catch_warnings(action="ignore", category=PermpipeWarning):
        ours = call(y, **same | {"permutations": NUMPY_PERMUTATIONS}).table["p"].to_numpy()
        np.testing.assert_allclose(numpy_p(y, positive, decks, ends_only=True).ravel(), ours)
        np.testing.assert_allclose(numpy_p(y[:, :20], positive, decks).ravel(), ours[:60])
        skewness_scan(y[:, 0], positive, permutations=1)

        baseline = nanoseconds(lambda: numpy_p(y, positive, decks), NUMPY_PERMUTATIONS, 2)
        tuned = nanoseconds(lambda: numpy_p(y, positive, decks, True), NUMPY_PERMUTATIONS, 2)
        timed = [
            ("NumPy: `p` only, permutations given", baseline, 0),
            ("The same, looking only at the sorted end", tuned, 0),
            (
                "The shards: drawing, `p`, `expected_difference` and `skewness_p`",
                nanoseconds(lambda: problem.tally(0, PERMUTATIONS)),
                TARGET,
            ),
            (
                "The whole `contamination_test`, with `p_any_percentage` and the table",
                nanoseconds(lambda: call(y, **same)),
                TARGET,
            ),
            (
                "The workflow's steps: the shards, then a second pass for `p_any_percentage`",
                nanoseconds(lambda: problem.finish(problem.tally(0, PERMUTATIONS), 1)),
                0,
            ),
            ("The whole call, `direction: auto`", nanoseconds(lambda: call(y)), TARGET_AUTO),
            (
                "The whole call, `direction: skewness`",
                nanoseconds(lambda: call(y, direction="skewness")),
                0,
            ),
            (
                "The whole call, `auto`, 8% of values missing",
                nanoseconds(lambda: call(gapped)),
                0,
            ),
        ]
        scan = seconds(lambda: skewness_scan(y, positive, threads=1), 1, warm=False)
    memory = peak_megabytes(
        "import numpy as np, permpipe, warnings; warnings.simplefilter('ignore')\n"
        f"y = np.random.default_rng(0).normal(size=({SUBJECTS}, {TRAITS}))\n"
        "permpipe.contamination_test(y, np.arange(len(y)) % 2, permutations=50_000, threads=1)"
    )
    rows = [
        [
            name,
            f"{time:,.0f}",
            f"{baseline / time:.1f}",
            f"{target} times: {verdict(baseline / time >= target)}" if target else "",
        ]
        for name, time, target in timed
    ]
    method = (
        f"{SUBJECTS} subjects, {TRAITS:,} simulated traits, percentages 0, 5 and 10, one thread, "
        f"`negatives_higher` unless stated. permpipe runs {PERMUTATIONS:,} permutations and NumPy "
        f"{NUMPY_PERMUTATIONS:,}, on which their p-values are checked to be equal. The NumPy "
        "version sorts each trait once and takes the group sums from one matrix product. "
        f"`skewness_scan` of the same data takes {scan:.1f} s. A process that runs 50,000 "
        f"permutations peaks at {memory:,.0f} MB; their whole null would take 1,200 MB."
    )
    header = ["What", "ns per trait and permutation", "Times NumPy", "Target"]
    return [Table("Contaminated groups", method, header, rows)]


if __name__ == "__main__":
    print(*run(), sep="\n")
