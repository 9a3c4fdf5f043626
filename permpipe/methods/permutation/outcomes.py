"""Which columns of a dataset are the features, and whether as numbers or as categories."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from permpipe.design.features import differences_of
from permpipe.design.samples import normalise_name
from permpipe.errors import InputError, listing
from permpipe.methods.permutation.statistics import STATISTICS
from permpipe.methods.permutation.statistics.of_categories import MOST_LEVELS
from permpipe.methods.study import Study
from permpipe.notices import Notice, as_notices, note, warning


def outcomes(study: Study, statistic: Any, coded: Sequence[str]) -> pd.DataFrame:
    """A table's text columns are categories, if `features` or the statistic asks for them.

    Beside those, or with a statistic for each feature, so are the columns of numbers in `coded`.
    """
    samples, by_feature = study.samples, isinstance(statistic, Mapping)
    named = STATISTICS.get(str(statistic))
    if named and named.categorical:
        return study.values(text=True)
    if samples.dataset.kind != "table":
        return study.values()
    if isinstance(study.features, tuple):
        text = study.values(text=True)
        if not any(map(samples.holds_numbers, text.columns)):
            return text
    names = study.feature_names()
    words = {x for x in names if x not in samples.dataset.values and not samples.holds_numbers(x)}
    if not (words or by_feature):
        return study.values()
    own = statistic if by_feature else {}
    asked = {x for x in names if getattr(STATISTICS.get(own.get(x, "")), "categorical", False)}
    codes = {samples.name(x, "categorical") for x in coded} - set(own)
    columns = {}
    for name in names:
        if name in words | asked:
            columns[name] = samples.sheet[name]
        elif name in samples.dataset.values:
            columns[name] = samples.dataset.values.loc[samples.sheet.index, name]
        else:
            columns[name] = samples.numbers(name, "features")
        if name in codes:
            columns[name] = columns[name].astype("category")
    return pd.DataFrame(columns)


def changes(
    study: Study, pairs: Mapping[str, tuple[str, ...]], statistic: Any, coded: Sequence[str]
) -> pd.DataFrame:
    """The `differences`, and other columns only if `features` names them."""
    if study.samples.dataset.kind != "table":
        raise InputError(
            "`differences` pairs two columns of a `table`. For pairs of samples in a matrix, name "
            "their patient under `subject`.",
            "differences",
        )
    names = dict.fromkeys(x for pair in pairs.values() for x in pair)
    columns = pd.DataFrame({x: study.samples.numbers(x, "differences") for x in names})
    found = differences_of(columns, pairs)
    others = found[[]] if study.features is None else outcomes(study, statistic, coded)
    if twice := [x for x in found if x in others]:
        raise InputError(
            f"`differences`: {twice[0]!r} is a feature already. Choose another name.", "differences"
        )
    return pd.concat([found, others], axis=1)


def left_out(study: Study, statistic: Any) -> list[Notice]:
    """A note on the categories that a table's default features pass over."""
    samples, named = study.samples, STATISTICS.get(str(statistic))
    if samples.dataset.kind != "table" or study.features or (named and named.categorical):
        return []
    used = set(map(normalise_name, [*study.reserved, *samples.dataset.info.get("id_columns", ())]))
    most = min(MOST_LEVELS, len(samples.sheet) // 2)  # more are ids, dates or remarks
    names = [
        str(name)
        for name, column in samples.sheet.items()
        if name not in samples.dataset.values
        and normalise_name(name) not in used
        and 2 <= column.nunique() <= most
    ]
    fix = "To test them, list them with the others under `features`."
    text = f"Not tested, because they hold text: {listing(names, 6)}. {fix}"
    return [note("text-not-tested", text)] if names else []


def left_out_in(notes: Sequence[str]) -> str:
    """That note again, for the headline, which would otherwise pass for that of the whole table."""
    own = (x for x in as_notices(notes, ()) if x.code == "text-not-tested")
    return "".join(f" {x}" for x in own).replace("`", "")


def category_warnings(study: Study, statistic: Any, coded: Sequence[str]) -> list[Notice]:
    """A table's categories that are spelled in two ways, and codes taken for measurements."""
    samples = study.samples
    y = outcomes(study, statistic, coded)
    numeric = [x for x in y.columns if pd.api.types.is_numeric_dtype(y[x])]
    found = [text for x in y.columns if x not in numeric for text in samples.misspelt_groups(x)]
    codes = {samples.name(x, "categorical") for x in coded}
    factors = set(samples.dataset.info.get("factors", ())) - set(samples.dataset.values.columns)
    codes |= factors if statistic is None else set()
    codes -= set(statistic) if isinstance(statistic, Mapping) else set()
    for name in (x for x in numeric if x in codes and y[x].nunique() > 2):
        said = f"{name!r} is a factor" if name in factors else f"`categorical` names {name!r}"
        text = (
            f"{said}, but as a feature it is tested as a number. For "
            f"categories, write `statistic: {{{name}: chisq}}`."
        )
        found.append(warning("codes-tested-as-numbers", text))
    return found
