"""A simulated project that uses every method and option of release 1, and the same in Python.

It keeps to that release's public names, so that any later commit can run it.
"""

import json
import pickle
import sys
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import gamma

import permpipe
from permpipe.methods.duration import survey_schedules

ADJUSTMENTS = ["bh", "by", "storey", "holm", "hochberg", "hommel", "bonferroni"]
COMBINERS = ["fisher", "liptak", "tippett", "simes", "sum_t", "sum_t_std", "sum_t2", "max_t"]
COMBINERS += ["max_t_std", "mahalanobis_t", "mahalanobis_p"]
NUMERIC = ["t", "f", "sum", "coefficient", "pearson", "spearman", "wilcoxon", "kruskal"]
CATEGORICAL = ["chisq", "chisq_separated", "fisher"]


def simulated():
    """24 samples with one decimal, so that there are ties, and their sheet."""
    rng, ids = np.random.default_rng(0), [f"s{i:02}" for i in range(24)]
    sheet = pd.DataFrame(
        {
            "three": list("abc") * 8,
            "two": ["no", "yes"] * 12,
            "pair": np.arange(24) // 2,
            "site": np.repeat([1, 2, 3], 8),
            "age": rng.integers(20, 70, 24),
            "cured": rng.choice(["yes", "no"], 24),
            "grade": rng.choice(list("xyz"), 24),
        },
        pd.Index(ids, name="sample"),
    )
    y = pd.DataFrame(rng.normal(8, 1, (24, 45)), sheet.index).add_prefix("g")
    y.iloc[1::2, :6] += 2
    y.iloc[::3, 3:9] += 2
    y = y.round(1).assign(g44=5.0)
    return sheet, y, y.mask(rng.random(y.shape) < 0.06)


def _permutation_analyses():
    two = {"predictor": "two", "reference": "yes"}
    analyses = [{"predictor": x, "statistic": s} for x in ("two", "age") for s in NUMERIC]
    analyses += [{**two, "strata": "pair", "statistic": s} for s in ("t", "sum", "wilcoxon")]
    analyses += [{**two, "strata": "pair", "statistic": s} for s in ("sign", "mcnemar")]
    return [
        *analyses,
        {"statistic": "t", "alternative": "greater"},
        {"predictor": "three", "statistic": "t", "adjust": ["maxt", "minp", "kfwer"], "k": 2},
        {"predictor": "three", "strata": {"age": [45]}, "pooled": True},
        {"predictor": ["two", "age"], "reference": {"two": "yes"}, "statistic": "t"},
        {**two, "covariates": ["age", "site"], "categorical": "site", "nuisance": "huh_jhun"},
        {**two, "covariates": "age", "resampling": "rotation", "alternative": {"g1": "less"}},
        {**two, "combine": COMBINERS, "weights": {"g2": 3}, "adjust": ["holm", "maxt"]},
        {**two, "sets": {"first": ["g0", "g1"], "other": ["g20", "g21"]}, "adjust": "minp"},
        {**two, "features": "g?", "adjust": ["closed_fisher", "closed_max_t"]},
        {**two, "features": {"discoveries": "null_f0", "alpha": 0.2, "top": 5}},
    ]


def write_project(folder):
    sheet, y, gapped = simulated()
    sheet.to_csv(folder / "samples.csv")
    (2**y).round(1).T.to_csv(folder / "full.tsv", sep="\t")
    gapped.T.to_csv(folder / "gapped.tsv", sep="\t")
    sheet.join(gapped.iloc[:, :4]).to_csv(folder / "cohort.csv")
    schedules = survey_schedules(200, gaps=[7], enrolment=7, days=80)
    tests = permpipe.simulate_survey(schedules, duration=gamma(3, scale=4), sensitivity=0.9)
    tests.to_csv(folder / "tests.csv", index=False)
    datasets = {
        "full": {"matrix": "full.tsv", "normalize": {"method": "quantile", "floor": 1}},
        "gapped": {"matrix": "gapped.tsv", "normalize": {"method": "median", "log2": False}},
    }
    datasets = {name: {**own, "samples": "samples.csv"} for name, own in datasets.items()}
    datasets |= {"cohort": {"table": "cohort.csv"}, "swabs": {"tests": "tests.csv"}}
    status = {"status": "two", "positive": "yes"}
    raters = {"rater": "two", "subject": "pair", "x": "no", "y": "yes"}
    table = {"dataset": "cohort", "predictor": "two", "features": ["cured", "grade"]}
    fit = {"dataset": "swabs", "window": [7, 60], "max_duration": 60, "draws": 60, "chains": 1}
    by_method = {
        "null_f": [
            {"group": "three", "adjust": ADJUSTMENTS},
            {"group": ["two", "site"], "split": "ordered", "seed": 3},
            {"group": "three", "scheme": "across", "homogeneity_alpha": 0.1},
            {"group": "two", "where": {"site": 1}},
        ],
        "permutation": [
            *_permutation_analyses(),
            *({**table, "statistic": name} for name in CATEGORICAL),
        ],
        "contamination": [
            {**status, "skewness_scan": True},
            {**status, "direction": "skewness", "percentages": [0, 20], "strata": "site"},
            {**status, "direction": "negatives_lower", "alternative": "two_sided"},
        ],
        "concordance": [
            {**raters, "null_value": [0, 0.2]},
            {**raters, "measure": "spearman", "alternative": "two_sided"},
            {"dataset": "cohort", "x": "g0", "y": "g1", "symmetric": False, "confidence": 0.9},
        ],
        "duration": [
            {**fit, "sensitivity": [0.9, {"start": 0.9, "end": 0.7, "days": 20}]},
            {**fit, "sensitivity": 0.9, "prior": "independent", "likelihood": "approximate"}
            | {"total_episodes": {"mean": 100, "dispersion": 10}},
            {**fit, "sensitivity": 0.9, "prior": "combined", "earlier": "duration0"}
            | {"strength": 2},
        ],
    }
    analyses = {
        f"{method}{number}": {"method": method, "dataset": ["full", "gapped"]}
        | ({} if method == "duration" else {"permutations": 300})
        | own
        for method, entries in by_method.items()
        for number, own in enumerate(entries)
    }
    config = {"seed": 5, "shard_size": 200, "datasets": datasets, "analyses": analyses}
    (folder / "config.yaml").write_text(json.dumps(config))


