"""How far a run has come, from the files that its steps write as they go."""

import time
from contextlib import suppress

from permpipe.errors import time_in_words
from permpipe.workflow.estimates import Estimates
from permpipe.workflow.plan import NOTICE, PROGRESS, Plan, Step


class Tracker:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.left = {step.id: step for step in plan.pending()}
        estimates = Estimates(plan)
        self._weights = {key: estimates(step).seconds for key, step in self.left.items()}
        self.steps = len(self.left)
        self.running: dict[str, float] = {}  # the share of each that is done
        self._first_seen: dict[str, tuple[float, float]] = {}  # when, and how far it had come
        self._told: set[str] = set()

    def notices(self) -> list[str]:
        """Those that have not been given yet."""
        found = []
        for key in self.running.keys() - self._told:
            with suppress(OSError, ValueError):
                if text := (self._plan.folder(key) / NOTICE).read_text(encoding="utf-8"):
                    self._told.add(key)
                    found.append(f"{self.left[key].dataset}/{self.left[key].analysis}: {text}")
        return found

    def newly_finished(self) -> list[Step]:
        finished, before, self.running = [], self.running, {}
        for key, step in list(self.left.items()):
            if any(need in self.left for need in step.needs):
                continue
            if self._plan.is_finished(step):
                finished.append(self.left.pop(key))
                continue
            self.running[key] = before.get(key, 0.0)
            with suppress(OSError, ValueError):
                self.running[key] = float((self._plan.folder(key) / PROGRESS).read_text())
                self._reweigh(step, self.running[key])
        return finished

    def _reweigh(self, step: Step, share: float) -> None:
        """A step that reports its progress shows how long it takes, and so do its fellow shards."""
        now = time.monotonic()
        since, first = self._first_seen.setdefault(step.id, (now, share))
        if share < first:  # it has begun another pass
            self._first_seen[step.id] = now, share
        elif share > first and now - since > 1:
            factor = (now - since) / (share - first) / self._weights[step.id]
            own = (step.rule, step.dataset, step.analysis)
            for key, other in self.left.items():
                unseen = key == step.id or key not in self._first_seen
                if unseen and (other.rule, other.dataset, other.analysis) == own:
                    self._weights[key] *= factor

    @property
    def total(self) -> float:
        return sum(self._weights.values())

    @property
    def seconds_left(self) -> float:
        """Steps that report at the same time share the work that is left."""
        left = {x: self._weights[x] * (1 - self.running.get(x, 0)) for x in self.left}
        at_once = max(1, sum(share > 0 for share in self.running.values()))
        return max(sum(left.values()) / at_once, max(left.values(), default=0))

    @property
    def state(self) -> str:
        key = max(self.running, key=self.running.__getitem__, default="")
        return f"about {time_in_words(self.seconds_left)} left, at {self.left.get(key, 'the end')}"

    @property
    def completed(self) -> float:
        return self.total - sum(self._weights[x] * (1 - self.running.get(x, 0)) for x in self.left)
