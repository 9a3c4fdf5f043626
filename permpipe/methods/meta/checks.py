"""Whether the studies can be added up, and what a reader should know of the sum."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from scipy import special

from permpipe.engine.arrays import Flags
from permpipe.errors import InputError, counted, listing
from permpipe.levels import meaning
from permpipe.methods.meta.studies import Studies
from permpipe.notices import Notice, note, warning
from permpipe.result import Result

_LEAVE_OUT = "leave it out with `without`"
_MANY = 20  # rows, whose typical noise is no longer chance
_NOISY, _OTHER_SCALE = 3, 10  # times the median study's noise, or that part of it

REPEATED_LOOKS = note(
    "repeated-looks",
    "Testing all studies again as each arrives is fine for the last look, if the results did not "
    "decide which look is the last. Stopping at the first look that finds something is not: the "
    "error rate then grows with every look.",
)


def require_alike(results: Mapping[str, Result]) -> None:
    """One kind of effect, and each study once."""
    kinds = {kind_of_effect(x): name for name, x in results.items()}
    if len(kinds) > 1:
        (first, one), (second, other) = sorted(kinds.items(), reverse=True)[:2]
        raise InputError(
            f"{one!r} has {first}, and {other!r} {second}. Sum up each kind apart.", "of"
        )


def kind_of_effect(result: Result) -> str:
    # Earlier releases did not record a survival test's `ratio`.
    earlier = result.method == "survival" and "alternative" not in result.info
    ratio = result.info.get("ratio", "hazard ratio" if earlier else None)
    if (groups := result.tables.get("groups")) is not None and "restricted_to" in groups:
        return f"differences of means up to {groups['restricted_to'].iloc[0]:g}"
    return f"log {ratio}s" if ratio else "differences"


def left_out(name: str, result: Result) -> Notice:
    info = result.info
    if "skipped" in info:
        why = info["skipped"]["reason"]
    elif "model" in info and result.table["note"].notna().all():
        why = f"It has no estimate ({result.table['note'].iloc[0]}), but may be the strongest."
    else:
        levels = [x for own in info.get("levels", {}).values() for x in own] or info.get("groups")
        why = f"Its test{f' of {listing(levels)}' if levels else ''} has no direction. Correct a "
        why += "mistyped group, keep two with `where`, or name the `contrasts`."
    brief = f"{name!r} ({why.split('. ')[0].rstrip('.')})"
    return warning("studies-left-out", f"The summary is without {name!r}. {why}", brief=brief)


def of_ids(studies: Studies, wanted: str) -> Iterator[Notice]:
    """Ids that may stand for other features in the next study."""
    shared = set(studies.labels["feature"][studies.shared.any(axis=1)])
    if repeats := sorted(x[:-2] for x in shared if x.endswith("#2") and x[:-2] in shared):
        yield warning(
            "repeats-matched-by-mean",
            f"Rows that share an id, such as {listing(repeats, 3)}, are matched across the studies "
            "only by the order of their means. Set `repeated_features: mean` or `median` in each.",
        )
    numbers = sorted(int(x) for x in shared if x.isdecimal())
    if studies.match != "feature" or len(numbers) <= len(shared) / 2:
        return
    known = {tuple(x.info.get("platforms", ())): name for name, x in studies.results.items()}
    text = "The ids are bare numbers, which each platform gives to other genes."
    fix = "Give every dataset an `annotation`, to match by symbol"
    if len(named := [f"{name!r} is of {x[0]}" for x, name in known.items() if x]) > 1:
        raise InputError(f"{text} But {named[0]}, and {named[1]}. {fix}.", "match")
    # The same scattered numbers, as Entrez ids are, do not come about twice. 1 to n do.
    same = len({frozenset(x.table["feature"]) for x in studies.results.values()}) == 1
    if wanted == "auto" and () in known and not (same and numbers[-1] > 2 * len(numbers)):
        text += f" {fix}; or if a number is the same gene in all studies, set `match: feature`."
        yield warning("matched-by-number", text, "match")


def require_comparable(studies: Studies) -> None:
    names, shared = studies.names, studies.shared.sum(axis=0)
    _require_distinct(studies)
    sides = pd.DataFrame(studies.side)
    if len(rows := np.flatnonzero(sides.max(axis=1) > sides.min(axis=1))):
        first, second = (names[x(studies.side[rows[0]])] for x in (np.nanargmin, np.nanargmax))
        raise InputError(
            f"{first!r} and {second!r} test {studies.labels['feature'][rows[0]]} against different "
            "alternatives. Give both the same `alternative` and `reference`.",
            "of",
        )
    genes = pd.DataFrame(studies.present).groupby(studies.labels["feature"]).any().to_numpy()
    alone = ~(genes & (genes.sum(axis=1) > 1)[:, None]).any(axis=0)
    if len(names) > 1 and alone.any():
        column = np.flatnonzero(alone)[-1]
        fix = " and set `match: symbol`" if studies.match == "feature" else ""
        raise InputError(
            f"{names[column]!r} shares no {studies.match} with any other study: its features are "
            f"{listing(studies.results[names[column]].table['feature'], 3)}. Give every dataset an "
            f"`annotation`{fix}, or {_LEAVE_OUT}.",
            "match",
        )
    far = np.abs(np.log(studies.noise)) * (shared >= _MANY)
    if far.max() > np.log(_OTHER_SCALE):
        raise InputError(
            f"{_noise_of(studies, int(far.argmax()))} Their effects are on different scales, as "
            f"when only one was logged. Give all the same `normalize`, or {_LEAVE_OUT}.",
            "of",
        )


def _noise_of(studies: Studies, column: int) -> str:
    names, noise = studies.names, studies.noise
    typical = names[np.abs(np.log(noise)).argmin()]
    return f"The noise of {names[column]!r} is {noise[column]:.3g} times that of {typical!r}."


def _require_distinct(studies: Studies) -> None:
    """Another seed, statistic or selection of features leaves the effects as they were."""
    rows = np.flatnonzero(studies.shared.any(axis=1))
    rows = rows[np.argsort(-studies.present[rows].sum(axis=1), kind="stable")[:200]]
    sizes, errors = np.abs(studies.effect[rows]), studies.se[rows]
    for later in range(1, len(studies.names)):
        same = np.isclose(sizes[:, :later], sizes[:, [later]], rtol=1e-9, atol=0)
        both = (~np.isnan(sizes[:, :later] + sizes[:, [later]])).sum(axis=0)
        # A few effects of whole numbers can be equal by chance.
        same &= (both >= 10) | np.isclose(errors[:, :later], errors[:, [later]], rtol=1e-9, atol=0)
        if (twice := (both > 0) & (same.sum(axis=0) > 0.9 * both)).any():
            raise InputError(
                f"{studies.names[later]!r} has the same effects as "
                f"{studies.names[twice.argmax()]!r}, so the same samples would count twice. Remove "
                f"it, or {_LEAVE_OUT}.",
                "of",
            )


def notices(studies: Studies) -> Iterator[Notice]:
    facts = studies.facts
    text = f"The studies were matched by {studies.match}."
    if facts["spare"].any():
        text += (
            " Of a gene's several features, one stands for it in each study. It was chosen by its "
            "variance or its mean over all samples, and not by its result."
        )
    if facts["nameless"].any():
        text += " Features that have only a number, and no symbol, were left out."
    yield note("studies-matched", text, "match")
    if len(turned := facts.index[facts["reversed"] > 0]):
        text = f"The effects of {listing(turned)} were reversed, since the reference differs there."
        yield note("effects-reversed", text)
    if len(lost := facts.index[facts["lost"] > 0]):
        yield warning(
            "rows-without-effect",
            f"{counted(facts['lost'].sum(), 'tested row')} of {listing(lost)} had no effect with a "
            "standard error, and could not be added. That is so for a test of three or more groups "
            "or of categories, for values that do not vary within groups, and for an infinite "
            "ratio, as when a group has no event. Read those rows in the studies' own results.",
        )
    if len(studies.names) == 1:
        yield note("one-study", "There is one study so far, so this repeats its result.")
    else:
        yield from _of_terms(studies)
        yield from _of_scales(studies)
        yield from _of_directions(studies)
        yield from _of_skew(studies)
        yield from _of_events(studies.results)
        yield from _of_samples(studies.results)
    yield REPEATED_LOOKS


def _of_terms(studies: Studies) -> Iterator[Notice]:
    """Terms that no study has together, as when a group has two spellings."""
    has = pd.DataFrame(studies.present, columns=studies.names).groupby(studies.labels["term"]).any()
    counts = has.sum(axis=1)
    has = has.loc[counts[counts > 0].sort_values(ascending=False, kind="stable").index]
    apart = np.tril(~(has.to_numpy() @ has.to_numpy().T))
    for row in np.flatnonzero(apart.any(axis=1)):
        own = f"{has.index[row]!r} in {listing(has.columns[has.iloc[row]], 3)}"
        yield warning(
            "study-compares-others",
            f"{own} stands in rows of its own, apart from {has.index[apart[row].argmax()]!r} in "
            "other studies. If these are the same groups under other names, rename them.",
            brief=own,
        )


def _of_scales(studies: Studies) -> Iterator[Notice]:
    limits = np.where(studies.shared.sum(axis=0) >= _MANY, _NOISY, _OTHER_SCALE)
    for column in np.flatnonzero(np.abs(np.log(studies.noise)) > np.log(limits)).tolist():
        yield warning(
            "study-on-other-scale",
            f"{_noise_of(studies, column)} If its units or its logarithm's base differ, the mean "
            "effects mean little. If it is only noisier, the sum of z-scores allows for that.",
            brief=studies.names[column],
        )


def _of_directions(studies: Studies) -> Iterator[Notice]:
    """Swapped labels leave no trace but this."""
    z, weights = np.nan_to_num(studies.z), studies.weights
    sums, squares = (z * weights).sum(axis=1), (weights**2).sum(axis=1)
    for column, name in enumerate(studies.names):
        rows = studies.shared[:, column]
        own, weight = z[rows, column], weights[rows, column]
        others = (sums[rows] - own * weight) / np.sqrt(np.maximum(squares[rows] - weight**2, 1e-99))
        # Genes move together, so chance alone can oppose most of those that show nothing.
        clear = np.abs(others) > special.ndtri(1 - 0.025 / max(len(own), 1))
        against = int((own * others < 0)[clear].sum())
        opposed = np.mean(own[clear] * np.sign(others[clear])) if clear.sum() >= _MANY else 0
        if opposed < -1 and against > 0.8 * clear.sum():
            yield warning(
                "study-opposes-others",
                f"{name!r} goes the other way in {against:,} of the {clear.sum():,} rows that are "
                "clearest without it. Check whether its groups' labels are swapped.",
                brief=name,
            )


def _of_skew(studies: Studies) -> Iterator[Notice]:
    """With skewed values in unequal groups, an effect of one sign comes with a larger error."""
    rows = np.flatnonzero(studies.present.sum(axis=1) >= _MANY)
    rows = rows[:: 1 + len(rows) // 2000]
    errors = (studies.se[rows] * np.sqrt(studies.size[rows])).astype(np.float32)  # so that ties tie
    ranks = [pd.DataFrame(x).rank(axis=1, pct=True) for x in (studies.effect[rows], errors)]
    products = (ranks[0] > 0.5).mul(2).sub(1) * ranks[1].sub(ranks[1].mean(axis=1), axis=0)
    z = products.sum(axis=1) / np.sqrt((products**2).sum(axis=1))
    if len(rows) and (share := (z.abs() > 3).mean()) > 0.1:
        yield warning(
            "skew-adds-up",
            f"In {share:.0%} of the rows a study's standard error rises or falls with its effect, "
            "as with skewed values in groups of unequal size. Each study then leans a little to "
            "one side, which adds up over many: the sum of z-scores can reject too often. "
            "Take the logarithm, or set `test: random_effects`.",
        )


def _of_events(results: Mapping[str, Result]) -> Iterator[Notice]:
    """Dead sorts after alive, but died before survived."""
    seen: dict[str, tuple[str, str]] = {}
    for name, result in results.items():
        rows = result.table.reindex(columns=["feature", "odds_of"]).dropna()
        for feature, event in rows.itertuples(index=False):
            first, theirs = seen.setdefault(feature, (name, event))
            if meaning(event) != meaning(theirs):
                yield warning(
                    "events-differ",
                    f"The effects of {feature} are for {theirs!r} in {first!r}, but for {event!r} "
                    f"in {name!r}. If those are opposites, the studies cancel. Code the outcome "
                    "alike in all.",
                )
                return


def _of_samples(results: Mapping[str, Result]) -> Iterator[Notice]:
    seen: dict[str, str] = {}
    for name, result in results.items():
        samples = result.info.get("samples", ())
        if again := [x for x in samples if x in seen]:
            yield warning(
                "studies-share-samples",
                f"{name!r} has {counted(len(again), 'sample id')} of an earlier study, such as "
                f"{again[0]!r} of {seen[again[0]]!r}. If these are the same samples, such as "
                "shared controls, the studies are not independent, and every p is too small.",
                brief=name,
            )
        seen = dict.fromkeys(samples, name) | seen


def heterogeneity(studies: Studies, found: Flags, no_mean: Flags, alpha: float) -> list[Notice]:
    """Where too many of the discoveries differ between studies, and show no mean effect."""
    rows = np.flatnonzero(found & no_mean)
    effect, se, df = (x[rows] for x in (studies.effect, studies.se, studies.df))
    shares = studies.weights[rows] ** 2
    mean = np.nansum(shares * effect, axis=1) / shares.sum(axis=1)
    # Cochran's Q, with each t made a z: for small studies it would otherwise be far too large.
    df = np.minimum(df, 1e9)
    q = np.nansum((df - 0.5) * np.log1p(((effect - mean[:, None]) / se) ** 2 / df), axis=1)
    doubtful = int((special.chdtrc((shares > 0).sum(axis=1) - 1, q) <= 0.01).sum())
    if doubtful <= alpha * found.sum():
        return []
    text = (
        f"In {doubtful:,} of {counted(int(found.sum()), 'discovery', 'discoveries')} the studies "
        "differ by more than chance, and the mean effect may be zero. `p` says that some of these "
        "studies have an effect, and not that the next will. To decide on the mean effect, set "
        "`test: random_effects`."
    )
    return [warning("effects-differ", text, "test")]
