"""Add the SIMULATED column `simulated_bcr_abl` to the leukaemia sample sheet.

    python make_simulated_status.py [SHEET] > new.csv

It is `positive` for BCR/ABL patients and `negative` for NEG ones, except that some BCR/ABL
patients are flipped to `negative` on purpose. They are those with the highest expression of ABL1,
as if a test missed the most affected: the case that `method: contamination` is made for. No real
test made these errors, and `subtype` keeps the true labels.
"""

import sys
from pathlib import Path

import pandas as pd

HERE = Path(__file__).parent
ABL1 = "1636_g_at"
FLIPPED = 10


def with_simulated_status(sheet: pd.DataFrame, abl1: pd.Series) -> pd.DataFrame:
    status = sheet["subtype"].map({"BCR/ABL": "positive", "NEG": "negative"})
    status[sheet["lineage"] != "B"] = None
    status[abl1[sheet.index[status == "positive"]].nlargest(FLIPPED).index] = "negative"
    return sheet.assign(simulated_bcr_abl=status)


if __name__ == "__main__":
    source = sys.argv[1] if len(sys.argv) > 1 else HERE / "leukaemia_samples.csv"
    samples = pd.read_csv(source, dtype=str, keep_default_na=False).set_index("sample")
    matrix = pd.read_csv(HERE / "leukaemia_expression.tsv.gz", sep="\t", index_col=0)
    with_simulated_status(samples, matrix.loc[ABL1]).to_csv(sys.stdout, lineterminator="\n")
