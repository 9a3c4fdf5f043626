"""Real arrays that share a condition, so that groups drawn from them differ only by chance."""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from permpipe.data.normalization import normalize_quantiles
from validation.pages import ROOT

FOLDER = Path(os.environ.get("PERMPIPE_TEST_DATA", ROOT.parent / "shared" / "data"))
CREDITS = (
    "Leukaemia is the 42 NEG patients of Chiaretti et al. (2004), mouse brain the 25 samples of "
    "neocortex in GEO's GSE7191, and childhood ALL the 24 of Armstrong et al. (2002)."
)


def leukaemia() -> np.ndarray:
    sheet = pd.read_csv(FOLDER / "leukaemia" / "samples.csv", dtype=str)
    chosen = sheet.query("lineage == 'B' and subtype == 'NEG'")["sample"]
    return pd.read_csv(FOLDER / "leukaemia" / "expression.tsv.gz", sep="\t")[chosen].to_numpy().T


def bcr_abl() -> tuple[pd.DataFrame, pd.Series]:
    """The B-lineage patients with BCR/ABL or NEG, and their subtypes."""
    sheet = pd.read_csv(FOLDER / "leukaemia" / "samples.csv", dtype=str).set_index("sample")
    groups = sheet.query("lineage == 'B' and subtype in ['BCR/ABL', 'NEG']")["subtype"]
    table = pd.read_csv(FOLDER / "leukaemia" / "expression.tsv.gz", sep="\t", index_col=0)
    return table[groups.index].T, groups


def mouse_brain() -> np.ndarray:
    sheet = pd.read_csv(FOLDER / "batch" / "GSE7191-design.txt", sep="\t")
    chosen = sheet.query("BrainRegion == 'neocortex'").index
    return pd.read_csv(FOLDER / "batch" / "GSE7191-data.txt", sep="\t")[chosen].to_numpy().T


def childhood_all() -> np.ndarray:
    """These intensities go below 0, so they take the logarithm's form that allows it."""
    table = pd.read_csv(FOLDER / "messy" / "Leukemia_collapsed_symbols.gct", sep="\t", skiprows=2)
    values = np.arcsinh(table.filter(regex=r"^ALL_\d").to_numpy().T / 1000) / np.log(2)
    normalize_quantiles(values)
    return values


ARRAYS = {"Leukaemia": leukaemia, "Mouse brain": mouse_brain, "Childhood ALL": childhood_all}


@cache
def some_genes(data: str, count: int) -> np.ndarray:
    """One of `ARRAYS`, with the same random genes each time."""
    arrays = ARRAYS[data]()
    return arrays[:, np.random.default_rng(0).permutation(arrays.shape[1])[:count]]
