"""`combine: enrichment` against a plain twin, and how sets find their members. Simulated data."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

from permpipe import permutation_test
from permpipe.errors import InputError, PermpipeWarning
from permpipe.methods.calling import solve
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.methods.permutation.problem import PermutationProblem
from permpipe.multiplicity.sets.gene_sets import GeneSets
from permpipe.workflow.config import Config
from permpipe.workflow.yaml_text import read_yaml
from tests.cases import CASES, normalized

GENES = [f"G{i}" for i in range(60)]
SETS = {"up": GENES[:8], "down": GENES[8:14], "alike": GENES[20:35], "any": GENES[30:60:3]}
X = np.arange(10) >= 5


def simulated(samples=10, seed=0):
    rng, x = np.random.default_rng(seed), np.arange(samples) >= samples // 2
    y = rng.normal(8, 1, (samples, len(GENES)))
    y[:, 20:35] += rng.normal(size=(samples, 1))
    y[:, :14] += np.outer(x, np.repeat([2, -2], [8, 6]))
    return pd.DataFrame(y.round(1), columns=GENES)


def run(y, x=X, **options):
    options = {"combine": "enrichment", "sets": SETS, "threads": 1} | options
    return permutation_test(y, x, **options)


def twin(scores):
    """The statistic, from the genes' scores as (rearrangement, gene), the observed among them."""
    found = []
    for members in SETS.values():
        d = scores[:, np.isin(GENES, members)].mean(axis=1) - scores.mean(axis=1)
        chance = scores.var(axis=1) * (1 / len(members) - 1 / len(GENES))
        found.append(d / np.sqrt(chance + max(np.mean(d**2) - chance.mean(), 0)))
    return np.transpose(found)


def correlations(y, labellings):
    return np.array([np.corrcoef(x, y.to_numpy().T)[0, 1:] for x in labellings])


def step_down(scores, observed):
    order, p = np.argsort(-observed, kind="stable"), np.zeros(len(observed))
    for i, row in enumerate(order):
        p[row] = max(np.mean(scores[:, order[i:]].max(axis=1) >= observed[row] - 1e-9), p.max())
    return p


SPLITS = [np.isin(range(10), c) for c in combinations(range(10), 5)][::-1]  # X is the first


@pytest.mark.parametrize(
    ("alternative", "turned"), [("two_sided", abs), ("greater", np.positive), ("less", np.negative)]
)
def test_p_equals_enumeration(alternative, turned):
    y = simulated()
    table = run(y, alternative=alternative, adjust=["maxt", "minp"]).combined
    statistics = twin(correlations(y, SPLITS))
    scores = turned(statistics)
    p = (scores[:, None] >= scores - 1e-9).mean(axis=0)
    np.testing.assert_allclose(table["statistic"], statistics[0])
    np.testing.assert_allclose(table["p"], p[0])
    np.testing.assert_allclose(table["p_maxt"], step_down(scores, scores[0]))
    np.testing.assert_allclose(table["p_minp"], step_down(-p, -p[0]))
    assert table["direction"][:2].tolist() == ["up", "down"]
    assert table["p"].min() < 0.02


@pytest.mark.filterwarnings("ignore::permpipe.warnings.TooFewRearrangementsForSetsWarning")
def test_strata_and_pairs_equal_enumeration():
    y, strata = simulated(), np.array([0, 0, 1, 1, 1, 0, 0, 1, 1, 1])
    kept = [x - 0.5 for x in SPLITS if x[strata == 0].sum() == 2]
    scores = abs(twin(correlations(y - y.groupby(strata).transform("mean"), kept)))
    np.testing.assert_allclose(
        run(y, strata=strata).combined["p"], (scores >= scores[0] - 1e-9).mean(0)
    )
    d = y.to_numpy()[5:] - y.to_numpy()[:5]
    scores = abs(twin(np.array([*product([1, -1], repeat=5)]) @ d / np.linalg.norm(d, axis=0)))
    with pytest.warns(PermpipeWarning, match="no set's p-value can be below 0.062.*rotation"):
        paired = run(y, strata=np.arange(10) % 5).combined
    np.testing.assert_allclose(paired["p"], (scores >= scores[0] - 1e-9).mean(0))


