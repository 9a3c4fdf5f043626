"""The pages in headless Chromium, against the Parquet files."""

import io
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from selenium.webdriver import Keys
from selenium.webdriver.common.by import By

from permpipe.report.tables import number_text
from tests.report.pages import HOSTILE, LEVELS, Page

GROUPS, PAIRS, SITES, DEATH = (
    f"#analysis-{x} .explorer" for x in ("groups", "pairs", "sites", "death")
)
VOLCANO, DETAIL = f"{GROUPS} .overview", f"{GROUPS} .detail"


def results(study, analysis):
    return study.table("d", analysis).set_index("feature")


def measured(study):
    """The sheet, with a column for each feature."""
    sheet = pd.read_parquet(study.out / "d/samples.parquet").set_index("sample")
    return sheet.join(pd.read_parquet(study.out / "d/normalized.parquet").set_index("feature").T)


def marks(chart, kind="points"):
    return [layer for layer in chart["layers"] if layer["mark"] == kind]


def test_every_figure_is_drawn_and_users_text_stays_text(page):
    page.draw_all()
    assert (
        len(page.all(".chart:not([hidden])")) == len(page.all(".drawing > :is(svg, canvas)")) > 30
    )
    assert page.all("main :is(b, i, u, img)") == []
    assert set(HOSTILE) <= {row["feature"] for row in page.rows(GROUPS)}
    assert f"higher in {LEVELS[0]}" in page.one("#answers").text


def test_the_table_shows_the_stored_numbers_and_sorts(page, study):
    table = results(study, "groups")
    for row in page.rows(GROUPS):
        for name in ("n", "effect", "effect_lower", "statistic", "p", "p_bh", "p_parametric"):
            # The page holds eight digits, so a value that ends in a 5 may round either way.
            stored = table.loc[row["feature"], name]
            assert row[name] in {number_text(stored * x) for x in (1 - 1e-8, 1 + 1e-8)}
    head = page.one(f"{GROUPS} thead").find_element(By.XPATH, ".//button[.='statistic']")
    rising = table["statistic"].dropna().sort_values().index.tolist()
    head.click()
    assert [row["feature"] for row in page.rows(GROUPS)] == rising[:10]
    head.click()
    page.one(f"{GROUPS} .paging button + button").click()
    assert [row["feature"] for row in page.rows(GROUPS)] == rising[::-1][10:20]


def test_a_search_finds_any_feature_and_shows_its_values(page, study):
    page.one(f"{GROUPS} th:last-child button").click()  # an exact name leads in any order
    page.type(f"{GROUPS} [name=search]", "gene25")
    assert [row["symbol"] for row in page.rows(GROUPS)][:1] == ["GENE25"]
    chart, data = page.chart(DETAIL, "GENE25 (probe_25)"), measured(study)
    for level, layer in zip(LEVELS, marks(chart), strict=True):
        np.testing.assert_allclose(layer["y"], data.loc[data["group"] == level, "probe_25"], 1e-7)
    row = results(study, "groups").loc["probe_25"]
    assert (
        f"(95% interval {row['effect_lower']:.3g} to {row['effect_upper']:.3g})"
        in chart["subtitle"]
    )
    page.type(f"{GROUPS} [name=search]", "probe_9, GENE299")
    assert {row["feature"] for row in page.rows(GROUPS)} == {"probe_9", "probe_299"}
    page.type(f"{GROUPS} [name=search]", "GENE299")
    assert "Not tested: constant" in page.chart(DETAIL, "GENE299")["subtitle"]


