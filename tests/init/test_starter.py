import numpy as np
import pandas as pd
import pytest
import yaml

from permpipe import cli
from permpipe.data.sources import MatrixSource
from permpipe.errors import InputError
from permpipe.init.starter import config_for
from permpipe.workflow.config import Config
from tests.cases import checked
from tests.cases import started as started_from
from tests.chips import Chip
from tests.inline import run_inline


def started(project, file):
    """The config that is written for a file, once it has run."""
    project.config.write_text(config_for(file, project.folder))
    rules = {"ingest", "normalize", "permute", "sweep", "pool", "adjust"}
    ran = {step.rule for step in run_inline(project.config, project.out, rules)}
    config = yaml.safe_load(project.config.read_text())
    assert ran == (rules - {"sweep"} if "analyses" in config else {"ingest", "normalize"})
    return *config["datasets"].values(), config.get("analyses", {}).get("groups")


def test_a_matrix_finds_its_sheet_and_groups(project):
    project.simulate(features=120, sizes=(4, 4, 1), folder="my data")
    dataset, analysis = started(project, project.folder / "my data" / "matrix.tsv")
    assert dataset["samples"] == "my data/samples.csv"
    assert (analysis["group"], analysis["where"]) == ("group", {"group": ["a", "b"]})
    assert "#   group: a (4), b (4), c (1)" in project.config.read_text()


def test_a_table_with_awkward_names(project, save):
    rows = (f"{at},{['yes', 'no'][at % 2]},{at * 7 % 11}\n" for at in range(10))
    dataset, analysis = started(project, save("patient,arm: #1,x\n" + "".join(rows), "1 é.csv"))
    assert (dataset["table"], analysis["predictor"]) == ("1 é.csv", "arm: #1")


def test_arrays_with_no_groups(project, save):
    chip = Chip()
    for at in range(2):
        path = save(chip.xda(chip.scan(at)), f"cel/{at}.CEL")
    with pytest.raises(InputError, match="needs the CDF file of the chip Sim1"):
        config_for(path, project.folder)
    save(chip.binary_cdf(), "cel/Sim1.cdf")
    assert started(project, path) == ({"cel": "cel", "cdf": "cel/Sim1.cdf"}, None)


@pytest.mark.parametrize(
    ("name", "kind", "line"),
    [
        ("geo/GDS100.soft.txt.gz", "matrix", "group: protocol"),
        ("messy/expres_AvsB.csv2", "matrix", "# samples:"),
        ("serology/nhanes_2011_toxo_traits.csv", "table", "predictor: toxo_igg"),
        ("geo/GSE55942_series_matrix.txt", "matrix", '    formula: "~ title_1 * title_2"'),
        ("messy/GSE100924_normalized.Filtered.Data.csv", "matrix", "    contrasts: pairwise"),
        ("agreement/DCLHb.csv", "table", "# analyses:"),
        ("agreement/PEFR.csv", "table", "rater: meth"),
        ("pcr/nba_ct.csv", "tests", "method: duration"),
        ("pcr/safer_test_data.csv", "tests", "result: pcr_result"),
        ("serology/milieu_interieur_cmv.csv", "table", "method: contamination"),
    ],
)
def test_public_files(shared, tmp_path, name, kind, line):
    text = config_for(shared / name, tmp_path)
    assert f"    {kind}: " in text
    assert line in text
    assert ("\nanalyses:" in text) == (kind != "tests" and not line.startswith("#"))


def test_the_platforms_table_is_taken_and_the_control_is_the_reference(shared, tmp_path):
    (matrix := tmp_path / "GDS507.soft.gz").symlink_to(shared / "geo/GDS507.soft.gz")
    (tmp_path / "GPL970.annot.gz").symlink_to(shared / "geo/GPL97.annot.gz")
    assert "    annotation:" not in config_for(matrix, tmp_path)
    (tmp_path / "GPL970.annot.gz").rename(tmp_path / "GPL97.annot.gz")
    config = yaml.safe_load(config_for(matrix, tmp_path))
    assert config["datasets"]["GDS507"]["annotation"] == "GPL97.annot.gz"
    assert config["analyses"]["groups"]["reference"] == "normal"


