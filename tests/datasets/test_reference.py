"""`normalize.reference`. The data are simulated; its sources are filled in as the workflow does."""

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from permpipe.data import matrix
from permpipe.data.sources import CelSource, MatrixSource, MergeSource
from permpipe.errors import InputError
from permpipe.report.paragraph import _preparation
from tests.chips import Chip

GENES = [f"ENSG{i:011}" for i in range(300)]
LEVELS = np.random.default_rng(0).normal(7, 2, 300)


def logs(seed, samples=5):
    rng = np.random.default_rng(seed)
    values = LEVELS + rng.normal(0, 0.3, (samples, 300)) + rng.normal(0, 0.5, (samples, 1))
    return pd.DataFrame(values.round(2), [f"s{seed}_{i}" for i in range(samples)], GENES)


def reads(seed):
    means = 2 ** (1.5 * logs(seed) - 4)
    return pd.DataFrame(np.random.default_rng(seed).poisson(means), means.index, GENES)


@pytest.fixture
def source(tmp_path):
    def make(values, reference=None, **keys):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.csv"
        values.T.to_csv(path, index_label="gene")
        return MatrixSource(matrix=path, samples_in="columns", normalize=keys | to(reference))

    return make


def to(reference):
    return {"reference": "first", "reference_source": reference} if reference else {}


def done(source):
    return source.normalized(source.read(1))


def merge(normalize, **members):
    return done(MergeSource(merge=list(members), members=members, normalize=normalize))


def assert_same_bits(part, whole):
    pd.testing.assert_frame_equal(part, whole.loc[part.index, part.columns], check_exact=True)


@pytest.mark.parametrize("method", ["quantile", "median", "tmm"])
def test_a_sample_depends_on_no_other(source, method):
    first, later = (reads(x) if method == "tmm" else logs(x) for x in (1, 2))
    first = first.drop(columns=GENES[:10]).add_suffix(".3").assign(**{GENES[20] + ".3": 4})
    later = later.drop(columns=GENES[-10:])
    later.iloc[:2, 20:23] = 4  # constant in two samples, but not in all
    later.iloc[:2, 25] = 0
    if method != "tmm":
        later.iloc[0, 30:40], later.iloc[1, 50], later.iloc[3, 51] = np.nan, -np.inf, np.inf
    reference = source(first, method=method)
    whole = done(source(later, reference, method=method))
    for rows in ([0], [0, 1], [4, 3]):
        assert_same_bits(
            done(source(later.iloc[rows], reference, method=method)).values, whole.values
        )
    assert (np.isfinite(whole.values) == np.isfinite(later[whole.values.columns])).all(axis=None)
    assert "the reference 'first'" in " ".join(whole.notes)
    assert "fixed reference (first)" in " ".join(_preparation(whole.info))


@pytest.mark.parametrize("method", ["quantile", "median", "tmm"])
def test_its_own_reference_changes_nothing(source, method):
    values = (reads(1) if method == "tmm" else logs(1)).assign(flat=0)
    alone = source(values, method=method)
    own = done(source(values, alone, method=method))
    pd.testing.assert_frame_equal(own.values, done(alone).values, rtol=0, atol=1e-12)
    for name, table in done(alone).tables.items():
        pd.testing.assert_frame_equal(own.tables[name], table, rtol=0, atol=1e-12)


def test_the_target_is_of_the_shared_features(source):
    first, panel = logs(1), np.array(GENES)[LEVELS > 8]
    later = logs(2)[panel] + np.random.default_rng(0).normal(2, 1e-3, (5, len(panel)))
    values = done(source(later.assign(own=30.0 + np.arange(5)), source(first))).values
    target = np.sort(first[panel]).mean(0)
    np.testing.assert_allclose(np.sort(values[panel]), [target] * 5, atol=1e-12)
    np.testing.assert_allclose(values["own"] - target[-1], 30 + np.arange(5) - later.max(axis=1))


@pytest.mark.parametrize(
    ("first", "method", "message"),
    [
        (logs(1).add_prefix("x"), "quantile", "'first' cannot serve, because it has only 0 of"),
        (logs(1).iloc[:, :20], "median", "only 20 of these 300"),
        (logs(1) * np.log10(2), "median", "'first' cannot serve, because it is on another scale"),
        (2 ** logs(1), "quantile", "another scale"),
        (logs(1), "tmm", "in the reference 'first': .* look logged"),
        (reads(1).div(reads(1).sum(axis=1), axis=0) * 1e6, "tmm", "as TPM do"),
        (logs(1).iloc[[0, 0, 1]], "quantile", r"in the reference 'first': 0\.csv"),
    ],
)
def test_a_reference_that_cannot_serve(source, first, method, message):
    reference = source(first, log2=False)
    with pytest.raises(InputError, match=message):
        done(source(reads(2) if method == "tmm" else logs(2), reference, method=method))


