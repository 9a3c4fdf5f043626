"""How the kernels' cost follows the design, the size, the threads and the instruction set."""

import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.engine import FEATURES, data, nanoseconds
from benchmarks.harness import answer_of, peak_megabytes
from permpipe import null_f_test, permutation_test
from validation.pages import ROOT, Table, verdict

_RELEASE = "6753a36"
_MOST = {"t, a covariate, 5% missing": 3, "Spearman, 5% missing": 2.5, "F, Fisher's combination": 6}


def _cost(function: Any, y: np.ndarray, x: Any, count: int, **options: Any) -> float:
    options = {"adjust": None, "threads": 1} | options
    return nanoseconds(
        lambda n: function(y, x, permutations=n, **options), count, y.shape[1], repeats=2
    )


def three_costs(y: np.ndarray, count: int) -> list[float]:
    groups = np.array(list("abc"))[np.arange(len(y)) % 3]
    return [
        _cost(null_f_test, y, groups, count),
        _cost(permutation_test, y, groups, count, adjust="maxt"),
        _cost(permutation_test, y, groups, count // 2, adjust="minp"),
    ]


def _compiled_for(cpu: str) -> list[float]:
    code, costs = "from benchmarks.scaling import *", "three_costs(data(), 10_000)"
    return list(answer_of(code, costs, NUMBA_CPU_NAME=cpu, NUMBA_CPU_FEATURES=""))


def sizes() -> Table:
    cases = {
        "30 samples": three_costs(data(), 10_000),
        "128 samples": three_costs(data(128), 6000),
        "1,000 samples": three_costs(data(1000), 4000),
        "Ten times the features": three_costs(data(features=10 * FEATURES), 4000),
        "5% missing": three_costs(data(missing=0.05), 10_000),
        "5% missing, 128 samples": three_costs(data(128, missing=0.05), 6000),
        "Compiled for AVX2": _compiled_for("x86-64-v3"),
        "Compiled for a generic CPU": _compiled_for("generic"),
    }
    base = cases["30 samples"]
    rows = [
        [name, *(f"{x:.1f} ({x / b:.1f}×)" for x, b in zip(costs, base, strict=True))]
        for name, costs in cases.items()
    ]
    method = (
        "Nanoseconds for each feature and permutation of the whole call, in three groups, on one "
        "thread; in brackets, relative to the first row. Calls have 2,000 to 10,000 permutations."
    )
    return Table(
        "Size, missing values and instruction set",
        method,
        ["Case", "Null-F", "maxT of F", "minP of F"],
        rows,
    )


def tenfold() -> Table:
    groups, sizes = np.repeat(list("abc"), 10), (data(), data(features=10 * FEATURES))
    rounds = [[_cost(null_f_test, y, groups, 10_000) for y in sizes] for _ in range(3)]
    usual, large = np.min(rounds, axis=0)
    return Table(
        "A larger pool",
        "Pooled null-F as above, with 10,000 permutations on both sides; the best of three rounds.",
        [f"{FEATURES:,} features", f"{10 * FEATURES:,} features", "Ratio", "At most 1.4×"],
        [[f"{usual:.2f}", f"{large:.2f}", f"{large / usual:.2f}×", verdict(large <= 1.4 * usual)]],
    )


def _released_f(folder: str) -> float:
    """The first row of `designs`, by the package in `folder`."""
    code = (
        "import timeit, numpy as np; from permpipe import permutation_test as test\n"
        f"y, groups = np.random.default_rng(0).normal(size=(30, {FEATURES})), sorted('abc' * 10)\n"
        "work = lambda: test(y, groups, permutations=6000, adjust='maxt', threads=1)"
    )
    best = answer_of(code, "min(timeit.repeat(work, number=1, repeat=8))", Path(folder))
    return float(best) / 6000 / FEATURES * 1e9


def designs() -> Table:
    y, gaps, rng = data(), data(missing=0.05), np.random.default_rng(1)
    three, two = np.repeat(list("abc"), 10), np.arange(30) % 2 == 0
    age, dose = rng.normal(size=(2, 30))
    cases: dict[str, tuple[Any, Any, dict[str, Any]]] = {
        "F, three groups": (y, three, {}),
        "t, two groups": (y, two, {}),
        "t, numeric predictor": (y, dose, {}),
        "Ranks (Kruskal–Wallis)": (y, three, {"statistic": "kruskal"}),
        "Sign flips": (y, None, {}),
        "Pairs": (y, two, {"strata": np.arange(30) // 2}),
        "F within strata": (y, three, {"strata": np.arange(30) % 5}),
        "F, a covariate, Freedman–Lane": (y, three, {"covariates": age}),
        "F, a covariate, Huh–Jhun": (y, three, {"covariates": age, "nuisance": "huh_jhun"}),
        "F, rotation": (y, three, {"resampling": "rotation"}),
        "t, a covariate, 5% missing": (gaps, two, {"covariates": age}),
        "Spearman, 5% missing": (gaps, dose, {"statistic": "spearman"}),
        "t for each of two contrasts (twice the rows)": (y, three, {"statistic": "t"}),
        "F, pooled": (y, three, {"pooled": True}),
        "F, Fisher's combination": (y, three, {"combine": "fisher"}),
    }
    with TemporaryDirectory() as folder:
        command = ["git", "archive", _RELEASE, "permpipe"]
        archive = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        rounds = [
            [_released_f(folder)]
            + [
                _cost(permutation_test, a, b, 6000, adjust="maxt", **o)
                for a, b, o in cases.values()
            ]
            for _ in range(2)
        ]
    released, *costs = np.min(rounds, axis=0)
    rows = [
        [
            *(name, f"{cost:.1f}", f"{cost / released:.1f}×"),
            f"{most}×: {verdict(cost <= most * released)}" if (most := _MOST.get(name)) else "",
        ]
        for name, cost in zip(cases, costs, strict=True)
    ]
    method = (
        f"As above, with step-down maxT and 6,000 permutations: {FEATURES:,} features, 30 samples. "
        f"The yardstick is F of three groups in the first release ({_RELEASE}), which has no "
        f"screen and takes {released:.1f} ns in the same run."
    )
    return Table("Designs", method, ["Design", "Time", "Relative", "At most"], rows)


def timed_null_f(threads: int) -> None:
    """Say when ready, wait for the word, and print the seconds of one call."""
    y, groups = data(), np.arange(30) % 3
    null_f_test(y, groups, permutations=10, adjust=None)
    print(flush=True)
    while sys.stdin.readline():
        start = time.perf_counter()
        null_f_test(y, groups, permutations=50_000, adjust=None, threads=threads)
        print(time.perf_counter() - start, flush=True)


def threads() -> Table:
    def worker(count: int) -> Any:
        code = f"from benchmarks.scaling import *; timed_null_f({count})"
        pipes: Any = {
            "stdin": subprocess.PIPE,
            "stdout": subprocess.PIPE,
            "text": True,
            "bufsize": 1,
        }
        process: Any = subprocess.Popen([sys.executable, "-c", code], cwd=ROOT, **pipes)
        process.stdout.readline()
        return process

    def rate(*processes: Any) -> float:
        for process in processes:
            process.stdin.write("\n")
        return sum(1 / float(process.stdout.readline()) for process in processes)

    with worker(1) as first, worker(1) as second, worker(2) as both:
        one, apart, together = np.max(
            [[rate(first), rate(first, second), rate(both)] for _ in range(4)], axis=0
        )
    share = (together - one) / (apart - one)
    row = [
        f"{together / one:.2f}×",
        f"{apart / one:.2f}×",
        f"{share:.0%}",
        f"90%: {verdict(share >= 0.9)}",
    ]
    method = (
        "Throughput of pooled null-F with 50,000 permutations, relative to one thread; best of "
        "four rounds."
    )
    return Table(
        "Threads", method, ["Two threads", "Two processes", "Share of the gain", "Target"], [row]
    )


def memory() -> Table:
    def peak(call: str, features: int, permutations: int) -> float:
        return peak_megabytes(
            "import numpy as np, permpipe; groups = list('abc') * 10;"
            f"y = np.random.default_rng(0).normal(size=(30, {features}));"
            f"permpipe.{call.format(f'y, groups, permutations={permutations}')}"
        )

    cases = [
        ("Null-F", "null_f_test({})", 54_675, 1000, None),
        ("Null-F", "null_f_test({})", 54_675, 100_000, 600),
        ("Step-down maxT", "permutation_test({}, adjust='maxt')", 54_675, 100_000, None),
        ("Step-down minP", "permutation_test({}, adjust='minp')", FEATURES, 100_000, 1000),
    ]
    rows = []
    for name, call, features, count, limit in cases:
        used = peak(call, features, count)
        target = f"{limit:,}: {verdict(used < limit)}" if limit else ""
        rows.append([name, f"{features:,}", f"{count:,}", f"{used:.0f}", target])
    method = (
        "Peak resident memory of a process that makes one call on 30 samples, with all threads."
    )
    return Table("Memory", method, ["Work", "Features", "Permutations", "MB", "Target"], rows)


def run() -> list[Table]:
    return [sizes(), tenfold(), designs(), threads(), memory()]


if __name__ == "__main__":
    print(*run(), sep="\n")
