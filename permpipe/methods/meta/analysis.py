"""`method: meta` in a config."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar, Self

from pydantic import model_validator

from permpipe.errors import InputError, counted
from permpipe.methods.analysis import Summary
from permpipe.methods.meta.options import MetaOptions

if TYPE_CHECKING:
    from permpipe.result import Result


class Meta(MetaOptions, Summary):
    report: ClassVar[str] = "permpipe.methods.meta.report"
    result_class: ClassVar[str] = "permpipe.methods.meta.results:MetaResult"

    @model_validator(mode="after")
    def _reads_no_samples(self) -> Self:
        for key in ("where", "features"):
            if getattr(self, key):
                raise InputError(
                    f"`{key}` selects from a dataset, but this analysis reads only the results of "
                    f"{self.of!r}. Move it there.",
                    key,
                )
        return self

    def summarize(self, results: Mapping[str, Result]) -> Result:
        from permpipe.methods.meta.summary import summarize

        return summarize(results, self, threads=1)

    def finishing_cost(self, features: int, samples: int) -> tuple[float, float]:
        """`samples` counts the studies."""
        return 1e-5 * features * samples, 5e-4 * features * samples

    def adjusted(self, result: Result) -> Result:
        from permpipe.multiplicity.adjusting import adjust

        return adjust(result, self.adjust, self.alpha, self.adjust_within)

    def headline(self, result: Result) -> str:
        table, info, column = result.table, result.info, result.deciding_column
        if "nothing_to_test" in info:
            return info["nothing_to_test"]
        tested = table.loc[table["p"].notna(), "feature"].nunique()
        found = table[table[column] <= self.alpha].groupby("feature")["studies"].max()
        studies = counted(len(info["studies"]), "study", "studies")
        if not tested:
            return f"No mean effect can be tested with {studies}: it takes two that share a gene."
        what = "an effect" if self.test == "z_scores" else "a mean effect"
        genes = counted(tested, "gene" if info["match"] == "symbol" else "feature")
        text = f"{len(found):,} of {genes} show {what} across {studies} ({column} ≤ {self.alpha})"
        alone = int((found == 1).sum()) if len(info["studies"]) > 1 else 0
        return f"{text}; only one study tested {alone:,} of those." if alone else f"{text}."
