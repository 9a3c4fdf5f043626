"""Cells of an xlsx sheet that would read as empty: errors, and formulas never computed."""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from permpipe.errors import listing
from permpipe.notices import Notice, warning

_CELL = re.compile(rb"<(?:\w+:)?c\s([^<>]*+)(?<!/)>((?:[^<]++|<(?!/?(?:\w+:)?c[\s>]))*+)")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]+)")


def _member(archive: zipfile.ZipFile, sheet: str) -> str | None:
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= set(archive.namelist()):
        return None
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    ids = [y for x in sheets if x.get("name") == sheet for k, y in x.items() if k.endswith("}id")]
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = (x.get("Target", "") for x in links if x.get("Id") in ids)
    return next((posixpath.normpath(posixpath.join("/xl", x))[1:] for x in targets), None)


def hidden_error_warnings(archive: zipfile.ZipFile, sheet: str, file: str) -> Iterator[Notice]:
    member = _member(archive, sheet)
    content = archive.read(member) if member else b""
    if b't="e"' not in content and not _FORMULA.search(content):
        return
    errors, formulas = [], []
    for cell in _CELL.finditer(content):
        failed = b't="e"' in cell[1]
        if failed or _FORMULA.search(cell[2]):
            place, value = re.search(rb'\br="(\w+)"', cell[1]), _VALUE.search(cell[2])
            name = place[1].decode() if place else "?"
            if failed and value and value[1] != b"#N/A":  # which is a spreadsheet's own "missing"
                errors.append(f"{name} ({value[1].decode()})")
            elif not value and b't="str"' not in cell[1]:  # that formula gave empty text
                formulas.append(name)
    if errors:
        yield warning(
            "error-cells",
            f"{file}: the cells {listing(errors, 8)} hold errors, and are read as empty. Correct "
            "their formulas, or empty them.",
        )
    if formulas:
        yield warning(
            "uncomputed-formulas",
            f"{file}: the cells {listing(formulas, 8)} are formulas with no stored value, and are "
            "read as empty. Open the workbook in a spreadsheet program and save it, which stores "
            "them.",
        )
