"""What moderation, null-F with batches and `permutations: auto` cost."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.engine import GROUPS, data
from benchmarks.harness import seconds
from permpipe import null_f_test, permutation_test
from permpipe.data.normalization import normalize_quantiles
from validation.pages import ROOT, Table, verdict


def moderation() -> Table:
    y, rows = data(), []
    y /= data()[0] ** 2 + 0.5  # variances that differ, so that the prior is finite
    works = {
        "Pooled null-F": partial(null_f_test, y, GROUPS),
        "Per-feature F": partial(permutation_test, y, GROUPS),
        "Per-feature t, with maxT": partial(permutation_test, y[:20], GROUPS[:20], adjust="maxt"),
        "Pooled F": partial(permutation_test, y, GROUPS, pooled=True),
    }
    for name, work in works.items():
        calls = [partial(work, moderate=x, permutations=30_000, threads=1) for x in (False, True)]
        # In turns, so that a busy spell of the machine does not fall on one side only.
        turns = [[seconds(call, repeats=1, warm=not i) for call in calls] for i in range(4)]
        plain, moderated = map(min, zip(*turns, strict=True))
        ratio = moderated / plain
        rows.append(
            [name, f"{plain:.2f}", f"{moderated:.2f}", f"{ratio:.2f}×", verdict(ratio <= 1.15)]
        )
    method = (
        "Seconds for the whole Python call: 12,625 simulated features, groups of 10, 30,000 "
        "permutations, one thread."
    )
    header = ["Work", "Plain", "Moderated", "Ratio", "At most 1.15×"]
    return Table("The cost of moderation", method, header, rows)


def signs() -> Table:
    y, lane = data(), np.arange(len(GROUPS)) % 3
    y /= data()[0] ** 2 + 0.5
    gapped = np.where(np.random.default_rng(0).random(y.shape) < 0.05, np.nan, y)
    options, rows = {"moderate": True, "permutations": 3_000, "threads": 1}, []
    for name, values, design in (
        ("F of three groups", y, {}),
        ("One contrast", y, {"contrasts": {"x": f"`{GROUPS[-1]}` - `{GROUPS[0]}`"}}),
        ("F of three groups, 5% missing", gapped, {}),
    ):
        ours = partial(null_f_test, values, GROUPS, strata=lane, **design, **options)
        peer = partial(
            permutation_test, values, GROUPS, strata=lane, pooled=True, **design, **options
        )
        taken, pooled = seconds(ours), seconds(peer)
        rows.append([name, f"{taken:.2f}", f"{pooled:.2f}", f"{taken / pooled:.2f}×"])
    method = (
        "Seconds for the whole Python call: 12,625 simulated features, groups of 10 in three "
        "batches, `moderate`, 3,000 rearrangements, one thread. The peer is `method: permutation` "
        "with `pooled`."
    )
    return Table("Null-F with batches", method, ["Term", "Null-F", "Pooled", "Ratio"], rows)


def rounds() -> Table:
    folder = ROOT / "config" / "data"
    y = pd.read_csv(folder / "leukaemia_expression.tsv.gz", sep="\t", index_col=0).T
    normalize_quantiles(values := y.to_numpy(copy=True))
    sheet = pd.read_csv(folder / "leukaemia_samples.csv", dtype={"sample": str}, index_col="sample")
    sheet = sheet.query("lineage == 'B' and subtype in ['NEG', 'BCR/ABL']").dropna(subset="age")
    y = pd.DataFrame(values, y.index).loc[sheet.index.sort_values()]
    sheet = sheet.loc[y.index]
    options = {"covariates": sheet["age"], "adjust": ["bh", "maxt"], "seed": 2026, "threads": 1}
    rows, first = [], None
    for permutations, moderate in ((10_000, False), ("auto", False), ("auto", True)):
        work = partial(
            permutation_test, y, sheet["subtype"], permutations=permutations, moderate=moderate
        )
        taken, table = seconds(partial(work, **options)), work(**options).table
        found, first = (table["p_bh"] <= 0.05).sum(), first or taken
        target = f"40 in 2×: {verdict(found >= 40 and taken <= 2 * first)}" * bool(rows)
        mean = table["permutations"].mean() if rows else permutations
        setting = f"`{permutations}`" + ", `moderate`" * moderate
        rows.append(
            [setting, f"{found}", f"{mean:,.0f}", f"{taken:.2f}", f"{taken / first:.2f}×", target]
        )
    method = (
        "The example's `bcr_abl`, with BH and maxT, as one Python call on one thread. With `auto`, "
        "maxT takes 10,000 permutations of its own."
    )
    header = ["`permutations`", "Discoveries", "Mean for a gene", "Seconds", "Ratio", "Target"]
    return Table("The cost of rounds", method, header, rows)


def run() -> list[Table]:
    with warnings.catch_warnings(action="ignore"):
        return [moderation(), signs(), rounds()]


if __name__ == "__main__":
    print(*run(), sep="\n")