def test_rotation_is_not_advised_where_it_is_refused():
    x = pd.DataFrame({"arm": list("aaabbb") * 2, "visit": list("xyz") * 4})
    model = {"formula": "~ arm * visit", "test": "arm:visit", "statistic": "t"}
    model["subject"] = np.repeat(range(4), 3)
    with pytest.raises(InputError, match="no room for rotation"):
        run(simulated(12), x, resampling="rotation", **model)
    with pytest.warns(PermpipeWarning) as said:
        run(simulated(12), x, **model)
    (for_sets,) = [str(w.message) for w in said if "no set's p-value" in str(w.message)]
    assert for_sets.endswith("Only more samples can help.")
    assert [w.message for w in said if "rotat" in str(w.message)] == []


@pytest.mark.parametrize(
    "options",
    [
        {"moderate": {"trend": False}},
        {"covariates": np.arange(16.0) % 5},
        {"covariates": np.arange(16.0) % 5, "nuisance": "huh_jhun"},
        {"resampling": "rotation", "moderate": True, "strata": np.arange(16) % 2},
    ],
)
def test_drawn_rearrangements_follow_the_features_own_null(options):
    y = simulated(16)
    y.iloc[3, 5] = np.nan if "moderate" not in options else 8
    result = run(y, np.arange(16) >= 8, permutations=300, keep_null=True, **options)
    t = np.vstack([result.table["statistic"], result.null])
    df = 14 - ("covariates" in options) - ("strata" in options)
    df += min(result.info.get("df_prior", 0), 1e6)
    scores = abs(twin(t / np.sqrt(df + t * t)))
    np.testing.assert_allclose(abs(result.combined["statistic"]), scores[0], rtol=1e-4)
    np.testing.assert_allclose(result.combined["p"], (scores >= scores[0]).mean(axis=0))


def test_threads_order_and_memory_change_nothing(monkeypatch):
    y, x = simulated(30), np.arange(30) >= 15
    options = {"permutations": {"auto": True, "most": 16_000}, "adjust": "maxt"}
    first = run(y, x, **options)
    assert first.combined["p"][0] == 1 / 10_001
    monkeypatch.setattr("permpipe.multiplicity.sets.enrichment._KEPT_CELLS", 0)
    second = run(y[GENES[::-1]], x, threads=2, combine=["enrichment", "fisher"], **options)
    pd.testing.assert_frame_equal(first.combined, second.combined[:4], check_exact=True)


def test_leading_genes_are_those_up_to_the_peak_of_the_running_sum():
    y = simulated()
    result, r = run(y), pd.Series(correlations(y, [X])[0], GENES)
    for row in result.combined.itertuples():
        ordered = r.sort_values(ascending=row.direction == "down")
        inside = ordered.index.isin(SETS[row.set])
        steps = np.where(inside, abs(ordered) / abs(ordered[inside]).sum(), -1 / (~inside).sum())
        edge = ordered.index[: np.cumsum(steps).argmax() + 1]
        assert row.leading.split(", ") == [x for x in edge if x in SETS[row.set]]


def test_each_level_has_its_own_rows():
    y, x = simulated(18), np.repeat(["a", "b", "c"], [4, 5, 9])
    table = run(y, x, statistic="t", permutations=400, adjust="maxt").combined
    up = table[table["set"] == "up"].set_index("term")["p"]
    assert up["predictor: c vs a"] < 0.01 < up["predictor: b vs a"]


