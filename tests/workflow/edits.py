"""Simulated studies, each with the edits that a user might make to its config.

An edit gives one key a new value. A study must accept each of its edits alone.
"""

from copy import deepcopy
from dataclasses import dataclass, field
from functools import reduce

MATRIX = {"matrix": "matrix.tsv", "samples": "samples.csv", "sample_column": "sample"}
TABLE = {"table": "matrix.csv"}
BATCHES = MATRIX | {"matrix": "batch_{batch}.tsv", "settle_seconds": 0}
SWABS = {"tests": "swabs.csv", "void": "weak"}
# A config holds those that it names, beside its own `d`.
SPARE_DATASETS = {
    "first": MATRIX,
    "second": MATRIX | {"matrix": "other.tsv"},
    "third": {"matrix": "counts.csv", "samples": "samples.csv", "sample_column": "sample"},
    "fourth": {"matrix": "counts.csv", "samples": "samples.csv", "sample_column": "sample"},
    "regrouped": MATRIX | {"sample_column": "mirrored"},
    "first_table": TABLE,
    "second_table": {"table": "other.csv"},
    "third_table": TABLE,
    "more_swabs": SWABS | {"tests": "more_swabs.csv"},
}
PLACES = {"a": "analyses.a", "b": "analyses.b", "d": "datasets.d"}


@dataclass
class Study:
    """A dataset `d`, an analysis `a` if any, and `others` that `a` may draw on.

    `edits` has the new values of each key. `a.seed` is short for `analyses.a.seed`.
    """

    d: dict
    a: dict | None = None
    edits: dict = field(default_factory=dict)
    others: dict = field(default_factory=dict)

    def each_edit(self):
        return [(key, value) for key, values in self.edits.items() for value in values]

    def config(self, edits=()):
        analyses = {"a": self.a} | self.others
        analyses = {name: {"dataset": "d"} | x for name, x in analyses.items() if x}
        config = {"shard_size": 200, "datasets": {"d": self.d}, "analyses": analyses}
        config = deepcopy(config)
        for key, value in edits:
            first, *rest = key.split(".")
            *parents, last = [*PLACES.get(first, first).split("."), *rest]
            reduce(_section, parents, config)[last] = deepcopy(value)
        named = [x["dataset"] for x in config["analyses"].values()]
        named += [config["datasets"]["d"].get("merge", [])]
        named += [config["datasets"]["d"].get("normalize", {}).get("reference", [])]
        names = {name for x in named for name in ([x] if isinstance(x, str) else x)}
        config["datasets"] |= {name: x for name, x in SPARE_DATASETS.items() if name in names}
        return config


def _section(parent, key):
    if not isinstance(parent.get(key), dict):
        parent[key] = {}
    return parent[key]


def auto(most):
    return {"auto": True, "most": most}


def method(name, **keys):
    return {"method": name, "permutations": 300} | keys


NULL_F = method("null_f", group="group")
SETS = {"up": ["g1", "g2", "g3"], "flat": ["g0", "g4", "g5"]}
SHARED = {
    "a.dataset": ["second", ["d", "second"]],
    "a.seed": [1],
    "a.alpha": [0.3],
    "a.where": [{"site": [1, 2, 3]}],
    "a.features": [["g1", "g2", "g3"], ["g3", "g2", "g0"]],
    "a.permutations": [200, 500, auto(1200)],
    "a.adjust": ["holm"],
    "shard_size": [130],
}
# What asks for the joint null, and so may change which problem counts, and in which order.
JOINT = {
    "a.adjust": ["maxt", "minp", ["bh", "maxt", "minp"], "kfwer"],
    "a.k": [3],
}
COMBINED = {
    "a.combine": ["fisher", ["sum_t", "simes"]],
    "a.sets": [SETS],
}
BOUNDS = {"a.bounds": [True]}
TAIL = {"a.tail": [True]}
WEIGHTED = {"a.weights": [{"g1": 3}]}
FAMILY = JOINT | COMBINED | WEIGHTED
IN_ROUNDS = {"a.permutations": [auto(1000), auto(4400), 1200], "shard_size": [700]}
TWO_TERMS = method(
    "permutation",
    formula="~ arm + sex",
    test=["arm", "sex"],
    subject="person",
    features=["g0", "g1", "g2", "g3", "g4", "g5"],
    k=2,
)
MIXED = method("permutation", predictor="arm", features=["g0", "cured", "g1", "grade", "g2"], k=2)
SURVIVAL = method("survival", time="months", status="fate", event="died", k=2)
SURVIVAL |= {"censored": ["alive", "relapsed"]}
CONTAMINATION = method("contamination", status="arm", positive="drug")
CONCORDANCE = method("concordance", rater="visit", subject="person", x="before", y="after")
DURATION = {"method": "duration", "window": [7, 50], "sensitivity": 0.9, "max_duration": 60}
DURATION |= {"draws": 50, "chains": 1}


