"""`method: permutation`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar, Literal

from pydantic import Field, field_validator

from permpipe.errors import counted, require_choice
from permpipe.multiplicity.names import COMBINERS, JOINT
from permpipe.workflow.analyses.base import ResamplingAnalysis
from permpipe.workflow.settings import AnyNumber, Count, InputPath, OneOrMore, Strata, Text

if TYPE_CHECKING:
    import pandas as pd

    from permpipe.methods.permutation.problem import PermutationProblem
    from permpipe.methods.result import Result
    from permpipe.workflow.study import Study

Alternative = Literal["two_sided", "greater", "less"]


class Permutation(ResamplingAnalysis):
    joint: ClassVar[tuple[str, ...]] = JOINT
    finish_only: ClassVar[frozenset[str]] = frozenset({"combine", "sets", "weights", "k"})

    predictor: AnyNumber[Text] = Field(default_factory=list)
    reference: Text | dict[Text, Text] | None = None
    covariates: AnyNumber[Text] = Field(default_factory=list)
    categorical: AnyNumber[Text] = Field(default_factory=list)  # numbers that are codes of groups
    strata: Strata = Field(default_factory=dict)
    statistic: str | None = None
    alternative: Alternative | list[Alternative] | dict[Text, Alternative] = "two_sided"
    resampling: Literal["permutation", "rotation"] = "permutation"
    nuisance: Literal["freedman_lane", "huh_jhun"] = "freedman_lane"
    pooled: bool = False
    combine: AnyNumber[str] = Field(default_factory=list)
    sets: InputPath | dict[Text, OneOrMore[Text]] | None = None
    weights: list[float] | dict[Text, float] | None = None
    k: Count | None = None

    @field_validator("combine")
    @classmethod
    def _known_combiners(cls, names: list[str]) -> list[str]:
        for name in names:
            require_choice("combine", name, COMBINERS)
        return names

    def tested_columns(self) -> list[str]:
        return self.predictor

    def design_columns(self) -> list[str]:
        return [*self.predictor, *self.covariates, *self.strata]

    def counters(self) -> list[str]:
        return [
            *["maxt"] * ("maxt" in self.adjust),
            *[f"kfwer_{self.k}"] * ("kfwer" in self.adjust),
        ]

    def seconds_per_permutation(self, features: int, samples: int) -> float:
        return super().seconds_per_permutation(features, samples) * (1 + len(self.covariates))

    def work(self, features: int, samples: int) -> tuple[float, float]:
        passes = ("minp" in self.adjust) + len(self.combine) + (self.sets is not None)
        each = self.seconds_per_permutation(features, samples) + 3e-8 * features
        held = features if "simes" in self.combine and self.sets is None else 200 * passes
        return passes * each * self.permutations, 16e-6 * min(held * self.permutations, 2**28)

    def variables(self, study: Study) -> dict[str, pd.DataFrame]:
        """The design's columns: numbers where a column holds them, and text otherwise."""
        design = study.design(
            predictor=self.predictor, covariates=self.covariates, strata=list(self.strata)
        )
        if self.strata:
            design["strata"] = study.strata(self.strata)
        coded = {study.column(name, "categorical") for name in self.categorical}
        for key in ("predictor", "covariates"):
            for name in design.get(key, ()):
                batch = key == "covariates" and name in study.dataset.batch_columns
                if name not in coded and not batch and study.holds_numbers(name):
                    design[key] = design[key].assign(**{name: study.numbers(name, key)})
                    study.notes.append(
                        f"{name} holds numbers; list it under `categorical` if they are codes of "
                        "groups."
                    )
                else:
                    study.groups(design[key][[name]])
        return design

    def _values(self, study: Study) -> pd.DataFrame:
        """A table's text columns are categories, if `features` or the statistic asks for them."""
        from permpipe.methods.permutation.statistics import STATISTICS

        statistic = STATISTICS.get(self.statistic or "")
        if statistic and statistic.response == "categories":
            return study.values(text=True)
        if study.dataset.kind == "table" and isinstance(self.features, list):
            text = study.values(text=True)
            if not any(map(study.holds_numbers, text.columns)):
                return text
        return study.values()

    def _sets(self, study: Study) -> dict[str, list[str]] | None:
        from permpipe.formats.gene_sets import read_gmt

        if self.sets is None:
            return None
        sets = self.sets if isinstance(self.sets, dict) else read_gmt(self.sets)
        probes = study.features_by_symbol()
        return {
            name: [feature for member in members for feature in (member, *probes.get(member, ()))]
            for name, members in sets.items()
        }

    def prepare(self, study: Study) -> PermutationProblem:
        from permpipe.methods.permutation.problem import PermutationProblem

        design: dict[str, Any] = self.variables(study)
        shared = {"statistic", "alternative", "resampling", "nuisance", "pooled", "combine"}
        shared |= {"weights", "k", "adjust", "permutations", "seed"}
        reference = self.reference
        if isinstance(reference, dict):
            reference = {study.column(name, "reference"): x for name, x in reference.items()}
        return PermutationProblem(
            self._values(study),
            **design,
            **self.model_dump(include=shared),
            reference=reference,
            sets=self._sets(study),
        )

    def headline(self, result: Result) -> str:
        from permpipe.methods.result import ALPHA

        what = (
            f"are associated with {' or '.join(self.predictor)}"
            if self.predictor
            else "differ from 0"
        )
        what += f", given {' and '.join(self.covariates)}" if self.covariates else ""
        text = self.discoveries(result, what)
        if "combined" not in result.tables:
            return text
        table = result.tables["combined"]
        table = table[(table["method"] == table["method"].iloc[0]) & table["p"].notna()]
        if table.empty:
            return text
        if self.sets is None:
            return f"{text} All together: p = {table['p'].iloc[0]:.2g} ({table['method'].iloc[0]})."
        column = result.deciding_column if result.deciding_column in table else "p"
        found = (table[column] <= ALPHA).sum()
        return f"{text} So are {found:,} of {counted(len(table), 'set')} ({column} ≤ {ALPHA})."