def test_a_gene_counts_once_by_its_brightest_probe():
    y = simulated()
    dim = y[GENES[:4]].iloc[::-1].reset_index(drop=True).add_prefix("dim_") - 3
    probes = pd.concat([dim, y.add_prefix("p_"), (y["G40"] + 5).rename("shared")], axis=1)
    symbols = [x.split("_")[-1].lower().replace("shared", "g1 /// g2") for x in probes]
    annotation = pd.DataFrame({"symbol": symbols}, probes.columns)
    options = PermutationOptions(combine="enrichment", sets=SETS)
    problem = PermutationProblem(probes, X, options, annotation=annotation)
    table, expected = solve(problem, options, 1).combined, run(y).combined
    pd.testing.assert_frame_equal(table.drop(columns="leading"), expected.drop(columns="leading"))
    assert "leaves out 5 of 65" in problem.notes[-1]
    repeated = y.join(dim.set_axis([f"{x}#2" for x in GENES[:4]], axis=1))
    pd.testing.assert_frame_equal(run(repeated).combined, expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sets": None}, "Name them under `sets`"),
        ({"statistic": "f"}, "has a sign and no unit"),
        ({"statistic": "sum"}, "has a sign and no unit"),
        ({"statistic": lambda y: y[:5].mean(axis=0)}, "one named statistic"),
        ({"alternative": {"G1": "less"}}, "one `alternative`"),
        ({"adjust": "kfwer", "k": 2}, "does not run across sets"),
        ({"sets": {"all": GENES, "two": GENES[:2]}}, "but there is none"),
        ({"y": simulated()[GENES[:12]]}, "at least 20, not 12"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        run(**{"y": simulated()} | options)


def test_members_that_are_not_found_are_counted_and_warned_of():
    absent = [f"X{i}" for i in range(40)]
    with pytest.warns(PermpipeWarning, match=r"40 of 48 members of `sets` \(83%\)"):
        run(simulated(), sets={"a": GENES[:8] + absent}, combine="fisher")
    with pytest.warns(PermpipeWarning, match="three quarters .* in 1 set: 'thin'"):
        table = run(simulated(), sets=SETS | {"thin": ["G1", *absent[:9]], "none": "X1"}).combined
    assert table["not_found"].tolist() == [0, 0, 0, 0, 0.9, 1]
    assert table["note"][4:].tolist() == ["fewer than 3 genes", "no tested feature"]


def test_exact_spelling_comes_first_and_numbered_probes_are_no_entrez_ids():
    fly = GeneSets({"s": ["Dl", "ADH"]}, ["dl", "Dl", "Adh"], ["dl", "Dl", "Adh"], None)
    assert fly.features == {"Dl": ("Dl",), "ADH": ("Adh",)}
    probes = ["1", "2", "3", "4"]
    annotation = pd.DataFrame({"entrez": ["3", "700 /// 2", "800", None]}, probes)
    by_entrez = GeneSets({"s": ["2", "3", "800"]}, probes, probes, annotation)
    assert by_entrez.features == {"2": ("2",), "3": ("1",), "800": ("3",)}
    assert "taken as Entrez ids" in by_entrez.warnings[0]
    assert GeneSets({"s": probes}, probes, probes, annotation).features["3"] == ("3",)


def of_case(case, **keys):
    tree = read_yaml(CASES / case / "config.yaml")[0]
    (entry,) = tree["analyses"].values()
    entry |= keys
    config = Config(tree, CASES / case, "config.yaml").checked()
    (analysis,) = config.analyses.values()
    problem = analysis.prepare(analysis.study(normalized(config), {}))
    return solve(problem, analysis, 1).combined, " ".join(problem.notes)


def test_symbols_match_in_any_letter_case():
    table, notes = of_case("set-mostly-unmatched", combine=["fisher", "enrichment"])
    assert table["size"].tolist() == [21, 21]
    np.testing.assert_allclose(table["p"], 2 / 924)
    assert "20 of them in another letter case" in notes


def test_sets_of_entrez_ids_equal_those_of_symbols():
    table, notes = of_case("gmt-entrez")
    assert table["size"].tolist() == [10, 12, 8]
    np.testing.assert_allclose(table["p"], [2 / 252, 0.3095, 0.7778], atol=5e-5)
    assert "by Entrez id" in notes
    by_id, by_symbol = (
        of_case("gmt-entrez", combine="enrichment", sets=f"sets.{x}.gmt")[0]
        for x in ("entrez", "symbols")
    )
    pd.testing.assert_frame_equal(by_id, by_symbol)
