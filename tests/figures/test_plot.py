"""What `.plot()` draws, against the result's tables."""

import io
import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from permpipe import InputError, permutation_test, read_results, survival_test
from permpipe.figures.style import COLOURS, GREY, RED
from permpipe.workflow.checkpoints import write_result
from tests.support import DATA

pytestmark = pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")
COHORT = pd.read_csv(DATA / "survival" / "cohort.csv")
ODD_NAME = "$\\oops{$"


@pytest.fixture(params=["made", "stored"])
def obtained(request, tmp_path):
    """A result as a function returns it, or as `read_results` does."""

    def stored(result):
        write_result(tmp_path, result, {})
        return read_results(tmp_path)

    return stored if request.param == "stored" else lambda result: result


def two_groups(size=8, **options):
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(2 * size, 60))).add_prefix("g")
    y.iloc[size:, :6] += [5, 4, 3, 3, -4, -6]
    y["g59"] = 1.0  # cannot be tested
    y = y.rename(columns={"g0": ODD_NAME})
    return permutation_test(y, np.repeat(["a", "b"], size), permutations=2000, **options)


def heights(axes):
    return [bar.get_height() for bar in axes.patches]


def legend(axes):
    return [text.get_text() for text in axes.get_legend().texts]


def test_the_histogram_counts_the_p_values(obtained):
    result = obtained(two_groups())
    figure, p = result.plot(), result.table["p"].dropna()
    assert isinstance(figure, Figure)
    axes = figure.axes[0]
    assert heights(axes) == [((p > x / 20) & (p <= (x + 1) / 20)).sum() for x in range(20)]
    assert [bar.get_x() for bar in axes.patches] == pytest.approx(np.arange(20) / 20)
    assert axes.lines[0].get_ydata()[0] == 59 / 20


def test_a_coarse_grid_of_p_gets_one_bar_for_each_value():
    result = two_groups(size=3)
    tenths = (10 * result.table["p"]).round()
    assert heights(result.plot().axes[0]) == [(tenths == x).sum() for x in range(1, 11)]


def test_each_adjustment_is_drawn_against_the_raw_p(obtained):
    result = obtained(two_groups(adjust=["holm", "bh"], alpha=0.1))
    axes, tested = result.plot().axes[1], result.table.dropna(subset="p")
    assert legend(axes) == ["p_holm", "p_bh"]
    for dots, column in zip(axes.collections, legend(axes), strict=True):
        np.testing.assert_allclose(dots.get_offsets(), -np.log10(tested[["p", column]]))
    assert axes.lines[0].get_ydata()[0] == 1


def test_the_volcano_has_each_effect_and_colours_the_discoveries(obtained):
    result = obtained(two_groups())
    axes, tested = result.plot().axes[2], result.table.dropna(subset="p")
    found = tested["p_bh"] <= 0.05
    assert set(np.sign(tested["effect"][found])) == {-1, 1}
    parts = {GREY: tested[~found], RED: tested[found]}
    for dots, (colour, rows) in zip(axes.collections, parts.items(), strict=True):
        np.testing.assert_allclose(dots.get_offsets(), np.c_[rows["effect"], -np.log10(rows["p"])])
        assert to_hex(dots.get_facecolor()[0]) == colour.lower()
    assert not axes.xaxis_inverted()
    assert not axes.yaxis_inverted()
    assert (axes.get_xlabel(), legend(axes)) == ("effect", ["p_bh ≤ 0.05"])


def test_a_features_null_is_drawn_with_its_observed_value(obtained):
    result = obtained(two_groups())
    figure = result.plot(ODD_NAME)
    (axes,), bins = figure.axes, result.tables["null_histograms"].set_index("feature").loc[ODD_NAME]
    assert heights(axes) == bins["count"].tolist()
    assert [bar.get_x() for bar in axes.patches] == pytest.approx(bins["left"].tolist())
    assert axes.lines[0].get_xdata()[0] == pytest.approx(result.table["statistic"][0])
    assert axes.get_title() == ODD_NAME
    figure.savefig(io.BytesIO())  # which fails if the name is read as mathematics
    with pytest.raises(InputError, match="No null distribution of 'g59' was kept"):
        result.plot("g59")


def test_features_of_one_name_get_a_null_each():
    y = COHORT[["marker", "age"]].set_axis(["x", "x"], axis=1)
    result = permutation_test(y, COHORT["arm"], permutations=99)
    observed = sorted(axes.lines[0].get_xdata()[0] for axes in result.plot("x").axes)
    assert observed == pytest.approx(sorted(result.table["statistic"]))


def survival(y=COHORT[["arm", "marker"]]):
    return survival_test(y, COHORT["untied"], COHORT["status"], permutations=99)


def test_survival_curves_come_with_their_ticks_and_numbers_at_risk(obtained):
    result = obtained(survival())
    (axes,), curves = result.plot("arm").axes, result.tables["kaplan_meier"]
    assert legend(axes) == ["control", "drug"]
    at_risk = ["at risk"]
    for i, name in enumerate(legend(axes)):
        own = curves.query("feature == 'arm' and group == @name")[["time", "survival", "censored"]]
        line, steps = axes.lines[i], own[["time", "survival"]]
        np.testing.assert_array_equal(line.get_xydata(), np.r_[[[0, 1]], steps])
        assert (line.get_drawstyle(), line.get_color()) == ("steps-post", COLOURS[i])
        np.testing.assert_array_equal(axes.collections[i].get_offsets(), steps[own["censored"] > 0])
        times = COHORT["untied"][COHORT["arm"] == name]
        at_risk += [name, *(str((times >= tick).sum()) for tick in axes.get_xticks())]
    assert [text.get_text() for text in axes.texts] == at_risk
    with pytest.raises(InputError, match="Did you mean 'marker'"):
        result.plot("markr")


def test_survival_draws_its_six_top_features():
    result = survival(np.random.default_rng(0).normal(size=(len(COHORT), 9)))
    top = result.table.sort_values(["p", "statistic"], ascending=[True, False])[:6]
    titles = [f"{x.feature}\np = {x.p:.2g}" for x in top.itertuples()]
    assert [axes.get_title() for axes in result.plot().axes] == titles
    assert result.plot(3).axes[0].get_title().startswith("3\n")


def test_the_curves_of_features_of_one_name_are_not_mixed():
    result = survival(COHORT[["marker", "age", "arm"]].set_axis(["x", "x", "arm"], axis=1))
    assert [axes.get_title().split()[0] for axes in result.plot().axes] == ["arm"]


def test_a_result_with_nothing_tested_has_an_empty_histogram():
    (axes,) = survival(np.ones(len(COHORT))).plot().axes
    assert heights(axes) == [0] * 20


def test_plotting_leaves_matplotlibs_settings_alone():
    two_groups().plot()
    assert matplotlib.rcParams["text.parse_math"]


def test_only_plotting_loads_matplotlib():
    code = "import sys, permpipe.workflow.steps.report; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
