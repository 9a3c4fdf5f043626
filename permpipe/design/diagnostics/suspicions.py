"""Signs in a sheet that a config has missed the design. `init` looks for the same."""

from collections.abc import Iterator, Sequence

import pandas as pd

from permpipe.design.diagnostics.courses import courses_in
from permpipe.design.diagnostics.structure import (
    baseline_of,
    is_constant_within,
    same_split,
    subjects_in,
    time_of,
)
from permpipe.design.expressions import quoted
from permpipe.design.samples import Samples
from permpipe.errors import counted, listing
from permpipe.formats.vocabulary import PARAMETER, is_named, is_quantity_name
from permpipe.notices import Notice, warning


def repeated_id(
    sheet: pd.DataFrame,
    groups: Sequence[str],
    others: Sequence[str] = (),
    blocks: Sequence[str] = (),
) -> str | None:
    """A column, not among `others`, of subjects that have several rows within one group.

    `blocks` are the columns that the design already fits.
    """
    for name in subjects_in(sheet, groups, others):
        rows = sheet[[name, *groups]].dropna()
        # A measurement makes no groups, so there any repeat counts.
        numbers = name not in blocks and all(rows[x].nunique() > 6 for x in groups)
        if rows[name].nunique() > 2 and (rows.duplicated().any() or numbers):
            return name
    return None


def parameter_column(sheet: pd.DataFrame, subject: str, others: Sequence[str] = ()) -> str | None:
    """In a long table, the column that says what each row has measured."""
    for name in (x for x in sheet.columns if x not in others and is_named(x, PARAMETER)):
        text = pd.to_numeric(sheet[name], errors="coerce").isna().all()
        if text and (sheet.groupby(subject)[name].nunique() > 1).mean() > 0.5:
            return str(name)
    return None


def looks_like_codes(name: str, numbers: pd.Series) -> bool:
    """Whether a column has a few small whole numbers, and no name of a quantity."""
    sizes = numbers.value_counts().sort_index()
    codes = sizes.index.to_numpy(float)
    if not 3 <= len(codes) <= 8 or (codes % 1).any() or sizes.median() < 2:
        return False
    in_a_row = codes[-1] - codes[0] == len(codes) - 1
    return bool((in_a_row or 0 <= codes[0] < codes[-1] <= 9) and not is_quantity_name(name))


def dependent_rows(
    samples: Samples,
    tested: Sequence[str],
    used: Sequence[str],
    subject: Sequence[str] | None,
    matched: Sequence[str] = (),
    outcome: Sequence[str] = (),
    compared: Sequence[str] = (),
) -> Iterator[Notice]:
    """Of rows that are taken as independent. `subject` is None if a method has no such key.

    Rows that share a value of `matched` are compared with each other, and are meant to repeat it.
    `subject` can only join rows that agree in the columns of `outcome`, and strata serve only if
    the `compared` columns vary within them.
    """
    sheet, dataset = samples.sheet.rename_axis(None), samples.dataset  # a column may be `sample`
    others = [*dataset.batch_columns, *matched]
    name = subject[-1] if subject else repeated_id(sheet, tested, others, used)
    if name is None:
        return
    if not subject and any(same_split(sheet[name], sheet[x]) for x in matched):
        return  # the strata are the subjects, under another name
    if dataset.kind == "table" and (parameter := parameter_column(sheet, name, used)):
        numbers = [x for x in dataset.values if x not in (name, *used)]
        value = max(numbers, key=lambda x: sheet[x].nunique(), default="VALUE")
        kinds = listing(sheet[parameter].dropna().unique(), 4)
        yield warning(
            "parameters-pooled",
            f"Each {name} has a row for each {parameter} ({kinds}), so different measurements are "
            "pooled into one test. To test each, add "
            f"`long: {{sample: {name}, feature: {parameter}, value: {value}}}` to the dataset.",
        )
    elif not subject:
        constant = [x for x in tested if sheet.groupby(name)[x].nunique().max() == 1]
        rows = counted(len(sheet), "row" if dataset.kind == "table" else "sample")
        fix = "Choose one row of each with `where`" if subject is None else f"Add `subject: {name}`"
        differing = [x for x in outcome if not is_constant_within(sheet[x], sheet[name])]
        if differing:
            fix = f"They differ in {' and '.join(differing)}, so keep one of each with `where`"
            if compared and not any(is_constant_within(sheet[x], sheet[name]) for x in compared):
                strata = ", ".join([*matched, name])
                fix += f", or compare them with each other by `strata: [{strata}]`"
        within = f", and {' and '.join(constant)} is constant within each" if constant else ""
        yield warning(
            "dependent-rows",
            f"{name} has {sheet[name].nunique():,} values in {rows}{within}. Rows of one {name} "
            f"are counted as independent, so p-values can be far too small. {fix}.",
        )
    elif len(tested) == 1 and tested[0] not in subject and not outcome:
        time = time_of(sheet, subject, tested)
        if time and not any(x == time or same_split(sheet[x], sheet[time]) for x in used):
            yield from _averaged_over_time(name, tested[0], sheet[time])


def _averaged_over_time(subject: str, tested: str, time: pd.Series) -> Iterator[Notice]:
    """The mean of the visits after a treatment began is a fair summary. With the baseline in it,
    a difference that was there before passes for the treatment's."""
    if baseline := baseline_of(time):
        a, b = quoted(tested), quoted(str(time.name))
        yield warning(
            "averaged-over-time",
            f"Each {subject}'s rows are averaged over {time.name}, the baseline ({baseline}) among "
            f"them, so a difference that was there before counts as an effect of {tested}. To "
            f'compare the changes, write `formula: "~ {a} * {b}"` and `test: "{a}:{b}"` for the '
            "tested column. Or choose visits with `where`.",
        )


def slope_of_codes(samples: Samples, name: str) -> Iterator[Notice]:
    numbers = samples.numbers(name, "predictor")
    if looks_like_codes(name, numbers):
        *first, last = (f"{x:g}" for x in sorted(numbers.dropna().unique()))
        yield warning(
            "codes-as-slope",
            f"{name} has only the values {', '.join(first)} and {last}, and was taken as a slope. "
            f"If they are codes, `categorical: [{name}]` compares them as groups. If a slope is "
            f"meant, say so with `continuous: [{name}]`.",
        )


def pairs_against_zero(features: Sequence[str]) -> Iterator[Notice]:
    for name, (first, *_, second) in list(courses_in(features).items())[:1]:
        yield warning(
            "pairs-against-zero",
            f"{first} and {second} are each tested against 0. To test the change between them, "
            f"write `differences: {{{name}: [{first}, {second}]}}`.",
        )
