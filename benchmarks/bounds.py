"""What `bounds` costs, beside maxT and the sanssouci package."""

import warnings
from functools import partial
from importlib import metadata
from typing import Any

import numpy as np

from benchmarks.harness import peak_megabytes, seconds
from permpipe import adjust_pvalues, null_f_test, permutation_test
from validation.pages import Table, verdict
from validation.public_data import bcr_abl

_MEMORY = """
from permpipe import permutation_test
from validation.public_data import bcr_abl
permutation_test(*bcr_abl(), permutations={}, bounds={}, threads=1)
"""


def _sanssouci(y: np.ndarray, labels: np.ndarray) -> int:
    """Its bound for BH's list, in a single step."""
    import sanssouci

    null = sanssouci.get_permuted_p_values(y, labels, 1000, sanssouci.row_welch_tests)
    slope = np.quantile(sanssouci.get_pivotal_stats(null), 0.1)
    p = np.ravel(sanssouci.row_welch_tests(y, labels)["p_value"])
    thresholds = sanssouci.linear_template(slope, len(p), len(p))
    return int(sanssouci.min_tp(p[adjust_pvalues(p, "bh") <= 0.05], thresholds))


def run() -> list[Table]:
    y, groups = bcr_abl()
    test, rows = partial(permutation_test, y, groups, confidence=0.9, threads=1), []
    with warnings.catch_warnings(action="ignore"):
        for statistic in ("t", "wilcoxon", "welch"):
            for count in (1000, 2000, 10_000):
                own = partial(test, statistic=statistic, permutations=count)
                ours, peer = (
                    seconds(partial(own, **x)) for x in ({"bounds": True}, {"adjust": "maxt"})
                )
                ratio = f"{ours / peer:.2f}×, {verdict(ours <= 3 * peer)}"
                rows.append(
                    [f"`{statistic}`", f"{count:,}", f"{ours:.2f}", "maxT", f"{peer:.2f}", ratio]
                )
        keys: dict[str, Any] = {"scheme": "signs", "moderate": True, "permutations": "auto"}
        null_f = partial(null_f_test, y, groups, threads=1, **keys)
        ours = seconds(partial(null_f, bounds=True))
        for name, call in (
            ("null-F without bounds", null_f),
            ("maxT of `t`, 10,000", partial(test, permutations=10_000, adjust="maxt")),
        ):
            peer = seconds(call)
            ratio = f"{ours / peer:.2f}×, {verdict(ours <= 3 * peer)}"
            rows.append(["Null-F", "`auto`", f"{ours:.2f}", name, f"{peer:.2f}", ratio])
        ours = seconds(partial(test, statistic="welch", permutations=1000, bounds=True))
    labels = (groups == "NEG").to_numpy().astype(int)
    peer = seconds(partial(_sanssouci, y.to_numpy(), labels), repeats=1, warm=False)
    name = f"sanssouci {metadata.version('sanssouci')}"
    rows.append(["`welch`", "1,000", f"{ours:.2f}", name, f"{peer:.2f}", f"{ours / peer:.3f}×"])
    memory = [
        peak_megabytes(_MEMORY.format(x, on)) for on in (True, False) for x in (10_000, 200_000)
    ]
    method = (
        "Seconds for the whole Python call on the leukaemia data: 12,625 features, 37 against 42, "
        "one thread. The target is at most 3 times maxT. Bounds take at most 2,000 of the "
        "permutations, so they cost most there. Null-F has no maxT, and calibrates twice. "
        "Our call also counts each feature's own p and "
        f"steps down, which sanssouci's does not. Peak memory is {memory[0]:.0f} MB with 10,000 "
        f"permutations, and {memory[1]:.0f} MB with 200,000; without bounds it is "
        f"{memory[2]:.0f} and {memory[3]:.0f} MB."
    )
    header = ["Statistic", "Permutations", "With bounds", "Peer", "Its time", "Ratio"]
    return [Table("The cost of bounds", method, header, rows)]
