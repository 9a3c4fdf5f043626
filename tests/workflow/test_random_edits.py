"""Whatever is edited, and whatever the folder held before, a rerun equals a fresh run."""

import json
import random
import shutil
from typing import get_args

import pytest
from pydantic import BaseModel

from permpipe.data.sources import SOURCES, MergedTables
from permpipe.errors import InputError
from permpipe.methods import METHODS, analysis_class
from permpipe.workflow.config import Config, Top
from permpipe.workflow.steps import RULES
from tests.inline import run_inline
from tests.support import Project, published
from tests.workflow.edits import STUDIES
from tests.workflow.simulated_inputs import write_inputs

# Reports take most of a small run's time, and only show the results.
STEPS = set(RULES) - {"report", "publish"}
# Keys that have one value, or none, that a config may give.
FIXED = {
    "Across.reference_source",
    "Auto.auto",
    "Duration.features",
    "MergedTables.normalize",
    "Meta.features",
    "Meta.where",
    "Normalize.reference_source",
    "Survival.moderate",
}


def keys_of(annotation):
    """`Model.key` for every key of every model that a type holds."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield f"{annotation.__name__}.{name}"
            if name != "reference_source":  # a dataset again, which the workflow fills in
                yield from keys_of(field.annotation)
    for inner in get_args(annotation):
        yield from keys_of(inner)


def changed_keys(old, new):
    """`Model.key` for every key whose value differs."""
    if isinstance(new, BaseModel):
        for name in type(new).model_fields:
            before = getattr(old, name, type(new).model_fields[name].default)
            if before != getattr(new, name):
                yield f"{type(new).__name__}.{name}"
                yield from changed_keys(before, getattr(new, name))
    elif isinstance(new, dict):
        for key, value in new.items():
            yield from changed_keys(old.get(key) if isinstance(old, dict) else None, value)
    elif isinstance(new, tuple):
        for value in new:
            yield from changed_keys(old[0] if old and isinstance(old, tuple) else None, value)


def edited_keys(study, edit, folder):
    old, new = (Config(study.config(x), folder, "config").checked() for x in ([], [edit]))
    yield from changed_keys(old.top, new.top)
    yield from changed_keys(old.sources["d"], new.sources["d"])
    for name, analysis in old.analyses.items():
        if analysis.method == new.analyses[name].method:
            yield from changed_keys(analysis, new.analyses[name])
        else:
            yield f"{type(analysis).__name__}.method"


def test_every_key_has_an_edit(tmp_path):
    """A new key needs one in tests/workflow/edits.py."""
    models = [Top, *SOURCES.values(), MergedTables, *map(analysis_class, METHODS)]
    keys = {key for model in models for key in keys_of(model)}
    # It changes only the page across batches, which test_facility.py edits it for.
    keys = {key for key in keys if not key.endswith(".baseline")}
    edited = {
        key
        for study in STUDIES.values()
        for edit in study.each_edit()
        for key in edited_keys(study, edit, tmp_path)
    }
    assert sorted(keys - edited) == sorted(FIXED)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    write_inputs(folder)
    return folder


class Reruns:
    """One results folder, in which a study is run again and again."""

    def __init__(self, study, inputs, scratch):
        self.study, self.project, self.scratch = study, Project(inputs), scratch
        self.history, self._fresh = [], {}
        self.first = self.after([])
        assert not isinstance(self.first, str), self.first

    def _run(self, out):
        try:
            run_inline(self.project.config, out, STEPS)
        except InputError as error:
            return str(error)
        return published(out, self.project.config)

    def after(self, edits):
        """What is published with these edits, or the message with which they are refused."""
        config = self.study.config(edits)
        self.project.configure(**config)
        self.history.append(edits)
        rerun = self._run(self.scratch / "again")
        if (key := json.dumps(config)) not in self._fresh:
            shutil.rmtree(fresh := self.scratch / "fresh", ignore_errors=True)
            self._fresh[key] = self._run(fresh) if self._fresh else rerun
        assert rerun == self._fresh[key], f"after {self.history}"
        return rerun


def there_and_back(reruns):
    """Each edit alone, which must be accepted. Returns the keys that changed a result."""
    shown = set()
    for key, value in reruns.study.each_edit():
        result = reruns.after([(key, value)])
        assert not isinstance(result, str), f"{key}: {value} is refused: {result}"
        if result != reruns.first:
            shown.add(key)
        if isinstance(value, dict) and len(value) > 1:
            reruns.after([(key, dict(reversed(value.items())))])
        reruns.after([])
    return shown


def wander(reruns, seed, steps):
    """Edits pile up and are taken back. One that does not go with the others stays for one run."""
    rng, edits = random.Random(seed), []
    for _ in range(steps):
        if rng.random() < len(edits) / 5:
            edits = rng.sample(edits, len(edits) - 1)
            tried = edits
        else:
            tried = [*edits, rng.choice(reruns.study.each_edit())]
        if not isinstance(reruns.after(tried), str):
            edits = tried


@pytest.mark.parametrize("name", [*METHODS, "permutation, mixed table, auto", "matrix"])
def test_a_few_random_edits(name, inputs, tmp_path):
    wander(Reruns(STUDIES[name], inputs, tmp_path), seed=name, steps=4)


def test_each_edit_that_may_reorder_the_rows(inputs, tmp_path):
    """Alone, these terms are counted one after the other; for a joint null, feature by feature."""
    study = STUDIES["permutation, two terms of subjects, auto"]
    assert {"a.combine", "a.sets", "a.adjust"} <= there_and_back(Reruns(study, inputs, tmp_path))


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_each_edit_and_then_many_at_random(name, inputs, tmp_path):
    reruns = Reruns(STUDIES[name], inputs, tmp_path)
    assert there_and_back(reruns), "no edit changed a result"
    wander(reruns, seed=f"{name}, at length", steps=2 + len(reruns.study.each_edit()) // 2)
