import pytest
import yaml

from permpipe.errors import InputError
from permpipe.workflow.starter import config_for
from tests.formats.chips import Chip
from tests.inline import run_inline


def started(project, file):
    """The config that is written for a file, once it has run."""
    project.config.write_text(config_for(file, project.folder))
    rules = {"ingest", "normalize", "permute", "pool", "adjust"}
    ran = {step.rule for step in run_inline(project.config, project.out, rules)}
    config = yaml.safe_load(project.config.read_text())
    assert ran == (rules if "analyses" in config else {"ingest", "normalize"})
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
    with pytest.raises(InputError, match="needs the chip's CDF"):
        config_for(path, project.folder)
    save(chip.binary_cdf(), "cel/Sim1.cdf")
    assert started(project, path) == ({"cel": "cel", "cdf": "cel/Sim1.cdf"}, None)


@pytest.mark.parametrize(
    ("name", "kind", "line"),
    [
        ("geo/GDS100.soft.txt.gz", "matrix", "group: protocol"),
        ("messy/expres_AvsB.csv2", "matrix", "# samples:"),
        ("serology/nhanes_2011_toxo_traits.csv", "table", "predictor: toxo_igg"),
        ("agreement/DCLHb.csv", "table", "# analyses:"),
    ],
)
def test_public_files(shared, tmp_path, name, kind, line):
    text = config_for(shared / name, tmp_path)
    assert f"    {kind}: " in text
    assert line in text