def test_a_reference_needs_a_method():
    with pytest.raises(ValidationError, match="no use with `method: none`"):
        MatrixSource(matrix="m", normalize={"reference": "first", "method": "none"})


def test_a_gene_that_only_a_later_batch_switches_on(source):
    reference = source(reads(1).assign(on=0), method="tmm")
    later = reads(2).assign(on=[0, 0, 500, 400, 600])
    (said,) = [x for x in done(source(later, reference, method="tmm")).warnings if "'on'" in x]
    assert said.code == "silent-in-reference"
    assert "on" in done(source(later, reference, method="tmm", keep="all")).values


@pytest.mark.parametrize(
    ("own", "merged"),
    [
        ("none", "quantile"),
        ("quantile", "median"),
        ("tmm", "tmm"),
        ("tmm", "quantile"),
        ("none", "tmm"),
    ],
)
def test_a_new_member_changes_no_earlier_value(source, monkeypatch, own, merged):
    a, b, c = (reads(x) if "tmm" in (own, merged) else logs(x) for x in (1, 2, 3))
    first = source(a, method=own)
    keys = {"method": merged} | to(first)
    two = merge(keys, a=first, b=source(b, method=own))
    read, files = matrix.read, []
    monkeypatch.setattr(matrix, "read", lambda x, n: files.append(x.matrix) or read(x, n))
    three = merge(keys, a=first, b=source(b[:3], method=own), c=source(c.iloc[:, 40:], method=own))
    assert files.count(first.matrix) == 2
    assert three.values.shape[1] < two.values.shape[1]
    assert_same_bits(three.values[:8], two.values)
    assert three.info["normalization"] == merged
    assert "to the reference 'first'" in " ".join(three.notes)
    before = two.tables["quantiles"].query("stage == 'before'")["q50"]
    raw = pd.concat([a, b])[two.values.columns]
    expected = np.log2(raw + 1) if "tmm" in (own, merged) else raw
    np.testing.assert_allclose(before, expected.median(axis=1), atol=1e-3)


def test_ingest_reruns_if_it_has_used_normalize(source):
    first = source(logs(1))
    for keys in (to(first), {"method": "tmm"}):
        assert MergeSource(merge="a", normalize=keys).normalizes_as_it_reads
    assert CelSource(cel="a", cdf="b", normalize=to(first)).normalizes_as_it_reads


def test_raw_arrays_are_summarised_one_by_one(tmp_path):
    chip = Chip()
    (tmp_path / "Sim1.CDF").write_bytes(chip.binary_cdf())

    def arrays(*seeds, **keys):
        (folder := tmp_path / str(seeds)).mkdir(exist_ok=True)
        for seed in seeds:
            (folder / f"a{seed}.CEL").write_bytes(chip.xda(chip.scan(seed)))
        return CelSource(cel=folder, cdf=tmp_path / "Sim1.CDF", normalize=keys)

    first = arrays(1, 2, 3)
    whole = done(arrays(4, 5, 6, **to(first)))
    assert_same_bits(done(arrays(5, **to(first))).values, whole.values)
    assert_same_bits(whole.values, merge(to(first), a=first, b=arrays(4, 5, 6, 7)).values)
    assert "probe effects" in " ".join(_preparation(whole.info))
    done(first).values.T.to_csv(tmp_path / "m.csv", index_label="probe")
    summarised = done(arrays(4, 5, 6, **to(MatrixSource(matrix=tmp_path / "m.csv"))))
    assert "rma-not-frozen" in [x.code for x in summarised.warnings]


@pytest.mark.parametrize("rule", ["keep", "highest", "mean", "median"])
def test_a_choice_among_repeated_ids_is_warned_of(source, rule):
    own = source(logs(1).rename(columns={GENES[1]: GENES[0]}), source(logs(0)))
    found = done(own.model_copy(update={"repeated_features": rule}))
    warned = "repeats-matched-by-mean" in [x.code for x in found.warnings]
    assert warned == (rule in ("keep", "highest"))
