"""The Broad Institute's CLS files, which give each sample of a matrix a class."""

import re

from permpipe.errors import InputError, counted, listing
from permpipe.formats.grid.cells import InputFile
from permpipe.formats.parsed_table import ParsedTable, sheet_of
from permpipe.formats.text import read_text
from permpipe.notices import note, warning


def claims(file: InputFile) -> bool:
    return bool(re.match(rb"(?i)\s*(\d+[ \t]+\d+[ \t]+1|#numeric)\s*[\r\n]\s*#", file.text_start))


def read_labels(file: InputFile, samples: list[str]) -> ParsedTable:
    """A CLS file has no ids: its labels follow `samples`, the matrix's columns in file order."""
    name = file.path.name
    first, *rest = [line.strip() for line in read_text(file.path).split("\n") if line.strip()]
    warnings = []
    if first.lower() == "#numeric":
        blocks = [block.partition("\n") for block in "\n".join(["", *rest]).split("\n#")[1:]]
        columns = [(title.strip(), values.split()) for title, _, values in blocks]
    else:
        classes, labels = rest[0].lstrip("#").split(), " ".join(rest[1:]).split()
        used = list(dict.fromkeys(labels))
        numbered = {str(at): title for at, title in enumerate(classes)}
        if set(used) <= set(classes):
            meaning = {label: label for label in used}
        elif set(used) <= set(numbered):
            meaning = numbered
            if used != list(numbered)[: len(used)]:
                text = (
                    f"{name}: label 0 is read as {classes[0]!r}, as GenePattern does. GSEA would "
                    f"give that name to label {used[0]}, which comes first. Check which is meant."
                )
                warnings.append(warning("cls-label-order", text))
        elif len(used) == len(classes):
            meaning = dict(zip(used, classes, strict=True))
        else:
            raise InputError(
                f"{name} names the classes {listing(classes)} but has the labels {listing(used)}. "
                "Make them agree."
            )
        columns = [("class", [meaning[label] for label in labels])]
    for _, labels in columns:
        if len(labels) != len(samples):
            raise InputError(
                f"{name} has {counted(len(labels), 'label')} but the matrix has "
                f"{counted(len(samples), 'sample')}. A CLS file needs one for each, in order."
            )
    text = (
        f"{name}: a CLS file, which has no ids, so its labels follow the order of the matrix's "
        f"columns. They are in column {listing(title for title, _ in columns)}."
    )
    return sheet_of(name, samples, columns, note("sheet-without-ids", text), *warnings)