def design(project, save, sheet, features=120, **choices):
    """The analysis and the comments for a simulated matrix with this sheet."""
    ids = [line.split(",")[0] for line in sheet.splitlines()[1:]]
    values = np.random.default_rng(0).normal(8, 1, (features, len(ids))).round(2)
    pd.DataFrame(values, columns=ids).rename(index="g{}".format).to_csv(project.folder / "m.csv")
    sheet_file = save(sheet, "other/list.csv")
    text = config_for(project.folder / "m.csv", project.folder, sheet_file, **choices)
    project.config.write_text(text)
    assert checked(Config.read(project.config), project.folder)["error"] == ""
    return yaml.safe_load(text).get("analyses", {}).get("groups"), text.replace("\n# ", " ")


def test_features_that_the_filter_drops_are_not_pooled_over(project, save):
    counts = np.random.default_rng(0).poisson([[200]] * 30 + [[1]] * 90, (120, 6))
    pd.DataFrame(counts, columns=list("stuvwx")).rename(index="g{}".format).to_csv(
        save("", "m.csv")
    )
    save("id,arm\ns,a\nt,a\nu,a\nv,b\nw,b\nx,b\n", "samples.csv")
    text = config_for(project.folder / "m.csv", project.folder)
    assert "method: tmm" in text
    assert "method: permutation" in text


def test_pairs_are_strata(project, save):
    rows = "".join(f"s{at},p{at // 2},{'ab'[at % 2]}\n" for at in range(7))
    analysis, text = design(project, save, f"sample,donor,arm\n{rows}")
    assert (analysis["method"], analysis["strata"]) == ("null_f", "donor")
    assert "3 pairs" in text
    assert "'p3'" in text


def test_a_tie_is_a_question_and_group_settles_it(project, save):
    rows = "".join(f"s{at},{'ab'[at % 2]},{'xy'[at > 2]},{'FM'[at // 2 % 2]}\n" for at in range(8))
    sheet = f"sample,treatment,genotype,sex\n{rows}"
    analysis, text = design(project, save, sheet)
    assert (analysis, "Which column holds the groups" in text) == (None, True)
    assert design(project, save, sheet, group="Sex")[0]["group"] == "sex"
    with pytest.raises(InputError, match=r"`--group`.*Did you mean 'genotype'"):
        design(project, save, sheet, group="genotyp")


def test_two_against_two(project, save):
    analysis, _ = design(project, save, "id,arm\ns,a\nt,a\nu,b\nv,b\n")
    assert (analysis["method"], analysis["moderate"], analysis["permutations"]) == (
        "null_f",
        True,
        "auto",
    )
    assert "moderate" not in design(project, save, "id,arm\ns,a\nt,a\nu,b\nv,b\n", features=99)[0]


def test_the_command_takes_a_sheet_and_a_group(project, save):
    project.simulate(folder="in")
    sheet = (project.folder / "in/samples.csv").rename(project.folder / "list.csv")
    cli.init(project.folder / "out", project.folder / "in/matrix.tsv", sheet, "GROUP")
    config = yaml.safe_load((project.folder / "out/config.yaml").read_text())
    assert config["datasets"]["matrix"]["samples"] == "../list.csv"
    assert config["analyses"]["groups"]["predictor"] == "group"
    with pytest.raises(InputError, match="Name it with `--from`"):
        cli.init(project.folder / "other", None, None, "group")


def written(file, **choices):
    """The dataset, the analyses and the comments, of a config that passes `check`."""
    config, text = started_from(file, file.parent, **choices)
    assert checked(config, file.parent)["error"] == ""
    tree = yaml.safe_load(text)
    return *tree["datasets"].values(), tree.get("analyses"), text.replace("\n# ", " ")


def test_a_data_dictionary_is_no_sample_sheet(save):
    save(
        "Variable / Field Name,Form\nrecord_id,f\narm,f\nheight,f\nweight,f\nsbp,f\n", "fields.csv"
    )
    rows = "".join(f"{at},{at % 2},{160 + at},{70 - at},{at * 7 % 11}\n" for at in range(12))
    dataset, analyses, _ = written(save(f"record_id,arm,height,weight,sbp\n{rows}"))
    assert (dataset, analyses["groups"]["predictor"]) == ({"table": "file.csv"}, "arm")


def test_codes_and_quality_controls_are_not_tested(save):
    arms = [("drug", 54), ("placebo", 0), ("QC", 9)] * 4
    rows = "".join(f"{at},{x},{n},{n // 54},{at * 7 % 11}\n" for at, (x, n) in enumerate(arms))
    analysis = written(save(f"Idx,TRTP,TRTPN,active,x\n{rows}"))[1]["groups"]
    assert analysis["where"] == {"TRTP": ["drug", "placebo"]}
    assert analysis["features"] == ["x"]


