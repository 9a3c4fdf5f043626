"""Gene sets in the GMT format: a name, a description, then the members, on each line."""

from pathlib import Path

from permpipe.errors import InputError
from permpipe.formats.delimited import split_rows
from permpipe.formats.text import text_file


def read_gmt(path: Path) -> dict[str, list[str]]:
    file = text_file(Path(path))
    sets: dict[str, list[str]] = {}
    with file.open() as stream:
        for line, cells, commented in split_rows(enumerate(stream, 1), "\t", "#", file.name):
            if commented or not any(cells):
                continue
            if len(cells) < 2 or not cells[0]:
                raise InputError(
                    f"{file.name}, line {line}: this is not a gene set. A GMT line has a name, a "
                    "description and then the members, separated by tabs."
                )
            if cells[0] in sets:
                raise InputError(
                    f"{file.name}, line {line}: the set {cells[0]!r} is there twice. Rename or "
                    "remove one."
                )
            sets[cells[0]] = list(dict.fromkeys(filter(None, cells[2:])))
    if not any(sets.values()):
        raise InputError(
            f"{file.name} has no set with members. A GMT line has a name, a description and then "
            "the members, separated by tabs."
        )
    return sets
