"""From a config and what is on disk to the steps of a run. Planning writes nothing."""

import json
from pathlib import Path
from typing import Any

from permpipe.code_digest import PACKAGE, code_digest
from permpipe.errors import InputError
from permpipe.workflow.analyses.base import Analysis, ResamplingAnalysis
from permpipe.workflow.batches import Entry, expand, still_arriving
from permpipe.workflow.config import Config, upstream_of
from permpipe.workflow.files import (
    FORMAT_VERSION,
    Digests,
    digest_of,
    read_json,
    require_known_format,
)
from permpipe.workflow.plan import MANIFEST, STATE, Plan, Planned, Step, slug

MAX_SHARDS = 100_000
_STEPS = "permpipe.workflow.steps"
# Code that cannot change what a step writes: the plumbing, and what only later steps use.
_PLUMBING = ("permpipe.workflow.job", "permpipe.workflow.config", "permpipe.workflow.plan")
_BEFORE_REPORT = (*_PLUMBING, "permpipe.plots")
_BEFORE_ADJUST = (*_BEFORE_REPORT, "permpipe.multiplicity.classical")


class Planner:
    def __init__(self, config: Config, out: Path) -> None:
        self.config = config
        origin = {
            "tree": json.loads(json.dumps(config.tree, default=str)),
            "folder": str(config.folder),
            "label": config.label,
            "lines": list(config.lines.items()),
        }
        self.plan = Plan(out.absolute(), origin)
        self.digests = Digests(self.plan.out / STATE / "digests.json")
        self.entries = expand(config)
        self._templates = self.digests(PACKAGE / "report" / "templates")
        self._normalized: dict[str, Step] = {}
        self._adjusted: dict[tuple[str, str], Step] = {}
        self._made()

    def _made(self) -> None:
        waiting = still_arriving(self.entries)
        for name, entry in self.entries.items():
            record = self.plan.out / name / MANIFEST
            require_known_format(read_json(record).get("format_version"), record)
            analyses = [key for key, x in self.config.analyses.items() if entry.parent in x.dataset]
            planned = Planned(entry.parent, entry.settings, analyses, waiting=waiting.get(name, ""))
            self.plan.datasets[name] = planned
            if not planned.waiting:
                try:
                    self._read_inputs(entry, planned)
                except InputError as error:
                    planned.error = str(error)
        for name, planned in self.plan.datasets.items():
            blocked = self._blocked(name)
            if not blocked:
                self._dataset_steps(name)
            elif not planned.error and not planned.waiting:
                planned.waiting = f"It needs the results of {blocked!r}."

    def _read_inputs(self, entry: Entry, planned: Planned) -> None:
        named = {("datasets", entry.parent): entry.source.files()}
        named |= {("analyses", key): self.config.analyses[key].files() for key in planned.analyses}
        for place, paths in named.items():
            for path in paths:
                if path == entry.source.ready:
                    continue
                try:
                    planned.inputs[str(path)] = self.digests(path)
                except OSError as error:
                    raise InputError(
                        f"{self.config.at(*place)}: cannot read {path} ({error.strerror}). "
                        "Paths are relative to the config file."
                    ) from None

    def _upstream(self, dataset: str, name: str) -> list[tuple[str, str]]:
        return [upstream_of(dataset, link) for link in self.config.analyses[name].upstream()]

    def _blocked(self, dataset: str, seen: tuple[str, ...] = ()) -> str:
        """The dataset, this or one that it draws on, that cannot run now."""
        planned = self.plan.datasets.get(dataset)
        if planned is None or planned.error or planned.waiting:
            return dataset
        homes = {home for name in planned.analyses for home, _ in self._upstream(dataset, name)}
        seen = (*seen, dataset)
        return next(filter(None, (self._blocked(x, seen) for x in homes.difference(seen))), "")

    def _step(
        self, rule: str, dataset: str, name: str, needs: list[Step], code: str, decides: Any
    ) -> Step:
        key = f"{slug(name)}{'-' * bool(name)}{digest_of([FORMAT_VERSION, code, decides])[:20]}"
        return self._add(Step(rule, dataset, name, key, [step.id for step in needs], code))

    def _add(self, step: Step) -> Step:
        step.done = self._intact(self.plan.manifest(step.id))
        self.plan.steps[step.id] = step
        self.plan.datasets[step.dataset].steps.append(step.id)
        return step

    def _intact(self, manifest: dict[str, Any]) -> bool:
        files = manifest.get("files")
        return isinstance(files, dict) and bool(files) and self.digests.match(self.plan.out, files)

    def _by_content(self, dataset: str, settings: Any) -> dict[str, Any]:
        inputs = self.plan.datasets[dataset].inputs
        return dict(settings.portable(lambda path: inputs.get(str(path))))

    def _normalize(self, dataset: str) -> Step:
        if dataset not in self._normalized:
            source = self.entries[dataset].source
            settings = _without(self._by_content(dataset, source), "ready", "settle_seconds")
            code = code_digest([f"{_STEPS}.data", type(source).__module__], _BEFORE_ADJUST)
            ingest = self._step("ingest", dataset, "", [], code, _without(settings, "normalize"))
            self._normalized[dataset] = self._step(
                "normalize", dataset, "", [ingest], code, settings
            )
        return self._normalized[dataset]

    def _dataset_steps(self, dataset: str) -> None:
        names = self.plan.datasets[dataset].analyses
        parts = [self._normalize(dataset), *(self._adjust(dataset, name) for name in names)]
        methods = (self.config.analyses[name].method for name in names)
        sections = [f"permpipe.report.sections.{method}" for method in methods]
        code = code_digest([f"{_STEPS}.report", *sections], _PLUMBING)
        decides = [self._templates, [step.id for step in parts]]
        report = self._step("report", dataset, "", parts, code, decides)
        everything = [self.plan.steps[step_id] for step_id in self.plan.datasets[dataset].steps]
        code = code_digest([f"{_STEPS}.publish"], _PLUMBING)
        publish = self._step("publish", dataset, "", everything, code, report.id)
        # A shard that is made again may have another name or digest, which must be recorded.
        publish.done &= all(step.done for step in everything)

    def _adjust(self, dataset: str, name: str) -> Step:
        if (dataset, name) in self._adjusted:
            return self._adjusted[dataset, name]
        analysis = self.config.analyses[name]
        needs = [
            self._normalize(dataset),
            *(self._adjust(*x) for x in self._upstream(dataset, name)),
        ]
        modules = [f"{_STEPS}.analysis", type(analysis).__module__]
        code = code_digest(modules, _BEFORE_ADJUST)
        settings = _without(self._by_content(dataset, analysis), "dataset")
        decides: list[Any] = [[step.id for step in needs], _without(settings, "adjust")]
        if isinstance(analysis, ResamplingAnalysis):
            counted = _without(settings, "adjust", "permutations", *analysis.finish_only)
            series = digest_of([FORMAT_VERSION, code, decides[0], counted])
            needs += self._shards(dataset, name, analysis, needs, code, series)
            decides.append(analysis.joint_adjustments())
        pool = self._step(_finishing_rule(analysis), dataset, name, needs, code, decides)
        code = code_digest([f"{_STEPS}.adjust", *modules], _BEFORE_REPORT)
        adjust = self._step("adjust", dataset, name, [pool, needs[0]], code, [pool.id, settings])
        self._adjusted[dataset, name] = adjust
        return adjust

    def _shards(
        self,
        dataset: str,
        name: str,
        analysis: ResamplingAnalysis,
        needs: list[Step],
        code: str,
        series: str,
    ) -> list[Step]:
        """Cover the permutations with finished shards of this `series`, and new ones between."""
        total, size = analysis.permutations, self.config.top.shard_size
        if total > size * MAX_SHARDS:
            raise InputError(
                f"{self.config.at('analyses', name, 'permutations')}: this makes more than "
                f"{MAX_SHARDS:,} jobs. Raise `shard_size`."
            )
        prefix, counters = f"{slug(name)}-{series[:12]}", sorted(analysis.counters())
        finished: dict[int, Step] = {}
        for folder in sorted(self.plan.folder(slug(dataset)).glob(f"permute-{prefix}-*")):
            manifest = read_json(folder / MANIFEST)
            if not self._intact(manifest):
                continue
            key, detail = folder.name.removeprefix("permute-"), manifest["detail"]
            shard = Step("permute", dataset, name, key, [step.id for step in needs], code, detail)
            self.plan.datasets[dataset].spare_shards.append(shard.id)
            # More permutations can turn random draws into an enumeration, and fewer the reverse.
            exact = manifest["distinct"] <= analysis.permutations
            if manifest["exact"] == exact and set(counters) <= set(detail["counters"]):
                total = min(total, manifest["distinct"])
                fits = min(detail["stop"], manifest["distinct"]) <= total
                rival = finished.get(detail["start"])
                if fits and (rival is None or rival.detail["stop"] < detail["stop"]):
                    finished[detail["start"]] = shard
        shards, start = [], 0
        later = sorted(finished, reverse=True)
        while start < total:
            while later and later[-1] <= start:
                later.pop()
            if start in finished:
                shard = finished[start]
            else:
                stop = min((start // size + 1) * size, total, *later[-1:])
                detail = {"start": start, "stop": stop, "counters": counters}
                key = f"{prefix}-{start}-{digest_of([detail, analysis.permutations])[:8]}"
                shard = Step("permute", dataset, name, key, [x.id for x in needs], code, detail)
            shards.append(self._add(shard))
            start = shard.detail["stop"]
        return shards


def _finishing_rule(analysis: Analysis) -> str:
    return "pool" if isinstance(analysis, ResamplingAnalysis) else "fit"


def _without(settings: dict[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if key not in keys}
