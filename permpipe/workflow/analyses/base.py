"""What the workflow asks of a method: its config keys, and how they reach its three steps."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import Field, field_validator

from permpipe.errors import counted
from permpipe.multiplicity.names import CLASSICAL, adjustments
from permpipe.workflow.settings import AnyNumber, Count, OneOrMore, Seed, Settings, Text

if TYPE_CHECKING:
    from permpipe.methods.result import Result
    from permpipe.workflow.study import Study


class Discoveries(Settings):
    """`features: {discoveries: subtypes}`: what another analysis of the dataset found."""

    discoveries: Text
    adjust: str | None = None  # by default that analysis's first
    alpha: float = Field(0.05, gt=0, le=1)
    top: Count | None = None


class Analysis(Settings):
    """One entry of `analyses`. As it stands, a fit that one job makes with no shards."""

    kinds: ClassVar[tuple[str, ...]] = ("matrix", "table")

    dataset: OneOrMore[Text]
    method: str
    where: dict[Text, OneOrMore[Text]] = Field(default_factory=dict)
    features: Discoveries | OneOrMore[Text] | None = None
    seed: Seed = 0  # the config's own unless given here

    def upstream(self) -> list[str]:
        """The analyses whose results this one reads: `name`, or `dataset/name`."""
        return [self.features.discoveries] if isinstance(self.features, Discoveries) else []

    def tested_columns(self) -> list[str]:
        """The sheet's columns whose effect is tested."""
        return []

    def design_columns(self) -> list[str]:
        """Every column of the sheet that the design uses, the tested ones too."""
        return self.tested_columns()

    def prepare(self, study: Study) -> Any:
        """Check the design against the data and return an object with `finish(counts, threads)`.

        `permpipe check` calls this too, so it must be quick.
        """
        raise NotImplementedError

    def adjusted(self, result: Result) -> Result:
        """The `adjust` step."""
        return result

    def headline(self, result: Result) -> str:
        """The answer, in one sentence."""
        raise NotImplementedError

    def work(self, features: int, samples: int) -> tuple[float, float]:
        """A generous guess at the seconds and megabytes of `finish`, for a cluster."""
        return 0.0, 0.0


class ResamplingAnalysis(Analysis):
    """An analysis whose `prepare` returns a `spine.Problem`, which is tallied in shards."""

    joint: ClassVar[tuple[str, ...]] = ()  # the resampling adjustments that it offers
    finish_only: ClassVar[frozenset[str]] = frozenset()  # keys that change no count of a shard

    permutations: Count = 10_000
    adjust: AnyNumber[str] = Field(default_factory=lambda: ["bh"])

    @field_validator("adjust")
    @classmethod
    def _known_adjustments(cls, names: list[str]) -> list[str]:
        return list(adjustments(names, cls.joint))

    def counters(self) -> list[str]:
        """The optional counts that shards must hold. A shard that has more still serves."""
        return []

    def joint_adjustments(self) -> list[str]:
        return sorted(name for name in self.adjust if name not in CLASSICAL)

    def seconds_per_permutation(self, features: int, samples: int) -> float:
        """A generous guess, for a cluster and for the progress bar."""
        return features * (3 + samples / 10) * 1e-9

    def adjusted(self, result: Result) -> Result:
        from permpipe.methods.spine import adjust

        return adjust(result, self.adjust, result.table.get("weight"))

    def discoveries(self, result: Result, what: str) -> str:
        """`12 of 300 features <what> (p_bh ≤ 0.05).`"""
        from permpipe.methods.result import ALPHA

        table, column = result.table, result.deciding_column
        tested = table.loc[table["p"].notna(), "feature"].nunique()
        found = table.loc[table[column] <= ALPHA, "feature"].nunique()
        if not tested:
            return f"No feature could be tested ({'; '.join(table['note'].dropna().unique()[:3])})."
        untested = table["feature"].nunique() - tested
        rest = f"; {untested:,} more could not be tested" if untested else ""
        return f"{found:,} of {counted(tested, 'feature')} {what} ({column} ≤ {ALPHA}){rest}."
