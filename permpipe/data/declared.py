"""What the files declare about the columns of a dataset's sheet."""

from dataclasses import replace

from permpipe.data.dataset import Dataset
from permpipe.formats.parsed_table import ParsedTable


def with_declared(dataset: Dataset, *tables: ParsedTable | None) -> Dataset:
    """Adds to `info`, from the tables that made the sheet. The first with a column speaks for it.

    `factors` has each factor's levels in their order, and `no_answers` the samples that had a
    label such as `Refused`, by column and label.
    """
    sheet, read = dataset.sheet, [x for x in tables if x is not None]
    factors, no_answers = {}, {}
    for name, column in sheet.items():
        table = next((x for x in read if name in x.cells), None)
        if table and (kind := table.factors.get(str(name))):
            found = set(column.dropna())
            if found and found <= set(kind.categories):
                factors[name] = [x for x in kind.categories if x in found]
        if table and (labels := table.no_answers.get(str(name))):
            ids = dict(zip(dataset.lines, sheet.index, strict=True))
            no_answers[name] = {x: [ids[y] for y in labels[x] if y in ids] for x in labels}
    facts = {"factors": factors, "no_answers": no_answers}
    return replace(dataset, info={**dataset.info, **{key: x for key, x in facts.items() if x}})
