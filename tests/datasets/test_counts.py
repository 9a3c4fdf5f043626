"""Counts against edgeR and limma, whose results tests/data/formats/counts.R stored."""

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

import permpipe
from permpipe.data.sources import MatrixSource
from permpipe.errors import InputError
from permpipe.report.paragraph import _preparation
from tests.support import DATA


def stored(name):
    return pd.read_csv(DATA / "formats" / f"counts_{name}.tsv.gz", sep="\t", index_col=0)


def by_tmm(path=DATA / "formats" / "counts.tsv.gz", **keys):
    source = MatrixSource(matrix=path, normalize={"method": "tmm", **keys})
    return source.normalized(source.read(1))


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("all", {"keep": "all"}),
        ("ungrouped", {}),
        ("grouped", {"smallest_group": 5}),
        ("sparse", {"keep": "all", "path": DATA / "formats" / "counts_sparse.tsv.gz"}),
    ],
)
def test_filter_factors_and_log_cpm_equal_edgers(name, keys):
    dataset, expected = by_tmm(**keys), stored(f"cpm_{name}")
    assert dataset.values.columns.tolist() == expected.index.tolist()
    factors = dataset.tables["libraries"]["factor"]
    np.testing.assert_allclose(factors, stored("factors")[name], rtol=0, atol=1e-12)
    np.testing.assert_allclose(dataset.values.T, expected, rtol=0, atol=1e-12)


def test_moderated_counts_equal_limma_trend():
    values, group = by_tmm(smallest_group=5).values, ["a"] * 5 + ["b"] * 7
    table = permpipe.permutation_test(values, group, moderate=True).table.set_index("feature")
    expected = stored("limma_trend")["p"]
    np.testing.assert_allclose(table.loc[expected.index, "p_parametric"], expected, rtol=1e-8)


def test_a_gene_with_no_reads_stays_constant():
    assert by_tmm(keep="all").values["g400"].nunique() == 1


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,100,-1\nb,50,60", "'a' is -1 in sample 't'"),
        ("a,100,\nb,50,60", "'a' is missing in sample 't'"),
        ("a,7.5,8.1\nb,5.2,6.3", "look logged"),
        ("a,100,0\nb,50,0", "no reads .* in 't'"),
        ("a,1,2\nb,2,1", "`keep: all`"),
    ],
)
def test_what_are_no_counts(save, rows, message):
    with pytest.raises(InputError, match=message):
        by_tmm(save(f"gene,s,t\n{rows}\n"))


def test_tmm_takes_no_floor():
    with pytest.raises(ValidationError, match="Remove `log2` and `floor`"):
        by_tmm(floor=1)


def simulated(save, rounding, depths=(1, 1, 3, 3)):
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.exp(rng.normal(2, 3, (300, 1))) * depths).astype(float)
    frame = pd.DataFrame(rounding(counts, rng), columns=list("stuv")).rename(index="g{}".format)
    source = MatrixSource(matrix=save(frame.to_csv(float_format="%.3f")))
    return " ".join(source.normalized(source.read(1)).warnings)


def test_estimated_counts_are_counts(save):
    def shared_reads(counts, rng):
        return counts * np.where(rng.random((300, 1)) < 0.5, 1, 0.917)

    assert "look like counts" in simulated(save, shared_reads)


def test_scaled_counts_of_uneven_depth(save):
    def scaled(counts, rng):
        return counts * rng.uniform(0.9, 1.1, counts.shape)

    assert "look like counts" in simulated(save, scaled)
    assert "tmm" not in simulated(save, scaled, (1, 1, 1.1, 1.1))


def test_the_methods_paragraph_names_the_filter_and_tmm():
    text = " ".join(_preparation(by_tmm().info))
    assert "too few reads" in text
    assert text.endswith("TMM-normalised (Robinson and Oshlack 2010) to log2 counts per million.")
