"""The concordance test against `scipy.stats.permutation_test`, and the cost of the lower bound."""

from functools import partial

import numpy as np
from scipy import stats

from benchmarks.harness import seconds
from permpipe import concordance_test
from validation.pages import Table, verdict

FEATURES, PAIRS, PERMUTATIONS = 1000, 50, 10_000
TARGET = 15
_BATCHES = (1, 2, 4, 8, 16, 64, 256)
_PROBE = 512  # permutations on which SciPy's batch sizes are compared


def simulated(features: int, pairs: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    x = rng.normal(size=(pairs, features))
    return x, x * rng.uniform(0, 1.5, features) + rng.normal(size=x.shape)


def with_scipy(x: np.ndarray, y: np.ndarray, permutations: int, batch: int) -> np.ndarray:
    """S on values standardised beforehand, so that SciPy does no more arithmetic than we do."""
    u, v = (np.ascontiguousarray(stats.zscore(values).T) for values in (x, y))

    def statistic(permuted: np.ndarray, axis: int) -> np.ndarray:
        products = u * permuted
        return products.sum(axis=axis) / np.sqrt(np.einsum("...i,...i", products, products))

    return stats.permutation_test(
        (v,),
        statistic,
        permutation_type="pairings",
        vectorized=True,
        n_resamples=permutations,
        batch=batch,
        alternative="greater",
        axis=-1,
        random_state=0,
    ).pvalue


def against_scipy() -> Table:
    x, y = simulated(FEATURES, PAIRS)
    ours = partial(
        concordance_test,
        x,
        y,
        permutations=PERMUTATIONS,
        confidence=None,
        normality=False,
        threads=1,
    )
    batch = min(_BATCHES, key=lambda size: seconds(partial(with_scipy, x, y, _PROBE, size), 2))
    p = []
    theirs = seconds(lambda: p.append(with_scipy(x, y, PERMUTATIONS, batch)), warm=False)
    time = seconds(ours, 5)
    per_test = 1e9 / FEATURES / PERMUTATIONS
    return Table(
        "Concordance against SciPy",
        f"{FEATURES:,} simulated features, {PAIRS} pairs, {PERMUTATIONS:,} permutations, null "
        "value 0, no lower bound or normality checks, one thread, whole calls. SciPy has the same "
        "statistic, "
        f"vectorised, at its best batch size ({batch}). The two draw different permutations; "
        f"their p-values differ by at most {np.abs(p[0] - ours().table.p).max():.3f}.",
        ["", "Seconds", "ns per feature and permutation", "Ratio", f"At least {TARGET} times"],
        [
            ["`scipy.stats.permutation_test`", f"{theirs:.2f}", f"{theirs * per_test:.0f}", "", ""],
            [
                *("`concordance_test`", f"{time:.3f}", f"{time * per_test:.1f}"),
                *(f"{theirs / time:.0f}", verdict(theirs / time >= TARGET)),
            ],
        ],
    )


def whole_matrix() -> Table:
    x, y = simulated(12_625, 20)
    gaps = np.where(np.random.default_rng(1).random(x.shape) < 0.1, np.nan, x)
    alone = {"confidence": None, "normality": False}
    cases = {
        "Null value 0": (x, alone),
        "The same with 10% of the pairs incomplete": (gaps, alone),
        "The same with the checks of normality": (x, {"confidence": None}),
        "Null values 0 and 0.5, symmetric": (x, alone | {"null_value": [0, 0.5]}),
        "Null value 0 and the paper's bound": (x, {"normality": False, "test": "hutson_yu"}),
        "Null value 0 and the default bound, with its bootstrap": (x, {"normality": False}),
    }
    concordance_test(x[:, :2], y[:, :2], permutations=100)
    times = [
        seconds(partial(concordance_test, first, y, threads=1, **options), 2, False)
        for first, options in cases.values()
    ]
    rows = [
        [
            *(name, f"{time:.2f}", f"{time / times[0]:.1f}×"),
            f"at most 3×: {verdict(time <= 3 * times[0])}" if "bound" in name else "",
        ]
        for name, time in zip(cases, times, strict=True)
    ]
    return Table(
        "Concordance of a matrix",
        f"12,625 simulated features, 20 pairs, {PERMUTATIONS:,} permutations, one thread; no "
        "lower bound or checks of normality unless stated.",
        ["Options", "Seconds", "Relative", "Target"],
        rows,
    )


def run() -> list[Table]:
    return [against_scipy(), whole_matrix()]


if __name__ == "__main__":
    print(*run(), sep="\n")
