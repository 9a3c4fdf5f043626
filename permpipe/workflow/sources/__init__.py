"""The kinds of dataset, each by the config key that marks it."""

from importlib import import_module

from permpipe.workflow.sources.base import Source

SOURCES = {
    "matrix": "MatrixSource",
    "cel": "CelSource",
    "table": "TableSource",
    "tests": "TestsSource",
}


def source_class(key: str) -> type[Source]:
    found: type[Source] = getattr(import_module(f"{__name__}.{key}"), SOURCES[key])
    return found
