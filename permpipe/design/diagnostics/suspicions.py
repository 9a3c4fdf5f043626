"""Signs in a sheet that a config has missed the design. `init` looks for the same."""

import re
from collections.abc import Iterator, Sequence

import pandas as pd

from permpipe.design.samples import Samples
from permpipe.errors import counted, listing
from permpipe.formats.vocabulary import is_subject_name, words_of
from permpipe.notices import Notice, warning

_PARAMETER = re.compile(
    r"param(cd|eter)?( name| code)?|..test(cd)?|(lab )?test( name| code)?|analyte|assay"
    r"|(bio)?marker|variable|measure(ment)?|cytokine|gene|protein|metabolite|target|endpoint"
)
_QUANTITY = re.compile(
    r"\b(dose|dosage|conc\w*|time\w*|hours?|days?|weeks?|months?|years?|age|mg|ml|kg|count|number"
    r"|num|n|copies|alleles?|parity|children|score|nodes)\b"
)
_BEFORE_AFTER = {"before": "after", "pre": "post", "baseline": "followup", "start": "end"}


def repeated_id(
    sheet: pd.DataFrame,
    groups: Sequence[str],
    others: Sequence[str] = (),
    blocks: Sequence[str] = (),
) -> str | None:
    """A column, not among `others`, of subjects that have several rows within one group.

    `blocks` are the columns that the design already fits.
    """
    free = [x for x in sheet.columns if x not in (*groups, *others)]
    named = [x for x in free if is_subject_name(x)]
    for name in named or [x for x in free if _numbered_in_groups(sheet, x, groups)]:
        rows = sheet[[name, *groups]].dropna()
        if 2 < rows[name].nunique() < len(rows) and len(rows) * 2 > len(sheet):
            # A measurement makes no groups, so there any repeat counts.
            numbers = name not in blocks and all(rows[x].nunique() > 6 for x in groups)
            if rows.duplicated().any() or numbers:
                return str(name)
    return None


def _numbered_in_groups(sheet: pd.DataFrame, name: str, groups: Sequence[str]) -> bool:
    """Whether its values are like M01 and M02, and each lies in one group with others."""
    ids = pd.Series(sheet[name].dropna().unique())
    if not (groups and 6 <= len(ids) <= len(sheet) / 2) or _QUANTITY.search(words_of(name)):
        return False
    stems = ids.str.extract(r"^([A-Za-z]{1,10})[ _-]?\d+$")[0]
    if stems.isna().any() or stems.nunique() > 1:
        return False
    cells = sheet[[name, *groups]].dropna().drop_duplicates()
    return bool(cells[name].is_unique and cells.groupby(list(groups)).size().min() > 1)


def parameter_column(sheet: pd.DataFrame, subject: str, others: Sequence[str] = ()) -> str | None:
    """In a long table, the column that says what each row has measured."""
    for name in (x for x in sheet.columns if x not in others and _PARAMETER.fullmatch(words_of(x))):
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
    return bool(
        (in_a_row or 0 <= codes[0] < codes[-1] <= 9) and not _QUANTITY.search(words_of(name))
    )


def paired_columns(names: Sequence[str]) -> dict[str, list[str]]:
    """Columns named like weight_before and weight_after, as `differences` takes them."""
    spelt = {tuple(words_of(x).replace("follow up", "followup").split()): x for x in names}
    found = {}
    for parts, name in spelt.items():
        later = tuple(_BEFORE_AFTER.get(x, x) for x in parts)
        if later != parts and later in spelt:
            stem = "_".join(x for x in parts if x not in _BEFORE_AFTER)
            found[stem or "change"] = [name, spelt[later]]
    return found


def dependent_rows(
    samples: Samples, tested: Sequence[str], used: Sequence[str], subject: Sequence[str] | None
) -> Iterator[Notice]:
    """Of rows that are taken as independent. `subject` is None if a method has no such key."""
    sheet, dataset = samples.sheet, samples.dataset
    name = subject[0] if subject else repeated_id(sheet, tested, dataset.batch_columns, used)
    if name is None:
        return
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
        within = f", and {' and '.join(constant)} is constant within each" if constant else ""
        yield warning(
            "dependent-rows",
            f"{name} has {sheet[name].nunique():,} values in {rows}{within}. Rows of one {name} "
            f"are counted as independent, so p-values can be far too small. {fix}.",
        )


def slope_of_codes(samples: Samples, name: str) -> Iterator[Notice]:
    numbers = samples.numbers(name, "predictor")
    if looks_like_codes(name, numbers):
        *first, last = (f"{x:g}" for x in sorted(numbers.unique()))
        yield warning(
            "codes-as-slope",
            f"{name} has only the values {', '.join(first)} and {last}, and was taken as a slope. "
            f"If they are codes, `categorical: [{name}]` compares them as groups. If a slope is "
            f"meant, say so with `continuous: [{name}]`.",
        )


def pairs_against_zero(features: Sequence[str]) -> Iterator[Notice]:
    for name, (first, second) in list(paired_columns(features).items())[:1]:
        yield warning(
            "pairs-against-zero",
            f"{first} and {second} are each tested against 0. To test the change between them, "
            f"write `differences: {{{name}: [{first}, {second}]}}`.",
        )
