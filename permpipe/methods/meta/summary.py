"""The sum over studies: the table of genes, and the result without each study in turn."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from permpipe.cores import thread_count
from permpipe.engine.arrays import Flags, Floats
from permpipe.engine.moderation import t_quantile
from permpipe.errors import InputError, listing
from permpipe.info import Info
from permpipe.methods.meta import checks
from permpipe.methods.meta.estimates import has_no_direction
from permpipe.methods.meta.kernel import i_squared, random_effects
from permpipe.methods.meta.options import MetaOptions
from permpipe.methods.meta.results import MetaResult
from permpipe.methods.meta.studies import Studies, lined_up
from permpipe.methods.meta.z_scores import added
from permpipe.multiplicity.classical import adjusted
from permpipe.notices import note
from permpipe.result import Result, text_column


def summarize(results: Mapping[str, Result], options: MetaOptions, threads: int | None) -> Result:
    """Before its p-values are adjusted."""
    for name, result in results.items():
        if not isinstance(result, Result):
            raise InputError(
                f"`results`: {name!r} is a {type(result).__name__}, and no result of a test. Open "
                "a stored one with `permpipe.read_results`.",
                "results",
            )
    empty = [name for name, x in results.items() if "p" in x.table and x.table["p"].isna().all()]
    undirected = [x for x in results if x not in empty and has_no_direction(results[x])]
    if len(empty) + len(undirected) == len(results):
        undirected = []  # no study can serve, which `lined_up` refuses
    absent = [x for x in empty if results[x].info.get("skipped", {}).get("absent_level")]
    left_out = [checks.left_out(x, results[x]) for x in results if x in absent + undirected]
    used = [x for x in results if x not in empty + undirected]
    info = Info(studies=used, test=options.test, notes=[])
    if not used:
        table = {"feature": text_column([]), "p": np.empty(0), "note": text_column([])}
        info["nothing_to_test"] = "No study has tested any feature."
        return MetaResult("meta", pd.DataFrame(table), info, warnings=tuple(left_out))
    results = {name: results[name] for name in used}
    checks.require_alike(results)
    studies = lined_up(results, options.match)
    checks.require_comparable(studies)
    table, without = _table(studies, options, thread_count(threads))
    found = _discoveries(table, table["p"].to_numpy(), options)
    notices = [*left_out, *checks.of_ids(studies, options.match), *checks.notices(studies)]
    if empty := [x for x in empty if x not in absent]:
        notices.insert(0, note("studies-empty", f"Nothing was tested in {listing(empty)}."))
    if options.test == "z_scores":
        no_mean = (table["p_random_effects"] > options.alpha).to_numpy()
        notices += checks.heterogeneity(studies, found, no_mean, options.alpha)
    info |= {"match": studies.match, "confidence": options.confidence}
    kind = checks.kind_of_effect(results[used[0]]).replace("differences", "difference")
    info["measure"] = kind.removesuffix("s") if studies.of_survival else "effect"
    info["notes"] = [x for x in notices if x.level == "note"]
    tables = {
        "leave_one_out": _leave_one_out(studies, table, found, without, options),
        "study_effects": _study_effects(studies),
    }
    warnings = tuple(x for x in notices if x.level == "warning")
    return MetaResult("meta", table, info, tables, warnings)


def _t_test(mean: Floats, se: Floats, df: Floats, side: Floats) -> tuple[Floats, Floats]:
    """Studies that are one-sided give a one-sided test."""
    # Effects that are equal to the last digit, as rounded values give, leave no error to go by.
    t = mean / np.where((se > 1e-9 * np.abs(mean)) & (df > 0), se, np.nan)
    tail = special.stdtr(df, -np.where(side == 0, np.abs(t), side * t))
    return t, np.maximum(np.where(side == 0, 2 * tail, tail), 1e-300)


def _plain_mean(effects: Floats, side: Floats) -> tuple[Floats, Floats, Floats]:
    """Student's t of the studies' effects, its p, and its p without each study.

    Weights would rest on τ², which few studies cannot tell, and a large study would then decide
    alone. With none, unequal variances only make the test more cautious.
    """
    k = (~np.isnan(effects)).sum(axis=1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = np.nansum(effects, axis=1, keepdims=True) / k
        own = effects - mean
        squares = np.nansum(own**2, axis=1, keepdims=True)
        t, p = _t_test(mean, np.sqrt(squares / k / (k - 1)), k - 1.0, side[:, None])
        se = np.sqrt((squares - own**2 * k / (k - 1)) / (k - 1) / (k - 2))
        return t[:, 0], p[:, 0], _t_test(mean - own / (k - 1), se, k - 2.0, side[:, None])[1]


def _table(studies: Studies, options: MetaOptions, threads: int) -> tuple[pd.DataFrame, Floats]:
    """And each row's p without each study."""
    present, variances = studies.present, studies.se**2
    k, side = present.sum(axis=1), np.fmax.reduce(studies.side, axis=1)
    (mean, se, tau2), means = random_effects(studies.effect, variances, threads)
    df = np.where(k > 1, k - 1, np.fmax.reduce(studies.df, axis=1))
    margin = t_quantile(options.confidence, df) * se
    statistic, p, without = t, of_mean, _ = _plain_mean(studies.effect, side)
    if options.test == "z_scores":
        statistic, p, without = added(studies, side)
    reasons = {
        "no study has an effect": k == 0,
        "one study only": k == 1,
        "the studies' effects are equal, so their mean has no error": np.isnan(t),
    }
    table = studies.labels.assign(
        n=np.nansum(studies.n, axis=1).astype(int),
        studies=k,
        agreeing=(studies.effect * mean[:, None] > 0).sum(axis=1),
        effect=mean,
        effect_lower=mean - margin,
        effect_upper=mean + margin,
        statistic=statistic,
        p=p,
        p_random_effects=of_mean,
        p_parametric=_t_test(mean, se, k - 1.0, side)[1],
        i2=i_squared(tau2, variances),
        tau2=tau2,
        worst_p_without=np.fmax.reduce(without, axis=1),
        least_effect_without=np.fmin.reduce(means, axis=1),
        most_effect_without=np.fmax.reduce(means, axis=1),
        note=text_column(np.select(list(reasons.values()), np.array([*reasons], object), None)),  # type: ignore[call-overload]
    )
    return table, np.where(present, without, p[:, None])