def test_a_workbook_with_an_explanation_and_its_own_sheet(project):
    project.simulate()
    with pd.ExcelWriter(path := project.folder / "study.xlsx") as book:
        pd.DataFrame({"a": ["some", "words"], "b": "more"}).to_excel(book, sheet_name="Read me")
        for title, name in (("samples", "samples.csv"), ("values", "matrix.tsv")):
            table = pd.read_csv(project.folder / name, sep=None, engine="python", dtype=str)
            table.to_excel(book, sheet_name=title, index=False)
    dataset, analyses, _ = written(path)
    assert (dataset["format"], dataset["samples_format"]) == (
        {"sheet": "values"},
        {"sheet": "samples"},
    )
    assert analyses["groups"]["predictor"] == "group"


def test_the_sheet_of_just_these_samples_is_preferred(project, save):
    project.simulate()
    sheet = (project.folder / "samples.csv").read_text()
    save(sheet + "00099,a,50\n", "all_samples.csv")
    assert written(project.folder / "matrix.tsv")[0]["samples"] == "samples.csv"


def test_olinks_controls_on_each_plate(save):
    wells = [(f"s{at}", at % 2, "SAMPLE", "ab"[at // 3]) for at in range(6)]
    wells += [("CONTROL_AS", plate, "CONTROL", "") for plate in (0, 1)]
    wells += [("w9", 0, "PLATE_CONTROL", "")]
    rows = "".join(
        f"{well},{kind},p{plate},{group},OID{assay},A{assay},{(at + 1) * (assay + 3) % 11}\n"
        for at, (well, plate, kind, group) in enumerate(wells)
        for assay in range(3)
    )
    file = save(f"SampleID,SampleType,PlateID,Treatment,OlinkID,Assay,NPX\n{rows}")
    dataset = written(file)[0]
    assert dataset["long"] == {"sample": "SampleID", "feature": "Assay", "value": "NPX"}
    assert MatrixSource(**dataset | {"matrix": file}).read(1).values.shape == (6, 3)


def test_values_per_million_keep_their_zeros(save):
    values = np.random.default_rng(0).lognormal(0, 2, (200, 4)) * (np.arange(200) % 3 > 0)[:, None]
    frame = pd.DataFrame(values / values.sum(0) * 1e6, columns=list("stuv"))
    file = save(frame.rename(index="g{}".format).to_csv(index_label="gene"))
    assert written(file)[0]["normalize"] == {"log2": True, "floor": 1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("R.Condition,PG.Genes,F.PeakArea\nc,g,1\nc,g,2\n", "each precursor or fragment"),
        (
            "Peptide,Replicate,Ion,Area\np,s,y1,1\np,s,y2,2\nq,s,y1,3\n",
            r"differ in 'Ion'.*`datasets: {data: {matrix: file.csv, long: {sample: Replicate",
        ),
    ],
)
def test_reports_with_several_rows_for_a_value(save, text, message):
    file = save(text)
    with pytest.raises(InputError, match=message):
        config_for(file, file.parent)


@pytest.mark.parametrize(
    ("name", "last_row", "asks_for_a_key"),
    [("m.csv", "g9,1,2,oops", True), ("`format`.csv", "g9,1,2", False)],
)
def test_a_config_is_offered_only_where_the_fix_is_a_key(save, name, last_row, asks_for_a_key):
    rows = "".join(f"g{at},{at}.5,2,3\n" for at in range(9))
    matrix = save(f"gene,a,b,c\n{rows}{last_row}\n", name)
    sheet = save("id,arm\na,x\nb,x\nc,y\n", "sheet.csv")
    with pytest.raises(InputError, match="line 11") as caught:
        config_for(matrix, matrix.parent, sheet)
    assert ("A config to start from" in str(caught.value)) == asks_for_a_key


def test_a_key_is_added_only_where_the_error_is_about_it(save):
    matrix = save("gene,a,b,c\ng1,1,2,3\ng2,2,<1,4\ng3,5,6,7\n", "m.csv")
    sheet = save("id,arm\na,x\nb,x\nc,y\n", "sheet.csv")
    assert "beyond_limit: tied" in config_for(matrix, matrix.parent, sheet)
    # The name of this file stands in the error about the absent sample.
    named = matrix.rename(matrix.with_name("`beyond_limit`.csv"))
    named.write_text("gene,a,b,c\ng1,1,2,3\ng2,2,1,4\ng3,5,6,7\n")
    sheet.write_text("id,arm\na,x\nb,x\nc,y\nd,y\n")
    text = config_for(named, named.parent, sheet)
    assert "absent_samples: skip" in text
    assert "beyond_limit: tied" not in text
