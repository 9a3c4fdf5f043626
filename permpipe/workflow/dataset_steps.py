"""From a config and what is on disk to the steps of each dataset."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from permpipe.code_digest import PACKAGE, code_digest
from permpipe.engine.rounds import round_ends
from permpipe.errors import InputError
from permpipe.methods.analysis import ResamplingAnalysis
from permpipe.settings import Settings
from permpipe.workflow.arrival import still_arriving
from permpipe.workflow.batches import Entry, expand
from permpipe.workflow.config import Config, upstream_of
from permpipe.workflow.files import (
    FORMAT_VERSION,
    Digests,
    digest_of,
    read_json,
    require_known_format,
)
from permpipe.workflow.plan import MANIFEST, STATE, Plan, Planned, Step, slug
from permpipe.workflow.shards import cover, keeps_to, shard_stages
from permpipe.workflow.steps import module_of

MAX_SHARDS = 100_000


class DatasetPlanner:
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
        self.entries = expand(config, self.plan.out)
        self._templates = self.digests(PACKAGE / "report" / "templates")
        self._normalized: dict[str, Step] = {}
        self._adjusted: dict[tuple[str, str], Step] = {}
        self._plan_datasets()

    def _plan_datasets(self) -> None:
        waiting = still_arriving(self.entries)
        for name, entry in self.entries.items():
            planned = Planned(entry.parent, entry.settings, self.config.analyses_of(entry.parent))
            planned.batch, planned.members = entry.batch, list(entry.members)
            planned.error = entry.error
            planned.waiting = "" if entry.error else waiting.get(name, "")
            self._add_folder(name, planned)
            if not (planned.waiting or planned.error):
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

    def _add_folder(self, name: str, planned: Planned) -> Planned:
        record = self.plan.out / name / MANIFEST
        require_known_format(read_json(record).get("format_version"), record)
        self.plan.datasets[name] = planned
        return planned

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
        key = digest_of([FORMAT_VERSION, rule, name, code, decides])[:20]
        method = self.config.analyses[name].method if name else ""
        return Step(rule, dataset, name, key, [step.id for step in needs], code, method)

    def _add(self, step: Step) -> Step:
        step.done = self._intact(self.plan.manifest(step.id))
        self.plan.steps[step.id] = step
        self.plan.datasets[step.dataset].steps.append(step.id)
        return step

    def _intact(self, manifest: dict[str, Any]) -> bool:
        files = manifest.get("files")
        return isinstance(files, dict) and bool(files) and self.digests.match(self.plan.out, files)

    def _by_content(self, dataset: str, settings: Settings) -> dict[str, Any]:
        inputs, named = self.plan.datasets[dataset].inputs, settings.reads_file_names
        return settings.portable(lambda path: [inputs.get(str(path)), path.name if named else ""])

    def _normalize(self, dataset: str) -> Step:
        if dataset not in self._normalized:
            source = self.entries[dataset].source
            settings = _without(self._by_content(dataset, source), "ready", "settle_seconds")
            code = code_digest(module_of("ingest"), source.reader)
            read = settings if source.normalizes_as_it_reads else _without(settings, "normalize")
            ingest = self._add(self._step("ingest", dataset, "", [], code, read))
            normalize = self._step("normalize", dataset, "", [ingest], code, settings)
            self._normalized[dataset] = self._add(normalize)
        return self._normalized[dataset]

    def _dataset_steps(self, dataset: str) -> None:
        names = self.plan.datasets[dataset].analyses
        parts = [self._normalize(dataset), *(self._adjust(dataset, name) for name in names)]
        drawn_on = dict.fromkeys(x for name in names for x in self._upstream(dataset, name))
        parts += [self._adjust(home, name) for home, name in drawn_on if home != dataset]
        sections = [self.config.analyses[name].report for name in names]
        code = code_digest(module_of("report"), *sections)
        decides = [self._templates, [step.id for step in parts]]
        self._publish(self._add(self._step("report", dataset, "", parts, code, decides)))

    def _publish(self, page: Step) -> None:
        dataset = page.dataset
        everything = self.plan.steps_of(dataset)
        shown = [step for step in everything if step.rule not in ("ingest", "sweep", "pool", "fit")]
        code = code_digest(module_of("publish"))
        publish = self._add(self._step("publish", dataset, "", shown, code, page.id))
        # A shard that is made again may have another name or digest, which must be recorded.
        publish.done &= all(step.done for step in everything)

    def _adjust(self, dataset: str, name: str) -> Step:
        if (dataset, name) in self._adjusted:
            return self._adjusted[dataset, name]
        analysis = self.config.analyses[name]
        upstream = (self._adjust(*x) for x in self._upstream(dataset, name))
        needs = [self._normalize(dataset), *upstream]
        code = code_digest(module_of("pool"), *analysis.modules())
        settings = _without(self._by_content(dataset, analysis), "dataset")
        inputs = [step.id for step in needs]
        if isinstance(analysis, ResamplingAnalysis):
            counted = analysis.settings_of_counts(settings)
            series = digest_of([FORMAT_VERSION, name, code, inputs, counted])
            needs += self._shards(dataset, name, needs, code, series[:12])
            pool = self._step("pool", dataset, name, needs, code, [inputs, settings])
            pool.needs += self._sweeps(pool, analysis, needs)
        else:
            pool = self._step("fit", dataset, name, needs, code, [inputs, settings])
        adjust = self._step("adjust", dataset, name, [self._add(pool), needs[0]], code, pool.id)
        self._adjusted[dataset, name] = self._add(adjust)
        return adjust

    def _sweeps(self, pool: Step, analysis: ResamplingAnalysis, needs: list[Step]) -> list[str]:
        """As many as there are shards, so that each is about as long. They serve only `pool`."""
        shards = -(-analysis.shared_permutations // self.config.top.shard_size)
        count = min(shards, analysis.most_sweeps())
        if count < 2 or analysis.auto or self._intact(self.plan.manifest(pool.id)):
            return []
        ids = []
        for number in range(count):
            decides = [pool.id, detail := {"number": number, "of": count}]
            step = self._step("sweep", pool.dataset, pool.analysis, needs, pool.code, decides)
            ids.append(self._add(replace(step, detail=detail)).id)
        return ids

    def _shards(
        self, dataset: str, name: str, needs: list[Step], code: str, series: str
    ) -> list[Step]:
        """Cover the permutations with finished shards of this `series`, and new ones between."""
        analysis = self.config.analyses[name]
        assert isinstance(analysis, ResamplingAnalysis)
        asked, size = analysis.most_permutations, self.config.top.shard_size
        stages = shard_stages(asked, size, analysis.auto, analysis.in_rounds())
        if sum(stage.shards for stage in stages) > MAX_SHARDS:
            raise InputError(
                f"{self.config.at('analyses', name, 'permutations')}: this makes more than "
                f"{MAX_SHARDS:,} jobs. Raise `shard_size`."
            )
        rounds = round_ends(asked) if analysis.auto and analysis.in_rounds() else [asked]
        counters, total, finished = sorted(analysis.counters()), asked, {}
        for folder in sorted(self.plan.folder(slug(dataset)).glob(f"permute-*-{series}????????")):
            manifest = read_json(folder / MANIFEST)
            if not self._intact(manifest):
                continue
            self.plan.datasets[dataset].spare_shards.append(f"{slug(dataset)}/{folder.name}")
            # More permutations can turn random draws into an enumeration, and fewer the reverse.
            detail, distinct = manifest["detail"], manifest["distinct"]
            has_counters = set(counters) <= set(detail["counters"])
            if manifest["exact"] == (distinct <= asked) and has_counters:
                total = min(total, distinct)
                usable = manifest["exact"] or keeps_to(rounds, detail["start"], detail["stop"])
                if usable and min(detail["stop"], distinct) <= total:
                    key = "-".join(folder.name.split("-")[-3:])
                    finished[detail["start"], detail["stop"]] = key, detail
        shards: list[Step] = []
        for start, stop, waits_until in cover(stages, total, finished, rounds):
            detail = {"start": start, "stop": stop, "counters": counters}
            key = f"{start:012}-{stop:012}-{series}{digest_of([detail, asked])[:8]}"
            key, detail = finished.get((start, stop), (key, detail))
            before = [x for x in shards if x.detail["stop"] <= waits_until] if waits_until else []
            ids = [step.id for step in (*needs, *before)]
            shard = Step("permute", dataset, name, key, ids, code, analysis.method, detail)
            shards.append(self._add(shard))
        return shards


def _without(settings: dict[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if key not in keys}