def _discoveries(table: pd.DataFrame, p: Floats, options: MetaOptions) -> Flags:
    if options.adjust:
        first, by = options.adjust[0], "term" if options.adjust_within == "term" else None
        p = adjusted(table[["term"]].assign(p=p), [first], by=by)[0][f"p_{first}"].to_numpy()
    return np.asarray(p <= options.alpha)


def _leave_one_out(
    studies: Studies, table: pd.DataFrame, found: Flags, without: Floats, options: MetaOptions
) -> pd.DataFrame:
    others = np.array([_discoveries(table, p, options) for p in without.T])
    shares = studies.weights**2
    shares = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
    return pd.DataFrame(
        {
            "study": text_column(studies.names),
            "n": np.nan_to_num(np.fmax.reduce(studies.n, axis=0)).astype(int),
            "tests": studies.present.sum(axis=0),
            "noise": studies.noise,
            "weight": shares.sum(axis=0) / shares.sum(),
            "discoveries": others.sum(axis=1),
            "kept": (others & found).sum(axis=1),
            "gained": (others & ~found).sum(axis=1),
            "lost": (~others & found).sum(axis=1),
        }
    )


def _study_effects(studies: Studies) -> pd.DataFrame:
    """It can have millions of rows, so its text is held as categories."""
    rows, columns = np.nonzero(studies.present)
    table = {x: pd.Categorical(studies.labels[x]).take(rows) for x in ("feature", "term")}
    table["study"] = pd.Categorical.from_codes(columns, pd.Index(studies.names))
    table["id"] = pd.Categorical.from_codes(studies.probe[rows, columns], studies.ids)
    numbers = {x: getattr(studies, x)[rows, columns] for x in ("effect", "se", "df", "p")}
    return pd.DataFrame(table | numbers, copy=False)