def test_filters_download_what_is_shown_and_nothing_runs_in_a_spreadsheet(page, study):
    page.type(f"{GROUPS} [name=p]", "0.05")
    page.type(f"{GROUPS} [name=effect]", "1.5")
    table = results(study, "groups").query("p_bh <= 0.05 and abs(effect) >= 1.5")
    assert page.one(f"{GROUPS} output").text == f"1–10 of {len(table)}"
    saved = pd.read_csv(
        io.BytesIO(page.download(f"{GROUPS} [name=csv]", ".csv")), index_col="feature"
    )
    escaped = {"=1+1": "'=1+1", 'a;=cmd, "b"': 'a;\'=cmd, "b"'}
    assert sorted(saved.index) == sorted(table.rename(escaped).index)
    numbers = table.select_dtypes("number").rename(escaped)
    np.testing.assert_allclose(saved.loc[numbers.index, numbers.columns], numbers, rtol=1e-7)


def test_the_volcano_names_a_point_and_a_click_shows_it(page, study):
    table, chart = results(study, "groups"), page.chart(VOLCANO)
    assert chart["x"]["title"] == f"log2 fold change, {LEVELS[1]} vs {LEVELS[0]}"
    found = table[table["p_bh"] <= 0.05]
    for layer, level, rows in zip(
        marks(chart)[1:3], LEVELS, (found["effect"] < 0, found["effect"] > 0), strict=True
    ):
        assert layer["label"] == f"higher in {level} ({rows.sum()})"
        np.testing.assert_allclose(sorted(layer["x"]), sorted(found["effect"][rows]), 1e-7)
    name = table["effect"].idxmin()
    tooltip = page.point_at(VOLCANO, table["effect"][name], -np.log10(table["p"][name]), click=True)
    assert tooltip.startswith(f"{name}\n") and f"higher in {LEVELS[0]}" in tooltip
    assert page.chart(DETAIL, name)["title"] == name == page.one(f"{GROUPS} .chosen td").text
    means = measured(study)[table.dropna(subset="p").index].mean()
    drawn = [x for layer in marks(page.chart(f"{VOLCANO} + .overview"))[:3] for x in layer["x"]]
    np.testing.assert_allclose(sorted(drawn), sorted(means), 1e-7)


def test_labels_are_saved_in_svg_and_png(page):
    page.type(f"{GROUPS} [name=label]", "gene77 constructor")
    drawing = ElementTree.fromstring(page.download(f"{VOLCANO} [name=svg]", ".svg"))
    assert {"GENE77", "constructor", f"← higher in {LEVELS[0]}"} <= set(drawing.itertext())
    picture = page.download(f"{DETAIL} [name=png]", ".png")
    assert picture.startswith(b"\x89PNG") and int.from_bytes(picture[16:20]) > 1200


def test_a_row_is_chosen_by_keyboard_and_its_pairs_are_joined(page, study):
    features = f"{PAIRS}:has(.overview)"
    page.type(f"{features} [name=search]", "GENE1")
    page.one(f"{features} tbody tr:nth-child(2) button").send_keys(Keys.ENTER)
    name = page.rows(features)[1]["feature"]
    (lines,) = (x for x in page.chart(f"{features} .detail", name)["layers"] if x.get("joins"))
    pairs = measured(study).pivot(index="patient", columns="group", values=name)[LEVELS]
    np.testing.assert_allclose(
        sorted(zip(lines["y"], lines["y2"], strict=True)), sorted(pairs.to_numpy().tolist()), 1e-7
    )


def test_each_term_has_its_own_volcano(page, study):
    page.select(f"{SITES} [name=term]", term := "site: south vs west")
    assert {row["term"] for row in page.rows(SITES)} == {term}
    chart = page.chart(f"{SITES} .overview")
    assert chart["x"]["title"] == "log2 fold change, south vs west"
    means = measured(study).drop(columns="probe_299").groupby("site").mean(numeric_only=True)
    drawn = [x for layer in marks(chart)[:3] for x in layer["x"]]
    np.testing.assert_allclose(
        sorted(drawn), sorted(means.loc["south"] - means.loc["west"]), 1e-6, 1e-9
    )


