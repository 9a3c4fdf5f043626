"""Simulated Affymetrix chips, written as CDF and CEL files."""

import struct

import numpy as np


def _string(text):
    return struct.pack("<i", len(text)) + text.encode("latin-1")


class Chip:
    def __init__(self, rows=24, columns=30, sizes=(4, 5, 11) * 15, name="Sim1"):
        self.rows, self.columns, self.name = rows, columns, name
        rng = np.random.default_rng(0)
        cells = rng.permutation(rows * columns)[: 2 * sum(sizes)]
        # Perfect matches and their mismatches take turns.
        self.sets = np.split(cells, 2 * np.cumsum(sizes)[:-1])
        self.affinity = rng.lognormal(4, 1.5, rows * columns)

    def scan(self, seed):
        rng = np.random.default_rng(seed + 1)
        size = self.affinity.size
        signal = self.affinity * rng.lognormal(rng.normal(0, 0.2), 0.2, size)
        noisy = np.clip(signal + rng.normal(100, 15, size), 1, 46_000)
        return (np.round(noisy * 2) / 2).reshape(self.rows, self.columns)

    def _cells(self, cells):
        for at, cell in enumerate(cells.tolist()):
            yield at // 2, cell % self.columns, cell // self.columns, "AT"[at % 2], "T"

    def binary_cdf(self):
        names = [f"set{at:05}".encode().ljust(64, b"\0") for at in range(len(self.sets))]
        units = []
        for at, cells in enumerate(self.sets):
            unit = struct.pack("<HBiiiiB", 1, 1, len(cells) // 2, 1, len(cells), at, 2)
            unit += struct.pack("<iiBBii", len(cells) // 2, len(cells), 2, 1, 0, 0) + names[at]
            for atom, x, y, probe, target in self._cells(cells):
                unit += struct.pack("<iHHi2s", atom, x, y, atom, (probe + target).encode())
            units.append(unit)
        head = struct.pack("<iiHHiii", 67, 1, self.columns, self.rows, len(units), 0, 0)
        starts = len(head) + 68 * len(units) + np.cumsum([0, *map(len, units[:-1])])
        return b"".join([head, *names, starts.astype("<i4").tobytes(), *units])

    def text_cdf(self):
        lines = ["[CDF]", "Version=GC3.0", "", "[Chip]", f"Name={self.name}", f"Rows={self.rows}"]
        lines += [f"Cols={self.columns}", f"NumberOfUnits={len(self.sets)}"]
        for at, cells in enumerate(self.sets):
            lines += ["", f"[Unit{at}]", "Name=NONE", "UnitType=3", "NumberBlocks=1", ""]
            lines += [f"[Unit{at}_Block1]", f"Name=set{at:05}", f"NumCells={len(cells)}"]
            lines.append("CellHeader=X\tY\tPBASE\tTBASE\tATOM")
            for number, (atom, x, y, probe, target) in enumerate(self._cells(cells), 1):
                lines.append(f"Cell{number}={x}\t{y}\t{probe}\t{target}\t{atom}")
        return "\r\n".join([*lines, ""]).encode()

    def _header(self, date):
        corners = "".join(f"GridCorner{corner}=0 0\n" for corner in ("UL", "UR", "LR", "LL"))
        return (
            f"Cols={self.columns}\nRows={self.rows}\n{corners}DatHeader=[0..46000]  simulated:"
            f"CLS=1 RWS=1 {date} 11:10:10 \x14 \x14 {self.name}.1sq \x14 6\nAlgorithm=Percentile\n"
        )

    def xda(self, grid, date="08/21/03"):
        entries = np.zeros(grid.size, "<f4,<f4,<i2")
        entries["f0"] = grid.ravel()
        head = struct.pack("<5i", 64, 4, self.rows, self.columns, grid.size)
        texts = [self._header(date), "Percentile", "Percentile:75"]
        return b"".join([head, *map(_string, texts), bytes(16), entries.tobytes()])

    def text_cel(self, grid, date="08/21/03"):
        cells = (f"{x:3}\t{y:3}\t{mean}\t1.0\t 16\n" for (y, x), mean in np.ndenumerate(grid))
        return (
            f"[CEL]\nVersion=3\n\n[HEADER]\n{self._header(date)}\n[INTENSITY]\n"
            f"NumberCells={grid.size}\nCellHeader=X\tY\tMEAN\tSTDV\tNPIXELS\n{''.join(cells)}\n"
            "[MASKS]\nNumberCells=0\n"
        ).encode()
