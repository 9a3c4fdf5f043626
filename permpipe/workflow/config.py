"""The config, checked: every mistake becomes one message with its line."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from pydantic import Field, ValidationError

from permpipe.data.sources import SOURCES, MergedTables, MergeSource, Source
from permpipe.errors import InputError, did_you_mean, suggestion
from permpipe.methods import analysis_class, installed_methods
from permpipe.methods.analysis import Analysis, Summary
from permpipe.methods.options import Discoveries, Options
from permpipe.settings import Count, OneOrMore, Seed, Settings, Text
from permpipe.workflow.mistakes import first_mistake
from permpipe.workflow.yaml_text import Place, read_yaml

S = TypeVar("S", bound=Settings)
PATTERN = "{batch}"
NAME_CHARACTERS = r"\w .+-"
_NAME = re.compile(rf"\w[{NAME_CHARACTERS}]{{0,99}}")
_RESERVED = re.compile(r"logs|.*\.(html|json|jsonl|parquet|tsv)|.*[. ]", re.IGNORECASE)


class Slurm(Settings):
    partition: Text | None = None
    account: Text | None = None


class Notify(Settings):
    command: OneOrMore[Text]  # started with no shell, with the news on standard input


class Top(Settings):
    seed: Seed = Options.model_fields["seed"].default
    shard_size: Count = 100_000
    out: Text = "results"  # for plain Snakemake; the command has --out
    slurm: Slurm = Field(default_factory=Slurm)
    notify: Notify | None = None
    datasets: dict[Text, dict[str, Any]] = Field(min_length=1)
    analyses: dict[Text, dict[str, Any]] | None = None


@dataclass(frozen=True)
class Config:
    """Paths in `tree` are relative to `folder`. `label` is how messages name the file."""

    tree: Any
    folder: Path
    label: str
    lines: Mapping[Place, int] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> "Config":
        if not path.is_file():
            raise InputError(
                f"{path}: there is no such config file. `permpipe init DIR` writes one to start "
                "from."
            )
        tree, lines = read_yaml(path)
        return cls(tree, path.absolute().parent, str(path), lines).checked()

    def checked(self) -> "Config":
        for section, names in (("datasets", self.top.datasets), ("analyses", self.analyses)):
            self._check_names(section, list(names))
        for name, source in self.sources.items():
            self._check_dataset(name, source)
        for name, analysis in self.analyses.items():
            if isinstance(analysis, Summary):
                self._check_summary(name, analysis)
            else:
                self._check_links(name, analysis)
        return self

    def at(self, *place: str | int) -> str:
        """`config.yaml, line 7, analyses.subtypes`."""
        known = (place[:n] for n in range(len(place), 0, -1) if place[:n] in self.lines)
        line = next((f", line {self.lines[part]}" for part in known), "")
        keys = ".".join(part for part in place if isinstance(part, str))
        return f"{self.label}{line}{', ' if keys else ''}{keys}"

    def at_fault(self, analysis: str, key: str | None) -> str:
        """The analysis, with the line of the key if it is written there."""
        line = self.lines.get(("analyses", analysis, key or ""))
        place = f"{self.label}, line {line}, analyses.{analysis}"
        return place if line else self.at("analyses", analysis)

    @property
    def out(self) -> Path:
        return Path(self.top.out).expanduser()

    @property
    def path(self) -> str:
        return str(self.folder / Path(self.label).name)

    @cached_property
    def top(self) -> Top:
        if not isinstance(self.tree, dict):
            raise InputError(
                f"{self.label}: a config holds `datasets:` and `analyses:`, but this file holds "
                "neither. `permpipe init DIR` writes one to start from."
            )
        return self._validated(Top, self.tree, ())

    def source(self, name: str, entry: dict[str, Any] | None = None) -> Source:
        """The settings of a dataset, or of `entry`, which is one of its batches."""
        entry = self.top.datasets[name] if entry is None else entry
        keys = [key for key in SOURCES if key in entry]
        if len(keys) != 1:
            near = [did_you_mean(key, SOURCES) for key in entry if key not in SOURCES]
            hint = next(filter(None, near), "")
            raise InputError(
                f"{self.at('datasets', name)}: a dataset needs exactly one of the keys "
                f"{', '.join(SOURCES)}. {hint}".strip()
            )
        if keys == ["merge"]:
            return self._merged(name, entry)
        return self._validated(SOURCES[keys[0]], entry, ("datasets", name))

    def _merged(self, name: str, entry: dict[str, Any]) -> Source:
        """With its members' settings, unless `entry` has those of their batches already."""
        place, at = ("datasets", name), self.at("datasets", name, "merge")
        if "members" in self.top.datasets[name]:
            raise InputError(f"{self.at(*place, 'members')}: list the datasets under `merge`.")
        names = self._validated(MergeSource, entry, place).merge
        others = {key: x for key, x in self.top.datasets.items() if "merge" not in x}
        for member in (x for x in names if x not in others):
            raise InputError(f"{at}: no dataset {member!r} to merge. {suggestion(member, others)}")
        sources = [self.source(member) for member in names]
        kinds = {source.kind for source in sources}
        if len(kinds) > 1 or "tests" in kinds:
            raise InputError(f"{at}: only matrices can be merged, or only tables.")
        if len(set(names)) < max(len(names), 2) and not has_batches(sources[0]):
            raise InputError(
                f"{at}: name two or more datasets, each once, or one with `{{batch}}`."
            )
        members = {member: others[member] for member in names}
        model = MergedTables if "table" in kinds else MergeSource
        return self._validated(model, {"members": members} | entry, place)

    @cached_property
    def sources(self) -> dict[str, Source]:
        return {name: self.source(name) for name in self.top.datasets}

    def analysis(self, name: str) -> Analysis:
        entry = {"seed": self.top.seed, **(self.top.analyses or {})[name]}
        method = entry.get("method")
        if not isinstance(method, str) or not analysis_class(method):
            cause = (
                "the key `method` is missing" if method is None else f"unknown method {method!r}"
            )
            place = self.at("analyses", name, *([] if method is None else ["method"]))
            raise InputError(f"{place}: {cause}. {suggestion(method, installed_methods())}")
        return self._validated(analysis_class(method), entry, ("analyses", name))

    @cached_property
    def analyses(self) -> dict[str, Analysis]:
        return {name: self.analysis(name) for name in self.top.analyses or {}}

    @cached_property
    def summaries(self) -> dict[str, Summary]:
        return {name: x for name, x in self.analyses.items() if isinstance(x, Summary)}

    def analyses_of(self, dataset: str) -> list[str]:
        """Those that read its samples."""
        own = (name for name, x in self.analyses.items() if dataset in x.dataset)
        return [name for name in own if name not in self.summaries]

    def _check_dataset(self, name: str, source: Source) -> None:
        own_batches = has_batches(source) and not isinstance(source, MergeSource)
        if "baseline" in source.model_fields_set and not own_batches:
            raise InputError(
                f"{self.at('datasets', name, 'baseline')}: it is for a dataset whose paths have "
                f"`{PATTERN}`. Move it there, or remove it."
            )
        if getattr(getattr(source, "normalize", None), "reference_source", None):
            at = self.at("datasets", name, "normalize", "reference_source")
            raise InputError(f"{at}: name the dataset or batch under `reference`.")

    def _check_summary(self, name: str, summary: Summary) -> None:
        others = [x for x in self.analyses if x not in self.summaries]
        if summary.of not in others:
            raise InputError(
                f"{self.at('analyses', name, 'of')}: no analysis {summary.of!r} to sum up. "
                f"{suggestion(summary.of, others)}"
            )
        ran_on = self.analyses[summary.of].dataset
        for dataset in (x for x in summary.dataset if x not in ran_on):
            raise InputError(
                f"{self.at('analyses', name, 'dataset')}: {summary.of!r} does not run on "
                f"{dataset!r}. {suggestion(dataset, ran_on)}"
            )
        parents = [x for x in dict.fromkeys(summary.dataset or ran_on) if x in self.sources]
        joined = [y for x in parents for y in getattr(self.sources[x], "merge", [x])]
        if twice := [x for x in joined if joined.count(x) > 1]:
            raise InputError(
                f"{self.at('analyses', name, 'of')}: the samples of {twice[0]!r} would count "
                "twice, since a merge holds them too. List those to sum up under `dataset`."
            )
        if len(parents) == 1 and (joined != parents or not has_batches(self.sources[parents[0]])):
            raise InputError(
                f"{self.at('analyses', name, 'of')}: {summary.of!r} runs on {parents[0]!r} alone. "
                f"Give it a list of datasets, or one with `{PATTERN}`."
            )
        if name.casefold() in map(str.casefold, self.sources):
            raise InputError(
                f"{self.at('analyses', name)}: a summary has a folder of its own, and a dataset "
                "has this name too. Rename one."
            )

    def _check_names(self, section: str, names: list[str]) -> None:
        folded = [name.casefold() for name in names]
        for name in names:
            if not _NAME.fullmatch(name) or _RESERVED.fullmatch(name):
                raise InputError(
                    f"{self.at(section, name)}: {name!r} cannot name a folder of results. Use up "
                    "to 100 letters, digits, spaces and `_ . + -`; not `logs` or a file's name."
                )
            if folded.count(name.casefold()) > 1:
                raise InputError(
                    f"{self.at(section, name)}: another name differs only in letter case, so the "
                    "two would share a folder on some systems. Rename one."
                )

    def _check_links(self, name: str, analysis: Analysis) -> None:
        for dataset in analysis.dataset:
            at = self.at("analyses", name, "dataset")
            if dataset not in self.sources:
                raise InputError(
                    f"{at}: no dataset {dataset!r}. {suggestion(dataset, self.sources)}"
                )
            source = self.sources[dataset]
            if source.kind not in analysis.kinds:
                raise InputError(
                    f"{at}: method {analysis.method} needs a `{'` or `'.join(analysis.kinds)}` "
                    f"dataset, but {dataset!r} is given by `{source.key}`."
                )
            self._check_upstream(dataset, name, ())
        wanted = analysis.features
        if isinstance(wanted, Discoveries):
            offered = getattr(self.analyses.get(wanted.discoveries), "adjust", None)
            if offered is None or wanted.adjust not in (None, *offered):
                raise InputError(
                    f"{self.at('analyses', name, 'features')}: {wanted.discoveries!r} gives no "
                    f"p_{wanted.adjust or 'value'} on this dataset. Add that to its `adjust`."
                )

    def _check_upstream(self, dataset: str, name: str, path: tuple[str, ...]) -> None:
        at = self.at("analyses", name)
        if f"{dataset}/{name}" in path:
            raise InputError(f"{at}: it depends on its own results, through {' → '.join(path)}.")
        for link in self.analyses[name].upstream():
            home, earlier = upstream_of(dataset, link)
            known = self.analyses_of(home)
            if earlier not in known:
                raise InputError(
                    f"{at}: dataset {home!r} has no analysis {earlier!r}. "
                    f"{suggestion(earlier, known)}"
                )
            self._check_upstream(home, earlier, (*path, f"{dataset}/{name}"))

    def _validated(self, model: type[S], entry: Any, place: Place) -> S:
        try:
            return model.model_validate(entry, context={"folder": self.folder})
        except ValidationError as invalid:
            inner, mistake = first_mistake(model, entry, invalid)
        at = self.at(*place, *inner)
        if place[:1] == ("analyses",) and not inner:
            at = self.at_fault(str(place[1]), mistake.key)
        raise InputError(f"{at}: {mistake}", mistake.key)


def has_batches(source: Source) -> bool:
    return any(PATTERN in str(path) for path in source.files())


def upstream_of(dataset: str, link: str) -> tuple[str, str]:
    """The dataset and analysis that `name` or `dataset/name` means."""
    home, _, name = link.rpartition("/")
    return home or dataset, name