def other_method(analysis):
    """The edit of `method`, which takes the other keys with it."""
    return {"a": [{"dataset": "d"} | analysis]}


THREE = ["d", "second", "regrouped"]
BY_CURE = method("null_f", group="cured", dataset=THREE)
ANALYSES = {
    "meta": Study(
        MATRIX,
        {"method": "meta", "of": "b", "dataset": THREE},
        {
            "a.of": ["c"],
            "a.dataset": [["d", "second"]],
            "a.without": ["regrouped"],
            "a.match": ["feature"],
            "a.test": ["random_effects"],
            "a.confidence": [0.8],
            "a.adjust": ["holm"],
            "a.adjust_within": ["term"],
            "a.alpha": [0.3],
            "a.seed": [1],
            "b.permutations": [200],
            "analyses.a": [{"dataset": "d"} | NULL_F],
        },
        {"b": BY_CURE, "c": BY_CURE | {"moderate": True}},
    ),
    "null_f": Study(
        MATRIX,
        NULL_F,
        SHARED
        | other_method(method("permutation", predictor="group"))
        | {
            "a.group": ["arm", ["arm", "sex"]],
            "a.subject": ["person"],
            "a.scheme": ["across", "signs"],
            "a.split": ["ordered"],
            "a.bounds": [True],
            "a.adjust_within": ["term"],
            "a.moderate": [True, {"trend": False}],
            "a.confidence": [0.8],
            "seed": [7],
            "out": ["elsewhere"],
            "slurm": [{"partition": "long"}, {"account": "lab"}],
        },
    ),
    "null_f, signs": Study(
        MATRIX,
        NULL_F | {"group": "arm", "covariates": "site", "continuous": "site"},
        {
            "a.strata": ["sex"],
            "a.covariates": [["site", "age"]],
            "a.continuous": [[]],
            "a.contrasts": ["pairwise"],
            "a.least_effect": [0.2],
            "a.hidden_factors": ["auto"],
            "a.reference": ["placebo"],
            "a.permutations": [500],
        },
    ),
    "null_f, formula": Study(
        MATRIX,
        method("null_f", formula="~ visit + site", test="visit", subject="person"),
        {
            "a.formula": ["~ visit * arm"],
            "a.test": [["site", "visit"]],
            "a.categorical": ["site"],
            "a.per_subject": [True],
        },
    ),
    "null_f, across": Study(MATRIX, NULL_F | {"scheme": "across"}, {"a.homogeneity_alpha": [0.3]}),
    "null_f, auto and moderated": Study(
        MATRIX,
        NULL_F | {"group": "arm", "permutations": auto(600), "moderate": True},
        {
            "a.permutations": [auto(400), 600, {"auto": "yes", "most": 800}],
            "a.reference": ["placebo"],
            "a.confidence": [0.8],
            "a.adjust": ["storey"],
            "a.where.age": [{"min": 30}, {"max": 60}, {"blank": False}],
            "a.where.site": [{"not": 2}],
        },
    ),
    "permutation": Study(
        MATRIX,
        method("permutation", predictor="arm", k=2),
        SHARED
        | FAMILY
        | other_method(NULL_F)
        | {
            "a.predictor": ["group", "age", ["arm", "sex"]],
            "a.covariates": ["age"],
            "a.strata": ["sex", {"age": [45]}],
            "a.subject": ["person"],
            "a.reference": ["placebo"],
            "a.statistic": ["wilcoxon", "welch"],
            "a.alternative": ["less", {"g1": "greater"}],
            "a.resampling": ["rotation"],
            "a.pooled": [True],
            "a.moderate": [True],
            "a.confidence": [0.8],
        },
    ),
    "permutation, joint": Study(
        MATRIX,
        method(
            "permutation",
            predictor="arm",
            covariates=["dose", "site"],
            continuous=["dose", "site"],
            adjust=["holm", "maxt", "kfwer"],
            k=2,
            combine="fisher",
        ),
        FAMILY
        | {
            "a.adjust": ["bh", "maxt", ["kfwer", "minp"]],
            "a.combine": [[], "max_t"],
            "a.sets": [SETS, "sets.gmt"],
            "a.nuisance": ["huh_jhun"],
            "a.continuous": ["dose"],
            "a.permutations": [500, auto(1200)],
        },
    ),
    "permutation, enrichment": Study(
        MATRIX,
        method("permutation", predictor="arm", sets="sets.gmt", combine="enrichment"),
        {
            "a.adjust": ["maxt", "minp"],
            "a.combine": ["fisher", []],
            "a.permutations": [500, auto(1200)],
        },
    ),
    "permutation, two terms of subjects, auto": Study(
        TABLE, TWO_TERMS | {"permutations": auto(1200)}, FAMILY | IN_ROUNDS | BOUNDS | TAIL
    ),
    "permutation, two terms of subjects": Study(
        TABLE,
        TWO_TERMS,
        FAMILY
        | {
            "a.formula": ["~ arm + sex + age"],
            "a.test": [["sex", "arm"], "arm"],
            "a.permutations": [500],
        },
    ),
    "permutation, terms between and within subjects": Study(
        TABLE,
        TWO_TERMS
        | {"formula": "~ arm + visit", "test": ["arm", "visit"], "where": {"site": [1, 2]}},
        WEIGHTED | {"a.permutations": [1000, 5000, auto(1200)], "a.per_subject": [True]},
    ),
    "permutation, mixed table": Study(
        TABLE,
        MIXED,
        FAMILY
        | {
            "a.sets": [{"some": ["g0", "cured"], "others": ["g1", "grade"]}],
            "a.combine": ["fisher"],
            "a.statistic": [{"g1": "wilcoxon"}],
            "a.features": [["cured", "g0", "grade", "g1", "g2"]],
            "a.permutations": [500, auto(1200)],
        },
    ),
    "permutation, mixed table, auto": Study(
        TABLE,
        MIXED | {"permutations": auto(1200)},
        JOINT | IN_ROUNDS | {"a.combine": ["fisher"]},
    ),
    "permutation, margins": Study(
        TABLE,
        method("permutation", predictor="arm", features=["g0", "cured", "g1"])
        | {"margin": {"g0": 1, "cured": 0.3}, "alternative": "less"},
        {
            "a.margin": [0.2, {"cured": 0.2}],
            "a.alternative": ["greater", {"g0": "equivalent", "cured": "equivalent"}],
            "a.statistic": [{"g0": "wilcoxon"}],
            "a.adjust": ["maxt", "minp"],
            "a.permutations": [500, auto(1200)],
        },
    ),
    "permutation, levels": Study(
        MATRIX,
        method("permutation", predictor="group", k=2),
        JOINT
        | {
            "a.contrasts": ["pairwise", {"first": "a - (b + c) / 2"}],
            "a.ordered": [["a", "b", "c"], ["c", "a", "b"]],
        },
    ),
    "permutation, scores": Study(
        TABLE,
        method("permutation", predictor="arm", features=["g0", "g1"], resampling="scores")
        | {"family": "poisson", "alternative": "less"},
        {
            "a.exposure": ["months"],
            "a.margin_ratio": [1.5],
            "a.subject": ["person"],
            "a.family": ["gaussian"],
            "a.adjust": ["maxt"],
            "a.permutations": [500, auto(1200)],
        },
    ),
    "permutation, mixed model": Study(
        TABLE,
        method("permutation", formula="~ arm * visit", test="arm", subject="person")
        | {"features": ["g0", "g1"], "resampling": "scores", "mixed": True},
        {"a.at": [{"visit": "after"}], "a.visit": ["couple", False], "a.mixed": [False]},
    ),
    "permutation, families": Study(
        MATRIX,
        method("permutation", predictor="group", contrasts="pairwise", statistic="t")
        | {"adjust_within": "term"},
        {"a.adjust_within": ["all"], "a.adjust": ["minp", "maxt"], "a.pooled": [True]},
    ),
    "permutation, pairwise ranks, auto": Study(
        MATRIX,
        method("permutation", predictor="group", contrasts="pairwise", statistic="wilcoxon", k=2)
        | {"permutations": auto(1200)},
        FAMILY | IN_ROUNDS,
    ),
    "permutation, codes": Study(
        MATRIX,
        method("permutation", predictor="arm", covariates="age"),
        {"a.categorical": ["age"]},
    ),
    # 924 rearrangements, so that the number asked for decides whether they are enumerated.
    "permutation, enumerated": Study(
        MATRIX,
        method("permutation", predictor="arm", where={"site": 1}, permutations=1000, k=2),
        FAMILY
        | BOUNDS
        | TAIL
        | {"a.permutations": [400, 923, 2000, auto(1200), auto(600)], "a.pooled": [True]},
    ),
    "permutation, differences": Study(
        TABLE,
        method("permutation", differences={"gain": ["g0", "g1"], "loss": ["g2", "g3"]}),
        {"a.differences.gain": [["g1", "g0"]], "a.adjust": ["maxt"]},
    ),
    "permutation, of discoveries": Study(
        MATRIX,
        method("permutation", predictor="sex", features={"discoveries": "b"}),
        {
            "a.features.discoveries": ["c"],
            "a.features.adjust": ["holm"],
            "a.features.alpha": [0.9],
            "a.features.top": [2],
            "a.features": [["g1", "g2"]],
            "b.group": ["arm"],
            "b.alpha": [0.9],
            "b.adjust": ["holm"],
        },
        others={"b": NULL_F | {"adjust": ["bh", "holm"]}, "c": NULL_F | {"group": "arm"}},
    ),
    "survival": Study(
        MATRIX,
        SURVIVAL,
        SHARED
        | FAMILY
        | other_method(NULL_F)
        | {
            "a.sets": [SETS, "sets.gmt"],
            "a.time": ["weeks"],
            "a.status": ["later_fate"],
            "a.censored": [["relapsed", "alive"]],
            "a.strata": ["sex"],
            "a.covariates": ["age"],
            "a.subject": ["person"],
            "a.confidence": [0.8],
        },
    ),
    "survival, trial": Study(
        TABLE,
        SURVIVAL | {"features": ["arm", "sex"], "censored": [], "alternative": "less"},
        JOINT
        | {
            "a.alternative": ["greater", {"arm": "less"}],
            "a.margin": [0.2],
            "a.margin_ratio": [1.5],
            "a.competing": ["relapsed"],
            "a.entry": ["joined"],
            "a.restricted_to": [30],
            "a.permutations": [auto(1200)],
        },
    ),
    "survival, contrasts": Study(
        TABLE,
        SURVIVAL | {"features": "group"},
        {"a.contrasts": ["pairwise", {"first": "a - (b + c) / 2"}], "a.adjust": ["maxt", "minp"]},
    ),
    "survival, formula": Study(
        MATRIX,
        SURVIVAL | {"formula": "~ arm * feature", "test": "arm:feature"},
        FAMILY
        | {"a.formula": ["~ arm * feature + age"], "a.test": [["feature", "arm:feature"]]}
        | {"a.permutations": [auto(1200)]},
    ),
    "survival, joint": Study(
        MATRIX,
        SURVIVAL | {"adjust": ["holm", "kfwer", "maxt"], "combine": "fisher"},
        FAMILY | BOUNDS | TAIL | {"a.combine": [[], "max_t"]},
    ),
    "survival, mixed table, auto": Study(
        TABLE,
        SURVIVAL
        | {"features": ["g0", "arm", "g1", "group", "dose"], "permutations": auto(1200)}
        | {"censored": [], "where": {"fate": ["died", "alive"]}, "subject": "person"},
        FAMILY
        | IN_ROUNDS
        | {
            "a.combine": ["fisher"],
            "a.sets": [{"some": ["g0", "arm"], "others": ["g1", "group"]}],
            "a.event": ["alive"],
            "a.reference": [{"arm": "placebo"}],
            "a.categorical": ["dose"],
            "a.continuous": ["dose"],
        },
    ),
    "contamination": Study(
        MATRIX,
        CONTAMINATION,
        SHARED
        | other_method(NULL_F)
        | {
            "a.positive": ["placebo"],
            "a.percentages": [[0], [0, 10, 20]],
            "a.direction": ["negatives_lower", "skewness", "both"],
            "a.alternative": ["two_sided"],
            "a.skewness_scan": [True],
            "a.strata": ["sex"],
        },
    ),
    "contamination, auto": Study(
        TABLE,
        method("contamination", status="visit", positive="after", features=["g0", "g1", "g2"])
        | {"permutations": auto(1200), "skewness_scan": True},
        IN_ROUNDS
        | {
            "a.status": ["reader"],
            "a.skewness_scan": [False],
            "a.scan_percentages": [[0, 10, 20]],
        },
    ),
    "concordance": Study(
        MATRIX,
        CONCORDANCE | {"features": ["g0", "g1", "g4"], "null_value": 0.2},
        SHARED
        | other_method(NULL_F)
        | {
            "a.null_value": [0, [0, 0.4]],
            "a.test": ["hutson_yu"],
            "a.symmetric": [False],
            "a.confidence": [0.8, None],
            "a.normality": [False],
            "a.rater": ["reader"],
            "a.subject": ["couple"],
        },
    ),
    "concordance, correlations": Study(
        MATRIX,
        CONCORDANCE | {"features": ["g0", "g1", "g4"]},
        {"a.measure": ["pearson", "spearman"], "a.alternative": ["two_sided"]},
    ),
    "concordance, two columns, auto": Study(
        TABLE,
        method("concordance", x="g1", y="g2", null_value=[0, 0.1], permutations=auto(1200)),
        IN_ROUNDS | {"a.x": ["g3"], "a.y": ["g3"], "a.test": ["hutson_yu"], "a.confidence": [None]},
    ),
    "duration": Study(
        SWABS,
        DURATION | {"total_episodes": {"mean": 60, "sd": 20}},
        {
            "a": [{"dataset": "first"} | NULL_F],
            "a.dataset": ["more_swabs"],
            "a.seed": [1],
            "a.alpha": [0.3],
            "a.where": [{"site": [0, 1, 2]}],
            "a.window": [[14, 50]],
            "a.sensitivity": [0.8, {"start": 0.9, "end": 0.7, "days": 20}],
            "a.likelihood": ["approximate"],
            "a.prior": ["independent"],
            "a.total_episodes": [{"mean": 80, "dispersion": 10}],
            "a.total_episodes.population": [200],
            "a.total_episodes.sd": [30],
            "a.max_duration": [70],
            "a.draws": [60],
            "a.chains": [2],
        },
    ),
    "duration, combined": Study(
        SWABS,
        DURATION | {"prior": "combined", "earlier": "b"},
        {"a.strength": [3], "a.earlier": ["d/b"], "b.seed": [1]},
        others={"b": DURATION},
    ),
}

