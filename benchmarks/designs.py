"""What contrasts cost."""

import warnings
from functools import partial

from benchmarks.engine import GROUPS, data
from benchmarks.harness import seconds
from permpipe import permutation_test
from validation.pages import Table, verdict


def run() -> list[Table]:
    a, b, c = sorted(set(GROUPS))
    test = partial(permutation_test, data(), permutations=20_000, threads=1)
    works = {
        "`statistic: t`, three groups": partial(test, GROUPS, statistic="t"),
        "One contrast": partial(test, GROUPS, contrasts={"x": f"`{c}` - (`{a}` + `{b}`) / 2"}),
        "`contrasts: pairwise`": partial(test, GROUPS, contrasts="pairwise"),
        "`statistic: t`, two groups": partial(test, a == GROUPS),
    }
    with warnings.catch_warnings(action="ignore"):
        each = {x: seconds(work) / work().table["term"].nunique() for x, work in works.items()}
    three, *_, two = each.values()
    rows = []
    for name, taken in each.items():
        target = verdict(taken <= 1.5 * three) * ("statistic" not in name)
        rows.append([name, f"{taken:.2f}", f"{taken / three:.2f}×", f"{taken / two:.2f}×", target])
    method = (
        "Seconds for each term, in the whole Python call: 12,625 simulated features, 30 samples, "
        "20,000 permutations, one thread. A t of two groups has no other level to fit."
    )
    header = ["Work", "Seconds", "Against three groups", "Against two", "At most 1.5× of three"]
    return [Table("The cost of contrasts", method, header, rows)]


if __name__ == "__main__":
    print(*run(), sep="\n")