def test_a_survival_row_shows_its_curves(page, study):
    page.one(f"{DEATH} tbody tr:nth-child(3)").click()
    row = page.rows(DEATH)[2]
    assert row["hazard_ratio"] == number_text(
        np.exp(results(study, "death")["effect"][row["feature"]])
    )
    curves = study.table("d", "death", "kaplan_meier").groupby("feature").get_group(row["feature"])
    drawn = marks(page.chart(f"{DEATH} .detail", row["feature"]), "line")
    for layer, (_, curve) in zip(drawn, curves.groupby("group", sort=False), strict=True):
        np.testing.assert_allclose(layer["y"][1:], curve["survival"], 1e-7)
    numbers = page.all(f"{DEATH} .detail .mark-text.role-mark")[-1].rect
    assert (
        page.all(f"{DEATH} .detail .role-legend")[0].rect["y"] >= numbers["y"] + numbers["height"]
    )


def test_the_components_are_recoloured_and_name_their_samples(page, study):
    data = measured(study)
    values = data[results(study, "groups").index]
    left, singular, _ = np.linalg.svd((values - values.mean()).fillna(0), full_matrices=False)
    page.select(".components [name=colour]", "site")
    layers = marks(page.chart(".components .chart", "site"))
    assert [x["label"] for x in layers] == ["west (8)", "north (8)", "south (8)"]
    np.testing.assert_allclose(
        np.abs(layers[0]["x"]), abs(left[data["site"] == "west", 0]) * singular[0], 1e-6
    )
    page.select(".components [name=colour]", "age")
    (layer,) = marks(page.chart(".components .chart", "age"))
    at = np.argmax(layer["y"])
    tooltip = page.point_at(".components .chart", layer["x"][at], layer["y"][at])
    assert tooltip == f"{data.index[at]}\nage: {data['age'].iloc[at]}"
    goes_with = {row["column"]: row["goes with"] for row in page.rows(".components + .data")}
    assert (goes_with["site"], goes_with["group"], goes_with["months"]) == ("PC1", "PC2", "")


def test_the_upset_figure_counts_the_stored_overlap(page, study):
    calls = pd.read_parquet(study.out / "d/overlap.parquet").set_index("feature")
    found = calls.drop(columns="symbol").fillna(0) != 0
    sizes = found[found.any(axis=1)].value_counts().tolist()
    (numbers,) = marks(page.chart("#overlap .chart"), "text")
    assert numbers["text"] == [str(x) for x in sizes]
    both = found.index[found["groups"] & found["pairs"]]
    chart = page.chart("#overlap .of-3 .chart:nth-child(2)")
    assert (chart["x"]["title"], chart["y"]["title"]) == ("groups", "pairs")
    drawn = marks(chart)[-1]
    assert drawn["label"] == f"both ({len(both)})"
    np.testing.assert_allclose(drawn["y"], results(study, "pairs").loc[both, "effect"], 1e-7)


@pytest.fixture
def phone_without_scripts(browser):
    size = {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    yield browser
    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    browser.get("about:blank")


def test_without_scripts_the_answers_and_top_rows_show(phone_without_scripts, study):
    browser = phone_without_scripts
    browser.get((study.out / "index.html").as_uri())
    browser.find_element(By.LINK_TEXT, "groups").click()
    page = Page(browser, study.out / "d/report.html")
    assert page.all("input") == []
    text = page.one("main").text
    for analysis in study.status()["datasets"]["d"]["analyses"].values():
        assert analysis["headline"] in text
        assert [text.count(x.replace("`", "")) for x in analysis["warnings"]] == [1] * len(
            analysis["warnings"]
        )
    assert page.rows(GROUPS)[0]["feature"] == results(study, "groups")["statistic"].idxmax()
    assert page.run("return document.documentElement.scrollWidth") == 360


def test_the_example_opens(browser, example):
    for name in ("leukaemia", "simulated_swabs"):
        page = Page(browser, example.out / name / "report.html").visit()
        page.draw_all()
        assert (
            len(page.all(".drawing > :is(svg, canvas)"))
            == len(page.all(".chart:not([hidden])"))
            > 4
        )
        page.assert_quiet()
