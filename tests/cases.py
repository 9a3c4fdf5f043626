"""The simulated cases of tests/data/cases, read and run in this process."""

from permpipe.init.starter import config_for
from permpipe.workflow.check import findings
from permpipe.workflow.config import Config
from permpipe.workflow.planner import Planner
from permpipe.workflow.yaml_text import read_yaml
from tests.support import DATA

CASES = DATA / "cases"


def config_of(case, name="config.yaml", **keys):
    """`keys` are added to each dataset."""
    tree = read_yaml(CASES / case / name)[0]
    tree["datasets"] = {x: entry | keys for x, entry in tree["datasets"].items()}
    return Config(tree, CASES / case, name).checked()


def started(file, folder, **choices):
    """The config that `init` writes, and its text."""
    text = config_for(CASES / file, folder, **choices)
    (folder / "config.yaml").write_text(text, encoding="utf-8")
    return Config.read(folder / "config.yaml"), text


def raw(config, name=None):
    return config.sources[name or next(iter(config.sources))].read(1)


def normalized(config, name=None):
    return config.sources[name or next(iter(config.sources))].normalized(raw(config, name))


def warnings_of(table):
    return tuple(x for x in table.notices if x.level == "warning")


def sizes(dataset, column):
    return dataset.sheet[column].value_counts().to_dict()


def checked(config, folder):
    """All that `permpipe check` says, by kind."""
    said = {"title": "", "note": "", "warning": "", "error": ""}
    for kind, text in findings(Planner(config, folder / "unused"), 1):
        said[kind] += text + "\n"
    return said
