"""Moderated null-F beside limma-trend in linear designs: real noise, simulated effects."""

import warnings
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from permpipe import null_f_test
from validation.limma import Outcome, limma, outcome, version
from validation.pages import Table, verdict
from validation.public_data import ARRAYS, CREDITS, some_genes

DRAWS, GENES = 50, 4000
SHARES = {"a tenth": 0.1, "half": 0.5, "none": 0.0}
RECOMMENDED: dict[str, Any] = {"moderate": True, "permutations": "auto", "adjust": None}


@dataclass(frozen=True)
class Design:
    """`columns` give a letter to each sample, or a number. A `batch` is given as `strata`."""

    columns: dict[str, Sequence[Any]]
    formula: str = "group"
    test: str = "group"  # as limma is told
    changes: tuple[str, ...] = ("group == 'a'",)  # what a changed gene's effects multiply
    others: tuple[str, ...] = ()  # what every gene's other effects multiply, beside its batches
    spread: str = ""
    missing: float = 0
    keys: dict[str, Any] = field(default_factory=dict)  # in place of `formula` and `test`

    @property
    def sheet(self) -> pd.DataFrame:
        return pd.DataFrame({name: list(x) for name, x in self.columns.items()})

    def draws(self, arrays: np.ndarray, share: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """(draw, sample, gene), and which genes were changed in each draw."""
        rng, sheet, means = np.random.default_rng(seed), self.sheet, arrays.mean(axis=0)
        usual = np.median(arrays.std(axis=0))
        y = np.stack([arrays[rng.permutation(len(arrays))[: len(sheet)]] for _ in range(DRAWS)])
        if self.spread:
            y = means + np.array(sheet.eval(self.spread), float)[:, None] * (y - means)
        changed = rng.random((DRAWS, len(means))) < share
        batches = [f"batch == '{x}'" for x in sorted(set(self.columns.get("batch", "")))]
        for expressions, size in ((self.changes, 3 * changed), ((*self.others, *batches), 2)):
            for expression in expressions:
                effects = rng.normal(0, usual, changed.shape) * size
                y += np.array(sheet.eval(expression), float)[:, None] * effects[:, None]
        y[rng.random(y.shape) < self.missing] = np.nan
        return y, changed

    def limma(self, y: np.ndarray, least_effect: float = 0) -> np.ndarray:
        batch = "batch + " if "batch" in self.columns else ""
        return limma(y, self.sheet, f"~ {batch}{self.formula}", self.test, least_effect)

    def null_f(self, y: np.ndarray, columns: Any = "p", **keys: Any) -> np.ndarray:
        sheet = self.sheet
        keys |= self.keys or {"formula": f"~ {self.formula}", "test": self.test}
        keys |= RECOMMENDED | {"strata": sheet.get("batch"), "threads": 1}
        tested = sheet["group"] if self.keys else sheet.drop(columns="batch", errors="ignore")
        return np.array([null_f_test(x, tested, **keys).table[columns] for x in y])


_THREE = Design(
    {"group": "abc" * 3, "batch": "xxxyyyzzz"}, changes=("group == 'b'", "group == 'c'")
)
_DOSE = Design({"dose": [0, 1, 2, 3] * 3}, "dose", "dose", ("dose / 3",))
_CELL = "((group == 'a') & (time == 'u'))"
_INTERACTION = Design(
    {"group": "aabb" * 3, "time": "uv" * 6},
    "group * time",
    "group:time",
    (_CELL,),
    ("group == 'a'", "time == 'u'"),
)
_FOURS = Design({"group": "ab" * 4}, spread="1 + 2 * (group == 'a')")
IN_BATCHES = Design({"group": "ab" * 6, "batch": "xxxxyyyyzzzz"})
DESIGNS = {
    "5 pairs": Design({"group": "ab" * 5, "batch": "vvwwxxyyzz"}),
    "Three groups of 3 in three batches: F": _THREE,
    "The same: one contrast": replace(
        _THREE,
        test="groupb",
        changes=("group == 'b'",),
        others=("group == 'c'",),
        keys={"contrasts": {"one": "b - a"}},
    ),
    "5 and 5, with a covariate": Design(
        {"group": "aaaaabbbbb", "age": [25, 32, 41, 47, 58, 36, 45, 54, 63, 70]},
        "age + group",
        others=("(age - 47) / 14",),
    ),
    "Four doses, 3 at each": _DOSE,
    "Interaction, 3 in each of four cells": _INTERACTION,
    "Batches of 4 and 1, 1 and 2, 1 and 3": Design(
        {"group": "aaaababbabbb", "batch": "xxxxxyyyzzzz"}
    ),
    "3 and 15": Design({"group": "a" * 3 + "b" * 15}),
    "6 and 6 in three batches, 5% missing": replace(IN_BATCHES, missing=0.05),
    "4 (×2) and 12, in two batches": Design(
        {"group": "abbb" * 4, "batch": "x" * 8 + "y" * 8}, spread="1 + (group == 'a')"
    ),
    "4 (×3) and 4": _FOURS,
    "The same with `scheme: within`": replace(_FOURS, keys={"scheme": "within"}),
    "Interaction, one cell ×3": replace(_INTERACTION, spread=f"1 + 2 * {_CELL}"),
    "Four doses, rising to ×3": replace(_DOSE, spread="1 + 2 * dose / 3"),
    "6 and 6 in three batches, one batch ×3": replace(IN_BATCHES, spread="1 + 2 * (batch == 'x')"),
    "5 and 5, one array ×3": Design({"group": "ab" * 5}, spread="1 + 2 * (index == 0)"),
}


def compared(name: str, data: str, share: float) -> tuple[Outcome, Outcome]:
    """Null-F and limma. Rows that differ only in `keys` have the same draws."""
    design = DESIGNS[name]
    seed = zlib.crc32(repr((design.columns, design.changes, design.spread, data, share)).encode())
    y, changed = design.draws(some_genes(data, GENES), share, seed)
    return outcome(design.null_f(y), changed), outcome(design.limma(y), changed)


def _misses(design: Design, ours: Outcome, theirs: Outcome) -> list[str]:
    limit = 0.10 if design.spread else max(theirs.rate, 0.05) + 0.01
    high, few = ours.rate > limit + 1e-9, not design.spread and ours.true < 0.95 * theirs.true
    return [*([f"{ours.true / theirs.true:.3f} of limma's"] if few else []), *["rate"] * int(high)]


def run() -> list[Table]:
    rows, errors = [], []
    for name, design in DESIGNS.items():
        for data in ARRAYS:
            row, missed = [name, data], []
            for label, share in SHARES.items():
                with warnings.catch_warnings(action="ignore"):
                    both = compared(name, data, share)
                row += [str(x) if share else f"{x.rate:.2f}" for x in both]
                missed += [f"{x} ({label})" for x in _misses(design, *both)]
                errors += [both[0].rate_error] if share == 0.1 else []
            rows.append([*row, ": ".join([verdict(not missed), ", ".join(missed)]).rstrip(": ")])
    method = (
        f"True discoveries at BH 5%, and the false discovery rate, as means over {DRAWS} draws, "
        "with a tenth, half or none of the genes changed. Null-F has `scheme: signs`, "
        f"`moderate: true` and `permutations: auto`; limma-trend is version {version()}. "
        f"The noise is real: arrays drawn at random, with a fixed random {GENES:,} of their genes. "
        f"{CREDITS} The effects are simulated and normal, with three times the median gene's "
        "standard deviation. Batches, pairs and the other terms shift every gene, with twice that "
        "deviation. ×3 multiplies the noise of those samples by 3. Null-F's weights for samples "
        "of high leverage were chosen on other draws of these same data sets, and its tails by "
        "the beta law after a look at these very draws.\n\n"
        "With equal spreads the target is 0.95 of limma's true discoveries, at a rate at most 0.01 "
        "above the greater of limma's and 0.05. In the rows with × it is a rate of at most 0.10. "
        f"With a tenth changed, null-F's rate has a standard error of {np.median(errors):.3f} in "
        f"the median row, and {max(errors):.3f} at most. With none changed, the rate is the share "
        f"of draws with any discovery. That is coarse: it moves in steps of {1 / DRAWS:.2f}, and a "
        f"true 0.05 has a standard error of {np.sqrt(0.05 * 0.95 / DRAWS):.2f}."
    )
    header = [x for label in SHARES for x in (f"{label.capitalize()}: null-F", "limma")]
    return [Table("Any design beside limma", method, ["Design", "Data", *header, "Target"], rows)]