def _python_calls():
    sheet, full, gapped = simulated()
    designs = {
        "one sample": (None, {}),
        "two": (sheet["two"], {}),
        "three": (sheet["three"], {}),
        "number": (sheet["age"], {}),
        "codes": (sheet["site"], {}),
        "several": (sheet[["two", "age"]], {}),
        "pairs": (sheet["two"], {"strata": sheet["pair"]}),
        "strata": (sheet["three"], {"strata": sheet["site"]}),
        "covariate": (sheet["two"], {"covariates": sheet["age"]}),
        "huh_jhun": (sheet["three"], {"covariates": sheet["age"], "nuisance": "huh_jhun"}),
        "rotation": (sheet["two"], {"resampling": "rotation", "strata": sheet["site"]}),
        "pooled": (sheet["two"], {"pooled": True}),
    }
    data = {"full": full - 8, "gapped": gapped - 8, "text": sheet[["cured", "grade"]]}
    names = [None, *NUMERIC, *CATEGORICAL, "sign", "mcnemar"]
    for design, kind, name, rows in product(designs, data, names, (24, 8)):
        x, options = designs[design]
        options = {k: v[:rows] if isinstance(v, pd.Series) else v for k, v in options.items()}
        options |= {"statistic": name, "adjust": ["bh", "maxt"], "keep_null": True}
        arguments = (data[kind][:rows], None if x is None else x[:rows])
        yield (design, kind, name, rows), permpipe.permutation_test, arguments, options
    two = (sheet["two"] == "yes").to_numpy()
    given = np.random.default_rng(1).permuted(np.tile(np.arange(24), (50, 1)), axis=1)
    for name, options in {
        "function": {"statistic": lambda y, x: y[x].median() - y[~x].median(), "adjust": "minp"},
        "one-sided": {"statistic": lambda y, x: y[x].max(), "alternative": "less"},
        "given": {"permutations": given, "weights": np.arange(45.0)},
    }.items():
        yield name, permpipe.permutation_test, (gapped, two), options
    for kind, rows in product(("full", "gapped"), (24, 8)):
        y, groups = data[kind][:rows], two[:rows]
        for scheme in ("within", "across"):
            yield (kind, rows, scheme), permpipe.null_f_test, (y, groups), {"scheme": scheme}
        yield (kind, rows, "test"), permpipe.contamination_test, (y, groups), {}
        yield (kind, rows, "scan"), permpipe.skewness_scan, (y, groups), {}
        both = (y[groups], y[groups] + y[~groups].to_numpy())
        yield (kind, rows, "ccc"), permpipe.concordance_test, both, {"null_value": [0, 0.3]}


def python_results():
    """For each call its tables, info and warnings, or the message with which it is refused."""
    found = {}
    for name, function, arguments, options in _python_calls():
        try:
            with warnings.catch_warnings(action="ignore", category=permpipe.PermpipeWarning):
                result = function(*arguments, **{"permutations": 120, **options})
        except permpipe.InputError as error:
            found[name] = str(error)
            continue
        null = {"null": pd.DataFrame(result.null)} if options.get("keep_null") else {}
        tables = {"results": result.table, **result.tables, **null}
        found[name] = tables, dict(result.info), result.warnings
    return found


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(pickle.dumps(python_results()))