ARRIVAL = {"d.ready": ["READY"], "d.settle_seconds": [0]}
SHEET = {
    "d.samples": ["corrected.csv"],
    "d.samples_format": [{"footer": 2}],
    "d.sample_column": ["mirrored"],
    "d.absent_samples": ["skip"],
    "d.batch_column": ["sex"],
    "d.annotation_format": [{"footer": 2}],
    "d.symbol_column": ["alias"],
    "d.normalize.method": ["median", "quantile"],
}
LONG = {"sample": "sample", "feature": "assay", "value": "level"}
BY_GROUP = method("permutation", predictor="group", permutations=100)

DATASETS = {
    "matrix": Study(
        MATRIX | {"annotation": "genes.csv"},
        NULL_F,
        ARRIVAL
        | SHEET
        | {
            "d.matrix": ["other.tsv"],
            "d.annotation": ["new_genes.csv"],
            "d.format": [{"footer": 2}],
            "d.samples_in": ["columns"],
            "d.normalize.log2": [True],
            "d.normalize.reference": ["second"],
            "notify.command": [["true"]],
        },
    ),
    "counts": Study(
        MATRIX | {"matrix": "counts.csv", "normalize": {"log2": True, "keep": "expressed"}},
        BY_GROUP,
        {
            "d.normalize.method": ["tmm"],
            "d.normalize.keep": ["all"],
            "d.normalize.smallest_group": [2],
            "d.normalize.floor": [20],
        },
    ),
    "matrix market": Study(
        MATRIX | {"matrix": "sparse.mtx", "feature_list": "rows.txt", "sample_list": "columns.txt"},
        BY_GROUP,
        {"d.feature_list": ["rows_reversed.txt"], "d.sample_list": ["columns_reversed.txt"]},
    ),
    "wide matrix": Study(
        MATRIX | {"matrix": "wide.csv", "value_columns": "raw *", "feature_column": "gene"},
        BY_GROUP,
        {
            "d.value_columns": ["net *"],
            "d.feature_column": ["probe"],
            "d.repeated_features": ["mean", "highest"],
            "d.annotation_columns": ["probe"],
        },
    ),
    "long matrix": Study(
        MATRIX
        | {"matrix": "long.csv", "long": LONG | {"value": "level_text"}, "beyond_limit": "half"},
        BY_GROUP,
        {
            "d.long.sample": ["mirrored"],
            "d.long.feature": ["panel"],
            "d.long.value": ["doubled"],
            "d.beyond_limit": ["missing"],
        },
    ),
    "long matrix of numbers": Study(
        MATRIX | {"matrix": "long.csv", "long": LONG | {"value": "level"}},
        BY_GROUP,
        {"d.long.replicates": ["mean"]},
    ),
    "cel": Study(
        {"cel": "cel", "cdf": "Sim1.cdf", "annotation": "probes.csv"}
        | {"samples": "samples.csv", "sample_column": "sample"},
        BY_GROUP,
        ARRIVAL
        | SHEET
        | {
            "d.cel": ["rescanned"],
            "d.cdf": ["fewer/Sim1.cdf"],
            "d.chip": ["Sim1"],
            "d.annotation": ["new_probes.csv"],
        },
    ),
    "table": Study(
        {"table": "awkward.csv"},
        BY_GROUP | {"features": ["g0", "g1"]},
        ARRIVAL
        | {
            "d.table": ["other.csv"],
            "d.id": ["mirrored"],
            "d.batch_column": ["site"],
            "d.format.encoding": ["cp1252"],
            "d.format.delimiter": ["comma"],
            "d.format.decimal": ["point"],
            "d.format.header": [True],
            "d.format.skip": [0],
            "d.format.footer": [3],
            "d.format.comment": ["%"],
            "d.format.missing": ["99.0"],
        },
    ),
    "workbook": Study({"table": "cohort.xlsx"}, BY_GROUP, {"d.format.sheet": ["early"]}),
    "long table": Study(
        {"table": "long.csv", "long": LONG | {"value": "level_text"}, "beyond_limit": "half"},
        method("permutation", features=["g0", "g1"]),
        {"d.long.value": ["doubled"], "d.beyond_limit": ["tied", "missing"]},
    ),
    "merged matrices": Study(
        {"merge": ["first", "second"]},
        BY_GROUP,
        ARRIVAL
        | {"d.merge": [["first", "third"]], "d.normalize.method": ["quantile"]}
        | {"d.normalize.reference": ["first"]},
    ),
    "merged counts": Study(
        {"merge": ["third", "fourth"], "normalize": {"method": "tmm"}},
        BY_GROUP,
        {"d.normalize.keep": ["all"], "d.normalize.smallest_group": [2]},
    ),
    "three merged": Study(
        {"merge": ["first", "second", "third"]}, BY_GROUP, {"d.without": ["third"]}
    ),
    "merged tables": Study(
        {"merge": ["first_table", "second_table"]},
        BY_GROUP | {"features": ["g0", "g1"]},
        ARRIVAL | {"d.merge": [["third_table", "first_table"]]},
    ),
    "three merged tables": Study(
        {"merge": ["first_table", "second_table", "third_table"]},
        BY_GROUP | {"features": ["g0", "g1"]},
        {"d.without": ["third_table"]},
    ),
    "tests": Study(
        SWABS,
        None,
        ARRIVAL
        | {
            "d.tests": ["more_swabs.csv"],
            "d.format": [{"footer": 3}],
            "d.columns.person": ["household"],
            "d.columns.day": ["received"],
            "d.columns.result": ["retest"],
            "d.date_format": ["excel"],
            "d.void": [["weak", "0"]],
            "d.empty": ["negative"],
            "d.new_episode": [[{"negatives": 1, "days": 0}]],
        },
    ),
    "tests, by words": Study(
        {"tests": "swabs.csv", "positive": ["1", "weak"], "negative": "0"},
        None,
        {"d.positive": [["weak", "1"]], "d.negative": [[]], "d.empty": ["negative"]},
    ),
    "tests, by Ct": Study(
        {"tests": "swabs.csv", "columns": {"result": "ct"}, "positive_below": 40},
        DURATION,
        {"d.positive_below": [30]},
    ),
    "tests, by load": Study(
        {"tests": "swabs.csv", "columns": {"result": "ct"}, "positive_above": 40},
        None,
        {"d.positive_above": [30]},
    ),
}
STUDIES = ANALYSES | DATASETS
