"""Public studies, each prepared on a log scale and with the model that its design calls for."""

import gzip
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from permpipe.data.counts import expressed, tmm_factors, to_log_cpm
from permpipe.data.normalization import normalize_quantiles
from validation.public_data import FOLDER

CREDITS = (
    "Fission yeast is from Leong et al. (2014), bladder from Dyrskjøt et al. (2004), leukaemia "
    "from Chiaretti et al. (2004) and infection from Tan et al., by way of SLIDE. The others are "
    "from GEO, under the accessions given."
)


class Study(NamedTuple):
    name: str
    y: np.ndarray  # (sample, gene)
    sheet: pd.DataFrame
    formula: str
    tests: list[str]


def _geo(name: str) -> pd.DataFrame:
    """(sample, gene), from the one table of a series matrix or a DataSet."""
    raw = (FOLDER / "geo" / name).read_bytes()
    text = (gzip.decompress(raw) if name.endswith(".gz") else raw).decode("latin-1")
    table = io.StringIO(re.sub(r"(?m)^[!#^].*\n?", "", text))
    return pd.read_csv(table, sep="\t").filter(regex="^GSM").T


def _logged(intensities: pd.DataFrame) -> np.ndarray:
    values = np.log2(np.maximum(intensities.to_numpy(float), 1))
    values = values[:, np.ptp(values, axis=0) > 0]
    normalize_quantiles(values)
    return values


def _mostly_seen(values: np.ndarray) -> np.ndarray:
    return values[:, np.isnan(values).sum(axis=0) <= 1]


def _columns(file: str, samples: pd.Series | pd.Index) -> np.ndarray:
    return np.array(pd.read_csv(FOLDER / file, sep="\t")[samples].to_numpy(float).T)


def _sheet(**columns: str) -> pd.DataFrame:
    return pd.DataFrame({name: list(letters) for name, letters in columns.items()})


def subtypes(*kept: str) -> tuple[np.ndarray, pd.DataFrame]:
    """Patients of B lineage, normalised with all the others as in the example."""
    sheet = pd.read_csv(FOLDER / "leukaemia" / "samples.csv", dtype={"sample": str})
    y = _columns("leukaemia/expression.tsv.gz", sheet["sample"])
    normalize_quantiles(y)
    chosen = ((sheet["lineage"] == "B") & sheet["subtype"].isin(kept)).to_numpy()
    return y[chosen], sheet[chosen].reset_index(drop=True)


def studies() -> Iterator[Study]:
    sheet = pd.read_csv(FOLDER / "studies" / "fission_samples.csv")
    y = _columns("studies/fission_counts.tsv.gz", sheet["sample"])
    y = y[:, expressed(y, 3)]
    to_log_cpm(y, y.sum(axis=1) * tmm_factors(y))
    sheet["time"] = "t" + sheet["minute"].astype(str)
    name = "Fission yeast: counts, 2 strains at 6 times"
    yield Study(name, y, sheet, "~ replicate + strain + time", ["time", "strain"])
    yield Study(name, y, sheet, "~ replicate + strain * time", ["strain:time"])

    sheet = pd.read_csv(FOLDER / "studies" / "bladder_samples.csv")
    y = _columns("studies/bladder_expression.tsv.gz", sheet["sample"])
    sheet = pd.DataFrame({"batch": "b" + sheet["batch"].astype(str), "tissue": sheet["cancer"]})
    yield Study("Bladder: 40, 9 and 8 in 5 batches", y, sheet, "~ batch + tissue", ["tissue"])

    y, sheet = subtypes("NEG", "BCR/ABL")
    known = sheet.notna().all(axis=1).to_numpy()
    formula = "~ age + sex + subtype"
    yield Study("Leukaemia: BCR/ABL and NEG", y[known], sheet[known], formula, ["subtype"])

    sheet = pd.read_csv(FOLDER / "batch" / "GSE7191-design.txt", sep="\t")
    y = _columns("batch/GSE7191-data.txt", sheet.index)
    sheet.columns, formula = (
        ["date", "genotype", "region", "sex"],
        "~ date + sex + genotype + region",
    )
    yield Study("GSE7191: mouse brain", y, sheet, formula, ["region", "genotype"])

    tumours = [11815, 11832, 12069, 12083, 12274, 12299, 12412]
    normal = [11810, 11827, 12078, 12099, 12287, 12301, 12448]
    y = _logged(_geo("GDS507.soft.gz").loc[[f"GSM{x}" for x in tumours + normal]])
    sheet = _sheet(patient="abcdefg" * 2, tissue="r" * 7 + "n" * 7)
    yield Study("GDS507: kidney, 7 pairs", y, sheet, "~ patient + tissue", ["tissue"])

    y = _logged(_geo("GSE55942_series_matrix.txt"))
    sheet = _sheet(rescue="llllyyyykkkk", kras="ssnn" * 3)
    yield Study("GSE55942: 3 × 2 cells of 2", y, sheet, "~ rescue * kras", ["rescue:kras"])

    table = pd.read_csv(FOLDER / "messy" / "GSE100924_normalized.Filtered.Data.csv", index_col=0)
    y, sheet = table.to_numpy().T, _sheet(genotype="wwwkkk" * 2, cold="n" * 6 + "y" * 6)
    name = "GSE100924: 2 × 2 cells of 3"
    yield Study(name, y, sheet, "~ genotype + cold", ["cold"])
    yield Study(name, y, sheet, "~ genotype * cold", ["genotype:cold"])

    y = _logged(_geo("GSE71868_series_matrix.txt.gz"))
    yield Study("GSE71868: lung, 4 and 4", y, _sheet(age="mmmmyyyy"), "~ age", ["age"])

    table = pd.read_csv(FOLDER / "messy" / "Tan_Data.txt", sep="\t", lineterminator="\r")
    y, sheet = _logged(table.filter(like="infection").T), _sheet(infected="nnnnyyyy")
    yield Study("Infection: 4 and 4", y, sheet, "~ infected", ["infected"])

    ratios = _geo("GSE12059_series_matrix.txt").to_numpy(float)
    y, sheet = _mostly_seen((ratios[::2] - ratios[1::2]) / 2), _sheet(form="wwwmmm")
    yield Study("GSE12059: 3 and 3 dye swaps, with gaps", y, sheet, "~ form", ["form"])

    table = _geo("GDS100.soft.txt.gz").sort_index()
    y, sheet = _mostly_seen(table.to_numpy(float)), _sheet(uv="nnyyyyyn")
    yield Study("GDS100: E. coli, 5 and 3, with gaps", y, sheet, "~ uv", ["uv"])
