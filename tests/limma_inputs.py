"""The values that the R scripts in `data/` gave to limma."""

import numpy as np
import pandas as pd

from tests.support import ROOT

TWO = np.repeat(["a", "b"], [4, 5])
AGE = [31, 58, 44, 27, 63, 39, 50, 22, 47]


def nine_arrays(step):
    """(sample, gene), with one in every `step` of the example's genes."""
    path = ROOT / "config/data/leukaemia_expression.tsv.gz"
    return pd.read_csv(path, sep="\t", index_col=0).to_numpy()[:12000:step, :9].T


def with_gaps(y):
    sample, feature = np.indices(y.shape) + 1
    return np.where((feature * 5 + sample * 3) % 23 == 0, np.nan, y)
