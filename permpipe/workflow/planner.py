"""The steps of a run: each dataset's, and then those across datasets. Planning writes nothing."""

from dataclasses import replace
from pathlib import Path

from permpipe.code_digest import code_digest
from permpipe.errors import InputError, suggestion
from permpipe.workflow.arrival import is_stalled
from permpipe.workflow.batches import called, chosen, read_arrivals
from permpipe.workflow.config import Config, has_batches
from permpipe.workflow.dataset_steps import DatasetPlanner
from permpipe.workflow.plan import MANIFEST, Planned, Step
from permpipe.workflow.steps import module_of


class Planner(DatasetPlanner):
    def __init__(self, config: Config, out: Path) -> None:
        super().__init__(config, out)
        self._arrivals = read_arrivals(self.plan.out)
        present = {x.parent for x in self.entries.values() if x.batch}
        lacking = (x for x in self._arrivals if x in config.sources and x not in present)
        self.plan.vanished = [x for x in lacking if has_batches(config.sources[x])]
        self._plan_across(set())

    def leave_out_failed(self) -> list[Step]:
        """After a run, plan what lies across datasets anew, without those that failed in it.

        Returns its steps that are left to run.
        """
        plan = self.plan
        failed = {step.id for step in plan.pending() if plan.failure(step)}
        across = [step for step in plan.steps.values() if step.dataset not in self.entries]
        lost = {x for step in across for x in step.needs if plan.steps[x].dataset in self.entries}
        lost = {x for x in lost if not plan.is_finished(plan.steps[x])}
        # What is unfinished and has not failed is no reason to change a summary.
        chains = [{y.id for y in plan.leading_to(plan.steps[x])} for x in lost]
        if not lost or not all(failed & chain for chain in chains):
            return []
        for step in across:
            del plan.steps[step.id]
        self._plan_across(lost)
        again = {step.id: step for step in plan.pending() if step.dataset not in self.entries}
        # A step that this run has made still counts as its work.
        plan.steps |= {x.id: x for x in across if x.id in plan.steps and x.id not in again}
        return [x for x in again.values() if x.id not in failed]

    def _plan_across(self, lost: set[str]) -> None:
        """The pages across batches, and the summaries. `lost` are steps that they go without."""
        parents = [x.parent for x in self.entries.values() if x.batch]
        for parent in dict.fromkeys([*parents, *self.plan.vanished]):
            if parent not in self.entries:  # which it is if its very folder is gone
                self._page(parent, lost)
        for name in self.config.summaries:
            self._summary(name, lost)

    def _has_results(self, dataset: str) -> bool:
        return (self.plan.out / dataset / MANIFEST).exists()

    def _gather(
        self, planned: Planned, names: list[str], steps: dict[str, Step], lost: set[str]
    ) -> tuple[list[Step], list[str]]:
        """The `steps` of those datasets that can serve, and the datasets that have failed."""
        datasets = self.plan.datasets
        planned.members = [x for x in names if x in steps and steps[x].id not in lost]
        waiting = [x for x in names if datasets[x].waiting]
        # Leaving out a batch while it is copied again would change the result twice.
        again = [x for x in waiting if self._has_results(x)]
        stalled = [x for x in again if datasets[x].batch and is_stalled(self.entries[x].source)]
        waiting = [x for x in waiting if x not in stalled]
        awaited = [x for x in waiting if x in again or not datasets[x].batch]
        if awaited:
            planned.waiting = f"It needs {awaited[0]!r}, which has not arrived."
        elif not planned.members:
            planned.waiting = "None of its batches or datasets has a result yet."
        failed = [x for x in names if x not in planned.members and x not in waiting]
        return [] if planned.waiting else [steps[x] for x in planned.members], failed

    def _page(self, parent: str, lost: set[str]) -> None:
        planned = self._add_folder(parent, Planned(parent, {}, [], kind="batches"))
        batches = [name for name, x in self.entries.items() if x.parent == parent]
        needs, failed = self._gather(planned, batches, self._normalized, lost)
        wanted = self.config.sources[parent].baseline
        if isinstance(wanted, int):
            first = list(self._arrivals.get(parent, {}).items())[:wanted]
            absent = [x for x, name in first if name not in batches and self._has_results(name)]
            baseline = planned.members[:wanted]
        else:
            found = {x: called(x, planned.members, self.entries) for x in wanted}
            baseline = [x for x in planned.members if [x] in found.values()]
            absent = [x for x in wanted if not found[x]]
        if needs and not baseline:
            planned.error = (
                f"{self.config.at('datasets', parent, 'baseline')}: none of these batches has "
                f"been read. {suggestion(absent[0], [self.entries[x].batch for x in batches])}"
            )
        elif needs:
            shown = [x for x in batches if x in planned.members or x in failed]
            detail = {
                "batches": {x: self.entries[x].batch for x in shown},
                "baseline": baseline,
                "absent": absent,
                "wanted": wanted if isinstance(wanted, int) else 0,
            }
            code = code_digest(module_of("drift"))
            decides = [self._templates, [step.id for step in needs], detail]
            step = self._step("drift", parent, "", needs, code, decides)
            self._publish(self._add(replace(step, detail=detail)))

    def _summary(self, name: str, lost: set[str]) -> None:
        planned = self._add_folder(name, Planned(name, {}, [name], kind="summary"))
        summary = self.config.summaries[name]
        parents = summary.dataset or self.config.analyses[summary.of].dataset
        try:
            at = self.config.at("analyses", name, "without")
            names = chosen(parents, summary.without, self.entries, self._arrivals, at)
        except InputError as error:
            planned.error = str(error)
            return
        results = {home: x for (home, key), x in self._adjusted.items() if key == summary.of}
        needs, failed = self._gather(planned, names, results, lost)
        if needs:
            code, detail = code_digest(module_of("fit"), *summary.modules()), {"failed": failed}
            decides = [[step.id for step in needs], summary.portable(str), detail]
            fit = replace(self._step("fit", name, name, needs, code, decides), detail=detail)
            adjust = self._add(self._step("adjust", name, name, [self._add(fit)], code, fit.id))
            code = code_digest(module_of("report"), summary.report)
            decides = [self._templates, adjust.id]
            self._publish(self._add(self._step("report", name, "", [adjust], code, decides)))
