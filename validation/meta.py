"""Meta-analysis: the false discovery rate of both tests, against both null hypotheses."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from permpipe import adjust_pvalues, meta_analysis, null_f_test, permutation_test, survival_test
from permpipe.result import Result
from validation.pages import Table, verdict
from validation.public_data import ARRAYS, some_genes

_GENES, _ALPHA = 1000, 0.05
_FIRST, _SECOND = np.arange(_GENES) < 100, np.arange(_GENES) // 100 == 1
_EFFECTS = ["None", "Equal", "Differ around a mean", "Also around zero", "Also in one batch"]
Batches = Callable[[np.random.Generator], np.ndarray]  # (batches, samples, genes)


def _planted(kind: str, rng: np.random.Generator, batches: int, size: float) -> np.ndarray:
    """(batches, genes), in standard deviations. Only the first genes have a common effect."""
    effects = np.tile(size * _FIRST * rng.choice([-1, 1], _GENES) * (kind != "None"), (batches, 1))
    if kind == "Differ around a mean":
        effects += _FIRST * rng.normal(0, size / 2, effects.shape)
    if kind == "Also around zero":
        effects += _SECOND * rng.normal(0, 1.5, effects.shape)
    if kind == "Also in one batch":
        effects[0] += 4 * _SECOND
    return effects


def _summed(batches: Any, second: np.ndarray, method: str) -> Result:
    test: Any = null_f_test if method == "null_f" else permutation_test
    options = {"moderate": True, "scheme": "signs"} if method == "null_f" else {}
    with warnings.catch_warnings(action="ignore"):
        results = [test(y, second, permutations=499, threads=1, **options) for y in batches]
        return meta_analysis(results, threads=1)


def _rates(draw: Batches, kind: str, method: str, size: float, rng: Any) -> list[float]:
    y = draw(rng)
    second, effects = np.arange(y.shape[1]) >= y.shape[1] / 2, _planted(kind, rng, len(y), size)
    y = y + second[:, None] * effects[:, None] * y.std(axis=(0, 1))
    result = _summed(y, second, method)
    by_z = result.table["p_bh"].to_numpy() <= _ALPHA
    by_mean = adjust_pvalues(result.table["p_random_effects"], "bh") <= _ALPHA
    as_metafor = adjust_pvalues(result.table["p_parametric"], "bh") <= _ALPHA
    anywhere, common = effects.any(axis=0), _FIRST & (kind != "None")

    def false(found: np.ndarray, real: np.ndarray) -> float:
        return float((found & ~real).sum() / max(found.sum(), 1))

    warned = any(x.code == "effects-differ" for x in result.warnings)
    of_z = [false(by_z, anywhere), false(by_z, common), by_z[_FIRST].mean(), warned]
    return [*of_z, false(by_mean, common), by_mean[_FIRST].mean(), false(as_metafor, common)]


def _leukaemia(batches: int, samples: int) -> Batches:
    arrays = some_genes("Leukaemia", _GENES)
    return lambda rng: arrays[rng.permutation(42)[: batches * samples].reshape(batches, samples)]


def _false_discoveries() -> Table:
    designs: list[tuple[str, Batches, str, float, int]] = [
        ("Leukaemia, 7 of 3 + 3", _leukaemia(7, 6), "null_f", 1.5, 30),
        ("Leukaemia, 3 of 7 + 7", _leukaemia(3, 14), "permutation", 1.5, 30),
        ("Normal, 20 of 4 + 4", lambda x: x.normal(size=(20, 8, _GENES)), "permutation", 0.8, 8),
    ]
    rows, rng = [], np.random.default_rng(0)
    for name, draw, method, size, repeats in designs:
        for kind in _EFFECTS:
            count = repeats * (3 if kind == "None" else 1)
            rates = np.array([_rates(draw, kind, method, size, rng) for _ in range(count)])
            mean, error = rates.mean(axis=0), rates.std(axis=0) / np.sqrt(count)
            cells = [f"{100 * x:.0f}" for x in mean]
            for j in (0, 1, 4, 6):
                cells[j] = f"{100 * mean[j]:.1f} ± {100 * error[j]:.1f}"
            met = [verdict(mean[j] <= _ALPHA + 2 * error[j]) for j in (0, 4)]
            rows.append(
                [f"{name}, `{method}`", kind, *cells[:4], met[0], *cells[4:6], met[1], cells[6]]
            )
    method = (
        "Percentages at `p_bh` ≤ 0.05, with standard errors, among 1,000 genes. The leukaemia "
        "batches are disjoint draws from the 42 NEG patients of Chiaretti et al. (2004), 30 "
        "times; the normal ones are drawn 8 times, and all three times as often with no effect. "
        "Null-F is moderated. 100 genes have a common effect of 1.5 standard deviations, or 0.8 in "
        "the normal batches, and *power* is of those. Where it *differs*, its own standard "
        "deviation is half of that. With *also*, 100 more genes have effects drawn around zero "
        "with a standard deviation of 1.5, or an effect of 4 in one batch alone. The first columns "
        "are of the default `test: z_scores`. Its null is *no effect in any batch*. Against *no "
        "common effect*, those further genes count as false, and it does not hold: *warned* is how "
        "often `effects-differ` says so. A rate is met within two standard errors of 5%. "
        "`p_parametric` is metafor's test. It takes each batch's standard error as known, which "
        "fails for small batches, so it decides nothing. Where nearly nothing is found, a rate "
        "counts a few draws: 300 further ones of 3 batches, also around zero, gave "
        "`random_effects` 5.3 ± 1.2."
    )
    header = ["Batches", "Effects", "FDR, no effect in any", "FDR, no common effect", "Power"]
    header += ["Warned", "Own null", "`random_effects`: FDR", "Power", "Own null"]
    header += ["`p_parametric`: FDR"]
    return Table("Meta-analysis: false discovery rate", method, header, rows)


def _levels() -> Table:
    rng, arrays, rows = np.random.default_rng(0), some_genes("Leukaemia", _GENES), []
    draws: dict[str, Callable[[int], np.ndarray]] = {
        "Leukaemia": lambda n: rng.permuted(arrays, axis=0)[:n],
        "Log-normal": lambda n: rng.lognormal(size=(n, _GENES)),
    }
    for name, draw in draws.items():
        for first, other in ((4, 6), (3, 27)):
            second = np.arange(first + other) >= first
            cells = []
            for count in (20, 200):
                result = _summed((draw(len(second)) for _ in range(count)), second, "permutation")
                mark = " w" * any(x.code == "skew-adds-up" for x in result.warnings)
                rates = (result.table[["p", "p_random_effects"]] <= _ALPHA).mean()
                cells += [f"{100 * x:.1f}{mark}" for x in rates]
            rows.append([name, f"{first} + {other}", *cells])
    method = (
        "The percentage of 1,000 true nulls rejected at 5%, in one sum of `permutation` results "
        "for each cell. Each gene's values are drawn apart. The standard error is 0.7 points. "
        "With skewed values in groups of unequal size, a two-sided p is valid, but its sign is not "
        "even-handed, and that adds up over batches. A w says that `skew-adds-up` warned."
    )
    header = ["Values", "Groups", "20 batches: `p`", "`p_random_effects`", "200 batches: `p`"]
    return Table("Meta-analysis: many batches", method, [*header, "`p_random_effects`"], rows)


def _probes() -> Table:
    rng, rows, second = np.random.default_rng(0), [], np.arange(6) > 2
    tests: dict[str, Callable[[np.ndarray], Result]] = {
        "Moderated null-F": lambda y: null_f_test(
            y[:6], second, moderate=True, scheme="signs", permutations=199, threads=1
        ),
        "The same, with no trend": lambda y: null_f_test(
            y[:6], second, moderate={"trend": False}, scheme="signs", permutations=199, threads=1
        ),
        "Survival": lambda y: survival_test(
            y, rng.exponential(size=len(y)), np.arange(len(y)) > 4, permutations=199, threads=1
        ),
    }
    for data in ARRAYS:
        arrays = some_genes(data, 10_000)
        for name, test in tests.items():
            cells = []
            with warnings.catch_warnings(action="ignore"):
                results = [test(rng.permuted(arrays, axis=0)[:20]) for _ in range(7)]
                for probes in (1, 2, 5):
                    p = []
                    for _ in range(probes):
                        genes = rng.permutation(arrays.shape[1]) // probes
                        for result in results:
                            result.table["symbol"] = [f"S{x}" for x in genes]
                        p += meta_analysis(results, threads=1).table["p"].tolist()
                    cells.append(_rejected(np.array(p)))
            rows.append([data, name, *cells])
    method = (
        "The percentage of true nulls that `p` rejects at 5% and at 0.5%, in 7 batches of 3 + 3, "
        "or for survival of 20 with 15 events. Up to 10,000 real probes, each with its values "
        "drawn apart, are dealt to genes at random. Standard errors are about 0.3 points at 5%."
    )
    header = ["Arrays", "Test", "1 probe a gene", "2", "5"]
    return Table("Meta-analysis: several probes a gene", method, header, rows)


def _rejected(p: Any) -> str:
    return f"{100 * (p <= 0.05).mean():.1f}, {100 * (p <= 0.005).mean():.2f}"


def _unequal_sizes() -> Table:
    rng, rows, genes = np.random.default_rng(0), [], 10_000
    for sizes in ([20] * 4, [200, 20, 20], [400, 20, 20, 20, 20], [200, 200, 10, 10, 10]):
        for tau in (0, 0.3, 0.6):
            results = []
            with warnings.catch_warnings(action="ignore"):
                for n in sizes:
                    second = np.arange(n) >= n / 2
                    y = rng.normal(size=(n, genes)) + np.outer(second, rng.normal(0, tau, genes))
                    results.append(permutation_test(y, second, permutations=19, threads=1))
                table = meta_analysis(results, threads=1).table
            cells = [_rejected(table[x]) for x in ("p_random_effects", "p_parametric")]
            rows.append([", ".join(map(str, sizes)), f"{tau:g}", *cells])
    method = (
        "The percentage of 10,000 normal genes rejected at 5% and at 0.5%. Their effects are drawn "
        "around zero, with a standard deviation of τ. The standard error is 0.2 points at 5%."
    )
    header = ["Samples", "τ", "`p_random_effects`", "`p_parametric`"]
    return Table("Meta-analysis: studies of unequal size", method, header, rows)


def run() -> list[Table]:
    return [_false_discoveries(), _levels(), _probes(), _unequal_sizes()]


if __name__ == "__main__":
    print(*run(), sep="\n")
