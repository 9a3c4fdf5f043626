"""Affymetrix CDF files, text and binary: which cells of a chip make up each probe set."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from permpipe.errors import InputError
from permpipe.formats import limits
from permpipe.formats.files import read_bytes, refuse_other_formats
from permpipe.formats.readers.binary import Cursor, damaged

_BINARY = b"\x43\0\0\0"
_CELL = np.dtype("<i4,<u2,<u2,<i4,S1,S1")  # atom, x, y, position, probe's base, target's base
# A probe matches perfectly if its middle base pairs with the target's.
_PERFECT = {(b"A", b"T"), (b"T", b"A"), (b"C", b"G"), (b"G", b"C")}

ProbeSets = list[tuple[str, list[tuple[int, int]]]]  # each name, and the x and y of its probes


@dataclass(frozen=True, eq=False)
class Cdf:
    chip: str | None  # a binary file does not say
    shape: tuple[int, int]  # rows, columns
    probe_sets: list[str]  # in order of name
    sizes: NDArray[np.intp]  # the number of perfect-match probes in each
    cells: NDArray[np.intp]  # y × columns + x of those probes, set after set


def read_cdf(path: Path) -> Cdf:
    content, name = read_bytes(path), path.name
    if content.startswith(_BINARY):
        chip, shape, sets = None, *_binary(Cursor(name, content, "<"))
    elif b"[CDF]" in content[:16]:
        chip, shape, sets = _text(name, content)
    else:
        refuse_other_formats(name, content[:4096])
        raise InputError(
            f"{name} is not a CDF file, or is damaged. Name the chip's own .CDF file, from its "
            "maker's library files; an R package or a PGF file will not do."
        )
    limits.require_within(name, shape[0] * shape[1], limits.CHIP_CELLS)
    sets = sorted((title, sorted(probes)) for title, probes in sets if probes)
    if not sets:
        raise InputError(f"{name} has no expression probe sets. RMA needs an expression array.")
    x, y = np.array([probe for _, probes in sets for probe in probes]).T
    if x.max() >= shape[1] or y.max() >= shape[0]:
        raise damaged(name, f"a probe lies outside its grid of {shape[1]} × {shape[0]}")
    sizes = np.array([len(probes) for _, probes in sets])
    return Cdf(chip, shape, [title for title, _ in sets], sizes, y * shape[1] + x)


def _binary(file: Cursor) -> tuple[tuple[int, int], ProbeSets]:
    _, version, columns, rows, units, controls = file.read("iiHHii")
    if version != 1:
        raise InputError(
            f"{file.name} is a binary CDF of version {version}, or is damaged. Expression arrays "
            "have version 1: check that it is the right file."
        )
    file.string()  # a reference sequence
    file.skip(64 * units)  # the units' names, which their blocks repeat
    file.skip(4 * controls)
    sets, size = [], 0
    for position in file.array("<i4", units).tolist():
        file.at = position
        kind, _, _, blocks, expected, _, _ = file.read("HBiiiiB")
        for _ in range(blocks):
            _, count, _, _, _, _, title = file.read("iiBBii64s")
            cells = file.array(_CELL, count).tolist()
            expected -= count
            if kind == 1:  # expression
                probes = [x[1:3] for x in cells if (x[4].upper(), x[5].upper()) in _PERFECT]
                sets.append((title.partition(b"\0")[0].decode("latin-1"), probes))
        size += file.at - position
        if expected or size > len(file.content):
            raise damaged(file.name, "a unit's blocks do not add up")
    return (rows, columns), sets


def _text(name: str, content: bytes) -> tuple[str | None, tuple[int, int], ProbeSets]:
    def stated(section: bytes, key: bytes) -> bytes:
        found = re.search(rb"\n" + key + rb"=([^\r\n]*)", section)
        return found[1].strip() if found else b""

    def count(section: bytes, key: bytes) -> int:
        if not re.fullmatch(rb"\d{1,9}", number := stated(section, key)):
            raise damaged(name, f"a section lacks its {key.decode()}")
        return int(number)

    head, *sections = content.split(b"\n[Unit")
    sets, units, blocks, expression = [], 0, 0, False
    for section in sections:
        if b"_Block" not in section[:20]:
            units += 1
            blocks += count(section, b"NumberBlocks")
            expression = count(section, b"UnitType") == 3
            continue
        blocks -= 1
        title = stated(section, b"Name").decode("latin-1")
        fields = stated(section, b"CellHeader").split(b"\t")
        try:
            x, y, probe, target = map(fields.index, (b"X", b"Y", b"PBASE", b"TBASE"))
            cells = [line.split(b"\t") for line in re.findall(rb"\nCell\d+=(.*)", section)]
            probes = [
                (int(cell[x][:9]), int(cell[y][:9]))
                for cell in cells
                if (cell[probe].upper(), cell[target].upper()) in _PERFECT
            ]
            on_grid = all(min(place) >= 0 for place in probes)
            whole = len(cells) == count(section, b"NumCells") and on_grid
        except (ValueError, IndexError):
            whole = False
        if not whole:
            raise damaged(name, f"the cells of probe set {title[:60]!r} are not all there")
        if expression:
            sets.append((title, probes))
    if blocks or units != count(head, b"NumberOfUnits"):
        raise damaged(name, f"it has {units:,} whole units of {count(head, b'NumberOfUnits'):,}")
    chip = stated(head, b"Name").decode("latin-1")
    return chip or None, (count(head, b"Rows"), count(head, b"Cols")), sets
